//! The status of Sites and of the LintelConfig.

use serde_json::{Value, json};

use super::plan::{condition, time};
use super::{View, Write, problems};
use crate::certs::{self, CertificateState, Phase};
use crate::compile::{Served, Severity};
use crate::model::Subject;
use crate::source::{AnyObject, Key, Kind};

pub fn plan(view: &View<'_>, key: &Key, certificates: &certs::Manager) -> Option<Write> {
    let entry = view.objects.entry(key).filter(|_| matches!(key.kind, Kind::Site | Kind::LintelConfig))?;
    let generation = entry.object.meta().generation;
    let current = view.status(key);
    // An unreadable object may be of another class, whose Lintel can read it: that one gets the last word.
    let unanswered = matches!(entry.object, AnyObject::Unreadable(_)) && current["observedGeneration"] != generation;
    if !view.report.contains_key(key) && !unanswered {
        return None;
    }

    let mut status = json!({"observedGeneration": generation});
    let mut verdicts = vec![("Accepted", accepted(view, key))];
    if let Some(served) = view.served(key).filter(|served| !served.subjects.is_empty() || served.expires.is_some()) {
        let states: Vec<_> = served.subjects.iter().map(|subject| (subject, certificates.state(subject))).collect();
        verdicts.push(("CertificateReady", certified(&states)));
        describe_certificates(&mut status, served, &states);
    }
    let failing = verdicts.iter().map(|(_, verdict)| verdict).find(|verdict| !verdict.holds);
    let ready = failing.cloned().unwrap_or_else(|| Verdict::new(true, "Serving", "It is being served."));
    verdicts.insert(0, ("Ready", ready));

    let ours = verdicts.iter().map(|(kind, Verdict { holds, reason, message })| {
        condition(&current["conditions"], kind, *holds, reason, message, generation, view.now)
    });
    status["conditions"] = merged(&current["conditions"], ours.collect());
    Write::status(view, key, status)
}

#[derive(Clone)]
struct Verdict {
    holds: bool,
    reason: String,
    message: String,
}

impl Verdict {
    fn new(holds: bool, reason: &str, message: impl Into<String>) -> Self {
        Self { holds, reason: reason.into(), message: message.into() }
    }
}

fn accepted(view: &View<'_>, key: &Key) -> Verdict {
    let mut problems = problems(key, view.objects, view.report);
    problems.sort_by_key(|problem| problem.severity != Severity::Error);
    let message = problems.iter().map(ToString::to_string).collect::<Vec<_>>().join("; ");
    let unbound = view.unbound.iter().find(|(bind, _)| key.kind == Kind::LintelConfig && view.binds.contains(bind));
    match (problems.first(), unbound) {
        (Some(first), _) if first.severity == Severity::Error => Verdict::new(false, first.reason.0, message),
        (_, Some((bind, cause))) => Verdict::new(false, "PortUnavailable", format!("cannot listen on {bind}: {cause}")),
        (Some(_), None) => Verdict::new(true, "AcceptedWithWarnings", message),
        (None, None) => Verdict::new(true, "Accepted", "It has no problems."),
    }
}

/// Reports the worst off: failed, then pending, then served but failing to renew.
fn certified(states: &[(&Subject, Option<CertificateState>)]) -> Verdict {
    let rank = |state: &Option<CertificateState>| match state {
        Some(state) if state.phase == Phase::Failed => 0,
        Some(state) if state.phase == Phase::Ready => 2 + u8::from(state.error.is_none()),
        _ => 1,
    };
    match states.iter().min_by_key(|(_, state)| rank(state)) {
        Some((subject, None)) => Verdict::new(false, "Pending", format!("{subject}: a certificate is being obtained")),
        Some((_, Some(state))) if state.phase != Phase::Ready || state.error.is_some() => {
            Verdict::new(state.phase == Phase::Ready, state.reason(), state.message())
        }
        _ => Verdict::new(true, "Issued", "Every host has a certificate."),
    }
}

fn describe_certificates(status: &mut Value, served: &Served, states: &[(&Subject, Option<CertificateState>)]) {
    let known = states.iter().filter_map(|(_, state)| state.as_ref());
    if let Some(first) = known.clone().filter_map(|state| state.not_after).chain(served.expires).min() {
        status["certificateExpiry"] = time(first).into();
    }
    let described: Vec<_> = known.map(describe).collect();
    if !described.is_empty() {
        status["certificates"] = described.into();
    }
}

fn describe(state: &CertificateState) -> Value {
    let fields = [
        ("name", Some(state.subject.to_string())),
        ("issuer", state.issuer.as_ref().map(ToString::to_string)),
        ("notAfter", state.not_after.map(time)),
        ("renewAt", state.renew_at.map(time)),
        ("message", state.error.as_ref().map(|_| state.message())),
    ];
    fields.into_iter().filter_map(|(name, value)| Some((name, value?))).collect()
}

/// Keeps others' conditions, and every condition's place, so that two writers do not reorder each other for ever.
fn merged(current: &Value, mut ours: Vec<Value>) -> Value {
    let mut conditions = Vec::new();
    for old in current.as_array().into_iter().flatten() {
        match ours.iter().position(|new| new["type"] == old["type"]) {
            Some(index) => conditions.push(ours.remove(index)),
            None if old["type"] == "CertificateReady" => {}
            None => conditions.push(old.clone()),
        }
    }
    conditions.into_iter().chain(ours).collect()
}
