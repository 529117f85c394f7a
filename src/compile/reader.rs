//! A translator's view of the objects, which notes everything that it looks at.

use std::sync::Arc;

use jiff::Timestamp;

use super::secrets::KeyPairs;
use super::{Environment, Seniority, Settings};
use crate::model::Name;
use crate::source::{Key, Kind, Object, Objects, Spec};

/// The inputs of one compile.
pub struct World<'a> {
    pub objects: &'a Objects,
    pub environment: &'a Environment,
    pub settings: &'a Settings,
    pub seniority: &'a Seniority,
    pub now: Timestamp,
    /// This is the first compile, or the settings have changed: nothing that was translated before still holds.
    pub everything: bool,
    pub key_pairs: &'a KeyPairs,
}

pub struct Reader<'a> {
    world: &'a World<'a>,
    reads: Reads,
}

/// What a translation depends on, beside the environment and the settings.
#[derive(Debug, Default)]
pub struct Reads {
    pub inputs: Vec<Input>,
    pub expiry: Option<Timestamp>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Input {
    /// One object, or its absence.
    Object(Key),
    /// Every object of a kind, in one namespace.
    List(Kind, Arc<str>),
}

impl<'a> Reader<'a> {
    pub fn new(world: &'a World<'a>) -> Self {
        Self { world, reads: Reads::default() }
    }

    pub fn get<S: Spec>(&mut self, name: &Name) -> Option<&'a Object<S>> {
        self.reads.inputs.push(Input::Object(Key::new(S::KIND, name.clone())));
        self.world.objects.get(name).map(|object| &**object)
    }

    /// In order of name. Not for Secrets or ConfigMaps, which are only held once asked for by name.
    pub fn list_in<S: Spec>(&mut self, namespace: &str) -> Vec<&'a Object<S>> {
        self.reads.inputs.push(Input::List(S::KIND, namespace.into()));
        let names = self.world.objects.of_kind(S::KIND, Some(namespace)).map(|(key, _)| &key.name);
        names.filter_map(|name| self.world.objects.get(name)).map(|object| &**object).collect()
    }

    /// If it has not, the translation is made again once it has.
    pub fn has_passed(&mut self, time: Timestamp) -> bool {
        if time > self.world.now {
            self.reads.expiry = Some(self.reads.expiry.map_or(time, |earlier| earlier.min(time)));
        }
        time <= self.world.now
    }

    pub fn environment(&self) -> &'a Environment {
        self.world.environment
    }

    /// The defaults, while the settings themselves are being translated.
    pub fn settings(&self) -> &'a Settings {
        self.world.settings
    }

    /// Reads of it are not noted: a change there finds its objects by the claims that they made.
    pub fn seniority(&self) -> &'a Seniority {
        self.world.seniority
    }

    pub(super) fn key_pairs(&self) -> &'a KeyPairs {
        self.world.key_pairs
    }

    pub fn into_reads(mut self) -> Reads {
        self.reads.inputs.sort_unstable();
        self.reads.inputs.dedup();
        self.reads.inputs.shrink_to_fit();
        self.reads
    }
}
