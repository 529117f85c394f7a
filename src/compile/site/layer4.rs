//! The layer-4 routes of a listener or a Site.

use std::sync::Arc;
use std::time::Duration;

use super::proxy::{plain_target, proxy_version, service_port};
use super::scope::Scope;
use crate::api::{
    self, BytePattern, Layer4Conditions, Layer4Match, Layer4Protocol, Layer4Proxy, Layer4Route, Layer4Step, ObjectName,
    SiteSpec, Terminate,
};
use crate::compile::service::Transport;
use crate::compile::{Fault, secrets};
use crate::model::{
    AuthorizedKey, HostPattern, Name, SshTarget, SshTunnel, StreamAction, StreamBackend, StreamMatcher, StreamRoute,
    Upstream,
};

pub fn of_site(spec: &SiteSpec, has_tls: bool, scope: &mut Scope<'_, '_>) -> Vec<Arc<StreamRoute>> {
    for (index, route) in spec.layer4.iter().enumerate() {
        let wanted = route.route.r#match.as_ref().map(|wanted| &wanted.conditions);
        if wanted.is_some_and(|it| it.silent_for.is_some() || it.protocol.is_some_and(|it| it != Layer4Protocol::Tls)) {
            let message = "a Site only gets TLS connections: match what is inside them under terminate, or put the route on a listener of the LintelConfig";
            scope.invalid(format_args!("spec.layer4[{index}].match"), message);
        }
        if route.terminate.is_some() && !has_tls {
            scope.invalid(
                format_args!("spec.layer4[{index}].terminate"),
                "it needs a certificate, but tls.enabled is false",
            );
        }
    }
    translate(&spec.layer4, "spec.layer4", Transport::Tcp, scope)
}

pub fn translate(
    routes: &[Layer4Route],
    field: &str,
    transport: Transport,
    scope: &mut Scope<'_, '_>,
) -> Vec<Arc<StreamRoute>> {
    let routes = scope
        .each(field, routes, |scope, field, it| Some(route(&it.route, it.terminate.as_ref(), field, transport, scope)));
    routes.into_iter().flatten().collect()
}

/// A route with a mistake closes the connections that it may have been meant for.
fn route(
    step: &Layer4Step,
    terminate: Option<&Terminate>,
    field: &str,
    transport: Transport,
    scope: &mut Scope<'_, '_>,
) -> Arc<StreamRoute> {
    let conditions =
        step.r#match.as_ref().map(|wanted| conditions(wanted, &format!("{field}.match"), scope)).unwrap_or_default();
    let mut action = match (&step.proxy, terminate, &step.ssh_tunnel, step.close) {
        (Some(wanted), None, None, false) => {
            let upstream = upstream(wanted, &format!("{field}.proxy"), transport, scope);
            Some(StreamAction::Proxy(vec![StreamBackend { weight: 1, upstream }]))
        }
        (None, Some(wanted), None, false) => {
            let inner = scope.each(format_args!("{field}.terminate.routes"), &wanted.routes, |scope, field, inner| {
                Some(route(&inner.route, None, field, transport, scope))
            });
            let alpn = wanted.alpn.iter().map(|protocol| protocol.as_str().into()).collect();
            Some(StreamAction::Terminate { alpn, routes: inner.into_iter().flatten().collect() })
        }
        (None, None, Some(wanted), false) => ssh_tunnel(wanted, &format!("{field}.sshTunnel"), scope),
        (None, None, None, true) => Some(StreamAction::Close),
        _ => scope.refuse(field, "set exactly one of proxy, terminate, sshTunnel, close"),
    };
    let by_source = |matcher: &StreamMatcher| match matcher {
        StreamMatcher::Not(inner) => matches!(**inner, StreamMatcher::Source(_)),
        _ => matches!(matcher, StreamMatcher::Source(_)),
    };
    let only_copies = step.close || step.proxy.as_ref().is_some_and(|proxy| proxy.proxy_protocol.is_none());
    if transport == Transport::Udp && !(only_copies && conditions.iter().flatten().all(by_source)) {
        action =
            scope.refuse(field, "a UDP route can only match on remoteIPs, and proxy with no PROXY header or close");
    }
    let action = action.filter(|_| conditions.iter().all(Option::is_some)).unwrap_or(StreamAction::Close);
    let conditions = conditions.into_iter().flatten().collect();
    StreamRoute { origin: scope.origin.clone(), field: field.into(), conditions, action }.into()
}

fn upstream(wanted: &Layer4Proxy, field: &str, transport: Transport, scope: &mut Scope<'_, '_>) -> Option<Upstream> {
    let service = wanted.service.as_ref().map(|name| reference(name, wanted.namespace.as_ref(), scope));
    let upstream = plain_target(service, wanted.port.as_ref(), wanted.address.as_ref(), transport, field, scope)?;
    Some(Upstream { proxy_protocol: wanted.proxy_protocol.map(proxy_version), ..upstream })
}

