//! Writes a request to a backend, framing its body anew.

use std::io::{self, IoSlice, Write};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::{Buf, Bytes};
use http::request::Parts;
use http::{HeaderMap, HeaderName, HeaderValue, Method, header};
use http_body::Body as _;
use tokio::io::AsyncWrite;
use tokio::time::Sleep;

use crate::proxy::body::Body;
use crate::proxy::failure::Failure;
use crate::proxy::fields;
use crate::proxy::io::Stream;

pub struct Upload {
    body: Body,
    /// Bytes of the body still to come, or `None` if it is sent in chunks.
    left: Option<u64>,
    /// Goes out after the connection's output buffer, without being copied into it.
    data: Bytes,
    /// Whether a chunk still needs its closing line break.
    in_chunk: bool,
    state: State,
    blocked: bool,
    begun: bool,
}

enum State {
    /// The client expects a 100, and gets it when its body is first read.
    Held(Pin<Box<Sleep>>),
    Streaming,
    /// All of it is in the buffers.
    Ending,
    Complete,
    /// The backend stopped reading or does not want the body. Its response may still come.
    Abandoned,
}

impl Upload {
    pub fn start(output: &mut Vec<u8>, head: &Parts, body: Body, upgrade: Option<&HeaderValue>) -> Self {
        let announced = head.headers.get(header::CONTENT_LENGTH);
        let length = || announced?.to_str().ok()?.parse().ok();
        let left = if body.is_end_stream() { Some(0) } else { body.size_hint().exact().or_else(length) };

        output.clear();
        let target = head.uri.path_and_query().map_or("/", |target| target.as_str());
        for part in [head.method.as_str(), " ", target, " HTTP/1.1\r\n"] {
            output.extend_from_slice(part.as_bytes());
        }
        write_line(output, &header::HOST, head.headers.get(header::HOST).map_or(b"", HeaderValue::as_bytes));
        write_lines(output, &head.headers);
        let takes_trailers = head.headers.contains_key(header::TE);
        if let Some(protocol) = upgrade {
            write_line(output, &header::UPGRADE, protocol.as_bytes());
            output.extend_from_slice(b"Connection: Upgrade\r\n");
        } else if takes_trailers {
            output.extend_from_slice(b"TE: trailers\r\nConnection: TE\r\n");
        }
        match left {
            Some(0) if announced.is_none() && ![Method::POST, Method::PUT, Method::PATCH].contains(&head.method) => {}
            Some(length) => drop(write!(output, "Content-Length: {length}\r\n")),
            None => output.extend_from_slice(b"Transfer-Encoding: chunked\r\n"),
        }
        output.extend_from_slice(b"\r\n");

        let state = match left {
            Some(0) => State::Ending,
            _ if fields::has_item(&head.headers, &header::EXPECT, "100-continue") => {
                State::Held(Box::pin(tokio::time::sleep(CONTINUE_TIME)))
            }
            _ => State::Streaming,
        };
        Self { body, left, data: Bytes::new(), in_chunk: false, state, blocked: false, begun: false }
    }

    /// Lets a held body go.
    pub fn proceed(&mut self) {
        if matches!(self.state, State::Held(_)) {
            self.state = State::Streaming;
        }
    }

    /// Makes sure that a held body is never asked for.
    pub fn withhold(&mut self) {
        if matches!(self.state, State::Held(_)) {
            self.state = State::Abandoned;
        }
    }

    pub fn has_begun(&self) -> bool {
        self.begun
    }

    pub fn is_blocked(&self) -> bool {
        self.blocked
    }

    pub fn is_complete(&self) -> bool {
        matches!(self.state, State::Complete)
    }

