//! Says, for one Ingress, what will work as it did under ingress-nginx and what will not.

use serde::Serialize;

use super::annotations::field;
use super::catalog::{self, PREFIX, Support};
use crate::compile::{Problem, Reason, Severity};
use crate::source::Meta;

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Remark {
    pub verdict: Verdict,
    /// An annotation without its prefix, or a field.
    pub subject: String,
    #[serde(skip_serializing_if = "String::is_empty")]
    pub note: String,
}

/// The worst first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum Verdict {
    Unsupported,
    Broken,
    Warning,
    Differs,
    Works,
    NoAction,
}

/// A remark for each problem, and for each annotation that has none.
pub fn review(ingress: &Meta, problems: &[Problem]) -> Vec<Remark> {
    let names: Vec<_> = ingress.annotations.iter().filter_map(|(key, _)| key.strip_prefix(PREFIX)).collect();
    let of_problems = problems.iter().map(|problem| Remark {
        verdict: match problem.severity {
            _ if problem.reason == Reason::UNSUPPORTED => Verdict::Unsupported,
            Severity::Error => Verdict::Broken,
            Severity::Warning => Verdict::Warning,
        },
        subject: names.iter().find(|name| field(name) == problem.field).map_or(&*problem.field, |name| name).into(),
        note: problem.message.clone(),
    });
    let sound = names.iter().filter(|name| problems.iter().all(|problem| problem.field != field(name)));
    let of_annotations = sound.filter_map(|name| catalog::find(name)).map(|entry| Remark {
        verdict: match entry.support {
            _ if entry.differs.is_some() => Verdict::Differs,
            Support::Acts => Verdict::Works,
            Support::Needless | Support::Unsupported => Verdict::NoAction,
        },
        subject: entry.name.into(),
        note: entry.differs.unwrap_or_default().into(),
    });
    let mut remarks: Vec<_> = of_problems.chain(of_annotations).collect();
    remarks.sort_by_key(|remark| remark.verdict);
    remarks
}
