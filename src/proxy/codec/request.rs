//! Reads the head of a client's request, and decides how its body is framed.

use std::mem::MaybeUninit;

use bytes::{Buf, BytesMut};
use http::request::Parts;
use http::{HeaderMap, Method, Request, StatusCode, Version};
use httparse::{Error, ParserConfig, Status};

use super::decode::Decoder;
use super::head::{self, Scan, Shared, TWO_FRAMINGS, Terms};
use crate::proxy::failure::Failure;
use crate::proxy::{limits, target};

pub struct Head {
    /// As much as could be read.
    pub parts: Parts,
    /// After an error, nobody knows where the next request starts.
    pub body: Result<Decoder, Failure>,
    pub keep_alive: bool,
}

/// Takes one head from the start of `input`, if it is all there or cannot become valid.
pub fn parse(input: &mut BytesMut, scan: &mut Scan) -> Option<Head> {
    while let [b'\r', b'\n', ..] | [b'\n', ..] = **input {
        input.advance(if input[0] == b'\r' { 2 } else { 1 });
        if scan.skip_line() > limits::EMPTY_LINES {
            return Some(only_empty_lines());
        }
    }
    if !scan.is_due(input, limits::HEAD_BYTES) {
        return None;
    }
    let allowed = &input[..input.len().min(limits::HEAD_BYTES)];
    let (head, length) = read(allowed, allowed, allowed.len() < input.len())?;
    input.advance(length);
    scan.restart();
    Some(head)
}

/// The head and its length. `allowed` is what was `sent`, or has stand-ins for some of that.
fn read(allowed: &[u8], sent: &[u8], is_cut: bool) -> Option<(Head, usize)> {
    let mut lines = [MaybeUninit::uninit(); limits::HEADER_COUNT];
    let mut parsed = httparse::Request::new(&mut []);
    let mut config = ParserConfig::default();
    config.allow_multiple_spaces_in_request_line_delimiters(true);
    let length = match config.parse_request_with_uninit_headers(&mut parsed, allowed, &mut lines) {
        Ok(Status::Complete(length)) => Ok(length),
        Ok(Status::Partial) if !is_cut => return None,
        Ok(Status::Partial) if parsed.path.is_none() => Err(Failure::URI_TOO_LONG),
        Ok(Status::Partial) => Err(too_large("the headers are too large")),
        Err(Error::TooManyHeaders) => Err(too_large("there are too many headers")),
        Err(Error::Token | Error::HeaderValue) if allowed.as_ptr() == sent.as_ptr() => {
            return read(&head::with_stand_ins(sent), sent, is_cut);
        }
        Err(error) => Err(MALFORMED.because(error)),
    };
    let shared = Shared::new(&allowed[..*length.as_ref().unwrap_or(&allowed.len())], sent);
    let (mut parts, ()) = Request::new(()).into_parts();
    let first_line = read_first_line(&parsed, &shared, &mut parts);
    let mut terms = Terms::default();
    let body = length.and(first_line).and_then(|()| {
        parts.headers = read_headers(parsed.headers, &shared, &mut terms).map_err(|why| MALFORMED.because(why))?;
        decoder(&terms, parts.version)
    });
    let keep_alive = body.is_ok() && terms.keeps_alive(parsed.version);
    let length = shared.len();
    parts.extensions.insert(shared.into_received());
    Some((Head { parts, body, keep_alive }, length))
}

#[cold]
fn only_empty_lines() -> Head {
    let (mut parts, ()) = Request::new(()).into_parts();
    parts.method = Method::from_bytes(NO_METHOD.as_bytes()).unwrap_or_default();
    Head { parts, body: Err(MALFORMED.because("too many empty lines come before it")), keep_alive: false }
}

fn read_first_line(parsed: &httparse::Request, shared: &Shared, parts: &mut Parts) -> Result<(), Failure> {
    parts.method = Method::from_bytes(parsed.method.unwrap_or(NO_METHOD).as_bytes()).map_err(|_| MALFORMED)?;
    if parsed.version == Some(0) {
        parts.version = Version::HTTP_10;
    }
    let target = shared.as_sent(parsed.path.ok_or(MALFORMED)?.as_bytes());
    parts.uri = target::parse(target, &mut parts.extensions).map_err(|error| MALFORMED.because(error))?;
    Ok(())
}

fn read_headers<'a>(
    lines: &[httparse::Header<'a>],
    shared: &Shared,
    terms: &mut Terms<'a>,
) -> Result<HeaderMap, &'static str> {
    let mut headers = HeaderMap::with_capacity(lines.len() + FORWARDING_HEADERS);
    for line in lines {
        let name = head::name(line.name)?;
        if terms.note(&name, line.value)? {
            headers.append(name, shared.value(line.value)?);
        }
    }
    Ok(headers)
}

fn decoder(terms: &Terms, version: Version) -> Result<Decoder, Failure> {
    match terms.codings {
        0 => Ok(Decoder::Length(terms.length.unwrap_or(0))),
        _ if terms.length.is_some() => Err(MALFORMED.because(TWO_FRAMINGS)),
        _ if version == Version::HTTP_10 => Err(MALFORMED.because("HTTP/1.0 has no Transfer-Encoding")),
        _ if !terms.chunked => Err(MALFORMED.because("its last transfer coding is not chunked")),
        1 => Ok(Decoder::ChunkSize),
        // Only `chunked` is decoded, so any other coding would reach the backend unannounced.
        _ => Err(Failure::new(StatusCode::NOT_IMPLEMENTED, "unsupported transfer coding")),
    }
}

fn too_large(reason: &'static str) -> Failure {
    Failure::new(StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE, reason)
}

const MALFORMED: Failure = Failure::bad_request("malformed request");
/// What the access log shows where there is none.
const NO_METHOD: &str = "-";
const FORWARDING_HEADERS: usize = 7;
