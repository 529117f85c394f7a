//! Ingresses, on real requests.

use serde_json::{Value, json};

use crate::support::*;

#[tokio::test]
async fn the_longest_path_wins_and_a_prefix_ends_at_a_segment() {
    let names = ["root", "prefix", "exact", "deep", "text"];
    let backends = names.map(Backend::text);
    let services: Vec<_> = names.iter().zip(&backends).map(|(name, backend)| yaml![backend.service(name)]).collect();
    let paths = [("Prefix", "/", "root"), ("Prefix", "/v1/", "prefix"), ("ImplementationSpecific", "/t", "text")];
    let first = ingress_of("first", json!({"rules": [rule("a.test", &paths)]}));
    let paths = [("Exact", "/v1", "exact"), ("Prefix", "/v1/deep", "deep")];
    let second = ingress_of("second", json!({"rules": [rule("a.test", &paths)]}));
    let lintel = Lintel::start(yaml![services.join("---\n"), first, second]).await;

    for (path, expected) in [
        ("/v1", "exact"),
        ("/v1/", "prefix"),
        ("/v11", "root"),
        ("/V1", "root"),
        ("/v1/deep/er", "deep"),
        ("/v1/deeper", "prefix"),
        ("/x/..//v1/%64eep", "deep"),
        ("/tea", "text"),
    ] {
        assert_eq!(lintel.get(&format!("http://a.test{path}")).await.text(), expected, "{path}");
    }
}

#[tokio::test]
async fn an_exact_host_wins_and_a_wildcard_is_one_label() {
    let (exact, wild) = (Backend::text("exact"), Backend::text("wild"));
    let ingresses = [ingress("exact", "a.apps.test", "exact"), ingress("wild", "*.apps.test", "wild")];
    let lintel = Lintel::start(yaml![exact.service("exact"), wild.service("wild"), ingresses.join("---\n")]).await;
    assert_eq!(lintel.get("http://A.apps.test.:8080/").await.text(), "exact");
    assert_eq!(lintel.get("https://b.apps.test/").until_status(200).await.text(), "wild");
    assert_eq!(lintel.get("http://c.b.apps.test/").await.status, 404);
    assert_eq!(lintel.get("http://apps.test/").await.status, 404);
}

#[tokio::test]
async fn a_default_backend_gets_what_no_rule_takes_but_not_another_namespaces_hosts() {
    let (web, default) = (Backend::text("web"), Backend::text("default"));
    let only_api = |name, host| ingress_of(name, json!({"rules": [rule(host, &[("Prefix", "/api", "web")])]}));
    let objects = yaml![
        web.service("web"),
        web.service("other/web"),
        default.service("default"),
        ingress_of("default", json!({"defaultBackend": backend("default")})),
        only_api("own", "own.test"),
        only_api("other/foreign", "foreign.test"),
    ];
    let lintel = Lintel::with(&objects).args(["--namespace", "platform"]).start().await;
    assert_eq!(lintel.get("http://unknown.test/").await.text(), "default");
    assert_eq!(lintel.get("http://own.test/api").await.text(), "web");
    assert_eq!(lintel.get("http://own.test/else").await.text(), "default");
    assert_eq!(lintel.get("http://foreign.test/else").await.status, 404);

    let operators = Lintel::with(&objects).args(["--namespace", "default"]).start().await;
    assert_eq!(operators.get("http://foreign.test/else").await.text(), "default");
}

