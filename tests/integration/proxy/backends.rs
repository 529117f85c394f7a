//! Choosing endpoints, retrying, health, and the ways to reach a backend.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use super::*;

fn service(backends: &[Backend]) -> Service {
    backends.iter().fold(Service::new("web"), |service, backend| service.endpoint(backend.address))
}

/// The ports of the backends that answer this many requests.
async fn ports(request: Request, count: usize) -> BTreeSet<u16> {
    let mut ports = BTreeSet::new();
    for _ in 0..count {
        ports.insert(request.clone().await.echo().port);
    }
    ports
}

#[tokio::test]
async fn requests_take_turns_and_share_connections() {
    let backends = [Backend::echo(), Backend::echo(), Backend::echo()];
    let lintel = serving(service(&backends)).await;
    ports(lintel.connect("http://web.test").await.get("http://web.test/"), 30).await;
    assert_eq!(backends.each_ref().map(|it| (it.requests(), it.connections())), [(10, 1); 3]);
}

#[tokio::test]
async fn a_refused_connection_moves_on_whatever_the_method() {
    let live = Backend::echo();
    let body = "x".repeat(200_000);
    for protocol in ["http1", "http2"] {
        let service = (0..6).fold(live.service("web"), |service, _| service.endpoint(loopback(free_port())));
        let lintel = serving_with(&format!("protocol: {protocol}"), service).await;
        for _ in 0..14 {
            assert_eq!(
                lintel.request("POST", "http://web.test/").body(body.clone()).await.echo().body.len(),
                body.len()
            );
        }
        assert_eq!(lintel.metric("lintel_upstream_endpoints", &[("state", "unhealthy")]).await, Some(6.0));
    }
}

#[tokio::test]
async fn an_endpoint_is_used_again_once_it_recovers() {
    let (steady, address) = (Backend::echo(), loopback(free_port()));
    let lintel = serving(steady.service("web").endpoint(address)).await;
    assert_eq!(ports(lintel.get("http://web.test/"), 4).await, [steady.port()].into());
    let _recovered = Backend::with().address(address).echo();
    lintel.get("http://web.test/").until(|reply| reply.echo().port == address.port()).await;
}

#[tokio::test]
async fn terminating_endpoints_serve_only_while_no_other_is_ready() {
    let (old, new) = (Backend::echo(), Backend::echo());
    let leaving = Service::new("web").endpoint_in(old.address, "{ready: false, serving: true, terminating: true}");
    let lintel = serving(leaving.clone().endpoint_in(new.address, "{ready: false}")).await;
    assert_eq!(ports(lintel.get("http://web.test/"), 4).await, [old.port()].into());
    lintel.apply(yaml![web_site("{}"), leaving.endpoint(new.address)]).await;
    assert_eq!(ports(lintel.get("http://web.test/"), 4).await, [new.port()].into());
    lintel.apply(yaml![web_site("{}"), Service::new("web")]).await;
    assert_eq!(lintel.get("http://web.test/").await.status, 503);
    lintel.apply(yaml![web_site("{}"), Service::new("web").endpoint(loopback(free_port()))]).await;
    assert_eq!(lintel.get("http://web.test/").await.status, 502);
}

#[tokio::test]
async fn a_connection_that_closes_as_it_is_reused_costs_only_a_sent_post() {
    let posts = Arc::new(AtomicUsize::new(0));
    let counted = posts.clone();
    // It answers one request on each connection, and closes when the second comes.
    let web = Backend::raw(move |mut peer| {
        let posts = counted.clone();
        async move {
            let head = peer.read_head().await;
            let body = peer.read_exact(if head.starts_with("PUT") { 4 } else { 0 }).await;
            peer.send(
                [format!("HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n", body.len()).into_bytes(), body].concat(),
            )
            .await;
            posts.fetch_add((head + &peer.read_head().await).matches("POST").count(), SeqCst);
        }
    });
    let lintel = serving(web.service("web")).await;
    let connection = lintel.connect("http://web.test").await;
    for _ in 0..5 {
        assert_eq!(connection.get("http://web.test/").await.status, 200);
        assert_eq!(connection.request("PUT", "http://web.test/").body("body").await.text(), "body");
    }
    assert_eq!(connection.request("POST", "http://web.test/").await.status, 502);
    assert_eq!((posts.load(SeqCst), web.connections()), (1, 10));
}

