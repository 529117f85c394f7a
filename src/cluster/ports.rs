//! Puts the ports of extra listeners on the Service in front of Lintel.

use std::collections::{BTreeMap, BTreeSet};

use k8s_openapi::apimachinery::pkg::util::intstr::IntOrString;
use serde_json::json;

use super::{Dirty, Settings, View, Write, gateway};
use crate::model::{Bind, ServerProtocol};
use crate::source::{Key, Kind, PortProtocol, Service};

/// Server-side apply makes these ports Lintel's and leaves the others Helm's, so neither undoes the other.
pub fn plan(view: &View<'_>, dirty: &Dirty, settings: &Settings) -> Option<Write> {
    let name = view.service.filter(|_| dirty.everything || !dirty.keys.is_empty())?;
    let (ours, others): (Vec<_>, Vec<_>) =
        view.objects.get::<Service>(name)?.spec.ports.iter().partition(|port| port.name.starts_with(PREFIX));
    let mut wanted = wanted(view, settings);
    wanted.retain(|place, _| !others.iter().any(|port| (port.protocol, port.port) == *place));

    let held: BTreeSet<_> = ours.iter().map(|port| ((port.protocol, port.port), target(&port.target_port))).collect();
    if wanted.iter().map(|(place, target)| (*place, Some(i32::from(*target)))).eq(held) {
        return None;
    }
    let ports = wanted.into_iter().map(|((protocol, port), target)| {
        let protocol = if protocol == PortProtocol::Udp { "UDP" } else { "TCP" };
        let name = format!("{PREFIX}{}-{port}", protocol.to_lowercase());
        json!({"name": name, "protocol": protocol, "port": port, "targetPort": target})
    });
    Some(Write::apply(Key::new(Kind::Service, name.clone()), json!({"spec": {"ports": ports.collect::<Vec<_>>()}})))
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
