//! Serves traffic from a [`Config`].
//!
//! Each worker is a thread with its own runtime and its own connections to backends. A connection stays on one worker
//! for life. What workers share is immutable and swapped whole, apart from counters.

mod access_log;
mod body;
mod budget;
mod builder;
mod client;
mod codec;
mod connection;
mod course;
mod exchange;
mod explain;
mod failure;
mod fields;
mod forwarding;
mod handler;
mod http;
mod interim;
mod io;
mod limits;
mod listener;
mod matcher;
mod metrics;
#[cfg(any(test, fuzzing))]
pub mod properties;
mod proxy_protocol;
mod record;
mod render;
mod router;
mod stream;
mod target;
mod timer;
mod tls;
mod trace;
mod tunnel;
mod upstream;
mod worker;

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use arc_swap::ArcSwap;
use futures::future::OptionFuture;

pub use self::access_log::AccessLog;
use self::builder::States;
pub use self::explain::*;
use self::listener::Listeners;
pub use self::listener::bind_tcp;
use self::metrics::Metrics;
pub use self::proxy_protocol::without_proxy_header;
use self::trace::Tracer;
pub use self::upstream::UpstreamState;
use self::upstream::Upstreams;
use self::worker::Workers;
use crate::certs::Certificates;
use crate::common::lock;
use crate::model::{Bind, Config, EndpointGroup, Name, Trust};

pub struct Proxy {
    shared: Arc<Shared>,
    listeners: Mutex<Listeners>,
}

pub struct Options {
    pub http: SocketAddr,
    pub https: SocketAddr,
    pub workers: usize,
    pub access_log: AccessLog,
}

impl Proxy {
    /// Binds the two addresses. Connections wait there until the first config, so that none gets a false 404.
    pub fn start(
        options: Options,
        certificates: Arc<dyn Certificates>,
        registry: &prometheus::Registry,
    ) -> Result<Self, StartError> {
        let listeners = Listeners::bind(options.http, options.https)?;
        let workers = Arc::new(Workers::start(options.workers).map_err(StartError::Thread)?);
        let trust = Arc::<ArcSwap<Trust>>::default();
        let upstreams = Arc::new(Upstreams::new(trust.clone(), workers.clone()));
        let metrics = Metrics::register(registry, upstreams.clone())?;
        let shared = Shared {
            access_log: access_log::Writer::start(options.access_log, metrics.dropped_lines.clone())
                .map_err(StartError::Thread)?,
            tls: tls::Configs::new(certificates.ticketer()),
            built: router::Built::default(),
            states: States::default(),
            tracer: Tracer::new(registry)?,
            certificates,
            metrics,
            trust,
            upstreams,
            workers,
        };
        Ok(Self { shared: shared.into(), listeners: listeners.into() })
    }

    /// The HTTP and HTTPS addresses, with their real ports.
    pub fn addresses(&self) -> (SocketAddr, SocketAddr) {
        lock(&self.listeners).addresses()
    }

    /// When this returns, every new request is served from `config`. Requests under way finish as they began.
    pub fn apply(&self, config: Arc<Config>) -> Applied {
        self.shared.trust.rcu(|trust| if *trust == config.trust { trust.clone() } else { config.trust.clone() });
        self.shared.tracer.apply(config.tracing.as_ref());
        Applied { unbound: lock(&self.listeners).apply(&config.servers, &self.shared) }
    }

    /// Replaces what is known of a Service's endpoints.
    pub fn set_endpoints(&self, service: &Name, groups: Vec<EndpointGroup>) {
        self.shared.upstreams.set_endpoints(service, groups);
    }

    /// Stops accepting, asks clients to leave, and waits until they have or `limit` has passed.
    pub async fn drain(&self, limit: Duration) {
        lock(&self.listeners).close();
        if tokio::time::timeout(limit, self.shared.workers.until_idle()).await.is_err() {
            tracing::warn!(connections = self.shared.workers.connections(), "closing connections that did not finish");
        }
        let lines = OptionFuture::from(self.shared.access_log.as_ref().map(|log| log.flush()));
        tokio::join!(lines, self.shared.tracer.flush());
    }

    /// Fails if a part has stopped for good.
    pub fn health(&self) -> Result<(), &'static str> {
        let Shared { workers, access_log, tracer, .. } = &*self.shared;
        workers.health()?;
        if access_log.as_ref().is_some_and(|log| !log.output.is_alive()) {
            return Err("the access log is no longer written");
        }
        if tracer.is_alive() { Ok(()) } else { Err("traces are no longer sent") }
    }

    pub fn upstreams(&self) -> Vec<UpstreamState> {
        self.shared.upstreams.states()
    }
}

#[derive(Debug, Default)]
pub struct Applied {
    /// The ports that could not be opened, and why. The next apply tries them again.
    pub unbound: BTreeMap<Bind, String>,
}

#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error("cannot listen on {address}: {cause}")]
    Listen { address: SocketAddr, cause: std::io::Error },
    #[error("cannot start a thread: {0}")]
    Thread(std::io::Error),
    #[error("cannot register metrics: {0}")]
    Metrics(#[from] prometheus::Error),
}

/// What lives as long as the process.
struct Shared {
    access_log: Option<access_log::Writer>,
    built: router::Built,
    certificates: Arc<dyn Certificates>,
    metrics: Metrics,
    states: States,
    tls: tls::Configs,
    tracer: Tracer,
    trust: Arc<ArcSwap<Trust>>,
    upstreams: Arc<Upstreams>,
    workers: Arc<Workers>,
}
