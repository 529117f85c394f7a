//! Serves Gateway API objects.
//!
//! Gateways and ListenerSets become [`Parent`]s, the [`Layout`] gives their listeners sockets, and routes attach to
//! listeners' [`Tables`]. A route depends only on the part of a parent that decides attachment, so neither a rotated
//! certificate nor another route makes it stale.

mod allocation;
mod attach;
mod backend;
mod certificates;
mod class;
mod filter;
mod layout;
mod listener;
mod matches;
mod parent;
mod policy;
mod reference;
mod route;
mod rule;
mod servers;
mod status;
mod summary;
mod tables;
#[cfg(test)]
pub(super) mod tests;

use std::collections::BTreeSet;

use foldhash::HashMap;

pub use self::allocation::{Allocation, Port};
pub use self::class::{FEATURES, controller_name};
use self::layout::Layout;
pub use self::parent::{Exposure, OwnService};
use self::parent::{Parent, Parents};
use self::policy::Ancestors;
use self::route::Attached;
use self::servers::Servers;
pub use self::status::*;
use self::tables::Tables;
use super::hosts::Rank;
use super::seniority::{Seniority, Title};
use super::{Dependencies, Draft, Entry, Hosts, Problem, Problems, Reader, World};
use crate::api::gateway as api;
use crate::source::{Key, Kind, Objects};

#[derive(Default)]
pub struct State {
    dependencies: Dependencies<Key>,
    parents: Parents,
    /// Only read while there is a Gateway in a cluster.
    allocation: Option<Allocation>,
    layout: Layout,
    routes: HashMap<Key, Attached>,
    /// The routes that have left a hostname to an Ingress or Site.
    yielding: BTreeSet<Key>,
    ancestors: Ancestors,
    tables: Tables,
    servers: Servers,
}

/// What [`State::stake`] leaves for [`State::settle`].
pub struct Pending {
    dirty: BTreeSet<Key>,
    rearrange: bool,
}

impl State {
    /// Translates what has changed, and tells `hosts` which hostnames it claims.
    pub fn stake(
        &mut self,
        world: &World<'_>,
        changed: &BTreeSet<Key>,
        hosts: &mut Hosts,
        draft: &mut Draft,
    ) -> Pending {
        let mut dirty = self.dirty(world, changed);
        for key in dirty.iter().filter(|key| key.kind == Kind::GatewayClass) {
            let (accepted, problems) = self.run(key, world, |reader, problems| class::translate(key, reader, problems));
            report(key, accepted.map(Status::Class), problems, world, draft);
        }

        let (mut rearrange, mut reshaped) = (world.everything, BTreeSet::new());
        for key in dirty.iter().filter(|key| PARENTS.contains(&key.kind)) {
            rearrange |= self.update_parent(key, world, hosts, draft, &mut reshaped);
        }
        rearrange |= self.update_allocation(world, &dirty);

        dirty.extend(self.dependencies.dirty(&reshaped, world.now));
        for key in dirty.iter().filter(|key| ROUTES.contains(&key.kind)) {
            self.update_route(key, world, hosts, draft);
        }
        Pending { dirty, rearrange }
    }

