//! Finds the listeners that a route's parent reference attaches it to.

use super::listener::{Section, contains, overlap};
use super::parent::{Parent, Parents};
use super::status::HOSTNAME_CONFLICT;
use super::{error, reference};
use crate::api::gateway::{FromNamespaces, GatewaySpec, ListenerSetSpec, ParentRef};
use crate::compile::report::it_has;
use crate::compile::{Hosts, Problem, Reader};
use crate::model::{HostPattern, Name};
use crate::source::{Key, Kind};

/// A listener, and those of the route's hostnames that it can receive.
pub type Target<'a> = (&'a Section, Vec<HostPattern>);

/// `None` if the parent does not exist or is not Lintel's.
pub fn parent<'a>(route: &Key, to: &ParentRef, parents: &'a Parents, reader: &mut Reader<'_>) -> Option<&'a Parent> {
    let name = Name::new(to.namespace.as_deref().map_or_else(|| route.name.namespace.clone(), Into::into), &*to.name);
    // These reads only record that the route depends on the parent.
    let kind = match to.gateway_kind()? {
        "Gateway" => reader.get::<GatewaySpec>(&name).map(|_| Kind::Gateway),
        "ListenerSet" => reader.get::<ListenerSetSpec>(&name).map(|_| Kind::ListenerSet),
        _ => None,
    };
    let parent = parents.get(&Key::new(kind?, name))?;
    reader.get::<GatewaySpec>(&parent.gateway.name);
    Some(parent)
}

/// At least one listener.
pub fn targets<'a>(
    route: &Key,
    hostnames: &[HostPattern],
    (to, field): (&ParentRef, &str),
    parent: &'a Parent,
    reader: &mut Reader<'_>,
) -> Result<Vec<Target<'a>>, Problem> {
    let key = parent.key();
    let all = || parent.listeners.iter().map(|listener| &listener.section);
    let is_named = |section: &&Section| {
        to.section_name.as_ref().is_none_or(|name| **name == *section.name)
            && to.port.is_none_or(|port| port == section.port.number)
    };
    let mut sections: Vec<_> = all().filter(is_named).collect();
    if sections.is_empty() {
        let has = it_has(all().map(|section| format!("{} on {}", section.name, section.port.number)));
        return Err(error(field, "NoMatchingParent", format!("{key} has no such listener{has}")));
    }
    sections.retain(|section| section.kinds.contains(&route.kind));
    if sections.is_empty() {
        return Err(error(
            field,
            NOT_ALLOWED,
            format!("no listener of {key} that this names takes the kind {}", route.kind),
        ));
    }
    let (own, other) = (&key.name.namespace, &route.name.namespace);
    sections.retain(|section| reference::admits(reader, &section.namespaces, FromNamespaces::Same, own, other));
    if sections.is_empty() {
        let message = format!("the allowedRoutes of the listeners of {key} leave the namespace {other:?} out");
        return Err(error(field, NOT_ALLOWED, message));
    }
    let targets = sections.iter().map(|section| {
        (*section, hostnames.iter().filter(|host| overlap(&section.host, host)).cloned().collect::<Vec<_>>())
    });
    let targets: Vec<_> = targets.filter(|(_, hosts)| !hosts.is_empty()).collect();
    if targets.is_empty() {
        let has = it_has(sections.iter().map(|section| section.host.to_string().replace("**", "*")));
        return Err(error(
            field,
            "NoMatchingListenerHostname",
            format!("{key} serves none of the route's hostnames{has}"),
        ));
    }
    Ok(targets)
}

/// For each of the targets' hostnames, the conflict with an Ingress or Site that gets its traffic instead.
pub fn hidden(parent: &Parent, targets: &[Target<'_>], hosts: &Hosts) -> Vec<Option<Problem>> {
    let pairs = targets.iter().flat_map(|(section, names)| names.iter().map(move |name| (*section, name)));
    let conflicts = pairs.map(|(section, name)| {
        let wildcard = match name {
            HostPattern::Exact(name) => name.as_str().split_once('.').and_then(|(_, parent)| parent.parse().ok()),
            _ => None,
        };
        let claims = [Some(name.clone()), wildcard.map(HostPattern::AnyLabels)].into_iter().flatten();
        let mut narrower = claims.filter(|claim| *claim != section.host && contains(&section.host, claim));
        let holder =
            parent.beside_hosts.contains(&section.name).then(|| narrower.find_map(|claim| hosts.holder(&claim)))??;
        let message = format!("{holder} serves {} on the same shared port", name.to_string().replace("**", "*"));
        Some(error("spec.hostnames", HOSTNAME_CONFLICT, message))
    });
    conflicts.collect()
}

const NOT_ALLOWED: &str = "NotAllowedByListeners";
