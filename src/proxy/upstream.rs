//! Backends: their endpoints, health and connections, all of which outlive configs.

mod balance;
mod call;
mod check;
mod cluster;
mod dial;
mod error;
mod http1;
mod http2;
mod peer;
mod pool;
mod private;
mod replay;
mod resolve;
mod tls;

use std::sync::{Arc, Mutex, Weak};

use arc_swap::ArcSwap;
use foldhash::HashMap;
use serde::Serialize;

pub use self::balance::{Choice, score, weighted};
pub use self::call::{Call, Caller};
pub use self::cluster::Cluster;
pub use self::peer::{Lease, Peer, stable_hash};
pub use self::pool::sweep_pool;
pub use self::private::{Owner, PrivateConnections};
pub use self::replay::Replay;
use super::builder::Interner;
use super::worker::Workers;
use crate::common::lock;
use crate::model::{Address, EndpointGroup, Name, Trust, Upstream};

pub struct Upstreams {
    clusters: Interner<Upstream, Cluster>,
    services: Mutex<HashMap<Name, Service>>,
    trust: Arc<ArcSwap<Trust>>,
    workers: Arc<Workers>,
}

#[derive(Default)]
struct Service {
    groups: Box<[EndpointGroup]>,
    clusters: Vec<Weak<Cluster>>,
}

impl Upstreams {
    pub fn new(trust: Arc<ArcSwap<Trust>>, workers: Arc<Workers>) -> Self {
        Self { clusters: Interner::default(), services: Mutex::default(), trust, workers }
    }

    pub fn cluster(&self, upstream: &Upstream) -> Arc<Cluster> {
        self.clusters.intern(upstream, || {
            let cluster = Arc::new(Cluster::new(upstream.clone(), self.trust.clone()));
            if let Address::Service { service, .. } = &upstream.address {
                let mut services = lock(&self.services);
                make_room(&mut services);
                let service = services.entry(service.clone()).or_default();
                service.clusters.retain(|cluster| cluster.strong_count() > 0);
                service.clusters.push(Arc::downgrade(&cluster));
                cluster.set_endpoints(&service.groups);
            }
            if let Some(check) = upstream.health_check.clone() {
                let cluster = Arc::downgrade(&cluster);
                self.workers.spawn_on_any(move || check::run(cluster, check));
            }
            cluster
        })
    }

    pub fn set_endpoints(&self, name: &Name, groups: Vec<EndpointGroup>) {
        let mut services = lock(&self.services);
        let service = services.entry(name.clone()).or_default();
        service.groups = groups.into();
        service.clusters.retain(|cluster| cluster.upgrade().inspect(|it| it.set_endpoints(&service.groups)).is_some());
        if service.groups.is_empty() && service.clusters.is_empty() {
            services.remove(name);
        }
    }

    pub fn all(&self) -> Vec<Arc<Cluster>> {
        self.clusters.values()
    }

    pub fn states(&self) -> Vec<UpstreamState> {
        let state = |cluster: &Arc<Cluster>| {
            let peers = cluster.known_peers();
            let endpoints = peers.iter().map(|peer| EndpointState {
                address: peer.address,
                healthy: peer.is_healthy(),
                active: peer.active(),
            });
            UpstreamState { backend: cluster.upstream.address.to_string(), endpoints: endpoints.collect() }
        };
        let mut states: Vec<_> = self.all().iter().map(state).collect();
        states.sort_by(|a, b| a.backend.cmp(&b.backend));
        states
    }
}

/// A Service that goes before its routes do leaves an entry behind. Those are swept before the map would grow.
fn make_room(services: &mut HashMap<Name, Service>) {
    if services.len() == services.capacity() {
        services.retain(|_, it| !it.groups.is_empty() || it.clusters.iter().any(|cluster| cluster.strong_count() > 0));
        services.reserve(services.len());
    }
}

#[derive(Debug, Serialize)]
pub struct UpstreamState {
    pub backend: String,
    pub endpoints: Vec<EndpointState>,
}

#[derive(Debug, Serialize)]
pub struct EndpointState {
    pub address: std::net::SocketAddr,
    pub healthy: bool,
    /// Requests and layer-4 connections under way.
    pub active: u32,
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::EndpointPort;

    #[test]
    fn services_that_went_before_their_routes_are_forgotten() {
        let upstreams = Upstreams::new(Arc::default(), Workers::start(1).unwrap().into());
        for number in 0..1000 {
            let service = Name::new("default", format!("service-{number}"));
            let address = Address::Service { service: service.clone(), port: EndpointPort::Number(80) };
            let _route = upstreams.cluster(&Upstream::new(address));
            upstreams.set_endpoints(&service, Vec::new());
        }
        assert!(lock(&upstreams.services).len() < 20);
    }
}
