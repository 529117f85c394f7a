//! A Gateway's own Service, and the EndpointSlices that lead from it to Lintel's pods.
//!
//! A selector cannot reach pods in another namespace, so Lintel writes the slices itself. The garbage collector removes
//! all of these with their Gateway: a watch that briefly lost its objects must not cost anyone a load balancer.

use std::collections::BTreeMap;
use std::net::IpAddr;

use aws_lc_rs::digest;
use k8s_openapi::apimachinery::pkg::util::intstr::IntOrString;
use serde_json::{Value, json};

use super::{View, Write, number};
use crate::api::gateway::{GROUP, GatewaySpec};
use crate::common::hex;
use crate::compile::Environment;
use crate::compile::gateway::{Exposure, Front, OwnService, Port};
use crate::model::Name;
use crate::source::{
    EndpointSlice, Key, Kind, Meta, Object, PortProtocol, SERVICE_NAME_LABEL, Service, ServiceType, SliceEndpoint,
};

pub struct Names {
    pub service: Name,
    /// For IPv4 and IPv6.
    slices: [Name; 2],
}

impl Names {
    pub fn new(gateway: &Name, environment: &Environment) -> Self {
        let service = label(&format!("{}-{}", gateway.name, environment.class), is_service_name);
        let named = |name: String| Name::new(gateway.namespace.clone(), name);
        Self {
            slices: FAMILIES.map(|family| named(format!("{service}-{}", family.to_lowercase()))),
            service: named(service),
        }
    }

    pub fn into_all(self) -> impl Iterator<Item = Name> {
        self.slices.into_iter().chain([self.service])
    }

    /// The name of an object that is in the way.
    pub fn taken(&self, view: &View<'_>, gateway: &Name) -> Option<Key> {
        self.keys().find(|key| view.objects.meta(key).is_some_and(|meta| !is_ours(meta, gateway, view.environment)))
    }

    /// Whether the Service and a slice both carry this port to this number.
    pub fn carry(&self, view: &View<'_>, port: Port, inner: u16) -> bool {
        let mut slices = self.slices.iter().filter_map(|name| view.objects.get::<EndpointSlice>(name));
        view.objects
            .get::<Service>(&self.service)
            .is_some_and(|held| !held.meta.deleting && maps(&held.spec, port, inner))
            && slices.any(|slice| slice.spec.ports.contains(&(port_name(port).into(), inner)))
    }

    fn keys(&self) -> impl Iterator<Item = Key> {
        let slices = self.slices.iter().map(|name| Key::new(Kind::EndpointSlice, name.clone()));
        [Key::new(Kind::Service, self.service.clone())].into_iter().chain(slices)
    }
}

/// `front` is `None` for a Gateway that is not Lintel's.
pub fn plan(view: &View<'_>, key: &Key, names: &Names, front: Option<&Front>) -> Vec<Write> {
    let gateway = view.objects.get::<GatewaySpec>(&key.name).filter(|gateway| !gateway.meta.deleting);
    let Some(gateway) = gateway.filter(|_| view.environment.gateway_services) else { return Vec::new() };
    let Some((front, Exposure::Own(wishes))) = front.map(|front| (front, &front.exposure)) else {
        let is_left = |meta: &Meta| !meta.deleting && is_ours(meta, &key.name, view.environment);
        return names.keys().filter(|key| view.objects.meta(key).is_some_and(is_left)).map(Write::delete).collect();
    };
    if names.taken(view, &key.name).is_some() {
        return Vec::new();
    }
    let ports = front.ports.iter().filter_map(|(port, bind)| Some((*port, number((*bind)?)?)));
    let wanted = Wanted { view, gateway, names, ports: ports.collect() };
    // A Service needs a port, and one that exists is kept through a mistake, because its address would not come back.
    let may_write = !front.frozen && !wanted.ports.is_empty();
    if !may_write && view.objects.get::<Service>(&names.service).is_none() {
        return Vec::new();
    }
    let service = may_write.then(|| wanted.service(wishes)).flatten();
    let slices = names.slices.iter().zip(FAMILIES).filter_map(|(name, family)| wanted.slice(name, family));
    service.into_iter().chain(slices).collect()
}

