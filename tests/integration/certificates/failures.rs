//! What happens when a CA says no, or says nothing.

use jiff::{SignedDuration, Timestamp};
use serde_json::{Value, json};

use super::rig::*;

const SHOP: &str = "shop.web.example";
/// Has no address, so that every validation fails.
const LOST: &str = "lost.zone.example";

fn retry_at(state: &Value) -> Option<Timestamp> {
    state["error"]["retryAt"].as_str()?.parse().ok()
}

fn is_minutes_away(state: &Value) -> bool {
    retry_at(state).is_some_and(|time| time > Timestamp::now() + SignedDuration::from_mins(1))
}

fn problem(status: u16, kind: &str, headers: &[(&str, &str)]) -> Verdict {
    let kind = format!("urn:ietf:params:acme:error:{kind}");
    let body = json!({"type": kind, "status": status, "detail": "in the CA's own words"});
    Verdict::Answer(respond(status, headers, body.to_string()))
}

#[tokio::test]
async fn a_failed_validation_shows_the_cas_reason_and_its_backoff_survives_crashes() {
    let pebble = Pebble::start().await;
    let mut lintel = pebble.lintel(yaml![pebble.settings(json!({})), sites(&[LOST])]).await;
    assert_says(&failure(&lintel, LOST, "ValidationFailed").await, "not resolve");
    let waiting = state_when(&lintel, LOST, is_minutes_away).await;
    assert_eq!(waiting["phase"], "failed");
    assert_eq!(pebble.validations(), ["http-01", "tls-alpn-01"]);
    let failures = lintel.metric("lintel_certificate_failures_total", &[("reason", "ValidationFailed")]).await;
    assert_eq!(failures, Some(2.0));

    let table = super::rig::lintel().args(["certs", "--admin", &lintel.admin.to_string()]).run().ok();
    assert!(table.lines().nth(1).unwrap().starts_with(LOST) && table.contains("not resolve"), "{table}");

    for _ in 0..3 {
        lintel = lintel.restart().await;
        assert_eq!(state_when(&lintel, LOST, |state| state["phase"] == "failed").await, waiting);
    }
    pebble.validate_at(&[&lintel]);
    lintel.apply(yaml![pebble.settings(json!({})), sites(&[LOST, SHOP])]).await;
    verified(&pebble.client(&lintel), SHOP).await;
    assert_eq!(pebble.orders(), [LOST, LOST, SHOP]);
}

#[tokio::test]
async fn retry_after_is_honoured() {
    let pebble = Pebble::start().await;
    pebble.gate.rule(|path| match path {
        NEW_ORDER => problem(429, "rateLimited", &[("retry-after", "86400")]),
        _ => Verdict::Pass,
    });
    let start = Timestamp::now();
    let lintel = pebble.lintel(yaml![pebble.settings(json!({})), sites(&[SHOP])]).await;
    assert_eq!(failure(&lintel, SHOP, "RateLimited").await, "pebble: in the CA's own words (rateLimited)");
    let lintel = lintel.restart().await;
    let state = state_when(&lintel, SHOP, |state| state["phase"] == "failed").await;
    assert!(retry_at(&state).unwrap() >= start + SignedDuration::from_hours(24), "{state}");
}

#[tokio::test]
async fn passing_faults_at_each_step_resume_the_same_order() {
    let pebble = Pebble::start().await;
    let stale = |step| (step, problem(400, "badNonce", &[]));
    let broken = ("/finalize-order", problem(500, "serverInternal", &[]));
    pebble.gate.once(vec![
        stale(NEW_ACCOUNT),
        stale("/authZ"),
        stale("/authZ"),
        stale("/authZ"),
        broken,
        stale("/certZ"),
    ]);
    let lintel = pebble.lintel(yaml![pebble.settings(json!({})), sites(&[SHOP])]).await;
    verified(&pebble.client(&lintel), SHOP).await;
    assert_eq!(pebble.orders(), [SHOP]);
}

#[tokio::test]
async fn a_ca_that_does_not_yet_find_what_it_has_just_made_costs_no_second_order() {
    let lag = async |step| {
        let pebble = Pebble::start().await;
        pebble.gate.once(vec![(step, problem(404, "malformed", &[]))]);
        let lintel = pebble.lintel(yaml![pebble.settings(json!({})), sites(&[SHOP])]).await;
        verified(&pebble.client(&lintel), SHOP).await;
        assert_eq!(pebble.orders(), [SHOP], "{step}");
    };
    futures::future::join_all(["/authZ", "/my-order", "/certZ"].map(lag)).await;
}

