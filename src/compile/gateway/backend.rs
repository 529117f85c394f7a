//! A rule's backends, and how requests are sent to them.

use std::sync::Arc;
use std::time::Duration;

use aws_lc_rs::digest;

use super::matches::Matches;
use super::rule::Scope;
use super::status::{Blame, unsupported};
use super::{error, policy, reference};
use crate::api::gateway::{self as api, BackendRef, CookieLifetime, Rule, SessionPersistence, SessionType};
use crate::compile::service::{self, PortRef, ServicePort, Transport};
use crate::compile::{Problem, values};
use crate::model::{
    Affinity, AffinityCarrier, AffinityCookie, Backend, Name, Proxy, Retry, Timeouts, Upstream, UpstreamProtocol,
    UpstreamTls,
};
use crate::source::{Key, Kind};

impl Scope<'_, '_> {
    pub fn proxy<M: Matches>(&mut self, rule: &Rule<M>, prefix: Option<&str>, field: &str) -> Result<Proxy, Problem> {
        let mut backends = Vec::with_capacity(rule.backend_refs.len());
        for (index, to) in rule.backend_refs.iter().enumerate() {
            let field = format!("{field}.backendRefs[{index}]");
            let (upstream, handlers) = (self.upstream(to, &field), self.filters(&to.filters, prefix, &field)?);
            backends.push(Backend { weight: to.weight.unwrap_or(1), handlers, upstream });
        }
        backends.retain(|backend| backend.weight > 0);
        let session = rule.session_persistence.as_deref();
        Ok(Proxy {
            backends,
            affinity: session
                .map(|spec| affinity(spec, self.key, rule.name.as_deref(), field).map(Box::new))
                .transpose()?,
            retry: rule.retry.as_deref().map(|spec| retry(spec, field).map(Box::new)).transpose()?,
            timeouts: rule.timeouts.as_deref().map(|spec| timeouts(spec, field)).transpose()?.unwrap_or_default(),
            ..Proxy::default()
        })
    }

    /// `None` if the reference cannot be followed, or the backend's TLS policy cannot be kept.
    pub fn upstream(&mut self, to: &BackendRef, field: &str) -> Option<Upstream> {
        let found = self.service(to, field);
        let (name, port) = self.resolved(found)?;
        let mut upstream = match self.key.kind {
            Kind::HTTPRoute => port.upstream,
            Kind::GRPCRoute => Upstream { protocol: UpstreamProtocol::Http2, ..port.upstream },
            _ if self.context.terminates => Upstream::new(port.upstream.address),
            _ => return Some(Upstream::new(port.upstream.address)),
        };
        let policies = policy::targeting(self.reader, &name);
        self.translation.policies.extend(policies.iter().map(|policy| policy.meta.name.clone()));
        if let Some(policy) = policy::choose(&policies, &name, &port.name) {
            let Some(tls) = policy::tls_for(policy, &name, self.reader) else {
                let message = format!("BackendTLSPolicy {} cannot be kept: see its status", policy.meta.name);
                self.problems.push(error(field, "InvalidBackendTLSPolicy", message));
                return None;
            };
            let client_certificate = self.context.client_certificate.clone();
            upstream.tls = Some(Arc::new(UpstreamTls { client_certificate, ..tls }));
        }
        Some(upstream)
    }

    fn service(&mut self, to: &BackendRef, field: &str) -> Result<(Name, ServicePort), Problem> {
        if !to.is_service() {
            let kind = reference::describe_kind(&to.group, to.kind.as_deref().unwrap_or("Service"));
            return Err(error(field, "InvalidKind", format!("a backend must be a Service, not {kind}")));
        }
        let name = reference::permit(self.reader, self.key, "Service", to.namespace.as_deref(), &to.name, field)?;
        let transport = if self.key.kind == Kind::UDPRoute { Transport::Udp } else { Transport::Tcp };
        let port = service::resolve(self.reader, &name, to.port.map_or(PortRef::Only, PortRef::Number), transport);
        Ok((name, port.blame(field, "BackendNotFound")?))
    }
}

