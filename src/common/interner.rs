//! One shared value for each key.

use std::borrow::Borrow;
use std::hash::Hash;
use std::sync::{Arc, Mutex, Weak};

use foldhash::HashMap;

use super::lock;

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

    /// For a value that is slow to make or may fail, and so is not made under the lock.
    pub fn get<Q: Eq + Hash + ?Sized>(&self, key: &Q) -> Option<Arc<V>>
    where
        K: Borrow<Q>,
    {
        lock(&self.0).values.get(key).and_then(Weak::upgrade)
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
