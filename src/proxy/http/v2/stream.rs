//! One HTTP/2 stream: its request's body, and its response.

use std::pin::{Pin, pin};
use std::rc::Rc;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use h2::server::SendResponse;
use h2::{Reason, RecvStream, SendStream};
use http::{Request, Response, header};
use http_body::{Body as _, Frame, SizeHint};

use crate::proxy::fields;
use crate::proxy::http::request::{Outgoing, Serving};
use crate::proxy::http::{Conversation, incoming, multiplexed};

/// A task of its own, so that a panic ends only this stream.
pub(super) fn spawn(request: Request<RecvStream>, sender: SendResponse<Bytes>, conversation: &Rc<Conversation>) {
    let (head, stream) = request.into_parts();
    let left = head.headers.get(header::CONTENT_LENGTH).and_then(|length| fields::number(length.as_bytes()));
    let body = incoming::body(Receiving { stream, left, data_ended: false }, &head);
    tokio::task::spawn_local(serve(Serving::new(head, body, conversation), sender));
}

async fn serve(serving: Box<Serving>, mut sender: SendResponse<Bytes>) {
    let mut responding = pin!(serving.respond());
    let started = std::future::poll_fn(|cx| match responding.as_mut().poll(cx) {
        Poll::Ready(response) => Poll::Ready(response.and_then(|response| send_head(response, &mut sender))),
        Poll::Pending => sender.poll_reset(cx).map(|_| None),
    });
    let sent = match started.await {
        Some(mut sending) => std::future::poll_fn(|cx| sending.poll(cx)).await,
        None => None,
    };
    if sent.is_none() {
        sender.send_reset(Reason::INTERNAL_ERROR);
    }
}

fn send_head(response: Response<Outgoing>, sender: &mut SendResponse<Bytes>) -> Option<Sending> {
    let (head, body, ended) = multiplexed::split(response);
    Some(Sending { stream: sender.send_response(head, ended).ok()?, body, waiting: None, ended })
}

struct Sending {
    stream: SendStream<Bytes>,
    body: Outgoing,
    /// Data for which the client has not made room.
    waiting: Option<Bytes>,
    ended: bool,
}

impl Sending {
    /// `None` if the response was not sent whole.
    fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Option<()>> {
        while !self.ended {
            if ready!(self.poll_step(cx)).is_none() {
                return Poll::Ready(None);
            }
        }
        self.body.sent();
        Poll::Ready(Some(()))
    }

    fn poll_step(&mut self, cx: &mut Context<'_>) -> Poll<Option<()>> {
        if let Some(data) = self.waiting.take_if(|_| self.stream.capacity() > 0) {
            return Poll::Ready(self.send(data));
        } else if self.waiting.is_some() {
            return self.stream.poll_capacity(cx).map(|capacity| capacity?.ok().map(drop));
        }
        let Poll::Ready(frame) = Pin::new(&mut self.body).poll_frame(cx) else {
            return self.stream.poll_reset(cx).map(|_| None);
        };
        Poll::Ready(match frame.map(|frame| frame.map(Frame::into_data)) {
            Some(Ok(Ok(data))) if data.is_empty() || (data.len() <= SMALL && self.body.is_end_stream()) => {
                self.send(data)
            }
            Some(Ok(Ok(data))) => {
                // One byte, so that a stream holds none of the connection's window that it may not use.
                self.stream.reserve_capacity(1);
                self.waiting = Some(data);
                Some(())
            }
            Some(Ok(Err(frame))) => {
                self.ended = true;
                frame.into_trailers().ok().and_then(|trailers| self.stream.send_trailers(trailers).ok())
            }
            Some(Err(_)) => None,
            None => {
                self.ended = true;
                self.stream.send_data(Bytes::new(), true).ok()
            }
        })
    }

    fn send(&mut self, data: Bytes) -> Option<()> {
        self.ended = self.body.is_end_stream();
        self.stream.send_data(data, self.ended).ok()
    }
}

struct Receiving {
    stream: RecvStream,
    /// What is still to come of a stated length, which h2 checks.
    left: Option<u64>,
    data_ended: bool,
}

impl http_body::Body for Receiving {
    type Data = Bytes;
    type Error = h2::Error;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, h2::Error>>> {
        if !self.data_ended
            && let Some(data) = ready!(self.stream.poll_data(cx)?)
        {
            let _ = self.stream.flow_control().release_capacity(data.len());
            self.left = self.left.map(|left| left.saturating_sub(data.len() as u64));
            return Poll::Ready(Some(Ok(Frame::data(data))));
        }
        self.data_ended = true;
        self.stream.poll_trailers(cx).map(|trailers| Some(trailers.transpose()?.map(Frame::trailers)))
    }

    fn is_end_stream(&self) -> bool {
        self.stream.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.left.map_or_else(SizeHint::default, SizeHint::with_exact)
    }
}

/// The last of a body is queued without waiting for room if it is no more than one frame.
const SMALL: usize = 16 << 10;
