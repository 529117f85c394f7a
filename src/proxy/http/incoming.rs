//! A client's request body.

use std::pin::Pin;
use std::task::{Context, Poll};

use bytes::Bytes;
use http::request::Parts;
use http::{Version, header};
use http_body::SizeHint;
use http_body_util::BodyExt;

use crate::proxy::body::{Body, Polled};
use crate::proxy::exchange::is_grpc;
use crate::proxy::failure::Failure;
use crate::proxy::timer::Stall;
use crate::proxy::{forwarding, limits};

/// A body as one version of HTTP gives it.
pub(super) trait Source: http_body::Body<Data = Bytes, Error: std::fmt::Display> + Unpin + 'static {}

impl<B: http_body::Body<Data = Bytes, Error: std::fmt::Display> + Unpin + 'static> Source for B {}

pub(super) fn body(body: impl Source, head: &Parts) -> Body {
    if body.is_end_stream() {
        return Body::Empty;
    }
    let is_http1 = head.version < Version::HTTP_2;
    // A stream of no stated length, such as gRPC's, may be quiet for as long as its route allows.
    let is_upload = is_http1 || head.headers.contains_key(header::CONTENT_LENGTH);
    Body::stream(Incoming {
        body: Some(body),
        lingers: head.version == Version::HTTP_2 && !is_grpc(&head.headers),
        stall: is_upload.then(Stall::default),
    })
}

struct Incoming<B: Source> {
    /// `None` once it has ended.
    body: Option<B>,
    lingers: bool,
    stall: Option<Stall>,
}

/// An HTTP/2 stream whose body is dropped is reset at once, and some clients, curl 7 among them, then discard the 401
/// or 413 that they were just sent. So the rest is read for a moment, in which they notice the answer and stop.
impl<B: Source> Drop for Incoming<B> {
    fn drop(&mut self) {
        if let Some(mut body) = self.body.take().filter(|body| self.lingers && !body.is_end_stream()) {
            let discard = async move { while let Some(Ok(_)) = body.frame().await {} };
            tokio::task::spawn_local(tokio::time::timeout(limits::LINGER, discard));
        }
    }
}

impl<B: Source> http_body::Body for Incoming<B> {
    type Data = Bytes;
    type Error = Failure;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled {
        let Some(body) = &mut self.body else { return Poll::Ready(None) };
        let Poll::Ready(frame) = Pin::new(body).poll_frame(cx) else {
            let stalled = self.stall.as_mut().map_or(Poll::Pending, |stall| stall.poll_for(limits::CLIENT_STALL, cx));
            return stalled.map(|()| Some(Err(Failure::BODY_STALLED)));
        };
        if frame.is_none() {
            self.body = None;
        }
        self.stall.iter_mut().for_each(Stall::progress);
        let mut frame =
            frame.transpose().map_err(|error| Failure::bad_request("the request's body broke off").because(error))?;
        if let Some(trailers) = frame.as_mut().and_then(|frame| frame.trailers_mut()) {
            forwarding::clean_trailers(trailers);
        }
        Poll::Ready(frame.map(Ok))
    }

    fn is_end_stream(&self) -> bool {
        self.body.as_ref().is_none_or(B::is_end_stream)
    }

    fn size_hint(&self) -> SizeHint {
        self.body.as_ref().map_or(SizeHint::with_exact(0), B::size_hint)
    }
}