#[tokio::test]
async fn an_order_that_the_ca_never_finishes_is_given_up_in_the_end() {
    let pebble = Pebble::start().await;
    pebble.gate.rule(|path| if path.starts_with("/certZ") { problem(404, "malformed", &[]) } else { Verdict::Pass });
    let mut lintel = pebble.lintel(yaml![pebble.settings(json!({})), sites(&[SHOP])]).await;
    failure(&lintel, SHOP, "IssuerUnreachable").await;
    lintel.stop().await;
    Stored::new(&lintel, &format!("lintel-order-{SHOP}")).edit_state(|state| state["attempts"][0]["tries"] = json!(35));
    pebble.gate.open();
    let lintel = lintel.restart().await;
    pebble.validate_at(&[&lintel]);
    verified(&pebble.client(&lintel), SHOP).await;
    assert_eq!(pebble.orders(), [SHOP, SHOP]);
}

#[tokio::test]
async fn an_account_is_kept_though_its_registration_was_taken_over() {
    let pebble = Pebble::start().await;
    let lintel = pebble.lintel(pebble.settings(json!({}))).await;
    let (secrets, mut is_first) = (lintel.state().join("secrets"), true);
    pebble.gate.rule(move |path| {
        if path == NEW_ACCOUNT && std::mem::take(&mut is_first) {
            let mut files = std::fs::read_dir(&secrets).unwrap().map(|file| file.unwrap().path());
            let account = files.find(|file| file.to_string_lossy().contains("lintel-account")).unwrap();
            Stored(account).edit_state(|state| state["holder"] = json!("rival"));
        }
        Verdict::Pass
    });
    lintel.apply(yaml![pebble.settings(json!({})), sites(&[SHOP])]).await;
    verified(&pebble.client(&lintel), SHOP).await;
    assert_eq!(pebble.gate.passed(NEW_ACCOUNT).len(), 1);
}

#[tokio::test]
async fn a_challenge_stays_answerable_while_the_ca_cannot_be_asked_about_it() {
    let pebble = Pebble::start().await;
    pebble
        .gate
        .rule(|path| if path.starts_with("/my-order") { problem(503, "serverInternal", &[]) } else { Verdict::Pass });
    let lintel = Lintel::start(yaml![pebble.settings(json!({})), sites(&[SHOP])]).await;
    failure(&lintel, SHOP, "IssuerUnreachable").await;
    let token = pebble.gate.passed("/chalZ")[0].answer["token"].as_str().unwrap().to_owned();
    assert_says(lintel.get(&format!("http://{SHOP}/.well-known/acme-challenge/{token}")).await.text(), &token);
    pebble.validate_at(&[&lintel]);
    pebble.gate.open();
    verified(&pebble.client(&lintel), SHOP).await;
    assert_eq!(pebble.orders(), [SHOP]);
}

#[tokio::test]
async fn with_the_first_issuer_down_the_second_issues() {
    let (first, second) = (Pebble::start().await, Pebble::start().await);
    first.gate.close();
    let nobody = first.issuer("nobody", json!({"directory": format!("https://{}/dir", loopback(free_port()))}));
    let issuers = [nobody, first.issuer("first", json!({})), second.issuer("second", json!({}))];
    let lintel = second.lintel(yaml![settings(json!({"issuers": issuers})), sites(&[SHOP])]).await;
    verified(&second.client(&lintel), SHOP).await;
    let state = state_when(&lintel, SHOP, |state| state["phase"] == "ready").await;
    assert_eq!((&state["issuer"], &state["error"]), (&json!("second"), &Value::Null));
    no_order_is_left(&lintel).await;
}

#[tokio::test]
async fn the_internal_ca_stands_in_only_until_the_issuer_before_it_is_back() {
    let pebble = Pebble::start().await;
    pebble.gate.close();
    let issuers = [pebble.issuer("pebble", json!({})), json!({"name": "meanwhile", "internal": {}})];
    let lintel = pebble.lintel(yaml![settings(json!({"issuers": issuers})), sites(&[SHOP])]).await;
    verified(&lintel, SHOP).await;
    assert_says(&failure(&lintel, SHOP, "IssuerUnreachable").await, "503 Service Unavailable: down for maintenance");
    pebble.gate.open();
    verified(&pebble.client(&lintel), SHOP).await;
}

#[tokio::test]
async fn a_directory_that_is_not_trusted_or_not_acme_is_named() {
    let pebble = Pebble::start().await;
    let lintel = pebble.lintel(yaml![pebble.settings(json!({"caBundle": null})), sites(&[SHOP])]).await;
    assert_says(&failure(&lintel, SHOP, "IssuerUnreachable").await, "UnknownIssuer");
    pebble.gate.rule(|_| Verdict::Answer(respond(200, &[], "<html>")));
    lintel.apply(yaml![pebble.settings(json!({})), sites(&[SHOP])]).await;
    assert_says(&failure(&lintel, SHOP, "InvalidIssuer").await, "is not an ACME directory");
}
