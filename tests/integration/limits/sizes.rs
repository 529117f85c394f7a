//! Large messages, in both versions of HTTP.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use bytes::Bytes;
use http_body_util::BodyExt;

use super::*;

#[tokio::test]
async fn a_head_or_a_uri_just_under_its_limit_passes_and_one_just_over_is_refused() {
    let web = Backend::text("ok");
    let lintel = serving(&web).await;
    for client in [lintel.clone(), lintel.h2()] {
        for url in ["http://web.test/", "https://web.test/"] {
            let head = async |size: usize| client.get(url).header("x-large", &"x".repeat(size)).await.status;
            assert_eq!([head(63 << 10).await, head(64 << 10).await], [200, 431]);
            let uri = async |size: usize| client.get(&format!("{url}{}", "x".repeat(size - 1))).await.status;
            assert_eq!([uri(32 << 10).await, uri((32 << 10) + 1).await], [200, 414]);
        }
    }
    assert_eq!(web.requests(), 8);
}

#[tokio::test]
async fn headers_are_counted_in_http1_and_charged_32_bytes_each_in_http2() {
    let web = Backend::text("ok");
    let lintel = serving(&web).await;
    let status = async |client: &Client, count: usize| {
        (0..count).fold(client.get("http://web.test/"), |request, _| request.header("a", "b")).await.status
    };
    // Host is one more.
    assert_eq!([status(&lintel, 255).await, status(&lintel, 256).await], [200, 431]);
    assert_eq!([status(&lintel.h2(), 900).await, status(&lintel.h2(), 2000).await], [200, 431]);
}

#[tokio::test]
async fn bodies_larger_than_the_cap_pass_both_ways() {
    let web = Backend::serve(async |request| {
        http::Response::new(request.into_body().map_err(std::io::Error::other).boxed_unsync())
    });
    let lintel = serving(&web).await;
    for client in [lintel.clone(), lintel.h2()] {
        let (writer, body) = streamed();
        tokio::spawn(async move {
            let piece = Bytes::from(vec![7; 1 << 20]);
            for _ in 0..FLOOD >> 20 {
                writer.send(piece.clone()).await;
            }
        });
        let mut body = client.request("PUT", "http://web.test/").open(body).await.unwrap().into_body();
        let mut length = 0;
        while let Some(chunk) = next_chunk(&mut body).await {
            length += chunk.len();
        }
        assert_eq!(length, FLOOD);
    }
}

#[tokio::test]
async fn a_crowd_that_does_not_read_its_downloads_holds_the_backend_back() {
    let sent = Arc::new(AtomicUsize::new(0));
    let count = sent.clone();
    let web = Backend::raw(move |mut peer| {
        let count = count.clone();
        async move {
            peer.read_head().await;
            peer.send(format!("HTTP/1.1 200 OK\r\nContent-Length: {FLOOD}\r\n\r\n")).await;
            count.fetch_add(usize::from(is_held_back(&mut peer, &[0; 1024]).await), SeqCst);
            std::future::pending().await
        }
    });
    let lintel = serving(&web).await;
    let mut unread = Vec::new();
    let shared = lintel.h2().connect("http://web.test").await;
    for _ in 0..50 {
        for request in [lintel.get("http://web.test/"), shared.get("http://web.test/")] {
            unread.push(request.open(full("")).await.unwrap());
        }
    }
    eventually("every download to stand still", async || sent.load(SeqCst) == unread.len()).await;
    assert_well(&lintel).await;
}

#[tokio::test]
async fn the_metrics_port_refuses_a_large_head() {
    let lintel = capped("").start().await;
    for (size, status) in [(60 << 10, "200"), (64 << 10, "431")] {
        let mut raw = lintel.port(lintel.metrics.port()).raw("http://any").await;
        let head = format!("GET /healthz HTTP/1.1\r\nX-Large: {}\r\n\r\n", "x".repeat(size));
        raw.send(&head[..head.len().min(64 << 10)]).await;
        assert_eq!(raw.read_head().await.split(' ').nth(1), Some(status));
    }
}
