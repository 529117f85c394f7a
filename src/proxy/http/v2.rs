//! HTTP/2 towards clients, on hyper.

use std::pin::pin;
use std::rc::Rc;
use std::task::Poll;
use std::time::Duration;

use http::Request;
use hyper::body::Incoming;
use hyper::server::conn::http2::Builder;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;

use super::request::Serving;
use super::wire::Wire;
use super::{Conversation, incoming};
use crate::proxy::io::Stream;
use crate::proxy::limits;
use crate::proxy::timer::Stall;
use crate::proxy::worker::LocalExecutor;

pub(super) async fn serve(stream: Stream, conversation: Rc<Conversation>) {
    let wire = Wire::http2(stream);
    let service = service_fn(|request: Request<Incoming>| {
        let (head, body) = request.into_parts();
        let body = incoming::body(body, &head, &conversation);
        Serving::new(head, body, &conversation).respond()
    });
    let mut builder = Builder::new(LocalExecutor);
    builder.max_concurrent_streams(limits::STREAMS_PER_CONNECTION).max_header_list_size(limits::HEAD_BYTES as u32);
    builder
        .initial_stream_window_size(STREAM_WINDOW)
        .initial_connection_window_size(4 * STREAM_WINDOW)
        .max_send_buf_size(SEND_BUFFER);
    let mut connection = pin!(builder.serve_connection(TokioIo::new(wire.clone()), service));

    // Polled once to be woken by it, and from then on only its flag is read.
    let mut closed = pin!(conversation.listener.closed());
    std::future::poll_fn(|cx| Poll::Ready(closed.as_mut().poll(cx).is_ready())).await;

    let (mut stall, mut idle_limit, mut leaving) = (Stall::default(), limits::HEAD_TIME, false);
    let served = std::future::poll_fn(|cx| {
        loop {
            if !leaving && conversation.listener.is_closing() {
                connection.as_mut().graceful_shutdown();
                leaving = true;
                stall.progress();
            }
            if let Poll::Ready(result) = connection.as_mut().poll(cx) {
                // Whatever ended it, its GOAWAY is still to be sent.
                let _ = wire.state().poll_send(cx);
                return Poll::Ready(result.map_err(std::io::Error::other));
            }
            let blocked = wire.state().poll_send(cx)?.is_pending();
            if conversation.moved.take() {
                stall.progress();
                idle_limit = limits::KEEP_ALIVE;
            }
            let (busy, unread) = (conversation.busy.get(), conversation.unread.get());
            let limit = match busy {
                0 if blocked => limits::CLIENT_STALL,
                0 if leaving => GOODBYE,
                0 => idle_limit,
                _ => limits::CLIENT_STALL,
            };
            if blocked && std::mem::take(&mut wire.state().wrote) {
                stall.progress();
            }
            std::task::ready!(stall.poll_for(limit, cx));
            match busy {
                0 if !leaving && !blocked => {
                    connection.as_mut().graceful_shutdown();
                    leaving = true;
                }
                // Some stream is waiting for its backend, which has its own timeouts.
                1.. if unread < busy && !blocked => {}
                _ => return Poll::Ready(Err(std::io::ErrorKind::TimedOut.into())),
            }
            stall.progress();
        }
    });
    if let Err(error) = served.await {
        tracing::debug!(peer = %conversation.client.remote, %error, "an HTTP/2 connection failed");
    }
}

/// Enough for 10 MB/s at 100 ms.
const STREAM_WINDOW: u32 = 1 << 20;
const SEND_BUFFER: usize = 128 << 10;
/// How long a client gets to acknowledge a GOAWAY and take what is left of its responses.
const GOODBYE: Duration = Duration::from_secs(10);
