//! Merges the admitted claims on a host into one TLS policy, and one table for each port.

use std::sync::Arc;

use http::StatusCode;
use jiff::Timestamp;

use super::ownership::{Bid, Findings, Grant};
use crate::compile::settings::Port;
use crate::compile::{Claim, Problem, Reason, Routes, Severity, World, denial, https, ingress};
use crate::model::{
    Automatic, Bind, CertificateRequest, Handler, HostPattern, KeyPair, Matcher, PathMatch, RequestProtocol, Route,
    RouteTable, ServerProtocol, Subject, TlsPolicy, VirtualHost,
};

pub struct Merged {
    /// One for each port in the settings.
    pub ports: Vec<(Bind, Option<Arc<VirtualHost>>)>,
    pub certificate: Option<(Subject, CertificateRequest)>,
    pub expires: Option<Timestamp>,
}

pub fn merge(host: &HostPattern, grant: &Grant<'_>, world: &World<'_>, findings: &mut Findings) -> Merged {
    let bids = [&grant.admitted[..], &grant.inherited[..]].concat();
    let (tls, source) = merge_tls(host, &bids, findings).unzip();
    let mut lines = lines(host, &grant.by_object(), tls.as_deref(), findings);
    deny_unknown(&bids, &mut lines);
    let offloaded =
        !world.settings.trust.proxies.is_empty() && tls.as_ref().is_none_or(|tls| tls.client_auth.is_none());
    let mut tables: Vec<Arc<RouteTable>> = Vec::new();
    let ports = world.settings.ports.iter().map(|port| {
        let mut virtual_host = on_port(port, grant, &bids, &lines, tls.clone(), offloaded);
        if let Some((virtual_host, table)) = &mut virtual_host
            && !(table.routes.is_empty() && table.streams.is_empty())
        {
            virtual_host.tables.insert(HostPattern::Any, share(&mut tables, std::mem::take(table)));
        }
        (port.bind, virtual_host.map(|(virtual_host, _)| virtual_host.into()))
    });
    let certificate = source.filter(|bid| bid.claim.host == *host).zip(tls.as_ref()).and_then(|(bid, tls)| {
        Some((
            https::subject(host, tls)?,
            CertificateRequest { origin: bid.key().origin(), issuer: tls.issuer.clone(), exact: false },
        ))
    });
    let expires = tls.iter().flat_map(|tls| &tls.certificates).map(KeyPair::not_after).min();
    Merged { ports: ports.collect(), certificate, expires }
}

/// A route in its place in the host's table.
pub struct Line<'a> {
    pub bid: &'a Bid,
    pub route: Arc<Route>,
    pub section: Section,
    /// What plain HTTP gets instead.
    pub redirect: Option<Arc<Route>>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Section {
    /// What Ingresses' annotations put before all paths.
    Lead,
    Paths,
    Listed,
    Default,
}

/// The policy, and the claim that decided where its certificate comes from.
fn merge_tls<'a>(host: &HostPattern, bids: &[&'a Bid], findings: &mut Findings) -> Option<(Arc<TlsPolicy>, &'a Bid)> {
    let policies = || bids.iter().filter_map(|bid| Some((*bid, bid.claim.tls.as_ref()?)));
    // Whoever says most about the certificate decides, and among equals the oldest.
    let (source, chosen) = policies().min_by_key(|(bid, tls)| match tls.automatic {
        _ if bid.claim.host != *host && !tls.certificates.iter().any(|pair| https::covers(pair.names(), host)) => 5,
        _ if !tls.certificates.is_empty() => 0,
        Automatic::OnDemand => 1,
        _ if tls.issuer.is_some() => 1,
        // In ingress-nginx's class that is the default, and says nothing.
        Automatic::Off if bid.claim.nginx => 4,
        Automatic::Off => 2,
        Automatic::Managed => 3,
    })?;
    for (bid, tls) in policies().filter(|(bid, _)| bid.claim.host == source.claim.host) {
        if (!tls.certificates.is_empty() && tls.certificates != chosen.certificates)
            || (tls.issuer.is_some() && tls.issuer != chosen.issuer)
        {
            let message = format!("{} is served with the certificate that {} chose", bid.claim.host, source.key());
            findings.add(bid, Problem::new(Severity::Warning, &bid.claim.field, Reason::TLS_CONFLICT, message));
        }
    }
    // A protection that any claim asks for holds for the whole host.
    let client_auth = policies().find_map(|(_, tls)| tls.client_auth.clone());
    let min_version = policies().map(|(_, tls)| tls.min_version).max().unwrap_or_default();
    let merged = TlsPolicy { client_auth, min_version, ..TlsPolicy::clone(chosen) };
    Some((if merged == **chosen { chosen.clone() } else { merged.into() }, source))
}

