//! DNS-01 through RFC 2136, against BIND.

use serde_json::{Value, json};

use super::rig::*;

fn config(pebble: &Pebble, solver: Value, hosts: &[&str]) -> String {
    let solver = merged(pebble.dns.solver("rfc2136"), solver);
    yaml![pebble.settings(json!({"dns": solver, "challenges": ["dns-01"]})), pebble.dns.secret(), sites(hosts)]
}

#[tokio::test]
async fn a_wildcard_serves_the_subdomains_that_it_covers_and_other_records_stay() {
    let pebble = Pebble::start().await;
    update(pebble.dns.address, "add _acme-challenge.zone.example 1 TXT theirs");
    let hosts = ["shop.zone.example", "*.zone.example", "zone.example", "deep.shop.zone.example"];
    let lintel = pebble.lintel(config(&pebble, json!({}), &hosts)).await;
    for host in ["shop.zone.example", "any.zone.example", "zone.example", "deep.shop.zone.example"] {
        verified(&pebble.client(&lintel), host).await;
    }
    let mut orders = pebble.orders();
    orders.sort();
    assert_eq!(orders, ["*.zone.example", "deep.shop.zone.example", "zone.example"]);
    state_when(&lintel, "shop.zone.example", |state| {
        state["wildcard"] == "*.zone.example" && state["phase"] == "ready"
    })
    .await;
    assert_eq!(pebble.dns.texts("_acme-challenge.zone.example"), ["\"theirs\""]);

    lintel.apply(config(&pebble, json!({}), &hosts[..1])).await;
    state_when(&lintel, "shop.zone.example", |state| state["secret"] == "lintel-cert-shop.zone.example").await;
}

#[tokio::test]
async fn subdomains_stay_with_their_wildcard_when_its_issuer_comes_and_goes() {
    let pebble = Pebble::start().await;
    let hosts = ["*.zone.example", "shop.zone.example", "later.test"];
    let lintel = pebble.lintel(sites(&hosts[..2])).await;
    verified(&lintel, hosts[1]).await;
    lintel.apply(config(&pebble, json!({}), &hosts[..2])).await;
    let trusted = verified(&pebble.client(&lintel), hosts[1]).await;
    lintel.apply(sites(&hosts)).await;
    verified(&lintel, hosts[2]).await;
    assert_eq!(handshake(&pebble.client(&lintel), hosts[1]).await.unwrap().chain, trusted.chain);
    assert_eq!(pebble.orders(), hosts[..1]);
    assert!(Stored::all(&lintel, "lintel-cert-shop").is_empty());
}

#[tokio::test]
async fn a_subdomain_does_not_wait_for_a_wildcard_that_has_settled_on_another_issuer() {
    let pebble = Pebble::start().await;
    let wildcard = config(&pebble, json!({}), &["*.zone.example"]);
    let lintel = pebble.lintel(wildcard).await;
    verified(&pebble.client(&lintel), "any.zone.example").await;

    let (dns, elsewhere) = (pebble.dns.solver("rfc2136"), format!("https://{}/directory", pebble.gate.backend.address));
    let first = pebble.issuer("first", json!({"dns": dns, "directory": elsewhere}));
    let issuers = settings(json!({"issuers": [first, pebble.issuer("pebble", json!({"dns": dns}))]}));
    let shop = site_with("shop", json!({"hosts": ["shop.zone.example"], "tls": {"issuer": "first"}}));
    lintel.apply(yaml![issuers, pebble.dns.secret(), sites(&["*.zone.example"]), shop]).await;
    state_when(&lintel, "shop.zone.example", |state| state["issuer"] == "first" && state["phase"] == "ready").await;
    assert_eq!(pebble.orders(), ["*.zone.example", "shop.zone.example"]);
}

#[tokio::test]
async fn a_wildcard_with_no_dns_solver_says_so_and_its_subdomains_get_their_own() {
    let pebble = Pebble::start().await;
    let lintel = pebble.lintel(yaml![pebble.settings(json!({})), sites(&["*.web.example", "shop.web.example"])]).await;
    assert_says(&failure(&lintel, "*.web.example", "WildcardNeedsDns").await, "set acme.dns on an issuer");
    verified(&pebble.client(&lintel), "shop.web.example").await;
    assert_eq!(pebble.orders(), ["shop.web.example"]);
}

