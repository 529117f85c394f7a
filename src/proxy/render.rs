//! Fills in templates from a request.

use std::borrow::Cow;

use base64::Engine;
use http::{HeaderName, HeaderValue, StatusCode, Uri, header};
use percent_encoding::{AsciiSet, CONTROLS, NON_ALPHANUMERIC, utf8_percent_encode};

use super::exchange::Exchange;
use super::failure::Failure;
use super::fields;
use super::tls::ClientCertificate;
use crate::model::{NginxVariable, Part, Placeholder, Template, climbs};

impl Exchange {
    pub fn render(&self, template: &Template) -> String {
        let parts = template.parts().iter().map(|part| match part {
            Part::Text(text) => Cow::Borrowed(&**text),
            Part::Value(placeholder) => self.counted_value(placeholder),
        });
        parts.collect()
    }

    pub fn render_header(&self, template: &Template) -> HeaderValue {
        fields::value(self.render(template))
    }

    /// Renders a URL, or a path and query. Parts of the request's own URI keep their escapes. Other values are
    /// escaped, so that none can add a segment or a parameter.
    pub fn render_uri(&self, template: &Template) -> String {
        let mut uri = String::new();
        for part in template.parts() {
            let (text, unsafe_bytes) = match part {
                Part::Text(text) => (Cow::Borrowed(&**text), NEVER_IN_URI),
                Part::Value(placeholder) => (self.counted_value(placeholder), escapes(placeholder, &uri)),
            };
            uri.extend(utf8_percent_encode(&text, unsafe_bytes));
        }
        uri
    }

    /// Renders a path and query that Lintel itself goes on to use.
    pub fn render_target(&self, template: &Template) -> Result<String, Failure> {
        let target = self.render_uri(template);
        self.budget.check().and_then(|()| confined(target))
    }

    /// A placeholder's value for a template, which is empty once the request's budget is spent.
    pub fn counted_value(&self, placeholder: &Placeholder) -> Cow<'_, str> {
        let value = self.budget.check().ok().map(|()| self.value(placeholder));
        value.filter(|value| self.budget.take(value.len())).unwrap_or_default()
    }

    /// Empty where the request has no such value.
    pub fn value(&self, placeholder: &Placeholder) -> Cow<'_, str> {
        let uri = &self.head.uri;
        let tls = self.client.tls.as_ref();
        let certificate = |field: fn(&ClientCertificate) -> &str| {
            Cow::Borrowed(tls.and_then(|tls| tls.client_certificate()).map_or("", field))
        };
        match placeholder {
            Placeholder::Scheme => if self.is_secure() { "https" } else { "http" }.into(),
            Placeholder::Host if self.host().contains(':') => format!("[{}]", self.host()).into(),
            Placeholder::Host => self.host().into(),
            Placeholder::HostPort => lossy(self.authority()),
            Placeholder::Port => lossy(&self.client.port_text),
            Placeholder::Method => self.head.method.as_str().into(),
            Placeholder::Protocol => super::record::version_name(self.head.version).into(),
            Placeholder::Uri => path_and_query(uri).into(),
            Placeholder::Path => uri.path().into(),
            Placeholder::Query => uri.query().unwrap_or_default().into(),
            Placeholder::QuerySuffix => path_and_query(uri).get(uri.path().len()..).unwrap_or_default().into(),
            Placeholder::OriginalUri => path_and_query(self.original_uri()).into(),
            Placeholder::OriginalPath => self.original_uri().path().into(),
            Placeholder::EscapedOriginalUri => {
                utf8_percent_encode(path_and_query(self.original_uri()), RESERVED).into()
            }
            Placeholder::ClientIp => self.client_ip().to_string().into(),
            Placeholder::RemoteHost => lossy(&self.client.remote_text),
            Placeholder::RemotePort => self.client.remote.port().to_string().into(),
            Placeholder::RequestId => lossy(self.request_id()),
            Placeholder::UpstreamHostPort => {
                self.upstream.map(|address| address.to_string()).unwrap_or_default().into()
            }
            Placeholder::User => self.user.as_deref().unwrap_or_default().into(),
            Placeholder::ErrorStatus => self.error_status.as_ref().map_or("", StatusCode::as_str).into(),
            Placeholder::ErrorText => {
                self.error_status.and_then(|status| status.canonical_reason()).unwrap_or_default().into()
            }
            Placeholder::ServerName => tls.and_then(|tls| tls.server_name()).unwrap_or_default().into(),
            Placeholder::TlsVersion => tls.map_or("", |tls| tls.version).into(),
            Placeholder::TlsCipher => tls.map_or("", |tls| tls.cipher).into(),
            Placeholder::ClientSubject => certificate(|certificate| &certificate.subject),
            Placeholder::ClientIssuer => certificate(|certificate| &certificate.issuer),
            Placeholder::ClientSubjectDn => certificate(|certificate| &certificate.subject_dn),
            Placeholder::ClientIssuerDn => certificate(|certificate| &certificate.issuer_dn),
            Placeholder::ClientResult => match tls.and_then(|tls| tls.client_certificate()).map(|it| it.distrust) {
                Some(Some(distrust)) => format!("FAILED:{}", distrust.summary()).into(),
                _ => self.value(&Placeholder::ClientVerified),
            },
            Placeholder::ClientSerial => certificate(|certificate| &certificate.serial),
            Placeholder::ClientFingerprint => certificate(|certificate| &certificate.fingerprint),
            Placeholder::ClientNames => certificate(|certificate| &certificate.names),
            Placeholder::ClientCertificate => {
                tls.and_then(|tls| tls.client_certificate()).map(|it| escaped_pem(&it.der)).unwrap_or_default().into()
            }
            Placeholder::ClientVerified => match tls.and_then(|tls| tls.client_certificate()) {
                Some(certificate) if certificate.distrust.is_none() => "SUCCESS".into(),
                Some(_) => "FAILED".into(),
                None => "NONE".into(),
            },
            Placeholder::Header(name) => join(self.head.headers.get_all(name).iter()),
            Placeholder::Received(name) => join(self.received(name)),
            Placeholder::QueryParameter(name) => self.query_parameter(name).unwrap_or_default(),
            Placeholder::Cookie(name) => self.cookie(name).unwrap_or_default().into(),
            Placeholder::Capture(name) => {
                self.captures.iter().find(|(group, _)| group == name).map_or("", |(_, text)| text).into()
            }
            Placeholder::Nginx(variable) => self.nginx_value(variable),
        }
    }

    fn nginx_value(&self, variable: &NginxVariable) -> Cow<'_, str> {
        let (headers, query) = (&self.head.headers, self.head.uri.query().unwrap_or_default());
        match variable {
            NginxVariable::Header(name) => {
                let is_twin = |other: &&HeaderName| other.as_str().replace('_', "-") == name.as_str();
                let twin = || headers.keys().filter(|other| other.as_str().contains('_')).find(is_twin);
                let name = if headers.contains_key(name) { name } else { twin().unwrap_or(name) };
                join(headers.get_all(name).iter())
            }
            NginxVariable::Argument(name) => named(query.split('&'), name).into(),
            NginxVariable::Cookie(name) => {
                let pairs =
                    headers.get_all(header::COOKIE).iter().flat_map(|line| line.as_bytes().split(|it| *it == b';'));
                named(pairs.filter_map(|pair| str::from_utf8(pair.trim_ascii()).ok()), name).into()
            }
            NginxVariable::IsArgs => if query.is_empty() { "" } else { "?" }.into(),
            NginxVariable::Https => if self.is_secure() { "on" } else { "" }.into(),
            NginxVariable::Upgrade => self.upgrade.as_ref().map(lossy).unwrap_or_default(),
            NginxVariable::Msec => {
                let now = jiff::Timestamp::now();
                format!("{}.{:03}", now.as_second(), now.subsec_millisecond()).into()
            }
        }
    }
}

