//! Turns objects into the config that the proxy serves and a report on each object.
//!
//! A new [`Compiler`] is a pure function of the objects and the time. One that is kept gives the same result, but only
//! redoes the work that read something that has changed: see [`Dependencies`].

mod automation;
mod claim;
mod cors;
mod denial;
mod dependencies;
mod draft;
pub mod gateway;
mod hosts;
mod https;
mod ingress;
#[cfg(any(test, fuzzing))]
pub mod properties;
mod reader;
mod report;
mod secrets;
pub mod seniority;
mod service;
mod settings;
mod site;
mod suspects;
#[cfg(test)]
mod tests;
mod tracing;
mod values;

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use jiff::Timestamp;

use self::claim::{Claim, Routes};
use self::dependencies::Dependencies;
use self::draft::{Draft, Layer};
use self::hosts::{Hosts, Rank};
pub use self::ingress::{LiveFields, Remark, Verdict, review};
use self::reader::{Reader, World};
pub use self::report::*;
use self::seniority::{Seniority, Title};
use self::settings::Settings;
use self::suspects::Suspects;
use crate::common::contained;
use crate::model::{Bind, Config, Subject};
use crate::source::{Key, Kind, Objects};

/// What a process is told when it starts.
#[derive(Clone, Debug)]
pub struct Environment {
    /// Names the IngressClass and the LintelConfig.
    pub class: Arc<str>,
    pub controller: Arc<str>,
    /// A further IngressClass, served as ingress-nginx would serve it.
    pub nginx_class: Option<Arc<str>>,
    /// Lintel's own namespace, whose objects are the operator's.
    pub namespace: Arc<str>,
    /// The ports of `--http` and `--https`, as clients know them.
    pub http_port: u16,
    pub https_port: u16,
    /// The objects come from files, so whoever wrote them is the operator.
    pub files: bool,
    /// Lintel may give each Gateway a Service of its own.
    pub gateway_services: bool,
}

impl Default for Environment {
    fn default() -> Self {
        Self {
            class: "lintel".into(),
            controller: "lintel.dev/controller".into(),
            nginx_class: None,
            namespace: "lintel".into(),
            http_port: 80,
            https_port: 443,
            files: false,
            gateway_services: true,
        }
    }
}

/// The result of one compile. Its maps hold only what differs from the compile before.
#[derive(Clone, Debug)]
pub struct Output {
    pub config: Arc<Config>,
    /// Entries of the report. `None` for an object that is gone or has left Lintel's class.
    pub changed: BTreeMap<Key, Option<Arc<Entry>>>,
    /// Secrets and ConfigMaps that are now referred to (`true`), or no longer are.
    pub wanted: BTreeMap<Key, bool>,
    /// When the result will differ although no object has changed.
    pub again_at: Option<Timestamp>,
}

pub struct Compiler {
    environment: Environment,
    settings: Option<Settings>,
    settings_reads: Dependencies<()>,
    parsed_secrets: secrets::ParsedSecrets,
    seniority: Seniority,
    hosts: Hosts,
    gateways: gateway::State,
    draft: Draft,
    wanted: BTreeSet<Key>,
    /// The namespaces that are being deleted.
    terminating: BTreeSet<Arc<str>>,
    suspects: Suspects,
}

impl Compiler {
    pub fn new(environment: Environment) -> Self {
        Self {
            environment,
            settings: None,
            settings_reads: Dependencies::default(),
            parsed_secrets: secrets::ParsedSecrets::default(),
            seniority: Seniority::default(),
            hosts: Hosts::default(),
            gateways: gateway::State::default(),
            draft: Draft::default(),
            wanted: BTreeSet::new(),
            terminating: BTreeSet::new(),
            suspects: Suspects::default(),
        }
    }

    /// What to fetch ahead of the first compile, which would otherwise be done twice. Ask until nothing is left.
    pub fn prepare(&mut self, objects: &Objects) -> BTreeMap<Key, bool> {
        if self.settings.is_some() {
            return BTreeMap::new();
        }
        self.seniority.update(objects, &self.environment);
        self.update_wanted()
    }

    /// `changed` must hold every object added, changed or removed since the last call. The first call ignores it.
    pub fn compile(&mut self, objects: &Objects, changed: &BTreeSet<Key>, now: Timestamp) -> Output {
        self.guarded(objects, changed, |compiler| compiler.step(objects, changed, now))
    }

    /// After a panic nothing that was kept can be trusted, so a new compiler takes over, without the objects at fault.
    fn guarded(&mut self, objects: &Objects, changed: &BTreeSet<Key>, step: impl Fn(&mut Self) -> Output) -> Output {
        if !self.suspects.release(changed)
            && let Some(output) = contained(|| step(self))
        {
            return output;
        }
        let (fresh, mut output) = self.suspects.clone().search(&suspects::candidates(objects, changed), |suspects| {
            let mut fresh = Self { suspects, ..Self::new(self.environment.clone()) };
            let output = step(&mut fresh);
            (fresh, output)
        });
        let (_, untold) = self.draft.finish();
        for key in self.report().keys().chain(untold.keys()) {
            output.changed.entry(key.clone()).or_insert(None);
        }
        let differing = self.wanted.symmetric_difference(&fresh.wanted);
        output.wanted = differing.map(|key| (key.clone(), fresh.wanted.contains(key))).collect();
        *self = fresh;
        output
    }

