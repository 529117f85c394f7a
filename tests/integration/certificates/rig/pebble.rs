//! Pebble with validation on. It finds names in BIND, and reaches Lintel's replicas in turn, as a load balancer would.

use std::collections::VecDeque;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex};

use serde_json::{Value, json};
use tokio::net::TcpStream;

use super::{Bind, Gate, NEW_ORDER, merged, settings};
use crate::support::*;

pub struct Pebble {
    pub dns: Bind,
    pub gate: Gate,
    /// The root of what it issues.
    pub root: String,
    /// The root of the gate's HTTPS certificate.
    pub ca: Ca,
    pub management: Client,
    balancers: [Balancer; 2],
    process: Process,
    command: std::process::Command,
    port: u16,
    _folder: Folder,
}

impl Pebble {
    pub async fn start() -> Self {
        Self::with(json!({})).await
    }

    /// Its certificates last this many seconds.
    pub async fn short_lived(seconds: u32) -> Self {
        Self::with(json!({"profiles": {"default": {"validityPeriod": seconds}}})).await
    }

    /// With further fields in its configuration.
    pub async fn with(more: Value) -> Self {
        Self::at([127, 0, 0, 1].into(), more).await
    }

    /// Lintel reaches it, and BIND, at this address of the machine.
    pub async fn at(ip: IpAddr, more: Value) -> Self {
        let (dns, folder, ca) = (Bind::at(ip).await, Folder::default(), Ca::new("Pebble's HTTPS"));
        let cert =
            ca.issue(&["localhost", &ip.to_string(), "ca.example", "acme.zerossl.com", "acme-v02.api.letsencrypt.org"]);
        let (port, management, balancers) = (free_port(), free_port(), [Balancer::new(), Balancer::new()]);
        let config = json!({
            "listenAddress": loopback(port), "managementListenAddress": loopback(management), "keyAlgorithm": "ecdsa",
            "httpPort": balancers[0].front.port(), "tlsPort": balancers[1].front.port(),
            "certificate": folder.write("crt", &cert.pem), "privateKey": folder.write("key", &cert.key),
        });
        let mut command = tool("pebble");
        command.arg("-config").arg(folder.write("config", json!({"pebble": merged(config, more)}).to_string()));
        command.args(["-strict", "-dnsserver", &dns.address.to_string()]);
        // Its random rejections would make the counts of requests vary. One test has the gate reject nonces instead.
        command.envs([("PEBBLE_VA_NOSLEEP", "1"), ("PEBBLE_AUTHZREUSE", "0"), ("PEBBLE_WFE_NONCEREJECT", "0")]);
        let process = Process::spawn(&mut command).listening(port).await;
        let client = |port| Client::new(loopback(port), loopback(port)).trust(&ca.pem);
        let (gate, management) = (Gate::new(ip, &cert, client(port)), client(management));
        let root = root(&management).await;
        Self { dns, gate, root, ca, management, balancers, process, command, port, _folder: folder }
    }

    /// It forgets all accounts and orders, and has a new root.
    pub async fn restart(&mut self) {
        self.process.kill();
        self.process = Process::spawn(&mut self.command).listening(self.port).await;
        self.root = root(&self.management).await;
    }

    /// An entry for `issuers`, with further fields under `acme`.
    pub fn issuer(&self, name: &str, more: Value) -> Value {
        let directory = format!("https://{}/dir", self.gate.backend.address);
        json!({"name": name, "acme": merged(json!({"directory": directory, "caBundle": self.ca.pem}), more)})
    }

    /// A LintelConfig whose one issuer, `pebble`, has these further fields under `acme`.
    pub fn settings(&self, more: Value) -> String {
        settings(json!({"issuers": [self.issuer("pebble", more)]}))
    }

    /// Starts a Lintel, and has validations go to it.
    pub async fn lintel(&self, yaml: impl ToString) -> Lintel {
        let lintel = Lintel::start(yaml).await;
        self.validate_at(&[&lintel]);
        lintel
    }

    /// With none, validations wait.
    pub fn validate_at(&self, replicas: &[&Client]) {
        *self.balancers[0].targets.lock().unwrap() = replicas.iter().map(|replica| replica.http).collect();
        *self.balancers[1].targets.lock().unwrap() = replicas.iter().map(|replica| replica.https).collect();
    }

    /// A client of this Lintel that trusts only Pebble.
    pub fn client(&self, lintel: &Lintel) -> Client {
        lintel.trust(&self.root)
    }

    /// The name in each order that it accepted.
    pub fn orders(&self) -> Vec<String> {
        let orders = self.gate.passed(NEW_ORDER);
        orders.iter().map(|order| order.payload["identifiers"][0]["value"].as_str().unwrap().into()).collect()
    }

    /// The type of each challenge that it was told to validate.
    pub fn validations(&self) -> Vec<String> {
        self.gate.passed("/chalZ").iter().map(|passed| passed.answer["type"].as_str().unwrap().into()).collect()
    }
}

async fn root(management: &Client) -> String {
    management.get("https://localhost/roots/0").until_status(200).await.text().into()
}

struct Balancer {
    front: Backend,
    targets: Arc<Mutex<VecDeque<SocketAddr>>>,
}

impl Balancer {
    fn new() -> Self {
        let targets = Arc::<Mutex<VecDeque<SocketAddr>>>::default();
        let shared = targets.clone();
        let front = Backend::raw(move |peer| relay(shared.clone(), peer));
        Self { front, targets }
    }
}

async fn relay(targets: Arc<Mutex<VecDeque<SocketAddr>>>, mut peer: Raw) {
    let next = || {
        let mut targets = targets.lock().unwrap();
        targets.pop_front().inspect(|target| targets.push_back(*target))
    };
    let target = loop {
        match next() {
            Some(target) => break target,
            None => tokio::time::sleep(std::time::Duration::from_millis(10)).await,
        }
    };
    if let Ok(mut replica) = TcpStream::connect(target).await {
        tokio::io::copy_bidirectional(&mut peer.io, &mut replica).await.ok();
    }
}
