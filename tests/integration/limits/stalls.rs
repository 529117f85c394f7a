//! Clients that are too slow.

use std::time::Duration;

use futures::future::join_all;
use tokio::io::AsyncReadExt;

use super::frames::*;
use super::*;

/// What the peer sends until it closes, which may take longer than the longest limit on a client.
async fn until_closed(what: &str, mut raw: Raw) -> String {
    let mut bytes = Vec::new();
    let read = tokio::time::timeout(3 * PATIENCE, raw.io.read_to_end(&mut bytes)).await;
    assert!(read.is_ok(), "the connection stayed open: {what}");
    String::from_utf8_lossy(&bytes).into_owned()
}

/// One test, since each case has to wait out a real limit.
#[tokio::test]
async fn a_client_that_stalls_at_any_stage_is_dropped_while_an_idle_one_stays() {
    let web = Backend::serve(async |request| {
        let (writer, body) = streamed();
        if request.uri().path() == "/endless" {
            tokio::spawn(async move { while writer.send(vec![0; 1 << 20]).await {} });
        } else {
            http_body_util::BodyExt::collect(request.into_body()).await.ok();
        }
        http::Response::new(body)
    });
    let lintel = serving(&web).await;
    lintel.apply(yaml![web_site(&web), lintel_config("proxyProtocol: {allow: [127.0.0.2]}")]).await;
    let idle = [lintel.connect("https://web.test").await, lintel.h2().connect("https://web.test").await];
    for connection in &idle {
        assert_eq!(connection.get("https://web.test/").await.status, 200);
    }
    let sending = async |port: u16, bytes: &[u8]| {
        let mut raw = lintel.port(port).raw("http://web.test").await;
        raw.send(bytes).await;
        raw
    };
    let (http, https) = (lintel.http.port(), lintel.https.port());
    let mut dripping = sending(http, b"GET / HTTP/1.1\r\nX-Slow: ").await;
    let drip = async {
        let mut pace = tokio::time::interval(Duration::from_millis(500));
        for _ in 0..360 {
            pace.tick().await;
            if dripping.try_send(b"x").await.is_err() {
                return;
            }
        }
        panic!("a head that never ends was read for ever");
    };
    let unread = [lintel.clone(), lintel.h2()].map(|client| client.get("http://web.test/endless"));
    let _unread = (unread[0].open(full("")).await.unwrap(), unread[1].open(full("")).await.unwrap());
    let mut crowd = Vec::new();
    for _ in 0..CROWD {
        let nearly_a_whole_head = format!("GET / HTTP/1.1\r\nX-Slow: {}", "x".repeat(60_000));
        crowd.push(until_closed("one of a crowd", sending(http, nearly_a_whole_head.as_bytes()).await));
    }
    let mut half_a_block = Frames::open(&lintel).await;
    half_a_block.raw.send(frame(HEADERS, 0, 1, &request("GET", "/"))).await;
    let (_writer, half) = streamed();
    let half_an_http2_body = async {
        let request = http::Request::put("http://web.test/").header("content-length", 9).body(half).unwrap();
        let connection = lintel.h2().connect("http://web.test").await;
        tokio::time::timeout(3 * PATIENCE, connection.send(request)).await.unwrap().unwrap().status()
    };
    assert_eq!(lintel.get("http://web.test/").await.status, 200);
    let (silent, hello, preface, body, http2_body, ..) = tokio::join!(
        until_closed("silence", sending(http, b"").await),
        until_closed("half a ClientHello", sending(https, b"\x16\x03\x01\x02\x00\x01").await),
        until_closed("an HTTP/2 preface", sending(http, b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n").await),
        until_closed(
            "half a body",
            sending(http, b"PUT / HTTP/1.1\r\nHost: web.test\r\nContent-Length: 9\r\n\r\nx").await
        ),
        half_an_http2_body,
        until_closed("half a block of HTTP/2 headers", half_a_block.raw),
        until_closed("half a PROXY header", lintel.source("127.0.0.2").preamble("PROXY TCP4 ").raw("http://any").await),
        until_closed("empty lines", sending(http, &b"\r\n".repeat(10)).await),
        join_all(crowd),
        drip,
    );
    assert!(silent.is_empty() && hello.is_empty() && !preface.contains("HTTP"));
    assert!(body.starts_with("HTTP/1.1 408") && body.contains("Connection: close\r\n"), "{body}");
    assert_eq!(http2_body, 408);
    let only_idle = async || lintel.metric("lintel_connections", &[]).await == Some(2.0);
    eventually_within(3 * PATIENCE, "the clients that do not read to be dropped", only_idle).await;
    for connection in &idle {
        assert_eq!(connection.get("https://web.test/").await.status, 200);
    }
    assert_well(&lintel).await;
}
