//! Settles which listener gets each port and hostname of an address, and which socket serves it.

use std::collections::BTreeMap;

use foldhash::HashMap;
use jiff::Timestamp;

use super::attach::as_written;
use super::listener::{Listener, ListenerId, Protocol, Section, contains, overlap};
use super::parent::{Exposure, Parent, Parents};
use super::servers::Seat;
use super::status::HOSTNAME_CONFLICT;
use super::{Allocation, Port, error};
use crate::compile::{Hosts, Problem, Settings, World, settings};
use crate::model::{Bind, HostPattern, Name, ServerProtocol};
use crate::source::Key;

#[derive(Default)]
pub struct Layout {
    places: HashMap<ListenerId, Place>,
    /// For each Gateway, its ports and those of its ListenerSets.
    ports: HashMap<Key, BTreeMap<Port, Option<Bind>>>,
    /// For each Gateway, its ListenerSets, the oldest first.
    sets: HashMap<Key, Vec<Key>>,
}

#[derive(Clone, Debug, Default)]
pub struct Place {
    /// `None` while no socket is allocated, and for a listener that has lost.
    pub bind: Option<Bind>,
    pub conflict: Option<Problem>,
    /// Another listener on the port ends TLS for some of the same names.
    pub overlaps: bool,
    /// The narrower hostnames that other Gateways' listeners have on the port, and whose each is.
    pub narrower: Vec<(HostPattern, Key)>,
}

/// The listeners that have won their place on one address.
#[derive(Default)]
struct Address<'a>(HashMap<Port, Winners<'a>>);

struct Winners<'a> {
    /// The first one, whose protocol the others agree with.
    first: Winner<'a>,
    by_host: HashMap<&'a HostPattern, Winner<'a>>,
}

type Winner<'a> = (&'a Parent, &'a Listener);

/// Listeners of one object whose claims are equally old, so that one added to an old Gateway comes as late as it came.
struct Turn<'a> {
    gateway: &'a Parent,
    parent: &'a Parent,
    since: Timestamp,
    listeners: Vec<&'a Listener>,
}

impl Layout {
    pub fn new(parents: &Parents, allocation: Option<&Allocation>, hosts: &Hosts, world: &World<'_>) -> Self {
        let mut layout = Self::default();
        let mut by_age: Vec<_> = parents.iter().map(|(_, parent)| parent).collect();
        by_age.sort_by_key(|parent| &parent.age);
        for set in by_age.iter().filter(|parent| parent.own.is_none()) {
            layout.sets.entry(set.gateway.clone()).or_default().push(set.key().clone());
        }

        let mut shared_turns = Vec::new();
        for (gateway, part) in by_age.iter().filter_map(|parent| Some((*parent, parent.own.as_ref()?))) {
            let is_shared = part.exposure == Exposure::Shared;
            if is_shared && gateway.refusal.is_some() {
                continue;
            }
            let sets = layout.sets(gateway.key()).iter().filter_map(|set| parents.get(set));
            let family = [gateway].into_iter().chain(sets);
            let turns: Vec<_> = family.flat_map(|parent| Turn::all(gateway, parent)).collect();
            match is_shared {
                true => shared_turns.extend(turns),
                false => _ = layout.fill(turns, false, allocation, hosts, world),
            }
        }
        shared_turns.sort_by_key(|turn| (turn.parent.age.terminating, turn.since));
        let shared = layout.fill(shared_turns, true, allocation, hosts, world);
        layout.mark_narrower(&shared);
        layout
    }

    pub fn place(&self, listener: &ListenerId) -> Place {
        self.places.get(listener).cloned().unwrap_or_default()
    }

    pub fn ports(&self, gateway: &Key) -> BTreeMap<Port, Option<Bind>> {
        self.ports.get(gateway).cloned().unwrap_or_default()
    }

    pub fn sets(&self, gateway: &Key) -> &[Key] {
        self.sets.get(gateway).map_or(&[], Vec::as_slice)
    }

    /// The listeners that have a socket.
    pub fn seats(&self, parents: &Parents) -> HashMap<ListenerId, Seat> {
        let listeners = parents.iter().flat_map(|(_, parent)| parent.listeners.iter().map(move |one| (parent, one)));
        let seats = listeners.filter_map(|(parent, listener)| {
            let (id, section) = (parent.id(&listener.section.name), &listener.section);
            let seat = Seat {
                bind: self.places.get(&id)?.bind?,
                beside_hosts: parent.beside_hosts.contains(&section.name),
                public_port: section.port.number,
                protocol: section.protocol?,
                host: section.host.clone(),
                tls: listener.tls.clone(),
                open: listener.defect.is_none(),
                denies: parent.denies,
                age: parent.age.clone(),
                gateway: parent.gateway.clone(),
            };
            Some((id, seat))
        });
        seats.collect()
    }

