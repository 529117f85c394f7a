//! What a backend is told about the client, and whose word is taken.

use super::*;

fn claiming(request: Request) -> Request {
    let claims = [
        ("x-forwarded-for", "192.0.2.1, 198.51.100.7"),
        ("x-forwarded-for", "10.1.1.1:4000"),
        ("x-forwarded-proto", "https"),
        ("x-forwarded-host", "claimed.test"),
        ("x-forwarded-port", "1"),
        ("x-forwarded-user", "root"),
        ("x-real-ip", "192.0.2.1"),
        ("x-request-id", "claimed"),
        ("forwarded", "for=192.0.2.1"),
        ("ssl-client-verify", "SUCCESS"),
        ("x_forwarded_for", "192.0.2.1"),
        ("x-real_ip", "192.0.2.1"),
        ("x.real.ip", "192.0.2.1"),
        ("proxy", "http://192.0.2.1"),
        ("x_own_header", "kept"),
    ];
    claims.into_iter().fold(request, |request, (name, value)| request.header(name, value))
}

#[tokio::test]
async fn an_untrusted_peers_claims_are_replaced() {
    let web = Backend::echo();
    let lintel = serving(web.service("web")).await;
    let seen = claiming(lintel.source("127.0.0.2").get("http://web.test:81/")).await.echo();
    let port = lintel.http.port().to_string();
    for (name, value) in [("for", "127.0.0.2"), ("proto", "http"), ("host", "web.test:81"), ("port", &port)] {
        assert_eq!(seen.header(&format!("x-forwarded-{name}")), Some(value));
    }
    for name in
        ["forwarded", "x-forwarded-user", "ssl-client-verify", "x_forwarded_for", "x-real_ip", "x.real.ip", "proxy"]
    {
        assert_eq!(seen.header(name), None, "{name}");
    }
    assert_eq!((seen.header("x-real-ip"), seen.header("x_own_header")), (Some("127.0.0.2"), Some("kept")));

    let other = lintel.h2().get("https://web.test/").await.echo();
    assert_eq!(other.header("x-forwarded-proto"), Some("https"));
    assert_eq!(seen.header("x-request-id").unwrap().len(), 32);
    assert_ne!(seen.header("x-request-id"), other.header("x-request-id"));
}

#[tokio::test]
async fn a_trusted_proxys_chain_is_read_from_the_right() {
    let web = Backend::echo();
    let lintel = serving(yaml![web.service("web"), lintel_config("trustedProxies: [127.0.0.2/32, 10.0.0.0/8]")]).await;
    let seen = claiming(lintel.source("127.0.0.2").get("http://web.test/")).await.echo();
    assert_eq!(seen.header("x-real-ip"), Some("198.51.100.7"));
    assert_eq!(seen.header("x-forwarded-for"), Some("192.0.2.1, 198.51.100.7, 10.1.1.1:4000, 127.0.0.2"));
    assert_eq!((seen.header("x-forwarded-proto"), seen.header("x-request-id")), (Some("https"), Some("claimed")));
    assert_eq!((seen.header("x_forwarded_for"), seen.header("proxy")), (None, None));

    let garbled = lintel.source("127.0.0.2").get("http://web.test/").header("x-forwarded-for", "192.0.2.1, unknown");
    assert_eq!(garbled.await.echo().header("x-real-ip"), Some("127.0.0.2"));
    assert_eq!(claiming(lintel.get("http://web.test/")).await.echo().header("x-real-ip"), Some("127.0.0.1"));
}

#[tokio::test]
async fn naming_our_headers_in_connection_does_not_remove_them() {
    let web = Backend::echo();
    let lintel = serving(web.service("web")).await;
    let seen = lintel.get("http://web.test/").header("connection", "x-forwarded-for, x-real-ip, host").await.echo();
    assert_eq!((seen.header("x-forwarded-for"), &*seen.host), (Some("127.0.0.1"), "web.test"));
}

#[tokio::test]
async fn a_value_from_the_request_is_never_expanded_and_never_becomes_syntax() {
    let web = Backend::echo();
    let routes = r#"
        hosts: [web.test]
        tls: {enabled: false}
        routes:
          - requestHeaders: {set: {X-Name: "{query.name}"}}
            rewrite: /users/{query.name}?
            proxy: {service: web}"#;
    let lintel = Lintel::start(yaml![site("web", routes), web.service("web")]).await;
    let seen =
        lintel.get("http://web.test/?name=a%0D%0AX-Admin:%20%7Bhost%7D%3Fb").header("x_name", "twin").await.echo();
    assert_eq!(seen.target, "/users/a%0D%0AX-Admin%3A%20%7Bhost%7D%3Fb");
    assert_eq!((seen.header("x-admin"), seen.header("x_name")), (None, None));
    assert_eq!(lintel.get("http://web.test/?name=../admin").await.status, 400);

    lintel.apply(yaml![site("web", &routes.replace("rewrite: /users/{query.name}?", "")), web.service("web")]).await;
    let seen = lintel.get("http://web.test/?name=a%0D%0AX-Admin:%20%7Bhost%7D").await.echo();
    assert_eq!((seen.header("x-name"), seen.header("x-admin")), (Some("aX-Admin: {host}"), None));
}
