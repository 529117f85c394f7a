//! Installing Lintel, with Helm and with kubectl, and serving a first site.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::Value;

use crate::support::*;

#[tokio::test]
async fn helm_install_serves_an_ingress_and_a_site_over_certificates_that_outlive_the_pods() {
    let pebble = Pebble::start().await;
    let lintel = Release::install(&pebble.values()).await;
    pebble.resolve_to(lintel.address()).await;
    let apps = Namespace::new("apps");
    apps.apply(yaml![echo_app("web", 1), BLOG, site("shop", SHOP)]);

    let client = lintel.trust(&pebble.root);
    let mut served = Vec::new();
    for host in HOSTS {
        served.push(client.get(&format!("https://{host}/")).until_status(200).await.tls.unwrap().chain);
        let redirect = client.curl(&["--write-out", "%{http_code} %{redirect_url}", &format!("http://{host}/a?b")]);
        assert_eq!(redirect.ok(), format!("308 https://{host}/a?b"));
        let answer = client.curl(&["--location", "--retry", "5", "--retry-all-errors", &format!("http://{host}/a?b")]);
        let answer = answer.json();
        assert_eq!([&answer["service"], &answer["host"], &answer["path"]], ["web", host, "/a?b"]);
    }

    let stored: Vec<_> = lintel.namespace.list("secrets --field-selector type=kubernetes.io/tls");
    let stored: Vec<_> = stored.iter().map(|secret| certificates(&decoded(&secret["data"]["tls.crt"]))).collect();
    assert!(served.iter().all(|chain| stored.contains(chain)), "a served certificate is in no Secret");
    let address = lintel.address().to_string();
    apps.until("ingress/blog", |blog| blog["status"]["loadBalancer"]["ingress"][0]["ip"] == *address).await;
    apps.until_condition("site/shop", "Ready").await;
    let columns = apps.kubectl("get site shop").ok();
    assert!(columns.contains("shop.example.com") && columns.contains("True"), "{columns}");

    lintel.replace_pods().await;
    for pod in lintel.pods() {
        for (host, chain) in HOSTS.iter().zip(&served) {
            let reply = pod_client(&pod).trust(&pebble.root).get(&format!("https://{host}/")).await;
            assert_eq!((reply.status, &reply.tls.unwrap().chain), (200, chain));
        }
    }
    assert_eq!(pebble.orders(), HOSTS.len());
    let logs = lintel.logs();
    assert!(!logs.to_lowercase().contains("forbidden"), "the chart grants too little:\n{logs}");
}

#[tokio::test]
async fn kubectl_apply_of_the_manifests_serves_a_site_from_the_internal_ca() {
    let _installed = Manifests;
    let own = Namespace::adopt("lintel");
    kubectl("delete --ignore-not-found -f crds/").ok();
    kubectl("apply -f crds/").ok();
    kubectl("apply -f manifests/").ok();
    own.kubectl(&format!("set image deployment/lintel lintel={}", image("lintel"))).ok();
    let apps = Namespace::new("apps");
    apps.apply(yaml![echo_app("web", 1), site("shop", SHOP)]);
    own.rolled_out("deployment/lintel");
    apps.until_condition("site/shop", "Ready").await;

    let client = serving(&own, "lintel").await.trust(&internal_root(&own).await);
    assert_eq!(client.get("https://shop.example.com/").until_status(200).await.json()["service"], "web");
}

#[tokio::test]
async fn sites_certificates_the_account_and_the_ca_survive_an_uninstall_and_a_restore_from_backup() {
    let pebble = Pebble::start().await;
    let values = pebble.values() + "shutdown: {delaySeconds: 0}";
    let mut lintel = Release::install(&values).await;
    pebble.resolve_to(lintel.address()).await;
    let apps = Namespace::new("apps");
    let answering = |name, host| site(name, &format!("{{hosts: [{host}], routes: [{{respond: {{status: 200}}}}]}}"));
    apps.apply(yaml![answering("public", "shop.example.com"), answering("private", "shop.internal")]);
    let roots = pebble.root.clone() + &internal_root(&lintel.namespace).await;
    let served = async |lintel: &Release, host: &str| {
        lintel.trust(&roots).get(&format!("https://{host}/")).until_status(200).await.tls.unwrap().chain
    };
    let both =
        async |lintel: &Release| [served(lintel, "shop.example.com").await, served(lintel, "shop.internal").await];
    let before = both(&lintel).await;

    lintel.uninstall();
    lintel.upgrade(&values).await;
    assert_eq!(both(&lintel).await, before);

    // As docs/storage.md says to.
    let backup = lintel.namespace.kubectl("get secrets --selector lintel.dev/state --output json").ok();
    let backup = tool("jq").arg(".items[].metadata |= {name, labels, annotations}").run_with_input(backup).ok();
    drop(lintel);
    let elsewhere = Namespace::new("lintel").restricted();
    kubectl_with(&format!("--namespace {elsewhere} create -f -"), backup).ok();
    let lintel = Release::install_in(elsewhere, &values).await;
    assert_eq!(both(&lintel).await, before);

    pebble.resolve_to(lintel.address()).await;
    apps.apply(yaml![answering("new-public", "new.example.com"), answering("new-private", "new.internal")]);
    served(&lintel, "new.example.com").await;
    served(&lintel, "new.internal").await;
    assert_eq!(pebble.orders(), 2);
    assert_eq!(pebble.logs().matches("accounts in memory").count(), 1);
}

struct Manifests;

impl Drop for Manifests {
    fn drop(&mut self) {
        kubectl("delete --ignore-not-found --wait=false -f manifests/");
    }
}

fn decoded(value: &Value) -> String {
    String::from_utf8(BASE64_STANDARD.decode(value.as_str().unwrap()).unwrap()).unwrap()
}

const HOSTS: [&str; 2] = ["blog.example.com", "shop.example.com"];

const SHOP: &str = "
    hosts: [shop.example.com]
    routes:
      - proxy: {service: web, port: http}";

const BLOG: &str = "
    apiVersion: networking.k8s.io/v1
    kind: Ingress
    metadata: {name: blog}
    spec:
      ingressClassName: lintel
      tls: [{hosts: [blog.example.com]}]
      rules:
        - host: blog.example.com
          http:
            paths: [{path: /, pathType: Prefix, backend: {service: {name: web, port: {name: http}}}}]";
