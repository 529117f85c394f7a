//! The report on a Gateway or ListenerSet, from its own checks, its place and its routes.

use super::attach::as_written;
use super::certificates::Certificates;
use super::layout::{Layout, Place};
use super::listener::{Listener, ListenerId, contains};
use super::parent::{Parent, Parents};
use super::status::*;
use super::tables::Tables;
use crate::compile::{self, Entry, Problem, Reason, Severity};
use crate::model::HostPattern;

pub fn entry(
    parent: &Parent,
    parents: &Parents,
    layout: &Layout,
    tables: &Tables,
    certificates: &Certificates,
) -> Entry {
    let mut problems = parent.problems.clone();
    let refusal = refusal(parent, parents, layout);
    let outright = parent.refusal.as_ref().or_else(|| parents.get(&parent.gateway)?.refusal.as_ref());
    let listeners = parent.listeners.iter().map(|listener| {
        let id = parent.id(&listener.section.name);
        let place = layout.place(&id);
        problems.extend(place.conflict.clone());
        problems.extend(hidden_routes(listener, &id, &place, tables));
        problems.extend(certificates.problems(&id, &listener.field));
        listener_status(listener, &place, tables.attached(&id), outright.is_some() || parent.denies)
    });
    let listeners: Vec<_> = listeners.collect();

    let accepted = match (&refusal, invalid_listeners(parent, layout)) {
        (None, Some(invalid)) => Condition::because(ACCEPTED, true, &invalid),
        _ => Condition::unless(ACCEPTED, refusal.as_ref()),
    };
    let mut conditions = vec![accepted];
    let front = parent.own.as_ref().map(|part| {
        let unresolved = part.client_certificate.clone().err().or_else(|| unresolved_listeners(parent));
        conditions.push(Condition::unless(RESOLVED_REFS, unresolved.as_ref()));
        if part.insecure_fallback {
            let message = "clients without a valid certificate are served too";
            conditions.push(Condition::new(INSECURE_FRONTEND, true, "ConfigurationChanged", message));
        }
        let sets = layout.sets(parent.key());
        let accepted = sets.iter().filter_map(|set| parents.get(set));
        let accepted = accepted.filter(|set| self::refusal(set, parents, layout).is_none());
        Front {
            exposure: part.exposure.clone(),
            frozen: parent.refusal.is_some() || parent.denies,
            ports: layout.ports(parent.key()),
            sets: sets.iter().map(|set| set.name.clone()).collect(),
            accepted_sets: part.allows_sets.then(|| accepted.count()),
        }
    });
    let status = ParentStatus { gateway: parent.gateway.name.clone(), conditions, refusal, listeners, front };
    Entry { generation: parent.generation, problems, status: compile::Status::Gateway(Status::Parent(status.into())) }
}

/// A warning for each listener of another Gateway that gets requests which this one has routes for.
fn hidden_routes(listener: &Listener, id: &ListenerId, place: &Place, tables: &Tables) -> Vec<Problem> {
    let Some(routes) = tables.of(id) else { return Vec::new() };
    let hiding = place.narrower.iter().filter(|(narrower, _)| match narrower {
        HostPattern::Exact(_) => routes.get(narrower).is_some(),
        _ => routes.iter().any(|(host, _)| contains(narrower, &host)),
    });
    let warnings = hiding.map(|(narrower, other)| {
        let message = format!(
            "{other} has a listener for {} on the same shared port, so this one's routes do not get that hostname",
            as_written(narrower)
        );
        Problem::new(Severity::Warning, &listener.field, Reason(HOSTNAME_CONFLICT), message)
    });
    warnings.collect()
}

/// Why it is not accepted.
fn refusal(parent: &Parent, parents: &Parents, layout: &Layout) -> Option<Problem> {
    if parent.refusal.is_some() {
        return parent.refusal.clone();
    }
    if parent.denies {
        return Some(error("", "Invalid", "it or its Gateway cannot be used, so its listeners refuse all that comes"));
    }
    if parents.get(&parent.gateway).is_none_or(|gateway| gateway.refusal.is_some()) {
        return Some(error("spec.parentRef", "ParentNotAccepted", "the Gateway is not accepted: see its status"));
    }
    let sets = layout.sets(parent.key()).iter().filter_map(|set| parents.get(set));
    let mut family = [parent].into_iter().chain(sets);
    let serves = family.any(|member| member.listeners.iter().any(|listener| is_valid(member, listener, layout)));
    let none = || error("spec.listeners", LISTENERS_NOT_VALID, "there is none");
    (!serves).then(|| invalid_listeners(parent, layout).unwrap_or_else(none))
}

fn is_valid(parent: &Parent, listener: &Listener, layout: &Layout) -> bool {
    listener.defect.is_none() && layout.place(&parent.id(&listener.section.name)).conflict.is_none()
}

fn invalid_listeners(parent: &Parent, layout: &Layout) -> Option<Problem> {
    let names = names(parent, |listener| !is_valid(parent, listener, layout))?;
    Some(error("", LISTENERS_NOT_VALID, format!("these listeners are not served, and their status says why: {names}")))
}

fn unresolved_listeners(parent: &Parent) -> Option<Problem> {
    let names = names(parent, |listener| listener.unresolved.is_some())?;
    Some(error("", "ListenersNotResolved", format!("these listeners have references that cannot be followed: {names}")))
}

fn names(parent: &Parent, wanted: impl Fn(&&Listener) -> bool) -> Option<String> {
    let names: Vec<_> = parent.listeners.iter().filter(wanted).map(|listener| &*listener.section.name).collect();
    (!names.is_empty()).then(|| names.join(", "))
}

fn listener_status(listener: &Listener, place: &Place, attached_routes: usize, refused: bool) -> ListenerStatus {
    let conflicted = match &place.conflict {
        Some(conflict) => Condition::because(CONFLICTED, true, conflict),
        None => Condition::new(CONFLICTED, false, "NoConflicts", ""),
    };
    let mut conditions = vec![
        Condition::unless(ACCEPTED, place.conflict.as_ref().or(listener.refusal.as_ref())),
        Condition::unless(RESOLVED_REFS, listener.unresolved.as_ref()),
        conflicted,
    ];
    if place.overlaps {
        let message = "another listener on this port covers some of the same names; misdirected requests get 421";
        conditions.push(Condition::new(OVERLAPPING_TLS, true, "OverlappingHostnames", message));
    }
    let port = match (&place.conflict, &listener.defect) {
        (Some(conflict), _) => Err(conflict.clone()),
        (None, Some(defect)) => Err(error(&defect.field, "Invalid", &defect.message)),
        (None, None) if refused => Err(error("", "Invalid", "the Gateway is not accepted")),
        (None, None) => Ok(listener.section.port),
    };
    let section = &listener.section;
    ListenerStatus { name: section.name.clone(), kinds: section.kinds.clone(), attached_routes, conditions, port }
}

const LISTENERS_NOT_VALID: &str = "ListenersNotValid";
