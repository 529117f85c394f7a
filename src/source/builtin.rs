//! Slim forms of Kubernetes' own kinds, with the API server's defaults applied.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use bytes::Bytes;
use k8s_openapi::apimachinery::pkg::util::intstr::IntOrString;
use serde::de::Error;
use serde::{Deserialize, Deserializer};

/// Only its labels matter, and whether it is being deleted.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default)]
pub struct Namespace {
    status: NamespaceStatus,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
struct NamespaceStatus {
    phase: Option<Box<str>>,
}

impl super::Object<Namespace> {
    pub fn is_terminating(&self) -> bool {
        self.meta.deleting || self.spec.status.phase.as_deref() == Some("Terminating")
    }
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(from = "WholeService")]
pub struct Service {
    pub r#type: ServiceType,
    /// Set only for the type `ExternalName`.
    pub external_name: Option<Box<str>>,
    pub ports: Vec<ServicePort>,
    /// Empty if it is headless.
    pub cluster_ips: Vec<Box<str>>,
    pub external_ips: Vec<Box<str>>,
    /// The IP addresses or host names that its load balancer has been given.
    pub load_balancer: Vec<Box<str>>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
pub enum ServiceType {
    #[default]
    #[serde(rename = "ClusterIP")]
    ClusterIp,
    NodePort,
    LoadBalancer,
    ExternalName,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct ServicePort {
    /// Empty if it has none.
    #[serde(default)]
    pub name: Arc<str>,
    pub port: u16,
    #[serde(default)]
    pub protocol: PortProtocol,
    pub app_protocol: Option<Box<str>>,
    /// The same as `port` if unset.
    pub target_port: Option<IntOrString>,
    pub node_port: Option<u16>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "UPPERCASE")]
pub enum PortProtocol {
    #[default]
    Tcp,
    Udp,
    Sctp,
}

#[derive(Clone, Default, PartialEq, Deserialize)]
#[serde(from = "WholeSecret")]
pub struct Secret {
    pub r#type: Box<str>,
    /// `data`, decoded, and `stringData` over it.
    pub data: BTreeMap<String, Bytes>,
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Secret").field("type", &self.r#type).field("keys", &self.data.keys()).finish()
    }
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(from = "WholeConfigMap")]
pub struct ConfigMap {
    /// `data` and `binaryData` together.
    pub data: BTreeMap<String, Bytes>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct WholeService {
    spec: ServiceSpec,
    status: ServiceStatus,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct ServiceSpec {
    r#type: ServiceType,
    external_name: Option<Box<str>>,
    ports: Vec<ServicePort>,
    #[serde(rename = "clusterIPs")]
    cluster_ips: Vec<Box<str>>,
    #[serde(rename = "externalIPs")]
    external_ips: Vec<Box<str>>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct ServiceStatus {
    load_balancer: LoadBalancer,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct LoadBalancer {
    ingress: Vec<LoadBalancerAddress>,
}

#[derive(Deserialize)]
struct LoadBalancerAddress {
    ip: Option<Box<str>>,
    hostname: Option<Box<str>>,
}

impl From<WholeService> for Service {
    fn from(WholeService { mut spec, status }: WholeService) -> Self {
        spec.cluster_ips.retain(|ip| &**ip != "None");
        let addresses = status.load_balancer.ingress.into_iter().flat_map(|address| [address.ip, address.hostname]);
        Self {
            r#type: spec.r#type,
            external_name: spec.external_name.filter(|_| spec.r#type == ServiceType::ExternalName),
            ports: spec.ports,
            cluster_ips: spec.cluster_ips,
            external_ips: spec.external_ips,
            load_balancer: addresses.flatten().filter(|address| !address.is_empty()).collect(),
        }
    }
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct WholeSecret {
    r#type: Option<Box<str>>,
    data: BTreeMap<String, Encoded>,
    string_data: BTreeMap<String, Plain>,
}

impl From<WholeSecret> for Secret {
    fn from(secret: WholeSecret) -> Self {
        Self { r#type: secret.r#type.unwrap_or_else(|| "Opaque".into()), data: merge(secret.data, secret.string_data) }
    }
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct WholeConfigMap {
    data: BTreeMap<String, Plain>,
    binary_data: BTreeMap<String, Encoded>,
}

impl From<WholeConfigMap> for ConfigMap {
    fn from(map: WholeConfigMap) -> Self {
        Self { data: merge(map.binary_data, map.data) }
    }
}

fn merge(encoded: BTreeMap<String, Encoded>, plain: BTreeMap<String, Plain>) -> BTreeMap<String, Bytes> {
    let encoded = encoded.into_iter().map(|(key, value)| (key, value.0));
    encoded.chain(plain.into_iter().map(|(key, value)| (key, value.0))).collect()
}

/// Text. Its errors never quote it, since it may be a password.
struct Plain(Bytes);

impl<'de> Deserialize<'de> for Plain {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer).map_err(|_| Error::custom("must be text: put it in quotes"))?;
        Ok(Self(text.into()))
    }
}

/// Base64, which may be wrapped over several lines.
struct Encoded(Bytes);

impl<'de> Deserialize<'de> for Encoded {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut text = Vec::from(Plain::deserialize(deserializer)?.0);
        text.retain(|byte| !byte.is_ascii_whitespace());
        let advice = "is not base64: encode it, or use stringData in a Secret and data in a ConfigMap";
        Ok(Self(STANDARD.decode(text).map_err(|_| Error::custom(advice))?.into()))
    }
}
