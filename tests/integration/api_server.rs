//! Lintel against an API server that is slow, refuses, or holds a tenant's awkward objects.

mod holdups;
mod mock;
mod refusals;

use std::ops::Deref;

use self::mock::{ApiServer, Fault};
use crate::commands::kubeconfig;
use crate::support::*;

/// `lintel run`, as a client of itself.
struct Replica {
    process: Process,
    client: Client,
    metrics: Client,
    _folder: Folder,
}

impl Replica {
    async fn start(api: &ApiServer) -> Self {
        let (folder, [http, https, metrics]) = (Folder::default(), [(); 3].map(|()| loopback(free_port())));
        let mut command = lintel();
        command.env("KUBECONFIG", kubeconfig(&folder, api.address()));
        command.args(["run", "--namespace=lintel", "--workers=1", "--admin=127.0.0.1:0"]);
        command.args([format!("--http={http}"), format!("--https={https}"), format!("--metrics={metrics}")]);
        let process = Process::spawn(&mut command).listening(metrics.port()).await;
        Self { process, client: Client::new(http, https), metrics: Client::new(metrics, metrics), _folder: folder }
    }

    async fn ready(api: &ApiServer) -> Self {
        let replica = Self::start(api).await;
        replica.probe("/readyz").until_status(200).await;
        replica
    }

    fn probe(&self, path: &str) -> Request {
        self.metrics.get(&format!("http://any{path}"))
    }

    async fn until_logged(&self, text: &str) {
        eventually(&format!("{text:?} in the log"), async || self.process.stderr().contains(text)).await;
    }
}

impl Deref for Replica {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}
