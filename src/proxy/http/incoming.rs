//! A client's request body.

use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll};

use bytes::Bytes;
use http::request::Parts;
use http::{StatusCode, Version, header};
use http_body::SizeHint;

use super::{Busy, Conversation};
use crate::proxy::body::{Body, Polled};
use crate::proxy::failure::Failure;
use crate::proxy::timer::Stall;
use crate::proxy::{forwarding, limits};

pub(super) fn body<B>(body: B, head: &Parts, conversation: &Rc<Conversation>) -> Body
where
    B: http_body::Body<Data = Bytes, Error: std::fmt::Display> + Unpin + 'static,
{
    if body.is_end_stream() {
        return Body::Empty;
    }
    let is_http1 = head.version < Version::HTTP_2;
    // A stream of no stated length, such as gRPC's, may be quiet for as long as its route allows.
    let is_upload = is_http1 || head.headers.contains_key(header::CONTENT_LENGTH);
    Body::stream(Incoming {
        body,
        stall: is_upload.then(Stall::default),
        _busy: is_http1.then(|| Busy::new(conversation)),
    })
}

struct Incoming<B> {
    body: B,
    stall: Option<Stall>,
    _busy: Option<Busy>,
}

impl<B: http_body::Body<Data = Bytes, Error: std::fmt::Display> + Unpin> http_body::Body for Incoming<B> {
    type Data = Bytes;
    type Error = Failure;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled {
        let Poll::Ready(frame) = Pin::new(&mut self.body).poll_frame(cx) else {
            let stalled = self.stall.as_mut().map_or(Poll::Pending, |stall| stall.poll_for(limits::CLIENT_STALL, cx));
            return stalled
                .map(|()| Some(Err(Failure::new(StatusCode::REQUEST_TIMEOUT, "the client stopped sending the body"))));
        };
        self.stall.iter_mut().for_each(Stall::progress);
        let mut frame =
            frame.transpose().map_err(|error| Failure::bad_request("the request's body broke off").because(error))?;
        if let Some(trailers) = frame.as_mut().and_then(|frame| frame.trailers_mut()) {
            forwarding::clean_trailers(trailers);
        }
        Poll::Ready(frame.map(Ok))
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
