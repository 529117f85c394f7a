//! A namespace that lasts as long as one test.

use std::fmt;
use std::sync::Once;

use serde_json::{Value, json};

use super::{Ran, eventually, image, items, kubectl, kubectl_with, site, tail};

/// Removed on drop, after showing its objects, Events and logs if the test is failing. Displays as its name.
pub struct Namespace {
    pub name: String,
    reported: Once,
}

impl Namespace {
    /// The name starts with `prefix` and is new, so that no test waits for another's namespace to go.
    pub fn new(prefix: &str) -> Self {
        let suffix: String = std::iter::repeat_with(fastrand::lowercase).take(4).collect();
        let name = format!("{prefix}-{suffix}");
        kubectl(&format!("create namespace {name}")).ok();
        Self::adopt(&name)
    }

    /// One that something else creates.
    pub fn adopt(name: &str) -> Self {
        Self { name: name.into(), reported: Once::new() }
    }

    /// Refuses pods that do not meet the `restricted` Pod Security level.
    pub fn restricted(self) -> Self {
        kubectl(&format!("label namespace {self} pod-security.kubernetes.io/enforce=restricted")).ok();
        self
    }

    pub fn kubectl(&self, arguments: &str) -> Ran {
        kubectl(&format!("--namespace {self} {arguments}"))
    }

    #[track_caller]
    pub fn apply(&self, yaml: impl ToString) {
        self.try_apply(yaml).ok();
    }

    pub fn try_apply(&self, yaml: impl ToString) -> Ran {
        kubectl_with(&format!("--namespace {self} apply -f -"), yaml)
    }

    /// An object such as `site/shop`, or null if there is none.
    #[track_caller]
    pub fn get(&self, object: &str) -> Value {
        let found = self.kubectl(&format!("get {object} --ignore-not-found --show-managed-fields -o json")).ok();
        serde_json::from_str(&found).unwrap_or_default()
    }

    /// Objects such as `pods` or `secrets -l a=b`.
    #[track_caller]
    pub fn list(&self, what: &str) -> Vec<Value> {
        self.get(what)["items"].as_array().cloned().unwrap_or_default()
    }

    /// Waits until an object passes, and returns it.
    pub async fn until(&self, object: &str, passes: impl Fn(&Value) -> bool) -> Value {
        eventually(&format!("{object} to be as expected"), async || match self.get(object) {
            found if passes(&found) => Ok(found),
            found => Err(found["status"].to_string()),
        })
        .await
    }

    /// Waits until a condition is true of the object's current generation.
    pub async fn until_condition(&self, object: &str, kind: &str) -> Value {
        self.until(object, |found| {
            let condition = condition(&found["status"], kind);
            condition["status"] == "True" && condition["observedGeneration"] == found["metadata"]["generation"]
        })
        .await
    }

    /// Waits until all pods of a Deployment or DaemonSet are new and ready.
    #[track_caller]
    pub fn rolled_out(&self, workload: &str) {
        self.kubectl(&format!("rollout status {workload} --timeout 120s")).ok();
    }

    /// Runs an [`echo_app`] and waits for it.
    pub fn echo(&self, name: &str, replicas: u32) {
        self.apply(echo_app(name, replicas));
        self.rolled_out(&format!("deployment/{name}"));
    }

    pub(super) fn report_if_failing(&self) {
        if std::thread::panicking() {
            self.reported.call_once(|| self.report());
        }
    }

    fn report(&self) {
        let show = |arguments: &str| {
            let ran = self.kubectl(&format!("--request-timeout 10s {arguments}"));
            eprintln!("---- kubectl --namespace {self} {arguments}\n{}{}", tail(&ran.stdout, 60), ran.stderr);
            ran.stdout
        };
        show("get pods,services,endpointslices,ingresses,secrets,leases -o wide");
        show("get sites -o custom-columns=NAME:metadata.name,STATUS:status");
        show("get events --field-selector type=Warning");
        for pod in show("get pods --selector !echo -o name").lines() {
            show(&format!("logs {pod} --all-containers --tail 40"));
        }
    }
}

impl fmt::Display for Namespace {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(&self.name)
    }
}

impl Drop for Namespace {
    fn drop(&mut self) {
        self.report_if_failing();
        // Kubernetes takes seconds to empty a namespace. What could disturb the next test goes at once.
        kubectl(&format!("delete namespace {self} --wait=false"));
        self.kubectl(&format!("delete --raw /apis/lintel.dev/v1/namespaces/{self}/sites"));
        self.kubectl("delete ingresses,deployments,daemonsets,replicasets,pods --all --now --wait=false");
    }
}

pub fn name(object: &Value) -> &str {
    object["metadata"]["name"].as_str().unwrap()
}

/// The condition of this type in a `status`, or null.
pub fn condition<'a>(status: &'a Value, kind: &str) -> &'a Value {
    items(&status["conditions"]).find(|condition| condition["type"] == kind).unwrap_or(&Value::Null)
}

/// A Site that answers 200 on `http://NAME.example.com`, with no backend.
pub fn plain_site(name: &str) -> String {
    let route = json!({"respond": {"status": 200}});
    site(
        name,
        &json!({"hosts": [format!("{name}.example.com")], "tls": {"enabled": false}, "routes": [route]}).to_string(),
    )
}

/// A Deployment and Service with the ports `http` (80) and `h2c` (81), whose pods are labelled `echo=NAME`.
///
/// It is the Gateway API suite's backend: it answers with JSON that has `path`, `host`, `headers`, `service` and
/// `pod`, waits for `?delay=2s`, and echoes WebSocket messages on `/ws`.
pub fn echo_app(name: &str, replicas: u32) -> String {
    let text = include_str!("echo.yaml").replace("$IMAGE", &image("echo-basic"));
    text.replace("$NAME", name).replace("$REPLICAS", &replicas.to_string())
}
