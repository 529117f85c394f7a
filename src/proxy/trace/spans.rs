//! What spans say, by OpenTelemetry's conventions for HTTP. No query, cookie or credential is among it.

use std::net::SocketAddr;

use http::request::Parts;
use http::uri::Authority;
use http::{HeaderValue, Method, StatusCode, Version, header};

use super::Trace;
use super::otlp::{self, Attribute, Span, Status};
use crate::model::{PathMatch, Upstream};
use crate::proxy::exchange::Exchange;
use crate::proxy::failure::Failure;
use crate::proxy::record;

pub fn server(trace: &Trace, ex: &Exchange) -> Span {
    let mut span = start(otlp::KIND_SERVER, &ex.head.method, otlp::nanoseconds(trace.began.0));
    span.end_time_unix_nano = trace.now();
    span.text("url.scheme", if ex.is_secure() { "https" } else { "http" });
    span.text("url.path", ex.original_uri().path());
    span.text("server.address", ex.host());
    span.number("server.port", port(ex.authority(), ex.is_secure()));
    span.text("client.address", &ex.client_ip().to_string());
    span.peer(ex.client.remote);
    span.text("network.protocol.version", version(ex.head.version));
    span.text("user_agent.original", text(ex.head.headers.get(header::USER_AGENT)));
    span.text("lintel.request_id", text(Some(ex.request_id())));
    span.number("http.response.body.size", ex.record.bytes);
    if let Some(route) = &trace.route {
        let path = pattern(&route.path);
        span.text("http.route", &path);
        span.text("lintel.route", &route.origin.to_string());
        span.name = otlp::shortened(&format!("{} {path}", span.name));
    }
    if let Some(name) = &trace.name {
        span.name = otlp::shortened(&ex.render(name.template()));
    }
    let status = ex.record.status;
    span.number("http.response.status_code", status);
    let failure = record::failure(ex);
    span.text("lintel.error", &failure.map(ToString::to_string).unwrap_or_default());
    // A 4xx is the client's fault. A failure beside a lower status is a body that broke off.
    match failure.filter(|failure| status >= 500 || (status < 400 && failure.status.is_server_error())) {
        Some(failure) => span.failed(failure.reason, &failure.to_string()),
        None if status >= 500 => span.failed(&status.to_string(), ""),
        None => {}
    }
    span
}

pub fn client<'a>(
    head: &Parts,
    upstream: &Upstream,
    endpoint: Option<SocketAddr>,
    earlier: impl Iterator<Item = &'a Span>,
    now: u64,
) -> Span {
    let mut span = start(otlp::KIND_CLIENT, &head.method, now);
    let (host, secure) = (head.headers.get(header::HOST), upstream.tls.is_some());
    let scheme = if secure { "https" } else { "http" };
    let url = Attribute::text("url.full", &format!("{scheme}://{}{}", text(host), head.uri.path()));
    let resends = earlier.filter(|span| span.attributes.contains(&url)).count() as u64;
    span.attributes.push(url);
    if resends > 0 {
        span.number("http.request.resend_count", resends);
    }
    if let Some((host, authority)) = host.and_then(|host| Some((host, Authority::try_from(host.as_bytes()).ok()?))) {
        span.text("server.address", authority.host().trim_matches(['[', ']']));
        span.number("server.port", port(host, secure));
    }
    span.text("lintel.backend", &upstream.address.to_string());
    endpoint.into_iter().for_each(|endpoint| span.peer(endpoint));
    span
}

pub fn end_client(span: &mut Span, outcome: Result<StatusCode, &Failure>, now: u64) {
    span.end_time_unix_nano = now;
    match outcome {
        Ok(status) => {
            span.number("http.response.status_code", status.as_u16());
            if status.as_u16() >= 400 {
                span.failed(status.as_str(), "");
            }
        }
        Err(failure) => span.failed(failure.reason, &failure.to_string()),
    }
}

fn start(kind: i32, method: &Method, time: u64) -> Span {
    let mut span = Span { kind, start_time_unix_nano: time, attributes: Vec::with_capacity(16), ..Span::default() };
    let known = KNOWN_METHODS.contains(&method.as_str());
    span.name = if known { method.as_str() } else { "HTTP" }.into();
    span.text("http.request.method", if known { method.as_str() } else { "_OTHER" });
    span.text("http.request.method_original", if known { "" } else { method.as_str() });
    span
}

impl Span {
    /// An empty value is left out.
    fn text(&mut self, key: &str, text: &str) {
        if !text.is_empty() {
            self.attributes.push(Attribute::text(key, text));
        }
    }

    fn number(&mut self, key: &str, number: impl Into<u64>) {
        self.attributes.push(Attribute::number(key, number));
    }

    fn peer(&mut self, address: SocketAddr) {
        self.text("network.peer.address", &address.ip().to_string());
        self.number("network.peer.port", address.port());
    }

    fn failed(&mut self, kind: &str, message: &str) {
        self.text("error.type", kind);
        self.status = Some(Status { code: otlp::STATUS_ERROR, message: otlp::shortened(message) });
    }
}

fn pattern(path: &PathMatch) -> String {
    match path {
        PathMatch::Any => "/*".into(),
        PathMatch::Exact(path) => path.to_string(),
        PathMatch::Prefix(prefix) => format!("{}/*", prefix.trim_end_matches('/')),
        PathMatch::StartsWith(start) => format!("{start}*"),
        PathMatch::Regex(pattern) => pattern.to_string(),
    }
}

fn port(host: &HeaderValue, secure: bool) -> u16 {
    let stated = Authority::try_from(host.as_bytes()).ok().and_then(|authority| authority.port_u16());
    stated.unwrap_or(if secure { 443 } else { 80 })
}

fn version(version: Version) -> &'static str {
    match version {
        Version::HTTP_10 => "1.0",
        Version::HTTP_2 => "2",
        Version::HTTP_3 => "3",
        _ => "1.1",
    }
}

fn text(value: Option<&HeaderValue>) -> &str {
    value.and_then(|value| str::from_utf8(value.as_bytes()).ok()).unwrap_or_default()
}

const KNOWN_METHODS: [&str; 10] =
    ["GET", "POST", "PUT", "DELETE", "HEAD", "PATCH", "OPTIONS", "CONNECT", "TRACE", "QUERY"];
