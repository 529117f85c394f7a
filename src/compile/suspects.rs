//! Finds the objects that bring out a panic while objects are compared, so that all the others can still be served.
//!
//! Such a panic names no object and leaves the compiler's state half-changed. So new compilers are tried on fewer and
//! fewer objects, until it is known with which one the panic begins.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use k8s_openapi::api::networking::v1::IngressSpec;

use super::{Draft, Entry, Layer, Problem, Reason, Severity, World, denial, gateway};
use crate::api::SiteSpec;
use crate::common::contained;
use crate::model::{HostPattern, RouteTable, VirtualHost};
use crate::source::{Key, Kind, Objects};

/// Each stays one until it changes.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Suspects(BTreeMap<Key, Treatment>);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Treatment {
    /// It claims its hosts, and they deny.
    Denied,
    /// Even its bare claims panic, so it makes none. Its hosts deny where no other object has them.
    LeftOut,
    /// For one trial of the search.
    Hidden,
}

impl Suspects {
    pub fn get(&self, key: &Key) -> Option<Treatment> {
        self.0.get(key).copied()
    }

    /// Clears those that have changed. Returns whether there were any.
    pub fn release(&mut self, changed: &BTreeSet<Key>) -> bool {
        let before = self.0.len();
        self.0.retain(|key, _| !changed.contains(key));
        self.0.len() < before
    }

    /// Adds suspects until an attempt ends without a panic. Of several that panic only together, the last in `keys`
    /// is blamed. A panic that comes with none of them is passed on.
    pub fn search<T>(mut self, keys: &[Key], attempt: impl Fn(Self) -> T) -> T {
        loop {
            if let Some(result) = contained(|| attempt(self.clone())) {
                return result;
            }
            let passes = |count: &usize| {
                let mut trial = self.clone();
                trial.0.extend(keys[*count..].iter().map(|key| (key.clone(), Treatment::Hidden)));
                contained(|| attempt(trial)).is_some()
            };
            let first_to_fail = Vec::from_iter(0..keys.len()).partition_point(passes);
            let Some(key) = first_to_fail.checked_sub(1).map(|last| &keys[last]) else { return attempt(self) };
            let treatment = match self.get(key) {
                None => Treatment::Denied,
                Some(Treatment::Denied) => Treatment::LeftOut,
                Some(_) => return attempt(self),
            };
            self.0.insert(key.clone(), treatment);
        }
    }

    /// Reports those that are left out, and closes their hosts on the operator's ports.
    pub fn publish(&self, world: &World<'_>, draft: &mut Draft) {
        for (key, _) in self.0.iter().filter(|(_, treatment)| **treatment == Treatment::LeftOut) {
            let generation = world.objects.meta(key).map_or(0, |meta| meta.generation);
            draft.set_entry(key.clone(), Some(Entry { generation, problems: vec![bug()], ..Entry::default() }));
            let table = Arc::new(RouteTable { routes: vec![denial::route(key.origin())], ..RouteTable::default() });
            let tables = [(HostPattern::Any, table)].into_iter().collect();
            let closed = Arc::new(VirtualHost { tables, ..VirtualHost::default() });
            for host in named_hosts(key, world.objects) {
                for port in &world.settings.ports {
                    draft.set_host(Layer::LeftOut, port.bind, host.clone(), Some(closed.clone()));
                }
            }
        }
    }
}

/// The objects that could be at fault: the oldest first, and those that have just changed last.
pub fn candidates(objects: &Objects, changed: &BTreeSet<Key>) -> Vec<Key> {
    let mut keys: Vec<_> = objects.keys().filter(|key| claims_hosts(key.kind)).cloned().collect();
    keys.sort_by_cached_key(|key| (changed.contains(key), objects.meta(key).and_then(|meta| meta.created)));
    keys
}

pub fn claims_hosts(kind: Kind) -> bool {
    matches!(kind, Kind::Ingress | Kind::Site | Kind::Gateway | Kind::ListenerSet) || gateway::ROUTES.contains(&kind)
}

/// The panic's own text is in the log, and could quote a Secret.
pub fn bug() -> Problem {
    let message = "Lintel has a bug that this object brings out, and does not serve it; please report it";
    Problem::new(Severity::Error, "", Reason::INTERNAL_ERROR, message)
}

fn named_hosts(key: &Key, objects: &Objects) -> Vec<HostPattern> {
    let texts: Option<Vec<&str>> = match key.kind {
        Kind::Site => objects.get::<SiteSpec>(&key.name).map(|site| site.spec.hosts.iter().map(|it| &**it).collect()),
        Kind::Ingress => objects
            .get::<IngressSpec>(&key.name)
            .map(|ingress| ingress.spec.rules.iter().flatten().filter_map(|rule| rule.host.as_deref()).collect()),
        _ => gateway::hostnames(key, objects),
    };
    texts.into_iter().flatten().filter_map(|text| HostPattern::parse(text, HostPattern::OneLabel).ok()).collect()
}
