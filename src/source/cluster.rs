//! Keeps `Objects` in step with a cluster.

mod api;
mod fetch;
mod progress;
mod watch;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use tokio::sync::mpsc;
use tokio::task::JoinSet;

pub use self::api::{Api, ApiError, Backoff, in_time};
use self::fetch::Fetches;
pub use self::progress::{Progress, Scope};
use self::watch::Watch;
use super::{Entry, Key, Kind, Objects, Update};

/// Where to look.
#[derive(Clone, Debug)]
pub struct Namespaces {
    /// All, if empty.
    pub watched: Vec<String>,
    /// Lintel's own, whose Services, Secrets and ConfigMaps are read in any case.
    pub own: String,
}

pub enum Event {
    Listed {
        entries: BTreeMap<Key, Entry>,
        version: String,
    },
    Connected,
    Changed(Key, Entry),
    Deleted(Key, String),
    Reached(String),
    /// The kind is not served, or is one that Lintel can do without and may not read.
    Absent(ApiError),
    Failed(ApiError),
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct WatchState {
    /// Its objects have been read at least once, or it is known to have none.
    pub synced: bool,
    pub absent: bool,
    /// Why it is not following changes.
    pub error: Option<String>,
    pub failures: u64,
}

pub struct Cluster {
    pub watches: BTreeMap<Scope, WatchState>,
    /// How far the watches have come.
    pub seen: Progress,
    /// The last change to an object that is held. A replica that has seen this much holds the same objects.
    pub held: Progress,
    wanted: BTreeSet<Key>,
    fetches: Fetches,
    fetcher: mpsc::UnboundedSender<Key>,
}

impl Cluster {
    pub(super) fn start(
        api: &Api,
        namespaces: &Namespaces,
        updates: &mpsc::Sender<Update>,
        tasks: &mut JoinSet<()>,
    ) -> Self {
        let scopes: Vec<_> = Kind::ALL.iter().flat_map(|&kind| namespaces.scopes(kind)).collect();
        let mut seen = Progress::default();
        for scope in &scopes {
            let confined = !namespaces.watched.is_empty();
            tasks.spawn(Watch { api: api.clone(), scope: scope.clone(), confined, updates: updates.clone() }.run());
            seen.reset(scope);
        }
        let (fetcher, requests) = mpsc::unbounded_channel();
        tasks.spawn(fetch::run(api.clone(), requests, updates.clone()));
        let watches = scopes.into_iter().map(|scope| (scope, WatchState::default())).collect();
        Self { watches, seen, held: Progress::default(), wanted: BTreeSet::new(), fetches: Fetches::default(), fetcher }
    }

    /// Whether every kind has been listed and every wanted object fetched, or is overdue.
    pub(super) fn is_complete(&self) -> bool {
        self.fetches.is_idle() && self.watches.values().all(|watch| watch.synced)
    }

    /// The wanted objects that cannot be read, and why. Each counts as what it last was, or else as missing.
    pub fn overdue(&self) -> impl Iterator<Item = (&Key, &String)> {
        self.fetches.overdue.iter().filter(|(key, _)| self.wanted.contains(key))
    }

    pub(super) fn stop_waiting(&mut self, key: Key, reason: String) {
        self.fetches.overdue.insert(key, reason);
    }

    pub(super) fn want(&mut self, key: Key, wanted: bool, objects: &mut Objects) {
        if wanted {
            self.fetch(&key);
            self.wanted.insert(key);
        } else {
            objects.remove(&key);
            self.wanted.remove(&key);
        }
    }

    pub(super) fn fetched(&mut self, key: Key, entry: Option<Entry>, objects: &mut Objects) {
        let outdated = self.fetches.finish(&key);
        if !self.wanted.contains(&key) {
            return;
        }
        if outdated {
            self.fetch(&key);
        }
        match (entry, self.scope_of(&key)) {
            (Some(entry), Some(scope)) => {
                self.held.advance(&scope, &entry.resource_version);
                objects.insert(key, entry);
            }
            _ => objects.remove(&key),
        }
    }

