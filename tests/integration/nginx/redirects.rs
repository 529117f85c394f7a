//! Rewrites, redirects and further host names.

use super::*;

#[tokio::test]
async fn rewrite_target_replaces_the_whole_path_with_the_groups_of_the_rule() {
    let scene = Scene::start(yaml![
        with("a", &["rewrite-target: /v2/$2", "x-forwarded-prefix: /api"])
            .path("ImplementationSpecific", "/api(/|$)(.*)"),
        with("b", &["rewrite-target: /"]).path("Prefix", "/app"),
        with("c", &["rewrite-target: https://new.test/$1"]).path("ImplementationSpecific", "/(.*)"),
        with("d", &["rewrite-target: /x?y", "x-forwarded-prefix: /d"]),
        with("e", &["x-forwarded-prefix: /e"]),
    ])
    .await;
    let seen = scene.get("a.test/API/a%2Fb%24?q=1").await.echo();
    assert_eq!((&*seen.target, seen.header("x-forwarded-prefix")), ("/v2/a%2Fb%24?q=1", Some("/api")));
    assert_eq!(scene.get("a.test/apiary").await.status, 404);
    assert_eq!(scene.get("b.test/app/deep").await.echo().target, "/");
    assert_eq!(scene.get("b.test/apple").await.status, 404);
    assert_eq!(scene.redirect("c.test/p?q").await, (302, "https://new.test/p?q".into()));
    assert_eq!(scene.get("d.test/kept").await.echo().target, "/kept");
    assert_eq!(scene.get("e.test/").await.echo().header("x-forwarded-prefix"), None);
    scene.lintel.log("it has no effect without rewrite-target").await;
}

#[tokio::test]
async fn use_regex_allows_lookahead_and_a_bad_or_slow_expression_fails_only_its_path() {
    let other = Backend::text("other");
    let regex = |name, path| with(name, &["use-regex: true"]).host("a.test").path("ImplementationSpecific", path);
    let scene = Scene::start(yaml![
        other.service("other"),
        regex("public", "/files/(?!secret)"),
        regex("bad", "/admin/(unclosed"),
        regex("slow", "/slow/(?=a)(a|aa)+(?<!b)c"),
        with("root", &[]).host("a.test").to("other"),
    ])
    .await;
    assert_eq!(scene.get("a.test/FILES/open").await.echo().target, "/FILES/open");
    assert_eq!(scene.get("a.test/files/%53ecret").await.text(), "other");
    assert_eq!(scene.get("a.test/admin/x").await.status, 503);
    assert_eq!(scene.get(&format!("a.test/slow/{}", "a".repeat(64))).await.status, 500);
    assert_eq!(scene.get("a.test/").await.text(), "other");
}

#[tokio::test]
async fn the_redirect_to_https_can_be_turned_off_forced_and_shaped() {
    let objects = yaml![
        with("a", &["ssl-redirect: false"]).tls(),
        with("b", &["force-ssl-redirect: True"]),
        with("c", &["preserve-trailing-slash: true"]).tls().nginx(),
        with("d", &[]).tls().nginx(),
        with("e", &["use-port-in-redirects: true"]).tls(),
    ];
    let web = Backend::text("web");
    let flags = ["--nginx-class", "nginx", "--public-https-port", "443"];
    let lintel = Lintel::with(yaml![web.service("web"), objects]).args(flags).start().await;
    assert_eq!(lintel.get("http://a.test/").await.text(), "web");
    for (from, to) in [
        ("b.test:8080/x/", "https://b.test/x/"),
        ("c.test/x/", "https://c.test/x/"),
        ("d.test/x%2Fy/", "https://d.test/x%2Fy"),
        ("d.test/x/?q", "https://d.test/x/?q"),
        ("e.test/x", "https://e.test:443/x"),
    ] {
        let reply = lintel.get(&format!("http://{from}")).await;
        assert_eq!((reply.status, reply.header("location")), (308, Some(to)));
    }
}

#[tokio::test]
async fn fixed_redirects_go_to_their_url_with_their_status() {
    let scene = Scene::start(yaml![
        with("a", &["permanent-redirect: https://new.test"]),
        with("b", &["permanent-redirect: https://new.test$request_uri", "permanent-redirect-code: 308"]),
        with("c", &["permanent-redirect: https://lost.test", "temporal-redirect: https://new.test/c"]),
        with("d", &["temporal-redirect: https://new.test", "temporal-redirect-code: 307"]),
        with("e", &["temporal-redirect: https://new.test", "temporal-redirect-code: 308"]),
    ])
    .await;
    for (host, status, path) in [("a", 301, ""), ("b", 308, "/p?q"), ("c", 302, "/c"), ("d", 307, ""), ("e", 302, "")] {
        assert_eq!(scene.redirect(&format!("{host}.test/p?q")).await, (status, format!("https://new.test{path}")));
    }
}

#[tokio::test]
async fn app_root_redirects_exactly_the_root_of_the_whole_host() {
    let scene = Scene::start(yaml![
        with("a", &["app-root: /app"]).path("Prefix", "/app"),
        with("other", &[]).host("a.test"),
        with("b", &["app-root: /app", "relative-redirects: true"]),
    ])
    .await;
    assert_eq!(scene.redirect("a.test:81/").await, (302, "http://a.test:81/app".into()));
    assert_eq!(scene.get("a.test/x").await.status, 200);
    assert_eq!(scene.redirect("b.test/").await, (302, "/app".into()));
}

#[tokio::test]
async fn the_www_twin_redirects_unless_it_has_rules_of_its_own() {
    let www = ["from-to-www-redirect: true"];
    let scene = Scene::start(yaml![
        with("a", &www).tls().nginx(),
        with("b", &www).host("www.b.test"),
        with("c", &www),
        with("own", &[]).host("www.c.test"),
    ])
    .await;
    assert_eq!(scene.redirect("www.a.test/x/").await, (308, "http://a.test/x".into()));
    assert_eq!(scene.secure.get("https://www.a.test/?q").await.header("location"), Some("https://a.test/?q"));
    assert_eq!(scene.redirect("b.test/x/").await, (308, "http://www.b.test/x/".into()));
    assert_eq!(scene.get("www.c.test/").await.status, 200);
}

#[tokio::test]
async fn an_alias_serves_the_whole_host_with_its_protections_and_yields_to_a_real_host() {
    let real = Backend::text("real");
    let main = yaml![
        real.service("real"),
        with("a", &["server-alias: b.test, c.test"]),
        with("c", &[]).to("real").path("Prefix", "/only"),
    ];
    let scene = Scene::start(main.clone()).await;
    assert_eq!(scene.get("b.test/admin").await.echo().host, "b.test");
    assert_eq!(scene.lintel.get("https://b.test/").until_status(200).await.echo().host, "b.test");
    assert_eq!(scene.get("c.test/only").await.text(), "real");
    assert_eq!(scene.get("c.test/").await.status, 404);

    let admin = with("admin", &["allowlist-source-range: 192.0.2.1"]).host("a.test").path("Prefix", "/admin");
    scene.apply(yaml![main, admin]).await;
    assert_eq!(scene.get("b.test/admin").await.status, 403);
}
