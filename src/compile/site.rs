//! Translates Sites, and the LintelConfig, which shares their layer-4 routes.

mod action;
pub mod config;
mod guard;
mod layer4;
mod matcher;
mod modifier;
mod proxy;
mod route;
mod scope;
mod tls;

use std::collections::BTreeSet;
use std::sync::Arc;

use k8s_openapi::api::networking::v1::IngressClassSpec;

use self::scope::Scope;
use super::ingress::is_default_class;
use super::report::it_has;
use super::settings::Port;
use super::{Claim, Problems, Reader, Reason, Routes, denial, https};
use crate::api::{Modifiers, SiteSpec};
use crate::model::{Handler, HostPattern, Name, Origin, Route, ServerProtocol};
use crate::source::{Denial, Object, meant_hosts};

/// `None` for a Site of another class.
pub fn translate(site: &Object<SiteSpec>, reader: &mut Reader<'_>, problems: &mut Problems) -> Option<Vec<Claim>> {
    let spec = &site.spec;
    if !is_ours(spec, reader) {
        return None;
    }
    let origin = Origin { kind: "Site", name: site.meta.name.clone() };
    let scope = &mut Scope::new(origin, site.meta.name.namespace.clone(), reader, problems);
    let hosts = hosts(spec, scope);
    let (ports, meant_ports) = ports(spec, scope);
    let misnamed = misnamed(spec, &hosts);
    if let Some(denial) = scope.reader.denial(&site.meta).or_else(|| is_too_large(spec, scope).then_some(Denial::Hosts))
    {
        return Some(denying(spec, [hosts, misnamed].concat(), &meant_ports, denial, scope));
    }
    // What a miswritten host or listener was meant for must not go to a wildcard, nor a protection's to anything else.
    let denial = if is_protected(spec) { Denial::Routes } else { Denial::Unclaimed };
    let mut refusals =
        if misnamed.is_empty() { Vec::new() } else { denying(spec, misnamed, &meant_ports, denial, scope) };
    if ports.is_empty() && !spec.listeners.is_empty() {
        refusals.extend(denying(spec, hosts, &meant_ports, denial, scope));
        refusals.retain(|claim| denial == Denial::Routes || claim.host != HostPattern::Any);
        return Some(refusals);
    }
    if denial == Denial::Routes && meant_ports.len() > ports.len() {
        refusals.extend(denying(spec, hosts.clone(), &meant_ports[ports.len()..], denial, scope));
    }
    let tls = tls::translate(spec, &hosts, scope);
    let mut routes = route::translate(spec, scope);
    if tls.unprotected {
        routes = vec![scope.route("spec.tls", vec![scope::BROKEN_PROTECTION]).into()];
    }
    let redirect = tls.redirect.then(|| redirect(spec, &ports, scope));
    let streams = layer4::of_site(spec, tls.policy.is_some(), scope);
    let claim = |(host, field): (HostPattern, String)| Claim {
        binds: ports.iter().map(|port| port.bind).collect(),
        tls: tls.policy_for(&host),
        redirect: redirect.clone(),
        routes: Routes::Listed(routes.clone()),
        streams: streams.clone(),
        ..Claim::new(host, field)
    };
    Some(hosts.into_iter().map(claim).chain(refusals).collect())
}

/// Whether it checks who its clients are, anywhere.
fn is_protected(spec: &SiteSpec) -> bool {
    let checks = |it: &Modifiers| {
        !it.deny_ips.is_empty() || it.allow_ips.is_some() || it.basic_auth.is_some() || it.forward_auth.is_some()
    };
    checks(&spec.modifiers)
        || spec.routes.iter().any(|route| checks(&route.modifiers))
        || spec.tls.as_ref().is_some_and(|tls| tls.client_certificates.is_some())
}

/// Every route may need its own copy of the site's changes to request headers.
fn is_too_large(spec: &SiteSpec, scope: &mut Scope<'_, '_>) -> bool {
    let bytes =
        spec.modifiers.request_headers.as_ref().map_or(0, |changes| serde_json::json!(changes).to_string().len());
    let is_too_large = bytes * spec.routes.len() > MOST_HEADER_BYTES;
    if is_too_large {
        let message = format!(
            "its {bytes} bytes, for each of {} routes, are over {} MiB in all, so the site's hosts are denied; shorten it",
            spec.routes.len(),
            MOST_HEADER_BYTES >> 20
        );
        scope.problems.error("spec.requestHeaders", Reason::TOO_LARGE, message);
    }
    is_too_large
}

