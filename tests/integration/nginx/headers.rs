//! Headers, CORS and the access log.

use super::*;

#[tokio::test]
async fn cors_has_ingress_nginxs_defaults_and_answers_options_before_any_check() {
    let scene = Scene::start(yaml![with("a", &["enable-cors: true", "allowlist-source-range: 127.0.0.2"])]).await;
    let preflight = scene.lintel.request("OPTIONS", "http://a.test/").await;
    let reply = scene.lintel.source("127.0.0.2").get("http://a.test/").await;
    assert_eq!((preflight.status, reply.status), (204, 200));
    for (name, value) in [
        ("access-control-allow-origin", "*"),
        ("access-control-allow-credentials", "true"),
        ("access-control-allow-methods", "GET, PUT, POST, DELETE, PATCH, OPTIONS"),
        ("access-control-max-age", "1728000"),
    ] {
        assert_eq!([preflight.header(name), reply.header(name)], [Some(value); 2]);
    }
}

#[tokio::test]
async fn cors_echoes_only_a_listed_origin() {
    let annotations = [
        "enable-cors: true",
        "cors-allow-origin: https://app.test, https://*.x.test:8443, nonsense",
        "cors-allow-methods: GET, PUT",
        "cors-allow-headers: X-Token",
        "cors-expose-headers: X-Total",
        "cors-allow-credentials: false",
        "cors-max-age: 60",
    ];
    let scene = Scene::start(yaml![with("a", &annotations)]).await;
    let from = |origin| scene.get("a.test/").header("origin", origin);
    let reply = from("https://a.x.test:8443").await;
    for (name, value) in [
        ("allow-origin", Some("https://a.x.test:8443")),
        ("allow-methods", Some("GET, PUT")),
        ("allow-headers", Some("x-token")),
        ("expose-headers", Some("x-total")),
        ("allow-credentials", None),
        ("max-age", Some("60")),
    ] {
        assert_eq!(reply.header(&format!("access-control-{name}")), value);
    }
    for origin in ["https://a.b.x.test:8443", "https://a.x.test", "https://app.test.evil.test", "https://appxtest"] {
        assert_eq!(from(origin).await.header("access-control-allow-origin"), None, "{origin}");
    }
}

#[tokio::test]
async fn the_backends_redirects_and_cookies_are_given_the_outside_names() {
    let inner = Backend::serve(async |_| {
        let urls = [("location", "http://inner/next"), ("refresh", "5; url=http://inner/later")];
        respond(
            302,
            &[urls[0], urls[1], ("set-cookie", "s=1; Domain=.INNER; Path=/app/x"), ("x-frame-options", "ALLOW")],
            "",
        )
    });
    let annotations = [
        "proxy-redirect-from: http://inner/",
        "proxy-redirect-to: https://$host/out/",
        "proxy-cookie-domain: inner $host",
        "proxy-cookie-path: /app/ /",
        "custom-headers: default/headers",
    ];
    let by_regex = with("b", &["proxy-redirect-from: ~^http://[^/]+(/.*)$", "proxy-redirect-to: /b$1"]).to("inner");
    let headers = config_map("headers", &[("X-Frame-Options", "DENY")]);
    let scene =
        Scene::start(yaml![inner.service("inner"), headers, with("a", &annotations).to("inner"), by_regex]).await;
    let reply = scene.get("a.test/").await;
    assert_eq!(reply.header("location"), Some("https://a.test/out/next"));
    assert_eq!(reply.header("refresh"), Some("5; url=https://a.test/out/later"));
    assert_eq!(reply.header("set-cookie"), Some("s=1; Domain=a.test; Path=/x"));
    assert_eq!(reply.header("x-frame-options"), Some("DENY"));
    assert_eq!(scene.redirect("b.test/").await.1, "/b/next");
}

#[tokio::test]
async fn upstream_vhost_changes_the_host_and_cannot_add_a_header() {
    let ingresses = [with("a", &["upstream-vhost: $namespace.inner"]), with("b", &["upstream-vhost: x\r\nX-Evil: 1"])];
    let scene = Scene::start(yaml![ingresses[0], ingresses[1]]).await;
    assert_eq!(scene.get("a.test/").await.echo().host, "default.inner");
    let seen = scene.get("b.test:81/").await.echo();
    assert_eq!((&*seen.host, seen.header("x-evil")), ("b.test:81", None));
}

#[tokio::test]
async fn an_ingress_can_stay_out_of_the_access_log() {
    let scene = Scene::start(yaml![with("a", &["enable-access-log: false"]), with("b", &[])]).await;
    let connection = scene.lintel.connect("http://a.test/").await;
    connection.get("http://a.test/quiet").await;
    connection.get("http://b.test/loud").await;
    scene.lintel.access_log("/loud").await;
    assert!(!scene.lintel.process.stdout().contains("/quiet"));
}

#[tokio::test]
async fn an_odd_origin_is_left_out_and_the_others_hold() {
    let annotations = ["enable-cors: true", "cors-allow-origin: https://ok.test, https://*shop.test, https://*.*"];
    let routes = json!([{"cors": {"origins": ["https://ok.test", "https://a b.test"]}, "proxy": {"service": "web"}}]);
    let own = site("b", &json!({"hosts": ["b.test"], "tls": {"enabled": false}, "routes": routes}).to_string());
    let scene = Scene::start(yaml![with("a", &annotations), own]).await;
    for host in ["a.test/", "b.test/"] {
        for (origin, allowed) in [("https://ok.test", true), ("https://othershop.test", false)] {
            let reply = scene.get(host).header("origin", origin).await;
            assert_eq!(reply.header("access-control-allow-origin"), allowed.then_some(origin), "{host}");
        }
    }
    scene.lintel.log("\"https://a b.test\" is not an origin").await;
}

#[tokio::test]
async fn an_origin_means_the_same_in_an_annotation_a_site_and_an_httproute() {
    let origins =
        ["https://p.test:443", "HTTP://Up.test:80", "http://[0:0::1]:3000", "app://x:443", "null", "https://*.w.test"];
    let annotations = ["enable-cors: true", &format!("cors-allow-origin: {}", origins.join(", "))];
    let routes = json!([{"cors": {"origins": origins}, "proxy": {"service": "web"}}]);
    let rules = json!([{
        "filters": [{"type": "CORS", "cors": {"allowOrigins": origins}}],
        "backendRefs": [{"name": "web", "port": 80}],
    }]);
    let port = free_port();
    let scene = Scene::start(yaml![
        with("a", &annotations),
        site("b", &json!({"hosts": ["b.test"], "tls": {"enabled": false}, "routes": routes}).to_string()),
        gateway("web", &format!("listeners: [{{name: http, protocol: HTTP, port: {port}}}]")),
        gateway_route("HTTPRoute", "c", &format!("rules: {rules}")),
    ])
    .await;
    for (origin, allowed) in [
        ("https://p.test", true),
        ("http://up.test", true),
        ("http://[::1]:3000", true),
        ("app://x:443", true),
        ("null", true),
        ("https://a_b.w.test", true),
        ("app://x", false),
        ("http://p.test", false),
        ("https://p.test:8443", false),
        ("https://w.test", false),
    ] {
        for request in [scene.get("a.test/"), scene.get("b.test/"), scene.lintel.port(port).get("http://c.test/")] {
            let reply = request.clone().header("origin", origin).await;
            assert_eq!(reply.header("access-control-allow-origin"), allowed.then_some(origin), "{request}: {reply:?}");
        }
    }
}
