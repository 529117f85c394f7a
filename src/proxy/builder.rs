//! What building a route can draw on: state that outlives any one config.

use std::any::{Any, TypeId};
use std::hash::Hash;
use std::sync::{Arc, Mutex, Weak};

use foldhash::HashMap;

use super::Shared;
use super::upstream::Cluster;
use crate::common::lock;
use crate::model::{Origin, Upstream};

pub struct Builder<'a> {
    pub(super) shared: &'a Shared,
    /// The object that the route comes from.
    pub origin: &'a Origin,
}

impl Builder<'_> {
    /// The endpoints, connections and health of an upstream.
    pub fn cluster(&self, upstream: &Upstream) -> Arc<Cluster> {
        self.shared.upstreams.cluster(upstream)
    }

    /// State such as a rate counter. All routes of this object that ask for the same type and key get the same value,
    /// in this config and the following ones.
    pub fn state<T: Any + Send + Sync>(&self, key: &str, make: impl FnOnce() -> T) -> Arc<T> {
        let key = (TypeId::of::<T>(), self.origin.clone(), key.into());
        let state = self.shared.states.intern(&key, || Arc::new(make()));
        state.downcast().unwrap_or_else(|_| unreachable!("the key holds the type"))
    }
}

pub type States = Interner<(TypeId, Origin, Box<str>), dyn Any + Send + Sync>;

/// Gives equal keys the same value for as long as anything holds it. The old config is alive while the new one is
/// built, so this is all it takes for state to pass from one to the next, and to go when no route needs it.
pub struct Interner<K, V: ?Sized>(Mutex<Entries<K, V>>);

struct Entries<K, V: ?Sized> {
    values: HashMap<K, Weak<V>>,
    /// Dead entries are swept when the map has doubled, which keeps the cost per entry constant.
    sweep_at: usize,
}

impl<K: Clone + Eq + Hash, V: ?Sized> Interner<K, V> {
    pub fn intern(&self, key: &K, make: impl FnOnce() -> Arc<V>) -> Arc<V> {
        let mut entries = lock(&self.0);
        if let Some(value) = entries.values.get(key).and_then(Weak::upgrade) {
            return value;
        }
        if entries.values.len() >= entries.sweep_at {
            entries.values.retain(|_, value| value.strong_count() > 0);
            entries.sweep_at = entries.values.len() * 2 + 16;
        }
        let value = make();
        entries.values.insert(key.clone(), Arc::downgrade(&value));
        value
    }

    pub fn values(&self) -> Vec<Arc<V>> {
        lock(&self.0).values.values().filter_map(Weak::upgrade).collect()
    }
}

impl<K, V: ?Sized> Default for Interner<K, V> {
    fn default() -> Self {
        Self(Mutex::new(Entries { values: HashMap::default(), sweep_at: 0 }))
    }
}