    pub(super) fn take(&mut self, scope: &Scope, event: Event, objects: &mut Objects) {
        let was_absent = self.watches.get(scope).is_some_and(|state| state.absent);
        self.note(scope, &event);
        let on_demand = scope.kind.info().on_demand;
        match event {
            Event::Listed { entries, version } => {
                self.seen.reset(scope);
                self.seen.advance(scope, &version);
                self.held.reset(scope);
                if on_demand {
                    self.wanted.clone().iter().filter(|key| scope.covers(key)).for_each(|key| self.fetch(key));
                } else {
                    entries.values().for_each(|entry| self.held.advance(scope, &entry.resource_version));
                    objects.replace(|key| scope.covers(key), entries);
                }
            }
            Event::Changed(key, entry) => {
                self.seen.advance(scope, &entry.resource_version);
                if !on_demand {
                    self.held.advance(scope, &entry.resource_version);
                    objects.insert(key, entry);
                } else if self.wanted.contains(&key) {
                    self.fetch(&key);
                }
            }
            Event::Deleted(key, version) => {
                self.seen.advance(scope, &version);
                if !on_demand {
                    self.held.advance(scope, &version);
                    objects.remove(&key);
                } else if self.wanted.contains(&key) {
                    self.fetch(&key);
                }
            }
            Event::Reached(version) => self.seen.advance(scope, &version),
            Event::Absent(_) if !was_absent => {
                self.held.reset(scope);
                objects.replace(|key| scope.covers(key), BTreeMap::new());
            }
            Event::Absent(_) | Event::Connected | Event::Failed(_) => {}
        }
    }

    /// Keeps the watch's state, and logs only its changes.
    fn note(&mut self, scope: &Scope, event: &Event) {
        let Some(state) = self.watches.get_mut(scope) else { return };
        match event {
            Event::Listed { .. } | Event::Connected => {
                if state.error.take().is_some() || state.absent {
                    tracing::info!(watch = %scope, "watching");
                }
                (state.synced, state.absent) = (true, false);
            }
            Event::Absent(reason) => {
                match (state.absent, reason.is(404)) {
                    (true, _) => {}
                    (false, true) => tracing::debug!(watch = %scope, %reason, "not watching"),
                    (false, false) => tracing::warn!(watch = %scope, %reason, "not watching"),
                }
                (state.synced, state.absent, state.error) = (true, true, None);
            }
            Event::Failed(error) => {
                state.failures += 1;
                if state.error.replace(error.to_string()).is_none() {
                    tracing::warn!(watch = %scope, %error, "watch failed; trying again");
                }
            }
            Event::Changed(..) | Event::Deleted(..) | Event::Reached(_) => {}
        }
    }

    /// An object outside the watched namespaces counts as missing.
    fn fetch(&mut self, key: &Key) {
        if fetch::is_possible(key) && self.scope_of(key).is_some() && self.fetches.begin(key) {
            let _ = self.fetcher.send(key.clone());
        }
    }

    fn scope_of(&self, key: &Key) -> Option<Scope> {
        let scopes = [Arc::default(), key.name.namespace.clone()].map(|namespace| Scope { kind: key.kind, namespace });
        scopes.into_iter().find(|scope| self.watches.contains_key(scope))
    }
}

impl Namespaces {
    fn scopes(&self, kind: Kind) -> Vec<Scope> {
        let mut names: BTreeSet<&str> = self.watched.iter().map(String::as_str).collect();
        if names.is_empty() || !kind.info().namespaced {
            names = [""].into();
        } else if matches!(kind, Kind::Service | Kind::EndpointSlice | Kind::Secret | Kind::ConfigMap) {
            names.insert(&self.own);
        }
        names.into_iter().map(|namespace| Scope { kind, namespace: namespace.into() }).collect()
    }
}