    /// Places the listeners of one address.
    fn fill<'a>(
        &mut self,
        turns: Vec<Turn<'a>>,
        is_shared: bool,
        allocation: Option<&Allocation>,
        hosts: &Hosts,
        world: &World<'_>,
    ) -> Address<'a> {
        let mut address = Address::default();
        for Turn { gateway, parent, listeners, .. } in turns {
            for (listener, conflict) in address.admit(parent, listeners, hosts, world) {
                let port = listener.section.port;
                let conflict = against_http3(listener, world.settings).filter(|_| is_shared).or(conflict);
                let bind = socket((!is_shared).then_some(&gateway.key().name), port, allocation, world);
                if conflict.is_none() {
                    self.ports.entry(gateway.key().clone()).or_default().insert(port, bind);
                }
                let bind = bind.filter(|_| conflict.is_none() && gateway.refusal.is_none());
                self.places.insert(parent.id(&listener.section.name), Place { bind, conflict, ..Place::default() });
            }
        }
        self.mark_overlaps(&address);
        address
    }

    fn mark_narrower(&mut self, address: &Address<'_>) {
        for winners in address.0.values() {
            let all = || winners.by_host.values();
            for (parent, wide) in all().filter(|(_, one)| !matches!(one.section.host, HostPattern::Exact(_))) {
                let others = all().filter(|(other, one)| {
                    other.gateway != parent.gateway && contains(&wide.section.host, &one.section.host)
                });
                let mut narrower: Vec<_> =
                    others.map(|(other, one)| (one.section.host.clone(), other.key().clone())).collect();
                narrower.sort();
                self.places.entry(parent.id(&wide.section.name)).or_default().narrower = narrower;
            }
        }
    }

    fn mark_overlaps(&mut self, address: &Address<'_>) {
        for winners in address.0.values() {
            let secure = || winners.by_host.values().filter(|(_, listener)| listener.tls.is_some());
            let wide = secure().filter(|(_, listener)| !matches!(listener.section.host, HostPattern::Exact(_)));
            for (one, other) in wide.flat_map(|one| secure().map(move |other| (one, other))) {
                let [ours, theirs] = [one, other].map(|(_, listener)| &listener.section.host);
                if ours == theirs || !overlap(ours, theirs) {
                    continue;
                }
                for (parent, listener) in [one, other] {
                    self.places.entry(parent.id(&listener.section.name)).or_default().overlaps = true;
                }
            }
        }
    }
}

impl<'a> Turn<'a> {
    fn all(gateway: &'a Parent, parent: &'a Parent) -> Vec<Self> {
        let mut by_time = BTreeMap::<_, Vec<_>>::new();
        for listener in parent.listeners.iter().filter(|listener| listener.section.protocol.is_some()) {
            let since = parent.rank(listener).and_then(|rank| rank.since());
            by_time.entry(since.unwrap_or(Timestamp::MAX)).or_default().push(listener);
        }
        by_time.into_iter().map(|(since, listeners)| Self { gateway, parent, since, listeners }).collect()
    }
}

impl<'a> Address<'a> {
    /// A listener loses to those of earlier turns. Of two in one object that cannot be told apart, both lose.
    fn admit(
        &mut self,
        parent: &'a Parent,
        listeners: Vec<&'a Listener>,
        hosts: &Hosts,
        world: &World<'_>,
    ) -> Vec<(&'a Listener, Option<Problem>)> {
        let against_earlier = |listener: &'a Listener| {
            let beside = parent.beside_hosts.contains(&listener.section.name);
            let conflict = if beside { against_operator(listener, hosts, world.settings) } else { None };
            let conflict = conflict.or_else(|| self.against_winners(listener));
            (listener, conflict.or_else(|| self.against_wildcards((parent, listener), beside.then_some(hosts), world)))
        };
        let mut verdicts: Vec<_> = listeners.into_iter().map(against_earlier).collect();
        let left: Vec<_> = verdicts.iter().filter(|(_, lost)| lost.is_none()).map(|(listener, _)| *listener).collect();
        for (listener, conflict) in verdicts.iter_mut().filter(|(_, lost)| lost.is_none()) {
            let mut siblings = left.iter().filter(|other| other.section.name != listener.section.name);
            *conflict = siblings.find_map(|other| clash(listener, (parent, other)));
            if conflict.is_none() {
                let first = || Winners { first: (parent, *listener), by_host: HashMap::default() };
                let winners = self.0.entry(listener.section.port).or_insert_with(first);
                winners.by_host.insert(&listener.section.host, (parent, *listener));
            }
        }
        verdicts
    }

    fn against_winners(&self, listener: &Listener) -> Option<Problem> {
        let winners = self.0.get(&listener.section.port)?;
        clash(listener, winners.first).or_else(|| clash(listener, *winners.by_host.get(&listener.section.host)?))
    }

    /// A name under another namespace's older wildcard is already served, so the listener would take its traffic away.
    fn against_wildcards(
        &self,
        (parent, listener): Winner<'_>,
        hosts: Option<&Hosts>,
        world: &World<'_>,
    ) -> Option<Problem> {
        let (host, namespace) = (&listener.section.host, &parent.gateway.name.namespace);
        let (HostPattern::Exact(name) | HostPattern::AnyLabels(name)) = host else { return None };
        let suffixes = std::iter::successors(name.as_str().split_once('.'), |(_, rest)| rest.split_once('.'));
        let wildcards: Vec<_> =
            suffixes.filter_map(|(_, rest)| rest.parse().ok().map(HostPattern::AnyLabels)).collect();
        let winners = self.0.get(&listener.section.port);
        let gateways =
            wildcards.iter().filter_map(|wildcard| Some((&winners?.by_host.get(wildcard)?.0.gateway, wildcard)));
        // The wildcard of an Ingress or Site stands for one label.
        let claim = wildcards.first().filter(|_| matches!(host, HostPattern::Exact(_))).and_then(|wildcard| {
            let holder = hosts?.rank(wildcard)?;
            (holder < parent.rank(listener)?).then_some((&holder.key, wildcard))
        });
        let (holder, wildcard) = gateways.chain(claim).find(|(holder, _)| holder.name.namespace != *namespace)?;
        let message = format!(
            "{holder} already serves {} on the same shared port; to share it, the operator can add this hostname to \
             spec.sharedHosts of the LintelConfig",
            as_written(wildcard)
        );
        let shared = match host {
            HostPattern::Exact(_) => world.settings.shared_hosts.admits(host, namespace),
            _ => world.settings.shared_hosts.admits(&HostPattern::OneLabel(name.clone()), namespace),
        };
        (!shared).then(|| error(&listener.field, HOSTNAME_CONFLICT, message))
    }
}

