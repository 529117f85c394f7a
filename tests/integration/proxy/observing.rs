//! Access logs, metrics and traces.

mod export;
mod spans;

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
async fn an_access_log_that_nobody_reads_holds_up_neither_requests_nor_the_exit() {
    let (mut process, client, metrics, _folder) = with_unread_output(">", "--access-log=text").await;
    let connection = client.connect("http://nobody.test").await;
    // 10 MB, which is more than the pipe and the backlog hold, with what is on its way between them.
    for _ in 0..2500 {
        let long = "a".repeat(2000);
        let request = connection.get(&format!("http://nobody.test/{long}")).header("user-agent", &long);
        assert_eq!(request.await.status, 404);
    }
    assert!(metrics.get("http://any/metrics").await.metric("lintel_access_log_dropped_total", &[]) > Some(0.0));
    assert_eq!(metrics.get("http://any/healthz").await.status, 200);
    process.signal(Signal::TERM);
    assert!(process.exit().await.success());
}

#[tokio::test]
async fn a_log_that_nobody_reads_holds_up_no_request() {
    let (_process, client, _, _folder) = with_unread_output("2>", "--log-level=debug").await;
    // Each is a line in the log, and together they are more than a pipe holds.
    for _ in 0..1000 {
        let mut raw = client.port(client.https.port()).raw("http://nobody.test").await;
        raw.send(b"\x16\x03\x01\x00\x04none").await;
    }
    assert_eq!(client.get("http://nobody.test/").await.status, 404);
}

#[tokio::test]
async fn every_metric_is_in_the_manual_and_failures_are_counted_by_their_cause() {
    let lintel = serving(Service::new("web").endpoint(loopback(free_port()))).await;
    lintel.get("http://web.test/").await;
    lintel.access_log("refused").await;
    let page = lintel.probe("/metrics").await;
    let refused = [("backend", "default/web:http"), ("reason", "connect")];
    assert_eq!(page.metric("lintel_upstream_errors_total", &refused), Some(1.0));
    assert_eq!(page.metric("lintel_certificates_issued_total", &[]), Some(1.0));
    assert!(page.metric("lintel_connections_total", &[]) >= Some(2.0));

    let manual = std::fs::read_to_string(repository("docs/monitoring.md")).unwrap();
    let names = page.text().lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next());
    assert_eq!(names.filter(|name| !manual.contains(&format!("`{name}`"))).collect::<Vec<_>>(), [""; 0]);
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

/// Lintel with one of its outputs in a pipe that is never read, and clients of its traffic and of its metrics.
async fn with_unread_output(redirection: &str, flag: &str) -> (Process, Client, Client, Folder) {
    let (folder, [http, https, metrics]) = (Folder::default(), [(); 3].map(|()| loopback(free_port())));
    let script = format!(r#"mkfifo pipe; exec "$0" run -f - "$@" 3<>pipe {redirection}pipe"#);
    let mut command = tool("sh");
    command.current_dir(folder.path("")).args(["-c", &script, BINARY, flag, "--state-dir=state", "--workers=1"]);
    command.args([format!("--http={http}"), format!("--https={https}"), format!("--metrics={metrics}")]);
    let process = Process::spawn(command.arg("--admin=127.0.0.1:0")).listening(metrics.port()).await;
    let metrics = Client::new(metrics, metrics);
    metrics.get("http://any/readyz").until_status(200).await;
    (process, Client::new(http, https), metrics, folder)
}

fn shop(routes: &str) -> String {
    site("shop", &format!("{{hosts: [shop.test], tls: {{redirect: false}}, routes: [{routes}]}}"))
}
