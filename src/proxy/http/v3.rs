//! HTTP/3 towards clients, on quinn and h3.

mod frames;
mod pseudo;
mod wire;

use std::io;
use std::net::SocketAddr;
use std::pin::{Pin, pin};
use std::rc::Rc;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::{Buf, Bytes};
use h3::error::Code;
use h3::server::{RequestResolver, RequestStream};
use http::{HeaderMap, Method, Request, Response, header};
use http_body::{Frame, SizeHint};
use http_body_util::BodyExt;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use self::wire::{Stream, TakenByStream, Wire};
#[cfg(any(test, fuzzing))]
pub use self::{frames::Splitter, pseudo::take_from};
use super::request::{Outgoing, Serving};
use super::{Conversation, field_block, incoming, multiplexed};
use crate::proxy::client::Client;
use crate::proxy::connection::canonical;
use crate::proxy::failure::Failure;
use crate::proxy::listener::Listener;
use crate::proxy::metrics::{Handshake, Refusal};
use crate::proxy::tls::QuicTls;
use crate::proxy::worker::Seat;
use crate::proxy::{fields, limits, stream};

pub async fn serve_quic(socket: std::net::UdpSocket, listener: Arc<Listener>) -> io::Result<()> {
    let local = canonical(socket.local_addr()?);
    let mut transport = quinn::TransportConfig::default();
    transport.max_concurrent_bidi_streams(limits::STREAMS_PER_CONNECTION.into()).receive_window(WINDOW.into());
    transport.datagram_receive_buffer_size(None).keep_alive_interval(Some(PING));
    let mut config = quinn::ServerConfig::with_crypto(Arc::new(QuicTls::new(listener.clone())?));
    // A client that moved would keep the address that it was checked under.
    config.transport_config(transport.into()).migration(false);
    let endpoint = quinn::Endpoint::new(Default::default(), Some(config), socket, Arc::new(quinn::TokioRuntime))?;

    let (shared, limit, handshakes) = (&listener.shared, limits::connections(), Arc::new(()));
    loop {
        let incoming = tokio::select! {
            Some(incoming) = endpoint.accept() => incoming,
            () = listener.closed() => break,
        };
        if stream::closes_for(&listener.server.load(), None, canonical(incoming.remote_address())) {
            incoming.refuse();
        } else if shared.workers.connections() >= limit {
            shared.metrics.refused(Refusal::Connections);
            incoming.refuse();
        } else if Arc::strong_count(&handshakes) > UNPROVEN && !incoming.remote_address_validated() {
            let _ = incoming.retry();
        } else {
            let (listener, handshake) = (listener.clone(), handshakes.clone());
            shared.workers.spawn_connection(move |seat| serve(incoming, handshake, local, listener, seat));
        }
    }
    endpoint.set_server_config(None);
    Ok(())
}

async fn serve(incoming: quinn::Incoming, handshake: Arc<()>, local: SocketAddr, listener: Arc<Listener>, _seat: Seat) {
    let metrics = &listener.shared.metrics;
    let _open = metrics.connection();
    let quic = timeout(limits::HANDSHAKE_TIME, incoming).await.ok().and_then(Result::ok);
    drop(handshake);
    let Some((session, quic)) = quic.and_then(|quic| Some((QuicTls::session(&quic)?, quic))) else {
        return metrics.handshake(Handshake::Failed);
    };
    metrics.handshake(Handshake::Full);
    let remote = canonical(quic.remote_address());
    if stream::closes_for(&listener.server.load(), session.server_name(), remote) {
        return;
    }
    let mut client = Client::new(remote, local, listener.server.load().model.public_port);
    client.tls = Some(session);
    let conversation = Conversation::new(client.into(), listener);
    if let Err(error) = converse(&quic, &conversation).await {
        tracing::debug!(peer = %conversation.client.remote, %error, "an HTTP/3 connection ended");
    }
}

