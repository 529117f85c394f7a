//! The proxy action, and the Services, URLs and addresses that a Site can point at.

use std::time::Duration;

use http::{Uri, header};

use super::scope::Scope;
use crate::api::{
    BackendProtocol, BackendTls, Balancing, HostPort, NumberOrText, ObjectName, Probe, ProxyAction,
    ProxyProtocolVersion, SameSite, ServicePort, StickyCookie, Url,
};
use crate::common::hex;
use crate::compile::service::{self, PortRef, Transport};
use crate::compile::{Fault, Reason, secrets};
use crate::model::{
    Address, Affinity, AffinityCarrier, AffinityCookie, Backend, Balance, Handler, HeaderAction, HeaderEdit,
    HealthCheck, Host, Name, Part, Placeholder, Proxy, ProxyVersion, Retry, Rewrite, Template, Upstream,
    UpstreamProtocol, UpstreamTls, Verify,
};

pub fn translate(
    wanted: &ProxyAction,
    field: &str,
    request_headers: Vec<HeaderEdit>,
    scope: &mut Scope<'_, '_>,
) -> Option<Proxy> {
    let health_check = match &wanted.health_check {
        Some(probe) => Some(health_check(probe, &format!("{field}.healthCheck"), scope)?),
        None => None,
    };
    let backend = |scope: &mut Scope<'_, '_>, field: &str, service, port, url, weight| {
        let mut target = Target::resolve(service, port, url, wanted.tls.as_ref(), field, scope)?;
        let upstream = &mut target.upstream;
        upstream.protocol = match (wanted.protocol, upstream.protocol) {
            (Some(BackendProtocol::Http1), _) => UpstreamProtocol::Http1,
            (Some(BackendProtocol::Http2), _) | (None, UpstreamProtocol::Http2) => UpstreamProtocol::Http2,
            (None, _) => UpstreamProtocol::ByRequest,
        };
        upstream.proxy_protocol = wanted.proxy_protocol.map(proxy_version);
        upstream.health_check = health_check.clone().map(|mut check| {
            if let Address::External { host, .. } = &upstream.address {
                check.host.get_or_insert_with(|| host.clone());
            }
            check.into()
        });
        Some(target.into_backend(weight))
    };
    let backends = if wanted.backends.is_empty() {
        vec![backend(scope, field, wanted.service.as_ref(), wanted.port.as_ref(), wanted.url.as_ref(), 1)?]
    } else if wanted.service.is_some() || wanted.url.is_some() || wanted.port.is_some() {
        return scope.refuse(field, "set exactly one of service, url, backends");
    } else {
        let backends = wanted.backends.iter().enumerate().map(|(index, one)| {
            let (field, weight) = (format!("{field}.backends[{index}]"), one.weight.unwrap_or(1));
            let resolved = backend(scope, &field, one.service.as_ref(), one.port.as_ref(), one.url.as_ref(), weight);
            resolved.unwrap_or(Backend { weight, handlers: vec![super::scope::BROKEN_ROUTE], upstream: None })
        });
        backends.collect()
    };
    if backends.iter().all(|backend| backend.weight == 0) {
        return scope.refuse(format_args!("{field}.backends"), "every weight is 0, so no backend gets any request");
    }
    let mut proxy = Proxy { failover: backends.len() > 1, backends, request_headers, ..Proxy::default() };
    if wanted.service.is_none() && wanted.backends.iter().all(|backend| backend.url.is_some()) {
        name_urls(&mut proxy);
    }
    proxy.balance = match (wanted.balance, wanted.hash_key.as_deref()) {
        (Some(Balancing::Hash), key) => Balance::Hash(scope.key(format_args!("{field}.hashKey"), key)?),
        (_, Some(_)) => return scope.refuse(field, "hashKey needs balance: hash"),
        (Some(Balancing::LeastRequests), None) => Balance::LeastRequests,
        (Some(Balancing::RoundRobin) | None, None) => Balance::RoundRobin,
    };
    if let Some(cookie) = &wanted.sticky_cookie {
        proxy.affinity = Some(affinity(cookie, &proxy.backends, &format!("{field}.stickyCookie"), scope)?.into());
    }
    if let Some(retries) = &wanted.retries {
        proxy.timeouts.attempt = scope.period(format_args!("{field}.retries.timeout"), retries.timeout.as_ref())?;
        let backoff =
            scope.duration(format_args!("{field}.retries.backoff"), retries.backoff.as_ref())?.unwrap_or_default();
        let (attempts, non_idempotent) = (retries.attempts, retries.non_idempotent);
        proxy.retry = Some(
            Retry { attempts, statuses: retries.statuses.clone(), backoff, non_idempotent, ..Retry::default() }.into(),
        );
    }
    Some(proxy)
}

