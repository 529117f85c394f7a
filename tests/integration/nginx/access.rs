//! Address lists, passwords, external authentication and limits.

use super::*;

/// `ann` with the password `secret`.
pub const HASH: &str = "{SHA}5en6G6MezRroT3XKqkdPOmY/BfQ=";
pub const LOGIN: &str = "Basic YW5uOnNlY3JldA==";

#[tokio::test]
async fn address_lists_deny_first_and_then_allow() {
    let scene = Scene::start(yaml![
        with("a", &["whitelist-source-range: 127.0.0.2, ::1/128"]),
        with("b", &["allowlist-source-range: 127.0.0.1", "whitelist-source-range: 127.0.0.2"]),
        with("c", &["allowlist-source-range: 127.0.0.0/8", "denylist-source-range: 127.0.0.2"]),
    ])
    .await;
    for (host, first, second) in [("a", 403, 200), ("b", 200, 403), ("c", 200, 403)] {
        let url = format!("http://{host}.test/");
        assert_eq!(scene.lintel.get(&url).header("x-forwarded-for", "127.0.0.2").await.status, first, "{host}");
        assert_eq!(scene.lintel.source("127.0.0.2").get(&url).await.status, second, "{host}");
    }
}

#[tokio::test]
async fn basic_auth_reads_both_kinds_of_secret_and_keeps_the_password_from_the_backend() {
    let scene = Scene::start(yaml![
        secret("file", &[("auth", &format!("ann:{HASH}\n"))]),
        secret("map", &[("ann", HASH)]),
        with("a", &["auth-type: basic", "auth-secret: default/file", "auth-realm: Staff only"]),
        with("b", &["auth-type: basic", "auth-secret: map", "auth-secret-type: auth-map"]),
    ])
    .await;
    let refused = scene.get("a.test/").await;
    assert_eq!(refused.status, 401);
    assert!(refused.header("www-authenticate").unwrap().starts_with("Basic realm=\"Staff only\""));
    for url in ["a.test/", "b.test/"] {
        assert_eq!(scene.get(url).header("authorization", LOGIN).await.echo().header("authorization"), None);
        assert_eq!(scene.get(url).header("authorization", "Basic YW5uOndyb25n").await.status, 401);
    }
}

#[tokio::test]
async fn satisfy_any_lets_in_a_listed_address_or_a_password() {
    let both = ["auth-type: basic", "auth-secret: file", "allowlist-source-range: 127.0.0.2"];
    let users = secret("file", &[("auth", &format!("ann:{HASH}"))]);
    let scene = Scene::start(yaml![users, with("a", &[&both[..], &["satisfy: any"]].concat()), with("b", &both)]).await;
    let listed = scene.lintel.source("127.0.0.2");
    assert_eq!(listed.get("http://a.test/").await.status, 200);
    assert_eq!(scene.get("a.test/").header("authorization", LOGIN).await.status, 200);
    assert_eq!(scene.get("a.test/").await.status, 401);
    assert_eq!(listed.get("http://b.test/").await.status, 401);
    assert_eq!(scene.get("b.test/").header("authorization", LOGIN).await.status, 403);
}

