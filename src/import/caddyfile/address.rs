//! A site's address: `[scheme://][host][:port][/path]`.

use std::cmp::Reverse;

use serde_json::{Map, Value, json};

use super::Options;
use crate::import::{Outcome, Place};

#[derive(PartialEq)]
pub struct Address {
    /// Empty for every host.
    pub host: String,
    pub port: u16,
    pub secure: bool,
    path: String,
}

impl Address {
    pub fn parse(text: &str, options: &Options, has_tls: bool, at: &Place) -> Outcome<Self> {
        let wrong = |cause: &str| at.error(format!("{text:?} is not a site's address: {cause}"));
        if text.ends_with('{') {
            return Err(wrong("put a space before the brace"));
        }
        let (scheme, rest) = text.split_once("://").unwrap_or(("", text));
        let (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
        let (host, port) = split(authority);
        let port = match (port, scheme) {
            (Some(port), _) => port.parse().ok().filter(|port| *port > 0).ok_or_else(|| wrong("the port is wrong"))?,
            (None, "http") => options.http_port,
            (None, _) => options.https_port,
        };
        let secure = match scheme {
            "http" if port != options.https_port => false,
            "https" if port != options.http_port => true,
            "http" | "https" => return Err(wrong("the port is the other scheme's")),
            "" => port == options.https_port || (port != options.http_port && (has_tls || !host.is_empty())),
            _ => return Err(wrong("the scheme must be http or https")),
        };
        Ok(Self { host: host.to_lowercase(), port, secure, path: path.into() })
    }

    pub fn matchers(&self) -> Value {
        let parts = [("host", &self.host), ("path", &self.path)].into_iter().filter(|(_, text)| !text.is_empty());
        json!([parts.map(|(key, text)| (key.to_owned(), json!([text]))).collect::<Map<_, _>>()])
    }

    /// For two addresses on one port. One with no host goes along with the others.
    pub fn clashes_with(&self, other: &Self) -> bool {
        self == other || (self.secure != other.secure && !self.host.is_empty() && !other.host.is_empty())
    }

    /// The most specific sorts first.
    pub fn precedence(&self) -> impl Ord + use<> {
        (self.host.is_empty(), self.host.contains('*'), Reverse(self.path.len()))
    }
}

/// The host without brackets, and the port if there is one.
pub fn split(authority: &str) -> (&str, Option<&str>) {
    let parts = authority.rsplit_once(':').filter(|(host, _)| host.ends_with(']') || !host.contains(':'));
    let (host, port) = parts.map_or((authority, None), |(host, port)| (host, Some(port)));
    (host.trim_matches(['[', ']']), port)
}

pub fn join(host: &str, port: impl std::fmt::Display) -> String {
    if host.contains(':') && !host.contains('[') { format!("[{host}]:{port}") } else { format!("{host}:{port}") }
}
