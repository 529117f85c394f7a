//! How the backend is reached: protocol, TLS, timeouts and retries; and mirrors and passthrough.

use std::sync::Arc;
use std::time::Duration;

use super::annotations::{NO_EFFECT, ON_OFF, field, number, one_of};
use super::variables::Variables;
use super::{Annotations, Place, access, affinity};
use crate::compile::ingress::{Dialect, unavailable};
use crate::compile::service::{self, ServicePort};
use crate::compile::{Fault, Reason, Severity, secrets};
use crate::model::{
    Address, AlternativeName, FastCgi, Handler, Host, HostPattern, Matcher, Mirror, Placeholder, Proxy,
    RequestProtocol, Retry, Script, StreamAction, StreamBackend, StreamMatcher, StreamRoute, Template, Timeouts,
    TlsVersion, Upstream, UpstreamProtocol, UpstreamTls, Verify,
};
use crate::source::Kind;

#[derive(Clone, Copy, PartialEq)]
enum Protocol {
    Http,
    Https,
    Grpc,
    Grpcs,
    /// The scheme that the client used.
    Auto,
    FastCgi,
}

/// The handler that ends a route.
pub fn handler(annotations: &mut Annotations<'_, '_>, place: &Place<'_>) -> Handler {
    let protocol = annotations.parse("backend-protocol", one_of(PROTOCOLS));
    let secure = match protocol {
        Some(protocol) => [Protocol::Https, Protocol::Grpcs, Protocol::Auto].contains(&protocol),
        None => place.port.as_ref().is_some_and(|port| port.upstream.tls.is_some()),
    };
    // All of it is read even for a broken backend, so that each annotation is checked and none looks unused.
    let tls = secure.then(|| tls(annotations, place, protocol.is_none()));
    let fast_cgi = (protocol == Some(Protocol::FastCgi)).then(|| fast_cgi(annotations));
    let policy = Proxy {
        balance: affinity::balance(annotations),
        affinity: affinity::cookie(annotations, place),
        retry: retry(annotations),
        timeouts: timeouts(annotations),
        ..Proxy::default()
    };
    let Some(mut upstream) = upstream(annotations, place.port.as_ref()) else { return unavailable("invalid backend") };
    upstream.tls = tls;
    upstream.protocol = match protocol {
        Some(Protocol::Grpc | Protocol::Grpcs) => UpstreamProtocol::Http2,
        Some(_) => UpstreamProtocol::Http1,
        None => upstream.protocol,
    };
    let proxy = |upstream| Handler::Proxy(Proxy { backends: Proxy::to(upstream).backends, ..policy.clone() }.into());
    match fast_cgi {
        Some((script, params)) => {
            let fast_cgi = Handler::FastCgi(FastCgi { upstream, script, params: params.into_iter().collect() }.into());
            Handler::when(Matcher::All(Vec::new()), vec![Handler::Timeouts(policy.timeouts.into()), fast_cgi])
        }
        None if protocol == Some(Protocol::Auto) => Handler::When {
            matcher: Matcher::Protocol(RequestProtocol::Https).into(),
            handlers: vec![proxy(upstream.clone())],
            otherwise: vec![proxy(Upstream { tls: None, ..upstream })],
        },
        None => proxy(upstream),
    }
}

pub fn mirror(annotations: &mut Annotations<'_, '_>) -> Option<Handler> {
    let (variables, dialect) = (Variables::of(annotations.name()), annotations.dialect);
    let url = annotations.parse("mirror-target", |text| Url::parse(text, None, &variables, dialect))?;
    let host = annotations.parse("mirror-host", |text| variables.expand(text));
    let mirror = Mirror {
        upstream: url.upstream,
        share: 1.0,
        uri: url.uri,
        host: Some(host.unwrap_or_else(|| Template::literal(url.authority))),
        without_body: annotations.parse("mirror-request-body", one_of(ON_OFF)) == Some(false),
    };
    Some(Handler::Mirror(mirror.into()))
}

/// The layer-4 routes that hand a host's TLS connections to a backend. Address lists still hold for them.
pub fn passthrough(annotations: &mut Annotations<'_, '_>, port: Option<&ServicePort>) -> Vec<Arc<StreamRoute>> {
    const NAME: &str = "ssl-passthrough";
    let upstream = upstream(annotations, port).map(|upstream| Upstream::new(upstream.address));
    let denied_before = annotations.denied;
    let (denied, allowed) = access::address_lists(annotations);
    for login in ["auth-type", "auth-url", "auth-tls-secret"] {
        if annotations.text(login).is_some() {
            annotations.report(Severity::Warning, login, NO_EFFECT, "ssl-passthrough hides HTTPS requests from it");
        }
    }
    let action = match std::mem::replace(&mut annotations.denied, denied_before) {
        true => StreamAction::Close,
        false => StreamAction::Proxy(vec![StreamBackend { weight: 1, upstream }]),
    };
    let unlisted = allowed.map(|allowed| StreamMatcher::Not(StreamMatcher::Source(allowed).into()));
    let refusals = denied
        .map(StreamMatcher::Source)
        .into_iter()
        .chain(unlisted)
        .map(|refused| (vec![refused], StreamAction::Close));
    let route = |(conditions, action)| StreamRoute {
        origin: annotations.origin(),
        field: field(NAME).into(),
        conditions,
        action,
    };
    refusals.chain([(Vec::new(), action)]).map(route).map(Arc::new).collect()
}

