//! The proxy's metrics. No label ever comes from a client.

mod collect;

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use prometheus::{IntCounter, IntCounterVec, IntGauge, Opts, Registry};

use super::builder::Interner;
use super::upstream::Upstreams;
use crate::common::register;
use crate::model::Origin;

pub struct Metrics {
    routes: Arc<Interner<Origin, RouteStats>>,
    /// For requests that no route took.
    pub unrouted: Arc<RouteStats>,
    pub dropped_lines: IntCounter,
    open: IntGauge,
    accepted: IntCounter,
    refused: [IntCounter; 4],
    handshakes: [IntCounter; 3],
}

#[derive(Clone, Copy)]
pub enum Refusal {
    Connections,
    Descriptors,
    ProxyProtocol,
    UdpSessions,
}

#[derive(Clone, Copy)]
pub enum Handshake {
    Full,
    Resumed,
    Failed,
}

impl Metrics {
    pub fn register(registry: &Registry, upstreams: Arc<Upstreams>) -> prometheus::Result<Self> {
        let counter = |name, help| register(registry, IntCounter::new(name, help));
        let counters = |name, help, label| register(registry, IntCounterVec::new(Opts::new(name, help), &[label]));
        let refused =
            counters("lintel_connections_refused_total", "Connections and UDP sessions turned away.", "reason")?;
        let handshakes = counters("lintel_tls_handshakes_total", "TLS handshakes with clients.", "result")?;
        let routes = Arc::<Interner<_, _>>::default();
        registry.register(Box::new(collect::Live::new(routes.clone(), upstreams)?))?;
        Ok(Self {
            unrouted: routes.intern(&Origin::default(), Arc::default),
            routes,
            dropped_lines: counter(
                "lintel_access_log_dropped_total",
                "Access log lines dropped because the output was too slow.",
            )?,
            open: register(registry, IntGauge::new("lintel_connections", "Open connections from clients."))?,
            accepted: counter("lintel_connections_total", "Connections accepted from clients.")?,
            refused: ["connections", "descriptors", "proxy_protocol", "udp_sessions"]
                .map(|it| refused.with_label_values(&[it])),
            handshakes: ["full", "resumed", "failed"].map(|it| handshakes.with_label_values(&[it])),
        })
    }

    /// The counters of an object. Its series end when its last route goes.
    pub fn route(&self, origin: &Origin) -> Arc<RouteStats> {
        self.routes.intern(origin, || Arc::new(RouteStats { origin: origin.clone(), ..RouteStats::default() }))
    }

    /// Counts a connection as open until the result is dropped.
    pub fn connection(&self) -> OpenConnection {
        self.accepted.inc();
        self.open.inc();
        OpenConnection(self.open.clone())
    }

    pub fn refused(&self, refusal: Refusal) {
        self.refused[refusal as usize].inc();
    }

    pub fn handshake(&self, result: Handshake) {
        self.handshakes[result as usize].inc();
    }
}

pub struct OpenConnection(IntGauge);

impl Drop for OpenConnection {
    fn drop(&mut self) {
        self.0.dec();
    }
}

/// Plain counters that become series only when scraped, so that counting takes no lock and an object that gets no
/// requests costs a few hundred bytes.
#[derive(Default)]
#[repr(C)] // In this order, a quick request touches few cache lines.
pub struct RouteStats {
    microseconds: AtomicU64,
    bytes: AtomicU64,
    /// Not cumulative. The last is for those beyond all bounds.
    durations: [AtomicU64; BOUNDS.len() + 1],
    /// Each slot holds a status in its top 16 bits and its count below. The last one counts all that find no slot.
    statuses: [AtomicU64; 20],
    streams: AtomicU64,
    pub origin: Origin,
}

impl RouteStats {
    pub fn count(&self, status: u16, duration: Duration, bytes: u64) {
        let [slots @ .., others] = &self.statuses;
        let key = u64::from(status) << COUNT_BITS;
        let is_ours = |slot: &&AtomicU64| {
            let held = match slot.load(Relaxed) {
                0 => slot.compare_exchange(0, key, Relaxed, Relaxed).map_or_else(|held| held, |_| key),
                held => held,
            };
            held >> COUNT_BITS == u64::from(status)
        };
        slots.iter().find(is_ours).unwrap_or(others).fetch_add(1, Relaxed);
        let microseconds = duration.as_micros() as u64;
        self.durations[BOUNDS.iter().take_while(|&&bound| bound < microseconds).count()].fetch_add(1, Relaxed);
        self.microseconds.fetch_add(microseconds, Relaxed);
        self.bytes.fetch_add(bytes, Relaxed);
    }

    pub fn count_stream(&self) {
        self.streams.fetch_add(1, Relaxed);
    }
}

const COUNT_BITS: u32 = 48;
/// In microseconds.
const BOUNDS: [u64; 13] = [
    1_000, 5_000, 10_000, 25_000, 50_000, 100_000, 250_000, 500_000, 1_000_000, 2_500_000, 5_000_000, 10_000_000,
    30_000_000,
];
