//! Private keys, random values and fingerprints.

use aws_lc_rs::digest::{SHA256, digest};
use rcgen::{CertificateParams, DistinguishedName, RsaKeySize};

use super::backoff::{Failure, Reason};
use super::records::Random;
use crate::common::hex;
use crate::model::{KeyPair, KeyType, Subject};

/// Runs off the control plane's thread, since an RSA key can take seconds.
pub async fn generate(key_type: KeyType) -> Result<rcgen::KeyPair, Failure> {
    let rsa = |size| rcgen::KeyPair::generate_rsa_for(&rcgen::PKCS_RSA_SHA256, size);
    let key = tokio::task::spawn_blocking(move || match key_type {
        KeyType::P256 => rcgen::KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256),
        KeyType::P384 => rcgen::KeyPair::generate_for(&rcgen::PKCS_ECDSA_P384_SHA384),
        KeyType::Rsa2048 => rsa(RsaKeySize::_2048),
        KeyType::Rsa3072 => rsa(RsaKeySize::_3072),
        KeyType::Rsa4096 => rsa(RsaKeySize::_4096),
    });
    Ok(key.await.map_err(|error| Failure::new(Reason::Internal, error))??)
}

/// For a certificate or a signing request that names the subject and nothing else.
pub fn params(subject: &Subject) -> Result<CertificateParams, rcgen::Error> {
    let mut params = CertificateParams::new([subject.to_string()])?;
    params.distinguished_name = DistinguishedName::new();
    Ok(params)
}

pub fn random() -> Result<Random, Failure> {
    let mut bytes = [0; 32];
    aws_lc_rs::rand::fill(&mut bytes).map_err(|_| Failure::new(Reason::Internal, "the system gave no random bytes"))?;
    Ok(Random(bytes))
}

/// The first half of a SHA-256 hash, in hexadecimal. Stored names depend on it.
pub fn fingerprint(content: impl AsRef<[u8]>) -> String {
    hex(&digest(&SHA256, content.as_ref()).as_ref()[..16])
}

pub fn leaf_fingerprint(pair: &KeyPair) -> String {
    pair.certified().cert.first().map(fingerprint).unwrap_or_default()
}

/// The pair, if it is usable and for this subject.
pub fn pair_for(subject: &Subject, chain: &[u8], key: &[u8]) -> Result<KeyPair, String> {
    let pair = KeyPair::from_pem(chain, key).map_err(|error| error.to_string())?;
    match pair.names().iter().any(|name| subject.is_in(name)) {
        true => Ok(pair),
        false => Err(format!("it is not valid for {subject}")),
    }
}
