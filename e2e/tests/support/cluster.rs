//! The cluster as a whole: kubectl, helm, images, and the processes of its node.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Mutex;

use rustix::process::Pid;

use super::{BINARY, Folder, Ran, Run, Signal, dedent, repository, tool, tool_path};

/// Arguments are split at white space, and paths start at the checkout: `kubectl("get nodes").ok()`.
pub fn kubectl(arguments: &str) -> Ran {
    command("kubectl", arguments).run()
}

/// With YAML on standard input, for `-f -`.
pub fn kubectl_with(arguments: &str, yaml: impl ToString) -> Ran {
    command("kubectl", arguments).run_with_input(dedent(&yaml.to_string()))
}

pub fn helm(arguments: &str) -> Ran {
    command("helm", arguments).run()
}

pub fn command(name: &str, arguments: &str) -> Command {
    let mut command = tool(name);
    command.current_dir(repository("")).args(arguments.split_whitespace());
    command
}

/// The name of an image of `lintel`, or of a program that `tool` finds. The first call loads it.
pub fn image(program: &str) -> String {
    static LOADED: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());

    let name = format!("localhost/{program}:e2e");
    let mut loaded = LOADED.lock().unwrap();
    if loaded.insert(name.clone()) {
        let folder = Folder::default();
        let binary = if program == "lintel" { stripped(folder.path(program)) } else { tool_path(program) };
        Command::new(repository("e2e/cluster/image.sh")).arg(binary).arg(&name).run().ok();
    }
    name
}

/// A process on the node. Tests that use one have `on_the_node` in their names, since other clusters cannot run them.
#[derive(Clone, Copy)]
pub struct NodeProcess(Pid);

impl NodeProcess {
    /// `etcd`, `kube-apiserver` and so on. One that is killed starts again after a second.
    pub fn component(name: &str) -> Self {
        let state = std::env::var("CLUSTER_STATE").expect("this test needs the cluster of e2e/cluster");
        Self::parse(&std::fs::read_to_string(Path::new(&state).join("pids").join(name)).unwrap())
    }

    /// The main process of a pod's first container.
    pub fn of_pod(pod: &serde_json::Value) -> Self {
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

fn stripped(copy: PathBuf) -> PathBuf {
    tool("strip").arg(BINARY).arg("-o").arg(&copy).run().ok();
    copy
}
