//! A host stays with the namespace that claimed it first.

use std::process::Command;

use serde_json::{Value, json};

use crate::support::*;

#[tokio::test]
async fn an_older_object_cannot_take_a_host_by_an_edit_even_while_lintel_is_away() {
    let mut lintel = Release::install("").await;
    let (early, shop) = contenders(&lintel).await;

    early.apply(answering("early", &["early.test", "shop.test", "a.wide.test"]));
    early.until("site/web", |site| refusal(site).matches("belongs to the namespace").count() == 2).await;
    assert_answer(&lintel, "shop.test", "shop").await;
    assert_answer(&lintel, "a.wide.test", "shop").await;
    recorded(&lintel, "shop.test", &early).await;

    let check = |own: &Namespace| {
        let flags = ["check", "--namespace", &own.name, "--watch-namespaces", &format!("{early},{shop}")];
        Command::new(BINARY).args(flags).run()
    };
    let (informed, guessing) = (check(&lintel.namespace), check(&shop));
    assert!(informed.stdout.contains(&format!("belongs to the namespace \"{shop}\"")), "{informed:?}");
    let warned = [informed, guessing].map(|ran| ran.stderr.contains("has no record of claims"));
    assert_eq!(warned, [false, true]);

    lintel.replace_pods().await;
    assert_answer(&lintel, "shop.test", "shop").await;

    lintel.uninstall();
    early.apply(answering("early", &["early.test", "shop.test", "b.wide.test"]));
    lintel.upgrade("").await;
    assert_answer(&lintel, "shop.test", "shop").await;
    assert_answer(&lintel, "b.wide.test", "shop").await;
    recorded(&lintel, "b.wide.test", &early).await;
    assert_answer(&lintel, "b.wide.test", "shop").await;
}

#[tokio::test]
async fn a_host_returns_to_an_owner_that_recreates_its_object_and_goes_to_whom_the_operator_gives_it() {
    let lintel = Release::install("").await;
    let (early, shop) = contenders(&lintel).await;
    early.apply(answering("early", &["shop.test"]));
    recorded(&lintel, "shop.test", &early).await;

    shop.kubectl("delete site/web").ok();
    until_answer(&lintel, "early").await;
    shop.apply(answering("shop", &["shop.test"]));
    until_answer(&lintel, "shop").await;

    let mut page = lintel.namespace.get(PAGE);
    let kept = claims(&page).lines().filter(|line| !line.starts_with(&format!("shop.test {shop} ")));
    page["data"]["claims"] = kept.collect::<Vec<_>>().join("\n").into();
    kubectl_with("replace -f -", page).ok();
    until_answer(&lintel, "early").await;
    recorded(&lintel, "shop.test", &shop).await;
    assert_answer(&lintel, "shop.test", "early").await;
}

#[tokio::test]
async fn a_namespace_that_waits_for_a_pod_to_end_yields_its_hosts_and_serves_those_that_nobody_else_names() {
    let lintel = Release::install("").await;
    let (early, shop) = contenders(&lintel).await;
    early.apply(answering("early", &["shop.test"]));
    recorded(&lintel, "shop.test", &early).await;
    assert_answer(&lintel, "shop.test", "shop").await;

    // Kubernetes deletes nothing else in a namespace while it has a pod.
    shop.echo("slow", 1);
    let pod = shop.kubectl("get pods -o name").ok();
    let finalizers = |list: &str| {
        shop.kubectl(&format!(r#"patch {} --type merge -p {{"metadata":{{"finalizers":{list}}}}}"#, pod.trim())).ok()
    };
    finalizers(r#"["example.com/slow"]"#);
    kubectl(&format!("delete namespace {shop} --wait=false")).ok();
    until_answer(&lintel, "early").await;
    assert_answer(&lintel, "a.wide.test", "shop").await;
    assert!(!shop.get("site/web").is_null());
    finalizers("null");
}

#[tokio::test]
async fn deeply_nested_managed_fields_stop_no_watch_and_what_kubectl_prints_has_no_stray_key() {
    let lintel = Release::install("").await;
    let apps = Namespace::new("apps");
    apps.echo("web", 1);
    apps.apply(yaml![
        ingress("web", "web.test", "web"),
        secret("web", &[("a", "b")]),
        config_map("web", &[("a", "b")])
    ]);
    apps.apply(answering("early", &["shop.test"]));
    let printed =
        apps.kubectl("get sites,ingresses,services,endpointslices,secrets,configmaps -o yaml --show-managed-fields");
    let folder = Folder::default();
    folder.write("namespaced.yaml", printed.ok());
    folder.write("others.yaml", kubectl("get namespaces,ingressclasses,lintelconfigs -o yaml").ok());
    assert!(folder.lintel(&["check", "-f", "."]).ok().ends_with("0 errors, 0 warnings\n"));

    let fields = format!("{}{{}}{}", r#"{"f:a":"#.repeat(200), "}".repeat(200));
    let entry =
        json!({"manager": "deep", "operation": "Update", "apiVersion": "v1", "fieldsType": "FieldsV1", "fieldsV1": 0});
    let patch = json!({"metadata": {"managedFields": [entry]}}).to_string().replace(":0", &format!(":{fields}"));
    apps.kubectl(&format!("patch service web --type merge -p {patch}")).ok();
    assert!(apps.kubectl("get service web -o yaml --show-managed-fields").ok().matches("f:a").count() >= 200);
    lintel.replace_pods().await;
    assert_answer(&lintel, "shop.test", "early").await;
}

/// A namespace with an old Site, and one with a newer Site that has `shop.test` and `*.wide.test`.
async fn contenders(lintel: &Release) -> (Namespace, Namespace) {
    // Of two objects that are created in one second, this one counts as the older by its namespace's name.
    let (early, shop) = (Namespace::new("early"), Namespace::new("shop"));
    early.apply(answering("early", &["early.test"]));
    shop.apply(answering("shop", &["shop.test", "*.wide.test"]));
    recorded(lintel, "shop.test", &shop).await;
    (early, shop)
}

fn answering(body: &str, hosts: &[&str]) -> String {
    let route = json!({"respond": {"status": 200, "body": body}});
    site("web", &json!({"hosts": hosts, "tls": {"enabled": false}, "routes": [route]}).to_string())
}

async fn recorded(lintel: &Release, host: &str, namespace: &Namespace) {
    let start = format!("{host} {namespace} ");
    lintel.namespace.until(PAGE, |page| claims(page).lines().any(|line| line.starts_with(&start))).await;
}

fn claims(page: &Value) -> &str {
    page["data"]["claims"].as_str().unwrap_or_default()
}

fn refusal(site: &Value) -> &str {
    condition(&site["status"], "Ready")["message"].as_str().unwrap_or_default()
}

/// Of every replica, with no second try.
async fn assert_answer(lintel: &Release, host: &str, body: &str) {
    for pod in lintel.pods() {
        assert_eq!(pod_client(&pod).get(&format!("http://{host}/")).await.text(), body, "{host}");
    }
}

async fn until_answer(lintel: &Release, body: &str) {
    for pod in lintel.pods() {
        pod_client(&pod).get("http://shop.test/").until(|reply| reply.text() == body).await;
    }
}

const PAGE: &str = "configmap/lintel-claims-0";
