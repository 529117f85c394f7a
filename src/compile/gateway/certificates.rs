//! Decides which listeners get the automatic certificates they ask for, and whose choice of issuer counts.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;
use std::sync::Arc;

use foldhash::HashMap;

use super::listener::ListenerId;
use crate::compile::hosts::Rank;
use crate::compile::{Draft, Hosts, Layer, Problem, Reason, Severity, World};
use crate::model::{CertificateRequest, HostPattern, Subject};
use crate::source::Key;

/// There is one certificate for a name, whichever addresses serve it, so Gateways with their own contend too.
#[derive(Default)]
pub struct Certificates {
    /// Each list is in order of rank.
    requests: HashMap<Subject, Vec<Request>>,
    verdicts: HashMap<ListenerId, Verdicts>,
    stale: BTreeSet<Subject>,
    changed: BTreeSet<ListenerId>,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct Request {
    pub rank: Rank,
    pub listener: ListenerId,
    pub gateway: Key,
    /// The oldest route that has the name, if the listener has none of its own.
    pub route: Option<Key>,
    pub issuer: Option<Arc<str>>,
}

#[derive(Default)]
struct Verdicts {
    granted: Arc<BTreeSet<Subject>>,
    /// With the owner of each.
    refused: BTreeMap<Subject, Key>,
}

impl Certificates {
    /// Makes, changes or withdraws a listener's request.
    pub fn request(&mut self, listener: &ListenerId, subject: Subject, request: Option<Request>) {
        let all = self.requests.get(&subject).map_or(&[][..], Vec::as_slice);
        if all.iter().find(|other| other.listener == *listener) == request.as_ref() {
            return;
        }
        let mut all = self.requests.remove(&subject).unwrap_or_else(|| Vec::with_capacity(1));
        all.retain(|other| other.listener != *listener);
        all.extend(request);
        all.sort();
        if let Some(verdicts) = self.verdicts.get_mut(listener) {
            verdicts.forget(&subject);
            if verdicts.granted.is_empty() && verdicts.refused.is_empty() {
                self.verdicts.remove(listener);
            }
        }
        if !all.is_empty() {
            self.requests.insert(subject.clone(), all);
        }
        self.changed.insert(listener.clone());
        self.stale.insert(subject);
    }

    /// Judges the requests whose names may have a new owner. Returns the listeners whose verdicts changed.
    pub fn settle(&mut self, hosts: &Hosts, world: &World<'_>, draft: &mut Draft) -> BTreeSet<ListenerId> {
        let mut stale = mem::take(&mut self.stale);
        stale.extend(hosts.changed_holders().iter().filter_map(|host| match host {
            HostPattern::Exact(name) => Some(Subject::Host(name.clone())).filter(|it| self.requests.contains_key(it)),
            HostPattern::OneLabel(parent) => Some(Subject::Wildcard(parent.clone())),
            _ => None,
        }));
        if stale.iter().any(|subject| matches!(subject, Subject::Wildcard(_))) {
            let is_under = |subject: &&Subject| subject.wildcard().is_some_and(|wildcard| stale.contains(&wildcard));
            let under: Vec<_> = self.requests.keys().filter(is_under).cloned().collect();
            stale.extend(under);
        }
        for subject in stale {
            self.judge(subject, hosts, world, draft);
        }
        mem::take(&mut self.changed)
    }

    pub fn granted(&self, listener: &ListenerId) -> Arc<BTreeSet<Subject>> {
        self.verdicts.get(listener).map(|verdicts| verdicts.granted.clone()).unwrap_or_default()
    }

    /// A problem for each certificate that a listener does not get.
    pub fn refusals(&self, listener: &ListenerId, field: &str) -> Vec<Problem> {
        let refused = self.verdicts.get(listener).into_iter().flat_map(|verdicts| &verdicts.refused);
        let problems = refused.map(|(subject, owner)| {
            let message = format!(
                "the automatic certificate for {subject} belongs to the namespace {:?}, where {owner} claimed the name \
                 first; to share it, the operator can add \"{subject}\" to spec.sharedHosts of the LintelConfig",
                owner.name.namespace,
            );
            Problem::new(Severity::Error, format_args!("{field}.tls"), Reason::HOST_TAKEN, message)
        });
        problems.collect()
    }

    fn judge(&mut self, subject: Subject, hosts: &Hosts, world: &World<'_>, draft: &mut Draft) {
        let host = subject.pattern();
        let claims = [Some(subject.clone()), subject.wildcard()].into_iter().flatten().flat_map(|name| {
            let request = self.requests.get(&name).and_then(|all| all.first());
            let request = request.map(|request| (&request.rank, request.route.as_ref()));
            request.into_iter().chain(hosts.rank(&name.pattern()).map(|rank| (rank, None)))
        });
        let owner = claims.min();
        let mut first = None;
        for request in self.requests.get(&subject).into_iter().flatten() {
            let shared = world.settings.shared_hosts.admits(&host, &request.listener.parent.name.namespace);
            let lost_to = owner.filter(|(rank, route)| !shared && !request.joins(&rank.key, *route));
            let verdicts = self.verdicts.entry(request.listener.clone()).or_default();
            if verdicts.set(&subject, lost_to.map(|(rank, _)| &rank.key)) {
                self.changed.insert(request.listener.clone());
            }
            first = first.or(lost_to.is_none().then_some(request));
        }
        let (layer, other) = match first.zip(hosts.rank(&host)) {
            Some((first, holder)) if first.rank < *holder => (Layer::OlderGateway, Layer::Gateway),
            _ => (Layer::Gateway, Layer::OlderGateway),
        };
        let request =
            first.map(|first| CertificateRequest { origin: first.rank.key.origin(), issuer: first.issuer.clone() });
        draft.set_certificate(layer, subject.clone(), request);
        draft.set_certificate(other, subject, None);
    }
}

impl Request {
    /// Whether it comes from the namespace of a name's owner, or is made on the owner's own Gateway.
    fn joins(&self, owner: &Key, owners_route: Option<&Key>) -> bool {
        let is_ours = |other: &Key| {
            self.route.iter().chain([&self.listener.parent]).any(|own| own.name.namespace == other.name.namespace)
        };
        *owner == self.gateway || is_ours(owner) || owners_route.is_some_and(is_ours)
    }
}

impl Verdicts {
    /// Returns whether the verdict changed.
    fn set(&mut self, subject: &Subject, lost_to: Option<&Key>) -> bool {
        if self.refused.get(subject) == lost_to && self.granted.contains(subject) == lost_to.is_none() {
            return false;
        }
        self.forget(subject);
        match lost_to {
            Some(owner) => _ = self.refused.insert(subject.clone(), owner.clone()),
            None => _ = Arc::make_mut(&mut self.granted).insert(subject.clone()),
        }
        true
    }

    fn forget(&mut self, subject: &Subject) {
        if self.refused.remove(subject).is_none() && self.granted.contains(subject) {
            Arc::make_mut(&mut self.granted).remove(subject);
        }
    }
}
