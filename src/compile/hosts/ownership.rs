//! Decides whose claims on a host are admitted: those from the namespace of the oldest.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use super::Rank;
use super::stakes::{Stake, Stakes};
use crate::compile::seniority::{Extent, Title};
use crate::compile::{Claim, Problem, Reason, Routes, Severity, World};
use crate::model::{HostPattern, Name};
use crate::source::{Key, Kind};

/// Every claim on every host.
#[derive(Default)]
pub struct Ledger {
    /// Each list is in order of rank.
    bids: HashMap<HostPattern, Vec<Bid>>,
    /// Pairs of a host and an alias of it, with a count.
    aliases: BTreeMap<(HostPattern, HostPattern), usize>,
    /// The hosts whose bids have changed, and for each the umbrella that it was before.
    dirty: BTreeMap<HostPattern, Option<Umbrella>>,
    stakes: Stakes,
    /// The hosts whose stakes have changed.
    restaked: BTreeSet<HostPattern>,
}

/// A claim, and whose it is.
#[derive(Clone, Debug)]
pub struct Bid {
    pub rank: Rank,
    pub claim: Arc<Claim>,
}

/// The claims on one host, judged.
#[derive(Default)]
pub struct Grant<'a> {
    /// In order of rank.
    pub admitted: Vec<&'a Bid>,
    pub refused: Vec<&'a Bid>,
    /// Claims on another host whose routes this one serves too: the host that it is an alias of, or the wildcard over
    /// a name that is only claimed in passing.
    pub inherited: Vec<&'a Bid>,
    /// Whether what the host's routes do not answer may reach the fallback.
    pub trusts_fallback: bool,
    /// Another namespace has a wildcard or the fallback, which would get this host on any port that it leaves unused.
    pub overshadowed: bool,
}

/// Problems that only show when objects are compared.
#[derive(Default, PartialEq)]
pub struct Findings(BTreeMap<Key, Vec<Problem>>);

/// All that the hosts under a wildcard or the fallback need to know about it.
#[derive(PartialEq)]
struct Umbrella {
    owner: Rank,
    nginx: bool,
    asks_for_certificates: bool,
}

impl Ledger {
    /// Swaps one object's bids. Those that keep their `Arc` leave their hosts alone.
    pub fn replace(&mut self, before: &[Bid], after: &[Bid]) {
        let pair = |bid: &Bid| Some((bid.claim.alias_of.clone()?, bid.claim.host.clone()));
        after.iter().filter_map(pair).for_each(|pair| *self.aliases.entry(pair).or_default() += 1);
        for pair in before.iter().filter_map(pair) {
            let left = self.aliases.remove(&pair).filter(|count| *count > 1);
            self.aliases.extend(left.map(|count| (pair, count - 1)));
        }
        let mut hosts = BTreeMap::<_, [Vec<&Bid>; 2]>::new();
        for (side, bids) in [before, after].into_iter().enumerate() {
            bids.iter().for_each(|bid| hosts.entry(&bid.claim.host).or_default()[side].push(bid));
        }
        for (host, [before, after]) in hosts {
            if before.iter().map(|bid| Arc::as_ptr(&bid.claim)).eq(after.iter().map(|bid| Arc::as_ptr(&bid.claim))) {
                continue;
            }
            if !self.dirty.contains_key(host) {
                self.dirty.insert(host.clone(), self.umbrella(host));
            }
            let bids = self.bids.entry(host.clone()).or_insert_with(|| Vec::with_capacity(1));
            if !before.is_empty() {
                bids.retain(|bid| before.iter().all(|old| !Arc::ptr_eq(&old.claim, &bid.claim)));
            }
            for bid in after {
                bids.insert(bids.partition_point(|other| other.rank <= bid.rank), bid.clone());
            }
            if bids.is_empty() {
                self.bids.remove(host);
            }
        }
    }

    /// Swaps the stakes of one Gateway, ListenerSet or route.
    pub fn restake(&mut self, before: &[Arc<Stake>], after: &[Arc<Stake>]) {
        if before == after {
            return;
        }
        before.iter().for_each(|stake| self.stakes.remove(stake));
        after.iter().for_each(|stake| self.stakes.add(stake));
        for stake in before.iter().chain(after) {
            self.restaked.insert(stake.host.clone());
            self.restaked.extend(stake.hidden_by().filter(|wildcard| self.bids.contains_key(wildcard)));
        }
    }

    pub fn claims(&self) -> impl Iterator<Item = (Title, &Rank)> {
        let bids = self.bids.values().flatten().filter(|bid| !bid.claim.incidental);
        let bids = bids.map(|bid| (Title::new(Extent::Host, &bid.claim.host, bid.key()), &bid.rank));
        bids.chain(self.stakes.all().map(|stake| (stake.title(), &stake.rank)))
    }

