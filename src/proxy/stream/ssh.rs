//! An SSH server that only forwards connections to listed Services. It has no shell, since this pod holds every key.

mod backlog;
mod greeted;
mod relay;

use std::collections::HashMap;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use futures::StreamExt;
use futures::stream::FuturesUnordered;
use russh::keys::ssh_key::private::Ed25519Keypair;
use russh::keys::{Algorithm, HashAlg, PublicKey};
use russh::server::{Auth, ChannelOpenHandle, Config, Handler, Msg, PublicKeyOffer, Session, VerifiedPublicKey};
use russh::{Channel, ChannelId, ChannelOpenFailure, MethodKind, SshId};
use tokio::sync::{mpsc, oneshot};

use self::backlog::Backlog;
use self::greeted::Greeted;
use self::relay::{Opened, relay};
use crate::model::{Host, SshTunnel};
use crate::proxy::client::Client;
use crate::proxy::failure::Failure;
use crate::proxy::io::Stream;
use crate::proxy::tunnel::Tunnel;
use crate::proxy::upstream::Cluster;
use crate::proxy::{Shared, limits};

pub struct Server {
    settings: Arc<SshTunnel>,
    /// One for each target.
    clusters: Vec<Arc<Cluster>>,
}

impl Server {
    pub fn new(settings: &SshTunnel, shared: &Shared) -> Self {
        let clusters = settings.targets.iter().map(|target| shared.upstreams.cluster(&target.upstream)).collect();
        Self { settings: settings.clone().into(), clusters }
    }

    /// Returns how many bytes the client was sent from its targets. It has had `sent` bytes of the identification.
    pub async fn serve(&self, stream: Stream, sent: usize, client: &Client, shared: &Shared) -> Result<u64, Failure> {
        let stream = Greeted { stream, sent };
        let seed = shared.certificates.shared_secret(HOST_KEY).await;
        let seed = seed.map_err(|cause| Failure::bad_gateway("there is no SSH host key").because(cause))?;
        let (requests, mut asked) = mpsc::channel(AT_ONCE);
        let admitted = Arc::new(AtomicBool::new(false));
        let gate = Gate {
            settings: self.settings.clone(),
            requests,
            open: HashMap::new(),
            has_forwarded: false,
            admitted: admitted.clone(),
            client: client.remote,
        };
        let mut session = Box::pin(async { russh::server::start_stream(config(&seed), stream, gate).await?.1.await });
        let mut login = Box::pin(tokio::time::sleep(LOGIN_TIME));
        let backlog = Backlog::new();
        let (mut forwards, mut bytes) = (FuturesUnordered::new(), 0);
        let ended = loop {
            tokio::select! {
                ended = &mut session => break ended,
                () = &mut login, if !admitted.load(Ordering::Relaxed) => {
                    if !admitted.load(Ordering::Relaxed) {
                        break Ok(());
                    }
                }
                Some(request) = asked.recv() => {
                    forwards.push(self.forward(request, forwards.len() < AT_ONCE, &backlog, client));
                }
                Some(sent) = forwards.next() => bytes += sent,
            }
        };
        // What the client sent before it left may still be on its way to the targets.
        while let Some(sent) = forwards.next().await {
            bytes += sent;
        }
        match ended {
            _ if !admitted.load(Ordering::Relaxed) => Err(Failure::bad_request("no authorised SSH key was shown")),
            Ok(()) | Err(russh::Error::Disconnect | russh::Error::HUP) => Ok(bytes),
            // Many clients close without saying so first.
            Err(russh::Error::IO(error)) if error.kind() == io::ErrorKind::UnexpectedEof => Ok(bytes),
            Err(error) => Err(Failure::bad_request("the SSH connection broke").because(error)),
        }
    }

    async fn forward(&self, request: Forward, has_room: bool, backlog: &Backlog, client: &Client) -> u64 {
        let connected = match self.clusters.get(request.target).filter(|_| has_room) {
            Some(cluster) => cluster.connect(client, None).await.map_err(|_| ChannelOpenFailure::ConnectFailed),
            None => Err(ChannelOpenFailure::ResourceShortage),
        };
        match connected {
            Ok((backend, lease)) => {
                request.reply.accept().await;
                let tunnel = Tunnel { backend, idle: limits::TUNNEL_IDLE, _lease: lease, held: Vec::new() };
                relay(tunnel, request.opened, backlog).await
            }
            Err(reason) => {
                request.reply.reject(reason).await;
                0
            }
        }
    }
}

struct Forward {
    target: usize,
    opened: Opened,
    reply: ChannelOpenHandle,
}

