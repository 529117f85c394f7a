//! Serves HTTP on a client's connection.

mod date;
mod field_block;
mod incoming;
mod multiplexed;
mod request;
mod v1;
mod v2;
mod v3;
mod websocket;

use std::cell::Cell;
use std::rc::Rc;
use std::sync::Arc;

use http::HeaderValue;
use tokio::time::timeout;

pub use self::v3::serve_quic;
#[cfg(any(test, fuzzing))]
pub use self::{v2::PathFilter, v3::Splitter, v3::take_from};
use super::client::Client;
use super::io::Stream;
use super::listener::Listener;
use super::tls::allows_http3;
use super::tunnel::Tunnel;
use super::upstream::PrivateConnections;
use super::{fields, limits};
use crate::model::ServerProtocol;

pub async fn serve(mut stream: Stream, client: Box<Client>, listener: Arc<Listener>) {
    let is_http2 = match client.tls.as_ref().and_then(|tls| tls.alpn.as_deref()) {
        Some(protocol) => protocol == b"h2",
        None => match timeout(limits::HEAD_TIME, stream.starts_with(HTTP2_PREFACE)).await {
            Ok(Ok(is_http2)) => is_http2,
            _ => return,
        },
    };
    let conversation = Conversation::new(client, listener);
    match is_http2 {
        true => Box::pin(v2::serve(stream, conversation)).await,
        false => v1::serve(stream, conversation).await,
    }
}

pub const HTTP2_PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n";

/// What a connection and the requests on it share.
struct Conversation {
    client: Rc<Client>,
    listener: Arc<Listener>,
    /// Requests under way.
    busy: Cell<u32>,
    /// Responses that have data ready which the client has not yet made room for.
    unread: Cell<u32>,
    /// Set when a request begins or a response moves, and cleared by the connection's clock.
    moved: Cell<bool>,
    /// Left by a 101 response, to take the connection over.
    tunnel: Cell<Option<Box<Tunnel>>>,
    private: Rc<PrivateConnections>,
}

impl Conversation {
    fn new(client: Box<Client>, listener: Arc<Listener>) -> Rc<Self> {
        Rc::new(Self {
            client: client.into(),
            listener,
            busy: 0.into(),
            unread: 0.into(),
            moved: false.into(),
            tunnel: None.into(),
            private: Rc::default(),
        })
    }

    /// The `Alt-Svc` value that tells a client of HTTP/3 on this port.
    fn alternative(&self) -> Option<HeaderValue> {
        let session = self.client.tls.as_ref()?;
        let offered = matches!(self.listener.server.load().model.protocol, ServerProtocol::Https { http3: true, .. });
        (offered && allows_http3(&session.policy))
            .then(|| fields::value(format!("h3=\":{}\"; ma=86400", self.client.public_port)))
    }
}

/// Keeps a connection from counting as idle.
struct Busy(Rc<Conversation>);

impl Busy {
    fn new(conversation: &Rc<Conversation>) -> Self {
        conversation.busy.update(|busy| busy + 1);
        conversation.moved.set(true);
        Self(conversation.clone())
    }
}

impl Drop for Busy {
    fn drop(&mut self) {
        self.0.busy.update(|busy| busy - 1);
    }
}
