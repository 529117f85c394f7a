//! Which Secrets and ConfigMaps are wanted, and which of those are not yet known as they are.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

use futures::future::AbortHandle;
use tokio::sync::mpsc;

use super::fetch::Order;
use crate::source::Key;

pub struct Wanted {
    keys: BTreeSet<Key>,
    /// Those that no served object refers to any more, and since when. One that waits may still.
    spare: BTreeMap<Key, Instant>,
    /// At most one fetch of each is under way, so that answers cannot overtake each other.
    fetching: BTreeMap<Key, Fetch>,
    /// Still being fetched but no longer waited for, each with the reason.
    pub overdue: BTreeMap<Key, String>,
    orders: mpsc::UnboundedSender<Order>,
    ordered: u64,
}

/// Why an object is fetched.
#[derive(Clone, Copy)]
pub enum Cause {
    /// Nothing is known of it.
    First,
    /// The watch told of a resource version at this time.
    Change(Instant, u64),
    /// The watch started anew, and may have missed a change.
    Doubt,
}

struct Fetch {
    number: u64,
    cause: Cause,
    /// The first since it began.
    again: Option<Cause>,
    abort: AbortHandle,
}

impl Wanted {
    pub fn new(orders: mpsc::UnboundedSender<Order>) -> Self {
        let (keys, spare, fetching, overdue) = Default::default();
        Self { keys, spare, fetching, overdue, orders, ordered: 0 }
    }

    pub fn keys(&self) -> impl Iterator<Item = &Key> {
        self.keys.iter()
    }

    pub fn add(&mut self, key: Key) {
        self.spare.remove(&key);
        if self.keys.insert(key.clone()) {
            self.fetch(&key, Cause::First);
        }
    }

    pub fn set_aside(&mut self, key: Key) {
        if self.keys.contains(&key) {
            self.spare.insert(key, Instant::now());
        }
    }

    /// Gives up, and returns, those that were set aside before this time.
    pub fn give_up(&mut self, before: Instant) -> Vec<Key> {
        let keys: Vec<_> = self.spare.extract_if(.., |_, since| *since < before).map(|(key, _)| key).collect();
        for key in &keys {
            self.keys.remove(key);
            self.overdue.remove(key);
            self.fetching.remove(key).into_iter().for_each(|fetch| fetch.abort.abort());
        }
        keys
    }

    /// Does nothing for an object that is not wanted.
    pub fn fetch(&mut self, key: &Key, cause: Cause) {
        match self.fetching.get_mut(key) {
            Some(Fetch { again: again @ (None | Some(Cause::Doubt)), .. }) => *again = Some(cause),
            None if self.keys.contains(key) => self.order(key, cause, false),
            _ => {}
        }
    }

    /// Whether news with this number is of the fetch under way.
    pub fn expects(&self, key: &Key, number: u64) -> bool {
        self.fetching.get(key).is_some_and(|fetch| fetch.number == number)
    }

    pub fn finish(&mut self, key: &Key) {
        self.overdue.remove(key);
        if let Some(cause) = self.fetching.remove(key).and_then(|fetch| fetch.again) {
            self.order(key, cause, true);
        }
    }

    /// Whether it is on its way for the first time, or with a change that was told of by the time `as_of`.
    pub fn is_awaited(&self, key: &Key, as_of: Option<Instant>) -> bool {
        let counts = |cause| match cause {
            Cause::First => true,
            Cause::Change(told, _) => Some(told) <= as_of,
            Cause::Doubt => false,
        };
        let fetch = self.fetching.get(key).filter(|_| !self.overdue.contains_key(key));
        fetch.is_some_and(|fetch| counts(fetch.cause) || fetch.again.is_some_and(counts))
    }

    pub fn is_idle(&self) -> bool {
        self.fetching.len() == self.overdue.len()
    }

    pub fn has_first_versions(&self) -> bool {
        !self.fetching.keys().any(|key| !self.spare.contains_key(key) && self.is_awaited(key, None))
    }

    /// The changes that have been told of and not yet fetched: when, and their resource versions.
    pub fn changes(&self) -> impl Iterator<Item = (&Key, Instant, u64)> {
        let causes = self.fetching.iter().flat_map(|(key, fetch)| [(key, Some(fetch.cause)), (key, fetch.again)]);
        causes.filter_map(|(key, cause)| match cause? {
            Cause::Change(told, version) => Some((key, told, version)),
            Cause::First | Cause::Doubt => None,
        })
    }

    fn order(&mut self, key: &Key, cause: Cause, is_restless: bool) {
        let (abort, registration) = AbortHandle::new_pair();
        self.ordered += 1;
        self.fetching.insert(key.clone(), Fetch { number: self.ordered, cause, again: None, abort });
        let _ = self.orders.send(Order { key: key.clone(), number: self.ordered, is_restless, abort: registration });
    }
}
