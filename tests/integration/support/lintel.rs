//! The real binary: serving from files, or running one command.

use std::fs;
use std::net::SocketAddr;
use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

use super::{Client, Process, Ran, Reply, Run, Signal, dedent, eventually, tool};

pub const BINARY: &str = env!("CARGO_BIN_EXE_lintel");

/// `lintel run -f` on ports of its own. It is also a [`Client`] of itself that trusts its internal CA.
pub struct Lintel {
    pub metrics: SocketAddr,
    pub admin: SocketAddr,
    pub process: Process,
    client: Client,
    setup: Setup,
}

impl Lintel {
    /// Serves `yaml`, kept in `main.yaml`, and returns once it is ready.
    pub async fn start(yaml: impl ToString) -> Self {
        Self::with(yaml).start().await
    }

    /// For flags and further files: `Lintel::with(yaml).args(["--workers", "1"]).start().await`.
    pub fn with(yaml: impl ToString) -> Setup {
        let (files, own_state) = (Folder::default(), Folder::default());
        let mut command = lintel();
        // Variables, so that a test's flags override them.
        command.envs(LISTENERS.map(|name| (format!("LINTEL_{}", name.to_uppercase()), "127.0.0.1:0")));
        command.envs([("LINTEL_LOG_FORMAT", "json"), ("LINTEL_ACCESS_LOG", "json"), ("LINTEL_WORKERS", "2")]);
        command.args(["run", "-f"]).arg(files.path(""));
        Setup { command, state: own_state.path("state"), files, _own_state: own_state }
            .file("main.yaml", dedent(&yaml.to_string()))
    }

    /// The folder that it serves from. Changing it does not wait for a reload.
    pub fn files(&self) -> &Folder {
        &self.setup.files
    }

    pub fn state(&self) -> &Path {
        &self.setup.state
    }

    /// Replaces `main.yaml` with something different, and returns once that is being served.
    pub async fn apply(&self, yaml: impl ToString) {
        let reloads = || self.logs().iter().filter(|line| line["message"] == "reloaded").count();
        let before = reloads();
        self.files().write("main.yaml", dedent(&yaml.to_string()));
        eventually("a reload", async || reloads() > before).await;
    }

    /// Sends SIGTERM and waits for a clean exit.
    pub async fn stop(&mut self) {
        self.process.signal(Signal::TERM);
        let status = self.process.exit().await;
        assert!(status.success(), "lintel ended with {status}");
    }

    /// Kills it if it runs, and starts it again with the same files, state and flags, on new ports.
    pub async fn restart(mut self) -> Self {
        self.process.kill();
        self.setup.start().await
    }

    /// A GET on the metrics port: `/healthz`, `/readyz` or `/metrics`.
    pub async fn probe(&self, path: &str) -> Reply {
        Client::new(self.metrics, self.metrics).get(&format!("http://{}{path}", self.metrics)).await
    }

    /// A GET on the admin port.
    pub async fn inspect(&self, path: &str) -> Reply {
        Client::new(self.admin, self.admin).get(&format!("http://{}{path}", self.admin)).await
    }

    /// See [`Reply::metric`].
    pub async fn metric(&self, name: &str, labels: &[(&str, &str)]) -> Option<f64> {
        self.probe("/metrics").await.metric(name, labels)
    }

    pub fn logs(&self) -> Vec<Value> {
        json_lines(&self.process.stderr())
    }

    /// Waits for a log line that contains `text`.
    pub async fn log(&self, text: &str) -> Value {
        eventually(&format!("{text:?} in the log"), async || find(self.logs(), text)).await
    }

    /// Waits for an access log line that contains `text`.
    pub async fn access_log(&self, text: &str) -> Value {
        let lines = || json_lines(&self.process.stdout());
        eventually(&format!("{text:?} in the access log"), async || find(lines(), text)).await
    }
}

impl Deref for Lintel {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}

pub struct Setup {
    command: Command,
    files: Folder,
    state: PathBuf,
    _own_state: Folder,
}

impl Setup {
    pub fn args(mut self, arguments: impl IntoIterator<Item = impl ToString>) -> Self {
        self.command.args(arguments.into_iter().map(|argument| argument.to_string()));
        self
    }

    pub fn env(mut self, name: &str, value: impl AsRef<std::ffi::OsStr>) -> Self {
        self.command.env(name, value);
        self
    }

    pub fn file(self, name: &str, content: impl AsRef<[u8]>) -> Self {
        self.files.write(name, content);
        self
    }

    /// Runs it under a resource limit, as `prlimit` spells it: `--nofile=256`.
    pub fn limit(self, limit: &str) -> Self {
        Self { command: limited(&self.command, limit), ..self }
    }

    /// Keeps state in this folder: another's, say.
    pub fn state(self, folder: &Path) -> Self {
        Self { state: folder.into(), ..self }
    }

    pub async fn start(mut self) -> Lintel {
        let mut process = Process::spawn(self.command.env("LINTEL_STATE_DIR", &self.state));
        let [http, https, metrics, admin] = eventually("lintel to listen", async || {
            process.assert_running();
            let logs = json_lines(&process.stderr());
            let [http, https, metrics, admin] = LISTENERS.map(|name| {
                let line = logs.iter().find(|line| line["message"] == "listening" && line["name"] == name)?;
                line["address"].as_str()?.parse().ok()
            });
            Some([http?, https?, metrics?, admin?])
        })
        .await;
        eventually("lintel to be ready", async || {
            process.assert_running();
            let reply = Client::new(metrics, metrics).get("http://localhost/readyz").try_send().await;
            reply.is_ok_and(|reply| reply.status == 200)
        })
        .await;
        let client = Client::new(http, https).trust_file(self.state.join("ca.crt"));
        Lintel { metrics, admin, process, client, setup: self }
    }
}

/// The binary, kept from the caller's cluster and settings: `lintel().arg("version").run().ok()`.
pub fn lintel() -> Command {
    let mut command = Command::new(BINARY);
    command.env_clear().env("KUBECONFIG", "/dev/null");
    command
}

/// A command made by [`lintel`], under a resource limit. `prlimit` becomes the command, so signals still reach it.
pub fn limited(command: &Command, limit: &str) -> Command {
    let mut limited = tool("prlimit");
    limited.env_clear().envs(command.get_envs().filter_map(|(name, value)| Some((name, value?))));
    limited.args([limit, "--"]).arg(command.get_program()).args(command.get_args());
    limited
}

/// A temporary folder.
pub struct Folder(TempDir);

impl Default for Folder {
    fn default() -> Self {
        Self(TempDir::new().unwrap())
    }
}

impl Folder {
    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// Writes a file in one step, so that no reader sees half of it.
    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
        let (path, draft) = (self.path(name), self.path(".draft"));
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&draft, content).and_then(|()| fs::rename(&draft, &path)).unwrap();
        path
    }

    /// Runs a `lintel` command in this folder.
    pub fn lintel(&self, arguments: &[&str]) -> Ran {
        lintel().current_dir(&self.0).args(arguments).run()
    }
}

/// Skips what is not JSON, such as a line that is still being written.
fn json_lines(text: &str) -> Vec<Value> {
    text.lines().filter_map(|line| serde_json::from_str(line).ok()).collect()
}

fn find(lines: Vec<Value>, text: &str) -> Option<Value> {
    let escaped = Value::from(text).to_string();
    lines.into_iter().find(|line| line.to_string().contains(&escaped[1..escaped.len() - 1]))
}

const LISTENERS: [&str; 4] = ["http", "https", "metrics", "admin"];
