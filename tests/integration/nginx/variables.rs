//! nginx's variables, in each annotation that takes them.

use super::*;

#[tokio::test]
async fn redirects_fill_in_the_query_the_groups_and_the_rules_own_host() {
    let regex = |name, annotation| {
        with(name, &[annotation, "use-regex: true"]).path("ImplementationSpecific", "/v/(?<kind>[a-z]+)/(.*)").nginx()
    };
    let scene = Scene::start(yaml![
        with("a", &["app-root: /login$is_args$args"]).nginx(),
        with("b", &["app-root: /$namespace${is_args}${query_string}"]).nginx(),
        regex("c", "temporal-redirect: https://new.test/$kind/$2"),
        regex("d", "configuration-snippet: return 301 https://new.test/$2;"),
        with("e", &["permanent-redirect: https://$server_name$request_uri", "server-alias: alias.test"]).nginx(),
        with("f", &["permanent-redirect: https://$http_x_site/"]).nginx(),
    ])
    .await;
    for (from, to) in [
        ("a.test/", "http://a.test/login"),
        ("a.test/?next=%2Fa&b", "http://a.test/login?next=%2Fa&b"),
        ("b.test/", "http://b.test/default"),
        ("b.test/?q", "http://b.test/default?q"),
        ("c.test/v/doc/1", "https://new.test/doc/1"),
        ("d.test/v/doc/1", "https://new.test/1"),
        ("alias.test/p?q", "https://e.test/p?q"),
    ] {
        assert_eq!(scene.redirect(from).await.1, to, "{from}");
    }
    let reply = scene.get("f.test/").header("x-site", "new.test:8443").await;
    assert_eq!(reply.header("location"), Some("https://new.test:8443/"));
}

#[tokio::test]
async fn what_is_replaced_in_a_backends_urls_and_cookies_can_be_a_variable_or_an_expression() {
    let inner = Backend::serve(obedient);
    let scene = Scene::start(yaml![
        inner.service("inner"),
        with("a", &["proxy-redirect-from: http://$host/", "proxy-redirect-to: https://$host/out/"]).to("inner"),
        with("b", &["proxy-cookie-domain: $host example.test", "proxy-cookie-path: /$namespace /"]).to("inner"),
        with("c", &[r#"proxy-cookie-path: / "/; Secure""#]).to("inner"),
        with(
            "d",
            &[r"proxy-cookie-domain: ~\.(?P<site>[a-z]+)\.inner$ $site.test", "proxy-cookie-path: ~*^/A/(.*) /$1"]
        )
        .to("inner"),
        with("e", &["proxy-redirect-from: http://inner/", "proxy-redirect-to: off"]).to("inner"),
    ])
    .await;
    for (host, name, before, after) in [
        ("a", "location", "http://a.test/next", "https://a.test/out/next"),
        ("a", "refresh", "5; URL=http://a.test/next", "5; URL=https://a.test/out/next"),
        ("a", "location", "http://other.test/", "http://other.test/"),
        (
            "b",
            "set-cookie",
            "path=/default; domain=.B.test; Path=/default",
            "path=/default; domain=example.test; Path=/",
        ),
        ("b", "set-cookie", "s=1; Domain=b.test.other", "s=1; Domain=b.test.other"),
        ("c", "set-cookie", "s=1; Path=/; HttpOnly", "s=1; Path=/; Secure; HttpOnly"),
        ("d", "set-cookie", "s=1; Domain=x.shop.inner; Path=/a/b", "s=1; Domain=shop.test; Path=/b"),
        ("e", "location", "http://inner/next", "http://inner/next"),
    ] {
        let reply = scene.get(&format!("{host}.test/")).header(&format!("x-reply-{name}"), before).await;
        assert_eq!(reply.header(name), Some(after), "{host}");
    }
}

#[tokio::test]
async fn headers_take_variables_except_from_custom_headers_where_a_dollar_sign_is_text() {
    let snippet = r#"configuration-snippet:
        proxy_set_header X-All "$request|$https|$location_path|$proxy_upstream_name|$cookie_Id";
        proxy_set_header X-Request-Start "t=${msec}";"#;
    let annotations = [&*snippet.replacen('\n', " ", 1), "custom-headers: extra", "upstream-vhost: $1.inner"];
    let ingress = with("a", &[&annotations[..], &["use-regex: true"]].concat()).path("ImplementationSpecific", "/(p)");
    let scene = Scene::start(yaml![config_map("extra", &[("X-Price", "$5 at $host")]), ingress.nginx()]).await;
    let reply = scene.get("a.test/p?q").header("cookie", "a=1; id=7").await;
    let seen = reply.echo();
    assert_eq!(seen.header("x-all"), Some("GET /p?q HTTP/1.1||/(p)|default-web-80|7"));
    let (seconds, milliseconds) = seen.header("x-request-start").unwrap()[2..].split_once('.').unwrap();
    assert!(seconds.parse::<u64>().unwrap() > 1_700_000_000 && milliseconds.len() == 3);
    assert_eq!((&*seen.host, reply.header("x-price")), ("p.inner", Some("$5 at $host")));
}

#[tokio::test]
async fn a_variable_that_lintel_lacks_is_reported_and_never_sent_as_text() {
    let annotations = [
        "app-root: /$geoip_city",
        "enable-cors: true",
        "cors-allow-headers: $geoip_city",
        "cors-allow-methods: $geoip_city",
        "cors-expose-headers: $geoip_city",
        "rewrite-target: /new",
        "x-forwarded-prefix: /$geoip_city",
    ];
    let scene = Scene::start(yaml![with("a", &annotations).nginx()]).await;
    let reply = scene.get("a.test/").await;
    assert!(reply.status == 200 && !format!("{reply:?}").to_lowercase().contains("geoip"), "{reply:?}");
    scene.lintel.log("the variable $geoip_city is not supported").await;
}

#[tokio::test]
async fn a_realm_an_error_page_and_a_backends_name_take_variables() {
    let ca = Ca::new("any");
    let secure = Backend::with().tls(&ca.issue(&["pod"])).echo();
    let named = ["backend-protocol: HTTPS", "proxy-ssl-server-name: on", "proxy-ssl-name: $namespace.$host"];
    let scene = Scene::start(yaml![
        secure.service("secure"),
        ca.secret("clients"),
        secret("users", &[("auth", &format!("ann:{}", access::HASH))]),
        with("a", &["auth-type: basic", "auth-secret: users", "auth-realm: $host for $http_x_team"]),
        with("b", &["auth-tls-secret: clients", "auth-tls-error-page: https://help.test/$host$request_uri"]).tls(),
        with("c", &named).to("secure"),
    ])
    .await;
    let refused = scene.get("a.test/").header("x-team", r#"a", b="c"#).await;
    assert!(refused.header("www-authenticate").unwrap().starts_with(r#"Basic realm="a.test for a\", b=\"c","#));
    assert_eq!(scene.secure.get("https://b.test/p").await.header("location"), Some("https://help.test/b.test/p"));
    assert_eq!(scene.get("c.test/").await.echo().sni.as_deref(), Some("default.c.test"));
}
