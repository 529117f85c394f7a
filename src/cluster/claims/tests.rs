//! The recorder, stepped by hand: each write is put back among the objects, as a watch would show it.

use serde_json::Value;
use tokio::time::{advance, timeout};

use super::*;
use crate::cluster::write::Action;
use crate::compile::Status;
use crate::model::Name;
use crate::source::{Key, Kind, Objects};

#[tokio::test(start_paused = true)]
async fn an_older_object_that_is_edited_to_name_a_recorded_host_does_not_get_it() {
    let mut cluster = Cluster::contested();
    cluster.settle().await;
    cluster.put(&site("early", 2019, &["shop.test"]));
    assert_eq!(cluster.served(), ["shop shop.test"]);
    cluster.settle().await;
    assert_eq!(cluster.served(), ["shop shop.test"]);
    assert_eq!(cluster.recorded(), ["early.test early", "shop.test shop", "shop.test early"]);
}

#[tokio::test(start_paused = true)]
async fn a_leader_whose_clock_is_behind_still_records_a_claim_as_the_newest() {
    let mut cluster = Cluster::contested();
    cluster.settle().await;
    cluster.clock -= SignedDuration::from_hours(1);
    cluster.put(&site("early", 2019, &["shop.test"]));
    assert_eq!(cluster.settle().await, 1);
    assert_eq!(cluster.served(), ["shop shop.test"]);
}

#[tokio::test(start_paused = true)]
async fn an_owner_that_comes_back_within_the_grace_period_has_its_host_again_and_later_does_not() {
    for (away, owner) in [(GRACE / 2, "shop shop.test"), (GRACE, "early shop.test")] {
        let mut cluster = Cluster::contested();
        cluster.settle().await;
        cluster.put(&site("early", 2019, &["shop.test"]));
        cluster.objects.remove(&Key::new(Kind::Site, Name::new("shop", "web")));
        cluster.settle().await;
        assert_eq!(cluster.served(), ["early shop.test"]);

        advance(away).await;
        cluster.settle().await;
        cluster.put(&site("shop", 2022, &["shop.test"]));
        cluster.settle().await;
        assert_eq!(cluster.served(), [owner]);
    }
}

#[tokio::test(start_paused = true)]
async fn the_recorder_wakes_for_a_change_that_it_put_off_and_for_a_lapse_and_otherwise_sleeps() {
    let mut cluster = Cluster::contested();
    assert!(cluster.step());
    cluster.put(&site("early", 2019, &["other.test"]));
    assert!(!cluster.step(), "a second write waits for the pause");
    let mut writes = 0;
    while timeout(GRACE * 2, cluster.recorder.due()).await.is_ok() {
        while cluster.step() {
            writes += 1;
        }
    }
    assert_eq!(writes, 2);
    assert_eq!(cluster.recorded(), ["shop.test shop", "other.test early"]);
}

#[tokio::test(start_paused = true)]
async fn thousands_of_claims_fill_small_pages_and_no_page_changes_an_owner() {
    let mut cluster = Cluster::default();
    for number in 0..60 {
        let hosts: Vec<_> = (0..50).map(|host| format!("host-{number}-{host}.example.com")).collect();
        cluster.put(&site(&format!("tenant-{number}"), 2060 - number, &hosts));
    }
    cluster.put(&site("wide", 2030, &["*.example.com"]));
    let served = cluster.served();
    assert_eq!(served.len(), 30 * 50 + 1);
    while cluster.step() {
        assert_eq!(cluster.served(), served);
        advance(PAUSE).await;
    }
    assert_eq!(cluster.recorded().len(), 3001);
    let sizes: Vec<_> = cluster.compiler.seniority().pages().iter().map(|page| page.text().unwrap().len()).collect();
    assert!(sizes.len() == 3 && sizes.iter().all(|size| *size < FULL + 400), "{sizes:?}");

    cluster.put(&site("late", 2061, &["late.test"]));
    assert_eq!(cluster.settle().await, 1);
}

