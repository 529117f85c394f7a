//! Pebble, Let's Encrypt's test CA, in the cluster with validation on and a DNS server of its own.

use std::net::IpAddr;

use serde_json::{Value, json};

use super::{Ca, Client, Namespace, image, load_balancer, secret, yaml};

pub struct Pebble {
    pub directory: String,
    /// The root of the directory's own HTTPS certificate.
    pub ca_bundle: String,
    /// The root of what it issues.
    pub root: String,
    /// Holds the pod `pebble`, with the containers `pebble` and `dns`.
    pub namespace: Namespace,
    client: Client,
}

impl Pebble {
    pub async fn start() -> Self {
        Self::with(|_| ()).await
    }

    /// `adjust` gets the `pebble` object of its configuration file.
    pub async fn with(adjust: impl FnOnce(&mut Value)) -> Self {
        let mut config = json!({
            "listenAddress": ":14000", "managementListenAddress": ":15000", "httpPort": 80, "tlsPort": 443,
            "certificate": "/config/tls.crt", "privateKey": "/config/tls.key", "keyAlgorithm": "ecdsa",
            "retryAfter": {"authz": 1, "order": 1},
        });
        adjust(&mut config);
        let config = json!({"pebble": config}).to_string();

        let namespace = Namespace::new("pebble");
        let host = format!("pebble.{namespace}.svc.cluster.local");
        let ca = Ca::new("Pebble's HTTPS");
        let cert = ca.issue(&[&host]);
        let files = secret("pebble", &[("config.json", &config), ("tls.crt", &cert.pem), ("tls.key", &cert.key)]);
        image("pebble");
        image("pebble-challtestsrv");
        namespace.until("serviceaccount/default", Value::is_object).await;
        namespace.apply(yaml![files, include_str!("pebble.yaml")]);

        let address = load_balancer(&namespace, "pebble").await;
        let client = Client::new((address, 8055).into(), (address, 15000).into()).trust(&ca.pem);
        let root = client.get(&format!("https://{host}/roots/0")).until_status(200).await.text().into();
        Self { directory: format!("https://{host}:14000/dir"), ca_bundle: ca.pem, root, namespace, client }
    }

    /// Chart values that make it the issuer, as one line.
    pub fn values(&self) -> String {
        format!("acme: {}\n", self.issuer())
    }

    /// What goes under an issuer's `acme`.
    pub fn issuer(&self) -> Value {
        json!({"directory": self.directory, "caBundle": self.ca_bundle, "email": "ops@example.com"})
    }

    /// Makes every name resolve to this address, for Pebble alone.
    pub async fn resolve_to(&self, address: IpAddr) {
        self.dns("set-default-ipv4", json!({"ip": address})).await;
    }

    /// A command to pebble-challtestsrv, such as `add-a`.
    pub async fn dns(&self, command: &str, body: Value) {
        self.client.request("POST", &format!("http://dns/{command}")).body(body.to_string()).until_status(200).await;
    }

    pub fn logs(&self) -> String {
        self.namespace.kubectl("logs pebble --container pebble").ok()
    }

    pub fn orders(&self) -> usize {
        self.logs().matches("Added order").count()
    }
}
