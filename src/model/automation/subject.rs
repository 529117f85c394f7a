//! The name that an automatic certificate is for.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use crate::model::{Host, HostError, HostPattern, show};

/// What one automatic certificate is for.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Subject {
    /// A DNS name or an IP address.
    Host(Host),
    /// `*.` and this name.
    Wildcard(Host),
}

impl Subject {
    /// The name, without a wildcard's star.
    pub fn host(&self) -> &Host {
        let (Self::Host(host) | Self::Wildcard(host)) = self;
        host
    }

    /// The wildcard that would cover this name.
    pub fn wildcard(&self) -> Option<Self> {
        let Self::Host(host) = self else { return None };
        let (_, parent) = host.as_str().split_once('.').filter(|_| host.ip().is_none())?;
        parent.parse().ok().map(Self::Wildcard)
    }

    /// The names that it stands for.
    pub fn pattern(&self) -> HostPattern {
        match self.clone() {
            Self::Host(host) => HostPattern::Exact(host),
            Self::Wildcard(parent) => HostPattern::OneLabel(parent),
        }
    }

    /// Whether every name that the subject stands for is in the set.
    pub fn is_in(&self, set: &HostPattern) -> bool {
        match self {
            Self::Host(host) => set.matches(host.as_str()),
            Self::Wildcard(_) => set.matches(&self.to_string()),
        }
    }

    /// Whether a public CA could sign it.
    pub fn is_public(&self) -> bool {
        let name = self.host().as_str();
        match self.host().ip() {
            Some(IpAddr::V4(ip)) => {
                let carrier_grade = matches!(ip.octets(), [100, 64..128, ..]);
                !(ip.is_private() || ip.is_loopback() || ip.is_link_local() || ip.is_unspecified() || carrier_grade)
            }
            Some(IpAddr::V6(ip)) => {
                !(ip.is_unique_local() || ip.is_loopback() || ip.is_unicast_link_local() || ip.is_unspecified())
            }
            None => {
                let is_under =
                    |zone| name.strip_suffix(zone).is_some_and(|rest| rest.is_empty() || rest.ends_with('.'));
                name.contains('.') && !PRIVATE_ZONES.into_iter().any(is_under)
            }
        }
    }
}

impl FromStr for Subject {
    type Err = HostError;

    fn from_str(text: &str) -> Result<Self, HostError> {
        match HostPattern::parse(text, HostPattern::OneLabel)? {
            HostPattern::OneLabel(parent) => Ok(Self::Wildcard(parent)),
            _ => text.parse().map(Self::Host),
        }
    }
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

const PRIVATE_ZONES: [&str; 6] = ["localhost", "local", "internal", "home.arpa", "test", "svc"];