#[tokio::test(start_paused = true)]
async fn every_kind_of_claim_reads_back_so_that_nothing_is_written_twice() {
    let mut cluster = Cluster::default();
    cluster.put(&site("one", 2020, &["*.test", "192.0.2.1", "xn--bcher-kva.example"]));
    cluster.put(
        "apiVersion: gateway.networking.k8s.io/v1
kind: Gateway
metadata: {namespace: two, name: web, annotations: {lintel.dev/service-type: Shared}}
spec:
  gatewayClassName: lintel
  listeners:
    - {name: http, port: 80, protocol: HTTP}
    - {name: https, port: 443, protocol: HTTPS, hostname: '*.a.example', tls: {options: {lintel.dev/issuer: internal}}}",
    );
    assert_eq!(cluster.settle().await, 1);
    let mut recorded = cluster.recorded();
    recorded.sort();
    let wide = "*.a.example two";
    assert_eq!(recorded, ["* two", wide, wide, "*.test one", "192.0.2.1 one", "xn--bcher-kva.example one"]);
}

#[tokio::test(start_paused = true)]
async fn a_page_in_a_later_format_or_of_somebody_else_is_left_alone() {
    for data in ["{format: '2', claims: 'shop.test early 2000-01-01T00:00:00Z'}", "{other: x}"] {
        let mut cluster = Cluster::contested();
        let metadata = "{namespace: lintel, name: lintel-claims-0}";
        cluster.put(&format!("{{apiVersion: v1, kind: ConfigMap, metadata: {metadata}, data: {data}}}"));
        assert_eq!(cluster.settle().await, 0);
        assert!(cluster.recorded().is_empty());
    }
}

struct Cluster {
    objects: Objects,
    compiler: Compiler,
    recorder: Recorder,
    clock: Timestamp,
}

impl Default for Cluster {
    fn default() -> Self {
        let (compiler, clock) = (Compiler::new(Environment::default()), "2070-01-01T00:00:00Z".parse().unwrap());
        Self { objects: Objects::default(), compiler, recorder: Recorder::default(), clock }
    }
}

impl Cluster {
    /// The namespace `early` has an older Site than `shop`, for another host.
    fn contested() -> Self {
        let mut cluster = Self::default();
        cluster.put(&site("early", 2019, &["early.test"]));
        cluster.put(&site("shop", 2020, &["shop.test"]));
        cluster
    }

    fn put(&mut self, yaml: &str) {
        let read = Objects::from_yaml(yaml);
        read.keys().for_each(|key| self.objects.insert(key.clone(), read.entry(key).unwrap().clone()));
    }

    fn compile(&mut self) {
        let changed = self.objects.take_changes().objects;
        self.compiler.compile(&self.objects, &changed, self.clock);
    }

    /// Returns whether it wrote.
    fn step(&mut self) -> bool {
        self.compile();
        self.recorder.is_stale = true;
        let Some(Write { key, action }) = self.recorder.plan(&self.compiler, &Environment::default(), self.clock)
        else {
            return false;
        };
        let mut object: Value = match (action, self.objects.entry(&key)) {
            (Action::Create(object), None) | (Action::Apply(object), Some(_)) => serde_json::from_str(&object).unwrap(),
            (action, _) => panic!("{action:?} would not be a compare-and-swap"),
        };
        (object["apiVersion"], object["kind"]) = ("v1".into(), "ConfigMap".into());
        object["metadata"] = json!({"namespace": key.name.namespace, "name": key.name.name});
        self.put(&object.to_string());
        true
    }

    /// Returns the number of writes.
    async fn settle(&mut self) -> usize {
        for writes in 0..10 {
            advance(PAUSE).await;
            if !self.step() {
                return writes;
            }
        }
        panic!("the writes do not end");
    }

    /// Each namespace and host that is served.
    fn served(&mut self) -> Vec<String> {
        self.compile();
        let mut served = Vec::new();
        for (key, entry) in self.compiler.report() {
            let Status::Hosts(granted) = &entry.status else { continue };
            served.extend(granted.hosts.iter().map(|host| format!("{} {host}", key.name.namespace)));
        }
        served
    }

    /// Each host and namespace in the record, the oldest first.
    fn recorded(&self) -> Vec<String> {
        let mut lines: Vec<_> = self.compiler.seniority().lines().map(|(line, _)| line).collect();
        lines.sort_by_key(|line| line.since);
        lines.iter().map(|line| format!("{} {}", line.title.host, line.title.namespace)).collect()
    }
}

fn site(namespace: &str, year: u16, hosts: &[impl serde::Serialize]) -> String {
    let created = format!("{year}-01-01T00:00:00Z");
    let metadata = json!({"namespace": namespace, "name": "web", "creationTimestamp": created});
    let spec = json!({"hosts": hosts, "routes": [{"respond": {"status": 200}}]});
    json!({"apiVersion": "lintel.dev/v1", "kind": "Site", "metadata": metadata, "spec": spec}).to_string()
}
