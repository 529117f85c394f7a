//! Fetches the Secrets and ConfigMaps that something refers to, one by one.

use std::future::pending;
use std::time::Duration;

use futures::future::{AbortRegistration, Abortable};
use futures::{StreamExt, stream};
use kube::api::{GetParams, ListParams};
use tokio::sync::{Mutex, Notify, mpsc};
use tokio::time::{Instant, sleep};

use super::api::{Api, ApiError, Backoff, REQUEST_TIMEOUT};
use crate::common::Turns;
use crate::source::{Entry, Key, Kind, Update, is_name, parse};

pub struct Order {
    pub key: Key,
    /// Comes back with the news, so that news of an order that was given up can be told from that of a later one.
    pub number: u64,
    /// The object changed while it was last being fetched.
    pub is_restless: bool,
    pub abort: AbortRegistration,
}

pub enum News {
    /// `None` if there is no such object.
    Fetched(Option<Entry>),
    /// It is still being tried, but is past waiting for.
    Overdue(String),
}

/// Answers each order with [`News::Fetched`], however long that takes, and perhaps with [`News::Overdue`] first.
pub async fn run(api: Api, mut orders: mpsc::UnboundedReceiver<Order>, updates: mpsc::Sender<Update>) {
    let (first_tries, retries) = (Turns::new(FIRST_TRIES), Turns::new(RETRIES));
    let fetcher = &Fetcher { api, updates, first_tries, retries, answers: Mutex::default() };
    let fill = |Order { key, number, is_restless, abort }| async move {
        let _ = Abortable::new(fetcher.fill(&key, number, is_restless), abort).await;
    };
    stream::poll_fn(|context| orders.poll_recv(context)).for_each_concurrent(None, fill).await;
}

/// Whether an object could have this name. Anything else that a user wrote must not become part of a URL.
pub fn is_possible(key: &Key) -> bool {
    is_name(&key.name.namespace) && is_name(&key.name.name)
}

struct Fetcher {
    api: Api,
    updates: mpsc::Sender<Update>,
    first_tries: Turns,
    /// Apart, so that objects which keep failing take no turn from the others.
    retries: Turns,
    answers: Mutex<Answers>,
}

/// What is known of the API server as a whole.
#[derive(Default)]
struct Answers {
    last: Option<Instant>,
    /// How often it has been found away or slow.
    lapses: u64,
}

impl Fetcher {
    async fn fill(&self, key: &Key, number: u64, is_restless: bool) {
        if is_restless {
            sleep(REST).await;
        }
        let (began, refused, cause) = (Notify::new(), Notify::new(), Mutex::new(None));
        let tell = async |news| _ = self.updates.send(Update::Fetch(key.clone(), number, news)).await;
        let tries = async {
            let (started, mut backoff, namespace) = (Instant::now(), Backoff::default(), &key.name.namespace);
            let first = || {
                began.notify_one();
                self.fetch(key, FIRST_TIMEOUT)
            };
            let mut outcome = self.first_tries.run(namespace, first).await;
            loop {
                let error = match outcome {
                    Ok(entry) => return entry,
                    Err(error) if error.is(404) => return None,
                    Err(error) => error,
                };
                if cause.lock().await.replace(error.to_string()).is_none() {
                    tracing::warn!(object = %key, %error, "cannot read an object; trying again");
                }
                if error.is(403) {
                    refused.notify_one();
                }
                // While the API server is away, the pause stays short enough for a try within the patience after it.
                let is_own_fault = error.is(403) || (started.elapsed() > QUEUE_PATIENCE && self.is_answering());
                sleep(backoff.next(if is_own_fault { LONGEST_OVERDUE_PAUSE } else { LONGEST_PAUSE })).await;
                outcome = self.retries.run(namespace, || self.fetch(key, REQUEST_TIMEOUT)).await;
            }
        };
        let deadline = async {
            let unanswered = async {
                began.notified().await;
                self.while_answering(PATIENCE, key).await;
            };
            let usual = tokio::select! {
                () = refused.notified() => "",
                () = unanswered => "the API server does not answer for it",
                () = self.while_answering(QUEUE_PATIENCE, key) => "thousands of others are being read before it",
            };
            let error = cause.lock().await.clone().unwrap_or_else(|| usual.into());
            tracing::error!(object = %key, error, "going on without an object, or with its last version");
            tell(News::Overdue(error)).await;
            pending().await
        };
        let entry = tokio::select! {
            biased;
            entry = tries => entry,
            never = deadline => never,
        };
        tell(News::Fetched(entry)).await;
    }

    async fn fetch(&self, key: &Key, limit: Duration) -> Result<Option<Entry>, ApiError> {
        let requests = self.api.collection(key.kind, &key.name.namespace).await?.requests;
        let object = self.api.send_within(limit, requests.get(&key.name.name, &GetParams::default())?).await?;
        Ok(parse::object(key.kind, object).ok().map(|(_, entry)| entry))
    }

    /// Waits until the API server has answered other requests for so long. That tells one object's fault from an API
    /// server that is away or slow, which must be waited for.
    async fn while_answering(&self, time: Duration, beside: &Key) {
        sleep(FRESH).await;
        loop {
            let lapses = Box::pin(self.until_answer(beside)).await;
            sleep(time - FRESH).await;
            if Box::pin(self.until_answer(beside)).await == lapses {
                return;
            }
        }
    }

    /// Returns the number of lapses. One question serves all who wait.
    async fn until_answer(&self, beside: &Key) -> u64 {
        let mut answers = self.answers.lock().await;
        while answers.last.is_none_or(|last| last.elapsed() > FRESH) {
            let asked = Instant::now();
            if self.list_a_service(beside).await.is_ok() && asked.elapsed() < PROMPT {
                answers.last = Some(Instant::now());
            } else {
                answers.lapses += 1;
                sleep(FRESH).await;
            }
        }
        answers.lapses
    }

    /// The lock is held throughout a lapse.
    fn is_answering(&self) -> bool {
        self.answers.try_lock().is_ok()
    }

    async fn list_a_service(&self, beside: &Key) -> Result<(), ApiError> {
        let requests = self.api.collection(Kind::Service, &beside.name.namespace).await?.requests;
        self.api.send(requests.list_metadata(&ListParams::default().limit(1))?).await.map(drop)
    }
}

const FIRST_TRIES: usize = 32;
const RETRIES: usize = 16;
/// Short, to bound the connections that hang.
const FIRST_TIMEOUT: Duration = Duration::from_secs(10);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);
const LONGEST_OVERDUE_PAUSE: Duration = Duration::from_secs(30);
/// Bounds what an object that never stops changing costs.
const REST: Duration = Duration::from_millis(100);
/// How long an object is waited for from its first request, and from when it was wanted.
const PATIENCE: Duration = Duration::from_secs(5);
const QUEUE_PATIENCE: Duration = Duration::from_secs(30);
/// How long an answer shows that the API server is there, and how soon it must have come.
const FRESH: Duration = Duration::from_secs(1);
const PROMPT: Duration = Duration::from_secs(2);
