//! Layer-4 routes: for connections and datagrams instead of requests.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use ipnet::IpNet;
use russh::keys::ssh_key::{HashAlg, authorized_keys::Entry, public::KeyData};
use serde::Serialize;

use super::{Host, HostPattern, Origin, Upstream, show};

/// The first route whose conditions all hold takes the connection. A UDP route can only use `Source` and `Proxy`.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct StreamRoute {
    pub origin: Origin,
    #[serde(skip_serializing_if = "str::is_empty")]
    pub field: Box<str>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub conditions: Vec<StreamMatcher>,
    pub action: StreamAction,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase", rename_all_fields = "camelCase")]
pub enum StreamMatcher {
    /// A ClientHello with one of these names that offers one of these protocols. An empty list allows any.
    Tls {
        #[serde(skip_serializing_if = "Vec::is_empty")]
        server_names: Vec<HostPattern>,
        #[serde(skip_serializing_if = "Vec::is_empty")]
        alpn: Vec<Box<str>>,
    },
    Ssh,
    /// An HTTP/1 request line or the HTTP/2 preface.
    Http,
    Postgres,
    Source(Vec<IpNet>),
    /// These bytes, this far into the stream.
    Bytes {
        offset: usize,
        bytes: Vec<u8>,
    },
    /// The client has sent nothing for this long, as in protocols where the server speaks first.
    Silent(#[serde(serialize_with = "show::duration")] Duration),
    Not(Box<StreamMatcher>),
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum StreamAction {
    /// Copies bytes to and from one backend, chosen by weight.
    Proxy(Vec<StreamBackend>),
    /// Ends TLS under the policy of the host that the SNI names, and matches `routes` on what is inside. What they
    /// do not take goes on to HTTP.
    Terminate {
        /// Protocols to accept beside the HTTP ones.
        #[serde(skip_serializing_if = "Vec::is_empty")]
        alpn: Vec<Box<str>>,
        routes: Vec<Arc<StreamRoute>>,
    },
    SshTunnel(Box<SshTunnel>),
    Close,
}

/// An SSH server that only forwards connections. Its host key is the same for the whole installation.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct SshTunnel {
    #[serde(serialize_with = "show::texts")]
    pub keys: Vec<AuthorizedKey>,
    pub targets: Vec<SshTarget>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct SshTarget {
    /// A client asks for it by one of these names and this port.
    pub names: Vec<Host>,
    pub port: u16,
    pub upstream: Upstream,
}

#[derive(Clone, Debug, PartialEq)]
pub struct AuthorizedKey(pub KeyData);

impl AuthorizedKey {
    /// Reads an `authorized_keys` file. The error names the first line that cannot be honoured.
    pub fn parse_all(file: &str) -> Result<Vec<Self>, String> {
        let lines = file.trim_start_matches('\u{feff}').lines().map(str::trim).zip(1..);
        let entries = lines.filter(|(line, _)| !line.is_empty() && !line.starts_with('#'));
        entries.map(|(line, number)| Self::parse(line).map_err(|cause| format!("line {number}: {cause}"))).collect()
    }

    fn parse(line: &str) -> Result<Self, String> {
        let line = line.split_whitespace().collect::<Vec<_>>().join(" ");
        let entry: Entry = line.parse().map_err(|_| "it is not an OpenSSH public key")?;
        let options: Vec<_> = entry.config_opts().iter().collect();
        // Ignoring an option that restricts a key would give its holder more than was meant.
        let forwards = options.contains(&"port-forwarding");
        let changes_nothing = |option: &str| match option {
            "restrict" => forwards,
            _ => ["port-forwarding", "no-pty", "no-agent-forwarding", "no-X11-forwarding", "no-user-rc"]
                .contains(&option),
        };
        match options.iter().find(|option| !changes_nothing(option)) {
            Some(option) => {
                Err(format!("the option {:?} is not supported", option.split('=').next().unwrap_or(option)))
            }
            None => Ok(Self(entry.public_key().key_data().clone())),
        }
    }
}

impl fmt::Display for AuthorizedKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fingerprint(HashAlg::Sha256).fmt(f)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct StreamBackend {
    pub weight: u32,
    /// `None` for a reference that is not valid: its share of connections is refused.
    pub upstream: Option<Upstream>,
}
