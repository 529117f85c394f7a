//! Several replicas, and their deaths.

use serde_json::json;

use super::rig::*;

async fn replicas<const N: usize>(config: &str) -> [Lintel; N] {
    let mut all = vec![Lintel::start(config).await];
    while all.len() < N {
        all.push(Lintel::with(config).state(all[0].state()).start().await);
    }
    all.try_into().ok().unwrap()
}

#[tokio::test]
async fn three_replicas_order_each_of_a_hundred_new_hosts_once() {
    let pebble = Pebble::start().await;
    let (config, hosts) = pebble.hosts_for_every_challenge(100);
    let base = yaml![settings(config), pebble.dns.secret()];
    let all: [Lintel; 3] = replicas(&base).await;
    let clients = all.each_ref().map(|replica| pebble.client(replica));
    pebble.validate_at(&clients.each_ref());
    futures::future::join_all(all.iter().map(|replica| replica.apply(yaml![base, sites(&hosts)]))).await;
    pebble.issues_each_once(&hosts, &clients).await;
    no_order_is_left(&all[0]).await;
}

#[tokio::test]
async fn a_replica_that_does_not_know_a_host_yet_answers_its_challenges() {
    for challenge in ["http-01", "tls-alpn-01"] {
        let pebble = Pebble::start().await;
        let behind = pebble.lintel(sites(&["other.test"])).await;
        let config = yaml![pebble.settings(json!({"challenges": [challenge]})), sites(&["shop.web.example"])];
        let ordering = Lintel::with(config).state(behind.state()).start().await;
        verified(&pebble.client(&ordering), "shop.web.example").await;
        assert_eq!(pebble.validations(), [challenge]);
    }
}

/// Stalls one order at each step, before and after the CA acts, and then kills the replica that placed them all.
async fn killing_the_issuer_at_every_step(challenge: &str) {
    let pebble = Pebble::start().await;
    let hosts: Vec<_> = (0..pebble.gate.stall_each_step()).map(|index| format!("h{index}.web.example")).collect();
    let issuer = pebble.settings(json!({"challenges": [challenge], "dns": pebble.dns.solver("rfc2136")}));
    let config = yaml![issuer, pebble.dns.secret(), sites(&hosts)];
    let heir = pebble.lintel(sites(&["other.test"])).await;
    let mut victim = Lintel::with(&config).state(heir.state()).start().await;
    pebble.gate.has_stalled(hosts.len()).await;
    heir.apply(&config).await;
    victim.process.kill();

    assert!(Stored::all(&heir, "lintel-cert-h").is_empty(), "no certificate is stored before it is whole");
    for host in &hosts {
        verified(&pebble.client(&heir), host).await;
    }
    // The one order whose URL never reached the victim cannot be resumed.
    assert_eq!(pebble.orders().len(), hosts.len() + 1);
    assert_eq!(pebble.gate.passed("/finalize-order").len(), hosts.len());
    no_order_is_left(&heir).await;
    assert!(hosts.iter().all(|host| pebble.dns.texts(&format!("_acme-challenge.{host}")).is_empty()));
}

#[tokio::test]
async fn an_http_order_is_taken_over_after_sigkill_at_any_step() {
    killing_the_issuer_at_every_step("http-01").await;
}

#[tokio::test]
async fn a_dns_order_is_taken_over_and_cleaned_up_after_sigkill_at_any_step() {
    killing_the_issuer_at_every_step("dns-01").await;
}

#[tokio::test]
async fn a_restart_during_registration_ends_with_the_account_that_the_ca_made() {
    let pebble = Pebble::start().await;
    pebble.gate.once(vec![(NEW_ACCOUNT, Verdict::StallAfter)]);
    let lintel = Lintel::start(yaml![pebble.settings(json!({})), sites(&["shop.web.example"])]).await;
    pebble.gate.has_stalled(1).await;
    let lintel = lintel.restart().await;
    pebble.validate_at(&[&lintel]);
    verified(&pebble.client(&lintel), "shop.web.example").await;
    let statuses: Vec<_> = pebble.gate.passed(NEW_ACCOUNT).iter().map(|passed| passed.status).collect();
    assert_eq!(statuses, [201, 200], "the second request finds the account of the first");
}

#[tokio::test]
async fn a_frozen_replica_loses_its_order_and_changes_nothing_when_it_wakes() {
    let pebble = Pebble::start().await;
    pebble.gate.once(vec![("/finalize-order", Verdict::StallBefore)]);
    let config = yaml![pebble.settings(json!({})), sites(&["shop.web.example"])];
    let frozen = pebble.lintel(&config).await;
    pebble.gate.has_stalled(1).await;
    {
        // Unlike an API server, a folder's lock would stay with a process that froze in the middle of a write.
        let lock = std::fs::File::open(frozen.state().join("secrets/.lock")).unwrap();
        lock.lock().unwrap();
        frozen.process.signal(Signal::STOP);
        let stat = || std::fs::read_to_string(format!("/proc/{}/stat", frozen.process.id())).unwrap_or(") T".into());
        eventually("the replica to stop", async || stat().contains(") T")).await;
    }
    let heir = Lintel::with(&config).state(frozen.state()).start().await;
    let issued = verified(&pebble.client(&heir), "shop.web.example").await;
    frozen.process.signal(Signal::CONT);
    assert_eq!(verified(&pebble.client(&frozen), "shop.web.example").await.chain, issued.chain);
    assert_eq!(pebble.orders().len(), 1);
}

#[tokio::test]
async fn a_session_resumes_on_another_replica_but_not_on_another_installation() {
    let config = sites(&["shop.test"]);
    let [first, second] = replicas(&config).await;
    let stranger = Lintel::start(&config).await;
    let roots = [&first, &stranger].map(|lintel| std::fs::read_to_string(lintel.state().join("ca.crt")).unwrap());
    let client = first.trust(&roots.concat()).tls(|_| ());
    let mut resumed = Vec::new();
    for replica in [&first, &second, &stranger] {
        resumed.push(verified(&client.port(replica.https.port()), "shop.test").await.resumed);
    }
    assert_eq!(resumed, [false, true, false]);
}