/// Whether a Service sends this port to this number.
pub fn maps(service: &Service, port: Port, inner: u16) -> bool {
    service.ports.iter().any(|held| {
        (held.port, held.protocol == PortProtocol::Udp) == (port.number, port.udp)
            && held.target_port == Some(IntOrString::Int(inner.into()))
    })
}

/// The addresses that a Gateway asks for by value.
pub fn requested(gateway: &GatewaySpec) -> impl Iterator<Item = IpAddr> {
    gateway.addresses.iter().filter_map(|address| address.value.parse().ok())
}

struct Wanted<'a> {
    view: &'a View<'a>,
    gateway: &'a Object<GatewaySpec>,
    names: &'a Names,
    ports: BTreeMap<Port, u16>,
}

impl Wanted<'_> {
    fn service(&self, wishes: &OwnService) -> Option<Write> {
        let ports = self.ports.iter().map(|(port, inner)| {
            json!({"name": port_name(*port), "protocol": port.protocol(), "port": port.number, "targetPort": inner})
        });
        let mut spec = json!({"type": wishes.r#type, "ports": ports.collect::<Vec<_>>()});
        if wishes.local_traffic {
            spec["externalTrafficPolicy"] = "Local".into();
        }
        if let Some(class) = &wishes.load_balancer_class {
            spec["loadBalancerClass"] = class.as_str().into();
        }
        // Never `externalIPs`, with which a tenant could take the cluster's traffic to any address.
        if let Some(address) = requested(&self.gateway.spec).next().filter(|_| wishes.r#type == "LoadBalancer") {
            spec["loadBalancerIP"] = address.to_string().into();
        }
        if FAMILIES.iter().all(|family| self.replicas(family).next().is_some()) {
            spec["ipFamilyPolicy"] = "PreferDualStack".into();
        }
        let object = sealed(json!({"metadata": self.metadata(&[]), "spec": spec}));
        let is_current = |held: &Object<Service>| {
            has_metadata(&held.meta, &object)
                && serde_json::from_value::<ServiceType>(wishes.r#type.into()).is_ok_and(|it| it == held.spec.r#type)
                && self.ports.iter().all(|(port, inner)| maps(&held.spec, *port, *inner))
        };
        let held = self.view.objects.get::<Service>(&self.names.service);
        let settled = held.is_some_and(|held| held.meta.deleting || is_current(held));
        (!settled).then(|| Write::apply(Key::new(Kind::Service, self.names.service.clone()), object))
    }

    fn slice(&self, name: &Name, family: &str) -> Option<Write> {
        let replicas: BTreeMap<_, _> = self.replicas(family).map(|replica| (replica.ip, replica)).collect();
        let held = self.view.objects.get::<EndpointSlice>(name);
        if replicas.is_empty() && held.is_none() {
            return None;
        }
        let ports = self.ports.iter();
        let ports =
            ports.map(|(port, inner)| json!({"name": port_name(*port), "protocol": port.protocol(), "port": inner}));
        let labels = [(SERVICE_NAME_LABEL, &*self.names.service.name), (SLICE_MANAGED_BY, "lintel.dev")];
        let object = sealed(json!({
            "metadata": self.metadata(&labels),
            "addressType": family,
            "ports": ports.collect::<Vec<_>>(),
            "endpoints": replicas.values().map(|replica| self.endpoint(replica)).collect::<Vec<_>>(),
        }));
        let is_current = |held: &Object<EndpointSlice>| {
            has_metadata(&held.meta, &object) && serde_json::from_value(object.clone()).is_ok_and(|it| held.spec == it)
        };
        let settled = held.is_some_and(|held| is_current(held));
        (!settled).then(|| Write::apply(Key::new(Kind::EndpointSlice, name.clone()), object))
    }

    fn replicas(&self, family: &str) -> impl Iterator<Item = &SliceEndpoint> {
        self.view.replicas().filter(move |replica| replica.ip.is_ipv6() == (family == "IPv6"))
    }

    fn endpoint(&self, replica: &SliceEndpoint) -> Value {
        let conditions =
            json!({"ready": replica.ready, "serving": replica.serving, "terminating": replica.terminating});
        let mut endpoint = json!({"addresses": [replica.ip.to_string()], "conditions": conditions});
        if let Some(node) = &replica.node {
            endpoint["nodeName"] = json!(node);
        }
        if let Some((pod, service)) = replica.pod.as_ref().zip(self.view.service) {
            endpoint["targetRef"] =
                json!({"kind": "Pod", "namespace": service.namespace, "name": pod.name, "uid": pod.uid});
        }
        endpoint
    }

    fn metadata(&self, more_labels: &[(&str, &str)]) -> Value {
        let (meta, spec) = (&self.gateway.meta, &self.gateway.spec);
        let mut labels = spec.infrastructure.labels.clone();
        labels.extend(identity(&meta.name, self.view.environment).map(|(key, value)| (key.into(), value)));
        labels.insert(CLASS_NAME.into(), label(&spec.gateway_class_name, is_label_value));
        labels.extend(more_labels.iter().map(|(key, value)| (key.to_string(), value.to_string())));
        let owner = json!({
            "apiVersion": format!("{GROUP}/v1"),
            "kind": "Gateway",
            "name": meta.name.name,
            "uid": meta.uid,
            "controller": true,
        });
        json!({"labels": labels, "annotations": spec.infrastructure.annotations, "ownerReferences": [owner]})
    }
}

/// Adds a digest of the object, by which a change shows even in fields that Lintel does not hold in memory.
fn sealed(mut object: Value) -> Value {
    object["metadata"]["annotations"]["lintel.dev/digest"] = hash(&object.to_string()).into();
    object
}

fn has_metadata(held: &Meta, wanted: &Value) -> bool {
    [("labels", &held.labels), ("annotations", &held.annotations)].iter().all(|(field, held)| {
        let mut wanted = wanted["metadata"][field].as_object().into_iter().flatten();
        // This one is dropped when an object is read.
        wanted.all(|(key, value)| held.get(key) == value.as_str() || key.ends_with("/last-applied-configuration"))
    })
}

fn is_ours(meta: &Meta, gateway: &Name, environment: &Environment) -> bool {
    identity(gateway, environment).iter().all(|(key, value)| meta.labels.get(key) == Some(value))
}

fn identity(gateway: &Name, environment: &Environment) -> [(&'static str, String); 3] {
    [
        (MANAGED_BY, "lintel".into()),
        ("lintel.dev/class", label(&environment.class, is_label_value)),
        (GATEWAY_NAME, label(&gateway.name, is_label_value)),
    ]
}

fn port_name(port: Port) -> String {
    format!("{}-{}", port.protocol().to_lowercase(), port.number)
}

/// The name if it `fits`; or else a DNS label made of its start and its hash.
fn label(name: &str, fits: fn(&str) -> bool) -> String {
    if fits(name) {
        return name.into();
    }
    let prefix = if name.starts_with(|first: char| first.is_ascii_alphabetic()) { "" } else { "gw-" };
    let hash = hash(name);
    let start = prefix.chars().chain(name.chars()).map(|c| if c.is_ascii_alphanumeric() { c } else { '-' });
    format!("{}-{hash}", start.take(MAX_LABEL - 1 - hash.len()).collect::<String>())
}

fn is_label_value(name: &str) -> bool {
    name.len() <= MAX_LABEL
}

fn is_service_name(name: &str) -> bool {
    is_label_value(name) && !name.contains('.') && name.starts_with(|first: char| first.is_ascii_alphabetic())
}

fn hash(text: &str) -> String {
    hex(&digest::digest(&digest::SHA256, text.as_bytes()).as_ref()[..6])
}

pub const MANAGED_BY: &str = "app.kubernetes.io/managed-by";
const SLICE_MANAGED_BY: &str = "endpointslice.kubernetes.io/managed-by";
const GATEWAY_NAME: &str = "gateway.networking.k8s.io/gateway-name";
const CLASS_NAME: &str = "gateway.networking.k8s.io/gateway-class-name";
const FAMILIES: [&str; 2] = ["IPv4", "IPv6"];
const MAX_LABEL: usize = 63;