fn lines<'a>(host: &HostPattern, bids: &[&'a Bid], tls: Option<&TlsPolicy>, findings: &mut Findings) -> Vec<Line<'a>> {
    let in_force = tls.and_then(|tls| tls.client_auth.as_ref());
    let mut lines = ingress::lines(bids, in_force, findings);
    for bid in bids {
        let Routes::Listed(routes) = &bid.claim.routes else { continue };
        let line = |route: &Arc<Route>| Line {
            bid,
            route: route.clone(),
            section: Section::Listed,
            redirect: bid.claim.redirect.clone(),
        };
        lines.extend(routes.iter().map(line));
    }
    lines.sort_by_key(|line| (line.bid.rank.terminating && line.section != Section::Lead, line.section));
    warn_of_hidden_sites(host, &lines, findings);

    // A name under `spec.tls` is redirected even if its routes are a wildcard's.
    let own_redirect = bids.iter().filter(|bid| bid.claim.host == *host).find_map(|bid| bid.claim.redirect.as_ref());
    for line in lines.iter_mut().filter(|line| line.bid.claim.host != *host && line.redirect.is_none()) {
        line.redirect = own_redirect.cloned();
    }

    for bid in bids {
        if bid.claim.tls.as_ref().and_then(|tls| tls.client_auth.as_ref()).is_some_and(|own| Some(own) != in_force) {
            let message = "an older object has another client-certificate policy for this host, so these routes are \
                           denied; give both the same policy";
            findings.add(bid, Problem::new(Severity::Error, &bid.claim.field, Reason::TLS_CONFLICT, message));
            let deny = Handler::Refuse { status: StatusCode::SERVICE_UNAVAILABLE, reason: "conflicting TLS policies" };
            lines.retain(|line| !(std::ptr::eq(line.bid, *bid) && line.section == Section::Lead));
            for line in lines.iter_mut().filter(|line| std::ptr::eq(line.bid, *bid)) {
                line.route = with_handlers(&line.route, vec![deny.clone()]).into();
            }
        }
    }
    lines
}

/// An object whose routes are unknown closes the host if its namespace owns it. A guest that asked nothing of
/// the whole host closes only its namespace's routes, and what no route takes.
fn deny_unknown<'a>(bids: &[&'a Bid], lines: &mut Vec<Line<'a>>) {
    let owner = bids.iter().find(|bid| !bid.key().name.namespace.is_empty()).map(|bid| &bid.key().name.namespace);
    for bid in bids {
        let Routes::Unknown { refusal, guards_host } = &bid.claim.routes else { continue };
        let (line, namespace) =
            (Line { bid, route: refusal.clone(), section: Section::Lead, redirect: None }, &bid.key().name.namespace);
        if *guards_host || Some(namespace) == owner {
            lines.insert(0, line);
            continue;
        }
        lines.retain(|line| line.section != Section::Lead || line.bid.key().name.namespace != *namespace);
        for own in lines.iter_mut().filter(|line| line.bid.key().name.namespace == *namespace) {
            own.route = with_handlers(&own.route, vec![denial::REFUSAL]).into();
        }
        lines.push(Line { section: Section::Default, ..line });
    }
}

/// Such a Site would otherwise be ready and serve nothing, with no hint of why.
fn warn_of_hidden_sites(host: &HostPattern, lines: &[Line<'_>], findings: &mut Findings) {
    let takes_all = |line: &&Line<'_>| {
        let Route { path, conditions, handlers, .. } = &*line.route;
        *path == PathMatch::Any && conditions.is_empty() && handlers.iter().any(Handler::answers)
    };
    let mut rest = lines.iter();
    let Some(first) = rest.find(takes_all) else { return };
    let same_ports = |line: &Line<'_>| {
        let (own, other) = (&line.bid.claim, &first.bid.claim);
        own.host == *host && own.binds == other.binds && (own.tls.is_none() || other.tls.is_some())
    };
    let hidden =
        rest.filter(|line| line.section == Section::Listed && line.bid.key() != first.bid.key() && same_ports(line));
    let mut hidden: Vec<_> = hidden.map(|line| line.bid).collect();
    hidden.dedup_by(|a, b| a.key() == b.key());
    for bid in hidden {
        let message = format!(
            "no request for {host} reaches these routes, since {} of {} comes first and answers them all; give that a narrower match",
            first.route.field,
            first.bid.key(),
        );
        findings.add(bid, Problem::new(Severity::Warning, &bid.claim.field, Reason::ROUTE_CONFLICT, message));
    }
}

