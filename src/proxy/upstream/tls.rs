//! TLS towards backends.

use std::io;
use std::net::IpAddr;
use std::sync::{Arc, LazyLock, OnceLock};

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{Resumption, verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::sign::SingleCertAndKey;
use rustls::{CertificateError, ClientConfig, DigitallySignedStruct, Error, SignatureScheme};
use tokio_rustls::TlsConnector;
use webpki::KeyUsage;
use x509_parser::extensions::GeneralName;

use crate::common::client::PUBLIC_ROOTS;
use crate::model::{AlternativeName, HostPattern, TlsVersion, UpstreamTls, Verify};
use crate::proxy::io::Stream;
use crate::proxy::tls::{Chain, Distrust, PROVIDER, verify_handshake};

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

fn config(settings: &Arc<UpstreamTls>) -> Result<Arc<ClientConfig>, Error> {
    let verifier = Arc::new(Verifier(settings.clone()));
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
struct Verifier(Arc<UpstreamTls>);

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        leaf: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        server_name: &ServerName<'_>,
        _ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let UpstreamTls { verify, names, max_intermediates, .. } = &*self.0;
        let by_common_name = match verify {
            Verify::Nothing => return Ok(ServerCertVerified::assertion()),
            Verify::PublicRoots => {
                let (parsed, algorithms) = (leaf.try_into()?, PROVIDER.signature_verification_algorithms.all);
                verify_server_cert_signed_by_trust_anchor(&parsed, &PUBLIC_ROOTS, intermediates, now, algorithms)?;
                false
            }
            Verify::Roots(roots) => {
                let chain = Chain { leaf, intermediates };
                !chain.verify(roots, KeyUsage::server_auth(), *max_intermediates, now)?.constrained
            }
        };
        let is_server = |name: &ServerName<'_>| match by_common_name && has_common_name(leaf, name) {
            true => Ok(()),
            false => is_valid_for(leaf, name),
        };
        let has = |wanted: &AlternativeName| match wanted {
            AlternativeName::Host(name) => name.as_str().try_into().is_ok_and(|name| is_server(&name).is_ok()),
            _ => has_name(leaf, wanted),
        };
        if names.is_empty() {
            is_server(server_name)?;
        } else if !names.iter().any(has) {
            return Err(CertificateError::NotValidForName.into());
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.unless_unverified(|| verify_handshake(TlsVersion::Tls12, message, leaf, signed))
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.unless_unverified(|| verify_handshake(TlsVersion::Tls13, message, leaf, signed))
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        PROVIDER.signature_verification_algorithms.supported_schemes()
    }
}

impl Verifier {
    /// Holding the key of a certificate that nobody vouches for proves nothing, and checking it would refuse the short
    /// keys that some pods make for themselves.
    fn unless_unverified(
        &self,
        check: impl FnOnce() -> Result<HandshakeSignatureValid, Distrust>,
    ) -> Result<HandshakeSignatureValid, Error> {
        if self.0.verify == Verify::Nothing { Ok(HandshakeSignatureValid::assertion()) } else { Ok(check()?) }
    }
}

/// By its alternative names, of which version 1 has none.
fn is_valid_for(leaf: &CertificateDer<'_>, name: &ServerName<'_>) -> Result<(), Error> {
    verify_server_name(&ParsedCertificate::try_from(leaf).map_err(|_| CertificateError::NotValidForName)?, name)
}

/// It counts only for want of an alternative name of the same kind, as in OpenSSL.
fn has_common_name(leaf: &[u8], wanted: &ServerName<'_>) -> bool {
    let Ok((_, leaf)) = x509_parser::parse_x509_certificate(leaf) else { return false };
    let Ok(alternatives) = leaf.subject_alternative_name() else { return false };
    let overrules = |name: &GeneralName<'_>| match name {
        GeneralName::DNSName(_) | GeneralName::Invalid(..) => true,
        GeneralName::IPAddress(_) => matches!(wanted, ServerName::IpAddress(_)),
        _ => false,
    };
    let common = leaf.subject().iter_common_name().filter_map(|name| name.as_str().ok());
    let mut common = common.filter_map(|name| HostPattern::parse(name, HostPattern::OneLabel).ok());
    !alternatives.is_some_and(|names| names.value.general_names.iter().any(overrules))
        && common.any(|name| name.matches(&wanted.to_str()))
}

fn has_name(leaf: &CertificateDer<'_>, wanted: &AlternativeName) -> bool {
    if let AlternativeName::Dns(name) = wanted
        && let Ok(name) = ServerName::try_from(&**name)
    {
        return is_valid_for(leaf, &name).is_ok();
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
