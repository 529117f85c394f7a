//! TLS for QUIC, with each host's own policy.
//!
//! quinn wants one rustls config before it has read anything, but a host's policy depends on the SNI. So a session
//! here gathers the ClientHello first, and only then starts the real one.

use std::any::Any;
use std::sync::Arc;

use quinn::crypto::rustls::QuicServerConfig;
use quinn::crypto::{self, ExportKeyingMaterialError, HeaderKey, KeyPair, Keys, PacketKey, UnsupportedVersion};
use quinn::{ConnectionId, Side, TransportErrorCode};
use quinn_proto::TransportError;
use quinn_proto::transport_parameters::TransportParameters;
use rustls::AlertDescription;
use rustls::pki_types::CertificateDer;
use rustls::server::{Accepted, Acceptor};

use super::hello::Extensions;
use super::{HANDSHAKE_RECORD, LivePolicy, Session, fitting, last_resort, log};
use crate::model::{Host, TlsPolicy};
use crate::proxy::limits;
use crate::proxy::listener::Listener;

pub struct QuicTls {
    listener: Arc<Listener>,
    /// For what does not depend on the host: the keys of the first packets, and retry tags.
    common: Arc<QuicServerConfig>,
}

impl QuicTls {
    pub fn new(listener: Arc<Listener>) -> std::io::Result<Self> {
        let common = listener.shared.tls.default_policy().config(None, Vec::new()).try_into();
        Ok(Self { common: Arc::new(common.map_err(std::io::Error::other)?), listener })
    }

    /// What a finished handshake settled.
    pub fn session(connection: &quinn::Connection) -> Option<Session> {
        let Chosen { policy, server_name } = *connection.handshake_data()?.downcast().ok()?;
        let chain = connection.peer_identity().and_then(|chain| chain.downcast::<Vec<CertificateDer<'static>>>().ok());
        // quinn does not say whether the session was resumed.
        let certificate = policy.identify(chain.as_deref().map(Vec::as_slice), true).ok()?;
        let alpn = Some(ALPN.as_bytes().into());
        Some(Session { policy: policy.model, version: "TLSv1.3", cipher: "", alpn, server_name, certificate })
    }

    /// A certificate is never ordered here: clients learn of HTTP/3 over TCP, where that has happened.
    fn choose(&self, accepted: &Accepted, message: &[u8]) -> Option<(Chosen, QuicServerConfig)> {
        let (hello, shared, server) = (accepted.client_hello(), &self.listener.shared, self.listener.server.load());
        let server_name: Option<Box<str>> = hello.server_name().and_then(Host::normalise).map(Into::into);
        let server_name = server_name.or_else(|| Extensions::in_message(message)?.host());
        let name = server_name.as_deref().unwrap_or_default();
        let policy = server.hosts.best(name).map_or(Some(shared.tls.default_policy()), |host| host.tls.as_ref());
        let policy = policy.filter(|policy| allows_http3(&policy.model))?;
        let (schemes, certificates) = (hello.signature_schemes(), &*shared.certificates);
        let certificate = fitting(&policy.model, name, schemes, certificates)
            .or_else(|| last_resort(&policy.model, schemes, certificates));
        Some((
            Chosen { policy: policy.clone(), server_name },
            policy.config(certificate, vec![ALPN.into()]).try_into().ok()?,
        ))
    }
}

/// A host that lists its protocols gets HTTP/3 only if that is among them.
pub fn allows_http3(policy: &TlsPolicy) -> bool {
    policy.alpn.is_empty() || policy.alpn.iter().any(|name| &**name == ALPN)
}

impl crypto::ServerConfig for QuicTls {
    fn initial_keys(&self, version: u32, destination: &ConnectionId) -> Result<Keys, UnsupportedVersion> {
        self.common.initial_keys(version, destination)
    }

    fn retry_tag(&self, version: u32, original: &ConnectionId, packet: &[u8]) -> [u8; 16] {
        self.common.retry_tag(version, original, packet)
    }

