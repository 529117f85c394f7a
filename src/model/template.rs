//! Text with placeholders, parsed once so that a value is never expanded again.

use std::fmt;
use std::hash::BuildHasher;
use std::sync::{Arc, LazyLock};

use http::HeaderName;

use super::show;
use crate::common::Interner;

/// Literal text and `{placeholders}`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Template(Arc<[Part]>);

#[derive(Clone, Debug, PartialEq)]
pub enum Part {
    Text(Box<str>),
    Value(Placeholder),
}

impl Template {
    /// Parses a user's text. Braces that hold anything but a name, as JSON's do, are text, and so is `\{`.
    pub fn parse(text: &str) -> Result<Self, TemplateError> {
        let (mut parts, mut literal, mut rest) = (Vec::new(), String::new(), text);
        while let Some((before, after)) = rest.split_once('{') {
            let escaped = before.strip_suffix('\\');
            literal.push_str(escaped.unwrap_or(before));
            match after.split_once('}').filter(|(name, _)| escaped.is_none() && is_name(name)) {
                Some((name, after)) => {
                    parts.push(Part::Text(std::mem::take(&mut literal).into()));
                    parts.push(Part::Value(Placeholder::parse(name)?));
                    rest = after;
                }
                None => {
                    literal.push('{');
                    rest = after;
                }
            }
        }
        parts.push(Part::Text((literal + rest).into()));
        Ok(parts.into_iter().collect())
    }

    /// Text in which braces mean nothing.
    pub fn literal(text: impl Into<Box<str>>) -> Self {
        [Part::Text(text.into())].into_iter().collect()
    }

    pub fn parts(&self) -> &[Part] {
        &self.0
    }

    /// The text, if there is no placeholder in it.
    pub fn as_literal(&self) -> Option<&str> {
        match &*self.0 {
            [] => Some(""),
            [Part::Text(text)] => Some(text),
            _ => None,
        }
    }

    pub fn placeholders(&self) -> impl Iterator<Item = &Placeholder> {
        self.0.iter().filter_map(|part| match part {
            Part::Value(placeholder) => Some(placeholder),
            Part::Text(_) => None,
        })
    }
}

impl FromIterator<Part> for Template {
    fn from_iter<I: IntoIterator<Item = Part>>(parts: I) -> Self {
        let mut merged: Vec<Part> = Vec::new();
        for part in parts {
            match (merged.last_mut(), part) {
                (_, Part::Text(text)) if text.is_empty() => {}
                (Some(Part::Text(last)), Part::Text(text)) => *last = [&**last, &*text].concat().into(),
                (_, part) => merged.push(part),
            }
        }
        Self(shared(merged))
    }
}

/// An annotation's text is read anew for each path of its Ingress, so a long one is held once for all of them.
fn shared(parts: Vec<Part>) -> Arc<[Part]> {
    static IN_USE: LazyLock<Interner<u64, [Part]>> = LazyLock::new(Interner::default);
    let long = parts.iter().find_map(|part| match part {
        Part::Text(text) if text.len() > 200 => Some(text),
        _ => None,
    });
    let hash = long.map(|text| foldhash::fast::FixedState::default().hash_one((text, parts.len())));
    let known = hash.map(|hash| IN_USE.intern(&hash, || parts.as_slice().into()));
    known.filter(|known| **known == *parts).unwrap_or_else(|| parts.into())
}

impl From<Placeholder> for Template {
    fn from(placeholder: Placeholder) -> Self {
        Self([Part::Value(placeholder)].into())
    }
}

impl fmt::Display for Template {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|part| match part {
            Part::Text(text) => f.write_str(text),
            Part::Value(placeholder) => write!(f, "{{{placeholder}}}"),
        })
    }
}

show::as_text!(Template);