    /// The objects whose rank goes by this title.
    pub fn claimants<'a>(&'a self, title: &'a Title) -> impl Iterator<Item = &'a Key> {
        let bids = self.on(&title.host).iter().map(Bid::key).filter(|key| key.name.namespace == title.namespace);
        let stakes = self.stakes.against(&title.host).filter(|stake| stake.title() == *title);
        bids.chain(stakes.map(|stake| &stake.rank.key))
    }

    /// The hosts whose grant may differ from what it was at the last call.
    pub fn take_dirty(&mut self, everything: bool) -> BTreeSet<HostPattern> {
        let mut dirty: BTreeSet<_> = self.bids.keys().filter(|_| everything).cloned().collect();
        // Where there are stakes, the first bid need not be the owner, so an umbrella does not tell all that changed.
        let is_staked =
            |host: &&HostPattern| self.stakes.against(host).next().is_some() || !self.stakes.over(host).is_empty();
        let mut contested = std::mem::take(&mut self.restaked);
        contested.extend(self.dirty.keys().filter(is_staked).cloned());
        // The names that changed wildcards are for, so that one pass over the hosts serves for all of them.
        let (mut wide, mut narrow, mut all) = (HashSet::default(), HashMap::default(), false);
        for host in &contested {
            match host {
                HostPattern::OneLabel(parent) => _ = wide.insert(parent.as_str()),
                _ if !self.bids.contains_key(host) => {}
                HostPattern::Any => all = true,
                _ => _ = dirty.insert(host.clone()),
            }
        }
        let changed = std::mem::take(&mut self.dirty);
        for (host, before) in &changed {
            let moved = self.umbrella(host) != *before;
            match host {
                HostPattern::Any => all |= moved,
                HostPattern::OneLabel(parent) => _ = narrow.insert(parent.as_str(), moved),
                _ => {}
            }
            dirty.insert(host.clone());
        }
        let is_affected = |(host, bids): &(&HostPattern, &Vec<Bid>)| {
            let (HostPattern::Exact(name) | HostPattern::OneLabel(name)) = host else { return all };
            let (name, is_exact) = (name.as_str(), matches!(host, HostPattern::Exact(_)));
            let parents = || name.match_indices('.').map(|(dot, _)| &name[dot + 1..]);
            let over = parents().next().filter(|_| is_exact).and_then(|parent| narrow.get(parent));
            all || over.is_some_and(|moved| *moved || bids.iter().any(|bid| bid.claim.incidental))
                || parents().chain((!is_exact).then_some(name)).any(|parent| wide.contains(parent))
        };
        if all || !wide.is_empty() || !narrow.is_empty() {
            dirty.extend(self.bids.iter().filter(is_affected).map(|(host, _)| host.clone()));
        }
        let aliases: Vec<_> =
            self.aliases.keys().filter(|(host, _)| dirty.contains(host)).map(|(_, alias)| alias.clone()).collect();
        dirty.extend(aliases);
        dirty
    }

