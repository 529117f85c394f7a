//! Bodies that take time, gRPC, and connections that outlive configs.

use std::sync::Mutex;
use std::time::Duration;

use bytes::Bytes;
use http_body_util::BodyExt;

use super::*;

/// A backend whose one response is written by the test.
fn writing(content_type: &'static str) -> (Backend, BodyWriter) {
    let (writer, body) = streamed();
    let body = Mutex::new(Some(body));
    let backend = Backend::serve(move |request| {
        let body = (request.uri().path() == "/stream").then(|| body.lock().unwrap().take().unwrap());
        async move {
            match body {
                Some(body) => http::Response::builder().header("content-type", content_type).body(body).unwrap(),
                None => echo(request).await,
            }
        }
    });
    (backend, writer)
}

/// Sends each piece of the request back as it comes.
fn mirroring() -> Backend {
    Backend::serve(async |request| {
        http::Response::new(request.into_body().map_err(std::io::Error::other).boxed_unsync())
    })
}

#[tokio::test]
async fn each_event_is_flushed_at_once() {
    for h2 in [false, true] {
        let (web, events) = writing("text/event-stream");
        let lintel = serving(web.service("web")).await;
        let client = if h2 { lintel.h2() } else { lintel.clone() };
        let mut body = client.get("https://web.test/stream").open(full("")).await.unwrap().into_body();
        for event in ["data: 1\n\n", "data: 2\n\n"] {
            events.send(event).await;
            assert_eq!(next_chunk(&mut body).await.unwrap(), event);
        }
    }
}

#[tokio::test]
async fn both_directions_stream_at_once_in_every_pairing_of_versions() {
    let web = mirroring();
    for protocol in ["http1", "http2"] {
        let lintel = serving_with(&format!("protocol: {protocol}"), web.service("web")).await;
        for client in [lintel.clone(), lintel.h2()] {
            let (writer, body) = streamed();
            let mut reply = client.request("POST", "https://web.test/").open(body).await.unwrap().into_body();
            for piece in ["ping", "pong"] {
                writer.send(piece).await;
                assert_eq!(next_chunk(&mut reply).await.unwrap(), piece);
            }
            drop(writer);
            assert!(reply.collect().await.unwrap().to_bytes().is_empty());
        }
    }
}

#[tokio::test]
async fn a_reader_that_stops_holds_the_sender_back_and_loses_nothing() {
    const PIECE: usize = 1 << 20;
    const PIECES: usize = 256;
    let web = mirroring();
    for (protocol, h2) in [("http1", false), ("http2", true)] {
        let lintel = serving_with(&format!("protocol: {protocol}"), web.service("web")).await;
        let client = if h2 { lintel.h2() } else { lintel.clone() };
        let (writer, body) = streamed();
        let mut reply = client.request("POST", "http://web.test/").open(body).await.unwrap().into_body();
        let piece: Bytes = (0..PIECE).map(|at| (at % 251) as u8).collect();

        // With nobody reading, only what sockets and windows hold can be sent. Slowness can only make this stop sooner.
        let mut sent = 0;
        while tokio::time::timeout(Duration::from_millis(500), writer.send(piece.clone())).await.is_ok() {
            sent += 1;
            assert!(sent < PIECES, "the whole body was buffered");
        }
        let send = async {
            for _ in sent..PIECES {
                assert!(writer.send(piece.clone()).await);
            }
            drop(writer);
        };
        let receive = async {
            let (twice, mut received) = ([&piece[..], &piece[..]].concat(), 0);
            while let Some(chunk) = next_chunk(&mut reply).await {
                assert!(twice[received % PIECE..].starts_with(&chunk), "wrong bytes after {received}");
                received += chunk.len();
            }
            received
        };
        assert_eq!(tokio::join!(send, receive).1, PIECE * PIECES);
    }
}

#[tokio::test]
async fn a_timeout_measures_idleness_and_not_the_whole_transfer() {
    let (web, writer) = writing("text/plain");
    let spec = "{hosts: [web.test], tls: {enabled: false}, timeouts: {read: 4s}, routes: [{proxy: {service: web}}]}";
    let lintel = Lintel::start(yaml![site("web", spec), web.service("web")]).await;
    let mut body = lintel.get("http://web.test/stream").open(full("")).await.unwrap().into_body();
    let mut pace = tokio::time::interval(Duration::from_millis(100));
    for _ in 0..60 {
        pace.tick().await;
        writer.send("x").await;
        assert_eq!(next_chunk(&mut body).await.unwrap(), "x");
    }
    assert!(within("the idle transfer to be cut", body.frame()).await.unwrap().is_err());
    assert!(lintel.access_log("timed out").await["error"].is_string());
}

