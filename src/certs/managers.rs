//! Certificates that another service holds. Each replica asks for itself, and keeps the answers in memory only.

use std::collections::HashMap;
use std::path::Path;
use std::sync::Mutex;
use std::time::Duration;

use ::http::{Response, StatusCode};
use bytes::Bytes;
use jiff::Timestamp;
use rustls::SignatureScheme;
use tokio::sync::Semaphore;

use super::backoff::{Failure, Reason, between, from_now};
use super::memo::Memo;
use super::{Hello, http, keys};
use crate::common::lock;
use crate::model::{CertificateManager, KeyPair, ManagerSource, Roots, Subject};

#[derive(Default)]
pub struct Managers {
    managers: Vec<Manager>,
    /// By name, and whether the client takes ECDSA: a manager may answer the two kinds of client differently.
    given: Mutex<HashMap<Key, Given>>,
    answers: Memo<Key, Answer>,
}

type Key = (String, bool);

struct Manager {
    config: CertificateManager,
    client: Result<reqwest::Client, String>,
    questions: Semaphore,
    /// The names that it has refused with `Retry-After`, whatever the client.
    deferred: Mutex<HashMap<Subject, Failure>>,
}

/// `Ok(None)` if every manager declined.
pub type Answer = Result<Option<Given>, Failure>;

#[derive(Clone)]
pub struct Given {
    pub pair: KeyPair,
    pub manager: &'static str,
    pub refresh_at: Timestamp,
}

impl Managers {
    pub fn new(configs: &[CertificateManager]) -> Self {
        let managers = configs.iter().map(|config| {
            let client = match &config.source {
                ManagerSource::Http { roots, .. } => http::direct(roots, HTTP_TIMEOUT),
                ManagerSource::Tailscale { socket } => tailscale_client(socket),
            };
            Manager {
                config: config.clone(),
                client,
                questions: Semaphore::new(MAX_QUESTIONS),
                deferred: Mutex::default(),
            }
        });
        Self { managers: managers.collect(), ..Self::default() }
    }

    pub fn are_asked_about(&self, subject: &Subject) -> bool {
        matches!(subject, Subject::Host(_)) && self.managers.iter().any(|manager| manager.is_asked_about(subject))
    }

    /// An earlier answer that has not expired. Once it is due, the caller that is told so should [`ask`](Self::ask).
    pub fn cached(&self, hello: &Hello) -> Option<(KeyPair, bool)> {
        let now = Timestamp::now();
        let mut given = lock(&self.given);
        let given = given.get_mut(&key(hello)).filter(|given| given.pair.not_after() > now)?;
        let is_due = given.refresh_at <= now;
        if is_due {
            given.refresh_at = from_now(SHORTLY);
        }
        Some((given.pair.clone(), is_due))
    }

    pub async fn ask(&self, subject: &Subject, hello: &Hello) -> Answer {
        let ask = async {
            let answer = self.ask_in_order(subject, hello).await;
            let mut cache = lock(&self.given);
            match &answer {
                Ok(Some(given)) => {
                    if cache.len() >= CAPACITY {
                        cache.retain(|_, _| fastrand::bool());
                    }
                    cache.insert(key(hello), given.clone());
                }
                Ok(None) => drop(cache.remove(&key(hello))),
                Err(error) => tracing::warn!(%subject, %error, "a certificate manager failed"),
            }
            let lifetime = if matches!(answer, Ok(Some(_))) { Duration::ZERO } else { SHORTLY };
            (answer, lifetime)
        };
        self.answers.get(key(hello), ask).await
    }

    /// A failure is not a "no", so it is the answer unless a later manager has the name.
    async fn ask_in_order(&self, subject: &Subject, hello: &Hello) -> Answer {
        let mut answer = Ok(None);
        for manager in self.managers.iter().filter(|manager| manager.is_asked_about(subject)) {
            match manager.ask(subject, hello).await {
                Ok(Some(given)) => return Ok(Some(given)),
                Ok(None) => {}
                Err(failure) => answer = Err(failure),
            }
        }
        answer
    }
}

impl Manager {
    fn is_asked_about(&self, subject: &Subject) -> bool {
        self.config.hosts.iter().any(|set| subject.is_in(set))
    }

