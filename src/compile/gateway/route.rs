//! Translates a route of any kind for each listener that it attaches to, and judges it for each parent.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::attach;
use super::listener::{ListenerId, contains};
use super::parent::{Age, Parent, Parents};
use super::rule::{Context, Ranked, Rules, Translation};
use super::status::*;
use crate::api::gateway::{
    GrpcRouteSpec, HttpRouteSpec, ParentRef, RouteSpec, TcpRouteSpec, TlsRouteSpec, UdpRouteSpec,
};
use crate::compile::hosts::Stake;
use crate::compile::{Hosts, Problem, Problems, Reader, Reason};
use crate::model::{HostPattern, Name};
use crate::source::{Denial, Key, Kind, Meta, meant_hosts};

/// What a route adds to its listeners.
#[derive(Debug, PartialEq)]
pub struct Attached {
    pub age: Arc<Age>,
    pub attachments: Box<[Attachment]>,
    /// Pairs of a BackendTLSPolicy that targets one of its backends and a Gateway that it is attached to.
    pub policies: Box<[(Name, Name)]>,
    /// It has left one of its hostnames to an Ingress or Site.
    pub yields: bool,
    /// Its hostnames that are narrower than their listener's, on the ports of Ingresses and Sites.
    pub stakes: Box<[Arc<Stake>]>,
}

#[derive(Debug, PartialEq)]
pub struct Attachment {
    pub listener: ListenerId,
    pub hosts: Box<[HostPattern]>,
    pub rules: Arc<[Ranked]>,
    /// A route that is not accepted can still have rules that refuse, so that its requests do not reach another.
    pub accepted: bool,
}

/// What the five kinds have in common.
struct Route<'a> {
    meta: &'a Meta,
    parents: &'a [ParentRef],
    hostnames: &'a [Box<str>],
    rules: Rules<'a>,
}

/// `None` if it has no parent of Lintel's.
pub fn translate(
    key: &Key,
    parents: &Parents,
    hosts: &Hosts,
    reader: &mut Reader<'_>,
    problems: &mut Problems,
) -> Option<(Attached, Status)> {
    let route = Route::read(key, reader)?;
    let (mut attachments, mut policies, mut statuses) = (Vec::<Attachment>::new(), BTreeSet::new(), Vec::new());
    let excess = route.excess(key, parents, reader);
    if let Some(excess) = &excess {
        problems.error(
            "spec",
            Reason::TOO_LARGE,
            format!("{excess}, so its requests are refused; split it into several"),
        );
    }
    let denial = excess.map(|_| Denial::Hosts).or(reader.denial(route.meta));
    let mut translations = Translations { key, rules: route.rules, denial, done: Vec::new() };
    let (names, misnamed) = route.hostnames(key);
    // It is not accepted, and the requests that it was meant for must not reach a wider route.
    let refusals = misnamed.as_ref().map(|_| route.rules.deny(key, denial.unwrap_or(Denial::Routes)));
    let (mut yields, mut stakes) = (false, BTreeSet::new());
    for (index, to) in route.parents.iter().enumerate() {
        let Some(parent) = attach::parent(key, to, parents, reader) else { continue };
        let field = format!("spec.parentRefs[{index}]");
        let (mut targets, refusal) = match attach::targets(key, &names, (to, &field), parent, reader) {
            Ok(targets) => (targets, misnamed.clone()),
            Err(problem) => (Vec::new(), misnamed.clone().or(Some(problem))),
        };
        for (section, names) in targets.iter().filter(|(section, _)| parent.beside_hosts.contains(&section.name)) {
            let narrower = names.iter().filter(|name| **name != section.host && contains(&section.host, name));
            stakes.extend(narrower.map(|name| Stake::new(key.kind, route.meta, name, &parent.gateway, reader)));
        }
        let conflicts = attach::yield_held(&mut targets, parent, hosts);
        yields |= !conflicts.is_empty();
        refusal.iter().chain(&conflicts).for_each(|problem| problems.push(problem.clone()));
        let refusal = refusal.as_ref().or(conflicts.first().filter(|_| targets.is_empty()));

        let client_certificate = parents.get(&parent.gateway).and_then(Parent::client_certificate);
        let mut verdict = None;
        for (section, hosts) in targets {
            let context = Context::new(route.rules, section, client_certificate);
            let translation = refusals.as_ref().unwrap_or_else(|| translations.get(context, reader, problems));
            policies.extend(translation.policies.iter().map(|policy| (policy.clone(), parent.gateway.name.clone())));
            let (listener, accepted) = (parent.id(&section.name), !translation.is_void());
            if attachments.iter().all(|attachment| attachment.listener != listener) {
                attachments.push(Attachment {
                    listener,
                    hosts: hosts.into(),
                    rules: translation.rules.clone(),
                    accepted,
                });
            }
            if refusals.is_none() {
                verdict.get_or_insert_with(|| conditions(None, translation));
            }
        }
        let unattached = || conditions(refusal, translations.get(Context::default(), reader, problems));
        statuses.push(RouteParent { reference: to.clone(), conditions: verdict.unwrap_or_else(unattached) });
    }
    (!statuses.is_empty()).then(|| {
        let age = Age::new(key.kind, route.meta, reader).into();
        let (policies, stakes) = (policies.into_iter().collect(), stakes.into_iter().collect());
        let attached = Attached { age, attachments: attachments.into(), policies, yields, stakes };
        (attached, Status::Route(statuses.into()))
    })
}

