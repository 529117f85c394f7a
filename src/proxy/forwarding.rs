//! The headers that tell a backend about the client, and whose word is taken for them.

use std::cell::RefCell;
use std::net::{IpAddr, SocketAddr};

use http::{HeaderMap, HeaderName, HeaderValue, header};
use ipnet::IpNet;

use super::client::Client;
use super::fields;

/// Who the client is, as far as trusted parties say.
pub struct Identity {
    pub ip: IpAddr,
    pub secure: bool,
    pub request_id: HeaderValue,
    /// The forwarding headers that the peer sent.
    pub received: Vec<(HeaderName, HeaderValue)>,
}

/// Removes hop-by-hop headers and whatever the peer may not claim, then adds Lintel's own.
pub fn identify(headers: &mut HeaderMap, client: &Client, authority: &HeaderValue, proxies: &[IpNet]) -> Identity {
    let is_proxy = |ip: IpAddr| proxies.iter().any(|range| range.contains(&ip));
    let trusted = is_proxy(client.remote.ip());
    let mut received = Vec::new();
    if headers.keys().any(|name| fields::is_hop_by_hop(name) || is_claim(name.as_str()) || is_forgery(name)) {
        remove_hop_by_hop(headers);
        let claims = headers.iter().filter(|(name, _)| is_claim(name.as_str()));
        received.extend(claims.map(|(name, value)| (name.clone(), value.clone())));
        fields::remove_where(headers, |name| is_forgery(name) || (!trusted && is_claim(name.as_str())));
    }

    let mut ip = client.remote.ip();
    let (mut chain, mut real_ip) = (client.remote_text.clone(), client.remote_text.clone());
    if trusted && headers.contains_key(FOR) {
        // Each trusted proxy vouches for the entry to its left, and nobody for the entries beyond.
        for hop in fields::items(headers, &FOR).rev().map_while(parse_hop) {
            ip = hop;
            if !is_proxy(hop) {
                break;
            }
        }
        chain =
            fields::value([&fields::joined(headers, &FOR, ", "), &b", "[..], client.remote_text.as_bytes()].concat());
        real_ip = fields::ip_value(ip);
    }
    let scheme = HeaderValue::from_static(if client.tls.is_some() { "https" } else { "http" });
    // With one for `CDN-Loop`.
    headers.reserve(7);
    headers.insert(FOR, chain);
    headers.insert(REAL_IP, real_ip);
    headers.entry(HOST).or_insert_with(|| authority.clone());
    headers.entry(PORT).or_insert_with(|| client.port_text.clone());
    let said_https = headers.entry(PROTO).or_insert(scheme).as_bytes().eq_ignore_ascii_case(b"https");
    let request_id = headers.entry(REQUEST_ID).or_insert_with(new_request_id).clone();
    Identity { ip, secure: said_https || client.tls.is_some(), request_id, received }
}

/// Trailers arrive after every check, so none may pose as a header that is checked or set.
pub fn clean_trailers(trailers: &mut HeaderMap) {
    fields::remove_where(trailers, |name| {
        let framing = fields::is_hop_by_hop(name) || [header::HOST, header::CONTENT_LENGTH].contains(name);
        framing || is_claim(name.as_str()) || is_forgery(name)
    });
}

fn remove_hop_by_hop(headers: &mut HeaderMap) {
    let takes_trailers = fields::has_item(headers, &header::TE, "trailers");
    let connection = fields::joined(headers, &header::CONNECTION, ",");
    fields::remove_nominated(headers, &connection);
    fields::remove_where(headers, fields::is_hop_by_hop);
    if takes_trailers {
        headers.insert(header::TE, HeaderValue::from_static("trailers"));
    }
}

/// Whether backends take a header as a proxy's statement about the client.
fn is_claim(name: &str) -> bool {
    name.starts_with("x-forwarded-")
        || name.starts_with("ssl-client-")
        || matches!(
            name,
            "forwarded"
                | "x-real-ip"
                | "x-request-id"
                | "x-scheme"
                | "x-original-forwarded-for"
                | "x-original-url"
                | "x-original-uri"
                | "x-rewrite-url"
                | "client-cert"
                | "client-cert-chain"
        )
}

/// A claim's twin with underscores or dots, or `Proxy`, which CGI turns into `HTTP_PROXY`. No peer has a use for these.
fn is_forgery(name: &HeaderName) -> bool {
    let name = name.as_str();
    name == "proxy"
        || (name.bytes().any(|byte| matches!(byte, b'_' | b'.')) && is_claim(&name.replace(['_', '.'], "-")))
}

/// Some proxies add the port.
fn parse_hop(item: &[u8]) -> Option<IpAddr> {
    let text = str::from_utf8(item).ok()?;
    let ip = text.parse().or_else(|_| text.parse::<SocketAddr>().map(|address| address.ip()));
    ip.ok().map(|ip: IpAddr| ip.to_canonical())
}

fn new_request_id() -> HeaderValue {
    let (bits, mut text) = (unique_bits(), [0; 32]);
    for (place, digit) in text.iter_mut().enumerate() {
        *digit = b"0123456789abcdef"[(bits >> (4 * place)) as usize & 15];
    }
    HeaderValue::from_bytes(&text).unwrap_or(HeaderValue::from_static("0"))
}

/// For ids, which need to be unique, not secret.
pub fn unique_bits() -> u128 {
    thread_local! {
        static HALVES: RefCell<[fastrand::Rng; 2]> = RefCell::new([seeded(), seeded()]);
    }
    HALVES.with_borrow_mut(|[high, low]| u128::from(high.u64(..)) << 64 | u128::from(low.u64(..)))
}

fn seeded() -> fastrand::Rng {
    let mut seed = [0; 8];
    match aws_lc_rs::rand::fill(&mut seed) {
        Ok(()) => fastrand::Rng::with_seed(u64::from_ne_bytes(seed)),
        Err(_) => fastrand::Rng::new(),
    }
}

const FOR: HeaderName = HeaderName::from_static("x-forwarded-for");
const HOST: HeaderName = HeaderName::from_static("x-forwarded-host");
const PORT: HeaderName = HeaderName::from_static("x-forwarded-port");
const PROTO: HeaderName = HeaderName::from_static("x-forwarded-proto");
const REAL_IP: HeaderName = HeaderName::from_static("x-real-ip");
const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");
