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

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn addresses(slices: &[Value], prefer_ipv6: bool) -> Vec<(String, bool)> {
        let read =
            |endpoints| serde_json::from_value(json!({"ports": [{"port": 80}], "endpoints": endpoints})).unwrap();
        let slices: Vec<EndpointSlice> = slices.iter().map(read).collect();
        let groups = endpoint_groups(slices.iter(), prefer_ipv6);
        groups.iter().flat_map(|group| &group.endpoints).map(|found| (found.ip.to_string(), found.ready)).collect()
    }

    fn pod(name: &str, ip: &str) -> Value {
        json!({"addresses": [ip], "targetRef": {"name": name}})
    }

    #[test]
    fn a_pod_counts_once_whether_it_has_two_families_or_is_in_two_slices() {
        let v4 = json!([pod("both", "192.0.2.1")]);
        let slices = [v4.clone(), json!([pod("both", "2001:db8::1"), pod("only", "2001:db8::2")]), v4];
        assert_eq!(addresses(&slices, false), [("192.0.2.1".into(), true), ("2001:db8::2".into(), true)]);
        assert_eq!(addresses(&slices, true), [("2001:db8::1".into(), true), ("2001:db8::2".into(), true)]);
    }

    #[test]
    fn an_unready_endpoint_is_kept_only_while_it_terminates_and_still_serves() {
        let endpoint = |ip, conditions| json!({"addresses": [ip], "conditions": conditions});
        let slice = json!([
            endpoint("192.0.2.1", json!({"ready": false})),
            endpoint("192.0.2.2", json!({"ready": false, "serving": true, "terminating": true})),
            endpoint("192.0.2.3", json!({"ready": false, "serving": false, "terminating": true})),
            endpoint("192.0.2.4", json!({})),
        ]);
        assert_eq!(addresses(&[slice], false), [("192.0.2.2".into(), false), ("192.0.2.4".into(), true)]);
    }
}
