//! What the proxy asks of certificate automation.

use std::sync::Arc;

use futures::future::BoxFuture;
use rustls::server::ProducesTickets;
use rustls::sign::CertifiedKey;
use rustls::{CipherSuite, SignatureScheme};

use crate::model::{KeyPair, TlsPolicy};

/// Called on the proxy's workers. No method may block, and the futures only wait for work done elsewhere.
pub trait Certificates: Send + Sync {
    /// The automatic certificate held for a normalised host: its own, or a wildcard that may stand in. Never expired.
    fn held(&self, host: &str) -> Option<KeyPair>;

    /// Called when neither the policy nor [`held`](Self::held) has a certificate, and the policy is automatic. Asks
    /// certificate managers, orders on demand or waits briefly for an order under way, as the policy allows.
    fn obtain(&self, hello: Hello, policy: Arc<TlsPolicy>) -> BoxFuture<'_, Option<KeyPair>>;

    /// The last resort, for a client with no SNI or a name that has no certificate. Without one the handshake fails.
    fn default_certificate(&self) -> Option<KeyPair>;

    /// The key authorization for a pending HTTP-01 token.
    fn http_challenge<'a>(&'a self, host: &'a str, token: &'a str) -> BoxFuture<'a, Option<String>>;

    /// The certificate that answers a pending TLS-ALPN-01 challenge for this SNI.
    fn alpn_challenge<'a>(&'a self, server_name: &'a str) -> BoxFuture<'a, Option<Arc<CertifiedKey>>>;

    /// Seals session tickets. The proxy binds each ticket to its TLS policy on top of this.
    fn ticketer(&self) -> Arc<dyn ProducesTickets>;

    /// Random bytes that are generated once for a name, stored, and the same on every replica.
    fn shared_secret<'a>(&'a self, name: &'a str) -> BoxFuture<'a, Result<[u8; 32], String>>;
}

/// What a client asked for.
#[derive(Clone, Debug)]
pub struct Hello {
    /// The normalised SNI.
    pub server_name: String,
    pub signature_schemes: Vec<SignatureScheme>,
    pub cipher_suites: Vec<CipherSuite>,
}
