//! HTTP/1.1 clients that never stop sending.

use super::*;

const CHUNKED: &str = "PUT / HTTP/1.1\r\nHost: web.test\r\nTransfer-Encoding: chunked\r\n\r\n";

#[tokio::test]
async fn no_part_of_a_request_but_its_body_may_go_on_for_ever() {
    let web = Backend::serve(async |request| {
        http_body_util::BodyExt::collect(request.into_body()).await.ok();
        respond(200, &[], "")
    });
    let lintel = serving(&web).await;
    for (part, start, piece, statuses) in [
        ("empty lines", String::new(), "\r\n", &[400][..]),
        ("method", String::new(), "A", &[400, 414, 431]),
        ("target", "GET /".into(), "a", &[414, 431]),
        ("header", "GET / HTTP/1.1\r\na: ".into(), "b", &[431]),
        ("headers", "GET / HTTP/1.1\r\n".into(), "a: b\r\n", &[431]),
        ("chunk size", CHUNKED.into(), "f", &[400]),
        ("chunk extension", format!("{CHUNKED}1;"), "a", &[400]),
        ("trailer", format!("{CHUNKED}0\r\na: "), "b", &[400, 431]),
        ("trailers", format!("{CHUNKED}0\r\n"), "a: b\r\n", &[400, 431]),
    ] {
        let mut raw = lintel.raw("http://web.test").await;
        raw.try_send((start + &piece.repeat(1 << 20)).as_bytes()).await.ok();
        let all = raw.read_to_end().await;
        assert!(statuses.iter().any(|status| all.starts_with(&format!("HTTP/1.1 {status}"))), "{part}: {all}");
    }
    assert_well(&lintel).await;
}

#[tokio::test]
async fn what_a_client_sends_ahead_is_not_read_while_it_would_have_to_be_kept() {
    let web = silent();
    let lintel = serving(&web).await;
    let upload = format!("PUT / HTTP/1.1\r\nHost: web.test\r\nContent-Length: {FLOOD}\r\n\r\n");
    let floods = [
        ("requests behind one that waits", "", "GET / HTTP/1.1\r\nHost: web.test\r\n\r\n"),
        ("requests whose answers are not read", "", "GET /fixed HTTP/1.1\r\nHost: web.test\r\n\r\n"),
        ("a body that the backend does not read", &upload, "x"),
    ];
    let flood = async |(what, start, piece): (&str, &str, &str)| {
        let mut raw = lintel.raw("http://web.test").await;
        raw.send(start).await;
        assert!(is_held_back(&mut raw, piece.as_bytes()).await, "{what}");
        raw
    };
    let _open = futures::future::join_all(floods.map(flood)).await;
    assert_well(&lintel).await;
}
