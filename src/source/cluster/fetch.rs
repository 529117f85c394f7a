//! Fetches the Secrets and ConfigMaps that something refers to, one by one.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use futures::{StreamExt, stream};
use kube::api::{GetParams, ListParams};
use tokio::sync::{Semaphore, mpsc};
use tokio::time::{Instant, sleep};

use super::api::{Api, ApiError, Backoff};
use crate::source::{Entry, Key, Kind, Update, is_name, parse};

/// Answers each request with one [`Update::Fetched`], however long that takes, and perhaps an [`Update::Overdue`] first.
pub async fn run(api: Api, mut requests: mpsc::UnboundedReceiver<Key>, updates: mpsc::Sender<Update>) {
    let keys = stream::poll_fn(|context| requests.poll_recv(context));
    let turns = Semaphore::new(CONCURRENCY);
    let answer = |key: Key| async {
        let entry = fetch_patiently(&api, &key, &turns, &updates).await;
        let _ = updates.send(Update::Fetched(key, entry)).await;
    };
    keys.for_each_concurrent(None, answer).await;
}

/// The wanted objects that are not yet known as they now are.
#[derive(Default)]
pub struct Fetches {
    /// At most one fetch of each is under way, so that answers cannot overtake each other.
    fetching: BTreeSet<Key>,
    /// Changed since their fetch began.
    outdated: BTreeSet<Key>,
    /// Still being fetched but no longer waited for, each with the reason.
    pub overdue: BTreeMap<Key, String>,
}

impl Fetches {
    /// Whether a fetch must be started.
    pub fn begin(&mut self, key: &Key) -> bool {
        let fresh = self.fetching.insert(key.clone());
        if !fresh {
            self.outdated.insert(key.clone());
        }
        fresh
    }

    /// Whether it must be fetched again.
    pub fn finish(&mut self, key: &Key) -> bool {
        self.fetching.remove(key);
        self.overdue.remove(key);
        self.outdated.remove(key)
    }

    pub fn is_idle(&self) -> bool {
        self.fetching.iter().all(|key| self.overdue.contains_key(key))
    }
}

async fn fetch_patiently(api: &Api, key: &Key, turns: &Semaphore, updates: &mpsc::Sender<Update>) -> Option<Entry> {
    let (mut backoff, mut failing_since, mut overdue) = (Backoff::default(), None, false);
    loop {
        // The turn is not kept through the pause, and requests are boxed because thousands may be waiting for one.
        let turn = turns.acquire().await;
        let error = match Box::pin(fetch(api, key)).await {
            Ok(entry) => return entry,
            Err(error) if error.is(404) => return None,
            Err(error) => error,
        };
        if failing_since.is_none() {
            tracing::warn!(object = %key, %error, "cannot read an object; trying again");
        }
        let is_late = failing_since.get_or_insert_with(Instant::now).elapsed() > PATIENCE;
        if !overdue && (error.is(403) || (is_late && Box::pin(list_a_service(api, key)).await.is_ok())) {
            overdue = true;
            tracing::error!(object = %key, %error, "going on without an object, or with its last version");
            let _ = updates.send(Update::Overdue(key.clone(), error.to_string())).await;
        }
        drop(turn);
        sleep(backoff.next(if overdue { LONGEST_OVERDUE_PAUSE } else { LONGEST_PAUSE })).await;
    }
}

/// Tells one object's fault from an API server that is away, which must be waited for.
async fn list_a_service(api: &Api, beside: &Key) -> Result<(), ApiError> {
    let requests = api.collection(Kind::Service, &beside.name.namespace).await?.requests;
    api.send(requests.list_metadata(&ListParams::default().limit(1))?).await.map(drop)
}

async fn fetch(api: &Api, key: &Key) -> Result<Option<Entry>, ApiError> {
    let requests = api.collection(key.kind, &key.name.namespace).await?.requests;
    let object = api.send(requests.get(&key.name.name, &GetParams::default())?).await?;
    Ok(parse::object(key.kind, object).ok().map(|(_, entry)| entry))
}

/// Whether an object could have this name. Anything else that a user wrote must not become part of a URL.
pub fn is_possible(key: &Key) -> bool {
    is_name(&key.name.namespace) && is_name(&key.name.name)
}

const CONCURRENCY: usize = 16;
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
const LONGEST_OVERDUE_PAUSE: Duration = Duration::from_secs(30);
/// How long one object may hold up the changes of all the others.
const PATIENCE: Duration = Duration::from_secs(5);
