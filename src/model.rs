//! What the proxy serves, as plain typed data.
//!
//! Every kind of object lowers to these types. A request picks a [`Server`] by port, a [`VirtualHost`] by host name,
//! and then reads that host's [`Route`]s top-down. Parts that a change leaves alone keep their `Arc`, which is how the
//! proxy knows what it need not rebuild. The `Serialize` forms are what `lintel config` prints, so they hold no secret.

mod authorities;
mod automation;
mod content;
mod expression;
mod guard;
mod handler;
mod headers;
mod host;
mod keypair;
mod matcher;
mod origin;
mod password;
mod path;
mod pattern;
#[cfg(any(test, fuzzing))]
pub mod properties;
mod revocation;
mod server;
mod shared_map;
mod show;
mod signed;
mod stream;
mod template;
mod tls;
mod tracing;
mod upstream;

use std::collections::BTreeMap;
use std::sync::Arc;

use ipnet::IpNet;
use serde::Serialize;

pub use self::authorities::*;
pub use self::automation::*;
pub use self::content::*;
pub use self::expression::*;
pub use self::guard::*;
pub use self::handler::*;
pub use self::headers::*;
pub use self::host::*;
pub use self::keypair::*;
pub use self::matcher::*;
pub use self::origin::*;
pub use self::password::*;
pub use self::path::*;
pub use self::pattern::*;
pub use self::revocation::*;
pub use self::server::*;
pub use self::shared_map::*;
pub use self::signed::*;
pub use self::stream::*;
pub use self::template::*;
pub use self::tls::*;
pub use self::tracing::*;
pub use self::upstream::*;

/// Everything that Lintel serves, apart from endpoints and automatic certificates, which change on their own.
#[derive(Clone, Debug, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Config {
    pub servers: BTreeMap<Bind, Arc<Server>>,
    /// The names that Lintel keeps a certificate for.
    #[serde(skip_serializing_if = "show::is_default")]
    pub certificates: Arc<SharedMap<Subject, CertificateRequest>>,
    #[serde(skip_serializing_if = "show::is_default")]
    pub automation: Arc<Automation>,
    #[serde(skip_serializing_if = "show::is_default")]
    pub trust: Arc<Trust>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tracing: Option<Arc<Tracing>>,
}

/// Which addresses the operator trusts.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Trust {
    /// Peers whose forwarding headers are believed.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub proxies: Vec<IpNet>,
    /// Loopback, link-local or own addresses that a tenant's target may nevertheless resolve to.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub targets: Vec<IpNet>,
}
