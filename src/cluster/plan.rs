//! What planners read: the live state, and which parts of it have changed.

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;
use serde_json::{Value, json};

use crate::compile::{Environment, Problem, Reason, Report, Served, Severity, Status};
use crate::model::{Bind, Config, Name, Subject};
use crate::source::{AnyObject, Flaw, Key, Kind, Objects, SliceEndpoint};

pub struct View<'a> {
    pub objects: &'a Objects,
    pub report: &'a Report,
    pub config: &'a Config,
    pub environment: &'a Environment,
    /// The Service in front of the replicas.
    pub service: Option<&'a Name>,
    /// The IP addresses or names at which clients reach that Service.
    pub addresses: &'a [Box<str>],
    /// The listeners of the LintelConfig, the two built-in ones included.
    pub binds: &'a [Bind],
    /// Ports that this replica could not bind, and why.
    pub unbound: &'a BTreeMap<Bind, String>,
    pub now: Timestamp,
}

#[derive(Debug, Default)]
pub struct Dirty {
    /// This replica has just become the leader, or the addresses or unbound ports have changed.
    pub everything: bool,
    /// Objects that changed or went away, or whose status or report entry did, or that a write failed for.
    pub keys: BTreeSet<Key>,
    /// Services whose EndpointSlices changed.
    pub endpoints: BTreeSet<Name>,
    /// Automatic certificates whose state changed.
    pub subjects: BTreeSet<Subject>,
}

impl View<'_> {
    /// The status that the object has in the cluster. Null if it has none.
    pub fn status(&self, key: &Key) -> Value {
        self.objects.entry(key).and_then(|entry| serde_json::from_str(&entry.status).ok()).unwrap_or_default()
    }

    /// Lintel's own pods, once for each address.
    pub fn replicas(&self) -> impl Iterator<Item = &SliceEndpoint> {
        self.service.into_iter().flat_map(|service| self.objects.slices(service)).flat_map(|slice| &slice.endpoints)
    }

    pub fn served(&self, key: &Key) -> Option<&Served> {
        match &self.report.get(key)?.status {
            Status::Hosts(served) => Some(served),
            _ => None,
        }
    }

    /// The automatic certificates that the object asks for.
    pub fn subjects(&self, key: &Key) -> Vec<Subject> {
        if matches!(key.kind, Kind::Gateway | Kind::ListenerSet | Kind::LintelConfig) && self.report.contains_key(key) {
            let origin = key.origin();
            let asked = self.config.certificates.iter().filter(|(_, request)| request.origin == origin);
            let mut subjects: Vec<_> = asked.map(|(subject, _)| subject.clone()).collect();
            subjects.sort_unstable();
            return subjects;
        }
        self.served(key).map(|served| served.subjects.clone()).unwrap_or_default()
    }
}

impl Dirty {
    /// Every object that may need a write.
    pub fn objects(&self, view: &View<'_>) -> BTreeSet<Key> {
        let mut keys = self.keys.clone();
        if self.everything {
            let has_status = |key: &&Key| !matches!(key.kind, Kind::Service | Kind::EndpointSlice | Kind::Secret);
            keys.extend(view.objects.keys().filter(has_status).cloned());
        } else {
            let origins =
                self.subjects.iter().filter_map(|subject| Some(&view.config.certificates.get(subject)?.origin));
            keys.extend(origins.filter_map(|origin| Some(Key::new(Kind::named(origin.kind)?, origin.name.clone()))));
        }
        keys
    }
}

/// What is wrong with an object, whether or not it could be read.
pub fn problems(key: &Key, objects: &Objects, report: &Report) -> Vec<Problem> {
    match objects.entry(key).map(|entry| &entry.object) {
        Some(AnyObject::Unreadable(object)) => object.spec.flaws.iter().map(unreadable).collect(),
        _ => report.get(key).map(|entry| entry.problems.clone()).unwrap_or_default(),
    }
}

pub fn unreadable(flaw: &Flaw) -> Problem {
    match flaw.harmless {
        true => Problem::new(Severity::Warning, &flaw.field, Reason("UnknownField"), &flaw.message),
        false => Problem::new(Severity::Error, &flaw.field, Reason("Unreadable"), &flaw.message),
    }
}

/// A condition that keeps its time from the `current` list unless its status has changed.
pub fn condition(
    current: &Value,
    kind: &str,
    holds: bool,
    reason: &str,
    message: &str,
    generation: i64,
    now: Timestamp,
) -> Value {
    let status = if holds { "True" } else { "False" };
    let same = current.as_array().into_iter().flatten().find(|old| old["type"] == kind && old["status"] == status);
    let since = same.and_then(|old| old["lastTransitionTime"].as_str()).map_or_else(|| time(now), str::to_owned);
    json!({
        "type": kind,
        "status": status,
        "reason": reason,
        "message": shortened(message, MAX_CONDITION_MESSAGE),
        "observedGeneration": generation,
        "lastTransitionTime": since,
    })
}

/// In whole seconds, as the API server keeps it.
pub fn time(time: Timestamp) -> String {
    format!("{time:.0}")
}

pub fn shortened(text: &str, most_bytes: usize) -> String {
    match text.len() > most_bytes {
        true => format!("{}...", &text[..text.floor_char_boundary(most_bytes - 3)]),
        false => text.to_owned(),
    }
}

const MAX_CONDITION_MESSAGE: usize = 4096;
