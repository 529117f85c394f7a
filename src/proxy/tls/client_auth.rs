//! Asks for client certificates, verifies them, and reads who they name.

use std::sync::Mutex;

use aws_lc_rs::digest;
use rustls::client::danger::HandshakeSignatureValid;
use rustls::pki_types::{CertificateDer, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::{CertificateError, DigitallySignedStruct, DistinguishedName, Error, SignatureScheme};
use webpki::KeyUsage;
use x509_parser::extensions::GeneralName;

use super::names::{Style, distinguished};
use super::{Chain, Distrust, PROVIDER, log, verify_handshake};
use crate::common::{hex, lock};
use crate::model::{Authorities, ClientAuth, ClientAuthMode, TlsVersion};

pub struct ClientCertificate {
    pub der: CertificateDer<'static>,
    intermediates: Vec<CertificateDer<'static>>,
    /// `None` if it chains to one of the policy's roots.
    pub distrust: Option<Distrust>,
    /// The last other lists that it was held against, and whether they agreed.
    reviewed: Mutex<Option<(Authorities, bool)>>,
    /// In the form of RFC 4514, and as OpenSSL writes them.
    pub subject: String,
    pub issuer: String,
    pub subject_dn: String,
    pub issuer_dn: String,
    pub serial: String,
    pub fingerprint: String,
    pub names: String,
}

#[derive(Debug)]
pub struct Verifier {
    auth: ClientAuth,
    hints: Vec<DistinguishedName>,
}

impl Verifier {
    pub fn new(auth: &ClientAuth) -> Self {
        let anchors = auth.roots.bundles.iter().flat_map(|bundle| &bundle.anchors);
        Self { auth: auth.clone(), hints: anchors.map(|root| DistinguishedName::in_sequence(&root.subject)).collect() }
    }

    pub fn identify(
        &self,
        leaf: &CertificateDer<'_>,
        rest: &[CertificateDer<'_>],
        resumed: bool,
    ) -> Result<ClientCertificate, Error> {
        let distrust = match (self.verifies(), resumed) {
            (true, false) => None,
            // The certificate may have expired or been revoked since the ticket was made.
            (true, true) => self.verify(leaf, rest, UnixTime::now()).map(|()| None)?,
            (false, _) => self.verify(leaf, rest, UnixTime::now()).err(),
        };
        let (_, parsed) = x509_parser::parse_x509_certificate(leaf).map_err(|_| CertificateError::BadEncoding)?;
        let alternatives = parsed.subject_alternative_name().ok().flatten();
        let names = alternatives.iter().flat_map(|names| &names.value.general_names).filter_map(|name| match name {
            GeneralName::DNSName(name) | GeneralName::URI(name) | GeneralName::RFC822Name(name) => {
                Some(name.replace(',', "%2C"))
            }
            _ => None,
        });
        Ok(ClientCertificate {
            der: leaf.clone().into_owned(),
            intermediates: rest.iter().map(|der| der.clone().into_owned()).collect(),
            distrust,
            reviewed: Mutex::default(),
            subject: distinguished(parsed.subject(), Style::Rfc4514),
            issuer: distinguished(parsed.issuer(), Style::Rfc4514),
            subject_dn: distinguished(parsed.subject(), Style::OpenSsl),
            issuer_dn: distinguished(parsed.issuer(), Style::OpenSsl),
            serial: hex(&parsed.serial.to_bytes_be()),
            fingerprint: hex(digest::digest(&digest::SHA256, leaf).as_ref()),
            names: names.collect::<Vec<_>>().join(","),
        })
    }

    /// Whether this one's revocation lists lead to the verdict that a certificate got under other lists.
    pub fn agrees(&self, certificate: &ClientCertificate) -> bool {
        let mut reviewed = lock(&certificate.reviewed);
        reviewed.take_if(|(roots, _)| *roots != self.auth.roots);
        let review = || {
            let verdict = self.verify(&certificate.der, &certificate.intermediates, UnixTime::now());
            (self.auth.roots.clone(), verdict.err() == certificate.distrust)
        };
        reviewed.get_or_insert_with(review).1
    }

    fn verifies(&self) -> bool {
        matches!(self.auth.mode, ClientAuthMode::VerifyIfGiven | ClientAuthMode::RequireAndVerify)
    }

    fn verify(&self, leaf: &CertificateDer<'_>, rest: &[CertificateDer<'_>], now: UnixTime) -> Result<(), Distrust> {
        let ClientAuth { roots, max_intermediates, .. } = &self.auth;
        let verdict =
            Chain { leaf, intermediates: rest }.verify(roots, KeyUsage::client_auth(), *max_intermediates, now);
        let is_news = self.verifies() || !roots.bundles.is_empty();
        verdict.map(drop).inspect_err(|&distrust| {
            if is_news {
                log::distrusted(leaf, distrust);
            }
        })
    }
}

impl ClientCertVerifier for Verifier {
    fn client_auth_mandatory(&self) -> bool {
        matches!(self.auth.mode, ClientAuthMode::Require | ClientAuthMode::RequireAndVerify)
    }

    /// Naming the roots would keep clients from sending the other certificates that the lax modes accept.
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        if self.verifies() { &self.hints } else { &[] }
    }

    fn verify_client_cert(
        &self,
        leaf: &CertificateDer<'_>,
        rest: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        if self.verifies() {
            self.verify(leaf, rest, now)?;
        }
        Ok(ClientCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        Ok(verify_handshake(TlsVersion::Tls12, message, leaf, signed).inspect_err(|&it| log::distrusted(leaf, it))?)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        Ok(verify_handshake(TlsVersion::Tls13, message, leaf, signed).inspect_err(|&it| log::distrusted(leaf, it))?)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        PROVIDER.signature_verification_algorithms.supported_schemes()
    }
}
