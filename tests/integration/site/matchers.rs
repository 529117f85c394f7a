//! Which route takes a request.

use super::*;

/// Serves one route that answers 200 if `condition` holds, so that all else is 404.
async fn matching(condition: &str) -> Lintel {
    let spec = format!(
        "hosts: [a.test, '*.b.test']\ntls: {{redirect: false}}\nroutes: [{{match: {condition}, respond: {{}}}}]"
    );
    Lintel::start(site("a", &spec)).await
}

async fn assert_targets(lintel: &Lintel, taken: &[&str], left: &[&str]) {
    for (targets, status) in [(taken, 200), (left, 404)] {
        for target in targets {
            assert_eq!(lintel.get(&url(target)).await.status, status, "{target}");
        }
    }
}

#[tokio::test]
async fn paths_match_exactly_by_prefix_or_by_glob_however_they_are_spelt() {
    let lintel = matching("{paths: [/one, /v1/*, /img*, '*.png', /u/*/edit, /café]}").await;
    let taken =
        ["/one", "/%6Fne?x", "/v1", "/v1/a/b", "//v1/", "/x/../v1/a", "/imgs/a", "/a/b.png", "/u/7/edit", "/caf%C3%A9"];
    assert_targets(&lintel, &taken, &["/one/", "/ONE", "/v11", "/v1/../x", "/a.png/b", "/u/7/8/edit"]).await;
}