fn clash(listener: &Listener, (parent, other): Winner<'_>) -> Option<Problem> {
    let (ours, theirs) = (&listener.section, &other.section);
    if ours.port != theirs.port {
        return None;
    }
    let holder = || format!("the listener {:?} of {}", theirs.name, parent.key());
    if !ours.protocol?.shares_with(theirs.protocol?) {
        let message = format!("{} is also on port {}, and their protocols cannot share one", holder(), ours.port);
        return Some(error(&listener.field, PROTOCOL_CONFLICT, message));
    }
    let message = || format!("{} has the same port and hostname: change one of them", holder());
    (ours.host == theirs.host).then(|| error(&listener.field, HOSTNAME_CONFLICT, message()))
}

/// Conflicts with the Ingresses and Sites on one of the operator's ports.
fn against_operator(listener: &Listener, hosts: &Hosts, settings: &Settings) -> Option<Problem> {
    let section = &listener.section;
    let port = operators_port(section.port, settings)?;
    if !fits(section, port) {
        let message = format!("port {} is Lintel's own listener {:?}, for another protocol", section.port, port.name);
        return Some(error(&listener.field, PROTOCOL_CONFLICT, message));
    }
    let holder = hosts.holder(&section.host)?;
    let message = match section.host {
        HostPattern::Any => format!("{holder} is the fallback on this shared port: give the listener a hostname"),
        _ => format!("{holder} serves this hostname on the same shared port"),
    };
    Some(error(&listener.field, HOSTNAME_CONFLICT, message))
}

/// Whether one of the operator's ports speaks the listener's protocol.
pub fn fits(section: &Section, port: &settings::Port) -> bool {
    match port.protocol {
        ServerProtocol::Http => section.protocol == Some(Protocol::Http),
        ServerProtocol::Https { .. } => section.protocol.is_some_and(Protocol::is_tls),
        ServerProtocol::Streams => false,
    }
}

/// An HTTPS port with HTTP/3 also has the UDP port of its number.
fn against_http3(listener: &Listener, settings: &Settings) -> Option<Problem> {
    let port = listener.section.port;
    let own = operators_port(Port { udp: false, ..port }, settings).filter(|_| port.udp)?;
    let message = || format!("port {port} is for HTTP/3 on Lintel's own listener {:?}", own.name);
    matches!(own.protocol, ServerProtocol::Https { http3: true, .. })
        .then(|| error(&listener.field, PROTOCOL_CONFLICT, message()))
}

/// The port in the operator's settings that clients know by this number.
pub fn operators_port(port: Port, settings: &Settings) -> Option<&settings::Port> {
    settings.ports.iter().find(|own| own.public_port == port.number && matches!(own.bind, Bind::Udp(_)) == port.udp)
}

/// `gateway` is `None` for the shared address.
fn socket(gateway: Option<&Name>, port: Port, allocation: Option<&Allocation>, world: &World<'_>) -> Option<Bind> {
    if let Some(own) = operators_port(port, world.settings).filter(|_| gateway.is_none()) {
        return Some(own.bind);
    }
    let bind = if world.environment.files { port.bind(port.number) } else { allocation?.get(gateway, port)? };
    world.settings.ports.iter().all(|own| own.bind != bind).then_some(bind)
}

const PROTOCOL_CONFLICT: &str = "ProtocolConflict";