    pub fn grant(&self, host: &HostPattern, world: &World<'_>, findings: &mut Findings) -> Grant<'_> {
        let Grant { admitted, refused, .. } = self.judge(host, world, findings);
        let Some(holder) = admitted.first() else { return Grant { refused, ..Grant::default() } };

        let shared = |bid: &Bid| bid.is_shared(world);
        let wildcard = self.standing_over(host, world);
        let friendly =
            |other: &Bid| shared(other) || holder.joins(other) || other.name().namespace == world.environment.namespace;
        let fallback = self.split(&HostPattern::Any, world).1.first().filter(|_| *host != HostPattern::Any);
        let alias = admitted.iter().find_map(|bid| Some((bid.key(), bid.claim.alias_of.as_ref()?)));
        let inherited = match (alias, wildcard.first()) {
            // Only the other host's own routes count: it may be an alias in turn, even of this one.
            (Some((key, other)), _) => {
                let routes = self.judge(other, world, &mut Findings::default()).admitted;
                if routes.iter().any(|bid| bid.key() == key) { routes } else { Vec::new() }
            }
            (None, Some(first)) if holder.claim.incidental && !holder.claim.stand_in && friendly(first) => {
                let mut bids: Vec<_> = wildcard.iter().filter(|bid| shared(bid) || bid.joins(first)).collect();
                if heir(&bids).is_some() {
                    bids.retain(|bid| !bid.rank.terminating);
                }
                bids
            }
            _ => Vec::new(),
        };
        // The fallback's routes count on a client certificate that this host's handshake never asked for.
        let guarded = self.umbrella(&HostPattern::Any).is_some_and(|umbrella| umbrella.asks_for_certificates);
        Grant {
            trusts_fallback: fallback.is_some_and(friendly) && !guarded,
            overshadowed: wildcard.first().into_iter().chain(fallback).any(|bid| !friendly(bid)),
            admitted,
            refused,
            inherited,
        }
    }

    /// Admits or refuses each bid on the host.
    fn judge(&self, host: &HostPattern, world: &World<'_>, findings: &mut Findings) -> Grant<'_> {
        let ((barred, standing), wildcard) = (self.split(host, world), self.standing_over(host, world).first());
        for (bid, stake) in barred.iter().filter_map(|bid| Some((bid, self.rival(bid, wildcard, world)?))) {
            refuse(bid, (&stake.rank.key, &stake.host), Some(stake).filter(|stake| !is_wider(stake, host)), findings);
        }
        // The operator's listeners end TLS for a host whoever has it.
        let Some(oldest) = standing.iter().find(|bid| bid.key().kind != Kind::LintelConfig).or(standing.first()) else {
            return Grant { refused: barred.iter().collect(), ..Grant::default() };
        };
        // A name under a wildcard is already served, so a newer claim on it would take its traffic away.
        let owner = wildcard.filter(|bid| !bid.claim.incidental && bid.rank < oldest.rank).unwrap_or(oldest);
        let ruling = standing.iter().find(|bid| !bid.claim.incidental);
        let displacer = |bid: &Bid| ruling.filter(|ruling| bid.claim.stand_in && ruling.rank < bid.rank);
        let (mut admitted, mut refused): (Vec<_>, Vec<_>) =
            standing.iter().partition(|bid| (bid.is_shared(world) || bid.joins(owner)) && displacer(bid).is_none());
        for bid in &refused {
            match displacer(bid) {
                Some(ruling) => displace(bid, ruling, findings),
                None => refuse(bid, (owner.key(), &owner.claim.host), None, findings),
            }
        }
        if let Some(heir) = heir(&admitted) {
            for bid in admitted.extract_if(.., |bid| bid.rank.terminating) {
                displace(bid, heir, findings);
                refused.push(bid);
            }
        }
        refused.extend(barred);
        Grant { admitted, refused, ..Grant::default() }
    }

    /// The bids on the wildcard over a name that do not lose to Gateways. A wildcard has none over it.
    fn standing_over(&self, host: &HostPattern, world: &World<'_>) -> &[Bid] {
        wildcard_over(host).map_or(&[], |wildcard| self.split(&wildcard, world).1)
    }

    /// The bids that lose to Gateways, and the rest. Once one stands, the host is its own and no longer a Gateway's.
    fn split(&self, host: &HostPattern, world: &World<'_>) -> (&[Bid], &[Bid]) {
        let bids = self.on(host);
        if self.stakes.is_empty() {
            return (&[], bids);
        }
        let wildcard = self.standing_over(host, world).first();
        bids.split_at(bids.iter().take_while(|bid| self.rival(bid, wildcard, world).is_some()).count())
    }

    /// The older stake that a bid would take traffic from. `wildcard` is the first that stands over its host.
    fn rival(&self, bid: &Bid, wildcard: Option<&Bid>, world: &World<'_>) -> Option<&Stake> {
        if bid.key().kind == Kind::LintelConfig {
            return None;
        }
        let (host, shared_hosts) = (&bid.claim.host, &world.settings.shared_hosts);
        let is_first = |stake: &&Stake| {
            self.on(&stake.host).first().into_iter().chain(wildcard).all(|other| stake.rank < other.rank)
        };
        let umbrella = self.stakes.over(host).into_iter().filter(is_first).min();
        // A stake that an older wildcard keeps from its name must not keep that wildcard's owner from it.
        let holds = |stake: &&Stake| {
            let namespace = &stake.gateway.name.namespace;
            let joins = |owner: &Key| owner.name.namespace == *namespace || shared_hosts.admits(&stake.host, namespace);
            wildcard.is_none_or(|other| stake.rank < other.rank || (!stake.is_route() && joins(other.key())))
                && umbrella.is_none_or(|other| stake.rank <= other.rank || joins(&other.gateway))
        };
        let namespace = &bid.name().namespace;
        let excludes = |stake: &&Stake| {
            [&stake.gateway, &stake.rank.key].iter().all(|owner| owner.name.namespace != *namespace)
                && !shared_hosts.admits(host, namespace)
        };
        let counts = |stake: &&Stake| holds(stake) || (bid.rank.terminating && !stake.rank.terminating);
        let mut rivals = self.stakes.against(host).filter(counts).chain(umbrella.filter(excludes));
        rivals.find(|stake| stake.rank < bid.rank)
    }

    pub fn on(&self, host: &HostPattern) -> &[Bid] {
        self.bids.get(host).map_or(&[], Vec::as_slice)
    }

    fn umbrella(&self, host: &HostPattern) -> Option<Umbrella> {
        let bids = if matches!(host, HostPattern::Exact(_)) { &[] } else { self.on(host) };
        let owner = bids.first()?;
        let asks = |bid: &Bid| bid.claim.tls.as_ref().is_some_and(|tls| tls.client_auth.is_some());
        Some(Umbrella {
            owner: owner.rank.clone(),
            nginx: owner.claim.nginx,
            asks_for_certificates: bids.iter().any(asks),
        })
    }
}

impl Bid {
    pub fn key(&self) -> &Key {
        &self.rank.key
    }

    fn name(&self) -> &Name {
        &self.key().name
    }

    /// Whether it decides something for the routes of all the host's objects.
    fn rules_host(&self) -> bool {
        let by_routes = match &self.claim.routes {
            Routes::Paths(paths) => paths.host_wide.iter().any(|wide| !(wide.guard.is_empty() && wide.lead.is_empty())),
            Routes::Unknown { guards_host, .. } => *guards_host,
            Routes::Listed(_) => false,
        };
        by_routes || !self.claim.streams.is_empty() || self.claim.tls.iter().any(|tls| tls.client_auth.is_some())
    }

    fn is_shared(&self, world: &World<'_>) -> bool {
        world.settings.shared_hosts.admits(&self.claim.host, &self.name().namespace)
    }

    /// Whether it may share a host with its owner. ingress-nginx lets all its Ingresses do so, and the operator's
    /// listeners can end TLS for anybody's host.
    fn joins(&self, owner: &Self) -> bool {
        self.name().namespace == owner.name().namespace
            || (self.claim.nginx && owner.claim.nginx)
            || self.key().kind == Kind::LintelConfig
    }
}

impl<'a> Grant<'a> {
    /// The admitted claims and then the inherited, in the order in which their routes are merged: the oldest object first.
    pub fn by_object(&self) -> Vec<&'a Bid> {
        let mut parts = [self.admitted.clone(), self.inherited.clone()];
        parts.iter_mut().for_each(|bids| bids.sort_by(|a, b| a.rank.by_object().cmp(&b.rank.by_object())));
        let mut bids = parts.concat();
        bids.sort_by_key(|bid| bid.rank.terminating);
        bids
    }
}

impl Findings {
    pub fn add(&mut self, bid: &Bid, problem: Problem) {
        self.0.entry(bid.key().clone()).or_default().push(problem);
    }

