//! Takes one ACME order from wherever it stands to its certificate.

mod account;
mod directory;
mod errors;
mod registration;
mod renewal_info;

use std::time::Duration;

use instant_acme::{
    Account, AuthorizationStatus, CertificateIdentifier, ChallengeStatus, Error, Identifier, NewOrder, Order,
    OrderStatus, RetryPolicy,
};
use jiff::Timestamp;

pub use self::directory::Directories;
use self::errors::{is_missing, is_problem, is_refusal};
pub use self::renewal_info::{Advice, advice};
use super::backoff::{Failure, Reason};
use super::claim::Claim;
use super::job::Job;
use super::records::{About, Certificate, Challenge, Placed};
use super::{dns, keys};
use crate::model::{Acme, ChallengeType, KeyPair, KeyType};

pub struct Ordering<'a> {
    pub job: &'a Job,
    pub claim: &'a Claim<'a>,
    /// The issuer's name.
    pub name: &'a str,
    pub acme: &'a Acme,
    /// The fingerprint under which the issuer's attempt is stored.
    pub settings: &'a str,
}

impl Ordering<'_> {
    pub async fn run(&self, key_type: KeyType, replaces: Option<&KeyPair>) -> Result<Certificate, Failure> {
        let context = &*self.job.context;
        let directory = context.directories.get(self.acme).await?;
        let mut account = account::open(context, &directory, self.acme).await?;
        let started = match self.start(&account, key_type, replaces).await {
            Err(error) if is_problem(&error, "accountDoesNotExist") => {
                account::forget(context, self.acme, &account).await?;
                account = account::open(context, &directory, self.acme).await?;
                self.start(&account, key_type, replaces).await
            }
            started => started,
        };
        let (mut order, key) = started?;
        let chain = self.complete(&mut order, &key).await?;

        let pair = keys::pair_for(&self.job.subject, chain.as_bytes(), key.as_bytes());
        let refuse =
            |cause| Failure::new(Reason::OrderRefused, format_args!("the CA's certificate is unusable: {cause}"));
        if pair.map_err(refuse)?.not_after() <= Timestamp::now() {
            return Err(refuse("it has already expired".into()));
        }
        let (directory, profile) = (Some(self.acme.directory.clone()), self.acme.profile.clone());
        Ok(Certificate { chain, key, about: About { directory, profile, key_type, ..About::default() } })
    }

    /// The stored order if the CA still knows it, or else a new one, with the key that it is for.
    async fn start(
        &self,
        account: &Account,
        key_type: KeyType,
        replaces: Option<&KeyPair>,
    ) -> Result<(Order, String), Error> {
        let stored = self.claim.order().await.attempt(self.settings).and_then(|attempt| attempt.placed.clone());
        if let Some(Placed { url, key, .. }) = stored {
            match account.order(url).await {
                Ok(order) => return Ok((order, key)),
                Err(error) if is_refusal(&error) || is_missing(&error) => {}
                Err(error) => return Err(error),
            }
        }
        let key = keys::generate(key_type).await?.serialize_pem();
        let order = self.place(account, replaces).await?;
        self.job.context.metrics.ordered(self.name);
        let placed = Placed { url: order.url().into(), key: key.clone(), key_type };
        let note = self.claim.update(|order| {
            let attempt = order.attempt_mut(self.settings);
            // From here on a crash costs nothing, so whoever takes over need not wait.
            (attempt.placed, attempt.retry_at) = (Some(placed), Timestamp::default());
        });
        note.await?;
        Ok((order, key))
    }

    async fn place(&self, account: &Account, replaces: Option<&KeyPair>) -> Result<Order, Error> {
        let subject = &self.job.subject;
        let identifiers = [subject.host().ip().map_or_else(|| Identifier::Dns(subject.to_string()), Identifier::Ip)];
        let new_order = || match &self.acme.profile {
            Some(profile) => NewOrder::new(&identifiers).profile(profile),
            None => NewOrder::new(&identifiers),
        };
        // A CA that fails over the old certificate with a fault of its own must not keep it from being renewed.
        let tries = self.claim.order().await.attempt(self.settings).map_or(0, |attempt| attempt.tries);
        if let Some(replaced) = replaces.filter(|_| !tries.is_multiple_of(TRIES_PER_PLAIN_ORDER)).and_then(identify) {
            match account.new_order(&new_order().replaces(replaced)).await {
                // The CA may lack the extension, or know the old certificate as replaced or as another account's.
                Err(error) if is_refusal(&error) || is_missing(&error) || matches!(error, Error::Unsupported(_)) => {}
                Err(Error::Other(error)) if !error.is::<Failure>() => {}
                placed => return placed,
            }
        }
        account.new_order(&new_order()).await
    }

    async fn complete(&self, order: &mut Order, key: &str) -> Result<String, Failure> {
        if order.state().status == OrderStatus::Pending {
            let mut turn = None;
            let validated = self.validate(order, &mut turn).await;
            // The next order's record must not be written before this one's is removed.
            if !validated.as_ref().is_err_and(|failure| failure.reason.may_be_validating()) {
                self.job.withdraw_challenge(self.claim).await?;
            }
            drop(turn);
            validated?;
        }
        if order.state().status == OrderStatus::Ready {
            let request = keys::params(&self.job.subject)?.serialize_request(&rcgen::KeyPair::from_pem(key)?)?;
            order.finalize_csr(request.der()).await?;
        }
        match order.state().status {
            OrderStatus::Invalid | OrderStatus::Pending => Err(errors::why_invalid(order).await),
            _ => Ok(order.poll_certificate(&POLLING).await?),
        }
    }

    async fn validate(&self, order: &mut Order, turn: &mut Option<dns::Turn>) -> Result<(), Failure> {
        self.authorize(order, turn).await?;
        match order.poll_ready(&POLLING).await {
            Err(error) if !is_refusal(&error) => Err(error.into()),
            _ => Ok(()),
        }
    }

    /// Makes the challenge answerable, and only then tells the CA to validate it.
    async fn authorize(&self, order: &mut Order, turn: &mut Option<dns::Turn>) -> Result<(), Failure> {
        let mut authorizations = order.authorizations();
        // The order has one identifier.
        let Some(mut authorization) = authorizations.next().await.transpose()? else { return Ok(()) };
        if authorization.status != AuthorizationStatus::Pending {
            return Ok(());
        }
        let kind = self.choose(&authorization.challenges).await?;
        let Some(mut offered) = authorization.challenge(wire_type(kind)) else { return Ok(()) };
        let proof = offered.key_authorization();
        let mut challenge =
            Challenge { kind, token: offered.token.clone(), key_authorization: proof.as_str().into(), dns: None };

        let solver = self.acme.dns.as_ref().filter(|_| kind == ChallengeType::Dns);
        if let Some(solver) = solver {
            challenge.dns = Some(dns::locate(solver, self.name, self.job.subject.host(), proof.dns_value()).await?);
        }
        if self.claim.order().await.challenge.as_ref() != Some(&challenge) {
            self.job.withdraw_challenge(self.claim).await?;
            self.claim.update(|order| order.challenge = Some(challenge.clone())).await?;
        }
        if let (Some(solver), Some(record)) = (solver, &challenge.dns) {
            *turn = Some(self.job.context.dns_turns.wait(solver, record).await);
            dns::publish(solver, record).await?;
        }
        // After a refusal the order's own state says what came of it: a predecessor may already have asked.
        if offered.status == ChallengeStatus::Pending
            && let Err(error) = offered.set_ready().await
            && !is_refusal(&error)
        {
            return Err(error.into());
        }
        Ok(())
    }

    /// The challenge that the CA is already validating, or else the one whose turn it is.
    async fn choose(&self, offered: &[instant_acme::Challenge]) -> Result<ChallengeType, Failure> {
        let subject = &self.job.subject;
        let offer = |kind: ChallengeType| offered.iter().find(|offer| offer.r#type == wire_type(kind));
        let usable = self.acme.challenges.iter().copied().filter(|kind| kind.can_validate(subject));
        let usable: Vec<_> = usable.filter(|kind| offer(*kind).is_some()).collect();
        let started = usable.iter().find(|kind| offer(**kind).is_some_and(|it| it.status != ChallengeStatus::Pending));
        let turn = self.claim.order().await.attempt(self.settings).map_or(0, |attempt| attempt.turn);
        let next = turn.checked_rem(usable.len()).and_then(|index| usable.get(index));
        let none = || Failure::new(Reason::NoChallenge, "the CA offers none of the issuer's challenges for this name");
        started.or(next).copied().ok_or_else(none)
    }
}

fn identify(pair: &KeyPair) -> Option<CertificateIdentifier<'static>> {
    CertificateIdentifier::try_from(pair.certified().cert.first()?).ok()
}

fn wire_type(kind: ChallengeType) -> instant_acme::ChallengeType {
    match kind {
        ChallengeType::Http => instant_acme::ChallengeType::Http01,
        ChallengeType::TlsAlpn => instant_acme::ChallengeType::TlsAlpn01,
        ChallengeType::Dns => instant_acme::ChallengeType::Dns01,
    }
}

const TRIES_PER_PLAIN_ORDER: u32 = 4;
/// Some CAs take minutes to sign. An order that takes longer is resumed at the next try.
const POLLING: RetryPolicy =
    RetryPolicy::new().initial_delay(Duration::from_millis(200)).backoff(1.5).timeout(Duration::from_secs(300));
