//! Writes a response to an HTTP/1 client.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use http::response::Parts;
use http::{Response, StatusCode, header};
use http_body::Body as _;

use super::Outcome;
use super::link::Link;
use crate::proxy::codec::{Encoder, Framing, Spelling};
use crate::proxy::failure::Failure;
use crate::proxy::http::date;
use crate::proxy::http::request::Outgoing;
use crate::proxy::timer::Stall;
use crate::proxy::{fields, limits};

/// What a request said about the form of its response.
#[derive(Clone, Copy)]
pub(super) struct Asked {
    /// HTTP/1.0.
    pub is_old: bool,
    pub is_head: bool,
    pub keep_alive: bool,
    pub trailers: bool,
}

pub(super) struct Reply {
    encoder: Encoder,
    body: Outgoing,
    /// What becomes of the connection once the encoder is empty.
    outcome: Outcome,
    /// Whether only the end of the connection ends the body, as for HTTP/1.0.
    ends_at_close: bool,
    stall: Stall,
}

impl Reply {
    pub fn new(response: Response<Outgoing>, asked: Asked, link: &Link) -> Self {
        let (head, body) = response.into_parts();
        let (owed, reusable) = link.begin_response();
        let exact = body.size_hint().exact();
        let mut encoder = owed.unwrap_or_else(|| Encoder::for_head(exact.unwrap_or(0) as usize));
        let keep_alive =
            write_head(&mut encoder, &head, exact, Asked { keep_alive: asked.keep_alive && reusable, ..asked });
        let outcome = if keep_alive { Outcome::KeepAlive } else { Outcome::Finished };
        let ends_at_close = encoder.framing == Framing::UntilClose;
        if ends_at_close {
            // Otherwise a part would look like the whole, whatever cut it off.
            link.reset_when_dropped(true);
        }
        Self { encoder, body, outcome, ends_at_close, stall: Stall::default() }
    }

    pub fn poll(&mut self, link: &Link, cx: &mut Context<'_>) -> Poll<Outcome> {
        loop {
            let starved = self.take_body(cx).is_pending();
            let Some(mut stream) = link.stream() else { return Poll::Ready(Outcome::Broken) };
            let mut moved = false;
            let written = self.encoder.poll_write(&mut *stream, &mut moved, cx);
            drop(stream);
            if moved || written.is_ready() {
                self.stall.progress();
            }
            match written {
                Poll::Pending => return self.stall.poll_for(limits::CLIENT_STALL, cx).map(|()| Outcome::Broken),
                Poll::Ready(Err(_)) => return Poll::Ready(Outcome::Broken),
                Poll::Ready(Ok(())) if self.encoder.is_complete() => {
                    if self.ends_at_close && !matches!(self.outcome, Outcome::Broken) {
                        link.reset_when_dropped(false);
                    }
                    self.body.sent();
                    return Poll::Ready(self.outcome);
                }
                Poll::Ready(Ok(())) if starved => return link.poll_gone(cx).map(|()| Outcome::Broken),
                Poll::Ready(Ok(())) => {}
            }
        }
    }

    fn take_body(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        while !self.encoder.is_complete() && self.encoder.has_room() {
            let frame = ready!(Pin::new(&mut self.body).poll_frame(cx)).transpose();
            if let Err(failure) = frame.and_then(|frame| self.encoder.frame(frame).map_err(|_| WRONG_LENGTH)) {
                self.body.fail(failure);
                // What came is still sent. The lack of an end tells the client that it is not all.
                (self.encoder.framing, self.outcome) = (Framing::Length(0), Outcome::Broken);
            }
        }
        Poll::Ready(())
    }
}

pub(super) fn write_interim(encoder: &mut Encoder, response: &Response<()>) {
    let spelling = Spelling::of(response.extensions());
    write_status(encoder, "HTTP/1.1 ", response.status(), spelling);
    encoder.end_to_end(response.headers(), spelling);
    encoder.text(&["\r\n"]);
}

fn write_status(encoder: &mut Encoder, version: &str, status: StatusCode, spelling: Spelling<'_>) {
    encoder.bytes(&[version.as_bytes(), status.as_str().as_bytes(), b" ", spelling.reason(status), b"\r\n"]);
}

/// Chooses the framing, and says whether the connection can serve another request.
fn write_head(encoder: &mut Encoder, head: &Parts, exact: Option<u64>, asked: Asked) -> bool {
    let (status, version) = (head.status, if asked.is_old { "HTTP/1.0 " } else { "HTTP/1.1 " });
    let spelling = Spelling::of(&head.extensions);
    write_status(encoder, version, status, spelling);
    let (mut stated, mut dated, mut keep_alive) = (None, false, asked.keep_alive);
    for (name, value) in &head.headers {
        if name == header::CONTENT_LENGTH {
            stated = fields::number(value.as_bytes());
        } else if name == header::CONNECTION {
            keep_alive &= !fields::split_list(value.as_bytes()).any(|item| item.eq_ignore_ascii_case(b"close"));
        } else if name != header::TRANSFER_ENCODING {
            dated |= name == header::DATE;
            encoder.header(name, value.as_bytes(), spelling);
        }
    }
    if !dated {
        encoder.header(&header::DATE, date::now().as_bytes(), spelling);
    }
    let (announced, framing) = match exact.or(stated) {
        _ if status.is_informational() || status == StatusCode::NO_CONTENT => (None, Framing::Length(0)),
        _ if asked.is_head || status == StatusCode::NOT_MODIFIED => (stated, Framing::Length(0)),
        Some(length) => (Some(length), Framing::Length(length)),
        None if asked.is_old => (None, Framing::UntilClose),
        None => (None, Framing::Chunked { trailers: asked.trailers }),
    };
    match (announced, framing) {
        (Some(length), _) => encoder.content_length(length),
        (None, Framing::Chunked { .. }) => encoder.text(&["Transfer-Encoding: chunked\r\n"]),
        (None, _) => {}
    }
    let switches = status == StatusCode::SWITCHING_PROTOCOLS;
    keep_alive &= framing != Framing::UntilClose && !switches;
    encoder.text(&[match keep_alive {
        _ if switches => "Connection: upgrade\r\n\r\n",
        true if asked.is_old => "Connection: keep-alive\r\n\r\n",
        true => "\r\n",
        false => "Connection: close\r\n\r\n",
    }]);
    encoder.framing = framing;
    keep_alive
}

const WRONG_LENGTH: Failure = Failure::bad_gateway("the response does not have the length that it announced");