/// Makes `{upstream_hostport}` each URL's host and port, which a server can tell as its own, unlike its IP address.
fn name_urls(proxy: &mut Proxy) {
    let edits = std::mem::take(&mut proxy.request_headers);
    for Backend { handlers, upstream, .. } in &mut proxy.backends {
        let Some(upstream) = upstream.as_ref().filter(|_| !edits.is_empty()) else { continue };
        let fill = |part: &Part| match part {
            Part::Value(Placeholder::UpstreamHostPort) => Part::Text(upstream.address.to_string().into()),
            other => other.clone(),
        };
        let mut edits = edits.clone();
        for edit in &mut edits {
            if let HeaderAction::Set(value)
            | HeaderAction::Default(value)
            | HeaderAction::Add(value)
            | HeaderAction::Replace { with: value, .. } = &mut edit.action
            {
                *value = value.parts().iter().map(fill).collect();
            }
        }
        handlers.push(Handler::RequestHeaders(edits));
    }
}

/// An HTTP server that a Site names.
pub struct Target {
    pub upstream: Upstream,
    /// A URL's host and port.
    authority: Option<String>,
    /// A URL's path, or `/`.
    pub path: String,
}

impl Target {
    pub fn resolve(
        service: Option<&ObjectName>,
        port: Option<&ServicePort>,
        url: Option<&Url>,
        tls: Option<&BackendTls>,
        field: &str,
        scope: &mut Scope<'_, '_>,
    ) -> Option<Self> {
        let mut target = match (service, url, port) {
            (Some(name), None, _) => {
                let port = service_port(&scope.name(name), port, Transport::Tcp, field, scope)?;
                Self { upstream: port.upstream, authority: None, path: "/".into() }
            }
            (None, Some(url), None) => scope.check(format_args!("{field}.url"), Self::parse(url))?,
            (None, Some(_), Some(_)) => return scope.refuse(field, "port needs service: put a URL's port in the URL"),
            _ => return scope.refuse(field, "set exactly one of service, url"),
        };
        if let Some(tls) = tls {
            if url.is_some() && target.upstream.tls.is_none() {
                return scope.refuse(format_args!("{field}.url"), "tls is set, so the URL must start with https://");
            }
            target.upstream.tls = Some(backend_tls(tls, &target.upstream.address, field, scope)?.into());
        }
        Some(target)
    }

    pub fn host_edit(&self) -> Option<HeaderEdit> {
        let value = Template::literal(self.authority.as_deref()?);
        Some(HeaderEdit::new(header::HOST, HeaderAction::Set(value)))
    }

    pub fn into_backend(self, weight: u32) -> Backend {
        let host = self.host_edit().map(|edit| Handler::RequestHeaders(vec![edit]));
        let path =
            (self.path != "/").then(|| Handler::Rewrite(Rewrite::Prefix { from: "/".into(), to: self.path.into() }));
        Backend { weight, handlers: host.into_iter().chain(path).collect(), upstream: Some(self.upstream) }
    }

    /// The fault does not quote the URL, which may hold a password.
    fn parse(url: &str) -> Result<Self, Fault> {
        let invalid =
            || Fault::invalid("write a URL such as https://example.com/path, with no user name, query or fragment");
        let uri = url.parse::<Uri>().ok().filter(|_| !url.contains(['?', '#'])).ok_or_else(invalid)?;
        let authority = uri.authority().filter(|authority| !authority.as_str().contains('@')).ok_or_else(invalid)?;
        let (secure, usual_port) = match uri.scheme_str() {
            Some("https") => (true, 443),
            Some("http") => (false, 80),
            _ => return Err(invalid()),
        };
        let port = match authority.as_str() == authority.host() {
            true => usual_port,
            false => authority.port_u16().filter(|port| *port > 0).ok_or_else(invalid)?,
        };
        let host: Host = authority.host().parse()?;
        let tls = secure.then(|| service::default_tls(Some(host.clone())));
        Ok(Self {
            upstream: Upstream { tls, ..Upstream::new(Address::External { host, port }) },
            authority: Some(if port == usual_port { authority.host() } else { authority.as_str() }.into()),
            path: uri.path().into(),
        })
    }
}

/// A server that does not speak HTTP.
pub fn plain_target(
    service: Option<Name>,
    port: Option<&ServicePort>,
    address: Option<&HostPort>,
    transport: Transport,
    field: &str,
    scope: &mut Scope<'_, '_>,
) -> Option<Upstream> {
    let address = match (service, address, port) {
        (Some(name), None, _) => service_port(&name, port, transport, field, scope)?.upstream.address,
        (None, Some(address), None) => scope.check(format_args!("{field}.address"), external(address))?,
        (None, Some(_), Some(_)) => {
            return scope.refuse(field, "port needs service: put an address's port in the address");
        }
        _ => return scope.refuse(field, "set exactly one of service, address"),
    };
    Some(Upstream::new(address))
}