#[tokio::test]
async fn a_protection_that_is_broken_or_unsupported_denies_its_route_and_no_other() {
    let cases: &[&[&str]] = &[
        &["whitelist-source-range: 10.0.0.0/33"],
        &["whitelist-source-range: "],
        &["denylist-source-range: nobody"],
        &["auth-type: basic"],
        &["auth-type: basic", "auth-secret: missing"],
        &["auth-type: basic", "auth-secret: other/users"],
        &["auth-type: digest", "auth-secret: users"],
        &["auth-type: oidc"],
        &["auth-url: auth.test/check"],
        &["auth-url: http://$http_x_server/check"],
        &["auth-url: http://auth.test/", "auth-method: GET it"],
        &["force-ssl-redirect: yes"],
        &["rewrite-target: /tenant/$geoip_city"],
        &["permanent-redirect: https://$geoip_city.test/"],
        &["upstream-vhost: $geoip_city.test"],
        &["whitelist-source-ranges: 10.0.0.0/8"],
        &["blacklist-source-range: 127.0.0.1"],
        &["auth_url: http://auth.test/"],
        &["auth-typ: basic", "auth-secret: users"],
        &["configuration-snippet: set $limit_rate 1k;"],
        &["configuration-snippet: if ($http_proxy_connection) { return 403; }"],
        &["limit-rps: many"],
        &["enable-modsecurity: true"],
        &["enable-owasp-core-rules: true"],
        &["modsecurity-snippet: SecRuleEngine On"],
        &["configuration-snippet: access_by_lua_block { deny() }"],
        &["stream-snippet: server { listen 8000; }"],
    ];
    let users = [("auth", &*format!("ann:{HASH}"))];
    let guarded = cases.iter().enumerate().map(|(index, annotations)| {
        with(&format!("i{index}"), annotations).host("a.test").path("Prefix", &format!("/{index}")).to_string()
    });
    let guarded = guarded.collect::<Vec<_>>().join("---\n");
    let scene =
        Scene::start(yaml![secret("users", &users), secret("other/users", &users), with("a", &[]), guarded]).await;
    for (index, annotations) in cases.iter().enumerate() {
        assert_eq!(
            scene.get(&format!("a.test/{index}")).header("authorization", LOGIN).await.status,
            503,
            "{annotations:?}"
        );
    }
    assert_eq!(scene.web.requests(), 0);
    assert_eq!(scene.get("a.test/").await.status, 200);
}

#[tokio::test]
async fn a_reference_grant_opens_another_namespaces_secret() {
    let from = "from: [{group: networking.k8s.io, kind: Ingress, namespace: default}]";
    let spec = format!("spec: {{{from}, to: [{{group: '', kind: Secret}}]}}");
    let scene = Scene::start(yaml![
        secret("other/users", &[("auth", &format!("ann:{HASH}"))]),
        object("gateway.networking.k8s.io/v1", "ReferenceGrant", "other/share", &spec),
        with("a", &["auth-type: basic", "auth-secret: other/users"]),
    ])
    .await;
    assert_eq!(scene.get("a.test/").header("authorization", LOGIN).await.status, 200);
}

/// Answers with the status in `x-want`, or 200.
fn gate() -> Backend {
    Backend::serve(async |request| {
        let cookie = [("set-cookie", "seen=1")].into_iter().filter(|_| !header_of(&request, "x-cookie").is_empty());
        let headers: Vec<_> = cookie.chain([("x-user", "ann")]).collect();
        respond(header_of(&request, "x-want").parse().unwrap_or(200), &headers, "")
    })
}

#[tokio::test]
async fn auth_url_decides_by_status_and_sends_the_unknown_to_sign_in() {
    let gate = gate();
    let url = format!("auth-url: http://{}/check", gate.address);
    let scene = Scene::start(yaml![
        with("a", &[&url, "auth-response-headers: X-User, X-Role"]),
        with("b", &[&url, "auth-signin: https://$host/login"]),
        with("c", &[&url, "auth-signin: https://id.test/?app=c", "auth-signin-redirect-param: next"]),
        with("d", &[&url, "auth-signin: https://id.test/?rd=$escaped_request_uri"]),
    ])
    .await;
    let seen = scene.get("a.test/").header("x-user", "root").header("x-role", "admin").await.echo();
    assert_eq!((seen.header("x-user"), seen.header("x-role")), (Some("ann"), None));
    for (answer, status) in [("204", 200), ("401", 401), ("403", 403), ("302", 500), ("404", 500)] {
        assert_eq!(scene.get("a.test/").header("x-want", answer).await.status, status);
    }
    for (host, location) in [
        ("b", "https://b.test/login?rd=http://b.test%2Fp%3Fq%3D1"),
        ("c", "https://id.test/?app=c&next=http://c.test%2Fp%3Fq%3D1"),
        ("d", "https://id.test/?rd=%2Fp%3Fq%3D1"),
    ] {
        let reply = scene.get(&format!("{host}.test/p?q=1")).header("x-want", "401").await;
        assert_eq!((reply.status, reply.header("location")), (302, Some(location)));
    }
}

