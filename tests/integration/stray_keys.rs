//! Misspelt and misplaced keys in files, which an API server would refuse.

use std::fs;
use std::process::Command;

use serde_json::{Value, json};

use crate::stand_ins::{nginx, wildcard};
use crate::support::*;

#[tokio::test]
async fn a_protection_in_the_wrong_place_is_named_and_its_routes_deny() {
    let list = format!("{{{}: 192.0.2.0/24}}", nginx("allowlist-source-range"));
    let bare = list.trim_matches(['{', '}']);
    let cases = [
        (
            "metadata:\n",
            format!("metadata:\n  annotation: {list}\n"),
            "metadata.annotation: unknown field (the nearest is annotations)",
        ),
        (
            "spec:\n",
            format!("spec:\n  annotations: {list}\n"),
            "spec.annotations: unknown field: it belongs at metadata.annotations",
        ),
        ("spec:\n", format!("annotations: {list}\nspec:\n"), "it belongs at metadata.annotations"),
        ("metadata:\n", format!("metadata:\n  annotations:\n  {bare}\n"), "it belongs under metadata.annotations"),
        ("metadata:\n", format!("metadata:\n  labels: {list}\n"), "it means nothing as a label"),
        (
            "metadata:\n",
            format!("metadata:\n  annotations: {list}\n  annotations: {{}}\n"),
            "\"annotations\" is given twice",
        ),
        ("metadata:\n", format!("metadata:\n  annotation: ['{bare}']\n"), "metadata.annotation: unknown field"),
        ("metadata:\n", "Metadata:\n".into(), "Metadata: unknown field (the nearest is metadata)"),
        ("\"host\"", "\"Host\"".into(), "spec.rules[0].Host: unknown field (the nearest is host)"),
        ("kind: Ingress", "kind: Igres".into(), "must be written Ingress"),
        ("apiVersion", "apiversion".into(), "apiversion: must be written apiVersion"),
        ("networking.k8s.io", "network.k8s.io".into(), "use networking.k8s.io/v1"),
    ];
    let web = Backend::text("web");
    let mut setup = Lintel::with(yaml![web.service("web"), wildcard()]);
    for (number, (right, wrong, advice)) in cases.iter().enumerate() {
        let text = ingress(&format!("i{number}"), &format!("h{number}.w.test"), "web").replacen(right, wrong, 1);
        let ran = check(&yaml![web.service("web"), text]);
        assert!(ran.code == 1 && ran.stdout.contains(advice), "{text}\n{ran:?}");
        setup = setup.file(&format!("{number}.yaml"), text);
    }
    let lintel = setup.start().await;
    for (number, (_, wrong, _)) in cases.iter().enumerate() {
        assert_eq!(lintel.get(&format!("http://h{number}.w.test/")).await.status, 503, "{wrong}");
    }
}

#[tokio::test]
async fn a_stray_key_that_loses_no_protection_is_a_warning_and_its_object_is_served() {
    let web = Backend::text("web");
    let noted = ingress("a", "a.test", "web").replace("metadata:\n", "metadata:\n  annotation: {team: shop}\n");
    let objects = yaml![
        web.service("web").to_string().replacen("spec: {", "spec: {selectors: {app: web}, ", 1),
        noted.replace("spec:\n", "spec:\n  ingressClassName: nginx\n"),
        object("v1", "ConfigMap", "headers", "stringData: {a: b}"),
    ];
    let folder = Folder::default();
    folder.write("a.yaml", &objects);
    let said = folder.lintel(&["check", "--class", "nginx", "-f", "a.yaml"]).ok();
    for advice in [
        "spec.selectors: unknown field (the nearest is selector)",
        "metadata.annotation:",
        "stringData:",
        "0 errors, 3 warnings",
    ] {
        assert!(said.contains(advice), "{said}");
    }
    let lintel = Lintel::with(&objects).args(["--class", "nginx"]).start().await;
    assert_eq!(lintel.get("http://a.test/").await.text(), "web");
    lintel.apply(web.service("web")).await;
    assert_eq!(lintel.get("http://a.test/").await.status, 404);
}

