//! Protections that are easily lost: under a wrong name, in a condition, or behind another annotation.

use super::*;

#[tokio::test]
async fn a_protection_under_another_prefix_denies_unless_it_is_also_there_by_its_right_name_or_waived() {
    const OLD: &str = "ingress.kubernetes.io/whitelist-source-range";
    let cases: &[(&str, &str, &[&str], u16)] = &[
        (OLD, "10.0.0.0/8", &[], 503),
        (OLD, "10.0.0.0/8", &["allowlist-source-range: 127.0.0.1"], 200),
        ("nginx.ingress.kubernets.io/auth-url", "http://auth.test/", &[], 503),
        (OLD, "0.0.0.0/0,::/0", &[], 200),
        ("ingress.kubernetes.io/auth-type", "none", &[], 200),
        ("ingress.kubernetes.io/auth-response-headers", "X-User", &[], 200),
        (
            "ingress.kubernetes.io/configuration-snippet",
            "deny all;",
            &["configuration-snippet: add_header X-A 1;"],
            503,
        ),
        ("nginx.ingress.kubernetes.io/custom-response-headers", "X-A: 1", &[], 200),
        ("nginx.ingress.kubernetes.io/max-connections", "100", &[], 200),
        ("nginx.ingress.kubernetes.io/force-ssl-redirect", "no", &[], 200),
        ("nginx.org/basic-auth-secret", "users", &[], 503),
        ("nginx.org/location-snippets", "allow 10.0.0.0/8; deny all;", &[], 503),
        ("nginx.org/location-snippets", "add_header X-A 1;", &[], 200),
        ("ingress.kubernetes.io/enable-modsecurity", "false", &[], 200),
        ("ingress.kubernetes.io/ssl-redirect", "true", &[], 200),
        ("alb.ingress.kubernetes.io/auth-type", "cognito", &[], 200),
    ];
    let ingresses = cases.iter().enumerate().map(|(index, (key, value, right, _))| {
        let ingress = with(&format!("i{index}"), &[right, &["proxy-body-size: 1m"][..]].concat()).nginx();
        ingress.to_string().replace("annotations: {", &format!("annotations: {{{key:?}: {value:?}, "))
    });
    let ingresses = ingresses.collect::<Vec<_>>().join("---\n");
    let scene = Scene::start(ingresses.clone()).await;
    for (index, (key, .., status)) in cases.iter().enumerate() {
        assert_eq!(scene.get(&format!("i{index}.test/")).await.status, *status, "{index}: {key}");
    }
    scene.lintel.log("use nginx.ingress.kubernetes.io/auth-type").await;
    scene.apply(yaml![ingresses, lintel_config("ingressNginx: {waive: [whitelist-source-range]}")]).await;
    assert_eq!(scene.get("i0.test/").await.status, 200);
}

#[tokio::test]
async fn an_ingresss_own_settings_do_not_weaken_the_operators_authentication() {
    let gate = Backend::serve(async |request| respond(header_of(&request, "x-want").parse().unwrap(), &[], ""));
    let defaults = format!("{{auth-url: 'http://{}/', auth-response-headers: X-User}}", gate.address);
    let scene = Scene::start(yaml![
        lintel_config(&format!("ingressNginx: {{defaults: {defaults}}}")),
        with("a", &["auth-response-headers: X-Other", "auth-cache-key: $host"]).nginx(),
    ])
    .await;
    let seen = scene.get("a.test/").header("x-want", "200").header("x-user", "root").await.echo();
    assert_eq!(seen.header("x-user"), None);
    assert_eq!(scene.get("a.test/").header("x-want", "401").await.status, 401);
}

#[tokio::test]
async fn a_value_that_is_not_valid_gives_way_to_the_operators_default() {
    let config = lintel_config("ingressNginx: {defaults: {proxy-body-size: 1k}}");
    let scene = Scene::start(yaml![config, with("a", &["proxy-body-size: lots"]).nginx()]).await;
    assert_eq!(scene.lintel.request("POST", "http://a.test/").body(vec![0; 2000]).await.status, 413);
}

#[tokio::test]
async fn a_condition_sees_parameters_cookies_and_upgrades_as_nginx_does() {
    let snippet = r#"configuration-snippet: if ($arg_debug) { return 403; }
        if ($arg_q ~ "%3C") { return 403; }
        if ($cookie_role = guest) { return 403; }
        if ($http_upgrade) { return 403; }"#;
    let scene = Scene::start(yaml![with("a", &[snippet]).nginx()]).await;
    for (query, status) in [("debug=1", 403), ("DEBUG=1", 403), ("debug&debug=1", 403), ("q=%3Cb", 403), ("q=b", 200)] {
        assert_eq!(scene.get(&format!("a.test/?{query}")).await.status, status, "{query}");
    }
    assert_eq!(scene.get("a.test/").header("cookie", "ROLE=guest").await.status, 403);
    let upgrade = scene.get("a.test/").header("connection", "upgrade").header("upgrade", "websocket");
    assert_eq!(upgrade.await.status, 403);
}

#[tokio::test]
async fn a_header_with_underscores_meets_no_condition_unless_underscores_are_turned_on() {
    const CHECK: &str = "if ($http_x_inside != 1) { return 403; }";
    let scene = Scene::start(yaml![
        with("a", &[&format!("server-snippet: {CHECK}")]).nginx(),
        with("b", &[&format!("configuration-snippet: {CHECK}")]).nginx(),
        with("c", &[&format!("configuration-snippet: {CHECK}")]),
        with("d", &[&format!("server-snippet: underscores_in_headers on; {CHECK}")]).nginx(),
    ])
    .await;
    for (url, status) in [("a.test/", 403), ("b.test/", 403), ("c.test/", 403), ("d.test/", 200)] {
        assert_eq!(scene.get(url).header("x_inside", "1").await.status, status, "{url}");
        assert_eq!(scene.get(url).header("x-inside", "1").await.status, 200, "{url}");
    }
}

#[tokio::test]
async fn passthrough_closes_connections_that_a_limit_or_a_snippet_would_have_checked() {
    let ca = Ca::new("backend");
    let backend = Backend::with().tls(&ca.issue(&["a.test", "b.test", "c.test"])).echo();
    let through = |name, annotation| with(name, &["ssl-passthrough: true", annotation]).to("tls").tls().nginx();
    let scene = Scene::start(yaml![
        backend.service("tls"),
        through("a", "server-snippet: allow 10.0.0.0/8; deny all;"),
        through("b", "limit-connections: 5"),
        through("c", "configuration-snippet: add_header X-A 1;"),
    ])
    .await;
    for (host, passes) in [("a", false), ("b", false), ("c", true)] {
        let reply = scene.lintel.trust(&ca.pem).get(&format!("https://{host}.test/")).try_send().await;
        assert_eq!(reply.is_ok(), passes, "{host}");
    }
}
