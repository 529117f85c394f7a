//! The options of the proxy action.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::*;

/// The ports of the backends that answer forty such requests.
async fn answering(request: impl Fn(usize) -> Request) -> BTreeSet<u16> {
    let mut ports = BTreeSet::new();
    for number in 0..40 {
        ports.insert(request(number).await.echo().port);
    }
    ports
}

#[tokio::test]
async fn backends_share_requests_by_weight_and_a_url_gets_its_own_host_and_path() {
    let (one, two, idle) = (Backend::echo(), Backend::echo(), Backend::echo());
    let backends = format!("[{{service: one}}, {{url: 'http://{}/base'}}, {{service: idle, weight: 0}}]", two.address);
    let site = plain_site(&format!("routes: [{{proxy: {{backends: {backends}}}}}]"));
    let lintel = Lintel::start(yaml![one.service("one"), idle.service("idle"), site]).await;
    let mut seen = BTreeSet::new();
    for _ in 0..40 {
        let echo = lintel.get(&url("/a%2Fb?c")).await.echo();
        seen.insert((echo.port, format!("{}{}", echo.host, echo.target)));
    }
    assert_eq!(
        seen,
        [(one.port(), "a.test/a%2Fb?c".into()), (two.port(), format!("{}/base/a%2Fb?c", two.address))].into()
    );
}

#[tokio::test]
async fn a_route_can_replace_a_urls_host_and_name_the_url_in_a_header() {
    let web = Backend::echo();
    let authority = format!("localhost:{}", web.port());
    let headers = "{set: {Host: '{hostport}', X-Upstream: '{upstream_hostport}'}}";
    let routes = format!("routes: [{{requestHeaders: {headers}, proxy: {{url: 'http://{authority}'}}}}]");
    let seen = Lintel::start(plain_site(&routes)).await.get(&url("/")).await.echo();
    assert_eq!((seen.host.as_str(), seen.header("x-upstream")), ("a.test", Some(authority.as_str())));
}

#[tokio::test]
async fn a_hash_key_or_a_sticky_cookie_keeps_a_client_on_one_pod() {
    let pods = [Backend::echo(), Backend::echo(), Backend::echo()];
    let service = pods.iter().fold(Service::new("web"), |service, pod| service.endpoint(pod.address));
    let fields = "
        routes:
          - {match: {path: /hash}, proxy: {service: web, balance: hash, hashKey: '{query.user}'}}
          - {match: {path: /sticky}, proxy: {service: web, stickyCookie: {name: pod, maxAge: 1h, sameSite: lax}}}
          - proxy: {service: web, balance: leastRequests}";
    let lintel = Lintel::start(yaml![service, plain_site(fields)]).await;
    assert!(answering(|_| lintel.get(&url("/"))).await.len() > 1);
    assert!(answering(|user| lintel.get(&url(&format!("/hash?user={user}")))).await.len() > 1);
    assert_eq!(answering(|_| lintel.get(&url("/hash?user=ann"))).await.len(), 1);

    let first = lintel.get(&url("/sticky")).await;
    let (cookie, attributes) = first.header("set-cookie").unwrap().split_once(';').unwrap();
    assert!(cookie.starts_with("pod=") && attributes.contains("Max-Age=3600") && attributes.contains("SameSite=Lax"));
    assert_eq!(answering(|_| lintel.get(&url("/sticky")).header("cookie", cookie)).await, [first.echo().port].into());
}

#[tokio::test]
async fn listed_statuses_are_retried_and_a_pod_that_fails_its_probe_is_left_out() {
    let tries = AtomicUsize::new(0);
    let flaky = Backend::serve(move |_| {
        std::future::ready(respond([503, 503, 200][tries.fetch_add(1, Ordering::Relaxed) % 3], &[], ""))
    });
    let sick = Backend::serve(async |request: http::Request<_>| match request.uri().path() {
        "/health" => respond(500, &[], ""),
        _ => echo(request).await,
    });
    let well = Backend::echo();
    let fields = "
        routes:
          - {match: {path: /flaky}, proxy: {service: flaky, retries: {attempts: 2, statuses: [503]}}}
          - proxy: {service: web, healthCheck: {path: /health, interval: 100ms}}";
    let lintel =
        Lintel::start(yaml![flaky.service("flaky"), well.service("web").endpoint(sick.address), plain_site(fields)])
            .await;
    assert_eq!((lintel.get(&url("/flaky")).await.status, flaky.requests()), (200, 3));
    eventually("the sick pod to be left out", async || {
        answering(|_| lintel.get(&url("/"))).await == [well.port()].into()
    })
    .await;
}

#[tokio::test]
async fn tls_to_a_service_is_verified_and_can_show_a_client_certificate() {
    let ca = Ca::new("backends");
    let web = Backend::with().mutual_tls(&ca.issue(&["web.default.svc"]), &ca).echo();
    let route = |name: &str, tls: &str| {
        format!(
            "{{match: {{path: /{name}}}, proxy: {{service: web, protocol: http2, tls: {{clientSecret: me, {tls}}}}}}}"
        )
    };
    let routes = [
        route("verified", "ca: {secret: ca}"),
        route("unverified", "insecureSkipVerify: true"),
        route("public-roots", ""),
        route("other-name", "ca: {secret: ca}, serverName: other.test"),
    ];
    let site = plain_site(&format!("routes: [{}]", routes.join(", ")));
    let lintel = Lintel::start(yaml![web.service("web"), ca.secret("ca"), ca.issue(&["me"]).secret("me"), site]).await;
    let seen = lintel.get(&url("/verified")).await.echo();
    assert_eq!([seen.sni.unwrap(), seen.client.unwrap(), seen.version], ["web.default.svc", "CN=me", "HTTP/2.0"]);
    for (target, status) in [("/unverified", 200), ("/public-roots", 502), ("/other-name", 502)] {
        assert_eq!(lintel.get(&url(target)).await.status, status, "{target}");
    }
}

#[tokio::test]
async fn a_backend_can_be_told_the_client_in_a_proxy_header() {
    let web = Backend::raw(async |mut peer| {
        let line = peer.read_until("\r\n").await;
        peer.read_head().await;
        peer.send(format!("HTTP/1.1 200 OK\r\ncontent-length: {}\r\n\r\n{line}", line.len())).await;
    });
    let lintel =
        Lintel::start(yaml![web.service("web"), plain_site("routes: [{proxy: {service: web, proxyProtocol: v1}}]")])
            .await;
    assert!(lintel.source("127.0.0.2").get(&url("/")).await.text().starts_with("PROXY TCP4 127.0.0.2 127.0.0.1 "));
}