/// A URL that Lintel itself sends requests to.
pub struct Url {
    pub upstream: Upstream,
    pub authority: Box<str>,
    pub uri: Option<Template>,
}

impl Url {
    /// `$host` stands for the rule's own host, so that no request can choose the server.
    pub fn parse(
        text: &str,
        own: Option<&HostPattern>,
        variables: &Variables,
        dialect: Dialect,
    ) -> Result<Self, Fault> {
        let (secure, rest) = match text.split_once("://") {
            Some(("https", rest)) => (true, rest),
            Some(("http", rest)) => (false, rest),
            _ => return Err(Fault::invalid("it must be a URL that starts with http:// or https://")),
        };
        let end = ["/", "?", "$request_uri", "${request_uri}"].iter().filter_map(|start| rest.find(start)).min();
        let (authority, uri) = rest.split_at(end.unwrap_or(rest.len()));
        let mut fixed = variables.clone();
        if let Some(HostPattern::Exact(own)) = own {
            for name in ["host", "http_host", "best_http_host", "server_name"] {
                fixed.set(name, Template::literal(own.as_str()));
            }
        }
        let authority = fixed.expand(authority)?.as_literal().map(Box::<str>::from).ok_or_else(|| {
            Fault::new(
                Reason::UNSUPPORTED,
                "the URL's host cannot depend on the request; $host needs a rule with one exact host",
            )
        })?;
        let parsed = authority.parse::<http::uri::Authority>().ok().filter(|_| !authority.contains('@'));
        let parsed = parsed.filter(|parsed| parsed.port_u16().is_some() || parsed.host() == parsed.as_str());
        let parsed =
            parsed.ok_or_else(|| Fault::invalid("the URL needs a host with an optional port, and no user name"))?;
        let (host, port) = (parsed.host().parse::<Host>()?, parsed.port_u16().unwrap_or(if secure { 443 } else { 80 }));
        let tls = secure.then(|| match dialect {
            Dialect::Lintel => service::default_tls(Some(host.clone())),
            Dialect::Nginx => {
                UpstreamTls { server_name: Some(host.clone()), ..UpstreamTls::new(Verify::Nothing) }.into()
            }
        });
        let slash = if uri.starts_with('?') { "/" } else { "" };
        let uri = (!uri.is_empty()).then(|| variables.expand(&format!("{slash}{uri}"))).transpose()?;
        Ok(Self { upstream: Upstream { tls, ..Upstream::new(Address::External { host, port }) }, authority, uri })
    }
}

fn upstream(annotations: &mut Annotations<'_, '_>, port: Option<&ServicePort>) -> Option<Upstream> {
    let through_service = annotations.flag("service-upstream") == Some(true);
    let (port, mut upstream) = (port?, port?.upstream.clone());
    match &port.cluster_ip {
        Some(ip) if through_service => upstream.address = Address::External { host: ip.clone(), port: port.number },
        None if through_service => {
            annotations.report(Severity::Warning, "service-upstream", NO_EFFECT, "the Service has no cluster IP");
        }
        _ => {}
    }
    Some(upstream)
}

/// `implied` says that the port's `appProtocol` asked for TLS, which then has Lintel's defaults.
fn tls(annotations: &mut Annotations<'_, '_>, place: &Place<'_>, implied: bool) -> Arc<UpstreamTls> {
    const SECRET: &str = "proxy-ssl-secret";
    let upstream = place.port.as_ref().map(|port| &port.upstream);
    let base = upstream.and_then(|upstream| upstream.tls.as_deref()).filter(|_| implied);
    let mut tls = base.cloned().unwrap_or_else(|| UpstreamTls::new(Verify::Nothing));
    let verifies = annotations.require("proxy-ssl-verify", one_of(ON_OFF)) == Some(true);
    if let Some(name) = annotations.reference(SECRET, Kind::Secret) {
        let read = name.and_then(|name| {
            let has_key = secrets::secret(annotations.reader, &name)?.contains_key("tls.key");
            let pair = has_key.then(|| secrets::key_pair(annotations.reader, &name)).transpose()?;
            Ok((pair, verifies.then(|| secrets::secret_roots(annotations.reader, &name, secrets::CA_KEY)).transpose()?))
        });
        let (pair, roots) = annotations.or_deny(SECRET, read).unwrap_or_default();
        (tls.client_certificate, tls.verify) = (pair, roots.map_or(tls.verify, Verify::Roots));
    } else if verifies && tls.verify == Verify::Nothing {
        let message = "nothing is verified until proxy-ssl-secret names a Secret with a ca.crt";
        annotations.report(Severity::Warning, "proxy-ssl-verify", NO_EFFECT, message);
    }
    let name = annotations.require("proxy-ssl-name", |text| Ok(text.parse::<Host>()?));
    let name = name.or_else(|| match &upstream?.address {
        Address::Service { service, .. } => format!("{}.{}.svc", service.name, service.namespace).parse().ok(),
        Address::External { host, .. } => Some(host.clone()),
    });
    let sends_name = annotations.parse("proxy-ssl-server-name", one_of(ON_OFF)).unwrap_or(tls.server_name.is_some());
    if tls.verify != Verify::Nothing {
        tls.names.extend(name.iter().map(|name| AlternativeName::Dns(name.as_str().into())));
    }
    if matches!(tls.verify, Verify::Roots(_)) {
        tls.max_intermediates = Some(annotations.parse("proxy-ssl-verify-depth", number).unwrap_or(1));
    }
    tls.server_name = name.filter(|_| sends_name);
    tls.only_version = annotations.require("proxy-ssl-protocols", only_version).flatten();
    tls.into()
}

