//! Decides which listeners get the automatic certificates they ask for, and whose choice of issuer counts.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;
use std::sync::Arc;

use foldhash::HashMap;

use super::listener::ListenerId;
use crate::compile::hosts::Rank;
use crate::compile::seniority::{Extent, Seniority, Title};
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
    /// Granted, but from the issuer that this other object picked.
    overruled: BTreeMap<Subject, Key>,
}

#[derive(Clone, Copy, PartialEq)]
enum Verdict<'a> {
    Granted,
    Overruled(&'a Key),
    Refused(&'a Key),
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

    pub fn claims(&self) -> impl Iterator<Item = (Title, &Rank)> {
        self.requests.iter().flat_map(|(subject, all)| {
            all.iter()
                .map(move |Request { rank, .. }| (Title::new(Extent::Certificate, &subject.pattern(), &rank.key), rank))
        })
    }

    pub fn rerank(&mut self, title: &Title, seniority: &Seniority) {
        let Some(subject) = subject_of(&title.host).filter(|_| title.extent == Extent::Certificate) else { return };
        let Some(all) = self.requests.get_mut(&subject) else { return };
        for request in all.iter_mut().filter(|request| request.rank.key.name.namespace == title.namespace) {
            request.rank.set_since(seniority.since(title));
        }
        all.sort();
        self.stale.insert(subject);
    }

    /// Judges the requests whose names may have a new owner. Returns the listeners whose verdicts changed.
    pub fn settle(&mut self, hosts: &Hosts, world: &World<'_>, draft: &mut Draft) -> BTreeSet<ListenerId> {
        let mut stale = mem::take(&mut self.stale);
        let matters =
            |subject: &Subject| matches!(subject, Subject::Wildcard(_)) || self.requests.contains_key(subject);
        stale.extend(hosts.changed_holders().iter().filter_map(subject_of).filter(matters));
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

    /// A problem for each certificate that a listener does not get, or gets from another issuer than it picked.
    pub fn problems(&self, listener: &ListenerId, field: &str) -> Vec<Problem> {
        let Some(verdicts) = self.verdicts.get(listener) else { return Vec::new() };
        let refused = verdicts.refused.iter().map(|(subject, owner)| {
            let message = format!(
                "the automatic certificate for {subject} belongs to the namespace {:?}, where {owner} claimed the name \
                 first; to share it, the operator can add \"{subject}\" to spec.sharedHosts of the LintelConfig",
                owner.name.namespace,
            );
            Problem::new(Severity::Error, format_args!("{field}.tls"), Reason::HOST_TAKEN, message)
        });
        let overruled = verdicts.overruled.iter().map(|(subject, first)| {
            let message = format!(
                "there is one automatic certificate for {subject}, and {first} asked for it first with another issuer; \
                 give both the same"
            );
            Problem::new(Severity::Warning, format_args!("{field}.tls.options"), Reason::TLS_CONFLICT, message)
        });
        refused.chain(overruled).collect()
    }

    fn judge(&mut self, subject: Subject, hosts: &Hosts, world: &World<'_>, draft: &mut Draft) {
        let oldest = |name: &Subject| {
            let request = self.requests.get(name).and_then(|all| all.first());
            let request = request.map(|request| (&request.rank, request.route.as_ref()));
            request.into_iter().chain(hosts.rank(&name.pattern()).map(|rank| (rank, None))).min()
        };
        let may_have = |request: &Request, name: &Subject, (owner, route): (&Rank, Option<&Key>)| {
            let namespace = &request.listener.parent.name.namespace;
            request.joins(&owner.key, route) || world.settings.shared_hosts.admits(&name.pattern(), namespace)
        };
        let wildcard = subject.wildcard().and_then(|wildcard| Some((oldest(&wildcard)?, wildcard)));
        let owner = oldest(&subject).into_iter().chain(wildcard.iter().map(|(owner, _)| *owner)).min();
        let lost_to = |request: &Request| owner.filter(|owner| !may_have(request, &subject, *owner));
        let requests = self.requests.get(&subject).map_or(&[][..], Vec::as_slice);
        let granted = || requests.iter().filter(|request| lost_to(request).is_none());

        let (first, host) = (granted().next(), subject.pattern());
        let holder = hosts.rank(&host);
        let is_older = first.zip(holder).is_some_and(|(first, holder)| first.rank < *holder);
        let pick = holder.zip(hosts.issuer(&host)).filter(|_| !is_older);
        let pick = pick.or(first.map(|first| (&first.rank, &first.issuer)));
        for request in requests {
            let verdict = match (lost_to(request), pick) {
                (Some((owner, _)), _) => Verdict::Refused(&owner.key),
                (None, Some((first, issuer))) if *issuer != request.issuer => Verdict::Overruled(&first.key),
                _ => Verdict::Granted,
            };
            if self.verdicts.entry(request.listener.clone()).or_default().set(&subject, verdict) {
                self.changed.insert(request.listener.clone());
            }
        }

        let exact = wildcard.is_some_and(|(owner, name)| granted().any(|request| !may_have(request, &name, owner)));
        let request = first.map(|first| CertificateRequest {
            origin: first.rank.key.origin(),
            issuer: first.issuer.clone(),
            exact,
        });
        let (layer, other) =
            if is_older { (Layer::OlderGateway, Layer::Gateway) } else { (Layer::Gateway, Layer::OlderGateway) };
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
    fn set(&mut self, subject: &Subject, verdict: Verdict<'_>) -> bool {
        if self.get(subject) == Some(verdict) {
            return false;
        }
        self.forget(subject);
        match verdict {
            Verdict::Refused(owner) => _ = self.refused.insert(subject.clone(), owner.clone()),
            _ => _ = Arc::make_mut(&mut self.granted).insert(subject.clone()),
        }
        if let Verdict::Overruled(first) = verdict {
            self.overruled.insert(subject.clone(), first.clone());
        }
        true
    }

    fn get(&self, subject: &Subject) -> Option<Verdict<'_>> {
        let qualified = self.refused.get(subject).map(Verdict::Refused);
        let qualified = qualified.or(self.overruled.get(subject).map(Verdict::Overruled));
        qualified.or(self.granted.contains(subject).then_some(Verdict::Granted))
    }

    fn forget(&mut self, subject: &Subject) {
        self.overruled.remove(subject);
        if self.refused.remove(subject).is_none() && self.granted.contains(subject) {
            Arc::make_mut(&mut self.granted).remove(subject);
        }
    }
}

fn subject_of(host: &HostPattern) -> Option<Subject> {
    match host {
        HostPattern::Exact(name) => Some(Subject::Host(name.clone())),
        HostPattern::OneLabel(parent) => Some(Subject::Wildcard(parent.clone())),
        _ => None,
    }
}
