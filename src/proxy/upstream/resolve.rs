//! Resolves the names that tenants write, and keeps them from pointing at Lintel's own surroundings.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use arc_swap::ArcSwap;
use ipnet::IpNet;
use tokio::time::Instant;

use super::cluster::Cluster;
use crate::common::lock;
use crate::model::{Host, Trust};
use crate::proxy::failure::Failure;

pub struct Resolver {
    host: Host,
    port: u16,
    trust: Arc<ArcSwap<Trust>>,
    last: Mutex<Option<Outcome>>,
    /// Held for a look-up, so that many requests make one.
    looking: Arc<tokio::sync::Mutex<()>>,
}

#[derive(Clone)]
struct Outcome {
    at: Instant,
    /// What the addresses were checked against.
    trust: Arc<Trust>,
    result: Result<(), Failure>,
}

impl Resolver {
    pub fn new(host: Host, port: u16, trust: Arc<ArcSwap<Trust>>) -> Self {
        Self { host, port, trust, last: Mutex::default(), looking: Arc::default() }
    }

    pub fn is_fresh(&self) -> bool {
        self.current().is_some_and(|last| last.result.is_ok() && last.at.elapsed() < FRESH)
    }

    /// Requests go on to recent addresses while new ones are looked up, and wait only if there are none.
    pub async fn refresh(&self, cluster: &Arc<Cluster>) -> Result<(), Failure> {
        if self.current().is_some_and(|last| last.result.is_ok() && last.at.elapsed() < USABLE) {
            if let Ok(turn) = self.looking.clone().try_lock_owned() {
                let cluster = cluster.clone();
                tokio::task::spawn_local(async move {
                    let _turn = turn;
                    cluster.resolver()?.look_up(&cluster).await.ok()
                });
            }
            return Ok(());
        }
        let _turn = self.looking.lock().await;
        match self.current().filter(|last| last.at.elapsed() < AGAIN) {
            Some(last) => last.result,
            None => self.look_up(cluster).await,
        }
    }

    fn current(&self) -> Option<Outcome> {
        lock(&self.last).clone().filter(|last| Arc::ptr_eq(&last.trust, &self.trust.load()))
    }

    async fn look_up(&self, cluster: &Cluster) -> Result<(), Failure> {
        let trust = self.trust.load_full();
        let found = tokio::time::timeout(PATIENCE, tokio::net::lookup_host((self.host.as_str(), self.port))).await;
        let (mut addresses, error): (Vec<SocketAddr>, _) = match found.unwrap_or_else(|late| Err(late.into())) {
            Ok(addresses) => (addresses.collect(), None),
            // An outage of DNS should not become an outage of the backend.
            Err(error) => (cluster.known_peers().iter().map(|peer| peer.address).collect(), Some(error)),
        };
        addresses.retain(|address| is_allowed(address.ip(), &trust.targets));
        // Most pods have no IPv6 route, and would try each such address in vain.
        if addresses.iter().any(|&address| has_route(address)) {
            addresses.retain(|&address| has_route(address));
        }
        let result = match error {
            _ if !addresses.is_empty() => Ok(()),
            Some(error) => Err(Failure::bad_gateway("the backend's name did not resolve").because(error)),
            None => Err(Failure::bad_gateway(
                "the backend is loopback, link-local or this pod, which the operator has not allowed",
            )),
        };
        cluster.set_peers(addresses.into_iter().map(|address| (address, 0)).collect());
        *lock(&self.last) = Some(Outcome { at: Instant::now(), trust, result: result.clone() });
        result
    }
}

fn is_allowed(ip: IpAddr, allowed: &[IpNet]) -> bool {
    let ip = ip.to_canonical();
    allowed.iter().any(|range| range.contains(&ip)) || !(is_special(ip) || is_own(ip))
}

fn is_special(ip: IpAddr) -> bool {
    let scoped = match ip {
        IpAddr::V4(ip) => ip.is_link_local() || ip.is_broadcast() || ip.octets()[0] == 0,
        IpAddr::V6(ip) => ip.is_unicast_link_local(),
    };
    scoped || ip.is_loopback() || ip.is_unspecified() || ip.is_multicast() || METADATA.contains(&ip)
}

/// Only an address of this host can be bound.
fn is_own(ip: IpAddr) -> bool {
    UdpSocket::bind((ip, 0)).is_ok()
}

/// Connecting a UDP socket sends nothing.
fn has_route(address: SocketAddr) -> bool {
    UdpSocket::bind(super::dial::any_port_for(address)).and_then(|socket| socket.connect(address)).is_ok()
}

/// Cloud metadata services outside the link-local ranges: AWS and Google over IPv6, and Alibaba.
const METADATA: [IpAddr; 3] = [
    IpAddr::V6(Ipv6Addr::new(0xfd00, 0xec2, 0, 0, 0, 0, 0, 0x254)),
    IpAddr::V6(Ipv6Addr::new(0xfd20, 0xce, 0, 0, 0, 0, 0, 0x254)),
    IpAddr::V4(Ipv4Addr::new(100, 100, 100, 200)),
];

/// The system's resolver knows the search path and the hosts file, but does not tell a record's lifetime.
const FRESH: Duration = Duration::from_secs(5);
const USABLE: Duration = Duration::from_secs(30);
/// How long a failure is remembered.
const AGAIN: Duration = Duration::from_secs(1);
const PATIENCE: Duration = Duration::from_secs(10);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn local_addresses_are_refused_in_every_spelling_unless_allowed() {
        for text in ["127.0.0.2", "::1", "::ffff:127.0.0.1", "0.0.0.0", "::", "169.254.0.7", "fe80::1", "224.0.0.1"] {
            assert!(!is_allowed(text.parse().unwrap(), &[]), "{text}");
        }
        assert!(METADATA.into_iter().all(is_special));
        assert!(!is_special("10.1.2.3".parse().unwrap()));
        assert!(is_allowed("::ffff:127.0.0.1".parse().unwrap(), &["127.0.0.0/8".parse().unwrap()]));
    }
}