#[tokio::test]
async fn a_cname_delegates_the_challenge_but_a_wildcard_cname_does_not() {
    let pebble = Pebble::start().await;
    update(pebble.dns.address, "add _acme-challenge.shop.zone.example 1 CNAME hop.zone.example");
    update(pebble.dns.address, "add hop.zone.example 1 CNAME shop.delegate.example");
    update(pebble.dns.address, "add *.apps.zone.example 1 CNAME balancer.delegate.example");
    pebble.gate.rule(|path| if path.starts_with("/chalZ") { Verdict::StallBefore } else { Verdict::Pass });
    let _lintel = pebble.lintel(config(&pebble, json!({}), &["shop.zone.example", "a.apps.zone.example"])).await;
    pebble.gate.has_stalled(2).await;
    let count = |name| pebble.dns.texts(name).len();
    let places = ["shop.delegate.example", "_acme-challenge.a.apps.zone.example", "balancer.delegate.example"];
    assert_eq!(places.map(count), [1, 1, 0]);
}

#[tokio::test]
async fn a_delegated_challenge_is_validated() {
    let pebble = Pebble::start().await;
    // BIND follows a CNAME only inside one zone unless it may recurse, and Pebble relies on it to.
    update(pebble.dns.address, "add _acme-challenge.shop.zone.example 1 CNAME shop.challenges.zone.example");
    let lintel = pebble.lintel(config(&pebble, json!({}), &["shop.zone.example"])).await;
    verified(&pebble.client(&lintel), "shop.zone.example").await;
    assert_eq!(pebble.dns.texts("shop.challenges.zone.example"), [""; 0]);
}

#[tokio::test]
async fn the_ca_is_told_only_once_the_zones_own_servers_show_the_record() {
    let (pebble, primary) = (Pebble::start().await, Bind::at([127, 0, 0, 1].into()).await);
    let with = |timeout: &str| {
        let solver = merged(pebble.dns.solver("rfc2136"), json!({"propagationTimeout": timeout}));
        yaml![
            pebble.settings(json!({"dns": solver, "challenges": ["dns-01"]})),
            primary.secret(),
            sites(&["zone.example"])
        ]
    };
    let lintel = pebble.lintel(with("1s")).await;
    assert_says(&failure(&lintel, "zone.example", "DnsFailed").await, "ns.zone.example did not show the TXT record");
    assert!(pebble.validations().is_empty());

    lintel.apply(with("5m")).await;
    let name = "_acme-challenge.zone.example";
    let value = eventually("the second order's record", async || {
        let is_second = pebble.orders().len() == 2;
        primary.texts(name).pop().filter(|_| is_second)
    });
    let value = value.await;
    assert!(pebble.validations().is_empty());
    update(pebble.dns.address, &format!("add {name} 1 TXT {value}"));
    verified(&pebble.client(&lintel), "zone.example").await;
}

#[tokio::test]
async fn a_refused_update_is_reported_and_the_next_challenge_is_tried() {
    let pebble = Pebble::start().await;
    let wrong = pebble.dns.secret().replace(&KEY[..8], "d3Jvbmch");
    let issuer = pebble.settings(json!({"dns": pebble.dns.solver("rfc2136")}));
    let lintel = pebble.lintel(yaml![issuer, wrong, sites(&["*.web.example", "shop.web.example"])]).await;
    let message = failure(&lintel, "*.web.example", "DnsFailed").await;
    assert_says(&message, "rfc2136 cannot add the TXT record _acme-challenge.web.example to the zone web.example");
    verified(&pebble.client(&lintel), "shop.web.example").await;
    assert_eq!(pebble.validations(), ["http-01"]);

    lintel.apply(yaml![issuer, pebble.dns.secret(), sites(&["*.web.example"])]).await;
    verified(&pebble.client(&lintel), "any.web.example").await;
}