    /// Serves what Ingresses and Sites have left to Gateways.
    pub fn settle(&mut self, pending: Pending, world: &World<'_>, hosts: &mut Hosts, draft: &mut Draft) {
        let Pending { mut dirty, mut rearrange } = pending;
        if !hosts.changed_holders().is_empty() {
            let mut routes = self.yielding.clone();
            for listener in self.parents.beside_hosts() {
                rearrange = true;
                routes.extend(self.tables.routes_under(&listener, hosts.changed_holders()));
            }
            for key in &routes {
                self.update_route(key, world, hosts, draft);
            }
        }
        if rearrange {
            self.layout = Layout::new(&self.parents, self.allocation.as_ref(), hosts, world);
        }

        dirty.extend(self.ancestors.take_changed());
        for key in dirty.iter().filter(|key| key.kind == Kind::BackendTLSPolicy) {
            let ancestors = self.ancestors.of(&key.name);
            let (status, problems) =
                self.run(key, world, |reader, found| policy::status(key, ancestors.clone(), reader, found));
            report(key, status, problems, world, draft);
        }

        let changes = self.tables.rebuild();
        self.servers.update_tables(&changes.hosts, &self.tables, world);
        if rearrange {
            self.servers.rearrange(self.layout.seats(&self.parents), &self.tables, world, draft);
        }
        let mut touched = self.servers.publish(&self.tables, hosts, world, draft);
        touched.extend(changes.parents);
        for (key, parent) in self.parents.iter().filter(|(key, _)| rearrange || touched.contains(key)) {
            let entry = summary::entry(parent, &self.parents, &self.layout, &self.tables, &self.servers.certificates);
            draft.set_entry(key.clone(), Some(entry));
        }
    }

    pub fn certificate_claims(&self) -> impl Iterator<Item = (Title, &Rank)> {
        self.servers.certificates.claims()
    }

    /// For a title whose place in the record has changed.
    pub fn rerank_certificate(&mut self, title: &Title, seniority: &Seniority) {
        self.servers.certificates.rerank(title, seniority);
    }

    pub fn dependencies(&mut self) -> &mut Dependencies<Key> {
        &mut self.dependencies
    }

    /// The units to translate again, apart from routes whose parents have changed.
    fn dirty(&self, world: &World<'_>, changed: &BTreeSet<Key>) -> BTreeSet<Key> {
        let kinds = [&[Kind::GatewayClass, Kind::BackendTLSPolicy], PARENTS, ROUTES].concat();
        let (parents, others) = changed.iter().cloned().partition(|key| PARENTS.contains(&key.kind));
        let mut dirty = self.dependencies.dirty(&others, world.now);
        dirty
            .extend(self.dependencies.dirty(&parents, world.now).into_iter().filter(|key| PARENTS.contains(&key.kind)));
        dirty.extend(changed.iter().filter(|key| kinds.contains(&key.kind)).cloned());
        if world.everything {
            let all = kinds.iter().flat_map(|kind| world.objects.of_kind(*kind, None));
            dirty.extend(all.map(|(key, _)| key.clone()));
        }
        dirty
    }

    /// Returns whether the parent changed. If it did in a way that routes can see, it is added to `reshaped`.
    fn update_parent(
        &mut self,
        key: &Key,
        world: &World<'_>,
        hosts: &mut Hosts,
        draft: &mut Draft,
        reshaped: &mut BTreeSet<Key>,
    ) -> bool {
        let (parent, problems) = self.run(key, world, |reader, problems| Parent::translate(key, reader, problems));
        let parent = match parent {
            Some(parent) => Some(Parent { problems, ..parent }),
            None => {
                report(key, None, problems, world, draft);
                None
            }
        };
        let before = self.parents.get(key);
        if before == parent.as_ref() {
            return false;
        }
        if !before.zip(parent.as_ref()).is_some_and(|(before, parent)| before.looks_like(parent)) {
            reshaped.insert(key.clone());
        }
        let [old, new] = [before, parent.as_ref()].map(|parent| parent.map_or(&[][..], |parent| &parent.stakes[..]));
        hosts.restake(old, new);
        self.parents.set(key, parent);
        true
    }

    /// Returns whether the allocation changed.
    fn update_allocation(&mut self, world: &World<'_>, dirty: &BTreeSet<Key>) -> bool {
        let key = Allocation::key(world.environment);
        if world.environment.files || self.parents.is_empty() {
            self.dependencies.forget(&key);
            return self.allocation.take().is_some();
        }
        if self.allocation.is_some() && !dirty.contains(&key) {
            return false;
        }
        let (read, _) = self.dependencies.run(key.clone(), world, |reader, _| Allocation::read(reader.get(&key.name)));
        let allocation = Some(read.flatten().unwrap_or_default());
        std::mem::replace(&mut self.allocation, allocation) != self.allocation
    }

