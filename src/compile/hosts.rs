//! Serves the hosts of Ingresses and Sites: translates the objects that changed, then rebuilds the hosts they claim.

mod merge;
mod ownership;
mod rank;
mod stakes;

use std::collections::BTreeSet;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use jiff::Timestamp;
use k8s_openapi::api::networking::v1::IngressSpec;

pub use self::merge::{Line, Section};
use self::ownership::Ledger;
pub use self::ownership::{Bid, Findings, wildcard_over};
pub use self::rank::Rank;
pub use self::stakes::Stake;
use super::seniority::{Extent, Title};
use super::{
    Claim, Dependencies, Draft, Entry, Layer, Problem, Problems, Reader, Served, Status, World, automation, ingress,
    site,
};
use crate::model::{HostPattern, Subject};
use crate::source::{Denial, Key, Kind};

/// The kinds whose objects claim hosts.
const KINDS: &[Kind] = &[Kind::Ingress, Kind::Site, Kind::LintelConfig];

#[derive(Default)]
pub struct Hosts {
    dependencies: Dependencies<Key>,
    objects: HashMap<Key, Translation>,
    ledger: Ledger,
    /// Boxed, since up to half of a map's places are empty.
    outcomes: HashMap<HostPattern, Box<Outcome>>,
    changed_holders: BTreeSet<HostPattern>,
}

/// What one object asks for, before it is compared with any other.
struct Translation {
    generation: i64,
    bids: Vec<Bid>,
    problems: Vec<Problem>,
    nginx: bool,
}

/// What came of the claims on one host.
#[derive(Default, PartialEq)]
struct Outcome {
    holder: Option<Rank>,
    refused: BTreeSet<Key>,
    findings: Findings,
    subject: Option<Subject>,
    issuer: Option<Arc<str>>,
    expires: Option<Timestamp>,
}

impl Hosts {
    pub fn update(&mut self, world: &World<'_>, changed: &BTreeSet<Key>, draft: &mut Draft) {
        let mut objects = self.dependencies.dirty(changed, world.now);
        objects.extend(changed.iter().filter(|key| KINDS.contains(&key.kind)).cloned());
        if world.everything {
            objects
                .extend(KINDS.iter().flat_map(|kind| world.objects.of_kind(*kind, None)).map(|(key, _)| key.clone()));
        }
        for key in &objects {
            self.translate(key, world);
        }
        self.changed_holders.clear();
        for host in self.ledger.take_dirty(world.everything) {
            self.rebuild(host, world, draft, &mut objects);
        }
        for key in objects {
            let is_duplicate = world.objects.meta(&key).is_some_and(|meta| meta.denial == Some(Denial::Unclaimed));
            let entry =
                self.objects.get(&key).filter(|_| !is_duplicate).map(|translation| self.entry(&key, translation));
            draft.set_entry(key, entry);
        }
    }

    /// Swaps the stakes of one Gateway, ListenerSet or route. The next update judges the hosts by them.
    pub fn restake(&mut self, before: &[Arc<Stake>], after: &[Arc<Stake>]) {
        self.ledger.restake(before, after);
    }

    /// The Ingress or Site that holds a host. The two kinds of wildcard count as the same.
    pub fn holder(&self, host: &HostPattern) -> Option<&Key> {
        self.rank(host).map(|rank| &rank.key)
    }

    /// The rank of a host's [`holder`](Self::holder).
    pub fn rank(&self, host: &HostPattern) -> Option<&Rank> {
        let outcome = match host {
            HostPattern::AnyLabels(parent) => self.outcomes.get(&HostPattern::OneLabel(parent.clone())),
            _ => self.outcomes.get(host),
        };
        outcome?.holder.as_ref()
    }

    /// The issuer that a host's Ingresses and Sites pick, if they ask for an automatic certificate.
    pub fn issuer(&self, host: &HostPattern) -> Option<&Option<Arc<str>>> {
        self.outcomes.get(host).filter(|outcome| outcome.subject.is_some()).map(|outcome| &outcome.issuer)
    }

    /// Those of Gateways and routes too.
    pub fn claims(&self) -> impl Iterator<Item = (Title, &Rank)> {
        self.ledger.claims()
    }

    pub fn claimants<'a>(&'a self, title: &'a Title) -> impl Iterator<Item = &'a Key> {
        self.ledger.claimants(title)
    }

    /// The Ingresses and Sites that claim a host, whether or not they get it.
    pub fn bidders(&self, host: &HostPattern) -> Vec<Key> {
        self.ledger.on(host).iter().map(|bid| bid.key().clone()).collect()
    }

    /// The hosts whose holder or issuer changed in the last update.
    pub fn changed_holders(&self) -> &BTreeSet<HostPattern> {
        &self.changed_holders
    }

    pub fn dependencies(&mut self) -> &mut Dependencies<Key> {
        &mut self.dependencies
    }