pub fn service_port(
    name: &Name,
    port: Option<&ServicePort>,
    transport: Transport,
    field: &str,
    scope: &mut Scope<'_, '_>,
) -> Option<service::ServicePort> {
    let wanted = match port.map(|port| &port.0) {
        None => PortRef::Only,
        Some(NumberOrText::Number(number)) => PortRef::Number(u16::try_from(*number).unwrap_or(0)),
        Some(NumberOrText::Text(text)) => text.parse().map_or(PortRef::Name(text), PortRef::Number),
    };
    let resolved = service::resolve(scope.reader, name, wanted, transport);
    let at_fault =
        if resolved.as_ref().is_err_and(|fault| fault.reason == Reason::PORT_NOT_FOUND) { "port" } else { "service" };
    scope.check(format_args!("{field}.{at_fault}"), resolved)
}

pub fn proxy_version(version: ProxyProtocolVersion) -> ProxyVersion {
    match version {
        ProxyProtocolVersion::V1 => ProxyVersion::V1,
        ProxyProtocolVersion::V2 => ProxyVersion::V2,
    }
}

fn external(address: &str) -> Result<Address, Fault> {
    let parts =
        address.rsplit_once(':').and_then(|(host, port)| Some((host, port.parse().ok().filter(|port| *port > 0)?)));
    let (host, port) =
        parts.ok_or_else(|| Fault::invalid(format!("{address:?} is not an address such as db.example.com:5432")))?;
    Ok(Address::External { host: host.parse()?, port })
}

fn backend_tls(wanted: &BackendTls, address: &Address, field: &str, scope: &mut Scope<'_, '_>) -> Option<UpstreamTls> {
    // Backends in a list share their action's TLS settings.
    let field = format!("{}.tls", field.split(".backends[").next().unwrap_or(field));
    let server_name = match (&wanted.server_name, address) {
        (Some(name), _) => name.parse(),
        (None, Address::External { host, .. }) => Ok(host.clone()),
        (None, Address::Service { service, .. }) => format!("{}.{}.svc", service.name, service.namespace).parse(),
    };
    let server_name = Some(scope.check(format_args!("{field}.serverName"), server_name)?);
    let verify = match (&wanted.ca, wanted.insecure_skip_verify) {
        (None, false) => Verify::PublicRoots,
        (None, true) => Verify::Nothing,
        (Some(source), false) => Verify::Roots(scope.roots(format_args!("{field}.ca"), source)?),
        (Some(_), true) => return scope.refuse(field, "ca has no effect with insecureSkipVerify"),
    };
    let own = wanted.client_secret.as_ref().map(|name| scope.name(name));
    let own = own.map(|name| secrets::current_key_pair(scope.reader, &name)).transpose();
    let client_certificate = scope.check(format_args!("{field}.clientSecret"), own)?;
    Some(UpstreamTls { server_name, client_certificate, ..UpstreamTls::new(verify) })
}

fn affinity(wanted: &StickyCookie, backends: &[Backend], field: &str, scope: &mut Scope<'_, '_>) -> Option<Affinity> {
    let name: Box<str> = match &wanted.name {
        Some(name) if name.parse::<header::HeaderName>().is_ok() => Box::from(&**name),
        Some(_) => {
            return scope
                .refuse(format_args!("{field}.name"), "a cookie's name has letters, digits, hyphens and underscores");
        }
        None => {
            // The same for routes to the same backends, on every replica and in every release.
            let addresses =
                backends.iter().flat_map(|backend| &backend.upstream).map(|upstream| format!("{} ", upstream.address));
            let digest =
                aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, addresses.collect::<String>().as_bytes());
            format!("lintel-{}", hex(&digest.as_ref()[..4])).into()
        }
    };
    let cookie = AffinityCookie {
        name,
        max_age: scope.period(format_args!("{field}.maxAge"), wanted.max_age.as_ref())?,
        same_site: wanted.same_site.map(|value| match value {
            SameSite::Strict => "Strict",
            SameSite::Lax => "Lax",
            SameSite::None => "None",
        }),
        ..AffinityCookie::default()
    };
    Some(Affinity {
        carrier: AffinityCarrier::Cookie(cookie),
        lifetime: None,
        idle: None,
        move_on_failure: true,
        rebalance: false,
    })
}

fn health_check(wanted: &Probe, field: &str, scope: &mut Scope<'_, '_>) -> Option<HealthCheck> {
    let Some(path) = wanted.path.parse().ok().filter(|_| wanted.path.starts_with('/')) else {
        return scope.refuse(format_args!("{field}.path"), format!("{:?} is not a path such as /healthz", wanted.path));
    };
    let interval =
        scope.period(format_args!("{field}.interval"), wanted.interval.as_ref())?.unwrap_or(Duration::from_secs(10));
    if interval < Duration::from_millis(100) {
        return scope.refuse(format_args!("{field}.interval"), "it must be at least 100ms");
    }
    Some(HealthCheck {
        path,
        host: scope
            .check(format_args!("{field}.host"), wanted.host.as_ref().map(|host| host.parse::<Host>()).transpose())?,
        statuses: wanted.statuses.clone(),
        interval,
        timeout: scope
            .period(format_args!("{field}.timeout"), wanted.timeout.as_ref())?
            .unwrap_or(Duration::from_secs(5)),
        fails: wanted.fails.unwrap_or(2),
        passes: wanted.passes.unwrap_or(1),
    })
}
