//! Ends TLS: picks a host's policy and certificate by the ClientHello, and completes the handshake.

mod chain;
pub mod client_auth;
mod config;
mod distrust;
pub mod hello;
mod log;
mod names;
mod port_in_name;
pub mod quic;
mod stand_in;

use std::io;
use std::sync::{Arc, LazyLock};

use rustls::crypto::CryptoProvider;
use rustls::server::{Acceptor, ClientHello};
use rustls::sign::CertifiedKey;
use rustls::{Error, HandshakeKind, PeerMisbehaved, ProtocolVersion, ServerConnection, SignatureScheme};
use tokio::io::AsyncWriteExt;
use tokio::time::{Instant, timeout, timeout_at};
use tokio_rustls::LazyConfigAcceptor;

pub use self::chain::{Chain, verify_handshake};
pub use self::client_auth::ClientCertificate;
pub use self::config::{Configs, LivePolicy};
pub use self::distrust::Distrust;
use self::hello::Extensions;
pub use self::quic::{QuicTls, allows_http3};
use super::client::Client;
use super::io::Stream;
use super::metrics::Handshake;
use super::router::LiveServer;
use super::{Shared, limits};
use crate::certs::{Certificates, Hello};
use crate::model::{Automatic, Host, KeyPair, TlsPolicy};

/// What a handshake settled.
pub struct Session {
    /// The policy that it was made under, which outlives the config that it came from.
    pub policy: Arc<TlsPolicy>,
    pub version: &'static str,
    pub cipher: &'static str,
    pub alpn: Option<Box<[u8]>>,
    pub(super) server_name: Option<Box<str>>,
    pub(super) certificate: Option<Box<ClientCertificate>>,
}

impl Session {
    /// The normalised SNI.
    pub fn server_name(&self) -> Option<&str> {
        self.server_name.as_deref()
    }

    pub fn client_certificate(&self) -> Option<&ClientCertificate> {
        self.certificate.as_deref()
    }

    /// Whether it may carry a request for a host with this policy. A new revocation list turns away only the
    /// connections whose verdict it changes.
    pub fn suits(&self, wanted: &LivePolicy) -> bool {
        let is_unchanged =
            |certificate| wanted.model.client_auth == self.policy.client_auth || wanted.agrees(certificate);
        Arc::ptr_eq(&wanted.model, &self.policy)
            || (wanted.model.admits_unless_revoked(&self.policy) && self.client_certificate().is_none_or(is_unchanged))
    }

    fn new(connection: &ServerConnection, policy: &LivePolicy, server_name: Option<Box<str>>) -> io::Result<Self> {
        let resumed = connection.handshake_kind() == Some(HandshakeKind::Resumed);
        Ok(Self {
            policy: policy.model.clone(),
            version: if connection.protocol_version() == Some(ProtocolVersion::TLSv1_3) {
                "TLSv1.3"
            } else {
                "TLSv1.2"
            },
            cipher: connection.negotiated_cipher_suite().and_then(|suite| suite.suite().as_str()).unwrap_or_default(),
            alpn: connection.alpn_protocol().map(Into::into),
            server_name,
            certificate: policy.identify(connection.peer_certificates(), resumed).map_err(io::Error::other)?,
        })
    }
}

/// The application protocols that could be served on a connection.
pub struct Offer<'a> {
    pub http: bool,
    pub others: &'a [Box<str>],
}

/// `None` if the connection was only a CA's challenge.
pub async fn accept(
    stream: Stream,
    client: &Client,
    server: &LiveServer,
    offer: Offer<'_>,
    shared: &Shared,
) -> io::Result<Option<(Stream, Session)>> {
    let accepted = handshake(stream, client, server, offer, shared).await;
    accepted.inspect_err(|_| shared.metrics.handshake(Handshake::Failed))
}

async fn handshake(
    mut stream: Stream,
    client: &Client,
    server: &LiveServer,
    offer: Offer<'_>,
    shared: &Shared,
) -> io::Result<Option<(Stream, Session)>> {
    let deadline = Instant::now() + limits::HANDSHAKE_TIME;
    while !Extensions::has_come(stream.peeked()) && stream.peeked().len() < limits::SNIFF_BYTES {
        timeout_at(deadline, stream.peek_more()).await??;
    }
    let sent = Extensions::in_record(stream.peeked()).unwrap_or_default();
    let (sent_host, sent_name) = (sent.host(), Box::<[u8]>::from(sent.server_name));
    let disguised = sent.has_port().then(|| port_in_name::disguise(stream.buffer())).flatten().map(Box::new);
    let start = timeout_at(deadline, LazyConfigAcceptor::new(Acceptor::default(), stream)).await?;
    let start = start.inspect_err(|error| {
        if cause(error) == Some(&INVALID_NAME) {
            log::invalid_name(&sent_name, client.remote);
        }
    })?;
    let hello = start.client_hello();
    let read_name = hello.server_name().filter(|_| disguised.is_none());
    let server_name: Option<Box<str>> = read_name.and_then(Host::normalise).map(Into::into).or(sent_host);
    if offers(&hello, ACME_ALPN)
        && let Some(name) = &server_name
        && let Some(answer) = shared.certificates.alpn_challenge(name).await
    {
        let config = shared.tls.default_policy().config(Some(answer), vec![ACME_ALPN.into()]);
        timeout(limits::HANDSHAKE_TIME, async { start.into_stream(config).await?.shutdown().await }).await??;
        return Ok(None);
    }

    // A client that was given an IP address sends no name.
    let name = server_name.clone().unwrap_or_else(|| client.local.ip().to_string().into());
    let policy = server.hosts.best(&name).map_or(Some(shared.tls.default_policy()), |host| host.tls.as_ref());
    let certificate = match policy {
        Some(policy) => certificate(&policy.model, &name, &hello, &*shared.certificates).await,
        None => None,
    };
    let policy = policy.unwrap_or(shared.tls.default_policy());
    let protocols = protocols(&policy.model, &offer, &hello);
    let config = match disguised {
        Some(provider) => {
            policy.config_without_resumption(*provider, certificate, protocols).map_err(io::Error::other)?
        }
        None => policy.config(certificate, protocols),
    };
    let mut tls = timeout(limits::HANDSHAKE_TIME, start.into_stream(config)).await?.inspect_err(|error| {
        if cause(error) == Some(&Error::NoCertificatesPresented) {
            log::no_certificate(&name);
        }
    })?;

    let connection = tls.get_mut().1;
    connection.set_buffer_limit(Some(WRITE_BUFFER));
    let session = Session::new(connection, policy, server_name)?;
    let resumed = connection.handshake_kind() == Some(HandshakeKind::Resumed);
    shared.metrics.handshake(if resumed { Handshake::Resumed } else { Handshake::Full });
    Ok(Some((tls.into(), session)))
}

