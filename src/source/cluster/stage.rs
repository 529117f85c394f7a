//! Lets one object's change be taken back out of `Objects`, and wait there while the others' are served.
//!
//! A change that waits is not replaced by later ones, so an object that keeps changing still gets ahead.

use std::collections::BTreeMap;
use std::time::Instant;

use super::Scope;
use crate::model::HostPattern;
use crate::source::{Entry, Key, Kind, Objects};

#[derive(Default)]
pub struct Stage {
    pub phase: Phase,
    /// The objects that have changed since the last config: what each was in that, and when it first changed.
    unserved: BTreeMap<Key, Version>,
    waiting: BTreeMap<Key, Waiting>,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Phase {
    /// Nothing has been compiled.
    #[default]
    Listing,
    /// What the first config refers to is being fetched. Every change waits, so that this comes to an end.
    Starting,
    Serving,
}

/// What a change waits for.
#[derive(Default)]
pub struct Wait {
    /// Secrets and ConfigMaps.
    pub needs: Vec<Key>,
    /// Objects whose earlier changes it must not overtake.
    pub behind: Vec<Key>,
    /// Those that it would be served on.
    pub hosts: Vec<HostPattern>,
}

struct Version {
    /// `None` if the object does not exist.
    entry: Option<Entry>,
    arrived: Instant,
}

struct Waiting {
    since: Instant,
    wait: Wait,
    /// `None` once it has been let through.
    held: Option<Version>,
    /// All the changes after that, with the time of the first.
    latest: Option<Version>,
}

impl Stage {
    pub fn put(&mut self, key: Key, entry: Option<Entry>, objects: &mut Objects) {
        if let Some(entry) = self.admit(&key, entry, Instant::now(), objects) {
            set(objects, key, entry);
        }
    }

    /// For an object that nothing refers to.
    pub fn forget(&mut self, key: &Key, objects: &mut Objects) {
        self.waiting.remove(key);
        objects.remove(key);
    }

    /// Makes `listed` the only objects of a watch.
    pub fn replace(&mut self, scope: &Scope, mut listed: BTreeMap<Key, Entry>, objects: &mut Objects) {
        if self.phase != Phase::Listing {
            let known = objects.of_kind(scope.kind, None).map(|(key, _)| key).chain(self.waiting.keys());
            let mut all: BTreeMap<_, _> =
                known.filter(|key| scope.covers(key)).map(|key| (key.clone(), None)).collect();
            all.extend(listed.into_iter().map(|(key, entry)| (key, Some(entry))));
            let now = Instant::now();
            let admit = |(key, entry)| {
                let entry = self.admit(&key, entry, now, objects).unwrap_or_else(|| objects.entry(&key).cloned());
                Some((key, entry?))
            };
            listed = all.into_iter().filter_map(admit).collect();
        }
        objects.replace(|key| scope.covers(key), listed);
    }

    /// The objects that have changed since the last config, and when.
    pub fn unserved(&self) -> impl Iterator<Item = (&Key, Instant)> {
        self.unserved.iter().map(|(key, version)| (key, version.arrived))
    }

    /// Puts back what an object was in the last config.
    pub fn hold(&mut self, key: &Key, wait: Wait, objects: &mut Objects) {
        let Some(Version { entry: before, arrived }) = self.unserved.remove(key) else { return };
        let waiting = self.waiting.entry(key.clone()).or_insert_with(Waiting::new);
        waiting.since = Instant::now();
        (waiting.wait, waiting.held) = (wait, Some(Version { entry: objects.entry(key).cloned(), arrived }));
        set(objects, key.clone(), before);
    }

