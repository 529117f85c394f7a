//! Copies requests to another backend, without ever holding up the real one.

use std::cell::Cell;
use std::pin::Pin;
use std::rc::Rc;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use http::{Request, header};
use http_body::{Body as _, Frame, SizeHint};
use http_body_util::BodyExt;
use tokio::sync::{Semaphore, mpsc};

use super::{Handle, Next, Reply};
use crate::model::{self, Timeouts};
use crate::proxy::body::{Body, Polled};
use crate::proxy::builder::Builder;
use crate::proxy::exchange::Exchange;
use crate::proxy::failure::Failure;
use crate::proxy::upstream::Cluster;

pub struct Mirror {
    cluster: Arc<Cluster>,
    settings: model::Mirror,
    room: Arc<Semaphore>,
}

impl Mirror {
    pub fn new(mirror: &model::Mirror, builder: &Builder<'_>) -> Self {
        let room = builder.state(&mirror.upstream.address.to_string(), || Semaphore::new(AT_ONCE));
        Self { cluster: builder.cluster(&mirror.upstream), settings: mirror.clone(), room }
    }

    fn copy(&self, ex: &mut Exchange) -> Option<Request<Body>> {
        let mut head = ex.head.clone();
        if let Some(uri) = &self.settings.uri {
            head.uri = ex.render_target(uri).ok()?.parse().ok()?;
        }
        if let Some(host) = &self.settings.host {
            head.headers.insert(header::HOST, ex.render_header(host));
        }
        head.headers.remove(header::EXPECT);
        ex.trace.iter().for_each(|trace| trace.propagate(&mut head.headers));
        if self.settings.without_body {
            head.headers.remove(header::CONTENT_LENGTH);
            return Some(Request::from_parts(head, Body::Empty));
        }
        Some(Request::from_parts(head, tee(&mut ex.body)))
    }
}

impl Handle for Mirror {
    fn handle<'a>(&'a self, ex: &'a mut Exchange, next: Next<'a>) -> Reply<'a> {
        if fastrand::f64() < self.settings.share
            && ex.upgrade.is_none()
            && let Ok(permit) = self.room.clone().try_acquire_owned()
            && let Some(request) = self.copy(ex)
        {
            let cluster = self.cluster.clone();
            tokio::task::spawn_local(async move {
                let timeouts = Timeouts { read: Some(PATIENCE), send: Some(PATIENCE), ..Timeouts::default() };
                let mut body = cluster.fetch(request, timeouts).await.ok()?.into_body();
                // Read to the end, so that the connection can be used again.
                let discard = async { while let Some(Ok(_)) = body.frame().await {} };
                tokio::time::timeout(PATIENCE, discard).await.ok().map(|()| drop(permit))
            });
        }
        next.run(ex)
    }
}

/// A second body that gets what is read from the first.
fn tee(body: &mut Body) -> Body {
    if body.is_end_stream() {
        return Body::Empty;
    }
    let (sender, receiver) = mpsc::unbounded_channel();
    let backlog = Rc::new(Cell::new(0));
    *body = Body::stream(Original { body: std::mem::take(body), sender: Some(sender), backlog: backlog.clone() });
    Body::stream(Duplicate { receiver, backlog })
}

struct Original {
    body: Body,
    /// A `None` in the channel is the end. Dropping the sender before that cuts the copy off.
    sender: Option<mpsc::UnboundedSender<Option<Frame<Bytes>>>>,
    backlog: Rc<Cell<usize>>,
}

impl http_body::Body for Original {
    type Data = Bytes;
    type Error = Failure;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled {
        let frame = ready!(self.body.poll(cx)).transpose()?;
        let data = frame.as_ref().and_then(Frame::data_ref);
        let trailers = frame.as_ref().and_then(Frame::trailers_ref);
        if self.backlog.get() > BACKLOG {
            self.sender = None;
        }
        if let Some(sender) = &self.sender {
            self.backlog.update(|backlog| backlog + data.map_or(0, cost));
            // Copied, since a slice of one byte would keep a whole read buffer.
            let copy = data.map(|data| Frame::data(Bytes::copy_from_slice(data)));
            let _ = sender.send(copy.or_else(|| trailers.cloned().map(Frame::trailers)));
            if self.body.is_end_stream() {
                let _ = sender.send(None);
            }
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

struct Duplicate {
    receiver: mpsc::UnboundedReceiver<Option<Frame<Bytes>>>,
    backlog: Rc<Cell<usize>>,
}

impl http_body::Body for Duplicate {
    type Data = Bytes;
    type Error = Failure;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled {
        let frame = ready!(self.receiver.poll_recv(cx)).ok_or(Failure::bad_request("the copy was cut off"))?;
        self.backlog.update(|backlog| backlog - frame.as_ref().and_then(Frame::data_ref).map_or(0, cost));
        Poll::Ready(frame.map(Ok))
    }
}

/// With its place in the queue.
fn cost(data: &Bytes) -> usize {
    data.len() + size_of::<Frame<Bytes>>()
}

/// Copies under way to one backend. Beyond this, requests are not copied.
const AT_ONCE: usize = 256;
/// How far a copy's body may fall behind. A whole HTTP/2 window of 1 MiB can come before the copy has a turn.
const BACKLOG: usize = 2 << 20;
const PATIENCE: Duration = Duration::from_secs(30);

#[cfg(test)]
mod tests {
    use http_body_util::StreamBody;

    use super::*;

    #[tokio::test]
    async fn a_copy_that_lags_keeps_no_read_buffer_and_is_cut_off_by_many_tiny_pieces() {
        for (count, is_whole) in [(1000, true), (BACKLOG / 10, false)] {
            let buffer = Bytes::from(vec![7; count]);
            let pieces: Vec<_> = (0..count).map(|at| Ok(Frame::data(buffer.slice(at..=at)))).collect();
            let mut original = Body::stream(StreamBody::new(futures::stream::iter(pieces)));
            let copy = tee(&mut original);
            assert_eq!(original.collect().await.unwrap().to_bytes(), buffer);
            assert!(buffer.is_unique());
            assert_eq!(copy.collect().await.ok().map(|copy| copy.to_bytes()), is_whole.then_some(buffer));
        }
    }

    #[tokio::test]
    async fn a_copy_outlasts_a_whole_http2_window_that_comes_at_once() {
        let pieces = [1 << 20, 16 << 10, 1].map(|size| Ok(Frame::data(Bytes::from(vec![7; size]))));
        let mut original = Body::stream(StreamBody::new(futures::stream::iter(pieces)));
        let copy = tee(&mut original);
        let whole = original.collect().await.unwrap().to_bytes();
        assert!(copy.collect().await.unwrap().to_bytes() == whole);
    }
}
