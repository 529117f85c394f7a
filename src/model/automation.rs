//! Which certificates Lintel keeps, and who issues them.

use std::fmt;
use std::sync::Arc;

use serde::Serialize;

use super::{Host, Origin, show};

/// What one automatic certificate is for.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Subject {
    /// A DNS name or an IP address.
    Host(Host),
    /// `*.` and this name.
    Wildcard(Host),
}

impl fmt::Display for Subject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Host(host) => host.fmt(f),
            Self::Wildcard(parent) => write!(f, "*.{parent}"),
        }
    }
}

show::as_text!(Subject);

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct CertificateRequest {
    /// The oldest object that asks for it.
    pub origin: Origin,
    /// The issuer that the object picked, if it did.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub issuer: Option<Arc<str>>,
}

/// The operator's settings for automatic certificates.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Automation {}
