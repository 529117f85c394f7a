//! Clients that are too slow or too many.

use std::time::Duration;

use rustix::process::{Pid, Resource, Rlimit, prlimit};
use tokio::io::AsyncReadExt;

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
    let lintel = serving(web.service("web")).await;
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
    let (silent, hello, preface, body, ()) = tokio::join!(
        until_closed("silence", sending(http, b"").await),
        until_closed("half a ClientHello", sending(https, b"\x16\x03\x01\x02\x00\x01").await),
        until_closed("an HTTP/2 preface", sending(http, b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n").await),
        until_closed(
            "half a body",
            sending(http, b"PUT / HTTP/1.1\r\nHost: web.test\r\nContent-Length: 9\r\n\r\nx").await
        ),
        drip,
    );
    assert!(silent.is_empty() && hello.is_empty() && !preface.contains("HTTP"));
    assert!(body.starts_with("HTTP/1.1 408"), "{body}");
    let only_idle = async || lintel.metric("lintel_connections", &[]).await == Some(2.0);
    eventually_within(3 * PATIENCE, "the clients that do not read to be dropped", only_idle).await;
    for connection in &idle {
        assert_eq!(connection.get("https://web.test/").await.status, 200);
    }
}

#[tokio::test]
async fn running_out_of_descriptors_sheds_load_and_recovers() {
    let web = Backend::echo();
    let lintel = serving(web.service("web")).await;
    let pid = Pid::from_raw(lintel.process.id() as i32);
    prlimit(pid, Resource::Nofile, Rlimit { current: Some(64), maximum: Some(64) }).unwrap();
    let mut held = Vec::new();
    for _ in 0..100 {
        held.push(lintel.raw("http://web.test").await);
    }
    assert_eq!(held.pop().unwrap().read_to_end().await, "");
    drop(held);
    lintel.get("http://web.test/").until_status(200).await;
    assert!(lintel.metric("lintel_connections_refused_total", &[("reason", "descriptors")]).await > Some(0.0));
    assert_eq!(lintel.probe("/healthz").await.status, 200);
}
