//! Header fields: reading lists and cookies, and removing those that belong to one hop.

use std::net::IpAddr;

use http::{HeaderMap, HeaderName, HeaderValue, header};

/// The items of a comma-separated header, over all its lines.
pub fn items<'a>(headers: &'a HeaderMap, name: &HeaderName) -> impl DoubleEndedIterator<Item = &'a [u8]> + use<'a> {
    headers.get_all(name).into_iter().flat_map(|line| split_list(line.as_bytes()))
}

pub fn split_list(line: &[u8]) -> impl DoubleEndedIterator<Item = &[u8]> {
    line.split(|&byte| byte == b',').map(<[u8]>::trim_ascii).filter(|item| !item.is_empty())
}

pub fn has_item(headers: &HeaderMap, name: &HeaderName, wanted: &str) -> bool {
    items(headers, name).any(|item| item.eq_ignore_ascii_case(wanted.as_bytes()))
}

/// Adds to `Vary`, unless it already has this.
pub fn vary(headers: &mut HeaderMap, name: &'static str) {
    if !has_item(headers, &header::VARY, name) {
        headers.append(header::VARY, HeaderValue::from_static(name));
    }
}

/// The first cookie of this name.
pub fn cookie<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    let pairs =
        headers.get_all(header::COOKIE).into_iter().flat_map(|line| line.as_bytes().split(|&byte| byte == b';'));
    let mut values = pairs.filter_map(|pair| pair.trim_ascii().strip_prefix(name.as_bytes())?.strip_prefix(b"="));
    str::from_utf8(values.next()?).ok()
}

/// All lines of a header as one.
pub fn joined(headers: &HeaderMap, name: &HeaderName, separator: &str) -> Vec<u8> {
    headers.get_all(name).iter().map(HeaderValue::as_bytes).collect::<Vec<_>>().join(separator.as_bytes())
}

/// A value that is nothing but decimal digits.
pub fn number(value: &[u8]) -> Option<u64> {
    let digit = |number: u64, &byte: &u8| number.checked_mul(10)?.checked_add(char::from(byte).to_digit(10)?.into());
    value.iter().try_fold(0, digit).filter(|_| !value.is_empty())
}

pub fn is_hop_by_hop(name: &HeaderName) -> bool {
    matches!(
        name.as_str(),
        "connection" | "keep-alive" | "proxy-connection" | "te" | "transfer-encoding" | "upgrade" | "http2-settings"
    )
}

/// Removes the headers that a `Connection` line names, other than those that the message cannot do without.
pub fn remove_nominated(headers: &mut HeaderMap, connection: &[u8]) {
    for name in split_list(connection).filter(|name| !name.eq_ignore_ascii_case(b"keep-alive")) {
        match HeaderName::from_bytes(name) {
            Ok(name) if name != header::HOST && name != header::CONTENT_LENGTH => drop(headers.remove(name)),
            _ => {}
        }
    }
}

pub fn remove_where(headers: &mut HeaderMap, unwanted: impl Fn(&HeaderName) -> bool) {
    for name in headers.keys().filter(|name| unwanted(name)).cloned().collect::<Vec<_>>() {
        headers.remove(name);
    }
}

/// Removes a header, and its spellings with underscores or dots, which CGI and its heirs cannot tell from it.
pub fn remove_with_twins(headers: &mut HeaderMap, name: &HeaderName) {
    let hyphenated = |byte| if matches!(byte, b'_' | b'.') { b'-' } else { byte };
    let name = name.as_str();
    remove_where(headers, |other| {
        other.as_str().len() == name.len() && other.as_str().bytes().map(hyphenated).eq(name.bytes().map(hyphenated))
    });
}

/// A header value from any text. Control characters are dropped, so that it can never become a second header.
pub fn value(text: impl Into<Vec<u8>>) -> HeaderValue {
    let mut bytes = text.into();
    bytes.retain(|&byte| byte == b'\t' || !byte.is_ascii_control());
    HeaderValue::from_maybe_shared(bytes::Bytes::from(bytes)).unwrap_or(HeaderValue::from_static(""))
}

pub fn ip_value(ip: IpAddr) -> HeaderValue {
    value(ip.to_string())
}

/// Counts the passes of a request through proxies. See RFC 8586.
pub const CDN_LOOP: HeaderName = HeaderName::from_static("cdn-loop");
