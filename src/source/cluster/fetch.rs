//! Fetches the Secrets and ConfigMaps that something refers to, one by one.

use std::collections::BTreeSet;
use std::time::Duration;

use futures::{StreamExt, stream};
use kube::api::GetParams;
use tokio::sync::mpsc;

use super::api::{Api, ApiError, Backoff};
use crate::source::{Entry, Key, Update, is_name, parse};

/// Answers each request with one [`Update::Fetched`], however long that takes.
pub async fn run(api: Api, mut requests: mpsc::UnboundedReceiver<Key>, updates: mpsc::Sender<Update>) {
    let keys = stream::poll_fn(|context| requests.poll_recv(context));
    let answer = |key: Key| async {
        let entry = fetch_patiently(&api, &key).await;
        let _ = updates.send(Update::Fetched(key, entry)).await;
    };
    keys.for_each_concurrent(CONCURRENCY, answer).await;
}

/// The wanted objects that are not yet known as they now are.
#[derive(Default)]
pub struct Fetches {
    /// At most one fetch of each is under way, so that answers cannot overtake each other.
    fetching: BTreeSet<Key>,
    /// Changed since their fetch began.
    outdated: BTreeSet<Key>,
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
        self.outdated.remove(key)
    }

    pub fn is_idle(&self) -> bool {
        self.fetching.is_empty()
    }
}

async fn fetch_patiently(api: &Api, key: &Key) -> Option<Entry> {
    let mut backoff = Backoff::default();
    loop {
        match fetch(api, key).await {
            Ok(entry) => return entry,
            Err(error) if error.is(404) => return None,
            // Waiting would not help, and would hold up every other object's changes.
            Err(error) if error.is(403) => {
                tracing::error!(object = %key, %error, "may not read an object, so it counts as missing");
                return None;
            }
            Err(error) => tracing::warn!(object = %key, %error, "cannot read an object; changes wait for it"),
        }
        tokio::time::sleep(backoff.next(LONGEST_PAUSE)).await;
    }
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