fn ssh_tunnel(wanted: &api::SshTunnel, field: &str, scope: &mut Scope<'_, '_>) -> Option<StreamAction> {
    let secret = reference(&wanted.authorized_keys_secret, wanted.namespace.as_ref(), scope);
    let keys = secrets::secret_value(scope.reader, &secret, "authorized_keys").and_then(|file| {
        let keys = AuthorizedKey::parse_all(&String::from_utf8_lossy(file));
        keys.map_err(|cause| Fault::invalid(format!("Secret {:?} cannot be used: {cause}", secret.name)))
    });
    let keys = scope.check(format_args!("{field}.authorizedKeysSecret"), keys);
    let targets = scope.each(format_args!("{field}.targets"), &wanted.targets, |scope, field, target| {
        let service = reference(&target.service, target.namespace.as_ref().or(wanted.namespace.as_ref()), scope);
        let port = service_port(&service, target.port.as_ref(), Transport::Tcp, field, scope)?;
        let Name { namespace, name } = service;
        let names = [name.to_string(), format!("{name}.{namespace}"), format!("{name}.{namespace}.svc")];
        let names = names.iter().filter_map(|name| name.parse().ok()).collect();
        Some(SshTarget { names, port: port.number, upstream: Upstream::new(port.upstream.address) })
    });
    Some(StreamAction::SshTunnel(SshTunnel { keys: keys?, targets: targets.into_iter().flatten().collect() }.into()))
}

/// Only the operator's object, which is in no namespace, can point into any.
fn reference(name: &str, namespace: Option<&ObjectName>, scope: &Scope<'_, '_>) -> Name {
    match namespace.filter(|_| scope.origin.name.namespace.is_empty()) {
        Some(namespace) => Name::new(&**namespace, name),
        None => scope.name(name),
    }
}

/// One entry for each condition, which is `None` if it has a mistake.
fn conditions(wanted: &Layer4Match, field: &str, scope: &mut Scope<'_, '_>) -> Vec<Option<StreamMatcher>> {
    let mut parts = plain_conditions(&wanted.conditions, field, scope);
    parts.extend(scope.each(
        format_args!("{field}.not"),
        &wanted.not,
        |scope, field, exception| match <[_; 1]>::try_from(plain_conditions(&exception.conditions, field, scope)) {
            Ok([only]) => Some(StreamMatcher::Not(only?.into())),
            Err(_) => scope.refuse(field, "set exactly one condition"),
        },
    ));
    parts
}

/// The source comes first, since it needs no bytes from the client.
fn plain_conditions(wanted: &Layer4Conditions, field: &str, scope: &mut Scope<'_, '_>) -> Vec<Option<StreamMatcher>> {
    let mut parts = Vec::new();
    if !wanted.remote_ips.is_empty() {
        parts.push(scope.networks(format_args!("{field}.remoteIPs"), &wanted.remote_ips).map(StreamMatcher::Source));
    }
    let names_tls = !(wanted.server_names.is_empty() && wanted.alpn.is_empty());
    parts.extend(wanted.protocol.or(names_tls.then_some(Layer4Protocol::Tls)).map(|protocol| match protocol {
        Layer4Protocol::Tls => {
            let server_names =
                scope.all(format_args!("{field}.serverNames"), &wanted.server_names, |scope, field, text| {
                    scope.check(field, HostPattern::parse(text, HostPattern::OneLabel))
                })?;
            Some(StreamMatcher::Tls {
                server_names,
                alpn: wanted.alpn.iter().map(|protocol| protocol.as_str().into()).collect(),
            })
        }
        _ if names_tls => {
            scope.refuse(field, "serverNames and alpn are for TLS: match what is inside it under terminate")
        }
        Layer4Protocol::Ssh => Some(StreamMatcher::Ssh),
        Layer4Protocol::Http => Some(StreamMatcher::Http),
        Layer4Protocol::Postgres => Some(StreamMatcher::Postgres),
    }));
    if let Some(pattern) = &wanted.bytes {
        let bytes = bytes(pattern).or_else(|| {
            scope.refuse(format_args!("{field}.bytes"), "set either text, or hex with two digits for each byte")
        });
        parts.push(bytes.map(|bytes| StreamMatcher::Bytes { offset: pattern.offset.into(), bytes }));
    }
    if wanted.silent_for.is_some() {
        let field = format!("{field}.silentFor");
        let time = scope.period(&field, wanted.silent_for.as_ref()).flatten();
        if time > Some(LONGEST_SILENCE) {
            scope.warn(field, "matching ends after 10s, so it counts as that");
        }
        parts.push(time.map(|time| StreamMatcher::Silent(time.min(LONGEST_SILENCE))));
    }
    parts
}

fn bytes(pattern: &BytePattern) -> Option<Vec<u8>> {
    match (&pattern.text, &pattern.hex) {
        (Some(text), None) => Some(text.as_bytes().into()),
        (None, Some(hex)) if hex.bytes().all(|digit| digit.is_ascii_hexdigit()) => {
            (0..hex.len()).step_by(2).map(|at| u8::from_str_radix(hex.get(at..at + 2)?, 16).ok()).collect()
        }
        _ => None,
    }
}

/// As long as the proxy waits for a connection's first bytes.
const LONGEST_SILENCE: Duration = Duration::from_secs(10);
