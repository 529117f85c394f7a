//! Requests keep being answered while Lintel, its backends and the control plane are rolled, stopped or broken.

use std::time::{Duration, Instant};

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};

use crate::support::*;

#[tokio::test]
async fn helm_upgrade_replaces_every_pod_and_no_request_fails() {
    let mut shop = Shop::open(2).await;
    let old = shop.lintel.pods();
    let load = shop.load().await;

    shop.lintel.upgrade(&format!("{VALUES}\npodAnnotations: {{release: second}}")).await;
    for pod in &old {
        shop.lintel.namespace.until(&format!("pod/{}", name(pod)), Value::is_null).await;
    }
    load.finish("helm upgrade").await.assert_no_request_failed();
}

#[tokio::test]
async fn a_backend_rolls_and_scales_and_no_request_fails() {
    let shop = Shop::open(3).await;
    // Any app has to outlast the news of its end, or it drops the POSTs that are on their way.
    let patient = json!({"name": "echo", "lifecycle": {"preStop": {"sleep": {"seconds": 2}}}});
    let patch = json!({"spec": {"template": {"spec": {"containers": [patient]}}}});
    shop.change_backend(&format!("patch deployment/web --patch {patch}"), 3).await;
    let load = shop.load().await;

    shop.change_backend("rollout restart deployment/web", 3).await;
    shop.change_backend("scale deployment/web --replicas 1", 1).await;
    shop.change_backend("scale deployment/web --replicas 4", 4).await;
    for pod in shop.apps.list("pods") {
        shop.client.get(URL).until(|reply| reply.json()["pod"] == name(&pod)).await;
    }
    load.finish("backend rolled and scaled").await.assert_no_request_failed();
}

#[tokio::test]
async fn a_thousand_changes_of_the_route_in_use_disturb_nothing() {
    let shop = Shop::open(1).await;
    shop.apps.echo("other", 1);
    let load = shop.load().await;

    let versions: Vec<_> = (1..=1000).map(|version| shop_site(["web", "other"][version % 2], version)).collect();
    let apply = format!("--namespace {} apply --server-side --force-conflicts --validate=false -f -", shop.apps);
    // Lintel coalesces a burst, so short ones make it swap its config more often.
    for burst in versions.chunks(10) {
        kubectl_with(&apply, burst.join("---\n")).ok();
    }
    assert_eq!(shop.apps.until_condition("site/shop", "Ready").await["metadata"]["generation"], 1001);
    shop.until_every_pod_serves(URL, |reply| reply.header("x-version") == Some("1000")).await;
    let metrics = pod_client(&shop.lintel.pods()[0]).port(9090).get("http://pod/metrics").await;
    println!("{} compiles", metrics.metric("lintel_compile_duration_seconds_count", &[]).unwrap());
    load.finish("1,000 changes").await.assert_undisturbed();
}

#[tokio::test]
async fn on_the_node_traffic_outlasts_the_api_server_and_changes_outlast_expired_watches() {
    let shop = Shop::open(1).await;
    shop.apps.apply(plain_site("doomed"));
    shop.until_every_pod_serves("http://doomed.example.com/", |reply| reply.status == 200).await;
    let pods = shop.lintel.pods();
    let version = shop.apps.get("site/doomed")["metadata"]["resourceVersion"].as_str().unwrap().to_owned();
    let load = shop.load().await;

    // A controller manager exits when it loses its Lease. Ours has none, and would take the silent node for dead.
    let (controllers, api) =
        (NodeProcess::component("kube-controller-manager"), NodeProcess::component("kube-apiserver"));
    let frozen = [controllers.freeze(), api.freeze()];
    tokio::time::sleep(Duration::from_secs(60)).await;

    // The API server returns for everyone but Lintel.
    let cut_off: Vec<_> =
        pods.iter().map(|pod| Firewall::in_pod(pod, "output", "tcp dport 443 reject with tcp reset")).collect();
    controllers.signal(Signal::KILL);
    restart_api_server().await;
    drop(frozen);
    shop.apps.apply(yaml![shop_site("web", 1), plain_site("new")]);
    shop.apps.kubectl("delete site doomed").ok();
    shop.change_backend("scale deployment/web --replicas 2", 2).await;
    compact_etcd().await;
    restart_api_server().await;
    let resumed =
        kubectl(&format!("get --raw /apis/lintel.dev/v1/sites?watch=1&timeoutSeconds=5&resourceVersion={version}"));
    assert!(format!("{resumed:?}").contains("Expired"), "watches should have expired: {resumed:?}");
    assert_eq!(shop.client.get(URL).await.header("x-version"), Some("0"), "Lintel should have been cut off");

    drop(cut_off);
    let back = Instant::now();
    shop.until_every_pod_serves(URL, |reply| reply.header("x-version") == Some("1")).await;
    shop.until_every_pod_serves("http://new.example.com/", |reply| reply.status == 200).await;
    shop.until_every_pod_serves("http://doomed.example.com/", |reply| reply.status == 404).await;
    for backend in shop.apps.list("pods") {
        shop.until_every_pod_serves(URL, |reply| reply.json()["pod"] == name(&backend)).await;
    }
    println!("caught up after {:.1?}", back.elapsed());
    shop.apps.until_condition("site/new", "Ready").await;
    load.finish("API server away").await.assert_undisturbed();
    assert!(shop.lintel.pods().iter().all(|pod| pod["status"]["containerStatuses"][0]["restartCount"] == 0));
}

