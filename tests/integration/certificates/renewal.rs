//! Renewal.

use std::collections::BTreeSet;
use std::time::Duration;

use futures::future::join_all;
use serde_json::json;

use super::rig::*;

const SHOP: &str = "shop.web.example";
const SECRET: &str = "lintel-cert-shop.web.example";

fn without_advice(path: &str) -> Verdict {
    if path.contains("renewalInfo") { Verdict::Answer(respond(404, &[], "")) } else { Verdict::Pass }
}

#[tokio::test]
async fn short_lived_certificates_renew_under_load_with_no_failed_handshake() {
    let pebble = Pebble::short_lived(20).await;
    pebble.gate.rule(without_advice);
    let config = yaml![pebble.settings(json!({})), sites(&[SHOP])];
    let first = Lintel::start(&config).await;
    let second = Lintel::with(&config).state(first.state()).start().await;
    pebble.validate_at(&[&first, &second]);
    let load = async |replica: &Lintel| {
        let (client, mut keys) = (pebble.client(replica), BTreeSet::new());
        verified(&client, SHOP).await;
        while keys.len() < 4 {
            keys.insert(client.get(&format!("https://{SHOP}/")).await.tls.unwrap().leaf().public_key().raw.to_vec());
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    };
    within("three renewals, each with a new key", join_all([&first, &second, &first, &second].map(load))).await;
    let orders = pebble.gate.passed(NEW_ORDER);
    let replaced: BTreeSet<_> = orders.iter().filter_map(|order| order.payload["replaces"].as_str()).collect();
    assert_eq!(replaced.len(), orders.len() - 1, "each renewal should replace another certificate");
}

/// Makes the stored certificate look a day old, and has the CA ask for its renewal at the next start.
async fn advise_renewal(pebble: &Pebble, lintel: &mut Lintel) {
    lintel.stop().await;
    let stored = Stored::new(lintel, SECRET);
    stored.edit_state(|state| state["issuedAt"] = json!(jiff::Timestamp::now() - Duration::from_secs(86_400)));
    let advice = json!({"suggestedWindow": {"start": "2020-01-01T00:00:00Z", "end": "2020-01-02T00:00:00Z"}});
    let body = json!({"certificate": stored.read()["stringData"]["tls.crt"], "ariResponse": advice.to_string()});
    let request = pebble.management.request("POST", "https://localhost/set-renewal-info/");
    let reply = request.header("user-agent", "test").body(body.to_string()).await;
    assert_eq!(reply.status, 200, "{reply:?}");
}

#[tokio::test]
async fn the_ca_can_ask_for_an_early_renewal() {
    let pebble = Pebble::start().await;
    let mut lintel = pebble.lintel(yaml![pebble.settings(json!({})), sites(&[SHOP])]).await;
    let old = verified(&pebble.client(&lintel), SHOP).await;
    no_order_is_left(&lintel).await;
    advise_renewal(&pebble, &mut lintel).await;
    let lintel = lintel.restart().await;
    pebble.validate_at(&[&lintel]);
    replaced(&pebble.client(&lintel), SHOP, &old).await;
    let orders = pebble.gate.passed(NEW_ORDER);
    assert!(orders.len() == 2 && orders[1].answer["replaces"].is_string());
}

#[tokio::test]
async fn a_renewal_that_keeps_failing_is_tried_without_naming_the_old_certificate() {
    let pebble = Pebble::start().await;
    let mut lintel = pebble.lintel(yaml![pebble.settings(json!({})), sites(&[SHOP])]).await;
    let old = verified(&pebble.client(&lintel), SHOP).await;
    no_order_is_left(&lintel).await;
    advise_renewal(&pebble, &mut lintel).await;
    pebble.gate.once((0..3).map(|_| (NEW_ORDER, Verdict::Answer(respond(500, &[], "")))).collect());
    let lintel = lintel.restart().await;
    pebble.validate_at(&[&lintel]);
    replaced(&pebble.client(&lintel), SHOP, &old).await;
    assert!(pebble.gate.passed(NEW_ORDER)[1].payload["replaces"].is_null());
}

#[tokio::test]
async fn while_the_ca_is_down_the_old_certificate_serves_and_the_internal_ca_does_not_step_in() {
    let pebble = Pebble::start().await;
    let issuers = [pebble.issuer("pebble", json!({})), json!({"name": "last-resort", "internal": {}})];
    let mut lintel = pebble.lintel(yaml![settings(json!({"issuers": issuers})), sites(&[SHOP])]).await;
    let old = verified(&pebble.client(&lintel), SHOP).await;
    no_order_is_left(&lintel).await;
    advise_renewal(&pebble, &mut lintel).await;
    pebble.gate.rule(|path| if path == NEW_ORDER { Verdict::Answer(respond(502, &[], "")) } else { Verdict::Pass });

    let lintel = lintel.restart().await;
    pebble.validate_at(&[&lintel]);
    let failures = async || lintel.metric("lintel_certificate_failures_total", &[("issuer", "pebble")]).await;
    eventually("two failed renewals", async || failures().await >= Some(2.0)).await;
    let state = state_when(&lintel, SHOP, |state| state["error"]["reason"] == "IssuerUnreachable").await;
    assert_eq!(state["phase"], "ready");
    assert_eq!(handshake(&pebble.client(&lintel), SHOP).await.unwrap().chain, old.chain);

    pebble.gate.open();
    replaced(&pebble.client(&lintel), SHOP, &old).await;
}

#[tokio::test]
async fn metrics_and_the_certs_command_show_expiry_and_renewal() {
    let lintel = Lintel::start(sites(&["shop.test"])).await;
    let expiry = verified(&lintel, "shop.test").await.leaf().validity().not_after.timestamp();
    let labels = [("subject", "shop.test"), ("issuer", "internal")];
    assert_eq!(lintel.metric("lintel_certificate_expiry_timestamp_seconds", &labels).await, Some(expiry as f64));
    let renewal = lintel.metric("lintel_certificate_renewal_timestamp_seconds", &labels).await.unwrap();
    assert_eq!(((expiry as f64 - renewal) / 86_400.0).round(), 10.0);
    assert_eq!(lintel.metric("lintel_certificates", &[("state", "ready")]).await, Some(1.0));

    let certs =
        |more: &[&str]| super::rig::lintel().args(["certs", "--admin", &lintel.admin.to_string()]).args(more).run();
    let expiry = jiff::Timestamp::from_second(expiry).unwrap().to_string();
    let table = certs(&[]).ok();
    let row: Vec<_> = table.lines().nth(1).unwrap().split_whitespace().collect();
    assert_eq!(row[..4], ["shop.test", "ready", "internal", &expiry]);
    assert_eq!(certs(&["-o", "json"]).json()[0]["notAfter"], expiry);

    let nobody = super::rig::lintel().args(["certs", "--admin", &loopback(free_port()).to_string()]).run();
    assert_says(&nobody.failure(), "kubectl exec");
}
