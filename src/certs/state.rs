//! What users are told about each certificate.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Mutex;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use tokio::sync::Notify;

use crate::common::lock;
use crate::model::Subject;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct CertificateState {
    pub subject: String,
    pub phase: Phase,
    pub issuer: Option<String>,
    pub not_after: Option<Timestamp>,
    pub renew_at: Option<Timestamp>,
    /// The last failure, which a certificate that is still [`Phase::Ready`] can have too.
    pub error: Option<CertificateError>,
    /// The Secret that holds it.
    pub secret: Option<String>,
    /// The wildcard whose certificate serves this name.
    pub wildcard: Option<String>,
    pub on_demand: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Phase {
    Ready,
    #[default]
    Pending,
    /// There is no valid certificate, and every issuer has failed.
    Failed,
    /// Stored, but nothing needs it.
    Unused,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct CertificateError {
    pub reason: String,
    pub message: String,
    /// `None` if only a change of settings can help.
    pub retry_at: Option<Timestamp>,
}

impl CertificateState {
    /// For a condition or an Event.
    pub fn reason(&self) -> &str {
        match (&self.error, self.phase) {
            (Some(error), _) => &error.reason,
            (None, Phase::Ready) => "CertificateIssued",
            (None, Phase::Unused) => "CertificateUnused",
            (None, Phase::Pending | Phase::Failed) => "CertificatePending",
        }
    }

    pub fn message(&self) -> String {
        let (subject, issuer) = (&self.subject, self.issuer.as_deref().unwrap_or_default());
        let standing = match (self.phase, self.not_after) {
            (Phase::Unused, _) => format!("nothing needs the certificate for {subject}"),
            (Phase::Ready, Some(end)) => format!("{subject} has a certificate from {issuer} until {end:.0}"),
            (Phase::Ready, None) => format!("names under {subject} get their certificates from {issuer}"),
            (_, Some(end)) => format!("the certificate for {subject} expired at {end:.0}"),
            (Phase::Failed, None) => format!("{subject} has no certificate"),
            (Phase::Pending, None) => format!("{subject} is waiting for its certificate"),
        };
        let Some(CertificateError { message, retry_at, .. }) = &self.error else { return standing };
        let joint = if self.phase == Phase::Ready { ", but getting a new one failed" } else { "" };
        let retry = retry_at.map(|time| format!("; the next try is at {time:.0}")).unwrap_or_default();
        format!("{standing}{joint}: {message}{retry}")
    }
}

impl Phase {
    pub fn label(self) -> &'static str {
        match self {
            Self::Ready => "ready",
            Self::Pending => "pending",
            Self::Failed => "failed",
            Self::Unused => "unused",
        }
    }
}

/// The latest state of every name, and which have changed.
#[derive(Default)]
pub struct States {
    all: Mutex<BTreeMap<Subject, Box<CertificateState>>>,
    changed: Mutex<BTreeSet<Subject>>,
    notify: Notify,
}

impl States {
    pub fn get(&self, subject: &Subject) -> Option<CertificateState> {
        lock(&self.all).get(subject).map(|state| (**state).clone())
    }

    pub fn all(&self) -> Vec<CertificateState> {
        lock(&self.all).values().map(|state| (**state).clone()).collect()
    }

    /// Whether that is a change.
    pub fn set(&self, subject: &Subject, state: Option<CertificateState>) -> bool {
        let mut all = lock(&self.all);
        if all.get(subject).map(|old| &**old) == state.as_ref() {
            return false;
        }
        match state {
            Some(state) => {
                if !state.on_demand && state.phase != Phase::Unused {
                    lock(&self.changed).insert(subject.clone());
                    self.notify.notify_one();
                }
                all.insert(subject.clone(), state.into());
            }
            None => {
                lock(&self.changed).remove(subject);
                all.remove(subject);
            }
        }
        true
    }

    pub async fn changed(&self) -> BTreeSet<Subject> {
        loop {
            let changed = std::mem::take(&mut *lock(&self.changed));
            if !changed.is_empty() {
                return changed;
            }
            self.notify.notified().await;
        }
    }
}
