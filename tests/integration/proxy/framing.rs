//! Where messages begin and end, upgrades, and `Expect`.

mod keep_alive;

use super::*;

#[tokio::test]
async fn ambiguous_request_lengths_are_refused() {
    let web = Backend::echo();
    let lintel = serving(web.service("web")).await;
    for (lines, status) in [
        ("Content-Length: 5\r\nTransfer-Encoding: chunked", 400),
        ("Transfer-Encoding: chunked\r\ncontent-length: 5", 400),
        ("Content-Length: 5\r\nContent-Length: 6", 400),
        ("Content-Length: +5", 400),
        ("Transfer-Encoding: identity", 400),
        ("Transfer-Encoding : chunked", 400),
        ("Transfer-Encoding: gzip, chunked", 501),
    ] {
        let mut raw = lintel.raw("http://web.test").await;
        raw.send(format!(
            "POST / HTTP/1.1\r\nHost: web.test\r\n{lines}\r\n\r\n0\r\n\r\nGET / HTTP/1.1\r\nHost: web.test\r\n\r\n"
        ))
        .await;
        let all = raw.read_to_end().await;
        assert!(
            all.starts_with(&format!("HTTP/1.1 {status}")) && all.matches("HTTP/1.1").count() == 1,
            "{lines}: {all}"
        );
    }
    assert_eq!(web.requests(), 0);
}

