//! Fixed responses, redirects, aborts and error pages.

use super::*;

#[tokio::test]
async fn a_fixed_response_has_its_status_and_type_and_expands_no_value_twice() {
    let (lintel, _web) = serve(
        "
        routes:
          - {match: {path: /page}, respond: {status: 201, contentType: text/html, body: <p>}}
          - respond: {body: '{method} {hostport}{uri} {client_ip} {header.X-Note} \\{host}'}",
    )
    .await;
    let page = lintel.get(&url("/page")).await;
    assert_eq!((page.status, page.header("content-type"), page.text()), (201, Some("text/html"), "<p>"));
    let reply = lintel.get("http://a.test:81/x?y").header("x-note", "{host}").await;
    assert_eq!(reply.text(), "GET a.test:81/x?y 127.0.0.1 {host} {host}");
}

#[tokio::test]
async fn a_redirect_is_temporary_unless_it_says_otherwise() {
    let (lintel, _web) = serve(
        "
        routes:
          - {match: {path: /moved}, redirect: {to: /new, status: 301}}
          - redirect: {to: 'https://b.test{uri}'}",
    )
    .await;
    for (target, status, location) in [("/moved?a", 301, "/new"), ("/a%2Fb?c", 302, "https://b.test/a%2Fb?c")] {
        let reply = lintel.get(&url(target)).await;
        assert_eq!((reply.status, reply.header("location")), (status, Some(location)));
    }
}

#[tokio::test]
async fn abort_sends_nothing_and_over_http2_ends_only_its_stream() {
    let (lintel, _web) = serve("routes: [{match: {path: /go-away}, abort: true}, {respond: {}}]").await;
    let mut raw = lintel.raw(&url("/")).await;
    raw.send("GET /go-away HTTP/1.1\r\nHost: a.test\r\n\r\n").await;
    assert_eq!(raw.read_to_end().await, "");

    let connection = lintel.h2().connect(&url("/")).await;
    assert!(connection.get(&url("/go-away")).try_send().await.is_err());
    assert_eq!(connection.get(&url("/")).await.status, 200);
}

#[tokio::test]
async fn error_pages_replace_lintels_own_errors_and_keep_their_status_and_headers() {
    let failing = Backend::serve(async |_| respond(500, &[], "the backend's own"));
    let fields = "
        responseHeaders: {add: {X-Site: a}}
        errorPages:
          - {statuses: [404], rewrite: '/{error.status}.html', files: {configMap: pages}}
          - {statuses: [403], redirect: {to: /login}}
          - {statuses: [4xx, 5xx], respond: {contentType: text/html, body: '{error.status} {error.text} at {path}'}}
        routes:
          - {match: {path: /denied}, denyIPs: [0.0.0.0/0]}
          - {match: {path: /login}, responseHeaders: {add: {X-Route: b}}, basicAuth: {secret: users}}
          - {match: {path: /down}, proxy: {service: down}}
          - {match: {path: /failing}, proxy: {service: failing}}
          - {match: {path: /own}, errorPages: [{respond: {status: 200, body: nearer}}], proxy: {service: down}}";
    let pages = config_map("pages", &[("404.html", "<h1>Lost</h1>")]);
    let users = secret("users", &[("auth", "ann:{PLAIN}x")]);
    let lintel =
        Lintel::start(yaml![failing.service("failing"), Service::new("down"), pages, users, plain_site(fields)]).await;

    let lost = lintel.request("POST", &url("/nowhere")).header("range", "bytes=0-1").body("x").await;
    assert_eq!((lost.status, lost.text(), lost.header("etag")), (404, "<h1>Lost</h1>", None));
    let denied = lintel.get(&url("/denied")).await;
    assert_eq!((denied.status, denied.header("location")), (302, Some("/login")));
    let login = lintel.get(&url("/login")).await;
    assert_eq!((login.status, login.text()), (401, "401 Unauthorized at /login"));
    assert_eq!(
        ["content-type", "x-site", "x-route"].map(|name| login.header(name)),
        [Some("text/html"), Some("a"), Some("b")]
    );
    assert!(login.header("www-authenticate").is_some());
    assert_eq!(lintel.get(&url("/down")).await.text(), "503 Service Unavailable at /down");
    assert_eq!(lintel.get(&url("/failing")).await.text(), "the backend's own");
    let own = lintel.get(&url("/own")).await;
    assert_eq!((own.status, own.text()), (200, "nearer"));
    assert_eq!(lintel.access_log("/nowhere").await["method"], "POST");
}

#[tokio::test]
async fn a_backends_errors_are_replaced_on_request_unless_the_page_fails_too() {
    let (failing, pages) = (Backend::serve(async |_| respond(502, &[("etag", "\"x\"")], "ugly")), Backend::echo());
    let fields = "
        errorPages: [{statuses: [5xx], fromBackends: true, rewrite: '/pages/{error.status}', proxy: {service: pages}}]
        routes: [{proxy: {service: failing}}]";
    let lintel = Lintel::start(yaml![failing.service("failing"), pages.service("pages"), plain_site(fields)]).await;
    let reply = lintel.request("POST", &url("/x")).body("sent").await;
    let seen = reply.json();
    assert_eq!((reply.status, reply.header("etag")), (502, None));
    assert_eq!([&seen["method"], &seen["target"], &seen["body"]], ["GET", "/pages/502", ""]);

    lintel.apply(yaml![failing.service("failing"), Service::new("pages"), plain_site(fields)]).await;
    let reply = lintel.get(&url("/x")).await;
    assert_eq!((reply.status, reply.text()), (502, "ugly"));
}
