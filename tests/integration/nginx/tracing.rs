//! The OpenTelemetry annotations.

use super::*;

#[tokio::test]
async fn an_ingress_opts_in_names_its_spans_and_may_distrust_the_clients_trace() {
    let collector = Collector::start().await;
    let (enabled, distrusts) = ("enable-opentelemetry: true", "opentelemetry-trust-incoming-span: false");
    let mut scene = Scene::start(yaml![
        collector.config(json!({"optIn": true})),
        with("a", &[enabled, "opentelemetry-operation-name: HTTP $request_method $service_name $request_uri"]),
        with("b", &[enabled, distrusts, "opentelemetry-operation-name: $http_authorization"]),
        with("c", &[]),
    ])
    .await;
    for name in ["a", "b", "c"] {
        scene.get(&format!("{name}.test/{name}?token=hush")).header("traceparent", &traceparent("01")).await;
    }
    scene.lintel.log("a span's name cannot show {header.authorization}").await;
    scene.lintel.stop().await;
    assert_eq!(collector.paths(), ["/a", "/b"]);
    let (a, b) = (collector.request("/a").await, collector.request("/b").await);
    assert_eq!([&a["name"], &a["trace"]], ["HTTP GET web /a", TRACE]);
    assert_eq!([&b["name"], &b["parent"]], ["GET /*", ""]);
}
