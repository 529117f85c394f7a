//! Standard error and standard output, as pipes that are full or closed.

use std::io::{PipeReader, PipeWriter, Read, Write};
use std::process::Child;

use rustix::fs::{OFlags, fcntl_setfl};
use rustix::process::{Pid, kill_process};

use crate::files::answering;
use crate::support::*;

#[tokio::test]
async fn with_both_outputs_a_full_pipe_changes_are_served_lines_are_dropped_and_counted_and_sigterm_works() {
    let (_reader, writer) = full_pipe();
    let lintel = Piped::start(writer, &[]);
    lintel.serves_changes().await;
    // Each problem is logged with its object and field, so these make more than the backlog holds.
    for round in 0..3 {
        let broken =
            |number| site(&format!("s{round}-{number}-{}", "a".repeat(200)), &format!("{{{}: 1}}", "b".repeat(900)));
        let sites: Vec<_> = (0..2000).map(broken).collect();
        lintel.folder.write(&format!("files/{round}.yaml"), sites.join("---\n"));
    }
    lintel.until_counted("lintel_log_dropped_total").await;
    assert_eq!(lintel.metrics.get("http://any/healthz").await.status, 200);
    assert_eq!(lintel.terminate().await, Some(0));
}

#[tokio::test]
async fn with_both_outputs_a_closed_pipe_changes_are_served_and_lines_are_counted() {
    let lintel = Piped::start(std::io::pipe().unwrap().1, &[]);
    lintel.serves_changes().await;
    lintel.until_counted("lintel_log_dropped_total").await;
    lintel.until_counted("lintel_access_log_dropped_total").await;
    assert_eq!(lintel.terminate().await, Some(0));
}

#[tokio::test]
async fn a_start_that_fails_ends_though_nobody_reads_and_its_cause_reaches_whoever_does() {
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let flag = format!("--admin={}", taken.local_addr().unwrap());
    let (_reader, writer) = full_pipe();
    assert_eq!(Piped::start(writer, &[&flag]).exit().await, Some(1));

    let (mut reader, writer) = full_pipe();
    let (lintel, mut log) = (Piped::start(writer, &[&flag]), String::new());
    reader.read_to_string(&mut log).unwrap();
    assert!(log.lines().last().unwrap().starts_with("lintel: cannot listen on"), "{}", log.trim());
    assert_eq!(lintel.exit().await, Some(1));
}

#[tokio::test]
async fn a_pipe_that_does_not_block_loses_no_line() {
    let (mut reader, writer) = full_pipe();
    fcntl_setfl(&writer, OFlags::NONBLOCK).unwrap();
    let lintel = Piped::start(writer, &[]);
    lintel.serves_changes().await;
    let reading = std::thread::spawn(move || std::io::read_to_string(&mut reader).unwrap());
    assert_eq!(lintel.terminate().await, Some(0));
    let log = reading.join().unwrap();
    assert!(["starting", "Try it", "status=200", "stopped"].iter().all(|text| log.contains(text)), "{}", log.trim());
}

/// Lintel with both its outputs in one pipe.
struct Piped {
    child: Child,
    client: Client,
    metrics: Client,
    folder: Folder,
}

impl Piped {
    fn start(pipe: PipeWriter, flags: &[&str]) -> Self {
        let (folder, [http, https, metrics]) = (Folder::default(), [(); 3].map(|()| loopback(free_port())));
        folder.write("files/a.yaml", answering("a", "zero"));
        let mut command = lintel();
        command.current_dir(folder.path("")).env("LINTEL_ADMIN", "127.0.0.1:0");
        command.args(["run", "--file=files", "--state-dir=state", "--access-log=text", "--workers=1"]).args(flags);
        command.args([format!("--http={http}"), format!("--https={https}"), format!("--metrics={metrics}")]);
        let child = command.stdout(pipe.try_clone().unwrap()).stderr(pipe).spawn().unwrap();
        Self { child, client: Client::new(http, https), metrics: Client::new(metrics, metrics), folder }
    }

    async fn serves_changes(&self) {
        for text in ["zero", "one", "two"] {
            self.folder.write("files/a.yaml", answering("a", text));
            self.client.get("http://a.test/").until(|reply| reply.text() == text).await;
        }
    }

    async fn until_counted(&self, metric: &str) {
        self.metrics.get("http://any/metrics").until(|page| page.metric(metric, &[]) > Some(0.0)).await;
    }

    async fn terminate(self) -> Option<i32> {
        kill_process(Pid::from_child(&self.child), Signal::TERM).unwrap();
        self.exit().await
    }

    async fn exit(mut self) -> Option<i32> {
        eventually("the exit", async || self.child.try_wait().unwrap()).await.code()
    }
}

impl Drop for Piped {
    fn drop(&mut self) {
        self.child.kill().and_then(|()| self.child.wait()).ok();
    }
}

fn full_pipe() -> (PipeReader, PipeWriter) {
    let (reader, mut writer) = std::io::pipe().unwrap();
    fcntl_setfl(&writer, OFlags::NONBLOCK).unwrap();
    while writer.write(&[b'\n'; 4096]).is_ok() {}
    fcntl_setfl(&writer, OFlags::empty()).unwrap();
    (reader, writer)
}
