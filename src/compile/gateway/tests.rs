//! What a change to Gateway API objects costs, and how golden cases print their status.

use std::collections::BTreeSet;
use std::sync::Arc;

use jiff::Timestamp;

use super::{Condition, Status};
use crate::compile::{Compiler, Environment, Output};
use crate::model::{Bind, HostPattern, RouteTable};
use crate::source::{Kind, Objects};

#[test]
fn one_more_route_leaves_the_other_routes_and_tables_as_they_were() {
    let mut scene = Scene::new(&gateway("lintel", "a"));
    let before = scene.change(&(0..100).map(route).collect::<String>());
    let after = scene.change(&route(100));

    let changed: Vec<_> = after.changed.keys().map(ToString::to_string).collect();
    assert_eq!(changed, ["Gateway default/web", "HTTPRoute default/r100"]);
    assert!((0..100).all(|index| Arc::ptr_eq(&table(&before, index), &table(&after, index))));
    assert_eq!(table(&after, 100).routes.len(), 1);
}

#[test]
fn a_change_that_routes_cannot_see_touches_no_route() {
    let mut scene = Scene::new(&gateway("lintel", "a"));
    let before = scene.change(&route(0));
    // The route changes too, but unannounced: only a needless translation would find that out.
    scene.insert(&route(0).replace("/r0", "/changed"));
    scene.objects.take_changes();
    let after = scene.change(&gateway("lintel", "b"));
    assert!(Arc::ptr_eq(&table(&before, 0), &table(&after, 0)));
}

#[test]
fn objects_of_another_class_get_no_report_and_no_secret_is_fetched_for_them() {
    let https = "{name: https, port: 443, protocol: HTTPS, tls: {certificateRefs: [{name: theirs}]}}";
    let theirs = gateway("other", "a").replace("listeners: [", &format!("listeners: [{https}, "));
    let mut scene = Scene::new("");
    let output = scene.change(&(theirs.clone() + &route(0)));
    assert!(output.changed.is_empty() && output.wanted.is_empty());

    let output = scene.change(&theirs.replace("other", "lintel"));
    assert_eq!(output.changed.keys().map(|key| key.kind).collect::<Vec<_>>(), [Kind::Gateway, Kind::HTTPRoute]);
    assert_eq!(output.wanted.keys().map(|key| key.kind).collect::<Vec<_>>(), [Kind::Secret]);
}

/// Conditions that hold for the usual reason are left out.
pub fn outline(status: &Status) -> String {
    match status {
        Status::Class(accepted) => unusual(std::slice::from_ref(accepted)),
        Status::Route(parents) => parents
            .iter()
            .map(|parent| format!("\n  on {}{}", parent.reference.name, unusual(&parent.conditions)))
            .collect(),
        Status::Policy { ancestors, conditions } => {
            ancestors.iter().map(|name| format!(" for {name}")).collect::<String>() + &unusual(conditions)
        }
        Status::Parent(parent) => {
            let sets = parent.front.as_ref().and_then(|front| front.accepted_sets).map(|sets| format!(" sets {sets}"));
            let listeners = parent.listeners.iter().map(|listener| {
                let port = listener.port.as_ref().map_or("closed".into(), ToString::to_string);
                format!(
                    "\n  {} {port} routes {}{}",
                    listener.name,
                    listener.attached_routes,
                    unusual(&listener.conditions)
                )
            });
            unusual(&parent.conditions) + &sets.unwrap_or_default() + &listeners.collect::<String>()
        }
    }
}

fn unusual(conditions: &[Condition]) -> String {
    let unusual = conditions.iter().filter(|it| ![it.r#type, "NoConflicts"].contains(&it.reason));
    unusual.map(|it| format!(" {}{}={}", if it.holds { "" } else { "!" }, it.r#type, it.reason)).collect()
}

struct Scene {
    objects: Objects,
    compiler: Compiler,
}

impl Scene {
    fn new(yaml: &str) -> Self {
        let mut objects = Objects::from_yaml(yaml);
        let mut compiler = Compiler::new(Environment { files: true, ..Environment::default() });
        compiler.compile(&objects, &BTreeSet::new(), Timestamp::UNIX_EPOCH);
        objects.take_changes();
        Self { objects, compiler }
    }

    fn insert(&mut self, yaml: &str) {
        let new = Objects::from_yaml(yaml);
        new.keys().for_each(|key| self.objects.insert(key.clone(), new.entry(key).unwrap().clone()));
    }

    fn change(&mut self, yaml: &str) -> Output {
        self.insert(yaml);
        let changed = self.objects.take_changes().objects;
        self.compiler.compile(&self.objects, &changed, Timestamp::UNIX_EPOCH)
    }
}

fn gateway(class: &str, note: &str) -> String {
    let spec = format!("{{gatewayClassName: {class}, listeners: [{{name: http, port: 8000, protocol: HTTP}}]}}");
    format!("{HEAD}Gateway\nmetadata: {{name: web, annotations: {{note: {note}}}}}\nspec: {spec}\n")
}

fn route(index: usize) -> String {
    let rules = format!("[{{matches: [{{path: {{value: /r{index}}}}}]}}]");
    let spec = format!("{{parentRefs: [{{name: web}}], hostnames: [h{index}.test], rules: {rules}}}");
    format!("{HEAD}HTTPRoute\nmetadata: {{name: r{index}}}\nspec: {spec}\n")
}

fn table(output: &Output, index: usize) -> Arc<RouteTable> {
    let listener = output.config.servers[&Bind::Tcp(8000)].hosts.get(&HostPattern::Any).unwrap();
    listener.tables.best(&format!("h{index}.test")).unwrap().clone()
}

const HEAD: &str = "---\napiVersion: gateway.networking.k8s.io/v1\nkind: ";
