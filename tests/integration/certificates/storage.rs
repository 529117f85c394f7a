//! What is stored, and what is never touched.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use serde_json::json;

use super::rig::*;

const SECRET: &str = "lintel-cert-shop.test";

#[tokio::test]
async fn keys_are_readable_by_the_owner_alone_and_a_restart_writes_nothing() {
    let lintel = Lintel::start(sites(&["shop.test"])).await;
    let first = verified(&lintel, "shop.test").await;
    let mode = |path: &std::path::Path| fs::metadata(path).unwrap().permissions().mode() & 0o777;
    assert_eq!(mode(&lintel.state().join("secrets")), 0o700);
    assert!(Stored::all(&lintel, "").iter().all(|stored| mode(&stored.0) == 0o600));
    assert!(!fs::read_to_string(lintel.state().join("ca.crt")).unwrap().contains("KEY"));
    assert_eq!(Stored::new(&lintel, SECRET).read()["type"], "kubernetes.io/tls");

    let modified = |lintel: &Lintel| fs::metadata(lintel.state().join("secrets")).unwrap().modified().unwrap();
    let before = modified(&lintel);
    let lintel = lintel.restart().await;
    assert_eq!((handshake(&lintel, "shop.test").await.unwrap().chain, modified(&lintel)), (first.chain, before));
}

#[tokio::test]
async fn a_deleted_or_damaged_certificate_is_reissued_and_others_annotations_stay() {
    let lintel = Lintel::start(sites(&["shop.test"])).await;
    let (first, stored) = (verified(&lintel, "shop.test").await, Stored::new(&lintel, SECRET));
    stored.delete();
    let second = replaced(&lintel, "shop.test", &first).await;
    stored.edit(|secret| {
        secret["stringData"]["tls.key"] = "".into();
        secret["metadata"]["annotations"]["backup"] = "daily".into();
    });
    replaced(&lintel, "shop.test", &second).await;
    assert_eq!(stored.read()["metadata"]["annotations"]["backup"], "daily");
}

#[tokio::test]
async fn a_secret_that_lintel_did_not_create_is_never_changed() {
    let pebble = Pebble::start().await;
    let lintel = pebble.lintel(sites(&["other.test"])).await;
    let stored = Stored::new(&lintel, "lintel-cert-shop.web.example");
    let theirs = json!({"apiVersion": "v1", "kind": "Secret", "metadata": {}, "stringData": {"password": "x"}});
    stored.write(&theirs);
    lintel.apply(yaml![pebble.settings(json!({})), sites(&["shop.web.example"])]).await;
    assert_says(&failure(&lintel, "shop.web.example", "StorageFailed").await, "Lintel did not create it");
    assert_eq!((stored.read(), pebble.orders().len()), (theirs, 0));
    stored.delete();
    verified(&pebble.client(&lintel), "shop.web.example").await;
}

#[tokio::test]
async fn a_newer_format_is_served_but_never_overwritten_or_removed() {
    let mut lintel = Lintel::start(sites(&["shop.test", "old.test"])).await;
    let first = verified(&lintel, "shop.test").await;
    verified(&lintel, "old.test").await;
    lintel.stop().await;
    let newer = [SECRET, "lintel-cert-old.test", "lintel-ca", "lintel-tickets"].map(|name| Stored::new(&lintel, name));
    for stored in &newer {
        stored.edit(|secret| secret["metadata"]["annotations"]["lintel.dev/format"] = "2".into());
    }
    let before = newer.each_ref().map(Stored::read);
    let changes = settings(json!({"tlsPolicies": [{"keyType": "p384"}], "keepUnusedCertificates": "0s"}));
    lintel.files().write("main.yaml", yaml![changes, sites(&["shop.test", "new.test"])]);

    let lintel = lintel.restart().await;
    assert_eq!(handshake(&lintel, "shop.test").await.unwrap().chain, first.chain);
    for host in ["shop.test", "new.test"] {
        assert_says(&failure(&lintel, host, "StorageFailed").await, "has format 2, which is newer");
    }
    assert_eq!(newer.each_ref().map(Stored::read), before);
}

