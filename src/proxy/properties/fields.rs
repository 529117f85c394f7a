//! A request's target and header fields. Each input is a target, and then lines of `name: value`.

use std::net::SocketAddr;
use std::rc::Rc;
use std::time::{Duration, SystemTime};

use base64::prelude::{BASE64_STANDARD, Engine};
use http::request::Parts;
use http::{HeaderMap, HeaderName, HeaderValue, Request, Uri, Version, header};
use ipnet::IpNet;

use crate::fuzz::text;
use crate::model::{Affinity, AffinityCarrier, Encoding, Host};
use crate::proxy::body::Body;
use crate::proxy::client::Client;
use crate::proxy::exchange::Exchange;
use crate::proxy::fields::{self, cookie};
use crate::proxy::handler::affinity::Token;
use crate::proxy::handler::compress::acceptable;
use crate::proxy::handler::files::conditions::{Outcome, judge};
use crate::proxy::handler::guard::basic::credentials;
use crate::proxy::trace::context::Context;

pub fn request_target(input: &[u8]) {
    for version in [Version::HTTP_10, Version::HTTP_11, Version::HTTP_2] {
        let sent = head(input, version);
        let routed = exchange(sent.clone(), &[]);
        if routed.malformed.is_some() {
            continue;
        }
        let hosts: Vec<_> = routed.head.headers.get_all(header::HOST).iter().map(|it| text(it.as_bytes())).collect();
        assert!(matches!(&hosts[..], [host] if Host::normalise(host).as_deref() == Some(routed.host())), "{hosts:?}");
        assert_eq!((routed.head.uri.authority(), routed.head.uri.query()), (None, sent.uri.query()));
        assert!(routed.path().starts_with('/'), "it escapes the routes for /");

        let mut passed_on = routed.head.clone();
        passed_on.uri = routed.head.uri.to_string().parse().expect("what a backend gets is a target");
        let behind = exchange(passed_on, &[]);
        assert!(behind.malformed.is_none());
        assert_eq!((behind.host(), behind.path(), &behind.head.uri), (routed.host(), routed.path(), &routed.head.uri));
    }
}

pub fn query(input: &[u8]) {
    let routed = exchange(head(input, Version::HTTP_11), &[]);
    let mut url = reqwest::Url::parse("http://a/").expect("it is a URL");
    url.set_query(routed.head.uri.query());
    for (name, _) in url.query_pairs().filter(|(name, _)| !name.is_empty()).take(8) {
        let first = url.query_pairs().find(|(other, _)| *other == name).map(|(_, value)| value);
        assert_eq!(routed.query_parameter(&name), first);
    }
}

pub fn cookies(input: &[u8]) {
    let headers = headers(input);
    let line = fields::joined(&headers, &header::COOKIE, ";");
    let [apart, joined] = [Version::HTTP_11, Version::HTTP_2].map(|version| exchange(head(input, version), &[]));
    for (name, _) in text(&line).split(';').filter_map(|pair| pair.trim_ascii().split_once('=')).take(8) {
        assert_eq!(apart.cookie(name), joined.cookie(name));
        let Some(value) = cookie(&headers, name) else { continue };
        let found = text(&line).split(';').any(|pair| pair.trim_ascii() == format!("{name}={value}"));
        assert!(found, "{name}={value} was not sent");
    }
}

pub fn forwarded(input: &[u8]) {
    let sent = head(input, Version::HTTP_11);
    let direct = exchange(sent.clone(), &[]);
    assert!(direct.client_ip() == PEER.ip() && !direct.is_secure());
    for name in ["x-forwarded-for", "x-real-ip"] {
        assert!(direct.head.headers.get_all(name).iter().eq(["10.0.0.1"]));
    }
    for name in direct.head.headers.keys() {
        let own = ["for", "host", "port", "proto"].iter().any(|own| name.as_str() == format!("x-forwarded-{own}"));
        let claims = name == header::FORWARDED || name.as_str().replace('_', "-").starts_with("x-forwarded-");
        assert!(own || !claims, "{name} is passed on");
        assert!(!fields::is_hop_by_hop(name) || name == header::TE);
    }

    let proxies: [IpNet; 1] = ["10.0.0.0/8".parse().expect("it is a range")];
    let client = exchange(sent.clone(), &proxies).client_ip();
    if !proxies[0].contains(&client) {
        let mut forged = sent;
        forged.headers = with_first(&forged.headers, "x-forwarded-for", "203.0.113.9");
        assert_eq!(exchange(forged, &proxies).client_ip(), client, "a client chooses its own address");
    }
}