fn only_version(text: &str) -> Result<Option<TlsVersion>, Fault> {
    match ["TLSv1.2", "TLSv1.3"].map(|version| text.split_whitespace().any(|listed| listed == version)) {
        [true, true] => Ok(None),
        [true, false] => Ok(Some(TlsVersion::Tls12)),
        [false, true] => Ok(Some(TlsVersion::Tls13)),
        [false, false] => {
            Err(Fault::new(Reason::UNSUPPORTED, "Lintel speaks only TLSv1.2 and TLSv1.3: list one of them"))
        }
    }
}

fn fast_cgi(annotations: &mut Annotations<'_, '_>) -> (Script, Vec<(Box<str>, Template)>) {
    const PARAMS: &str = "fastcgi-params-configmap";
    let script = Script::Path { index: annotations.text("fastcgi-index").map(Into::into) };
    let Some(name) = annotations.reference(PARAMS, Kind::ConfigMap) else { return (script, Vec::new()) };
    let mut variables = Variables::of(annotations.name());
    variables.set("fastcgi_script_name", Placeholder::Capture("script".into()).into());
    let params = name.and_then(|name| secrets::config_map(annotations.reader, &name)).and_then(|entries| {
        entries
            .iter()
            .map(|(name, value)| Ok((name.as_str().into(), variables.expand(&String::from_utf8_lossy(value))?)))
            .collect()
    });
    (script, annotations.or_deny(PARAMS, params).unwrap_or_default())
}

fn timeouts(annotations: &mut Annotations<'_, '_>) -> Timeouts {
    let mut read = |name, default| {
        let own = annotations.seconds(name).filter(|time| !time.is_zero());
        own.or(annotations.nginx_default(Duration::from_secs(default)))
    };
    let (connect, send) = (read("proxy-connect-timeout", 5), read("proxy-send-timeout", 60));
    Timeouts { connect, send, read: read("proxy-read-timeout", 60), ..Timeouts::default() }
}

fn retry(annotations: &mut Annotations<'_, '_>) -> Option<Box<Retry>> {
    let conditions = annotations.parse("proxy-next-upstream", conditions);
    let tries = annotations.parse("proxy-next-upstream-tries", number::<u32>);
    let within = annotations.seconds("proxy-next-upstream-timeout").filter(|time| !time.is_zero());
    if conditions.is_none() && tries.is_none() && within.is_none() && annotations.dialect != Dialect::Nginx {
        return None;
    }
    let retry = conditions.unwrap_or(Retry { attempts: MAX_RETRIES, ..Retry::default() });
    // To nginx, zero tries means no limit.
    let attempts = tries.unwrap_or(3).checked_sub(1).unwrap_or(MAX_RETRIES).min(retry.attempts);
    Some(Retry { attempts, within, ..retry }.into())
}

fn conditions(text: &str) -> Result<Retry, Fault> {
    let mut retry = Retry { attempts: MAX_RETRIES, not_after_timeouts: true, ..Retry::default() };
    for word in text.split_whitespace() {
        match (word, word.strip_prefix("http_").and_then(|status| status.parse().ok())) {
            (_, Some(status @ 400..=599)) => retry.statuses.push(status),
            ("error" | "invalid_header", _) => {}
            ("timeout", _) => retry.not_after_timeouts = false,
            ("non_idempotent", _) => retry.non_idempotent = true,
            ("off", _) => retry.attempts = 0,
            _ => {
                return Err(Fault::invalid(format!(
                    "{word:?} is not a condition such as error, timeout, http_503 or off"
                )));
            }
        }
    }
    Ok(retry)
}

const MAX_RETRIES: u32 = 10;
const PROTOCOLS: &[(&str, Protocol)] = &[
    ("HTTP", Protocol::Http),
    ("HTTPS", Protocol::Https),
    ("GRPC", Protocol::Grpc),
    ("GRPCS", Protocol::Grpcs),
    ("AUTO_HTTP", Protocol::Auto),
    ("FCGI", Protocol::FastCgi),
];
