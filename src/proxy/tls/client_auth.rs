//! Asks for client certificates, verifies them, and reads who they name.

use std::sync::Arc;

use aws_lc_rs::digest;
use rustls::client::danger::HandshakeSignatureValid;
use rustls::crypto::{verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::{CertificateDer, UnixTime};
use rustls::server::WebPkiClientVerifier;
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::{CertificateError, DigitallySignedStruct, DistinguishedName, Error, RootCertStore, SignatureScheme};
use x509_parser::extensions::GeneralName;
use x509_parser::objects::{oid_registry, oid2abbrev};
use x509_parser::x509::{AttributeTypeAndValue, X509Name};

use super::PROVIDER;
use crate::common::hex;
use crate::model::{ClientAuth, ClientAuthMode, Roots};

pub struct ClientCertificate {
    pub der: Box<[u8]>,
    /// Whether it chains to one of the policy's roots.
    pub verified: bool,
    /// In the form of RFC 4514.
    pub subject: String,
    pub issuer: String,
    pub serial: String,
    pub fingerprint: String,
    pub names: String,
}

#[derive(Debug)]
pub struct Verifier {
    mode: ClientAuthMode,
    max_intermediates: Option<u8>,
    /// `None` where there is no usable root, and so nobody can be verified.
    roots: Option<Arc<dyn ClientCertVerifier>>,
}

impl Verifier {
    pub fn new(auth: &ClientAuth) -> Self {
        let roots = WebPkiClientVerifier::builder_with_provider(root_store(&auth.roots), PROVIDER.clone()).build().ok();
        Self { mode: auth.mode, max_intermediates: auth.max_intermediates, roots }
    }

    pub fn identify(
        &self,
        leaf: &CertificateDer<'_>,
        rest: &[CertificateDer<'_>],
        resumed: bool,
    ) -> Result<ClientCertificate, Error> {
        let verified = match (self.verifies(), resumed) {
            (true, false) => true,
            // The certificate may have expired since the ticket was made.
            (true, true) => self.verify(leaf, rest, UnixTime::now()).map(|_| true)?,
            (false, _) => self.verify(leaf, rest, UnixTime::now()).is_ok(),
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
            der: leaf.as_ref().into(),
            verified,
            subject: distinguished(parsed.subject()),
            issuer: distinguished(parsed.issuer()),
            serial: hex(&parsed.serial.to_bytes_be()),
            fingerprint: hex(digest::digest(&digest::SHA256, leaf).as_ref()),
            names: names.collect::<Vec<_>>().join(","),
        })
    }

    fn verifies(&self) -> bool {
        matches!(self.mode, ClientAuthMode::VerifyIfGiven | ClientAuthMode::RequireAndVerify)
    }

    fn verify(
        &self,
        leaf: &CertificateDer<'_>,
        rest: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        let rest = nearest(rest, self.max_intermediates);
        self.roots.as_ref().ok_or(CertificateError::UnknownIssuer)?.verify_client_cert(leaf, rest, now)
    }
}

impl ClientCertVerifier for Verifier {
    fn client_auth_mandatory(&self) -> bool {
        matches!(self.mode, ClientAuthMode::Require | ClientAuthMode::RequireAndVerify)
    }

    /// Naming the roots would keep clients from sending the other certificates that the lax modes accept.
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        self.roots.as_ref().filter(|_| self.verifies()).map_or(&[], |roots| roots.root_hint_subjects())
    }

    fn verify_client_cert(
        &self,
        leaf: &CertificateDer<'_>,
        rest: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        if self.verifies() { self.verify(leaf, rest, now) } else { Ok(ClientCertVerified::assertion()) }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls12_signature(message, leaf, signed, &PROVIDER.signature_verification_algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls13_signature(message, leaf, signed, &PROVIDER.signature_verification_algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        PROVIDER.signature_verification_algorithms.supported_schemes()
    }
}

/// The intermediates nearest the leaf. No chain can be longer than the certificates it is built from.
pub fn nearest<'a, 'c>(intermediates: &'a [CertificateDer<'c>], most: Option<u8>) -> &'a [CertificateDer<'c>] {
    most.and_then(|most| intermediates.get(..most.into())).unwrap_or(intermediates)
}

pub fn root_store(roots: &Roots) -> Arc<RootCertStore> {
    let mut store = RootCertStore::empty();
    store.add_parsable_certificates(roots.0.iter().cloned());
    store.into()
}

/// Escaped, so that a common name such as `x,O=Admins` cannot pose as two attributes.
fn distinguished(name: &X509Name<'_>) -> String {
    let attribute = |attribute: &AttributeTypeAndValue<'_>| {
        let kind = oid2abbrev(attribute.attr_type(), oid_registry())
            .map_or_else(|_| attribute.attr_type().to_id_string(), Into::into);
        let Ok(text) = attribute.as_str() else { return format!("{kind}=#{}", hex(attribute.as_slice())) };
        let escaped = text.char_indices().map(|(at, character)| match character {
            ',' | '+' | '"' | '\\' | '<' | '>' | ';' => format!("\\{character}"),
            '#' | ' ' if at == 0 => format!("\\{character}"),
            ' ' if at + 1 == text.len() => "\\20".into(),
            _ if character.is_ascii_control() => format!("\\{:02X}", u32::from(character)),
            _ => character.into(),
        });
        format!("{kind}={}", escaped.collect::<String>())
    };
    let mut parts: Vec<_> = name.iter().map(|part| part.iter().map(attribute).collect::<Vec<_>>().join("+")).collect();
    parts.reverse();
    parts.join(",")
}
