//! Everything that Lintel writes to the cluster.
//!
//! Writes are planned by pure functions of what is being served (see [`plan`]), on the leader alone, and only where
//! the cluster differs from it. The [`Writer`] then sends them.

mod claims;
mod events;
mod gate;
mod gateway;
mod ingress;
mod lease;
mod plan;
mod ports;
mod site;
mod write;
mod writer;

use std::collections::BTreeMap;
use std::mem;
use std::net::SocketAddr;

use jiff::Timestamp;
use prometheus::IntCounterVec;
use tokio::sync::watch;

use self::claims::Recorder;
use self::events::Events;
use self::gate::Gate;
use self::lease::{Election, Tenure};
use self::plan::{Dirty, View};
pub use self::plan::{problems, unreadable};
use self::write::Write;
use self::writer::Writer;
use crate::certs;
use crate::compile::{Compiler, Environment};
use crate::model::{Bind, Config, Name};
use crate::source::{self, Api, Objects, Service, ServiceType, Source};

#[derive(Clone, Debug)]
pub struct Settings {
    pub class: String,
    pub namespace: String,
    /// This replica's name, which is its pod's if it has one.
    pub replica: String,
    /// The Service in front of the replicas.
    pub service: Option<Name>,
    /// Published instead of that Service's addresses.
    pub addresses: Vec<Box<str>>,
    pub status: bool,
    pub nginx_status: bool,
    /// The ports of `--metrics` and `--https`, which are the same on every replica.
    pub probe_port: u16,
    pub https_port: u16,
}

impl Settings {
    /// Names the Lease, and the writer in `managedFields`. Each class has its own.
    fn manager(&self) -> String {
        format!("lintel-{}", self.class)
    }
}

/// A config that is live, and what it was made from.
pub struct Serving<'a> {
    pub source: &'a Source,
    pub compiler: &'a Compiler,
    pub config: &'a Config,
    pub environment: &'a Environment,
    pub unbound: &'a BTreeMap<Bind, String>,
}

pub struct Publisher {
    /// What the next [`publish`](Self::publish) must look at.
    pub dirty: Dirty,
    settings: Settings,
    certificates: certs::Manager,
    tenure: watch::Receiver<Option<Tenure>>,
    writer: Writer,
    events: Events,
    gateways: gateway::Planner,
    claims: Recorder,
    /// As of the last plan.
    planned: Option<Basis>,
}

/// What every object's status depends on.
#[derive(PartialEq)]
struct Basis {
    term: u64,
    addresses: Vec<Box<str>>,
    unbound: BTreeMap<Bind, String>,
}

impl Publisher {
    /// Nothing is written until the caller runs the election, and it is won.
    pub fn start(
        api: Api,
        settings: Settings,
        certificates: certs::Manager,
        writes: &IntCounterVec,
    ) -> (Self, Election) {
        let (election, tenure) = Election::new(&api, &settings);
        let writer = Writer::start(api, settings.manager(), tenure.clone(), writes.clone());
        let (dirty, events, gateways, claims) = Default::default();
        (Self { dirty, settings, certificates, tenure, writer, events, gateways, claims, planned: None }, election)
    }

    /// Waits until this replica becomes the leader or a write is due. It may be dropped at any point.
    pub async fn woken(&mut self) -> Result<(), source::Error> {
        tokio::select! {
            Ok(()) = self.tenure.changed() => {}
            () = self.claims.due() => {}
            due = self.writer.due_again() => {
                let failures = due.ok_or(source::Error::Died)?;
                failures.iter().filter(|failed| failed.is_event).for_each(|failed| self.events.forget(&failed.key));
                self.dirty.keys.extend(failures.into_iter().map(|failed| failed.key));
            }
        }
        Ok(())
    }

    pub fn publish(&mut self, serving: Serving<'_>) {
        let Serving { source: Source { objects, cluster, .. }, compiler, config, environment, unbound } = serving;
        let (Some(tenure), Some(cluster)) = (*self.tenure.borrow(), cluster) else {
            (self.dirty, self.events, self.claims) = Default::default();
            return;
        };
        let addresses = self.addresses(objects);
        let binds: Vec<_> = compiler.binds().collect();
        let view = View {
            objects,
            report: compiler.report(),
            config,
            environment,
            service: self.settings.service.as_ref(),
            addresses: &addresses,
            binds: &binds,
            unbound,
            now: Timestamp::now(),
        };
        // Until the kubelet has seen one replica ready, the Service leads nowhere.
        if view.replicas().next().is_some() && !view.replicas().any(|replica| replica.ready) {
            return;
        }
        let basis = Some(Basis { term: tenure.term, addresses: addresses.clone(), unbound: unbound.clone() });
        let mut dirty = Dirty { everything: self.planned != basis, ..mem::take(&mut self.dirty) };
        dirty.keys.extend(dirty.subjects.iter().flat_map(|subject| compiler.users_of(subject)));
        self.planned = basis;

        let mut writes = Vec::new();
        for key in dirty.objects(&view) {
            writes.extend(ingress::plan(&view, &key, &self.settings));
            writes.extend(site::plan(&view, &key, &self.certificates));
            writes.extend(self.events.plan(&view, &key, &self.certificates, &self.settings));
        }
        writes.extend(self.gateways.plan(&view, &dirty, &self.settings.manager()));
        writes.extend(ports::plan(&view, &dirty, &self.settings));
        self.claims.is_stale |= dirty.everything || !dirty.keys.is_empty();
        writes.extend(self.claims.plan(compiler, environment, view.now));
        writes.retain(|write| self.settings.status || !write.is_status());
        if !writes.is_empty() {
            let gate = Gate { peers: self.peers(&view), needed: cluster.held.clone() };
            self.writer.send(writes, objects, gate);
        }
    }

    /// Where clients reach Lintel.
    fn addresses(&self, objects: &Objects) -> Vec<Box<str>> {
        let service = self.settings.service.as_ref().and_then(|name| objects.get::<Service>(name));
        let mut addresses = match service.map(|service| &service.spec) {
            Some(service) if self.settings.addresses.is_empty() => match service.r#type {
                ServiceType::LoadBalancer => [&service.load_balancer[..], &service.external_ips].concat(),
                _ if service.external_ips.is_empty() => service.cluster_ips.clone(),
                _ => service.external_ips.clone(),
            },
            _ => self.settings.addresses.clone(),
        };
        addresses.sort();
        addresses.dedup();
        addresses
    }

    /// The other ready replicas, each with all its addresses.
    fn peers(&self, view: &View<'_>) -> Vec<Vec<SocketAddr>> {
        let mut peers = BTreeMap::<_, Vec<_>>::new();
        for replica in view.replicas().filter(|replica| replica.ready) {
            let name = replica.pod_name().map_or_else(|| replica.ip.to_string(), str::to_owned);
            peers.entry(name).or_default().push((replica.ip, self.settings.probe_port).into());
        }
        peers.remove(&self.settings.replica);
        peers.into_values().collect()
    }
}
