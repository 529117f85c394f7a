//! Getting a first certificate from an ACME CA.

use http_body_util::BodyExt;
use serde_json::json;

use super::rig::*;

const SHOP: &str = "shop.web.example";

#[tokio::test]
async fn http_01_gives_a_certificate_and_a_restart_orders_nothing_again() {
    let pebble = Pebble::start().await;
    let lintel = pebble.lintel(yaml![pebble.settings(json!({"email": "ops@web.example"})), sites(&[SHOP])]).await;
    let first = verified(&pebble.client(&lintel), SHOP).await;
    assert_eq!(pebble.validations(), ["http-01"]);
    assert_eq!(pebble.gate.passed(NEW_ACCOUNT)[0].payload["contact"], json!(["mailto:ops@web.example"]));
    no_order_is_left(&lintel).await;

    let lintel = lintel.restart().await;
    pebble.validate_at(&[&lintel]);
    assert_eq!(handshake(&pebble.client(&lintel), SHOP).await.unwrap().chain, first.chain);
    let changed = pebble.settings(json!({"email": "new@web.example"}));
    lintel.apply(yaml![changed, sites(&[SHOP, "next.web.example"])]).await;
    verified(&pebble.client(&lintel), "next.web.example").await;
    assert_eq!(pebble.orders(), [SHOP, "next.web.example"]);
    assert_eq!(pebble.gate.passed(NEW_ACCOUNT).len(), 1);
    assert_eq!(pebble.gate.passed("/my-account")[0].payload["contact"], json!(["mailto:new@web.example"]));
}

#[tokio::test]
async fn challenges_pass_a_hosts_protections_and_other_tokens_go_to_its_routes() {
    let (pebble, clients) = (Pebble::start().await, Ca::new("clients"));
    let issuers = ["http-01", "tls-alpn-01"].map(|kind| pebble.issuer(kind, json!({"challenges": [kind]})));
    let closed = "
        hosts: [closed.web.example]
        tls: {issuer: http-01, redirect: false}
        routes: [{respond: {status: 403}}]";
    let mutual = json!({"issuer": "tls-alpn-01", "clientCertificates": {"ca": {"secret": "clients"}}});
    let mutual = site_with("mutual", json!({"hosts": ["mutual.web.example"], "tls": mutual}));
    let config =
        yaml![settings(json!({"issuers": issuers})), site("closed", closed), mutual, clients.secret("clients")];
    let lintel = pebble.lintel(config).await;
    pebble.client(&lintel).get("https://closed.web.example/").until_status(403).await;
    verified(&pebble.client(&lintel).identity(&clients.issue(&["me"])), "mutual.web.example").await;
    assert_eq!(lintel.get("http://closed.web.example/.well-known/acme-challenge/other").await.status, 403);
    let mut validations = pebble.validations();
    validations.sort();
    assert_eq!(validations, ["http-01", "tls-alpn-01"]);
}

#[tokio::test]
async fn an_ip_address_is_validated_by_either_challenge() {
    for challenge in ["http-01", "tls-alpn-01"] {
        let pebble = Pebble::start().await;
        let address = site_with("ip", json!({"hosts": ["127.0.0.1"], "tls": {"issuer": "pebble"}}));
        let lintel = pebble.lintel(yaml![pebble.settings(json!({"challenges": [challenge]})), address]).await;
        verified(&pebble.client(&lintel), "127.0.0.1").await;
        assert_eq!(pebble.validations(), [challenge]);
    }
}

#[tokio::test]
async fn the_chosen_profile_is_asked_for() {
    let profiles = json!({"long": {"validityPeriod": 7_776_000}, "short": {"validityPeriod": 518_400}});
    let pebble = Pebble::with(json!({"profiles": profiles})).await;
    let with = |profile: &str| yaml![pebble.settings(json!({"profile": profile})), sites(&[SHOP])];
    let days = |tls: &Handshake| tls.leaf().validity().time_to_expiration().unwrap().whole_days();
    let lintel = pebble.lintel(with("short")).await;
    let short = verified(&pebble.client(&lintel), SHOP).await;
    lintel.apply(with("long")).await;
    assert_eq!((days(&short), days(&replaced(&pebble.client(&lintel), SHOP, &short).await)), (5, 89));
}

async fn pebble_that_needs_an_external_account() -> Pebble {
    Pebble::with(json!({"externalAccountBindingRequired": true, "externalAccountMACKeys": {"kid-1": MAC_KEY}})).await
}

const MAC_KEY: &str = "zWNDZM6eQGHWpSRTPal5eIUYFTu7EajVIoguysqZ9wG44nMEtx3MUAsUDkMTQ12W";

