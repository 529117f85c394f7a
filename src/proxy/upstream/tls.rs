//! TLS towards backends.

use std::io;
use std::net::IpAddr;
use std::sync::{Arc, LazyLock, OnceLock};

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{Resumption, verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::sign::SingleCertAndKey;
use rustls::{CertificateError, ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme};
use tokio_rustls::TlsConnector;
use x509_parser::extensions::GeneralName;

use crate::common::client::PUBLIC_ROOTS;
use crate::model::{AlternativeName, TlsVersion, UpstreamTls, Verify};
use crate::proxy::io::Stream;
use crate::proxy::tls::{PROVIDER, nearest, root_store};

pub struct Connector {
    settings: Arc<UpstreamTls>,
    config: OnceLock<Result<Arc<ClientConfig>, Error>>,
}

impl Connector {
    pub fn new(settings: Arc<UpstreamTls>) -> Self {
        if settings.verify == Verify::PublicRoots {
            // Reading the system's roots takes milliseconds, which the control plane has and a worker has not.
            LazyLock::force(&PUBLIC_ROOTS);
        }
        Self { settings, config: OnceLock::new() }
    }

    pub async fn connect(&self, stream: Stream, ip: IpAddr, alpn: Option<&str>) -> io::Result<Stream> {
        let config = self.config.get_or_init(|| config(&self.settings)).clone().map_err(io::Error::other)?;
        let name = match &self.settings.server_name {
            Some(name) => ServerName::try_from(name.to_string()).map_err(io::Error::other)?,
            None => ip.into(),
        };
        let connector = TlsConnector::from(config);
        Ok(connector.with_alpn(alpn.map(Into::into).into_iter().collect()).connect(name, stream).await?.into())
    }
}

fn config(settings: &UpstreamTls) -> Result<Arc<ClientConfig>, Error> {
    let roots = match &settings.verify {
        Verify::Nothing => None,
        Verify::PublicRoots => Some(PUBLIC_ROOTS.clone()),
        Verify::Roots(roots) => Some(root_store(roots)),
    };
    let verifier =
        Arc::new(Verifier { roots, names: settings.names.clone(), max_intermediates: settings.max_intermediates });
    let versions: &[_] = match settings.only_version {
        Some(TlsVersion::Tls12) => &[&rustls::version::TLS12],
        Some(TlsVersion::Tls13) => &[&rustls::version::TLS13],
        None => rustls::DEFAULT_VERSIONS,
    };
    let builder = ClientConfig::builder_with_provider(PROVIDER.clone()).with_protocol_versions(versions)?;
    let builder = builder.dangerous().with_custom_certificate_verifier(verifier);
    let mut config = match &settings.client_certificate {
        Some(pair) => builder.with_client_cert_resolver(Arc::new(SingleCertAndKey::from(pair.certified().clone()))),
        None => builder.with_no_client_auth(),
    };
    config.resumption = Resumption::in_memory_sessions(32);
    Ok(config.into())
}

#[derive(Debug)]
struct Verifier {
    /// `None` accepts any certificate.
    roots: Option<Arc<RootCertStore>>,
    names: Vec<AlternativeName>,
    max_intermediates: Option<u8>,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        leaf: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        server_name: &ServerName<'_>,
        _ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        if let Some(roots) = &self.roots {
            let parsed = ParsedCertificate::try_from(leaf)?;
            let algorithms = PROVIDER.signature_verification_algorithms.all;
            let intermediates = nearest(intermediates, self.max_intermediates);
            verify_server_cert_signed_by_trust_anchor(&parsed, roots, intermediates, now, algorithms)?;
            if self.names.is_empty() {
                verify_server_name(&parsed, server_name)?;
            } else if !self.names.iter().any(|name| has_name(leaf, &parsed, name)) {
                return Err(CertificateError::NotValidForName.into());
            }
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.unless_unverified(|| {
            verify_tls12_signature(message, leaf, signed, &PROVIDER.signature_verification_algorithms)
        })
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.unless_unverified(|| {
            verify_tls13_signature(message, leaf, signed, &PROVIDER.signature_verification_algorithms)
        })
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        PROVIDER.signature_verification_algorithms.supported_schemes()
    }
}

impl Verifier {
    /// Holding the key of a certificate that nobody vouches for proves nothing, and checking it would refuse the
    /// X.509 version 1 certificates that many pods make for themselves.
    fn unless_unverified(
        &self,
        check: impl FnOnce() -> Result<HandshakeSignatureValid, Error>,
    ) -> Result<HandshakeSignatureValid, Error> {
        if self.roots.is_some() { check() } else { Ok(HandshakeSignatureValid::assertion()) }
    }
}

fn has_name(leaf: &[u8], parsed: &ParsedCertificate<'_>, wanted: &AlternativeName) -> bool {
    if let AlternativeName::Dns(name) = wanted
        && let Ok(name) = ServerName::try_from(&**name)
    {
        return verify_server_name(parsed, &name).is_ok();
    }
    let Ok((_, leaf)) = x509_parser::parse_x509_certificate(leaf) else { return false };
    let Ok(Some(names)) = leaf.subject_alternative_name() else { return false };
    names.value.general_names.iter().any(|name| match (name, wanted) {
        (GeneralName::URI(uri), AlternativeName::Uri(wanted)) => *uri == &**wanted,
        (GeneralName::DNSName(name), AlternativeName::Dns(wildcard)) => {
            name.split_once('.').is_some_and(|(_, parent)| wildcard.eq_ignore_ascii_case(&format!("*.{parent}")))
        }
        _ => false,
    })
}
