//! Answers DNS-01 challenges: finds where the TXT record belongs, has a provider write it, and waits until it shows.

mod provider;
mod zones;

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use tokio::time::Instant;

use self::provider::Provider;
use self::zones::Zones;
use super::backoff::{Failure, Reason};
use super::records::TxtRecord;
use crate::common::lock;
use crate::model::{Automation, DnsSolver, Host, IssuerKind};

/// Follows a CNAME that delegates the challenge to another zone.
pub async fn locate(solver: &DnsSolver, issuer: &str, host: &Host, value: String) -> Result<TxtRecord, Failure> {
    let zones = Zones::new(&solver.resolvers).map_err(failed)?;
    let name = zones.challenge_name(host.as_str()).await.map_err(failed)?;
    Ok(TxtRecord { issuer: issuer.into(), zone: zones.zone_of(&name).await.map_err(failed)?, name, value })
}

/// Returns once the CA can be expected to see the record.
pub async fn publish(solver: &DnsSolver, record: &TxtRecord) -> Result<(), Failure> {
    Provider::new(solver).await.map_err(failed)?.add(record).await.map_err(failed)?;
    if !solver.propagation_timeout.is_zero() {
        propagation(solver, record).await.map_err(failed)?;
    }
    tokio::time::sleep(solver.propagation_delay).await;
    Ok(())
}

pub async fn remove(automation: &Automation, record: &TxtRecord) -> Result<(), String> {
    let issuer = automation.issuer(&record.issuer).map_err(|error| error.to_string())?;
    let solver = match &issuer.kind {
        IssuerKind::Acme(acme) => acme.dns.as_ref(),
        IssuerKind::Internal { .. } | IssuerKind::Broken(_) => None,
    };
    let solver = solver.ok_or_else(|| format!("the issuer {} no longer has a DNS provider", record.issuer))?;
    Provider::new(solver).await?.remove(record).await
}

/// Asks the zone's own servers, since a resolver would cache the record's absence.
async fn propagation(solver: &DnsSolver, record: &TxtRecord) -> Result<(), String> {
    let deadline = Instant::now() + solver.propagation_timeout;
    let mut pause = FIRST_PAUSE;
    for (server, addresses) in Zones::new(&solver.resolvers)?.servers(&record.zone).await? {
        while let Err(cause) = shows(&addresses, record).await {
            if Instant::now() + pause > deadline {
                let (name, waited) = (&record.name, solver.propagation_timeout);
                return Err(format!(
                    "the name server {server} did not show the TXT record {name} in {waited:?}: {cause}"
                ));
            }
            tokio::time::sleep(pause).await;
            pause = (2 * pause).min(LAST_PAUSE);
        }
    }
    Ok(())
}

async fn shows(addresses: &[SocketAddr], record: &TxtRecord) -> Result<(), String> {
    match zones::texts_at(addresses, &record.name).await?.contains(&record.value) {
        true => Ok(()),
        false => Err("it answers without it".into()),
    }
}

/// Makes orders that would overwrite each other's record take turns.
#[derive(Default)]
pub struct Turns {
    queues: Mutex<HashMap<String, Weak<tokio::sync::Mutex<()>>>>,
}

pub type Turn = tokio::sync::OwnedMutexGuard<()>;

impl Turns {
    /// A name and its wildcard share a record's name, and DuckDNS keeps one value for all names under a domain.
    pub async fn wait(&self, solver: &DnsSolver, record: &TxtRecord) -> Turn {
        let key = if provider::keeps_one_value(solver) { &record.zone } else { &record.name };
        let queue = {
            let mut queues = lock(&self.queues);
            queues.retain(|_, queue| queue.strong_count() > 0);
            let queue: Arc<_> = queues.get(key).and_then(Weak::upgrade).unwrap_or_default();
            queues.insert(key.clone(), Arc::downgrade(&queue));
            queue
        };
        queue.lock_owned().await
    }
}

fn failed(message: String) -> Failure {
    Failure::new(Reason::DnsFailed, message)
}

const FIRST_PAUSE: Duration = Duration::from_millis(250);
const LAST_PAUSE: Duration = Duration::from_secs(5);
