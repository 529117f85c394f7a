//! When an HTTP/1 connection goes on to another request, and when it does not.

use http_body_util::BodyExt;
use tokio::io::AsyncReadExt;

use super::*;

const NEXT: &str = "GET /next HTTP/1.1\r\nHost: web.test\r\nConnection: close\r\n\r\n";

/// The statuses of all responses to these bytes, and the responses.
async fn answers(lintel: &Lintel, bytes: &str) -> (Vec<u16>, String) {
    let mut raw = lintel.raw("http://web.test").await;
    raw.send(bytes).await;
    let all = raw.read_to_end().await;
    (all.split("HTTP/1.").skip(1).filter_map(|rest| rest.get(2..5)?.parse().ok()).collect(), all)
}

#[tokio::test]
async fn an_ambiguous_request_is_refused_also_behind_another_and_the_log_says_why() {
    let web = Backend::text("hello");
    let lintel = serving(web.service("web")).await;
    let first = "POST / HTTP/1.1\r\nHost: web.test\r\nContent-Length: 2\r\n\r\nab";
    let both =
        "POST /both HTTP/1.1\r\nHost: web.test\r\nContent-Length: 5\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n";
    assert_eq!(answers(&lintel, &[first, both, NEXT].concat()).await.0, [200, 400]);
    assert_eq!(web.requests(), 1);
    let line = lintel.access_log("/both").await;
    assert!(line["error"].as_str().unwrap().contains("both Content-Length and Transfer-Encoding"), "{line}");
    assert_eq!(line["host"], "web.test");
}

#[tokio::test]
async fn a_body_whose_end_is_in_doubt_ends_the_connection() {
    let web = Backend::echo();
    let lintel = serving(web.service("web")).await;
    for chunks in
        ["1;a\nb\r\nx\r\n0\r\n\r\n", "1\nx\r\n0\r\n\r\n", "1\r\nxy\r\n0\r\n\r\n", "0\r\n\n", "0\r\nA: b\n\r\n"]
    {
        let request = format!("POST / HTTP/1.1\r\nHost: web.test\r\nTransfer-Encoding: chunked\r\n\r\n{chunks}{NEXT}");
        assert_eq!(answers(&lintel, &request).await.0, [400], "{chunks:?}");
    }
    let old = "POST / HTTP/1.0\r\nConnection: keep-alive\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n";
    assert_eq!(answers(&lintel, &[old, NEXT].concat()).await.0, [400]);
    for garbage in ["\x16\x03\x01\x02\x00", "GET / HTTP/1.1\r\nHost: web.test\r\nA: b\r\n c\r\n\r\n", "GET /\r\n\r\n"] {
        assert_eq!(answers(&lintel, &[garbage, NEXT].concat()).await.0, [400], "{garbage:?}");
    }
}

#[tokio::test]
async fn a_body_that_nobody_wants_is_skipped_if_short_and_never_taken_for_a_request() {
    let web = Backend::text("hello");
    let lintel = serving(web.service("web")).await;
    let head = |length, more| format!("POST / HTTP/1.1\r\nHost: other.test\r\nContent-Length: {length}\r\n{more}\r\n");
    let mut raw = lintel.raw("http://web.test").await;
    raw.send(head(NEXT.len(), "")).await;
    assert!(!raw.read_until("404 Not Found\n").await.contains("close"));
    raw.send([NEXT, "\r\n", NEXT].concat()).await;
    assert_eq!((raw.read_to_end().await.matches("200 OK").count(), web.requests()), (1, 1));

    for request in [head(10 << 20, ""), head(1, "Expect: 100-continue\r\n")] {
        let (statuses, all) = answers(&lintel, &[&request, "x", NEXT].concat()).await;
        assert!(statuses == [404] && all.contains("Connection: close\r\n"), "{all}");
    }
}