    /// Lets through the changes that have nothing more to wait for.
    pub fn release(&mut self, objects: &mut Objects, is_awaited: impl Fn(&Key, Instant) -> bool) {
        if self.phase != Phase::Serving {
            return;
        }
        let mut ready = Vec::new();
        for (key, waiting) in self.waiting.iter_mut().filter(|(key, _)| !self.unserved.contains_key(key)) {
            let Some(arrived) = waiting.first().map(|version| version.arrived) else { continue };
            while waiting.wait.needs.pop_if(|need| !is_awaited(need, arrived)).is_some() {}
            ready.extend(waiting.wait.needs.is_empty().then(|| (arrived, key.clone())));
        }
        ready.sort_unstable();
        for (arrived, key) in ready {
            let behind = self.waiting.get(&key).map_or(&[][..], |waiting| &waiting.wait.behind);
            if behind.iter().any(|other| self.is_ahead(other, arrived)) {
                continue;
            }
            let Some(waiting) = self.waiting.get_mut(&key) else { continue };
            let Some(Version { entry, .. }) = waiting.held.take().or_else(|| waiting.latest.take()) else { continue };
            waiting.wait.behind.clear();
            self.unserved.insert(key.clone(), Version { entry: objects.entry(&key).cloned(), arrived });
            set(objects, key, entry);
        }
    }

    /// What is in `Objects` is being served. Returns whether that has cleared the way for a later change.
    pub fn commit(&mut self) -> bool {
        let served = std::mem::take(&mut self.unserved);
        self.waiting.retain(|_, waiting| waiting.first().is_some());
        served.keys().any(|key| self.waiting.contains_key(key))
    }

    /// The objects with a change that waits, and their hosts.
    pub fn waiting(&self) -> impl Iterator<Item = (&Key, &[HostPattern])> {
        self.waiting.iter().map(|(key, waiting)| (key, &waiting.wait.hosts[..]))
    }

    /// Whether an object has a change that waits and that came before this time. Of those that came together, in a
    /// list, the ones that wait for a fetch count as earlier.
    pub fn is_ahead(&self, key: &Key, time: Instant) -> bool {
        self.waiting.get(key).is_some_and(|waiting| {
            waiting
                .first()
                .is_some_and(|it| it.arrived < time || (it.arrived == time && !waiting.wait.needs.is_empty()))
        })
    }

    /// When the change that has been held the longest was taken out.
    pub fn waiting_since(&self) -> Option<Instant> {
        self.waiting.values().filter(|waiting| waiting.held.is_some()).map(|waiting| waiting.since).min()
    }

    /// The changes that wait: when each came, and its resource version.
    pub fn changes(&self) -> impl Iterator<Item = (&Key, Instant, u64)> {
        self.waiting.iter().filter_map(|(key, waiting)| {
            let Version { entry, arrived } = waiting.first()?;
            Some((key, *arrived, entry.as_ref()?.resource_version.parse().ok()?))
        })
    }

    /// Hands a change back unless it has to wait.
    fn admit(&mut self, key: &Key, entry: Option<Entry>, now: Instant, objects: &Objects) -> Option<Option<Entry>> {
        let is_starting = self.phase == Phase::Starting;
        if self.phase == Phase::Listing || key.kind == Kind::EndpointSlice || (is_starting && key.kind.info().on_demand)
        {
            return Some(entry);
        }
        if is_starting || self.waiting.contains_key(key) {
            let waiting = self.waiting.entry(key.clone()).or_insert_with(Waiting::new);
            // Nothing is gained by serving a version of an object that is gone.
            let dropped = waiting.held.take_if(|_| entry.is_none()).inspect(|_| waiting.wait.needs.clear());
            let arrived = dropped.or(waiting.latest.take()).map_or(now, |earlier| earlier.arrived);
            waiting.latest = Some(Version { entry, arrived });
            return None;
        }
        let before = objects.entry(key);
        if before.map(|entry| &entry.object) != entry.as_ref().map(|entry| &entry.object) {
            self.unserved.entry(key.clone()).or_insert_with(|| Version { entry: before.cloned(), arrived: now });
        }
        Some(entry)
    }
}

impl Waiting {
    fn new() -> Self {
        Self { since: Instant::now(), wait: Wait::default(), held: None, latest: None }
    }

    fn first(&self) -> Option<&Version> {
        self.held.as_ref().or(self.latest.as_ref())
    }
}

fn set(objects: &mut Objects, key: Key, entry: Option<Entry>) {
    match entry {
        Some(entry) => objects.insert(key, entry),
        None => objects.remove(&key),
    }
}
