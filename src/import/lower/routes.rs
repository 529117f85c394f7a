//! Turns the drafts of a walk into a Site's modifiers and routes, as few as will do.

use serde_json::{Value, json};

use super::condition::{Anchor, Condition};
use super::error_pages::{self, Page};
use super::selection::{self, Paths};
use super::{actions, change, merge, values};
use crate::import::{Finding, Place, Session};

#[derive(Clone)]
pub struct Draft {
    pub condition: Condition,
    /// Modifiers, and perhaps an action.
    pub fields: Value,
    /// The path expression whose groups the fields use.
    pub capture: Option<String>,
    pub role: Role,
    pub at: Place,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Plain,
    /// After its change, a request may no longer meet its condition.
    Upsets,
    /// Its status is an error, for which the site may have a page.
    Raises,
    /// It raises 404 for files that a file server hides.
    Hides,
    /// It is Caddy's empty answer when no handler gave one.
    Ends,
}

impl Draft {
    pub fn new(condition: Condition, fields: Value, at: &Place) -> Self {
        Self { condition, fields, capture: None, role: Role::Plain, at: at.clone() }
    }

    pub(super) fn refusal(condition: Condition, gap: Finding, session: &mut Session<'_>) -> Self {
        let at = gap.at.clone();
        Self::new(condition, actions::refusal(gap, session), &at)
    }

    fn has(&self, keys: &[&str]) -> bool {
        keys.iter().any(|key| self.fields.get(key).is_some())
    }

    fn has_paths(&self) -> bool {
        self.condition.leaves().iter().any(|leaf| matches!(leaf, Condition::Path(..)))
    }

    /// A 404 for all that is left over hides nothing.
    fn protects(&self) -> bool {
        let status = self.fields["respond"]["status"].as_u64().unwrap_or_default();
        let refuses = status >= 400 && self.role != Role::Hides && (status != 404 || self.has_paths());
        refuses || self.has(&["basicAuth", "forwardAuth", "rateLimits", "bodyLimit", "abort"])
    }
}

pub(super) fn spec(drafts: Vec<Draft>, pages: &[Page], session: &mut Session<'_>) -> Value {
    let drafts = joined(compress_first(drafts));
    let mut routes = Vec::new();
    for (index, draft) in drafts.iter().enumerate() {
        let (mut route, paths) = (draft.fields.clone(), paths(index, draft, &drafts));
        if paths == Paths::Exact {
            strip_any_case(&mut route);
        }
        if matches!(draft.role, Role::Raises | Role::Hides) {
            session.check(error_pages::apply(pages, &mut route, &draft.at));
        }
        match selection::write(&draft.condition, draft.capture.as_deref(), paths) {
            Some(selection) => route["match"] = selection,
            None => route = actions::refusal(draft.at.error("its matchers nest deeper than a Site's can"), session),
        }
        routes.push(values::pruned(route));
    }
    routes.dedup_by(|later, earlier| later == earlier && actions::has_action(earlier));

    let is_for_all = |first: &Value| first.get("match").is_none() && !actions::has_action(first);
    let mut spec = if routes.first().is_some_and(is_for_all) { routes.remove(0) } else { json!({}) };
    share_host(&mut spec, &mut routes);
    spec["errorPages"] = pages.iter().map(|page| page.fields.clone()).collect();
    spec["routes"] = routes.into();
    values::pruned(spec)
}

pub fn prepend(spec: &mut Value, route: Value) {
    let routes = spec["routes"].as_array().into_iter().flatten().cloned();
    spec["routes"] = [route].into_iter().chain(routes).collect();
}

pub fn joined(drafts: Vec<Draft>) -> Vec<Draft> {
    let mut joined: Vec<Draft> = Vec::new();
    for draft in drafts.into_iter().filter(|draft| draft.fields != json!({})) {
        match joined.last_mut().and_then(|last| Some((merge::drafts(last, &draft)?, last))) {
            Some((both, last)) => *last = both,
            None => joined.push(draft),
        }
    }
    joined
}

/// Caddy compresses only after its redirects, which have no body, so this can be said once for the site.
fn compress_first(mut drafts: Vec<Draft>) -> Vec<Draft> {
    let has_body = |draft: &Draft| actions::has_action(&draft.fields) && !draft.has(&["redirect"]);
    let first = drafts.iter().enumerate().find(|(_, draft)| draft.has(&["compress"]) || has_body(draft));
    if let Some((index, draft)) = first
        && draft.condition == Condition::ALWAYS
        && draft.has(&["compress"])
    {
        let draft = drafts.remove(index);
        drafts.insert(0, draft);
    }
    drafts
}

/// Short globs differ from Caddy's matcher in case, and in `/a/*` taking `/a`. They are used where neither can lead a
/// request around a protection, take it from a route that names it, or send it in a circle.
fn paths(index: usize, draft: &Draft, all: &[Draft]) -> Paths {
    let answers = actions::has_action(&draft.fields);
    let changes = draft.has(&["stripPrefix", "stripSuffix", "rewrite", "replacePath", "requestHeaders"]);
    let near_protection = all.iter().enumerate().filter(|(_, other)| other.protects()).any(|(other_index, other)| {
        let (is_later, overlaps) = (other_index > index, !other.condition.excludes(&draft.condition));
        // A change can lead a request to any route below.
        (is_later && !answers) || (overlaps && (is_later || other.has_paths()))
    });
    let takes_bare = |leaf: &&Condition| {
        let Condition::Path(Anchor::Start, start) = leaf else { return false };
        let Some(bare) = start.strip_suffix('/').map(|bare| Condition::Path(Anchor::Whole, bare.into())) else {
            return false;
        };
        let mut later = all.iter().skip(index + 1);
        draft.has(&["redirect"]) || later.any(|other| other.condition.leaves().contains(&&bare))
    };
    let exact = draft.protects()
        || draft.role == Role::Hides
        || ((answers || changes) && (near_protection || draft.condition.leaves().iter().any(takes_bare)));
    if exact { Paths::Exact } else { Paths::Short }
}

/// A route that takes a prefix in any case must strip it in any case.
fn strip_any_case(route: &mut Value) {
    if let (Some(prefix), None, None) =
        (route["stripPrefix"].as_str(), route.get("stripSuffix"), route.get("replacePath"))
        && !route.to_string().contains("{re.")
    {
        route["replacePath"] = change::strip_any_case(prefix);
        values::remove(route, "stripPrefix");
    }
}

/// Says once for the site what each of its proxies would say: that the backend gets the client's `Host`.
fn share_host(spec: &mut Value, routes: &mut [Value]) {
    let edit = json!({"set": {"Host": "{hostport}"}});
    let mut proxies: Vec<_> = routes.iter_mut().filter(|route| route.get("proxy").is_some()).collect();
    let all_keep = proxies.iter().all(|route| route["requestHeaders"]["set"]["Host"] == edit["set"]["Host"]);
    let shared = merge::headers(spec.get("requestHeaders").unwrap_or(&json!({})), &edit);
    if let Some(shared) = shared.filter(|_| proxies.len() > 1 && all_keep) {
        spec["requestHeaders"] = shared;
        for route in &mut proxies {
            let changes = &mut route["requestHeaders"];
            values::remove(&mut changes["set"], "Host");
            changes["set"] = values::if_any(changes["set"].take());
            *changes = values::if_any(changes.take());
        }
    }
}