    fn start_session(self: Arc<Self>, version: u32, parameters: &TransportParameters) -> Box<dyn crypto::Session> {
        let inner = self.common.clone().start_session(version, parameters);
        Box::new(Deferred { tls: self, version, parameters: *parameters, hello: Vec::new(), chosen: None, inner })
    }
}

#[derive(Clone)]
struct Chosen {
    policy: LivePolicy,
    server_name: Option<Box<str>>,
}

struct Deferred {
    tls: Arc<QuicTls>,
    version: u32,
    parameters: TransportParameters,
    hello: Vec<u8>,
    chosen: Option<Chosen>,
    /// Until a policy is chosen, a stand-in that has read nothing.
    inner: Box<dyn crypto::Session>,
}

impl crypto::Session for Deferred {
    fn read_handshake(&mut self, bytes: &[u8]) -> Result<bool, TransportError> {
        if let Some(Chosen { server_name, .. }) = &self.chosen {
            return self.inner.read_handshake(bytes).inspect_err(|error| {
                if error.code == alert(AlertDescription::CertificateRequired).code {
                    log::no_certificate(server_name.as_deref().unwrap_or_default());
                }
            });
        }
        self.hello.extend_from_slice(bytes);
        let Some(accepted) = parse_hello(&self.hello)? else { return Ok(false) };
        let (chosen, config) =
            self.tls.choose(&accepted, &self.hello).ok_or_else(|| alert(AlertDescription::UnrecognisedName))?;
        self.inner = crypto::ServerConfig::start_session(Arc::new(config), self.version, &self.parameters);
        self.chosen = Some(chosen);
        self.inner.read_handshake(&std::mem::take(&mut self.hello))
    }

    fn handshake_data(&self) -> Option<Box<dyn Any>> {
        Some(Box::new(self.chosen.clone()?))
    }

    fn initial_keys(&self, destination: &ConnectionId, side: Side) -> Keys {
        self.inner.initial_keys(destination, side)
    }

    fn peer_identity(&self) -> Option<Box<dyn Any>> {
        self.inner.peer_identity()
    }

    fn early_crypto(&self) -> Option<(Box<dyn HeaderKey>, Box<dyn PacketKey>)> {
        self.inner.early_crypto()
    }

    fn early_data_accepted(&self) -> Option<bool> {
        self.inner.early_data_accepted()
    }

    fn is_handshaking(&self) -> bool {
        self.inner.is_handshaking()
    }

    fn transport_parameters(&self) -> Result<Option<TransportParameters>, TransportError> {
        self.inner.transport_parameters()
    }

    fn write_handshake(&mut self, buf: &mut Vec<u8>) -> Option<Keys> {
        self.inner.write_handshake(buf)
    }

    fn next_1rtt_keys(&mut self) -> Option<KeyPair<Box<dyn PacketKey>>> {
        self.inner.next_1rtt_keys()
    }

    fn is_valid_retry(&self, original: &ConnectionId, header: &[u8], payload: &[u8]) -> bool {
        self.inner.is_valid_retry(original, header, payload)
    }

    fn export_keying_material(
        &self,
        output: &mut [u8],
        label: &[u8],
        context: &[u8],
    ) -> Result<(), ExportKeyingMaterialError> {
        self.inner.export_keying_material(output, label, context)
    }
}

/// `None` until the whole message is there. QUIC has no TLS records, so one is put around it for rustls.
pub fn parse_hello(message: &[u8]) -> Result<Option<Accepted>, TransportError> {
    let &[_, high, middle, low, ..] = message else { return Ok(None) };
    let length = 4 + u32::from_be_bytes([0, high, middle, low]) as usize;
    if length > limits::SNIFF_BYTES {
        return Err(alert(AlertDescription::RecordOverflow));
    }
    let Some(message) = message.get(..length) else { return Ok(None) };
    let record = [&[HANDSHAKE_RECORD, 3, 1], &(length as u16).to_be_bytes()[..], message].concat();
    let (mut acceptor, mut unread) = (Acceptor::default(), &record[..]);
    while !unread.is_empty() && acceptor.read_tls(&mut unread).is_ok() {}
    acceptor.accept().ok().flatten().map(Some).ok_or_else(|| alert(AlertDescription::DecodeError))
}

fn alert(description: AlertDescription) -> TransportError {
    TransportErrorCode::crypto(description.into()).into()
}

const ALPN: &str = "h3";
