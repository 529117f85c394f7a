//! Notices a layer-4 route that leads back to itself. There is no header to count passes in, so it goes by our own
//! sockets' addresses and, since NAT or another proxy on the way changes those, by the random in a ClientHello.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::{Arc, LazyLock, Mutex};

use http::StatusCode;
use tokio::net::TcpStream;

use super::LiveStream;
use crate::common::lock;
use crate::proxy::connection::canonical;
use crate::proxy::failure::Failure;
use crate::proxy::tls::HANDSHAKE_RECORD;

/// What both ends know a connection or a UDP session by.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Link {
    Tcp {
        from: SocketAddr,
        to: SocketAddr,
    },
    /// The sender, whose port no other socket has.
    Udp(SocketAddr),
}

impl Link {
    pub fn accepted(tcp: &TcpStream) -> Option<Self> {
        Some(Self::Tcp { from: canonical(tcp.peer_addr().ok()?), to: canonical(tcp.local_addr().ok()?) })
    }

    pub fn dialled(tcp: &TcpStream) -> Option<Self> {
        Some(Self::Tcp { from: canonical(tcp.local_addr().ok()?), to: canonical(tcp.peer_addr().ok()?) })
    }
}

/// The routes of this process that a connection has passed, by their place in memory. Going from one to another is fine.
#[derive(Clone, Default)]
pub struct Trail(Vec<usize>);

impl Trail {
    /// A connection can be accepted before its dialling end is marked. A loop then only goes round once more.
    pub fn follow(arrival: Option<Link>, route: &LiveStream) -> Result<Self, Failure> {
        let mut trail = arrival.and_then(|link| lock(&TRAILS).get(&link).cloned()).unwrap_or_default();
        let route = Arc::as_ptr(&route.model).addr();
        if trail.0.contains(&route) {
            return Err(LOOP);
        }
        trail.0.push(route);
        Ok(trail)
    }

    /// Lets the trail be followed from the other end of `departure`, while the result is kept.
    pub fn mark(self, departure: Option<Link>) -> Option<Mark> {
        lock(&TRAILS).insert(departure?, self);
        departure.map(Mark)
    }
}

pub struct Mark(Link);

impl Drop for Mark {
    fn drop(&mut self) {
        lock(&TRAILS).remove(&self.0);
    }
}

/// A ClientHello that is being relayed.
pub struct Hello([u8; THROUGH_RANDOM]);

impl Hello {
    pub fn relay(first_bytes: &[u8]) -> Result<Option<Self>, Failure> {
        let Some(&start @ [HANDSHAKE_RECORD, 3, ..]) = first_bytes.first_chunk::<THROUGH_RANDOM>() else {
            return Ok(None);
        };
        match lock(&HELLOS).entry(start).or_default() {
            MAX_PASSES.. => return Err(LOOP),
            passes => *passes += 1,
        }
        Ok(Some(Self(start)))
    }
}

impl Drop for Hello {
    fn drop(&mut self) {
        let mut hellos = lock(&HELLOS);
        if let Some(passes @ 2..) = hellos.remove(&self.0) {
            hellos.insert(self.0, passes - 1);
        }
    }
}

// Each entry belongs to an open connection or session, so the limits on those bound these.
static TRAILS: LazyLock<Mutex<HashMap<Link, Trail>>> = LazyLock::new(Mutex::default);
static HELLOS: LazyLock<Mutex<HashMap<[u8; THROUGH_RANDOM], u32>>> = LazyLock::new(Mutex::default);

const LOOP: Failure = Failure::new(StatusCode::LOOP_DETECTED, "the backend leads back to this route");
/// The headers of the record and of the message, the version, and the 32 random bytes.
const THROUGH_RANDOM: usize = 5 + 4 + 2 + 32;
/// More than one, since some health checkers always send the same hello.
const MAX_PASSES: u32 = 5;
