//! Prints a config and a report in few enough lines to review: one for each host, route and problem.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::Serialize;
use serde_json::Value;

use crate::compile::{Report, Status};
use crate::model::{Config, HostMap, HostPattern, RouteTable, Server};

pub fn outline(config: &Config, report: &Report) -> String {
    let mut lines = Vec::new();
    let mut printed = Vec::new();
    for (bind, server) in &config.servers {
        let settings = Server { hosts: HostMap::default(), streams: Vec::new(), ..Server::clone(server) };
        lines.push(format!("{bind} {}", flow(&settings)));
        lines.extend(server.streams.iter().map(|route| format!("  {}", route_line(route))));
        for (host, virtual_host) in sorted(&server.hosts) {
            let tls = virtual_host.tls.as_ref().map(|tls| format!(" tls {}", flow(tls))).unwrap_or_default();
            lines.push(format!("  {host}{tls}{}", if virtual_host.falls_back { " falls back" } else { "" }));
            for (name, table) in sorted(&virtual_host.tables) {
                lines.extend((name != HostPattern::Any).then(|| format!("    for {name}")));
                let table = table_lines(table);
                let place = (host.clone(), name, table.clone());
                match printed.iter().find(|(_, other)| *other == place) {
                    Some((first, _)) => lines.push(format!("    as on {first}")),
                    None => lines.extend(table),
                }
                printed.push((bind, place));
            }
        }
    }
    let certificates: BTreeMap<_, _> = config.certificates.iter().collect();
    lines.extend(certificates.iter().map(|(subject, request)| format!("certificate {subject} {}", flow(request))));
    lines.extend((config.automation != Arc::default()).then(|| format!("automation {}", flow(&config.automation))));
    lines.extend((config.trust != Arc::default()).then(|| format!("trust {}", flow(&config.trust))));
    lines.push(String::new());
    for (key, entry) in report {
        lines.push(format!("{key}{}", status(&entry.status)));
        let problems = entry.problems.iter();
        lines.extend(problems.map(|problem| format!("  {} {}: {problem}", problem.severity, problem.reason)));
    }
    lines.iter().map(|line| format!("{line}\n")).collect()
}

fn status(status: &Status) -> String {
    match status {
        Status::None => String::new(),
        Status::Gateway(status) => crate::compile::gateway::tests::outline(status),
        Status::Hosts(served) => {
            let automatic = (!served.subjects.is_empty()).then(|| format!(" automatic {}", flow(&served.subjects)));
            let expires = served.expires.map(|time| format!(" expires {time}"));
            format!(" serves {}{}{}", flow(&served.hosts), automatic.unwrap_or_default(), expires.unwrap_or_default())
        }
    }
}

fn sorted<T>(map: &HostMap<T>) -> BTreeMap<HostPattern, &T> {
    map.iter().collect()
}

fn table_lines(table: &RouteTable) -> Vec<String> {
    let routes = table.streams.iter().map(route_line).chain(table.routes.iter().map(route_line));
    routes.map(|line| format!("    {line}")).collect()
}

fn route_line(route: &impl Serialize) -> String {
    let route = serde_json::to_value(route).unwrap();
    let part = |name: &str| route.get(name).map(flow_value);
    let source = [part("origin"), part("field")].into_iter().flatten().collect::<Vec<_>>().join(" ");
    let conditions = [part("path"), part("conditions")].into_iter().flatten().map(|text| format!(" {text}"));
    format!("{source}{} => {}", conditions.collect::<String>(), part("handlers").or(part("action")).unwrap())
}

pub fn flow(value: &impl Serialize) -> String {
    flow_value(&serde_json::to_value(value).unwrap())
}

/// Like YAML's flow style, without quotes. A proxy that has nothing but one address is just that address.
fn flow_value(value: &Value) -> String {
    match value {
        Value::String(text) => text.replace('\n', "\\n"),
        Value::Array(items) => format!("[{}]", items.iter().map(flow_value).collect::<Vec<_>>().join(", ")),
        Value::Object(fields) if fields.len() == 2 && value["weight"] == 1 && value["upstream"].is_object() => {
            flow_value(&value["upstream"])
        }
        Value::Object(fields)
            if fields.len() == 1 && ["address", "backends"].iter().any(|key| fields.contains_key(*key)) =>
        {
            fields.values().map(flow_value).collect()
        }
        Value::Object(fields) => {
            let fields = fields.iter().map(|(name, value)| format!("{name}: {}", flow_value(value)));
            format!("{{{}}}", fields.collect::<Vec<_>>().join(", "))
        }
        other => other.to_string(),
    }
}
