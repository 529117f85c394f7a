//! What spans say, which requests get them, and what backends are told.

use serde_json::{Value, json};

use super::*;

#[tokio::test]
async fn a_request_and_its_try_join_the_clients_trace_and_hold_no_secret() {
    let (collector, web) = (Collector::start().await, Backend::echo());
    let shop = shop("{match: {path: /api/*}, stripPrefix: /api, proxy: {service: web}}");
    let lintel = Lintel::start(yaml![collector.config(json!({})), shop, web.service("web")]).await;
    let request = lintel.h2().get("http://shop.test/api/cart?token=hush").header("traceparent", &traceparent("01"));
    let request = request.header("tracestate", "a=1").header("tracestate", "b=2").header("user-agent", "tester");
    let seen = request.header("authorization", "Bearer hush").header("cookie", "id=hush").await.echo();

    let server = collector.request("/api/cart").await;
    let client = collector.tries(&server, 1).await.remove(0);
    let fields = json!({"trace": TRACE, "parent": PARENT, "kind": "SPAN_KIND_SERVER", "name": "GET /api/*"});
    assert_has(&server, fields);
    assert_has(&client, json!({"trace": TRACE, "kind": "SPAN_KIND_CLIENT", "name": "GET", "state": "a=1,b=2"}));
    let attributes = json!({
        "http.request.method": "GET", "url.scheme": "http", "server.address": "shop.test", "server.port": 80,
        "http.route": "/api/*", "http.response.status_code": 200, "client.address": "127.0.0.1",
        "network.protocol.version": "2", "user_agent.original": "tester", "lintel.route": "Site default/shop",
        "lintel.request_id": seen.header("x-request-id"), "error.type": null,
    });
    assert_has(&server["attributes"], attributes);
    let attributes = json!({
        "url.full": "http://shop.test/cart", "http.response.status_code": 200, "network.peer.port": web.port(),
        "lintel.backend": "default/web:http", "http.request.resend_count": null,
    });
    assert_has(&client["attributes"], attributes);
    let times = [&server["start"], &client["start"], &client["end"], &server["end"]].map(|it| it.as_u64().unwrap());
    assert!(times.is_sorted() && times[0] > 1_700_000_000 * 1_000_000_000, "{times:?}");

    assert_eq!(seen.header("traceparent").unwrap(), format!("00-{TRACE}-{}-01", client["id"].as_str().unwrap()));
    assert_eq!(seen.header("tracestate"), Some("a=1,b=2"));
    assert_eq!(lintel.access_log("/api/cart").await["trace_id"], TRACE);
    assert!(!collector.process.stdout().contains("hush"));
}

#[tokio::test]
async fn each_try_has_a_span_that_says_how_it_failed() {
    let (collector, busy) = (Collector::start().await, Backend::serve(async |_| respond(503, &[], "")));
    let routes = "
        {match: {path: /dead}, proxy: {service: dead}},
        {match: {path: /busy}, proxy: {service: busy, retries: {attempts: 2, statuses: [503]}}}";
    let dead = Service::new("dead").endpoint(loopback(free_port()));
    let objects = yaml![collector.config(json!({})), shop(&routes.replace('\n', "")), dead, busy.service("busy")];
    let lintel = Lintel::start(objects).await;
    lintel.get("http://shop.test/dead").await;
    lintel.get("http://shop.test/busy").await;
    lintel.request("BREW", &format!("http://shop.test/{}", "a".repeat(2000))).await;

    let server = collector.request("/dead").await;
    for span in [&server, &collector.tries(&server, 1).await[0]] {
        assert_eq!(span["attributes"]["error.type"], "could not connect to the backend");
        assert!(span["failed"] == true && span["message"].as_str().unwrap().contains("Connection refused"), "{span}");
    }
    let tries = collector.tries(&collector.request("/busy").await, 3).await;
    for (span, resends) in tries.iter().zip([None, Some(1), Some(2)]) {
        assert_has(&span["attributes"], json!({"error.type": "503", "http.request.resend_count": resends}));
    }
    let unrouted = collector.request(&format!("/{}", "a".repeat(511))).await;
    assert_has(&unrouted, json!({"name": "HTTP", "failed": false, "parent": ""}));
    assert_has(&unrouted["attributes"], json!({"http.request.method": "_OTHER", "lintel.error": "no route"}));
}

#[tokio::test]
async fn a_try_that_the_client_does_not_wait_for_still_ends() {
    let (collector, web) = (Collector::start().await, Backend::serve(async |_| std::future::pending().await));
    let lintel = Lintel::start(yaml![collector.config(json!({})), shop(TO_WEB), web.service("web")]).await;
    let mut client = lintel.raw("http://shop.test").await;
    client.send("GET /left HTTP/1.1\r\nHost: shop.test\r\n\r\n").await;
    eventually("the request to reach the backend", async || web.requests() == 1).await;
    drop(client);
    let server = collector.request("/left").await;
    assert_eq!(server["attributes"]["lintel.error"], "the client left before the response");
    assert_eq!(collector.tries(&server, 1).await[0]["message"], "the request ended before the backend answered");
}

