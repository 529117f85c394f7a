//! How one name stands: where its certificate is to come from, and how the held one compares.

use std::collections::HashMap;

use jiff::Timestamp;

use super::Requests;
use super::slot::Slot;
use super::stored::Held;
use crate::certs::records::{Attempt, Demanded};
use crate::certs::settings::{self, Settings};
use crate::model::{Issuer, IssuerKind, KeyPair, Plan, PlanError, Subject};

#[derive(Clone, Copy)]
pub struct Surroundings<'a> {
    pub requests: &'a Requests,
    pub settings: &'a Settings,
    pub settings_changed_at: Timestamp,
    pub root: Option<&'a str>,
    pub replica: &'a str,
    pub slots: &'a HashMap<Subject, Box<Slot>>,
}

pub struct View<'a> {
    pub around: Surroundings<'a>,
    pub subject: &'a Subject,
    pub slot: &'a Slot,
    pub now: Timestamp,
    pub purpose: Purpose<'a>,
}

/// Where the name's certificate is to come from.
pub enum Purpose<'a> {
    Configured(Result<Plan, PlanError>),
    OnDemand(Result<Plan, PlanError>, Demanded),
    /// A wildcard covers it, with a certificate that `fits` now or soon will.
    Wildcard {
        wildcard: Box<View<'a>>,
        fits: bool,
    },
    /// A manager has it, or has yet to say that it does not.
    Manager,
    Unused,
}

/// How the held certificate compares with what the settings now ask for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fit {
    Right,
    /// From the internal CA, which the plan has at this position, after issuers that failed.
    StandIn(usize),
    Wrong,
}

impl<'a> View<'a> {
    pub fn new(around: Surroundings<'a>, subject: &Subject, now: Timestamp) -> Option<Self> {
        let (subject, slot) = around.slots.get_key_value(subject)?;
        let mut view = Self { around, subject, slot, now, purpose: Purpose::Unused };
        view.purpose = view.find_purpose();
        Some(view)
    }

