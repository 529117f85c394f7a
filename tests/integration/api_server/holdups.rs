//! One tenant's objects hold back no other's changes, and nothing is served wrongly meanwhile.

use std::time::Duration;

use serde_json::{Value, json};
use tokio::task::JoinSet;

use super::*;
use crate::files::answering;

#[tokio::test]
async fn a_secret_that_never_stops_changing_holds_up_neither_the_start_nor_others_and_its_route_stays() {
    let (ca, web) = (Ca::new("root"), Backend::echo());
    let cert = ca.issue(&["busy.test"]);
    let busy = ingress("busy", "busy.test", "web") + "  tls: [{secretName: busy}]\n";
    let api = ApiServer::with(yaml![web.service("web"), cert.secret("busy"), busy]);
    api.spoil("GET secrets/default", SLOW);
    let _churn = churn(&api, move |round| annotated(&cert.secret("busy"), &[("round", &round.to_string())]));
    let lintel = Replica::ready(&api).await;
    for name in ["one", "two", "three"] {
        api.apply(yaml![users(name), guarded(name, name)]);
        lintel.get(&format!("http://{name}.test/")).until_status(401).await;
        assert_eq!(lintel.trust(&ca.pem).get("https://busy.test/").await.status, 200);
    }
    assert!(!lintel.process.stderr().contains("SecretNotFound"));
}

#[tokio::test]
async fn a_site_that_keeps_naming_new_secrets_holds_up_nothing_gets_ahead_and_never_fails() {
    let api = ApiServer::with(yaml![users("users-0"), guarded("busy", "users-0")]);
    api.spoil("GET secrets/default", Fault::Slow(Duration::from_millis(400)));
    let _churn =
        churn(&api, |round| yaml![users(&format!("users-{round}")), guarded("busy", &format!("users-{round}"))]);
    let lintel = Replica::ready(&api).await;
    api.apply(answering("other", "served"));
    lintel.get("http://other.test/").until_status(200).await;
    let mut realms = std::collections::BTreeSet::new();
    eventually("later versions to be served", async || {
        let reply = lintel.get("http://busy.test/").await;
        assert_eq!(reply.status, 401);
        realms.insert(reply.header("www-authenticate").unwrap().to_owned());
        realms.len() > 4
    })
    .await;
    assert!(!lintel.process.stderr().contains("SecretNotFound"));
}

#[tokio::test]
async fn a_change_waits_alone_for_its_secret_and_the_object_is_served_as_it_was_even_if_its_old_secret_is_deleted() {
    let api = ApiServer::with(yaml![users("old"), users("new"), guarded("shop", "old")]);
    let lintel = Replica::ready(&api).await;
    stall(&api, "new");
    api.apply(guarded("shop", "new"));
    api.until_requests("GET secrets/default/new", 1).await;
    api.delete("secrets/default/old");
    api.until_requests("GET secrets/default/old", 2).await;
    api.apply(yaml![users("other"), guarded("other", "other")]);
    lintel.get("http://other.test/").until_status(401).await;
    assert_eq!(
        lintel.get("http://shop.test/").await.header("www-authenticate").map(|it| it.contains("old")),
        Some(true)
    );

    api.mend();
    lintel.get("http://shop.test/").until(|reply| reply.header("www-authenticate").unwrap().contains("new")).await;
    assert!(!lintel.process.stderr().contains("SecretNotFound"));
}

#[tokio::test]
async fn a_wider_route_does_not_overtake_a_protected_one_that_waits_for_its_secret() {
    let api = ApiServer::with(users("users"));
    let lintel = Replica::ready(&api).await;
    stall(&api, "users");
    let wider = site("wider", "{hosts: ['*.w.test'], tls: {enabled: false}, routes: [{respond: {status: 200}}]}");
    api.apply(yaml![guarded("admin", "users").replace("admin.test", "admin.w.test"), wider, answering("other", "x")]);
    lintel.get("http://other.test/").until_status(200).await;
    assert_eq!(lintel.get("http://admin.w.test/").await.status, 404);

    api.mend();
    lintel.get("http://www.w.test/").until_status(200).await;
    assert_eq!(lintel.get("http://admin.w.test/").await.status, 401);
}

#[tokio::test]
async fn a_change_that_needs_the_new_content_of_a_secret_waits_until_it_has_been_fetched_again() {
    let (ca, web) = (Ca::new("root"), Backend::echo());
    let shop = |host| ingress("shop", host, "web") + "  tls: [{secretName: shop}]\n";
    let api = ApiServer::with(yaml![web.service("web"), ca.issue(&["old.test"]).secret("shop"), shop("old.test")]);
    let lintel = Replica::ready(&api).await;
    stall(&api, "shop");
    api.apply(ca.issue(&["new.test"]).secret("shop"));
    api.until_requests("GET secrets/default/shop", 2).await;
    api.apply(yaml![shop("new.test"), answering("other", "served")]);
    lintel.get("http://other.test/").until_status(200).await;
    assert_eq!(lintel.trust(&ca.pem).get("https://old.test/").await.status, 200);

    api.mend();
    lintel.trust(&ca.pem).get("https://new.test/").until_status(200).await;
    assert!(api.requests("POST secrets/lintel").len() <= 2, "only the CA and ticket keys should have been stored");
}

