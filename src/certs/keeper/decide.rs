//! What to do next for one name, and when. Nothing here does I/O or reads a clock.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;

use super::slot::Slot;
use super::stored::Held;
use crate::certs::backoff::{between, later};
use crate::certs::claim;
use crate::certs::job::{Issue, Task};
use crate::certs::records::{About, Attempt, Demanded};
use crate::certs::settings::{self, Settings};
use crate::model::{Issuer, IssuerKind, KeyPair, Plan, PlanError, Subject};

#[derive(Clone, Copy)]
pub struct Surroundings<'a> {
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
    OnDemand(Result<Plan, PlanError>, &'a Demanded),
    Wildcard(Box<View<'a>>),
    /// A manager has it, or has yet to say that it does not.
    Manager,
    Unused,
}

/// How the held certificate compares with what the settings now ask for.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Fit {
    Right,
    /// From the internal CA, which the plan has at this position, after issuers that failed.
    StandIn(usize),
    Wrong,
}

type Step = Option<(Timestamp, Task)>;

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
                    Purpose::OnDemand(automation.plan(self.subject, demanded.issuer.as_deref()), demanded)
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
        let wildcard = self.subject.wildcard().and_then(|wildcard| Self::new(self.around, &wildcard, self.now));
        match (wildcard, &plan) {
            (Some(wildcard), Ok(plan)) if wildcard.can_serve(plan) => Purpose::Wildcard(wildcard.into()),
            _ => Purpose::Configured(plan),
        }
    }

    /// Whether this wildcard has, or is about to get, a certificate as good as a subdomain's own would be.
    fn can_serve(&self, theirs: &Plan) -> bool {
        let Purpose::Configured(Ok(ours)) = &self.purpose else { return false };
        match &self.slot.held {
            Some(held) if self.has_valid_pair() => self.fit(held, theirs) == Fit::Right,
            _ => {
                let position = theirs.issuers.iter().position(|issuer| Some(issuer) == ours.issuers.first());
                let is_equal = position.is_some_and(|position| !stands_in(theirs, position));
                let has_failed = self.slot.trouble.is_some() || self.failed_attempts(ours).next().is_some();
                is_equal && ours.key_type == theirs.key_type && !has_failed && self.slot.pair().is_none()
            }
        }
    }

    pub fn next(&self) -> Step {
        let steps =
            [self.ask_managers(), self.describe(), self.issue(), self.ask_renewal(), self.remove(), self.tidy()];
        let steps =
            steps.into_iter().flatten().map(|(time, task)| (time.max(self.slot.paused_until).max(self.now), task));
        steps.min_by_key(|(time, _)| *time)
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
            Purpose::Wildcard(wildcard) => !wildcard.has_valid_pair(),
            Purpose::Manager => self.given().is_none(),
            Purpose::Unused => false,
        }
    }

    /// What a client gets, which may have expired.
    pub fn served(&self) -> Option<&KeyPair> {
        match &self.purpose {
            Purpose::Wildcard(wildcard) if wildcard.has_valid_pair() => wildcard.slot.pair(),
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

    /// Whether a new certificate is wanted now, be it held back by a backoff.
    pub fn is_due(&self) -> bool {
        self.plan().is_some_and(|plan| self.needs(plan).any(|(time, _)| time <= self.now))
    }

    fn has_valid_pair(&self) -> bool {
        self.slot.pair().is_some_and(|pair| pair.not_after() > self.now)
    }

    fn given(&self) -> Option<&KeyPair> {
        Some(&self.slot.managed.as_ref()?.given.as_ref()?.pair)
    }

    fn has_managers(&self) -> bool {
        self.slot.configured.is_some() && self.around.settings.managers.are_asked_about(self.subject)
    }

    fn attempt(&self, issuer: &Issuer) -> Option<&'a Attempt> {
        self.slot.ordered.as_ref()?.order.attempt(&settings::fingerprint(issuer))
    }

    /// The stored certificate, if it is ours to change.
    fn changeable(&self) -> Option<&'a Held> {
        self.slot.held.as_deref().filter(|held| held.frozen.is_none())
    }

    fn ask_managers(&self) -> Step {
        let time = self.slot.managed.as_ref().map_or(self.now, |managed| managed.ask_again_at);
        self.has_managers().then_some((time, Task::AskManagers))
    }

    fn issue(&self) -> Step {
        let plan = self.plan().filter(|_| self.slot.held.is_none() || self.changeable().is_some())?;
        let (on_demand, is_permitted) = match self.purpose {
            Purpose::OnDemand(_, demanded) => (Some(demanded.clone()), self.slot.demand(self.now).is_some()),
            _ => (None, true),
        };
        let steps = self.needs(plan).filter_map(|(due, issuers)| {
            let allowed = issuers.iter().map(|issuer| self.attempt(issuer).map_or(due, |it| it.retry_at)).min()?;
            Some((due.max(allowed).max(self.unclaimed_at()).max(self.now), issuers))
        });
        let (time, issuers) = steps.min_by_key(|(time, _)| *time)?;
        let issue =
            Issue { issuers: issuers.to_vec(), key_type: plan.key_type, on_demand, needs_permission: !is_permitted };
        Some((time, Task::Issue(issue)))
    }

    /// From when a certificate is needed, and from which issuers.
    fn needs<'p>(&self, plan: &'p Plan) -> impl Iterator<Item = (Timestamp, &'p [Arc<Issuer>])> + use<'p> {
        let all = &plan.issuers[..];
        let needs = match self.slot.held.as_ref().and_then(|held| Some((held, held.renew_at()?, held.pair.as_ref()?))) {
            None => [Some((self.now, all)), None, None],
            Some((held, renew_at, pair)) => {
                // A CA that is down, or a LintelConfig that is missing for a while, must not cost a trusted certificate.
                let stand_in = (0..all.len()).find(|position| plan.by_default || stands_in(plan, *position));
                let worthy = &all[..stand_in.filter(|_| held.about.directory.is_some()).unwrap_or(all.len())];
                let last_moment = later(renew_at, between(renew_at, pair.not_after()) / 8 * 7);
                let replacement = match self.fit(held, plan) {
                    Fit::Right => None,
                    Fit::StandIn(position) => Some((self.now, &all[..position])),
                    // A certificate that came after our settings may be from a replica that has newer ones.
                    Fit::Wrong if held.seen_at > self.around.settings_changed_at.max(self.slot.configured_at) => {
                        Some((later(held.seen_at, SETTINGS_SPREAD), worthy))
                    }
                    Fit::Wrong => Some((self.now, worthy)),
                };
                [Some((renew_at, worthy)), replacement, Some((last_moment, all))]
            }
        };
        // Names that clients chose are renewed only for as long as clients come.
        let is_idle =
            matches!(self.purpose, Purpose::OnDemand(..)) && !self.slot.is_used && self.slot.demand(self.now).is_none();
        needs.into_iter().flatten().filter(move |(_, issuers)| !is_idle && !issuers.is_empty())
    }

    fn fit(&self, held: &Held, plan: &Plan) -> Fit {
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

    /// When the order's holder can be taken for dead, by our own clock alone.
    fn unclaimed_at(&self) -> Timestamp {
        let is_others = |holder: &String| holder != self.around.replica;
        let claimed = self.slot.ordered.as_ref().filter(|ordered| ordered.order.holder.as_ref().is_some_and(is_others));
        claimed.map_or(self.now, |ordered| later(ordered.seen_at, claim::ABANDONED))
    }

    fn ask_renewal(&self) -> Step {
        let held = self.changeable().filter(|_| self.has_valid_pair())?;
        let issuer = self.plan()?.issuers.iter().find(|issuer| match &issuer.kind {
            IssuerKind::Acme(acme) => held.about.directory.as_ref() == Some(&acme.directory),
            _ => false,
        })?;
        Some((held.advice.ask_again_at, Task::AskRenewal(issuer.clone())))
    }

    /// Stores since when a certificate is unused, so that the grace period outlasts restarts.
    fn describe(&self) -> Step {
        let held = self.changeable().filter(|held| held.pair.is_some())?;
        let (time, on_demand, unused_since) = match &self.purpose {
            Purpose::Configured(_) => (self.now, None, None),
            Purpose::OnDemand(_, demanded) => (self.now, Some((*demanded).clone()), None),
            _ if held.about.unused_since.is_some() => return None,
            _ => {
                let since = held.seen_at.max(self.slot.configured_at).max(self.around.settings_changed_at);
                (later(since, SETTINGS_SPREAD.min(self.grace())), held.about.on_demand.clone(), Some(since))
            }
        };
        let about = About { on_demand, unused_since, ..held.about.clone() };
        (about != held.about).then(|| (time, Task::Describe(about.into())))
    }

    fn remove(&self) -> Step {
        let held = self.changeable()?;
        let unused_since = match (&self.purpose, &held.pair) {
            (Purpose::Configured(_), _) => return None,
            (Purpose::OnDemand(..), _) if self.slot.demand(self.now).is_some() => return None,
            (_, None) => held.seen_at,
            (Purpose::OnDemand(..), Some(pair)) => pair.not_after(),
            _ => held.about.unused_since?,
        };
        Some((later(unused_since, self.grace()), Task::RemoveCertificate))
    }

    /// Removes an order that nobody will come back to. One that holds a backoff stays, in case the name comes back.
    fn tidy(&self) -> Step {
        let ordered = self.slot.ordered.as_ref().filter(|_| !self.is_due())?;
        let current = self.slot.held.as_ref().filter(|held| held.pair.is_some()).map(|held| &held.fingerprint);
        let is_fulfilled = current.is_some() && ordered.order.replaces.as_ref() != current;
        let time = match ordered.order.attempts.iter().map(|attempt| attempt.retry_at).max() {
            Some(retry_at) if !is_fulfilled => later(retry_at.max(ordered.seen_at), ORDER_GRACE),
            _ => ordered.seen_at,
        };
        Some((time.max(self.unclaimed_at()), Task::RemoveOrder))
    }

    fn grace(&self) -> Duration {
        self.around.settings.automation.keep_unused.unwrap_or(GRACE)
    }
}

fn stands_in(plan: &Plan, position: usize) -> bool {
    position > 0 && plan.issuers.get(position).is_some_and(|issuer| matches!(issuer.kind, IssuerKind::Internal { .. }))
}

/// How long replicas may disagree about the config. Waiting it out keeps them from undoing each other's work.
const SETTINGS_SPREAD: Duration = Duration::from_secs(30);
const GRACE: Duration = Duration::from_secs(30 * 24 * 3600);
/// The span of a CA's limit on failed validations.
const ORDER_GRACE: Duration = Duration::from_secs(3600);
