//! What the keeper retains of each stored record.

use std::time::Duration;

use jiff::Timestamp;
use k8s_openapi::api::core::v1::Secret;

use crate::certs::acme::Advice;
use crate::certs::backoff::from_now;
use crate::certs::records::{About, Order};
use crate::certs::renewal::Life;
use crate::certs::store::{self, Event, Id, StoreError};
use crate::certs::{internal, keys};
use crate::model::{KeyPair, Subject};

/// A change in the store. It is decoded before it is queued, so that a listing never piles up whole Secrets.
pub enum Stored {
    Certificate(Subject, Option<Box<Held>>),
    Order(Subject, Option<Box<Ordered>>),
    /// The fingerprint of the internal root.
    Root(Option<String>),
    /// Another of the records that upkeep looks after.
    Upkept,
    Loaded,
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

impl Stored {
    pub fn of(event: Event) -> Option<Self> {
        let Event::Changed(id, secret) = event else { return Some(Self::Loaded) };
        let secret = secret.as_deref();
        match id {
            Id::Certificate(subject) => {
                let held = secret.map(|secret| Box::new(Held::new(&subject, secret)));
                Some(Self::Certificate(subject, held))
            }
            Id::Order(subject) => Some(Self::Order(subject, secret.map(|secret| Box::new(Ordered::new(secret))))),
            Id::Authority => {
                Some(Self::Root(secret.and_then(|secret| internal::root_fingerprint(&store::decode(secret).ok()?))))
            }
            Id::Tickets | Id::Shared(_) => Some(Self::Upkept),
            Id::Account(_) => None,
        }
    }
}

impl Held {
    fn new(subject: &Subject, secret: &Secret) -> Self {
        let file = |key| store::file(secret, key).unwrap_or_default();
        let pair = keys::pair_for(subject, file("tls.crt"), file("tls.key"));
        let pair = pair.inspect_err(|error| tracing::warn!(%subject, error, "a stored certificate is unusable")).ok();
        let (about, frozen) = match store::decode(secret) {
            Ok(about) => (about, None),
            Err(StoreError::Damaged { .. }) => (About::default(), None),
            Err(error) => (About::default(), Some(error.into())),
        };
        Self {
            version: version(secret),
            seen_at: Timestamp::now(),
            fingerprint: pair.as_ref().map(keys::leaf_fingerprint).unwrap_or_default(),
            pair,
            about,
            frozen,
            advice: Advice { window: None, ask_again_at: Timestamp::now() },
        }
    }

    /// The more `others` there are, the longer the first questions to their CAs are spread out.
    pub fn spread_questions(&mut self, others: usize) {
        let spread = (SPREAD_PER_NAME * others.try_into().unwrap_or(u32::MAX)).min(LONGEST_SPREAD);
        self.advice.ask_again_at = from_now(spread.mul_f64(fastrand::f64()));
    }

    pub fn renew_at(&self) -> Option<Timestamp> {
        let pair = self.pair.as_ref()?;
        let life = Life { issued_at: self.about.issued_at, not_before: pair.not_before(), not_after: pair.not_after() };
        Some(life.renew_at(self.advice.window, &self.fingerprint))
    }
}

impl Ordered {
    /// One that cannot be read looks empty here. The job that then reads it finds out why.
    fn new(secret: &Secret) -> Self {
        Self { version: version(secret), seen_at: Timestamp::now(), order: store::decode(secret).unwrap_or_default() }
    }
}

fn version(secret: &Secret) -> String {
    secret.metadata.resource_version.clone().unwrap_or_default()
}

const SPREAD_PER_NAME: Duration = Duration::from_millis(200);
const LONGEST_SPREAD: Duration = Duration::from_secs(3600);