    fn update_route(&mut self, key: &Key, world: &World<'_>, hosts: &mut Hosts, draft: &mut Draft) {
        let parents = &self.parents;
        let translate =
            |reader: &mut Reader<'_>, problems: &mut Problems| route::translate(key, parents, hosts, reader, problems);
        let (translated, problems) = run(&mut self.dependencies, key, world, translate);
        let (attached, status) = translated.unzip();
        report(key, status, problems, world, draft);
        if self.routes.get(key) == attached.as_ref() {
            return;
        }
        let [old, new] =
            [self.routes.get(key), attached.as_ref()].map(|route| route.map_or(&[][..], |route| &route.stakes[..]));
        hosts.restake(old, new);
        if let Some(before) = self.routes.remove(key) {
            self.yielding.remove(key);
            self.tables.remove(&before);
            self.ancestors.remove(&before.policies);
        }
        if let Some(attached) = attached {
            self.yielding.extend(attached.yields.then(|| key.clone()));
            self.tables.add(&attached);
            self.ancestors.add(&attached.policies);
            self.routes.insert(key.clone(), attached);
        }
    }

    fn run<T>(
        &mut self,
        key: &Key,
        world: &World<'_>,
        translate: impl Fn(&mut Reader<'_>, &mut Problems) -> Option<T>,
    ) -> (Option<T>, Vec<Problem>) {
        run(&mut self.dependencies, key, world, translate)
    }
}

/// Translates an object. The result is `None` if it is gone, is going, or is not Lintel's to serve.
fn run<T>(
    dependencies: &mut Dependencies<Key>,
    key: &Key,
    world: &World<'_>,
    translate: impl Fn(&mut Reader<'_>, &mut Problems) -> Option<T>,
) -> (Option<T>, Vec<Problem>) {
    if world.live(key).is_none() {
        dependencies.forget(key);
        return (None, Vec::new());
    }
    dependencies.translate(key, world, translate)
}

/// As they are written in a Gateway, ListenerSet or route.
pub(super) fn hostnames<'a>(key: &Key, objects: &'a Objects) -> Option<Vec<&'a str>> {
    let of_listeners = |all: &'a [api::Listener]| all.iter().filter_map(|one| one.hostname.as_deref()).collect();
    let of_route = |names: &'a [Box<str>]| names.iter().map(|name| &**name).collect();
    Some(match key.kind {
        Kind::Gateway => of_listeners(&objects.get::<api::GatewaySpec>(&key.name)?.spec.listeners),
        Kind::ListenerSet => of_listeners(&objects.get::<api::ListenerSetSpec>(&key.name)?.spec.listeners),
        Kind::HTTPRoute => of_route(&objects.get::<api::HttpRouteSpec>(&key.name)?.spec.hostnames),
        Kind::GRPCRoute => of_route(&objects.get::<api::GrpcRouteSpec>(&key.name)?.spec.hostnames),
        Kind::TLSRoute => of_route(&objects.get::<api::TlsRouteSpec>(&key.name)?.spec.0.hostnames),
        _ => return None,
    })
}

fn report(key: &Key, status: Option<Status>, problems: Vec<Problem>, world: &World<'_>, draft: &mut Draft) {
    let entry = (status.is_some() || !problems.is_empty()).then(|| Entry {
        generation: world.objects.meta(key).map_or(0, |meta| meta.generation),
        problems,
        status: status.map(super::Status::Gateway).unwrap_or_default(),
    });
    draft.set_entry(key.clone(), entry);
}

const PARENTS: &[Kind] = &[Kind::Gateway, Kind::ListenerSet];
pub const ROUTES: &[Kind] = &[Kind::HTTPRoute, Kind::GRPCRoute, Kind::TLSRoute, Kind::TCPRoute, Kind::UDPRoute];
