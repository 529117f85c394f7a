//! Gateways' own Services, and Gateways that share the chart's.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::{Crds, HTTP, TO_APP, accepted, programmed};
use crate::support::*;

#[tokio::test]
async fn a_gateways_service_keeps_its_tcp_port_while_a_udp_port_with_that_number_comes_and_goes() {
    let _crds = Crds::install("v1.6.3", "standard").await;
    let _lintel = Release::install("{replicas: 1, shutdown: {delaySeconds: 0}}").await;
    let (apps, mut tcp) = (Namespace::new("apps"), None);
    for (udp, count) in [("", 1), ("{name: udp, port: 53, protocol: UDP}", 2), ("", 1)] {
        apps.apply(gateway("web", &format!("listeners: [{{name: tcp, port: 53, protocol: TCP}}, {udp}]")));
        let service = apps.until(SERVICE, |service| items(&service["spec"]["ports"]).count() == count).await;
        let port = items(&service["spec"]["ports"]).find(|port| port["protocol"] == "TCP").unwrap();
        assert_eq!(tcp.get_or_insert(port.clone()), port);
    }
}

#[tokio::test]
async fn a_gateway_gets_no_service_of_a_type_that_the_operator_forbids() {
    let _crds = Crds::install("v1.6.3", "standard").await;
    let _lintel = Release::install("config: {gatewayServiceTypes: [{types: [ClusterIP]}]}").await;
    let apps = Namespace::new("apps");
    apps.apply(gateway("web", HTTP));
    let is_refused = |gateway: &Value| {
        let message = condition(&gateway["status"], "Accepted")["message"].as_str().unwrap_or_default();
        message.contains("does not allow LoadBalancer")
    };
    apps.until("gateway/web", is_refused).await;
    assert!(apps.get(SERVICE).is_null());

    apps.kubectl("annotate gateway/web lintel.dev/service-type=ClusterIP").ok();
    programmed(&apps, "web").await;
    apps.kubectl("annotate --overwrite gateway/web lintel.dev/service-type=LoadBalancer").ok();
    apps.until("gateway/web", is_refused).await;
    assert_eq!(apps.get(SERVICE)["spec"]["type"], "ClusterIP");
}

#[tokio::test]
async fn a_gateway_has_a_service_that_is_repaired_outlives_the_pods_and_goes_with_it() {
    let _crds = Crds::install("v1.6.3", "standard").await;
    let lintel = Release::install("").await;
    let apps = Namespace::new("apps");
    apps.echo("app", 1);
    let spec = "infrastructure: {annotations: {example.com/tier: gold}}\nlisteners: [{name: http, port: 8000, protocol: HTTP}]";
    apps.apply(yaml![gateway("web", spec), gateway_route("HTTPRoute", "app", TO_APP)]);
    let client = programmed(&apps, "web").await.port(8000);
    assert_eq!(client.get(URL).until_status(200).await.json()["headers"]["X-Forwarded-Port"], json!(["8000"]));

    let service = apps.get(SERVICE);
    assert_eq!(service["metadata"]["ownerReferences"][0]["uid"], apps.get("gateway/web")["metadata"]["uid"]);
    assert_eq!(service["metadata"]["annotations"]["example.com/tier"], "gold");
    until_the_slice_lists_the_pods(&apps, &lintel).await;

    let patch = json!([{"op": "replace", "path": "/spec/ports/0/targetPort", "value": 9090}]);
    apps.kubectl(&format!("patch {SERVICE} --type json --patch {patch}")).ok();
    apps.kubectl(&format!("delete {SLICE}")).ok();
    apps.until(SERVICE, |repaired| repaired["spec"]["ports"] == service["spec"]["ports"]).await;
    until_the_slice_lists_the_pods(&apps, &lintel).await;
    apps.until_condition("gateway/web", "Programmed").await;

    let record = || lintel.namespace.get("configmap/lintel-gateway-ports");
    let versions =
        || [apps.get(SERVICE), apps.get("httproute/app"), record()].map(|it| it["metadata"]["resourceVersion"].clone());
    let before = versions();
    lintel.replace_pods().await;
    until_the_slice_lists_the_pods(&apps, &lintel).await;
    client.get(URL).until_status(200).await;
    assert_eq!(versions(), before, "new pods should find nothing to write but their own addresses");

    apps.kubectl("annotate gateway/web lintel.dev/service-type=ClusterIP").ok();
    apps.until("gateway/web", |it| it["status"]["addresses"][0]["value"] == service["spec"]["clusterIP"]).await;
    apps.kubectl("delete gateway/web").ok();
    apps.until("httproute/app", |route| route["status"]["parents"] == json!([])).await;
    apps.until(SERVICE, Value::is_null).await;
    apps.until(SLICE, Value::is_null).await;
}

