//! A compiler that is kept agrees with a new one, and redoes only what a change touches.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use fastrand::Rng;
use jiff::{SignedDuration, Timestamp};
use serde_json::json;

use super::outline::outline;
use super::{NOW, cases, compile_afresh, compiler, objects, page};
use crate::compile::{Compiler, Dependencies, Environment, Output, Reason, Report, Settings, World};
use crate::model::{Bind, Config, Name};
use crate::source::{Entry, Key, Kind, Objects, Service};

#[test]
fn the_order_in_which_objects_arrive_does_not_matter() {
    let mut rng = Rng::with_seed(1);
    for (path, objects) in cases() {
        let expected = compile_afresh(&objects, NOW);
        for _ in 0..3 {
            let (mut kept, mut entries) = (Kept::default(), entries(&objects));
            rng.shuffle(&mut entries);
            for (key, entry) in entries {
                kept.objects.insert(key, entry);
                kept.compile(NOW);
            }
            assert_eq!(kept.outline(NOW), expected, "{}", path.display());
        }
    }
}

#[test]
fn incremental_and_full_compiles_agree_as_the_golden_cases_come_and_go() {
    let cases = cases();
    for (seed, (_, objects)) in (0..).zip(&cases) {
        let mut rng = Rng::with_seed(seed);
        // Cases reuse names and hosts, so a second one brings changes and conflicts.
        let other = &cases[rng.usize(..cases.len())].1;
        churn(objects, &[entries(objects), entries(other)].concat(), seed, 30);
    }
}

#[test]
fn incremental_and_full_compiles_agree_while_ingresses_contend_for_hosts() {
    for seed in 0..40 {
        let mut rng = Rng::with_seed(seed);
        let versions = (0..40).flat_map(|_| entries(&objects(&random_ingress(&mut rng))));
        let pool: Vec<_> =
            versions.filter(|(key, _)| key.kind == Kind::Ingress).chain(entries(&objects(SURROUNDINGS))).collect();
        churn(&objects(SURROUNDINGS), &pool, seed, 60);
    }
}

#[test]
fn incremental_and_full_compiles_agree_while_gateways_and_ingresses_contend_for_hosts() {
    for seed in 0..60 {
        let mut rng = Rng::with_seed(seed);
        let versions =
            (0..12).flat_map(|_| [random_ingress(&mut rng), random_gateway(&mut rng), random_route(&mut rng)]);
        let versions = versions.flat_map(|text| entries(&objects(&text)));
        let contenders =
            versions.filter(|(key, _)| [Kind::Ingress, Kind::Gateway, Kind::HTTPRoute].contains(&key.kind));
        let pool: Vec<_> = contenders.chain(entries(&objects(SURROUNDINGS))).collect();
        churn(&objects(SURROUNDINGS), &pool, seed, 60);
    }
}

#[test]
fn incremental_and_full_compiles_agree_while_the_record_of_claims_changes() {
    for seed in 0..80 {
        let mut rng = Rng::with_seed(seed);
        let makers = [random_ingress, random_gateway, random_route, random_page];
        let versions = makers.iter().cycle().take(48).flat_map(|make| entries(&objects(&make(&mut rng))));
        let pool: Vec<_> = versions.filter(|(key, _)| key.kind.info().namespaced).collect();
        churn(&objects(SURROUNDINGS), &pool, seed, 60);
    }
}

#[test]
fn a_newly_recorded_claim_leaves_every_other_host_alone() {
    let all: Vec<_> = (0..50).map(|number| ingress(number, "/")).collect();
    let lines = |count| (0..count).map(|number| format!("{number}.test default {}\n", TIMES[0])).collect::<String>();
    let mut kept =
        Kept { objects: objects(&[all.join("\n---\n"), page(0, &lines(49))].join("\n---\n")), ..Kept::default() };
    let before = kept.compile(NOW).config;
    entries(&objects(&page(0, &lines(50)))).into_iter().for_each(|(key, entry)| kept.objects.insert(key, entry));
    let after = kept.compile(NOW).config;

    let [old, new] = [&before, &after].map(|config| &config.servers[&Bind::Https].hosts);
    let mut rebuilt = new.iter().filter(|(host, value)| !Arc::ptr_eq(value, old.get(host).unwrap()));
    assert!(rebuilt.all(|(host, _)| host.to_string() == "49.test"));
}