#[tokio::test]
async fn only_a_host_under_tls_is_redirected_and_every_host_gets_a_certificate() {
    let web = Backend::text("web");
    let lintel = Lintel::start(yaml![
        web.service("web"),
        secured("secure", "secure.test", None),
        ingress("plain", "plain.test", "web"),
        annotated(&secured("kept", "kept.test", None), &[("lintel.dev/https-redirect", "false")]),
        annotated(&ingress("off", "off.test", "web"), &[("lintel.dev/automatic-https", "false")]),
    ])
    .await;
    let reply = lintel.get("http://secure.test/a%2Fb?c=d").await;
    let location = format!("https://secure.test:{}/a%2Fb?c=d", lintel.https.port());
    assert_eq!((reply.status, reply.header("location")), (308, Some(location.as_str())));
    for url in ["https://secure.test", "https://plain.test", "http://plain.test", "http://kept.test", "http://off.test"]
    {
        assert_eq!(lintel.get(url).until_status(200).await.text(), "web");
    }
    assert!(lintel.get("https://off.test/").try_send().await.is_err());
}

#[tokio::test]
async fn a_secret_and_a_service_are_picked_up_when_they_appear_and_when_they_change() {
    let (web, shop) = (Backend::text("web"), secured("shop", "shop.test", Some("shop")));
    let lintel = Lintel::start(&shop).await;
    lintel.get("https://shop.test/").until_status(503).await;
    for ca in [Ca::new("first"), Ca::new("rotated")] {
        lintel.apply(yaml![shop, web.service("web"), ca.issue(&["shop.test"]).secret("shop")]).await;
        assert_eq!(lintel.trust(&ca.pem).get("https://shop.test/").await.text(), "web");
    }
}

#[tokio::test]
async fn a_secret_that_cannot_be_used_is_explained_and_replaced_by_an_automatic_certificate() {
    let (web, ca) = (Backend::text("web"), Ca::new("root"));
    let expired = ca.issue_with(&["old.test"], |params| params.not_after = rcgen::date_time_ymd(2020, 1, 1));
    let mismatched = Cert { key: ca.issue(&["other.test"]).key, ..ca.issue(&["mixed.test"]) };
    let lintel = Lintel::start(yaml![
        web.service("web"),
        expired.secret("old"),
        mismatched.secret("mixed"),
        secured("old", "old.test", Some("old")),
        secured("mixed", "mixed.test", Some("mixed")),
    ])
    .await;
    for (host, cause) in [("old.test", "expired at 2020-01-01"), ("mixed.test", "does not belong")] {
        lintel.get(&format!("https://{host}/")).until_status(200).await;
        lintel.log(cause).await;
    }
}

#[tokio::test]
async fn cert_manager_keeps_its_hosts_and_its_solver_is_reached_before_the_redirect() {
    let (web, solver) = (Backend::text("web"), Backend::text("proof"));
    let shop = annotated(&secured("shop", "shop.test", Some("shop")), &[("cert-manager.io/cluster-issuer", "ca")]);
    let token = "/.well-known/acme-challenge/token";
    let challenge = ingress_of("solver", json!({"rules": [rule("shop.test", &[("Exact", token, "solver")])]}))
        .replacen("metadata:\n", "metadata:\n  labels: {acme.cert-manager.io/http01-solver: 'true'}\n", 1);
    let lintel = Lintel::start(yaml![web.service("web"), solver.service("solver"), shop, challenge]).await;
    assert_eq!(lintel.get(&format!("http://shop.test{token}")).await.text(), "proof");
    assert_eq!(lintel.get("http://shop.test/").await.status, 308);
    assert!(lintel.get("https://shop.test/").try_send().await.is_err());
}

#[tokio::test]
async fn another_namespace_cannot_take_a_host_until_it_is_shared_or_given_up() {
    let (owner, other) = (Backend::text("owner"), Backend::text("other"));
    let services = yaml![owner.service("z/web"), other.service("a/web")];
    let created = |object: String, year: u32| {
        object.replacen("metadata:\n", &format!("metadata:\n  creationTimestamp: '{year}-01-01T00:00:00Z'\n"), 1)
    };
    let first = created(ingress("z/shop", "shop.test", "web"), 2020);
    let login = json!({"rules": [rule("SHOP.test", &[("Prefix", "/login", "web")])]});
    let second = created(ingress_of("a/login", login), 2021);
    let lintel = Lintel::start(yaml![services, first, second]).await;
    assert_eq!(lintel.get("http://shop.test/login").await.text(), "owner");
    assert!(lintel.log("where Ingress z/shop claimed it first").await.to_string().contains("spec.sharedHosts"));

    lintel.apply(yaml![services, first, second, lintel_config("sharedHosts: [{hosts: [shop.test]}]")]).await;
    assert_eq!(lintel.get("http://shop.test/login").await.text(), "other");
    assert_eq!(lintel.get("http://shop.test/").await.text(), "owner");

    lintel.apply(yaml![services, second]).await;
    assert_eq!(lintel.get("http://shop.test/login").await.text(), "other");
}