#[tokio::test]
async fn a_damaged_ca_is_reported_and_left_for_a_restore() {
    let mut lintel = Lintel::start(sites(&["shop.test"])).await;
    verified(&lintel, "shop.test").await;
    lintel.stop().await;
    let ca = Stored::new(&lintel, "lintel-ca");
    let backup = ca.read();
    fs::write(&ca.0, &backup.to_string()[..200]).unwrap();
    lintel.files().write("main.yaml", sites(&["shop.test", "new.test"]));

    let lintel = lintel.restart().await;
    handshake(&lintel, "shop.test").await.unwrap();
    assert_says(&failure(&lintel, "new.test", "StorageFailed").await, "restore it from a backup");
    ca.write(&backup);
    verified(&lintel, "new.test").await;
}

#[tokio::test]
async fn an_unused_certificate_is_kept_for_the_grace_period_and_then_removed() {
    let keeping = |grace: &str, hosts| yaml![settings(json!({"keepUnusedCertificates": grace})), sites(hosts)];
    let lintel = Lintel::start(keeping("1h", &["shop.test"])).await;
    let first = verified(&lintel, "shop.test").await;
    lintel.apply(keeping("1h", &["other.test"])).await;
    state_when(&lintel, "shop.test", |state| state["phase"] == "unused").await;
    lintel.apply(keeping("1h", &["shop.test"])).await;
    assert_eq!(handshake(&lintel, "shop.test").await.unwrap().chain, first.chain);

    lintel.apply(keeping("1s", &["other.test"])).await;
    eventually("the certificate to go", async || states(&lintel).await.len() == 1).await;
    assert!(!Stored::new(&lintel, SECRET).0.exists());
    verified(&lintel, "other.test").await;
}

/// The files were written by the first release, and must never be made again.
#[tokio::test]
async fn state_of_format_1_is_served_and_worked_on() {
    let (fixture, state, tunnel) = (repository("tests/fixtures/state-1"), Folder::default(), Tunnel::new(&[]));
    let files = || fs::read_dir(fixture.join("secrets")).unwrap().map(Result::unwrap);
    for file in files() {
        state.write(&format!("secrets/{}", file.file_name().display()), fs::read(file.path()).unwrap());
    }
    let config = fs::read_to_string(fixture.join("config.yaml")).unwrap();
    let lintel = Lintel::with(&config).state(&state.path("")).env("HTTPS_PROXY", &tunnel.url).start().await;
    let client = lintel.trust(&fs::read_to_string(fixture.join("roots.pem")).unwrap());
    for (host, name) in [
        ("shop.web.example", "lintel-cert-shop.web.example"),
        ("shop.test", SECRET),
        ("any.apps.test", "lintel-cert.wildcard.apps.test"),
        ("under_score.test", "lintel-cert.08965a80b137efc1634046b899216007"),
        ("customer.demand.test", "lintel-cert-customer.demand.test"),
    ] {
        let stored = Stored(fixture.join(format!("secrets/{name}.json"))).read();
        let chain = certificates(stored["stringData"]["tls.crt"].as_str().unwrap());
        assert_eq!(handshake(&client, host).await.unwrap().chain, chain, "{host}");
    }
    assert_says(&failure(&lintel, "lost.zone.example", "ValidationFailed").await, "not resolve");
    handshake(&client, "new.demand.test").await.unwrap();
    assert!(!lintel.process.stderr().contains("\"WARN\""), "{}", lintel.process.stderr());

    // A new order goes to the stored account, which this CA has never seen, before it registers another.
    let pebble = Pebble::start().await;
    let tunnel = Tunnel::new(&[("ca.example", pebble.gate.backend.address)]);
    let issuer = pebble.settings(json!({"directory": "https://ca.example/dir", "proxy": tunnel.url}));
    pebble.validate_at(&[&lintel]);
    lintel.apply(yaml![issuer, sites(&["new.web.example"])]).await;
    verified(&pebble.client(&lintel), "new.web.example").await;
    lintel.log("the CA no longer has the account").await;
}

#[test]
fn a_state_folder_that_cannot_be_used_stops_the_start_with_its_cause() {
    let folder = Folder::default();
    folder.write("a.yaml", sites(&["shop.test"]));
    let ran = folder.lintel(&["run", "-f", "a.yaml", "--state-dir", "a.yaml/state"]);
    assert_says(&ran.failure(), "cannot use the state folder a.yaml/state: Not a directory");
}