async fn converse(quic: &quinn::Connection, conversation: &Rc<Conversation>) -> Result<(), h3::error::ConnectionError> {
    let mut builder = h3::server::builder();
    builder.max_field_section_size(limits::HEAD_BYTES as u64).enable_extended_connect(true);
    let taken = TakenByStream::default();
    let mut connection = builder.build(Wire::new(quic.clone(), taken.clone())).await?;
    let mut requests = JoinSet::new();
    let mut closed = pin!(conversation.listener.closed());
    let (mut leaving, mut headless) = (false, 0);
    loop {
        tokio::select! {
            accepted = connection.accept() => match accepted? {
                Some(resolver) => drop(requests.spawn_local(request(resolver, taken.clone(), conversation.clone()))),
                None => break,
            },
            Some(had_head) = requests.join_next() => {
                // h3 remembers each of these for as long as the connection lasts.
                headless += usize::from(!had_head.unwrap_or(true));
                if headless >= limits::FAILED_STREAMS && !std::mem::replace(&mut leaving, true) {
                    connection.shutdown(IN_FLIGHT).await?;
                }
            }
            () = &mut closed, if !leaving => {
                leaving = true;
                connection.shutdown(IN_FLIGHT).await?;
            }
            // Closing discards whatever the client has not acknowledged, so it gets a moment even when leaving.
            () = sleep(if leaving { GOODBYE } else { QUIET }), if requests.is_empty() => return connection.shutdown(1).await,
        }
    }
    let _ = timeout(GOODBYE, quic.closed()).await;
    Ok(())
}

/// False if the stream brought no head.
async fn request(resolver: RequestResolver<Wire, Bytes>, taken: TakenByStream, conversation: Rc<Conversation>) -> bool {
    let Ok(Ok((request, stream))) = timeout(limits::HEAD_TIME, resolver.resolve_request()).await else { return false };
    let taken = taken.borrow_mut().remove(&stream.id()).unwrap_or_default();
    exchange(request, taken, stream, &conversation).await;
    true
}

async fn exchange(
    request: Request<()>,
    taken: pseudo::Taken,
    stream: RequestStream<Stream<h3_quinn::BidiStream<Bytes>>, Bytes>,
    conversation: &Rc<Conversation>,
) -> Option<()> {
    let ((mut head, ()), (mut sender, receiver)) = (request.into_parts(), stream.split());
    if let Some(path) = taken.path {
        field_block::restore_path(&mut head, path);
    }
    let length = stated_length(&head.headers);
    let left = length.clone().unwrap_or_default();
    let mut body = Receiving { receiver, left, first: None, data_ended: false, ended: false };
    // Nothing in the head says whether a body follows. Where one is unlikely, the backend should not be told of one.
    let unlikely = [Method::GET, Method::HEAD, Method::OPTIONS, Method::DELETE].contains(&head.method);
    if left.map_or(unlikely, |length| length == 0) {
        body.first = timeout(limits::HEAD_TIME, body.frame()).await.ok()?.transpose().ok()?;
    }
    let body = incoming::body(body, &head);
    let misplaced = (taken.is_websocket && head.method != Method::CONNECT).then_some(MISPLACED_PROTOCOL);
    let mut serving = match taken.is_websocket {
        true => Serving::websocket(head, body, conversation),
        false => Serving::new(head, body, conversation),
    };
    serving.ex.malformed = length.err().or(misplaced).or(serving.ex.malformed.take());
    let sent = match respond(serving, &mut sender).await {
        Some(response) => send(response, &mut sender).await,
        None => None,
    };
    if sent.is_none() {
        sender.stop_stream(Code::H3_INTERNAL_ERROR);
    }
    sent
}

/// Sends interim responses until there is the final one.
async fn respond(serving: Box<Serving>, sender: &mut Sender) -> Option<Response<Outgoing>> {
    let interim = serving.ex.interim.clone().unwrap_or_default();
    let mut responding = pin!(serving.respond());
    loop {
        let polled = std::future::poll_fn(|cx| match responding.as_mut().poll(cx) {
            Poll::Pending if interim.is_empty() => Poll::Pending,
            polled => Poll::Ready(polled),
        });
        let polled = polled.await;
        for response in interim.take() {
            timeout(limits::CLIENT_STALL, sender.send_response(multiplexed::interim(response))).await.ok()?.ok()?;
        }
        if let Poll::Ready(response) = polled {
            return response;
        }
    }
}