#[test]
fn incremental_and_full_compiles_agree_while_sites_contend_with_every_other_kind() {
    for seed in 0..40 {
        let mut rng = Rng::with_seed(seed);
        let makers = [random_site, random_site, random_ingress, random_gateway, random_route];
        let versions = (0..10).flat_map(|_| makers).flat_map(|make| entries(&objects(&make(&mut rng))));
        let contenders = versions.filter(|(key, _)| ![Kind::IngressClass, Kind::GatewayClass].contains(&key.kind));
        let pool: Vec<_> = contenders.chain(entries(&objects(SURROUNDINGS))).collect();
        churn(&objects(SURROUNDINGS), &pool, seed, 60);
    }
}

#[test]
fn one_changed_route_leaves_every_other_host_and_entry_alone() {
    let mut kept = Kept::default();
    let all: Vec<_> = (0..50).map(|number| ingress(number, "/")).collect();
    kept.objects = objects(&all.join("\n---\n"));
    let before = kept.compile(NOW).config;
    for (key, entry) in entries(&objects(&ingress(7, "/other"))) {
        kept.objects.insert(key, entry);
    }
    let after = kept.compile(NOW);

    let [old, new] = [&before, &after.config].map(|config| &config.servers[&Bind::Https].hosts);
    let rebuilt = new.iter().filter(|(host, value)| !Arc::ptr_eq(value, old.get(host).unwrap()));
    assert_eq!(rebuilt.map(|(host, _)| host.to_string()).collect::<Vec<_>>(), ["7.test"]);
    assert!(Arc::ptr_eq(&before.certificates, &after.config.certificates));
    assert!(after.changed.is_empty());

    for (key, entry) in entries(&objects("{apiVersion: v1, kind: Service, metadata: {name: unrelated}}")) {
        kept.objects.insert(key, entry);
    }
    assert!(Arc::ptr_eq(&kept.compile(NOW).config, &after.config));
}

#[test]
fn a_certificate_that_expires_is_replaced_although_nothing_changed() {
    let spec = "{tls: [{hosts: [a.test], secretName: cert}]}";
    let ingress = format!(
        "{{apiVersion: networking.k8s.io/v1, kind: Ingress, metadata: {{name: a, namespace: one}}, spec: {spec}}}"
    );
    let mut kept = Kept { objects: objects(&format!("{SURROUNDINGS}\n---\n{ingress}")), ..Kept::default() };
    let first = kept.compile(NOW);
    assert!(first.config.certificates.is_empty());
    assert_eq!(first.again_at, Some("2031-01-01T00:00:00Z".parse().unwrap()));

    let second = kept.compile(first.again_at.unwrap());
    assert_eq!((second.config.certificates.iter().count(), second.again_at), (1, None));
}

#[test]
fn a_panic_fails_only_its_unit_which_runs_again_when_what_it_read_changes() {
    let (objects, environment) = (Objects::default(), Environment::default());
    let (settings, seniority, parsed_secrets) =
        (&Settings::new(&environment), &Default::default(), &Default::default());
    let world = World {
        objects: &objects,
        environment: &environment,
        settings,
        seniority,
        now: NOW,
        everything: true,
        parsed_secrets,
        suspects: &Default::default(),
    };
    let (mut dependencies, service) = (Dependencies::default(), Name::new("default", "web"));

    let (result, problems) = dependencies.run("bad", &world, |reader, _| reader.get::<Service>(&service).unwrap());
    assert_eq!((result, problems[0].reason), (None, Reason::INTERNAL_ERROR));
    assert_eq!(dependencies.run("good", &world, |_, _| 1), (Some(1), Vec::new()));
    assert_eq!(dependencies.dirty(&[Key::new(Kind::Service, service)].into(), NOW), ["bad"].into());
}

/// A compiler, and what a caller learns by adding up its outputs.
pub struct Kept {
    pub compiler: Compiler,
    pub objects: Objects,
    pub report: Report,
    wanted: BTreeSet<Key>,
}

impl Default for Kept {
    fn default() -> Self {
        Self { compiler: compiler(), objects: Objects::default(), report: Report::new(), wanted: BTreeSet::new() }
    }
}

impl Kept {
    pub fn of(objects: &Objects) -> Self {
        Self { objects: objects.clone(), ..Self::default() }
    }

    pub fn compile(&mut self, now: Timestamp) -> Output {
        let changed = self.objects.take_changes().objects;
        let output = self.compiler.compile(&self.objects, &changed, now);
        self.take(output)
    }

