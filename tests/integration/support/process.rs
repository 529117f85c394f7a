//! Finding and running other programs: to the end, or in the background for the length of a test.

use std::ffi::OsStr;
use std::io::{Seek, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::{env, fs};

use rustix::process::Pid;
pub use rustix::process::Signal;
use tempfile::TempDir;

use super::eventually;

/// A program that `./test` installs or builds. A missing one fails the test.
pub fn tool(name: &str) -> Command {
    let mut command = Command::new(tool_path(name));
    for proxy in ["http_proxy", "https_proxy", "all_proxy"] {
        command.env_remove(proxy).env_remove(proxy.to_uppercase());
    }
    command
}

pub fn tool_path(name: &str) -> PathBuf {
    let cache = env::var_os("XDG_CACHE_HOME").map_or_else(|| env::home_dir().unwrap().join(".cache"), PathBuf::from);
    let built = env::var_os("CLUSTER_BIN").map_or_else(|| cache.join("lintel/bin"), PathBuf::from);
    let path = env::var_os("PATH").unwrap_or_default();
    let folders = [built, cache.join("lintel/python/bin")].into_iter().chain(env::split_paths(&path));
    let mut places = folders.chain(["/usr/sbin".into()]).map(|folder| folder.join(name));
    places.find(|place| place.is_file()).unwrap_or_else(|| panic!("{name} is not installed: run `./test setup`"))
}

/// A path in the checkout.
pub fn repository(path: impl AsRef<Path>) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// Runs a command to its end: `tool("ssh").args([..]).run().ok()`.
pub trait Run {
    fn run_with_input(&mut self, input: impl AsRef<[u8]>) -> Ran;

    fn run(&mut self) -> Ran {
        self.run_with_input("")
    }
}

impl Run for Command {
    fn run_with_input(&mut self, input: impl AsRef<[u8]>) -> Ran {
        let mut file = tempfile::tempfile().unwrap();
        file.write_all(input.as_ref()).and_then(|()| file.rewind()).unwrap();
        let command = describe(self);
        let output = self.stdin(file).output().unwrap_or_else(|error| panic!("cannot run {command}: {error}"));
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        Ran {
            command,
            code: output.status.code().unwrap_or(-1),
            stdout: text(&output.stdout),
            stderr: text(&output.stderr),
        }
    }
}

#[derive(Debug)]
pub struct Ran {
    pub command: String,
    /// -1 if a signal ended it.
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Ran {
    /// Standard output, of a command that must have succeeded.
    #[track_caller]
    pub fn ok(self) -> String {
        assert!(self.code == 0, "`{}` exited with {}:\n{}{}", self.command, self.code, self.stdout, self.stderr);
        self.stdout
    }

    /// Standard error, of a command that must have failed.
    #[track_caller]
    pub fn failure(self) -> String {
        assert!(self.code != 0, "`{}` should have failed:\n{}{}", self.command, self.stdout, self.stderr);
        self.stderr
    }

    /// Standard output, or all there is to know about the failure: a probe for `eventually`.
    pub fn result(self) -> Result<String, Self> {
        if self.code == 0 { Ok(self.stdout) } else { Err(self) }
    }

    /// Standard output as JSON, whatever the exit code.
    #[track_caller]
    pub fn json(&self) -> serde_json::Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|error| panic!("not JSON ({error}): {self:?}"))
    }
}

/// A program in the background. It is killed on drop, and a failing test shows its output.
pub struct Process {
    command: String,
    child: Child,
    output: TempDir,
}

impl Process {
    pub fn spawn(command: &mut Command) -> Self {
        let output = TempDir::new().unwrap();
        let file = |name| fs::File::create(output.path().join(name)).unwrap();
        let child = command.stdin(Stdio::null()).stdout(file("stdout")).stderr(file("stderr")).spawn();
        let command = describe(command);
        Self { child: child.unwrap_or_else(|error| panic!("cannot start {command}: {error}")), command, output }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn stdout(&self) -> String {
        self.read("stdout")
    }

    pub fn stderr(&self) -> String {
        self.read("stderr")
    }

    pub fn signal(&self, signal: Signal) {
        rustix::process::kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    #[track_caller]
    pub fn assert_running(&mut self) {
        let status = self.child.try_wait().unwrap();
        assert!(status.is_none(), "`{}` ended early: {status:?}", self.command);
    }

    /// Waits until it accepts connections on a loopback port.
    pub async fn listening(mut self, port: u16) -> Self {
        eventually(&format!("`{}` to listen on {port}", self.command), async || {
            self.assert_running();
            tokio::net::TcpStream::connect(("127.0.0.1", port)).await
        })
        .await;
        self
    }

    pub async fn exit(&mut self) -> ExitStatus {
        eventually(&format!("`{}` to exit", self.command), async || self.child.try_wait().unwrap()).await
    }

    pub fn kill(&mut self) {
        self.child.kill().and_then(|()| self.child.wait()).ok();
    }

    fn read(&self, stream: &str) -> String {
        String::from_utf8_lossy(&fs::read(self.output.path().join(stream)).unwrap_or_default()).into_owned()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            for stream in ["stderr", "stdout"] {
                eprintln!("---- {stream} of `{}`\n{}", self.command, tail(&self.read(stream), 60));
            }
        }
    }
}

pub fn tail(text: &str, count: usize) -> String {
    let lines: Vec<_> = text.lines().collect();
    lines[lines.len().saturating_sub(count)..].join("\n")
}

fn describe(command: &Command) -> String {
    let program = Path::new(command.get_program()).file_name();
    program.into_iter().chain(command.get_args()).map(OsStr::to_string_lossy).collect::<Vec<_>>().join(" ")
}