#[tokio::test]
async fn the_auth_server_is_told_about_the_request_but_not_sent_its_body() {
    let (gate, mut asked) = recorder();
    let annotations = [
        &format!("auth-url: http://$host:{}/check?app=$ingress_name", gate.port()),
        "auth-method: POST",
        "auth-request-redirect: https://back.test$request_uri",
        "auth-proxy-set-headers: extra",
        "auth-snippet: proxy_set_header X-Snippet $request_method;",
        "rewrite-target: /rewritten",
    ];
    let scene =
        Scene::start(yaml![config_map("extra", &[("X-Extra", "1")]), with("a", &annotations).host("localhost")]).await;
    let seen = scene.lintel.request("PUT", "http://localhost/p?q").header("cookie", "s=1").body("text").await.echo();
    assert_eq!((&*seen.body, &*seen.host, seen.header("x-extra")), ("text", "localhost", None));

    let asked = asked.recv().await.unwrap();
    assert_eq!([&asked.method, &asked.target, &asked.body], ["POST", "/check?app=a", ""]);
    assert_eq!(asked.host, format!("localhost:{}", gate.port()));
    for (name, value) in [
        ("cookie", "s=1"),
        ("x-original-url", "http://localhost/p?q"),
        ("x-original-method", "PUT"),
        ("x-real-ip", "127.0.0.1"),
        ("x-auth-request-redirect", "https://back.test/p?q"),
        ("x-extra", "1"),
        ("x-snippet", "PUT"),
    ] {
        assert_eq!(asked.header(name), Some(value), "{name}");
    }
}

#[tokio::test]
async fn the_auth_servers_cookie_is_left_off_errors_unless_it_is_always_wanted() {
    let (gate, failing) = (gate(), Backend::serve(async |_| respond(404, &[], "")));
    let url = format!("auth-url: http://{}/", gate.address);
    let scene = Scene::start(yaml![
        failing.service("failing"),
        with("a", &[&url]),
        with("b", &[&url]).to("failing"),
        with("c", &[&url, "auth-always-set-cookie: true"]).to("failing"),
    ])
    .await;
    for (url, cookie) in [("a.test/", Some("seen=1")), ("b.test/", None), ("c.test/", Some("seen=1"))] {
        assert_eq!(scene.get(url).header("x-cookie", "yes").await.header("set-cookie"), cookie, "{url}");
    }
}

#[tokio::test]
async fn cached_answers_are_kept_by_key_and_only_for_the_listed_statuses() {
    let gate = gate();
    let url = format!("auth-url: http://{}/", gate.address);
    let cached =
        [&url, "auth-cache-key: $http_x_token", "auth-cache-duration: 200 1h", "auth-response-headers: X-User"];
    let scene = Scene::start(yaml![with("a", &cached)]).await;
    let ask = |token, want| scene.get("a.test/").header("x-token", token).header("x-want", want);
    ask("one", "200").await.echo();
    assert_eq!(ask("one", "401").await.echo().header("x-user"), Some("ann"));
    assert_eq!(gate.requests(), 1);
    assert_eq!((ask("two", "401").await.status, ask("two", "200").await.status), (401, 200));
    assert_eq!((ask("", "200").await.status, ask("", "401").await.status), (200, 401));
}

#[tokio::test]
async fn remembered_answers_are_forgotten_once_their_headers_come_to_8_mib() {
    let gate = Backend::serve(async |_| respond(401, &[("www-authenticate", &"x".repeat(60_000))], ""));
    let url = format!("auth-url: http://{}/", gate.address);
    let cached = [&url, "auth-cache-key: $http_x_token", "auth-cache-duration: 401 1h"];
    let scene = Scene::start(yaml![with("a", &cached)]).await;
    for (tokens, asked) in [(0..130, 130), (0..1, 130), (130..150, 150), (0..1, 151)] {
        for token in tokens {
            assert_eq!(scene.get("a.test/").header("x-token", &token.to_string()).await.status, 401);
        }
        assert_eq!(gate.requests(), asked);
    }
}