macro_rules! placeholders {
    ($($(#[$doc:meta])* $variant:ident = $name:literal,)+) => {
        /// A value from the request. None reads the environment or a file.
        #[derive(Clone, Debug, PartialEq)]
        pub enum Placeholder {
            $($(#[$doc])* $variant,)+
            /// `{header.Name}`: the request header as it stands, several lines joined by commas.
            Header(HeaderName),
            /// `{received.Name}`: a forwarding header as the peer sent it, before it was replaced. Not to be trusted.
            Received(HeaderName),
            /// `{query.name}`: the first such parameter, decoded.
            QueryParameter(Box<str>),
            /// `{cookie.name}`
            Cookie(Box<str>),
            /// `{re.1}` or `{re.name}`: a group of the route's path expression, with its escapes as they came.
            Capture(Box<str>),
            /// Only annotations can ask for these.
            Nginx(NginxVariable),
        }

        impl fmt::Display for Placeholder {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                match self {
                    $(Self::$variant => f.write_str($name),)+
                    Self::Header(name) => write!(f, "header.{name}"),
                    Self::Received(name) => write!(f, "received.{name}"),
                    Self::QueryParameter(name) => write!(f, "query.{name}"),
                    Self::Cookie(name) => write!(f, "cookie.{name}"),
                    Self::Capture(name) => write!(f, "re.{name}"),
                    Self::Nginx(variable) => variable.fmt(f),
                }
            }
        }

        const NAMED: &[(&str, Placeholder)] = &[$(($name, Placeholder::$variant),)+];
    };
}

placeholders! {
    Scheme = "scheme",
    /// Normalised, with no port. An IPv6 address has its brackets.
    Host = "host",
    /// The host and port as the client sent them.
    HostPort = "hostport",
    /// The listener's port, as clients know it.
    Port = "port",
    Method = "method",
    /// `HTTP/1.1`, `HTTP/2.0` and so on.
    Protocol = "protocol",
    /// The path and query, after any rewrite so far.
    Uri = "uri",
    Path = "path",
    /// Without the question mark.
    Query = "query",
    /// The question mark and the query, or nothing.
    QuerySuffix = "?query",
    /// The path and query before any rewrite.
    OriginalUri = "original_uri",
    OriginalPath = "original_path",
    /// [`Self::OriginalUri`], escaped to be the value of a query parameter.
    EscapedOriginalUri = "escaped_original_uri",
    /// The peer's address, or the client's that a trusted proxy reported.
    ClientIp = "client_ip",
    /// The peer's address, after any PROXY header.
    RemoteHost = "remote_host",
    RemotePort = "remote_port",
    RequestId = "request_id",
    /// The endpoint that the request is sent to. Empty until one is chosen.
    UpstreamHostPort = "upstream_hostport",
    /// The name that authentication established.
    User = "user",
    /// The status of the response that an error page replaces.
    ErrorStatus = "error.status",
    ErrorText = "error.text",
    ServerName = "tls.server_name",
    TlsVersion = "tls.version",
    TlsCipher = "tls.cipher",
    ClientSubject = "tls.client.subject",
    ClientIssuer = "tls.client.issuer",
    ClientSerial = "tls.client.serial",
    /// SHA-256, in hexadecimal.
    ClientFingerprint = "tls.client.fingerprint",
    /// DNS, URI and email names, joined by commas.
    ClientNames = "tls.client.names",
    /// PEM, percent-encoded.
    ClientCertificate = "tls.client.certificate",
    /// `SUCCESS`, `FAILED` (sent but not verified) or `NONE`.
    ClientVerified = "tls.client.verified",
    /// The same, with a colon and the cause after `FAILED`, as nginx has it.
    ClientResult = "tls.client.result",
    /// The subject and issuer as OpenSSL, and so nginx, writes them.
    ClientSubjectDn = "tls.client.subject_dn",
    ClientIssuerDn = "tls.client.issuer_dn",
}

/// The variables of nginx that no other placeholder stands for.
#[derive(Clone, Debug, PartialEq)]
pub enum NginxVariable {
    /// The request header with this name, or else with underscores for any of its hyphens.
    Header(HeaderName),
    /// The first query parameter with this name in any case, not decoded.
    Argument(Box<str>),
    /// The first cookie with this name in any case.
    Cookie(Box<str>),
    /// A question mark if there is a query.
    IsArgs,
    /// `on` over TLS.
    Https,
    /// The protocol that the client asks to switch to.
    Upgrade,
    /// Seconds since 1970, with milliseconds.
    Msec,
}

impl fmt::Display for NginxVariable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Header(name) => write!(f, "header.{name}"),
            Self::Argument(name) => write!(f, "$arg_{name}"),
            Self::Cookie(name) => write!(f, "cookie.{name}"),
            Self::IsArgs => f.write_str("$is_args"),
            Self::Https => f.write_str("$https"),
            Self::Upgrade => f.write_str("$http_upgrade"),
            Self::Msec => f.write_str("$msec"),
        }
    }
}

