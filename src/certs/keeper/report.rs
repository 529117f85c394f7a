//! Describes one name for its users.

use super::view::{Purpose, View};
use crate::certs::backoff::Reason;
use crate::certs::state::{CertificateError, CertificateState, Phase};
use crate::certs::store::{Id, Store};
use crate::model::{KeyPair, PlanError, Subject};

impl View<'_> {
    /// `None` if there is nothing to tell.
    pub fn state(&self, store: &Store) -> Option<CertificateState> {
        let (subject, held) = (self.subject.to_string(), self.slot.held.as_ref());
        let own = CertificateState {
            issuer: held.map(|held| held.about.issuer.clone()).filter(|issuer| !issuer.is_empty()),
            not_after: self.slot.pair().map(KeyPair::not_after),
            secret: held.map(|_| store.name(&Id::Certificate(self.subject.clone()))),
            subject: subject.clone(),
            ..CertificateState::default()
        };
        let (state, has_failed) = match &self.purpose {
            Purpose::Unused => return held.map(|_| CertificateState { phase: Phase::Unused, ..own }),
            Purpose::Wildcard { fits: false, .. } if self.has_valid_pair() => (own, false),
            Purpose::Wildcard { wildcard, .. } => {
                let state = wildcard.state(store)?;
                return Some(CertificateState { subject, wildcard: Some(state.subject.clone()), ..state });
            }
            Purpose::Manager if matches!(self.subject, Subject::Wildcard(_)) => {
                let issuer = Some("tailscale".into());
                return Some(CertificateState { subject, phase: Phase::Ready, issuer, ..Default::default() });
            }
            Purpose::Manager => self.with_managers(own),
            Purpose::Configured(plan) | Purpose::OnDemand(plan, _) => {
                let (error, has_failed) = self.error(plan.as_ref().err()).unzip();
                let renew_at = held.filter(|held| held.frozen.is_none()).and_then(|held| held.renew_at());
                let on_demand = matches!(self.purpose, Purpose::OnDemand(..));
                (CertificateState { error, renew_at, on_demand, ..own }, has_failed == Some(true))
            }
        };
        let phase = match state.not_after {
            Some(end) if end > self.now => Phase::Ready,
            _ if has_failed => Phase::Failed,
            _ if state.on_demand && !self.is_due() => Phase::Unused,
            _ => Phase::Pending,
        };
        Some(CertificateState { phase, ..state })
    }

    fn with_managers(&self, mut state: CertificateState) -> (CertificateState, bool) {
        let Some(managed) = &self.slot.managed else { return (state, false) };
        if let Some(given) = &managed.given {
            (state.issuer, state.secret) = (Some(given.manager.into()), None);
            state.not_after = Some(given.pair.not_after());
        }
        let message = match (&managed.failure, &managed.given) {
            (Some(failure), _) => &failure.message,
            (None, None) => "tailscaled has no certificate for it",
            (None, Some(_)) => return (state, false),
        };
        (
            CertificateState {
                error: Some(error(Reason::ManagerFailed, message, Some(managed.ask_again_at))),
                ..state
            },
            true,
        )
    }

    /// What is wrong, and whether nothing is left to try for now.
    fn error(&self, planning: Option<&PlanError>) -> Option<(CertificateError, bool)> {
        if let Some(planning) = planning {
            return Some((error(planning.reason(), planning, None), true));
        }
        if let Some(frozen) = self.slot.held.as_ref().and_then(|held| held.frozen.as_ref()) {
            return Some((error(Reason::StorageFailed, frozen, None), true));
        }
        if let Some(trouble) = &self.slot.trouble {
            return Some((error(trouble.reason, trouble, Some(self.slot.paused_until)), true));
        }
        let plan = self.plan().filter(|_| self.is_due())?;
        let failed: Vec<_> = self
            .failed_attempts(plan)
            .filter_map(|(it, attempt)| Some((it, attempt, attempt.error.as_ref()?)))
            .collect();
        let messages: Vec<_> =
            failed.iter().map(|(issuer, _, error)| format!("{}: {}", issuer.name, error.message)).collect();
        let retry_at = failed.iter().map(|(_, attempt, _)| attempt.retry_at).min();
        let is_resting = failed.len() == plan.issuers.len() && retry_at.is_some_and(|time| time > self.now);
        let (_, _, first) = failed.first()?;
        Some((error(first.reason, messages.join("; "), retry_at.filter(|time| *time > self.now)), is_resting))
    }
}

fn error(reason: impl ToString, message: impl ToString, retry_at: Option<jiff::Timestamp>) -> CertificateError {
    CertificateError { reason: reason.to_string(), message: message.to_string(), retry_at }
}
