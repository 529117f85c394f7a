//! Matches, filters and sessions.

use std::collections::BTreeSet;

use super::{TO_APP, listening, rule, serve};
use crate::support::*;

#[tokio::test]
async fn precedence_goes_by_a_routes_own_hostname_and_not_by_its_intersection_with_the_listeners() {
    let (wide, narrow, port) = (Backend::text("wide"), Backend::text("narrow"), free_port());
    let route = |name: &str, hostname: &str, path: &str| {
        let rule = format!("{{matches: [{{path: {{value: {path}}}}}], backendRefs: [{{name: {name}, port: 80}}]}}");
        gateway_route("HTTPRoute", name, &format!("hostnames: ['{hostname}']\nrules: [{rule}]"))
    };
    let lintel = Lintel::start(yaml![
        listening(port, "protocol: HTTP, hostname: a.b.test"),
        route("a-wide", "*.test", "/long/path"),
        route("b-narrow", "*.b.test", "/long"),
        wide.service("a-wide"),
        narrow.service("b-narrow"),
    ])
    .await;
    assert_eq!(lintel.port(port).get("http://a.b.test/long/path").await.text(), "narrow");
    assert_eq!(lintel.port(port).get("http://other.b.test/long/path").await.status, 404);
}

#[tokio::test]
async fn the_first_of_two_identical_rules_wins() {
    let (first, second) = (Backend::text("first"), Backend::text("second"));
    let rules = "rules: [{backendRefs: [{name: z, port: 80}]}, {backendRefs: [{name: a, port: 80}]}]";
    let (_lintel, client) =
        serve(yaml![gateway_route("HTTPRoute", "twice", rules), first.service("z"), second.service("a")]).await;
    assert_eq!(client.get("http://a.test/").await.text(), "first");
}

#[tokio::test]
async fn regular_expressions_match_whole_paths_headers_and_parameters() {
    let app = Backend::echo();
    let matches = "matches: [{
        path: {type: RegularExpression, value: '/items/[0-9]+'},
        headers: [{type: RegularExpression, name: X-Version, value: 'v[12]'}],
        queryParams: [{type: RegularExpression, name: sort, value: 'up|down'}]}]";
    let (_lintel, client) =
        serve(yaml![rule("HTTPRoute", "app", &format!("{matches}, {TO_APP}")), app.service("app")]).await;
    for (target, version, status) in [
        ("/items/12?sort=up", "v2", 200),
        ("/items/12/x?sort=up", "v2", 404),
        ("/items/12?sort=upper", "v2", 404),
        ("/items/12?sort=up", "v22", 404),
    ] {
        let reply = client.get(&format!("http://a.test{target}")).header("x-version", version).await;
        assert_eq!(reply.status, status, "{target} {version}");
    }
}

#[tokio::test]
async fn each_backend_has_its_own_url_rewrite() {
    let app = Backend::echo();
    let backend = |name: &str| {
        let path = format!("{{type: ReplacePrefixMatch, replacePrefixMatch: /{name}}}");
        format!(
            "{{name: app, port: 80, filters: [{{type: URLRewrite, urlRewrite: {{hostname: {name}.test, path: {path}}}}}]}}"
        )
    };
    let fields = format!("matches: [{{path: {{value: /api}}}}], backendRefs: [{}, {}]", backend("one"), backend("two"));
    let (_lintel, client) = serve(yaml![rule("HTTPRoute", "app", &fields), app.service("app")]).await;

    let mut seen = BTreeSet::new();
    eventually("both backends to be chosen", async || {
        let echo = client.get("http://a.test/api/x?y").await.echo();
        seen.insert(echo.host + &echo.target);
        seen.len() == 2
    })
    .await;
    assert_eq!(Vec::from_iter(seen), ["one.test/one/x?y", "two.test/two/x?y"]);
}

#[tokio::test]
async fn a_grpc_route_edits_headers_and_leaves_other_requests_to_an_http_route() {
    let (calls, app) = (Backend::echo(), Backend::text("page"));
    let filters = "filters: [
        {type: RequestHeaderModifier, requestHeaderModifier: {set: [{name: X-Set, value: new}], remove: [X-Gone]}},
        {type: ResponseHeaderModifier, responseHeaderModifier: {add: [{name: X-Added, value: too}]}}]";
    let grpc = rule("GRPCRoute", "calls", &format!("{filters}, backendRefs: [{{name: calls, port: 80}}]"));
    let (_lintel, client) =
        serve(yaml![grpc, rule("HTTPRoute", "app", TO_APP), calls.service("calls"), app.service("app")]).await;

    let call = client.h2().request("POST", "http://a.test/shop.Cart/Get").header("content-type", "application/grpc");
    let reply = call.header("x-set", "old").header("x-gone", "here").await;
    let seen = reply.echo();
    assert_eq!((seen.header("x-set"), seen.header("x-gone"), &*seen.version), (Some("new"), None, "HTTP/2.0"));
    assert_eq!(reply.header("x-added"), Some("too"));
    assert_eq!(client.h2().get("http://a.test/shop.Cart/Get").await.text(), "page");
}

#[tokio::test]
async fn a_rule_with_a_filter_that_lintel_lacks_refuses_instead_of_falling_to_a_wider_rule() {
    let app = Backend::echo();
    let guarded = format!("matches: [{{path: {{value: /admin}}}}], filters: [{{type: ExternalAuth}}], {TO_APP}");
    let (_lintel, client) =
        serve(yaml![rule("HTTPRoute", "admin", &guarded), rule("HTTPRoute", "app", TO_APP), app.service("app")]).await;
    assert_eq!(client.get("http://a.test/admin/users").await.status, 500);
    assert_eq!(app.requests(), 0);
    assert_eq!(client.get("http://a.test/").await.status, 200);
}

#[tokio::test]
async fn a_cookie_keeps_a_session_on_one_backend_under_the_old_and_the_new_field_names() {
    for session in [
        "{sessionName: cart, absoluteTimeout: 1h, cookieConfig: {lifetimeType: Permanent}}",
        "{absoluteTimeout: 1h, cookie: {name: cart, lifetimeType: Permanent}}",
    ] {
        let (_running, client) = two_backends(session).await;
        let first = client.get("http://a.test/").await;
        let cookie = first.header("set-cookie").unwrap();
        assert!(cookie.starts_with("cart=") && cookie.contains("Max-Age=3600"), "{cookie}");
        for _ in 0..20 {
            let reply = client.get("http://a.test/").header("cookie", cookie.split(';').next().unwrap()).await;
            assert_eq!(reply.text(), first.text());
        }
        client.get("http://a.test/").until(|reply| reply.text() != first.text()).await;
    }
}

#[tokio::test]
async fn a_header_keeps_a_session_on_one_backend() {
    let (_running, client) = two_backends("{type: Header, header: {name: X-Session}}").await;
    let first = client.get("http://a.test/").await;
    for _ in 0..20 {
        let reply = client.get("http://a.test/").header("x-session", first.header("x-session").unwrap()).await;
        assert_eq!(reply.text(), first.text());
    }
}

async fn two_backends(session: &str) -> ((Lintel, [Backend; 2]), Client) {
    let backends = [Backend::text("a"), Backend::text("b")];
    let fields = format!("sessionPersistence: {session}, backendRefs: [{{name: a, port: 80}}, {{name: b, port: 80}}]");
    let (lintel, client) =
        serve(yaml![rule("HTTPRoute", "app", &fields), backends[0].service("a"), backends[1].service("b")]).await;
    ((lintel, backends), client)
}
