//! Kubernetes objects as YAML text. A name is `name` or `namespace/name`, and every text may be indented.

use std::fmt::{self, Display};
use std::net::SocketAddr;

use serde_json::json;

/// Joins texts and [`Service`]s into one file of several documents.
macro_rules! yaml {
    ($($document:expr),* $(,)?) => {
        [$($crate::support::dedent(&$document.to_string())),*].join("---\n")
    };
}
pub(crate) use yaml;

pub fn site(name: &str, spec: &str) -> String {
    object("lintel.dev/v1", "Site", name, &nest("spec", spec))
}

/// The LintelConfig of the class `lintel`.
pub fn lintel_config(spec: &str) -> String {
    object("lintel.dev/v1", "LintelConfig", "lintel", &nest("spec", spec))
}

/// An Ingress that sends all of `host` to port 80 of `service`.
pub fn ingress(name: &str, host: &str, service: &str) -> String {
    let backend = json!({"service": {"name": service, "port": {"number": 80}}});
    let rule = json!({"host": host, "http": {"paths": [{"path": "/", "pathType": "Prefix", "backend": backend}]}});
    object("networking.k8s.io/v1", "Ingress", name, &format!("spec:\n  rules: [{rule}]"))
}

pub fn secret(name: &str, entries: &[(&str, &str)]) -> String {
    object("v1", "Secret", name, &format!("stringData: {}", map(entries)))
}

pub fn config_map(name: &str, entries: &[(&str, &str)]) -> String {
    object("v1", "ConfigMap", name, &format!("data: {}", map(entries)))
}

/// `rest` is what follows `metadata`.
pub fn object(api_version: &str, kind: &str, name: &str, rest: &str) -> String {
    format!("apiVersion: {api_version}\nkind: {kind}\nmetadata:\n{}{}", identity(name), dedent(rest))
}

/// Adds annotations to an object made here.
pub fn annotated(object: &str, annotations: &[(&str, &str)]) -> String {
    object.replacen("metadata:\n", &format!("metadata:\n  annotations: {}\n", map(annotations)), 1)
}

/// A Service with the port 80, named `http`, and an EndpointSlice for each endpoint.
#[derive(Clone)]
pub struct Service {
    name: String,
    port: serde_json::Value,
    endpoints: Vec<(SocketAddr, String)>,
}

impl Service {
    pub fn new(name: &str) -> Self {
        Self { name: name.into(), port: json!({"name": "http", "port": 80}), endpoints: Vec::new() }
    }

    pub fn port(mut self, name: &str, number: u16) -> Self {
        (self.port["name"], self.port["port"]) = (name.into(), number.into());
        self
    }

    /// Sets a field of the port, such as `appProtocol` or `protocol`.
    pub fn with(mut self, field: &str, value: &str) -> Self {
        self.port[field] = value.into();
        self
    }

    pub fn endpoint(self, address: SocketAddr) -> Self {
        self.endpoint_in(address, "{ready: true}")
    }

    /// With conditions, such as `{ready: false, serving: true, terminating: true}`.
    pub fn endpoint_in(mut self, address: SocketAddr, conditions: &str) -> Self {
        self.endpoints.push((address, conditions.into()));
        self
    }
}

impl Display for Service {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}", object("v1", "Service", &self.name, &format!("spec: {{ports: [{}]}}", self.port)))?;
        let service = self.name.rsplit('/').next().unwrap();
        for (index, (address, conditions)) in self.endpoints.iter().enumerate() {
            let mut port = self.port.clone();
            port["port"] = address.port().into();
            writeln!(out, "---\napiVersion: discovery.k8s.io/v1\nkind: EndpointSlice\nmetadata:")?;
            write!(out, "{}", identity(&format!("{}-{index}", self.name)))?;
            writeln!(out, "  labels: {{kubernetes.io/service-name: {service}}}")?;
            writeln!(out, "addressType: {}\nports: [{port}]", if address.is_ipv4() { "IPv4" } else { "IPv6" })?;
            writeln!(out, "endpoints: [{{addresses: ['{}'], conditions: {conditions}}}]", address.ip())?;
        }
        Ok(())
    }
}

/// The items of a JSON array; none if it is something else, such as a field that is absent.
pub fn items(list: &serde_json::Value) -> impl Iterator<Item = &serde_json::Value> {
    list.as_array().into_iter().flatten()
}

/// Removes the indentation that all lines share.
pub fn dedent(text: &str) -> String {
    let lines = text.trim_end().trim_start_matches('\n').lines();
    let filled = lines.clone().filter(|line| !line.trim().is_empty());
    let margin = filled.map(|line| line.len() - line.trim_start_matches(' ').len()).min().unwrap_or(0);
    lines.flat_map(|line| [line.get(margin..).unwrap_or_default(), "\n"]).collect()
}

fn identity(name: &str) -> String {
    match name.split_once('/') {
        Some((namespace, name)) => format!("  namespace: {namespace}\n  name: {name}\n"),
        None => format!("  name: {name}\n"),
    }
}

fn nest(key: &str, text: &str) -> String {
    format!("{key}:\n  {}", dedent(text).replace('\n', "\n  "))
}

fn map(entries: &[(&str, &str)]) -> serde_json::Value {
    entries.iter().copied().collect()
}
