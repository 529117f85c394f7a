//! Answers the proxy's workers: from memory where it can, and otherwise by work on the control plane's runtime.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, PoisonError, RwLock};
use std::time::Duration;

use arc_swap::{ArcSwap, ArcSwapOption};
use futures::FutureExt;
use futures::future::BoxFuture;
use jiff::Timestamp;
use rustls::server::ProducesTickets;
use rustls::sign::CertifiedKey;
use tokio::runtime::Handle;
use tokio::sync::{Semaphore, oneshot};
use tokio::time::timeout;

use super::keeper::{Message, Requests, Waiter};
use super::records::Challenge;
use super::{Certificates, Context, Hello, challenges};
use crate::model::{Automatic, ChallengeType, DefaultCertificate, HostMap, KeyPair, Subject, TlsPolicy};

pub struct Serving {
    context: Arc<Context>,
    control_plane: Handle,
    handshakes: Arc<Semaphore>,
}

impl Serving {
    pub fn new(context: Arc<Context>) -> Self {
        Self { context, control_plane: Handle::current(), handshakes: Arc::new(Semaphore::new(MAX_WAITING)) }
    }

    async fn challenge(&self, subject: &Subject, fits: impl Fn(&Challenge) -> bool) -> Option<Challenge> {
        if let Some(watched) = self.context.challenges.watched(subject).filter(&fits) {
            return Some(watched);
        }
        self.read_challenge(subject).await.filter(fits)
    }

    async fn read_challenge(&self, subject: &Subject) -> Option<Challenge> {
        let (context, subject, permit) = (self.context.clone(), subject.clone(), self.context.challenges.allow_read()?);
        let read = async move { challenges::read(&context.store, subject, permit).await };
        self.control_plane.spawn(read).await.ok()?
    }
}

impl Certificates for Serving {
    fn held(&self, host: &str) -> Option<KeyPair> {
        let now = Timestamp::now();
        let table = self.context.held.by_name.read().unwrap_or_else(PoisonError::into_inner);
        let served = table.matching(host).find(|served| served.pair.not_after() > now)?;
        if matches!(served.subject, Subject::Wildcard(_)) && self.context.held.is_exact(host) {
            return None;
        }
        if served.report_use.load(Ordering::Relaxed) && served.report_use.swap(false, Ordering::Relaxed) {
            self.context.tell(Message::Used(served.subject.clone()));
        }
        Some(served.pair.clone())
    }

    fn obtain(&self, hello: Hello, policy: Arc<TlsPolicy>) -> BoxFuture<'_, Option<KeyPair>> {
        let obtain = async move {
            let subject = Subject::Host(hello.server_name.parse().ok()?);
            let managers = self.context.settings.load().managers.clone();
            if let Some((pair, is_due)) = managers.cached(&hello) {
                if is_due {
                    self.control_plane.spawn(async move { managers.ask(&subject, &hello).await });
                }
                return Some(pair);
            }
            let (context, permit) = (self.context.clone(), self.handshakes.clone().try_acquire_owned().ok()?);
            // The task outlives a handshake that gives up, so that its answer is there for the client's next try.
            let task = self.control_plane.spawn(async move {
                let _permit = permit;
                find(&context, subject, &hello, &policy).await
            });
            timeout(LONGEST_WAIT, task).await.ok()?.ok()?
        };
        obtain.boxed()
    }

    fn default_certificate(&self) -> Option<KeyPair> {
        let subject = match &self.context.settings.load().automation.default_certificate {
            Some(DefaultCertificate::Secret(pair)) => return Some(pair.clone()),
            Some(DefaultCertificate::Automatic(subject)) => subject.to_string(),
            None => self.context.held.address.load().as_ref()?.to_string(),
        };
        self.held(&subject)
    }

    fn http_challenge<'a>(&'a self, host: &'a str, token: &'a str) -> BoxFuture<'a, Option<String>> {
        let answer = async move {
            let fits = |challenge: &Challenge| challenge.kind == ChallengeType::Http && challenge.token == token;
            Some(self.challenge(&Subject::Host(host.parse().ok()?), fits).await?.key_authorization)
        };
        answer.boxed()
    }

    fn alpn_challenge<'a>(&'a self, server_name: &'a str) -> BoxFuture<'a, Option<Arc<CertifiedKey>>> {
        let answer = async move {
            let subject = challenges::alpn_subject(server_name)?;
            // With no token to compare, a watched challenge could be the previous one, so the store comes first.
            let stored = self.read_challenge(&subject).await;
            challenges::alpn_certificate(&subject, &stored.or_else(|| self.context.challenges.watched(&subject))?)
        };
        answer.boxed()
    }

    fn ticketer(&self) -> Arc<dyn ProducesTickets> {
        self.context.tickets.clone()
    }

    fn shared_secret<'a>(&'a self, name: &'a str) -> BoxFuture<'a, Result<[u8; 32], String>> {
        let secret = async move {
            if let Some(known) = self.context.upkeep.known_secret(name) {
                return Ok(known);
            }
            let (context, name) = (self.context.clone(), name.to_owned());
            let task =
                self.control_plane.spawn(async move { context.upkeep.shared_secret(&context.store, name).await });
            task.await.map_err(|error| error.to_string())?.map_err(|failure| failure.message)
        };
        secret.boxed()
    }
}