/// No escape keeps `..` from being a dot segment, and a part of a harmless segment, such as `/pub..`, can become one.
pub fn confined(target: String) -> Result<String, Failure> {
    if climbs(&target) { Err(Failure::bad_request("the rewritten path has a .. segment")) } else { Ok(target) }
}

/// The bytes to escape in the value of a placeholder that follows this much of a URI.
fn escapes(placeholder: &Placeholder, before: &str) -> &'static AsciiSet {
    use Placeholder::*;
    let in_query = before.contains('?');
    match placeholder {
        Path | OriginalPath | Capture(_) if in_query => PARAMETER_SEPARATORS,
        Uri | Path | Query | QuerySuffix | OriginalUri | OriginalPath | EscapedOriginalUri | Capture(_) => NEVER_IN_URI,
        Host | HostPort | UpstreamHostPort | ClientCertificate => NEVER_IN_URI,
        Nginx(NginxVariable::IsArgs) => NEVER_IN_URI,
        // As the whole of a URL's host, such as a proxy's `X-Forwarded-Host`, it may bring its port.
        _ if !in_query && before.ends_with("://") => RESERVED_IN_HOST,
        _ => RESERVED,
    }
}

/// The value of the first `name=value` that has this name, in any case.
fn named<'a>(pairs: impl Iterator<Item = &'a str>, name: &str) -> &'a str {
    let mut pairs = pairs.filter_map(|pair| pair.split_once('='));
    pairs.find(|(key, _)| key.trim_end().eq_ignore_ascii_case(name)).map_or("", |(_, value)| value.trim_start())
}

fn path_and_query(uri: &Uri) -> &str {
    uri.path_and_query().map_or("/", |both| both.as_str())
}

fn lossy(value: &HeaderValue) -> Cow<'_, str> {
    String::from_utf8_lossy(value.as_bytes())
}

fn join<'a>(lines: impl Iterator<Item = &'a HeaderValue>) -> Cow<'a, str> {
    lines.map(lossy).reduce(|all, line| format!("{all}, {line}").into()).unwrap_or_default()
}

fn escaped_pem(der: &[u8]) -> String {
    let lines: String =
        der.chunks(48).map(|chunk| base64::engine::general_purpose::STANDARD.encode(chunk) + "\n").collect();
    let pem = format!("-----BEGIN CERTIFICATE-----\n{lines}-----END CERTIFICATE-----\n");
    utf8_percent_encode(&pem, RESERVED).to_string()
}

const NEVER_IN_URI: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'<').add(b'>').add(b'`');
const PARAMETER_SEPARATORS: &AsciiSet = &NEVER_IN_URI.add(b'&').add(b'+');
const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
const RESERVED_IN_HOST: &AsciiSet = &RESERVED.remove(b':');
