//! One replica's exclusive hold on a name's order.
//!
//! Every write is a compare-and-swap, so a holder that froze and was replaced fails at its next step and stops.

use std::time::Duration;

use jiff::Timestamp;
use tokio::sync::Mutex;

use super::backoff::{Failure, Reason};
use super::records::Order;
use super::store::{Entry, Id, Store, StoreError};
use crate::model::Subject;

/// A record that stays unchanged for this long has lost its holder.
pub const ABANDONED: Duration = Duration::from_secs(15);
pub const HEARTBEAT: Duration = Duration::from_secs(4);

pub struct Claim<'a> {
    store: &'a Store,
    entry: Mutex<Entry<Order>>,
}

impl<'a> Claim<'a> {
    /// `seen` is the version that the caller's decision rests on, such as that its holder has abandoned it.
    pub async fn take(store: &'a Store, subject: &Subject, replica: &str, seen: Option<&str>) -> Result<Self, Failure> {
        let entry = store.read::<Order>(Id::Order(subject.clone())).await?;
        if entry.version() != seen {
            return Err(StoreError::Conflict.into());
        }
        let claim = Self { store, entry: Mutex::new(entry) };
        claim.update(|order| order.holder = Some(replica.into())).await?;
        Ok(claim)
    }

    /// Does the work while showing that we are alive, and drops it if another replica takes over all the same.
    pub async fn hold<T>(&self, work: impl Future<Output = Result<T, Failure>>) -> Result<T, Failure> {
        let heartbeat = async {
            loop {
                tokio::time::sleep(HEARTBEAT).await;
                match self.update(|_| ()).await {
                    Err(lost) if lost.reason == Reason::Superseded => return lost,
                    _ => {}
                }
            }
        };
        let mut heartbeat = std::pin::pin!(heartbeat);
        let result = tokio::select! {
            lost = &mut heartbeat => return Err(lost),
            result = work => result,
        };
        // Dropping a heartbeat in the middle of its write would leave us with a stale version.
        tokio::select! {
            lost = heartbeat => Err(lost),
            _ = self.entry.lock() => result,
        }
    }

    pub async fn order(&self) -> Order {
        self.entry.lock().await.value.clone().unwrap_or_default()
    }

    pub async fn update<T>(&self, change: impl FnOnce(&mut Order) -> T) -> Result<T, Failure> {
        let mut entry = self.entry.lock().await;
        let mut order = entry.value.clone().unwrap_or_default();
        let result = change(&mut order);
        order.heartbeat = Timestamp::now();
        self.store.write(&mut entry, order).await?;
        Ok(result)
    }

    /// Leaves the record, with its backoff, for the next try.
    pub async fn release(self) -> Result<(), Failure> {
        self.update(|order| order.holder = None).await
    }

    pub async fn finish(self) -> Result<(), Failure> {
        Ok(self.store.remove(&self.entry.into_inner()).await?)
    }
}
