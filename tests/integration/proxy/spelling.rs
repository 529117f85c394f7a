//! Targets, header names and status lines cross byte for byte.

use tokio::io::AsyncBufReadExt;
use tokio::sync::mpsc;

use super::*;
use crate::limits::frames::{CONTINUATION, END_HEADERS, END_STREAM, HEADERS, frame, string};

#[tokio::test]
async fn a_target_with_unescaped_characters_is_passed_on_in_every_version() {
    let (web, mut targets) = recording();
    let lintel = serving_http3(web.service("web")).await;
    let long = [&b"/?long=\""[..], &[b'a'; 20_000]].concat();
    let all = [
        &br#"/items?where={"a":1}"#[..],
        b"/<a>/`b`/{c}|^[d]?e=<f>`\\",
        b"/caf\xe9?q=\xb2\xe2",
        "/é?\"é\"".as_bytes(),
        &long,
    ];
    for sent in all {
        let mut raw = lintel.raw("http://web.test").await;
        raw.send([b"GET ", sent, b" HTTP/1.1\r\nHost: web.test\r\n\r\n"].concat()).await;
        assert_eq!(within("HTTP/1.1", targets.recv()).await.unwrap(), sent);

        let mut raw = lintel.raw("http://web.test").await;
        raw.send([PREFACE, &http2_request(1, &[&[0x04], &*string(sent)].concat())].concat()).await;
        assert_eq!(within("HTTP/2", targets.recv()).await.unwrap(), sent);

        let http3 = lintel.http3("web.test").await;
        let (mut sender, _receiver) = http3.open(&[&[0xd1, 0x51], &*string(sent)].concat()).await;
        sender.finish().unwrap();
        assert_eq!(within("HTTP/3", targets.recv()).await.unwrap(), sent);
    }

    // curl uses Huffman's code.
    let url = r#"https://web.test/items?where={"a":1}"#;
    lintel.curl(&["--http2", "--globoff", "--fail", url, url]).ok();
    for _ in 0..2 {
        assert_eq!(targets.recv().await.unwrap(), all[0]);
    }
}

#[tokio::test]
async fn such_a_path_is_found_again_in_the_table_of_an_http2_connection() {
    let (web, mut targets) = recording();
    let lintel = serving(web.service("web")).await;
    let mut raw = lintel.raw("http://web.test").await;
    raw.send(PREFACE).await;
    let add = |path: &str| [&[0x44], &*string(path.as_bytes())].concat();
    let steps = [(add("/?\"1\""), "/?\"1\""), (add("/plain"), "/plain"), (add("/<2>"), "/<2>")];
    let from_table = [(vec![0xc0], "/?\"1\""), (vec![0xbf], "/plain"), (vec![0xbe], "/<2>")];
    for (stream, (path, expected)) in (1..).step_by(2).zip(steps.into_iter().chain(from_table)) {
        for byte in http2_request(stream, &path) {
            raw.send([byte]).await;
        }
        assert_eq!(within("the request", targets.recv()).await.unwrap(), expected.as_bytes());
    }
}

#[tokio::test]
async fn such_a_target_is_matched_like_its_escaped_form_and_keeps_its_query_through_a_rewrite() {
    let (web, mut targets) = recording();
    let routes = r#"
        hosts: [web.test]
        tls: {enabled: false}
        routes:
          - {match: {path: '/<secret>'}, respond: {status: 403}}
          - {stripPrefix: /api, proxy: {service: web}}"#;
    let lintel = Lintel::start(yaml![site("web", routes), web.service("web")]).await;
    let status = async |target| exchange(&lintel, &format!("GET {target} HTTP/1.1\r\nHost: web.test\r\n\r\n")).await;
    assert!(status("/<secret>?\"").await.starts_with("HTTP/1.1 403"));
    assert!(status("/?\"\x7f").await.starts_with("HTTP/1.1 400"));
    assert!(status("/api/items?where={\"a\":1}").await.starts_with("HTTP/1.1 204"));
    assert_eq!(targets.recv().await.unwrap(), b"/items?where={\"a\":1}");
}

