//! What the leader writes: addresses, conditions, Events and ports, and nothing else.

use std::time::Duration;

use serde_json::{Value, json};

use crate::support::*;

#[tokio::test]
async fn an_ingress_has_an_address_once_every_replica_serves_it_and_until_it_leaves_the_class() {
    let lintel = Release::install(VALUES).await;
    let apps = Namespace::new("apps");
    apps.echo("web", 1);
    let pods = lintel.pods();
    apps.apply(ingress("foreign", "foreign.test", "web").replace("spec:", "spec:\n  ingressClassName: other"));
    let theirs = json!({"loadBalancer": {"ingress": [{"ip": "192.0.2.1"}]}});
    set_status(&apps, "ingress/foreign", &theirs);

    for name in ["a", "b", "c", "d", "e"] {
        apps.apply(our_ingress(name));
        apps.kubectl(&format!("wait ingress/{name} --for jsonpath={{.status.loadBalancer.ingress[0].ip}}")).ok();
        for pod in &pods {
            assert_eq!(pod_client(pod).get(&format!("http://{name}.test/")).await.status, 200);
        }
    }
    assert_eq!(addresses(&apps.get("ingress/a")), &json!([{"ip": lintel.address()}]));
    assert!(!lintel.logs().contains("has not confirmed"));

    apps.apply(our_ingress("a").replace("ingressClassName: lintel", "ingressClassName: other"));
    apps.until("ingress/a", |found| addresses(found).is_null()).await;
    assert_eq!(apps.get("ingress/foreign")["status"], theirs);
}

#[tokio::test]
async fn on_the_node_status_waits_for_a_replica_that_is_behind_but_not_for_ever() {
    let lintel = Release::install(VALUES).await;
    let apps = Namespace::new("apps");
    let leader = leader(&lintel).await;
    let follower = lintel.pods().into_iter().find(|pod| name(pod) != leader).unwrap();
    let cut_off = Firewall::in_pod(&follower, "input", "tcp sport 443 drop");
    apps.apply(plain_site("shop"));
    apps.until_condition("site/shop", "Ready").await;
    assert!(lintel.logs().contains("has not confirmed"));
    assert_eq!(pod_client(&follower).get("http://shop.example.com/").await.status, 404);
    drop(cut_off);
    pod_client(&follower).get("http://shop.example.com/").until_status(200).await;
}

#[tokio::test]
async fn a_site_reports_what_it_lacks_and_picks_up_late_and_rotated_objects() {
    let lintel = Release::install(VALUES).await;
    let apps = Namespace::new("apps");
    apps.apply(site("shop", "{hosts: [shop.test], tls: {secret: shop}, routes: [{proxy: {service: web, port: 80}}]}"));
    let shop = apps.until("site/shop", |shop| condition(&shop["status"], "Ready")["status"] == "False").await;
    let message = condition(&shop["status"], "Ready")["message"].as_str().unwrap();
    assert!(message.contains("spec.routes[0].proxy.service") && message.contains("spec.tls.secret"), "{message}");

    apps.echo("web", 1);
    let ca = Ca::new("root");
    for cert in [ca.issue(&["shop.test"]), ca.issue(&["shop.test"])] {
        apps.apply(cert.secret("shop"));
        for pod in lintel.pods() {
            let is_new = |reply: &Reply| reply.status == 200 && reply.tls.as_ref().unwrap().chain == cert.chain();
            pod_client(&pod).trust(&ca.pem).get("https://shop.test/").until(is_new).await;
        }
    }
    assert!(apps.until_condition("site/shop", "Ready").await["status"]["certificateExpiry"].is_string());

    apps.apply(site("shop", "{hosts: [shop.test], routes: [{proxy: {service: web, port: 80}}]}"));
    let status = &apps.until_condition("site/shop", "Ready").await["status"];
    let certificate = &status["certificates"][0];
    assert_eq!((&status["observedGeneration"], &certificate["name"]), (&json!(2), &json!("shop.test")));
    assert_eq!(certificate["notAfter"], status["certificateExpiry"]);
}

#[tokio::test]
async fn a_site_carries_the_reason_why_its_certificate_could_not_be_had() {
    let pebble = Pebble::start().await;
    let lintel = Release::install(&(pebble.values() + VALUES)).await;
    pebble.resolve_to([127, 0, 0, 1].into()).await;
    let apps = Namespace::new("apps");
    apps.apply(site("shop", "{hosts: [shop.example.com], routes: [{respond: {status: 200}}]}"));
    let refused = |text: &Value| text.as_str().is_some_and(|text| text.contains("connection refused"));
    let shop = apps.until("site/shop", |shop| refused(&condition(&shop["status"], "Ready")["message"])).await;
    assert_eq!(condition(&shop["status"], "Accepted")["status"], "True");
    eventually("an Event", async || warnings(&apps).iter().any(|event| refused(&event["message"]))).await;
    drop(lintel);
}

