//! Everything that one replica knows about one name.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use tokio::sync::oneshot;

use super::stored::{Held, Ordered};
use crate::certs::acme::Advice;
use crate::certs::backoff::{self, Failure, Reason, from_now};
use crate::certs::job::Outcome;
use crate::certs::managers;
use crate::certs::records::Demanded;
use crate::model::KeyPair;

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
    pub held: Option<Box<Held>>,
    pub ordered: Option<Box<Ordered>>,
    pub managed: Option<Box<Managed>>,
    pub is_busy: bool,
    /// A failure that is not stored, such as one to store anything.
    pub trouble: Option<Box<Failure>>,
    pub paused_until: Timestamp,
    /// Jobs in a row that changed nothing that we have seen.
    fruitless: u32,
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

    pub fn set_held(&mut self, mut held: Option<Box<Held>>) {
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

impl Managed {
    fn new(answer: managers::Answer, previous: Option<Box<Self>>) -> Self {
        match answer {
            Ok(given) => {
                let ask_again_at = given.as_ref().map_or_else(|| from_now(DECLINED_LASTS), |given| given.refresh_at);
                Self { given, failure: None, ask_again_at, failures: 0 }
            }
            Err(failure) => {
                let (given, failures) = previous.map_or((None, 1), |old| (old.given, old.failures.saturating_add(1)));
                let usual = from_now(backoff::after_failures(failures));
                let ask_again_at = failure.not_before.map_or(usual, |asked| asked.max(usual));
                Self { given, failure: Some(failure), ask_again_at, failures }
            }
        }
    }
}

/// Longer than a handshake waits, so that an order that is slow to start still does.
const DEMAND_LASTS: Duration = Duration::from_secs(60);
const DECLINED_LASTS: Duration = Duration::from_secs(3600);