fn on_port(
    port: &Port,
    grant: &Grant<'_>,
    bids: &[&Bid],
    lines: &[Line<'_>],
    tls: Option<Arc<TlsPolicy>>,
    offloaded: bool,
) -> Option<(VirtualHost, RouteTable)> {
    let here = |claim: &Claim| if claim.binds.is_empty() { port.default } else { claim.binds.contains(&port.bind) };
    let claims: Vec<_> = bids.iter().map(|bid| &*bid.claim).filter(|claim| here(claim)).collect();
    let lines = lines.iter().filter(|line| here(&line.bid.claim));
    let (routes, streams, tls) = match port.protocol {
        ServerProtocol::Http => (plain_routes(&claims, &lines.collect::<Vec<_>>(), offloaded), Vec::new(), None),
        protocol => {
            let lines = lines.filter(|line| line.bid.claim.tls.is_some() && protocol != ServerProtocol::Streams);
            let streams = claims.iter().flat_map(|claim| claim.streams.iter().cloned()).collect();
            let tls = tls.filter(|_| claims.iter().any(|claim| claim.tls.is_some()));
            (lines.map(|line| line.route.clone()).collect(), streams, tls)
        }
    };
    let used = match port.protocol {
        ServerProtocol::Http => !claims.is_empty(),
        _ => tls.is_some() || !streams.is_empty(),
    };
    let falls_back = used && grant.trusts_fallback && claims.iter().all(|claim| claim.falls_back);
    let reserved = grant.overshadowed && !matches!(port.bind, Bind::Udp(_));
    (used || reserved)
        .then(|| (VirtualHost { tls, falls_back, ..VirtualHost::default() }, RouteTable { routes, streams }))
}

/// The routes that users put on plain HTTP, then the automatic redirect.
///
/// `offloaded` says that a trusted proxy may have ended TLS. Its requests pass the redirect, or they would loop.
fn plain_routes(claims: &[&Claim], lines: &[&Line<'_>], offloaded: bool) -> Vec<Arc<Route>> {
    let last = claims.iter().find_map(|claim| claim.redirect.as_ref());
    let redirected = |route: &Route, redirect: &Route| {
        let mut route = with_handlers(route, redirect.handlers.clone());
        route.conditions.extend(offloaded.then_some(Matcher::Protocol(RequestProtocol::Http)));
        Arc::new(route)
    };
    let is_like_last =
        |line: &Line<'_>| line.redirect.as_ref().map(|own| &own.handlers) == last.map(|last| &last.handlers);
    let last_unlike = lines.iter().rposition(|line| line.section == Section::Paths && !is_like_last(line));
    let (mut before, mut after) = (Vec::new(), Vec::new());
    for (index, line) in lines.iter().enumerate() {
        match &line.redirect {
            None if last.is_none() || line.section != Section::Default => before.push(line.route.clone()),
            // A path keeps its place, or a broader one would serve it without its protections.
            Some(own) if last.is_none() || Some(index) <= last_unlike => {
                before.push(redirected(&line.route, own));
                before.extend(offloaded.then(|| line.route.clone()));
            }
            _ => after.extend(offloaded.then(|| line.route.clone())),
        }
    }
    before.extend(last.map(|last| if offloaded { redirected(last, last) } else { last.clone() }));
    [before, after].concat()
}

fn with_handlers(route: &Route, handlers: Vec<Handler>) -> Route {
    let Route { origin, field, path, conditions, .. } = route;
    Route { origin: origin.clone(), field: field.clone(), path: path.clone(), conditions: conditions.clone(), handlers }
}

/// Ports that serve the same routes get the same table, which the proxy then indexes once.
fn share(tables: &mut Vec<Arc<RouteTable>>, table: RouteTable) -> Arc<RouteTable> {
    fn same<T>(left: &[Arc<T>], right: &[Arc<T>]) -> bool {
        left.iter().map(Arc::as_ptr).eq(right.iter().map(Arc::as_ptr))
    }
    let known = tables.iter().find(|known| same(&known.routes, &table.routes) && same(&known.streams, &table.streams));
    known.cloned().unwrap_or_else(|| {
        let table = Arc::new(table);
        tables.push(table.clone());
        table
    })
}
