//! Merges the admitted claims on a host into one TLS policy, and one table for each port.

use std::sync::Arc;

use http::StatusCode;
use jiff::Timestamp;

use super::ownership::{Bid, Findings, Grant};
use crate::compile::settings::Port;
use crate::compile::{Claim, Problem, Reason, Routes, Severity, World, https, ingress};
use crate::model::{
    Automatic, Bind, CertificateRequest, Handler, HostPattern, KeyPair, Matcher, RequestProtocol, Route, RouteTable,
    ServerProtocol, Subject, TlsPolicy, VirtualHost,
};

pub struct Merged {
    /// One for each port in the settings.
    pub ports: Vec<(Bind, Option<Arc<VirtualHost>>)>,
    pub certificate: Option<(Subject, CertificateRequest)>,
    pub expires: Option<Timestamp>,
}

pub fn merge(host: &HostPattern, grant: &Grant<'_>, world: &World<'_>, findings: &mut Findings) -> Merged {
    let bids = [&grant.admitted[..], &grant.inherited[..]].concat();
    let (tls, source) = merge_tls(&bids, findings).unzip();
    let lines = lines(&bids, tls.as_deref(), findings);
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
            CertificateRequest { origin: bid.key().origin(), issuer: tls.issuer.clone() },
        ))
    });
    let expires = tls.iter().flat_map(|tls| &tls.certificates).map(KeyPair::not_after).min();
    Merged { ports: ports.collect(), certificate, expires }
}

/// A route in its place in the host's table.
struct Line<'a> {
    claim: &'a Claim,
    route: Arc<Route>,
    section: Section,
    /// It is served over plain HTTP even if its claim redirects.
    exempt: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Section {
    Paths,
    Listed,
    Default,
}

/// The policy, and the claim that decided where its certificate comes from.
fn merge_tls<'a>(bids: &[&'a Bid], findings: &mut Findings) -> Option<(Arc<TlsPolicy>, &'a Bid)> {
    let policies = || bids.iter().filter_map(|bid| Some((*bid, bid.claim.tls.as_ref()?)));
    // Whoever says most about the certificate decides, and among equals the oldest.
    let (source, chosen) = policies().min_by_key(|(_, tls)| match tls.automatic {
        _ if !tls.certificates.is_empty() => 0,
        Automatic::OnDemand => 1,
        _ if tls.issuer.is_some() => 1,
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

fn lines<'a>(bids: &[&'a Bid], tls: Option<&TlsPolicy>, findings: &mut Findings) -> Vec<Line<'a>> {
    let line = |bid: &'a Bid, route: &Arc<Route>, section, exempt| Line {
        claim: &bid.claim,
        route: route.clone(),
        section,
        exempt,
    };
    let paths = ingress::order(bids, findings);
    let mut lines: Vec<_> = paths.iter().map(|path| line(path.bid, &path.route, Section::Paths, path.exempt)).collect();
    let mut default = None;
    for bid in bids {
        match &bid.claim.routes {
            Routes::Listed(routes) => lines.extend(routes.iter().map(|route| line(bid, route, Section::Listed, false))),
            Routes::Paths { default: Some(route), .. } if default.is_none() => {
                default = Some(line(bid, route, Section::Default, false));
            }
            Routes::Paths { .. } => {}
        }
    }
    lines.extend(default);

    let in_force = tls.and_then(|tls| tls.client_auth.as_ref());
    for bid in bids {
        if bid.claim.tls.as_ref().and_then(|tls| tls.client_auth.as_ref()).is_some_and(|own| Some(own) != in_force) {
            let message = "an older object has another client-certificate policy for this host, so these routes are \
                           denied; give both the same policy";
            findings.add(bid, Problem::new(Severity::Error, &bid.claim.field, Reason::TLS_CONFLICT, message));
            let deny = Handler::Refuse { status: StatusCode::SERVICE_UNAVAILABLE, reason: "conflicting TLS policies" };
            for line in lines.iter_mut().filter(|line| std::ptr::eq(line.claim, &*bid.claim)) {
                line.route = with_handlers(&line.route, vec![deny.clone()]).into();
            }
        }
    }
    lines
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
    let lines = lines.iter().filter(|line| here(line.claim));
    let (routes, streams, tls) = match port.protocol {
        ServerProtocol::Http => (plain_routes(&claims, &lines.collect::<Vec<_>>(), offloaded), Vec::new(), None),
        protocol => {
            let lines = lines.filter(|line| line.claim.tls.is_some() && protocol != ServerProtocol::Streams);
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
    let Some((redirecting, redirect)) = claims.iter().find_map(|claim| Some((claim, claim.redirect.as_ref()?))) else {
        return lines.iter().map(|line| line.route.clone()).collect();
    };
    let is_plain =
        |line: &Line<'_>| line.exempt || (line.claim.redirect.is_none() && line.claim.host == redirecting.host);
    let redirect_of = |route: &Route| {
        let mut route = with_handlers(route, redirect.handlers.clone());
        route.conditions.extend(offloaded.then_some(Matcher::Protocol(RequestProtocol::Http)));
        Arc::new(route)
    };
    let last_plain_path = lines.iter().rposition(|line| line.section == Section::Paths && is_plain(line));
    let (mut before, mut after) = (Vec::new(), Vec::new());
    for (index, line) in lines.iter().enumerate() {
        if is_plain(line) && line.section != Section::Default {
            before.push(line.route.clone());
        } else if Some(index) < last_plain_path {
            // A path keeps its place, or a broader one would serve it without its protections.
            before.push(redirect_of(&line.route));
            before.extend(offloaded.then(|| line.route.clone()));
        } else if offloaded {
            after.push(line.route.clone());
        }
    }
    before.push(if offloaded { redirect_of(redirect) } else { redirect.clone() });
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
