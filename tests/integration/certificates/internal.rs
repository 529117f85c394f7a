//! The internal CA.

use serde_json::json;

use super::rig::*;

#[tokio::test]
async fn a_default_install_serves_the_first_handshake_and_contacts_nobody() {
    let tunnel = Tunnel::new(&[]);
    let lintel = Lintel::with(sites(&["shop.web.example", "*.apps.web.example"])).env("HTTPS_PROXY", &tunnel.url);
    let lintel = lintel.start().await;
    for host in ["shop.web.example", "any.apps.web.example"] {
        handshake(&lintel, host).await.unwrap();
        lintel.curl(&[&format!("https://{host}/")]).ok();
    }
    assert_eq!(tunnel.asked(), [""; 0]);
    assert!(Stored::all(&lintel, "lintel-account").is_empty());
}

#[tokio::test]
async fn its_chain_passes_strict_verification() {
    let lintel = Lintel::start(sites(&["shop.test"])).await;
    verified(&lintel, "shop.test").await;
    let (folder, stored) = (Folder::default(), Stored::new(&lintel, "lintel-cert-shop.test").read());
    let chain = folder.write("chain", stored["stringData"]["tls.crt"].as_str().unwrap());
    let mut verify = tool("openssl");
    verify.args(["verify", "-x509_strict", "-purpose", "sslserver", "-CAfile"]).arg(lintel.state().join("ca.crt"));
    verify.arg("-untrusted").args([&chain, &chain]).run().ok();
}

#[tokio::test]
async fn names_that_no_public_ca_can_sign_never_go_to_acme() {
    let pebble = Pebble::start().await;
    let private = ["intranet", "db.svc", "a.localhost", "nas.home.arpa"];
    let lintel = pebble.lintel(yaml![pebble.settings(json!({})), sites(&private)]).await;
    for host in private {
        verified(&lintel, host).await;
    }
    assert_eq!(pebble.gate.backend.requests(), 0);
}

#[tokio::test]
async fn the_intermediate_rotates_under_the_same_root() {
    let short = settings(json!({"issuers": [{"name": "short", "internal": {"lifetime": "5s"}}]}));
    let lintel = Lintel::start(yaml![short, sites(&["shop.test"])]).await;
    let client = lintel.trust(&std::fs::read_to_string(lintel.state().join("ca.crt")).unwrap());
    let first = verified(&client, "shop.test").await;
    let has_rotated = |reply: &Reply| reply.tls.as_ref().unwrap().chain[1] != first.chain[1];
    client.get("https://shop.test/").until(has_rotated).await;
}

#[tokio::test]
async fn deleting_the_ca_makes_a_new_one_and_reissues_its_certificates() {
    let lintel = Lintel::start(sites(&["shop.test"])).await;
    let (old, root) = (verified(&lintel, "shop.test").await, std::fs::read(lintel.state().join("ca.crt")).unwrap());
    Stored::new(&lintel, "lintel-ca").delete();
    replaced(&lintel, "shop.test", &old).await;
    assert_ne!(std::fs::read(lintel.state().join("ca.crt")).unwrap(), root);
}

#[tokio::test]
async fn a_policy_chooses_the_key_type_and_changing_it_reissues() {
    let with = |key_type: &str| {
        let policies = json!({"tlsPolicies": [{"subjects": ["**.old.test"], "keyType": key_type}]});
        yaml![settings(policies), sites(&["a.b.old.test", "new.test"])]
    };
    let bits = |tls: &Handshake| tls.leaf().public_key().parsed().unwrap().key_size();
    let lintel = Lintel::start(with("rsa2048")).await;
    let (rsa, other) = (verified(&lintel, "a.b.old.test").await, verified(&lintel, "new.test").await);
    assert_eq!((bits(&rsa), bits(&other)), (2048, 256));
    lintel.apply(with("p384")).await;
    assert_eq!(bits(&replaced(&lintel, "a.b.old.test", &rsa).await), 384);
    assert_eq!(verified(&lintel, "new.test").await.chain, other.chain);
}

#[tokio::test]
async fn a_client_that_sends_no_name_gets_the_default_certificate() {
    let ca = Ca::new("own");
    let lintel = Lintel::start(sites(&["shop.test"])).await;
    assert!(handshake(&lintel, "127.0.0.1").await.is_err());

    lintel.apply(sites(&["shop.test", "127.0.0.1"])).await;
    verified(&lintel, "127.0.0.1").await;

    lintel.apply(yaml![settings(json!({"defaultCertificate": {"host": "10.0.0.7"}})), sites(&["shop.test"])]).await;
    eventually("the automatic default", async || handshake(&lintel, "10.0.0.7").await).await;

    let own = settings(json!({"defaultCertificate": {"secret": {"name": "own"}}}));
    lintel.apply(yaml![own, ca.issue(&["127.0.0.1", "unknown.test"]).secret("own"), sites(&["shop.test"])]).await;
    for host in ["127.0.0.1", "unknown.test"] {
        handshake(&lintel.trust(&ca.pem), host).await.unwrap();
    }
}
