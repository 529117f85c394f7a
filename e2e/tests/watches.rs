//! Reading the cluster. Lintel runs beside the test here, from a kubeconfig.

use std::env;
use std::process::Command;

use serde_json::{Value, json};

use crate::support::*;

#[tokio::test]
async fn on_the_node_it_answers_nothing_until_the_api_server_does_and_then_never_404() {
    let apps = with_crds().await;
    let cert = Ca::new("root").issue(&["shop.test"]);
    let shop = "{hosts: [shop.test], tls: {secret: shop, redirect: false}, routes: [{respond: {status: 200}}]}";
    apps.apply(yaml![cert.secret("shop"), site("shop", shop)]);
    let frozen = NodeProcess::component("kube-apiserver").freeze();
    let lintel = Beside::start(&apps, &[]).await;
    let mut early = lintel.client.raw("http://shop.test").await;
    early.send("GET / HTTP/1.1\r\nHost: shop.test\r\n\r\n").await;
    assert_eq!([lintel.probe("/healthz").await.status, lintel.probe("/readyz").await.status], [200, 503]);

    drop(frozen);
    assert!(early.read_head().await.starts_with("HTTP/1.1 200"));
    lintel.probe("/readyz").until_status(200).await;
    assert!(!lintel.process.stderr().contains("SecretNotFound"));
}

#[tokio::test]
async fn only_the_listed_namespaces_are_served_and_a_leader_that_stops_frees_the_lease() {
    let [own, listed, other] = [with_crds().await, Namespace::new("listed"), Namespace::new("other")];
    own.apply(plain_site("own"));
    other.apply(plain_site("other"));
    listed.apply(plain_site("listed"));
    let mut lintel = Beside::start(&own, &["--watch-namespaces", &format!("{listed},absent")]).await;
    listed.until_condition("site/listed", "Ready").await;
    for (name, status) in [("listed", 200), ("other", 404), ("own", 404)] {
        assert_eq!(lintel.client.get(&format!("http://{name}.example.com/")).await.status, status);
    }
    assert!(other.get("site/other")["status"].is_null());

    assert!(own.get("lease/lintel-lintel")["spec"]["holderIdentity"].is_string());
    lintel.process.signal(Signal::TERM);
    assert!(lintel.process.exit().await.success());
    assert!(own.get("lease/lintel-lintel")["spec"]["holderIdentity"].is_null());
}

#[tokio::test]
async fn a_crd_may_come_and_go_and_a_malformed_object_breaks_no_watch() {
    let apps = with_crds().await;
    kubectl("delete -f crds/sites.yaml").ok();
    let lintel = Beside::start(&apps, &[]).await;
    lintel.probe("/readyz").until_status(200).await;

    // With no schema, the API server takes what Lintel cannot read, as it would with a newer Lintel's CRD.
    let mut crd = kubectl("create --dry-run=client -o json -f crds/sites.yaml").json();
    let anything = json!({"type": "object", "x-kubernetes-preserve-unknown-fields": true});
    crd["spec"]["versions"][0]["schema"]["openAPIV3Schema"] = anything;
    kubectl_with("create -f -", crd).ok();
    established("crd/sites.lintel.dev").await;
    apps.apply(yaml![site("bad", "{hosts: 7, routes: []}"), plain_site("first")]);
    lintel.client.get("http://first.example.com/").until_status(200).await;
    apps.apply(yaml![site("worse", "{hosts: [a.test], novelty: true, routes: []}"), plain_site("second")]);
    lintel.client.get("http://second.example.com/").until_status(200).await;
    for name in ["site/bad", "site/worse"] {
        apps.until(name, |found| condition(&found["status"], "Ready")["reason"] == "Unreadable").await;
    }

    kubectl("delete -f crds/sites.yaml").ok();
    lintel.client.get("http://first.example.com/").until_status(404).await;
    lintel.probe("/metrics").until(|reply| reply.metric("lintel_watch_up", &[("kind", "Site")]).is_none()).await;
    assert_eq!(lintel.probe("/healthz").await.status, 200);
    with_crds().await;
    lintel.probe("/metrics").until(|reply| reply.metric("lintel_watch_up", &[("kind", "Site")]) == Some(1.0)).await;
}

#[tokio::test]
async fn secrets_that_nothing_refers_to_cost_no_memory() {
    let apps = with_crds().await;
    let fill = |prefix: &str| {
        let secret = |index| secret(&format!("{prefix}-{index}"), &[("filler", &"x".repeat(1_000_000))]);
        kubectl_with(&format!("--namespace {apps} create -f -"), (0..20).map(secret).collect::<Vec<_>>().join("---\n"))
            .ok();
    };
    let measure = async |lintel: &Beside| {
        lintel.probe("/readyz").until_status(200).await;
        lintel.probe("/metrics").await.metric("process_resident_memory_bytes", &[]).unwrap()
    };
    let lintel = Beside::start(&apps, &["--watch-namespaces", &apps.name]).await;
    let before = measure(&lintel).await;
    fill("first");
    fill("second");
    let restarted = Beside::start(&apps, &["--watch-namespaces", &apps.name]).await;
    for lintel in [lintel, restarted] {
        let after = measure(&lintel).await;
        assert!(after - before < 20e6, "{before} bytes became {after}");
    }
}

