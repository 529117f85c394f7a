//! Picks the one replica that writes, by a Lease.

use std::time::Duration;

use jiff::Timestamp;
use k8s_openapi::api::coordination::v1::{Lease, LeaseSpec};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::{MicroTime, ObjectMeta};
use kube::api::PostParams;
use prometheus::IntGauge;
use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout};

use super::Settings;
use crate::source::{Api, ApiError, in_time};

/// One unbroken spell as the leader.
#[derive(Clone, Copy, Debug)]
pub struct Tenure {
    pub term: u64,
    /// Well before any other replica would take the Lease.
    pub until: Instant,
}

impl Tenure {
    pub fn holds(&self) -> bool {
        Instant::now() < self.until
    }
}

pub struct Election {
    leases: kube::Api<Lease>,
    name: String,
    identity: String,
    tenure: watch::Sender<Option<Tenure>>,
    terms: u64,
    /// The Lease's resource version, and when it was first seen. Others' clocks are never compared with ours.
    observed: Option<(Option<String>, Instant)>,
}

impl Election {
    pub fn new(api: &Api, settings: &Settings) -> (Self, watch::Receiver<Option<Tenure>>) {
        let leases = kube::Api::namespaced(api.client.clone(), &settings.namespace);
        let (tenure, receiver) = watch::channel(None);
        let (name, identity) = (settings.manager(), settings.replica.clone());
        (Self { leases, name, identity, tenure, terms: 0, observed: None }, receiver)
    }

    /// Stands from when it is `ready` until it must `stop`, and then hands the Lease back.
    pub async fn run(mut self, ready: impl Future<Output = ()>, stop: impl Future<Output = ()>, gauge: &IntGauge) {
        let stand = async {
            ready.await;
            self.stand(gauge).await;
        };
        tokio::select! {
            () = stand => {}
            () = stop => {}
        }
        gauge.set(0);
        self.tenure.send_replace(None);
        if self.observed.is_some()
            && let Err(error) = self.release().await
        {
            tracing::warn!(%error, "cannot release the Lease, so the next leader must wait for it to run out");
        }
    }

    async fn stand(&mut self, gauge: &IntGauge) {
        let mut failing = false;
        loop {
            let asked = Instant::now();
            let late = || ApiError::Failed("the API server did not answer in time".into());
            let outcome = timeout(ATTEMPT_TIMEOUT, self.claim()).await.unwrap_or_else(|_| Err(late()));
            if let (Err(error), false) = (&outcome, failing) {
                tracing::warn!(lease = self.name, %error, "cannot read or renew the Lease");
            }
            failing = outcome.is_err();

            let before = *self.tenure.borrow();
            let unbroken = before.filter(Tenure::holds);
            let after = match outcome {
                Ok(true) => {
                    self.terms += u64::from(unbroken.is_none());
                    Some(Tenure { term: self.terms, until: asked + WRITING_TIME })
                }
                Ok(false) => None,
                Err(_) => unbroken,
            };
            match (before, after) {
                (None, Some(_)) => tracing::info!(lease = self.name, "became the leader"),
                (Some(_), None) => tracing::warn!(lease = self.name, "is no longer the leader"),
                _ => {}
            }
            // A renewal is no news, and wakes nobody.
            let term = |tenure: Option<Tenure>| tenure.map(|tenure| tenure.term);
            self.tenure.send_if_modified(|held| term(std::mem::replace(held, after)) != term(after));
            gauge.set(after.is_some().into());
            sleep(if after.is_some() && !failing { RENEW_PAUSE } else { RETRY_PAUSE }).await;
        }
    }

    /// Renews the Lease, or takes it if it is free. The resource version lets only one replica succeed.
    async fn claim(&mut self) -> Result<bool, ApiError> {
        let fresh = || Lease { metadata: ObjectMeta { name: Some(self.name.clone()), ..<_>::default() }, spec: None };
        let mut lease = in_time(self.leases.get_opt(&self.name)).await?.unwrap_or_else(fresh);
        let version = lease.metadata.resource_version.clone();
        let first_look = self.observed.is_none();
        self.observed.take_if(|(seen, _)| *seen != version);
        let unchanged_for = self.observed.get_or_insert((version.clone(), Instant::now())).1.elapsed();

        let now = Some(MicroTime(Timestamp::now()));
        let spec = lease.spec.get_or_insert_default();
        if !self.is_holder(spec) {
            let released = spec.holder_identity.as_deref().is_none_or(str::is_empty);
            // Whoever held a Lease that somebody has just deleted may still believe that it leads.
            let free = if version.is_some() { released } else { first_look };
            let duration = spec.lease_duration_seconds.and_then(|seconds| seconds.try_into().ok());
            if !free && unchanged_for < duration.map_or(DURATION, Duration::from_secs) {
                return Ok(false);
            }
            spec.holder_identity = Some(self.identity.clone());
            spec.acquire_time.clone_from(&now);
            spec.lease_transitions = Some(spec.lease_transitions.map_or(0, |count| count.saturating_add(1)));
        }
        spec.renew_time = now;
        spec.lease_duration_seconds = Some(DURATION.as_secs() as i32);
        let written = match version {
            Some(_) => in_time(self.leases.replace(&self.name, &PostParams::default(), &lease)).await,
            None => in_time(self.leases.create(&PostParams::default(), &lease)).await,
        };
        written.map(|_| true).or_else(|error| if error.is(409) { Ok(false) } else { Err(error) })
    }

    async fn release(&self) -> Result<(), ApiError> {
        let Some(mut lease) = in_time(self.leases.get_opt(&self.name)).await? else { return Ok(()) };
        if let Some(spec) = lease.spec.as_mut().filter(|spec| self.is_holder(spec)) {
            spec.holder_identity = None;
            in_time(self.leases.replace(&self.name, &PostParams::default(), &lease)).await?;
            tracing::info!(lease = self.name, "released the Lease");
        }
        Ok(())
    }

    fn is_holder(&self, spec: &LeaseSpec) -> bool {
        spec.holder_identity.as_ref() == Some(&self.identity)
    }
}

/// How long others wait after the last renewal.
const DURATION: Duration = Duration::from_secs(15);
/// How long the leader writes after it asked for a renewal. The rest is for requests already on their way.
const WRITING_TIME: Duration = Duration::from_secs(10);
const RENEW_PAUSE: Duration = Duration::from_secs(3);
const RETRY_PAUSE: Duration = Duration::from_secs(1);
const ATTEMPT_TIMEOUT: Duration = Duration::from_secs(4);
