//! Plans the writes for Gateway API: the port allocation, Gateways' Services and EndpointSlices, and status.
//!
//! Each step starts from what the cluster shows of the one before. So a Service only points to ports that the replicas
//! have been told to open, and `Programmed` is only true once the Service does.

mod merge;
mod programmed;
mod service;
mod status;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};

use serde_json::json;

pub use self::service::MANAGED_BY;
use super::{Dirty, View, Write};
use crate::compile::gateway::{Allocation, Exposure, Front, ParentStatus, Status};
use crate::compile::{self, Entry};
use crate::model::{Bind, Name};
use crate::source::{Key, Kind};

#[derive(Default)]
pub struct Planner {
    /// The Gateway that each Service or EndpointSlice is for, since one that has been deleted cannot say.
    owners: BTreeMap<Name, Key>,
}

impl Planner {
    pub fn plan(&mut self, view: &View<'_>, dirty: &Dirty, manager: &str) -> Vec<Write> {
        let mut keys = dirty.objects(view);
        let touched = || {
            let written = dirty.keys.iter().filter(|key| matches!(key.kind, Kind::Service | Kind::EndpointSlice));
            written.map(|key| &key.name).chain(&dirty.endpoints)
        };
        keys.extend(touched().filter_map(|name| self.owners.get(name)).cloned());
        if touched().any(|name| Some(name) == view.service) {
            keys.extend(fronts(view).map(|(key, _)| key.clone()));
        }

        let mut writes = Vec::new();
        let gateways: Vec<_> = keys.iter().filter(|key| key.kind == Kind::Gateway).cloned().collect();
        if !gateways.is_empty() || keys.contains(&Allocation::key(view.environment)) {
            writes.extend(allocate(view));
        }
        for key in gateways {
            let (front, names) = (front(view, &key.name), service::Names::new(&key.name, view.environment));
            writes.extend(service::plan(view, &key, &names, front));
            for name in names.into_all() {
                match front {
                    Some(_) => self.owners.insert(name, key.clone()),
                    None => self.owners.remove(&name),
                };
            }
            keys.extend(front.iter().flat_map(|front| &front.sets).map(|set| Key::new(Kind::ListenerSet, set.clone())));
        }
        writes.extend(keys.iter().filter_map(|key| status::plan(view, key, manager)));
        writes
    }
}

/// The ports that Gateways add to the Service in front of Lintel, each with the socket behind it.
pub fn shared_ports<'a>(view: &'a View<'_>) -> impl Iterator<Item = (u16, Bind)> + 'a {
    let shared = fronts(view).filter(|(_, front)| front.exposure == Exposure::Shared);
    let ports = shared.flat_map(|(_, front)| &front.ports).filter_map(|(port, bind)| Some((port.number, (*bind)?)));
    ports.filter(|(_, bind)| !view.binds.contains(bind))
}

fn allocate(view: &View<'_>) -> Option<Write> {
    // With no Gateway the record is not watched, so what it holds is not known.
    fronts(view).next()?;
    let key = Allocation::key(view.environment);
    let Some(held) = Allocation::read(view.objects.get(&key.name).map(|record| &**record)) else {
        tracing::error!(object = %key, "a later release wrote this record: upgrade again, or delete it");
        return None;
    };
    let wanted = fronts(view).flat_map(|(gateway, front)| {
        let holder = (front.exposure != Exposure::Shared).then(|| gateway.name.clone());
        let needed = front.ports.iter().filter(|(_, bind)| bind.is_none_or(|bind| !view.binds.contains(&bind)));
        needed.map(move |(port, _)| (holder.clone(), *port))
    });
    let reserved: BTreeSet<_> = view.binds.iter().copied().filter_map(number).collect();
    let next = held.with(wanted.collect(), &reserved);
    let labels = json!({MANAGED_BY: "lintel"});
    (next != held).then(|| Write::apply(key, json!({"metadata": {"labels": labels}, "data": next.data()})))
}

fn fronts<'a>(view: &View<'a>) -> impl Iterator<Item = (&'a Key, &'a Front)> + use<'a> {
    let entries = view.report.range(Key::new(Kind::Gateway, Name::default())..);
    let gateways = entries.take_while(|(key, _)| key.kind == Kind::Gateway);
    gateways.filter_map(|(key, entry)| Some((key, parent(entry)?.front.as_ref()?)))
}

fn front<'a>(view: &View<'a>, gateway: &Name) -> Option<&'a Front> {
    parent(view.report.get(&Key::new(Kind::Gateway, gateway.clone()))?)?.front.as_ref()
}

fn parent(entry: &Entry) -> Option<&ParentStatus> {
    match &entry.status {
        compile::Status::Gateway(Status::Parent(parent)) => Some(parent),
        _ => None,
    }
}

fn number(bind: Bind) -> Option<u16> {
    match bind {
        Bind::Tcp(number) | Bind::Udp(number) => Some(number),
        Bind::Http | Bind::Https => None,
    }
}