#[tokio::test]
async fn check_and_config_read_the_cluster_with_no_right_to_write() {
    let apps = with_crds().await;
    let cert = Ca::new("root").issue(&["shop.test"]);
    let shop = site("shop", "{hosts: [shop.test], tls: {secret: shop}, routes: [{proxy: {service: web, port: 80}}]}");
    apps.apply(yaml![cert.secret("shop"), shop]);
    allow(&apps, &["get", "list"]);
    let folder = Folder::default();
    let kubeconfig = folder.write("kubeconfig", as_limited_user(&apps));
    let run = |command: &str| {
        let flags = ["-o", "json", "--namespace", &apps.name, "--watch-namespaces", &apps.name];
        lintel().env("KUBECONFIG", &kubeconfig).arg(command).args(flags).run()
    };

    let with_errors = |ran: Ran| if ran.code == 1 { Ok(ran) } else { Err(ran) };
    let report = eventually("the role to hold", async || with_errors(run("check"))).await.json();
    let reasons: Vec<&Value> = report["problems"].as_array().unwrap().iter().map(|found| &found["reason"]).collect();
    assert_eq!(reasons, ["ServiceNotFound"]);
    assert!(run("config").json()["servers"]["https"].to_string().contains("shop.test"));
    let everywhere = lintel().env("KUBECONFIG", &kubeconfig).arg("check").run();
    assert!(everywhere.code == 2 && everywhere.stderr.contains("forbidden"), "{everywhere:?}");
}

#[tokio::test]
async fn it_stays_unready_until_it_can_read_who_owns_each_host() {
    let (apps, folder) = (with_crds().await, Folder::default());
    allow(&apps, &["list", "watch"]);
    let kubeconfig = folder.write("kubeconfig", as_limited_user(&apps));
    let mut command = lintel();
    command.env("KUBECONFIG", &kubeconfig);
    let lintel = Beside::start_with(command, &apps, &["--watch-namespaces", &apps.name]).await;
    let waits = async || lintel.process.stderr().contains("lintel-claims-0, which says who owns each host");
    eventually("the cause to be logged", waits).await;
    assert_eq!([lintel.probe("/healthz").await.status, lintel.probe("/readyz").await.status], [200, 503]);

    allow(&apps, &["*"]);
    lintel.probe("/readyz").until_status(200).await;
}

/// Sets what the user of [`as_limited_user`] may do in a namespace.
fn allow(namespace: &Namespace, verbs: &[&str]) {
    let rule = json!({"apiGroups": ["*"], "resources": ["*"], "verbs": verbs});
    namespace.apply(object("rbac.authorization.k8s.io/v1", "Role", "limited", &format!("rules: [{rule}]")));
}

/// The text of a kubeconfig.
fn as_limited_user(namespace: &Namespace) -> String {
    namespace.kubectl("create rolebinding limited --role limited --user limited").ok();
    let mut config = kubectl("config view --raw --minify --flatten -o json").json();
    config["users"][0]["user"]["as"] = "limited".into();
    config.to_string()
}

struct Beside {
    process: Process,
    client: Client,
    metrics: u16,
}

impl Beside {
    async fn start(own: &Namespace, flags: &[&str]) -> Self {
        let mut command = Command::new(BINARY);
        command.env_clear().envs(env::vars().filter(|(name, _)| ["KUBECONFIG", "HOME"].contains(&name.as_str())));
        Self::start_with(command, own, flags).await
    }

    async fn start_with(mut command: Command, own: &Namespace, flags: &[&str]) -> Self {
        let [http, https, metrics] = [(); 3].map(|()| loopback(free_port()));
        command.args(["run", "--admin=127.0.0.1:0", "--shutdown-delay=0", "--namespace", &own.name]).args(flags);
        command.args([format!("--http={http}"), format!("--https={https}"), format!("--metrics={metrics}")]);
        let process = Process::spawn(&mut command).listening(metrics.port()).await;
        Self { process, client: Client::new(http, https), metrics: metrics.port() }
    }

    fn probe(&self, path: &str) -> Request {
        self.client.port(self.metrics).get(&format!("http://localhost{path}"))
    }
}

async fn with_crds() -> Namespace {
    kubectl("apply --server-side --force-conflicts -f crds/").ok();
    established("-f crds/").await;
    Namespace::new("apps")
}
