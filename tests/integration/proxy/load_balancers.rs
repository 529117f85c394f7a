//! What cloud load balancers do: late PROXY headers, health checks with a header, and forgetting quiet flows.

use std::net::SocketAddr;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::*;

#[tokio::test]
async fn a_header_that_comes_late_with_the_first_bytes_is_read_beside_a_passthrough_host() {
    let ca = Ca::new("theirs");
    let backend = Backend::with().tls(&ca.issue(&["through.test"])).echo();
    let through = site("through", &format!("{{hosts: [through.test], layer4: [{{{}}}]}}", to(&backend, "")));
    for required in ["false", "true"] {
        let config = example("proxy-protocol.yaml").replace("10.0.0.0/8", "127.0.0.1/32");
        let config = config.replace("    allow:", &format!("    required: {required}\n    allow:"));
        let lintel = Lintel::start(yaml![config, through]).await;
        lintel.preamble(V1).get("https://whoami.localhost/").until_status(200).await;
        let check = async |(header, client, delay): (&'static [u8], &str, u64)| {
            let balancer = late_balancer(lintel.https, header, Duration::from_millis(delay));
            let late = lintel.port(balancer.port());
            assert_eq!(late.get("https://whoami.localhost/").await.text(), client);
            assert_eq!(late.trust(&ca.pem).get("https://through.test/").await.echo().port, backend.port());
        };
        let cases = [(V1, CLIENT, 1500), (V2, CLIENT, 1500), (V2, CLIENT, 2500), (LOCAL, "127.0.0.1", 1500)];
        futures::future::join_all(cases.map(check)).await;
    }
}

#[tokio::test]
async fn a_server_that_speaks_first_is_heard_and_never_gets_the_late_header() {
    let greeter = Backend::raw(async |mut peer| {
        peer.send("220 hello\n").await;
        let line = peer.read_until("\n").await;
        peer.send(line).await;
    });
    let route = to(&greeter, "");
    let closing = format!("{{match: {{remoteIPs: [{CLIENT}/32]}}, close: true}}, {{{route}}}");
    let cases = [
        (format!("{{{route}}}"), V2, "EHLO\n"),
        (format!("{{{route}}}"), &b""[..], "EHLO\n"),
        (format!("{{match: {{silentFor: 1500ms}}, {route}}}"), V1, "EHLO\n"),
        (closing.clone(), LOCAL, "EHLO\n"),
        (closing, V2, ""),
    ];
    let check = async |(routes, header, answer): (String, &[u8], &str)| {
        let (_lintel, client) = with_routes(&routes).await;
        let mut raw = client.raw("http://any").await;
        assert_eq!(raw.read_until("\n").await, "220 hello\n");
        for byte in [header, b"EHLO\n"].concat() {
            raw.try_send(&[byte]).await.ok();
        }
        assert_eq!(raw.read_to_end().await, answer, "{routes}");
    };
    futures::future::join_all(cases.map(check)).await;
}

#[tokio::test]
async fn a_backend_that_has_not_spoken_is_told_the_address_in_a_late_header() {
    let repeater = Backend::raw(async |mut peer| {
        let lines = peer.read_until("ping\n").await;
        peer.try_send(lines.as_bytes()).await.ok();
    });
    let (_lintel, client) = with_routes(&format!("{{{}}}", to(&repeater, "proxyProtocol: v1"))).await;
    let mut raw = client.raw("http://any").await;
    eventually("the backend to be dialled", async || repeater.connections() == 1).await;
    raw.send([V2, b"ping\n"].concat()).await;
    assert_eq!(raw.read_to_end().await.as_bytes(), [V1, b"ping\n"].concat());
}

#[tokio::test]
async fn an_ssh_tunnel_speaks_first_and_goes_on_after_a_late_header() {
    let (folder, port) = (Folder::default(), free_port());
    tool("ssh-keygen").args(["-q", "-t", "ed25519", "-N", "", "-f"]).arg(folder.path("key")).run().ok();
    let keys = secret("keys", &[("authorized_keys", &std::fs::read_to_string(folder.path("key.pub")).unwrap())]);
    let route = "{sshTunnel: {namespace: default, authorizedKeysSecret: keys, targets: [{service: web, port: 80}]}}";
    let lintel = Lintel::start(yaml![listener(port, route), keys, Service::new("web")]).await;
    let mut raw = lintel.port(port).raw("http://any").await;
    assert_eq!(raw.read_until("\n").await, "SSH-2.0-lintel\r\n");
    raw.send([V2, b"SSH-2.0-test\r\n"].concat()).await;
    // The length of a packet and of its padding, and then the number of SSH_MSG_KEXINIT.
    assert!(matches!(raw.read_exact(6).await[..], [0, 0, _, _, _, 20]));
}

