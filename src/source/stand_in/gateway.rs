//! The `spec` of the stand-ins for Gateway API's kinds.

use std::collections::BTreeSet;

use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::hosts;
use crate::api::gateway::{GrpcMatch, HttpMatch, Namespaces};
use crate::source::loose::Loose;
use crate::source::{Denial, Kind, fields};

/// For a Gateway or a ListenerSet.
pub fn parent(spec: Loose<'_>) -> Value {
    let (mut listeners, mut names) = (Vec::new(), BTreeSet::new());
    for listener in spec.each("listeners") {
        let named = hosts(listener.get("hostname").or_else(|| listener.get("host")));
        for hostname in if named.is_empty() { vec![String::new()] } else { named } {
            let name = listener.text("name").filter(|name| names.insert(name.clone()));
            listeners.push(self::listener(listener, name.unwrap_or_else(|| format!("#{}", listeners.len())), hostname));
        }
    }
    json!({
        "gatewayClassName": spec.text("gatewayClassName").unwrap_or_default(),
        "parentRef": spec.get("parentRef").and_then(reference).unwrap_or(json!({"name": ""})),
        "allowedListeners": allowed(spec.get("allowedListeners")),
        "listeners": listeners,
    })
}

fn listener(listener: Loose<'_>, name: String, hostname: String) -> Value {
    let (port, tls) = (port(listener), listener.get("tls"));
    let protocol = listener.text("protocol").map(|protocol| protocol.to_uppercase());
    let protocol = protocol.as_deref().filter(|protocol| ["HTTP", "HTTPS", "TLS", "TCP", "UDP"].contains(protocol));
    let protocol = protocol.unwrap_or(if tls.is_some() || port == Some(443) { "HTTPS" } else { "HTTP" });
    let is_secure = ["HTTPS", "TLS"].contains(&protocol);
    let tls = tls.filter(|_| is_secure).map(|tls| {
        let options = tls.get("options").into_iter().flat_map(Loose::entries);
        json!({
            "mode": if protocol == "TLS" { "Passthrough" } else { "Terminate" },
            "certificateRefs": tls.each("certificateRefs").filter_map(reference).collect::<Vec<_>>(),
            "options": options.map(|(key, value)| (key, value.texts().concat())).collect::<Value>(),
        })
    });
    json!({
        "name": name,
        "hostname": hostname,
        "port": port.unwrap_or(if is_secure { 443 } else { 80 }),
        "protocol": protocol,
        "tls": tls,
        "allowedRoutes": allowed(listener.get("allowedRoutes")),
    })
}

/// Where it is not known who may attach, all may, so that their hostnames are held too.
fn allowed(allowed: Option<Loose<'_>>) -> Value {
    let Some(allowed) = allowed else { return json!({}) };
    let is_clear = |it: &Loose<'_>| it.0.get("from").is_some() && Namespaces::deserialize(it.0).is_ok();
    json!({"namespaces": allowed.get("namespaces").filter(is_clear).map_or(json!({"from": "All"}), |it| it.0.clone())})
}

pub fn route(kind: Kind, spec: Loose<'_>) -> (Value, Denial) {
    let rules = spec.each("rules").map(|rule| Some(json!({"matches": matches(kind, rule)?})));
    let has_slipped = spec.get("matches").is_some();
    let rules = rules.collect::<Option<Vec<_>>>().filter(|rules| !rules.is_empty() && !has_slipped);
    let denial = if rules.is_some() { Denial::Routes } else { Denial::Hosts };
    let spec = json!({
        "parentRefs": spec.each("parentRefs").filter_map(reference).collect::<Vec<_>>(),
        "hostnames": hosts(spec.get("hostnames").or_else(|| spec.get("hosts"))),
        "rules": rules.unwrap_or_default(),
    });
    (spec, denial)
}

/// `None` unless it is certain which requests the rule takes.
fn matches(kind: Kind, rule: Loose<'_>) -> Option<Value> {
    let known = ["name", "matches", "filters", "backendRefs", "timeouts", "retry", "sessionPersistence"];
    let matches = rule.get("matches").map_or(json!([]), |matches| matches.0.clone());
    let fits = match kind {
        Kind::HTTPRoute => Vec::<HttpMatch>::deserialize(&matches).is_ok(),
        Kind::GRPCRoute => Vec::<GrpcMatch>::deserialize(&matches).is_ok(),
        _ => false,
    };
    let is_exact = || fields::strays(kind, &json!({"spec": {"rules": [{"matches": matches}]}})).is_empty();
    (fits && rule.has_only(&known) && is_exact()).then_some(matches)
}

/// Its validation is one that cannot be kept, so nothing is sent to its targets. It has none if any is unknown.
pub fn policy(spec: Loose<'_>) -> Value {
    let target = |to: Loose<'_>| {
        let section = to.get("sectionName").and_then(|section| section.0.as_str());
        Some(json!({"kind": "Service", "name": reference(to)?["name"], "sectionName": section}))
    };
    let targets = spec.each("targetRefs").map(target).collect::<Option<Vec<_>>>().unwrap_or_default();
    json!({"targetRefs": targets, "validation": {"hostname": ""}})
}

/// A reference to an object, which may be written as its name alone.
fn reference(to: Loose<'_>) -> Option<Value> {
    let texts = ["group", "kind", "namespace", "sectionName"].map(|name| Some((name.into(), to.text(name)?.into())));
    let mut reference: Map<_, _> = texts.into_iter().flatten().collect();
    reference.insert("name".into(), to.text("name").or_else(|| to.0.as_str().map(String::from))?.into());
    reference.extend(port(to).map(|port| ("port".into(), port.into())));
    Some(reference.into())
}

fn port(within: Loose<'_>) -> Option<u16> {
    within.text("port")?.parse().ok().filter(|port| *port > 0)
}
