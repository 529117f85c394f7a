//! The live form of an upstream: its current endpoints, and its counters.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};

use arc_swap::{ArcSwap, Guard};
use foldhash::HashMap;
use http::header::Entry;
use http::{HeaderMap, HeaderValue, StatusCode};

use super::balance::{self, Choice};
use super::error::Cause;
use super::peer::{Lease, Peer, stable_hash};
use super::resolve::Resolver;
use super::tls::Connector;
use crate::model::{Address, EndpointGroup, EndpointPort, Trust, Upstream};
use crate::proxy::failure::Failure;
use crate::proxy::fields;

pub struct Cluster {
    pub upstream: Upstream,
    pub(super) connector: Option<Connector>,
    resolver: Option<Box<Resolver>>,
    peers: ArcSwap<Vec<Arc<Peer>>>,
    turn: AtomicUsize,
    tries: AtomicU64,
    errors: [AtomicU64; Cause::LABELS.len()],
}

impl Cluster {
    pub(super) fn new(upstream: Upstream, trust: Arc<ArcSwap<Trust>>) -> Self {
        let resolver = match &upstream.address {
            Address::External { host, port } => Some(Resolver::new(host.clone(), *port, trust).into()),
            Address::Service { .. } => None,
        };
        Self {
            connector: upstream.tls.clone().map(Connector::new),
            upstream,
            resolver,
            peers: ArcSwap::default(),
            // Or every replica would send its first request to the same endpoint.
            turn: fastrand::usize(..1 << 16).into(),
            tries: 0.into(),
            errors: Default::default(),
        }
    }

    /// The endpoints as last learnt.
    pub fn known_peers(&self) -> Guard<Arc<Vec<Arc<Peer>>>> {
        self.peers.load()
    }

    /// Whether a request has a fair chance here. An external name that was never looked up does.
    pub fn is_available(&self) -> bool {
        let peers = self.peers.load();
        peers.iter().any(|peer| !peer.is_down()) || (peers.is_empty() && self.resolver.is_some())
    }

    pub fn tries(&self) -> u64 {
        self.tries.load(Relaxed)
    }

    pub fn errors(&self) -> impl Iterator<Item = (&'static str, u64)> {
        Cause::LABELS.iter().zip(&self.errors).map(|((_, label), count)| (*label, count.load(Relaxed)))
    }

    /// Makes sure that the endpoints are known. Only an external name ever has to wait.
    pub async fn resolve(self: &Arc<Self>) -> Result<(), Failure> {
        match &self.resolver {
            Some(resolver) if !resolver.is_fresh() => Box::pin(resolver.refresh(self)).await,
            _ => Ok(()),
        }
    }

    /// Starts a try at an endpoint that is not in `tried`: the `pinned` one if it is there and not known to be bad.
    pub fn pick(&self, choice: Choice, pinned: Option<u64>, tried: &[SocketAddr]) -> Option<Lease> {
        let peers = self.peers.load();
        let allowed = |peer: &Peer| !tried.contains(&peer.address);
        let pinned = pinned.and_then(|id| peers.iter().find(|peer| peer.id == id && allowed(peer) && !peer.is_down()));
        let peer = pinned.or_else(|| balance::pick(&peers, choice, &self.turn, allowed))?;
        self.tries.fetch_add(1, Relaxed);
        Some(peer.lease())
    }

    /// Any backend can lead back here, and one such request would then take every connection.
    pub fn break_loops(headers: &mut HeaderMap) -> Result<(), Failure> {
        static PASS: &str = "lintel";
        let mut lines = match headers.entry(fields::CDN_LOOP) {
            Entry::Occupied(lines) => lines,
            Entry::Vacant(place) => {
                place.insert(HeaderValue::from_static(PASS));
                return Ok(());
            }
        };
        // A request that goes to a second backend, as after an internal redirect, has this very line already.
        if lines.iter().any(|line| line.as_bytes().as_ptr() == PASS.as_ptr()) {
            return Ok(());
        }
        let passes = lines.iter().flat_map(|line| fields::split_list(line.as_bytes()));
        if passes.filter(|item| *item == PASS.as_bytes()).count() >= MAX_PASSES {
            return Err(Failure::new(StatusCode::LOOP_DETECTED, "the backend leads back to Lintel"));
        }
        lines.append(HeaderValue::from_static(PASS));
        Ok(())
    }

    pub(super) fn resolver(&self) -> Option<&Resolver> {
        self.resolver.as_deref()
    }

    pub(super) fn note_failure(&self, peer: &Peer, cause: Cause) {
        peer.failed(cause);
        if let Some(index) = Cause::LABELS.iter().position(|(counted, _)| *counted == cause) {
            self.errors[index].fetch_add(1, Relaxed);
        }
    }

    pub(super) fn set_endpoints(&self, groups: &[EndpointGroup]) {
        let Address::Service { port, .. } = &self.upstream.address else { return };
        let number = |group: &EndpointGroup| match port {
            EndpointPort::Named(wanted) => {
                group.ports.iter().find(|(name, _)| name == wanted).map(|(_, number)| *number)
            }
            EndpointPort::Number(number) => Some(*number),
        };
        let endpoints = groups.iter().filter_map(|group| Some((group, number(group)?)));
        let endpoints =
            endpoints.flat_map(|(group, port)| group.endpoints.iter().map(move |endpoint| (endpoint, port)));
        let any_ready = endpoints.clone().any(|(endpoint, _)| endpoint.ready);
        let used = endpoints.filter(|(endpoint, _)| endpoint.ready || !any_ready);
        self.set_peers(used.map(|(endpoint, port)| (SocketAddr::new(endpoint.ip, port), endpoint.salt)).collect());
    }

    /// An endpoint that stays keeps its health and its pooled connections.
    pub(super) fn set_peers(&self, mut addresses: Vec<(SocketAddr, u64)>) {
        // An endpoint is in two slices while it moves from one to the other.
        addresses.sort_unstable();
        addresses.dedup_by_key(|(address, _)| *address);
        let before = self.peers.load();
        let before: HashMap<_, _> = before.iter().map(|peer| ((peer.address, peer.id), peer)).collect();
        let peers = addresses.into_iter().map(|(address, salt)| {
            let id = stable_hash(salt, address.to_string().as_bytes());
            before.get(&(address, id)).map_or_else(|| Arc::new(Peer::new(address, id)), |&peer| peer.clone())
        });
        self.peers.store(Arc::new(peers.collect()));
    }
}

/// A chain of a few Lintels is legitimate.
const MAX_PASSES: usize = 5;
pub const NO_ENDPOINTS: Failure = Failure::new(StatusCode::SERVICE_UNAVAILABLE, "the backend has no ready endpoints");