#[tokio::test]
async fn grpc_keeps_its_trailers_and_gets_grpc_errors() {
    let web = Backend::serve(async |request| {
        assert_eq!((request.version(), request.headers()["te"].as_bytes()), (http::Version::HTTP_2, &b"trailers"[..]));
        if request.uri().path() == "/only" {
            return respond(200, &[("content-type", "application/grpc"), ("grpc-status", "5")], "");
        }
        let (writer, body) = streamed();
        writer.send("message").await;
        writer.finish(&[("grpc-status", "0")]).await;
        http::Response::new(body)
    });
    let lintel = serving(web.service("web")).await;
    let call = |url| {
        lintel.h2().request("POST", url).header("content-type", "application/grpc+proto").header("te", "trailers")
    };
    let reply = call("https://web.test/full").body("x").await;
    assert_eq!((reply.text(), reply.trailers["grpc-status"].as_bytes()), ("message", &b"0"[..]));

    let only = call("https://web.test/only").open(full("x")).await.unwrap();
    assert!(only.headers()["grpc-status"] == "5" && http_body::Body::is_end_stream(only.body()));

    assert_eq!(call("http://other.test/").await.header("grpc-status"), Some("12"));
    lintel.apply(yaml![web_site("{}"), Service::new("web")]).await;
    let reply = call("https://web.test/full").await;
    assert_eq!(
        (reply.status, reply.header("grpc-status"), reply.header("content-type")),
        (200, Some("14"), Some("application/grpc"))
    );
}

#[tokio::test]
async fn connections_and_streams_outlive_config_changes() {
    let (web, writer) = writing("text/plain");
    let lintel = serving(web.service("web")).await;
    let mut socket = lintel.websocket("https://web.test/").await.unwrap();
    let mut stream = lintel.h2().get("https://web.test/stream").open(full("")).await.unwrap().into_body();
    let kept = lintel.connect("https://web.test").await;
    let pooled = kept.get("https://web.test/").await.echo().connection;

    // Long enough for the idle connection to give up its buffers in between.
    for round in 0..3 {
        let other = site("other", &format!("{{hosts: [other{round}.test], routes: [{{respond: {{status: 200}}}}]}}"));
        lintel.apply(yaml![web_site(&format!("retries: {{attempts: {round}}}")), web.service("web"), other]).await;
        tokio::time::sleep(Duration::from_millis(600 * round)).await;
        assert_eq!(socket.ws_exchange("still here").await.unwrap(), "still here");
        writer.send("more").await;
        assert_eq!(next_chunk(&mut stream).await.unwrap(), "more");
        assert_eq!(kept.get("https://web.test/").await.echo().connection, pooled);
    }
    lintel.apply(site("web", "{hosts: [web.test], routes: [{respond: {status: 200, body: new}}]}")).await;
    assert_eq!(kept.get("https://web.test/").await.text(), "new");
}

#[tokio::test]
async fn a_client_that_leaves_frees_the_backend() {
    let (closed, mut heard) = tokio::sync::mpsc::unbounded_channel();
    let web = Backend::raw(move |mut peer| {
        let closed = closed.clone();
        async move {
            closed.send(peer.read_head().await).unwrap();
            closed.send(peer.read_to_end().await).unwrap();
        }
    });
    let lintel = serving(web.service("web")).await;
    let mut raw = lintel.raw("http://web.test").await;
    raw.send("GET /slow HTTP/1.1\r\nHost: web.test\r\n\r\n").await;
    within("the request", heard.recv()).await;
    drop(raw);
    within("the backend's connection to close", heard.recv()).await;
    assert_eq!(lintel.access_log("/slow").await["status"], 499);
}

#[tokio::test]
async fn the_log_tells_a_whole_response_from_one_that_the_client_left() {
    let web = Backend::serve(async |request| {
        let (writer, body) = streamed();
        let endless = request.uri().path().ends_with("left");
        tokio::spawn(async move { while writer.send(vec![0; 1 << 16]).await && endless {} });
        http::Response::new(body)
    });
    let lintel = serving(web.service("web")).await;
    for (version, client) in [("one", lintel.clone()), ("two", lintel.h2())] {
        client.get(&format!("http://web.test/{version}/whole")).await;
        assert!(lintel.access_log(&format!("/{version}/whole")).await.get("error").is_none());
        drop(client.get(&format!("http://web.test/{version}/left")).open(full("")).await.unwrap());
        let line = lintel.access_log(&format!("/{version}/left")).await;
        assert!(line["status"] == 200 && line["error"].as_str().unwrap().contains("the client left"), "{line}");
    }
}
