//! Active health checks.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};

use foldhash::HashMap;
use futures::StreamExt;
use http::{HeaderValue, Request, header};

use super::call::{Patience, Try};
use super::cluster::Cluster;
use super::dial::Dial;
use super::http1::OwnConnection;
use super::peer::Peer;
use crate::model::{Address, HealthCheck, Timeouts};
use crate::proxy::body::Body;
use crate::proxy::fields;

/// Checks each endpoint in rounds, until no route uses the upstream.
pub async fn run(cluster: Weak<Cluster>, check: Arc<HealthCheck>) {
    // For each endpoint, how many results in a row have gone against its state.
    let mut streaks: HashMap<u64, u32> = HashMap::default();
    while let Some(cluster) = cluster.upgrade() {
        let _ = cluster.resolve().await;
        let peers = Arc::clone(&cluster.known_peers());
        let probes = futures::stream::iter(peers.iter().map(|peer| passes(&cluster, peer, &check)));
        let results: Vec<bool> = probes.buffered(AT_ONCE).collect().await;
        let before = std::mem::take(&mut streaks);
        for (peer, passed) in
            peers.iter().zip(results).filter(|(peer, passed)| peer.failed_check.load(Relaxed) == *passed)
        {
            let streak = before.get(&peer.id).unwrap_or(&0) + 1;
            if streak < if passed { check.passes } else { check.fails } {
                streaks.insert(peer.id, streak);
            } else {
                peer.failed_check.store(!passed, Relaxed);
                tracing::info!(backend = %cluster.upstream.address, endpoint = %peer.address, healthy = passed, "health changed");
            }
        }
        drop((peers, cluster));
        tokio::time::sleep(check.interval).await;
    }
}

async fn passes(cluster: &Arc<Cluster>, peer: &Arc<Peer>, check: &HealthCheck) -> bool {
    let (mut head, ()) = Request::new(()).into_parts();
    head.uri = check.path.clone().into();
    let host = match (&check.host, &cluster.upstream.address) {
        (Some(host), _) | (None, Address::External { host, port: 80 | 443 }) => host.to_string(),
        (None, address @ Address::External { .. }) => address.to_string(),
        (None, Address::Service { .. }) => peer.address.to_string(),
    };
    head.headers.insert(header::HOST, fields::value(host));
    head.headers.insert(header::USER_AGENT, HeaderValue::from_static("lintel-health-check"));
    // A pooled connection can break for reasons that are not the endpoint's.
    head.extensions.insert(OwnConnection);
    let attempt = Try {
        cluster,
        lease: peer.lease(),
        caller: &head,
        owner: None,
        body: Body::Empty,
        upgrade: None,
        dial: Dial { timeout: Some(check.timeout), client: None },
        patience: Patience::new(&Timeouts { attempt: Some(check.timeout), ..Timeouts::default() }, &head, None),
        reuse: &mut false,
    };
    let Ok(answer) = attempt.run().await else { return false };
    peer.answered();
    let status = answer.response.status();
    if check.statuses.is_empty() { status.is_success() } else { check.statuses.contains(&status.as_u16()) }
}

const AT_ONCE: usize = 32;
