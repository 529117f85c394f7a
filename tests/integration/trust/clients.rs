//! Client certificates as `openssl` makes them.

use base64::prelude::{BASE64_STANDARD, Engine};

use super::*;

#[tokio::test]
async fn a_certificate_of_version_1_is_verified_in_every_protocol_and_with_every_kind_of_key() {
    let pki = Openssl::default();
    pki.request("ca", "-newkey rsa:2048 -nodes", "/CN=ca");
    let roots = secret("clients", &[("ca.crt", &pki.issue("ca", "ca", "").pem)]);
    let scene = Scene::start(yaml![roots, guarded_site("a", BY_SECRET)]).await;
    for (name, key) in [("ec", NEW_KEY), ("rsa", "-newkey rsa:2048 -nodes"), ("ed", "-newkey ed25519 -nodes")] {
        pki.request(name, key, "/CN=ann");
        let client = scene.client.identity(&pki.issue(name, "ca", ""));
        let [cert, key] = ["crt", "key"].map(|end| pki.0.path(&format!("{name}.{end}")).display().to_string());
        for version in ["1.2", "1.3"] {
            assert_eq!(client.curl(&["--tls-max", version, "--cert", &cert, "--key", &key, &url("a")]).ok(), "SUCCESS");
        }
        assert_eq!(client.http3("a.shop.test").await.send(http::Request::get(url("a")), &[]).await.body(), "SUCCESS");
    }
}

#[tokio::test]
async fn a_certificate_that_is_changed_or_shown_without_its_key_is_refused() {
    let pki = Openssl::default();
    let roots = secret("clients", &[("ca.crt", &pki.self_signed("ca", "").pem)]);
    let scene = Scene::start(yaml![roots, guarded_site("a", BY_SECRET), guarded_site("any", "{mode: require}")]).await;
    let other = pki.issue("other", "ca", "");
    for cert in [pki.issue("name-1", "ca", ""), pki.issue_with("name-2", "ca", IS_CA)] {
        assert_eq!(scene.status("a", &cert).await, 200);
        let mut der = cert.chain()[0].to_vec();
        let at = der.windows(5).position(|window| window == b"name-").unwrap();
        der[at] = b'N';
        let pem = format!("-----BEGIN CERTIFICATE-----\n{}\n-----END CERTIFICATE-----\n", BASE64_STANDARD.encode(der));
        assert_eq!(scene.status("a", &Cert { pem, ..cert.clone() }).await, 0);
        assert_eq!(scene.status("any", &cert).await, 200);
        assert_eq!(scene.status("any", &Cert { key: other.key.clone(), ..cert }).await, 0);
    }
}

#[tokio::test]
async fn a_client_that_is_no_ca_cannot_vouch_for_another() {
    let pki = Openssl::default();
    let (ca, pinned) = (pki.self_signed("ca", ""), pki.issue_with("pinned", "pinned", "basicConstraints=CA:FALSE"));
    let roots = secret("clients", &[("ca.crt", &(ca.pem + &pinned.pem))]);
    let scene = Scene::start(yaml![roots, guarded_site("a", BY_SECRET)]).await;
    for (name, cert) in [("ann", pki.issue("ann", "ca", "")), ("pinned", pinned)] {
        assert_eq!(scene.status("a", &cert).await, 200);
        assert_eq!(scene.status("a", &pki.issue("admin", name, "").and(&cert)).await, 0);
    }
}

#[tokio::test]
async fn the_log_names_why_a_client_is_refused_but_not_without_end() {
    let pki = Openssl::default();
    pki.request("ca", "-newkey rsa:2048 -nodes", "/CN=ca");
    let roots = secret("clients", &[("ca.crt", &pki.issue_with("ca", "ca", IS_CA).pem)]);
    let scene = Scene::start(yaml![roots, guarded_site("a", BY_SECRET)]).await;
    let stranger = pki.self_signed("stranger", "");
    for _ in 0..30 {
        assert_eq!(scene.status("a", &stranger).await, 0);
    }
    for (name, cert, cause) in [
        ("old", pki.issue("old", "ca", "-days -1"), "has expired"),
        ("weak", pki.issue("weak", "ca", "-sha1"), "SHA-1"),
        ("server", pki.issue_with("server", "ca", "extendedKeyUsage=serverAuth"), "lacks clientAuth"),
    ] {
        assert_eq!(scene.status("a", &cert).await, 0);
        assert_eq!(scene.lintel.log(cause).await["subject"], format!("CN={name}"));
    }
    pki.request("short", "-newkey rsa:1024 -nodes", "/CN=short");
    pki.issue("short", "ca", "");
    let client = "s_client -servername a.shop.test -tls1_2 -cipher DEFAULT@SECLEVEL=0 -cert short.crt -key short.key";
    let mut command = tool("openssl");
    command.current_dir(pki.0.path("")).args(client.split(' ')).args(["-connect", &scene.lintel.https.to_string()]);
    command.run().failure();
    assert_eq!(scene.lintel.log("its RSA key has under 2048 bits").await["subject"], "CN=short");
    assert_eq!(status(&scene.client, "a").await, 0);
    assert_eq!(scene.lintel.log("the client sent no certificate").await["host"], "a.shop.test");
    assert_eq!(scene.lintel.logs().iter().filter(|line| line["subject"] == "CN=stranger").count(), 10);
}

#[tokio::test]
async fn a_name_that_is_required_lets_nobody_in_while_verification_is_off() {
    let annotations =
        [("auth-tls-secret", "clients"), ("auth-tls-verify-client", "off"), ("auth-tls-match-cn", "CN=ann")];
    let scene = Scene::start(yaml![Ca::new("ca").secret("clients"), ingress_with("a", "web", &annotations)]).await;
    assert_eq!(status(&scene.client, "a").await, 403);
    scene.lintel.log("auth-tls-verify-client is off").await;
}

#[tokio::test]
async fn a_tls_secret_may_hold_a_certificate_of_version_1() {
    let pki = Openssl::default();
    let ca = pki.self_signed("ca", "");
    let own = site("a", "{hosts: [a.test], tls: {secret: own}, routes: [{respond: {status: 200, body: served}}]}");
    let lintel = Lintel::start(yaml![own, pki.issue("a.test", "ca", "").secret("own")]).await;
    assert_eq!(lintel.trust(&ca.pem).curl(&["https://a.test/"]).ok(), "served");
}
