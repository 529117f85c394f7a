//! What holds from any flags, manifests or annotations, through the compiler, to the route that a request takes.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;

use clap::Parser;
use jiff::Timestamp;
use serde_json::{Map, Value, json};

use super::Cli;
use crate::compile::{Compiler, Environment, Reason, Report};
use crate::fuzz::text;
use crate::model::{Bind, Config, HostPattern};
use crate::proxy::{Explanation, explain};
use crate::source::properties::read;
use crate::source::{Key, Objects};

/// Each line is an argument.
pub fn flags(input: &[u8]) {
    let text = text(input);
    if let Err(error) = Cli::try_parse_from(["lintel"].into_iter().chain(text.lines().take(16))) {
        assert!(!error.to_string().trim().is_empty(), "it is refused without a reason");
    }
}

pub fn manifest(input: &[u8]) {
    let (objects, _) = read(&text(input));
    let (config, report) = compile(&mut compiler(), &objects, BTreeSet::new());
    for server in config.servers.values() {
        for (host, _) in server.hosts.iter().filter(|(host, _)| matches!(host, HostPattern::Exact(_))).take(2) {
            ask(&config, &host.to_string());
        }
    }

    let late: BTreeSet<_> = objects.keys().skip(input.len() % 2).step_by(2).cloned().collect();
    let (mut kept, mut early) = (compiler(), objects.clone());
    late.iter().for_each(|key| early.remove(key));
    compile(&mut kept, &early, BTreeSet::new());
    let (in_steps, report_in_steps) = compile(&mut kept, &objects, late);
    assert_eq!(json!(in_steps), json!(config), "the order in which objects arrive matters");
    assert_eq!(report_in_steps, report);
}

/// Lines of `name: value`, where an indented line goes on with the value. The names `path` and `class` set those.
pub fn ingress_annotations(input: &[u8]) {
    let text = text(input).replace("\n ", "\r");
    let (mut annotations, mut path, mut class) = (Map::new(), "/", "nginx");
    for (name, value) in text.split('\n').filter_map(|line| line.split_once(": ")) {
        match name {
            "path" => path = value,
            "class" => class = value,
            _ => drop(
                annotations.insert(format!("nginx.ingress.kubernetes.io/{name}"), value.replace('\r', "\n").into()),
            ),
        }
    }
    let object = |kind: &str, namespace: &str, content: Value| {
        let mut object = content;
        (object["apiVersion"], object["kind"]) = ("v1".into(), kind.into());
        object["metadata"] = json!({"namespace": namespace, "name": "web"});
        object
    };
    let service = |namespace| object("Service", namespace, json!({"spec": {"ports": [{"port": 80}]}}));
    let mut tenant = ingress("shop", "a", "shop.test", path, class, 2020);
    tenant["metadata"]["annotations"] = annotations.into();
    let all = json!([
        tenant,
        ingress("shop", "b", "shop.test", "/", "nginx", 2021),
        service("shop"),
        object("Secret", "shop", json!({"stringData": {"auth": "ada:{PLAIN}secret"}})),
        object("ConfigMap", "shop", json!({"data": {"X-From": "$host"}})),
        ingress("bank", "a", "bank.test", "/", "lintel", 2019),
        service("bank"),
    ]);
    let (objects, faults) = read(&all.to_string());
    assert_eq!(faults, []);

    let (config, _) = compile(&mut compiler(), &objects, BTreeSet::new());
    ask(&config, "shop.test");
    let [.., bystander] = ask(&config, "bank.test");
    let origins: Vec<_> = bystander.routes.iter().map(|it| &*it.route.origin.name.namespace).collect();
    assert!(
        bystander.answer.is_some() && origins.iter().all(|it| *it == "bank"),
        "it reaches another namespace's host"
    );
}

fn ingress(namespace: &str, name: &str, host: &str, path: &str, class: &str, year: u16) -> Value {
    let backend = json!({"service": {"name": "web", "port": {"number": 80}}});
    let paths = json!([{"path": path, "pathType": "ImplementationSpecific", "backend": backend}]);
    json!({
        "apiVersion": "networking.k8s.io/v1",
        "kind": "Ingress",
        "metadata": {"namespace": namespace, "name": name, "creationTimestamp": format!("{year}-01-01T00:00:00Z")},
        "spec": {"ingressClassName": class, "rules": [{"host": host, "http": {"paths": paths}}]},
    })
}

fn compiler() -> Compiler {
    Compiler::new(Environment { nginx_class: Some("nginx".into()), ..Environment::default() })
}

fn compile(compiler: &mut Compiler, objects: &Objects, changed: BTreeSet<Key>) -> (Config, Report) {
    let config = compiler.compile(objects, &changed, Timestamp::constant(1_893_456_000, 0)).config;
    let mut problems = compiler.report().values().flat_map(|entry| &entry.problems);
    assert!(problems.all(|problem| problem.reason != Reason::INTERNAL_ERROR), "a translator panicked");
    (Config::clone(&config), compiler.report().clone())
}

/// Follows requests through the host's conditions and rewrites.
fn ask(config: &Config, host: &str) -> [Explanation; 3] {
    let host = if host.contains(':') { format!("[{host}]") } else { host.into() };
    let requests =
        [(Bind::Https, "https", "/api/v1/caf%C3%A9.php?a=b"), (Bind::Http, "http", "/old"), (Bind::Http, "http", "/")];
    requests.map(|(bind, scheme, target)| {
        let request = http::Request::get(format!("{scheme}://{host}{target}")).body(()).expect("a host fits in a URI");
        let explanation = explain(config, bind, request, Ipv4Addr::new(192, 0, 2, 1).into());
        assert_ne!(explanation.answer.is_some(), explanation.refusal.is_some());
        explanation
    })
}
