//! WebSockets in a stream of HTTP/2 or HTTP/3 (RFC 8441 and RFC 9220).
//!
//! Routes and backends see the handshake of HTTP/1.1, so a WebSocket is the same to them in every version.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use futures::TryStreamExt;
use http::request::Parts;
use http::{Method, StatusCode, header};
use http_body::Frame;
use http_body_util::BodyExt;
use tokio::io::AsyncWrite;
use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use tokio_util::io::StreamReader;
use tokio_util::sync::PollSender;

use crate::proxy::body::{Body, Polled, Response};
use crate::proxy::failure::Failure;
use crate::proxy::tunnel::Tunnel;
use crate::proxy::{fields, forwarding};

pub(super) const PROTOCOL: &str = "websocket";

/// Turns an extended CONNECT into the GET that it stands for.
pub(super) fn as_upgrade(head: &mut Parts) {
    head.method = Method::GET;
    let key = BASE64_STANDARD.encode(forwarding::unique_bits().to_ne_bytes());
    head.headers.insert(header::SEC_WEBSOCKET_KEY, fields::value(key));
    head.headers.remove(header::CONTENT_LENGTH);
}

/// Turns the backend's 101 into the 200 that opens the WebSocket. `upload` is what the client sends on its stream.
pub(super) fn open(response: &mut Response, tunnel: Tunnel, upload: Body) {
    *response.status_mut() = StatusCode::OK;
    response.headers_mut().remove(header::SEC_WEBSOCKET_ACCEPT);
    let from_client = StreamReader::new(upload.into_data_stream().map_err(|it| io::Error::other(it.to_string())));
    let (sender, receiver) = mpsc::channel(1);
    let client = tokio::io::join(from_client, ToClient { sender: PollSender::new(sender) });
    // A task of its own, so that the client can send while it does not read.
    let task = tokio::task::spawn_local(tunnel.run(client));
    *response.body_mut() = Body::stream(FromBackend { receiver, task });
}

/// To a client, any 2xx would mean that its WebSocket is open.
pub(super) const NOT_ACCEPTED: Failure = Failure::bad_gateway("a request for a WebSocket was answered like any other");

struct ToClient {
    /// A `None` in the channel is the backend's orderly end.
    sender: PollSender<Option<Bytes>>,
}

impl ToClient {
    fn poll_send(&mut self, item: impl FnOnce() -> Option<Bytes>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let sent = ready!(self.sender.poll_reserve(cx)).and_then(|()| self.sender.send_item(item()));
        Poll::Ready(sent.map_err(|_| io::ErrorKind::BrokenPipe.into()))
    }
}

impl AsyncWrite for ToClient {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buf: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_send(|| Some(Bytes::copy_from_slice(buf)), cx).map_ok(|()| buf.len())
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_send(|| None, cx)
    }
}

struct FromBackend {
    receiver: mpsc::Receiver<Option<Bytes>>,
    task: JoinHandle<io::Result<u64>>,
}

impl http_body::Body for FromBackend {
    type Data = Bytes;
    type Error = Failure;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled {
        let data = ready!(self.receiver.poll_recv(cx)).ok_or(Failure::bad_gateway("the WebSocket broke off"))?;
        Poll::Ready(data.map(|data| Ok(Frame::data(data))))
    }
}

impl Drop for FromBackend {
    fn drop(&mut self) {
        self.task.abort();
    }
}
