//! What to do next for one name, and when. Nothing here does I/O or reads a clock.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;

use super::view::{Fit, Purpose, View, stands_in};
use crate::certs::backoff::{between, later};
use crate::certs::claim;
use crate::certs::job::{Issue, Task};
use crate::certs::records::About;
use crate::model::{Issuer, IssuerKind, Plan};

type Step = Option<(Timestamp, Task)>;

impl View<'_> {
    /// Of steps that are equally due, one that cannot fail for long comes first, so that it is not starved.
    pub fn next(&self) -> Step {
        let steps =
            [self.ask_managers(), self.describe(), self.remove(), self.issue(), self.ask_renewal(), self.tidy()];
        let steps =
            steps.into_iter().flatten().map(|(time, task)| (time.max(self.slot.paused_until).max(self.now), task));
        steps.min_by_key(|(time, _)| *time)
    }

    /// Whether a new certificate is wanted now, be it held back by a backoff.
    pub fn is_due(&self) -> bool {
        self.plan().is_some_and(|plan| self.needs(plan).any(|(time, _)| time <= self.now))
    }

    fn ask_managers(&self) -> Step {
        let time = self.slot.managed.as_ref().map_or(self.now, |managed| managed.ask_again_at);
        self.has_managers().then_some((time, Task::AskManagers))
    }

    fn issue(&self) -> Step {
        let plan = self.plan().filter(|_| !self.is_frozen())?;
        let (on_demand, is_permitted) = match &self.purpose {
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
            Purpose::OnDemand(_, demanded) => {
                (self.now, held.about.on_demand.clone().or_else(|| Some(demanded.clone())), None)
            }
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

/// How long replicas may disagree about the config. Waiting it out keeps them from undoing each other's work.
const SETTINGS_SPREAD: Duration = Duration::from_secs(30);
const GRACE: Duration = Duration::from_secs(30 * 24 * 3600);
/// The span of a CA's limit on failed validations.
const ORDER_GRACE: Duration = Duration::from_secs(3600);
