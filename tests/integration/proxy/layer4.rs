//! Routes for whole connections, and for datagrams.

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::UdpSocket;

use super::*;

/// Says its name, and then repeats whatever it gets.
fn naming(name: &'static str) -> Backend {
    Backend::raw(move |mut peer| async move {
        peer.send(format!("{name}\n")).await;
        let (mut reader, mut writer) = tokio::io::split(peer.io);
        tokio::io::copy(&mut reader, &mut writer).await.ok();
    })
}

fn to(backend: &Backend) -> String {
    format!("proxy: {{address: '{}'}}", backend.address)
}

fn on_https(routes: &[String]) -> String {
    lintel_config(&format!("listeners: [{{name: https, layer4: [{}]}}]", routes.join(", ")))
}

#[tokio::test]
async fn first_bytes_pick_the_route_and_reach_it_intact() {
    let (web, names) = (Backend::echo(), ["source", "ssh", "postgres", "bytes", "http", "silent"]);
    let backends = names.map(naming);
    let matches = [
        "remoteIPs: [127.0.0.9/32]",
        "protocol: ssh",
        "protocol: postgres",
        "bytes: {text: MQTT, offset: 4}",
        "protocol: http",
        "silentFor: 2s",
    ];
    let routes: Vec<_> =
        matches.iter().zip(&backends).map(|(it, backend)| format!("{{match: {{{it}}}, {}}}", to(backend))).collect();
    let lintel = serving(yaml![web.service("web"), on_https(&routes)]).await;
    let client = lintel.port(lintel.https.port());
    let firsts: [&[u8]; 6] = [
        b"SSH-2.0-x\r\n",
        b"SSH-2.0-x\r\n",
        b"\0\0\0\x08\x04\xd2\x16\x2f",
        b"\x10\x0c\0\x04MQTT",
        b"GET / HTTP/1.1\r\n",
        b"",
    ];
    for (name, first) in names.into_iter().zip(firsts) {
        let mut raw =
            if name == "source" { client.source("127.0.0.9") } else { client.clone() }.raw("http://any").await;
        for byte in first {
            raw.send([*byte]).await;
        }
        assert_eq!(raw.read_until("\n").await, format!("{name}\n"));
        assert_eq!(raw.read_exact(first.len()).await, first);
    }
    assert_eq!(lintel.h2().get("https://web.test/").await.status, 200);
}

#[tokio::test]
async fn tls_passes_through_by_name_and_protocol_however_its_hello_is_split() {
    let ca = Ca::new("theirs");
    let cert = ca.issue(&["through.test", "a.wild.test"]);
    let (web, by_site, by_listener) =
        (Backend::echo(), Backend::with().tls(&cert).echo(), Backend::with().tls(&cert).echo());
    let through = site("through", &format!("{{hosts: [through.test], layer4: [{{{}}}]}}", to(&by_site)));
    let route = format!("{{match: {{serverNames: ['*.wild.test'], alpn: [h2]}}, {}}}", to(&by_listener));
    let lintel = serving(yaml![web.service("web"), through, on_https(&[route])]).await;
    let theirs = lintel.trust(&ca.pem);
    assert_eq!(theirs.get("https://through.test/").await.echo().port, by_site.port());
    assert_eq!(theirs.h2().get("https://a.wild.test/").await.echo().port, by_listener.port());
    assert!(theirs.get("https://a.wild.test/").try_send().await.is_err());

    let in_pieces = |client: Client| client.tls(|config| config.max_fragment_size = Some(32));
    assert_eq!(in_pieces(theirs).get("https://through.test/").await.echo().port, by_site.port());
    assert_eq!(in_pieces(lintel.clone()).get("https://web.test/").await.echo().port, web.port());
}

#[tokio::test]
async fn a_tcp_port_opens_and_closes_live_and_passes_a_half_close_on() {
    let (backend, port) = (naming("greeting"), free_port());
    let config = lintel_config(&format!(
        "listeners: [{{name: db, port: {port}, protocol: tcp, layer4: [{{{}}}]}}]",
        to(&backend)
    ));
    let lintel = Lintel::start("").await;
    for _ in 0..2 {
        lintel.apply(&config).await;
        let mut raw = lintel.port(port).raw("http://any").await;
        assert_eq!(raw.read_until("\n").await, "greeting\n");

        lintel.apply("# nothing").await;
        assert!(lintel.port(port).try_raw("http://any").await.is_err());
        let large = "x".repeat(8 << 20);
        let (mut reader, mut writer) = tokio::io::split(raw.io);
        let send = async { writer.write_all(large.as_bytes()).await.and(writer.shutdown().await).unwrap() };
        let received = async { tokio::io::copy(&mut reader, &mut tokio::io::sink()).await.unwrap() };
        assert_eq!(within("the echo", async { tokio::join!(send, received).1 }).await, large.len() as u64);
    }
    assert_eq!(lintel.access_log("TCP").await["port"], port);
}