    fn find_purpose(&self) -> Purpose<'a> {
        let (automation, slot) = (&self.around.settings.automation, self.slot);
        let Some(pick) = &slot.configured else {
            let stored = slot.held.as_ref().and_then(|held| held.about.on_demand.as_ref());
            return match slot.demand(self.now).or(stored) {
                Some(demanded) if automation.on_demand.is_some() && !automation.is_tailscale(self.subject) => {
                    let pick = self.around.settings.pick_for(self.subject).unwrap_or(demanded.issuer.as_deref());
                    let demanded = Demanded { since: demanded.since, issuer: pick.map(Into::into) };
                    Purpose::OnDemand(automation.plan(self.subject, pick), demanded)
                }
                _ => Purpose::Unused,
            };
        };
        // A manager that is silent or down does not stop the renewal of a name that it must once have declined.
        let is_declined = match &slot.managed {
            Some(managed) => managed.given.is_none() && (managed.failure.is_none() || slot.held.is_some()),
            None => slot.held.is_some(),
        };
        if automation.is_tailscale(self.subject) || (self.has_managers() && !is_declined) {
            return Purpose::Manager;
        }
        let plan = automation.plan(self.subject, pick.as_deref());
        let is_exact = self.around.requests.get(self.subject).is_some_and(|request| request.exact);
        let wildcard = self
            .subject
            .wildcard()
            .filter(|_| !is_exact)
            .and_then(|wildcard| Self::new(self.around, &wildcard, self.now));
        if let (Some(wildcard), Ok(plan)) = (wildcard, &plan) {
            let fits = wildcard.has_certificate_for(plan);
            if fits || wildcard.expects_certificate_for(plan) {
                return Purpose::Wildcard { wildcard: wildcard.into(), fits };
            }
        }
        Purpose::Configured(plan)
    }

    /// Whether this wildcard's certificate is as good as a subdomain's own would be.
    fn has_certificate_for(&self, theirs: &Plan) -> bool {
        let fits = self.slot.held.as_ref().is_some_and(|held| self.fit(held, theirs) == Fit::Right);
        fits && self.plan().is_some() && self.has_valid_pair()
    }

    fn expects_certificate_for(&self, theirs: &Plan) -> bool {
        let Some(ours) = self.plan().filter(|ours| ours.key_type == theirs.key_type) else { return false };
        let position = theirs.issuers.iter().position(|issuer| Some(issuer) == ours.issuers.first());
        let is_stuck = self.slot.trouble.is_some() || self.is_frozen() || self.failed_attempts(ours).next().is_some();
        // One from a later issuer stays until its renewal.
        let is_settled = self.has_certificate_for(ours);
        position.is_some_and(|position| !stands_in(theirs, position)) && !is_stuck && !is_settled
    }

    /// When the view changes with no message and no job.
    pub fn changes_at(&self) -> Option<Timestamp> {
        let demand = self.slot.demand.as_deref().map(|(_, until)| *until);
        [self.served().map(KeyPair::not_after), demand].into_iter().flatten().filter(|time| *time > self.now).min()
    }

    /// Whether the name's own stored certificate is served. It goes on until what replaces it has come.
    pub fn is_served(&self) -> bool {
        match &self.purpose {
            Purpose::Configured(_) | Purpose::OnDemand(..) => true,
            Purpose::Wildcard { fits, .. } => !fits,
            Purpose::Manager => self.given().is_none(),
            Purpose::Unused => false,
        }
    }

    /// What a client gets, which may have expired.
    pub fn served(&self) -> Option<&KeyPair> {
        match &self.purpose {
            Purpose::Wildcard { wildcard, fits } if *fits || !self.has_valid_pair() => wildcard.slot.pair(),
            Purpose::Manager if self.given().is_some() => self.given(),
            Purpose::Unused => None,
            _ => self.slot.pair(),
        }
    }

    pub fn plan(&self) -> Option<&Plan> {
        match &self.purpose {
            Purpose::Configured(plan) | Purpose::OnDemand(plan, _) => plan.as_ref().ok(),
            _ => None,
        }
    }

    pub fn failed_attempts<'p>(&self, plan: &'p Plan) -> impl Iterator<Item = (&'p Issuer, &'a Attempt)> {
        let attempts = plan.issuers.iter().filter_map(|issuer| Some((&**issuer, self.attempt(issuer)?)));
        attempts.filter(|(_, attempt)| attempt.error.is_some())
    }

    pub fn has_valid_pair(&self) -> bool {
        self.slot.pair().is_some_and(|pair| pair.not_after() > self.now)
    }

    fn given(&self) -> Option<&KeyPair> {
        Some(&self.slot.managed.as_ref()?.given.as_ref()?.pair)
    }

    pub fn has_managers(&self) -> bool {
        self.slot.configured.is_some() && self.around.settings.managers.are_asked_about(self.subject)
    }

    pub fn attempt(&self, issuer: &Issuer) -> Option<&'a Attempt> {
        self.slot.ordered.as_ref()?.order.attempt(&settings::fingerprint(issuer))
    }

    pub fn is_frozen(&self) -> bool {
        self.slot.held.is_some() && self.changeable().is_none()
    }

    /// The stored certificate, if it is ours to change.
    pub fn changeable(&self) -> Option<&'a Held> {
        self.slot.held.as_deref().filter(|held| held.frozen.is_none())
    }

    pub fn fit(&self, held: &Held, plan: &Plan) -> Fit {
        let about = &held.about;
        let position = plan.issuers.iter().position(|issuer| match &issuer.kind {
            IssuerKind::Acme(acme) => {
                about.directory.as_ref() == Some(&acme.directory) && about.profile == acme.profile
            }
            IssuerKind::Internal { .. } => {
                about.root.as_deref().is_some_and(|root| self.around.root.is_none_or(|current| current == root))
            }
            IssuerKind::Broken(_) => about.directory.is_some() || about.issuer == *issuer.name,
        });
        match position.filter(|_| about.key_type == plan.key_type) {
            Some(position) if stands_in(plan, position) => Fit::StandIn(position),
            Some(_) => Fit::Right,
            None => Fit::Wrong,
        }
    }
}

/// Whether the issuer at this position is the internal CA, as a fallback for those before it.
pub fn stands_in(plan: &Plan, position: usize) -> bool {
    position > 0 && plan.issuers.get(position).is_some_and(|issuer| matches!(issuer.kind, IssuerKind::Internal { .. }))
}
