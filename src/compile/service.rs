//! Resolves a port of a Service to an upstream.

use std::fmt;
use std::sync::Arc;

use k8s_openapi::apimachinery::pkg::util::intstr::IntOrString;

use super::report::it_has;
use super::{Fault, Reader, Reason};
use crate::model::{Address, EndpointPort, Host, Name, Upstream, UpstreamProtocol, UpstreamTls, Verify};
use crate::source::{self, PortProtocol, Service, ServiceType};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum PortRef<'a> {
    Name(&'a str),
    Number(u16),
    /// For references that name no port. It is an error unless the Service has exactly one.
    Only,
    First,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Transport {
    Tcp,
    Udp,
}

#[derive(Clone, Debug, PartialEq)]
pub struct ServicePort {
    /// With the protocol and TLS that `appProtocol` asks for. A layer-4 route wants only its address.
    pub upstream: Upstream,
    /// Empty if it has none.
    pub name: Arc<str>,
    pub number: u16,
    pub app_protocol: Option<Box<str>>,
    pub cluster_ip: Option<Host>,
}

/// Fails with [`Reason::SERVICE_NOT_FOUND`], [`Reason::PORT_NOT_FOUND`] or, for a bad external name, an invalid value.
pub fn resolve(
    reader: &mut Reader<'_>,
    name: &Name,
    wanted: PortRef<'_>,
    transport: Transport,
) -> Result<ServicePort, Fault> {
    let service = reader.get::<Service>(name).ok_or_else(|| {
        let message = format!("there is no Service {:?} in the namespace {:?}", name.name, name.namespace);
        Fault::new(Reason::SERVICE_NOT_FOUND, message)
    })?;
    // The object's own name shares its memory with every route to it.
    let (name, service) = (&service.meta.name, &service.spec);
    let external = match service.r#type {
        ServiceType::ExternalName => Some(external_name(name, service)?),
        _ => None,
    };
    let listed = find_port(service, wanted, transport);
    let number = match (listed, wanted) {
        (Some(port), _) => port.port,
        (None, PortRef::Number(number)) if number > 0 && (service.ports.is_empty() || external.is_some()) => number,
        (None, _) => return Err(no_port(name, service, wanted, transport)),
    };
    let address = match (&external, listed) {
        (Some(host), _) => Address::External { host: host.clone(), port: listed.and_then(target).unwrap_or(number) },
        (None, Some(port)) => Address::Service { service: name.clone(), port: EndpointPort::Named(port.name.clone()) },
        (None, None) => Address::Service { service: name.clone(), port: EndpointPort::Number(number) },
    };
    let app_protocol = listed.and_then(|port| port.app_protocol.clone());
    let (protocol, secure) = speak(app_protocol.as_deref().unwrap_or_default());
    Ok(ServicePort {
        upstream: Upstream { protocol, tls: secure.then(|| default_tls(external)), ..Upstream::new(address) },
        name: listed.map(|port| port.name.clone()).unwrap_or_default(),
        number,
        app_protocol,
        cluster_ip: service.cluster_ips.first().and_then(|ip| ip.parse().ok()),
    })
}

/// An external name is verified like any site. A pod has no name that a known CA would sign, so it is not.
pub fn default_tls(external: Option<Host>) -> Arc<UpstreamTls> {
    let verify = if external.is_some() { Verify::PublicRoots } else { Verify::Nothing };
    UpstreamTls { server_name: external, ..UpstreamTls::new(verify) }.into()
}

fn external_name(name: &Name, service: &Service) -> Result<Host, Fault> {
    let parsed = service.external_name.as_deref().unwrap_or_default().parse();
    parsed.map_err(|error| Fault::invalid(format!("in the externalName of Service {:?}, {error}", name.name)))
}

fn find_port<'a>(service: &'a Service, wanted: PortRef<'_>, transport: Transport) -> Option<&'a source::ServicePort> {
    let protocol = if transport == Transport::Tcp { PortProtocol::Tcp } else { PortProtocol::Udp };
    let mut ports = service.ports.iter().filter(|port| port.protocol == protocol);
    match wanted {
        PortRef::Name(name) => ports.find(|port| *port.name == *name),
        PortRef::Number(number) => ports.find(|port| port.port == number),
        PortRef::First => ports.next(),
        PortRef::Only => ports.next().filter(|_| ports.next().is_none()),
    }
}

fn target(port: &source::ServicePort) -> Option<u16> {
    match port.target_port {
        Some(IntOrString::Int(number)) => u16::try_from(number).ok().filter(|number| *number > 0),
        _ => None,
    }
}

/// The HTTP version that an `appProtocol` names, and whether it is over TLS.
fn speak(app_protocol: &str) -> (UpstreamProtocol, bool) {
    let name = app_protocol.to_ascii_lowercase();
    match name.strip_prefix("kubernetes.io/").unwrap_or(&name) {
        "h2c" | "http2" | "grpc" => (UpstreamProtocol::Http2, false),
        "h2" | "grpcs" => (UpstreamProtocol::Http2, true),
        "https" | "wss" => (UpstreamProtocol::ByRequest, true),
        _ => (UpstreamProtocol::Http1, false),
    }
}

fn no_port(name: &Name, service: &Service, wanted: PortRef<'_>, transport: Transport) -> Fault {
    let ports = it_has(service.ports.iter().map(Listed));
    let (name, udp) = (&name.name, if transport == Transport::Udp { "UDP " } else { "" });
    let message = match wanted {
        PortRef::Name(port) => format!("Service {name:?} has no {udp}port {port:?}{ports}"),
        PortRef::Number(port) => format!("Service {name:?} has no {udp}port {port}{ports}"),
        PortRef::First => format!("Service {name:?} has no {udp}port{ports}"),
        PortRef::Only => format!("say which {udp}port of Service {name:?} to use{ports}"),
    };
    Fault::new(Reason::PORT_NOT_FOUND, message)
}

/// A port as `http 80` or `53/UDP`.
struct Listed<'a>(&'a source::ServicePort);

impl fmt::Display for Listed<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let protocol = match self.0.protocol {
            PortProtocol::Tcp => "",
            PortProtocol::Udp => "/UDP",
            PortProtocol::Sctp => "/SCTP",
        };
        f.write_str(format!("{} {}{protocol}", self.0.name, self.0.port).trim_start())
    }
}
