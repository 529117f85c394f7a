//! Tables whose keys clients choose, and allowances that all requests share.

use std::ops::Range;

use futures::{StreamExt, stream};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::io::AsyncReadExt;
use tokio::sync::watch;

use super::*;

#[tokio::test]
async fn a_rate_limit_remembers_the_latest_keys_however_long_they_are_and_forgets_the_rest() {
    let limit = "rateLimits: [{requests: 1, per: 1h, key: '{query}'}], routes: [{respond: {status: 204}}]";
    let lintel = capped(site("web", &format!("{{hosts: [web.test], tls: {{enabled: false}}, {limit}}}"))).start().await;
    let status = async |key: &str| lintel.get(&format!("http://web.test/?{key}")).await.status;
    // Kept as they come, these keys would outgrow the cap.
    let padding = "k".repeat(1400);
    let flood = async |hundreds: Range<u32>| {
        let mut raw = lintel.raw("http://web.test").await;
        for hundred in hundreds {
            let request = |one| format!("GET /?{hundred}-{one}{padding} HTTP/1.1\r\nHost: web.test\r\n\r\n");
            raw.send((0..100).map(request).collect::<String>()).await;
            for _ in 0..100 {
                assert!(raw.read_head().await.starts_with("HTTP/1.1 204"));
            }
        }
    };
    assert_eq!([status("a").await, status("b").await], [204, 204]);
    flood(0..500).await;
    assert_eq!(status("a").await, 429);
    flood(500..1000).await;
    assert_eq!(status("b").await, 204);
}

#[tokio::test]
async fn a_flood_of_names_that_are_refused_on_demand_leaves_nothing_behind() {
    let ask = Backend::serve(async |request| {
        respond(if request.uri().query() == Some("domain=customer.test") { 204 } else { 404 }, &[], "")
    });
    let lintel = on_demand(&ask).await;
    let hellos = Hellos::new(&lintel);
    // More than the 10,000 answers that are remembered.
    let refuse = async |index| assert_eq!(hellos.send(index).await.read_exact(1).await, [ALERT]);
    stream::iter(0..10_500).for_each_concurrent(8, refuse).await;
    assert_eq!(ask.requests(), 10_500);
    assert_eq!(lintel.get("https://customer.test/").await.status, 200);
    assert!(!lintel.inspect("/certificates").await.text().contains(".flood.test"));
}

#[tokio::test]
async fn only_so_many_handshakes_wait_for_a_certificate() {
    let most = getrlimit(Resource::Nofile).maximum;
    setrlimit(Resource::Nofile, Rlimit { current: most, maximum: most }).unwrap();
    let (gate, opened) = watch::channel(false);
    let ask = Backend::serve(move |_| {
        let mut opened = opened.clone();
        async move {
            opened.wait_for(|open| *open).await.ok();
            respond(404, &[], "")
        }
    });
    let lintel = on_demand(&ask).await;
    let (hellos, mut waiting) = (Hellos::new(&lintel), Vec::new());
    for index in 0..2600 {
        waiting.push(hellos.send(index).await);
    }
    let failed = async || lintel.metric("lintel_tls_handshakes_total", &[("result", "failed")]).await;
    eventually("the surplus to be refused", async || failed().await >= Some(552.0)).await;
    gate.send_replace(true);
    let denied = async || lintel.metric("lintel_on_demand_requests_total", &[("result", "denied")]).await;
    eventually("the others to be denied", async || denied().await >= Some(2048.0)).await;
    eventually("every handshake to end", async || failed().await == Some(2600.0)).await;
    assert!(ask.requests() < 2600);
}

#[tokio::test]
async fn fastcgi_bodies_of_unstated_length_share_an_allowance() {
    let php = Backend::raw(async |mut peer| {
        let mut request = Vec::new();
        while !request.ends_with(b"\x01\x05\x00\x01\x00\x00\x00\x00") {
            assert_ne!(peer.io.read_buf(&mut request).await.unwrap(), 0);
        }
        peer.send(b"\x01\x06\x00\x01\x00\x02\x00\x00\r\n\x01\x03\x00\x01\x00\x08\x00\x00\0\0\0\0\0\0\0\0").await;
    });
    let lintel = capped(web_site(&php).replace("proxy:", "fastcgi:")).start().await;
    let upload = async |size: usize| {
        let mut raw = lintel.raw("http://web.test").await;
        let head = format!("PUT / HTTP/1.1\r\nHost: web.test\r\nTransfer-Encoding: chunked\r\n\r\n{size:x}\r\n");
        raw.try_send((head + &"x".repeat(size)).as_bytes()).await.ok();
        raw
    };
    let finish = async |mut raw: Raw| {
        raw.try_send(b"\r\n0\r\n\r\n").await.ok();
        raw.read_head().await.split(' ').nth(1).unwrap_or_default().to_owned()
    };
    assert_eq!(finish(upload((8 << 20) + 1).await).await, "411");
    let mut unfinished = Vec::new();
    for _ in 0..24 {
        unfinished.push(upload(8 << 20).await);
    }
    assert_eq!(lintel.request("PUT", "http://web.test/").body("of stated length").await.status, 200);
    let statuses = stream::iter(unfinished).then(finish).collect::<Vec<_>>().await;
    let count = |status| statuses.iter().filter(|it| *it == status).count();
    assert!(count("200") > 0 && count("503") > 0 && count("200") + count("503") == 24, "{statuses:?}");
    assert_eq!(finish(upload(8 << 20).await).await, "200");
}

async fn on_demand(ask: &Backend) -> Lintel {
    let config = lintel_config(&format!("onDemand: {{ask: 'http://{}/'}}", ask.address));
    capped(yaml![config, site("all", "{fallback: true, tls: {onDemand: true}, routes: [{respond: {}}]}")]).start().await
}

/// ClientHellos for numbered names, all from one, since each costs a key to make.
struct Hellos {
    client: Client,
    bytes: Vec<u8>,
}

impl Hellos {
    fn new(lintel: &Lintel) -> Self {
        let name = "n00000.flood.test".try_into().unwrap();
        let mut bytes = Vec::new();
        rustls::ClientConnection::new(lintel.tls_config(), name).unwrap().write_tls(&mut bytes).unwrap();
        Self { client: lintel.port(lintel.https.port()), bytes }
    }

    async fn send(&self, index: u32) -> Raw {
        let at = self.bytes.windows(6).position(|window| window == b"n00000").unwrap();
        let mut raw = self.client.raw("http://any").await;
        raw.send([&self.bytes[..at], format!("n{index:05}").as_bytes(), &self.bytes[at + 6..]].concat()).await;
        raw
    }
}

const ALERT: u8 = 21;
