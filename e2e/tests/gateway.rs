//! Gateway API on a real cluster.

mod churn;
mod conformance;
mod releases;
mod services;

use std::process::Command;

use serde_json::Value;

use crate::support::*;

/// The CRDs of one release and channel of Gateway API. Dropping any removes those of every release.
struct Crds;

impl Crds {
    async fn install(release: &str, channel: &str) -> Self {
        let folder = Command::new(repository("e2e/cluster/gateway-crds.sh")).run().ok();
        let files = format!("--filename {}/{release}/{channel}", folder.trim());
        kubectl(&format!("apply --server-side --force-conflicts {files}")).ok();
        established(&files).await;
        Self
    }
}

impl Drop for Crds {
    fn drop(&mut self) {
        let all = kubectl("get crds --output name").stdout;
        let ours: Vec<_> = all.lines().filter(|name| name.ends_with(".gateway.networking.k8s.io")).collect();
        kubectl(&format!("delete {}", ours.join(" ")));
    }
}

/// A client of the Gateway's ports 80 and 443, once it is programmed.
async fn programmed(namespace: &Namespace, gateway: &str) -> Client {
    let gateway = namespace.until_condition(&format!("gateway/{gateway}"), "Programmed").await;
    let address: std::net::IpAddr = gateway["status"]["addresses"][0]["value"].as_str().unwrap().parse().unwrap();
    Client::new((address, 80).into(), (address, 443).into())
}

/// Waits until Lintel has accepted the current generation of a route such as `httproute/web`.
async fn accepted(namespace: &Namespace, route: &str) -> Value {
    namespace.until(route, is_accepted).await
}

fn is_accepted(route: &Value) -> bool {
    route["status"]["parents"].as_array().into_iter().flatten().any(|parent| {
        let accepted = condition(parent, "Accepted");
        parent["controllerName"] == "lintel.dev/controller"
            && accepted["status"] == "True"
            && accepted["observedGeneration"] == route["metadata"]["generation"]
    })
}

const HTTP: &str = "listeners: [{name: http, port: 80, protocol: HTTP}]";
const TO_APP: &str = "rules: [{backendRefs: [{name: app, port: 80}]}]";