#[tokio::test]
async fn a_stray_key_that_protects_nothing_or_is_also_in_its_place_stops_no_route() {
    let (web, port) = (Backend::text("web"), free_port());
    let labelled = |name: &str, key, value: &str| {
        let labels = format!("metadata:\n  labels: {{{}: '{value}'}}\n", nginx(key));
        ingress(name, &format!("{name}.test"), "web").replace("metadata:\n", &labels)
    };
    let filters = "[{type: ResponseHeaderModifier, responseHeaderModifier: {set: [{name: a, value: b}]}}]";
    let route = |name: &str, used: &str| {
        let spec = format!("hostnames: [{name}.test]\nrules: [{{{used}backendRefs: [{{name: web, port: 80}}]}}]");
        gateway_route("HTTPRoute", name, &spec)
            .replace("spec:\n", &format!("x-common: {{filters: &f {filters}}}\nspec:\n"))
    };
    let lintel = Lintel::start(yaml![
        web.service("web"),
        labelled("a", "ssl-redirect", "false"),
        labelled("b", "backend-protocol", "HTTP"),
        ingress("c", "c.test", "web").replace(r#""name":"web""#, r#""name":"web","namespace":"default""#),
        ingress("d", "d.test", "web").replace("spec:\n", "spec:\n  tls: [{hosts: [q.test], namespace: default}]\n"),
        labelled("e", "backend-protocol", "HTTPS"),
        gateway("web", &format!("listeners: [{{name: one, port: {port}, protocol: HTTP}}]")),
        route("used", "filters: *f, "),
        route("unused", ""),
    ])
    .await;
    for (host, status) in [("a", 200), ("b", 200), ("c", 200), ("d", 200), ("e", 503)] {
        assert_eq!(lintel.get(&format!("http://{host}.test/")).await.status, status, "{host}");
    }
    assert_eq!(lintel.port(port).get("http://used.test/").await.header("a"), Some("b"));
    assert_eq!(lintel.port(port).get("http://unused.test/").await.status, 503);
}

#[test]
fn a_stray_key_in_a_secret_grant_gateway_or_policy_that_would_let_more_through_is_an_error() {
    let listener = "listeners: [{name: a, port: 80, protocol: HTTP}]";
    let validation = "validation: {hostname: a.test, wellKnownCACertificates: System, subjectAltName: [{type: URI}]}";
    for (text, advice) in [
        (
            object("v1", "Secret", "a", "stringdata: {auth: hunter2}"),
            "stringdata: unknown field (the nearest is stringData)",
        ),
        (object("v1", "Secret", "a", "data: {}\nca.crl: hunter2"), "ca.crl: unknown field"),
        (gateway_api("ReferenceGrant", "a", "from: []\nto: [{kind: Secret, names: a}]"), "(the nearest is name)"),
        (
            gateway("a", &format!("{listener}\nfrontend: {{default: {{validation: {{}}}}}}")),
            "it belongs at spec.tls.frontend",
        ),
        (
            gateway_api("BackendTLSPolicy", "a", &format!("targetRefs: []\n{validation}")),
            "(the nearest is subjectAltNames)",
        ),
    ] {
        let ran = check(&text);
        assert!(ran.code == 1 && ran.stdout.contains(advice) && !ran.stdout.contains("hunter2"), "{text}\n{ran:?}");
    }
}

#[test]
fn no_field_of_any_release_of_gateway_api_is_taken_for_a_stray() {
    fn with_every_field(schema: &Value) -> Value {
        let fields = schema.get("items").unwrap_or(schema)["properties"].as_object().into_iter().flatten();
        fields.map(|(name, inner)| (name.clone(), with_every_field(inner))).collect()
    }
    let releases = Command::new(repository("e2e/cluster/gateway-crds.sh")).run().ok();
    let mut objects = Vec::new();
    for release in fs::read_dir(releases.trim()).unwrap() {
        for file in fs::read_dir(release.unwrap().path().join("experimental")).unwrap() {
            let crd: Value = serde_yaml::from_slice(&fs::read(file.unwrap().path()).unwrap()).unwrap();
            for version in items(&crd["spec"]["versions"]) {
                let mut object = with_every_field(&version["schema"]["openAPIV3Schema"]);
                object["apiVersion"] =
                    format!("gateway.networking.k8s.io/{}", version["name"].as_str().unwrap()).into();
                (object["kind"], object["metadata"]) = (crd["spec"]["names"]["kind"].clone(), json!({"name": "a"}));
                objects.push(object);
            }
        }
    }
    let said = check(&json!(objects).to_string()).stdout;
    let strays: Vec<_> = said.lines().filter(|line| line.contains("unknown field")).collect();
    assert!(objects.len() > 40 && said.contains("HTTPRoute default/a") && strays.is_empty(), "{strays:#?}");
}

fn check(text: &str) -> Ran {
    let folder = Folder::default();
    folder.write("a.yaml", text);
    folder.lintel(&["check", "-f", "a.yaml"])
}