#[tokio::test]
async fn on_the_node_a_killed_leader_takes_only_its_own_requests_with_it() {
    let shop = Shop::open(1).await;
    let (leader, follower) = shop.leader_and_follower();
    let bystanders = Load::start(&pod_client(&follower).trust(&shop.root), HOST, METHODS).await;
    let everyone = shop.load().await;

    NodeProcess::of_pod(&leader).signal(Signal::KILL);
    let killed = Instant::now();
    shop.apps.apply(plain_site("after"));
    shop.apps.until_condition("site/after", "Ready").await;
    println!("status written again after {:.1?}", killed.elapsed());

    shop.lintel.namespace.rolled_out("deployment/lintel");
    everyone.finish("leader killed, through the Service").await;
    bystanders.finish("leader killed, the other pod").await.assert_undisturbed();
    shop.assert_only_the_lease_holder_wrote();
}

#[tokio::test]
async fn on_the_node_a_leader_frozen_past_its_lease_writes_nothing_when_it_resumes() {
    let shop = Shop::open(1).await;
    let (leader, follower) = shop.leader_and_follower();
    let bystanders = Load::start(&pod_client(&follower).trust(&shop.root), HOST, METHODS).await;

    let frozen = NodeProcess::of_pod(&leader).freeze();
    let stopped = Instant::now();
    // The old leader will wake to these, still with no status as far as it knows.
    shop.apps.apply(yaml![plain_site("one"), plain_site("two")]);
    shop.apps.until_condition("site/two", "Ready").await;
    println!("status written again after {:.1?}", stopped.elapsed());
    assert_eq!(shop.leader_and_follower().0["metadata"]["name"], name(&follower));

    drop(frozen);
    shop.lintel.namespace.rolled_out("deployment/lintel");
    shop.apps.apply(plain_site("three"));
    shop.apps.until_condition("site/three", "Ready").await;
    shop.until_every_pod_serves("http://three.example.com/", |reply| reply.status == 200).await;
    bystanders.finish("leader frozen, the other pod").await.assert_undisturbed();
    assert_eq!(shop.assert_only_the_lease_holder_wrote(), [name(&leader), name(&follower)]);
}

#[tokio::test]
async fn on_the_node_a_ready_backend_that_resets_or_drops_connections_is_avoided_until_it_recovers() {
    let shop = Shop::open(4).await;
    let victim = &shop.apps.list("pods")[0];
    for (scenario, verdict) in [("backend resets", "reject with tcp reset"), ("backend is a black hole", "drop")] {
        // A POST that was sent into the fault cannot be sent again, by any proxy.
        let load = Load::start(&shop.client, HOST, &["GET"]).await;
        let fault = Firewall::in_pod(victim, "input", &format!("tcp dport 3000 {verdict}"));
        let broken = Instant::now();
        for pod in shop.lintel.pods() {
            let metrics = pod_client(&pod).port(9090).get("http://pod/metrics");
            metrics
                .until(|page| page.metric("lintel_upstream_endpoints", &[("state", "unhealthy")]) == Some(1.0))
                .await;
        }
        println!("avoided after {:.1?}", broken.elapsed());
        // Past the time after which requests that are stuck in it move on.
        tokio::time::sleep(Duration::from_secs(8)).await;

        drop(fault);
        let mended = Instant::now();
        shop.until_every_pod_serves(URL, |reply| reply.json()["pod"] == name(victim)).await;
        println!("used again after {:.1?}", mended.elapsed());
        load.finish(scenario).await.assert_no_request_failed();
    }
}

