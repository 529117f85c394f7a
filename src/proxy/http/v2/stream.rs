//! One HTTP/2 stream: its task, and its response.

use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use h2::server::SendResponse;
use h2::{Reason, SendStream};
use http::Response;
use http_body::{Body as _, Frame};

use crate::proxy::http::multiplexed;
use crate::proxy::http::request::{Outgoing, Serving};

/// A task of its own, so that a panic ends only this stream.
pub(super) fn spawn(serving: Box<Serving>, sender: SendResponse<Bytes>) {
    tokio::task::spawn_local(serve(serving, sender));
}

async fn serve(serving: Box<Serving>, mut sender: SendResponse<Bytes>) {
    let interim = serving.ex.interim.clone();
    let mut responding = pin!(serving.respond());
    let started = std::future::poll_fn(|cx| {
        let polled = responding.as_mut().poll(cx);
        for response in interim.iter().flat_map(|interim| interim.take()) {
            // An error is met again by the response.
            let _ = sender.send_informational(multiplexed::interim(response));
        }
        match polled {
            Poll::Ready(response) => Poll::Ready(response.and_then(|response| send_head(response, &mut sender))),
            Poll::Pending => sender.poll_reset(cx).map(|_| None),
        }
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

/// The last of a body is queued without waiting for room if it is no more than one frame.
const SMALL: usize = 16 << 10;
