//! What certificates and revocation lists have in common: something signed, and its signature.

use rustls::pki_types::SubjectPublicKeyInfoDer;
use webpki::{ALL_VERIFICATION_ALGS, RawPublicKeyEntity};
use x509_parser::asn1_rs::{Any, FromDer};

pub struct Signed<'a> {
    /// The DER of what is signed, and the fields within it.
    pub message: &'a [u8],
    pub fields: &'a [u8],
    /// The DER of the algorithm and the signature.
    pub trailer: &'a [u8],
}

impl<'a> Signed<'a> {
    pub fn split(der: &'a [u8]) -> Option<Self> {
        let (whole, _) = element(der).filter(|(_, rest)| rest.is_empty())?;
        let (fields, trailer) = element(whole)?;
        Some(Self { message: whole.strip_suffix(trailer)?, fields, trailer })
    }

    /// `key` is a SubjectPublicKeyInfo. The algorithms are those of certificate chains, so SHA-1 is none.
    pub fn is_by(&self, key: &[u8]) -> bool {
        let key = SubjectPublicKeyInfoDer::from(key);
        let (Ok(key), Some((name, rest))) = (RawPublicKeyEntity::try_from(&key), element(self.trailer)) else {
            return false;
        };
        let Some(([0, signature @ ..], [])) = element(rest) else { return false };
        let mut named = ALL_VERIFICATION_ALGS.iter().filter(|algorithm| algorithm.signature_alg_id().as_ref() == name);
        named.any(|algorithm| key.verify_signature(*algorithm, self.message, signature).is_ok())
    }
}

/// The content of the first element, and what follows it.
fn element(der: &[u8]) -> Option<(&[u8], &[u8])> {
    Any::from_der(der).ok().map(|(rest, element)| (element.data, rest))
}
