//! Makes the stand-in for an object that cannot be read: one of the same kind that holds the same hosts or targets.
//!
//! Left out, the object would hand its requests to a wildcard, or leave its backend without TLS. The stand-in goes
//! through compile like any object, so it gets only what its namespace may have, and its [`Denial`] makes that refuse.

mod gateway;

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::{Value, json};

use super::loose::{Loose, resembles};
use super::{AnyObject, Denial, Kind, Meta};
use crate::api::ClientCertificates;
use crate::common::contained;
use crate::model::{Host, HostPattern, Name};

/// What can be read of an object's metadata. Its name is empty if it has none.
pub fn meta(kind: Kind, object: &Value) -> Meta {
    let (object, none) = (Loose(object), Loose(&Value::Null));
    let metadata = object.get("metadata").unwrap_or(none);
    let text = |name| metadata.text(name).or_else(|| object.text(name)).filter(|text| !text.is_empty());
    let namespace = text("namespace").or_else(|| object.get("spec")?.text("namespace"));
    let namespace = if kind.info().namespaced { namespace.as_deref().unwrap_or("default") } else { "" };
    let labels = metadata.get("labels").unwrap_or(none).entries();
    let mut annotations = BTreeMap::new();
    gather_annotations(object, &mut annotations);
    gather_annotations(metadata.get("annotations").unwrap_or(none), &mut annotations);
    Meta {
        name: Name::new(namespace, text("name").unwrap_or_default()),
        uid: text("uid").unwrap_or_default().into(),
        generation: text("generation").and_then(|text| text.parse().ok()).unwrap_or_default(),
        created: text("creationTimestamp").and_then(|text| text.parse().ok()),
        deleting: metadata.0.get("deletionTimestamp").is_some_and(|time| !time.is_null()),
        labels: labels.map(|(key, value)| (key, value.texts().concat())).collect(),
        annotations: annotations.into_iter().collect(),
        denial: None,
    }
}

/// `None` for a kind whose absence already denies all that refers to it.
pub fn make(kind: Kind, meta: Meta, object: &Value) -> Option<AnyObject> {
    contained(|| {
        let spec = whole_spec(object);
        let spec = Loose(&spec);
        let (spec, denial) = match kind {
            Kind::Site => site(spec),
            Kind::Ingress => ingress(Loose(object), spec),
            Kind::Gateway | Kind::ListenerSet => (gateway::parent(spec), Denial::Hosts),
            Kind::HTTPRoute | Kind::GRPCRoute | Kind::TLSRoute | Kind::TCPRoute | Kind::UDPRoute => {
                gateway::route(kind, spec)
            }
            Kind::BackendTLSPolicy => (gateway::policy(spec), Denial::Routes),
            // Objects of these classes, and routes from this namespace, would otherwise cease to be served.
            Kind::IngressClass => (json!({"controller": spec.text("controller")}), Denial::Routes),
            Kind::GatewayClass => (json!({"controllerName": spec.text("controllerName")?}), Denial::Routes),
            Kind::Namespace => (json!({}), Denial::Routes),
            _ => return None,
        };
        let denial = meta.denial.or(Some(denial));
        kind.build(Meta { denial, ..meta }, spec)
    })?
}

/// The fields of `spec`, and those that have slipped out of it or are under another name for it.
fn whole_spec(object: &Value) -> Value {
    let object = Loose(object);
    let is_envelope = |key: &str| ["apiVersion", "kind", "metadata", "status"].iter().any(|name| resembles(key, name));
    let outer = || object.entries().filter(|(key, _)| !is_envelope(key));
    let renamed = outer().filter(|(_, value)| value.0.is_object() && object.get("spec").is_none());
    let inner = renamed
        .map(|(_, value)| value)
        .chain(object.get("spec"))
        .chain(object.get("spec").and_then(|it| it.get("spec")));
    let entries = outer().chain(inner.flat_map(Loose::entries)).filter(|(_, value)| !value.0.is_null());
    entries.map(|(key, value)| (key, value.0.clone())).collect()
}

/// Wherever they are: only annotations and labels have a slash in their keys.
fn gather_annotations<'a>(value: Loose<'a>, found: &mut BTreeMap<&'a str, String>) {
    for (key, value) in value.entries().filter(|(key, _)| !["managedFields", "status"].contains(key)) {
        match key.contains('/') {
            true => drop(found.insert(key, value.texts().join(","))),
            false => gather_annotations(value, found),
        }
    }
}