/// Decides who gets in and where to. russh refuses every request that has no method here.
struct Gate {
    settings: Arc<SshTunnel>,
    requests: mpsc::Sender<Forward>,
    /// Dropping one tells its forward that the client has left.
    open: HashMap<ChannelId, oneshot::Sender<()>>,
    has_forwarded: bool,
    admitted: Arc<AtomicBool>,
    client: std::net::SocketAddr,
}

impl Gate {
    fn judge(&self, key: &PublicKey, algorithm: &Algorithm) -> Auth {
        let is_sha1 = matches!(algorithm, Algorithm::Rsa { hash: None });
        match !is_sha1 && self.settings.keys.iter().any(|authorized| authorized.0 == *key.key_data()) {
            true => Auth::Accept,
            false => Auth::Reject { proceed_with_methods: Some(METHODS.into()), partial_success: false },
        }
    }
}

impl Handler for Gate {
    type Error = russh::Error;

    async fn auth_publickey_offered(&mut self, _user: &str, offer: PublicKeyOffer<'_>) -> Result<Auth, Self::Error> {
        Ok(self.judge(offer.public_key, offer.algorithm))
    }

    async fn auth_publickey(&mut self, _user: &str, key: VerifiedPublicKey<'_>) -> Result<Auth, Self::Error> {
        let verdict = self.judge(key.public_key, key.algorithm);
        if verdict == Auth::Accept {
            tracing::info!(client = %self.client, fingerprint = %key.public_key.fingerprint(HashAlg::Sha256), "SSH login");
            self.admitted.store(true, Ordering::Relaxed);
        }
        Ok(verdict)
    }

    async fn channel_open_direct_tcpip(
        &mut self,
        channel: Channel<Msg>,
        host: &str,
        port: u32,
        _originator: &str,
        _originator_port: u32,
        reply: ChannelOpenHandle,
        _session: &mut Session,
    ) -> Result<(), Self::Error> {
        let host = host.parse::<Host>().ok();
        let mut targets = self.settings.targets.iter();
        match targets
            .position(|it| u32::from(it.port) == port && host.as_ref().is_some_and(|host| it.names.contains(host)))
        {
            Some(target) => {
                let (present, left) = oneshot::channel();
                // russh reports only the channels that the client closed first.
                self.open.retain(|_, present| !present.is_closed());
                self.open.insert(channel.id(), present);
                let opened = Opened { channel, left, is_first: !std::mem::replace(&mut self.has_forwarded, true) };
                // A reply that is dropped refuses the channel.
                let _ = self.requests.try_send(Forward { target, opened, reply });
            }
            None => reply.reject(ChannelOpenFailure::AdministrativelyProhibited).await,
        }
        Ok(())
    }

    async fn channel_close(&mut self, channel: ChannelId, _: &mut Session) -> Result<(), Self::Error> {
        self.open.remove(&channel);
        Ok(())
    }

    async fn data(&mut self, _: ChannelId, data: &[u8], _: &mut Session) -> Result<(), Self::Error> {
        check_size(data)
    }

    async fn extended_data(&mut self, _: ChannelId, _: u32, data: &[u8], _: &mut Session) -> Result<(), Self::Error> {
        check_size(data)
    }
}

/// russh holds a client neither to the packet size that it was told nor to its window. Only the queue is bounded.
fn check_size(data: &[u8]) -> Result<(), russh::Error> {
    if data.len() > PACKET as usize { Err(russh::Error::PacketSize(data.len())) } else { Ok(()) }
}

fn config(seed: &[u8; 32]) -> Arc<Config> {
    Arc::new(Config {
        server_id: SshId::Standard(IDENTIFICATION.into()),
        methods: METHODS.into(),
        keys: vec![Ed25519Keypair::from_seed(seed).into()],
        // Keys cannot be guessed, and an agent may offer several before the right one.
        auth_rejection_time: Duration::from_millis(50),
        auth_rejection_time_initial: Some(Duration::ZERO),
        inactivity_timeout: Some(limits::TUNNEL_IDLE),
        keepalive_interval: Some(Duration::from_secs(60)),
        maximum_packet_size: PACKET,
        channel_buffer_size: QUEUED_PACKETS,
        ..Config::default()
    })
}

pub const IDENTIFICATION: &str = "SSH-2.0-lintel";
const METHODS: &[MethodKind] = &[MethodKind::PublicKey];
/// The name of the stored secret that the key is derived from.
const HOST_KEY: &str = "ssh-host-key";
/// Leaves a person time to check the host key and touch a token.
const LOGIN_TIME: Duration = Duration::from_secs(60);
/// Forwarded connections in one SSH connection.
const AT_ONCE: usize = 128;
const PACKET: u32 = 32 << 10;
/// For each forward, on their way to the [`Backlog`].
const QUEUED_PACKETS: usize = 4;