    /// Sends all that can be sent now, and says whether that was anything. Only the body's own failure is an error:
    /// a backend may answer and close without reading it all, so a broken connection is for the reader to report.
    pub fn poll(&mut self, stream: &mut Stream, output: &mut Vec<u8>, cx: &mut Context<'_>) -> Result<bool, Failure> {
        let mut moved = false;
        while !matches!(self.state, State::Complete | State::Abandoned) {
            if let State::Held(wait) = &mut self.state
                && wait.as_mut().poll(cx).is_ready()
            {
                self.proceed();
            }
            // Taken before writing, so that a small body leaves in the same packet as the head.
            let asked = matches!(self.state, State::Streaming) && self.data.is_empty();
            let starved = asked && self.poll_body(output, cx)?.is_pending();
            let written = self.poll_write(stream, output, &mut moved, cx);
            self.blocked = written.is_pending();
            match (written, &self.state) {
                (Poll::Ready(Err(_)), _) => self.state = State::Abandoned,
                (Poll::Ready(Ok(())), State::Ending) => self.state = State::Complete,
                (Poll::Ready(Ok(())), State::Streaming) if !starved => {}
                _ => break,
            }
        }
        self.begun |= moved;
        Ok(moved)
    }

    fn poll_body(&mut self, output: &mut Vec<u8>, cx: &mut Context<'_>) -> Poll<Result<(), Failure>> {
        // Closed now and not with the next chunk, which may be long in coming: many servers wait for it.
        if std::mem::take(&mut self.in_chunk) {
            output.extend_from_slice(b"\r\n");
        }
        let wrong_length = || Failure::bad_request("the request's body does not have the length that it announced");
        let frame = ready!(self.body.poll(cx)).transpose()?;
        match (frame.map(|frame| frame.into_data()), &mut self.left) {
            (Some(Ok(data)), _) if data.is_empty() => {}
            (Some(Ok(data)), Some(left)) => {
                *left = left.checked_sub(data.len() as u64).ok_or_else(wrong_length)?;
                self.data = data;
                if *left == 0 {
                    self.state = State::Ending;
                }
            }
            (Some(Ok(data)), None) => {
                let _ = write!(output, "{:x}\r\n", data.len());
                (self.data, self.in_chunk) = (data, true);
            }
            (_, Some(_)) => return Poll::Ready(Err(wrong_length())),
            (last, None) => {
                output.extend_from_slice(b"0\r\n");
                if let Some(trailers) = last.and_then(|frame| frame.err()?.into_trailers().ok()) {
                    write_lines(output, &trailers);
                }
                output.extend_from_slice(b"\r\n");
                self.state = State::Ending;
            }
        }
        Poll::Ready(Ok(()))
    }

    fn poll_write(
        &mut self,
        stream: &mut Stream,
        output: &mut Vec<u8>,
        moved: &mut bool,
        cx: &mut Context<'_>,
    ) -> Poll<io::Result<()>> {
        let mut stream = Pin::new(stream);
        while !output.is_empty() || !self.data.is_empty() {
            let count = match self.data.is_empty() {
                true => ready!(stream.as_mut().poll_write(cx, output))?,
                false => {
                    ready!(stream.as_mut().poll_write_vectored(cx, &[IoSlice::new(output), IoSlice::new(&self.data)]))?
                }
            };
            if count == 0 {
                return Poll::Ready(Err(io::ErrorKind::WriteZero.into()));
            }
            *moved = true;
            let buffered = count.min(output.len());
            output.drain(..buffered);
            self.data.advance(count - buffered);
        }
        stream.poll_flush(cx)
    }
}

/// Writes the headers that are not written apart.
fn write_lines(output: &mut Vec<u8>, headers: &HeaderMap) {
    for (name, value) in headers {
        if name != header::HOST && name != header::CONTENT_LENGTH && !fields::is_hop_by_hop(name) {
            write_line(output, name, value.as_bytes());
        }
    }
}

/// Names are capitalised, for backends that wrongly care.
fn write_line(output: &mut Vec<u8>, name: &HeaderName, value: &[u8]) {
    let mut previous = b'-';
    output.extend(name.as_str().bytes().map(|byte| match std::mem::replace(&mut previous, byte) {
        b'-' => byte.to_ascii_uppercase(),
        _ => byte,
    }));
    output.extend_from_slice(b": ");
    output.extend_from_slice(value);
    output.extend_from_slice(b"\r\n");
}

/// How long to wait for a backend that may not know `Expect`. Clients wait about as long.
const CONTINUE_TIME: Duration = Duration::from_secs(1);
