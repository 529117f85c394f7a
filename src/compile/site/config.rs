//! Translates the LintelConfig. A setting with a mistake is left out, which never widens what is allowed.

use std::path::PathBuf;

use ipnet::IpNet;

use super::layer4;
use super::scope::Scope;
use crate::api::{AcceptProxyProtocol, Cidr, LintelConfigSpec, Listener, ListenerProtocol, PlainHttp};
use crate::compile::ingress::NginxSettings;
use crate::compile::service::Transport;
use crate::compile::settings::{FileRoot, Port};
use crate::compile::{Claim, Problems, Reader, Settings, automation, tracing, values};
use crate::model::{
    Automatic, Bind, Origin, ProxyProtocol, ServerProtocol, StreamAction, StreamMatcher, TlsPolicy, Trust,
};
use crate::source::Object;

pub fn settings(config: &Object<LintelConfigSpec>, reader: &mut Reader<'_>, problems: &mut Problems) -> Settings {
    let spec = &config.spec;
    let mut settings = Settings::new(reader.environment());
    settings.automation = automation::translate(&spec.automation, reader, problems).into();
    settings.tracing = spec.tracing.as_ref().and_then(|it| tracing::translate(it, reader, problems)).map(Into::into);
    settings.nginx = NginxSettings::read(&spec.ingress_nginx, problems);
    let origin = Origin { kind: "LintelConfig", name: config.meta.name.clone() };
    let scope = &mut Scope::new(origin, reader.environment().namespace.clone(), reader, problems);

    let targets =
        [settings.trust.targets.clone(), ranges("spec.allowedTargets", &spec.allowed_targets, scope)].concat();
    settings.trust = Trust { proxies: ranges("spec.trustedProxies", &spec.trusted_proxies, scope), targets }.into();
    settings.proxy_protocol = spec.proxy_protocol.as_ref().and_then(|wanted| proxy_protocol(wanted, "spec", scope));
    for (index, share) in spec.shared_hosts.iter().enumerate() {
        let namespaces: Vec<_> = share.namespaces.iter().map(|name| name.0.clone()).collect();
        scope.each(format_args!("spec.sharedHosts[{index}].hosts"), &share.hosts, |scope, field, host| {
            scope.check(field, settings.shared_hosts.add(host, &namespaces))
        });
    }
    let roots = spec.file_roots.iter().map(|root| FileRoot {
        path: PathBuf::from(root.path.trim_start_matches("./")),
        namespaces: root.namespaces.iter().map(|name| name.0.clone()).collect(),
    });
    settings.file_roots = roots.collect();
    settings.gateway_service_types = spec.gateway_service_types.clone();
    for port in &mut settings.ports {
        port.proxy_protocol = settings.proxy_protocol.clone();
    }
    for (index, listener) in spec.listeners.iter().enumerate() {
        let field = format!("spec.listeners[{index}]");
        match spec.listeners.iter().take(index).any(|earlier| earlier.name == listener.name) {
            true => scope.invalid(field, format!("there is already a listener named {:?}", listener.name)),
            false => drop(add_listener(listener, &field, &mut settings, scope)),
        }
    }
    settings
}

/// The names that listeners end TLS for, which need a certificate whether or not a Site or an Ingress has them too.
/// `None` for the LintelConfig of another class.
pub fn claims(
    config: &Object<LintelConfigSpec>,
    reader: &mut Reader<'_>,
    problems: &mut Problems,
) -> Option<Vec<Claim>> {
    if config.meta.name.name != reader.environment().class {
        return None;
    }
    let settings = settings(config, reader, problems);
    let mut claims = Vec::new();
    for port in &settings.ports {
        for route in port.streams.iter().filter(|route| matches!(route.action, StreamAction::Terminate { .. })) {
            for condition in &route.conditions {
                let StreamMatcher::Tls { server_names, .. } = condition else { continue };
                claims.extend(server_names.iter().map(|name| Claim {
                    binds: vec![port.bind],
                    tls: Some(TlsPolicy { automatic: Automatic::Managed, ..TlsPolicy::default() }.into()),
                    incidental: true,
                    ..Claim::new(name.clone(), route.field.clone())
                }));
            }
        }
    }
    Some(claims)
}

