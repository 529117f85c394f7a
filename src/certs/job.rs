//! The work that the keeper starts for one name. A job trusts nothing cached: it reads the store, and checks that the
//! keeper's view still holds.

use std::sync::Arc;

use jiff::Timestamp;

use super::acme::{self, Advice};
use super::backoff::{self, Failure, Reason, from_now};
use super::claim::Claim;
use super::records::{About, Certificate, Demanded, StoredError};
use super::settings::{self, Settings};
use super::store::{Entry, Id, StoreError};
use super::{Context, dns, keys, managers};
use crate::model::{Issuer, IssuerKind, KeyPair, KeyType, Subject};

pub struct Job {
    pub context: Arc<Context>,
    pub settings: Arc<Settings>,
    pub subject: Subject,
    pub held: Option<KeyPair>,
    /// The versions of the stored records that the keeper's decision rests on.
    pub certificate_version: Option<String>,
    pub order_version: Option<String>,
    /// The fingerprint of the internal root.
    pub root: Option<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Task {
    Issue(Issue),
    /// Asks this issuer when it would like the certificate renewed.
    AskRenewal(Arc<Issuer>),
    AskManagers,
    /// Rewrites what is stored beside the certificate.
    Describe(Box<About>),
    RemoveCertificate,
    RemoveOrder,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Issue {
    pub issuers: Vec<Arc<Issuer>>,
    pub key_type: KeyType,
    pub on_demand: Option<Demanded>,
    /// No waiting handshake has just been given permission, so it must be asked for again.
    pub needs_permission: bool,
}

/// What a job found out that the store will not tell.
pub enum Outcome {
    Nothing,
    /// About the certificate with this fingerprint.
    Advice(String, Advice),
    Managers(managers::Answer),
}

impl Job {
    pub async fn run(self, task: Task) -> Result<Outcome, Failure> {
        let store = &self.context.store;
        match task {
            Task::Issue(issue) => self.issue(&issue).await?,
            Task::AskRenewal(issuer) => {
                if let Some(pair) = &self.held {
                    let advice = acme::advice(&self.context.directories, &issuer, pair).await;
                    return Ok(Outcome::Advice(keys::leaf_fingerprint(pair), advice));
                }
            }
            Task::AskManagers => {
                let hello = managers::typical_hello(&self.subject);
                return Ok(Outcome::Managers(self.settings.managers.ask(&self.subject, &hello).await));
            }
            Task::Describe(about) => {
                let mut entry = self.certificate().await?;
                if let Some(certificate) = entry.value.clone() {
                    store.write(&mut entry, Certificate { about: *about, ..certificate }).await?;
                }
            }
            Task::RemoveCertificate => {
                store.remove(&self.certificate().await?).await?;
                tracing::info!(subject = %self.subject, "removed an unused certificate");
            }
            Task::RemoveOrder => {
                let claim = self.claim().await?;
                claim.hold(self.withdraw_challenge(&claim)).await?;
                claim.finish().await?;
            }
        }
        Ok(Outcome::Nothing)
    }

    async fn issue(&self, issue: &Issue) -> Result<(), Failure> {
        if let Some(permission) = self.settings.permission.as_ref().filter(|_| issue.needs_permission) {
            permission.check(&self.subject).await?;
        }
        let mut entry = self.certificate().await?;
        // Signing locally costs nothing, so replicas just race to store their result.
        if let (Some(issuer), None) = (issue.issuers.first(), &self.order_version)
            && let IssuerKind::Internal { lifetime } = issuer.kind
        {
            let certificate = self.sign(issue.key_type, lifetime).await?;
            return self.keep(&mut entry, certificate, issuer, issue).await;
        }
        let claim = self.claim().await?;
        match claim.hold(self.try_issuers(&claim, issue)).await {
            Ok(true) => claim.finish().await,
            Ok(false) => claim.release().await,
            Err(failure) => {
                claim.release().await.ok();
                Err(failure)
            }
        }
    }

    /// Whether the order's record has served its purpose.
    async fn try_issuers(&self, claim: &Claim<'_>, issue: &Issue) -> Result<bool, Failure> {
        // The previous holder may have finished between our first look and our claim.
        let mut entry = match self.certificate().await {
            Err(StoreError::Conflict) => return Ok(claim.order().await.attempts.is_empty()),
            entry => entry?,
        };
        for issuer in &issue.issuers {
            let settings = settings::fingerprint(issuer);
            if claim.order().await.attempt(&settings).is_some_and(|attempt| attempt.retry_at > Timestamp::now()) {
                continue;
            }
            self.begin(claim, &settings, issue, entry.value.as_ref()).await?;
            match self.obtain(claim, issuer, &settings, issue, entry.value.as_ref()).await {
                Ok(certificate) => {
                    self.keep(&mut entry, certificate, issuer, issue).await?;
                    self.withdraw_challenge(claim).await?;
                    // The internal CA only stands in for the issuers before it, whose backoff must last.
                    let stands_in = matches!(issuer.kind, IssuerKind::Internal { .. }) && *issuer != issue.issuers[0];
                    claim.update(|order| order.attempts.retain(|attempt| attempt.settings != settings)).await?;
                    return Ok(!stands_in);
                }
                Err(failure) if matches!(failure.reason, Reason::Superseded | Reason::StorageFailed) => {
                    return Err(failure);
                }
                Err(failure) => {
                    if !failure.reason.may_be_validating() {
                        self.withdraw_challenge(claim).await?;
                    }
                    self.record(claim, issuer, &settings, failure).await?;
                }
            }
        }
        Ok(false)
    }

    /// Stores the backoff before the try, so that crashing in it does not earn a quicker one.
    async fn begin(
        &self,
        claim: &Claim<'_>,
        settings: &str,
        issue: &Issue,
        current: Option<&Certificate>,
    ) -> Result<(), Failure> {
        let begin = claim.update(|order| {
            order.replaces = self.held.as_ref().map(keys::leaf_fingerprint);
            order.on_demand.clone_from(&issue.on_demand);
            let attempt = order.attempt_mut(settings);
            attempt.tries = attempt.tries.saturating_add(1);
            // An order whose certificate is already stored, or is for another kind of key, is not worth resuming.
            attempt.placed.take_if(|placed| {
                placed.key_type != issue.key_type || current.is_some_and(|current| current.key == placed.key)
            });
            attempt.placed.take_if(|_| attempt.tries.is_multiple_of(TRIES_PER_ORDER));
            if attempt.placed.is_none() {
                attempt.retry_at = from_now(backoff::after_failures(attempt.tries));
            }
        });
        begin.await
    }

    async fn obtain(
        &self,
        claim: &Claim<'_>,
        issuer: &Issuer,
        settings: &str,
        issue: &Issue,
        current: Option<&Certificate>,
    ) -> Result<Certificate, Failure> {
        match &issuer.kind {
            IssuerKind::Internal { lifetime } => self.sign(issue.key_type, *lifetime).await,
            IssuerKind::Broken(error) => Err(Failure::new(Reason::InvalidIssuer, error)),
            IssuerKind::Acme(acme) => {
                let is_theirs =
                    current.is_some_and(|current| current.about.directory.as_ref() == Some(&acme.directory));
                let replaces = self.held.as_ref().filter(|_| is_theirs);
                let order = acme::Ordering { job: self, claim, name: &issuer.name, acme, settings };
                Box::pin(order.run(issue.key_type, replaces)).await
            }
        }
    }

    async fn sign(&self, key_type: KeyType, lifetime: std::time::Duration) -> Result<Certificate, Failure> {
        let Context { authority, store, .. } = &*self.context;
        authority.issue(store, self.root.as_deref(), &self.subject, key_type, lifetime).await
    }

    async fn keep(
        &self,
        entry: &mut Entry<Certificate>,
        mut certificate: Certificate,
        issuer: &Issuer,
        issue: &Issue,
    ) -> Result<(), Failure> {
        certificate.about.issuer = issuer.name.to_string();
        certificate.about.issued_at = Timestamp::now();
        certificate.about.on_demand.clone_from(&issue.on_demand);
        self.context.store.write(entry, certificate).await?;
        self.context.metrics.issued(&issuer.name);
        tracing::info!(subject = %self.subject, issuer = %issuer.name, "obtained a certificate");
        Ok(())
    }

    async fn record(
        &self,
        claim: &Claim<'_>,
        issuer: &Issuer,
        settings: &str,
        failure: Failure,
    ) -> Result<(), Failure> {
        let Failure { reason, message, not_before } = failure;
        let retry_at = claim.update(|order| {
            let attempt = order.attempt_mut(settings);
            let mut wait = backoff::after_failures(attempt.tries);
            if reason.is_refusal() {
                attempt.refusals = attempt.refusals.saturating_add(1);
                wait = backoff::after_refusals(attempt.refusals);
                attempt.placed.take_if(|_| reason != Reason::RateLimited);
            }
            if matches!(reason, Reason::ValidationFailed | Reason::DnsFailed) {
                attempt.turn = attempt.turn.wrapping_add(1);
            }
            attempt.retry_at = from_now(wait).max(not_before.unwrap_or_default());
            attempt.error = Some(StoredError { reason, message: message.clone() });
            attempt.retry_at
        });
        let retry_at = format!("{:.0}", retry_at.await?);
        self.context.metrics.failed(&issuer.name, reason);
        let (subject, issuer) = (&self.subject, &issuer.name);
        tracing::warn!(%subject, %issuer, %reason, error = message, retry_at, "cannot get a certificate");
        Ok(())
    }

    /// A TXT record that cannot be removed is harmless, so that is no reason to keep the order.
    pub async fn withdraw_challenge(&self, claim: &Claim<'_>) -> Result<(), Failure> {
        let Some(challenge) = claim.order().await.challenge else { return Ok(()) };
        if let Some(record) = &challenge.dns
            && let Err(error) = dns::remove(&self.settings.automation, record).await
        {
            tracing::warn!(name = record.name, %error, "cannot remove a challenge's TXT record");
        }
        claim.update(|order| order.challenge = None).await
    }

    async fn certificate(&self) -> Result<Entry<Certificate>, StoreError> {
        let entry = self.context.store.read(Id::Certificate(self.subject.clone())).await?;
        match entry.version() == self.certificate_version.as_deref() {
            true => Ok(entry),
            false => Err(StoreError::Conflict),
        }
    }

    async fn claim(&self) -> Result<Claim<'_>, Failure> {
        Claim::take(&self.context.store, &self.subject, &self.context.replica, self.order_version.as_deref()).await
    }
}

/// A CA may never finish an order, nor end it. This many tries take some hours.
const TRIES_PER_ORDER: u32 = 36;