#[tokio::test]
async fn header_names_keep_their_spelling_and_get_the_usual_one_from_http2() {
    let web = Backend::raw(async |mut peer| {
        let head = peer.read_head().await;
        let lines = "ETag: \"1\"\r\nx-lower: a\r\nWWW-authenticate: b\r\nX-EMPTY:\r\nConnection: close";
        peer.send(format!("HTTP/1.1 200 All Fine\r\n{lines}\r\nContent-Length: {}\r\n\r\n{head}", head.len())).await;
    });
    let lintel = serving(web.service("web")).await;
    let lines = ["Sec-WebSocket-Key: a", "SOAPAction: b", "x-api-KEY: c", "X-Api-Key: d", "soapaction: e", "X-NONE: "];
    let mut raw = lintel.raw("http://web.test").await;
    let forged = "x-real-ip: 192.0.2.1\r\nConnection: close";
    raw.send(format!("GET / HTTP/1.1\r\nHost: web.test\r\n{}\r\n{forged}\r\n\r\n", lines.join("\r\n"))).await;
    let (response, request) = (raw.read_head().await, raw.read_to_end().await);
    assert_has_lines(&request, &lines);
    assert_has_lines(&request, &["X-Real-IP: 127.0.0.1"]);
    assert_has_lines(
        &response,
        &["HTTP/1.1 200 All Fine", "ETag: \"1\"", "x-lower: a", "WWW-authenticate: b", "X-EMPTY: "],
    );

    let sent = lintel.h2().get("https://web.test/").header("sec-websocket-key", "a").header("soapaction", "b");
    let reply = sent.header("x-my-own", "c").await;
    assert_has_lines(reply.text(), &["Sec-WebSocket-Key: a", "SOAPAction: b", "X-My-Own: c"]);

    let route = "{requestHeaders: {set: {X-MyID: a}}, responseHeaders: {set: {X-OurID: b}}, proxy: {service: web}}";
    let spec = format!("{{hosts: [web.test], tls: {{enabled: false}}, routes: [{route}]}}");
    lintel.apply(yaml![site("web", &spec), web.service("web")]).await;
    let mut raw = lintel.raw("http://web.test").await;
    raw.send("GET / HTTP/1.0\r\nHost: web.test\r\nx-myid: other\r\n\r\n").await;
    assert_has_lines(&raw.read_to_end().await, &["X-MyID: a", "X-OurID: b"]);
}

#[tokio::test]
async fn a_control_character_passes_inside_a_value_but_cannot_hide_its_start_or_a_messages_end() {
    let web = Backend::raw(async |mut peer| {
        let head = peer.read_head().await;
        let lines = "Set-Cookie: a=1\x012\r\nConnection: close";
        peer.send(format!("HTTP/1.1 200 OK\r\n{lines}\r\nContent-Length: {}\r\n\r\n{head}", head.len())).await;
    });
    let lintel = serving(web.service("web")).await;
    let with = |lines: &str| format!("GET / HTTP/1.1\r\nHost: web.test\r\nConnection: close\r\n{lines}\r\n\r\n");
    let mut raw = lintel.raw("http://web.test").await;
    raw.send(with("Cookie: a=1\x012\r\nX-Role: \x0badmin\x1f")).await;
    assert_has_lines(&raw.read_to_end().await, &["Set-Cookie: a=1\x012", "Cookie: a=1\x012", "X-Role: admin"]);
    assert_eq!(lintel.h2().get("http://web.test/").await.header("set-cookie"), Some("a=1 2"));
    for line in ["Transfer-Encoding: \x0bchunked", "Content-Length: 0\x0c", "A: b\0c", "A: b\rC: d", "A\x01: b"] {
        assert!(exchange(&lintel, &with(line)).await.starts_with("HTTP/1.1 400"), "{line:?}");
    }
}

#[track_caller]
fn assert_has_lines(head: &str, lines: &[&str]) {
    lines.iter().for_each(|line| assert!(head.split("\r\n").any(|it| it == *line), "no {line:?} in {head}"));
}

/// A backend that tells the target of each request.
fn recording() -> (Backend, mpsc::UnboundedReceiver<Vec<u8>>) {
    let (sender, targets) = mpsc::unbounded_channel();
    let backend = Backend::raw(move |mut peer| {
        let sender = sender.clone();
        async move {
            let mut line = Vec::new();
            peer.io.read_until(b'\n', &mut line).await.unwrap();
            peer.read_head().await;
            sender.send(line.split(|byte| *byte == b' ').nth(1).unwrap().to_vec()).unwrap();
            peer.send("HTTP/1.1 204 No Content\r\nConnection: close\r\n\r\n").await;
        }
    });
    (backend, targets)
}

/// A GET for `web.test` with this field as its path, in a HEADERS frame and a CONTINUATION.
fn http2_request(stream: u32, path: &[u8]) -> Vec<u8> {
    let block = [&[0x82, 0x86], path, &[0x01], &string(b"web.test")].concat();
    let fragments: Vec<_> = block.chunks(block.len() / 2 + 1).collect();
    [frame(HEADERS, END_STREAM, stream, fragments[0]), frame(CONTINUATION, END_HEADERS, stream, fragments[1])].concat()
}

/// With empty settings.
const PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0";
