//! A translator's view of the objects, which notes everything that it looks at.

use std::sync::Arc;

use jiff::Timestamp;

use super::secrets::ParsedSecrets;
use super::suspects::{Suspects, Treatment};
use super::{Environment, Seniority, Settings};
use crate::model::Name;
use crate::source::{Denial, Key, Kind, Meta, Object, Objects, Spec};

/// The inputs of one compile.
pub struct World<'a> {
    pub objects: &'a Objects,
    pub environment: &'a Environment,
    pub settings: &'a Settings,
    pub seniority: &'a Seniority,
    pub now: Timestamp,
    /// This is the first compile, or the settings have changed: nothing that was translated before still holds.
    pub everything: bool,
    pub parsed_secrets: &'a ParsedSecrets,
    pub suspects: &'a Suspects,
}

impl<'a> World<'a> {
    /// `None` if the object is gone, is going, or must be kept out of the compile.
    pub fn live(&self, key: &Key) -> Option<&'a Meta> {
        let is_admitted = matches!(self.suspects.get(key), None | Some(Treatment::Denied));
        self.objects.meta(key).filter(|meta| !meta.deleting && is_admitted)
    }
}

pub struct Reader<'a> {
    world: &'a World<'a>,
    reads: Reads,
    denies_all: bool,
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
        Self { world, reads: Reads::default(), denies_all: false }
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

    /// How much the object must refuse in place of what it says.
    pub fn denial(&self, meta: &Meta) -> Option<Denial> {
        meta.denial
            .filter(|denial| !self.denies_all || *denial == Denial::Unclaimed)
            .or(self.denies_all.then_some(Denial::Hosts))
    }

    /// From here on, the object that is being translated only claims its hosts.
    pub fn deny_all(&mut self) {
        self.denies_all = true;
    }

    /// Reads of it are not noted: a change there counts as one of every object in the namespace.
    pub fn is_terminating(&self, namespace: &Arc<str>) -> bool {
        self.world.objects.is_terminating(namespace)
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

    pub(super) fn parsed_secrets(&self) -> &'a ParsedSecrets {
        self.world.parsed_secrets
    }

    pub fn into_reads(mut self) -> Reads {
        self.reads.inputs.sort_unstable();
        self.reads.inputs.dedup();
        self.reads.inputs.shrink_to_fit();
        self.reads
    }
}