    pub fn about(&self, key: &Key) -> impl Iterator<Item = &Problem> {
        self.0.get(key).into_iter().flatten()
    }
}

pub fn wildcard_over(host: &HostPattern) -> Option<HostPattern> {
    let HostPattern::Exact(name) = host else { return None };
    let (_, parent) = name.as_str().split_once('.').filter(|_| name.ip().is_none())?;
    parent.parse().ok().map(HostPattern::OneLabel)
}

/// The live bid to which terminating ones leave a host that one of them would rule. They all leave, since the routes of
/// each may count on that one's checks.
fn heir<'a>(bids: &[&'a Bid]) -> Option<&'a Bid> {
    let is_live = |bid: &&Bid| !bid.rank.terminating && !bid.claim.incidental && bid.key().kind != Kind::LintelConfig;
    bids.iter().copied().find(is_live).filter(|_| bids.iter().any(|bid| bid.rank.terminating && bid.rules_host()))
}

fn is_wider(stake: &Stake, host: &HostPattern) -> bool {
    stake.host != *host && matches!(stake.host, HostPattern::OneLabel(_))
}

/// `exclusive` is the owner's stake, if sharing the host would not help.
fn refuse(bid: &Bid, (owner, owned): (&Key, &HostPattern), exclusive: Option<&Stake>, findings: &mut Findings) {
    let (host, claim) = (&bid.claim.host, &bid.claim);
    let subject = match host {
        // A default backend beside rules is mostly meant for those rules' hosts, which it still serves.
        HostPattern::Any if claim.incidental => return,
        HostPattern::Any => "the fallback for unknown hosts".into(),
        _ => format!("the host {host}"),
    };
    let how = if owned == host { "it".into() } else { owned.to_string() };
    let advice = match exclusive {
        Some(stake) => format!("only routes attached to {} can share it", stake.gateway),
        None => format!("to share it, the operator can add \"{host}\" to spec.sharedHosts of the LintelConfig"),
    };
    let namespace = &owner.name.namespace;
    let message =
        format!("{subject} belongs to the namespace {namespace:?}, where {owner} claimed {how} first; {advice}");
    let severity = if claim.incidental { Severity::Warning } else { Severity::Error };
    findings.add(bid, Problem::new(severity, &claim.field, Reason::HOST_TAKEN, message));
}

fn displace(bid: &Bid, holder: &Bid, findings: &mut Findings) {
    let message = format!("{} is left to {}, which has rules for it", bid.claim.host, holder.key());
    findings.add(bid, Problem::new(Severity::Warning, &bid.claim.field, Reason::HOST_TAKEN, message));
}
