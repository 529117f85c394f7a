//! Gateway API objects as YAML text.

use super::{dedent, object};

/// A Gateway of the class `lintel`. `spec` is the rest of its spec.
pub fn gateway(name: &str, spec: &str) -> String {
    gateway_api("Gateway", name, &format!("gatewayClassName: lintel\n{}", dedent(spec)))
}

/// A route of any kind that is attached to the Gateway `web`.
pub fn gateway_route(kind: &str, name: &str, spec: &str) -> String {
    gateway_api(kind, name, &format!("parentRefs: [{{name: web}}]\n{}", dedent(spec)))
}

pub fn gateway_api(kind: &str, name: &str, spec: &str) -> String {
    object("gateway.networking.k8s.io/v1", kind, name, &format!("spec:\n  {}", dedent(spec).replace('\n', "\n  ")))
}
