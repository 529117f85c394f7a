//! TLS towards clients and towards backends.

use super::{TO_APP, listening, rule, serve};
use crate::support::*;

#[tokio::test]
async fn a_listener_with_an_issuer_gets_a_certificate_for_its_hostname() {
    let (app, port) = (Backend::echo(), free_port());
    let gateway = listening(port, &format!("protocol: HTTPS, hostname: '*.shop.test', {AUTOMATIC}"));
    let lintel = Lintel::start(yaml![gateway, rule("HTTPRoute", "app", TO_APP), app.service("app")]).await;
    let seen = lintel.port(port).get("https://eu.shop.test/").until_status(200).await.echo();
    assert_eq!(seen.header("x-forwarded-proto"), Some("https"));
}

#[tokio::test]
async fn a_listener_with_no_hostname_gets_certificates_for_its_routes_as_they_come() {
    let (app, port) = (Backend::echo(), free_port());
    let objects = |hostnames: &str| {
        let route = gateway_route("HTTPRoute", "app", &format!("hostnames: [{hostnames}]\nrules: [{{{TO_APP}}}]"));
        yaml![listening(port, &format!("protocol: HTTPS, {AUTOMATIC}")), route, app.service("app")]
    };
    let lintel = Lintel::start(objects("a.test")).await;
    lintel.port(port).get("https://a.test/").until_status(200).await;
    assert!(lintel.port(port).try_raw("https://b.test").await.is_err());

    lintel.apply(objects("a.test, b.test")).await;
    lintel.port(port).get("https://b.test/").until_status(200).await;
}

#[tokio::test]
async fn a_listener_does_not_present_the_certificate_of_another_namespaces_host() {
    let (app, named, unnamed) = (Backend::text("gateway"), free_port(), free_port());
    let listeners = format!(
        "listeners:
          - {{name: named, port: {named}, protocol: HTTPS, hostname: shop.test, {AUTOMATIC}}}
          - {{name: unnamed, port: {unnamed}, protocol: HTTPS, {AUTOMATIC}}}"
    );
    let objects = yaml![
        site("shop", "{hosts: [shop.test], routes: [{respond: {status: 200, body: site}}]}"),
        gateway("other/web", &listeners),
        rule("HTTPRoute", "other/app", TO_APP),
        app.service("other/app"),
    ];
    let lintel = Lintel::start(&objects).await;
    lintel.get("https://shop.test/").until_status(200).await;
    for port in [named, unnamed] {
        assert!(lintel.port(port).try_raw("https://shop.test").await.is_err());
    }
    lintel.log("where Site default/shop claimed the name first").await;

    lintel.apply(yaml![objects, lintel_config("sharedHosts: [{hosts: [shop.test]}]")]).await;
    assert_eq!(lintel.port(named).get("https://shop.test/").await.text(), "gateway");
}

#[tokio::test]
async fn a_listener_presents_a_certificate_of_its_own_where_another_namespaces_wildcard_covers_its_name() {
    let (app, port) = (Backend::echo(), free_port());
    let wide = site("wide", "{hosts: ['*.shop.test'], routes: [{respond: {status: 200}}]}");
    let lintel = Lintel::start(&wide).await;
    let wildcard = lintel.get("https://eu.shop.test/").until_status(200).await.tls.unwrap().chain;

    let listener = format!("{{name: https, port: {port}, protocol: HTTPS, hostname: eu.shop.test, {AUTOMATIC}}}");
    let gateway = gateway("other/web", &format!("listeners: [{listener}]"));
    let objects = |shared: &str| {
        let settings = lintel_config(&format!("sharedHosts: [{{hosts: ['{shared}']}}]"));
        yaml![wide, gateway, rule("HTTPRoute", "other/app", TO_APP), app.service("other/app"), settings]
    };
    lintel.apply(objects("eu.shop.test")).await;
    let client = lintel.port(port);
    assert_ne!(client.get("https://eu.shop.test/").until_status(200).await.tls.unwrap().chain, wildcard);

    lintel.apply(objects("*.shop.test")).await;
    client.get("https://eu.shop.test/").until(|reply| reply.tls.as_ref().unwrap().chain == wildcard).await;
}

