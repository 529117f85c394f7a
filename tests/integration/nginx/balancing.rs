//! Balancing, sessions and canaries.

use std::collections::BTreeSet;

use super::*;

fn pool(backends: &[Backend]) -> Service {
    backends.iter().fold(Service::new("pool"), |service, backend| service.endpoint(backend.address))
}

/// The backends that answer a request, sent this many times.
async fn answering(times: usize, request: impl Fn() -> Request) -> BTreeSet<u16> {
    let mut ports = BTreeSet::new();
    for _ in 0..times {
        ports.insert(request().await.echo().port);
    }
    ports
}

/// A new session's cookie, and its backend.
async fn session(scene: &Scene, url: &str) -> (String, u16) {
    let reply = scene.get(url).await;
    (reply.header("set-cookie").unwrap().split(';').next().unwrap().into(), reply.echo().port)
}

#[tokio::test]
async fn a_hash_keeps_equal_keys_on_one_endpoint_or_one_subset() {
    let backends = [(); 4].map(|()| Backend::echo());
    let by_user = "upstream-hash-by: $arg_user-text";
    let scene = Scene::start(yaml![
        pool(&backends),
        with("a", &[by_user, "load-balance: ewma"]).to("pool"),
        with("b", &[by_user, "upstream-hash-by-subset: true", "upstream-hash-by-subset-size: 2"]).to("pool"),
    ])
    .await;
    assert_eq!(answering(10, || scene.get("a.test/?user=ann")).await.len(), 1);
    assert!(answering(40, || scene.get(&format!("a.test/?user={}", fastrand::u32(..)))).await.len() > 1);
    assert_eq!(answering(40, || scene.get("b.test/?user=ann")).await.len(), 2);
}

#[tokio::test]
async fn ewma_avoids_a_busy_endpoint() {
    let backends = [(); 2].map(|()| Backend::echo());
    let scene =
        Scene::start(yaml![pool(&backends), with("a", &["load-balance: ewma"]).to("pool"), with("b", &[]).to("pool")])
            .await;
    let _busy = scene.lintel.websocket("http://a.test/").await.unwrap();
    assert_eq!(answering(6, || scene.get("a.test/")).await.len(), 1);
    assert_eq!(answering(6, || scene.get("b.test/")).await.len(), 2);
}

#[tokio::test]
async fn the_session_cookie_has_the_attributes_that_are_asked_for() {
    let annotations = [
        "affinity: cookie",
        "session-cookie-name: route",
        "session-cookie-path: /app",
        "session-cookie-domain: .b.test",
        "session-cookie-expires: 3600",
        "session-cookie-max-age: 60",
        "session-cookie-secure: true",
        "session-cookie-samesite: None",
        "session-cookie-conditional-samesite-none: true",
    ];
    let scene =
        Scene::start(yaml![with("a", &["affinity: cookie"]).path("Prefix", "/x"), with("b", &annotations)]).await;
    let cookie =
        async |url, agent| scene.get(url).header("user-agent", agent).await.header("set-cookie").unwrap().to_owned();
    let plain = cookie("a.test/x", "curl").await;
    assert!(plain.starts_with("INGRESSCOOKIE=") && plain.ends_with("; Path=/x; HttpOnly"), "{plain}");
    let full = cookie("b.test/", "Chrome/120.0").await;
    assert!(full.starts_with("route=") && full.contains("; Expires="), "{full}");
    assert!(full.ends_with("; Max-Age=60; Domain=b.test; Path=/app; Secure; HttpOnly; SameSite=None"), "{full}");
    assert!(cookie("b.test/", "Chrome/60.0").await.ends_with("; HttpOnly"));
}

#[tokio::test]
async fn scaling_up_moves_some_balanced_sessions_to_the_new_endpoint_and_no_persistent_one() {
    let backends = [(); 3].map(|()| Backend::echo());
    let modes = yaml![
        with("a", &["affinity: cookie"]).to("pool"),
        with("b", &["affinity: cookie", "affinity-mode: persistent"]).to("pool"),
    ];
    let scene = Scene::start(yaml![pool(&backends[..2]), modes]).await;
    let mut sessions = Vec::new();
    for url in ["a.test/", "b.test/"].repeat(50) {
        let (cookie, port) = session(&scene, url).await;
        assert_eq!(answering(2, || scene.get(url).header("cookie", &cookie)).await, [port].into());
        sessions.push((url, cookie, port));
    }
    scene.apply(yaml![pool(&backends), modes]).await;
    let mut moves = BTreeSet::new();
    for (url, cookie, before) in sessions {
        let after = scene.get(url).header("cookie", &cookie).await.echo().port;
        moves.extend((after != before).then_some((url, after)));
    }
    assert_eq!(moves, [("a.test/", backends[2].port())].into());
}

#[tokio::test]
async fn a_session_whose_endpoint_fails_gets_a_new_cookie_only_if_asked() {
    for (annotation, changes) in [("session-cookie-change-on-failure: true", true), ("session-cookie-name: s", false)] {
        let mut backends = Vec::from([(); 2].map(|()| Backend::with().address(loopback(free_port())).echo()));
        let scene = Scene::start(yaml![pool(&backends), with("a", &["affinity: cookie", annotation]).to("pool")]).await;
        let (cookie, port) = session(&scene, "a.test/").await;
        backends.remove(usize::from(backends[1].port() == port)).stop().await;
        let reply = scene.get("a.test/").header("cookie", &cookie).await;
        assert_eq!((reply.echo().port, reply.header("set-cookie").is_some()), (backends[0].port(), changes));
    }
}

