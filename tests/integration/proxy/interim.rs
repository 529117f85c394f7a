//! Interim responses, such as Early Hints.

use std::sync::Arc;

use tokio::sync::Semaphore;

use super::*;

#[tokio::test]
async fn early_hints_reach_the_client_before_the_backend_has_its_answer() {
    let go_on = Arc::new(Semaphore::new(0));
    let permits = go_on.clone();
    let web = Backend::raw(move |mut peer| {
        let permits = permits.clone();
        async move {
            peer.read_head().await;
            peer.send(HINTS).await;
            permits.acquire().await.unwrap().forget();
            peer.send(ANSWER).await;
        }
    });
    let lintel = serving_http3(web.service("web")).await;

    let mut raw = lintel.raw("http://web.test").await;
    raw.send("GET / HTTP/1.1\r\nHost: web.test\r\n\r\n").await;
    assert_eq!(raw.read_head().await, HINTS);
    go_on.add_permits(1);
    assert!(raw.read_head().await.starts_with("HTTP/1.1 200"));

    let request = || http::Request::get("https://web.test/").body(()).unwrap();
    let (mut response, _) = http2_client(&lintel).await.send_request(request(), true).unwrap();
    let hints = within("hints", std::future::poll_fn(|cx| response.poll_informational(cx))).await.unwrap().unwrap();
    assert_eq!((hints.status().as_u16(), hints.headers()["link"].to_str().unwrap()), (103, LINK));
    go_on.add_permits(1);
    assert_eq!(within("the answer", response).await.unwrap().status(), 200);

    let mut http3 = lintel.http3("web.test").await;
    let mut stream = http3.sender.send_request(request()).await.unwrap();
    stream.finish().await.unwrap();
    let hints = within("hints", stream.recv_response()).await.unwrap();
    assert_eq!((hints.status().as_u16(), hints.headers()["link"].to_str().unwrap()), (103, LINK));
    go_on.add_permits(1);
    assert_eq!(within("the answer", stream.recv_response()).await.unwrap().status(), 200);

    go_on.add_permits(1);
    assert!(exchange(&lintel, "GET / HTTP/1.0\r\nHost: web.test\r\n\r\n").await.starts_with("HTTP/1.0 200"));
}

#[tokio::test]
async fn interim_responses_lose_what_the_route_removes_and_a_flood_of_them_is_dropped() {
    let web = Backend::raw(async |mut peer| {
        peer.read_head().await;
        peer.send("HTTP/1.1 102 Processing\r\nX-Inner: 1\r\n\r\n".repeat(10_000) + ANSWER).await;
    });
    let route = "{responseHeaders: {remove: [X-Inner]}, proxy: {service: web}}";
    let spec = format!("{{hosts: [web.test], tls: {{enabled: false}}, routes: [{route}]}}");
    let lintel = Lintel::start(yaml![site("web", &spec), web.service("web")]).await;
    let mut raw = lintel.raw("http://web.test").await;
    raw.send("GET / HTTP/1.1\r\nHost: web.test\r\n\r\n").await;
    let expected = "HTTP/1.1 102 Processing\r\n\r\n".repeat(64) + "HTTP/1.1 200";
    assert_eq!(raw.read_until("HTTP/1.1 200").await, expected);
}

#[tokio::test]
async fn hints_and_a_100_continue_both_come_whole() {
    let web = Backend::raw(async |mut peer| {
        peer.read_head().await;
        peer.send(format!("{HINTS}HTTP/1.1 100 Continue\r\n\r\n")).await;
        peer.read_exact(2).await;
        peer.send(ANSWER).await;
    });
    let lintel = serving(web.service("web")).await;
    let mut raw = lintel.raw("http://web.test").await;
    raw.send("PUT / HTTP/1.1\r\nHost: web.test\r\nExpect: 100-continue\r\nContent-Length: 2\r\n\r\n").await;
    let mut heads = [raw.read_head().await, raw.read_head().await];
    heads.sort();
    assert_eq!(heads, ["HTTP/1.1 100 Continue\r\n\r\n", HINTS]);
    raw.send("ab").await;
    assert!(raw.read_head().await.starts_with("HTTP/1.1 200"));
}

const LINK: &str = "</a.css>; rel=preload; as=style";
const HINTS: &str = "HTTP/1.1 103 Early Hints\r\nLink: </a.css>; rel=preload; as=style\r\n\r\n";
const ANSWER: &str = "HTTP/1.1 200 OK\r\nContent-Length: 0\r\nConnection: close\r\n\r\n";
