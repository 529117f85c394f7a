//! Backends' certificates as `openssl` makes them.

use super::*;

#[tokio::test]
async fn a_backend_is_verified_with_the_certificates_that_openssl_makes_by_default() {
    let named = |make: &dyn Fn(&Openssl) -> Cert| {
        let pki = Openssl::default();
        (pki.self_signed("ca", "").pem, make(&pki))
    };
    let own = |make: &dyn Fn(&Openssl) -> Cert| {
        let cert = make(&Openssl::default());
        (cert.pem.clone(), cert)
    };
    let limited = |pki: &Openssl| {
        let middle = pki.issue_with("middle", "ca", &format!("{IS_CA}\nnameConstraints=permitted;DNS:other.test"));
        pki.issue(NAME, "middle", "").and(&middle)
    };
    let wildcard = |pki: &Openssl| {
        pki.request("wild", NEW_KEY, "/CN=*.internal.test");
        pki.issue("wild", "ca", "")
    };
    let alternative = "-addext subjectAltName=DNS:app.internal.test";
    let cases = [
        ("its own CA", own(&|pki| pki.self_signed(NAME, "")), [200, 200, 200, 502]),
        ("its own CA, with an alternative name", own(&|pki| pki.self_signed("app", alternative)), [200; 4]),
        ("its own CA, of version 1", own(&|pki| pki.issue(NAME, NAME, "")), [200, 200, 200, 502]),
        ("of version 1", named(&|pki| pki.issue(NAME, "ca", "")), [200, 200, 200, 502]),
        ("a wildcard", named(&wildcard), [200, 200, 200, 502]),
        ("another name", own(&|pki| pki.self_signed("other.internal.test", "")), [502; 4]),
        ("another alternative name", own(&|pki| pki.self_signed(NAME, "-addext subjectAltName=DNS:a.test")), [502; 4]),
        ("expired", own(&|pki| pki.issue(NAME, NAME, "-days -1")), [502; 4]),
        ("a namesake", (own(&|pki| pki.self_signed(NAME, "")).0, own(&|pki| pki.self_signed(NAME, "")).1), [502; 4]),
        ("beyond its CA's names", named(&limited), [502; 4]),
    ];
    let (scene, port) = (Scene::start(String::new()).await, free_port());
    for (kind, (roots, cert), expected) in cases {
        let app = Backend::with().tls(&cert).echo();
        scene.apply(routes(&app, port, &[("ca.crt", &roots)])).await;
        assert_eq!(statuses(&scene, port).await, expected, "{kind}");
        assert_eq!(status(&scene.client, "unverified").await, 200, "{kind}");
    }
}

#[tokio::test]
async fn a_backend_that_is_revoked_gets_no_more_requests_on_pooled_connections_either() {
    let (pki, port) = (Openssl::default(), free_port());
    let ca = pki.self_signed("ca", "");
    let app = Backend::with().tls(&pki.issue_with("app", "ca", &format!("subjectAltName=DNS:{NAME}"))).echo();
    let objects = |list: &str| routes(&app, port, &[("ca.crt", &ca.pem), ("ca.crl", list)]);
    let scene = Scene::start(objects(&pki.list("ca", &[], ""))).await;
    assert_eq!(statuses(&scene, port).await, [200; 4]);
    for list in [pki.list("ca", &["app"], ""), pki.list("ca", &[], LAPSED), "nonsense".into()] {
        scene.apply(objects(&list)).await;
        assert!(statuses(&scene, port).await.iter().all(|status| *status >= 500));
    }
    assert_eq!(app.requests(), 4);
}

/// By annotations, a Site, a BackendTLSPolicy, and one with `subjectAltNames`.
async fn statuses(scene: &Scene, port: u16) -> [u16; 4] {
    let through_gateway = async |path: &str| scene.client.port(port).get(&format!("http://a.test/{path}")).await.status;
    let (ingress, site) = (status(&scene.client, "ingress").await, status(&scene.client, "site").await);
    [ingress, site, through_gateway("by-host").await, through_gateway("by-names").await]
}

fn routes(app: &Backend, port: u16, trusted: &[(&str, &str)]) -> String {
    let policy = |service: &str, more: &str| {
        let references = "caCertificateRefs: [{group: '', kind: Secret, name: ca}]";
        let target = format!("targetRefs: [{{group: '', kind: Service, name: {service}}}]");
        let rule =
            format!("{{matches: [{{path: {{value: /{service}}}}}], backendRefs: [{{name: {service}, port: 80}}]}}");
        yaml![
            gateway_api(
                "BackendTLSPolicy",
                service,
                &format!("{target}\nvalidation: {{hostname: {NAME}, {references}{more}}}")
            ),
            gateway_route("HTTPRoute", service, &format!("rules: [{rule}]")),
            app.service(service),
        ]
    };
    let verified = [("proxy-ssl-secret", "ca"), ("proxy-ssl-verify", "on"), ("proxy-ssl-name", NAME)];
    let proxy = format!("proxy: {{service: app, tls: {{serverName: {NAME}, ca: {{secret: ca}}}}}}");
    yaml![
        secret("ca", trusted),
        app.service("app"),
        ingress_with("ingress", "app", &[&verified[..], &[("backend-protocol", "HTTPS")]].concat()),
        ingress_with("unverified", "app", &[("backend-protocol", "HTTPS")]),
        site("site", &format!("{{hosts: [site.shop.test], tls: {{secret: cert}}, routes: [{{{proxy}}}]}}")),
        gateway("web", &format!("listeners: [{{name: http, port: {port}, protocol: HTTP}}]")),
        policy("by-host", ""),
        policy("by-names", &format!(", subjectAltNames: [{{type: Hostname, hostname: {NAME}}}]")),
    ]
}

const NAME: &str = "app.internal.test";