#[tokio::test]
async fn a_listener_gets_an_acme_certificate_through_its_gateways_own_address() {
    let _crds = Crds::install("v1.6.3", "standard").await;
    let pebble = Pebble::start().await;
    let _lintel = Release::install(&pebble.values()).await;
    let apps = Namespace::new("apps");
    apps.echo("app", 1);
    let example = std::fs::read_to_string(repository("examples/cluster/gateway.yaml")).unwrap();
    let (gateway, routes) = example.split_once("---\n").unwrap();
    apps.apply(gateway);
    let client = programmed(&apps, "web").await.trust(&pebble.root);
    client.get("http://shop.example.com/").until_status(404).await;
    pebble.resolve_to(client.http.ip()).await;

    apps.apply(routes);
    assert_eq!(client.get("https://shop.example.com/").until_status(200).await.json()["service"], "app");
    assert_eq!(client.get("http://shop.example.com/a").await.header("location"), Some("https://shop.example.com/a"));
}

#[tokio::test]
async fn without_the_right_to_write_services_gateways_share_the_charts_and_conflicts_are_reported() {
    let _crds = Crds::install("v1.6.3", "standard").await;
    let lintel = Release::install("gateway: {services: false}").await;
    let apps = Namespace::new("apps");
    apps.echo("app", 1);
    for resource in ["services", "endpointslices"] {
        let asked = apps
            .kubectl(&format!("auth can-i create {resource} --as system:serviceaccount:{}:lintel", lintel.namespace));
        assert_eq!(asked.stdout.trim(), "no", "{resource}");
    }
    let listeners = "listeners: [{name: http, port: 80, protocol: HTTP}, {name: tcp, port: 9000, protocol: TCP}]";
    apps.apply(yaml![
        gateway("web", listeners),
        gateway_route("HTTPRoute", "app", TO_APP),
        gateway_route("TCPRoute", "app", TO_APP)
    ]);
    let client = programmed(&apps, "web").await;
    assert_eq!(client.http, lintel.http);
    accepted(&apps, "httproute/app").await;
    assert_eq!(client.get(URL).await.status, 200);
    client.port(9000).get(URL).until_status(200).await;

    apps.apply(gateway("web-too", HTTP));
    let conflict = |gateway: &Value| condition(&gateway["status"]["listeners"][0], "Conflicted").clone();
    let loser = apps.until("gateway/web-too", |gateway| conflict(gateway)["status"] == "True").await;
    assert!(conflict(&loser)["message"].as_str().unwrap().contains(&format!("Gateway {apps}/web ")), "{loser}");
    assert_eq!(condition(&loser["status"], "Programmed")["status"], "False");
    assert_eq!(client.get(URL).await.status, 200);

    apps.kubectl("delete gateway/web").ok();
    programmed(&apps, "web-too").await;
    lintel.namespace.until("service/lintel", |service| !service["spec"]["ports"].to_string().contains(":9000")).await;
    assert_eq!(apps.list("services").iter().map(name).collect::<Vec<_>>(), ["app"]);
}

#[tokio::test]
async fn a_release_with_its_own_class_and_namespaces_serves_only_its_own_gateways() {
    let _crds = Crds::install("v1.6.3", "standard").await;
    let apps = Namespace::new("apps");
    let _lintel = Release::install(&format!("{{class: internal, watchNamespaces: [{apps}]}}")).await;
    apps.echo("app", 1);
    let ours = gateway("web", HTTP).replace("gatewayClassName: lintel", "gatewayClassName: internal");
    apps.apply(yaml![gateway("theirs", HTTP), ours, gateway_route("HTTPRoute", "app", TO_APP)]);

    programmed(&apps, "web").await.get(URL).until_status(200).await;
    let controller = "lintel.dev/controller/internal";
    apps.until("httproute/app", |route| route["status"]["parents"][0]["controllerName"] == controller).await;
    apps.until_condition("gatewayclass/internal", "Accepted").await;
    assert_eq!(condition(&apps.get("gateway/theirs")["status"], "Accepted")["status"], "Unknown");
    assert_eq!(apps.list("services").iter().map(name).collect::<Vec<_>>(), ["app", "web-internal"]);
}

async fn until_the_slice_lists_the_pods(apps: &Namespace, lintel: &Release) {
    let expected = |pod: &Value| json!([pod["status"]["podIP"], pod["spec"]["nodeName"], pod["metadata"]["uid"], true]);
    let pods: BTreeSet<_> = lintel.pods().iter().map(|pod| expected(pod).to_string()).collect();
    let listed =
        |it: &Value| json!([it["addresses"][0], it["nodeName"], it["targetRef"]["uid"], it["conditions"]["ready"]]);
    apps.until(SLICE, |slice| {
        slice["endpoints"].as_array().into_iter().flatten().map(|it| listed(it).to_string()).collect::<BTreeSet<_>>()
            == pods
    })
    .await;
}

const URL: &str = "http://app.example.com/";
const SERVICE: &str = "service/web-lintel";
const SLICE: &str = "endpointslice/web-lintel-ipv4";