/// Lintel with two replicas, and a Site in front of an echo app.
struct Shop {
    client: Client,
    root: String,
    apps: Namespace,
    lintel: Release,
}

impl Shop {
    async fn open(backends: u32) -> Self {
        let apps = Namespace::new("shop");
        apps.apply(echo_app("web", backends));
        let lintel = Release::install(VALUES).await;
        apps.apply(shop_site("web", 0));
        apps.rolled_out("deployment/web");
        apps.until_condition("site/shop", "Ready").await;
        let root = internal_root(&lintel.namespace).await;
        let shop = Self { client: lintel.trust(&root), root, apps, lintel };
        shop.until_every_pod_serves(URL, |reply| reply.status == 200).await;
        shop
    }

    async fn load(&self) -> Load {
        Load::start(&self.client, HOST, METHODS).await
    }

    async fn until_every_pod_serves(&self, url: &str, passes: impl Fn(&Reply) -> bool) {
        for pod in self.lintel.pods() {
            pod_client(&pod).trust(&self.root).get(url).until(&passes).await;
        }
    }

    /// Returns once only the new pods are left.
    async fn change_backend(&self, arguments: &str, pods: usize) {
        self.apps.kubectl(arguments).ok();
        self.apps.rolled_out("deployment/web");
        eventually("old pods to go", async || self.apps.list("pods").len() == pods).await;
    }

    fn leader_and_follower(&self) -> (Value, Value) {
        let lease = self.lintel.namespace.get("lease/lintel-lintel");
        let leads = |pod: &Value| lease["spec"]["holderIdentity"].as_str().unwrap().starts_with(name(pod));
        let (mut leaders, mut followers): (Vec<_>, Vec<_>) = self.lintel.pods().into_iter().partition(leads);
        (leaders.remove(0), followers.remove(0))
    }

    /// By the API server's own record, every status came from the pod that last wrote the Lease. Returns the writers.
    fn assert_only_the_lease_holder_wrote(&self) -> Vec<String> {
        let (mut holder, mut writers) = (String::new(), Vec::new());
        for write in writes_from(&self.lintel.namespace.name) {
            if write.resource == "leases" && write.code < 300 {
                holder = write.pod;
            } else if write.resource.ends_with("/status") || write.resource == "events" {
                assert_eq!(write.pod, holder, "{write:?}");
                writers.push(write.pod);
            }
        }
        writers.dedup();
        assert!(!writers.is_empty(), "the audit log shows no status");
        writers
    }
}

fn shop_site(service: &str, version: usize) -> String {
    let spec = json!({
        "hosts": [HOST],
        "responseHeaders": {"set": {"x-version": version.to_string()}},
        "routes": [{"proxy": {"service": service, "port": "http"}}],
    });
    site("shop", &spec.to_string())
}

/// A new API server has an empty watch cache, so it can resume no watch from before.
async fn restart_api_server() {
    NodeProcess::component("kube-apiserver").signal(Signal::KILL);
    eventually("the API server to be back", async || kubectl("get --raw /readyz --request-timeout 5s").result()).await;
}

async fn compact_etcd() {
    let etcd = Client::new(loopback(2379), loopback(2379));
    let call = |method: &str, body: Value| {
        etcd.request("POST", &format!("http://localhost/v3/kv/{method}")).body(body.to_string())
    };
    let now = call("range", json!({"key": BASE64_STANDARD.encode("any")})).await.json();
    let compacted = call("compaction", json!({"revision": now["header"]["revision"], "physical": true})).await;
    assert_eq!(compacted.status, 200, "{compacted:?}");
}

/// Only shortens the wait for WebSockets, which never end by themselves here.
const VALUES: &str = "shutdown: {drainSeconds: 3}";
const HOST: &str = "shop.example.com";
const URL: &str = "https://shop.example.com/";
const METHODS: &[&str] = &["GET", "POST"];