#[tokio::test]
async fn each_udp_client_gets_its_own_replies() {
    let (backend, port) = (UdpSocket::bind(loopback(0)).await.unwrap(), free_port());
    let route = format!("{{proxy: {{address: '{}'}}}}", backend.local_addr().unwrap());
    let _lintel = Lintel::start(lintel_config(&format!(
        "listeners: [{{name: dns, port: {port}, protocol: udp, layer4: [{route}]}}]"
    )))
    .await;
    let clients = [UdpSocket::bind(loopback(0)).await.unwrap(), UdpSocket::bind(loopback(0)).await.unwrap()];
    let (mut buffer, mut sessions) = (vec![0; 65_535], Vec::new());
    for (turn, size) in [1, 60_000, 512, 0].into_iter().enumerate() {
        let client = &clients[turn % 2];
        client.send_to(&vec![7; size], loopback(port)).await.unwrap();
        let (length, session) = within("a datagram", backend.recv_from(&mut buffer)).await.unwrap();
        backend.send_to(&buffer[..length], session).await.unwrap();
        assert_eq!(within("a reply", client.recv_from(&mut buffer)).await.unwrap(), (size, loopback(port)));
        sessions.push(session);
    }
    assert!(sessions[0] != sessions[1] && sessions[..2] == sessions[2..]);
}

#[tokio::test]
async fn a_udp_client_loses_no_datagram_when_its_endpoint_is_replaced() {
    let (client, port) = (UdpSocket::bind(loopback(0)).await.unwrap(), free_port());
    let route = "{proxy: {service: dns, namespace: default}}";
    let config = lintel_config(&format!("listeners: [{{name: dns, port: {port}, protocol: udp, layer4: [{route}]}}]"));
    let (lintel, mut earlier) = (Lintel::start("").await, Vec::new());
    for _ in 0..3 {
        let backend = UdpSocket::bind(loopback(0)).await.unwrap();
        let service = Service::new("dns").with("protocol", "UDP").endpoint(backend.local_addr().unwrap());
        lintel.apply(yaml![config, service]).await;
        client.send_to(b"once", loopback(port)).await.unwrap();
        assert_eq!(within("the datagram", backend.recv(&mut [0; 8])).await.unwrap(), 4);
        earlier.push(backend);
    }
}

#[tokio::test]
async fn a_silence_longer_than_matching_lasts_is_reported_and_still_matches() {
    let (port, mail) = (free_port(), Backend::raw(async |mut raw| raw.send("220 ready\r\n").await));
    let route = "{match: {silentFor: 1m}, proxy: {service: mail, namespace: default}}";
    let config = lintel_config(&format!("listeners: [{{name: mail, port: {port}, protocol: tcp, layer4: [{route}]}}]"));
    let lintel = Lintel::start(yaml![config, mail.service("mail")]).await;
    lintel.log("matching ends after 10s").await;
    assert_eq!(lintel.port(port).raw("http://mail").await.read_to_end().await, "220 ready\r\n");
}

#[tokio::test]
async fn bulk_transfers_on_one_worker_arrive_whole_and_unmixed_though_one_breaks_off() {
    let (backend, port) = (naming("echo"), free_port());
    let config = lintel_config(&format!(
        "listeners: [{{name: tcp, port: {port}, protocol: tcp, layer4: [{{{}}}]}}]",
        to(&backend)
    ));
    let lintel = Lintel::with(config).args(["--workers", "1"]).start().await;
    let transfer = async |seed: u64, wanted: usize| {
        let mut raw = lintel.port(port).raw("http://any").await;
        raw.read_until("\n").await;
        let (mut sent, mut received) = (vec![0; 24 << 20], vec![0; wanted]);
        fastrand::Rng::with_seed(seed).fill(&mut sent);
        let (mut reader, mut writer) = tokio::io::split(raw.io);
        let write = async {
            writer.write_all(&sent).await.unwrap();
            std::future::pending().await
        };
        tokio::select! {
            () = write => {}
            read = within("the echo", reader.read_exact(&mut received)) => drop(read.unwrap()),
        }
        assert!(sent.starts_with(&received));
    };
    tokio::join!(transfer(1, 24 << 20), transfer(2, 1 << 20), transfer(3, 24 << 20));
}
