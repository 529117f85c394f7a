//! Lets webpki verify the two forms of leaf that OpenSSL makes by default and that the public web forbids.
//!
//! `openssl x509 -req` makes version 1, and `openssl req -x509` marks its certificate as a CA. webpki is shown a copy
//! that differs in that field alone, and so checks everything else as for any leaf. When it comes to the signature, the
//! bytes that were really signed take the copy's place. The copy is never a CA, so it cannot pass as an issuer.

use rustls::pki_types::{AlgorithmIdentifier, CertificateDer, InvalidSignature, SignatureVerificationAlgorithm};
use x509_parser::certificate::X509Certificate;
use x509_parser::nom::Offset;
use x509_parser::oid_registry::OID_X509_EXT_BASIC_CONSTRAINTS;

use crate::model::Signed;

#[derive(Debug)]
pub struct StandIn<'a> {
    pub der: CertificateDer<'static>,
    /// The signed part of the copy, and of the certificate.
    shown: Vec<u8>,
    real: &'a [u8],
}

impl<'a> StandIn<'a> {
    /// `None` for a certificate that needs none. `parsed` must be read from `der`.
    pub fn of(der: &'a [u8], parsed: &X509Certificate<'_>) -> Option<Self> {
        let signed = Signed::split(der)?;
        let constraints = parsed.get_extension_unique(&OID_X509_EXT_BASIC_CONSTRAINTS).ok()?;
        let fields = match (signed.fields, constraints.map(|extension| extension.value)) {
            ([INTEGER, ..], None) => [VERSION_3, signed.fields].concat(),
            (_, Some(value @ [SEQUENCE, _, BOOLEAN, 1, 0xff, ..])) => {
                let mut fields = signed.fields.to_vec();
                *fields.get_mut(signed.fields.offset(value) + 4)? = 0;
                fields
            }
            _ => return None,
        };
        let shown = sequence(&fields)?;
        Some(Self { der: sequence(&[&shown, signed.trailer].concat())?.into(), shown, real: signed.message })
    }

    pub fn algorithms(&self, all: &[&'static dyn SignatureVerificationAlgorithm]) -> Vec<Algorithm<'_>> {
        all.iter().map(|&inner| Algorithm { inner, stand_in: self }).collect()
    }
}

#[derive(Debug)]
pub struct Algorithm<'a> {
    inner: &'static dyn SignatureVerificationAlgorithm,
    stand_in: &'a StandIn<'a>,
}

impl SignatureVerificationAlgorithm for Algorithm<'_> {
    fn verify_signature(&self, key: &[u8], message: &[u8], signature: &[u8]) -> Result<(), InvalidSignature> {
        let message = if message == self.stand_in.shown { self.stand_in.real } else { message };
        self.inner.verify_signature(key, message, signature)
    }

    fn public_key_alg_id(&self) -> AlgorithmIdentifier {
        self.inner.public_key_alg_id()
    }

    fn signature_alg_id(&self) -> AlgorithmIdentifier {
        self.inner.signature_alg_id()
    }
}

fn sequence(content: &[u8]) -> Option<Vec<u8>> {
    let head: &[u8] = match u16::try_from(content.len()).ok()?.to_be_bytes() {
        [0, low @ ..0x80] => &[SEQUENCE, low],
        [0, low] => &[SEQUENCE, 0x81, low],
        [high, low] => &[SEQUENCE, 0x82, high, low],
    };
    Some([head, content].concat())
}

const BOOLEAN: u8 = 0x01;
/// Version 1 has no field for the version, and so starts with the serial number.
const INTEGER: u8 = 0x02;
const SEQUENCE: u8 = 0x30;
const VERSION_3: &[u8] = &[0xa0, 3, INTEGER, 1, 2];
