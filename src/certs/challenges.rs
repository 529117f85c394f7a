//! Answers HTTP-01 and TLS-ALPN-01 challenges, whichever replica placed the order.
//!
//! A challenge is stored before the CA is told to validate it. A replica whose watch has not delivered it yet reads it
//! from the store, so every replica can answer from that moment on, with no acknowledgements to wait for.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use aws_lc_rs::digest::{SHA256, digest};
use rustls::sign::CertifiedKey;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::keys;
use super::records::{Challenge, Order};
use super::store::{Id, Store};
use crate::common::lock;
use crate::model::{ChallengeType, KeyPair, Subject};

pub struct Challenges {
    watched: Mutex<HashMap<Subject, Challenge>>,
    reads: Arc<Semaphore>,
}

impl Challenges {
    pub fn set(&self, subject: &Subject, challenge: Option<&Challenge>) {
        match challenge {
            Some(challenge) => lock(&self.watched).insert(subject.clone(), challenge.clone()),
            None => lock(&self.watched).remove(subject),
        };
    }

    pub fn watched(&self, subject: &Subject) -> Option<Challenge> {
        lock(&self.watched).get(subject).cloned()
    }

    /// Anyone can send a request that looks like a challenge, so reads are rationed. Past that, the watch must do.
    pub fn allow_read(&self) -> Option<OwnedSemaphorePermit> {
        self.reads.clone().try_acquire_owned().ok()
    }
}

impl Default for Challenges {
    fn default() -> Self {
        Self { watched: Mutex::default(), reads: Arc::new(Semaphore::new(READS)) }
    }
}

pub async fn read(store: &Store, subject: Subject, permit: OwnedSemaphorePermit) -> Option<Challenge> {
    tokio::spawn(async move {
        tokio::time::sleep(READ_PERIOD).await;
        drop(permit);
    });
    tokio::time::timeout(READ_PERIOD, store.read::<Order>(Id::Order(subject))).await.ok()?.ok()?.value?.challenge
}

/// The self-signed certificate of RFC 8737.
pub fn alpn_certificate(subject: &Subject, challenge: &Challenge) -> Option<Arc<CertifiedKey>> {
    if challenge.kind != ChallengeType::TlsAlpn {
        return None;
    }
    let mut params = keys::params(subject).ok()?;
    let proof = digest(&SHA256, challenge.key_authorization.as_bytes());
    params.custom_extensions.push(rcgen::CustomExtension::new_acme_identifier(proof.as_ref()));
    let key = rcgen::KeyPair::generate().ok()?;
    let pair = KeyPair::from_pem(params.self_signed(&key).ok()?.pem().as_bytes(), key.serialize_pem().as_bytes());
    Some(pair.ok()?.certified().clone())
}

/// An SNI cannot be an IP address, so a CA that validates one sends its reverse-DNS name (RFC 8738).
pub fn alpn_subject(server_name: &str) -> Option<Subject> {
    let reversed = |labels: &str, joint| labels.rsplit('.').collect::<Vec<_>>().join(joint);
    let address: IpAddr = match (server_name.strip_suffix(".in-addr.arpa"), server_name.strip_suffix(".ip6.arpa")) {
        (Some(octets), _) => reversed(octets, ".").parse::<Ipv4Addr>().ok()?.into(),
        (_, Some(nibbles)) => Ipv6Addr::from(u128::from_str_radix(&reversed(nibbles, ""), 16).ok()?).into(),
        _ => return server_name.parse().ok(),
    };
    address.to_string().parse().ok()
}

/// At most this many reads in each period.
const READS: usize = 100;
const READ_PERIOD: Duration = Duration::from_secs(3);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reverse_dns_name_stands_for_its_address() {
        let subject = |name: &str| alpn_subject(name).map(|subject| subject.to_string());
        assert_eq!(subject("7.113.0.203.in-addr.arpa").unwrap(), "203.0.113.7");
        assert_eq!(subject(&format!("1.{}8.b.d.0.1.0.0.2.ip6.arpa", "0.".repeat(23))).unwrap(), "2001:db8::1");
        assert_eq!(subject("shop.example").unwrap(), "shop.example");
        assert_eq!(subject("x.in-addr.arpa"), None);
    }
}
