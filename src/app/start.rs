//! Binds the ports and joins the parts, on the control plane's own thread.

use std::collections::{BTreeMap, BTreeSet};
use std::io::ErrorKind;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener};
use std::num::NonZeroUsize;
use std::panic::AssertUnwindSafe;
use std::path::PathBuf;
use std::sync::Arc;
use std::{env, thread};

use futures::FutureExt;
use prometheus::Registry;
use tokio::sync::oneshot;

use super::{Control, Error, Metrics, Options, Pipeline, State};
use crate::certs;
use crate::cluster::{self, Publisher};
use crate::model::Name;
use crate::proxy::{self, Proxy};
use crate::source::{Api, Files, Source};

pub struct Started {
    pub state: Arc<State>,
    pub metrics: TcpListener,
    pub admin: TcpListener,
    /// Ends once this replica, told to stop, has given up its Lease.
    pub lease: Option<tokio::task::JoinHandle<()>>,
}

/// The files, and the folder for state.
pub type FileMode = (Files, PathBuf);

pub fn open_files(options: &Options) -> Result<Option<FileMode>, Error> {
    if options.selection.files.is_empty() {
        return Ok(None);
    }
    let named = env::var_os("XDG_STATE_HOME").map(PathBuf::from).filter(|folder| folder.is_absolute());
    let usual = named.or_else(|| Some(env::home_dir()?.join(".local/state"))).map(|folder| folder.join("lintel"));
    let state = options.state_dir.clone().or(usual).ok_or(Error::NoStateFolder)?;
    Ok(options.selection.open_files(Some(&state))?.map(|files| (files, state)))
}

/// With a thread to itself, compiling and signing delay neither a request nor a probe.
pub async fn start(options: Options, files: Option<FileMode>) -> Result<Started, Error> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let (report, started) = oneshot::channel();
    let work = async move || {
        let (started, control) = match join(&options, files).await {
            Ok(parts) => parts,
            Err(error) => return drop(report.send(Err(error))),
        };
        let state = started.state.clone();
        let _ = report.send(Ok(started));
        supervise(control, &state).await;
        // The last config is still served, so its certificates must still be renewed.
        std::future::pending::<()>().await;
    };
    thread::Builder::new().name("control".into()).spawn(move || runtime.block_on(work()))?;
    started.await.map_err(|_| Error::Panicked)?
}

/// Returns once the control loop has died.
async fn supervise(control: Control, state: &State) {
    if let Ok(error) = AssertUnwindSafe(control.run()).catch_unwind().await {
        tracing::error!(%error, "the control loop has ended");
    }
    state.mark_dead("changes are no longer followed");
}

/// An election that ends by itself has given up the Lease because it was told to.
async fn supervise_election(election: impl Future<Output = ()>, state: &State) {
    if AssertUnwindSafe(election).catch_unwind().await.is_err() {
        state.mark_dead("the Lease is no longer kept");
    }
}

async fn join(options: &Options, files: Option<FileMode>) -> Result<(Started, Control), Error> {
    let selection = &options.selection;
    let (source, storage, api) = match files {
        Some((files, state)) => (Source::files(files, true), certs::Storage::Folder(state), None),
        None => {
            let (source, api) = selection.watch_cluster().await?;
            let namespace = selection.own_namespace(Some(&api));
            (source, certs::Storage::Secrets { client: api.client.clone(), namespace }, Some(api))
        }
    };
    let replica = options.pod_name.clone().unwrap_or_else(|| format!("lintel-{:08x}", fastrand::u32(..)));
    let registry = Registry::new();
    let certificates = certs::Options { storage, class: selection.class.clone(), replica: replica.clone() };
    let certificates = certs::Manager::start(certificates, &registry)?;

    let local = api.is_none();
    let workers = options.workers.or(thread::available_parallelism().ok()).map_or(1, NonZeroUsize::get);
    let http = options.http.unwrap_or_else(|| usual_address(8080, local));
    let https = options.https.unwrap_or_else(|| usual_address(8443, local));
    let proxy = proxy::Options { http, https, workers, access_log: options.access_log };
    let proxy = Proxy::start(proxy, certificates.certificates(), &registry)?;
    let (http, https) = proxy.addresses();
    let metrics = bind("metrics", options.metrics.unwrap_or_else(|| usual_address(9090, local)))?;
    let admin = bind("admin", options.admin.unwrap_or_else(|| usual_address(9091, true)))?;
    let addresses =
        [("http", http), ("https", https), ("metrics", metrics.local_addr()?), ("admin", admin.local_addr()?)];
    addresses.iter().for_each(|(name, address)| tracing::info!(name, %address, "listening"));

    let state = Arc::new(State::new(proxy, certificates, Metrics::new(registry)?));
    api.iter().try_for_each(|api| state.metrics.include(api.errors()))?;
    let environment = selection.environment(api.as_ref(), if local { (http.port(), https.port()) } else { (80, 443) });
    let probe_port = metrics.local_addr()?.port();
    let (publisher, lease) = api.map(|api| publisher(api, options, replica, probe_port, &state)).unzip();
    let control = Control {
        state: state.clone(),
        pipeline: Pipeline::new(source, environment),
        publisher,
        prefer_ipv6: options.pod_ip.is_some_and(|ip| ip.is_ipv6()),
        unbound: BTreeMap::new(),
        emptied: BTreeSet::new(),
        held_back: None,
        progress_due: None,
    };
    Ok((Started { state, metrics, admin, lease }, control))
}

