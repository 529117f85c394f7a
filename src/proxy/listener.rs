//! Opens and closes ports as configs come, and accepts connections on them.

use std::collections::BTreeMap;
use std::io;
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use arc_swap::ArcSwap;
use rustix::io::Errno;
use socket2::{Domain, SockRef, Socket, TcpKeepalive, Type};
use tokio_util::sync::CancellationToken;

use super::metrics::Refusal;
use super::router::LiveServer;
use super::{Shared, StartError, connection, http, limits, stream};
use crate::model::{Bind, Server, ServerProtocol};

/// One port. Its connections read the current server from here for each request.
pub struct Listener {
    pub shared: Arc<Shared>,
    pub server: ArcSwap<LiveServer>,
    /// The token wakes those who wait. The flag is for those who only look, and costs them no lock.
    closed: CancellationToken,
    closing: AtomicBool,
}

impl Listener {
    pub fn is_closing(&self) -> bool {
        self.closing.load(Ordering::Relaxed)
    }

    pub fn closed(&self) -> impl Future<Output = ()> {
        self.closed.cancelled()
    }
}

pub struct Listeners {
    http: SocketAddr,
    https: SocketAddr,
    /// Bound, and not yet accepting.
    waiting: BTreeMap<Bind, TcpListener>,
    open: BTreeMap<(Bind, Transport), Open>,
    drained: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Transport {
    Tcp,
    Udp,
    Quic,
}

struct Open {
    listener: Arc<Listener>,
    /// Disconnects once the socket is closed.
    released: mpsc::Receiver<()>,
}

impl Listeners {
    pub fn bind(http: SocketAddr, https: SocketAddr) -> Result<Self, StartError> {
        let bind = |address| {
            let bound = bind_tcp(address).and_then(|socket| Ok((socket.local_addr()?, socket)));
            bound.map_err(|cause| StartError::Listen { address, cause })
        };
        let ((http, plain), (https, secure)) = (bind(http)?, bind(https)?);
        Ok(Self {
            http,
            https,
            waiting: [(Bind::Http, plain), (Bind::Https, secure)].into(),
            open: BTreeMap::new(),
            drained: false,
        })
    }

    pub fn addresses(&self) -> (SocketAddr, SocketAddr) {
        (self.http, self.https)
    }

    pub fn apply(&mut self, servers: &BTreeMap<Bind, Arc<Server>>, shared: &Arc<Shared>) -> BTreeMap<Bind, String> {
        let is_wanted =
            |bind: Bind, transport| servers.get(&bind).is_some_and(|it| transports(bind, it).contains(&transport));
        for (_, open) in self.open.extract_if(.., |&(bind, transport), _| !is_wanted(bind, transport)) {
            // Connections that remain must not be served by routes that are gone.
            open.listener.server.store(LiveServer::build(&Arc::default(), None, shared));
            open.close();
        }
        let mut unbound = BTreeMap::new();
        for (&bind, server) in servers {
            let transports = transports(bind, server);
            let previous = self.open.get(&(bind, transports[0])).map(|open| open.listener.server.load_full());
            let server = LiveServer::build(server, previous.as_ref(), shared);
            for &transport in transports {
                if let Some(open) = self.open.get(&(bind, transport)) {
                    open.listener.server.store(server.clone());
                } else if !self.drained
                    && let Err(error) = self.open(bind, transport, server.clone(), shared)
                {
                    unbound.insert(bind, error.to_string());
                }
            }
        }
        unbound
    }

    pub fn close(&mut self) {
        self.drained = true;
        self.waiting.clear();
        self.open.values().for_each(Open::close);
    }

    fn open(
        &mut self,
        bind: Bind,
        transport: Transport,
        server: Arc<LiveServer>,
        shared: &Arc<Shared>,
    ) -> Result<(), StartError> {
        let address = match bind {
            Bind::Http => self.http,
            Bind::Https => self.https,
            Bind::Tcp(port) | Bind::Udp(port) => SocketAddr::new(self.http.ip(), port),
        };
        let failed = |cause| StartError::Listen { address, cause };
        let server = server.into();
        let listener = Arc::new(Listener {
            shared: shared.clone(),
            server,
            closed: CancellationToken::new(),
            closing: false.into(),
        });
        let (held, released) = mpsc::channel();
        let open = Open { listener: listener.clone(), released };
        match transport {
            Transport::Tcp => {
                let socket = self.waiting.remove(&bind).map_or_else(|| bind_tcp(address), Ok).map_err(failed)?;
                shared.workers.spawn_acceptor(move || run(accept(socket, listener), address, held));
            }
            Transport::Udp => {
                let socket = bind_udp(address).map_err(failed)?;
                shared.workers.spawn_acceptor(move || run(stream::serve_udp(socket, listener), address, held));
            }
            Transport::Quic => {
                let socket = bind_udp(address).map_err(failed)?;
                shared.workers.spawn_acceptor(move || run(http::serve_quic(socket, listener), address, held));
            }
        }
        self.open.insert((bind, transport), open);
        Ok(())
    }
}

fn transports(bind: Bind, server: &Server) -> &'static [Transport] {
    match (bind, server.protocol) {
        (Bind::Udp(_), _) => &[Transport::Udp],
        (_, ServerProtocol::Https { http3: true, .. }) => &[Transport::Tcp, Transport::Quic],
        _ => &[Transport::Tcp],
    }
}

