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
        let has = it_has(sections.iter().map(|section| as_written(&section.host)));
        return Err(error(
            field,
            "NoMatchingListenerHostname",
            format!("{key} serves none of the route's hostnames{has}"),
        ));
    }
    Ok(targets)
}

/// Takes from the targets the hostnames that Ingresses and Sites hold on a shared port, and returns those conflicts.
pub fn yield_held(targets: &mut Vec<Target<'_>>, parent: &Parent, hosts: &Hosts) -> Vec<Problem> {
    let mut conflicts = Vec::new();
    for (section, names) in targets.iter_mut().filter(|(section, _)| parent.beside_hosts.contains(&section.name)) {
        names.retain(|name| {
            let Some(holder) = holder(name, section, hosts) else { return true };
            let message = format!("{holder} serves {} on the same shared port", as_written(name));
            conflicts.push(error("spec.hostnames", HOSTNAME_CONFLICT, message));
            false
        });
    }
    targets.retain(|(_, names)| !names.is_empty());
    conflicts
}

/// The Ingress or Site whose claim on a name is narrower than the listener's.
fn holder<'a>(name: &HostPattern, section: &Section, hosts: &'a Hosts) -> Option<&'a Key> {
    let wildcard = match name {
        HostPattern::Exact(name) => name.as_str().split_once('.').and_then(|(_, parent)| parent.parse().ok()),
        _ => None,
    };
    let claims = [Some(name.clone()), wildcard.map(HostPattern::AnyLabels)].into_iter().flatten();
    claims
        .filter(|claim| *claim != section.host && contains(&section.host, claim))
        .find_map(|claim| hosts.holder(&claim))
}

pub fn as_written(host: &HostPattern) -> String {
    host.to_string().replace("**", "*")
}

const NOT_ALLOWED: &str = "NotAllowedByListeners";
