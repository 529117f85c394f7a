//! Rewrites, headers, HSTS, timeouts and the access log.

use super::*;

#[tokio::test]
async fn the_path_is_stripped_replaced_and_rewritten_in_that_order_with_its_escapes() {
    let (lintel, _web) = serve(
        "
        routes:
          - {match: {path: /api/*}, stripPrefix: /api, proxy: {service: web}}
          - {match: {path: /query}, rewrite: '/index.php?page={path}&{query}', proxy: {service: web}}
          - rewrite: /v2{path}
            replacePath: {regex: '^/(\\w+)s/', with: '/{re.1}/'}
            stripSuffix: .html
            stripPrefix: /site
            proxy: {service: web}",
    )
    .await;
    for (sent, seen) in [
        ("/api/a%2Fb%24?x=1", "/a%2Fb%24?x=1"),
        ("/api", "/"),
        ("/query?x=1", "/index.php?page=/query&x=1"),
        ("/site/users/a%20b.htm%6C?x", "/v2/user/a%20b?x"),
        ("/sitemap", "/v2/sitemap"),
    ] {
        assert_eq!(lintel.get(&url(sent)).await.echo().target, seen);
    }
}

#[tokio::test]
async fn request_headers_are_removed_set_defaulted_added_and_replaced() {
    let (lintel, web) = serve(
        "
        requestHeaders: {set: {X-Upstream: '{upstream_hostport}', Host: inner.test}}
        routes:
          - requestHeaders:
              remove: [X-Gone, X-Debug-*]
              set: {X-Set: '{host}'}
              default: {X-Kept: ours, X-Absent: ours}
              add: {X-List: second}
              replace: [{name: X-Path, regex: '^/old(/.*)', with: '/new{re.1}'}]
            proxy: {service: web}",
    )
    .await;
    let sent = ["x-gone", "x-debug-a", "x-set", "x_set", "x-kept", "x-list"];
    let seen = sent.into_iter().fold(lintel.get(&url("/")), |request, name| request.header(name, "theirs"));
    let seen = seen.header("x-path", "/old/a").await.echo();
    assert_eq!(["x-gone", "x-debug-a", "x_set"].map(|name| seen.header(name)), [None; 3]);
    let values = ["x-set", "x-kept", "x-absent", "x-path"].map(|name| seen.header(name).unwrap());
    assert_eq!(values, ["a.test", "theirs", "ours", "/new/a"]);
    assert_eq!(seen.headers["x-list"], ["theirs", "second"]);
    assert_eq!((seen.host.as_str(), seen.header("x-upstream")), ("inner.test", Some(&*web.address.to_string())));
}

#[tokio::test]
async fn a_set_response_header_replaces_the_backends_and_a_routes_replaces_the_sites() {
    let headers =
        [("cache-control", "a"), ("cache-control", "b"), ("x-powered-by", "x"), ("location", "http://inner/x")];
    let web = Backend::serve(move |_| async move { respond(200, &headers, "") });
    let fields = "
        responseHeaders:
          remove: [Server, X-Powered-By]
          set: {Cache-Control: site}
          replace: [{name: Location, regex: '^http://inner', with: 'https://{host}'}]
        routes:
          - {match: {path: /route}, responseHeaders: {set: {Cache-Control: route}}, proxy: {service: web}}
          - {match: {path: /site}, proxy: {service: web}}";
    let lintel = Lintel::start(yaml![web.service("web"), plain_site(fields)]).await;
    for (target, expected) in [("/route", "route"), ("/site", "site"), ("/nowhere", "site")] {
        let reply = lintel.get(&url(target)).await;
        assert_eq!(
            ["cache-control", "server", "x-powered-by"].map(|name| reply.header(name)),
            [Some(expected), None, None]
        );
    }
    assert_eq!(lintel.get(&url("/site")).await.header("location"), Some("https://a.test/x"));
}

#[tokio::test]
async fn hsts_is_sent_over_https_only() {
    let spec = "
        hosts: [a.test]
        tls: {redirect: false}
        hsts: {}
        routes:
          - {match: {path: /own}, hsts: {maxAge: 1h, includeSubdomains: true, preload: true}}
          - respond: {}";
    let lintel = Lintel::start(site("a", spec)).await;
    for (url, expected) in [
        ("https://a.test/", Some("max-age=31536000")),
        ("https://a.test/own", Some("max-age=3600; includeSubDomains; preload")),
        ("http://a.test/", None),
    ] {
        assert_eq!(lintel.get(url).until_status(200).await.header("strict-transport-security"), expected);
    }
}

#[tokio::test]
async fn a_sites_timeouts_apply_to_each_route_that_has_none_of_its_own() {
    let silent = Backend::serve(|_| std::future::pending());
    let slow = Backend::serve(async |_| {
        tokio::time::sleep(std::time::Duration::from_millis(300)).await;
        respond(200, &[], "")
    });
    let fields = "
        timeouts: {read: 50ms}
        routes:
          - {match: {path: /patient}, timeouts: {read: 5m}, proxy: {service: slow}}
          - {match: {path: /total}, timeouts: {read: 5m, request: 50ms}, proxy: {service: silent}}
          - {timeouts: {connect: 5m}, proxy: {service: silent}}";
    let lintel = Lintel::start(yaml![silent.service("silent"), slow.service("slow"), plain_site(fields)]).await;
    for (target, status) in [("/patient", 200), ("/total", 504), ("/", 504)] {
        assert_eq!(lintel.get(&url(target)).await.status, status, "{target}");
    }
}

#[tokio::test]
async fn the_access_log_can_be_turned_off_for_a_site_and_on_again_for_a_route() {
    let (lintel, _web) =
        serve("accessLog: false\nroutes: [{match: {path: /loud}, accessLog: true}, {respond: {}}]").await;
    let connection = lintel.connect(&url("/")).await;
    connection.get(&url("/quiet")).await;
    connection.get(&url("/loud")).await;
    lintel.access_log("/loud").await;
    assert!(!lintel.process.stdout().contains("/quiet"));
}

#[tokio::test]
async fn no_rewrite_lets_a_client_climb_out_of_its_target() {
    let (lintel, web) = serve(
        "
        routes:
          - {match: {pathRegex: '^/pub(.*)'}, rewrite: '/public/{re.1}', proxy: {service: web}}
          - {match: {path: /user}, rewrite: '/users/{query.name}/profile', proxy: {service: web}}
          - {match: {path: /raw}, rewrite: '/public/{query}', proxy: {service: web}}
          - {match: {path: /docs/*}, stripSuffix: .html, proxy: {service: web}}
          - {replacePath: {regex: '^/img', with: /images/}, proxy: {service: web}}",
    )
    .await;
    for target in ["/pub../secret", "/pub%2e%2E/secret", "/user?name=..", "/raw?a/../../b", "/docs/...html", "/img../x"]
    {
        assert_eq!(lintel.get(&url(target)).await.status, 400, "{target}");
    }
    assert_eq!(web.requests(), 0);
    assert_eq!(lintel.get(&url("/pub/a..b?up=/../")).await.echo().target, "/public/a..b?up=/../");
}