/// h3 does not look at it.
fn stated_length(headers: &HeaderMap) -> Result<Option<u64>, Failure> {
    let mut lengths = headers.get_all(header::CONTENT_LENGTH).iter().map(|length| fields::number(length.as_bytes()));
    match lengths.next() {
        None => Ok(None),
        Some(first @ Some(_)) if lengths.all(|other| other == first) => Ok(first),
        Some(_) => Err(Failure::bad_request("the request's Content-Length is not one number")),
    }
}

async fn send(response: Response<Outgoing>, sender: &mut Sender) -> Option<()> {
    let (head, mut body, ended) = multiplexed::split(response);
    timeout(limits::CLIENT_STALL, sender.send_response(head)).await.ok()?.ok()?;
    while !ended && let Some(frame) = body.frame().await {
        let sending = async {
            match frame.ok()?.into_data() {
                Ok(data) => sender.send_data(data).await.ok(),
                Err(frame) => sender.send_trailers(frame.into_trailers().ok()?).await.ok(),
            }
        };
        timeout(limits::CLIENT_STALL, sending).await.ok()??;
    }
    body.sent();
    timeout(limits::CLIENT_STALL, sender.finish()).await.ok()?.ok()
}

type Sender = RequestStream<h3_quinn::SendStream<Bytes>, Bytes>;

struct Receiving {
    receiver: RequestStream<Stream<h3_quinn::RecvStream>, Bytes>,
    /// What is still to come of a stated length, which h3 does not check.
    left: Option<u64>,
    /// Read ahead to learn whether there is a body.
    first: Option<Frame<Bytes>>,
    data_ended: bool,
    ended: bool,
}

impl http_body::Body for Receiving {
    type Data = Bytes;
    type Error = Box<dyn std::error::Error>;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, Self::Error>>> {
        if self.first.is_some() || self.ended {
            return Poll::Ready(self.first.take().map(Ok));
        }
        if !self.data_ended
            && let Some(mut data) = ready!(self.receiver.poll_recv_data(cx))?
        {
            if let Some(left) = &mut self.left {
                *left = left.checked_sub(data.remaining() as u64).ok_or("it is longer than it announced")?;
            }
            return Poll::Ready(Some(Ok(Frame::data(data.copy_to_bytes(data.remaining())))));
        }
        self.data_ended = true;
        if self.left.is_some_and(|left| left > 0) {
            return Poll::Ready(Some(Err("it is shorter than it announced".into())));
        }
        let trailers = ready!(self.receiver.poll_recv_trailers(cx))?;
        self.ended = true;
        Poll::Ready(trailers.map(|trailers| Ok(Frame::trailers(trailers))))
    }

    fn is_end_stream(&self) -> bool {
        self.ended && self.first.is_none()
    }

    fn size_hint(&self) -> SizeHint {
        self.left.map_or_else(SizeHint::default, SizeHint::with_exact)
    }
}

const MISPLACED_PROTOCOL: Failure = Failure::bad_request("only a CONNECT has a :protocol");

const WINDOW: u32 = 4 << 20;
/// Keeps a connection, and its place in NAT tables, while a backend thinks. QUIC gives up after 30 silent seconds.
const PING: Duration = Duration::from_secs(12);
/// With no request for this long, the connection is closed. Opening another costs one round trip.
const QUIET: Duration = Duration::from_secs(60);
const GOODBYE: Duration = Duration::from_secs(2);
/// Requests that may already be on their way when a GOAWAY is sent, and are still served.
const IN_FLIGHT: usize = 32;
/// With this many handshakes under way, a client must first prove that its address is not forged.
const UNPROVEN: usize = 256;
