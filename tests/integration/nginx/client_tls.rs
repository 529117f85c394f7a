//! Client certificates, and passthrough.

use super::*;

const CA: &str = "auth-tls-secret: default/clients";

#[tokio::test]
async fn each_mode_of_verification_answers_each_kind_of_client() {
    let ca = Ca::new("clients");
    let scene = Scene::start(yaml![
        ca.secret("clients"),
        with("a", &[CA]).tls(),
        with("b", &[CA, "auth-tls-verify-client: optional"]).tls(),
        with("c", &[CA, "auth-tls-verify-client: optional_no_ca"]).tls(),
        with("d", &[CA, "auth-tls-verify-client: off"]).tls(),
        with("e", &["auth-tls-secret: default/missing"]).tls(),
    ])
    .await;
    let (known, stranger) = (ca.issue(&["ann"]), Ca::new("other").issue(&["eve"]));
    let clients = [scene.secure.identity(&known), scene.secure.identity(&stranger), scene.secure.clone()];
    for (host, expected) in [
        ("a", ["SUCCESS", "400", "400"]),
        ("b", ["SUCCESS", "400", "NONE"]),
        ("c", ["SUCCESS", "FAILED", "NONE"]),
        ("d", ["", "", ""]),
        ("e", ["403", "403", "403"]),
    ] {
        for (client, expected) in clients.iter().zip(expected) {
            let reply = client.get(&format!("https://{host}.test/")).header("ssl-client-verify", "SUCCESS").await;
            let verified = || reply.echo().header("ssl-client-verify").unwrap_or_default().to_owned();
            assert_eq!(if reply.status == 200 { verified() } else { reply.status.to_string() }, expected, "{host}");
        }
    }
}

#[tokio::test]
async fn the_backend_learns_who_the_client_is_and_a_name_can_be_required() {
    let ca = Ca::new("clients");
    let scene = Scene::start(yaml![
        ca.secret("clients"),
        with("a", &[CA, "auth-tls-match-cn: CN=(ann|bob)$", "auth-tls-pass-certificate-to-upstream: true"]).tls(),
        with("b", &[CA, "auth-tls-error-page: https://help.test/"]).tls(),
    ])
    .await;
    let ann = scene.secure.identity(&ca.issue(&["ann"]));
    let seen = ann.get("https://a.test/").await.echo();
    assert_eq!(
        [seen.header("ssl-client-subject-dn"), seen.header("ssl-client-issuer-dn")],
        [Some("CN=ann"), Some("CN=clients")]
    );
    assert!(seen.header("ssl-client-cert").unwrap().starts_with("-----BEGIN%20CERTIFICATE"));
    assert_eq!(ann.get("https://b.test/").await.echo().header("ssl-client-cert"), None);
    assert_eq!(scene.secure.identity(&ca.issue(&["eve"])).get("https://a.test/").await.status, 403);
    assert_eq!(scene.secure.get("https://b.test/").await.header("location"), Some("https://help.test/"));
}

#[tokio::test]
async fn the_depth_bounds_the_intermediates() {
    let ca = Ca::new("clients");
    let deep = with("b", &[CA, "auth-tls-verify-depth: 2"]).tls();
    let scene = Scene::start(yaml![ca.secret("clients"), with("a", &[CA]).tls(), deep]).await;
    let middle = ca.intermediate("middle");
    let [near, far] =
        [middle.issue(&["ann"]), middle.intermediate("low").issue(&["bob"])].map(|cert| scene.secure.identity(&cert));
    assert_eq!(near.get("https://a.test/").await.status, 200);
    assert_eq!(far.get("https://a.test/").await.status, 400);
    assert_eq!(far.get("https://b.test/").await.status, 200);
}

#[tokio::test]
async fn no_other_ingress_port_alias_or_name_avoids_the_hosts_check() {
    let ca = Ca::new("clients");
    let scene = Scene::start(yaml![
        ca.secret("clients"),
        with("a", &[CA]).tls().path("Prefix", "/a").nginx(),
        with("open", &["ssl-redirect: false", "server-alias: c.test"]).host("a.test").tls().nginx(),
        with("b", &[]).tls(),
    ])
    .await;
    assert_eq!(scene.secure.get("https://a.test/").await.status, 400);
    assert_eq!(scene.secure.get("https://c.test/").await.status, 400);
    assert_eq!(scene.secure.sni("b.test").get("https://a.test/").await.status, 421);
    assert!([400, 421].contains(&scene.get("a.test/").await.status));
    assert_eq!(scene.web.requests(), 0);
    assert_eq!(scene.secure.identity(&ca.issue(&["ann"])).get("https://c.test/").await.status, 200);
}

#[tokio::test]
async fn passthrough_hands_tls_to_the_backend_for_the_allowed_addresses() {
    let ca = Ca::new("backend");
    let backend = Backend::with().tls(&ca.issue(&["a.test"])).echo();
    let annotations = ["ssl-passthrough: true", "allowlist-source-range: 127.0.0.1"];
    let scene =
        Scene::start(yaml![backend.service("tls"), with("a", &annotations).to("tls").tls(), with("b", &[]).tls()])
            .await;
    let client = scene.lintel.trust(&ca.pem);
    let seen = client.get("https://a.test/").await.echo();
    assert_eq!((seen.sni.as_deref(), seen.header("x-forwarded-for")), (Some("a.test"), None));
    assert!(client.source("127.0.0.2").get("https://a.test/").try_send().await.is_err());
    assert_eq!(scene.get("a.test/").await.status, 308);
    assert_eq!(scene.secure.get("https://b.test/").await.status, 200);
}

#[tokio::test]
async fn passthrough_with_a_login_closes_connections_until_the_operator_waives_it() {
    let ca = Ca::new("backend");
    let backend = Backend::with().tls(&ca.issue(&["a.test", "b.test", "c.test", "d.test"])).echo();
    let through =
        |name: &str, logins: &[&str]| with(name, &[&["ssl-passthrough: true"][..], logins].concat()).to("tls").tls();
    let objects = yaml![
        backend.service("tls"),
        ca.secret("clients"),
        through("a", &["auth-type: basic", "auth-secret: users"]),
        through("b", &["auth-url: http://127.0.0.1/check"]),
        through("c", &[CA]),
        through("d", &[CA, "auth-tls-verify-client: off"]),
    ];
    let scene = Scene::start(objects.clone()).await;
    let client = scene.lintel.trust(&ca.pem);
    let guarded = ["https://a.test/", "https://b.test/", "https://c.test/"];
    for url in guarded {
        assert!(client.get(url).try_send().await.is_err(), "{url}");
    }
    assert_eq!(client.get("https://d.test/").await.status, 200);
    scene.lintel.log("it would hide HTTPS requests from auth-url").await;

    scene.apply(yaml![objects, lintel_config("ingressNginx: {waive: [ssl-passthrough]}")]).await;
    for url in guarded {
        assert_eq!(client.get(url).await.status, 200, "{url}");
    }
}
