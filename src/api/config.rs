//! The LintelConfig kind: the operator's settings.
#![allow(clippy::duplicated_attributes, reason = "printer columns may have the same type")]

use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::automation::Automation;
use super::rules::rule;
use super::{Cidr, IngressNginx, Layer4Route, LintelConfigStatus, ObjectName, Tracing};

/// The settings. Changes apply without a restart.
#[derive(CustomResource, Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[kube(group = "lintel.dev", version = "v1", kind = "LintelConfig", category = "lintel")]
#[kube(status = "LintelConfigStatus", derive = "PartialEq")]
#[kube(doc = "The operator's settings for the Lintel whose class has the same name.")]
#[kube(printcolumn(name = "Ready", type_ = "string", json_path = ".status.conditions[?(@.type==\"Ready\")].status"))]
#[kube(printcolumn(name = "Reason", type_ = "string", json_path = ".status.conditions[?(@.type==\"Ready\")].reason"))]
#[kube(printcolumn(name = "Age", type_ = "date", json_path = ".metadata.creationTimestamp"))]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
pub struct LintelConfigSpec {
    /// The peers whose `X-Forwarded-*` headers are believed, such as a load balancer or a CDN. Default: none.
    #[schemars(length(max = 4096))]
    pub trusted_proxies: Vec<Cidr>,
    /// Accept PROXY headers, on every listener that has no setting of its own.
    pub proxy_protocol: Option<AcceptProxyProtocol>,
    /// Loopback, link-local and Lintel's own addresses that a URL or an ExternalName may resolve to. Default: none.
    #[schemars(length(max = 256))]
    pub allowed_targets: Vec<Cidr>,
    /// Hosts that more than one namespace may have routes for. The oldest claim still decides their TLS.
    #[schemars(length(max = 256))]
    pub shared_hosts: Vec<SharedHosts>,
    /// The folders in Lintel's pod that Sites may serve files from. Default: none.
    #[schemars(length(max = 256))]
    pub file_roots: Vec<FileRoot>,
    /// The values of `lintel.dev/service-type` that Gateways may have. Default: any, in every namespace.
    #[schemars(length(max = 256))]
    pub gateway_service_types: Vec<GatewayServiceTypes>,
    /// Settings for the built-in listeners, `http` and `https`, and further ports.
    #[schemars(length(max = 64), extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["name"]))]
    pub listeners: Vec<Listener>,
    /// Send OpenTelemetry traces of requests to a collector. Default: off.
    pub tracing: Option<Tracing>,
    /// For Ingresses that were written for ingress-nginx.
    pub ingress_nginx: IngressNginx,
    #[serde(flatten)]
    pub automation: Automation,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct AcceptProxyProtocol {
    /// The peers that may send a header, of version 1 or 2. One from anyone else is refused. An empty list turns the
    /// PROXY protocol off.
    #[schemars(length(max = 4096))]
    pub allow: Vec<Cidr>,
    /// Refuse connections that have no header.
    #[serde(default)]
    pub required: bool,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct SharedHosts {
    /// The hosts. `*.example.com` covers one label and that wildcard itself, `*` is the fallback, and `**` is all.
    #[schemars(length(min = 1, max = 256), inner(length(max = 253), regex(pattern = r"^(\*\*?|(\*\.)?[^\s*/]+)$")))]
    pub hosts: Vec<String>,
    /// The namespaces that may add routes to them. Default: all.
    #[serde(default)]
    #[schemars(length(min = 1, max = 256))]
    pub namespaces: Vec<ObjectName>,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct FileRoot {
    /// The folder. A relative path starts at Lintel's working directory.
    #[schemars(length(min = 1, max = 4096))]
    pub path: String,
    /// The namespaces whose Sites may use it. Default: all.
    #[serde(default)]
    #[schemars(length(min = 1, max = 256))]
    pub namespaces: Vec<ObjectName>,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct GatewayServiceTypes {
    /// The types that are allowed.
    #[schemars(length(min = 1, max = 4))]
    pub types: Vec<GatewayServiceType>,
    /// The namespaces whose Gateways may have them. Default: all.
    #[serde(default)]
    #[schemars(length(min = 1, max = 256))]
    pub namespaces: Vec<ObjectName>,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
pub enum GatewayServiceType {
    LoadBalancer,
    NodePort,
    #[serde(rename = "ClusterIP")]
    ClusterIp,
    Shared,
}

impl GatewayServiceType {
    pub fn name(self) -> &'static str {
        match self {
            Self::LoadBalancer => "LoadBalancer",
            Self::NodePort => "NodePort",
            Self::ClusterIp => "ClusterIP",
            Self::Shared => "Shared",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[schemars(transform = rule(
    "self.name in ['http', 'https'] || (has(self.port) && has(self.protocol))",
    "a listener other than http and https needs a port and a protocol",
))]
#[schemars(transform = rule(
    "!(self.name in ['http', 'https']) || !(has(self.port) || has(self.publicPort) || has(self.protocol))",
    "the ports and protocols of http and https come from Lintel's flags",
))]
#[schemars(transform = rule(
    "!(has(self.plainHTTP) || has(self.http3)) || (has(self.protocol) ? self.protocol : self.name) == 'https'",
    "plainHTTP and http3 are for https listeners",
))]
pub struct Listener {
    /// `http` or `https` for a built-in listener. Any other name opens a port.
    #[schemars(length(max = 15), regex(pattern = r"^[a-z0-9]([-a-z0-9]*[a-z0-9])?$"))]
    pub name: String,
    /// The port that Lintel listens on.
    #[schemars(range(min = 1))]
    pub port: Option<u16>,
    /// The port that clients connect to, where a Service maps it to another. Default: `port`.
    #[schemars(range(min = 1))]
    pub public_port: Option<u16>,
    /// `http` and `https` serve Sites and Ingresses. `tcp` and `udp` have only their layer-4 routes.
    pub protocol: Option<ListenerProtocol>,
    /// Replaces the general `proxyProtocol` setting.
    pub proxy_protocol: Option<AcceptProxyProtocol>,
    /// What plain HTTP gets on this TLS port: a `redirect` to HTTPS on the same port, or the routes (`serve`).
    /// Default: `redirect`.
    #[serde(rename = "plainHTTP")]
    pub plain_http: Option<PlainHttp>,
    /// Also serve HTTP/3, on the UDP port of the same number.
    #[serde(default)]
    pub http3: bool,
    /// Routes for whole connections, read top-down before TLS and HTTP. What none takes goes on with its bytes intact.
    #[serde(default)]
    #[schemars(length(max = 64))]
    pub layer4: Vec<Layer4Route>,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum ListenerProtocol {
    Http,
    Https,
    Tcp,
    Udp,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum PlainHttp {
    Redirect,
    Serve,
}
