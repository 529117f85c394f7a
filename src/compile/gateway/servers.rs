//! Puts listeners and their tables into the config, and asks for their automatic certificates.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;
use std::sync::Arc;

use foldhash::HashMap;

use super::certificates::{Certificates, Request};
use super::listener::{ListenerId, Protocol};
use super::parent::Age;
use super::tables::Tables;
use crate::compile::hosts::Rank;
use crate::compile::seniority::{Extent, Title};
use crate::compile::{Draft, Hosts, Layer, World, denial, https};
use crate::model::{
    Automatic, Bind, HostPattern, RouteTable, Server, ServerProtocol, StreamAction, StreamRoute, TlsPolicy, VirtualHost,
};
use crate::source::Key;

#[derive(Default)]
pub struct Servers {
    seats: HashMap<ListenerId, Seat>,
    /// The listeners of each socket that only Gateways use, as they were last built.
    sockets: HashMap<Bind, BTreeMap<ListenerId, Arc<VirtualHost>>>,
    pub certificates: Certificates,
    stale_listeners: BTreeSet<ListenerId>,
    stale_sockets: BTreeSet<Bind>,
}

/// A listener that has won its place on a socket.
#[derive(Clone, Debug, PartialEq)]
pub struct Seat {
    pub bind: Bind,
    /// The socket is the operator's, and also serves Ingresses and Sites.
    pub beside_hosts: bool,
    pub public_port: u16,
    pub protocol: Protocol,
    pub host: HostPattern,
    pub tls: Option<Arc<TlsPolicy>>,
    /// One that cannot serve still holds its hostname, so that its traffic does not reach a wider listener.
    pub open: bool,
    pub denies: bool,
    pub age: Arc<Age>,
    pub gateway: Key,
}

impl Servers {
    /// Notes tables that have changed.
    pub fn update_tables(&mut self, hosts: &BTreeSet<(ListenerId, HostPattern)>, tables: &Tables, world: &World<'_>) {
        for (id, host) in hosts {
            let Some(seat) = self.seats.get(id) else { continue };
            self.stale_listeners.insert(id.clone());
            if seat.host == HostPattern::Any {
                let wanted = tables.of(id).is_some_and(|tables| tables.get(host).is_some());
                request(&mut self.certificates, (id, seat), host, wanted, tables, world);
            }
        }
    }

    pub fn rearrange(
        &mut self,
        seats: HashMap<ListenerId, Seat>,
        tables: &Tables,
        world: &World<'_>,
        draft: &mut Draft,
    ) {
        let before = mem::replace(&mut self.seats, seats);
        for (id, seat) in before.iter().filter(|(id, seat)| world.everything || self.seats.get(id) != Some(seat)) {
            for host in certified_hosts(id, seat, tables) {
                request(&mut self.certificates, (id, seat), &host, false, tables, world);
            }
            if seat.beside_hosts {
                draft.set_host(Layer::Gateway, seat.bind, seat.host.clone(), None);
            } else if let Some(socket) = self.sockets.get_mut(&seat.bind) {
                socket.remove(id);
                self.stale_sockets.insert(seat.bind);
            }
        }
        for (id, seat) in self.seats.iter().filter(|(id, seat)| world.everything || before.get(id) != Some(seat)) {
            for host in certified_hosts(id, seat, tables) {
                request(&mut self.certificates, (id, seat), &host, true, tables, world);
            }
            self.stale_listeners.insert(id.clone());
        }
    }

    /// Builds what has gone stale. Returns the parents whose listeners have gained or lost a certificate.
    pub fn publish(&mut self, tables: &Tables, hosts: &Hosts, world: &World<'_>, draft: &mut Draft) -> BTreeSet<Key> {
        let judged = self.certificates.settle(hosts, world, draft);
        self.stale_listeners.extend(judged.iter().cloned());
        for id in mem::take(&mut self.stale_listeners) {
            let Some(seat) = self.seats.get(&id) else { continue };
            let host = Arc::new(virtual_host(&id, seat, tables, &self.certificates));
            if seat.beside_hosts {
                draft.set_host(Layer::Gateway, seat.bind, seat.host.clone(), Some(host));
            } else {
                self.sockets.entry(seat.bind).or_default().insert(id, host);
                self.stale_sockets.insert(seat.bind);
            }
        }
        for bind in mem::take(&mut self.stale_sockets) {
            let hosts = self.sockets.get(&bind).into_iter().flatten();
            let listeners: Vec<_> = hosts.filter_map(|(id, host)| Some((self.seats.get(id)?, host))).collect();
            draft.set_server(bind, server(&listeners, world).map(Arc::new));
            if listeners.is_empty() {
                self.sockets.remove(&bind);
            }
        }
        judged.into_iter().map(|id| id.parent).collect()
    }
}

