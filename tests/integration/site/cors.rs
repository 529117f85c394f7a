//! Cross-origin requests.

use super::*;

fn preflight(lintel: &Lintel, origin: &str) -> Request {
    let request = lintel.request("OPTIONS", &url("/")).header("origin", origin);
    request.header("access-control-request-method", "PUT").header("access-control-request-headers", "x-asked")
}

fn granted<const N: usize>(reply: &Reply, names: [&str; N]) -> [String; N] {
    names.map(|name| reply.header(&format!("access-control-{name}")).unwrap_or("-").to_owned())
}

#[tokio::test]
async fn a_preflight_is_answered_before_authentication_and_only_listed_origins_are_granted() {
    let fields = "
        cors:
          origins: ['https://app.test', 'https://*.b.test']
          methods: [GET, PUT]
          headers: [X-One, X-Two]
          credentials: true
          maxAge: 1h
        basicAuth: {secret: users}
        routes: [{respond: {}}]";
    let lintel = Lintel::start(yaml![secret("users", &[("auth", "ann:{PLAIN}x")]), plain_site(fields)]).await;
    for origin in ["https://app.test", "https://one.b.test"] {
        let reply = preflight(&lintel, origin).await;
        assert_eq!((reply.status, reply.header("vary")), (204, Some("Origin")));
        let names = ["allow-origin", "allow-methods", "allow-headers", "allow-credentials", "max-age"];
        assert_eq!(granted(&reply, names), [origin, "GET, PUT", "x-one, x-two", "true", "3600"]);
    }
    for origin in ["https://app.test.evil.test", "https://appxtest", "http://app.test", "https://a.one.b.test", "null"]
    {
        assert_eq!(
            granted(&preflight(&lintel, origin).await, ["allow-origin", "allow-methods"]),
            ["-", "-"],
            "{origin}"
        );
    }
    let refused = lintel.get(&url("/")).header("origin", "https://app.test").await;
    assert_eq!((refused.status, granted(&refused, ["allow-origin"])), (401, ["https://app.test".into()]));
}

#[tokio::test]
async fn an_open_policy_sends_a_star_and_leaves_other_options_requests_to_the_backend() {
    let (lintel, _web) =
        serve("routes: [{cors: {origins: ['*'], exposeHeaders: [X-Total]}, proxy: {service: web}}]").await;
    let names = ["allow-origin", "allow-methods", "allow-headers", "allow-credentials"];
    assert_eq!(granted(&preflight(&lintel, "https://any.test").await, names), ["*", "PUT", "x-asked", "-"]);
    let reply = lintel.request("OPTIONS", &url("/")).header("origin", "https://any.test").await;
    assert_eq!(reply.echo().method, "OPTIONS");
    assert_eq!(granted(&reply, ["allow-origin", "expose-headers"]), ["*", "x-total"]);
}

#[tokio::test]
async fn a_backend_cannot_widen_the_policy() {
    let web = Backend::serve(async |_| respond(200, &[("access-control-allow-origin", "*")], ""));
    let fields = "routes: [{cors: {origins: ['https://app.test']}, proxy: {service: web}}]";
    let lintel = Lintel::start(yaml![web.service("web"), plain_site(fields)]).await;
    for (origin, expected) in [("https://app.test", "https://app.test"), ("https://other.test", "-")] {
        assert_eq!(granted(&lintel.get(&url("/")).header("origin", origin).await, ["allow-origin"]), [expected]);
    }
}
