//! How far each watch has come, in a form that replicas can compare.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use crate::source::{Key, Kind};

/// What one watch covers.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Scope {
    pub kind: Kind,
    /// Empty for all.
    pub namespace: Arc<str>,
}

impl Scope {
    pub fn covers(&self, key: &Key) -> bool {
        self.kind == key.kind && (self.namespace.is_empty() || self.namespace == key.name.namespace)
    }
}

impl fmt::Display for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.namespace.is_empty() {
            true => self.kind.fmt(f),
            false => write!(f, "{}/{}", self.kind, self.namespace),
        }
    }
}

/// A resource version for each watch. Those of one kind grow with each change.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Progress(BTreeMap<Scope, u64>);

impl Progress {
    /// A version that is not a number cannot be compared, and counts as zero.
    pub fn advance(&mut self, scope: &Scope, version: &str) {
        let held = self.0.entry(scope.clone()).or_default();
        *held = version.parse().unwrap_or(0).max(*held);
    }

    /// Takes a watch back to before a version.
    pub fn stop_before(&mut self, scope: &Scope, version: u64) {
        self.0.entry(scope.clone()).and_modify(|held| *held = version.saturating_sub(1).min(*held));
    }

    /// Starts a watch's count again, as it must after etcd was restored from a backup.
    pub fn reset(&mut self, scope: &Scope) {
        self.0.insert(scope.clone(), 0);
    }

    /// A watch that only the other side has does not count: replicas differ during an upgrade.
    pub fn has_reached(&self, other: &Self) -> bool {
        other.0.iter().all(|(scope, needed)| self.0.get(scope).is_none_or(|held| held >= needed))
    }

    /// Reads the `Display` form, leaving out what it does not know.
    pub fn parse(text: &str) -> Self {
        let part = |part: &str| {
            let (scope, version) = part.split_once(':')?;
            let (kind, namespace) = scope.split_once('/').unwrap_or((scope, ""));
            Some((Scope { kind: Kind::named(kind)?, namespace: namespace.into() }, version.parse().ok()?))
        };
        Self(text.split(',').filter_map(part).collect())
    }
}

impl fmt::Display for Progress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut started = self.0.iter().filter(|(_, version)| **version > 0);
        started.try_for_each(|(scope, version)| write!(f, "{scope}:{version},"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_replica_has_caught_up_when_each_of_its_watches_has() {
        let needed = Progress::parse("Ingress:10,Service/shop:7,");
        assert_eq!(Progress::parse(&needed.to_string()), needed);
        assert!(Progress::parse("Ingress:10,Service/shop:100").has_reached(&needed));
        assert!(!Progress::parse("Ingress:9,Service/shop:100").has_reached(&needed));
        assert!(Progress::parse("Ingress:10").has_reached(&Progress::parse("Ingress:10,Service:7,Novel:99")));
    }
}