fn server(listeners: &[(&Seat, &Arc<VirtualHost>)], world: &World<'_>) -> Option<Server> {
    let (first, host) = listeners.iter().find(|(seat, _)| seat.open)?;
    let protocol = match first.protocol {
        Protocol::Http => ServerProtocol::Http,
        _ if listeners.iter().all(|(seat, _)| seat.protocol != Protocol::Https) => ServerProtocol::Streams,
        _ => ServerProtocol::Https { serve_plain: false, http3: false },
    };
    let proxy_protocol = world.settings.proxy_protocol.clone().filter(|_| first.protocol != Protocol::Udp);
    let mut server = Server { public_port: first.public_port, protocol, proxy_protocol, ..Server::default() };
    match first.protocol {
        Protocol::Tcp | Protocol::Udp => {
            server.streams = host.tables.values().flat_map(|t| t.streams.clone()).collect()
        }
        _ => server.hosts = listeners.iter().map(|(seat, host)| (seat.host.clone(), Arc::clone(host))).collect(),
    }
    Some(server)
}

fn virtual_host(id: &ListenerId, seat: &Seat, tables: &Tables, certificates: &Certificates) -> VirtualHost {
    if !seat.open {
        return VirtualHost::default();
    }
    let mut tables = tables.of(id).cloned().unwrap_or_default();
    if seat.denies {
        let table = match seat.protocol {
            Protocol::Http | Protocol::Https => {
                RouteTable { routes: vec![denial::route(id.parent.origin())], streams: Vec::new() }
            }
            _ => RouteTable { routes: Vec::new(), streams: vec![denial::stream(id.parent.origin())] },
        };
        tables = [(HostPattern::Any, table.into())].into_iter().collect();
    }
    if seat.protocol == Protocol::Terminate && tables.get(&HostPattern::Any).is_none() {
        // On a port that also serves HTTPS, a name with no route would otherwise be answered as HTTP.
        let (origin, field) = (id.parent.origin(), "no route".into());
        let close = StreamRoute { origin, field, conditions: Vec::new(), action: StreamAction::Close };
        tables.insert(HostPattern::Any, RouteTable { streams: vec![close.into()], ..RouteTable::default() }.into());
    }
    let tls = seat.tls.as_ref().map(|tls| match tls.automatic {
        Automatic::Off => tls.clone(),
        _ => TlsPolicy { granted: Some(certificates.granted(id)), ..TlsPolicy::clone(tls) }.into(),
    });
    VirtualHost { tls, tables, ..VirtualHost::default() }
}

/// The listener's hostname or, if it has none, those of its routes.
fn certified_hosts(id: &ListenerId, seat: &Seat, tables: &Tables) -> Vec<HostPattern> {
    match (&seat.tls, &seat.host) {
        (None, _) => Vec::new(),
        (_, HostPattern::Any) => tables.of(id).iter().flat_map(|tables| tables.iter()).map(|(host, _)| host).collect(),
        (_, host) => vec![host.clone()],
    }
}

/// Makes or withdraws a listener's request for a certificate.
fn request(
    certificates: &mut Certificates,
    (id, seat): (&ListenerId, &Seat),
    host: &HostPattern,
    wanted: bool,
    tables: &Tables,
    world: &World<'_>,
) {
    let Some(policy) = seat.tls.as_ref().filter(|_| seat.open) else { return };
    let title = Title::new(Extent::Certificate, host, &id.parent);
    let Some(subject) = https::subject(&title.host, policy) else { return };
    let request = wanted.then(|| {
        // A new route on an old Gateway is a new claim.
        let route = tables.oldest(id, host).filter(|_| seat.host == HostPattern::Any);
        let created = route.map_or(seat.age.created, |route| Some(route.created?.max(seat.age.created?)));
        let terminating = seat.age.terminating || route.is_some_and(|route| route.terminating);
        Request {
            rank: Rank::new(&id.parent, world.seniority.since(&title), created).yielding(terminating),
            listener: id.clone(),
            gateway: seat.gateway.clone(),
            route: route.map(|route| route.key.clone()),
            issuer: policy.issuer.clone(),
        }
    });
    certificates.request(id, subject, request);
}