    /// Compiles, and compares the result with a new compiler's.
    pub fn assert_agrees(&mut self, now: Timestamp, place: &str) -> Arc<Config> {
        let mut fresh = Self::of(&self.objects);
        assert_eq!(self.outline(now), fresh.outline(now), "{place}");
        assert_eq!((&self.report, &self.wanted), (&fresh.report, &fresh.wanted), "{place}");
        assert_eq!(self.claims(), fresh.claims(), "{place}");
        let output = self.compile(now);
        assert_eq!(output.again_at, fresh.compile(now).again_at, "{place}");
        output.config
    }

    pub fn take(&mut self, output: Output) -> Output {
        for (key, entry) in output.changed.clone() {
            match entry {
                Some(entry) => self.report.insert(key, entry),
                None => self.report.remove(&key),
            };
        }
        for (key, wanted) in output.wanted.clone() {
            assert!(if wanted { self.wanted.insert(key) } else { self.wanted.remove(&key) });
        }
        output
    }

    fn claims(&self) -> BTreeSet<impl Ord + std::fmt::Debug> {
        self.compiler.claims().collect()
    }

    fn outline(&mut self, now: Timestamp) -> String {
        let config = self.compile(now).config;
        outline(&config, &self.report)
    }
}

/// Adds, replaces and removes objects at random, and compares with a new compiler after each burst.
fn churn(start: &Objects, pool: &[(Key, Entry)], seed: u64, steps: usize) {
    let (mut rng, mut now) = (Rng::with_seed(seed), NOW);
    let mut kept = Kept { objects: start.clone(), ..Kept::default() };
    kept.compile(now);
    for step in 0..steps {
        for _ in 0..rng.usize(1..4) {
            let (key, entry) = pool[rng.usize(..pool.len())].clone();
            match rng.u8(..3) {
                0 => kept.objects.remove(&key),
                _ => kept.objects.insert(key, entry),
            }
        }
        now += SignedDuration::from_hours(rng.i64(0..500));
        kept.assert_agrees(now, &format!("seed {seed}, step {step}"));
    }
}

pub fn entries(objects: &Objects) -> Vec<(Key, Entry)> {
    objects.keys().map(|key| (key.clone(), objects.entry(key).unwrap().clone())).collect()
}

fn ingress(number: usize, path: &str) -> String {
    let paths = json!([{"path": path, "pathType": "Prefix", "backend": {"service": {"name": "web"}}}]);
    let spec = json!({"rules": [{"host": format!("{number}.test"), "http": {"paths": paths}}]});
    let metadata = json!({"name": format!("i{number}")});
    json!({"apiVersion": "networking.k8s.io/v1", "kind": "Ingress", "metadata": metadata, "spec": spec}).to_string()
}

