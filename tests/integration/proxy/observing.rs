//! Access logs and metrics.

use super::*;

#[tokio::test]
async fn the_access_log_says_what_happened_and_holds_no_credentials() {
    let web = Backend::text("hello");
    let lintel = serving(web.service("web")).await;
    let request = lintel
        .get("http://web.test/page?token=hush")
        .header("authorization", "Bearer hush")
        .header("cookie", "id=hush");
    request.header("user-agent", "a \"quoted\" agent").await;
    let line = lintel.access_log("/page").await;
    for (key, value) in [
        ("host", "web.test"),
        ("route", "Site default/web"),
        ("upstream", &web.address.to_string()),
        ("user_agent", "a \"quoted\" agent"),
    ] {
        assert_eq!(line[key], value);
    }
    assert_eq!((&line["status"], &line["bytes"]), (&200.into(), &5.into()));
    assert!(line["time"].as_str().unwrap().parse::<jiff::Timestamp>().is_ok());

    lintel.apply(yaml![web_site("{}"), Service::new("web").endpoint(loopback(free_port()))]).await;
    let reply = lintel.get("http://web.test/broken").await;
    assert!(lintel.access_log("/broken").await["error"].as_str().unwrap().contains("Connection refused"));
    assert_eq!(reply.text(), "502 Bad Gateway\n");
    assert!(![lintel.process.stdout(), lintel.process.stderr()].concat().contains("hush"));
}

#[tokio::test]
async fn the_text_log_has_one_line_for_each_request() {
    let mut lintel = Lintel::with("").args(["--access-log", "text"]).start().await;
    lintel.get("http://nobody.test/x").await;
    lintel.stop().await;
    let output = lintel.process.stdout();
    let line = output.lines().find(|line| line.contains("nobody.test")).unwrap();
    assert!(
        line.contains(
            "Z client=127.0.0.1 method=GET scheme=http host=nobody.test path=/x protocol=HTTP/1.1 status=404 "
        ),
        "{line}"
    );
}

#[tokio::test]
async fn series_follow_objects_and_never_take_a_label_from_a_client() {
    let web = Backend::serve(async |request| respond(request.uri().path()[1..].parse().unwrap(), &[], "12345"));
    let lintel = serving(web.service("web")).await;
    let connection = lintel.connect("https://web.test").await;
    for status in [200, 200].into_iter().chain(400..430) {
        connection.get(&format!("https://web.test/{status}")).await;
    }
    lintel.get("http://made-up.test/made-up").await;
    lintel.access_log("made-up").await;
    lintel.access_log("/429").await;

    let page = lintel.probe("/metrics").await;
    let route = [("kind", "Site"), ("route_namespace", "default"), ("route", "web")];
    assert_eq!(page.metric("lintel_http_requests_total", &[route[2], ("code", "200")]), Some(2.0));
    assert_eq!(page.metric("lintel_http_requests_total", &route), Some(32.0));
    assert_eq!(page.metric("lintel_http_requests_total", &[("route", ""), ("code", "404")]), Some(1.0));
    assert_eq!(page.metric("lintel_http_request_duration_seconds_bucket", &[route[2], ("le", "+Inf")]), Some(32.0));
    assert_eq!(page.metric("lintel_http_response_bytes_total", &route), Some(160.0));
    assert_eq!(page.metric("lintel_upstream_requests_total", &[("backend", "default/web:http")]), Some(32.0));
    assert!(page.metric("lintel_tls_handshakes_total", &[("result", "full")]) >= Some(1.0));
    assert!(!page.text().contains("made-up"));

    lintel.apply("# nothing").await;
    eventually("the series to end", async || lintel.metric("lintel_http_requests_total", &route).await.is_none()).await;
}
