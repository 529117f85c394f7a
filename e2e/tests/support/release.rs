//! Lintel, installed with Helm.

use std::net::IpAddr;
use std::ops::Deref;

use serde_json::Value;

use super::{Client, Namespace, Run, command, dedent, eventually, helm, image};

/// The release `lintel` in a `restricted` namespace of its own, uninstalled on drop. It is also a [`Client`] of
/// its load balancer.
pub struct Release {
    pub namespace: Namespace,
    client: Client,
}

impl Release {
    /// Installs the chart with these values, and returns once every pod is ready.
    pub async fn install(values: &str) -> Self {
        Self::install_in(Namespace::new("lintel").restricted(), values).await
    }

    pub async fn install_in(namespace: Namespace, values: &str) -> Self {
        let mut release = Self::to_be_in(namespace);
        release.upgrade(values).await;
        release
    }

    /// Not yet installed.
    pub fn to_be_in(namespace: Namespace) -> Self {
        let nowhere = ([0; 4], 0).into();
        Self { namespace, client: Client::new(nowhere, nowhere) }
    }

    /// Replaces the values, or installs again after [`Self::uninstall`].
    pub async fn upgrade(&mut self, values: &str) {
        self.upgrade_with("charts/lintel", values).await;
    }

    /// `chart` may be followed by further flags for Helm.
    pub async fn upgrade_with(&mut self, chart: &str, values: &str) {
        let image = image("lintel");
        let (repository, tag) = image.split_once(':').unwrap();
        let arguments = format!(
            "upgrade --install lintel {chart} --namespace {} --wait --timeout 120s \
             --set image.repository={repository},image.tag={tag} --reset-values --values -",
            self.namespace
        );
        command("helm", &arguments).run_with_input(dedent(values)).ok();
        self.client = serving(&self.namespace, "lintel").await;
    }

    pub fn uninstall(&self) {
        helm(&format!("uninstall lintel --namespace {} --wait", self.namespace)).ok();
    }

    pub fn address(&self) -> IpAddr {
        self.client.http.ip()
    }

    /// Its pods that are not being deleted.
    pub fn pods(&self) -> Vec<Value> {
        let mut pods = self.namespace.list(&format!("pods {PODS}"));
        pods.retain(|pod| pod["metadata"]["deletionTimestamp"].is_null());
        pods
    }

    /// Deletes every pod at once, and waits for new ones.
    pub async fn replace_pods(&self) {
        self.namespace.kubectl(&format!("delete pods {PODS} --now")).ok();
        self.namespace.rolled_out("deployment/lintel");
        serving(&self.namespace, "lintel").await;
    }

    /// Of all pods, each line after its pod's name.
    pub fn logs(&self) -> String {
        self.namespace.kubectl(&format!("logs {PODS} --prefix --tail -1")).ok()
    }
}

impl Deref for Release {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}

impl Drop for Release {
    fn drop(&mut self) {
        self.namespace.report_if_failing();
        helm(&format!("uninstall lintel --namespace {} --ignore-not-found", self.namespace));
    }
}

/// The address of a LoadBalancer Service, once it has one.
pub async fn load_balancer(namespace: &Namespace, service: &str) -> IpAddr {
    let address = |service: &Value| service["status"]["loadBalancer"]["ingress"][0]["ip"].as_str()?.parse().ok();
    address(&namespace.until(&format!("service/{service}"), |service| address(service).is_some()).await).unwrap()
}

/// A client of ports 80 and 443 of a LoadBalancer Service, once kube-proxy passes connections on.
pub async fn serving(namespace: &Namespace, service: &str) -> Client {
    let address = load_balancer(namespace, service).await;
    let client = Client::new((address, 80).into(), (address, 443).into());
    let second = std::time::Duration::from_secs(1);
    eventually("the load balancer to take connections", async || {
        tokio::time::timeout(second, client.try_raw("http://any")).await.is_ok_and(|raw| raw.is_ok())
    })
    .await;
    client
}

/// The root of the internal CA of the class `lintel`, once it is published in this namespace.
pub async fn internal_root(namespace: &Namespace) -> String {
    namespace.until("configmap/lintel-ca", Value::is_object).await["data"]["ca.crt"].as_str().unwrap().into()
}

/// A client of one of Lintel's pods, around the load balancer. Its `port(9090)` has the metrics.
pub fn pod_client(pod: &Value) -> Client {
    let address: IpAddr = pod["status"]["podIP"].as_str().unwrap().parse().unwrap();
    Client::new((address, 8080).into(), (address, 8443).into())
}

const PODS: &str = "--selector app.kubernetes.io/name=lintel";
