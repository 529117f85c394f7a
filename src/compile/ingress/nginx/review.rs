//! Says, for one Ingress, what will work as it did under ingress-nginx and what will not.

use std::collections::BTreeMap;

use serde::Serialize;

use super::annotations::field;
use super::backend::NO_BACKEND;
use super::catalog::{self, Entry, PREFIX, Support};
use super::host::PASSED_THROUGH;
use super::limits;
use super::snippet::RETURNED;
use crate::compile::{Problem, Reason, Severity};
use crate::model::{Config, Handler, Origin, PathMatch, Route, StreamAction};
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
    /// Nothing is wrong with it, but another problem keeps every request from it.
    Blocked,
    Differs,
    Works,
    NoAction,
}

/// For each object, the fields that have routes in a config, and whether those do more than deny.
pub struct LiveFields<'c>(BTreeMap<&'c Origin, BTreeMap<&'c str, bool>>);

impl<'c> LiveFields<'c> {
    pub fn of(config: &'c Config) -> Self {
        let mut fields = BTreeMap::<_, BTreeMap<_, _>>::new();
        let hosts = config.servers.values().flat_map(|server| server.hosts.iter());
        for (_, table) in hosts.flat_map(|(_, host)| host.tables.iter()) {
            let reached = table.routes.iter().position(|route| ends_table(route)).unwrap_or(usize::MAX);
            let routes = table.routes.iter().enumerate();
            let routes = routes.map(|(at, it)| (&it.origin, &*it.field, at <= reached && !denies(&it.handlers)));
            let streams = table.streams.iter().filter(|route| route.action != StreamAction::Close);
            for (origin, field, live) in routes.chain(streams.map(|route| (&route.origin, &*route.field, true))) {
                *fields.entry(origin).or_default().entry(field).or_insert(true) &= live;
            }
        }
        Self(fields)
    }

    fn has(&self, origin: &Origin, field: &str) -> bool {
        self.0.get(origin).and_then(|fields| fields.get(field)) == Some(&true)
    }

    /// Whether any of an Ingress's paths is live. `None` if the config has none of them.
    fn serves(&self, origin: &Origin) -> Option<bool> {
        self.0.get(origin)?.iter().filter(|(field, _)| field.starts_with("spec.")).map(|(_, live)| *live).max()
    }
}

/// Whether it is a `server-snippet` that answers every request.
fn ends_table(route: &Route) -> bool {
    let takes_all = route.path == PathMatch::Any || matches!(&route.path, PathMatch::StartsWith(it) if &**it == "/");
    takes_all && route.handlers.iter().any(Handler::answers) && *route.field == field("server-snippet")
}

/// A missing backend is the last step, so the annotations act before it; and a `return` is what was asked for.
fn denies(handlers: &[Handler]) -> bool {
    let answer = handlers.iter().find(|handler| handler.answers());
    matches!(answer, Some(Handler::Refuse { reason, .. }) if ![NO_BACKEND, RETURNED].contains(reason))
}

/// A remark for each problem, and for each annotation that has none. Translating an Ingress leaves a problem on every
/// annotation that it did not put to use, so the rest act, if any route of the Ingress does.
pub fn review(ingress: &Meta, origin: &Origin, problems: &[Problem], live: &LiveFields<'_>) -> Vec<Remark> {
    let hindered = problems.iter().any(|it| it.severity == Severity::Error || it.reason == Reason::ROUTE_CONFLICT);
    // A canary has no routes of its own, and a path that lost to another's is not in the config.
    let blocked = !live.serves(origin).unwrap_or(!hindered);
    let passed_through = problems.iter().any(|problem| problem.reason == PASSED_THROUGH);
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
    let of_annotations = sound.filter_map(|name| catalog::find(name)).map(|entry| {
        let value = ingress.annotations.get(&format!("{PREFIX}{}", entry.name)).unwrap_or_default();
        let is_blocked = blocked && !live.has(origin, &field(entry.name));
        let (verdict, note) = match (entry.support, difference(entry, value.trim())) {
            (Support::Acts, _) if is_blocked => (Verdict::Blocked, "no request gets this far"),
            (Support::Acts, _) if passed_through => (Verdict::Warning, "it acts only on plain HTTP"),
            (_, Some(note)) => (Verdict::Differs, note),
            (Support::Acts, None) => (Verdict::Works, ""),
            (Support::Needless | Support::Unsupported, None) => (Verdict::NoAction, ""),
        };
        Remark { verdict, subject: entry.name.into(), note: note.into() }
    });
    let mut remarks: Vec<_> = of_problems.chain(of_annotations).collect();
    remarks.sort_by_key(|remark| remark.verdict);
    remarks
}

/// How this value differs from what it did in ingress-nginx.
fn difference(entry: &Entry, value: &str) -> Option<&'static str> {
    let differs = match entry.name {
        "canary-weight-total" => value.parse::<u32>().is_ok_and(|total| total < 100),
        "connection-proxy-header" => !value.eq_ignore_ascii_case("keep-alive"),
        "proxy-buffer-size" => limits::size(value).is_ok_and(|size| size > limits::HEAD_BYTES),
        "proxy-http-version" => value == "1.0",
        _ => true,
    };
    entry.differs.filter(|_| differs)
}
