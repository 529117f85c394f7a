//! Everything that one replica knows about one name.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use k8s_openapi::api::core::v1::Secret;
use tokio::sync::oneshot;

use crate::certs::acme::Advice;
use crate::certs::backoff::{self, Failure, Reason, from_now};
use crate::certs::job::Outcome;
use crate::certs::records::{About, Demanded, Order};
use crate::certs::renewal::Life;
use crate::certs::store::{self, StoreError};
use crate::certs::{keys, managers};
use crate::model::{KeyPair, Subject};

#[derive(Default)]
pub struct Slot {
    /// Set while the config asks for the name, to the issuer that it picks.
    pub configured: Option<Option<Arc<str>>>,
    /// When the config last changed its mind about the name.
    pub configured_at: Timestamp,
    /// A handshake's permitted demand, and when it lapses.
    pub demand: Option<Box<(Demanded, Timestamp)>>,
    pub waiters: Vec<oneshot::Sender<Option<KeyPair>>>,
    /// Whether this replica has served the held certificate, if it is on demand.
    pub is_used: bool,
    pub held: Option<Held>,
    pub ordered: Option<Box<Ordered>>,
    pub managed: Option<Box<Managed>>,
    pub is_busy: bool,
    /// A failure that is not stored, such as one to store anything.
    pub trouble: Option<Box<Failure>>,
    pub paused_until: Timestamp,
    /// Jobs in a row that changed nothing that we have seen.
    fruitless: u32,
}

/// The stored certificate.
pub struct Held {
    pub version: String,
    pub seen_at: Timestamp,
    /// `None` if it is damaged.
    pub pair: Option<KeyPair>,
    pub fingerprint: String,
    pub about: About,
    /// Why it must not be changed. It is served all the same.
    pub frozen: Option<Box<StoreError>>,
    pub advice: Advice,
}

/// The stored order.
pub struct Ordered {
    pub version: String,
    pub seen_at: Timestamp,
    pub order: Order,
}

/// What the certificate managers last said about a configured name.
pub struct Managed {
    pub given: Option<managers::Given>,
    pub failure: Option<Failure>,
    pub ask_again_at: Timestamp,
    failures: u32,
}

impl Slot {
    pub fn pair(&self) -> Option<&KeyPair> {
        self.held.as_ref()?.pair.as_ref()
    }

    pub fn demand(&self, now: Timestamp) -> Option<&Demanded> {
        self.demand.as_deref().filter(|(_, until)| *until > now).map(|(demanded, _)| demanded)
    }

    pub fn is_empty(&self, now: Timestamp) -> bool {
        let is_stored = self.held.is_some() || self.ordered.is_some();
        self.configured.is_none() && self.demand(now).is_none() && !is_stored && !self.is_busy
    }

    pub fn configure(&mut self, pick: Option<Option<Arc<str>>>) {
        (self.configured, self.configured_at) = (pick, Timestamp::now());
        self.resume();
    }

    pub fn settings_changed(&mut self, managers_too: bool) {
        self.managed.take_if(|_| managers_too);
        self.resume();
    }

    pub fn set_held(&mut self, mut held: Option<Held>) {
        match (&mut held, &self.held) {
            (Some(new), Some(old)) if new.fingerprint == old.fingerprint => new.advice = old.advice,
            _ => (self.is_used, self.demand) = (false, self.demand.take().filter(|_| held.is_none())),
        }
        self.held = held;
        self.resume();
    }

    pub fn set_ordered(&mut self, ordered: Option<Box<Ordered>>) {
        self.ordered = ordered;
        // A failing job writes the order too, and that must not cut its own pause short.
        if self.trouble.is_none() {
            self.resume();
        }
    }

    pub fn wait(&mut self, reply: oneshot::Sender<Option<KeyPair>>, demand: Option<Option<Arc<str>>>) {
        self.waiters.retain(|waiter| !waiter.is_closed());
        self.waiters.push(reply);
        if let Some(pick) = demand {
            let now = Timestamp::now();
            let earlier = self.held.as_ref().and_then(|held| held.about.on_demand.as_ref()).or(self.demand(now));
            let demanded =
                Demanded { since: earlier.map_or(now, |it| it.since), issuer: pick.map(|it| it.to_string()) };
            self.demand = Some(Box::new((demanded, from_now(DEMAND_LASTS))));
            if self.trouble.as_ref().is_some_and(|trouble| trouble.reason == Reason::NotPermitted) {
                self.resume();
            }
        }
    }

