//! TLS settings, towards clients and towards backends.

use std::collections::BTreeSet;
use std::sync::Arc;

use rustls::pki_types::CertificateDer;
use serde::{Serialize, Serializer};

use super::{Authorities, Host, KeyPair, Subject, show};

/// How a handshake for some hosts is answered.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct TlsPolicy {
    /// From users' Secrets. One that fits the SNI and the client wins over an automatic certificate.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub certificates: Vec<KeyPair>,
    #[serde(skip_serializing_if = "show::is_default")]
    pub automatic: Automatic,
    /// The only automatic certificates that may be served. A listener can be asked for any name, owned or not.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub granted: Option<Arc<BTreeSet<Subject>>>,
    /// The issuer that the object picked for on-demand certificates.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub issuer: Option<Arc<str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub client_auth: Option<ClientAuth>,
    #[serde(skip_serializing_if = "show::is_default")]
    pub min_version: TlsVersion,
    /// `h2` and `http/1.1` if empty.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub alpn: Vec<Box<str>>,
    /// Names a Gateway listener. A connection made for one listener is never used for another.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub listener: Option<Arc<str>>,
}

impl TlsPolicy {
    /// What to look for among the automatic certificates when a client asks for this name, if anything.
    pub fn subject_for(&self, name: Subject) -> Option<Subject> {
        match &self.granted {
            _ if self.automatic == Automatic::Off => None,
            Some(granted) if !granted.contains(&name) => name.wildcard().filter(|wildcard| granted.contains(wildcard)),
            _ => Some(name),
        }
    }

    /// Whether a connection made under `other` may carry a request for a host with this policy, provided that their
    /// revocation lists agree about its client.
    pub fn admits_unless_revoked(&self, other: &Self) -> bool {
        let asks_the_same = match (&self.client_auth, &other.client_auth) {
            (Some(own), Some(other)) => {
                (own.mode, own.max_intermediates) == (other.mode, other.max_intermediates)
                    && own.roots.are_same_as(&other.roots)
            }
            (own, other) => own.is_none() && other.is_none(),
        };
        self.listener == other.listener && asks_the_same && self.min_version <= other.min_version
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum Automatic {
    #[default]
    Off,
    /// Serve the certificates that Lintel keeps for the names in [`Config::certificates`](super::Config::certificates).
    Managed,
    /// Also get one during the handshake, for a name that the operator permits.
    OnDemand,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize)]
pub enum TlsVersion {
    #[default]
    #[serde(rename = "1.2")]
    Tls12,
    #[serde(rename = "1.3")]
    Tls13,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct ClientAuth {
    pub mode: ClientAuthMode,
    /// With none, nobody is verified, so the verifying modes deny every certificate.
    pub roots: Authorities,
    /// How many certificates may stand between the peer's and a root.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_intermediates: Option<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum ClientAuthMode {
    /// Ask for a certificate, and accept any or none.
    Request,
    /// Accept any certificate, but not none.
    Require,
    VerifyIfGiven,
    RequireAndVerify,
}

/// Trusted CA certificates.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Roots(pub Arc<[CertificateDer<'static>]>);

impl Serialize for Roots {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.0.iter().map(|root| match x509_parser::parse_x509_certificate(root) {
            Ok((_, root)) => root.subject().to_string(),
            Err(_) => "(unreadable)".into(),
        }))
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct UpstreamTls {
    /// Sent as the SNI, and what the certificate must be valid for unless `names` lists others.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub server_name: Option<Host>,
    pub verify: Verify,
    /// The certificate must have one of these.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub names: Vec<AlternativeName>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub client_certificate: Option<KeyPair>,
    /// How many certificates may stand between the peer's and a root.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_intermediates: Option<u8>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub only_version: Option<TlsVersion>,
}

impl UpstreamTls {
    /// With no SNI and no client certificate.
    pub fn new(verify: Verify) -> Self {
        Self {
            server_name: None,
            verify,
            names: Vec::new(),
            client_certificate: None,
            max_intermediates: None,
            only_version: None,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum Verify {
    /// Encrypt, and accept any certificate.
    Nothing,
    PublicRoots,
    Roots(Authorities),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum AlternativeName {
    /// A name, or a wildcard written `*.name`.
    Dns(Box<str>),
    Uri(Box<str>),
    /// Matched as a server's name is: in a certificate with no DNS name, the common name will do.
    #[serde(rename = "dns")]
    Host(Host),
}