fn site(spec: Loose<'_>) -> (Value, Denial) {
    let hosts = hosts(spec.get("hosts").or_else(|| spec.get("hostnames")));
    let fallback = hosts.is_empty() && spec.text("fallback").is_some_and(|text| text != "false");
    let tls = spec.get("tls").unwrap_or(Loose(&Value::Null));
    let clients = tls.0.get("clientCertificates").filter(|clients| ClientCertificates::deserialize(*clients).is_ok());
    // Other objects' routes on the host count on these.
    let is_guarded = spec.has_key(&|key| resembles(key, "clientCertificates"));
    let is_strict = tls.text("minVersion").is_some_and(|version| version != "tls1.2");
    let is_known = ["enabled", "secret", "issuer", "onDemand", "redirect", "clientCertificates", "minVersion", "alpn"];
    let is_whole = (tls.0.is_null() || tls.has_only(&is_known)) && is_guarded == clients.is_some();
    let tls = match tls.text("enabled").as_deref() {
        Some("false") if !is_guarded => json!({"enabled": false}),
        _ => json!({
            "secret": tls.text("secret").or_else(|| tls.text("secretName")),
            // `tls: internal` must not send the name to a public CA.
            "issuer": tls.text("issuer").or_else(|| tls.0.as_str().map(String::from)),
            "clientCertificates": clients,
            "minVersion": is_strict.then_some("tls1.3"),
        }),
    };
    let listeners = spec.get("listeners").map(Loose::texts).unwrap_or_default();
    let (class, layer4) = (spec.text("ingressClassName"), Vec::from_iter(spec.get("layer4").map(|_| json!({}))));
    let spec = json!({"hosts": hosts, "fallback": fallback, "ingressClassName": class, "listeners": listeners, "tls": tls, "layer4": layer4});
    (spec, if is_whole { Denial::Routes } else { Denial::Hosts })
}

fn ingress(object: Loose<'_>, spec: Loose<'_>) -> (Value, Denial) {
    let is_mapping = |value: Loose<'_>| value.items().all(|item| item.0.is_object());
    let annotations = object.get("metadata").and_then(|metadata| metadata.get("annotations"));
    let mut is_whole = annotations.is_none_or(is_mapping);
    let slipped = ["host", "http", "paths"].iter().any(|name| spec.get(name).is_some()).then_some(spec);
    let mut rules = Vec::new();
    for rule in spec.each("rules").chain(slipped) {
        let paths = paths(rule);
        is_whole &= paths.is_some();
        let named = if rule.0.is_object() { rule.get("host").or_else(|| rule.get("hostname")) } else { Some(rule) };
        let names = if named.is_none_or(|host| host.0 == "") { vec![String::new()] } else { hosts(named) };
        // Each further host of a rule would need a copy of its paths.
        is_whole &= names.len() <= 1;
        let paths = paths.filter(|_| is_whole).unwrap_or_default();
        rules.extend(names.iter().map(|host| json!({"host": host, "http": {"paths": paths}})));
    }
    let tls =
        spec.each("tls").map(|tls| json!({"hosts": hosts(tls.get("hosts")), "secretName": tls.text("secretName")}));
    let spec = json!({
        "ingressClassName": spec.text("ingressClassName"),
        "defaultBackend": spec.get("defaultBackend").or_else(|| spec.get("backend")).map(|_| json!({})),
        "tls": tls.collect::<Vec<_>>(),
        "rules": rules,
    });
    (spec, if is_whole { Denial::Routes } else { Denial::Hosts })
}

/// `None` unless it is certain which paths the rule has.
fn paths(rule: Loose<'_>) -> Option<Vec<Value>> {
    let http = rule.get("http");
    if !rule.has_only(&["host", "http"]) || http.is_some_and(|http| !http.has_only(&["paths"])) {
        return None;
    }
    let path = |entry: Loose<'_>| {
        let path = entry.get("path").map_or(Some("/"), |path| path.0.as_str())?;
        let r#type = entry.text("pathType").filter(|name| name == "Exact" || name == "Prefix");
        let r#type = r#type.as_deref().unwrap_or("ImplementationSpecific");
        entry
            .has_only(&["path", "pathType", "backend"])
            .then(|| json!({"path": path, "pathType": r#type, "backend": {}}))
    };
    http.into_iter().flat_map(|http| http.each("paths")).map(path).collect()
}

/// The host names in a value.
fn hosts(value: Option<Loose<'_>>) -> Vec<String> {
    let texts = value.map(Loose::texts).unwrap_or_default();
    texts.iter().flat_map(|text| meant_hosts(text, HostPattern::OneLabel)).map(|host| host.to_string()).collect()
}

/// The host names in a text, also if it has several, or they have a port or are written as URLs.
pub fn meant_hosts(text: &str, wildcard: fn(Host) -> HostPattern) -> impl Iterator<Item = HostPattern> {
    text.split([',', ' ', '\n']).filter_map(move |word| {
        let bare = word.split_once("://").map_or(word, |(_, rest)| rest).split([':', '/']).next();
        [word].into_iter().chain(bare).find_map(|text| HostPattern::parse(text, wildcard).ok())
    })
}