    pub fn begin(&mut self) {
        (self.is_busy, self.fruitless) = (true, self.fruitless.saturating_add(1));
    }

    pub fn finish(&mut self, result: Result<Outcome, Failure>) {
        (self.is_busy, self.trouble) = (false, None);
        match result {
            Ok(Outcome::Advice(fingerprint, advice)) => {
                if let Some(held) = self.held.as_mut().filter(|held| held.fingerprint == fingerprint) {
                    // Earlier advice stands while the CA cannot be reached.
                    held.advice = Advice { window: advice.window.or(held.advice.window), ..advice };
                }
                self.resume();
            }
            Ok(Outcome::Managers(answer)) => {
                self.managed = Some(Box::new(Managed::new(answer, self.managed.take())));
                self.resume();
            }
            Err(failure) if failure.reason != Reason::Superseded => {
                self.fruitless = self.fruitless.max(1);
                self.paused_until = from_now(backoff::after_failures(self.fruitless));
                self.trouble = Some(failure.into());
            }
            // The watch is about to tell what came of it. Until then the same decision would be made again.
            _ if self.fruitless > 0 => self.paused_until = from_now(backoff::after_failures(self.fruitless)),
            _ => {}
        }
    }

    fn resume(&mut self) {
        (self.trouble, self.paused_until, self.fruitless) = (None, Timestamp::default(), 0);
    }
}

impl Held {
    /// The more `others` there are, the longer the first questions to their CAs are spread out.
    pub fn new(subject: &Subject, secret: &Secret, others: usize) -> Self {
        let file = |key| store::file(secret, key).unwrap_or_default();
        let pair = keys::pair_for(subject, file("tls.crt"), file("tls.key"));
        let pair = pair.inspect_err(|error| tracing::warn!(%subject, error, "a stored certificate is unusable")).ok();
        let (about, frozen) = match store::decode(secret) {
            Ok(about) => (about, None),
            Err(StoreError::Damaged { .. }) => (About::default(), None),
            Err(error) => (About::default(), Some(error.into())),
        };
        let spread = (SPREAD_PER_NAME * others.try_into().unwrap_or(u32::MAX)).min(LONGEST_SPREAD);
        Self {
            version: version(secret),
            seen_at: Timestamp::now(),
            fingerprint: pair.as_ref().map(keys::leaf_fingerprint).unwrap_or_default(),
            pair,
            about,
            frozen,
            advice: Advice { window: None, ask_again_at: from_now(spread.mul_f64(fastrand::f64())) },
        }
    }

    pub fn renew_at(&self) -> Option<Timestamp> {
        let pair = self.pair.as_ref()?;
        let life = Life { issued_at: self.about.issued_at, not_before: pair.not_before(), not_after: pair.not_after() };
        Some(life.renew_at(self.advice.window, &self.fingerprint))
    }
}

impl Ordered {
    /// One that cannot be read looks empty here. The job that then reads it finds out why.
    pub fn new(secret: &Secret) -> Self {
        Self { version: version(secret), seen_at: Timestamp::now(), order: store::decode(secret).unwrap_or_default() }
    }
}

impl Managed {
    fn new(answer: managers::Answer, previous: Option<Box<Self>>) -> Self {
        match answer {
            Ok(given) => {
                let ask_again_at = given.as_ref().map_or_else(|| from_now(DECLINED_LASTS), |given| given.refresh_at);
                Self { given, failure: None, ask_again_at, failures: 0 }
            }
            Err(failure) => {
                let (given, failures) = previous.map_or((None, 1), |old| (old.given, old.failures.saturating_add(1)));
                let ask_again_at = from_now(backoff::after_failures(failures));
                Self { given, failure: Some(failure), ask_again_at, failures }
            }
        }
    }
}

fn version(secret: &Secret) -> String {
    secret.metadata.resource_version.clone().unwrap_or_default()
}

/// Longer than a handshake waits, so that an order that is slow to start still does.
const DEMAND_LASTS: Duration = Duration::from_secs(60);
const DECLINED_LASTS: Duration = Duration::from_secs(3600);
const SPREAD_PER_NAME: Duration = Duration::from_millis(200);
const LONGEST_SPREAD: Duration = Duration::from_secs(3600);
