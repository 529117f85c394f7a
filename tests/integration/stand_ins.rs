//! An object that cannot be read still holds its hosts or targets, and they deny.

use serde_json::{Value, json};

use crate::support::*;
use crate::unreadable::against;

#[tokio::test]
async fn a_site_that_cannot_be_read_keeps_its_host_from_a_wildcard_whatever_is_wrong_with_it() {
    let mistakes = [
        ("denyIPs", "novelty: true\n  denyIPs"),
        ("hosts: [HOST]", "hosts: HOST"),
        ("hosts: [HOST]", "host: [HOST]"),
        ("hosts: [HOST]", "hosts: [{name: 7}, 'https://HOST/']"),
        ("hosts: [HOST]", "hosts: [HOST"),
        ("  hosts: [HOST]", "\thosts: [HOST]"),
        ("  hosts: [HOST]", "  hosts: [HOST]\n  denyIPs: []"),
        ("spec:\n  hosts: [HOST]", "hosts: [HOST]\nspec:"),
        ("spec:", "Spec:"),
        ("metadata:", "Metadata:"),
        ("  name:", "  title:"),
        ("  name:", "  labels: {tier: 1}\n  name:"),
        ("kind: Site", "kind: Sight"),
        ("kind: Site", "Kind: Site"),
        ("kind: Site\n", ""),
        ("lintel.dev/v1", "lintel.dev/v2"),
        ("denyIPs", "tls: {novelty: true}\n  denyIPs"),
    ];
    let mut setup = Lintel::with(wildcard());
    for (number, (right, wrong)) in mistakes.into_iter().enumerate() {
        let text = guarded(&format!("s{number}"), "HOST");
        assert!(text.contains(right), "{right}");
        let text = text.replacen(right, wrong, 1).replace("HOST", &format!("h{number}.w.test"));
        setup = setup.file(&format!("{number}.yaml"), text);
    }
    let latin_1 = [b"# caf\xe9\n", guarded("latin", "latin.w.test").as_bytes()].concat();
    let twins = yaml![guarded("twin", "first.w.test"), guarded("twin", "second.w.test")];
    let lintel = setup.file("latin.yaml", latin_1).file("twins.yaml", twins).start().await;

    for (number, (_, wrong)) in mistakes.into_iter().enumerate() {
        assert_eq!(lintel.get(&format!("http://h{number}.w.test/")).await.status, 503, "{wrong}");
    }
    for host in ["h0", "h4", "latin", "second"] {
        lintel.get(&format!("https://{host}.w.test/")).until_status(503).await;
    }
    lintel.get("https://first.w.test/").until_status(403).await;
    assert_eq!(lintel.get("http://other.w.test/").await.text(), "wildcard");
}

#[tokio::test]
async fn the_last_good_version_is_served_while_the_process_has_it_and_a_restart_denies() {
    let good = guarded("admin", "admin.w.test").replace("denyIPs", "tls: {enabled: false}\n  denyIPs");
    let mut lintel = Lintel::start(yaml![good, wildcard()]).await;
    for (right, wrong) in [("denyIPs", "denyIP"), ("  name:", "  title:"), ("hosts: [", "hosts: [[")] {
        lintel.apply(yaml![good.replace(right, wrong), wildcard()]).await;
        assert_eq!(lintel.get("http://admin.w.test/").await.status, 403, "{wrong}");
        lintel = lintel.restart().await;
        assert_eq!(lintel.get("http://admin.w.test/").await.status, 503, "{wrong}");
        assert_eq!(lintel.get("http://other.w.test/").await.text(), "wildcard");
        lintel.apply(yaml![good, wildcard()]).await;
        assert_eq!(lintel.get("http://admin.w.test/").await.status, 403);
    }
}

#[tokio::test]
async fn a_broken_object_takes_no_host_of_another_namespace_or_class() {
    let broken = |name, host| guarded(name, host).replace("denyIPs", "novelty: true\n  denyIPs");
    let other_class = broken("c", "c.w.test").replace("novelty", "ingressClassName: other\n  novelty");
    let lintel = Lintel::start(yaml![wildcard(), broken("later/a", "a.w.test"), other_class]).await;
    for host in ["a", "c"] {
        assert_eq!(lintel.get(&format!("http://{host}.w.test/")).await.text(), "wildcard");
    }
    lintel.log("the host a.w.test belongs to the namespace").await;
}