/// Managers first, then an order that is under way, then a new order if the name is permitted one.
async fn find(context: &Context, subject: Subject, hello: &Hello, policy: &TlsPolicy) -> Option<KeyPair> {
    let settings = context.settings.load_full();
    let mut may_order = policy.automatic == Automatic::OnDemand && !settings.automation.is_tailscale(&subject);
    if settings.managers.are_asked_about(&subject) {
        match settings.managers.ask(&subject, hello).await {
            Ok(Some(given)) => return Some(given.pair),
            Ok(None) => {}
            Err(_) => may_order = false,
        }
    }
    let subject = policy.subject_for(subject)?;
    let wait = async |demand, patience| {
        let (reply, pair) = oneshot::channel();
        context.tell(Message::Waiting(Waiter { subject: subject.clone(), demand, reply }));
        timeout(patience, pair).await.ok()?.ok()?
    };
    let Some(permission) = settings.permission.as_ref().filter(|_| may_order) else {
        return wait(None, BRIEF_WAIT).await;
    };
    if let Err(error) = permission.check(&subject).await {
        tracing::debug!(%subject, %error, "no certificate on demand");
        context.metrics.demanded("denied");
        return None;
    }
    wait(Some(policy.issuer.clone()), LONGEST_WAIT).await
}

/// The certificates that are served.
#[derive(Default)]
pub struct Table {
    by_name: RwLock<HostMap<Arc<Served>>>,
    /// The first configured IP address. A client that connects to one sends no name.
    pub address: ArcSwapOption<Subject>,
    /// Set before the proxy gets the same config, whereas the keeper hears of it a moment later.
    pub requests: ArcSwap<Requests>,
}

struct Served {
    subject: Subject,
    pair: KeyPair,
    report_use: AtomicBool,
}

impl Table {
    /// Whether only a certificate for this very name will do.
    fn is_exact(&self, host: &str) -> bool {
        let is_exact = |subject: Subject| self.requests.load().get(&subject).is_some_and(|request| request.exact);
        host.parse().is_ok_and(is_exact)
    }

    /// With `report_use`, the keeper is told of the next handshake.
    pub fn set(&self, subject: &Subject, pair: Option<&KeyPair>, report_use: bool) {
        let pattern = subject.pattern();
        let served =
            pair.map(|pair| Served { subject: subject.clone(), pair: pair.clone(), report_use: report_use.into() });
        let mut table = self.by_name.write().unwrap_or_else(PoisonError::into_inner);
        match served {
            Some(served) => table.insert(pattern, served.into()),
            None => table.remove(&pattern),
        };
    }
}

/// For the first certificate of a configured name.
const BRIEF_WAIT: Duration = Duration::from_secs(10);
/// About as long as browsers wait for a handshake.
const LONGEST_WAIT: Duration = Duration::from_secs(30);
const MAX_WAITING: usize = 2048;
