//! Sends planned writes while this replica leads, and says which must be planned again.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;
use std::sync::Arc;
use std::time::Duration;

use futures::{StreamExt, stream};
use prometheus::IntCounterVec;
use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until};

use super::write::Action;
use super::{Gate, Tenure, Write};
use crate::source::{Api, ApiError, Backoff, Key, Objects};

/// Status, Events and whole objects each have a lane, so that thousands of one do not hold up another.
pub struct Writer {
    lanes: [mpsc::UnboundedSender<Batch>; 3],
    tasks: JoinSet<()>,
    failures: mpsc::UnboundedReceiver<Failed>,
    failed: BTreeSet<Failed>,
    retry_at: Instant,
    backoff: Backoff,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct Failed {
    pub key: Key,
    pub is_event: bool,
}

#[derive(Default)]
struct Batch {
    /// By object and Event name, so that a later plan replaces one not yet sent.
    writes: BTreeMap<(Key, String), Planned>,
    gate: Option<Gate>,
}

struct Planned {
    write: Write,
    /// The resource version that it was planned from, if the object exists.
    version: Option<Box<str>>,
}

struct Lane {
    api: Api,
    manager: String,
    tenure: watch::Receiver<Option<Tenure>>,
    counter: IntCounterVec,
    failures: mpsc::UnboundedSender<Failed>,
}

impl Writer {
    pub fn start(api: Api, manager: String, tenure: watch::Receiver<Option<Tenure>>, counter: IntCounterVec) -> Self {
        let (report, failures) = mpsc::unbounded_channel();
        let lane = Arc::new(Lane { api, manager, tenure, counter, failures: report });
        let mut tasks = JoinSet::new();
        let lanes = std::array::from_fn(|_| {
            let (sender, batches) = mpsc::unbounded_channel();
            tasks.spawn(lane.clone().run(batches));
            sender
        });
        Self { lanes, tasks, failures, failed: BTreeSet::new(), retry_at: Instant::now(), backoff: Backoff::default() }
    }

    /// Status waits for the gate.
    pub fn send(&self, writes: Vec<Write>, objects: &Objects, gate: Gate) {
        let mut batches = [Batch { gate: Some(gate), ..Batch::default() }, Batch::default(), Batch::default()];
        let [statuses, events, others] = &mut batches;
        for write in writes {
            let (batch, name) = match &write.action {
                Action::Status(_) => (&mut *statuses, String::new()),
                Action::Event { name, .. } => (&mut *events, name.clone()),
                Action::Create(_) | Action::Apply(_) | Action::Delete => (&mut *others, String::new()),
            };
            let version = objects.entry(&write.key).map(|entry| entry.resource_version.clone());
            batch.writes.insert((write.key.clone(), name), Planned { write, version });
        }
        for (lane, batch) in self.lanes.iter().zip(batches).filter(|(_, batch)| !batch.writes.is_empty()) {
            // A lane that has died is reported by `due_again`.
            let _ = lane.send(batch);
        }
    }

    /// Waits for writes that failed and whose pause is over. `None` if a lane has died.
    pub async fn due_again(&mut self) -> Option<BTreeSet<Failed>> {
        loop {
            tokio::select! {
                _ = self.tasks.join_next() => return None,
                () = sleep_until(self.retry_at), if !self.failed.is_empty() => return Some(mem::take(&mut self.failed)),
                Some(failed) = self.failures.recv() => {
                    if self.failed.is_empty() {
                        if self.retry_at.elapsed() > LONGEST_PAUSE {
                            self.backoff = Backoff::default();
                        }
                        self.retry_at = Instant::now() + self.backoff.next(LONGEST_PAUSE);
                    }
                    self.failed.insert(failed);
                }
            }
        }
    }
}

impl Lane {
    async fn run(self: Arc<Self>, mut batches: mpsc::UnboundedReceiver<Batch>) {
        while let Some(mut batch) = batches.recv().await {
            while let Ok(later) = batches.try_recv() {
                batch.writes.extend(later.writes);
                batch.gate = later.gate;
            }
            if let Some(gate) = batch.gate {
                gate.pass().await;
            }
            stream::iter(batch.writes.into_values())
                .for_each_concurrent(CONCURRENCY, |write| self.attempt(write))
                .await;
        }
    }

    async fn attempt(&self, Planned { write, version }: Planned) {
        let is_event = matches!(write.action, Action::Event { .. });
        let (result, again) = match self.send(&write, version.as_deref()).await {
            Ok(true) => ("ok", false),
            Ok(false) => ("not_leader", true),
            // The Event is there already, or the object has changed or gone. A status is planned again at that news.
            Err(error) if error.is(409) || error.is(404) => ("conflict", !is_event && !write.is_status()),
            // Confined to some namespaces, Lintel has no rights in `default`, where cluster-scoped objects' Events go.
            Err(error) if error.is(403) && is_event && write.key.name.namespace.is_empty() => {
                tracing::warn!(object = %write.key, %error, "may not send an Event");
                ("error", false)
            }
            Err(error) => {
                tracing::warn!(object = %write.key, event = is_event, %error, "cannot write to the cluster; trying again");
                ("error", true)
            }
        };
        self.counter.with_label_values(&[if is_event { "Event" } else { write.key.kind.name() }, result]).inc();
        if again {
            let _ = self.failures.send(Failed { key: write.key, is_event });
        }
    }

    /// The Lease is checked at the last moment, by the clock: the process may have been frozen since the plan.
    async fn send(&self, write: &Write, version: Option<&str>) -> Result<bool, ApiError> {
        let request = write.request(version, &self.api, &self.manager).await?;
        let Some(tenure) = self.tenure.borrow().filter(Tenure::holds) else { return Ok(false) };
        tokio::select! {
            biased;
            () = sleep_until(tenure.until) => Ok(false),
            answer = self.api.send(request) => answer.map(|_| true),
        }
    }
}

const CONCURRENCY: usize = 8;
const LONGEST_PAUSE: Duration = Duration::from_secs(30);

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_lane_that_panics_is_reported_although_nothing_is_being_written() {
        let mut tasks = JoinSet::new();
        tasks.spawn(std::future::pending());
        tasks.spawn(async { panic!("a bug") });
        let (lanes, (_report, failures)) = ([(); 3].map(|()| mpsc::unbounded_channel().0), mpsc::unbounded_channel());
        let (failed, backoff) = Default::default();
        let mut writer = Writer { lanes, tasks, failures, failed, retry_at: Instant::now(), backoff };
        assert!(writer.due_again().await.is_none());
    }
}
