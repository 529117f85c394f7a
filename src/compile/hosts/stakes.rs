//! The hostnames that Gateways and their routes claim on the ports of Ingresses and Sites.

use std::sync::Arc;

use foldhash::HashMap;

use super::Rank;
use super::ownership::wildcard_over;
use crate::compile::Reader;
use crate::compile::seniority::{Extent, Title};
use crate::model::{Host, HostPattern};
use crate::source::{Key, Kind, Meta};

/// A listener's or route's claim on a hostname. Its traffic cannot be merged with an Ingress's or Site's.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Stake {
    pub rank: Rank,
    /// A wildcard is given as an Ingress would write it, but stands for any number of labels.
    pub host: HostPattern,
    pub gateway: Key,
}

impl Stake {
    pub fn new(kind: Kind, meta: &Meta, host: &HostPattern, gateway: &Key, reader: &Reader<'_>) -> Arc<Self> {
        let terminating = [&meta.name, &gateway.name].iter().any(|name| reader.is_terminating(&name.namespace));
        let rank = Rank::new(&Key::new(kind, meta.name.clone()), None, meta.created).yielding(terminating);
        let mut stake = Self { rank, host: host.as_one_label(), gateway: gateway.clone() };
        stake.rank.set_since(reader.seniority().since(&stake.title()));
        stake.into()
    }

    /// A ListenerSet claims for its Gateway, within which Gateway API's own order holds.
    pub fn title(&self) -> Title {
        Title::new(Extent::Host, &self.host, if self.is_route() { &self.rank.key } else { &self.gateway })
    }

    pub fn is_route(&self) -> bool {
        !matches!(self.rank.key.kind, Kind::Gateway | Kind::ListenerSet)
    }

    /// The wildcard of an Ingress or Site that would take this name, by being narrower than the route's listener.
    pub fn hidden_by(&self) -> Option<HostPattern> {
        wildcard_over(&self.host).filter(|_| self.is_route())
    }
}

/// Each list is in order of rank.
#[derive(Default)]
pub struct Stakes {
    on: HashMap<HostPattern, Vec<Arc<Stake>>>,
    hidden_by: HashMap<HostPattern, Vec<Arc<Stake>>>,
}

impl Stakes {
    pub fn add(&mut self, stake: &Arc<Stake>) {
        self.edit(stake, |list, at| list.insert(at, stake.clone()));
    }

    /// The stake must have been added.
    pub fn remove(&mut self, stake: &Stake) {
        self.edit(stake, |list, at| drop(list.remove(at)));
    }

    pub fn is_empty(&self) -> bool {
        self.on.is_empty()
    }

    pub fn all(&self) -> impl Iterator<Item = &Stake> {
        self.on.values().flatten().map(Arc::as_ref)
    }

    /// Those that would lose traffic to an Ingress or Site on this host, apart from wider ones.
    pub fn against(&self, host: &HostPattern) -> impl Iterator<Item = &Stake> + use<'_> {
        [self.on.get(host), self.hidden_by.get(host)].into_iter().flatten().flatten().map(Arc::as_ref)
    }

    /// The oldest on each wildcard that is wider than this host.
    pub fn over(&self, host: &HostPattern) -> Vec<&Stake> {
        let (HostPattern::Exact(name) | HostPattern::OneLabel(name)) = host else { return Vec::new() };
        let suffixes = std::iter::successors(name.as_str().split_once('.'), |(_, rest)| rest.split_once('.'));
        let wildcards = suffixes.filter_map(|(_, rest)| rest.parse::<Host>().ok().map(HostPattern::OneLabel));
        wildcards.filter_map(|wildcard| self.on.get(&wildcard)?.first()).map(Arc::as_ref).collect()
    }

    /// Calls `edit` with each list that the stake belongs in, and its place there.
    fn edit(&mut self, stake: &Stake, edit: impl Fn(&mut Vec<Arc<Stake>>, usize)) {
        for (map, host) in [(&mut self.on, Some(stake.host.clone())), (&mut self.hidden_by, stake.hidden_by())] {
            let Some(host) = host else { continue };
            let list = map.entry(host.clone()).or_insert_with(|| Vec::with_capacity(1));
            let at = list.partition_point(|other| **other < *stake);
            edit(list, at);
            if list.is_empty() {
                map.remove(&host);
            }
        }
    }
}
