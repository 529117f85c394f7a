//! EndpointSlices, and the endpoints of a Service that they add up to.

use std::collections::HashSet;
use std::net::IpAddr;
use std::sync::Arc;

use aws_lc_rs::digest;
use serde::Deserialize;

use crate::model::{Endpoint, EndpointGroup};

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(try_from = "WholeSlice")]
pub struct EndpointSlice {
    pub ports: Vec<(Arc<str>, u16)>,
    pub endpoints: Vec<SliceEndpoint>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct SliceEndpoint {
    pub ip: IpAddr,
    pub ready: bool,
    pub serving: bool,
    pub terminating: bool,
    pub pod: Option<PodRef>,
    pub node: Option<Box<str>>,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default)]
pub struct PodRef {
    pub name: Box<str>,
    pub uid: Box<str>,
}

/// The endpoints that can take traffic. A pod with an address of each family counts once, by the preferred one.
pub fn endpoint_groups<'a>(slices: impl Iterator<Item = &'a EndpointSlice>, prefer_ipv6: bool) -> Vec<EndpointGroup> {
    let slices: Vec<_> = slices.collect();
    let preferred = |endpoint: &SliceEndpoint| endpoint.ip.is_ipv6() == prefer_ipv6;
    let all = slices.iter().flat_map(|slice| &slice.endpoints);
    let covered: HashSet<&str> = all.filter(|e| e.is_usable() && preferred(e)).filter_map(|e| e.pod_name()).collect();

    // While the controller moves an endpoint, two slices list it.
    let mut seen = HashSet::new();
    let groups = slices.iter().map(|slice| {
        let usable = slice.endpoints.iter().filter(|e| e.is_usable());
        let once = usable.filter(|e| preferred(e) || !e.pod_name().is_some_and(|pod| covered.contains(pod)));
        let endpoints = once.filter(|e| seen.insert((e.ip, &slice.ports))).map(SliceEndpoint::to_model).collect();
        EndpointGroup { ports: slice.ports.clone(), endpoints }
    });
    groups.filter(|group: &EndpointGroup| !group.endpoints.is_empty()).collect()
}

impl SliceEndpoint {
    pub fn pod_name(&self) -> Option<&str> {
        self.pod.as_ref().map(|pod| &*pod.name).filter(|name| !name.is_empty())
    }

    fn is_usable(&self) -> bool {
        self.ready || (self.serving && self.terminating)
    }

    fn to_model(&self) -> Endpoint {
        let uid = self.pod.as_ref().map(|pod| pod.uid.as_bytes()).filter(|uid| !uid.is_empty());
        let hash = uid.map(|uid| digest::digest(&digest::SHA256, uid));
        let salt = hash.and_then(|hash| hash.as_ref().first_chunk().copied()).map_or(0, u64::from_be_bytes);
        Endpoint { ip: self.ip, ready: self.ready, salt }
    }
}

/// The label that names a slice's Service.
pub const SERVICE_NAME_LABEL: &str = "kubernetes.io/service-name";

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct WholeSlice {
    address_type: String,
    ports: Vec<WholePort>,
    endpoints: Vec<WholeEndpoint>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct WholePort {
    name: Arc<str>,
    port: Option<u16>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct WholeEndpoint {
    addresses: Vec<String>,
    conditions: Conditions,
    target_ref: Option<PodRef>,
    node_name: Option<Box<str>>,
}

#[derive(Default, Deserialize)]
struct Conditions {
    ready: Option<bool>,
    serving: Option<bool>,
    terminating: Option<bool>,
}

impl TryFrom<WholeSlice> for EndpointSlice {
    type Error = String;

    fn try_from(slice: WholeSlice) -> Result<Self, String> {
        // Kubernetes gives this deprecated type no meaning, and kube-proxy ignores it too.
        if slice.address_type == "FQDN" {
            return Ok(Self::default());
        }
        let mut endpoints = Vec::with_capacity(slice.endpoints.len());
        for (index, endpoint) in slice.endpoints.into_iter().enumerate() {
            // The API defines no meaning for addresses after the first.
            let Some(address) = endpoint.addresses.first() else { continue };
            let ip = address.parse().map_err(|_| {
                format!("endpoints[{index}].addresses[0]: {address:?} is not an IP address: for a name, use an ExternalName Service")
            })?;
            let Conditions { ready, serving, terminating } = endpoint.conditions;
            let terminating = terminating.unwrap_or(false);
            endpoints.push(SliceEndpoint {
                ip,
                ready: ready.unwrap_or(!terminating),
                serving: serving.or(ready).unwrap_or(true),
                terminating,
                pod: endpoint.target_ref,
                node: endpoint.node_name,
            });
        }
        let mut ports: Vec<_> = slice.ports.into_iter().filter_map(|port| Some((port.name, port.port?))).collect();
        ports.sort();
        Ok(Self { ports, endpoints })
    }
}