#[tokio::test]
async fn a_broken_ingress_denies_its_paths_and_aliases_or_else_its_whole_host() {
    let web = Backend::text("web");
    let admin = |name, host| ingress(name, host, "web").replace(r#""path":"/""#, r#""path":"/admin""#);
    let lintel = Lintel::start(yaml![
        web.service("web"),
        wildcard(),
        ingress("a", "a.w.test", "web"),
        annotated(&admin("a-admin", "a.w.test"), &[(&nginx("server-alias"), "alias.w.test")])
            .replace(":80", r#":"80""#),
        ingress("b", "b.w.test", "web"),
        admin("b-admin", "b.w.test").replace(r#""/admin""#, "[1]"),
        ingress("c", "c.w.test", "web").replace("networking.k8s.io/v1", "extensions/v1beta1"),
    ])
    .await;
    for url in ["a.w.test/admin/x", "alias.w.test/admin", "b.w.test/", "c.w.test/"] {
        assert_eq!(lintel.get(&format!("http://{url}")).await.status, 503, "{url}");
    }
    assert_eq!(lintel.get("http://a.w.test/").await.text(), "web");
}

#[tokio::test]
async fn the_client_certificates_that_a_broken_site_asks_for_still_guard_the_other_routes_on_its_host() {
    let (web, ca) = (Backend::text("web"), Ca::new("clients"));
    let mutual = |name: &str, clients: &str| {
        let spec = format!("{{hosts: [{name}.test], tls: {{{clients}: {{ca: {{secret: ca}}}}}}, novelty: true}}");
        yaml![site(name, &spec), ingress(name, &format!("{name}.test"), "web")]
    };
    let objects =
        yaml![web.service("web"), ca.secret("ca"), mutual("a", "clientCertificates"), mutual("b", "clientCertificate")];
    let lintel = Lintel::start(objects).await;
    lintel.identity(&ca.issue(&["ada"])).get("https://a.test/").until_status(200).await;
    assert!(lintel.get("https://a.test/").try_send().await.is_err());
    lintel.get("https://b.test/").until_status(503).await;
}

#[tokio::test]
async fn broken_gateways_listener_sets_and_routes_keep_their_hostnames_from_wider_ones() {
    let (web, port) = (Backend::text("web"), free_port());
    let listeners = |host: &str, port: &str| {
        format!("listeners: [{{name: one, port: {port}, protocol: HTTP, hostname: '{host}'}}]")
    };
    let route = |name, fields: &str| gateway_route("HTTPRoute", name, fields);
    let (number, text) = (port.to_string(), format!("'{port}'"));
    let lintel = Lintel::start(yaml![
        web.service("web"),
        gateway(
            "web",
            &format!("{}\nallowedListeners: {{namespaces: {{from: Same}}}}", listeners("*.w.test", &number))
        ),
        route("all", "rules: [{backendRefs: [{name: web, port: 80}]}]"),
        gateway("typed", &listeners("gateway.w.test", &text)),
        gateway("torn", &listeners("torn.w.test", &number)).replace("}]", "]"),
        gateway_api("ListenerSet", "set", &format!("parentRef: {{name: web}}\n{}", listeners("set.w.test", &text))),
        route("path", "rules: [{matches: [{path: {value: /admin}}], backendRefs: [{name: web, port: http}]}]"),
        route("host", "hostnames: host.w.test\nrules: [{matches: {path: /x}}]"),
        route(
            "filter",
            "hostnames: [filter.w.test]\nrules: [{filter: [{type: ExternalAuth}], backendRefs: [{name: web}]}]"
        ),
        route("unclosed", "hostnames: [unclosed.w.test]\nrules: [{"),
    ])
    .await;
    let client = lintel.port(port);
    for url in [
        "gateway.w.test/",
        "torn.w.test/",
        "set.w.test/",
        "a.w.test/admin",
        "host.w.test/",
        "filter.w.test/",
        "unclosed.w.test/",
    ] {
        assert_eq!(client.get(&format!("http://{url}")).await.status, 503, "{url}");
    }
    assert_eq!(client.get("http://a.w.test/").await.text(), "web");
}

#[tokio::test]
async fn broken_layer_4_routes_close_their_connections() {
    let (ca, port) = (Ca::new("backend"), free_port());
    let web = Backend::with().tls(&ca.issue(&["*.w.test"])).echo();
    let route = |name, host: &str, port: &str| {
        gateway_route(
            "TLSRoute",
            name,
            &format!("hostnames: ['{host}']\nrules: [{{backendRefs: [{{name: web, port: {port}}}]}}]"),
        )
    };
    let parent =
        gateway("web", &format!("listeners: [{{name: one, port: {port}, protocol: TLS, tls: {{mode: Passthrough}}}}]"));
    let objects =
        yaml![web.service("web"), parent, route("all", "*.w.test", "80"), route("admin", "admin.w.test", "x")];
    let lintel = Lintel::start(objects).await;
    let client = lintel.port(port).trust(&ca.pem);
    assert_eq!(client.get("https://a.w.test/").await.status, 200);
    assert!(client.get("https://admin.w.test/").try_send().await.is_err());
}

#[tokio::test]
async fn the_backend_of_a_tls_policy_that_cannot_be_read_gets_nothing() {
    let target = "targetRefs: [{group: '', kind: Service, name: web}]";
    let validation = "validation: {hostname: web.test, wellKnownCACertificates: System}";
    for (spec, spares_others) in [
        (format!("{target}\nvalidation: {{wellKnownCACertificates: System}}"), true),
        (format!("targetRef: {{name: web}}\n{validation}"), true),
        (format!("{target}\nvalidation: [unclosed"), true),
        (format!("targetRefs: [{{kind: Service}}]\n{validation}"), false),
    ] {
        let (web, other, port) = (Backend::text("web"), Backend::text("other"), free_port());
        let rule =
            |name| format!("{{matches: [{{path: {{value: /{name}}}}}], backendRefs: [{{name: {name}, port: 80}}]}}");
        let lintel = Lintel::start(yaml![
            gateway_api("BackendTLSPolicy", "web", &spec),
            web.service("web"),
            other.service("other"),
            gateway("web", &format!("listeners: [{{name: one, port: {port}, protocol: HTTP}}]")),
            gateway_route("HTTPRoute", "web", &format!("rules: [{}, {}]", rule("web"), rule("other"))),
        ])
        .await;
        assert_eq!((lintel.port(port).get("http://a.test/web").await.status, web.connections()), (500, 0), "{spec}");
        assert_eq!(lintel.port(port).get("http://a.test/other").await.status == 200, spares_others, "{spec}");
    }
}

#[tokio::test]
async fn in_a_cluster_a_site_with_a_later_releases_field_denies_and_deep_nesting_stops_no_list() {
    let newer = guarded("admin", "admin.w.test").replace("denyIPs", "novelty: true\n  denyIPs");
    let mut sites: Vec<Value> = [newer, wildcard()].iter().map(|site| serde_yaml::from_str(site).unwrap()).collect();
    sites[1]["metadata"]["managedFields"] = json!([{"fieldsV1": "DEEP"}]);
    let deep = format!("{}{{}}{}", r#"{"f:a":"#.repeat(1000), "}".repeat(1000));
    let sites = json!({"metadata": {"resourceVersion": "1"}, "items": sites}).to_string().replace(r#""DEEP""#, &deep);
    let api = Backend::serve(move |request| {
        let (uri, sites) = (request.uri().clone(), sites.clone());
        async move {
            if uri.query().is_some_and(|query| query.contains("watch=true")) {
                std::future::pending::<()>().await;
            }
            let (code, body) = match uri.path() {
                "/apis/lintel.dev" => (200, json!({"versions": [{"version": "v1"}]}).to_string()),
                "/apis/lintel.dev/v1" => (200, json!({"resources": [{"name": "sites"}]}).to_string()),
                "/apis/lintel.dev/v1/sites" => (200, sites),
                path if path.ends_with('s') => {
                    (200, json!({"metadata": {"resourceVersion": "1"}, "items": []}).to_string())
                }
                _ => (404, json!({"kind": "Status", "status": "Failure", "code": 404}).to_string()),
            };
            respond(code, &[], body)
        }
    });
    let (folder, http) = (Folder::default(), loopback(free_port()));
    let mut command = against(&api, &folder);
    command.args(["run", "--https=127.0.0.1:0", "--admin=127.0.0.1:0", "--metrics=127.0.0.1:0"]);
    let _process = Process::spawn(command.arg(format!("--http={http}"))).listening(http.port()).await;
    let client = Client::new(http, http);
    client.get("http://other.w.test/").until(|reply| reply.text() == "wildcard").await;
    assert_eq!(client.get("http://admin.w.test/").await.status, 503);
}

#[tokio::test]
async fn a_miswritten_host_or_listener_hands_no_request_to_a_wildcard() {
    let (web, port) = (Backend::text("web"), free_port());
    let on = |name, host, listeners: &str| {
        guarded(name, host).replace("denyIPs", &format!("listeners: [{listeners}]\n  denyIPs"))
    };
    let route = |name, hosts: &str| {
        gateway_route(
            "HTTPRoute",
            name,
            &format!("hostnames: [{hosts}]\nrules: [{{backendRefs: [{{name: web, port: 80}}]}}]"),
        )
    };
    let lintel = Lintel::start(yaml![
        web.service("web"),
        wildcard(),
        on("a", "a.w.test", "htp"),
        on("b", "b.w.test", "https, htp"),
        guarded("c", "'c.w.test:80'"),
        ingress("d", "d.w.test:80", "web"),
        ingress("e", "https://e.w.test", "web"),
        ingress("f", "f.w.test", "web"),
        ingress("f-admin", "f.w.test:80", "web").replace(r#""path":"/""#, r#""path":"/admin""#),
        gateway("web", &format!("listeners: [{{name: one, port: {port}, protocol: HTTP}}]")),
        route("wide", "'*.g.test'"),
        route("port", "'a.g.test:80'"),
        route("twin", "first.g.test"),
        route("twin", "first.g.test, second.g.test"),
    ])
    .await;
    for url in ["a.w.test/", "b.w.test/", "c.w.test/", "d.w.test/", "e.w.test/", "f.w.test/admin"] {
        assert_eq!(lintel.get(&format!("http://{url}")).await.status, 503, "{url}");
    }
    lintel.get("https://b.w.test/").until_status(403).await;
    assert_eq!(lintel.get("http://f.w.test/").await.text(), "web");
    for (host, status) in [("a", 503), ("second", 503), ("first", 200), ("other", 200)] {
        assert_eq!(lintel.port(port).get(&format!("http://{host}.g.test/")).await.status, status, "{host}");
    }
}

#[tokio::test]
async fn a_new_object_that_breaks_a_good_file_denies_its_host_while_the_others_are_served() {
    let lintel = Lintel::start(wildcard()).await;
    lintel.apply(yaml![wildcard(), guarded("admin", "admin.w.test").replace("  hosts", "\thosts")]).await;
    assert_eq!(lintel.get("http://admin.w.test/").await.status, 503);
    assert_eq!(lintel.get("http://other.w.test/").await.text(), "wildcard");
}

#[tokio::test]
async fn the_members_of_a_list_with_a_misspelt_key_deny_their_hosts() {
    let list = |kind, name: &str| {
        let member: Value = serde_yaml::from_str(&guarded(name, &format!("{name}.w.test"))).unwrap();
        json!({"apiVersion": "v1", "kind": kind, "item": [member]}).to_string()
    };
    let lintel = Lintel::start(yaml![wildcard(), list("List", "a"), list("SiteList", "b")]).await;
    for host in ["a", "b"] {
        assert_eq!(lintel.get(&format!("http://{host}.w.test/")).await.status, 503, "{host}");
    }
}

#[tokio::test]
async fn a_tls_policy_that_misses_its_service_is_reported_and_only_an_unknown_section_leaves_it_plain() {
    let policy = |target: &str| {
        let validation = "validation: {hostname: web.test, wellKnownCACertificates: System}";
        gateway_api("BackendTLSPolicy", "web", &format!("targetRefs: [{{{target}}}]\n{validation}"))
    };
    let twins = yaml![policy("kind: Service, name: other"), policy("kind: Service, name: web")];
    for (policies, report, status) in [
        (twins, "is already defined", 500),
        (policy("kind: service, name: web"), "and kind: Service", 500),
        (policy("kind: Service, name: web, sectionName: htp"), "has no port named", 200),
    ] {
        let (web, port) = (Backend::text("web"), free_port());
        let lintel = Lintel::start(yaml![
            policies,
            web.service("web"),
            gateway("web", &format!("listeners: [{{name: one, port: {port}, protocol: HTTP}}]")),
            gateway_route("HTTPRoute", "web", "rules: [{backendRefs: [{name: web, port: 80}]}]"),
        ])
        .await;
        assert_eq!(lintel.port(port).get("http://a.test/").await.status, status, "{report}");
        assert_eq!(web.connections() == 0, status == 500, "{report}");
        lintel.log(report).await;
    }
}

/// A Site that admits nobody on loopback.
fn guarded(name: &str, host: &str) -> String {
    site(name, &format!("hosts: [{host}]\ndenyIPs: [127.0.0.0/8]\nroutes: [{{respond: {{status: 200, body: admin}}}}]"))
}

/// It is older than any object that gives no time.
pub fn wildcard() -> String {
    let spec = "hosts: ['*.w.test']\ntls: {redirect: false}\nroutes: [{respond: {status: 200, body: wildcard}}]";
    site("wide", spec).replace("metadata:\n", "metadata:\n  creationTimestamp: 2020-01-01T00:00:00Z\n")
}

pub fn nginx(name: &str) -> String {
    format!("nginx.ingress.kubernetes.io/{name}")
}
