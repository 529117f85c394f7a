//! Certificate authorities and certificates, made on the spot.

use std::sync::Arc;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair, KeyUsagePurpose};
use rustls::RootCertStore;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use time::{Duration, OffsetDateTime};

use super::{object, secret};

pub struct Ca {
    /// This authority's own certificate.
    pub pem: String,
    issuer: CertifiedIssuer<'static, KeyPair>,
    /// What follows a leaf in its chain.
    intermediates: String,
}

impl Ca {
    pub fn new(name: &str) -> Self {
        let issuer = CertifiedIssuer::self_signed(authority(name), KeyPair::generate().unwrap()).unwrap();
        Self { pem: issuer.pem(), issuer, intermediates: String::new() }
    }

    pub fn intermediate(&self, name: &str) -> Self {
        let issuer = CertifiedIssuer::signed_by(authority(name), KeyPair::generate().unwrap(), &self.issuer).unwrap();
        Self { pem: issuer.pem(), intermediates: issuer.pem() + &self.intermediates, issuer }
    }

    /// A certificate for servers and clients alike. The first name is also its common name.
    pub fn issue(&self, names: &[&str]) -> Cert {
        self.issue_with(names, |_| ())
    }

    pub fn issue_with(&self, names: &[&str], adjust: impl FnOnce(&mut CertificateParams)) -> Cert {
        let mut params = parameters(names[0], names);
        params.use_authority_key_identifier_extension = true;
        adjust(&mut params);
        let key = KeyPair::generate().unwrap();
        let leaf = params.signed_by(&key, &self.issuer).unwrap();
        Cert { pem: leaf.pem() + &self.intermediates, key: key.serialize_pem() }
    }

    /// A Secret with this authority under `ca.crt`.
    pub fn secret(&self, name: &str) -> String {
        secret(name, &[("ca.crt", &self.pem)])
    }
}

/// A chain and its key, as PEM.
#[derive(Clone)]
pub struct Cert {
    pub pem: String,
    pub key: String,
}

impl Cert {
    /// A `kubernetes.io/tls` Secret.
    pub fn secret(&self, name: &str) -> String {
        let data = serde_json::json!({"tls.crt": self.pem, "tls.key": self.key});
        object("v1", "Secret", name, &format!("type: kubernetes.io/tls\nstringData: {data}"))
    }

    pub fn chain(&self) -> Vec<CertificateDer<'static>> {
        certificates(&self.pem)
    }

    /// For rustls to present, whatever its version.
    pub fn resolver(&self) -> Arc<SingleCertAndKey> {
        let key = crypto().key_provider.load_private_key(self.private_key()).unwrap();
        Arc::new(CertifiedKey::new(self.chain(), key).into())
    }

    pub fn private_key(&self) -> PrivateKeyDer<'static> {
        PrivateKeyDer::from_pem_slice(self.key.as_bytes()).unwrap()
    }
}

pub fn certificates(pem: &str) -> Vec<CertificateDer<'static>> {
    CertificateDer::pem_slice_iter(pem.as_bytes()).map(Result::unwrap).collect()
}

pub fn root_store(pem: &str) -> RootCertStore {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(certificates(pem));
    roots
}

pub fn crypto() -> Arc<CryptoProvider> {
    rustls::crypto::aws_lc_rs::default_provider().into()
}

fn authority(name: &str) -> CertificateParams {
    let mut params = parameters(name, &[]);
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    params.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
    params
}

fn parameters(common_name: &str, names: &[&str]) -> CertificateParams {
    let mut params = CertificateParams::new(names.iter().map(ToString::to_string).collect::<Vec<_>>()).unwrap();
    params.distinguished_name.push(DnType::CommonName, common_name);
    params.not_before = OffsetDateTime::now_utc() - Duration::days(1);
    params.not_after = params.not_before + Duration::days(90);
    params
}
