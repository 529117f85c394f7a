//! How spans reach a collector, and what happens when they cannot.

use serde_json::json;

use super::*;

#[tokio::test]
async fn both_protocols_carry_the_resource_and_the_secrets_headers_which_show_nowhere_else() {
    for protocol in PROTOCOLS {
        let collector = Collector::with(protocol, &[]).await;
        let settings = json!({
            "headersSecret": {"name": "otlp", "namespace": "default"},
            "serviceName": "edge",
            "resourceAttributes": {"team": "web"},
        });
        let with_key = |key| yaml![collector.config(settings.clone()), secret("otlp", &[("X-Api-Key", key)])];
        let lintel = Lintel::with(with_key("hush\n")).env("HOSTNAME", "pod-1").start().await;
        lintel.get("http://shop.test/first").await;
        let span = collector.request("/first").await;
        let version = env!("CARGO_PKG_VERSION");
        let resource = json!({"service.name": "edge", "service.version": version, "host.name": "pod-1", "team": "web"});
        assert_eq!((&span["resource"], &span["headers"]["x-api-key"]), (&resource, &json!("hush")));
        assert!(![lintel.inspect("/config").await.text(), &lintel.process.stderr()].concat().contains("hush"));

        lintel.apply(with_key("rotated")).await;
        lintel.get("http://shop.test/second").await;
        assert_eq!(collector.request("/second").await["headers"]["x-api-key"], "rotated");
    }
}

#[tokio::test]
async fn a_collector_over_tls_gets_spans_only_once_its_ca_is_trusted() {
    let (ca, folder) = (Ca::new("collectors"), Folder::default());
    let cert = ca.issue(&["localhost"]);
    let [key, chain] = [("key", &cert.key), ("chain", &cert.pem)].map(|(name, pem)| folder.write(name, pem));
    let collector = Collector::with("grpc", &["--tls", key.to_str().unwrap(), chain.to_str().unwrap()]).await;
    let config = |settings| collector.config(settings).replace("http://127.0.0.1", "https://localhost");
    let lintel = Lintel::start(config(json!({}))).await;
    lintel.get("http://shop.test/early").await;
    assert!(lintel.log("does not take spans").await["error"].as_str().unwrap().contains("UnknownIssuer"));
    lintel.apply(config(json!({"caBundle": ca.pem}))).await;
    lintel.get("http://shop.test/late").await;
    collector.request("/late").await;
    lintel.log("takes spans again").await;
}

#[tokio::test]
async fn a_busy_collector_is_asked_again_and_what_it_rejects_is_counted() {
    for protocol in PROTOCOLS {
        let collector = Collector::with(protocol, &["--busy=1", "--reject=1"]).await;
        let lintel = Lintel::start(collector.config(json!({}))).await;
        lintel.get("http://shop.test/").await;
        eventually("the span to be counted", async || dropped(&lintel, "rejected").await == 1.0).await;
        assert_eq!(collector.paths(), ["/"]);
        assert_eq!(lintel.metric("lintel_spans_exported_total", &[]).await, Some(0.0));
    }
}

#[tokio::test]
async fn a_collector_that_says_how_long_to_wait_is_obeyed() {
    for protocol in PROTOCOLS {
        let collector = Collector::with(protocol, &["--busy=1", "--wait=2"]).await;
        let lintel = Lintel::start(collector.config(json!({}))).await;
        lintel.get("http://shop.test/").await;
        collector.request("/").await;
        assert!(!collector.process.stderr().contains("too soon"), "{protocol}");
    }
}

#[tokio::test]
async fn a_refusal_that_would_be_repeated_drops_the_batch_and_is_logged() {
    let collector = Backend::serve(async |_| respond(401, &[], ""));
    let lintel = Lintel::start(sending_to(&collector)).await;
    lintel.get("http://shop.test/").await;
    eventually("the span to be dropped", async || dropped(&lintel, "export_failed").await == 1.0).await;
    assert_eq!(lintel.log("does not take spans").await["error"], "it answered 401 Unauthorized");
    assert_eq!(collector.requests(), 1);
}

#[tokio::test]
async fn a_collector_that_hangs_holds_up_neither_requests_nor_the_exit() {
    let collector = Backend::serve(async |_| std::future::pending().await);
    let mut lintel = Lintel::with(sending_to(&collector)).args(["--access-log", "off"]).start().await;
    let mut client = lintel.raw("http://shop.test").await;
    for _ in 0..120 {
        client.send("HEAD / HTTP/1.1\r\nHost: shop.test\r\n\r\n".repeat(100)).await;
        for _ in 0..100 {
            client.read_head().await;
        }
    }
    assert!(dropped(&lintel, "queue_full").await > 0.0);
    assert_eq!(lintel.probe("/healthz").await.status, 200);
    drop(client);
    lintel.stop().await;
    lintel.log("did not take the last spans").await;
}

#[tokio::test]
async fn the_last_spans_are_sent_before_the_exit() {
    for protocol in PROTOCOLS {
        let collector = Collector::with(protocol, &[]).await;
        let mut lintel = Lintel::start(collector.config(json!({}))).await;
        lintel.get("http://shop.test/first").await;
        let exported = async || lintel.metric("lintel_spans_exported_total", &[]).await;
        eventually("the first span", async || exported().await == Some(1.0)).await;
        lintel.get("http://shop.test/last").await;
        lintel.stop().await;
        assert_eq!(collector.paths(), ["/first", "/last"]);
    }
}

#[test]
fn mistakes_are_reported_with_their_fields() {
    let tracing = |fields: &str| lintel_config(&format!("tracing: {{endpoint: 'http://collector:4317/x', {fields}}}"));
    let folder = Folder::default();
    for (objects, message) in [
        (lintel_config("tracing: {endpoint: 'collector:4317'}"), "spec.tracing.endpoint"),
        (tracing("protocol: grpc"), "spec.tracing.endpoint: a gRPC endpoint has no path"),
        (tracing("samplePercent: 101"), "spec.tracing.samplePercent"),
        (tracing("caBundle: nonsense"), "spec.tracing.caBundle"),
        (tracing("headersSecret: {name: absent}"), "spec.tracing.headersSecret: there is no Secret"),
        (shop("{tracing: {spanName: '{cookie.id}'}, respond: {}}"), "spanName: a span's name cannot show {cookie.id}"),
    ] {
        folder.write("main.yaml", objects);
        let ran = folder.lintel(&["check", "-f", "main.yaml"]);
        assert!(ran.code == 1 && [&*ran.stdout, &ran.stderr].concat().contains(message), "{message}: {ran:?}");
    }
}

fn sending_to(collector: &Backend) -> String {
    lintel_config(&format!("tracing: {{endpoint: 'http://{}'}}", collector.address))
}

async fn dropped(lintel: &Lintel, reason: &str) -> f64 {
    lintel.metric("lintel_spans_dropped_total", &[("reason", reason)]).await.unwrap()
}

const PROTOCOLS: [&str; 2] = ["http/protobuf", "grpc"];
