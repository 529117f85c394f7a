//! Takes a source's changes through the compiler, until nothing is left to fetch.

use std::collections::BTreeSet;
use std::mem;
use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::Timestamp;

use super::Finding;
use crate::api::LintelConfigSpec;
use crate::compile::{Compiler, Environment};
use crate::model::{Config, Name};
use crate::source::{Key, Kind, Source};

pub struct Pipeline {
    pub source: Source,
    pub compiler: Compiler,
    pub environment: Environment,
    /// From the last compile. It is fit to serve only when [`settle`](Self::settle) has just said so.
    pub config: Arc<Config>,
    /// When to compile although nothing has changed.
    pub again_at: Option<Timestamp>,
    /// Services whose endpoints have changed, for the caller to take. They need no compile.
    pub endpoints: BTreeSet<Name>,
    uncompiled: BTreeSet<Key>,
    round: Round,
}

/// What has happened since the last complete config.
#[derive(Default)]
pub struct Round {
    /// The time spent compiling, if there was anything to compile.
    pub compiled: Option<Duration>,
    /// Objects that changed, or whose report entry or status did.
    pub touched: BTreeSet<Key>,
}

impl Pipeline {
    pub fn new(source: Source, environment: Environment) -> Self {
        Self {
            source,
            compiler: Compiler::new(environment.clone()),
            environment,
            config: Arc::default(),
            again_at: Some(Timestamp::MIN),
            endpoints: BTreeSet::new(),
            uncompiled: BTreeSet::new(),
            round: Round::default(),
        }
    }

    /// Compiles what has changed. Gives `None` while an object is still on its way, lest it be taken for missing.
    pub fn settle(&mut self) -> Option<Round> {
        loop {
            let changes = self.source.objects.take_changes();
            self.uncompiled.extend(changes.objects);
            self.endpoints.extend(changes.endpoints);
            self.round.touched.extend(changes.statuses);
            if !self.source.is_complete() {
                return None;
            }
            let ahead = self.compiler.prepare(&self.source.objects);
            if !ahead.is_empty() {
                ahead.into_iter().for_each(|(key, wanted)| self.source.want(key, wanted));
                continue;
            }
            let now = Timestamp::now();
            if self.uncompiled.is_empty() && self.again_at.is_none_or(|due| due > now) {
                return Some(mem::take(&mut self.round));
            }
            self.compile(now);
        }
    }

    /// Whether there is a LintelConfig of which no version could be read.
    pub fn lacks_settings(&self) -> bool {
        let Source { objects, faults, .. } = &self.source;
        let key = Key::new(Kind::LintelConfig, Name::new("", self.environment.class.clone()));
        let in_files = faults.iter().any(|fault| fault.may_hide_settings || fault.object.as_ref() == Some(&key));
        objects.get::<LintelConfigSpec>(&key.name).is_none() && (in_files || objects.entry(&key).is_some())
    }

    /// A page of the record of claims that the API server has not handed over, and why.
    pub fn unread_claims(&self) -> Option<(&Key, &String)> {
        self.source.cluster.as_ref()?.overdue().find(|(key, _)| self.compiler.seniority().reads(key))
    }

    /// Every problem: first those of files, then by object.
    pub fn findings(&self) -> Vec<Finding> {
        let of_objects = self.source.objects.keys().flat_map(|key| self.findings_of(key));
        self.source.faults.iter().map(Finding::from).chain(of_objects).collect()
    }

    pub fn findings_of(&self, key: &Key) -> Vec<Finding> {
        Finding::of(key, &self.source.objects, self.compiler.report())
    }

    /// The objects that are Lintel's to serve, other than the classes that file mode implies.
    pub fn count_checked(&self) -> usize {
        let is_given = |key: &&Key| self.source.objects.entry(key).is_some_and(|entry| entry.file.is_some());
        let compiled = self.compiler.report().keys().filter(|key| !self.environment.files || is_given(key));
        compiled
            .chain(self.source.faults.iter().filter_map(|fault| fault.object.as_ref()))
            .collect::<BTreeSet<_>>()
            .len()
    }

    fn compile(&mut self, now: Timestamp) {
        let started = Instant::now();
        let changed = mem::take(&mut self.uncompiled);
        let output = self.compiler.compile(&self.source.objects, &changed, now);
        *self.round.compiled.get_or_insert_default() += started.elapsed();
        self.round.touched.extend(changed.into_iter().chain(output.changed.into_keys()));
        self.config = output.config;
        // A time that has come was taken into account just now.
        self.again_at = output.again_at.map(|due| due.max(now + SHORTEST_WAIT));
        output.wanted.into_iter().for_each(|(key, wanted)| self.source.want(key, wanted));
    }
}

const SHORTEST_WAIT: Duration = Duration::from_secs(1);