fn random_ingress(rng: &mut Rng) -> String {
    let mut pick = |choices: &[&'static str]| choices[rng.usize(..choices.len())];
    let hosts = ["a.test", "a.test", "b.test", "*.test", "", "x.a.test", "*.a.test"];
    let backend = json!({"service": {"name": "web", "port": {"number": 80}}});
    let mut rule = || {
        let path =
            json!({"path": pick(&["/", "/a", "/a/"]), "pathType": pick(&["Prefix", "Exact"]), "backend": backend});
        json!({"host": pick(&hosts), "http": {"paths": [path]}})
    };
    let mut spec =
        json!({"rules": [rule(), rule()], "ingressClassName": pick(&["", "lintel", "nginx", "nginx", "other"])});
    match pick(&["tls", "default", "no rules", ""]) {
        "tls" => spec["tls"] = json!([{"hosts": [pick(&hosts[..4])], "secretName": "cert"}]),
        "default" => spec["defaultBackend"] = backend,
        "no rules" => spec = json!({"defaultBackend": backend}),
        _ => {}
    }
    let keys = [
        "lintel.dev/https-redirect",
        "lintel.dev/automatic-https",
        "nginx.ingress.kubernetes.io/use-regex",
        "nginx.ingress.kubernetes.io/canary",
        "other",
    ];
    let metadata = json!({
        "namespace": pick(&["one", "two", "lintel"]),
        "name": pick(&["x", "y"]),
        "creationTimestamp": pick(TIMES),
        "annotations": BTreeMap::from([(pick(&keys), pick(&["true", "false"])), (ALIAS, pick(&["", "", "b.test", "c.test"]))]),
        "labels": {"acme.cert-manager.io/http01-solver": pick(&["true", "", "", "", ""])},
    });
    json!({"apiVersion": "networking.k8s.io/v1", "kind": "Ingress", "metadata": metadata, "spec": spec}).to_string()
}

fn random_site(rng: &mut Rng) -> String {
    let mut pick = |choices: &[&'static str]| choices[rng.usize(..choices.len())];
    let (namespace, name, created) = (pick(&["one", "two", "lintel"]), pick(&["x", "y"]), pick(TIMES));
    let hosts = pick(&["a.test", "b.test", "a.test, b.test", "'*.test'", "x.a.test, '*.a.test'"]);
    let tls = pick(&["", "enabled: false", "secret: cert", "issuer: internal", "redirect: false, minVersion: tls1.3"]);
    let route = pick(&["proxy: {service: web}", "match: {path: /a/*}, proxy: {service: web}", "respond: {}"]);
    format!(
        "{{apiVersion: lintel.dev/v1, kind: Site, \
          metadata: {{namespace: {namespace}, name: {name}, creationTimestamp: '{created}'}}, \
          spec: {{hosts: [{hosts}], tls: {{{tls}}}, routes: [{{{route}}}]}}}}"
    )
}

fn random_gateway(rng: &mut Rng) -> String {
    let mut pick = |choices: &[&'static str]| choices[rng.usize(..choices.len())];
    let tls = json!({"options": {"lintel.dev/issuer": pick(&["default", "internal"])}});
    let hosts = ["a.test", "b.test", "*.test", "*.a.test", "", ""];
    let routes = json!({"namespaces": {"from": "All"}});
    let listeners = json!([
        {"name": "http", "port": 80, "protocol": "HTTP", "hostname": pick(&hosts), "allowedRoutes": routes},
        {"name": "https", "port": 443, "protocol": "HTTPS", "hostname": pick(&hosts), "allowedRoutes": routes, "tls": tls},
    ]);
    let metadata = json!({
        "namespace": pick(&["one", "two"]),
        "name": "web",
        "creationTimestamp": pick(TIMES),
        "annotations": {"lintel.dev/service-type": pick(&["Shared", "Shared", "ClusterIP"])},
    });
    let spec = json!({"gatewayClassName": "lintel", "listeners": listeners});
    json!({"apiVersion": GATEWAY_API, "kind": "Gateway", "metadata": metadata, "spec": spec}).to_string()
}

fn random_route(rng: &mut Rng) -> String {
    let mut pick = |choices: &[&'static str]| choices[rng.usize(..choices.len())];
    let hosts = ["a.test", "b.test", "c.test", "*.test", "x.a.test", "*.a.test"];
    let spec = json!({
        "parentRefs": [{"namespace": pick(&["one", "two"]), "name": "web"}],
        "hostnames": [pick(&hosts), pick(&hosts)],
        "rules": [{"backendRefs": [{"name": "web", "port": 80}]}],
    });
    let metadata =
        json!({"namespace": pick(&["one", "two"]), "name": pick(&["x", "y"]), "creationTimestamp": pick(TIMES)});
    json!({"apiVersion": GATEWAY_API, "kind": "HTTPRoute", "metadata": metadata, "spec": spec}).to_string()
}

fn random_page(rng: &mut Rng) -> String {
    let number = rng.usize(..3) / 2;
    let mut pick = |choices: &[&'static str]| choices[rng.usize(..choices.len())];
    let hosts = ["a.test", "b.test", "c.test", "*.test", "x.a.test", "*.a.test", "*"];
    let line = |_| [&hosts[..], &["one", "two"], TIMES, &["\n", "\n", "certificate\n"]].map(&mut pick).join(" ");
    page(number, &(0..12).map(line).collect::<String>())
}

const GATEWAY_API: &str = "gateway.networking.k8s.io/v1";
const TIMES: &[&str] = &["2020-01-01T00:00:00Z", "2021-01-01T00:00:00Z", "2022-01-01T00:00:00Z"];
const ALIAS: &str = "nginx.ingress.kubernetes.io/server-alias";
const SURROUNDINGS: &str = "
{apiVersion: v1, kind: Service, metadata: {name: web, namespace: one}, spec: {ports: [{port: 80}]}}
---
{apiVersion: v1, kind: Service, metadata: {name: web, namespace: two}, spec: {ports: [{port: 80}]}}
---
apiVersion: v1
kind: Secret
metadata: {name: cert, namespace: one}
stringData: !certificate *.test
---
apiVersion: v1
kind: ConfigMap
metadata: {namespace: lintel, name: lintel-gateway-ports}
data:
  format: '1'
  ports: |
    one/web 443/TCP 20001
    two/web 443/TCP 20002
---
apiVersion: lintel.dev/v1
kind: LintelConfig
metadata: {name: lintel}
spec: {sharedHosts: [{hosts: [b.test]}], trustedProxies: [10.0.0.0/8]}";
