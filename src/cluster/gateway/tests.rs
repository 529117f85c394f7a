//! The planner, stepped by hand: each write is put back among the objects, as a watch would show it.

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;
use serde_json::{Value, json};

use super::service::Names;
use super::*;
use crate::cluster::write::Action;
use crate::compile::{Compiler, Environment};
use crate::source::Objects;

#[test]
fn a_gateway_is_programmed_only_after_its_port_its_service_and_its_address() {
    let mut cluster = Cluster::new("");
    assert_eq!(cluster.step(), ["ConfigMap lintel/lintel-gateway-ports"]);
    assert_eq!(cluster.programmed(), "Pending");
    assert_eq!(cluster.step(), ["Service default/web-lintel", "EndpointSlice default/web-lintel-ipv4"]);
    assert_eq!(cluster.programmed(), "Pending");
    assert!(cluster.step().is_empty());
    assert_eq!(cluster.programmed(), "AddressNotAssigned");

    cluster.grant_address();
    assert_eq!(cluster.programmed(), "Programmed");
    assert!(cluster.plan().is_empty(), "nothing is written while nothing changes");
}

#[test]
fn a_port_that_cannot_be_bound_is_not_programmed() {
    let mut cluster = Cluster::settled();
    let inner = cluster.written[&service()]["spec"]["ports"][0]["targetPort"].as_u64().unwrap();
    cluster.unbound.insert(Bind::Tcp(inner.try_into().unwrap()), "address in use".into());
    cluster.step();
    assert_eq!(cluster.programmed(), "NoResources");
}

#[test]
fn a_service_of_the_same_name_that_is_someone_elses_is_left_alone() {
    let mut cluster = Cluster::new("{apiVersion: v1, kind: Service, metadata: {name: web-lintel}}");
    cluster.step();
    assert!(cluster.step().is_empty());
    assert_eq!(cluster.programmed(), "NoResources");

    cluster.insert(&GATEWAY.replace("gatewayClassName: lintel", "gatewayClassName: other"));
    assert!(cluster.step().is_empty());
}

#[test]
fn a_mistake_in_a_gateway_never_costs_it_its_service() {
    let service_type = "{name: web, annotations: {lintel.dev/service-type: shared}}";
    for broken in [GATEWAY.replace("protocol: HTTP", "protocol: HTPP"), GATEWAY.replace("{name: web}", service_type)] {
        let mut cluster = Cluster::settled();
        cluster.insert(&broken);
        let written = [cluster.step(), cluster.step()].concat();
        assert!(!written.iter().any(|key| key.starts_with("Service ")), "{written:?}");
        assert_eq!(cluster.programmed(), "Invalid");
    }
}

#[test]
fn a_gateway_that_leaves_the_class_loses_its_service_and_its_address() {
    let mut cluster = Cluster::settled();
    cluster.insert(&GATEWAY.replace("gatewayClassName: lintel", "gatewayClassName: other"));
    cluster.step();
    assert!(cluster.objects.entry(&service()).is_none());
    assert_eq!(cluster.programmed(), "Pending");
    assert!(cluster.status()["addresses"].is_null());
}

#[test]
fn a_gateways_labels_cannot_point_its_slices_at_another_service() {
    let mut cluster = Cluster::settled();
    cluster
        .insert(&format!("{GATEWAY}  infrastructure: {{labels: {{kubernetes.io/service-name: victim, team: a}}}}\n"));
    cluster.step();
    let slice = &cluster.written[&Key::new(Kind::EndpointSlice, Name::new("default", "web-lintel-ipv4"))];
    let labels = &slice["metadata"]["labels"];
    assert_eq!([&labels["kubernetes.io/service-name"], &labels["team"]], ["web-lintel", "a"]);
}

#[test]
fn every_gateway_name_gives_a_distinct_valid_service_name() {
    let gateways = ["a.b".into(), "a-b".into(), "1st".into(), "x".repeat(252) + "a", "x".repeat(252) + "b"];
    let name = |gateway: &String| Names::new(&Name::new("default", &**gateway), &Environment::default()).service.name;
    let names: BTreeSet<_> = gateways.iter().map(name).collect();
    let valid = regex::Regex::new("^[a-z][-a-z0-9]{0,61}[a-z0-9]$").unwrap();
    assert!(names.len() == gateways.len() && names.iter().all(|name| valid.is_match(name)), "{names:?}");
}