#[tokio::test]
async fn a_post_is_not_sent_on_a_connection_that_has_closed() {
    let (closed, mut heard) = tokio::sync::mpsc::unbounded_channel();
    let web = Backend::raw(move |mut peer| {
        let closed = closed.clone();
        async move {
            peer.read_head().await;
            peer.send("HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n").await;
            drop(peer);
            closed.send(()).unwrap();
        }
    });
    let lintel = serving(web.service("web")).await;
    let connection = lintel.connect("http://web.test").await;
    for _ in 0..20 {
        assert_eq!(connection.request("POST", "http://web.test/").await.status, 200);
        heard.recv().await;
    }
}

#[tokio::test]
async fn an_endpoint_that_resets_or_stays_silent_is_avoided() {
    let (good, resetting) = (Backend::echo(), Backend::raw(async |mut peer| drop(peer.read_head().await)));
    let lintel = serving(good.service("web").endpoint(resetting.address)).await;
    assert_eq!(ports(lintel.get("http://web.test/"), 12).await, [good.port()].into());
    assert_eq!(lintel.metric("lintel_upstream_endpoints", &[("state", "unhealthy")]).await, Some(1.0));

    let silent = Backend::raw(async |_peer| std::future::pending().await);
    let lintel = serving(good.service("web").endpoint(silent.address)).await;
    for _ in 0..8 {
        let request = lintel.get("http://web.test/");
        tokio::spawn(async move { request.try_send().await.is_ok() });
    }
    eventually("silence to count", async || {
        lintel.metric("lintel_upstream_endpoints", &[("state", "unhealthy")]).await == Some(1.0)
    })
    .await;
}

#[tokio::test]
async fn retries_that_were_asked_for_are_bounded_and_resend_the_body() {
    let web = Backend::serve(async |request| {
        let seen = Echo::of(request).await;
        respond(503, &[], seen.body)
    });
    let lintel = serving_with("retries: {attempts: 2, statuses: [503]}", web.service("web")).await;
    let reply = lintel.request("PUT", "http://web.test/").body("again").await;
    assert_eq!((reply.status, reply.text(), web.requests()), (503, "again", 3));
    lintel.request("POST", "http://web.test/").body("once").await;
    lintel.request("PUT", "http://web.test/").body("x".repeat(100_000)).await;
    assert_eq!(web.requests(), 5);

    let (good, silent) = (Backend::echo(), Backend::raw(async |_peer| std::future::pending().await));
    lintel
        .apply(yaml![web_site("retries: {attempts: 3, timeout: 1s}"), good.service("web").endpoint(silent.address)])
        .await;
    assert_eq!(ports(lintel.get("http://web.test/"), 2).await, [good.port()].into());
    assert!(silent.connections() > 0);
}

#[tokio::test]
async fn a_hash_or_a_cookie_keeps_a_client_on_one_endpoint_on_every_replica() {
    let backends = [Backend::echo(), Backend::echo(), Backend::echo()];
    let options = "{balance: hash, hashKey: '{query.user}'}";
    let (one, two) = (serving_with(options, service(&backends)).await, serving_with(options, service(&backends)).await);
    let mut used = BTreeSet::new();
    for user in 0..40 {
        let url = format!("http://web.test/?user={user}");
        let chosen = ports(one.get(&url), 2).await;
        assert_eq!((chosen.len(), &chosen), (1, &ports(two.get(&url), 1).await));
        used.extend(chosen);
    }
    assert_eq!(used.len(), 3);

    let sticky = |backends| yaml![web_site("stickyCookie: {name: pod}"), service(backends)];
    one.apply(sticky(&backends)).await;
    two.apply(sticky(&backends)).await;
    let first = one.get("https://web.test/").await;
    let (cookie, attributes) = first.header("set-cookie").unwrap().split_once("; ").unwrap();
    assert_eq!(attributes, "Path=/; Secure; HttpOnly");
    assert_eq!(ports(two.get("http://web.test/").header("cookie", cookie), 6).await, [first.echo().port].into());

    let others: Vec<_> = backends.into_iter().filter(|backend| backend.port() != first.echo().port).collect();
    let moved =
        two.get("http://web.test/").header("cookie", cookie).until(|reply| reply.header("set-cookie").is_some()).await;
    assert!(others.iter().any(|backend| backend.port() == moved.echo().port));
}

