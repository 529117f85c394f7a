//! Certificates across replicas, with the API server as the store. Pebble and BIND run on the node.

#[path = "../../tests/integration/certificates"]
pub mod shared {
    pub mod rig;
}

use std::collections::BTreeSet;
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use futures::future::join_all;
use serde_json::{Value, json};

use self::shared::rig::*;

/// Installs the chart with this LintelConfig, and has validations go to each pod in turn.
async fn install(pebble: &Pebble, replicas: u32, config: Value) -> (Release, Vec<Client>) {
    let namespace = Namespace::new("lintel").restricted();
    namespace.apply(pebble.dns.secret());
    let values = json!({"replicas": replicas, "config": config, "shutdown": {"delaySeconds": 0}});
    let lintel = Release::install_in(namespace, &values.to_string()).await;
    let pods: Vec<_> = lintel.pods().iter().map(|pod| pod_client(pod).trust(&pebble.root)).collect();
    pebble.validate_at(&pods.iter().collect::<Vec<_>>());
    (lintel, pods)
}

async fn pebble(more: Value) -> Pebble {
    Pebble::at([10, 244, 0, 1].into(), more).await
}

async fn orders_are_gone(lintel: &Release) {
    let orders = || lintel.namespace.list("secrets --selector lintel.dev/state=order");
    eventually("the orders to be removed", async || orders().is_empty()).await;
}

#[tokio::test]
async fn three_replicas_order_each_of_a_hundred_new_hosts_once_on_the_node() {
    let pebble = pebble(json!({})).await;
    let (config, hosts) = pebble.hosts_for_every_challenge(100);
    let (lintel, pods) = install(&pebble, 3, config).await;
    let apps = Namespace::new("apps");
    apps.apply(sites(&hosts));
    pebble.issues_each_once(&hosts, &pods).await;
    orders_are_gone(&lintel).await;
    assert_eq!(lintel.namespace.list("secrets --field-selector type=kubernetes.io/tls").len(), 100);
    let table = lintel.namespace.kubectl("exec deploy/lintel -- /lintel certs").ok();
    assert_eq!(table.matches(" ready ").count(), 100, "{table}");

    let old = verified(&pods[0], &hosts[0]).await;
    lintel.namespace.kubectl(&format!("delete secret lintel-cert-{}", hosts[0])).ok();
    replaced(&pods[0], &hosts[0], &old).await;
    assert_eq!(pebble.orders().len(), 101);
}

#[tokio::test]
async fn orders_are_taken_over_after_sigkill_at_any_step_and_no_secret_is_half_written_on_the_node() {
    let pebble = pebble(json!({})).await;
    let (config, hosts) = pebble.hosts_for_every_challenge(pebble.gate.stall_each_step());
    let (lintel, pods) = install(&pebble, 2, config).await;
    let watch =
        format!("--namespace {} get secrets --selector lintel.dev/state=certificate -w -o json", lintel.namespace);
    let watch = Process::spawn(&mut command("kubectl", &watch));
    let [victim, heir] = [0, 1].map(|index| NodeProcess::of_pod(&lintel.pods()[index]));

    // The heir is held back, so that every order is the victim's.
    let held_back = heir.freeze();
    pebble.validate_at(&[&pods[0]]);
    let apps = Namespace::new("apps");
    apps.apply(sites(&hosts));
    pebble.gate.has_stalled(hosts.len()).await;
    pebble.validate_at(&[&pods[1]]);
    drop(held_back);
    victim.signal(Signal::KILL);

    for host in &hosts {
        verified(&pods[1], host).await;
    }
    // The one order whose URL never reached the victim cannot be resumed.
    assert_eq!(pebble.orders().len(), hosts.len() + 1);
    orders_are_gone(&lintel).await;
    assert!(hosts.iter().all(|host| pebble.dns.texts(&format!("_acme-challenge.{host}")).is_empty()));

    let versions: Vec<Value> =
        serde_json::Deserializer::from_str(&watch.stdout()).into_iter::<Value>().flatten().collect();
    assert_eq!(versions.len(), hosts.len());
    for secret in versions {
        let file =
            |key: &str| String::from_utf8(BASE64_STANDARD.decode(secret["data"][key].as_str().unwrap()).unwrap());
        let cert = Cert { pem: file("tls.crt").unwrap(), key: file("tls.key").unwrap() };
        rustls::sign::CertifiedKey::from_der(cert.chain(), cert.private_key(), &crypto()).unwrap();
    }
}

