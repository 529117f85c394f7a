//! The internal CA: a long-lived root, and an intermediate that is replaced when it would not outlive a new leaf.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use rcgen::{
    BasicConstraints, CertificateParams, DistinguishedName, DnType, ExtendedKeyUsagePurpose, IsCa, KeyUsagePurpose,
};
use time::OffsetDateTime;
use tokio::sync::Mutex;

use super::backoff::{Failure, Reason, from_now};
use super::keys;
use super::records::{About, Authority, Certificate};
use super::store::{Id, Store};
use crate::model::{KeyPair, KeyType, Roots, Subject};

#[derive(Default)]
pub struct InternalCa {
    signer: Mutex<Option<Arc<Signer>>>,
}

struct Signer {
    issuer: rcgen::Issuer<'static, rcgen::KeyPair>,
    pem: String,
    not_after: Timestamp,
    root: String,
}

impl InternalCa {
    /// Creates the root if there is none, and publishes it.
    pub async fn ensure(&self, store: &Store) -> Result<(), Failure> {
        let authority = store.settle(Id::Authority, |stored| stored.is_none().then(new_root).transpose()).await?;
        Ok(store.publish_root(&authority.root).await?)
    }

    /// `root` is the fingerprint of the root that is stored, as far as the caller knows.
    pub async fn issue(
        &self,
        store: &Store,
        root: Option<&str>,
        subject: &Subject,
        key_type: KeyType,
        lifetime: Duration,
    ) -> Result<Certificate, Failure> {
        let key = keys::generate(key_type).await?;
        let signer = self.signer(store, root, lifetime).await?;
        let mut params = keys::params(subject)?;
        set_validity(&mut params, lifetime)?;
        params.is_ca = IsCa::ExplicitNoCa;
        params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
        params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
        let chain = params.signed_by(&key, &signer.issuer)?.pem() + &signer.pem;
        let about = About { root: Some(signer.root.clone()), key_type, ..About::default() };
        Ok(Certificate { chain, key: key.serialize_pem(), about })
    }

    async fn signer(&self, store: &Store, root: Option<&str>, lifetime: Duration) -> Result<Arc<Signer>, Failure> {
        let needed_until = from_now(lifetime);
        let mut cached = self.signer.lock().await;
        if let Some(signer) = &*cached
            && Some(signer.root.as_str()) == root
            && signer.not_after >= needed_until
        {
            return Ok(signer.clone());
        }
        let rotate = |stored: Option<&Authority>| match stored {
            Some(stored) if Signer::new(stored).is_some_and(|signer| signer.not_after >= needed_until) => Ok(None),
            Some(stored) => with_new_intermediate(stored, lifetime).map(Some),
            None => with_new_intermediate(&new_root()?, lifetime).map(Some),
        };
        let signer = Signer::new(&store.settle(Id::Authority, rotate).await?);
        Ok(cached.insert(Arc::new(signer.ok_or_else(|| unusable("its intermediate cannot be read"))?)).clone())
    }
}

impl Signer {
    fn new(authority: &Authority) -> Option<Self> {
        let (pem, key) = (authority.intermediate.as_ref()?, authority.intermediate_key.as_ref()?);
        let (issuer, not_after) = load(pem, key).ok()?;
        Some(Self { issuer, pem: pem.clone(), not_after, root: root_fingerprint(authority)? })
    }
}

pub fn root_fingerprint(authority: &Authority) -> Option<String> {
    Roots::from_pem(authority.root.as_bytes()).ok()?.0.first().map(keys::fingerprint)
}

fn new_root() -> Result<Authority, Failure> {
    let key = rcgen::KeyPair::generate()?;
    let root = ca_params("Root", BasicConstraints::Constrained(1), ROOT_LIFETIME)?.self_signed(&key)?.pem();
    Ok(Authority { root, root_key: key.serialize_pem(), intermediate: None, intermediate_key: None })
}

fn with_new_intermediate(authority: &Authority, leaf_lifetime: Duration) -> Result<Authority, Failure> {
    let (root, root_expiry) = load(&authority.root, &authority.root_key)?;
    if root_expiry < Timestamp::now() {
        return Err(unusable("its root has expired"));
    }
    let key = rcgen::KeyPair::generate()?;
    let params = ca_params("Intermediate", BasicConstraints::Constrained(0), leaf_lifetime * LEAVES_PER_INTERMEDIATE)?;
    let intermediate = Some(params.signed_by(&key, &root)?.pem());
    Ok(Authority { intermediate, intermediate_key: Some(key.serialize_pem()), ..authority.clone() })
}

/// Each has a name of its own, so that a client that trusts several Lintels can tell them apart.
fn ca_params(role: &str, below: BasicConstraints, lifetime: Duration) -> Result<CertificateParams, Failure> {
    let mut params = CertificateParams::default();
    params.distinguished_name = DistinguishedName::new();
    params.distinguished_name.push(DnType::CommonName, format!("Lintel {role} CA {:08x}", fastrand::u32(..)));
    params.is_ca = IsCa::Ca(below);
    params.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
    set_validity(&mut params, lifetime)?;
    Ok(params)
}

fn set_validity(params: &mut CertificateParams, lifetime: Duration) -> Result<(), Failure> {
    let now = OffsetDateTime::now_utc();
    (params.not_before, params.not_after) = (now - CLOCK_SKEW, now + lifetime);
    params.use_authority_key_identifier_extension = true;
    let mut serial = keys::random()?.0;
    serial[0] = serial[0] & 0x7f | 0x40;
    params.serial_number = Some(rcgen::SerialNumber::from_slice(&serial[..16]));
    Ok(())
}

fn load(pem: &str, key: &str) -> Result<(rcgen::Issuer<'static, rcgen::KeyPair>, Timestamp), Failure> {
    let pair = KeyPair::from_pem(pem.as_bytes(), key.as_bytes()).map_err(|error| unusable(&error.to_string()))?;
    Ok((rcgen::Issuer::from_ca_cert_pem(pem, rcgen::KeyPair::from_pem(key)?)?, pair.not_after()))
}

fn unusable(cause: &str) -> Failure {
    let advice = "restore its Secret from a backup, or delete it to have a new CA made";
    Failure::new(Reason::InvalidIssuer, format_args!("the internal CA is unusable ({cause}): {advice}"))
}

/// Clients are given the root by hand, so it should outlast the installation.
const ROOT_LIFETIME: Duration = Duration::from_secs(20 * 365 * 24 * 3600);
const LEAVES_PER_INTERMEDIATE: u32 = 3;
/// Certificates are backdated by this much, for clients whose clocks are behind.
const CLOCK_SKEW: Duration = Duration::from_secs(3600);
