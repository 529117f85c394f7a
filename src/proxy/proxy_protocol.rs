//! The PROXY protocol, by which a load balancer tells the client's address.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use ipnet::IpNet;
use ppp::{PartialResult, v1, v2};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::connection::canonical;
use super::io::Stream;
use super::limits;
use crate::model::{Config, ProxyProtocol, ProxyVersion};

/// The client's address, and the one that it connected to.
pub type Addresses = (SocketAddr, SocketAddr);

/// For a port beside the listeners, to which a load balancer sends the same header with its health checks.
pub async fn without_proxy_header(
    tcp: TcpStream,
    config: Option<Arc<Config>>,
) -> io::Result<impl AsyncRead + AsyncWrite + Unpin + Send + use<>> {
    let (peer, mut stream) = (canonical(tcp.peer_addr()?).ip(), Stream::from(tcp));
    if let Some(range) = config.and_then(|config| range_of(peer, &config)) {
        timeout(limits::HEAD_TIME, stream.peek_more()).await??;
        read(&mut stream, &ProxyProtocol { allow: vec![range], required: false }, peer).await?;
    }
    Ok(stream)
}

/// A range that lets this peer send a header to some listener.
fn range_of(peer: IpAddr, config: &Config) -> Option<IpNet> {
    let settings = config.servers.values().flat_map(|server| &server.proxy_protocol);
    settings.flat_map(|settings| &settings.allow).find(|range| range.contains(&peer)).copied()
}

/// Consumes a header if the first bytes, which have begun to come, are one. A load balancer's own health checks have a
/// header with no addresses.
pub async fn read(stream: &mut Stream, settings: &ProxyProtocol, peer: IpAddr) -> io::Result<Option<Addresses>> {
    let refuse = |why: &str| Err(io::Error::new(ErrorKind::PermissionDenied, why));
    // What stops in the middle of a signature, as an empty line does, is no header.
    let Ok(Ok(Some(parse))) = timeout(limits::HANDSHAKE_TIME, parser(stream)).await else {
        return if settings.required { refuse("no PROXY header") } else { Ok(None) };
    };
    if !settings.allow.iter().any(|range| range.contains(&peer)) {
        return refuse("a PROXY header from a peer that is not allowed to send one");
    }
    let rest = async {
        loop {
            if let Some((length, addresses)) = parse(stream.peeked())? {
                stream.consume(length);
                return Ok(addresses.map(|(client, server)| (canonical(client), canonical(server))));
            }
            stream.peek_more().await?;
        }
    };
    timeout(limits::HANDSHAKE_TIME, rest).await?
}

async fn parser(stream: &mut Stream) -> io::Result<Option<fn(&[u8]) -> Parsed>> {
    if stream.starts_with(b"PROXY ").await? {
        return Ok(Some(parse_v1));
    }
    Ok(if stream.starts_with(v2::PROTOCOL_PREFIX).await? { Some(parse_v2) } else { None })
}

/// The header for a backend. Lintel's own requests have no client.
pub fn header(version: ProxyVersion, addresses: Option<Addresses>) -> io::Result<Vec<u8>> {
    let as_v6 = |address: SocketAddr| match address {
        SocketAddr::V4(v4) => (v4.ip().to_ipv6_mapped(), v4.port()).into(),
        v6 => v6,
    };
    let one_family = |(client, server): Addresses| match client.is_ipv4() == server.is_ipv4() {
        true => (client, server),
        false => (as_v6(client), as_v6(server)),
    };
    match (version, addresses.map(one_family)) {
        (ProxyVersion::V1, addresses) => Ok(addresses.map_or(v1::Addresses::Unknown, Into::into).to_string().into()),
        (ProxyVersion::V2, Some(addresses)) => {
            v2::Builder::with_addresses(v2::Version::Two | v2::Command::Proxy, v2::Protocol::Stream, addresses).build()
        }
        (ProxyVersion::V2, None) => v2::Builder::new(v2::Version::Two | v2::Command::Local, 0).build(),
    }
}

/// The header's length and addresses, or `None` if it is not all there.
type Parsed = io::Result<Option<(usize, Option<Addresses>)>>;

pub fn parse_v1(bytes: &[u8]) -> Parsed {
    let length = match bytes.iter().take(V1_LENGTH).position(|&byte| byte == b'\n') {
        Some(end) => end + 1,
        None if bytes.len() < V1_LENGTH => return Ok(None),
        None => return Err(malformed("it is too long")),
    };
    let addresses = match v1::Header::try_from(&bytes[..length]).map_err(malformed)?.addresses {
        v1::Addresses::Tcp4(it) => {
            Some(((it.source_address, it.source_port).into(), (it.destination_address, it.destination_port).into()))
        }
        v1::Addresses::Tcp6(it) => {
            Some(((it.source_address, it.source_port).into(), (it.destination_address, it.destination_port).into()))
        }
        v1::Addresses::Unknown => None,
    };
    Ok(Some((length, addresses)))
}

pub fn parse_v2(bytes: &[u8]) -> Parsed {
    let header = match v2::Header::try_from(bytes) {
        Err(error) if error.is_incomplete() => return Ok(None),
        header => header.map_err(malformed)?,
    };
    let addresses = match header.addresses {
        _ if header.command == v2::Command::Local => None,
        v2::Addresses::IPv4(it) => {
            Some(((it.source_address, it.source_port).into(), (it.destination_address, it.destination_port).into()))
        }
        v2::Addresses::IPv6(it) => {
            Some(((it.source_address, it.source_port).into(), (it.destination_address, it.destination_port).into()))
        }
        v2::Addresses::Unspecified | v2::Addresses::Unix(_) => None,
    };
    Ok(Some((header.len(), addresses)))
}

fn malformed(cause: impl std::fmt::Display) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, format!("malformed PROXY header: {cause}"))
}

const V1_LENGTH: usize = 107;
