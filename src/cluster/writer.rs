//! Sends planned writes while this replica leads, and says which must be planned again.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures::future::{BoxFuture, OptionFuture};
use futures::stream::FuturesUnordered;
use futures::{FutureExt, StreamExt};
use prometheus::IntCounterVec;
use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until};

use super::write::Action;
use super::{Gate, Tenure, Write};
use crate::common::{Turns, lock};
use crate::source::{Api, ApiError, Backoff, Key, Objects};

/// Status, Events and whole objects each have a lane, so that thousands of one do not hold up another.
pub struct Writer {
    lanes: [mpsc::UnboundedSender<Batch>; 3],
    tasks: JoinSet<()>,
    failures: mpsc::UnboundedReceiver<Failed>,
    /// Each object has pauses of its own, so one that keeps failing does not slow another's second try.
    pauses: BTreeMap<Failed, Pause>,
    due: BTreeSet<(Instant, Failed)>,
}

struct Pause {
    backoff: Backoff,
    until: Instant,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Failed {
    pub key: Key,
    pub is_event: bool,
}

#[derive(Default)]
struct Batch {
    writes: BTreeMap<Id, Planned>,
    gate: Option<Gate>,
}

/// The object and the Event's name, so that a later plan replaces one not yet sent.
type Id = (Key, String);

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
    turns: Turns,
    /// Has an entry for each object that is being written, and in it the write that is to come next.
    queued: Mutex<BTreeMap<Id, Option<Planned>>>,
}

impl Writer {
    pub fn start(api: Api, manager: String, tenure: watch::Receiver<Option<Tenure>>, counter: IntCounterVec) -> Self {
        let (report, failures) = mpsc::unbounded_channel();
        let mut tasks = JoinSet::new();
        let lanes = std::array::from_fn(|_| {
            let (sender, batches) = mpsc::unbounded_channel();
            let lane = Lane {
                api: api.clone(),
                manager: manager.clone(),
                tenure: tenure.clone(),
                counter: counter.clone(),
                failures: report.clone(),
                turns: Turns::new(CONCURRENCY),
                queued: Mutex::default(),
            };
            tasks.spawn(lane.run(batches));
            sender
        });
        Self { lanes, tasks, failures, pauses: BTreeMap::new(), due: BTreeSet::new() }
    }

    /// Status waits for the gate.
    pub fn send(&self, writes: Vec<Write>, objects: &Objects, gate: Gate) {
        let mut batches = [Batch { gate: Some(gate), ..Batch::default() }, Batch::default(), Batch::default()];
        let [statuses, events, others] = &mut batches;
        for write in writes {
            let (batch, name) = match &write.action {
                Action::Status(_) => (&mut *statuses, String::new()),
                Action::Event { name, .. } => (&mut *events, name.clone()),
                Action::Create(_) | Action::Apply(_) | Action::Edit(_) | Action::Delete => {
                    (&mut *others, String::new())
                }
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
            let next = self.due.first().map(|(time, _)| sleep_until(*time));
            tokio::select! {
                _ = self.tasks.join_next() => return None,
                Some(()) = OptionFuture::from(next) => break,
                Some(failed) = self.failures.recv() => self.pause(failed),
            }
        }
        let now = Instant::now();
        self.pauses.retain(|_, pause| pause.until + LONGEST_PAUSE > now);
        let mut due = BTreeSet::new();
        while self.due.first().is_some_and(|(time, _)| *time <= now) {
            due.extend(self.due.pop_first().map(|(_, failed)| failed));
        }
        Some(due)
    }

    fn pause(&mut self, failed: Failed) {
        let now = Instant::now();
        let pause = self.pauses.entry(failed.clone()).or_insert(Pause { backoff: Backoff::default(), until: now });
        if pause.until <= now {
            if pause.until + LONGEST_PAUSE < now {
                pause.backoff = Backoff::default();
            }
            pause.until = now + pause.backoff.next(LONGEST_PAUSE);
            self.due.insert((pause.until, failed));
        }
    }
}

impl Lane {
    async fn run(self, mut batches: mpsc::UnboundedReceiver<Batch>) {
        let (mut gathered, mut writing) = (Batch::default(), FuturesUnordered::new());
        let mut at_gate = None::<BoxFuture<'_, BTreeMap<Id, Planned>>>;
        loop {
            if at_gate.is_none() && !gathered.writes.is_empty() {
                let Batch { writes, gate } = std::mem::take(&mut gathered);
                let pass = async move {
                    OptionFuture::from(gate.as_ref().map(Gate::pass)).await;
                    writes
                };
                at_gate = Some(pass.boxed());
            }
            tokio::select! {
                batch = batches.recv() => {
                    let Some(batch) = batch else { return };
                    gathered.writes.extend(batch.writes);
                    gathered.gate = batch.gate;
                }
                Some(writes) = OptionFuture::from(at_gate.as_mut()) => {
                    at_gate = None;
                    for (id, planned) in writes {
                        if lock(&self.queued).insert(id.clone(), Some(planned)).is_none() {
                            writing.push(self.write_all(id));
                        }
                    }
                }
                Some(()) = writing.next() => {}
            }
        }
    }

    /// One object's writes, one after the other.
    async fn write_all(&self, id: Id) {
        let namespace: &Arc<str> = &id.0.name.namespace;
        let take = || lock(&self.queued).get_mut(&id).and_then(Option::take);
        while lock(&self.queued).get(&id).is_some_and(Option::is_some) {
            self.turns.run(namespace, || OptionFuture::from(take().map(|planned| self.attempt(planned)))).await;
        }
        lock(&self.queued).remove(&id);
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
        self.api.until_allowed(&request).await;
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
        let (pauses, due) = Default::default();
        let mut writer = Writer { lanes, tasks, failures, pauses, due };
        assert!(writer.due_again().await.is_none());
    }
}
