//! Connections to backends that belong to one client.
//!
//! NTLM and Negotiate log in a connection and not a request (RFC 4559, section 6). So a connection that has carried
//! such credentials never goes back to the pool, and the client's later requests go on using it.

use std::cell::RefCell;
use std::net::IpAddr;
use std::rc::Rc;
use std::sync::Arc;

use http::{HeaderMap, header};

use super::cluster::Cluster;
use super::http1::Connection;
use super::peer::Peer;

/// Those of one client's connection, with which they close.
#[derive(Default)]
pub struct PrivateConnections(RefCell<Vec<Idle>>);

struct Idle {
    /// A trusted proxy may bring several clients on one connection.
    client: IpAddr,
    peer: Arc<Peer>,
    connection: Box<Connection>,
}

#[derive(Clone)]
pub struct Owner {
    pub connections: Rc<PrivateConnections>,
    pub client: IpAddr,
}

impl Owner {
    /// The id of an endpoint of `cluster` that it has a connection to.
    pub fn endpoint_in(&self, cluster: &Cluster) -> Option<u64> {
        let is_member = |peer| cluster.known_peers().iter().any(|member| Arc::ptr_eq(member, peer));
        let all = self.connections.0.borrow();
        all.iter().rfind(|idle| idle.client == self.client && is_member(&idle.peer)).map(|idle| idle.peer.id)
    }

    pub(super) fn check_out(&self, peer: &Arc<Peer>) -> Option<Box<Connection>> {
        let mut all = self.connections.0.borrow_mut();
        let position = all.iter().rposition(|idle| idle.client == self.client && Arc::ptr_eq(&idle.peer, peer))?;
        Some(all.remove(position).connection)
    }

    pub(super) fn check_in(&self, peer: &Arc<Peer>, connection: Box<Connection>) {
        let mut all = self.connections.0.borrow_mut();
        all.retain_mut(|idle| idle.connection.is_open());
        if all.len() == MAX_IDLE {
            all.remove(0);
        }
        all.push(Idle { client: self.client, peer: peer.clone(), connection });
    }
}

/// Whether a request has credentials that may hold for its whole connection.
pub(super) fn logs_in_connection(headers: &HeaderMap) -> bool {
    let lines = headers.get_all(header::AUTHORIZATION).iter().chain(headers.get_all(header::PROXY_AUTHORIZATION));
    lines.map(|line| line.as_bytes().trim_ascii_start()).any(|line| {
        let has_scheme = |scheme: &&[u8]| line.get(..scheme.len()).is_some_and(|it| it.eq_ignore_ascii_case(scheme));
        [&b"ntlm"[..], b"nego", b"kerberos"].iter().any(has_scheme)
    })
}

/// As many as a browser opens to one host.
const MAX_IDLE: usize = 6;