#[tokio::test]
async fn short_lived_certificates_renew_under_load_and_failures_reach_the_site_on_the_node() {
    let pebble = pebble(json!({"profiles": {"default": {"validityPeriod": 20}}})).await;
    let (lintel, pods) = install(&pebble, 2, json!({"issuers": [pebble.issuer("pebble", json!({}))]})).await;
    let theirs = secret("lintel-cert-taken.web.example", &[("password", "x")]);
    lintel.namespace.apply(theirs);
    let theirs = lintel.namespace.get("secret/lintel-cert-taken.web.example");
    let apps = Namespace::new("apps");
    apps.apply(sites(&["shop.web.example", "lost.zone.example", "*.web.example", "taken.web.example"]));

    let load = async |pod: &Client| {
        let mut chains = BTreeSet::from([verified(pod, "shop.web.example").await.chain[0].to_vec()]);
        while chains.len() < 4 {
            chains.insert(pod.get("https://shop.web.example/").await.tls.unwrap().chain[0].to_vec());
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    };
    within("three renewals", join_all(pods.iter().chain(&pods).map(load))).await;

    for (site, reason, words) in [
        ("site-1", "ValidationFailed", ["not resolve", "the next try is at 2"]),
        ("site-2", "WildcardNeedsDns", ["is a wildcard", "set acme.dns"]),
        ("site-3", "StorageFailed", ["did not create it", "the next try is at 2"]),
    ] {
        let says = |text: &Value| words.iter().all(|words| text.as_str().is_some_and(|text| text.contains(words)));
        let is_told = |site: &Value| {
            let condition = condition(&site["status"], "CertificateReady");
            condition["status"] == "False" && condition["reason"] == reason && says(&condition["message"])
        };
        apps.until(&format!("site/{site}"), is_told).await;
        let events = || apps.list(&format!("events --field-selector involvedObject.name={site},reason={reason}"));
        eventually("an Event", async || events().iter().any(|event| says(&event["message"]))).await;
    }
    assert_eq!(lintel.namespace.get("secret/lintel-cert-taken.web.example"), theirs);
}

#[tokio::test]
async fn fifty_first_handshakes_over_two_replicas_make_one_order_and_share_sessions_on_the_node() {
    let pebble = pebble(json!({})).await;
    let ask = Backend::with().address((pebble.dns.address.ip(), 0).into()).serve(async |request| {
        respond(if request.uri().query() == Some("domain=customer.web.example") { 200 } else { 404 }, &[], "")
    });
    let rules = json!({"ask": format!("http://{}/", ask.address)});
    let (_lintel, pods) =
        install(&pebble, 2, json!({"issuers": [pebble.issuer("pebble", json!({}))], "onDemand": rules})).await;
    let apps = Namespace::new("apps");
    apps.apply(fallback());
    apps.until_condition("site/fallback", "Ready").await;
    pebble.serves_a_crowd_on_demand(&pods).await;

    let client = pods[0].tls(|_| ());
    assert!(!verified(&client, "customer.web.example").await.resumed);
    let mut elsewhere = client.clone();
    elsewhere.https = pods[1].https;
    assert!(verified(&elsewhere, "customer.web.example").await.resumed);
}

#[tokio::test]
async fn a_state_folder_can_be_restored_under_a_running_lintel() {
    let lintel = Release::install("shutdown: {delaySeconds: 0}").await;
    let apps = Namespace::new("apps");
    apps.apply(sites(&["shop.test"]));
    verified(&lintel.trust(&internal_root(&lintel.namespace).await), "shop.test").await;

    let fixture = repository("tests/fixtures/state-1");
    lintel.namespace.kubectl("apply --server-side --force-conflicts -f tests/fixtures/state-1/secrets/").ok();
    let stored = |name: &str, key: &str| {
        Stored(fixture.join(format!("secrets/{name}.json"))).read()["stringData"][key].as_str().unwrap().to_owned()
    };
    let root = stored("lintel-ca", "ca.crt");
    lintel.namespace.until("configmap/lintel-ca", |map| map["data"]["ca.crt"] == *root).await;
    apps.apply(sites(&["shop.test", "any.apps.test"]));
    for host in ["shop.test", "any.apps.test"] {
        verified(&lintel.trust(&root), host).await;
    }
}
