//! How the backend is reached, and where else requests or connections go.

mod retries;
mod tls;

use std::sync::Arc;

use super::annotations::{NO_EFFECT, ON_OFF, field, one_of};
use super::url::Url;
use super::{Annotations, Place, access, affinity, snippet};
use crate::compile::ingress::unavailable;
use crate::compile::service::ServicePort;
use crate::compile::{Severity, secrets, values};
use crate::model::{
    Address, FastCgi, Handler, Matcher, Mirror, Placeholder, Proxy, RequestProtocol, Script, StreamAction,
    StreamBackend, StreamMatcher, StreamRoute, Template, Upstream, UpstreamProtocol,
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

/// The handlers that end a route.
pub fn handlers(annotations: &mut Annotations<'_, '_>, place: &Place<'_>) -> Vec<Handler> {
    let protocol = annotations.parse("backend-protocol", one_of(PROTOCOLS));
    let secure = match protocol {
        Some(protocol) => [Protocol::Https, Protocol::Grpcs, Protocol::Auto].contains(&protocol),
        None => place.port.as_ref().is_some_and(|port| port.upstream.tls.is_some()),
    };
    // All of it is read even for a broken backend, so that each annotation is checked and none looks unused.
    let tls = secure.then(|| tls::read(annotations, place, protocol.is_none()));
    let fast_cgi = (protocol == Some(Protocol::FastCgi)).then(|| fast_cgi(annotations));
    let fixed = fast_cgi.as_ref().map(|_| "FastCGI backends are asked in turn, and once");
    let (balance, affinity, for_old_browsers) = annotations.unless(fixed.or(one_address(annotations)), |it| {
        (affinity::balance(it), affinity::cookie(it, place), affinity::for_old_browsers(it))
    });
    let (retry, timeouts) = (annotations.unless(fixed, retries::retry), retries::timeouts(annotations));
    let policy = Proxy { balance, affinity, retry, timeouts, ..Proxy::default() };
    let Some(mut upstream) = upstream(annotations, place.port.as_ref()) else { return vec![unavailable(NO_BACKEND)] };
    upstream.tls = tls;
    upstream.protocol = match protocol {
        Some(Protocol::Grpc | Protocol::Grpcs) => UpstreamProtocol::Http2,
        Some(_) => UpstreamProtocol::Http1,
        None => upstream.protocol,
    };
    let proxy = |upstream| Handler::Proxy(Proxy { backends: Proxy::to(upstream).backends, ..policy.clone() }.into());
    let last = match fast_cgi {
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
    };
    for_old_browsers.into_iter().chain(annotations.nginx_default(Handler::InternalRedirects)).chain([last]).collect()
}

/// Why no endpoint is chosen, if none is.
fn one_address(annotations: &Annotations<'_, '_>) -> Option<&'static str> {
    let through_service = annotations.peek("service-upstream").is_some_and(|text| values::boolean(text) == Ok(true));
    through_service.then_some("with service-upstream, the Service chooses the endpoint")
}

pub fn mirror(annotations: &mut Annotations<'_, '_>) -> Option<Handler> {
    let (variables, dialect) = (annotations.variables.clone(), annotations.dialect);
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
    annotations.passes_through = true;
    let denied_before = annotations.denied;
    let (denied, allowed) = access::address_lists(annotations);
    for protection in on_requests(annotations) {
        let why = format_args!("it would hide HTTPS requests from {protection}, so remove one of the two");
        annotations.unsupported(NAME, why);
    }
    let action = match std::mem::replace(&mut annotations.denied, denied_before) {
        true => StreamAction::Close,
        false => StreamAction::Proxy(vec![StreamBackend { weight: 1, upstream }]),
    };
    let unlisted = allowed.map(|allowed| StreamMatcher::Not(StreamMatcher::Source(allowed.to_vec()).into()));
    let refusals = denied
        .map(|denied| StreamMatcher::Source(denied.to_vec()))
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

/// The protections in force that need to see requests.
fn on_requests(annotations: &mut Annotations<'_, '_>) -> Vec<&'static str> {
    let own_server = annotations.own("auth-url").is_some_and(|url| !url.is_empty());
    let asks_server = own_server || annotations.flag("enable-global-auth") != Some(false);
    let verifies = annotations.text("auth-tls-secret").is_some()
        && annotations.text("auth-tls-verify-client").is_none_or(|mode| !mode.eq_ignore_ascii_case("off"));
    let all = [("auth-type", true), ("auth-url", asks_server), ("auth-tls-secret", verifies)];
    let logins = all.into_iter().filter(|(name, on)| *on && annotations.peek(name).is_some()).map(|(name, _)| name);
    let is_limit = |name: &&str| annotations.given(name).is_some_and(|limit| limit != "0");
    let protects = |name: &&str| annotations.peek(name).is_some_and(snippet::may_protect);
    let limits = ["limit-connections", "limit-rpm", "limit-rps"].into_iter().filter(is_limit);
    logins.chain(limits).chain(["configuration-snippet", "server-snippet"].into_iter().filter(protects)).collect()
}

pub fn upstream(annotations: &mut Annotations<'_, '_>, port: Option<&ServicePort>) -> Option<Upstream> {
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

fn fast_cgi(annotations: &mut Annotations<'_, '_>) -> (Script, Vec<(Box<str>, Template)>) {
    const PARAMS: &str = "fastcgi-params-configmap";
    let script = Script::Path { index: annotations.text("fastcgi-index").map(Into::into) };
    let Some(name) = annotations.reference(PARAMS, Kind::ConfigMap) else { return (script, Vec::new()) };
    let mut variables = annotations.variables.clone();
    variables.set("fastcgi_script_name", Placeholder::Capture("script".into()).into());
    variables.set("fastcgi_path_info", Template::default());
    let params = name.and_then(|name| secrets::config_map(annotations.reader, &name)).and_then(|entries| {
        entries
            .iter()
            .map(|(name, value)| Ok((name.as_str().into(), variables.expand(&String::from_utf8_lossy(value))?)))
            .collect()
    });
    (script, annotations.or_deny(PARAMS, params).unwrap_or_default())
}

/// Why a route whose Service or port is missing answers 503.
pub const NO_BACKEND: &str = "invalid backend";

const PROTOCOLS: &[(&str, Protocol)] = &[
    ("HTTP", Protocol::Http),
    ("HTTPS", Protocol::Https),
    ("GRPC", Protocol::Grpc),
    ("GRPCS", Protocol::Grpcs),
    ("AUTO_HTTP", Protocol::Auto),
    ("FCGI", Protocol::FastCgi),
];