/// Claims that deny, under the Site's own TLS policy, on which other objects' routes may count.
fn denying(
    spec: &SiteSpec,
    hosts: Vec<(HostPattern, String)>,
    ports: &[&Port],
    denial: Denial,
    scope: &mut Scope<'_, '_>,
) -> Vec<Claim> {
    let tls = tls::translate(spec, &hosts, scope);
    let refusal = denial::route(scope.origin.clone());
    let routes = match denial {
        Denial::Routes => Routes::Listed(vec![refusal]),
        _ => Routes::Unknown { refusal, guards_host: denial == Denial::Hosts },
    };
    let claim = |(host, field): (HostPattern, String)| {
        let binds = ports.iter().map(|port| port.bind).collect();
        let streams = Vec::from_iter((!spec.layer4.is_empty()).then(|| denial::stream(scope.origin.clone())));
        let claim = Claim { binds, streams, tls: tls.policy_for(&host), ..Claim::new(host, field) };
        claim.denying(denial, routes.clone())
    };
    hosts.into_iter().map(claim).collect()
}

/// A Site that names no class belongs to `lintel` if there is such a class, so that two releases never both serve it.
fn is_ours(spec: &SiteSpec, reader: &mut Reader<'_>) -> bool {
    let class = &reader.environment().class;
    let mut find = |class: &str| reader.get::<IngressClassSpec>(&Name::new("", class));
    match &spec.ingress_class_name {
        Some(named) => **named == **class,
        None => &**class == USUAL_CLASS || (find(USUAL_CLASS).is_none() && find(class).is_some_and(is_default_class)),
    }
}

/// Each host, with the field that names it.
fn hosts(spec: &SiteSpec, scope: &mut Scope<'_, '_>) -> Vec<(HostPattern, String)> {
    if spec.hosts.is_empty() != spec.fallback {
        scope.invalid("spec", "set either hosts or fallback: true");
    } else if spec.fallback {
        return vec![(HostPattern::Any, "spec.fallback".into())];
    }
    let (mut hosts, mut seen) = (Vec::new(), BTreeSet::new());
    for (index, text) in spec.hosts.iter().enumerate() {
        let field = format!("spec.hosts[{index}]");
        let host = scope.check(&field, HostPattern::parse(text, HostPattern::OneLabel));
        let new = host.filter(|host| seen.insert(host.clone()));
        hosts.extend(new.map(|host| (host, field)));
    }
    hosts
}

/// The further hosts that are only written with a port, or as URLs.
fn misnamed(spec: &SiteSpec, hosts: &[(HostPattern, String)]) -> Vec<(HostPattern, String)> {
    let (mut seen, mut misnamed) = (hosts.iter().map(|(host, _)| host.clone()).collect::<BTreeSet<_>>(), Vec::new());
    for (index, text) in spec.hosts.iter().enumerate() {
        let new = meant_hosts(text, HostPattern::OneLabel).filter(|host| seen.insert(host.clone()));
        misnamed.extend(new.map(|host| (host, format!("spec.hosts[{index}]"))));
    }
    misnamed
}

/// The listeners that the Site names, and those that it may mean: the same, then any other for HTTP if one is unknown.
fn ports<'a>(spec: &SiteSpec, scope: &mut Scope<'a, '_>) -> (Vec<&'a Port>, Vec<&'a Port>) {
    let known = &scope.reader.settings().ports;
    let mut ports = Vec::new();
    for (index, name) in spec.listeners.iter().enumerate() {
        match known.iter().find(|port| *port.name == **name) {
            Some(port) => ports.push(port),
            None => {
                let names = it_has(known.iter().map(|port| &port.name));
                let message = format!("the LintelConfig has no listener {:?}{names}", &**name);
                scope.invalid(format_args!("spec.listeners[{index}]"), message);
            }
        }
    }
    let is_other =
        |port: &&Port| port.protocol != ServerProtocol::Streams && ports.iter().all(|own| own.bind != port.bind);
    let others = known.iter().filter(|_| ports.len() < spec.listeners.len()).filter(is_other);
    let meant = ports.iter().copied().chain(others).collect();
    (ports, meant)
}

fn redirect(spec: &SiteSpec, ports: &[&Port], scope: &mut Scope<'_, '_>) -> Arc<Route> {
    let secure = ports.iter().find(|port| matches!(port.protocol, ServerProtocol::Https { .. }));
    if secure.is_none() && ports.iter().any(|port| port.protocol == ServerProtocol::Http) {
        scope.invalid("spec.listeners", "none of these serves HTTPS: add one that does, or set tls.enabled to false");
    }
    let port = secure.map_or(scope.reader.environment().https_port, |port| port.public_port);
    let mut handlers: Vec<Handler> = modifier::of_every_response(&spec.modifiers, "spec", scope);
    handlers.push(https::redirect(port));
    scope.route(https::REDIRECT_FIELD, handlers).into()
}

const USUAL_CLASS: &str = "lintel";
const MOST_HEADER_BYTES: usize = 32 << 20;
