//! HTTP/2 towards clients, on h2.

mod paths;
mod stream;
mod upload;
mod wire;

use std::io;
use std::pin::pin;
use std::rc::Rc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use h2::ext::Protocol;
use h2::server::{Builder, Connection};
use tokio::time::timeout;

#[cfg(any(test, fuzzing))]
pub use self::paths::PathFilter;
use self::upload::Uploads;
use self::wire::Wire;
use super::request::Serving;
use super::{Conversation, field_block, websocket};
use crate::proxy::io::Stream;
use crate::proxy::limits;
use crate::proxy::timer::Stall;

pub(super) async fn serve(stream: Stream, conversation: Rc<Conversation>) {
    if let Err(error) = converse(Wire::new(stream), &conversation).await {
        tracing::debug!(peer = %conversation.client.remote, %error, "an HTTP/2 connection failed");
    }
}

async fn converse(wire: Wire, conversation: &Rc<Conversation>) -> io::Result<()> {
    let mut connection = timeout(limits::HEAD_TIME, Box::pin(handshake(&wire))).await??;
    // Polled once to be woken by it, and from then on only its flag is read.
    let mut closed = pin!(conversation.listener.closed());
    let _ = futures::poll!(closed.as_mut());

    let (mut stall, mut idle_limit, mut leaving) = (Stall::default(), limits::HEAD_TIME, false);
    let mut uploads = Uploads::default();
    std::future::poll_fn(|cx| {
        loop {
            if !leaving && conversation.listener.is_closing() {
                connection.graceful_shutdown();
                leaving = true;
                stall.progress();
            }
            if let Poll::Ready(result) = poll_streams(&mut connection, &wire, &mut uploads, conversation, cx) {
                // Whatever ended it, its GOAWAY is still to be sent.
                let _ = wire.state().poll_send(cx);
                return Poll::Ready(result.map_err(io::Error::other));
            }
            if wire.state().has_read(BETWEEN_CHECKS) {
                uploads.copy_unread();
                // A stream that the client resets no longer counts as open, but stays in any queue that it was in.
                if connection.num_wired_streams() > limits::STREAMS_PER_CONNECTION as usize + limits::FAILED_STREAMS {
                    return Poll::Ready(Err(io::Error::other("too many streams were reset before they could be sent")));
                }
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
            ready!(stall.poll_for(limit, cx));
            match busy {
                0 if !leaving && !blocked => {
                    connection.graceful_shutdown();
                    leaving = true;
                }
                // Some stream is waiting for its backend, which has its own timeouts.
                1.. if unread < busy && !blocked => {}
                _ => return Poll::Ready(Err(io::ErrorKind::TimedOut.into())),
            }
            stall.progress();
        }
    })
    .await
}

async fn handshake(wire: &Wire) -> io::Result<Connection<Wire, Bytes>> {
    let mut builder = Builder::new();
    builder.max_concurrent_streams(limits::STREAMS_PER_CONNECTION).max_header_list_size(limits::HEAD_BYTES as u32);
    builder.initial_window_size(STREAM_WINDOW).initial_connection_window_size(4 * STREAM_WINDOW);
    builder.enable_connect_protocol();
    let mut handshake = pin!(builder.max_send_buffer_size(SEND_BUFFER).handshake(wire.clone()));
    std::future::poll_fn(|cx| {
        let shaken = handshake.as_mut().poll(cx).map_err(io::Error::other);
        let _ = wire.state().poll_send(cx)?;
        shaken
    })
    .await
}

/// Drives the connection, and starts the streams that come.
fn poll_streams(
    connection: &mut Connection<Wire, Bytes>,
    wire: &Wire,
    uploads: &mut Uploads,
    conversation: &Rc<Conversation>,
    cx: &mut Context<'_>,
) -> Poll<Result<(), h2::Error>> {
    while let Some((request, sender)) = ready!(connection.poll_accept(cx)?) {
        let (mut head, stream) = request.into_parts();
        if let Some(path) = wire.state().paths.path_of(sender.stream_id().as_u32()) {
            field_block::restore_path(&mut head, path);
        }
        let body = uploads.body(stream, &head);
        let serving = match head.extensions.get::<Protocol>().map(Protocol::as_str) {
            Some(websocket::PROTOCOL) => Serving::websocket(head, body, conversation),
            _ => Serving::new(head, body, conversation),
        };
        stream::spawn(serving, sender);
    }
    Poll::Ready(Ok(()))
}

/// Enough for 10 MB/s at 100 ms.
const STREAM_WINDOW: u32 = 1 << 20;
const SEND_BUFFER: usize = 128 << 10;
/// Bytes read from the client, after which what h2 keeps is looked at.
const BETWEEN_CHECKS: usize = 64 << 10;
/// How long a client gets to acknowledge a GOAWAY and take what is left of its responses.
const GOODBYE: Duration = Duration::from_secs(10);
