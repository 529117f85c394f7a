//! A certificate chain with its private key, parsed from PEM.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use jiff::Timestamp;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;
use serde::{Serialize, Serializer};
use x509_parser::extensions::GeneralName;

use super::{HostPattern, Roots};

/// A chain, leaf first, and the key that belongs to the leaf. Cheap to clone.
#[derive(Clone, Debug)]
pub struct KeyPair {
    certified: Arc<CertifiedKey>,
    names: Arc<[HostPattern]>,
    not_after: Timestamp,
}

impl KeyPair {
    /// Expiry is no error here, since that depends on the clock.
    pub fn from_pem(chain: &[u8], key: &[u8]) -> Result<Self, PemError> {
        let chain = Roots::from_pem(chain)?.0.to_vec();
        let key = PrivateKeyDer::from_pem_slice(key).map_err(|_| PemError::NoKey)?;
        let (_, leaf) = x509_parser::parse_x509_certificate(&chain[0]).map_err(|_| PemError::NoCertificate)?;
        let not_after = Timestamp::from_second(leaf.validity().not_after.timestamp()).unwrap_or(Timestamp::MAX);
        let alternatives = leaf.subject_alternative_name().ok().flatten();
        let names = alternatives.iter().flat_map(|names| &names.value.general_names).filter_map(|name| match name {
            GeneralName::DNSName(name) => HostPattern::parse(name, HostPattern::OneLabel).ok(),
            _ => None,
        });
        let names = names.collect();
        let certified = CertifiedKey::from_der(chain, key, &rustls::crypto::aws_lc_rs::default_provider());
        Ok(Self { certified: certified.map_err(|_| PemError::Mismatch)?.into(), names, not_after })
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
        let certificates: Result<Arc<[_]>, _> = CertificateDer::pem_slice_iter(pem).collect();
        certificates.ok().filter(|all| !all.is_empty()).map(Self).ok_or(PemError::NoCertificate)
    }
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum PemError {
    #[error("it holds no PEM certificate")]
    NoCertificate,
    #[error("it holds no PEM private key")]
    NoKey,
    #[error("the key does not belong to the certificate")]
    Mismatch,
}