#[tokio::test]
async fn chunks_are_framed_anew_and_pipelined_requests_are_answered_in_order() {
    let web = Backend::echo();
    let lintel = serving(web.service("web")).await;
    let mut raw = lintel.raw("http://web.test").await;
    let chunks = "2;ext=1\r\nab\r\n1\r\nc\r\n0\r\nX-Sum: 3\r\nX-Real-Ip: 192.0.2.1\r\n\r\n";
    let first = format!("POST /1 HTTP/1.1\r\nHost: web.test\r\nTransfer-Encoding: chunked\r\n\r\n{chunks}");
    raw.send(first + "GET /2 HTTP/1.1\r\nHost: web.test\r\nConnection: close\r\n\r\n").await;
    let all = raw.read_to_end().await;
    let (first, second) = all.rsplit_once("HTTP/1.1 200 OK").unwrap();
    assert!(
        first.contains(r#""body":"abc","trailers":{"x-sum":["3"]}"#) && second.contains(r#""target":"/2""#),
        "{all}"
    );
}

#[tokio::test]
async fn a_malformed_response_is_a_502() {
    let web = Backend::raw(async |mut peer| {
        let head = peer.read_head().await;
        let rest = match head.split(' ').nth(1).unwrap() {
            "/both" => "200 OK\r\nContent-Length: 5\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n".into(),
            "/two" => "200 OK\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\nab".into(),
            "/coding" => "200 OK\r\nTransfer-Encoding: gzip\r\n\r\n".into(),
            "/switch" => "101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: upgrade\r\n\r\n".into(),
            "/huge" => format!("200 OK\r\nX: {}\r\n\r\n", "x".repeat(70_000)),
            _ => "nonsense\r\n\r\n".into(),
        };
        peer.try_send(format!("HTTP/1.1 {rest}").as_bytes()).await.ok();
    });
    let lintel = serving(web.service("web")).await;
    for path in ["both", "two", "coding", "switch", "huge", "other"] {
        assert_eq!(lintel.get(&format!("http://web.test/{path}")).await.status, 502, "{path}");
    }
}

#[tokio::test]
async fn a_response_that_breaks_off_does_not_look_complete() {
    let web = Backend::raw(async |mut peer| {
        let framing = if peer.read_head().await.contains("/length") {
            "Content-Length: 9\r\n\r\nabc"
        } else {
            "Transfer-Encoding: chunked\r\n\r\n3\r\nabc\r\n"
        };
        peer.send(format!("HTTP/1.1 200 OK\r\n{framing}")).await;
    });
    let lintel = serving(web.service("web")).await;
    for client in [lintel.clone(), lintel.h2()] {
        for path in ["length", "chunks"] {
            assert!(client.get(&format!("http://web.test/{path}")).try_send().await.is_err(), "{path}");
        }
    }
}

#[tokio::test]
async fn bytes_beyond_a_response_never_reach_the_next_client() {
    let web = Backend::raw(async |mut peer| {
        while !peer.read_head().await.is_empty() {
            peer.send(
                "HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\ngoodHTTP/1.1 200 OK\r\nContent-Length: 3\r\n\r\nbad",
            )
            .await;
        }
    });
    let lintel = serving(web.service("web")).await;
    let connection = lintel.connect("http://web.test").await;
    for _ in 0..3 {
        assert_eq!(connection.get("http://web.test/").await.text(), "good");
    }
}

#[tokio::test]
async fn a_tunnel_opens_only_after_the_backends_101() {
    let web = Backend::echo();
    let lintel = serving(web.service("web")).await;
    for url in ["http://web.test/", "https://web.test/"] {
        assert_eq!(lintel.websocket(url).await.unwrap().ws_exchange("hello").await.unwrap(), "hello");
    }
    // The backend answers 200, so what follows is still a request, and is still routed.
    let connection = lintel.connect("http://web.test").await;
    let upgrade =
        |protocol| connection.get("http://web.test/").header("connection", "upgrade").header("upgrade", protocol);
    assert_eq!(upgrade("websocket").await.echo().header("upgrade"), Some("websocket"));
    assert_eq!(upgrade("h2c").await.echo().header("upgrade"), None);
    assert_eq!(connection.get("http://other.test/").await.status, 404);
}

#[tokio::test]
async fn a_100_comes_only_when_the_backend_wants_the_body() {
    let web = Backend::raw(async |mut peer| {
        let head = peer.read_head().await;
        if head.contains("/refuse") {
            return peer.send("HTTP/1.1 401 No\r\nContent-Length: 0\r\n\r\n").await;
        } else if head.contains("/accept") {
            peer.send("HTTP/1.1 100 Continue\r\n\r\n").await;
        }
        let body = peer.read_exact(4).await;
        peer.send([b"HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: 4\r\n\r\n", &body[..]].concat()).await;
    });
    let lintel = serving(web.service("web")).await;
    let head =
        |path| format!("POST {path} HTTP/1.1\r\nHost: web.test\r\nExpect: 100-continue\r\nContent-Length: 4\r\n\r\n");
    assert!(exchange(&lintel, &head("/refuse")).await.starts_with("HTTP/1.1 401"));
    for path in ["/accept", "/ignorant"] {
        let mut raw = lintel.raw("http://web.test").await;
        raw.send(head(path)).await;
        assert!(raw.read_head().await.starts_with("HTTP/1.1 100"));
        raw.send("body").await;
        assert!(raw.read_head().await.starts_with("HTTP/1.1 200"));
        assert_eq!(raw.read_exact(4).await, b"body");
    }
}

#[tokio::test]
async fn an_early_answer_reaches_a_client_that_is_still_uploading() {
    let web = Backend::raw(async |mut peer| {
        peer.read_head().await;
        peer.send("HTTP/1.1 413 Too Large\r\nContent-Length: 0\r\nConnection: close\r\n\r\n").await;
        peer.read_to_end().await;
    });
    let lintel = serving(web.service("web")).await;
    let mut raw = lintel.raw("http://web.test").await;
    raw.send(format!("POST / HTTP/1.1\r\nHost: web.test\r\nContent-Length: 100000000\r\n\r\n{}", "x".repeat(2 << 20)))
        .await;
    assert!(raw.read_head().await.starts_with("HTTP/1.1 413"));
}

#[tokio::test]
async fn curl_sees_an_early_answer_to_an_upload_in_both_versions() {
    let (lintel, folder) = (serving(Service::new("web")).await, Folder::default());
    let upload = folder.write("upload", vec![0; 32 << 20]).display().to_string();
    for version in ["--http1.1", "--http2"] {
        assert_eq!(
            lintel.curl(&[version, "--upload-file", &upload, "https://web.test/"]).ok(),
            "503 Service Unavailable\n"
        );
    }
}
