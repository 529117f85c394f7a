//! The insides of the project's own cluster. Tests that use them have `on_the_node` in their names.

use std::path::Path;

use rustix::process::Pid;
use serde_json::Value;

use super::{Ran, Run, Signal, command};

/// A process on the node.
#[derive(Clone, Copy)]
pub struct NodeProcess(Pid);

impl NodeProcess {
    /// `etcd`, `kube-apiserver` and so on. One that is killed starts again after a second.
    pub fn component(name: &str) -> Self {
        Self::parse(&state(&format!("pids/{name}")))
    }

    /// The main process of a pod's first container.
    pub fn of_pod(pod: &Value) -> Self {
        let container = pod["status"]["containerStatuses"][0]["containerID"].as_str().unwrap();
        let tasks = command("ctr", "--namespace k8s.io tasks list").run().ok();
        let task = tasks.lines().find_map(|line| line.strip_prefix(container.trim_start_matches("containerd://")));
        Self::parse(task.expect("the container should be running"))
    }

    pub fn id(self) -> i32 {
        self.0.as_raw_pid()
    }

    pub fn signal(self, signal: Signal) {
        rustix::process::kill_process(self.0, signal).unwrap();
    }

    /// Stops it until the result is dropped.
    pub fn freeze(self) -> Frozen {
        self.signal(Signal::STOP);
        Frozen(self.0)
    }

    fn parse(text: &str) -> Self {
        Self(Pid::from_raw(text.split_whitespace().next().unwrap().parse().unwrap()).unwrap())
    }
}

#[must_use]
pub struct Frozen(Pid);

impl Drop for Frozen {
    fn drop(&mut self) {
        rustix::process::kill_process(self.0, Signal::CONT).ok();
    }
}

/// An nftables rule in one pod's network namespace, until it is dropped.
#[must_use]
pub struct Firewall(NodeProcess);

impl Firewall {
    /// `hook` is `input` or `output`, and `rule` such as `tcp dport 80 drop`.
    pub fn in_pod(pod: &Value, hook: &str, rule: &str) -> Self {
        let firewall = Self(NodeProcess::of_pod(pod));
        let chain = format!("chain fault {{ type filter hook {hook} priority 0; {rule}; }}");
        firewall.nft(&format!("table inet fault {{\n{chain}\n}}")).ok();
        firewall
    }

    fn nft(&self, script: &str) -> Ran {
        command("nsenter", &format!("--target {} --net nft --file -", self.0.id())).run_with_input(script)
    }
}

impl Drop for Firewall {
    fn drop(&mut self) {
        self.nft("delete table inet fault");
    }
}

/// A write that a pod asked of the API server, from its audit log.
#[derive(Debug)]
pub struct Write {
    pub pod: String,
    /// Such as `secrets` or `sites/status`.
    pub resource: String,
    pub code: u64,
}

/// The writes of the pods in a namespace, in the order in which they were answered.
pub fn writes_from(namespace: &str) -> Vec<Write> {
    let log = state("log/audit");
    let entries = log.lines().filter(|line| line.contains(&format!("system:serviceaccount:{namespace}:")));
    let write = |entry: Value| {
        let parts = ["resource", "subresource"].map(|part| entry["objectRef"][part].as_str());
        Some(Write {
            pod: entry["user"]["extra"]["authentication.kubernetes.io/pod-name"][0].as_str()?.into(),
            resource: parts.into_iter().flatten().collect::<Vec<_>>().join("/"),
            code: entry["responseStatus"]["code"].as_u64()?,
        })
    };
    entries.filter_map(|line| write(serde_json::from_str(line).ok()?)).collect()
}

fn state(file: &str) -> String {
    let folder = std::env::var("CLUSTER_STATE").expect("this test needs the cluster of e2e/cluster");
    std::fs::read_to_string(Path::new(&folder).join(file)).unwrap()
}
