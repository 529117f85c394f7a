//! Limits on rate, concurrency and body size.

use super::*;

#[tokio::test]
async fn a_rate_is_counted_for_each_client_across_workers_and_configs() {
    let fields = |body: &str| {
        format!("rateLimits: [{{requests: 1, per: 1h, burst: 3}}]\nroutes: [{{respond: {{body: {body}}}}}]")
    };
    let lintel = Lintel::start(plain_site(&fields("before"))).await;
    for _ in 0..2 {
        assert_eq!(lintel.get(&url("/")).await.text(), "before");
    }
    lintel.apply(plain_site(&fields("after"))).await;
    assert_eq!(lintel.get(&url("/")).await.text(), "after");
    let refused = lintel.get(&url("/")).await;
    assert_eq!(refused.status, 429);
    assert!((3000..=3600).contains(&refused.header("retry-after").unwrap().parse::<u32>().unwrap()));
    assert_eq!(lintel.source("127.0.0.2").get(&url("/")).await.status, 200);
}

#[tokio::test]
async fn an_ipv6_client_is_counted_by_its_network() {
    let config = lintel_config("{trustedProxies: [127.0.0.1], proxyProtocol: {allow: [127.0.0.1]}}");
    let fields = "
        routes:
          - {match: {path: /client}, rateLimits: [{requests: 1, per: 1h}], respond: {}}
          - {rateLimits: [{requests: 1, per: 1h, key: '{host} {remote_host}'}], respond: {}}";
    let lintel = Lintel::start(yaml![config, plain_site(fields)]).await;
    for (address, status) in [
        ("2001:db8:0:1::1", 200),
        ("2001:db8:0:1:ffff::2", 429),
        ("2001:db8:0:2::1", 200),
        ("::ffff:192.0.2.1", 200),
        ("::ffff:192.0.2.2", 200),
        ("64:ff9b::192.0.2.3", 200),
        ("64:ff9b::192.0.2.4", 200),
        ("fd00:10:244:1::5", 200),
        ("fd00:10:244:1::6", 200),
        ("fd00:10:244:1::6", 429),
    ] {
        assert_eq!(lintel.get(&url("/client")).header("x-forwarded-for", address).await.status, status, "{address}");
        let peer = lintel.preamble(format!("PROXY TCP6 {address} ::1 1000 80\r\n"));
        assert_eq!(peer.get(&url("/peer")).await.status, status, "{address}");
    }
}

#[tokio::test]
async fn a_rate_can_be_keyed_by_any_placeholder_and_recovers() {
    let limits = "[{requests: 1, per: 1h, key: '{query.key}'}, {requests: 1, per: 200ms, key: all}]";
    let (lintel, _web) = serve(&format!("routes: [{{rateLimits: {limits}, respond: {{}}}}]")).await;
    assert_eq!(lintel.get(&url("/?key=a")).await.status, 200);
    assert_eq!(lintel.source("127.0.0.2").get(&url("/?key=a")).await.status, 429);
    let mut keys = 0..;
    eventually("the shared rate to recover", async || {
        lintel.get(&url(&format!("/?key={}", keys.next().unwrap()))).await.status == 200
    })
    .await;
}

#[tokio::test]
async fn a_websocket_or_an_unfinished_response_holds_its_place_until_it_ends() {
    let endless = Backend::raw(async |mut peer| {
        peer.read_head().await;
        peer.send("HTTP/1.1 200 OK\r\ncontent-length: 2\r\n\r\nx").await;
        peer.read_to_end().await;
    });
    let fields = "
        concurrencyLimit: {requests: 2}
        routes: [{match: {path: /endless}, proxy: {service: endless}}, {proxy: {service: web}}]";
    let web = Backend::echo();
    let lintel = Lintel::start(yaml![web.service("web"), endless.service("endless"), plain_site(fields)]).await;
    let socket = lintel.websocket(&url("/")).await.unwrap();
    let mut download = lintel.raw(&url("/")).await;
    download.send("GET /endless HTTP/1.1\r\nHost: a.test\r\n\r\n").await;
    assert!(download.read_head().await.starts_with("HTTP/1.1 200"));

    assert_eq!(lintel.get(&url("/")).await.status, 429);
    assert_eq!(lintel.source("127.0.0.2").get(&url("/")).await.status, 200);
    drop(socket);
    let _socket = eventually("the WebSocket's place", async || lintel.websocket(&url("/")).await.ok()).await;
    drop(download);
    lintel.get(&url("/")).until_status(200).await;
}

#[tokio::test]
async fn a_body_over_the_limit_is_refused_whether_or_not_it_states_its_length() {
    let (lintel, web) = serve(
        "
        bodyLimit: 1Ki
        routes:
          - {match: {path: /upload}, bodyLimit: 2kB}
          - {match: {path: /any}, bodyLimit: 0}
          - proxy: {service: web}",
    )
    .await;
    let post =
        async |target: &str, size: usize| lintel.request("POST", &url(target)).body("x".repeat(size)).await.status;
    assert_eq!([post("/", 1025).await, post("/upload", 2001).await], [413, 413]);
    assert_eq!(web.requests(), 0);
    assert_eq!([post("/", 1024).await, post("/upload", 2000).await, post("/any", 50_000).await], [200, 200, 200]);

    for (size, status) in [(512, "200"), (513, "413")] {
        let chunk = format!("{size:x}\r\n{}\r\n", "x".repeat(size));
        let mut raw = lintel.raw(&url("/")).await;
        raw.send(format!(
            "POST / HTTP/1.1\r\nHost: a.test\r\nTransfer-Encoding: chunked\r\n\r\n{chunk}{chunk}0\r\n\r\n"
        ))
        .await;
        assert_eq!(raw.read_head().await.split(' ').nth(1), Some(status));
    }
}