impl From<NginxVariable> for Template {
    fn from(variable: NginxVariable) -> Self {
        Placeholder::Nginx(variable).into()
    }
}

impl Placeholder {
    /// Whether it reads a part of the request in which clients send credentials.
    pub(super) fn may_be_secret(&self) -> bool {
        use Placeholder::*;
        let has_query = matches!(self, Uri | Query | QuerySuffix | OriginalUri | EscapedOriginalUri);
        has_query
            || matches!(self, Header(_) | Received(_) | QueryParameter(_) | Cookie(_))
            || matches!(self, Nginx(NginxVariable::Header(_) | NginxVariable::Argument(_) | NginxVariable::Cookie(_)))
    }

    fn parse(name: &str) -> Result<Self, TemplateError> {
        if let Some((_, placeholder)) = NAMED.iter().find(|(known, _)| *known == name) {
            return Ok(placeholder.clone());
        }
        let keyed = name.split_once('.').filter(|(_, key)| !key.is_empty()).and_then(|(family, key)| match family {
            "header" => key.parse().ok().map(Self::Header),
            "received" => key.parse().ok().map(Self::Received),
            "query" => Some(Self::QueryParameter(key.into())),
            "cookie" => Some(Self::Cookie(key.into())),
            "re" => Some(Self::Capture(key.into())),
            _ => None,
        });
        keyed.ok_or_else(|| {
            let key = name.split_once('.').map_or("NAME", |(_, key)| key);
            let keyed = ["header", "query", "cookie", "re"].map(|family| format!("{family}.{key}"));
            let known = NAMED.iter().map(|(known, _)| known.to_string()).chain(keyed);
            let nearest = known.min_by_key(|known| strsim::damerau_levenshtein(known, name)).unwrap_or_default();
            TemplateError { name: name.into(), nearest }
        })
    }
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("there is no placeholder {{{name}}} (the nearest is {{{nearest}}}; write \\{{ for a literal brace)")]
pub struct TemplateError {
    name: String,
    nearest: String,
}

fn is_name(text: &str) -> bool {
    let text = text.strip_prefix('?').unwrap_or(text);
    text.starts_with(|c: char| c.is_ascii_alphabetic())
        && text.chars().all(|c| c.is_ascii_alphanumeric() || "_.-".contains(c))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn braces_without_a_name_are_text() {
        let template = Template::parse(r#"{"ip": "{client_ip}", "x": {}} \{host} {"#).unwrap();
        let text = |text: &str| Part::Text(text.into());
        assert_eq!(
            template.parts(),
            [text(r#"{"ip": ""#), Part::Value(Placeholder::ClientIp), text(r#"", "x": {}} {host} {"#)]
        );
    }

    #[test]
    fn a_misspelt_placeholder_is_reported_with_the_nearest() {
        let message = |text| Template::parse(text).unwrap_err().to_string();
        assert!(message("{clientip}").contains("the nearest is {client_ip}"));
        assert!(message("{headers.Accept}").contains("the nearest is {header.Accept}"));
        assert!(message("{env.HOME}").contains("no placeholder {env.HOME}"));
    }
}