#[tokio::test]
async fn forward_auth_has_a_span_of_its_own() {
    let (collector, web) = (Collector::start().await, Backend::echo());
    let shop = shop("{forwardAuth: {service: web, path: /check}, proxy: {service: web}}");
    let lintel = Lintel::start(yaml![collector.config(json!({})), shop, web.service("web")]).await;
    lintel.get("http://shop.test/in").await;
    let tries = collector.tries(&collector.request("/in").await, 2).await;
    assert!(tries[0]["attributes"]["url.full"].as_str().unwrap().ends_with("/check"), "{}", tries[0]);
    assert_has(&tries[1]["attributes"], json!({"url.full": "http://shop.test/in", "http.request.resend_count": null}));
}

#[tokio::test]
async fn a_clients_sampling_decision_counts_only_where_it_is_trusted() {
    let (collector, web) = (Collector::start().await, Backend::echo());
    let mut lintel = Lintel::start("").await;
    for (context, percent, sent, continues, passed_on) in [
        (None, 0, "01", true, "00"),
        (None, 100, "00", true, "01"),
        (Some("trust"), 0, "01", true, "01"),
        (Some("trust"), 100, "00", true, "00"),
        (Some("trust"), 100, "malformed", false, "01"),
        (Some("ignore"), 100, "00", false, "01"),
    ] {
        let config = collector.config(json!({"clientContext": context, "samplePercent": percent}));
        let path = format!("/{}-{percent}-{sent}", context.unwrap_or("default"));
        lintel.apply(yaml![config, shop(TO_WEB), web.service("web"), format!("# {path}")]).await;
        let request = lintel.get(&format!("http://shop.test{path}")).header("traceparent", &traceparent(sent));
        let seen = request.header("tracestate", "a=1").await.echo();
        let parts: Vec<_> = seen.header("traceparent").unwrap().split('-').collect();
        let found = (parts[1] == TRACE, seen.header("tracestate").is_some(), parts[3]);
        assert_eq!(found, (continues, continues, passed_on), "{path}");
    }
    lintel.stop().await;
    assert_eq!(collector.paths(), ["/default-100-00", "/ignore-100-00", "/trust-0-01", "/trust-100-malformed"]);
}

#[tokio::test]
async fn a_share_of_requests_is_sampled() {
    let collector = Collector::start().await;
    let mut lintel = Lintel::start(collector.config(json!({"samplePercent": 25.5}))).await;
    let connection = lintel.connect("http://shop.test").await;
    for _ in 0..400 {
        connection.get("http://shop.test/").await;
    }
    lintel.stop().await;
    // Seven standard deviations to either side.
    assert!((40..165).contains(&collector.spans().len()), "{}", collector.spans().len());
}

#[tokio::test]
async fn routes_opt_in_and_out_and_untraced_requests_keep_their_headers() {
    let (collector, web) = (Collector::start().await, Backend::echo());
    let routes = [
        "{match: {path: /in}, tracing: {spanName: 'shop {method} {uri}'}}",
        "{match: {path: /out}, tracing: {enabled: false}}",
        TO_WEB,
    ];
    let objects = yaml![shop(&routes.join(",")), web.service("web")];
    let mut lintel = Lintel::start(&objects).await;
    let is_traced = async |path: &str| {
        let request = lintel.get(&format!("http://shop.test{path}?token=hush"));
        let seen = request.header("traceparent", &traceparent("01")).await.echo();
        let logged = lintel.access_log(seen.header("x-request-id").unwrap()).await.get("trace_id").is_some();
        assert_eq!(logged, seen.header("traceparent") != Some(&traceparent("01")));
        logged
    };
    for (config, expected) in [
        (collector.config(json!({})), [true, false, true]),
        (collector.config(json!({"optIn": true})), [true, false, false]),
        (lintel_config("{}"), [false; 3]),
    ] {
        lintel.apply(yaml![config, objects]).await;
        assert_eq!([is_traced("/in").await, is_traced("/out").await, is_traced("/other").await], expected);
    }
    lintel.stop().await;
    assert_eq!(collector.paths(), ["/in", "/in", "/other"]);
    assert_eq!(collector.request("/in").await["name"], "shop GET /in");
}

/// A null stands for a field that must be absent.
#[track_caller]
fn assert_has(found: &Value, expected: Value) {
    for (key, value) in expected.as_object().unwrap() {
        assert_eq!(found[key], *value, "{key} in {found}");
    }
}

const TO_WEB: &str = "{proxy: {service: web}}";