#[tokio::test]
async fn the_metrics_port_takes_a_header_from_allowed_peers_and_plain_probes_from_all() {
    let lintel = Lintel::start(lintel_config("proxyProtocol: {allow: [127.0.0.1/32], required: true}")).await;
    let (balancer, url) = (lintel.port(lintel.metrics.port()), "http://any/readyz");
    for header in [V1, V2, LOCAL, b""] {
        assert_eq!(balancer.preamble(header).get(url).await.status, 200);
    }
    let other = balancer.source("127.0.0.2");
    assert_eq!(other.get(url).await.status, 200);
    assert!(!other.preamble(V1).get(url).try_send().await.is_ok_and(|reply| reply.status == 200));
}

#[tokio::test]
async fn quiet_connections_from_clients_and_to_backends_are_probed_within_a_minute() {
    let (web, relayed, port) = (Backend::echo(), Backend::echo(), free_port());
    let lintel = serving(yaml![web.service("web"), listener(port, &format!("{{{}}}", to(&relayed, "")))]).await;
    let _open = [
        lintel.websocket("http://web.test/").await.unwrap(),
        lintel.websocket("https://web.test/").await.unwrap(),
        lintel.port(port).websocket("http://web.test/").await.unwrap(),
    ];
    let accepted = [lintel.http.port(), lintel.https.port(), port].map(|port| format!("sport = :{port}"));
    let dialled = [web.port(), relayed.port()].map(|port| format!("dport = :{port}"));
    for filter in accepted.into_iter().chain(dialled) {
        eventually("a keepalive timer of a minute or less", async || {
            let sockets = tool("ss").args(["-Htno", "state", "established", &filter]).run().ok();
            let is_soon = |line: &str| {
                let timer = line.split_once("timer:(keepalive,").and_then(|(_, rest)| rest.split(',').next());
                timer.is_some_and(|timer| timer == "1min" || !timer.contains("min"))
            };
            if !sockets.is_empty() && sockets.lines().all(is_soon) { Ok(()) } else { Err(sockets) }
        })
        .await;
    }
}

/// Connects at once, and sends its header with the client's first bytes, after a while and in two packets.
fn late_balancer(lintel: SocketAddr, header: &'static [u8], delay: Duration) -> Backend {
    Backend::raw(move |mut client| async move {
        let (mut onward, mut first) = (TcpStream::connect(lintel).await.unwrap(), Vec::with_capacity(4096));
        client.io.read_buf(&mut first).await.unwrap();
        onward.set_nodelay(true).unwrap();
        for (pause, bytes) in [(delay, &header[..3]), (delay / 50, &[&header[3..], &first].concat())] {
            tokio::time::sleep(pause).await;
            onward.write_all(bytes).await.unwrap();
        }
        tokio::io::copy_bidirectional(&mut client.io, &mut onward).await.ok();
    })
}

async fn with_routes(routes: &str) -> (Lintel, Client) {
    let port = free_port();
    let lintel = Lintel::start(listener(port, routes)).await;
    let client = lintel.port(port);
    (lintel, client)
}

fn listener(port: u16, routes: &str) -> String {
    let listener = format!("{{name: extra, port: {port}, protocol: tcp, layer4: [{routes}]}}");
    lintel_config(&format!("{{proxyProtocol: {{allow: [127.0.0.1/32]}}, listeners: [{listener}]}}"))
}

fn to(backend: &Backend, options: &str) -> String {
    format!("proxy: {{address: '{}', {options}}}", backend.address)
}

const CLIENT: &str = "192.0.2.9";
const V1: &[u8] = b"PROXY TCP4 192.0.2.9 192.0.2.1 4000 443\r\n";
/// The same addresses, and then two TLVs: AWS's name of an endpoint, and padding.
const V2: &[u8] =
    b"\r\n\r\n\0\r\nQUIT\n\x21\x11\0\x1a\xc0\0\x02\x09\xc0\0\x02\x01\x0f\xa0\x01\xbb\xea\0\x05\x01vpce\x04\0\x03\0\0\0";
const LOCAL: &[u8] = b"\r\n\r\n\0\r\nQUIT\n\x20\0\0\0";
