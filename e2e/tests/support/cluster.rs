//! The cluster as a whole: kubectl, helm and images.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::process::Command;
use std::sync::Mutex;

use super::{BINARY, Folder, Ran, Run, dedent, eventually, repository, tool, tool_path};

/// Arguments are split at white space, and paths start at the checkout: `kubectl("get nodes").ok()`.
pub fn kubectl(arguments: &str) -> Ran {
    command("kubectl", arguments).run()
}

/// With YAML on standard input, for `-f -`.
pub fn kubectl_with(arguments: &str, yaml: impl ToString) -> Ran {
    command("kubectl", arguments).run_with_input(dedent(&yaml.to_string()))
}

/// Until a new CRD has any condition, `kubectl wait` fails instead of waiting.
pub async fn established(crds: &str) {
    eventually("the CRDs", async || kubectl(&format!("wait --for condition=Established {crds}")).result()).await;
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

fn stripped(copy: PathBuf) -> PathBuf {
    tool("strip").arg(BINARY).arg("-o").arg(&copy).run().ok();
    copy
}
