//! The authorities that sign automatic certificates.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Credential, DnsSolver, ServiceUrl, Subject};
use crate::model::{Roots, show};

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Issuer {
    pub name: Arc<str>,
    #[serde(flatten)]
    pub kind: IssuerKind,
}

impl Issuer {
    /// The name under which the internal CA can always be picked.
    pub const INTERNAL: &str = "internal";
    pub const INTERNAL_LIFETIME: Duration = Duration::from_secs(30 * 24 * 3600);

    pub(super) fn built_in() -> Arc<Self> {
        Arc::new(Self { name: Self::INTERNAL.into(), kind: IssuerKind::Internal { lifetime: Self::INTERNAL_LIFETIME } })
    }

    pub(super) fn can_sign(&self, subject: &Subject) -> bool {
        match &self.kind {
            IssuerKind::Acme(acme) => acme.challenges.iter().any(|challenge| challenge.can_validate(subject)),
            IssuerKind::Internal { .. } | IssuerKind::Broken(_) => true,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum IssuerKind {
    Acme(Box<Acme>),
    Internal {
        #[serde(serialize_with = "show::duration")]
        lifetime: Duration,
    },
    /// Its settings have this error. It keeps its place, so that its certificates are not handed to another issuer.
    Broken(String),
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Acme {
    pub directory: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub email: Option<String>,
    /// Trusted for the directory's own certificate, besides the public roots.
    #[serde(skip_serializing_if = "show::is_default")]
    pub roots: Roots,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub external_account: Option<ExternalAccount>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub profile: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub proxy: Option<ServiceUrl>,
    /// In the order to try them.
    pub challenges: Vec<ChallengeType>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dns: Option<DnsSolver>,
}

impl Acme {
    pub const LETS_ENCRYPT: &str = instant_acme::LetsEncrypt::Production.url();
    pub const LETS_ENCRYPT_STAGING: &str = instant_acme::LetsEncrypt::Staging.url();
    pub const ZERO_SSL: &str = instant_acme::ZeroSsl::Production.url();
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct ExternalAccount {
    pub key_id: String,
    pub hmac_key: Credential<Vec<u8>>,
}

/// The serialized names are part of the stored format.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum ChallengeType {
    #[serde(rename = "http-01")]
    Http,
    #[serde(rename = "tls-alpn-01")]
    TlsAlpn,
    #[serde(rename = "dns-01")]
    Dns,
}

impl ChallengeType {
    pub fn can_validate(self, subject: &Subject) -> bool {
        match subject {
            Subject::Wildcard(_) => self == Self::Dns,
            Subject::Host(host) => self != Self::Dns || host.ip().is_none(),
        }
    }
}

impl fmt::Display for ChallengeType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// The serialized names are part of the stored format.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum KeyType {
    #[default]
    P256,
    P384,
    Rsa2048,
    Rsa3072,
    Rsa4096,
}
