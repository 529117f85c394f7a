//! Sets up the process: its log, its limits and its signals.

use std::io::{self, Write};
use std::sync::Arc;
use std::time::Duration;

use prometheus::IntCounter;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::signal::unix::{Signal, SignalKind, signal};
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;

use super::options::LogFormat;
use crate::common::Spool;

/// Standard error, for which no thread waits. Nothing may write to it in another way.
pub struct Log {
    pub output: Spool,
    pub dropped: IntCounter,
}

impl Write for &Log {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        self.output.add(line);
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub fn start_log(format: LogFormat, level: LevelFilter) -> io::Result<Arc<Log>> {
    let dropped = IntCounter::new("lintel_log_dropped_total", "Log lines that standard error did not take.");
    let dropped = dropped.map_err(io::Error::other)?;
    let output = Arc::new(Log { output: Spool::start("log", io::stderr(), Duration::ZERO, dropped.clone())?, dropped });
    // Libraries print whole requests at their finer levels, and kube repeats each error that we report ourselves.
    let targets = Targets::new().with_default(level.min(LevelFilter::WARN)).with_target("lintel", level);
    let log = tracing_subscriber::registry().with(targets.with_target("kube_client", LevelFilter::OFF));
    let lines =
        tracing_subscriber::fmt::layer().with_writer(output.clone()).with_target(false).log_internal_errors(false);
    match format {
        LogFormat::Text => log.with(lines).init(),
        LogFormat::Json => {
            log.with(lines.json().flatten_event(true).with_current_span(false).with_span_list(false)).init()
        }
    }
    std::panic::set_hook(Box::new(|panic| {
        let place = panic.location().map(tracing::field::display);
        tracing::error!(place, cause = panic.payload_as_str(), "a bug in Lintel caused a panic");
    }));
    Ok(output)
}

/// The usual soft limit of 1,024 is some 500 proxied connections.
pub fn raise_descriptor_limit() {
    let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
    let wanted = maximum.unwrap_or(MOST_DESCRIPTORS).min(MOST_DESCRIPTORS);
    if current.is_some_and(|current| current < wanted)
        && let Err(error) = setrlimit(Resource::Nofile, Rlimit { current: Some(wanted), maximum })
    {
        tracing::warn!(%error, limit = current, "cannot raise the limit on open files");
    }
}

pub struct Signals {
    terminate: Signal,
    interrupt: Signal,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Stop {
    /// SIGTERM.
    Graceful,
    /// Ctrl-C: somebody is waiting at a terminal.
    Prompt,
}

impl Signals {
    pub fn listen() -> io::Result<Self> {
        Ok(Self { terminate: signal(SignalKind::terminate())?, interrupt: signal(SignalKind::interrupt())? })
    }

    pub async fn next(&mut self) -> Stop {
        tokio::select! {
            _ = self.terminate.recv() => Stop::Graceful,
            _ = self.interrupt.recv() => Stop::Prompt,
        }
    }
}

/// Linux's default ceiling, for where the hard limit is endless.
const MOST_DESCRIPTORS: u64 = 1 << 20;
