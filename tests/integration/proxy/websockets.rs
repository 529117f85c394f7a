//! WebSockets in streams of HTTP/2 and HTTP/3.

use bytes::Bytes;
use h2::client::SendRequest;
use h2::{RecvStream, SendStream};

use super::*;

#[tokio::test]
async fn a_websocket_opens_over_http2_beside_other_requests_and_is_logged_as_its_handshake() {
    let web = Backend::echo();
    let lintel = serving(web.service("web")).await;
    let mut client = http2_client(&lintel).await;
    let (response, mut sender) = open(&mut client, "/chat").await;
    assert_eq!((response.status().as_u16(), response.headers().get("sec-websocket-accept")), (200, None));
    let line = lintel.access_log("/chat").await;
    assert_eq!((&line["status"], &line["method"], &line["protocol"]), (&101.into(), &"GET".into(), &"HTTP/2.0".into()));

    let mut receiver = response.into_body();
    for _ in 0..3 {
        sender.send_data(Bytes::from_static(MASKED_HI), false).unwrap();
        assert_eq!(within("the echo", receiver.data()).await.unwrap().unwrap(), HI);
        let (other, _) = client.send_request(http::Request::get("https://web.test/").body(()).unwrap(), true).unwrap();
        assert_eq!(within("a response", other).await.unwrap().status(), 200);
    }
    sender.send_data(Bytes::new(), true).unwrap();
    while let Some(data) = within("an orderly end", receiver.data()).await {
        assert_eq!(data.unwrap(), "");
    }
}

#[tokio::test]
async fn a_websocket_opens_over_http3() {
    let web = Backend::echo();
    let lintel = serving_http3(web.service("web")).await;
    let http3 = lintel.http3("web.test").await;
    // CONNECT, the path `/`, and the protocol.
    let (mut sender, mut receiver) = http3.open(b"\xcf\xc1\x27\x02:protocol\x09websocket").await;
    assert_eq!(lintel.access_log("HTTP/3.0").await["status"], 101);
    sender.write_all(&[&[0, MASKED_HI.len() as u8], MASKED_HI].concat()).await.unwrap();
    let mut received = Vec::new();
    while !received.ends_with(HI) {
        received.extend(within("the echo", receiver.read_chunk(1024, true)).await.unwrap().unwrap().bytes);
    }
    // HEADERS, whose first field is the static table's `:status: 200`.
    assert!(received[0] == 1 && received[2..].windows(3).take(2).any(|it| it == [0, 0, 0xd9]), "{received:x?}");
}

#[tokio::test]
async fn a_websocket_over_http2_passes_its_routes_protections_and_opens_only_after_a_101() {
    let (web, page) = (Backend::echo(), Backend::text("a page"));
    let routes = "
        hosts: [web.test]
        routes:
          - {match: {path: /closed, methods: [GET]}, allowIPs: [192.0.2.0/24], proxy: {service: web}}
          - {match: {path: /page}, proxy: {service: page}}
          - proxy: {service: web}";
    let lintel = Lintel::start(yaml![site("web", routes), web.service("web"), page.service("page")]).await;
    until_certified(&lintel, "web.test").await;
    let mut client = http2_client(&lintel).await;
    assert_eq!(open(&mut client, "/closed").await.0.status(), 403);
    assert_eq!(open(&mut client, "/page").await.0.status(), 502);
    let other = http::Request::connect("https://web.test/").extension(h2::ext::Protocol::from("connect-udp"));
    let (response, _sender) = client.send_request(other.body(()).unwrap(), false).unwrap();
    assert_eq!((response.await.unwrap().status().as_u16(), web.requests()), (405, 0));
}

#[tokio::test]
async fn much_data_crosses_a_websocket_over_http2_and_a_reset_closes_the_backends_connection() {
    let (closed, mut was_closed) = tokio::sync::mpsc::unbounded_channel();
    let web = Backend::raw(move |mut peer| {
        let closed = closed.clone();
        async move {
            peer.read_head().await;
            peer.send("HTTP/1.1 101 Switching Protocols\r\nConnection: upgrade\r\nUpgrade: websocket\r\n\r\n").await;
            let (mut from, mut to) = tokio::io::split(peer.io);
            tokio::io::copy(&mut from, &mut to).await.ok();
            closed.send(()).unwrap();
        }
    });
    let lintel = serving(web.service("web")).await;
    let mut client = http2_client(&lintel).await;
    let (response, mut sender) = open(&mut client, "/").await;
    let (sent, mut received): (Vec<u8>, Vec<u8>) = ((0..4_000_000).map(|n| (n % 251) as u8).collect(), Vec::new());
    sender.send_data(sent.clone().into(), false).unwrap();
    let mut receiver = response.into_body();
    while received.len() < sent.len() {
        let data = within("the echo", receiver.data()).await.unwrap().unwrap();
        receiver.flow_control().release_capacity(data.len()).unwrap();
        received.extend(data);
    }
    assert!(received == sent);
    sender.send_reset(h2::Reason::CANCEL);
    within("the backend's connection to close", was_closed.recv()).await;
}

async fn open(client: &mut SendRequest<Bytes>, path: &str) -> (http::Response<RecvStream>, SendStream<Bytes>) {
    eventually("the server's settings", async || client.is_extended_connect_protocol_enabled()).await;
    let request = http::Request::connect(format!("https://web.test{path}")).header("sec-websocket-version", "13");
    let request = request.extension(h2::ext::Protocol::from("websocket")).body(()).unwrap();
    let (response, sender) = client.send_request(request, false).unwrap();
    (within("the response", response).await.unwrap(), sender)
}

const MASKED_HI: &[u8] = b"\x81\x82\0\0\0\0hi";
const HI: &[u8] = b"\x81\x02hi";
