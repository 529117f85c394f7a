//! A map whose copies share what they have in common.

use std::borrow::Borrow;
use std::collections::BTreeMap;
use std::hash::{BuildHasher, Hash};
use std::sync::Arc;
use std::{array, mem, ptr};

use foldhash::HashMap;
use foldhash::quality::FixedState;
use serde::{Serialize, Serializer};

/// Each config is a copy of the last with a few entries changed. A large map is therefore kept in parts, and copying it,
/// changing it or finding what has changed costs one part and not the whole.
#[derive(Clone, Debug)]
pub struct SharedMap<K, V>(Layout<K, V>);

#[derive(Clone, Debug)]
enum Layout<K, V> {
    /// Most hosts have one table of routes, and this saves each a hash table and two misses in the processor's cache.
    One(K, V),
    Whole(HashMap<K, V>),
    Parts(Box<[Arc<HashMap<K, V>>; PARTS]>),
}

impl<K: Clone + Eq + Hash, V: Clone> SharedMap<K, V> {
    pub fn insert(&mut self, key: K, value: V) -> Option<V> {
        match &mut self.0 {
            Layout::Whole(whole) if whole.is_empty() => {
                self.0 = Layout::One(key, value);
                return None;
            }
            Layout::Whole(whole) if whole.len() == PARTS => {
                let entries = mem::take(whole);
                self.0 = Layout::Parts(array::from_fn(|_| Arc::default()).into());
                for (key, value) in entries {
                    self.part_mut(&key).insert(key, value);
                }
            }
            _ => {}
        }
        self.part_mut(&key).insert(key, value)
    }

    pub fn remove<Q: Eq + Hash + ?Sized>(&mut self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
    {
        self.get(key)?;
        self.part_mut(key).remove(key)
    }

    fn part_mut<Q: Hash + ?Sized>(&mut self, key: &Q) -> &mut HashMap<K, V> {
        if let Layout::One(key, value) = &self.0 {
            self.0 = Layout::Whole(HashMap::from_iter([(key.clone(), value.clone())]));
        }
        match &mut self.0 {
            Layout::One(..) => unreachable!("it has just become a table"),
            Layout::Whole(whole) => whole,
            Layout::Parts(parts) => Arc::make_mut(&mut parts[part_of(key)]),
        }
    }
}

impl<K: Eq + Hash, V> SharedMap<K, V> {
    pub fn get<Q: Eq + Hash + ?Sized>(&self, key: &Q) -> Option<&V>
    where
        K: Borrow<Q>,
    {
        match &self.0 {
            Layout::One(only, value) => (only.borrow() == key).then_some(value),
            Layout::Whole(whole) => whole.get(key),
            Layout::Parts(parts) => parts[part_of(key)].get(key),
        }
    }

    /// The entries, in no particular order.
    pub fn iter(&self) -> impl Iterator<Item = (&K, &V)> {
        self.one().chain(self.parts().flatten())
    }

    pub fn is_empty(&self) -> bool {
        match &self.0 {
            Layout::One(..) => false,
            Layout::Whole(whole) => whole.is_empty(),
            Layout::Parts(parts) => parts.iter().all(|part| part.is_empty()),
        }
    }

    /// The keys whose values may differ from those in `before`, each once, with what they had and what they have.
    pub fn compare<'a>(&'a self, before: &'a Self) -> impl Iterator<Item = (&'a K, Option<&'a V>, Option<&'a V>)> {
        let present = self.not_shared_with(before).map(|(key, value)| (key, before.get(key), Some(value)));
        let gone = before.not_shared_with(self).filter(|(key, _)| self.get(*key).is_none());
        present.chain(gone.map(|(key, value)| (key, Some(value), None)))
    }

    fn not_shared_with<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = (&'a K, &'a V)> {
        let mut others = other.parts();
        let own = self.parts().filter(move |part| !others.next().is_some_and(|other| ptr::eq(*part, other)));
        self.one().chain(own.flatten())
    }

    fn one(&self) -> impl Iterator<Item = (&K, &V)> {
        if let Layout::One(key, value) = &self.0 { Some((key, value)) } else { None }.into_iter()
    }

    fn parts(&self) -> impl Iterator<Item = &HashMap<K, V>> {
        let (whole, parts) = match &self.0 {
            Layout::One(..) => (None, &[][..]),
            Layout::Whole(whole) => (Some(whole), &[][..]),
            Layout::Parts(parts) => (None, &parts[..]),
        };
        whole.into_iter().chain(parts.iter().map(Arc::as_ref))
    }
}

impl<K, V> Default for SharedMap<K, V> {
    fn default() -> Self {
        Self(Layout::Whole(HashMap::default()))
    }
}

impl<K: Eq + Hash, V: PartialEq> PartialEq for SharedMap<K, V> {
    fn eq(&self, other: &Self) -> bool {
        self.compare(other).all(|(_, theirs, ours)| theirs == ours)
    }
}

impl<K: Hash + Ord + Serialize, V: Serialize> Serialize for SharedMap<K, V> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.iter().collect::<BTreeMap<_, _>>().serialize(serializer)
    }
}

/// Keys chosen to fall into one part only make its copies larger, since each part has a secret seed of its own.
fn part_of<Q: Hash + ?Sized>(key: &Q) -> usize {
    FixedState::default().hash_one(key) as usize % PARTS
}

/// Near the square root of a large cluster's hosts, which balances the number of parts against their size.
const PARTS: usize = 128;

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn copies_keep_their_own_entries_and_tell_every_difference(
            keys in prop::sample::select(&[1, 3, 400_u16]),
            bursts in prop::collection::vec(prop::collection::vec((0..400_u16, any::<Option<u8>>()), 0..200), 1..8),
        ) {
            let (mut map, mut expected) = (SharedMap::default(), BTreeMap::new());
            for burst in bursts {
                let (before, expected_before) = (map.clone(), expected.clone());
                for (key, value) in burst {
                    let key = key % keys;
                    match value {
                        Some(value) => prop_assert_eq!(map.insert(key, value), expected.insert(key, value)),
                        None => prop_assert_eq!(map.remove(&key), expected.remove(&key)),
                    }
                }
                prop_assert_eq!(&entries(&map), &expected);
                prop_assert_eq!(&entries(&before), &expected_before);
                prop_assert_eq!(map.is_empty(), expected.is_empty());

                let mut found: Vec<_> = map.compare(&before).filter(|(_, old, new)| old != new).map(|(key, ..)| *key).collect();
                found.sort_unstable();
                let changed: Vec<_> = (0..400).filter(|key| expected.get(key) != expected_before.get(key)).collect();
                prop_assert_eq!(found, changed);
            }
        }
    }

    #[test]
    fn one_change_to_a_large_map_is_found_among_few_of_its_entries() {
        let mut before = SharedMap::default();
        (0..10_000).for_each(|key| _ = before.insert(key, ()));
        let mut after = before.clone();
        after.insert(-1, ());
        assert!((1..200).contains(&after.compare(&before).count()));
    }

    fn entries(map: &SharedMap<u16, u8>) -> BTreeMap<u16, u8> {
        map.iter().map(|(key, value)| (*key, *value)).collect()
    }
}
