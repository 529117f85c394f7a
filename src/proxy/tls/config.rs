//! rustls settings for each TLS policy, and session tickets that cannot cross from one to another.

use std::sync::Arc;

use aws_lc_rs::digest;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::CertificateDer;
use rustls::server::{ClientHello, NoServerSessionStorage, ProducesTickets, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use rustls::{ServerConfig, SupportedProtocolVersion, version};

use super::PROVIDER;
use super::client_auth::{ClientCertificate, Verifier};
use crate::model::{ClientAuth, TlsPolicy, TlsVersion};
use crate::proxy::builder::Interner;

pub struct Configs {
    ticketer: Arc<dyn ProducesTickets>,
    /// Thousands of hosts differ only in their certificates, and share one of these.
    bases: Interner<(Option<ClientAuth>, TlsVersion), Base>,
    default: LivePolicy,
}

impl Configs {
    pub fn new(ticketer: Arc<dyn ProducesTickets>) -> Self {
        let model = Arc::default();
        let default = LivePolicy { base: Base::new(&model, &ticketer), model };
        Self { ticketer, bases: Interner::default(), default }
    }

    pub fn policy(&self, model: &Arc<TlsPolicy>) -> LivePolicy {
        let key = (model.client_auth.clone(), model.min_version);
        LivePolicy { model: model.clone(), base: self.bases.intern(&key, || Base::new(model, &self.ticketer)) }
    }

    /// For a name that no host has.
    pub fn default_policy(&self) -> &LivePolicy {
        &self.default
    }
}

#[derive(Clone)]
pub struct LivePolicy {
    pub model: Arc<TlsPolicy>,
    base: Arc<Base>,
}

impl LivePolicy {
    /// The settings for one handshake. Without a certificate it fails with an alert.
    pub fn config(&self, certificate: Option<Arc<CertifiedKey>>, protocols: Vec<Vec<u8>>) -> Arc<ServerConfig> {
        complete(self.base.config.clone(), certificate, protocols)
    }

    /// The same with a provider of its own, and with no tickets.
    pub fn config_without_resumption(
        &self,
        provider: CryptoProvider,
        certificate: Option<Arc<CertifiedKey>>,
        protocols: Vec<Vec<u8>>,
    ) -> Result<Arc<ServerConfig>, rustls::Error> {
        Ok(complete(begin(provider.into(), &self.model, self.base.verifier.as_ref())?, certificate, protocols))
    }

    /// Reads the chain that a client sent. An error means that it is not acceptable.
    pub fn identify(
        &self,
        chain: Option<&[CertificateDer<'_>]>,
        resumed: bool,
    ) -> Result<Option<Box<ClientCertificate>>, rustls::Error> {
        let identified = self.base.verifier.as_ref().zip(chain.and_then(<[_]>::split_first));
        identified.map(|(verifier, (leaf, rest))| verifier.identify(leaf, rest, resumed).map(Box::new)).transpose()
    }

    /// See [`Verifier::agrees`].
    pub fn agrees(&self, certificate: &ClientCertificate) -> bool {
        self.base.verifier.as_ref().is_some_and(|verifier| verifier.agrees(certificate))
    }
}

struct Base {
    config: ServerConfig,
    verifier: Option<Arc<Verifier>>,
}

impl Base {
    fn new(policy: &TlsPolicy, ticketer: &Arc<dyn ProducesTickets>) -> Arc<Self> {
        let verifier = policy.client_auth.as_ref().map(|auth| Arc::new(Verifier::new(auth)));
        let config = begin(PROVIDER.clone(), policy, verifier.as_ref());
        let mut config = config.expect("aws-lc has suites for both versions");
        config.ticketer =
            Arc::new(BoundTickets { inner: ticketer.clone(), policy: fingerprint(policy.client_auth.as_ref()) });
        config.send_tls13_tickets = 1;
        Arc::new(Self { config, verifier })
    }
}

fn begin(
    provider: Arc<CryptoProvider>,
    policy: &TlsPolicy,
    verifier: Option<&Arc<Verifier>>,
) -> Result<ServerConfig, rustls::Error> {
    let versions: &[_] = match policy.min_version {
        TlsVersion::Tls12 => &[&version::TLS13, &version::TLS12],
        TlsVersion::Tls13 => &[&version::TLS13],
    };
    // A provider may have only groups that TLS 1.2 lacks.
    let has_group = |version: &&SupportedProtocolVersion| {
        provider.kx_groups.iter().any(|it| it.usable_for_version(version.version))
    };
    let versions: Vec<_> = versions.iter().copied().filter(has_group).collect();
    let builder = ServerConfig::builder_with_provider(provider).with_protocol_versions(&versions)?;
    let builder = match verifier {
        Some(verifier) => builder.with_client_cert_verifier(verifier.clone()),
        None => builder.with_no_client_auth(),
    };
    let mut config = builder.with_cert_resolver(Arc::new(Chosen(None)));
    // Tickets work on every replica and take no memory here, which a session cache would.
    config.session_storage = Arc::new(NoServerSessionStorage {});
    Ok(config)
}

fn complete(
    mut config: ServerConfig,
    certificate: Option<Arc<CertifiedKey>>,
    protocols: Vec<Vec<u8>>,
) -> Arc<ServerConfig> {
    config.cert_resolver = Arc::new(Chosen(certificate));
    config.alpn_protocols = protocols;
    config.into()
}

#[derive(Debug)]
struct Chosen(Option<Arc<CertifiedKey>>);

impl ResolvesServerCert for Chosen {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        self.0.clone()
    }
}

/// A resumed session skips client authentication, so a ticket is only good under the policy that it was made under.
#[derive(Debug)]
struct BoundTickets {
    inner: Arc<dyn ProducesTickets>,
    policy: Vec<u8>,
}

impl ProducesTickets for BoundTickets {
    fn enabled(&self) -> bool {
        self.inner.enabled()
    }

    fn lifetime(&self) -> u32 {
        self.inner.lifetime()
    }

    fn encrypt(&self, plain: &[u8]) -> Option<Vec<u8>> {
        self.inner.encrypt(&[&self.policy, plain].concat())
    }

    fn decrypt(&self, ticket: &[u8]) -> Option<Vec<u8>> {
        self.inner.decrypt(ticket)?.strip_prefix(&*self.policy).map(Vec::from)
    }
}

fn fingerprint(auth: Option<&ClientAuth>) -> Vec<u8> {
    let mut hash = digest::Context::new(&digest::SHA256);
    if let Some(auth) = auth {
        hash.update(&[auth.mode as u8]);
        auth.roots.bundles.iter().flat_map(|bundle| bundle.certificates()).for_each(|root| hash.update(root));
    }
    hash.finish().as_ref()[..16].into()
}