#[tokio::test]
async fn a_request_that_a_trusted_proxy_decrypted_is_not_redirected_again() {
    let web = Backend::text("web");
    let config = lintel_config("trustedProxies: [127.0.0.2]");
    let lintel = Lintel::start(yaml![web.service("web"), secured("shop", "shop.test", None), config]).await;
    let proxy = lintel.source("127.0.0.2");
    assert_eq!(proxy.get("http://shop.test/").header("x-forwarded-proto", "https").await.text(), "web");
    assert_eq!(proxy.get("http://shop.test/").header("x-forwarded-proto", "http").await.status, 308);
    assert_eq!(lintel.get("http://shop.test/").header("x-forwarded-proto", "https").await.status, 308);
}

#[tokio::test]
async fn every_kind_of_service_is_reached_with_the_protocol_that_it_names() {
    let (plain, secure) = (Backend::echo(), Backend::with().tls(&Ca::new("any").issue(&["pod"])).echo());
    let external = object("v1", "Service", "external", "spec: {type: ExternalName, externalName: localhost}");
    let portless =
        yaml![plain.service("portless")].replacen("spec: {ports:", "spec: {clusterIP: None}\nunused: {ports:", 1);
    let to_port = |name: &str, port| ingress(name, &format!("{name}.test"), name).replace(r#"{"number":80}"#, port);
    let number = format!("{{number: {}}}", plain.port());
    let lintel = Lintel::start(yaml![
        plain.service("h2c").with("appProtocol", "kubernetes.io/h2c"),
        secure.service("tls").with("appProtocol", "https"),
        plain.service("ws").with("appProtocol", "kubernetes.io/ws"),
        external,
        portless,
        ["h2c", "tls", "ws"].map(|name| to_port(name, "{name: http}")).join("---\n"),
        ["external", "portless"].map(|name| to_port(name, &number)).join("---\n"),
    ])
    .await;
    assert_eq!(lintel.get("http://h2c.test/").await.echo().version, "HTTP/2.0");
    assert_eq!(lintel.get("http://tls.test/").await.echo().port, secure.port());
    assert_eq!(lintel.websocket("http://ws.test/").await.unwrap().ws_exchange("hi").await.unwrap(), "hi");
    assert_eq!(lintel.get("http://external.test/").await.echo().host, "external.test");
    assert_eq!(lintel.get("http://portless.test/").await.echo().port, plain.port());
}

pub fn ingress_of(name: &str, spec: Value) -> String {
    object("networking.k8s.io/v1", "Ingress", name, &format!("spec: {spec}"))
}

/// Each path is its type, its text and its Service.
pub fn rule(host: &str, paths: &[(&str, &str, &str)]) -> Value {
    let paths = paths.iter().map(|(kind, path, to)| json!({"pathType": kind, "path": path, "backend": backend(to)}));
    json!({"host": host, "http": {"paths": paths.collect::<Vec<_>>()}})
}

fn backend(service: &str) -> Value {
    json!({"service": {"name": service, "port": {"number": 80}}})
}

/// An Ingress to the Service `web`, with its host under `spec.tls`.
fn secured(name: &str, host: &str, secret: Option<&str>) -> String {
    let rules = [rule(host, &[("Prefix", "/", "web")])];
    ingress_of(name, json!({"tls": [{"hosts": [host], "secretName": secret}], "rules": rules}))
}