#[tokio::test]
async fn an_external_account_is_bound_as_soon_as_it_is_set() {
    let pebble = pebble_that_needs_an_external_account().await;
    let lintel = pebble.lintel(yaml![pebble.settings(json!({})), sites(&[SHOP])]).await;
    assert_says(&failure(&lintel, SHOP, "OrderRefused").await, "externalAccountRequired");
    let account = secret("eab", &[("keyId", "kid-1"), ("hmacKey", MAC_KEY)]);
    lintel.apply(yaml![pebble.settings(json!({"externalAccount": {"name": "eab"}})), account, sites(&[SHOP])]).await;
    verified(&pebble.client(&lintel), SHOP).await;
    assert!(!lintel.inspect("/config").await.text().contains(MAC_KEY) && !lintel.process.stderr().contains(MAC_KEY));
}

#[tokio::test]
async fn lets_encrypt_is_reached_by_name_through_an_http_proxy() {
    let pebble = Pebble::start().await;
    let tunnel = Tunnel::new(&[("acme-v02.api.letsencrypt.org", pebble.gate.backend.address)]);
    let proxy = tunnel.url.replace("://", "://user:hunter2@");
    let config = yaml![pebble.settings(json!({"directory": "letsencrypt", "proxy": proxy})), sites(&[SHOP])];
    // Were the setting ignored, this would keep the request from leaving the machine.
    let dead_end = Tunnel::new(&[]);
    let lintel = Lintel::with(config).env("HTTPS_PROXY", &dead_end.url).start().await;
    pebble.validate_at(&[&lintel]);
    verified(&pebble.client(&lintel), SHOP).await;
    assert_says(&tunnel.asked()[0], "Basic dXNlcjpodW50ZXIy");
    assert!(!lintel.inspect("/config").await.text().contains("hunter2"));
}

#[tokio::test]
async fn zerossl_by_name_gets_its_external_account_from_the_email_address() {
    let pebble = pebble_that_needs_an_external_account().await;
    let api = Backend::with().tls(&pebble.ca.issue(&["api.zerossl.com"])).serve(async |request| {
        assert_eq!((request.method().as_str(), request.uri().path()), ("POST", "/acme/eab-credentials-email"));
        let form = request.into_body().collect().await.unwrap().to_bytes();
        assert_eq!(parameter(str::from_utf8(&form).unwrap(), "email").unwrap(), "ops+tls@web.example");
        respond(200, &[], json!({"success": true, "eab_kid": "kid-1", "eab_hmac_key": MAC_KEY}).to_string())
    });
    let tunnel = Tunnel::new(&[("acme.zerossl.com", pebble.gate.backend.address), ("api.zerossl.com", api.address)]);
    let config =
        yaml![pebble.settings(json!({"directory": "zerossl", "email": "ops+tls@web.example"})), sites(&[SHOP])];
    let lintel = Lintel::with(config).env("HTTPS_PROXY", &tunnel.url).start().await;
    pebble.validate_at(&[&lintel]);
    verified(&pebble.client(&lintel), SHOP).await;
}

#[tokio::test]
async fn setting_an_issuer_replaces_internal_certificates_but_losing_it_keeps_its_own() {
    let pebble = Pebble::start().await;
    let lintel = pebble.lintel(sites(&[SHOP])).await;
    verified(&lintel, SHOP).await;
    lintel.apply(yaml![pebble.settings(json!({})), sites(&[SHOP])]).await;
    let trusted = verified(&pebble.client(&lintel), SHOP).await;

    let broken = pebble.settings(json!({"externalAccount": {"name": "missing"}}));
    for (config, later) in [(broken, "a.test"), (String::new(), "b.test")] {
        lintel.apply(yaml![config, sites(&[SHOP, later])]).await;
        verified(&lintel, later).await;
        assert_eq!(handshake(&pebble.client(&lintel), SHOP).await.unwrap().chain, trusted.chain);
    }
    lintel.apply(site_with("picky", json!({"hosts": [SHOP], "tls": {"issuer": "internal"}}))).await;
    verified(&lintel, SHOP).await;
}

#[tokio::test]
async fn an_order_outlives_config_changes() {
    let pebble = Pebble::start().await;
    let lintel = Lintel::start(yaml![pebble.settings(json!({})), sites(&[SHOP])]).await;
    eventually("validation to start", async || !pebble.validations().is_empty()).await;
    lintel.apply(sites(&["other.test"])).await;
    lintel.apply(yaml![pebble.settings(json!({"email": "ops@web.example"})), sites(&["other.test", SHOP])]).await;
    pebble.validate_at(&[&lintel]);
    verified(&pebble.client(&lintel), SHOP).await;
    assert_eq!(pebble.orders(), [SHOP]);
}

#[tokio::test]
async fn an_account_that_the_ca_has_lost_is_registered_again() {
    let mut pebble = Pebble::start().await;
    let lintel = pebble.lintel(yaml![pebble.settings(json!({})), sites(&[SHOP])]).await;
    verified(&pebble.client(&lintel), SHOP).await;
    pebble.restart().await;
    Stored::new(&lintel, "lintel-cert-shop.web.example").delete();
    verified(&pebble.client(&lintel), SHOP).await;
    assert_eq!(pebble.gate.passed(NEW_ACCOUNT).len(), 2);
}
