//! The objects that Lintel holds, and which of them have changed.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;
use std::path::Path;
use std::sync::Arc;

use super::{AnyObject, EndpointSlice, Key, Kind, Meta, Namespace, Object, SERVICE_NAME_LABEL, Spec};
use crate::model::Name;

#[derive(Clone, Debug, Default)]
pub struct Objects {
    entries: BTreeMap<Key, Entry>,
    /// Pairs of a Service and one of its EndpointSlices.
    slices: BTreeSet<(Name, Name)>,
    /// What LintelConfigs that cannot be read now last were. Without them, the operator's protections would be gone.
    last_readable: BTreeMap<Key, AnyObject>,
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
    /// An object that could not be read counts as its stand-in, a LintelConfig as what it last was, and others as absent.
    pub fn get<S: Spec>(&self, name: &Name) -> Option<&Arc<Object<S>>> {
        let key = Key::new(S::KIND, name.clone());
        S::of(&self.entry(&key)?.object).or_else(|| S::of(self.last_readable.get(&key)?))
    }

    pub fn meta(&self, key: &Key) -> Option<&Meta> {
        Some(match &self.entry(key)?.object {
            AnyObject::Unreadable(object) => object.spec.stand_in.as_ref().map_or(&object.meta, AnyObject::meta),
            object => object.meta(),
        })
    }

    pub fn is_terminating(&self, namespace: &Arc<str>) -> bool {
        self.get::<Namespace>(&Name::new("", namespace.clone())).is_some_and(|namespace| namespace.is_terminating())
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
        let stand_in = match (key.kind, &entry.object) {
            (Kind::LintelConfig, AnyObject::Unreadable(_)) => self.get(&key.name).cloned().map(AnyObject::LintelConfig),
            _ => None,
        };
        self.remove(&key);
        self.last_readable.extend(stand_in.map(|object| (key.clone(), object)));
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
        self.last_readable.remove(key);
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
        let held = self.entries.len();
        entries.into_iter().for_each(|(key, entry)| self.insert(key, entry));
        if self.entries.len() > held + MANY {
            // Keys that come in order leave a tree's nodes half empty, and building it at once fills them.
            self.entries = mem::take(&mut self.entries).into_iter().collect();
        }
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

const MANY: usize = 1000;

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::api::LintelConfigSpec;
    use crate::source::parse;

    #[test]
    fn a_lintel_config_that_cannot_be_read_counts_as_what_it_last_was_until_it_is_deleted() {
        let (mut objects, name) = (Objects::default(), Name::new("", "lintel"));
        let put = |objects: &mut Objects, field: &str| {
            let spec = json!({field: ["192.0.2.0/24"]});
            let object = json!({"apiVersion": "lintel.dev/v1", "kind": "LintelConfig", "metadata": {"name": "lintel"}, "spec": spec});
            let (key, entry) = parse::object(Kind::LintelConfig, object).unwrap();
            objects.insert(key, entry);
            objects.get::<LintelConfigSpec>(&name).cloned()
        };
        let good = put(&mut objects, "trustedProxies");
        assert!(good.is_some());
        assert_eq!(put(&mut objects, "novel"), good);
        assert_eq!(put(&mut objects, "newer"), good);
        objects.remove(&Key::new(Kind::LintelConfig, name.clone()));
        assert_eq!(put(&mut objects, "novel"), None);
    }
}
