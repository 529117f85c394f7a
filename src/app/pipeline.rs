//! Takes a source's changes through the compiler, until there is a config that lacks nothing which is on its way.

use std::collections::BTreeSet;
use std::mem;
use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::Timestamp;

use super::Finding;
use super::holdback::Holdback;
use crate::api::LintelConfigSpec;
use crate::compile::seniority::Page;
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
    again_at: Option<Timestamp>,
    /// Services whose endpoints have changed, for the caller to take. They need no compile.
    pub endpoints: BTreeSet<Name>,
    uncompiled: BTreeSet<Key>,
    round: Round,
    holdback: Holdback,
    /// Until when the whole config waits for what some change refers to.
    grace: Option<Instant>,
    /// The last config has made way for further changes.
    has_more: bool,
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
            holdback: Holdback::default(),
            grace: None,
            has_more: false,
        }
    }

    /// Compiles what has changed. An object that is still on its way must not be taken for missing, so this gives
    /// `None` for a moment, and then a config without the changes that refer to it.
    pub fn settle(&mut self) -> Option<Round> {
        self.has_more = false;
        loop {
            self.source.cluster.iter_mut().for_each(|cluster| cluster.release(&mut self.source.objects));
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
            if !self.uncompiled.is_empty() || self.again_at.is_some_and(|due| due <= now) {
                self.compile(now);
                continue;
            }
            let Source { cluster: Some(cluster), objects, .. } = &mut self.source else { break };
            if cluster.open() {
                continue;
            }
            let waits = self.holdback.review(&mut self.compiler, cluster, objects);
            if waits.is_empty() {
                self.has_more = cluster.commit(objects);
                break;
            }
            let is_fetching = waits.values().any(|wait| !wait.needs.is_empty());
            if is_fetching && *self.grace.get_or_insert_with(|| Instant::now() + GRACE) > Instant::now() {
                return None;
            }
            waits.into_iter().for_each(|(key, wait)| cluster.stage.hold(&key, wait, objects));
        }
        (self.holdback, self.grace) = Default::default();
        Some(mem::take(&mut self.round))
    }

    /// How soon to [`settle`](Self::settle) again although nothing changes.
    pub fn due_in(&self) -> Option<Duration> {
        let until = |due: Timestamp| Timestamp::now().duration_until(due).try_into().unwrap_or_default();
        let grace = self.grace.map(|end| end.saturating_duration_since(Instant::now()));
        let times = [self.again_at.map(until), grace, self.has_more.then_some(Duration::ZERO)];
        times.into_iter().flatten().min().filter(|_| self.source.is_complete())
    }

    /// Whether there is a LintelConfig of which no version could be read.
    pub fn lacks_settings(&self) -> bool {
        let Source { objects, faults, .. } = &self.source;
        let key = Key::new(Kind::LintelConfig, Name::new("", self.environment.class.clone()));
        let in_files = faults.iter().any(|fault| fault.may_hide_settings || fault.object.as_ref() == Some(&key));
        objects.get::<LintelConfigSpec>(&key.name).is_none() && (in_files || objects.entry(&key).is_some())
    }

    /// A page of the record of claims that the API server has not handed over, and why.
    pub fn unread_claims(&self) -> Option<(Key, &str)> {
        let (cluster, seniority) = (self.source.cluster.as_ref()?, self.compiler.seniority());
        let next = Page::key(seniority.pages().len(), &self.environment);
        let overdue = cluster.overdue().find(|(key, _)| seniority.reads(key)).map(|(key, why)| (key.clone(), &**why));
        overdue.or_else(|| cluster.is_awaited(&next, None).then_some((next, "it has been asked for")))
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
        if let Some(cluster) = &mut self.source.cluster {
            cluster.note_compile();
            self.holdback.before_compile(&self.compiler, &cluster.stage);
        }
        let output = self.compiler.compile(&self.source.objects, &changed, now);
        self.holdback.after_compile(&output.wanted);
        *self.round.compiled.get_or_insert_default() += started.elapsed();
        self.round.touched.extend(changed.into_iter().chain(output.changed.into_keys()));
        self.config = output.config;
        // A time that has come was taken into account just now.
        self.again_at = output.again_at.map(|due| due.max(now + SHORTEST_WAIT));
        output.wanted.into_iter().for_each(|(key, wanted)| self.source.want(key, wanted));
    }
}

const SHORTEST_WAIT: Duration = Duration::from_secs(1);
/// Most fetches take less. Changes that were made together are then served together, and none is compiled twice more.
const GRACE: Duration = Duration::from_millis(200);
