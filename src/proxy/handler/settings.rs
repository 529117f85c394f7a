//! Steps that only note a setting, so that a later one can replace it, and the step that then enforces the body limit.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use http::StatusCode;
use http_body::{Body as _, SizeHint};

use super::{Handle, Next, Reply};
use crate::model::{RouteTracing, Timeouts};
use crate::proxy::body::{Body, Polled};
use crate::proxy::exchange::Exchange;
use crate::proxy::failure::Failure;

pub enum Setting {
    AccessLog(bool),
    BodyLimit(u64),
    Timeouts(Box<Timeouts>),
    Tracing(Box<RouteTracing>),
}

impl Handle for Setting {
    fn handle<'a>(&'a self, ex: &'a mut Exchange, next: Next<'a>) -> Reply<'a> {
        match self {
            Self::AccessLog(logged) => ex.logged = *logged,
            Self::BodyLimit(limit) => ex.body_limit = *limit,
            Self::Timeouts(timeouts) => ex.timeouts = timeouts.or(ex.timeouts),
            Self::Tracing(wanted) => ex.trace.iter_mut().for_each(|trace| trace.adjust(wanted)),
        }
        next.run(ex)
    }
}

/// Goes before each step that answers.
pub struct EnforceBodyLimit;

impl Handle for EnforceBodyLimit {
    fn handle<'a>(&'a self, ex: &'a mut Exchange, next: Next<'a>) -> Reply<'a> {
        let left = std::mem::take(&mut ex.body_limit);
        if left > 0 {
            let size = ex.body.size_hint();
            if size.lower() > left {
                return super::ready(ex.fail(TOO_LARGE));
            }
            if size.exact().is_none() {
                ex.body = Body::stream(Limited { body: std::mem::take(&mut ex.body), left });
            }
        }
        next.run(ex)
    }
}

struct Limited {
    body: Body,
    left: u64,
}

impl http_body::Body for Limited {
    type Data = Bytes;
    type Error = Failure;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled {
        let frame = ready!(self.body.poll(cx));
        let length = frame.iter().flatten().filter_map(|frame| frame.data_ref()).map(Bytes::len).sum::<usize>();
        let Some(left) = self.left.checked_sub(length as u64) else { return Poll::Ready(Some(Err(TOO_LARGE))) };
        self.left = left;
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

const TOO_LARGE: Failure = Failure::new(StatusCode::PAYLOAD_TOO_LARGE, "the body is over the route's limit");