#[tokio::test]
async fn the_first_matching_route_with_an_action_answers_and_one_without_goes_on() {
    let (lintel, _web) = serve(
        r"
        routes:
          - {match: {path: /old/*}, replacePath: {regex: ^/old, with: /users}, requestHeaders: {set: {X-Old: 'yes'}}}
          - {match: {pathRegex: '^/users/(?<id>\d+)/(.*)$'}, respond: {body: '{re.id} {re.2} {header.X-Old}'}}
          - {match: {path: /users/7/first}, respond: {body: never}}",
    )
    .await;
    assert_eq!(lintel.get(&url("/users/7/first")).await.text(), "7 first ");
    assert_eq!(lintel.get(&url("/old/8/a%2Fb")).await.text(), "8 a%2Fb yes");
    assert_eq!(lintel.get(&url("/users/x")).await.status, 404);
}

#[tokio::test]
async fn hosts_and_methods_must_both_hold() {
    let lintel = matching("{hosts: [one.b.test], methods: [PUT, PURGE]}").await;
    for (method, host, status) in
        [("PURGE", "ONE.b.test:80", 200), ("GET", "one.b.test", 404), ("PUT", "two.b.test", 404)]
    {
        assert_eq!(lintel.request(method, &format!("http://{host}/")).await.status, status, "{method} {host}");
    }
}

#[tokio::test]
async fn headers_parameters_and_cookies_match_by_presence_value_or_regex() {
    let lintel =
        matching("{headers: [{name: X-A}], query: [{name: q, value: a b}], cookies: [{name: id, regex: '^[0-9]+$'}]}")
            .await;
    for (header, target, cookie, status) in [
        ("x-a", "/?x=1&q=a+b", "x=y; id=42", 200),
        ("x-b", "/?q=a+b", "id=42", 404),
        ("x-a", "/?q=a", "id=42", 404),
        ("x-a", "/?q=a%20b", "id=4x; xid=4", 404),
    ] {
        let reply = lintel.get(&url(target)).header(header, "").header("cookie", cookie).await;
        assert_eq!(reply.status, status, "{header} {target} {cookie}");
    }
}

#[tokio::test]
async fn protocols_tell_tls_versions_and_kinds_of_request_apart() {
    let route =
        |protocol: &str| format!("{{match: {{protocol: {protocol}}}, responseHeaders: {{add: {{X-Is: {protocol}}}}}}}");
    let routes = ["http", "https", "http1", "http2", "http3", "grpc", "websocket"].map(route).join(", ");
    let lintel = Lintel::start(site(
        "a",
        &format!("{{hosts: [a.test], tls: {{redirect: false}}, routes: [{routes}, {{respond: {{}}}}]}}"),
    ))
    .await;
    let held = |reply: Reply| {
        reply.headers.get_all("x-is").iter().map(|it| it.to_str().unwrap()).collect::<Vec<_>>().join(" ")
    };
    let upgrade = lintel.get(&url("/")).header("connection", "upgrade").header("upgrade", "websocket");
    assert_eq!(held(upgrade.await), "http http1 websocket");
    let grpc = lintel.h2().get("https://a.test/").header("content-type", "application/grpc");
    assert_eq!(held(grpc.until_status(200).await), "https http2 grpc");
}

#[tokio::test]
async fn the_client_address_follows_trusted_proxies_and_the_remote_one_does_not() {
    let routes = "
        routes:
          - {match: {clientIPs: [192.0.2.0/24]}, respond: {body: client}}
          - {match: {remoteIPs: [127.0.0.2]}, respond: {body: remote}}
          - respond: {body: neither}";
    let lintel = Lintel::start(yaml![lintel_config("trustedProxies: [127.0.0.2]"), plain_site(routes)]).await;
    for (peer, reported, answer) in [
        ("127.0.0.2", "192.0.2.7", "client"),
        ("127.0.0.2", "198.51.100.7", "remote"),
        ("127.0.0.3", "192.0.2.7", "neither"),
    ] {
        assert_eq!(lintel.source(peer).get(&url("/")).header("x-forwarded-for", reported).await.text(), answer);
    }
}

#[tokio::test]
async fn not_and_any_of_combine_conditions() {
    let lintel = matching(
        "{not: [{path: /a/secret}, {path: /b/*, query: [{name: x}]}], anyOf: [{path: /a/*, not: [{path: '*.bak'}]}, {path: /b/*}]}",
    )
    .await;
    assert_targets(&lintel, &["/a/1", "/a/1?x", "/b/1.bak"], &["/a/secret", "/b/1?x", "/a/1.bak", "/c"]).await;
}

#[tokio::test]
async fn an_expression_reads_the_request_and_one_that_fails_lets_nothing_through() {
    let (lintel, _web) = serve(
        r#"
        routes:
          - match: {expression: "path.startsWith('/admin') && !('session' in cookie)"}
            respond: {status: 403}
          - match: {expression: "has(query.page) && int(query.page) > 9 || header['user-agent'].matches('(?i)bot')"}
            respond: {status: 429}
          - respond: {}"#,
    )
    .await;
    for (target, status) in [("/%61dmin", 403), ("/?page=10", 429), ("/?page=9", 200), ("/", 200), ("/?page=x", 500)] {
        assert_eq!(lintel.get(&url(target)).await.status, status, "{target}");
    }
    assert_eq!(lintel.get(&url("/admin")).header("cookie", "session=").await.status, 200);
    assert_eq!(lintel.get(&url("/")).header("user-agent", "GoodBot").await.status, 429);
}

#[tokio::test]
async fn a_token_in_a_condition_is_not_shown_by_the_admin_port() {
    let (lintel, _web) = serve(
        "
        routes:
          - {match: {headers: [{name: Authorization, value: Bearer hunter2}]}, respond: {}}
          - {match: {not: [{query: [{name: apiKey, regex: ^hunter2$}]}]}, abort: true}
          - {match: {cookies: [{name: id, value: hunter2}], headers: [{name: X-Theme, value: sepia}]}, respond: {}}",
    )
    .await;
    assert_eq!(lintel.get(&url("/")).header("authorization", "Bearer hunter2").await.status, 200);
    let shown = lintel.inspect("/config").await;
    assert!(shown.text().contains("sepia") && !shown.text().contains("hunter2"), "{}", shown.text());
}