#[tokio::test]
async fn a_secret_that_is_forbidden_or_never_answered_denies_its_route_and_does_not_hold_up_the_start() {
    let sites = ["forbidden", "silent", "fine"].map(|name| yaml![users(name), guarded(name, name)]);
    let api = ApiServer::with(sites.join("---\n"));
    api.spoil("GET secrets/default/forbidden", Fault::Refuse(403, &[]));
    api.spoil("GET secrets/default/silent", Fault::Hang);
    let lintel = Replica::ready(&api).await;
    for (name, status) in [("forbidden", 503), ("silent", 503), ("fine", 401)] {
        assert_eq!(lintel.get(&format!("http://{name}.test/")).await.status, status, "{name}");
    }
    lintel.until_logged("the API server does not answer for it").await;
    api.mend();
    for name in ["forbidden", "silent"] {
        lintel.get(&format!("http://{name}.test/")).until_status(401).await;
    }
}

#[tokio::test]
async fn thousands_of_wanted_secrets_hold_up_no_other_and_are_given_up_with_their_object() {
    let api = ApiServer::with("");
    let lintel = Replica::ready(&api).await;
    api.spoil("GET secrets/default/many", Fault::Hang);
    let tls: Vec<_> = (0..5000).map(|number| json!({"secretName": format!("many-{number}")})).collect();
    api.apply(format!("{}  tls: {}", ingress("many", "many.test", "web"), json!(tls)));
    api.until_requests("GET secrets/default/many", 32).await;
    api.apply(yaml![users("users"), guarded("shop", "users")]);
    lintel.get("http://shop.test/").until_status(401).await;

    api.delete("ingresses/default/many");
    api.apply(ingress("next", "next.test", "web"));
    lintel.get("http://next.test/").until(|reply| reply.status != 404).await;
    api.mend();
    api.apply(yaml![users("later"), guarded("later", "later")]);
    lintel.get("http://later.test/").until_status(401).await;
    assert!(api.requests("GET secrets/default/many").len() < 2500);
}

#[tokio::test]
async fn a_flood_of_changes_holds_up_no_other() {
    let api = ApiServer::with("");
    let _churn = churn(&api, |round| {
        let one = |number| yaml![answering(&format!("flood-{number}"), &format!("r{round}")), secret("flood", &[])];
        (0..10).map(one).collect::<Vec<_>>().join("---\n")
    });
    let lintel = Replica::ready(&api).await;
    api.apply(yaml![users("users"), guarded("shop", "users")]);
    lintel.get("http://shop.test/").until_status(401).await;
}

#[tokio::test]
async fn an_object_that_is_nested_too_deeply_breaks_neither_the_list_nor_the_watch() {
    let deep = |name: &str| {
        let mut object: Value = serde_yaml::from_str(&answering(name, "'{[\"'")).unwrap();
        let fields = (0..150).fold(json!({}), |inner, _| json!({"f:a": inner}));
        object["metadata"]["managedFields"] = json!([{"manager": "tenant", "fieldsV1": fields}]);
        object
    };
    let api = ApiServer::with("");
    api.put(deep("listed"));
    let lintel = Replica::ready(&api).await;
    assert_eq!(lintel.get("http://listed.test/").await.status, 200);
    api.put(deep("watched"));
    lintel.get("http://watched.test/").until_status(200).await;
}

#[tokio::test]
async fn writes_that_hang_or_keep_failing_hold_up_no_other_status_or_event() {
    let broken = |name: &str| site(name, "{hosts: ['not a host'], routes: []}");
    let api =
        ApiServer::with((0..2000).map(|number| broken(&format!("bad/s{number}"))).collect::<Vec<_>>().join("---\n"));
    api.spoil("PATCH sites/bad", Fault::Hang);
    api.spoil("POST events/bad", Fault::Hang);
    api.spoil("PATCH sites/bad/s0", Fault::Refuse(500, &[]));
    let _lintel = Replica::ready(&api).await;
    api.until_requests("PATCH sites/bad", 8).await;
    api.apply(yaml![answering("shop", "served"), broken("mistaken")]);
    eventually("the status", async || api.get("sites/default/shop")["status"].is_object()).await;
    api.until_requests("POST events/default", 1).await;
    assert!(api.requests("PATCH sites/bad").len() < 1000);
}

fn users(name: &str) -> String {
    secret(name, &[("auth", "ann:{SHA}W6ph5Mm5Pz8GgiULbPgzG37mj9g=")])
}

/// Its realm tells which Secret it is served with.
fn guarded(name: &str, secret: &str) -> String {
    let route = format!("{{basicAuth: {{secret: {secret}, realm: {secret}}}, respond: {{status: 200}}}}");
    site(name, &format!("{{hosts: [{name}.test], tls: {{enabled: false}}, routes: [{route}]}}"))
}

/// Keeps a Secret on its way until the faults are mended. With Services unanswered too, it is never past waiting for.
fn stall(api: &ApiServer, secret: &str) {
    api.spoil(&format!("GET secrets/default/{secret}"), Fault::Hang);
    api.spoil("LIST services", Fault::Hang);
}

/// Applies objects every 20 ms.
fn churn(api: &ApiServer, objects: impl Fn(u32) -> String + Send + 'static) -> JoinSet<()> {
    let store = api.store.clone();
    JoinSet::from_iter([async move {
        for round in 1.. {
            store.apply(objects(round));
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    }])
}

const SLOW: Fault = Fault::Slow(Duration::from_millis(50));