fn publisher(
    api: Api,
    options: &Options,
    replica: String,
    probe_port: u16,
    state: &Arc<State>,
) -> (Publisher, tokio::task::JoinHandle<()>) {
    let namespace = options.selection.own_namespace(Some(&api));
    let settings = cluster::Settings {
        class: options.selection.class.clone(),
        service: options.service.as_deref().map(|service| Name::new(namespace.as_str(), service)),
        namespace,
        replica,
        addresses: options.publish_address.iter().map(|address| address.as_str().into()).collect(),
        status: !options.no_status,
        nginx_status: options.nginx_status,
        probe_port,
        https_port: state.proxy.addresses().1.port(),
    };
    let (publisher, election) = Publisher::start(api, settings, state.certificates.clone(), &state.metrics.writes);
    let state = state.clone();
    let lead = async move {
        let (mut live, mut stopping) = (state.live.subscribe(), state.stopping.subscribe());
        let ready = live.wait_for(Option::is_some).map(drop);
        let stop = stopping.wait_for(|stopping| *stopping).map(drop);
        supervise_election(election.run(ready, stop, &state.metrics.leader), &state).await;
    };
    (publisher, tokio::spawn(lead))
}

/// On a workstation the usual ports are often taken, and any other serves as well.
fn usual_address(port: u16, local: bool) -> SocketAddr {
    let ip: IpAddr = if local { Ipv4Addr::LOCALHOST.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    if local && TcpListener::bind((ip, port)).is_err_and(|error| error.kind() == ErrorKind::AddrInUse) {
        tracing::warn!(port, "a default port is in use, so a free one is taken instead");
        return (ip, 0).into();
    }
    (ip, port).into()
}

fn bind(flag: &'static str, address: SocketAddr) -> Result<TcpListener, Error> {
    proxy::bind_tcp(address).map_err(|source| Error::Bind { flag, address, source })
}

#[cfg(test)]
mod tests {
    use clap::{Args, Command, FromArgMatches};

    use super::*;

    async fn joined() -> (Arc<State>, Control, Options, tempfile::TempDir) {
        let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().display();
        let paths = ["run".to_owned(), format!("--file={path}"), format!("--state-dir={path}/state")];
        let ports = ["http", "https", "metrics", "admin"].map(|flag| format!("--{flag}=127.0.0.1:0"));
        let matches = Options::augment_args(Command::new("run")).get_matches_from(paths.into_iter().chain(ports));
        let options = Options::from_arg_matches(&matches).unwrap();
        let (Started { state, .. }, control) = join(&options, open_files(&options).unwrap()).await.unwrap();
        assert_eq!(state.health(), Ok(()));
        (state, control, options, folder)
    }

    #[tokio::test]
    async fn an_election_that_panics_fails_the_health_check() {
        let (state, _control, _, _folder) = joined().await;
        supervise_election(async {}, &state).await;
        assert_eq!(state.health(), Ok(()));
        supervise_election(async { panic!("a bug") }, &state).await;
        assert_eq!(state.health(), Err("the Lease is no longer kept"));
    }

    #[tokio::test]
    async fn a_control_loop_that_stands_still_fails_the_health_check_and_an_idle_one_does_not() {
        let (state, control, _, _folder) = joined().await;
        let (mut running, mut live) = (Box::pin(control.run()), state.live.subscribe());
        tokio::select! {
            error = &mut running => panic!("{error}"),
            _ = live.wait_for(Option::is_some) => {}
        }
        // The workers' clocks do not follow, so the health check goes on to find fault with them.
        tokio::time::pause();
        let (minute, stuck) = (std::time::Duration::from_secs(60), Err("the control loop is stuck"));
        for _ in 0..20 {
            tokio::time::advance(minute).await;
            assert!(futures::poll!(&mut running).is_pending());
            assert_ne!(state.health(), stuck);
        }
        tokio::time::advance(5 * minute).await;
        assert_eq!(state.health(), stuck);
    }

    #[tokio::test]
    async fn a_source_that_has_died_fails_the_health_check_and_its_last_config_stays() {
        let (state, mut control, options, _folder) = joined().await;
        // Nothing follows these files, which is how a source is left when its task has ended.
        control.pipeline.source = Source::files(open_files(&options).unwrap().unwrap().0, false);
        supervise(control, &state).await;
        assert_eq!((state.health(), state.readiness()), (Err("changes are no longer followed"), Ok(())));
    }
}
