//! Puts the ports of extra listeners on the Service in front of Lintel.
//!
//! That includes each UDP port with the number of a TCP port, which the chart leaves out: client-side patches know a
//! port by its number alone, and would add or remove the one at the cost of the other.

use std::collections::{BTreeMap, BTreeSet};

use k8s_openapi::apimachinery::pkg::util::intstr::IntOrString;
use serde_json::{Value, json};

use super::{Dirty, Settings, View, Write, gateway};
use crate::model::{Bind, ServerProtocol};
use crate::source::{Key, Kind, Object, PortProtocol, Service, ServicePort, ServiceType};

pub fn plan(view: &View<'_>, dirty: &Dirty, settings: &Settings) -> Option<Write> {
    let name = view.service.filter(|_| dirty.everything || !dirty.keys.is_empty())?;
    let (key, service) = (Key::new(Kind::Service, name.clone()), view.objects.get::<Service>(name)?);
    restore_https(&key, service, view, settings).or_else(|| extra_ports(key, service, wanted(view, settings)))
}

/// A client-side patch that removes the UDP port from a manifest takes this one with it.
fn restore_https(key: &Key, service: &Object<Service>, view: &View<'_>, settings: &Settings) -> Option<Write> {
    let (number, ports) = (view.environment.https_port, &service.spec.ports);
    let is_there =
        |port: &ServicePort| &*port.name == HTTPS || (port.protocol, port.port) == (PortProtocol::Tcp, number);
    if service.meta.labels.get(RESTORE_HTTPS) != Some("true") || ports.iter().any(is_there) {
        return None;
    }
    // Ahead of the UDP port, since a patch changes the first port that has the number.
    let place = ports.iter().position(|port| port.port == number).unwrap_or(ports.len());
    Some(Write::add(
        key.clone(),
        &format!("/spec/ports/{place}"),
        port(service, HTTPS, "TCP", number, settings.https_port),
    ))
}

/// Server-side apply makes these ports Lintel's and leaves the others Helm's, so neither undoes the other.
fn extra_ports(key: Key, service: &Object<Service>, mut wanted: BTreeMap<(PortProtocol, u16), u16>) -> Option<Write> {
    let of_chart: Vec<_> = service.meta.annotations.get(CHART_PORTS).unwrap_or_default().split(',').collect();
    let is_ours = |port: &&ServicePort| {
        let is_right = |wanted: &u16| target(&port.target_port) == Some((*wanted).into());
        let is_charts = of_chart.contains(&&*port.name) && wanted.get(&(port.protocol, port.port)).is_none_or(is_right);
        port.name.starts_with(PREFIX) && !is_charts
    };
    let (ours, others): (Vec<_>, Vec<_>) = service.spec.ports.iter().partition(is_ours);
    wanted.retain(|place, _| !others.iter().any(|port| (port.protocol, port.port) == *place));

    let held: BTreeSet<_> = ours.iter().map(|port| ((port.protocol, port.port), target(&port.target_port))).collect();
    let has_its_node_port =
        |port: &&ServicePort| node_port(service, &port.name).is_none_or(|wanted| port.node_port == Some(wanted));
    if wanted.iter().map(|(place, target)| (*place, Some(i32::from(*target)))).eq(held)
        && ours.iter().all(has_its_node_port)
    {
        return None;
    }
    let ports = wanted.into_iter().map(|((protocol, number), target)| {
        let protocol = if protocol == PortProtocol::Udp { "UDP" } else { "TCP" };
        port(service, &format!("{PREFIX}{}-{number}", protocol.to_lowercase()), protocol, number, target)
    });
    Some(Write::apply(key, json!({"spec": {"ports": ports.collect::<Vec<_>>()}})))
}

fn port(service: &Object<Service>, name: &str, protocol: &str, number: u16, target: u16) -> Value {
    let mut port = json!({"name": name, "protocol": protocol, "port": number, "targetPort": target});
    if let Some(node_port) = node_port(service, name) {
        port["nodePort"] = node_port.into();
    }
    port
}

/// The one that the chart's values ask for.
fn node_port(service: &Object<Service>, name: &str) -> Option<u16> {
    let has_node_ports = matches!(service.spec.r#type, ServiceType::NodePort | ServiceType::LoadBalancer);
    let mut pairs = service.meta.annotations.get(NODE_PORTS).filter(|_| has_node_ports)?.split(',');
    pairs.find_map(|pair| pair.strip_prefix(name)?.strip_prefix('=')?.parse().ok()).filter(|number| *number > 0)
}

/// Each public port, and the pod's port behind it.
fn wanted(view: &View<'_>, settings: &Settings) -> BTreeMap<(PortProtocol, u16), u16> {
    let listeners = view.binds.iter().filter_map(|bind| Some((view.config.servers.get(bind)?.public_port, *bind)));
    let mut wanted = BTreeMap::new();
    for (public, bind) in gateway::shared_ports(view).chain(listeners) {
        let protocol = view.config.servers.get(&bind).map(|server| server.protocol);
        let http3 = matches!(protocol, Some(ServerProtocol::Https { http3: true, .. }));
        let (tcp, udp) = match bind {
            Bind::Http => (None, None),
            Bind::Https => (None, http3.then_some(settings.https_port)),
            Bind::Tcp(port) => (Some(port), http3.then_some(port)),
            Bind::Udp(port) => (None, Some(port)),
        };
        wanted.extend(tcp.map(|port| ((PortProtocol::Tcp, public), port)));
        wanted.extend(udp.map(|port| ((PortProtocol::Udp, public), port)));
    }
    wanted
}

fn target(port: &Option<IntOrString>) -> Option<i32> {
    match port {
        Some(IntOrString::Int(number)) => Some(*number),
        _ => None,
    }
}

const PREFIX: &str = "listener-";
const HTTPS: &str = "https";
/// What the chart tells of its Service: a label, the names of the extra ports that it has, and pairs like `https=30443`.
const RESTORE_HTTPS: &str = "lintel.dev/restore-https";
const CHART_PORTS: &str = "lintel.dev/chart-ports";
const NODE_PORTS: &str = "lintel.dev/node-ports";
