//! Relays UDP. Each client address gets a session with a socket of its own towards one endpoint.

use std::cell::RefCell;
use std::io;
use std::net::SocketAddr;
use std::rc::{Rc, Weak};
use std::sync::Arc;

use foldhash::HashMap;
use tokio::io::Interest;
use tokio::net::UdpSocket;
use tokio::sync::{Semaphore, SemaphorePermit, mpsc};
use tokio::time::{Instant, timeout};

use super::loops::{Link, Trail};
use super::{Action, LiveStream, select_by_source};
use crate::proxy::client::Client;
use crate::proxy::connection::canonical;
use crate::proxy::failure::Failure;
use crate::proxy::limits;
use crate::proxy::listener::Listener;
use crate::proxy::metrics::Refusal;

pub async fn serve_udp(socket: std::net::UdpSocket, listener: Arc<Listener>) -> io::Result<()> {
    let local = canonical(socket.local_addr()?);
    let socket = UdpSocket::from_std(socket)?;
    let port = Rc::new(Port { socket, sessions: RefCell::default(), buffer: vec![0; DATAGRAM].into() });
    let limit = limits::UDP_SESSIONS.min(limits::connections() / 2);
    let mut buffer = vec![0; DATAGRAM];
    loop {
        let received = tokio::select! {
            received = port.socket.recv_from(&mut buffer) => received,
            () = listener.closed() => return Ok(()),
        };
        let Ok((length, from)) = received else { continue };
        let mut sessions = port.sessions.borrow_mut();
        if !sessions.contains_key(&from) {
            let server = listener.server.load();
            let remote = canonical(from);
            let Some(route) = select_by_source(&server.streams, remote).cloned() else { continue };
            if sessions.len() >= limit {
                listener.shared.metrics.refused(Refusal::UdpSessions);
                continue;
            }
            let (sender, queue) = mpsc::channel(QUEUE);
            sessions.insert(from, sender);
            let client = Client::new(remote, local, server.model.public_port);
            tokio::task::spawn_local(
                Session { port: Rc::downgrade(&port), listener: listener.clone(), from }.run(route, client, queue),
            );
        }
        // A datagram that does not fit is dropped, as anywhere else on its way.
        if let (Some(session), Some(datagram)) = (sessions.get(&from), Datagram::hold(&buffer[..length])) {
            let _ = session.try_send(datagram);
        }
    }
}

struct Port {
    socket: UdpSocket,
    sessions: RefCell<HashMap<SocketAddr, mpsc::Sender<Datagram>>>,
    /// For replies. Sessions take turns, since none waits while it holds this.
    buffer: RefCell<Vec<u8>>,
}

struct Queue {
    receiver: mpsc::Receiver<Datagram>,
    /// Taken for one endpoint, and left for the next.
    redirected: Option<Datagram>,
}

struct Datagram {
    bytes: Box<[u8]>,
    _room: SemaphorePermit<'static>,
}

impl Datagram {
    fn hold(bytes: &[u8]) -> Option<Self> {
        Some(Self { _room: ROOM.try_acquire_many(bytes.len() as u32).ok()?, bytes: bytes.into() })
    }
}

struct Session {
    port: Weak<Port>,
    listener: Arc<Listener>,
    from: SocketAddr,
}

impl Session {
    /// Starts afresh when a datagram comes for an endpoint that is no longer routed to, so that it is not lost.
    async fn run(self, mut route: Arc<LiveStream>, client: Client, receiver: mpsc::Receiver<Datagram>) {
        let mut queue = Queue { receiver, redirected: None };
        loop {
            let moved = self.serve(&route, &client, &mut queue).await && queue.redirected.is_some();
            match select_by_source(&self.listener.server.load().streams, client.remote) {
                Some(current) if moved => route = current.clone(),
                _ => return,
            }
        }
    }

    /// Relays to one endpoint. False if that failed.
    async fn serve(&self, route: &LiveStream, client: &Client, queue: &mut Queue) -> bool {
        let started = Instant::now();
        route.stats.count_stream();
        let mut upstream = None;
        let relayed = async {
            let cluster = route.backend()?;
            let trail = Trail::follow(Some(Link::Udp(client.remote)), route)?;
            let (socket, lease) = cluster.connect_udp().await?;
            let _mark = trail.mark(socket.local_addr().ok().map(|local| Link::Udp(canonical(local))));
            upstream = Some(lease.peer().address);
            let still_routed = || {
                let server = self.listener.server.load();
                let mut backends = server
                    .streams
                    .iter()
                    .flat_map(|route| if let Action::Proxy(all) = &route.action { &**all } else { &[] });
                backends.any(|(_, it)| it.as_ref().is_some_and(|it| Arc::ptr_eq(it, cluster)))
                    && cluster.known_peers().iter().any(|peer| Arc::ptr_eq(peer, lease.peer()))
            };
            let relayed = self.relay(&socket, queue, still_routed).await;
            relayed.map_err(|error| Failure::bad_gateway("the backend refused a datagram").because(error))
        };
        let outcome = relayed.await;
        if let Some(log) = &self.listener.shared.access_log {
            log.stream("UDP", client, &route.model.origin, upstream, started, &outcome);
        }
        outcome.is_ok()
    }

    /// A busy client would otherwise keep its session for ever, so it ends when its endpoint is no longer routed to.
    async fn relay(&self, socket: &UdpSocket, queue: &mut Queue, still_routed: impl Fn() -> bool) -> io::Result<u64> {
        if let Some(datagram) = queue.redirected.take() {
            socket.send(&datagram.bytes).await?;
        }
        let mut bytes = 0;
        loop {
            let reply = socket.async_io(Interest::READABLE | Interest::ERROR, || self.pass_reply(socket));
            tokio::select! {
                sent = reply => bytes += sent? as u64,
                datagram = timeout(limits::UDP_IDLE, queue.receiver.recv()) => match datagram.ok().flatten() {
                    Some(datagram) if still_routed() => drop(socket.send(&datagram.bytes).await?),
                    datagram => {
                        queue.redirected = datagram;
                        return Ok(bytes);
                    }
                },
            }
        }
    }

    fn pass_reply(&self, socket: &UdpSocket) -> io::Result<usize> {
        let port = self.port.upgrade().ok_or(io::ErrorKind::NotConnected)?;
        let mut buffer = port.buffer.borrow_mut();
        let (length, _) = rustix::net::recv(socket, &mut buffer[..], rustix::net::RecvFlags::empty())?;
        Ok(port.socket.try_send_to(&buffer[..length], self.from).unwrap_or(0))
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        if let Some(port) = self.port.upgrade() {
            port.sessions.borrow_mut().remove(&self.from);
        }
    }
}

/// Bytes that may wait for all sessions together, as they do while a backend's name is looked up.
static ROOM: Semaphore = Semaphore::const_new(16 << 20);

const DATAGRAM: usize = 65_535;
/// Datagrams that may wait for one session. The runtime reads up to 128 before it lets other tasks run.
const QUEUE: usize = 256;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn waiting_datagrams_share_16_mib_and_give_it_back() {
        let largest = vec![0; DATAGRAM];
        let fill = || std::iter::from_fn(|| Datagram::hold(&largest)).take(1000).collect::<Vec<_>>().len();
        assert_eq!([fill(), fill()], [256, 256]);
    }
}
