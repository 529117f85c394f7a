//! What the control plane shares with the health and admin servers.

use std::sync::{Arc, Mutex, MutexGuard, OnceLock};
use std::time::{Duration, Instant};

use tokio::sync::watch;

use super::{Findings, Metrics};
use crate::certs;
use crate::common::{Pulse, lock};
use crate::model::Config;
use crate::proxy::Proxy;
use crate::source::Progress;

pub struct State {
    pub proxy: Proxy,
    pub certificates: certs::Manager,
    pub metrics: Metrics,
    /// `None` until the first config is served.
    pub live: watch::Sender<Option<Live>>,
    /// Set when the process is told to stop.
    pub stopping: watch::Sender<bool>,
    /// Of the control loop.
    pub pulse: Pulse,
    findings: Mutex<Findings>,
    died: OnceLock<&'static str>,
}

/// What is being served.
#[derive(Clone)]
pub struct Live {
    pub config: Arc<Config>,
    pub since: Instant,
    /// The changes in the cluster that it takes into account.
    pub progress: Progress,
}

impl State {
    pub fn new(proxy: Proxy, certificates: certs::Manager, metrics: Metrics) -> Self {
        let (live, stopping) = (watch::Sender::new(None), watch::Sender::new(false));
        let (pulse, findings, died) = Default::default();
        Self { proxy, certificates, metrics, live, stopping, pulse, findings, died }
    }

    /// Fails for what only a restart mends. An API server that is away is not such a thing.
    pub fn health(&self) -> Result<(), &'static str> {
        if let Some(cause) = self.died.get() {
            Err(cause)
        } else if self.live.borrow().is_some() && self.pulse.silence() >= STUCK {
            Err("the control loop is stuck")
        } else if !self.certificates.is_healthy() {
            Err("certificates are no longer managed")
        } else if *self.stopping.borrow() {
            Ok(())
        } else {
            self.proxy.health()
        }
    }

    pub fn readiness(&self) -> Result<(), &'static str> {
        match (*self.stopping.borrow(), self.live.borrow().is_some()) {
            (true, _) => Err("shutting down"),
            (false, false) => Err("waiting for the first config and the stored certificates"),
            (false, true) => Ok(()),
        }
    }

    pub fn config(&self) -> Option<Arc<Config>> {
        self.live.borrow().as_ref().map(|live| live.config.clone())
    }

    pub fn findings(&self) -> MutexGuard<'_, Findings> {
        lock(&self.findings)
    }

    /// Fails the health check from now on.
    pub fn mark_dead(&self, cause: &'static str) {
        tracing::error!("{cause}: restart Lintel");
        let _ = self.died.set(cause);
    }
}

/// The loop goes round at least once a minute. The rest is for a large compile on a throttled core.
const STUCK: Duration = Duration::from_secs(300);
