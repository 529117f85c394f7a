//! Keeps the records that belong to no one name: the internal root, ticket keys and shared secrets.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::sync::{Notify, SetOnce};

use super::backoff::{self, Failure, Reason};
use super::records::Shared;
use super::store::{Id, Store};
use super::{Context, keys};
use crate::common::lock;

#[derive(Default)]
pub struct Upkeep {
    changed: Notify,
    started: SetOnce<()>,
    shared: Mutex<HashMap<String, [u8; 32]>>,
}

impl Upkeep {
    /// One of its records has changed in the store.
    pub fn wake(&self) {
        lock(&self.shared).clear();
        self.changed.notify_one();
    }

    /// Waits for the first round, even one that fails: what is already stored can be served without it.
    pub async fn started(&self) {
        self.started.wait().await;
    }

    pub fn known_secret(&self, name: &str) -> Option<[u8; 32]> {
        lock(&self.shared).get(name).copied()
    }

    pub async fn shared_secret(&self, store: &Store, name: String) -> Result<[u8; 32], Failure> {
        let create =
            |stored: Option<&Shared>| stored.is_none().then(|| Ok(Shared { secret: keys::random()? })).transpose();
        let shared = store.settle::<_, Failure>(Id::Shared(name.clone()), create).await?;
        lock(&self.shared).insert(name, shared.secret.0);
        Ok(shared.secret.0)
    }
}

pub async fn run(context: Arc<Context>) {
    let mut failures = 0;
    loop {
        let (root, tickets) =
            tokio::join!(context.authority.ensure(&context.store), context.tickets.refresh(&context.store));
        context.upkeep.started.set(()).ok();
        failures = if root.is_ok() && tickets.is_ok() { 0 } else { failures + 1 };
        for error in [root, tickets].into_iter().filter_map(Result::err) {
            if error.reason != Reason::Superseded {
                tracing::warn!(%error, "cannot keep the internal CA or the session ticket keys");
            }
        }
        let wait = if failures == 0 { backoff::jittered(INTERVAL) } else { backoff::after_failures(failures) };
        tokio::time::timeout(wait, context.upkeep.changed.notified()).await.ok();
    }
}

/// Bounds how late a rotation is, and how long a deleted copy of the root stays away. A round only reads otherwise.
const INTERVAL: Duration = Duration::from_secs(10 * 60);
