//! Writes a message: its head, and its body in a framing of Lintel's own making.

use std::io::{self, IoSlice, Write};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::{Buf, Bytes};
use http::{HeaderMap, HeaderName, header};
use http_body::Frame;
use tokio::io::AsyncWrite;

use super::Spelling;
use crate::proxy::fields;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Framing {
    /// This many bytes are left. Every body that is complete ends up as `Length(0)`.
    Length(u64),
    Chunked {
        trailers: bool,
    },
    UntilClose,
}

/// Gathers what is small into one write. It holds no memory once all is written.
pub struct Encoder {
    pub framing: Framing,
    gathered: Vec<u8>,
    /// Goes out after `gathered` without being copied, and `tail` after it.
    large: Bytes,
    tail: &'static [u8],
}

#[derive(Debug)]
pub struct WrongLength;

impl Encoder {
    /// `body` is the length of a body that is at hand.
    pub fn for_head(body: usize) -> Self {
        let gathered = Vec::with_capacity(USUAL_HEAD + if body <= COPIED { body } else { 0 });
        Self { gathered, ..Self::default() }
    }

    pub fn text(&mut self, parts: &[&str]) {
        parts.iter().for_each(|part| self.gathered.extend_from_slice(part.as_bytes()));
    }

    pub fn bytes(&mut self, parts: &[&[u8]]) {
        parts.iter().for_each(|part| self.gathered.extend_from_slice(part));
    }

    pub fn header(&mut self, name: &HeaderName, value: &[u8], spelling: Spelling<'_>) {
        self.gathered.reserve(name.as_str().len() + value.len() + 4);
        spelling.write(name, value, &mut self.gathered);
    }

    pub fn content_length(&mut self, length: u64) {
        self.text(&["Content-Length: ", itoa::Buffer::new().format(length), "\r\n"]);
    }

    /// Writes the headers that are for the far end, other than `Host` and `Content-Length`.
    pub fn end_to_end(&mut self, headers: &HeaderMap, spelling: Spelling<'_>) {
        for (name, value) in headers {
            if name != header::HOST && name != header::CONTENT_LENGTH && !fields::is_hop_by_hop(name) {
                self.header(name, value.as_bytes(), spelling);
            }
        }
    }

    /// Adds a body's next frame, or its end. Only while [`has_room`](Self::has_room).
    pub fn frame(&mut self, frame: Option<Frame<Bytes>>) -> Result<(), WrongLength> {
        match (frame.map(Frame::into_data), &mut self.framing) {
            (Some(Ok(data)), _) if data.is_empty() => {}
            (Some(Ok(data)), Framing::Length(left)) => {
                *left = left.checked_sub(data.len() as u64).ok_or(WrongLength)?;
                self.data(data, b"");
            }
            (Some(Ok(data)), Framing::UntilClose) => self.data(data, b""),
            (Some(Ok(data)), Framing::Chunked { .. }) => {
                let _ = write!(self.gathered, "{:x}\r\n", data.len());
                self.data(data, b"\r\n");
            }
            (_, Framing::Length(1..)) => return Err(WrongLength),
            (last, &mut Framing::Chunked { trailers: wanted }) => {
                self.text(&["0\r\n"]);
                if let Some(trailers) = last.and_then(|frame| frame.err()?.into_trailers().ok()).filter(|_| wanted) {
                    self.end_to_end(&trailers, Spelling::default());
                }
                self.text(&["\r\n"]);
                self.framing = Framing::Length(0);
            }
            _ => self.framing = Framing::Length(0),
        }
        Ok(())
    }

    fn data(&mut self, data: Bytes, tail: &'static [u8]) {
        if data.len() <= COPIED {
            self.gathered.extend_from_slice(&data);
            self.gathered.extend_from_slice(tail);
        } else {
            (self.large, self.tail) = (data, tail);
        }
    }

    /// Whether all of the body has been added.
    pub fn is_complete(&self) -> bool {
        self.framing == Framing::Length(0)
    }

    pub fn has_room(&self) -> bool {
        self.large.is_empty() && self.tail.is_empty() && self.gathered.len() < GATHERED
    }

    /// Writes and flushes all that was added. `moved` is set if any of it was taken.
    pub fn poll_write(
        &mut self,
        stream: &mut (impl AsyncWrite + Unpin),
        moved: &mut bool,
        cx: &mut Context<'_>,
    ) -> Poll<io::Result<()>> {
        let mut stream = Pin::new(stream);
        loop {
            let count = match [&self.gathered, &*self.large, self.tail] {
                [[], [], []] => break,
                [gathered, [], []] => ready!(stream.as_mut().poll_write(cx, gathered))?,
                all => ready!(stream.as_mut().poll_write_vectored(cx, &all.map(IoSlice::new)))?,
            };
            if count == 0 {
                return Poll::Ready(Err(io::ErrorKind::WriteZero.into()));
            }
            *moved = true;
            self.advance(count);
        }
        (self.gathered, self.large) = Default::default();
        stream.poll_flush(cx)
    }

    fn advance(&mut self, count: usize) {
        let of_gathered = count.min(self.gathered.len());
        let of_large = (count - of_gathered).min(self.large.len());
        self.gathered.drain(..of_gathered);
        self.large.advance(of_large);
        self.tail = &self.tail[count - of_gathered - of_large..];
    }
}

impl Default for Encoder {
    fn default() -> Self {
        Self { framing: Framing::Length(0), gathered: Vec::new(), large: Bytes::new(), tail: b"" }
    }
}

const USUAL_HEAD: usize = 1024;
/// Up to here, a copy is cheaper than a vectored write.
const COPIED: usize = 8 << 10;
const GATHERED: usize = 32 << 10;