#[tokio::test]
async fn on_the_node_nothing_is_written_twice_whether_idle_or_under_a_new_leader() {
    let lintel = Release::install(VALUES).await;
    let apps = Namespace::new("apps");
    let secure = site("shop", "{hosts: [shop.test], routes: [{respond: {status: 200}}]}");
    apps.apply(yaml![secure, our_ingress("broken")]);
    apps.until("ingress/broken", |found| addresses(found).is_array()).await;
    let event = eventually("an Event", async || warnings(&apps).pop()).await;
    assert_eq!([&event["reason"], &event["involvedObject"]["name"]], ["ServiceNotFound", "broken"]);
    assert!(apps.kubectl("describe ingress/broken").ok().contains("ServiceNotFound"));

    let mut status = apps.until_condition("site/shop", "Ready").await["status"].take();
    let mut foreign = condition(&status, "Ready").clone();
    foreign["type"] = "example.com/Scanned".into();
    status["conditions"].as_array_mut().unwrap().insert(0, foreign);
    set_status(&apps, "site/shop", &status);

    let writes = || writes_from(&lintel.namespace.name).into_iter().filter(|write| write.resource != "leases");
    // One could come at once, and the record of claims may be a second behind.
    renewals(&lintel, 2).await;
    let before = writes().count();
    renewals(&lintel, 2).await;
    assert_eq!(writes().count(), before);

    let first = leader(&lintel).await;
    lintel.namespace.kubectl(&format!("delete pod {first} --wait=false")).ok();
    eventually("another leader", async || leader(&lintel).await != first).await;
    renewals(&lintel, 2).await;
    let later: Vec<_> = writes().skip(before).collect();
    assert!(later.iter().all(|write| write.resource == "events" && write.code == 409), "{later:?}");
    assert_eq!((warnings(&apps), &apps.get("site/shop")["status"]), (vec![event], &status));
}

#[tokio::test]
async fn a_listener_reaches_the_service_outlasts_an_upgrade_and_goes_again() {
    let values = format!("{VALUES}config: {{trustedProxies: [192.0.2.0/24]}}\n");
    let mut lintel = Release::install(&values).await;
    let apps = Namespace::new("apps");
    apps.apply(plain_site("shop"));
    let listen = |listeners: Value| {
        let patch = json!({"spec": {"listeners": listeners}});
        kubectl(&format!("patch lintelconfig/lintel --type merge --patch {patch}")).ok();
    };
    listen(json!([{"name": "extra", "port": 8081, "publicPort": 81, "protocol": "http"}]));
    apps.until_condition("lintelconfig/lintel", "Ready").await;
    lintel.namespace.until("service/lintel", |service| service["spec"]["ports"][2]["port"] == 81).await;
    let extra = lintel.port(81).get("http://shop.example.com:81/");
    let answered = async || tokio::time::timeout(Duration::from_secs(1), extra.try_send()).await.ok()?.ok();
    eventually("the new port to answer", async || answered().await.is_some_and(|reply| reply.status == 200)).await;

    let ports = lintel.namespace.get("service/lintel")["spec"]["ports"].take();
    lintel.upgrade(&format!("{values}service: {{labels: {{new: label}}}}")).await;
    assert_eq!(lintel.namespace.get("service/lintel")["spec"]["ports"], ports);
    listen(Value::Null);
    lintel.namespace.until("service/lintel", |service| service["spec"]["ports"].as_array().unwrap().len() == 2).await;
}

#[tokio::test]
async fn addresses_can_be_configured_and_status_turned_off() {
    let mut lintel = Release::install(&format!("{VALUES}extraArgs: [--no-status]")).await;
    let apps = Namespace::new("apps");
    apps.apply(our_ingress("a"));
    eventually("an Event", async || !warnings(&apps).is_empty()).await;
    renewals(&lintel, 1).await;
    assert!(addresses(&apps.get("ingress/a")).is_null());

    lintel.upgrade(&format!("{VALUES}publishAddresses: [192.0.2.7, edge.example.com]")).await;
    apps.until("ingress/a", |a| addresses(a) == &json!([{"ip": "192.0.2.7"}, {"hostname": "edge.example.com"}])).await;
}

fn our_ingress(name: &str) -> String {
    ingress(name, &format!("{name}.test"), "web").replace("spec:", "spec:\n  ingressClassName: lintel")
}

fn addresses(ingress: &Value) -> &Value {
    &ingress["status"]["loadBalancer"]["ingress"]
}

fn set_status(apps: &Namespace, object: &str, status: &Value) {
    let patch = format!("--namespace {apps} patch {object} --subresource status --type merge --patch-file /dev/stdin");
    kubectl_with(&patch, json!({"status": status})).ok();
}

fn warnings(apps: &Namespace) -> Vec<Value> {
    apps.list("events --field-selector reportingComponent=lintel.dev/controller")
}

async fn leader(lintel: &Release) -> String {
    let lease = lintel.namespace.until(LEASE, |lease| lease["spec"]["holderIdentity"].is_string()).await;
    lease["spec"]["holderIdentity"].as_str().unwrap().into()
}

/// Lets time pass as the leader counts it, to see that something does not happen.
async fn renewals(lintel: &Release, count: usize) {
    for _ in 0..count {
        let last = lintel.namespace.get(LEASE);
        lintel.namespace.until(LEASE, |lease| lease["spec"]["renewTime"] != last["spec"]["renewTime"]).await;
    }
}

const LEASE: &str = "lease/lintel-lintel";
const VALUES: &str = "shutdown: {delaySeconds: 0}\n";