    fn translate(&mut self, key: &Key, world: &World<'_>) {
        let before = self.objects.remove(key).map(|translation| translation.bids).unwrap_or_default();
        let Some(meta) = world.live(key) else {
            self.dependencies.forget(key);
            return self.ledger.replace(&before, &[]);
        };
        let translate = |reader: &mut Reader<'_>, problems: &mut Problems| claims(key, reader, problems);
        let (claims, problems) = self.dependencies.translate(key, world, translate);
        let Some(claims) = claims.or((!problems.is_empty()).then(Vec::new)) else {
            return self.ledger.replace(&before, &[]);
        };
        let terminating = world.objects.is_terminating(&key.name.namespace);
        let earlier: HashMap<_, _> = before.iter().map(|bid| (&bid.claim.host, bid)).collect();
        let bid = |claim: Claim| {
            let rank = match claim.incidental {
                true => Rank::incidental(key, meta.created),
                false => {
                    Rank::new(key, world.seniority.since(&Title::new(Extent::Host, &claim.host, key)), meta.created)
                }
            };
            let rank = rank.yielding(terminating);
            let unchanged = earlier.get(&claim.host).copied().filter(|bid| bid.rank == rank && *bid.claim == claim);
            unchanged.cloned().unwrap_or_else(|| Bid { rank, claim: claim.into() })
        };
        let nginx = claims.iter().any(|claim| claim.nginx) && meta.denial.is_none();
        let bids: Vec<_> = claims.into_iter().map(bid).collect::<Box<[_]>>().into();
        self.ledger.replace(&before, &bids);
        self.objects.insert(key.clone(), Translation { generation: meta.generation, bids, problems, nginx });
    }

    /// Adds to `objects` those whose entries may now differ.
    fn rebuild(&mut self, host: HostPattern, world: &World<'_>, draft: &mut Draft, objects: &mut BTreeSet<Key>) {
        let mut findings = Findings::default();
        let grant = self.ledger.grant(&host, world, &mut findings);
        let merged = merge::merge(&host, &grant, world, &mut findings);
        for (bind, virtual_host) in merged.ports {
            draft.set_host(Layer::Hosts, bind, host.clone(), virtual_host);
        }
        if let Some((subject, request)) = &merged.certificate
            && let Some(bid) = grant.admitted.iter().find(|bid| bid.key().origin() == request.origin)
            && let (pick, settings) = (request.issuer.as_deref(), &world.settings.automation)
            && let Some(problem) = automation::unobtainable(subject, pick, settings, &bid.claim.field)
        {
            findings.add(bid, problem);
        }
        let before = *self.outcomes.remove(&host).unwrap_or_default();
        let (subject, request) = merged.certificate.unzip();
        let issuer = request.as_ref().and_then(|request| request.issuer.clone());
        if let Some(subject) = subject.clone().or(before.subject.clone()) {
            draft.set_certificate(Layer::Hosts, subject, request);
        }
        let holder = grant.admitted.first().map(|bid| bid.rank.clone());
        let refused = grant.refused.iter().map(|bid| bid.key().clone()).collect();
        let outcome = Outcome { holder, refused, findings, subject, issuer, expires: merged.expires };
        if (&outcome.holder, &outcome.subject, &outcome.issuer) != (&before.holder, &before.subject, &before.issuer) {
            self.changed_holders.insert(host.clone());
        }
        if outcome != before {
            objects.extend(grant.admitted.iter().chain(&grant.refused).map(|bid| bid.key().clone()));
        }
        if outcome != Outcome::default() {
            self.outcomes.insert(host, outcome.into());
        }
    }

    fn entry(&self, key: &Key, translation: &Translation) -> Entry {
        let (mut problems, mut served) =
            (Problems::default(), Served { nginx: translation.nginx, ..Served::default() });
        translation.problems.iter().for_each(|problem| problems.push(problem.clone()));
        let mut seen = HashSet::default();
        for host in translation.bids.iter().map(|bid| &bid.claim.host).filter(|host| seen.insert(*host)) {
            let Some(outcome) = self.outcomes.get(host) else { continue };
            outcome.findings.about(key).for_each(|problem| problems.push(problem.clone()));
            if !outcome.refused.contains(key) {
                served.hosts.push(host.clone());
                served.subjects.extend(outcome.subject.clone());
                served.expires = served.expires.into_iter().chain(outcome.expires).min();
            }
        }
        Entry { generation: translation.generation, problems: problems.into_vec(), status: Status::Hosts(served) }
    }
}

/// `None` if the object is not Lintel's to serve.
fn claims(key: &Key, reader: &mut Reader<'_>, problems: &mut Problems) -> Option<Vec<Claim>> {
    match key.kind {
        Kind::Ingress => ingress::translate(reader.get::<IngressSpec>(&key.name)?, reader, problems),
        Kind::Site => site::translate(reader.get(&key.name)?, reader, problems),
        Kind::LintelConfig => site::config::claims(reader.get(&key.name)?, reader, problems),
        _ => None,
    }
}
