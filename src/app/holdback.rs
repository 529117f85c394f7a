//! Decides which changes must wait for a Secret or ConfigMap, so that all others can be served.
//!
//! An object whose change waits is served as it was. So that nothing is served that its author never had in the
//! cluster, a later change that bears on it waits too: a wider route, say, that would take a new protected one's requests.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Instant;

use crate::compile::{Compiler, Entry, Status};
use crate::model::HostPattern;
use crate::source::{Cluster, Key, Kind, Objects, Stage, Wait};

/// What is noted between two configs.
#[derive(Default)]
pub struct Holdback {
    /// What the report said of the changed objects in the last config.
    before: BTreeMap<Key, Option<Arc<Entry>>>,
    newly_wanted: BTreeSet<Key>,
}

impl Holdback {
    pub fn before_compile(&mut self, compiler: &Compiler, stage: &Stage) {
        for (key, _) in stage.unserved() {
            self.before.entry(key.clone()).or_insert_with(|| compiler.report().get(key).cloned());
        }
    }

    pub fn after_compile(&mut self, wanted: &BTreeMap<Key, bool>) {
        self.newly_wanted.extend(wanted.iter().filter(|(_, wanted)| **wanted).map(|(key, _)| key.clone()));
    }

    /// Some of the changes that the last compile must not be served with. Ask again after a compile without them.
    pub fn review(&self, compiler: &mut Compiler, cluster: &Cluster, objects: &Objects) -> BTreeMap<Key, Wait> {
        let mut waits = BTreeMap::new();
        if cluster.is_fetching() {
            waits = of_own_references(compiler, cluster);
            if waits.is_empty() {
                waits = self.of_others_references(compiler, cluster);
            }
        }
        if waits.is_empty() && cluster.stage.unserved().next().is_some() {
            waits = self.behind_others(compiler, &cluster.stage, objects);
        }
        for (key, wait) in &mut waits {
            wait.hosts = self.hosts(key, compiler).cloned().collect();
        }
        waits
    }

    /// Such as a ReferenceGrant that opens a Secret to a Gateway.
    fn of_others_references(&self, compiler: &mut Compiler, cluster: &Cluster) -> BTreeMap<Key, Wait> {
        let mut known = BTreeMap::new();
        let is_awaited = |key: &Key| cluster.is_awaited(key, None);
        let wait = |(key, _): (&Key, Instant)| {
            let mut needs = BTreeSet::new();
            // Every translation reads the settings.
            if key.kind == Kind::LintelConfig {
                needs.extend(self.newly_wanted.iter().filter(|key| is_awaited(key)).cloned());
            }
            for reader in compiler.readers(key) {
                let find = |reader: &Key| compiler.wanted_by(reader).into_iter().filter(is_awaited).collect::<Vec<_>>();
                needs.extend(known.entry(reader).or_insert_with_key(find).iter().cloned());
            }
            (!needs.is_empty()).then(|| (key.clone(), Wait { needs: Vec::from_iter(needs), ..Wait::default() }))
        };
        cluster.stage.unserved().filter_map(wait).collect()
    }

    fn behind_others(&self, compiler: &mut Compiler, stage: &Stage, objects: &Objects) -> BTreeMap<Key, Wait> {
        let (mut by_host, mut by_reader) = (BTreeMap::<_, Vec<_>>::new(), BTreeMap::<_, Vec<_>>::new());
        for (key, hosts) in stage.waiting() {
            hosts.iter().for_each(|host| by_host.entry(host).or_default().push(key));
            compiler.readers(key).into_iter().for_each(|reader| by_reader.entry(reader).or_default().push(key));
        }
        let wait = |(key, arrived): (&Key, Instant)| {
            // The old version of an object may need the Secret that its new one replaces.
            let is_lost = key.kind.info().on_demand && objects.entry(key).is_none();
            let mut behind = if is_lost { compiler.readers(key) } else { BTreeSet::new() };
            behind.extend(by_reader.get(key).into_iter().flatten().copied().cloned());
            for host in self.hosts(key, compiler) {
                let covered: Vec<_> = match host {
                    HostPattern::Exact(_) => by_host.get(host).into_iter().collect(),
                    _ => by_host.iter().filter(|(other, _)| covers(host, other)).map(|(_, keys)| keys).collect(),
                };
                behind.extend(covered.into_iter().flatten().copied().cloned());
            }
            behind.retain(|other| stage.is_ahead(other, arrived));
            (!behind.is_empty()).then(|| (key.clone(), Wait { behind: Vec::from_iter(behind), ..Wait::default() }))
        };
        stage.unserved().filter_map(wait).collect()
    }

    /// Those of an Ingress or Site, before its change and after.
    fn hosts<'a>(&'a self, key: &Key, compiler: &'a Compiler) -> impl Iterator<Item = &'a HostPattern> + use<'a> {
        let entries = [self.before.get(key).and_then(Option::as_ref), compiler.report().get(key)];
        entries.into_iter().flatten().flat_map(|entry| match &entry.status {
            Status::Hosts(served) => &served.hosts[..],
            _ => &[],
        })
    }
}

fn of_own_references(compiler: &mut Compiler, cluster: &Cluster) -> BTreeMap<Key, Wait> {
    let wait = |(key, arrived): (&Key, Instant)| {
        let mut needs = compiler.wanted_by(key);
        needs.retain(|need| cluster.is_awaited(need, Some(arrived)));
        (!needs.is_empty()).then(|| (key.clone(), Wait { needs, ..Wait::default() }))
    };
    cluster.stage.unserved().filter_map(wait).collect()
}

fn covers(wide: &HostPattern, other: &HostPattern) -> bool {
    wide == other
        || *wide == HostPattern::Any
        || matches!(other, HostPattern::Exact(name) if wide.matches(name.as_str()))
}
