//! What the heads of requests and responses have in common.

use bytes::Bytes;
use http::{HeaderName, HeaderValue, header};

use super::spelling::Received;
use crate::proxy::{fields, limits};

/// Keeps a head that arrives a byte at a time from being parsed once for each byte.
#[derive(Default)]
pub struct Scan {
    seen: usize,
    empty_lines: usize,
}

impl Scan {
    /// Whether `input`, which has only grown since the last call, is worth parsing now.
    pub(super) fn is_due(&mut self, input: &[u8], limit: usize) -> bool {
        let seen = std::mem::replace(&mut self.seen, input.len());
        let news = input.get(seen.saturating_sub(2)..).unwrap_or_default();
        let ends = || news.windows(2).any(|two| two == b"\n\n") || news.windows(3).any(|three| three == b"\n\r\n");
        input.len() > seen && (seen == 0 || input.len() > limit || ends())
    }

    /// Notes that an empty line was taken from before the head, and returns how many were.
    pub(super) fn skip_line(&mut self) -> usize {
        (self.seen, self.empty_lines) = (0, self.empty_lines + 1);
        self.empty_lines
    }

    pub(super) fn restart(&mut self) {
        *self = Self::default();
    }
}

/// One copy of a head that all its values share, so that they do not keep a read buffer alive.
pub(super) struct Shared<'a> {
    input: &'a [u8],
    copy: Bytes,
    /// Only if the input has stand-ins.
    sent: Option<Bytes>,
}

impl<'a> Shared<'a> {
    /// `input` is the start of what was `sent`, or of its [`with_stand_ins`].
    pub fn new(input: &'a [u8], sent: &[u8]) -> Self {
        let sent = (input.as_ptr() != sent.as_ptr()).then(|| Bytes::copy_from_slice(&sent[..input.len()]));
        Self { input, copy: Bytes::copy_from_slice(input), sent }
    }

    pub fn into_received(self) -> Received {
        Received { head: self.copy, sent: self.sent }
    }

    pub fn len(&self) -> usize {
        self.copy.len()
    }

    /// A part of the input as it was sent.
    pub fn as_sent(&self, part: &[u8]) -> Bytes {
        self.slice(self.sent.as_ref().unwrap_or(&self.copy), part)
    }

    fn slice(&self, of: &Bytes, part: &[u8]) -> Bytes {
        let start = part.first().and_then(|first| self.input.element_offset(first));
        start.map_or_else(Bytes::new, |start| of.slice(start..start + part.len()))
    }

    pub fn value(&self, part: &[u8]) -> Result<HeaderValue, &'static str> {
        HeaderValue::from_maybe_shared(self.slice(&self.copy, part)).map_err(|_| "a header's value is not valid")
    }
}

/// A copy of a head in which bytes that httparse refuses, but other proxies pass, are replaced: a target's that are not
/// ASCII, and control characters in values. Those that end a line or a string stay, as do any that could hide where the
/// message ends or goes.
#[cold]
pub(super) fn with_stand_ins(head: &[u8]) -> Vec<u8> {
    let mut copy = head[..head.len().min(limits::HEAD_BYTES + 1)].to_vec();
    let mut lines = copy.split_mut(|&byte| byte == b'\n');
    // This stand-in is valid in a target, but not in a method or a version.
    lines.next().into_iter().flatten().filter(|byte| !byte.is_ascii()).for_each(|byte| *byte = b'?');
    for line in lines {
        let (name, value) = line.split_at_mut(line.iter().position(|&byte| byte == b':').unwrap_or(line.len()));
        let strict = ["host", "connection", "content-length", "transfer-encoding"];
        if !strict.iter().any(|strict| name.eq_ignore_ascii_case(strict.as_bytes())) {
            let controls = value.iter_mut().filter(|byte| byte.is_ascii_control() && !b"\0\t\r".contains(byte));
            controls.for_each(|byte| *byte = b' ');
        }
    }
    copy
}

pub(super) fn name(text: &str) -> Result<HeaderName, &'static str> {
    HeaderName::from_bytes(text.as_bytes()).map_err(|_| "a header's name is not valid")
}

/// What a head says of its body and its connection.
#[derive(Default)]
pub(super) struct Terms<'a> {
    pub length: Option<u64>,
    /// How many transfer codings there are, and whether the last is `chunked`.
    pub codings: usize,
    pub chunked: bool,
    keep_alive: bool,
    close: bool,
    /// The headers that `Connection` names.
    pub nominated: Vec<&'a [u8]>,
}

impl<'a> Terms<'a> {
    /// Takes note of a header, and says whether it has anything more to tell.
    #[inline]
    pub fn note(&mut self, name: &HeaderName, value: &'a [u8]) -> Result<bool, &'static str> {
        if name == header::CONTENT_LENGTH {
            let length = fields::number(value).ok_or("its Content-Length is not a number")?;
            return match self.length.replace(length) {
                Some(earlier) if earlier != length => Err("it has two different lengths"),
                earlier => Ok(earlier.is_none()),
            };
        } else if name == header::TRANSFER_ENCODING {
            for coding in value.split(|&byte| byte == b',') {
                self.codings += 1;
                self.chunked = coding.trim_ascii().eq_ignore_ascii_case(b"chunked");
            }
        } else if name == header::CONNECTION {
            for item in fields::split_list(value) {
                match item {
                    _ if item.eq_ignore_ascii_case(b"keep-alive") => self.keep_alive = true,
                    _ if item.eq_ignore_ascii_case(b"close") => self.close = true,
                    _ => self.nominated.push(item),
                }
            }
            return Ok(!self.nominated.is_empty());
        }
        Ok(true)
    }

    pub fn keeps_alive(&self, minor_version: Option<u8>) -> bool {
        (self.keep_alive || minor_version == Some(1)) && !self.close
    }
}

pub(super) const TWO_FRAMINGS: &str = "it has both Content-Length and Transfer-Encoding";