#[tokio::test]
async fn the_operators_defaults_protect_the_nginx_class_unless_an_ingress_opts_out() {
    let gate = gate();
    let defaults = format!("{{auth-url: 'http://{}/', allowlist-source-range: 127.0.0.1}}", gate.address);
    let scene = Scene::start(yaml![
        lintel_config(&format!("ingressNginx: {{defaults: {defaults}}}")),
        with("a", &[]).nginx(),
        with("b", &["enable-global-auth: false"]).nginx(),
        with("c", &[]),
        with("d", &["whitelist-source-range: 127.0.0.2"]).nginx(),
    ])
    .await;
    for (url, status) in [("a.test/", 401), ("b.test/", 200), ("c.test/", 200), ("d.test/", 403)] {
        assert_eq!(scene.get(url).header("x-want", "401").await.status, status, "{url}");
    }
}

#[tokio::test]
async fn rate_limits_allow_a_burst_for_each_client_across_the_ingresss_paths() {
    let scene = Scene::start(yaml![
        with("a", &["limit-rpm: 1", "limit-burst-multiplier: 2"]).path("Prefix", "/x").path("Prefix", "/y"),
        with("b", &["limit-rps: 1", "limit-allowlist: 127.0.0.2"]),
        with("c", &["limit-rpm: 1", "limit-whitelist: 127.0.0.0/8"]),
    ])
    .await;
    for path in ["x", "y", "x"] {
        assert_eq!(scene.get(&format!("a.test/{path}")).await.status, 200);
    }
    scene.get("a.test/y").until_status(503).await;
    assert!(scene.web.requests() < 6);
    let other = scene.lintel.source("127.0.0.2");
    assert_eq!(other.get("http://a.test/x").await.status, 200);
    scene.get("b.test/").until_status(503).await;
    for _ in 0..20 {
        assert_eq!((other.get("http://b.test/").await.status, scene.get("c.test/").await.status), (200, 200));
    }
}

#[tokio::test]
async fn limit_connections_counts_open_requests() {
    let scene = Scene::start(yaml![with("a", &["limit-connections: 1"])]).await;
    let socket = scene.lintel.websocket("http://a.test/").await.unwrap();
    assert_eq!(scene.get("a.test/").await.status, 503);
    drop(socket);
    scene.get("a.test/").until_status(200).await;
}

#[tokio::test]
async fn limit_rate_sends_the_free_part_at_once_and_the_rest_in_slices() {
    let large = Backend::text(&"x".repeat(1 << 20));
    let scene =
        Scene::start(yaml![large.service("large"), with("a", &["limit-rate: 1", "limit-rate-after: 512"]).to("large")])
            .await;
    let mut body = scene.get("a.test/").open(full("")).await.unwrap().into_body();
    // At 1 KiB a second, the free part would take many times the deadline.
    let mut received = 0;
    within("the free part", async {
        while received <= 512 << 10 {
            received += next_chunk(&mut body).await.unwrap().len();
        }
    })
    .await;
    received += next_chunk(&mut body).await.unwrap().len();
    assert!(received < 600 << 10);
}

#[tokio::test]
async fn proxy_body_size_takes_sizes_as_people_write_them() {
    let sizes = [("a", "1K", 413), ("b", "0m", 200), ("c", "4G", 200), ("d", "3000", 200), ("e", "lots", 200)];
    let ingresses = sizes.map(|(name, size, _)| with(name, &[&format!("proxy-body-size: {size}")]).to_string());
    let scene = Scene::start(ingresses.join("---\n")).await;
    for (name, size, status) in sizes {
        let reply = scene.lintel.request("POST", &format!("http://{name}.test/")).body(vec![b'x'; 3000]).await;
        assert_eq!(reply.status, status, "{size}");
    }
}
