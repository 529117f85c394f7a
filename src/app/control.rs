//! The control loop: from a change in the source to a live config, and then to status.

use std::collections::{BTreeMap, BTreeSet};
use std::future::pending;
use std::mem;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::time::sleep;

use super::{Live, Pipeline, State};
use crate::cluster::{Publisher, Serving};
use crate::model::{Bind, Name};
use crate::source::{self, Cluster, endpoint_groups};

pub struct Control {
    pub state: Arc<State>,
    pub pipeline: Pipeline,
    /// `None` in file mode.
    pub publisher: Option<Publisher>,
    pub prefer_ipv6: bool,
    pub unbound: BTreeMap<Bind, String>,
    /// Services that have lost their last endpoint. The proxy is told once no config is pending.
    pub emptied: BTreeSet<Name>,
    /// What the start was last logged to wait for.
    pub held_back: Option<String>,
    /// When to tell other replicas anew how far this one has come.
    pub progress_due: Option<Instant>,
}

impl Control {
    /// Returns only if a watch or a writer has died.
    pub async fn run(mut self) -> source::Error {
        let mut cause = Cause::Time;
        loop {
            let started = Instant::now();
            self.step(cause).await;
            self.state.pulse.beat();
            // Changes that come meanwhile are taken together, so a burst costs at most half a core.
            match started.elapsed() {
                took if took < NEGLIGIBLE => tokio::task::yield_now().await,
                took => sleep(took.min(LONGEST_REST)).await,
            }
            cause = match self.wait().await {
                Ok(cause) => cause,
                Err(error) => return error,
            };
        }
    }

    async fn wait(&mut self) -> Result<Cause, source::Error> {
        let progress = self.progress_due.take().map(|due| due.saturating_duration_since(Instant::now()));
        let rebind = (!self.unbound.is_empty()).then_some(REBIND_PAUSE);
        let pause = [self.pipeline.due_in(), progress, rebind, Some(LONGEST_SLEEP)]
            .into_iter()
            .flatten()
            .min()
            .unwrap_or_default();
        let publisher = async {
            match &mut self.publisher {
                Some(publisher) => publisher.woken().await,
                None => pending().await,
            }
        };
        tokio::select! {
            changed = self.pipeline.source.changed() => changed.map(|()| Cause::Source),
            woken = publisher => woken.map(|()| Cause::Other),
            subjects = self.state.certificates.changed() => {
                self.publisher.iter_mut().for_each(|publisher| publisher.dirty.subjects.extend(subjects.iter().cloned()));
                Ok(Cause::Other)
            }
            () = sleep(pause) => Ok(Cause::Time),
        }
    }

    async fn step(&mut self, cause: Cause) {
        let round = self.pipeline.settle();
        self.pipeline.source.cluster.iter().for_each(|cluster| self.state.metrics.observe_watches(cluster));
        self.send_endpoints();
        let Some(round) = round else { return };

        if let Some(took) = round.compiled {
            self.state.metrics.compile_time.observe(took.as_secs_f64());
            tracing::debug!(objects = round.touched.len(), ?took, "compiled a change");
        }
        if self.state.config().is_none()
            && let Some(obstacle) = self.obstacle()
        {
            self.state.findings().update(&self.pipeline, &round.touched, &self.unbound);
            if self.held_back.as_ref() != Some(&obstacle) {
                tracing::error!("nothing is served until {obstacle}");
            }
            self.held_back = Some(obstacle);
            return;
        }
        // Most changes in a cluster are to objects that no route refers to.
        let is_new = self.state.config().is_none_or(|live| !Arc::ptr_eq(&live, &self.pipeline.config));
        if is_new || (cause == Cause::Time && !self.unbound.is_empty()) {
            self.apply().await;
        }
        mem::take(&mut self.emptied).iter().for_each(|service| self.state.proxy.set_endpoints(service, Vec::new()));
        self.state.findings().update(&self.pipeline, &round.touched, &self.unbound);
        self.announce(is_new);
        if cause == Cause::Source && self.pipeline.environment.files {
            tracing::info!("reloaded");
        }
        if let Some(publisher) = &mut self.publisher {
            let Pipeline { source, compiler, config, environment, .. } = &self.pipeline;
            publisher.dirty.keys.extend(round.touched);
            publisher.publish(Serving { source, compiler, config, environment, unbound: &self.unbound });
        }
    }

    /// To start without these would drop the operator's protections, or give hosts to others than their owners.
    fn obstacle(&self) -> Option<String> {
        if self.pipeline.lacks_settings() {
            return Some("the LintelConfig can be read: mend it or remove it".into());
        }
        let (page, reason) = self.pipeline.unread_claims()?;
        Some(format!("{page}, which says who owns each host, can be read: {reason}"))
    }

    /// Ahead of the config, so that a new route never finds its Service empty.
    fn send_endpoints(&mut self) {
        for service in mem::take(&mut self.pipeline.endpoints) {
            let groups = endpoint_groups(self.pipeline.source.objects.slices(&service), self.prefer_ipv6);
            if groups.is_empty() {
                self.emptied.insert(service.clone());
            } else {
                self.emptied.remove(&service);
                self.state.proxy.set_endpoints(&service, groups);
            }
            if let Some(publisher) = &mut self.publisher {
                publisher.dirty.endpoints.insert(service);
            }
        }
    }

    async fn apply(&mut self) {
        let config = &self.pipeline.config;
        self.state.certificates.apply(config);
        if self.state.live.borrow().is_none() {
            self.state.certificates.loaded().await;
            // That takes as long as the API server is away.
            self.state.pulse.beat();
        }
        self.unbound = self.state.proxy.apply(config.clone()).unbound;
    }

    /// Tells the health and admin servers, and through them the other replicas, what is now served.
    fn announce(&mut self, is_new: bool) {
        let since = self.state.live.borrow().as_ref().map(|live| live.since);
        let (progress, due) = self.pipeline.source.cluster.as_ref().map(Cluster::served).unwrap_or_default();
        self.progress_due = due;
        self.state.live.send_replace(Some(Live {
            config: self.pipeline.config.clone(),
            since: since.filter(|_| !is_new).unwrap_or_else(Instant::now),
            progress,
        }));
        if since.is_none() {
            tracing::info!(objects = self.pipeline.count_checked(), "ready");
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Cause {
    Source,
    Time,
    Other,
}

/// Below the resolution of timers.
const NEGLIGIBLE: Duration = Duration::from_millis(1);
const LONGEST_REST: Duration = Duration::from_millis(250);
const REBIND_PAUSE: Duration = Duration::from_secs(2);
/// Expiry goes by the wall clock, which may be set, and goes on while a laptop sleeps.
const LONGEST_SLEEP: Duration = Duration::from_secs(60);