#[tokio::test]
async fn least_requests_avoids_the_busy_endpoint() {
    let serve = async |request: http::Request<_>| match request.uri().path() {
        "/hold" => std::future::pending().await,
        _ => echo(request).await,
    };
    let backends = [Backend::serve(serve), Backend::serve(serve)];
    let lintel = serving_with("balance: leastRequests", service(&backends)).await;
    let mut held = lintel.raw("http://web.test").await;
    held.send("GET /hold HTTP/1.1\r\nHost: web.test\r\n\r\n").await;
    let busy = eventually("the held request", async || backends.iter().position(|it| it.requests() == 1)).await;
    assert_eq!(ports(lintel.get("http://web.test/"), 6).await, [backends[1 - busy].port()].into());
}

#[tokio::test]
async fn weights_share_requests_among_backends() {
    let [a, b, c] = [Backend::echo(), Backend::echo(), Backend::echo()];
    let options = "backends: [{service: a, weight: 3}, {service: b}, {service: c, weight: 0}]";
    let lintel = serving_with(options, yaml![a.service("a"), b.service("b"), c.service("c")]).await;
    ports(lintel.connect("http://web.test").await.get("http://web.test/"), 400).await;
    assert!((240..360).contains(&a.requests()) && c.requests() == 0, "{}", a.requests());
}

#[tokio::test]
async fn a_sites_backends_stand_in_for_each_other() {
    let (live, dead) = (Backend::echo(), loopback(free_port()));
    let options = format!(
        "backends: [{{url: 'http://{dead}/dead', weight: 50}}, {{service: empty, weight: 50}}, {{service: live}}]"
    );
    let lintel = serving_with(&options, yaml![Service::new("empty"), live.service("live")]).await;
    for _ in 0..10 {
        let seen = lintel.request("POST", "http://web.test/a").body("once").await.echo();
        assert_eq!((&*seen.host, &*seen.target, &*seen.body), ("web.test", "/a", "once"));
    }
}

#[tokio::test]
async fn a_health_check_takes_an_endpoint_out_and_brings_it_back() {
    static SICK: AtomicBool = AtomicBool::new(true);
    let moody = Backend::serve(async |request| match request.uri().path() {
        "/health" if SICK.load(SeqCst) => respond(500, &[], ""),
        _ => echo(request).await,
    });
    let backends = [Backend::echo(), moody];
    let lintel = serving_with("healthCheck: {path: /health, interval: 100ms}", service(&backends)).await;
    eventually("the check to fail", async || {
        lintel.metric("lintel_upstream_endpoints", &[("state", "unhealthy")]).await == Some(1.0)
    })
    .await;
    assert_eq!(ports(lintel.get("http://web.test/"), 6).await, [backends[0].port()].into());
    SICK.store(false, SeqCst);
    lintel.get("http://web.test/").until(|reply| reply.echo().port == backends[1].port()).await;
}

#[tokio::test]
async fn tls_to_a_backend_is_verified_and_its_connections_are_never_shared_across_settings() {
    let (ca, other) = (Ca::new("backends"), Ca::new("other"));
    let web = Backend::with().mutual_tls(&ca.issue(&["web.default.svc"]), &ca).echo();
    let rest =
        yaml![web.service("web"), ca.secret("ca"), other.secret("other"), ca.issue(&["lintel"]).secret("client")];
    let lintel = serving(&rest).await;
    for (options, status) in [
        ("tls: {ca: {secret: ca}, clientSecret: client}", 200),
        ("tls: {ca: {secret: ca}}", 502),
        ("tls: {ca: {secret: other}, clientSecret: client}", 502),
        ("tls: {ca: {secret: ca}, clientSecret: client, serverName: wrong.test}", 502),
        ("tls: {clientSecret: client}", 502),
        ("tls: {insecureSkipVerify: true, clientSecret: client}", 200),
        ("{tls: {ca: {secret: ca}, clientSecret: client}, protocol: http2}", 200),
    ] {
        lintel.apply(yaml![web_site(options), rest]).await;
        let reply = lintel.get("http://web.test/").await;
        assert_eq!(reply.status, status, "{options}");
        assert!(status != 200 || reply.echo().client.as_deref() == Some("CN=lintel"));
    }
}

