//! More UDP clients than there is room for.

use tokio::net::UdpSocket;

use super::*;

#[tokio::test]
async fn datagrams_from_new_clients_are_dropped_past_the_limit_while_sessions_go_on() {
    let (backend, port) = (UdpSocket::bind(loopback(0)).await.unwrap(), free_port());
    let route = format!("{{proxy: {{address: '{}'}}}}", backend.local_addr().unwrap());
    let config = lintel_config(&format!("listeners: [{{name: dns, port: {port}, protocol: udp, layer4: [{route}]}}]"));
    // Room for 300 connections, and so for 150 sessions.
    let lintel = capped(config).limit("--nofile=800").start().await;
    let exchange = async |client: &UdpSocket| {
        let mut buffer = vec![0; 60_000];
        client.send_to(&buffer, loopback(port)).await.unwrap();
        let (length, session) = within("a datagram", backend.recv_from(&mut buffer)).await.unwrap();
        backend.send_to(b"reply", session).await.unwrap();
        assert_eq!((length, within("a reply", client.recv(&mut buffer)).await.unwrap()), (60_000, 5));
    };
    let mut clients = Vec::new();
    for index in 0..200 {
        let client = UdpSocket::bind(loopback(0)).await.unwrap();
        match index {
            ..150 => exchange(&client).await,
            _ => drop(client.send_to(b"one too many", loopback(port)).await.unwrap()),
        }
        clients.push(client);
    }
    eventually("the others to be counted", async || refused(&lintel, "udp_sessions").await == 50).await;
    exchange(&clients[0]).await;
    assert_eq!(lintel.get("http://any.test/").await.status, 404);
}
