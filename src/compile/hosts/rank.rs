//! The order of claims on a host.

use jiff::Timestamp;

use crate::source::Key;

/// The lowest owns the host.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rank {
    /// Its namespace is being deleted, which takes as long as its slowest pod.
    pub terminating: bool,
    incidental: bool,
    since: Timestamp,
    created: Timestamp,
    pub key: Key,
}

impl Rank {
    /// A claim that is not recorded is newer than all that are, and an object from a file that gives no creation time
    /// is newer than all that have one.
    pub fn new(key: &Key, since: Option<Timestamp>, created: Option<Timestamp>) -> Self {
        let [since, created] = [since, created].map(|time| time.unwrap_or(Timestamp::MAX));
        Self { terminating: false, incidental: false, since, created, key: key.clone() }
    }

    /// Such a claim is never recorded, or it could be made into a full one that is older than the host's owner.
    pub fn incidental(key: &Key, created: Option<Timestamp>) -> Self {
        Self { incidental: true, ..Self::new(key, None, created) }
    }

    pub fn yielding(self, terminating: bool) -> Self {
        Self { terminating, ..self }
    }

    /// When its namespace made the claim.
    pub fn since(&self) -> Option<Timestamp> {
        Some(self.since).filter(|since| *since != Timestamp::MAX)
    }

    pub fn set_since(&mut self, since: Option<Timestamp>) {
        self.since = since.unwrap_or(Timestamp::MAX);
    }

    /// The order that it would have with no record.
    pub fn by_object(&self) -> impl Ord {
        (self.incidental, self.created, &self.key)
    }
}
