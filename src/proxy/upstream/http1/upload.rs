//! Writes a request to a backend, framing its body anew.

use std::task::{Context, Poll};
use std::time::Duration;

use http::request::Parts;
use http::{HeaderValue, Method, header};
use http_body::Body as _;

use crate::proxy::body::Body;
use crate::proxy::codec::{Encoder, Framing, Spelling};
use crate::proxy::failure::Failure;
use crate::proxy::io::Stream;
use crate::proxy::timer::Stall;
use crate::proxy::{fields, target};

pub struct Upload {
    body: Body,
    encoder: Encoder,
    state: State,
    blocked: bool,
    begun: bool,
}

enum State {
    /// The client expects a 100, and gets it when its body is first read.
    Held(Box<Stall>),
    Streaming,
    Complete,
    /// The backend stopped reading or does not want the body. Its response may still come.
    Abandoned,
}

impl Upload {
    pub fn start(head: &Parts, body: Body, upgrade: Option<&HeaderValue>) -> Self {
        let announced = head.headers.get(header::CONTENT_LENGTH);
        let stated = || fields::number(announced?.as_bytes());
        let length = if body.is_end_stream() { Some(0) } else { body.size_hint().exact().or_else(stated) };

        let mut encoder = Encoder::for_head(0);
        let [path, mark, query] = target::for_http1(head);
        let host = head.headers.get(header::HOST).map_or(&b""[..], HeaderValue::as_bytes);
        encoder.bytes(&[head.method.as_str().as_bytes(), b" ", path, mark, query]);
        encoder.bytes(&[b" HTTP/1.1\r\nHost: ", host, b"\r\n"]);
        encoder.end_to_end(&head.headers, Spelling::of(&head.extensions));
        if let Some(protocol) = upgrade {
            encoder.header(&header::UPGRADE, protocol.as_bytes(), Spelling::default());
            encoder.text(&["Connection: Upgrade\r\n"]);
        } else if head.headers.contains_key(header::TE) {
            encoder.text(&["TE: trailers\r\nConnection: TE\r\n"]);
        }
        match length {
            Some(0) if announced.is_none() && !matches!(head.method, Method::POST | Method::PUT | Method::PATCH) => {}
            Some(length) => encoder.content_length(length),
            None => encoder.text(&["Transfer-Encoding: chunked\r\n"]),
        }
        encoder.text(&["\r\n"]);
        encoder.framing = length.map_or(Framing::Chunked { trailers: true }, Framing::Length);

        let state = match length != Some(0) && fields::has_item(&head.headers, &header::EXPECT, "100-continue") {
            true => State::Held(Box::default()),
            false => State::Streaming,
        };
        Self { body, encoder, state, blocked: false, begun: false }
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
    pub fn poll(&mut self, stream: &mut Stream, cx: &mut Context<'_>) -> Result<bool, Failure> {
        let mut moved = false;
        while !matches!(self.state, State::Complete | State::Abandoned) {
            if let State::Held(wait) = &mut self.state
                && wait.poll_for(CONTINUE_TIME, cx).is_ready()
            {
                self.proceed();
            }
            // Taken before writing, so that a small body leaves in the same packet as the head.
            let starved = matches!(self.state, State::Held(_)) || self.take_body(cx)?.is_pending();
            let written = self.encoder.poll_write(stream, &mut moved, cx);
            self.blocked = written.is_pending();
            match written {
                Poll::Ready(Err(_)) => self.state = State::Abandoned,
                Poll::Ready(Ok(())) if self.encoder.is_complete() => self.state = State::Complete,
                Poll::Ready(Ok(())) if !starved => {}
                _ => break,
            }
        }
        self.begun |= moved;
        Ok(moved)
    }

    fn take_body(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Failure>> {
        while !self.encoder.is_complete() && self.encoder.has_room() {
            let frame = std::task::ready!(self.body.poll(cx)).transpose()?;
            self.encoder.frame(frame).map_err(|_| WRONG_LENGTH)?;
        }
        Poll::Ready(Ok(()))
    }
}

const WRONG_LENGTH: Failure = Failure::bad_request("the request's body does not have the length that it announced");
/// How long to wait for a backend that may not know `Expect`. Clients wait about as long.
const CONTINUE_TIME: Duration = Duration::from_secs(1);
