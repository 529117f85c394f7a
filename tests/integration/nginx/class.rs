//! The defaults and quirks of ingress-nginx's class, each beside what Lintel's own class does.

use super::*;

#[tokio::test]
async fn one_regex_makes_every_path_of_the_host_a_regex_tried_longest_first() {
    let (exact, long) = (Backend::text("exact"), Backend::text("long"));
    let on = |host: &str, class: fn(Ingress) -> Ingress| {
        let exact = with(&format!("{host}-exact"), &[]).path("Exact", "/HEAD").path("Exact", "/v1/x").to("exact");
        let regex = with(&format!("{host}-regex"), &["rewrite-target: /"])
            .path("ImplementationSpecific", "/v1/[a-z]+")
            .to("long");
        yaml![class(exact).host(host), class(regex).host(host)]
    };
    let services = yaml![exact.service("exact"), long.service("long")];
    let scene = Scene::start(yaml![services, on("a.test", Ingress::nginx), on("b.test", |ingress| ingress)]).await;
    assert_eq!(scene.get("a.test/headers").await.text(), "exact");
    assert_eq!(scene.get("a.test/v1/x").await.text(), "long");
    assert_eq!(scene.get("b.test/headers").await.status, 404);
    assert_eq!(scene.get("b.test/v1/x").await.text(), "exact");
}

#[tokio::test]
async fn a_path_that_ends_in_a_slash_gets_a_redirect_for_the_bare_one() {
    let paths = |ingress: Ingress| ingress.path("Prefix", "/x/").path("Exact", "/y/").path("Exact", "/y");
    let regex = with("c", &["use-regex: true"]).nginx();
    let scene = Scene::start(yaml![paths(with("a", &[]).nginx()), paths(with("b", &[])), paths(regex)]).await;
    assert_eq!(scene.redirect("a.test/x?q").await, (301, "http://a.test/x/?q".into()));
    for (url, status) in [("a.test/x/z", 200), ("a.test/y", 200), ("b.test/x", 200), ("c.test/x", 404)] {
        assert_eq!(scene.get(url).await.status, status, "{url}");
    }
}

#[tokio::test]
async fn ingresses_of_any_namespace_share_a_host_with_its_certificate_redirect_and_hsts() {
    let api = Backend::text("api");
    let guest = |name, host, path| with(name, &[]).host(host).path("Prefix", path);
    let objects = yaml![
        api.service("other/web"),
        with("a", &[]).tls().nginx(),
        guest("other/api", "a.test", "/api").nginx(),
        with("other/plain", &["ssl-redirect: false"]).host("a.test").path("Prefix", "/plain").nginx(),
        with("b", &[]).tls(),
        guest("other/thief", "b.test", "/api").nginx(),
    ];
    let scene = Scene::start(objects.clone()).await;
    for path in ["/", "/api"] {
        let reply = scene.secure.get(&format!("https://a.test{path}")).await;
        assert_eq!(reply.header("strict-transport-security"), Some("max-age=31536000; includeSubDomains"));
        assert_eq!((reply.text() == "api", scene.get(&format!("a.test{path}")).await.status), (path == "/api", 308));
    }
    let plain = scene.get("a.test/plain").await;
    assert_eq!((plain.text(), plain.header("strict-transport-security")), ("api", None));
    let own = scene.secure.get("https://b.test/api").await;
    assert_eq!((own.echo().port, own.header("strict-transport-security")), (scene.web.port(), None));

    scene.apply(yaml![objects, lintel_config("ingressNginx: {hsts: ''}")]).await;
    assert_eq!(scene.secure.get("https://a.test/").await.header("strict-transport-security"), None);
}

#[tokio::test]
async fn no_certificate_is_ordered_unless_the_ingress_or_the_operator_asks() {
    let asks =
        with("asks", &[]).nginx().to_string().replace("annotations: {}", "annotations: {lintel.dev/issuer: internal}");
    let objects = yaml![with("quiet", &[]).nginx(), asks];
    let scene = Scene::start(objects.clone()).await;
    scene.lintel.get("https://asks.test/").until_status(200).await;
    assert!(scene.lintel.get("https://quiet.test/").try_send().await.is_err());
    scene.apply(yaml![objects, lintel_config("ingressNginx: {automaticHttps: true}")]).await;
    scene.lintel.get("https://quiet.test/").until_status(200).await;
}