fn add_listener(wanted: &Listener, field: &str, settings: &mut Settings, scope: &mut Scope<'_, '_>) -> Option<()> {
    let built_in = settings.ports.iter().position(|port| *port.name == wanted.name);
    let mut port = match (built_in.and_then(|index| settings.ports.get(index)), wanted.port, wanted.protocol) {
        (Some(port), None, None) if wanted.public_port.is_none() => port.clone(),
        (Some(_), _, _) => {
            return scope.refuse(field, "the ports and protocols of http and https come from Lintel's flags");
        }
        (None, Some(number), Some(protocol)) => Port {
            name: wanted.name.as_str().into(),
            bind: if protocol == ListenerProtocol::Udp { Bind::Udp(number) } else { Bind::Tcp(number) },
            public_port: wanted.public_port.unwrap_or(number),
            protocol: match protocol {
                ListenerProtocol::Http => ServerProtocol::Http,
                ListenerProtocol::Https => ServerProtocol::Https { serve_plain: false, http3: false },
                ListenerProtocol::Tcp | ListenerProtocol::Udp => ServerProtocol::Streams,
            },
            proxy_protocol: settings.proxy_protocol.clone().filter(|_| protocol != ListenerProtocol::Udp),
            streams: Vec::new(),
            default: matches!(protocol, ListenerProtocol::Http | ListenerProtocol::Https),
        },
        (None, _, _) => return scope.refuse(field, "a listener other than http and https needs a port and a protocol"),
    };
    if let ServerProtocol::Https { serve_plain, http3 } = &mut port.protocol {
        (*serve_plain, *http3) = (wanted.plain_http == Some(PlainHttp::Serve), wanted.http3);
    } else if wanted.http3 || wanted.plain_http.is_some() {
        scope.invalid(field, "plainHTTP and http3 are for https listeners");
    }
    let transport = if matches!(port.bind, Bind::Udp(_)) { Transport::Udp } else { Transport::Tcp };
    match &wanted.proxy_protocol {
        Some(_) if transport == Transport::Udp => {
            scope.invalid(format_args!("{field}.proxyProtocol"), "it is not available on UDP")
        }
        Some(own) => port.proxy_protocol = proxy_protocol(own, field, scope),
        None => {}
    }
    port.streams = layer4::translate(&wanted.layer4, &format!("{field}.layer4"), transport, scope);
    let clashes =
        |other: &&Port| other.name != port.name && sockets(other).any(|socket| sockets(&port).any(|own| own == socket));
    if let Some(other) = settings.ports.iter().find(clashes) {
        return scope
            .refuse(format_args!("{field}.port"), format!("the listener {:?} already has this port", other.name));
    }
    match built_in.and_then(|index| settings.ports.get_mut(index)) {
        Some(slot) => *slot = port,
        None => settings.ports.push(port),
    }
    Some(())
}

fn sockets(port: &Port) -> impl Iterator<Item = Bind> {
    let quic = match (port.bind, port.protocol) {
        (Bind::Tcp(number), ServerProtocol::Https { http3: true, .. }) => Some(Bind::Udp(number)),
        _ => None,
    };
    std::iter::once(port.bind).chain(quic)
}

fn proxy_protocol(wanted: &AcceptProxyProtocol, field: &str, scope: &mut Scope<'_, '_>) -> Option<ProxyProtocol> {
    if wanted.required && wanted.allow.is_empty() {
        scope.invalid(
            format_args!("{field}.proxyProtocol"),
            "a header is required but no peer may send one, so every connection is refused",
        );
    }
    let allow = ranges(&format!("{field}.proxyProtocol.allow"), &wanted.allow, scope);
    (wanted.required || !wanted.allow.is_empty()).then_some(ProxyProtocol { allow, required: wanted.required })
}

fn ranges(field: &str, texts: &[Cidr], scope: &mut Scope<'_, '_>) -> Vec<IpNet> {
    scope
        .each(field, texts, |scope, field, text| scope.check(field, values::network(text)))
        .into_iter()
        .flatten()
        .collect()
}
