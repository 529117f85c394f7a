//! Events for problems: one for each, however often Lintel restarts or the leader changes.

use std::collections::{BTreeMap, BTreeSet};

use aws_lc_rs::digest;
use serde_json::json;

use super::plan::shortened;
use super::write::Action;
use super::{Settings, View, Write, problems};
use crate::certs;
use crate::source::{Key, Meta};

/// The Events that this process has sent about the problems that objects have now.
#[derive(Default)]
pub struct Events(BTreeMap<Key, BTreeSet<String>>);

impl Events {
    pub fn plan(
        &mut self,
        view: &View<'_>,
        key: &Key,
        certificates: &certs::Manager,
        settings: &Settings,
    ) -> Vec<Write> {
        let sent = self.0.remove(key).unwrap_or_default();
        let Some(meta) = view.objects.meta(key).filter(|meta| !meta.deleting) else { return Vec::new() };
        let problems = problems(key, view.objects, view.report);
        let of_object = problems.iter().map(|problem| (problem.reason.0.to_owned(), problem.to_string()));
        let states = view.subjects(key).into_iter().filter_map(|subject| certificates.state(&subject));
        let failures =
            states.filter(|state| state.error.is_some()).map(|state| (state.reason().into(), state.message()));

        let mut writes = Vec::new();
        for (reason, note) in of_object.chain(failures).take(MOST_PER_OBJECT) {
            let name = name(meta, &reason, &note);
            if self.0.entry(key.clone()).or_default().insert(name.clone()) && !sent.contains(&name) {
                let namespace = if meta.name.namespace.is_empty() { "default" } else { &meta.name.namespace };
                let event = json!({
                    "metadata": {"name": name},
                    "regarding": {"kind": key.kind.name(), "namespace": meta.name.namespace, "name": meta.name.name, "uid": meta.uid},
                    "type": "Warning",
                    "action": "Serve",
                    "reason": shortened(&reason, MAX_REASON),
                    "note": shortened(&note, MAX_NOTE),
                    "eventTime": format!("{:.6}", view.now),
                    "reportingController": view.environment.controller,
                    "reportingInstance": shortened(&settings.replica, MAX_REASON),
                });
                let action = Action::Event { namespace: namespace.into(), name, body: event.to_string() };
                writes.push(Write { key: key.clone(), action });
            }
        }
        writes
    }

    /// Makes the next plan send this object's Events again.
    pub fn forget(&mut self, key: &Key) {
        self.0.remove(key);
    }
}

/// The same on every replica, so that the API server refuses a second copy.
fn name(meta: &Meta, reason: &str, note: &str) -> String {
    let hash = digest::digest(&digest::SHA256, format!("{} {} {reason} {note}", meta.uid, meta.generation).as_bytes());
    let hash = hash.as_ref().first_chunk().copied().map_or(0, u64::from_be_bytes);
    let object: String = meta.name.name.chars().take(200).collect();
    format!("{}.{hash:016x}", object.trim_end_matches(['.', '-']))
}

/// A tenant's object must not flood the cluster. `lintel check` lists the rest.
const MOST_PER_OBJECT: usize = 20;
/// The API server's limits, in bytes.
const MAX_REASON: usize = 128;
const MAX_NOTE: usize = 1024;