#[tokio::test]
async fn bodies_are_limited_to_a_mebibyte_and_headers_are_as_ingress_nginx_sends_them() {
    let objects = yaml![with("a", &[]).nginx(), with("b", &[])];
    let scene = Scene::start(objects.clone()).await;
    let post = |url: &str, size| scene.lintel.request("POST", url).body(vec![b'x'; size]);
    assert_eq!(post("http://a.test/", 1 << 20).await.status, 200);
    assert_eq!(post("http://b.test/", (1 << 20) + 1).await.status, 200);
    let mut raw = scene.lintel.raw("http://a.test").await;
    raw.send("POST / HTTP/1.1\r\nHost: a.test\r\nContent-Length: 1048577\r\n\r\n").await;
    assert!(raw.read_until("\r\n").await.contains(" 413 "));

    let send = |url| {
        scene.get(url).header("x_under", "1").header("x-forwarded-for", "192.0.2.1").header("x-request-id", "mine")
    };
    let seen = send("a.test/").header("proxy", "evil").await.echo();
    for (name, value) in [
        ("x-forwarded-for", Some("127.0.0.1")),
        ("x-original-forwarded-for", Some("192.0.2.1")),
        ("x-request-id", Some("mine")),
        ("x-scheme", Some("http")),
        ("x-forwarded-scheme", Some("http")),
        ("x_under", None),
        ("proxy", None),
    ] {
        assert_eq!(seen.header(name), value, "{name}");
    }
    assert_eq!(send("b.test/").await.echo().header("x_under"), Some("1"));
    scene.apply(yaml![objects, lintel_config("ingressNginx: {underscoresInHeaders: true}")]).await;
    assert_eq!(send("a.test/").await.echo().header("x_under"), Some("1"));
}

#[tokio::test]
async fn a_rule_for_acme_challenges_skips_the_redirect_and_the_login_but_not_the_address_list() {
    let gate = Backend::serve(async |_| respond(401, &[], ""));
    let annotations = [&format!("auth-url: http://{}/", gate.address), "denylist-source-range: 127.0.0.2"];
    let with_rule =
        with("a", &annotations).path("Prefix", "/").path("Exact", "/.well-known/acme-challenge/t").tls().nginx();
    let scene = Scene::start(yaml![with_rule]).await;
    let url = "http://a.test/.well-known/acme-challenge/t";
    assert_eq!(scene.lintel.get(url).await.status, 200);
    assert_eq!(scene.lintel.source("127.0.0.2").get(url).await.status, 403);
    assert_eq!(scene.get("a.test/.well-known/acme-challenge/other").await.status, 308);
    assert_eq!(scene.secure.get("https://a.test/.well-known/acme-challenge/other").await.status, 401);
}

#[tokio::test]
async fn unknown_obsolete_and_needless_keys_do_no_harm() {
    let keys = ["proxy-bodysize: 1", "secure-backends: true", "proxy-buffer-size: 16k", "enable-modsecurity: false"];
    let scene = Scene::start(yaml![with("a", &keys).nginx()]).await;
    assert_eq!(scene.lintel.request("POST", "http://a.test/").body("text").await.echo().body, "text");
    scene.lintel.log("the nearest is proxy-body-size").await;
    scene.lintel.log("use backend-protocol: HTTPS").await;
}

#[tokio::test]
async fn a_protected_path_that_does_not_compile_is_not_served_by_a_shorter_expression() {
    let regex = |name, more: &[&str], path| {
        with(name, &[&["use-regex: true"][..], more].concat())
            .host("a.test")
            .path("ImplementationSpecific", path)
            .nginx()
    };
    let scene = Scene::start(yaml![
        regex("guarded", &["allowlist-source-range: 10.0.0.0/8"], "/api/(?|a|b)"),
        regex("open", &[], "/web/(?|a|b)"),
        regex("rest", &[], "/(.*)"),
    ])
    .await;
    for (url, status) in [("a.test/api/a", 503), ("a.test/web/a", 200), ("a.test/else", 200)] {
        assert_eq!(scene.get(url).await.status, status, "{url}");
    }
}
