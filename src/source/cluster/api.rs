//! Requests to the API server, at whichever version it serves each kind.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use http::Request;
use kube::Client;
use prometheus::IntCounterVec;
use serde_json::Value;
use tokio::sync::Mutex;
use tokio::time::{Instant, timeout};

use super::json;
use super::pace::{Pace, UNANSWERED, target};
use crate::source::{Error, Kind};

#[derive(Clone)]
pub struct Api {
    pub client: Client,
    pub(super) pace: Arc<Pace>,
    /// Each has its own lock, so that one whose discovery hangs does not hold up another.
    groups: Arc<HashMap<&'static str, Mutex<Option<Served>>>>,
}

/// The kinds that one API group serves, and the best version of each.
struct Served {
    versions: HashMap<Kind, &'static str>,
    asked: Instant,
}

/// Where a kind's objects are.
pub struct Collection {
    pub api_version: String,
    pub requests: kube::core::Request,
}

#[derive(Debug, thiserror::Error)]
pub enum ApiError {
    #[error("{message}")]
    Refused { code: u16, message: String },
    #[error("{0}")]
    Failed(String),
}

impl Api {
    /// Reads the kubeconfig, or else the pod's service account. It contacts nobody yet.
    pub async fn connect() -> Result<Self, Error> {
        let mut config = kube::Config::infer().await.map_err(|error| Error::NoCluster(error.to_string()))?;
        config.connect_timeout = Some(CONNECT_TIMEOUT);
        // Callers retry by themselves, and a write must not be repeated after its Lease has run out.
        config.default_retry = false;
        let client = Client::try_from(config).map_err(|error| Error::NoCluster(error.to_string()))?;
        let pace = Arc::new(Pace::new().map_err(|error| Error::NoCluster(error.to_string()))?);
        let groups = Kind::ALL.iter().map(|kind| (kind.info().group, Mutex::default())).collect();
        Ok(Self { client: pace.clone().around(client), pace, groups: Arc::new(groups) })
    }

    pub fn errors(&self) -> IntCounterVec {
        self.pace.errors.clone()
    }

    /// In one namespace, or in all if that is empty. A kind whose CRD is missing gives 404.
    pub async fn collection(&self, kind: Kind, namespace: &str) -> Result<Collection, ApiError> {
        let info = kind.info();
        let missing = || ApiError::Refused { code: 404, message: format!("the {kind} CRD is not installed") };
        let api_version = info.api_version(self.version(kind).await?.ok_or_else(missing)?);
        let root = if info.group.is_empty() { "api" } else { "apis" };
        let path = match namespace {
            "" => format!("/{root}/{api_version}/{}", info.plural),
            _ => format!("/{root}/{api_version}/namespaces/{namespace}/{}", info.plural),
        };
        Ok(Collection { api_version, requests: kube::core::Request::new(path) })
    }

    /// Makes the next [`collection`](Self::collection) ask which version is served.
    pub async fn forget_version(&self, kind: Kind) {
        if let Some(group) = self.groups.get(kind.info().group)
            && let Some(served) = &mut *group.lock().await
        {
            served.versions.remove(&kind);
        }
    }

    /// Waits for as long as the API server has asked of such a request.
    pub async fn until_allowed(&self, request: &Request<Vec<u8>>) {
        self.pace.wait(&target(request)).await;
    }

    pub async fn send(&self, request: Request<Vec<u8>>) -> Result<Value, ApiError> {
        self.send_within(REQUEST_TIMEOUT, request).await
    }

    pub(super) async fn send_within(&self, limit: Duration, request: Request<Vec<u8>>) -> Result<Value, ApiError> {
        // `Client::request` would log a reply that it cannot parse, and that may be a Secret.
        let text = self.timed(limit, request, |request| self.client.request_text(request)).await?;
        Ok(json::parse(&text)?)
    }

    /// The time runs from when the request is allowed.
    pub(super) async fn timed<T, F: Future<Output = kube::Result<T>>>(
        &self,
        limit: Duration,
        request: Request<Vec<u8>>,
        send: impl FnOnce(Request<Vec<u8>>) -> F,
    ) -> Result<T, ApiError> {
        let target = target(&request);
        self.pace.wait(&target).await;
        let answer = timeout(limit, send(request)).await.inspect_err(|_| self.pace.count(&target, UNANSWERED));
        Ok(answer.map_err(|_| late(limit))??)
    }