pub fn accept_encoding(input: &[u8]) {
    let offered = [Encoding::Zstd, Encoding::Brotli, Encoding::Gzip];
    let accepted = |headers: &HeaderMap| acceptable(&offered, headers).collect::<Vec<_>>();
    let mut usual = accepted(&headers(input));
    assert_eq!(accepted(&headers(&input.to_ascii_uppercase())), usual);
    usual.retain(|encoding| *encoding != Encoding::Gzip);
    assert_eq!(accepted(&with_first(&headers(input), "accept-encoding", "gzip;q=0")), usual);
}

pub fn conditions(input: &[u8]) {
    let (headers, tag) = (headers(input), HeaderValue::from_static("\"tag\""));
    let has = |names: [&str; 2]| names.iter().any(|name| headers.contains_key(*name));
    let modified = SystemTime::UNIX_EPOCH + Duration::from_secs(1_700_000_000);
    for length in [0, 1, 1000, u64::MAX] {
        match judge(&headers, &tag, Some(modified), length) {
            Outcome::Part(range) => {
                assert!(range.start < range.end && range.end <= length);
                // What `Content-Range` says, asked for in turn, is the same part.
                let told = with_first(&HeaderMap::new(), "range", &format!("bytes={}-{}", range.start, range.end - 1));
                assert_eq!(judge(&told, &tag, None, length), Outcome::Part(range));
            }
            Outcome::Beyond => assert!(headers.contains_key(header::RANGE)),
            Outcome::Unchanged => assert!(has(["if-none-match", "if-modified-since"])),
            Outcome::Changed => assert!(has(["if-match", "if-unmodified-since"])),
            Outcome::Whole => {}
        }
    }
}

pub fn basic_credentials(input: &[u8]) {
    let shown = |pair: &[u8]| fields::value(format!("Basic {}", BASE64_STANDARD.encode(pair)));
    if let Some((name, password)) = headers(input).get(header::AUTHORIZATION).and_then(credentials) {
        assert_eq!(credentials(&shown(&[name.as_bytes(), b":", &password].concat())), Some((name, password)));
    }
    assert_eq!(credentials(&shown(&[b"ada:", input].concat())), Some(("ada".into(), input.into())));
}

pub fn affinity_token(input: &[u8]) {
    let carrier = AffinityCarrier::Header(HeaderName::from_static("session"));
    let lifetime = Some(Duration::from_secs(100 * 365 * 86400));
    let affinity = Affinity { carrier, lifetime, idle: lifetime, move_on_failure: false, rebalance: false };
    let mut routed = exchange(head(input, Version::HTTP_11), &[]);
    let Some(token) = Token::read(&affinity, &routed) else { return };
    routed.head.headers.insert("session", fields::value(token.to_string()));
    assert_eq!(Token::read(&affinity, &routed).map(|again| again.to_string()), Some(token.to_string()));
}

pub fn trace_context(input: &[u8]) {
    let sent = headers(input);
    let Some(context) = Context::read(&sent) else { return };
    let mut written = HeaderMap::new();
    context.write(context.span, &mut written);
    let ids = |headers: &HeaderMap| headers["traceparent"].as_bytes()[2..53].to_vec();
    assert_eq!(ids(&written), ids(&sent));
    assert_eq!(Context::read(&written), Some(context));
}

fn exchange(head: Parts, proxies: &[IpNet]) -> Exchange {
    Exchange::new(head, Body::Empty, Rc::new(Client::new(PEER, PEER, 80)), proxies)
}

fn head(input: &[u8], version: Version) -> Parts {
    let (mut head, ()) = Request::new(()).into_parts();
    head.uri = input.split(|byte| *byte == b'\n').next().and_then(|line| Uri::try_from(line).ok()).unwrap_or_default();
    (head.version, head.headers) = (version, headers(input));
    head
}

fn headers(input: &[u8]) -> HeaderMap {
    let field = |line: &[u8]| {
        let (name, value) = line.split_at(line.iter().position(|byte| *byte == b':')?);
        HeaderName::from_bytes(name).ok().zip(HeaderValue::from_bytes(value[1..].trim_ascii()).ok())
    };
    input.split(|byte| *byte == b'\n').skip(1).filter_map(field).take(crate::proxy::limits::HEADER_COUNT).collect()
}

/// The headers, after one more line.
fn with_first(headers: &HeaderMap, name: &'static str, value: &str) -> HeaderMap {
    let rest = headers.iter().map(|(name, value)| (name.clone(), value.clone()));
    [(HeaderName::from_static(name), fields::value(value))].into_iter().chain(rest).collect()
}

const PEER: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(std::net::Ipv4Addr::new(10, 0, 0, 1)), 1234);