#[tokio::test]
async fn a_burst_shares_http2_connections_and_survives_their_closing() {
    let address = loopback(free_port());
    let web = Backend::with().address(address).echo();
    let lintel = serving_with("protocol: http2", web.service("web")).await;
    let connection = lintel.h2().connect("http://web.test").await;
    let burst = || futures::future::join_all((0..50).map(|_| connection.get("http://web.test/").into_future()));
    assert!(burst().await.iter().all(|reply| reply.status == 200));
    assert_eq!(web.connections(), 1);

    web.stop().await;
    let _again = Backend::with().address(address).echo();
    assert!(burst().await.iter().all(|reply| reply.status == 200));
}

#[tokio::test]
async fn a_url_that_leads_back_here_is_cut_short() {
    let lintel = Lintel::start("").await;
    let url = format!("http://localhost:{}", lintel.http.port());
    for edit in ["set: {X-A: b}", "remove: [CDN-Loop]", "set: {CDN-Loop: other}"] {
        let route = format!("{{requestHeaders: {{{edit}}}, proxy: {{url: '{url}'}}}}");
        lintel
            .apply(site("loop", &format!("{{hosts: [localhost], tls: {{enabled: false}}, routes: [{route}]}}")))
            .await;
        assert_eq!(lintel.get("http://localhost/").await.status, 508, "{edit}");
    }
}

#[tokio::test]
async fn a_service_that_leads_back_here_is_cut_short() {
    let lintel = Lintel::start("").await;
    for protocol in ["http", "kubernetes.io/h2c"] {
        let own = Service::new("own").endpoint(lintel.http).with("appProtocol", protocol);
        lintel.apply(yaml![ingress("loop", "loop.test", "own"), own]).await;
        assert_eq!(lintel.get("http://loop.test/").await.status, 508, "{protocol}");
    }
}

#[tokio::test]
async fn a_health_check_leaves_no_connection_open() {
    static OPEN: AtomicUsize = AtomicUsize::new(0);
    let web = Backend::raw(async |mut raw| {
        OPEN.fetch_add(1, SeqCst);
        while !raw.read_head().await.is_empty() {
            raw.send("HTTP/1.1 204 No Content\r\n\r\n").await;
        }
        OPEN.fetch_sub(1, SeqCst);
    });
    let _lintel = serving_with("healthCheck: {path: /health, interval: 100ms}", web.service("web")).await;
    eventually("ten checks", async || web.connections() >= 10).await;
    eventually("their connections to close", async || OPEN.load(SeqCst) <= 1).await;
}

#[tokio::test]
async fn an_http2_connection_is_still_made_when_the_client_that_it_was_for_leaves() {
    static SHAKEN: AtomicBool = AtomicBool::new(false);
    let ca = Ca::new("backends");
    let web = Backend::with().tls(&ca.issue(&["web.default.svc"])).raw(async |_| SHAKEN.store(true, SeqCst));
    let gate = tokio::net::TcpListener::bind(loopback(0)).await.unwrap();
    let service = Service::new("web").endpoint(gate.local_addr().unwrap());
    let fields = "{hosts: [web.test], tls: {enabled: false}, timeouts: {connect: 10m}, routes: [{proxy: PROXY}]}";
    let proxy = "{service: web, protocol: http2, tls: {insecureSkipVerify: true}}";
    let lintel = Lintel::start(yaml![site("web", &fields.replace("PROXY", proxy)), service]).await;

    let mut client = lintel.raw("http://web.test").await;
    client.send("GET /left HTTP/1.1\r\nHost: web.test\r\n\r\n").await;
    let (mut held, _) = within("a connection", gate.accept()).await.unwrap();
    drop(client);
    assert_eq!(lintel.access_log("/left").await["status"], 499);
    let mut onward = tokio::net::TcpStream::connect(web.address).await.unwrap();
    tokio::spawn(async move { tokio::io::copy_bidirectional(&mut held, &mut onward).await });
    eventually("the handshake to finish", async || SHAKEN.load(SeqCst)).await;
}

#[tokio::test]
async fn forward_auth_that_leads_back_to_its_own_route_is_cut_short() {
    let lintel = Lintel::start("").await;
    let auth = format!("forwardAuth: {{url: 'http://localhost:{}/check'}}", lintel.http.port());
    let spec = format!("{{hosts: [localhost], tls: {{enabled: false}}, {auth}, routes: [{{respond: {{}}}}]}}");
    lintel.apply(site("loop", &spec)).await;
    assert_eq!(lintel.get("http://localhost/").await.status, 508);
}
