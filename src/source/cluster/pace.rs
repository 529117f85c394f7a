//! Counts the API server's refusals and obeys its `Retry-After`, for every request that Lintel sends it.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use http::{Method, Request};
use kube::Client;
use kube::client::Body;
use prometheus::{IntCounterVec, Opts};
use tokio::time::{Instant, sleep_until};

use crate::common::client::retry_after;
use crate::common::lock;

pub struct Pace {
    pub errors: IntCounterVec,
    /// When a request may be sent again. One object's refusal says nothing of the others.
    not_before: Mutex<HashMap<Target, Instant>>,
}

pub type Target = (Method, String);

impl Pace {
    pub fn new() -> prometheus::Result<Self> {
        let errors = Opts::new("lintel_api_errors_total", "Requests to the API server that failed.");
        Ok(Self { errors: IntCounterVec::new(errors, &["method", "code"])?, not_before: Mutex::default() })
    }

    /// A client whose requests keep to this pace.
    pub fn around(self: Arc<Self>, client: Client) -> Client {
        let namespace = client.default_namespace().to_owned();
        let send = move |request: Request<Body>| {
            let (pace, client) = (self.clone(), client.clone());
            async move {
                let target = target(&request);
                pace.wait(&target).await;
                let response = client.send(request).await.inspect_err(|_| pace.count(&target, UNANSWERED))?;
                let status = response.status();
                // Objects that are missing or have changed, and versions that have expired, are routine.
                if status.as_u16() >= 400 && ![404, 409, 410].contains(&status.as_u16()) {
                    pace.count(&target, status.as_str());
                    retry_after(response.headers(), LONGEST_WAIT)
                        .into_iter()
                        .for_each(|wait| pace.defer(&target, wait));
                }
                Ok::<_, kube::Error>(response)
            }
        };
        Client::new(tower::service_fn(send), namespace)
    }

    pub async fn wait(&self, target: &Target) {
        let time = lock(&self.not_before).get(target).copied();
        if let Some(time) = time {
            sleep_until(time).await;
        }
    }

    pub fn defer(&self, target: &Target, wait: Duration) {
        let (mut times, now) = (lock(&self.not_before), Instant::now());
        if times.len() == times.capacity() {
            times.retain(|_, time| *time > now);
            let kept = times.len();
            times.reserve(kept);
        }
        times.insert(target.clone(), now + wait.min(LONGEST_WAIT));
    }

    pub fn count(&self, (method, _): &Target, code: &str) {
        self.errors.with_label_values(&[method.as_str(), code]).inc();
    }
}

pub fn target<B>(request: &Request<B>) -> Target {
    (request.method().clone(), request.uri().path().into())
}

pub const UNANSWERED: &str = "none";
/// The API server asks for seconds. Far more would be a proxy's mistake, and would leave the config stale.
const LONGEST_WAIT: Duration = Duration::from_secs(60);