impl Open {
    /// Returns once the port is free again.
    fn close(&self) {
        self.listener.closing.store(true, Ordering::Relaxed);
        self.listener.closed.cancel();
        let _ = self.released.recv_timeout(RELEASE_TIME);
    }
}

/// A non-blocking listener. `[::]` takes IPv4 too, and only IPv4 where the host has no IPv6.
pub fn bind_tcp(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = bind(address, Type::STREAM)?;
    // Accepted sockets inherit this, so it costs a connection no system call.
    socket.set_tcp_keepalive(&TcpKeepalive::new().with_time(PROBE_AFTER).with_interval(PROBE_EVERY))?;
    socket.listen(BACKLOG)?;
    Ok(socket.into())
}

fn bind_udp(address: SocketAddr) -> io::Result<UdpSocket> {
    Ok(bind(address, Type::DGRAM)?.into())
}

fn bind(address: SocketAddr, kind: Type) -> io::Result<Socket> {
    let both_families = address.is_ipv6() && address.ip().is_unspecified();
    let socket = match Socket::new(Domain::for_address(address), kind, None) {
        Err(_) if both_families => return bind((Ipv4Addr::UNSPECIFIED, address.port()).into(), kind),
        socket => socket?,
    };
    if both_families {
        socket.set_only_v6(false)?;
    }
    socket.set_reuse_address(kind == Type::STREAM)?;
    socket.set_nonblocking(true)?;
    socket.bind(&address.into())?;
    Ok(socket)
}

async fn run(
    serving: impl Future<Output = io::Result<()>>,
    address: SocketAddr,
    _held: mpsc::Sender<()>,
) -> io::Result<()> {
    serving.await.inspect_err(|error| tracing::error!(%address, %error, "a port stopped serving"))
}

async fn accept(socket: TcpListener, listener: Arc<Listener>) -> io::Result<()> {
    let socket = tokio::net::TcpListener::from_std(socket)?;
    // Those that the kernel holds right now, whatever the runtime has heard.
    let waiting = || std::iter::from_fn(|| SockRef::from(&socket).accept().ok()).take(BACKLOG as usize);
    let limit = limits::connections();
    let Shared { metrics, workers, .. } = &*listener.shared;
    let admit = |(tcp, peer): (TcpStream, SocketAddr)| {
        if workers.connections() >= limit {
            return metrics.refused(Refusal::Connections);
        }
        let listener = listener.clone();
        workers.spawn_connection(move |seat| connection::serve(tcp, peer, listener, seat));
    };
    let reserve = || std::fs::File::open("/dev/null").map_err(|error| Errno::from_io_error(&error));
    let mut spare = reserve();
    loop {
        let accepted = tokio::select! {
            accepted = socket.accept() => accepted.and_then(|(tcp, peer)| Ok((tcp.into_std()?, peer))),
            () = listener.closed() => break,
        };
        match accepted.map_err(|error| Errno::from_io_error(&error)) {
            Ok(accepted) => {
                // Another thread may have taken the spare descriptor while it was free. This client's then replaces it.
                spare = spare.or_else(|_| reserve());
                if matches!(spare, Err(Some(Errno::MFILE))) {
                    drop(accepted);
                    metrics.refused(Refusal::Descriptors);
                    spare = reserve();
                } else {
                    admit(accepted);
                }
            }
            Err(Some(Errno::CONNABORTED | Errno::CONNRESET | Errno::INTR)) => {}
            // Out of descriptors or memory. Giving up the spare one lets waiting clients be turned away at once.
            Err(_) => {
                drop(spare);
                waiting().for_each(|_| metrics.refused(Refusal::Descriptors));
                spare = reserve();
                tokio::time::sleep(Duration::from_millis(20)).await;
            }
        }
    }
    // Clients whose connections the kernel has completed would otherwise get a reset.
    for (tcp, peer) in waiting() {
        tcp.set_nonblocking(true)?;
        if let Some(peer) = peer.as_socket() {
            admit((tcp.into(), peer));
        }
    }
    Ok(())
}

/// The kernel lowers it to `net.core.somaxconn`.
const BACKLOG: i32 = 4096;
const RELEASE_TIME: Duration = Duration::from_secs(1);
/// Load balancers forget a quiet flow: Azure's after 4 minutes, AWS's after 350 seconds.
const PROBE_AFTER: Duration = Duration::from_secs(60);
const PROBE_EVERY: Duration = Duration::from_secs(15);
