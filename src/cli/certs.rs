//! `lintel certs`: the state of each automatic certificate, as a running Lintel sees it.

use std::net::SocketAddr;
use std::time::Duration;

use clap::Args;
use jiff::Timestamp;

use super::{Failure, Output};
use crate::certs::CertificateState;

#[derive(Args)]
pub struct Certs {
    /// The admin address of the Lintel to ask
    #[arg(long, value_name = "ADDR", env = "LINTEL_ADMIN", default_value = "127.0.0.1:9091")]
    admin: SocketAddr,
    #[command(flatten)]
    output: Output,
}

impl Certs {
    pub async fn run(self) -> Result<(), Failure> {
        let states = fetch(self.admin).await.map_err(|cause| Failure {
            message: format!(
                "cannot ask a running Lintel at {}: {cause}\nGive its address with --admin, or for a cluster run \
                 `kubectl exec deploy/lintel -- /lintel certs` in its namespace.",
                self.admin
            ),
            code: 1,
        })?;
        self.output.print(&states, || Ok(table(&states)))
    }
}

async fn fetch(mut admin: SocketAddr) -> Result<Vec<CertificateState>, String> {
    // In a pod, the variable holds the address that is listened on.
    if admin.ip().is_unspecified() {
        admin.set_ip(std::net::Ipv4Addr::LOCALHOST.into());
    }
    let body = async {
        let client = reqwest::Client::builder().tls_certs_only([]).no_proxy().timeout(TIMEOUT).build()?;
        client.get(format!("http://{admin}/certificates")).send().await?.error_for_status()?.bytes().await
    };
    let body = body.await.map_err(crate::common::client::describe)?;
    serde_json::from_slice(&body).map_err(|_| "what answers there is not Lintel's admin port".into())
}

fn table(states: &[CertificateState]) -> String {
    let heading = ["NAME", "STATE", "ISSUER", "EXPIRES", "RENEWS", "LAST ERROR"].map(String::from);
    let rows: Vec<_> = [heading].into_iter().chain(states.iter().map(row)).collect();
    let widths: [usize; 6] = std::array::from_fn(|column| rows.iter().map(|row| row[column].len()).max().unwrap_or(0));
    let line = |row: &[String; 6]| {
        let cells: Vec<_> = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}")).collect();
        format!("{}\n", cells.join("   ").trim_end())
    };
    rows.iter().map(line).collect()
}

fn row(state: &CertificateState) -> [String; 6] {
    let time = |time: Option<Timestamp>| time.map_or("-".into(), |time| format!("{time:.0}"));
    let issuer = state.issuer.as_deref().unwrap_or("-");
    let issuer = match &state.wildcard {
        Some(wildcard) => format!("{issuer} (as {wildcard})"),
        None if state.on_demand => format!("{issuer} (on demand)"),
        None => issuer.into(),
    };
    let error = state.error.as_ref().map(|error| match error.retry_at {
        Some(retry_at) => format!("{}; the next try is at {retry_at:.0}", error.message),
        None => error.message.clone(),
    });
    let (name, phase) = (state.subject.clone(), state.phase.label().into());
    [name, phase, issuer, time(state.not_after), time(state.renew_at), error.unwrap_or_else(|| "-".into())]
}

const TIMEOUT: Duration = Duration::from_secs(30);
