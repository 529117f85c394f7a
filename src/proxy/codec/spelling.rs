//! How the names of headers are spelt in HTTP/1. Case should not matter, but to many devices and old libraries it does.

use std::sync::Arc;

use bytes::Bytes;
use http::{Extensions, HeaderName, StatusCode};

/// What is known of how one message is spelt.
#[derive(Clone, Copy, Default)]
pub struct Spelling<'a> {
    received: Option<&'a Received>,
    written: Option<&'a Written>,
}

impl<'a> Spelling<'a> {
    pub fn of(extensions: &'a Extensions) -> Self {
        Self { received: extensions.get(), written: extensions.get() }
    }

    /// Has a header that a route sets go out under this spelling of its name.
    pub fn add(name: &Arc<str>, extensions: &mut Extensions) {
        let Written(names) = extensions.get_or_insert_default();
        if !names.contains(name) {
            names.push(name.clone());
        }
    }

    /// Writes a header's line, with its name as it came, as a route wrote it, or as is usual.
    #[inline]
    pub(super) fn write(self, name: &HeaderName, value: &[u8], out: &mut Vec<u8>) {
        let written = || self.written?.0.iter().find(|it| it.eq_ignore_ascii_case(name.as_str()));
        let line = self.received.and_then(|head| head.line(name, value));
        match line.map(|(spelt, _)| spelt).or_else(|| Some(written()?.as_bytes())) {
            Some(spelt) => out.extend_from_slice(spelt),
            None => write_usual(name, out),
        }
        out.extend_from_slice(b": ");
        out.extend_from_slice(line.map_or(value, |(_, sent)| sent));
        out.extend_from_slice(b"\r\n");
    }

    /// A response's reason phrase as it came, unless its status has changed.
    pub fn reason(self, status: StatusCode) -> &'a [u8] {
        let usual = || status.canonical_reason().unwrap_or_default().as_bytes();
        self.received.and_then(|head| head.reason(status)).unwrap_or_else(usual)
    }
}

/// In a message's extensions: the names that routes have set.
#[derive(Clone, Default)]
struct Written(Vec<Arc<str>>);

/// In a message's extensions: its head as it came. The values of its headers are slices of this.
#[derive(Clone)]
pub(super) struct Received {
    pub(super) head: Bytes,
    /// Only if `head` has stand-ins for some of its bytes.
    pub(super) sent: Option<Bytes>,
}

impl Received {
    /// The name and value of the line that this value came in. A value that a route has set has none.
    #[inline]
    fn line(&self, name: &HeaderName, value: &[u8]) -> Option<(&[u8], &[u8])> {
        let name = name.as_str().as_bytes();
        let Some(first) = value.first() else {
            let lines = self.head.split(|&byte| byte == b'\n');
            let mut names = lines.filter_map(|line| line.trim_ascii_end().strip_suffix(b":"));
            return Some((names.find(|spelt| spelt.eq_ignore_ascii_case(name))?, b""));
        };
        let start = self.head.element_offset(first)?;
        let before = self.head[..start].trim_ascii_end().strip_suffix(b":")?;
        let spelt = &before[before.len().checked_sub(name.len())?..];
        let value = self.sent.as_ref().unwrap_or(&self.head).get(start..start + value.len())?;
        spelt.eq_ignore_ascii_case(name).then_some((spelt, value))
    }

    fn reason(&self, status: StatusCode) -> Option<&[u8]> {
        let line = self.sent.as_ref().unwrap_or(&self.head).trim_ascii_start().split(|&byte| byte == b'\n').next()?;
        Some(line.get("HTTP/1.1".len()..)?.trim_ascii_start().strip_prefix(status.as_str().as_bytes())?.trim_ascii())
    }
}

/// Writes a name as its specification does, or else with a capital for each word.
fn write_usual(name: &HeaderName, out: &mut Vec<u8>) {
    let name = name.as_str();
    if let Some(irregular) = irregular(name) {
        return out.extend_from_slice(irregular.as_bytes());
    }
    let start = out.len();
    out.extend_from_slice(name.as_bytes());
    if let Some((first, rest)) = out[start..].split_first_mut() {
        first.make_ascii_uppercase();
        let words = rest.iter_mut().zip(name.bytes()).filter(|(_, before)| *before == b'-');
        words.for_each(|(byte, _)| byte.make_ascii_uppercase());
    }
}

fn irregular(name: &str) -> Option<&'static str> {
    Some(match name {
        "cdn-loop" => "CDN-Loop",
        "content-id" => "Content-ID",
        "content-md5" => "Content-MD5",
        "dasl" => "DASL",
        "dav" => "DAV",
        "dnt" => "DNT",
        "dpop" => "DPoP",
        "etag" => "ETag",
        "last-event-id" => "Last-Event-ID",
        "mime-version" => "MIME-Version",
        "p3p" => "P3P",
        "sec-websocket-accept" => "Sec-WebSocket-Accept",
        "sec-websocket-extensions" => "Sec-WebSocket-Extensions",
        "sec-websocket-key" => "Sec-WebSocket-Key",
        "sec-websocket-protocol" => "Sec-WebSocket-Protocol",
        "sec-websocket-version" => "Sec-WebSocket-Version",
        "soapaction" => "SOAPAction",
        "te" => "TE",
        "www-authenticate" => "WWW-Authenticate",
        "x-api-key" => "X-API-Key",
        "x-correlation-id" => "X-Correlation-ID",
        "x-csrf-token" => "X-CSRF-Token",
        "x-dns-prefetch-control" => "X-DNS-Prefetch-Control",
        "x-http-method-override" => "X-HTTP-Method-Override",
        "x-original-uri" => "X-Original-URI",
        "x-original-url" => "X-Original-URL",
        "x-real-ip" => "X-Real-IP",
        "x-request-id" => "X-Request-ID",
        "x-ua-compatible" => "X-UA-Compatible",
        "x-xsrf-token" => "X-XSRF-TOKEN",
        "x-xss-protection" => "X-XSS-Protection",
        _ => return None,
    })
}
