//! A certificate chain with its private key.

pub(super) mod pem;

use std::hash::{Hash, Hasher};
use std::net::IpAddr;
use std::sync::Arc;

use jiff::Timestamp;
use rustls::pki_types::CertificateDer;
use rustls::sign::CertifiedKey;
use serde::{Serialize, Serializer};
use x509_parser::certificate::X509Certificate;
use x509_parser::extensions::GeneralName;
use x509_parser::time::ASN1Time;

use super::{HostPattern, Roots};

/// A chain, leaf first, and the key that belongs to the leaf. Cheap to clone.
#[derive(Clone, Debug)]
pub struct KeyPair {
    certified: Arc<CertifiedKey>,
    names: Arc<[HostPattern]>,
    not_before: Timestamp,
    not_after: Timestamp,
}

impl KeyPair {
    /// Takes the chain in any order, and either input may hold other blocks and text, so one bundle can serve as both.
    /// Expiry is no error here, since that depends on the clock.
    pub fn from_pem(chain: &[u8], key: &[u8]) -> Result<Self, PemError> {
        let certificates = pem::certificates(chain)?;
        let key = rustls::crypto::aws_lc_rs::sign::any_supported_type(&pem::private_key(key)?);
        let key = key.map_err(|_| PemError::UnsupportedKey)?;
        let public_key = key.public_key().ok_or(PemError::UnsupportedKey)?;

        let parsed = parse(&certificates)?;
        let own = parsed.iter().enumerate().filter(|(_, parsed)| parsed.public_key().raw == public_key.as_ref());
        // A renewal that kept its key may have been appended to the old certificate. Ties go to the first.
        let (position, leaf) = own.rev().max_by_key(|(_, own)| own.validity().not_after).ok_or(PemError::Mismatch)?;
        let chain = chain_order(&parsed, position).into_iter().map(|index| certificates[index].clone());
        Ok(Self {
            certified: Arc::new(CertifiedKey::new(chain.collect(), key.clone())),
            names: names(leaf),
            not_before: timestamp(leaf.validity().not_before),
            not_after: timestamp(leaf.validity().not_after),
        })
    }

    pub fn certified(&self) -> &Arc<CertifiedKey> {
        &self.certified
    }

    /// The leaf's DNS names and IP addresses.
    pub fn names(&self) -> &[HostPattern] {
        &self.names
    }

    /// Whether the leaf is valid for a normalised host.
    pub fn covers(&self, host: &str) -> bool {
        self.names.iter().any(|name| name.matches(host))
    }

    pub fn not_before(&self) -> Timestamp {
        self.not_before
    }

    pub fn not_after(&self) -> Timestamp {
        self.not_after
    }
}

impl PartialEq for KeyPair {
    fn eq(&self, other: &Self) -> bool {
        self.certified.cert == other.certified.cert
    }
}

impl Eq for KeyPair {}

impl Hash for KeyPair {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.certified.cert.hash(state);
    }
}

impl Serialize for KeyPair {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let names: Vec<_> = self.names.iter().map(ToString::to_string).collect();
        serializer.collect_str(&format_args!("{} until {}", names.join(" "), self.not_after))
    }
}

impl Roots {
    /// At least one certificate.
    pub fn from_pem(pem: &[u8]) -> Result<Self, PemError> {
        let certificates = pem::certificates(pem)?;
        parse(&certificates)?;
        Ok(Self(certificates.into()))
    }
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum PemError {
    #[error("it holds no PEM certificate{0}")]
    NoCertificate(&'static str),
    #[error("it holds no PEM private key{0}")]
    NoKey(&'static str),
    #[error("it holds no revocation list, as PEM or DER{0}")]
    NoList(&'static str),
    #[error("its {0} block is cut short or damaged: copy it again from the original")]
    Damaged(String),
    #[error("the private key is encrypted: decrypt it with `openssl pkey`")]
    EncryptedKey,
    #[error("the private key is damaged or unsupported: use RSA of 2048 to 8192 bits, P-256, P-384, P-521 or Ed25519")]
    UnsupportedKey,
    #[error("the key does not belong to the certificate")]
    Mismatch,
}

fn parse<'a>(certificates: &'a [CertificateDer<'_>]) -> Result<Vec<X509Certificate<'a>>, PemError> {
    let parsed = certificates.iter().map(|der| x509_parser::parse_x509_certificate(der).map(|(_, parsed)| parsed));
    parsed.collect::<Result<_, _>>().map_err(|_| PemError::Damaged("CERTIFICATE".into()))
}

/// The leaf, then each certificate's issuer. Others follow, since a client may need a cross-signed one.
fn chain_order(all: &[X509Certificate<'_>], leaf: usize) -> Vec<usize> {
    let is_other = |index: &usize| all[*index].public_key().raw != all[leaf].public_key().raw;
    let mut rest: Vec<_> = (0..all.len()).filter(is_other).collect();
    let mut order = vec![leaf];
    let mut last = &all[leaf];
    while let Some(position) = rest.iter().position(|index| all[*index].subject().as_raw() == last.issuer().as_raw()) {
        let next = rest.remove(position);
        order.push(next);
        last = &all[next];
    }
    order.extend(rest);
    order
}

/// The alternative names, or for want of any the common name, which older clients still accept.
fn names(leaf: &X509Certificate<'_>) -> Arc<[HostPattern]> {
    let pattern = |text: &str| HostPattern::parse(text, HostPattern::OneLabel).ok();
    let Ok(Some(alternatives)) = leaf.subject_alternative_name() else {
        return leaf.subject().iter_common_name().filter_map(|name| pattern(name.as_str().ok()?)).collect();
    };
    let names = alternatives.value.general_names.iter().filter_map(|name| match *name {
        GeneralName::DNSName(name) => pattern(name),
        GeneralName::IPAddress(octets) => {
            let v4 = <[u8; 4]>::try_from(octets).map(IpAddr::from);
            pattern(&v4.or_else(|_| <[u8; 16]>::try_from(octets).map(IpAddr::from)).ok()?.to_string())
        }
        _ => None,
    });
    names.collect()
}

pub(super) fn timestamp(time: ASN1Time) -> Timestamp {
    Timestamp::from_second(time.timestamp()).unwrap_or(Timestamp::MAX)
}

#[cfg(test)]
mod tests;
