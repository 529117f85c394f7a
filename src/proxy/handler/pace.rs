//! Steps that change when a body moves: reading a request's ahead, and slowing a response's.

use std::collections::VecDeque;
use std::num::NonZeroU64;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use http::header;
use http_body::{Body as _, Frame, SizeHint};
use http_body_util::BodyExt;
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::{Instant, Sleep, sleep_until};

use super::{Handle, Next, Reply};
use crate::proxy::body::{Body, Held, Polled};
use crate::proxy::exchange::Exchange;
use crate::proxy::failure::Failure;
use crate::proxy::limits;

pub struct BufferRequest;

impl Handle for BufferRequest {
    fn handle<'a>(&'a self, ex: &'a mut Exchange, next: Next<'a>) -> Reply<'a> {
        static ROOM: Semaphore = Semaphore::const_new(limits::BUFFERED_BODIES);
        let size = ex.body.size_hint().exact();
        let refused_later = ex.body_limit > 0 && size > Some(ex.body_limit);
        if ex.body.is_end_stream() || ex.is_grpc() || ex.upgrade.is_some() || refused_later {
            return next.run(ex);
        }
        let wanted = size.map_or(Some(limits::BUFFERED_BODY), |size| u32::try_from(size).ok());
        let room =
            wanted.filter(|bytes| *bytes <= limits::BUFFERED_BODY).and_then(|bytes| ROOM.try_acquire_many(bytes).ok());
        let Some(room) = room else { return next.run(ex) };
        Box::pin(async move {
            match read_ahead(std::mem::take(&mut ex.body), room).await {
                Ok(body) => ex.body = body,
                Err(failure) => return ex.fail(failure),
            }
            ex.head.headers.remove(header::EXPECT);
            if let Some(length) = ex.body.size_hint().exact() {
                ex.head.headers.insert(header::CONTENT_LENGTH, length.into());
            }
            next.run(ex).await
        })
    }
}

async fn read_ahead(mut body: Body, room: SemaphorePermit<'static>) -> Result<Body, Failure> {
    let (mut held, mut trailers) = (Held { bytes: Vec::new(), _room: room }, None);
    while held.bytes.len() <= limits::BUFFERED_BODY as usize && trailers.is_none() {
        match body.frame().await.transpose()?.map(Frame::into_data) {
            Some(Ok(data)) => held.bytes.extend_from_slice(&data),
            Some(Err(frame)) => trailers = Some(frame),
            None => return Ok(Bytes::from_owner(held).into()),
        }
    }
    let read = [Frame::data(Bytes::from_owner(held))].into_iter().chain(trailers);
    Ok(Body::stream(Resumed { read: read.collect(), rest: body }))
}

/// A body of which the start has been read.
struct Resumed {
    read: VecDeque<Frame<Bytes>>,
    rest: Body,
}

impl http_body::Body for Resumed {
    type Data = Bytes;
    type Error = Failure;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled {
        match self.read.pop_front() {
            Some(frame) => Poll::Ready(Some(Ok(frame))),
            None => self.rest.poll(cx),
        }
    }
}

#[derive(Clone, Copy)]
pub struct Throttle {
    pub bytes_per_second: NonZeroU64,
    pub after: u64,
}

impl Handle for Throttle {
    fn handle<'a>(&'a self, ex: &'a mut Exchange, next: Next<'a>) -> Reply<'a> {
        Box::pin(async move { next.run(ex).await.map(|body| Body::stream(Throttled::new(body, *self))) })
    }
}

struct Throttled {
    body: Body,
    /// `after` counts down.
    throttle: Throttle,
    waiting: Bytes,
    pause: Pin<Box<Sleep>>,
}

impl Throttled {
    fn new(body: Body, throttle: Throttle) -> Self {
        Self { body, throttle, waiting: Bytes::new(), pause: Box::pin(sleep_until(Instant::now())) }
    }
}

impl http_body::Body for Throttled {
    type Data = Bytes;
    type Error = Failure;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled {
        if self.waiting.is_empty() {
            match ready!(self.body.poll(cx)).map(|frame| frame.map(Frame::into_data)) {
                Some(Ok(Ok(data))) => self.waiting = data,
                Some(Ok(Err(trailers))) => return Poll::Ready(Some(Ok(trailers))),
                Some(Err(failure)) => return Poll::Ready(Some(Err(failure))),
                None => return Poll::Ready(None),
            }
        }
        let (rate, free) = (self.throttle.bytes_per_second.get(), self.throttle.after);
        let allowed = if free > 0 { free } else { rate.div_ceil(SLICES_PER_SECOND) };
        let length = self.waiting.len().min(usize::try_from(allowed).unwrap_or(usize::MAX));
        if free > 0 {
            self.throttle.after -= length as u64;
        } else {
            ready!(self.pause.as_mut().poll(cx));
            self.pause.as_mut().reset(Instant::now() + Duration::from_secs_f64(length as f64 / rate as f64));
        }
        Poll::Ready(Some(Ok(Frame::data(self.waiting.split_to(length)))))
    }

    fn is_end_stream(&self) -> bool {
        self.waiting.is_empty() && self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        let rest = self.body.size_hint().exact();
        rest.map(|rest| SizeHint::with_exact(rest + self.waiting.len() as u64)).unwrap_or_default()
    }
}

const SLICES_PER_SECOND: u64 = 10;

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_throttled_body_keeps_its_rate_after_the_free_part() {
        let throttle = Throttle { bytes_per_second: NonZeroU64::new(1000).unwrap(), after: 5000 };
        let (body, start) = (Throttled::new(Bytes::from(vec![7; 8000]).into(), throttle), Instant::now());
        assert_eq!(body.collect().await.unwrap().to_bytes(), vec![7; 8000]);
        assert_eq!(start.elapsed().as_secs_f64().round(), 3.0);
    }
}