    fn step(&mut self, objects: &Objects, changed: &BTreeSet<Key>, now: Timestamp) -> Output {
        self.parsed_secrets.forget(changed);
        let changed = &*self.with_reranked(objects, changed);
        let defaults = Settings::new(&self.environment);
        let (environment, seniority, parsed_secrets) = (&self.environment, &self.seniority, &self.parsed_secrets);
        let (settings, suspects) = (&defaults, &self.suspects);
        let mut world =
            World { objects, environment, settings, seniority, now, everything: false, parsed_secrets, suspects };

        if self.settings.is_none() || !self.settings_reads.dirty(changed, now).is_empty() {
            let settings = settings::translate(&world, &mut self.settings_reads, self.settings.as_ref());
            if self.settings.as_ref() != Some(&settings) {
                self.draft.apply_settings(self.settings.as_ref(), &settings);
                self.settings = Some(settings);
                world.everything = true;
            }
        }
        world.settings = self.settings.as_ref().unwrap_or(&defaults);
        // What Gateways ask for decides which hosts Ingresses and Sites get, and that decides what Gateways get.
        let pending = self.gateways.stake(&world, changed, &mut self.hosts, &mut self.draft);
        self.hosts.update(&world, changed, &mut self.draft);
        self.gateways.settle(pending, &world, &mut self.hosts, &mut self.draft);
        self.suspects.publish(&world, &mut self.draft);

        let (config, changed) = self.draft.finish();
        let expiries = [
            self.settings_reads.next_expiry(),
            self.hosts.dependencies().next_expiry(),
            self.gateways.dependencies().next_expiry(),
        ];
        Output { config, changed, wanted: self.update_wanted(), again_at: expiries.into_iter().flatten().min() }
    }

    /// An entry for each object that is Lintel's to serve.
    pub fn report(&self) -> &Report {
        self.draft.report()
    }

    /// The Ingresses and Sites that may be served with this automatic certificate.
    pub fn users_of(&self, subject: &Subject) -> Vec<Key> {
        self.hosts.bidders(&subject.pattern())
    }

    /// The objects whose translation looked at this one.
    pub fn readers(&mut self, key: &Key) -> BTreeSet<Key> {
        let key = BTreeSet::from([key.clone()]);
        let all = [self.hosts.dependencies(), self.gateways.dependencies()];
        all.into_iter().flat_map(|reads| reads.dirty(&key, Timestamp::MIN)).collect()
    }

    /// The Secrets and ConfigMaps that an object's translation asked for.
    pub fn wanted_by(&mut self, key: &Key) -> Vec<Key> {
        let all = [&*self.hosts.dependencies(), &*self.gateways.dependencies()];
        all.into_iter().flat_map(|reads| reads.wanted_by(key)).cloned().collect()
    }

    /// The ports that the settings open, as opposed to Gateways'.
    pub fn binds(&self) -> impl Iterator<Item = Bind> {
        self.settings.iter().flat_map(|settings| &settings.ports).map(|port| port.bind)
    }

    pub fn seniority(&self) -> &Seniority {
        &self.seniority
    }

    /// Every claim that belongs in the record, granted or not, in no particular order.
    pub fn claims(&self) -> impl Iterator<Item = (Title, &Rank)> {
        self.hosts.claims().chain(self.gateways.certificate_claims())
    }

    /// Reads the record of claims and which namespaces are terminating, and counts the objects whose rank these have
    /// changed as changed themselves.
    fn with_reranked<'a>(&mut self, objects: &Objects, changed: &'a BTreeSet<Key>) -> Cow<'a, BTreeSet<Key>> {
        let mut all = Cow::Borrowed(changed);
        if self.settings.is_none() || changed.iter().any(|key| key.kind == Kind::ConfigMap) {
            for title in self.seniority.update(objects, &self.environment) {
                all.to_mut().extend(self.hosts.claimants(&title).cloned());
                self.gateways.rerank_certificate(&title, &self.seniority);
            }
        }
        let known = self.settings.is_none().then(|| objects.of_kind(Kind::Namespace, None).map(|(key, _)| key));
        for key in known.into_iter().flatten().chain(changed).filter(|key| key.kind == Kind::Namespace) {
            let namespace = &key.name.name;
            let has_flipped = match objects.is_terminating(namespace) {
                true => self.terminating.insert(namespace.clone()),
                false => self.terminating.remove(namespace),
            };
            for kind in Kind::ALL.iter().filter(|kind| has_flipped && suspects::claims_hosts(**kind)) {
                all.to_mut().extend(objects.of_kind(*kind, Some(namespace)).map(|(key, _)| key.clone()));
            }
        }
        all
    }

    fn update_wanted(&mut self) -> BTreeMap<Key, bool> {
        let (settings, hosts, gateways) =
            (&mut self.settings_reads, self.hosts.dependencies(), self.gateways.dependencies());
        let touched =
            [settings.take_touched(), hosts.take_touched(), gateways.take_touched(), self.seniority.take_touched()];
        let mut changes = BTreeMap::new();
        for key in touched.into_iter().flatten() {
            let wanted =
                settings.reads(&key) || hosts.reads(&key) || gateways.reads(&key) || self.seniority.reads(&key);
            if if wanted { self.wanted.insert(key.clone()) } else { self.wanted.remove(&key) } {
                changes.insert(key, wanted);
            }
        }
        changes
    }
}
