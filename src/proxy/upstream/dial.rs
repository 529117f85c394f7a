//! Opens connections to endpoints.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use socket2::{SockRef, TcpKeepalive};
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpStream, UdpSocket};

use super::balance::Choice;
use super::cluster::{Cluster, NO_ENDPOINTS};
use super::error::{Cause, Error};
use super::peer::{Lease, Peer};
use crate::proxy::client::Client;
use crate::proxy::failure::Failure;
use crate::proxy::io::Stream;
use crate::proxy::{limits, proxy_protocol};

/// What a new connection needs to know of the request that it is for.
#[derive(Clone, Copy, Default)]
pub struct Dial {
    pub timeout: Option<Duration>,
    /// The client's address and the one that it connected to, for a PROXY header.
    pub client: Option<(SocketAddr, SocketAddr)>,
}

impl Cluster {
    /// A connection of its own to some endpoint. Keep the lease for as long as it is in use.
    pub async fn connect(
        self: &Arc<Self>,
        client: &Client,
        timeout: Option<Duration>,
    ) -> Result<(Stream, Lease), Failure> {
        self.resolve().await?;
        let dial = Dial { timeout, client: Some((client.remote, client.local)) };
        let (mut tried, mut timeouts, mut failure) = (Vec::new(), 0, NO_ENDPOINTS);
        while timeouts < CONNECT_TIMEOUTS
            && let Some(lease) = self.pick(Choice::RoundRobin, None, &tried)
        {
            let peer = lease.peer();
            match self.dial(peer, dial, None).await {
                Ok(stream) => {
                    peer.answered();
                    return Ok((stream, lease));
                }
                Err(error) => {
                    self.note_failure(peer, error.cause);
                    tried.push(peer.address);
                    timeouts += u32::from(error.cause == Cause::ConnectTimeout);
                    failure = error.failure;
                }
            }
        }
        Err(failure)
    }

    /// A UDP socket of its own that talks to some endpoint.
    pub async fn connect_udp(self: &Arc<Self>) -> Result<(UdpSocket, Lease), Failure> {
        self.resolve().await?;
        let lease = self.pick(Choice::RoundRobin, None, &[]).ok_or(NO_ENDPOINTS)?;
        let peer = lease.peer();
        let failed = |error: io::Error| Cause::Connect.because(error).failure;
        let socket = UdpSocket::bind(any_port_for(peer.address)).await.map_err(failed)?;
        socket.connect(peer.address).await.map_err(failed)?;
        // Many UDP services never answer, so silence says nothing.
        peer.answered();
        Ok((socket, lease))
    }

    pub(super) async fn dial(&self, peer: &Peer, dial: Dial, alpn: Option<&str>) -> Result<Stream, Error> {
        let connect = async {
            let mut tcp = TcpStream::connect(peer.address).await?;
            tcp.set_nodelay(true)?;
            SockRef::from(&tcp)
                .set_tcp_keepalive(&TcpKeepalive::new().with_time(PROBE_AFTER).with_interval(PROBE_EVERY))?;
            if let Some(version) = self.upstream.proxy_protocol {
                tcp.write_all(&proxy_protocol::header(version, dial.client)?).await?;
            }
            match &self.connector {
                Some(connector) => connector.connect(tcp.into(), peer.address.ip(), alpn).await,
                None => Ok(Stream::from(tcp)),
            }
        };
        match tokio::time::timeout(dial.timeout.unwrap_or(limits::CONNECT_TIME), connect).await {
            Ok(connected) => connected.map_err(|error| Cause::Connect.because(error)),
            Err(_) => Err(Cause::ConnectTimeout.because("it timed out")),
        }
    }
}

/// Has the kernel give up on data that is not acknowledged, which finds a vanished pod in seconds instead of minutes.
/// It then also gives up that soon on a backend that is slow to read, and on keep-alive probes.
pub fn expect_acks_within(stream: &Stream, limit: Option<Duration>) {
    #[cfg(target_os = "linux")]
    let _ = SockRef::from(stream.socket()).set_tcp_user_timeout(limit);
    #[cfg(not(target_os = "linux"))]
    let _ = (stream, limit);
}

/// The wildcard address of the same family, with port zero.
pub fn any_port_for(address: SocketAddr) -> SocketAddr {
    if address.is_ipv4() { (Ipv4Addr::UNSPECIFIED, 0).into() } else { (Ipv6Addr::UNSPECIFIED, 0).into() }
}

/// Refusals are instant, so every endpoint may be tried. Each timeout costs the client seconds.
pub const CONNECT_TIMEOUTS: u32 = 3;
pub const PROBE_AFTER: Duration = Duration::from_secs(10);
const PROBE_EVERY: Duration = Duration::from_secs(2);