    async fn version(&self, kind: Kind) -> Result<Option<&'static str>, ApiError> {
        let info = kind.info();
        let Some(group) = self.groups.get(info.group).filter(|_| info.is_custom()) else {
            return Ok(info.versions.first().copied());
        };
        let mut group = group.lock().await;
        let settled = |served: &Served| served.versions.contains_key(&kind) || served.asked.elapsed() < DISCOVERY_TTL;
        if !group.as_ref().is_some_and(settled) {
            *group = Some(self.discover(info.group).await?);
        }
        Ok(group.as_ref().and_then(|served| served.versions.get(&kind).copied()))
    }

    async fn discover(&self, group: &str) -> Result<Served, ApiError> {
        let mut offered = Vec::new();
        for version in self.names(format!("/apis/{group}"), "versions", "version").await? {
            let plurals = self.names(format!("/apis/{group}/{version}"), "resources", "name").await?;
            offered.extend(plurals.into_iter().map(|plural| (plural, version.clone())));
        }
        let best = |&kind: &Kind| {
            let info = kind.info();
            let is_offered = |version: &&str| offered.iter().any(|(name, at)| name == info.plural && at == version);
            Some((kind, info.versions.iter().copied().find(is_offered)?))
        };
        let versions = Kind::ALL.iter().filter(|kind| kind.info().group == group).filter_map(best).collect();
        Ok(Served { versions, asked: Instant::now() })
    }

    /// One field of each member of a list in a discovery document.
    async fn names(&self, path: String, list: &str, field: &str) -> Result<Vec<String>, ApiError> {
        let document = match self.send(Request::get(path).body(Vec::new())?).await {
            Err(error) if error.is(404) => {
                // An API server that is starting answers 404 for CRDs that it has yet to load.
                in_time(self.client.request_text(Request::get("/readyz").body(Vec::new())?))
                    .await
                    .or_else(|error| if error.is(403) || error.is(404) { Ok(String::new()) } else { Err(error) })?;
                return Ok(Vec::new());
            }
            other => other?,
        };
        let members = document[list].as_array().into_iter().flatten();
        Ok(members.filter_map(|member| member[field].as_str().map(str::to_owned)).collect())
    }
}

impl ApiError {
    pub fn is(&self, status: u16) -> bool {
        matches!(self, Self::Refused { code, .. } if *code == status)
    }
}

/// Bounds a request, since a frozen API server accepts connections and never answers.
pub async fn in_time<T>(request: impl Future<Output = kube::Result<T>>) -> Result<T, ApiError> {
    Ok(timeout(REQUEST_TIMEOUT, request).await.map_err(|_| late(REQUEST_TIMEOUT))??)
}

fn late(limit: Duration) -> ApiError {
    ApiError::Failed(format!("the API server did not answer within {limit:?}"))
}

impl From<kube::Error> for ApiError {
    fn from(error: kube::Error) -> Self {
        if let kube::Error::Api(status) = error {
            // A proxy in front of the API server may give only a status.
            let message = Some(status.message).filter(|message| !message.is_empty());
            let message = message.unwrap_or_else(|| format!("the API server answered {}", status.code));
            return Self::Refused { code: status.code, message };
        }
        let causes = std::iter::successors(Some(&error as &dyn std::error::Error), |cause| cause.source());
        Self::Failed(format!("cannot reach the API server: {}", causes.last().unwrap_or(&error)))
    }
}

macro_rules! failed_from {
    ($($error:ty),+) => {$(
        impl From<$error> for ApiError {
            fn from(error: $error) -> Self {
                Self::Failed(error.to_string())
            }
        }
    )+};
}
failed_from!(serde_json::Error, http::Error, kube::core::request::Error, std::io::Error);

/// Pauses that double, with jitter so that replicas do not return all at once.
#[derive(Default)]
pub struct Backoff {
    failures: u32,
}

impl Backoff {
    pub fn next(&mut self, longest: Duration) -> Duration {
        self.failures = (self.failures + 1).min(16);
        longest.min(Duration::from_millis(100) * (1 << self.failures)).mul_f64(0.75 + fastrand::f64() / 4.0)
    }
}

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
pub(super) const REQUEST_TIMEOUT: Duration = Duration::from_secs(30);
/// Long enough for all the missing kinds of a group to share one question.
const DISCOVERY_TTL: Duration = Duration::from_secs(2);