struct Cluster {
    objects: Objects,
    written: BTreeMap<Key, Value>,
    unbound: BTreeMap<Bind, String>,
}

impl Cluster {
    fn new(more: &str) -> Self {
        let objects = Objects::from_yaml(&[REPLICAS, GATEWAY, more].join("---\n"));
        Self { objects, written: BTreeMap::new(), unbound: BTreeMap::new() }
    }

    fn settled() -> Self {
        let mut cluster = Self::new("");
        cluster.step();
        cluster.step();
        cluster.grant_address();
        cluster
    }

    fn grant_address(&mut self) {
        let mut object = self.written[&service()].clone();
        object["status"] = json!({"loadBalancer": {"ingress": [{"ip": "192.0.2.1"}]}});
        self.insert(&object.to_string());
        self.step();
    }

    fn plan(&self) -> Vec<Write> {
        let (environment, now) = (Environment::default(), Timestamp::now());
        let mut compiler = Compiler::new(environment.clone());
        let config = compiler.compile(&self.objects, &BTreeSet::new(), now).config;
        let view = View {
            objects: &self.objects,
            report: compiler.report(),
            config: &config,
            environment: &environment,
            service: Some(&Name::new("lintel", "lintel")),
            addresses: &[],
            binds: &[Bind::Http, Bind::Https],
            unbound: &self.unbound,
            now,
        };
        Planner::default().plan(&view, &Dirty { everything: true, ..Dirty::default() }, MANAGER)
    }

    /// Makes the planned writes, and returns the objects that were written other than by status.
    fn step(&mut self) -> Vec<String> {
        let writes = self.plan();
        let objects = writes.iter().filter(|write| !write.is_status()).map(|write| write.key.to_string()).collect();
        for Write { key, action } in writes {
            match action {
                Action::Status(status) => {
                    let mut entry = self.objects.entry(&key).unwrap().clone();
                    (entry.status, entry.status_writer) = (status.into(), Some(MANAGER.into()));
                    self.objects.insert(key, entry);
                }
                Action::Apply(object) => {
                    let mut object: Value = serde_json::from_str(&object).unwrap();
                    (object["apiVersion"], object["kind"]) =
                        (key.kind.info().api_version("v1").into(), json!(key.kind.name()));
                    object["metadata"]["namespace"] = json!(key.name.namespace);
                    object["metadata"]["name"] = json!(key.name.name);
                    self.insert(&object.to_string());
                    self.written.insert(key, object);
                }
                _ => self.objects.remove(&key),
            }
        }
        objects
    }

    /// Replaces objects, but not their status.
    fn insert(&mut self, yaml: &str) {
        let new = Objects::from_yaml(yaml);
        for (key, entry) in new.keys().map(|key| (key, new.entry(key).unwrap())) {
            let held = self.objects.entry(key).unwrap_or(entry).clone();
            self.objects.insert(key.clone(), crate::source::Entry { object: entry.object.clone(), ..held });
        }
    }

    fn status(&self) -> Value {
        serde_json::from_str(&self.objects.entry(&Key::new(Kind::Gateway, Name::new("default", "web"))).unwrap().status)
            .unwrap()
    }

    /// The reason of the Gateway's `Programmed` condition.
    fn programmed(&self) -> Value {
        merge::find(&self.status()["conditions"], |condition| condition["type"] == "Programmed")["reason"].clone()
    }
}

fn service() -> Key {
    Key::new(Kind::Service, Name::new("default", "web-lintel"))
}

const MANAGER: &str = "lintel-lintel";
const REPLICAS: &str = "
apiVersion: discovery.k8s.io/v1
kind: EndpointSlice
metadata: {namespace: lintel, name: lintel-a, labels: {kubernetes.io/service-name: lintel}}
addressType: IPv4
endpoints: [{addresses: [10.0.0.1], nodeName: one, targetRef: {name: lintel-1, uid: u1}}]
";
const GATEWAY: &str = "
apiVersion: gateway.networking.k8s.io/v1
kind: Gateway
metadata: {name: web}
spec:
  gatewayClassName: lintel
  listeners: [{name: http, port: 80, protocol: HTTP}]
";
