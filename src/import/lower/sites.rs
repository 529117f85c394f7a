//! Gathers what each host gets on each listener into as few Sites as possible.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

use super::listeners::Listeners;
use super::values;
use crate::import::{Place, Session};

/// What one host gets on one listener.
pub struct Served {
    /// `None` for the fallback.
    pub host: Option<String>,
    pub listener: String,
    /// `None` without TLS.
    pub tls: Option<Value>,
    pub redirects: bool,
    pub spec: Value,
    pub at: Place,
}

pub(super) fn assemble(served: Vec<Served>, listeners: &Listeners, session: &mut Session<'_>) -> Vec<Value> {
    let mut by_host = BTreeMap::<_, BTreeMap<String, Served>>::new();
    for one in served {
        // Short names first, so that a Site is named after `example.com` and not `www.example.com`.
        let order = (one.host.is_none(), one.host.as_ref().map(|host| host.matches('.').count()), one.host.clone());
        let at = one.at.clone();
        if let Some(other) = by_host.entry(order).or_default().insert(one.listener.clone(), one) {
            session
                .report(at.error(format!("{} serves this host on the same port, and Lintel keeps only one", other.at)));
        }
    }
    let mut sites: Vec<(Vec<String>, Value)> = Vec::new();
    for ((.., host), on_listeners) in by_host {
        for spec in specs(&on_listeners, listeners) {
            let has_room = |hosts: &[String]| host.is_some() && (1..MAX_HOSTS).contains(&hosts.len());
            match sites.iter_mut().find(|(hosts, known)| *known == spec && has_room(hosts)) {
                Some((hosts, _)) => hosts.extend(host.clone()),
                None => sites.push((host.iter().cloned().collect(), spec)),
            }
        }
    }
    let mut names = BTreeSet::new();
    let site = |(hosts, mut spec): (Vec<String>, Value)| {
        let name = unused(&name(hosts.first().map(String::as_str)), |name| names.contains(name));
        names.insert(name.clone());
        values::extend(&mut spec, json!({"fallback": values::switch(hosts.is_empty()), "hosts": hosts}));
        object("Site", &name, values::pruned(spec))
    };
    sites.into_iter().map(site).collect()
}

/// The Sites of one host, without the host.
fn specs(on_listeners: &BTreeMap<String, Served>, listeners: &Listeners) -> Vec<Value> {
    let mut groups: Vec<(&Served, BTreeSet<&str>)> = Vec::new();
    for (listener, one) in on_listeners.iter().rev() {
        match groups.iter_mut().find(|(known, _)| (&known.spec, &known.tls) == (&one.spec, &one.tls)) {
            Some((_, names)) => drop(names.insert(listener)),
            None => groups.push((one, [listener.as_str()].into())),
        }
    }
    // One Site can serve the same routes with and without TLS, unless that would avoid a check of certificates.
    let mut both = false;
    if let [(secure, secure_names), (plain, plain_names)] = &mut groups[..]
        && secure.spec == plain.spec
        && plain.tls.is_none()
        && secure.tls.as_ref().is_some_and(|tls| tls.get("clientCertificates").is_none())
        && plain_names.contains("http")
    {
        secure_names.append(plain_names);
        groups.pop();
        both = true;
    }
    let mut http_is_free = !on_listeners.contains_key("http");
    let mut specs = Vec::new();
    for (one, mut names) in groups {
        let mut spec = one.spec.clone();
        spec["tls"] = one.tls.clone().unwrap_or(json!({"enabled": false}));
        if one.tls.is_some() && one.redirects && std::mem::take(&mut http_is_free) {
            names.insert("http");
            spec["tls"]["redirect"] = values::switch(one.host.is_none());
        } else if both && one.host.is_some() {
            spec["tls"]["redirect"] = false.into();
        }
        spec["tls"] = values::if_any(spec["tls"].take());
        spec["listeners"] = json!((!names.iter().eq(&listeners.serving(one.tls.is_some()))).then_some(&names));
        specs.push(values::pruned(spec));
    }
    specs
}

pub fn object(kind: &str, name: &str, spec: Value) -> Value {
    json!({"apiVersion": "lintel.dev/v1", "kind": kind, "metadata": {"name": name}, "spec": spec})
}

/// An object's name for a host.
pub fn name(host: Option<&str>) -> String {
    let host = host.unwrap_or("fallback").replace('*', "any");
    let words: Vec<_> = host.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty()).collect();
    let name: String = words.join("-").chars().take(200).collect();
    if name.is_empty() { "site".into() } else { name.trim_end_matches('-').into() }
}

/// `base`, with a number if it needs one.
pub fn unused(base: &str, is_taken: impl Fn(&str) -> bool) -> String {
    let mut names = [base.to_owned()].into_iter().chain((2..).map(|number: u32| format!("{base}-{number}")));
    names.find(|name| !is_taken(name)).unwrap_or_default()
}

const MAX_HOSTS: usize = 256;