fn canary(host: &str, annotations: &[&str]) -> Ingress {
    with(&format!("{host}-canary"), &[&["canary: true"], annotations].concat()).host(&format!("{host}.test")).to("next")
}

#[tokio::test]
async fn a_canary_is_chosen_by_header_then_cookie_then_weight() {
    let next = Backend::echo();
    let scene = Scene::start(yaml![
        next.service("next"),
        ["a", "b", "c", "d"].map(|name| with(name, &[]).to_string()).join("---\n"),
        canary("a", &["canary-by-header: X-Try", "canary-by-cookie: try", "canary-weight: 100"]),
        canary("b", &["canary-by-header: X-Try", "canary-by-header-value: yes"]),
        canary("c", &["canary-by-header: X-Try", "canary-by-header-pattern: ^eu-", "canary-by-cookie: try"]),
        canary("d", &["canary-weight: 1", "canary-weight-total: 2"]),
    ])
    .await;
    for (host, header, cookie, is_canary) in [
        ("a", "", "", true),
        ("a", "never", "always", false),
        ("a", "other", "never", false),
        ("a", "always", "never", true),
        ("b", "yes", "", true),
        ("b", "always", "", false),
        ("c", "eu-west", "", true),
        ("c", "us-east", "", false),
        ("c", "us-east", "always", true),
    ] {
        let request =
            scene.get(&format!("{host}.test/")).header("x-try", header).header("cookie", &format!("try={cookie}"));
        assert_eq!(request.await.echo().port == next.port(), is_canary, "{host} {header} {cookie}");
    }
    assert_eq!(answering(40, || scene.get("d.test/")).await.len(), 2);
}

#[tokio::test]
async fn a_canary_has_the_main_ingresss_annotations_and_nothing_without_one() {
    let next = Backend::echo();
    let scene = Scene::start(yaml![
        next.service("next"),
        with("a", &["rewrite-target: /$1", "denylist-source-range: 127.0.0.2"])
            .path("ImplementationSpecific", "/v/(.*)")
            .nginx(),
        canary("a", &["canary-weight: 100", "upstream-vhost: ignored"])
            .path("ImplementationSpecific", "/v/(.*)")
            .nginx(),
        canary("alone", &["canary-weight: 100"]),
        with("b", &[]),
        canary("b", &["canary-weight: 100"]).to("missing"),
    ])
    .await;
    let seen = scene.get("a.test/v/x").await.echo();
    assert_eq!((seen.port, &*seen.target, &*seen.host), (next.port(), "/x", "a.test"));
    assert_eq!(scene.lintel.source("127.0.0.2").get("http://a.test/v/x").await.status, 403);
    assert_eq!(scene.get("alone.test/").await.status, 404);
    assert_eq!(scene.get("b.test/").await.echo().port, scene.web.port());
}

#[tokio::test]
async fn a_session_stays_on_its_side_of_a_canary_unless_the_behaviour_is_legacy() {
    let next = Backend::echo();
    let scene = Scene::start(yaml![
        next.service("next"),
        ["a", "b"].map(|name| with(name, &["affinity: cookie"]).to_string()).join("---\n"),
        canary("a", &["canary-weight: 50"]),
        canary("b", &["canary-weight: 50", "affinity-canary-behavior: legacy"]),
    ])
    .await;
    let mut sides = BTreeSet::new();
    for _ in 0..30 {
        let (cookie, port) = session(&scene, "a.test/").await;
        assert_eq!(answering(3, || scene.get("a.test/").header("cookie", &cookie)).await, [port].into());
        sides.insert(port);
    }
    assert_eq!(sides.len(), 2);
    let reply = scene.get("b.test/").until(|reply| reply.header("set-cookie").is_some()).await;
    let cookie = reply.header("set-cookie").unwrap().split(';').next().unwrap();
    assert_eq!(answering(40, || scene.get("b.test/").header("cookie", cookie)).await.len(), 2);
}

#[tokio::test]
async fn a_canary_takes_requests_from_fastcgi_and_by_a_header_with_an_underscore() {
    let (php, scripts, next) = (crate::site::php::PhpFpm::start().await, Folder::default(), Backend::echo());
    let script = scripts.write("start.php", "<?php echo 'ran';");
    let scene = Scene::start(yaml![
        Service::new("php").endpoint(loopback(php.port)),
        Service::new("empty"),
        next.service("next"),
        config_map("params", &[("SCRIPT_FILENAME", script.to_str().unwrap())]),
        with("a", &["backend-protocol: FCGI", "fastcgi-params-configmap: params"]).to("empty"),
        canary("a", &["canary-by-header: X-Try", "canary-weight: 100"]).to("php"),
        with("b", &[]).nginx(),
        canary("b", &["canary-by-header: x_try"]).nginx(),
    ])
    .await;
    assert_eq!(scene.get("a.test/").await.text(), "ran");
    assert_eq!(scene.get("a.test/").header("x-try", "never").await.status, 503);
    assert_eq!(scene.get("b.test/").header("x-try", "always").await.echo().port, next.port());
}
