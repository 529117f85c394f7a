//! Keeps `Objects` in step with a cluster.

mod api;
mod fetch;
mod json;
mod pace;
mod progress;
mod stage;
mod wanted;
mod watch;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::mpsc;
use tokio::task::JoinSet;

pub use self::api::{Api, ApiError, Backoff, in_time};
pub use self::fetch::News;
pub use self::progress::{Progress, Scope};
use self::stage::Phase;
pub use self::stage::{Stage, Wait};
use self::wanted::{Cause, Wanted};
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
    seen: Progress,
    /// The last change to an object that is held. A replica that has seen this much holds the same objects.
    pub held: Progress,
    pub stage: Stage,
    wanted: Wanted,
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
        Self { watches, seen, held: Progress::default(), stage: Stage::default(), wanted: Wanted::new(fetcher) }
    }

    /// Whether every kind has been listed and, at the start, every wanted object fetched or overdue.
    pub(super) fn is_complete(&self) -> bool {
        self.watches.values().all(|watch| watch.synced)
            && (self.stage.phase == Phase::Serving || self.wanted.has_first_versions())
    }

    /// The wanted objects that cannot be read, and why. Each counts as what it last was, or else as missing.
    pub fn overdue(&self) -> impl Iterator<Item = (&Key, &String)> {
        self.wanted.overdue.iter()
    }

    /// Whether an object is on its way for the first time, or with a change that was told of by the time `as_of`.
    pub fn is_awaited(&self, key: &Key, as_of: Option<Instant>) -> bool {
        self.wanted.is_awaited(key, as_of)
    }

    pub fn is_fetching(&self) -> bool {
        !self.wanted.is_idle()
    }

    /// The first compile has said what it wants. Other changes wait until the stage is [opened](Self::open).
    pub fn note_compile(&mut self) {
        if self.stage.phase == Phase::Listing {
            self.stage.phase = Phase::Starting;
        }
    }

    /// Returns whether that is new.
    pub fn open(&mut self) -> bool {
        std::mem::replace(&mut self.stage.phase, Phase::Serving) != Phase::Serving
    }

    /// Puts the changes into `objects` that no longer have to wait.
    pub fn release(&mut self, objects: &mut Objects) {
        self.stage.release(objects, |key, arrived| self.wanted.is_awaited(key, Some(arrived)));
    }

    /// What is in `objects` is being served. Returns whether more changes follow from that.
    pub fn commit(&mut self, objects: &mut Objects) -> bool {
        let has_more = self.stage.commit();
        // Those that a waiting change wants were set aside after it was taken out.
        let dropped = self.wanted.give_up(self.stage.waiting_since().unwrap_or_else(Instant::now));
        dropped.iter().for_each(|key| self.stage.forget(key, objects));
        has_more || !dropped.is_empty()
    }

    /// How far the served config has come, and when that will differ although nothing happens. A change that has
    /// waited for a while counts as served, since all status waits for this.
    pub fn served(&self) -> (Progress, Option<Instant>) {
        let (mut progress, mut next) = (self.seen.clone(), None::<Instant>);
        for (key, arrived, version) in self.stage.changes().chain(self.wanted.changes()) {
            let end = arrived + LONGEST_LAG;
            if let Some(scope) = self.scope_of(key).filter(|_| end > Instant::now()) {
                progress.stop_before(&scope, version);
                next = Some(next.map_or(end, |next| next.min(end)));
            }
        }
        (progress, next)
    }

    /// An object outside the watched namespaces counts as missing.
    pub(super) fn want(&mut self, key: Key, wanted: bool) {
        if !wanted {
            self.wanted.set_aside(key);
        } else if fetch::is_possible(&key) && self.scope_of(&key).is_some() {
            self.wanted.add(key);
        }
    }

    pub(super) fn fetched(&mut self, key: Key, number: u64, news: News, objects: &mut Objects) {
        let Some(scope) = self.scope_of(&key).filter(|_| self.wanted.expects(&key, number)) else { return };
        match news {
            News::Overdue(reason) => drop(self.wanted.overdue.insert(key, reason)),
            News::Fetched(entry) => {
                self.wanted.finish(&key);
                entry.iter().for_each(|entry| self.held.advance(&scope, &entry.resource_version));
                self.stage.put(key, entry, objects);
            }
        }
    }

    pub(super) fn take(&mut self, scope: &Scope, event: Event, objects: &mut Objects) {
        let was_absent = self.watches.get(scope).is_some_and(|state| state.absent);
        self.note(scope, &event);
        let (key, version, entry) = match event {
            Event::Changed(key, entry) => (key, entry.resource_version.clone(), Some(entry)),
            Event::Deleted(key, version) => (key, version.into(), None),
            Event::Listed { entries, version } => return self.listed(scope, entries, &version, objects),
            Event::Reached(version) => return self.seen.advance(scope, &version),
            Event::Absent(_) if !was_absent => {
                self.held.reset(scope);
                return self.stage.replace(scope, BTreeMap::new(), objects);
            }
            Event::Absent(_) | Event::Connected | Event::Failed(_) => return,
        };
        self.seen.advance(scope, &version);
        if scope.kind.info().on_demand {
            self.wanted.fetch(&key, Cause::Change(Instant::now(), version.parse().unwrap_or(u64::MAX)));
        } else {
            self.held.advance(scope, &version);
            self.stage.put(key, entry, objects);
        }
    }

    fn listed(&mut self, scope: &Scope, entries: BTreeMap<Key, Entry>, version: &str, objects: &mut Objects) {
        self.seen.reset(scope);
        self.seen.advance(scope, version);
        self.held.reset(scope);
        if scope.kind.info().on_demand {
            let keys: Vec<_> = self.wanted.keys().filter(|key| scope.covers(key)).cloned().collect();
            keys.iter().for_each(|key| self.wanted.fetch(key, Cause::Doubt));
        } else {
            entries.values().for_each(|entry| self.held.advance(scope, &entry.resource_version));
            self.stage.replace(scope, entries, objects);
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

const LONGEST_LAG: Duration = Duration::from_secs(1);
