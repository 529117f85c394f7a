//! `lintel run`: starts every part, and stops them in order.

mod control;
mod findings;
mod hint;
mod holdback;
mod metrics;
mod options;
mod pipeline;
mod process;
mod start;
mod state;

use std::io::{self, Write};
use std::net::SocketAddr;
use std::panic::AssertUnwindSafe;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use tokio::net::TcpListener;
use tokio::time::{sleep, timeout};

use self::control::Control;
pub use self::findings::{Finding, Findings};
use self::metrics::Metrics;
use self::options::LogFormat;
pub use self::options::{Options, Selection};
pub use self::pipeline::Pipeline;
use self::process::{Log, Signals, Stop};
use self::state::Live;
pub use self::state::State;
use crate::{admin, certs, proxy, source};

pub const VERSION: &str = env!("CARGO_PKG_VERSION");
/// Whatever a packager has put in `LINTEL_REVISION` for the build.
pub const REVISION: Option<&str> = option_env!("LINTEL_REVISION");

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Source(#[from] source::Error),
    #[error(transparent)]
    Certificates(#[from] certs::StartError),
    #[error(transparent)]
    Proxy(#[from] proxy::StartError),
    #[error("cannot listen on {address}: {source}; choose another address with --{flag}")]
    Bind { flag: &'static str, address: SocketAddr, source: io::Error },
    #[error("there is no home folder to keep certificates in: name a folder with --state-dir")]
    NoStateFolder,
    #[error("cannot register a metric: {0}")]
    Metrics(#[from] prometheus::Error),
    #[error("cannot start: {0}")]
    System(#[from] io::Error),
    #[error("stopped by a panic, which is a bug in Lintel")]
    Panicked,
}

/// Serves until a signal says to stop. An error has been printed by the time that it is returned.
pub async fn run(options: Options) -> Result<(), Error> {
    let log = process::start_log(options.log_format, options.log_level);
    let log = log.inspect_err(|error| _ = writeln!(io::stderr(), "lintel: cannot start the log: {error}"))?;
    let outcome = AssertUnwindSafe(serve(options, &log)).catch_unwind().await.unwrap_or(Err(Error::Panicked));
    if let Err(error) = &outcome {
        log.output.add_last(format!("lintel: {error}\n").as_bytes());
    }
    log.output.flush(if outcome.is_ok() { LAST_LINES_PATIENCE } else { ERROR_PATIENCE }).await;
    outcome
}

async fn serve(options: Options, log: &Arc<Log>) -> Result<(), Error> {
    process::raise_descriptor_limit();
    // Before the signals are taken over, so that Ctrl-C still ends a wait for standard input.
    let files = start::open_files(&options)?;
    let state_dir = files.as_ref().map(|(_, folder)| folder.clone());
    let mut signals = Signals::listen()?;
    tracing::info!(version = VERSION, revision = REVISION, "starting");

    let start::Started { state, metrics, admin, lease } = start::start(options.clone(), files).await?;
    state.metrics.include(log.dropped.clone())?;
    tokio::spawn(admin::serve_probes(TcpListener::from_std(metrics)?, state.clone()));
    tokio::spawn(admin::serve_inspection(TcpListener::from_std(admin)?, state.clone()));
    let usual_delay = if state_dir.is_some() { Duration::ZERO } else { CLUSTER_SHUTDOWN_DELAY };
    if let Some(state_dir) = state_dir {
        tokio::spawn(show_hint(state.clone(), state_dir, log.clone(), options.log_format));
    }

    let (delay, drain) = match signals.next().await {
        Stop::Graceful => (options.shutdown_delay.unwrap_or(usual_delay), options.drain_timeout),
        Stop::Prompt => (Duration::ZERO, options.drain_timeout.min(PROMPT_DRAIN)),
    };
    state.stopping.send_replace(true);
    tracing::info!(?delay, ?drain, "shutting down");
    let finish = async {
        sleep(delay).await;
        tracing::info!("draining");
        state.proxy.drain(drain).await;
        if let Some(lease) = lease {
            let _ = timeout(LEASE_PATIENCE, lease).await;
        }
    };
    tokio::select! {
        () = finish => tracing::info!("stopped"),
        _ = signals.next() => tracing::warn!("stopped by a second signal, without waiting for requests"),
    }
    Ok(())
}

/// Waits for the first config that has a host.
async fn show_hint(state: Arc<State>, state_dir: PathBuf, log: Arc<Log>, format: LogFormat) {
    let mut live = state.live.subscribe();
    loop {
        match (hint::curl_line(&state, &state_dir), format) {
            (Some(command), LogFormat::Text) => {
                return log.output.add(format!("\nTry it:\n\n  {command}\n\n").as_bytes());
            }
            (Some(command), LogFormat::Json) => return tracing::info!(command, "try it"),
            (None, _) if live.changed().await.is_err() => return,
            (None, _) => {}
        }
    }
}

/// Time for kube-proxy and load balancers to stop sending connections.
const CLUSTER_SHUTDOWN_DELAY: Duration = Duration::from_secs(5);
const PROMPT_DRAIN: Duration = Duration::from_secs(1);
const LEASE_PATIENCE: Duration = Duration::from_secs(2);
const LAST_LINES_PATIENCE: Duration = Duration::from_millis(500);
/// The cause of a failed start is worth a wait for a slow reader of the log.
const ERROR_PATIENCE: Duration = Duration::from_secs(5);
