//! The objects that Lintel holds, and which of them have changed.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;
use std::path::Path;
use std::sync::Arc;

use super::{AnyObject, EndpointSlice, Key, Kind, Meta, Object, SERVICE_NAME_LABEL, Spec};
use crate::model::Name;

#[derive(Clone, Debug, Default)]
pub struct Objects {
    entries: BTreeMap<Key, Entry>,
    /// Pairs of a Service and one of its EndpointSlices.
    slices: BTreeSet<(Name, Name)>,
    changes: Changes,
}

/// An object, and what its source knows about it.
#[derive(Clone, Debug, PartialEq)]
pub struct Entry {
    pub object: AnyObject,
    pub file: Option<Arc<Path>>,
    pub resource_version: Box<str>,
    /// As JSON text, which is a tenth of the size of a parsed value. Empty if it has none.
    pub status: Box<str>,
    /// The field manager that wrote an Ingress's addresses, or the status of a Gateway's or ListenerSet's listeners.
    pub status_writer: Option<Box<str>>,
}

#[derive(Clone, Debug, Default)]
pub struct Changes {
    /// Added, changed or removed, other than EndpointSlices.
    pub objects: BTreeSet<Key>,
    /// Services whose EndpointSlices changed.
    pub endpoints: BTreeSet<Name>,
    /// Objects whose status or resource version alone changed.
    pub statuses: BTreeSet<Key>,
}

impl Objects {
    /// An object that could not be read counts as absent.
    pub fn get<S: Spec>(&self, name: &Name) -> Option<&Arc<Object<S>>> {
        S::of(&self.entry(&Key::new(S::KIND, name.clone()))?.object)
    }

    pub fn meta(&self, key: &Key) -> Option<&Meta> {
        self.entry(key).map(|entry| entry.object.meta())
    }

    pub fn entry(&self, key: &Key) -> Option<&Entry> {
        self.entries.get(key)
    }

    pub fn keys(&self) -> impl Iterator<Item = &Key> {
        self.entries.keys()
    }

    /// The objects of one kind, in one namespace or in all, in order of namespace and name.
    pub fn of_kind<'a>(&'a self, kind: Kind, namespace: Option<&'a str>) -> impl Iterator<Item = (&'a Key, &'a Entry)> {
        let first = Key::new(kind, Name::new(namespace.unwrap_or_default(), ""));
        let within = move |key: &Key| key.kind == kind && namespace.is_none_or(|only| *key.name.namespace == *only);
        self.entries.range(first..).take_while(move |(key, _)| within(key))
    }

    pub fn slices<'a>(&'a self, service: &'a Name) -> impl Iterator<Item = &'a EndpointSlice> {
        let pairs = self.slices.range((service.clone(), Name::default())..).take_while(move |(of, _)| of == service);
        pairs.filter_map(|(_, slice)| self.get::<EndpointSlice>(slice)).map(|slice| &slice.spec)
    }

    pub fn insert(&mut self, key: Key, mut entry: Entry) {
        if let Some(held) = self.entries.get_mut(&key).filter(|held| held.object == entry.object) {
            entry.object = held.object.clone();
            if mem::replace(held, entry) != *held && key.kind != Kind::EndpointSlice {
                self.changes.statuses.insert(key);
            }
            return;
        }
        self.remove(&key);
        match service_of(&key, &entry) {
            Some(service) => {
                self.slices.insert((service.clone(), key.name.clone()));
                self.changes.endpoints.insert(service);
            }
            None => self.mark(&key),
        }
        self.entries.insert(key, entry);
    }

    pub fn remove(&mut self, key: &Key) {
        let Some(entry) = self.entries.remove(key) else { return };
        match service_of(key, &entry) {
            Some(service) => {
                self.slices.remove(&(service.clone(), key.name.clone()));
                self.changes.endpoints.insert(service);
            }
            None => self.mark(key),
        }
    }

    /// Makes `entries` the only objects among those that `within` picks.
    pub fn replace(&mut self, within: impl Fn(&Key) -> bool, entries: BTreeMap<Key, Entry>) {
        let gone: Vec<_> = self.keys().filter(|key| within(key) && !entries.contains_key(key)).cloned().collect();
        gone.iter().for_each(|key| self.remove(key));
        entries.into_iter().for_each(|(key, entry)| self.insert(key, entry));
    }

    /// What has changed since the last call.
    pub fn take_changes(&mut self) -> Changes {
        mem::take(&mut self.changes)
    }

    fn mark(&mut self, key: &Key) {
        if key.kind != Kind::EndpointSlice {
            self.changes.objects.insert(key.clone());
        }
    }
}

fn service_of(key: &Key, entry: &Entry) -> Option<Name> {
    let service = EndpointSlice::of(&entry.object)?.meta.labels.get(SERVICE_NAME_LABEL)?;
    Some(Name::new(key.name.namespace.clone(), service))
}
