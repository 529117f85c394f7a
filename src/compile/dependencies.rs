//! Remembers what each unit of work read, to find the ones that a change makes stale.

use std::collections::BTreeSet;
use std::hash::Hash;

use foldhash::HashMap;
use jiff::Timestamp;

use super::reader::{Input, Reads};
use super::{Problem, Problems, Reader, World, suspects};
use crate::common::contained;
use crate::source::Key;

/// `U` names a unit of work, most often one object's translation.
pub struct Dependencies<U> {
    reads: HashMap<U, Reads>,
    /// Each list is sorted. Most hold one unit, for which a tree would be ten times the size.
    readers: HashMap<Input, Vec<U>>,
    expiries: BTreeSet<(Timestamp, U)>,
    touched: Vec<Key>,
}

impl<U: Clone + Ord + Hash> Dependencies<U> {
    /// The units that read one of these objects, or whose result has expired.
    pub fn dirty(&self, changed: &BTreeSet<Key>, now: Timestamp) -> BTreeSet<U> {
        let inputs = changed
            .iter()
            .flat_map(|key| [Input::Object(key.clone()), Input::List(key.kind, key.name.namespace.clone())]);
        let inputs: BTreeSet<_> = inputs.collect();
        let readers = inputs.iter().filter_map(|input| self.readers.get(input)).flatten();
        let expired = self.expiries.iter().take_while(|(time, _)| *time <= now).map(|(_, unit)| unit);
        readers.chain(expired).cloned().collect()
    }

    /// Runs a unit and records what it reads. If it panics, the result is `None` and a problem says so.
    pub fn run<'a, T>(
        &mut self,
        unit: U,
        world: &'a World<'a>,
        translate: impl FnOnce(&mut Reader<'a>, &mut Problems) -> T,
    ) -> (Option<T>, Vec<Problem>) {
        let (mut reader, mut problems) = (Reader::new(world), Problems::default());
        let result = contained(|| translate(&mut reader, &mut problems));
        if result.is_none() {
            problems.push(suspects::bug());
        }
        self.record(unit, reader.into_reads());
        (result, problems.into_vec())
    }

    /// For a unit that no longer exists.
    pub fn forget(&mut self, unit: &U) {
        let Some(reads) = self.reads.remove(unit) else { return };
        for input in reads.inputs {
            self.touch(&input);
            let Some(readers) = self.readers.get_mut(&input) else { continue };
            if let Ok(index) = readers.binary_search(unit) {
                readers.remove(index);
            }
            if readers.is_empty() {
                self.readers.remove(&input);
            }
        }
        if let Some(time) = reads.expiry {
            self.expiries.remove(&(time, unit.clone()));
        }
    }

    /// Whether any unit asked for this object by name.
    pub fn reads(&self, key: &Key) -> bool {
        self.readers.contains_key(&Input::Object(key.clone()))
    }

    /// The Secrets and ConfigMaps that a unit asked for.
    pub fn wanted_by(&self, unit: &U) -> impl Iterator<Item = &Key> + use<'_, U> {
        self.reads.get(unit).into_iter().flat_map(|reads| &reads.inputs).filter_map(|input| match input {
            Input::Object(key) if key.kind.info().on_demand => Some(key),
            _ => None,
        })
    }

    /// The Secrets and ConfigMaps that have gained or lost a reader since the last call.
    pub fn take_touched(&mut self) -> Vec<Key> {
        std::mem::take(&mut self.touched)
    }

    pub fn next_expiry(&self) -> Option<Timestamp> {
        self.expiries.first().map(|(time, _)| *time)
    }

    fn record(&mut self, unit: U, reads: Reads) {
        // The list of a class's readers is long, and each of them leaving and joining it would take quadratic time.
        if self.reads.get(&unit).is_some_and(|old| old.inputs == reads.inputs && old.expiry == reads.expiry) {
            return;
        }
        self.forget(&unit);
        for input in &reads.inputs {
            self.touch(input);
            let readers = self.readers.entry(input.clone()).or_insert_with(|| Vec::with_capacity(1));
            readers.insert(readers.partition_point(|other| *other < unit), unit.clone());
        }
        self.expiries.extend(reads.expiry.map(|time| (time, unit.clone())));
        self.reads.insert(unit, reads);
    }

    fn touch(&mut self, input: &Input) {
        if let Input::Object(key) = input
            && key.kind.info().on_demand
        {
            self.touched.push(key.clone());
        }
    }
}

impl Dependencies<Key> {
    /// Like [`run`](Self::run), but an object that brings out a bug is translated again, to deny its hosts.
    pub fn translate<'a, T>(
        &mut self,
        key: &Key,
        world: &'a World<'a>,
        translate: impl Fn(&mut Reader<'a>, &mut Problems) -> Option<T>,
    ) -> (Option<T>, Vec<Problem>) {
        let (result, problems) = self.run(key.clone(), world, |reader, problems| {
            // A stand-in's own problems are not its author's.
            let is_stand_in = world.objects.meta(key).is_some_and(|meta| meta.denial.is_some());
            let mut unheard = Problems::default();
            if world.suspects.get(key).is_none()
                && let Some(result) = contained(|| translate(reader, if is_stand_in { &mut unheard } else { problems }))
            {
                return result;
            }
            problems.push(suspects::bug());
            reader.deny_all();
            translate(reader, &mut unheard)
        });
        // That leaves it to the search for suspects, which closes its hosts without translating it.
        assert!(result.is_some() || !suspects::claims_hosts(key.kind), "{key} cannot even claim its hosts");
        (result.flatten(), problems)
    }
}

impl<U> Default for Dependencies<U> {
    fn default() -> Self {
        Self { reads: HashMap::default(), readers: HashMap::default(), expiries: BTreeSet::new(), touched: Vec::new() }
    }
}