impl<'a> Route<'a> {
    fn read(key: &Key, reader: &mut Reader<'a>) -> Option<Self> {
        let name = &key.name;
        match key.kind {
            Kind::HTTPRoute => reader.get::<HttpRouteSpec>(name).map(|it| Self::new(&it.meta, &it.spec, Rules::Http)),
            Kind::GRPCRoute => reader.get::<GrpcRouteSpec>(name).map(|it| Self::new(&it.meta, &it.spec, Rules::Grpc)),
            Kind::TLSRoute => reader.get::<TlsRouteSpec>(name).map(|it| Self::new(&it.meta, &it.spec.0, Rules::Stream)),
            Kind::TCPRoute => reader.get::<TcpRouteSpec>(name).map(|it| Self::new(&it.meta, &it.spec.0, Rules::Stream)),
            Kind::UDPRoute => reader.get::<UdpRouteSpec>(name).map(|it| Self::new(&it.meta, &it.spec.0, Rules::Stream)),
            _ => None,
        }
    }

    fn new<R: Default>(meta: &'a Meta, spec: &'a RouteSpec<R>, rules: fn(&'a [R]) -> Rules<'a>) -> Self {
        Self { meta, parents: &spec.parent_refs, hostnames: &spec.hostnames, rules: rules(&spec.rules) }
    }

    /// Why it is too large to be served, if it is. Each listener and hostname gets all its matches, and each match a
    /// copy of its rule.
    fn excess(&self, key: &Key, parents: &Parents, reader: &mut Reader<'_>) -> Option<String> {
        let (names, mut places, mut contexts) = (self.hostnames(key).0, BTreeMap::new(), Vec::new());
        for to in self.parents {
            let Some(parent) = attach::parent(key, to, parents, reader) else { continue };
            let client_certificate = parents.get(&parent.gateway).and_then(Parent::client_certificate);
            for (section, hosts) in attach::targets(key, &names, (to, ""), parent, reader).unwrap_or_default() {
                places.insert((parent.key(), &section.name), hosts.len());
                let context = Context::new(self.rules, section, client_certificate);
                if !contexts.contains(&context) {
                    contexts.push(context);
                }
            }
        }
        let (matches, places) = (self.rules.count(), places.values().sum::<usize>());
        if matches.saturating_mul(places) > MOST_ROWS {
            return Some(format!(
                "its {matches} matches, for {places} pairs of a listener and a hostname, make over {MOST_ROWS} routes"
            ));
        }
        let is_heavy = matches * contexts.len() > FEW_COPIES && self.rules.bytes() * contexts.len() > MOST_BYTES;
        is_heavy.then(|| format!("its rules, copied for each of their matches, are over {} MiB", MOST_BYTES >> 20))
    }

    /// Those that were meant, without repeats, and what is wrong with the first that is not a hostname.
    fn hostnames(&self, key: &Key) -> (Vec<HostPattern>, Option<Problem>) {
        if self.hostnames.is_empty() || matches!(key.kind, Kind::TCPRoute | Kind::UDPRoute) {
            return (vec![HostPattern::Any], None);
        }
        let parse = |(index, name): (usize, &str)| {
            HostPattern::parse(name, HostPattern::AnyLabels).at(format_args!("spec.hostnames[{index}]"))
        };
        let problem = self.hostnames.iter().map(|name| &**name).enumerate().map(parse).find_map(Result::err);
        let names: BTreeSet<_> =
            self.hostnames.iter().flat_map(|name| meant_hosts(name, HostPattern::AnyLabels)).collect();
        (Vec::from_iter(names), problem)
    }
}

/// A route's rules, translated once for each context that its listeners give them.
struct Translations<'a> {
    key: &'a Key,
    rules: Rules<'a>,
    denial: Option<Denial>,
    done: Vec<(Context, Translation)>,
}

impl Translations<'_> {
    fn get(&mut self, context: Context, reader: &mut Reader<'_>, problems: &mut Problems) -> &Translation {
        let index = self.done.iter().position(|(done, _)| *done == context).unwrap_or_else(|| {
            let translation = match self.denial {
                Some(denial) => self.rules.deny(self.key, denial),
                None => self.rules.translate(self.key, &context, reader, problems),
            };
            self.done.push((context, translation));
            self.done.len() - 1
        });
        &self.done[index].1
    }
}

fn conditions(refusal: Option<&Problem>, translation: &Translation) -> Box<[Condition]> {
    let refusal = refusal.or(translation.invalid.first().filter(|_| translation.is_void()));
    let mut conditions =
        vec![Condition::unless(ACCEPTED, refusal), Condition::unless(RESOLVED_REFS, translation.unresolved.as_ref())];
    if refusal.is_none() && !translation.invalid.is_empty() {
        let causes: Vec<_> = translation.invalid.iter().map(ToString::to_string).collect();
        let message = format!("Dropped Rule: {}", causes.join("; "));
        conditions.push(Condition::new(PARTIALLY_INVALID, true, UNSUPPORTED_VALUE, message));
    }
    conditions.into()
}

/// The most that Gateway API's own limits let one route have on one Gateway: 64 listeners, 16 hostnames, 128 matches.
const MOST_ROWS: usize = 64 * 16 * 128;
const MOST_BYTES: usize = 64 << 20;
/// Of the largest object that a cluster holds, these stay within the limit.
const FEW_COPIES: usize = 32;
