//! Reads the head of a backend's response, and decides how its body is framed.

use std::mem::MaybeUninit;

use bytes::{Bytes, BytesMut};
use http::{HeaderMap, HeaderName, HeaderValue, StatusCode, header};

use super::decode::Decoder;
use crate::proxy::body::Response;
use crate::proxy::{fields, limits};

pub struct Head {
    /// Without hop-by-hop headers, except a 101's `Upgrade`.
    pub response: Response,
    pub decoder: Decoder,
    pub keep_alive: bool,
}

/// Takes one head from the start of `input`, if it is all there.
pub fn parse(input: &mut BytesMut, is_head_request: bool) -> Result<Option<Head>, &'static str> {
    if input.is_empty() {
        return Ok(None);
    }
    let mut lines = [MaybeUninit::uninit(); limits::HEADER_COUNT];
    let mut parsed = httparse::Response::new(&mut []);
    let length =
        match httparse::ParserConfig::default().parse_response_with_uninit_headers(&mut parsed, input, &mut lines) {
            Ok(httparse::Status::Complete(length)) if length <= limits::HEAD_BYTES => length,
            Ok(httparse::Status::Partial) if input.len() <= limits::HEAD_BYTES => return Ok(None),
            Ok(_) | Err(httparse::Error::TooManyHeaders) => return Err("its headers are too large"),
            Err(_) => return Err("it is not HTTP/1.1"),
        };
    let status = parsed.code.and_then(|code| StatusCode::from_u16(code).ok()).ok_or("its status is not valid")?;

    // One copy that all values share, so that the read buffer is free for the body.
    let copy = Bytes::copy_from_slice(&input[..length]);
    let mut headers = HeaderMap::with_capacity(parsed.headers.len() + SPARE_HEADERS);
    let mut framing = Framing { keep_alive: parsed.version == Some(1), ..Framing::default() };
    for line in &*parsed.headers {
        let name = HeaderName::from_bytes(line.name.as_bytes()).map_err(|_| "a header's name is not valid")?;
        if framing.keeps(&name, line.value)? || (name == header::UPGRADE && status == StatusCode::SWITCHING_PROTOCOLS) {
            let start = line.value.first().and_then(|first| input.element_offset(first)).unwrap_or(0);
            let value = HeaderValue::from_maybe_shared(copy.slice(start..start + line.value.len()));
            headers.append(name, value.map_err(|_| "a header's value is not valid")?);
        }
    }
    for nominated in framing.nominated.iter().filter(|name| !name.eq_ignore_ascii_case(b"upgrade")) {
        fields::remove_nominated(&mut headers, nominated);
    }
    let bodiless = status.is_informational() || [StatusCode::NO_CONTENT, StatusCode::NOT_MODIFIED].contains(&status);
    let decoder = match (framing.length, framing.chunked) {
        (Some(_), true) => return Err("it has both Content-Length and Transfer-Encoding"),
        _ if bodiless || is_head_request => Decoder::Length(0),
        (Some(length), false) => Decoder::Length(length),
        (None, true) => Decoder::ChunkSize,
        (None, false) => Decoder::UntilClose,
    };
    let keep_alive = framing.keep_alive && !framing.close;
    if bodiless && status != StatusCode::NOT_MODIFIED {
        headers.remove(header::CONTENT_LENGTH);
    }
    bytes::Buf::advance(input, length);
    let mut response = Response::default();
    (*response.status_mut(), *response.headers_mut()) = (status, headers);
    Ok(Some(Head { response, decoder, keep_alive }))
}

/// Whether a 101 names a protocol that was offered.
pub fn agrees_to(offered: Option<&HeaderValue>, response: &Response) -> bool {
    let mut offered = offered.into_iter().flat_map(|offered| fields::split_list(offered.as_bytes()));
    let chosen = response.headers().get(header::UPGRADE);
    chosen.is_some_and(|chosen| offered.any(|protocol| protocol.eq_ignore_ascii_case(chosen.as_bytes())))
}

#[derive(Default)]
struct Framing<'a> {
    length: Option<u64>,
    chunked: bool,
    keep_alive: bool,
    close: bool,
    nominated: Vec<&'a [u8]>,
}

impl<'a> Framing<'a> {
    /// Takes note of a header, and says whether it is passed on.
    fn keeps(&mut self, name: &HeaderName, value: &'a [u8]) -> Result<bool, &'static str> {
        if name == header::CONTENT_LENGTH {
            let digits = str::from_utf8(value).ok().filter(|text| text.bytes().all(|byte| byte.is_ascii_digit()));
            let length = digits.and_then(|digits| digits.parse().ok()).ok_or("its Content-Length is not a number")?;
            return match self.length.replace(length) {
                Some(earlier) if earlier != length => Err("it has two different lengths"),
                earlier => Ok(earlier.is_none()),
            };
        } else if name == header::TRANSFER_ENCODING {
            if std::mem::replace(&mut self.chunked, true) || !value.eq_ignore_ascii_case(b"chunked") {
                return Err("its Transfer-Encoding is not just chunked");
            }
        } else if name == header::CONNECTION {
            for item in fields::split_list(value) {
                match item {
                    _ if item.eq_ignore_ascii_case(b"keep-alive") => self.keep_alive = true,
                    _ if item.eq_ignore_ascii_case(b"close") => self.close = true,
                    _ => self.nominated.push(item),
                }
            }
        }
        Ok(!fields::is_hop_by_hop(name))
    }
}

/// hyper reuses a response's map for the connection's next request, which gains the forwarding headers.
const SPARE_HEADERS: usize = 6;