fn timeouts(spec: &api::Timeouts, field: &str) -> Result<Timeouts, Problem> {
    let request = duration(spec.request.as_deref(), field, "timeouts.request")?;
    let attempt = duration(spec.backend_request.as_deref(), field, "timeouts.backendRequest")?;
    // A backend that is given longer than the usual wait for a byte, or no limit, may also be silent for that long.
    let longest = request.into_iter().chain(attempt).map(|limit| if limit.is_zero() { UNLIMITED } else { limit }).max();
    let [request, attempt] = [request, attempt].map(|limit| limit.filter(|limit| !limit.is_zero()));
    Ok(Timeouts { request, attempt, read: longest.filter(|longest| *longest > USUAL_READ), ..Timeouts::default() })
}

fn retry(spec: &api::Retry, field: &str) -> Result<Retry, Problem> {
    if let Some(code) = spec.codes.iter().find(|code| !(400..600).contains(*code)) {
        return Err(unsupported(format_args!("{field}.retry.codes"), format!("{code} is not between 400 and 599")));
    }
    Ok(Retry {
        attempts: spec.attempts.unwrap_or(1),
        statuses: spec.codes.clone(),
        backoff: duration(spec.backoff.as_deref(), field, "retry.backoff")?.unwrap_or(USUAL_BACKOFF),
        statuses_are_refusals: true,
        ..Retry::default()
    })
}

fn affinity(spec: &SessionPersistence, route: &Key, rule: Option<&str>, field: &str) -> Result<Affinity, Problem> {
    let lifetime = duration(spec.absolute_timeout.as_deref(), field, "sessionPersistence.absoluteTimeout")?;
    let idle = duration(spec.idle_timeout.as_deref(), field, "sessionPersistence.idleTimeout")?;
    let named = spec.cookie.name.as_ref().or(spec.header.name.as_ref()).or(spec.session_name.as_ref());
    let name = named.cloned().unwrap_or_else(|| session_name(route, rule.unwrap_or(field)));
    let field = format_args!("{field}.sessionPersistence");
    // The names of cookies and of headers are made of the same characters.
    let header = values::header_name(&name).at(field)?;
    let carrier = match spec.r#type {
        SessionType::Header => AffinityCarrier::Header(header),
        SessionType::Unknown => return Err(unsupported(format_args!("{field}.type"), "use Cookie or Header")),
        SessionType::Cookie => {
            let max_age = match spec.cookie.lifetime_type {
                CookieLifetime::Session => None,
                CookieLifetime::Permanent if lifetime.is_some() => lifetime,
                _ => {
                    return Err(unsupported(
                        field,
                        "a cookie's lifetimeType is Session, or Permanent with absoluteTimeout",
                    ));
                }
            };
            let path = spec.cookie.path.as_deref().filter(|path| *path != "/");
            if path
                .is_some_and(|path| !path.starts_with('/') || path.bytes().any(|b| b == b';' || !b.is_ascii_graphic()))
            {
                let message = "start it with a slash, and leave out spaces and semicolons";
                return Err(unsupported(format_args!("{field}.cookie.path"), message));
            }
            let cookie =
                AffinityCookie { name: name.into(), path: path.map(Into::into), max_age, ..Default::default() };
            AffinityCarrier::Cookie(cookie)
        }
    };
    let [lifetime, idle] = [lifetime, idle].map(|limit| limit.filter(|limit| !limit.is_zero()));
    Ok(Affinity { carrier, lifetime, idle, move_on_failure: true, rebalance: false })
}

/// Each rule has sessions of its own, so each needs its own name.
fn session_name(route: &Key, rule: &str) -> String {
    let hash = digest::digest(&digest::SHA256, format!("{route} {rule}").as_bytes());
    format!("lintel-session-{:08x}", hash.as_ref().first_chunk().copied().map_or(0, u32::from_be_bytes))
}

fn duration(text: Option<&str>, rule: &str, field: &str) -> Result<Option<Duration>, Problem> {
    text.map(values::duration).transpose().at(format_args!("{rule}.{field}"))
}

/// The proxy's default.
const USUAL_READ: Duration = Duration::from_secs(300);
const UNLIMITED: Duration = Duration::from_secs(365 * 86_400);
/// Enough to keep retries from arriving as a burst, and too little for a person to notice.
const USUAL_BACKOFF: Duration = Duration::from_millis(25);
