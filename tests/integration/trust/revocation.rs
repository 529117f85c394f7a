//! Revocation lists for clients. `like_nginx` has each mode of the annotations.

use base64::prelude::{BASE64_STANDARD, Engine};

use super::*;

#[tokio::test]
async fn a_revoked_client_is_refused_by_an_ingress_a_site_and_a_gateway() {
    let (pki, port) = (Openssl::default(), free_port());
    let (ca, ann, bob) = (pki.self_signed("ca", ""), pki.issue("ann", "ca", ""), pki.issue("bob", "ca", ""));
    let list = pki.list("ca", &["bob"], "");
    pki.0.write("list.pem", &list);
    pki.run("crl -in list.pem -outform DER -out list.der");
    let der = BASE64_STANDARD.encode(std::fs::read(pki.0.path("list.der")).unwrap());
    let binary = format!("data: {}\nbinaryData: {}", json!({"ca.crt": ca.pem}), json!({"ca.crl": der}));
    // The same CA without its list is no way around the list.
    let listeners = format!(
        "listeners: [{{name: https, port: {port}, protocol: HTTPS, tls: {{certificateRefs: [{{name: cert}}]}}}}]\n\
         tls: {{frontend: {{default: {{validation: {{caCertificateRefs: [\
         {{group: '', kind: ConfigMap, name: keys}}, {{group: '', kind: ConfigMap, name: der}}]}}}}}}}}"
    );
    let scene = Scene::start(yaml![
        secret("clients", &[("ca.crt", &ca.pem), ("ca.crl", &list)]),
        config_map("keys", &[("ca.crt", &ca.pem), ("revoked.pem", &list)]),
        object("v1", "ConfigMap", "der", &binary),
        guarded_ingress("ingress", "on"),
        ingress_with("page", "web", &[("auth-tls-secret", "clients"), ("auth-tls-error-page", "https://help.test/")]),
        guarded_site("site", BY_SECRET),
        guarded_site("key", "{ca: {configMap: keys, crlKey: revoked.pem}}"),
        guarded_site("der", "{mode: verifyIfGiven, ca: {configMap: der}}"),
        guarded_site("lax", "{mode: request, ca: {secret: clients}}"),
        gateway("web", &listeners),
        gateway_route("HTTPRoute", "app", "rules: [{backendRefs: [{name: web, port: 80}]}]"),
    ])
    .await;
    for (name, refusal) in [("ingress", 400), ("page", 302), ("site", 0), ("key", 0), ("der", 0)] {
        assert_eq!([scene.status(name, &ann).await, scene.status(name, &bob).await], [200, refusal], "{name}");
    }
    assert_eq!(scene.client.identity(&bob).get(&url("lax")).await.text(), "FAILED:certificate revoked");
    for (cert, expected) in [(&ann, 200), (&bob, 0)] {
        assert_eq!(status(&scene.client.port(port).identity(cert), "gateway").await, expected);
    }
    assert_eq!(scene.lintel.log("is revoked").await["subject"], "CN=bob");
}

#[tokio::test]
async fn a_new_list_ends_a_revoked_clients_connections_and_sessions_and_no_others() {
    let pki = Openssl::default();
    let (ca, ann, bob) = (pki.self_signed("ca", ""), pki.issue("ann", "ca", ""), pki.issue("bob", "ca", ""));
    let objects = |revoked: &[&str]| {
        let clients = secret("clients", &[("ca.crt", &ca.pem), ("ca.crl", &pki.list("ca", revoked, ""))]);
        yaml![clients, guarded_ingress("ingress", "on"), guarded_site("site", BY_SECRET)]
    };
    let scene = Scene::start(objects(&[])).await;
    let mut kept = Vec::new();
    for (name, refusal) in [("ingress", 400), ("site", 0)] {
        for (cert, expected) in [(&ann, [200; 4]), (&bob, [421, 421, 421, refusal])] {
            let client = scene.client.identity(cert);
            let (one, two) = (client.connect(&url(name)).await, client.h2().connect(&url(name)).await);
            let (three, resuming) = (client.http3(&format!("{name}.shop.test")).await, client.tls(|_| {}));
            resuming.get(&url(name)).await;
            assert!(resuming.get(&url(name)).await.tls.unwrap().resumed);
            let statuses = async move || {
                let (one, two) = (one.get(&url(name)).await.status, two.get(&url(name)).await.status);
                let three = three.send(http::Request::get(url(name)), &[]).await.status().as_u16();
                [one, two, three, status(&resuming, name).await]
            };
            assert_eq!(statuses().await, [200; 4]);
            kept.push((statuses, expected));
        }
    }
    scene.apply(objects(&["bob"])).await;
    for (statuses, expected) in kept {
        assert_eq!(statuses().await, expected);
    }
}

#[tokio::test]
async fn a_list_that_cannot_be_used_denies_and_says_why() {
    let (pki, impostor) = (Openssl::default(), Openssl::default());
    let (ca, ann) = (pki.self_signed("ca", ""), pki.issue("ann", "ca", ""));
    let second = pki.self_signed("second", "");
    impostor.self_signed("ca", "");
    let objects = |list: &str| {
        let clients = secret("clients", &[("ca.crt", &(ca.pem.clone() + &second.pem)), ("ca.crl", list)]);
        yaml![clients, guarded_ingress("ingress", "on"), guarded_site("site", BY_SECRET)]
    };
    let good = pki.list("ca", &[], "");
    let scene = Scene::start(objects(&good)).await;
    assert_eq!([scene.status("ingress", &ann).await, scene.status("site", &ann).await], [200, 200]);
    for (list, refusal, message) in [
        ("nonsense".into(), 403, "it holds no revocation list"),
        (good[..100].into(), 403, "its X509 CRL block is cut short"),
        (impostor.list("ca", &[], ""), 403, "no revocation list in it is signed by one of the CAs"),
        (pki.list("ca", &[], LAPSED), 400, "expired at 2020-02-01T00:00:00Z"),
        (pki.list("second", &[], ""), 400, "\"CN=ca\" has no revocation list"),
    ] {
        scene.apply(objects(&list)).await;
        assert_eq!([scene.status("ingress", &ann).await, scene.status("site", &ann).await], [refusal, 0], "{message}");
        scene.lintel.log(message).await;
    }
}

#[tokio::test]
async fn a_list_that_expires_is_reported_and_ends_the_connections_that_it_admitted() {
    let pki = Openssl::default();
    let (ca, ann) = (pki.self_signed("ca", ""), pki.issue("ann", "ca", ""));
    let objects = |options: &str| {
        let clients = secret("clients", &[("ca.crt", &ca.pem), ("ca.crl", &pki.list("ca", &[], options))]);
        yaml![clients, guarded_ingress("a", "on")]
    };
    let scene = Scene::start(objects("")).await;
    let kept = scene.client.identity(&ann).h2().connect(&url("a")).await;
    assert_eq!(kept.get(&url("a")).await.status, 200);
    scene.apply(objects("-crlsec 3")).await;
    kept.get(&url("a")).until_status(421).await;
    assert_eq!(scene.status("a", &ann).await, 400);
    scene.lintel.log("expired at").await;
}
