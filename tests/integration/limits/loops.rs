//! Layer-4 routes that lead back to Lintel.

use tokio::net::{TcpStream, UdpSocket};

use super::*;

#[tokio::test]
async fn tcp_and_udp_routes_that_lead_back_to_themselves_are_cut_short() {
    for protocol in ["tcp", "udp"] {
        let [alone, ping, pong] = [(); 3].map(|()| free_port());
        let routes = [(alone, alone), (ping, pong), (pong, ping)].map(|(port, to)| listener(protocol, port, to));
        let config = lintel_config(&format!("listeners: [{}]", routes.join(", ")));
        let lintel = capped(config).args(["--access-log", "json"]).start().await;
        for (round, port) in [alone, ping].into_iter().enumerate() {
            match protocol {
                "tcp" => assert_eq!(lintel.port(port).raw("http://any").await.read_to_end().await, ""),
                _ => drop(UdpSocket::bind(loopback(0)).await.unwrap().send_to(b"x", loopback(port)).await.unwrap()),
            }
            let noticed = async || lintel.process.stdout().matches(NOTICE).count() == round + 1;
            eventually("the loop to be logged", noticed).await;
        }
        eventually("nothing to be left", async || lintel.metric("lintel_connections", &[]).await == Some(0.0)).await;
        assert_eq!(lintel.metric("lintel_connections_refused_total", &[]).await, Some(0.0));
    }
}

#[tokio::test]
async fn a_route_may_lead_to_another_of_lintels_ports() {
    let (web, [outer, inner]) = (Backend::echo(), [(); 2].map(|()| free_port()));
    let routes = [listener("tcp", outer, inner), listener("tcp", inner, web.port())].join(", ");
    let lintel = capped(lintel_config(&format!("listeners: [{routes}]"))).start().await;
    for _ in 0..20 {
        assert_eq!(lintel.port(outer).get("http://any/").await.echo().port, web.port());
    }
}

#[tokio::test]
async fn a_sites_passthrough_to_its_own_load_balancer_is_cut_short() {
    let lintel = capped("").args(["--access-log", "json"]).start().await;
    let https = lintel.https;
    let balancer = Backend::raw(move |mut peer| async move {
        tokio::io::copy_bidirectional(&mut peer.io, &mut TcpStream::connect(https).await.unwrap()).await.ok();
    });
    let spec = format!("{{hosts: [loop.test], layer4: [{{proxy: {{address: '{}'}}}}]}}", balancer.address);
    lintel.apply(site("loop", &spec)).await;
    assert!(lintel.try_raw("https://loop.test").await.is_err());
    lintel.access_log(NOTICE).await;
    assert_eq!(balancer.connections(), 5);
}

fn listener(protocol: &str, port: u16, to: u16) -> String {
    format!("{{name: p{port}, port: {port}, protocol: {protocol}, layer4: [{{proxy: {{address: '127.0.0.1:{to}'}}}}]}}")
}

const NOTICE: &str = "the backend leads back to this route";
