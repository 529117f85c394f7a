//! Routes for whole connections, which a listener or a Site can have.

use schemars::{JsonSchema, Schema};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::rules::{exactly_one, needs};
use super::{Cidr, DurationText, HostName, HostPort, ObjectName, ProxyProtocolVersion, ServicePort};

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
#[schemars(transform = exactly_one(&["proxy", "terminate", "sshTunnel", "close"]))]
pub struct Layer4Route {
    #[serde(flatten)]
    pub route: Layer4Step,
    /// Action: end TLS with the automatic certificate for the server name, and match again on what is inside.
    pub terminate: Option<Terminate>,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(transform = exactly_one(&["proxy", "sshTunnel", "close"]))]
pub struct InnerRoute {
    #[serde(flatten)]
    pub route: Layer4Step,
}

// What a route can do both outside and inside TLS.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
pub struct Layer4Step {
    /// The connections that this route is for. Every condition must hold. Default: all connections.
    pub r#match: Option<Layer4Match>,
    /// Action: copy bytes to and from a backend. TLS passes through untouched.
    pub proxy: Option<Layer4Proxy>,
    /// Action: be an SSH server that only forwards connections (`ssh -L`, `-J` and `-W`), and has no shell.
    pub ssh_tunnel: Option<SshTunnel>,
    /// Action: close the connection.
    #[schemars(extend("enum" = [true]))]
    pub close: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Layer4Match {
    #[serde(flatten)]
    pub conditions: Layer4Conditions,
    /// None of these may match. Each has one condition.
    #[schemars(length(min = 1, max = 16))]
    pub not: Vec<Layer4Exception>,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(extend("minProperties" = 1, "maxProperties" = 1))]
pub struct Layer4Exception {
    #[serde(flatten)]
    pub conditions: Layer4Conditions,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
pub struct Layer4Conditions {
    /// What the client's first bytes look like.
    pub protocol: Option<Layer4Protocol>,
    /// It is TLS, for one of these names. `*.example.com` covers one label.
    #[schemars(length(min = 1, max = 256))]
    pub server_names: Vec<HostName>,
    /// It is TLS, and offers one of these protocols.
    #[schemars(length(min = 1, max = 16), inner(length(min = 1, max = 255)))]
    pub alpn: Vec<String>,
    /// The peer's address, after any PROXY header, is in one of these ranges.
    #[serde(rename = "remoteIPs")]
    #[schemars(length(min = 1, max = 4096))]
    pub remote_ips: Vec<Cidr>,
    /// The client sends these bytes.
    pub bytes: Option<BytePattern>,
    /// The client sends nothing for this long, as in protocols where the server speaks first.
    pub silent_for: Option<DurationText>,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum Layer4Protocol {
    Tls,
    Ssh,
    Http,
    Postgres,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(extend("oneOf" = [{"required": ["text"]}, {"required": ["hex"]}]))]
pub struct BytePattern {
    /// The bytes, as text.
    #[schemars(length(min = 1, max = 1024))]
    pub text: Option<String>,
    /// The bytes, in hexadecimal.
    #[schemars(length(max = 2048), regex(pattern = r"^([0-9a-fA-F]{2})+$"))]
    pub hex: Option<String>,
    /// How many bytes come before them. Default: 0.
    #[schemars(range(max = 4096))]
    pub offset: u16,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
#[schemars(transform = exactly_one(&["service", "address"]), transform = needs("port", "service"))]
pub struct Layer4Proxy {
    /// The Service to connect to.
    pub service: Option<ObjectName>,
    /// The Service's namespace. Default: Lintel's own.
    pub namespace: Option<ObjectName>,
    /// The Service's port, by number or name. Default: its only port.
    pub port: Option<ServicePort>,
    /// Instead of a Service: `host:port`.
    pub address: Option<HostPort>,
    /// Start each connection with a PROXY header of this version.
    pub proxy_protocol: Option<ProxyProtocolVersion>,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Terminate {
    /// Protocols to accept in the handshake beside HTTP's, such as `postgresql`.
    #[schemars(length(max = 16), inner(length(min = 1, max = 255)))]
    pub alpn: Vec<String>,
    /// Routes for the decrypted bytes, read top-down. What none takes goes on to HTTP.
    #[schemars(length(max = 32))]
    pub routes: Vec<InnerRoute>,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct SshTunnel {
    /// A Secret whose key `authorized_keys` lists the public keys that may log in.
    pub authorized_keys_secret: ObjectName,
    /// The namespace of the Secret, and of targets that name none. Default: Lintel's own.
    pub namespace: Option<ObjectName>,
    /// All that a client can reach.
    #[schemars(length(min = 1, max = 64))]
    pub targets: Vec<TunnelTarget>,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct TunnelTarget {
    /// A Service. Clients ask for it as `SERVICE` or `SERVICE.NAMESPACE`, with the number of its port.
    pub service: ObjectName,
    /// The Service's namespace.
    pub namespace: Option<ObjectName>,
    /// The Service's port, by number or name. Default: its only port.
    pub port: Option<ServicePort>,
}

/// Takes `namespace` out of the routes' schema, for a Site, whose references stay in its own.
pub(super) fn without_namespaces(schema: &mut Schema) {
    if let Some(Value::Object(properties)) = schema.get_mut("properties") {
        properties.remove("namespace");
    }
    schemars::transform::transform_subschemas(&mut without_namespaces, schema);
}