fn cause(error: &io::Error) -> Option<&Error> {
    error.get_ref()?.downcast_ref()
}

async fn certificate(
    policy: &Arc<TlsPolicy>,
    name: &str,
    hello: &ClientHello<'_>,
    certificates: &dyn Certificates,
) -> Option<Arc<CertifiedKey>> {
    let schemes = hello.signature_schemes();
    let mut found = fitting(policy, name, schemes, certificates);
    if found.is_none() && policy.automatic != Automatic::Off && hello.server_name().is_some() {
        let hello = Hello {
            server_name: name.into(),
            signature_schemes: schemes.into(),
            cipher_suites: hello.cipher_suites().into(),
        };
        found = certificates.obtain(hello, policy.clone()).await.map(|pair| pair.certified().clone());
    }
    found.or_else(|| last_resort(policy, schemes, certificates))
}

/// A certificate at hand that is valid for the name.
fn fitting(
    policy: &TlsPolicy,
    name: &str,
    schemes: &[SignatureScheme],
    certificates: &dyn Certificates,
) -> Option<Arc<CertifiedKey>> {
    let own = policy.certificates.iter().find(|pair| pair.covers(name) && can_sign(pair, schemes));
    let automatic = || match policy.granted {
        Some(_) => certificates.held(&policy.subject_for(name.parse().ok()?)?.to_string()),
        None => (policy.automatic != Automatic::Off).then(|| certificates.held(name)).flatten(),
    };
    own.map(|pair| pair.certified().clone()).or_else(|| Some(automatic()?.certified().clone()))
}

/// What the client is shown when no certificate is valid for the name. It may have its reasons to accept it.
fn last_resort(
    policy: &TlsPolicy,
    schemes: &[SignatureScheme],
    certificates: &dyn Certificates,
) -> Option<Arc<CertifiedKey>> {
    let own = policy.certificates.iter().find(|pair| can_sign(pair, schemes)).cloned();
    own.or_else(|| certificates.default_certificate()).map(|pair| pair.certified().clone())
}

fn can_sign(pair: &KeyPair, schemes: &[SignatureScheme]) -> bool {
    pair.certified().key.choose_scheme(schemes).is_some()
}

/// What to accept by ALPN, in order of preference. An empty list ignores ALPN.
fn protocols(policy: &TlsPolicy, offer: &Offer<'_>, hello: &ClientHello<'_>) -> Vec<Vec<u8>> {
    let http: &[&str] = if offer.http && policy.alpn.is_empty() { &["h2", "http/1.1", "http/1.0"] } else { &[] };
    let mut all = offer.others.iter().chain(&policy.alpn).map(|name| &**name).chain(http.iter().copied());
    match all.find(|&name| name != "h3" && offers(hello, name)) {
        Some(chosen) => vec![chosen.into()],
        // A protocol that is not ours is refused where only HTTP is served, and left to the routes where there are any.
        None if offer.http && offer.others.is_empty() => {
            vec![policy.alpn.first().map_or("http/1.1", |name| name).into()]
        }
        None => Vec::new(),
    }
}

fn offers(hello: &ClientHello<'_>, protocol: &str) -> bool {
    hello.alpn().is_some_and(|mut offered| offered.any(|name| name == protocol.as_bytes()))
}

/// aws-lc, with the post-quantum X25519MLKEM768 first.
pub static PROVIDER: LazyLock<Arc<CryptoProvider>> =
    LazyLock::new(|| rustls::crypto::aws_lc_rs::default_provider().into());

/// The first byte of every TLS connection.
pub const HANDSHAKE_RECORD: u8 = 0x16;
/// What rustls makes of an SNI that is neither a DNS name nor an IP address.
pub const INVALID_NAME: Error = Error::PeerMisbehaved(PeerMisbehaved::ServerNameMustContainOneHostName);
const ACME_ALPN: &str = "acme-tls/1";
/// How much is encrypted ahead of one write to the socket.
const WRITE_BUFFER: usize = 256 << 10;