    fn name(&self) -> &'static str {
        match self.config.source {
            ManagerSource::Http { .. } => "http",
            ManagerSource::Tailscale { .. } => "tailscale",
        }
    }

    async fn ask(&self, subject: &Subject, hello: &Hello) -> Answer {
        let _turn = self.questions.acquire().await;
        let stands = |failure: &Failure| failure.not_before > Some(Timestamp::now());
        if let Some(failure) = lock(&self.deferred).get(subject).filter(|failure| stands(failure)) {
            return Err(failure.clone());
        }
        let failed = |error| {
            Failure::new(Reason::ManagerFailed, format_args!("the {} certificate manager: {error}", self.name()))
        };
        let response = self.request(subject, hello).await.map_err(failed)?;
        let mut failure = match self.read(subject, &response) {
            Ok(given) => return Ok(given),
            Err(error) => failed(error),
        };
        failure.not_before = http::retry_after(&response);
        if stands(&failure) {
            let mut deferred = lock(&self.deferred);
            if deferred.len() >= CAPACITY {
                deferred.retain(|_, failure| stands(failure) && fastrand::bool());
            }
            deferred.insert(subject.clone(), failure.clone());
        }
        Err(failure)
    }

    async fn request(&self, subject: &Subject, hello: &Hello) -> Result<Response<Bytes>, String> {
        let client = self.client.as_ref()?;
        let request = match &self.config.source {
            ManagerSource::Http { url, .. } => {
                let schemes = hex_list(hello.signature_schemes.iter().copied());
                let suites = hex_list(hello.cipher_suites.iter().copied());
                let name = subject.to_string();
                let query = [("server_name", &*name), ("signature_schemes", &schemes), ("cipher_suites", &suites)];
                client.get(http::with_query(url, &query)?)
            }
            ManagerSource::Tailscale { .. } => {
                client.get(format!("http://local-tailscaled.sock/localapi/v0/cert/{subject}?type=pair"))
            }
        };
        http::fetch(request).await
    }

    fn read(&self, subject: &Subject, response: &Response<Bytes>) -> Result<Option<Given>, String> {
        let pem = match response.status() {
            StatusCode::OK => response.body(),
            StatusCode::NO_CONTENT => return Ok(None),
            _ => return Err(format!("it answered {}", http::summary(response))),
        };
        let pair = keys::pair_for(subject, pem, pem).map_err(|error| format!("its answer is unusable: {error}"))?;
        let left = between(Timestamp::now(), pair.not_after());
        if left.is_zero() {
            return Err(format!("its certificate expired at {}", pair.not_after()));
        }
        let refresh_at = from_now((left / 3).clamp(Duration::from_secs(1), REFRESH));
        Ok(Some(Given { pair, manager: self.name(), refresh_at }))
    }
}

/// What a modern client would send, for asking about a name before any has connected.
pub fn typical_hello(subject: &Subject) -> Hello {
    let provider = rustls::crypto::aws_lc_rs::default_provider();
    Hello {
        server_name: subject.to_string(),
        signature_schemes: provider.signature_verification_algorithms.supported_schemes(),
        cipher_suites: provider.cipher_suites.iter().map(|suite| suite.suite()).collect(),
    }
}

fn key(hello: &Hello) -> Key {
    (hello.server_name.clone(), hello.signature_schemes.contains(&SignatureScheme::ECDSA_NISTP256_SHA256))
}

fn hex_list(codes: impl Iterator<Item: Into<u16>>) -> String {
    codes.take(MAX_CODES).map(|code| format!("{:x}", code.into())).collect::<Vec<_>>().join(",")
}

fn tailscale_client(socket: &Path) -> Result<reqwest::Client, String> {
    http::builder(&Roots::default(), TAILSCALE_TIMEOUT)?.no_proxy().unix_socket(socket).build().map_err(http::describe)
}

const HTTP_TIMEOUT: Duration = Duration::from_secs(10);
/// tailscaled answers the first request for a name only when its own ACME order is done.
const TAILSCALE_TIMEOUT: Duration = Duration::from_secs(120);
/// How long a refusal or a failure stands.
const SHORTLY: Duration = Duration::from_secs(10);
const REFRESH: Duration = Duration::from_secs(3600);
const MAX_QUESTIONS: usize = 32;
const CAPACITY: usize = 20_000;
/// More than any real client offers.
const MAX_CODES: usize = 200;
