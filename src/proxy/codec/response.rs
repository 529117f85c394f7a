//! Reads the head of a backend's response, and decides how its body is framed.

use std::mem::MaybeUninit;

use bytes::{Buf, BytesMut};
use http::{HeaderMap, HeaderValue, StatusCode, header};
use httparse::{ParserConfig, Status};

use super::decode::Decoder;
use super::head::{self, Scan, Shared, TWO_FRAMINGS, Terms};
use crate::proxy::body::Response;
use crate::proxy::{fields, limits};

pub struct Head {
    /// Without hop-by-hop headers, except a 101's `Upgrade`.
    pub response: Response,
    pub decoder: Decoder,
    pub keep_alive: bool,
}

/// Takes one head from the start of `input`, if it is all there.
pub fn parse(input: &mut BytesMut, scan: &mut Scan, is_head_request: bool) -> Result<Option<Head>, &'static str> {
    if !scan.is_due(input, limits::HEAD_BYTES) {
        return Ok(None);
    }
    let Some((head, length)) = read(input, input, is_head_request)? else { return Ok(None) };
    input.advance(length);
    scan.restart();
    Ok(Some(head))
}

/// The head and its length. `input` is what was `sent`, or has stand-ins for some of that.
fn read(input: &[u8], sent: &[u8], is_head_request: bool) -> Result<Option<(Head, usize)>, &'static str> {
    let mut lines = [MaybeUninit::uninit(); limits::HEADER_COUNT];
    let mut parsed = httparse::Response::new(&mut []);
    let mut config = ParserConfig::default();
    config.allow_multiple_spaces_in_response_status_delimiters(true);
    let length = match config.parse_response_with_uninit_headers(&mut parsed, input, &mut lines) {
        Ok(Status::Complete(length)) if length <= limits::HEAD_BYTES => length,
        Ok(Status::Partial) if input.len() <= limits::HEAD_BYTES => return Ok(None),
        Ok(_) | Err(httparse::Error::TooManyHeaders) => return Err("its headers are too large"),
        Err(httparse::Error::HeaderValue) if input.as_ptr() == sent.as_ptr() => {
            return read(&head::with_stand_ins(sent), sent, is_head_request);
        }
        Err(_) => return Err("it is not HTTP/1.1"),
    };
    let status = parsed.code.and_then(|code| StatusCode::from_u16(code).ok()).ok_or("its status is not valid")?;

    let (shared, mut terms) = (Shared::new(&input[..length], sent), Terms::default());
    let mut headers = HeaderMap::with_capacity(parsed.headers.len() + OWN_HEADERS);
    for line in &*parsed.headers {
        let name = head::name(line.name)?;
        let switches = name == header::UPGRADE && status == StatusCode::SWITCHING_PROTOCOLS;
        if terms.note(&name, line.value)? && (switches || !fields::is_hop_by_hop(&name)) {
            headers.append(name, shared.value(line.value)?);
        }
    }
    for nominated in terms.nominated.iter().filter(|name| !name.eq_ignore_ascii_case(b"upgrade")) {
        fields::remove_nominated(&mut headers, nominated);
    }
    let bodiless = status.is_informational() || [StatusCode::NO_CONTENT, StatusCode::NOT_MODIFIED].contains(&status);
    let decoder = match (terms.length, terms.chunked) {
        _ if terms.codings != usize::from(terms.chunked) => return Err("its Transfer-Encoding is not just chunked"),
        (Some(_), true) => return Err(TWO_FRAMINGS),
        _ if bodiless || is_head_request => Decoder::Length(0),
        (Some(length), false) => Decoder::Length(length),
        (None, true) => Decoder::ChunkSize,
        (None, false) => Decoder::UntilClose,
    };
    let keep_alive = terms.keeps_alive(parsed.version);
    if bodiless && status != StatusCode::NOT_MODIFIED {
        headers.remove(header::CONTENT_LENGTH);
    }
    let mut response = Response::default();
    response.extensions_mut().insert(shared.into_received());
    (*response.status_mut(), *response.headers_mut()) = (status, headers);
    Ok(Some((Head { response, decoder, keep_alive }, length)))
}

/// Whether a 101 names a protocol that was offered.
pub fn agrees_to(offered: Option<&HeaderValue>, response: &Response) -> bool {
    let mut offered = offered.into_iter().flat_map(|offered| fields::split_list(offered.as_bytes()));
    let chosen = response.headers().get(header::UPGRADE);
    chosen.is_some_and(|chosen| offered.any(|protocol| protocol.eq_ignore_ascii_case(chosen.as_bytes())))
}

/// Room for those that Lintel may add.
const OWN_HEADERS: usize = 2;
