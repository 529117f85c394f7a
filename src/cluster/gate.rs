//! Holds status back until every ready replica serves what it reports.

use std::net::SocketAddr;
use std::time::Duration;

use futures::future::{join_all, select_all};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::{sleep, timeout};

use crate::source::Progress;

pub struct Gate {
    /// The probe addresses of each other replica.
    pub peers: Vec<Vec<SocketAddr>>,
    pub needed: Progress,
}

impl Gate {
    /// A replica that does not answer delays status, but cannot stop it.
    pub async fn pass(&self) {
        let request = &format!("GET /readyz?after={} HTTP/1.0\r\n\r\n", self.needed);
        let waits = self.peers.iter().filter(|addresses| !addresses.is_empty()).map(|addresses| async move {
            let by_any_address = select_all(addresses.iter().map(|address| Box::pin(ask_until_yes(*address, request))));
            if timeout(LONGEST_WAIT, by_any_address).await.is_err() {
                tracing::warn!(?addresses, "a replica has not confirmed a change; writing status without it");
            }
        });
        join_all(waits).await;
    }
}

async fn ask_until_yes(address: SocketAddr, request: &str) {
    while !ask(address, request).await.unwrap_or(false) {
        sleep(PAUSE).await;
    }
}

async fn ask(address: SocketAddr, request: &str) -> std::io::Result<bool> {
    let mut stream = TcpStream::connect(address).await?;
    stream.write_all(request.as_bytes()).await?;
    let mut answer = Vec::new();
    stream.take(1024).read_to_end(&mut answer).await?;
    Ok(answer.split(|byte| *byte == b' ').nth(1) == Some(b"200"))
}

const LONGEST_WAIT: Duration = Duration::from_secs(5);
const PAUSE: Duration = Duration::from_millis(100);