#[tokio::test]
async fn a_request_may_come_a_byte_at_a_time() {
    let web = Backend::echo();
    let lintel = serving(web.service("web")).await;
    let mut raw = lintel.raw("https://web.test").await;
    let first = "\r\nPUT / HTTP/1.1\r\nHost: web.test\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nab\r\n0\r\n\r\n\r\n";
    for byte in [first, NEXT].concat().bytes() {
        raw.send([byte]).await;
    }
    let all = raw.read_to_end().await;
    assert!(all.contains(r#""body":"ab""#) && all.contains(r#""target":"/next""#), "{all}");
}

#[tokio::test]
async fn a_response_is_framed_for_what_its_client_understands() {
    let web = Backend::raw(async |mut peer| {
        let rest = match peer.read_head().await.contains("/chunks") {
            true => "Transfer-Encoding: chunked\r\n\r\n2\r\nab\r\n0\r\nX-Sum: 2\r\n\r\n",
            false => "Content-Length: 2\r\n\r\nab",
        };
        peer.send(format!("HTTP/1.1 200 OK\r\nConnection: close\r\n{rest}")).await;
    });
    let lintel = serving(web.service("web")).await;
    for (request, count, end) in [
        ("/ HTTP/1.0", 1, "Connection: close\r\n\r\nab"),
        ("/ HTTP/1.0\r\nConnection: keep-alive", 2, "Connection: keep-alive\r\n\r\nabHTTP"),
        ("/chunks HTTP/1.0\r\nConnection: keep-alive", 1, "Connection: close\r\n\r\nab"),
        ("/chunks HTTP/1.1", 2, "\r\n2\r\nab\r\n0\r\n\r\nHTTP"),
        ("/chunks HTTP/1.1\r\nTE: trailers", 2, "\r\n2\r\nab\r\n0\r\nX-Sum: 2\r\n\r\nHTTP"),
    ] {
        let (statuses, all) = answers(&lintel, &format!("GET {request}\r\nHost: web.test\r\n\r\n{NEXT}")).await;
        assert!(statuses == vec![200; count] && all.contains(end), "{request}: {all}");
    }
}

#[tokio::test]
async fn a_response_that_only_the_close_ends_is_reset_if_it_breaks_off() {
    let web = Backend::raw(async |mut peer| {
        let end = if peer.read_head().await.contains("/whole") { "0\r\n\r\n" } else { "" };
        let head = "HTTP/1.1 200 OK\r\nConnection: close\r\nTransfer-Encoding: chunked\r\n\r\n";
        peer.send(format!("{head}3\r\nabc\r\n{end}")).await;
    });
    let lintel = serving(web.service("web")).await;
    for (path, is_whole) in [("/whole", true), ("/part", false)] {
        let (mut raw, mut bytes) = (lintel.raw("http://web.test").await, Vec::new());
        raw.send(format!("GET {path} HTTP/1.0\r\nHost: web.test\r\n\r\n")).await;
        let read = within("the end", raw.io.read_to_end(&mut bytes)).await;
        assert_eq!(read.is_ok(), is_whole, "{path}: {read:?}");
    }
}

#[tokio::test]
async fn a_backend_that_answers_first_still_gets_the_whole_body_whether_or_not_the_connection_is_kept() {
    let (bodies, mut heard) = tokio::sync::mpsc::unbounded_channel();
    let web = Backend::serve(move |request| {
        let bodies = bodies.clone();
        tokio::spawn(async move { bodies.send(request.into_body().collect().await.ok().map(|all| all.to_bytes())) });
        async { respond(202, &[], "") }
    });
    let lintel = serving_with("protocol: http2", web.service("web")).await;
    for (url, connection) in [("http", "keep-alive"), ("http", "close"), ("https", "close")] {
        let mut raw = lintel.raw(&format!("{url}://web.test")).await;
        raw.send(format!(
            "PUT / HTTP/1.1\r\nHost: web.test\r\nConnection: {connection}\r\nContent-Length: 4\r\n\r\nab"
        ))
        .await;
        assert!(raw.read_head().await.starts_with("HTTP/1.1 202"));
        raw.send("cd").await;
        let body = within("the body", heard.recv()).await.flatten();
        assert_eq!(body, Some("abcd".into()), "{url}, {connection}");
    }
}