#[tokio::test]
async fn a_listener_whose_secret_is_missing_does_not_give_its_traffic_to_a_wider_one() {
    let (app, ca, port) = (Backend::echo(), Ca::new("ca"), free_port());
    let listener = |name: &str, hostname: &str| {
        format!(
            "{{name: {name}, port: {port}, protocol: HTTPS, hostname: '{hostname}', tls: {{certificateRefs: [{{name: {name}}}]}}}}"
        )
    };
    let gateway = gateway(
        "web",
        &format!("listeners: [{}, {}]", listener("wide", "*.a.test"), listener("admin", "admin.a.test")),
    );
    let objects =
        yaml![gateway, ca.issue(&["*.a.test"]).secret("wide"), rule("HTTPRoute", "app", TO_APP), app.service("app")];
    let lintel = Lintel::start(&objects).await;
    let client = lintel.port(port).trust(&ca.pem);

    assert!(client.try_raw("https://admin.a.test").await.is_err());
    assert_ne!(client.sni("www.a.test").get("https://admin.a.test/").await.status, 200);
    assert_eq!(client.get("https://www.a.test/").await.status, 200);

    lintel.apply(yaml![objects, ca.issue(&["admin.a.test"]).secret("admin")]).await;
    assert_eq!(client.get("https://admin.a.test/").await.status, 200);
}

#[tokio::test]
async fn https_and_passthrough_listeners_share_a_port() {
    let (ca, port) = (Ca::new("ca"), free_port());
    let (app, inner) = (Backend::echo(), Backend::with().tls(&ca.issue(&["through.test"])).echo());
    let listeners = format!(
        "listeners:
          - {{name: https, port: {port}, protocol: HTTPS, hostname: a.test, {AUTOMATIC}}}
          - {{name: tls, port: {port}, protocol: TLS, hostname: through.test, tls: {{mode: Passthrough}}}}"
    );
    let lintel = Lintel::start(yaml![
        gateway("web", &listeners),
        rule("HTTPRoute", "app", TO_APP),
        rule("TLSRoute", "through", "backendRefs: [{name: inner, port: 80}]"),
        app.service("app"),
        inner.service("inner"),
    ])
    .await;
    assert_eq!(lintel.port(port).get("https://a.test/").until_status(200).await.echo().port, app.port());
    let seen = lintel.port(port).trust(&ca.pem).get("https://through.test/").await.echo();
    assert_eq!((seen.sni.as_deref(), seen.header("x-forwarded-for")), (Some("through.test"), None));
}

#[tokio::test]
async fn a_backend_tls_policy_covers_a_grpc_route() {
    let ca = Ca::new("backends");
    let app = Backend::with().tls(&ca.issue(&["app.internal"])).echo();
    let (_lintel, client) = serve(yaml![rule("GRPCRoute", "calls", TO_APP), app.service("app"), policy(&ca)]).await;
    let call = client.h2().request("POST", "http://a.test/shop.Cart/Get").header("content-type", "application/grpc");
    let seen = call.await.echo();
    assert_eq!((seen.sni.as_deref(), &*seen.version), (Some("app.internal"), "HTTP/2.0"));
}

#[tokio::test]
async fn a_backend_tls_policy_covers_a_tls_route_that_terminates() {
    let (ca, port) = (Ca::new("backends"), free_port());
    let app = Backend::with().tls(&ca.issue(&["app.internal"])).raw(async |mut peer| {
        let sni = peer.tls.as_ref().and_then(|tls| tls.sni.clone()).unwrap_or_default();
        peer.send(format!("hello from {sni}\n")).await;
    });
    let objects = |trusted: &Ca| {
        let gateway = listening(port, "protocol: TLS, hostname: db.test, tls: {certificateRefs: [{name: db}]}");
        yaml![
            gateway,
            ca.issue(&["db.test"]).secret("db"),
            rule("TLSRoute", "db", TO_APP),
            app.service("app"),
            policy(trusted)
        ]
    };
    let lintel = Lintel::start(objects(&ca)).await;
    let client = lintel.port(port).trust(&ca.pem).tls(|config| config.alpn_protocols = vec![b"postgresql".to_vec()]);
    assert_eq!(client.raw("https://db.test").await.read_until("\n").await, "hello from app.internal\n");

    lintel.apply(objects(&Ca::new("another"))).await;
    assert_eq!(client.raw("https://db.test").await.read_to_end().await, "");
}

/// A policy for the Service `app`, with its ConfigMap.
fn policy(ca: &Ca) -> String {
    let spec = "
        targetRefs: [{group: '', kind: Service, name: app}]
        validation: {hostname: app.internal, caCertificateRefs: [{group: '', kind: ConfigMap, name: ca}]}";
    yaml![gateway_api("BackendTLSPolicy", "app", spec), config_map("ca", &[("ca.crt", &ca.pem)])]
}

const AUTOMATIC: &str = "tls: {options: {lintel.dev/issuer: default}}";
