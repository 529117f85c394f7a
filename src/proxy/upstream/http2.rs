//! HTTP/2 towards backends, on hyper's client.

use std::cell::Cell;
use std::error::Error as _;
use std::pin::{Pin, pin};
use std::rc::Rc;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use futures::FutureExt;
use futures::future::{LocalBoxFuture, Shared};
use http::request::Parts;
use http::uri::{Authority, Scheme};
use http::{Request, Uri, Version, header};
use http_body::{Body as _, SizeHint};
use hyper::body::Incoming;
use hyper::client::conn::http2::{Builder, SendRequest};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::time::Instant;

use super::call::{Answer, Patience, Try};
use super::cluster::Cluster;
use super::dial::{self, Dial};
use super::error::{Cause, Error};
use super::peer::{Lease, Peer};
use super::pool;
use crate::proxy::body::{Body, Polled};
use crate::proxy::failure::Failure;
use crate::proxy::timer::Timer;
use crate::proxy::worker::LocalExecutor;
use crate::proxy::{fields, limits, target};

pub async fn send(attempt: Try<'_>) -> Result<Answer, Error> {
    let Try { cluster, lease, caller, body, dial, patience, reuse, .. } = attempt;
    let pooled = cluster.upstream.proxy_protocol.is_none();
    let open = pool::with(lease.peer(), |idle| idle.http2.iter().find(|it| it.is_open() && it.has_room()).cloned());
    *reuse = open.as_ref().is_some_and(|connection| connection.sender.peek().is_some());
    let connection = open.unwrap_or_else(|| {
        let connection = Connection::new(cluster, lease.peer(), dial);
        pool::with(lease.peer(), |idle| {
            idle.http2.retain(Connection::is_open);
            idle.http2.extend(pooled.then(|| connection.clone()));
        });
        connection
    });
    let stream = OpenStream(connection.used.clone());
    let mut sender = connection.sender.await?;

    let mut watch = Watch { patience, moved: Rc::new(Instant::now().into()), timer: Timer::default() };
    let request = request(caller.head(), cluster.upstream.tls.is_some(), Sending { body, moved: watch.moved.clone() })?;
    let mut sending = pin!(sender.try_send_request(request));
    let response = std::future::poll_fn(|cx| match sending.as_mut().poll(cx) {
        Poll::Ready(Err(error)) if error.message().is_some() => {
            Poll::Ready(Err(Cause::Unprocessed.because(error.into_error())))
        }
        Poll::Ready(result) => Poll::Ready(result.map_err(|error| classify(&error.into_error()))),
        Poll::Pending => watch.poll_timeout(cx).map(Err),
    });
    let mut response = response.await?;
    if response.headers().keys().any(fields::is_hop_by_hop) {
        fields::remove_where(response.headers_mut(), fields::is_hop_by_hop);
    }
    *response.version_mut() = Version::HTTP_11;
    let response = response.map(|body| match body.is_end_stream() {
        true => Body::Empty,
        false => Body::stream(Download { body, watch, waiting: false, _held: (stream, lease) }),
    });
    Ok(Answer { response, tunnel: None })
}

/// A connection, from the moment that it is dialled, so that a burst of requests shares one.
#[derive(Clone)]
pub struct Connection {
    sender: Shared<LocalBoxFuture<'static, Result<SendRequest<Sending>, Error>>>,
    /// When a stream last ended. Each open stream holds a reference.
    used: Rc<Cell<Instant>>,
}

impl Connection {
    fn new(cluster: &Arc<Cluster>, peer: &Arc<Peer>, dial: Dial) -> Self {
        let (cluster, peer) = (cluster.clone(), peer.clone());
        let connect = async move {
            let stream = cluster.dial(&peer, dial, Some("h2")).await?;
            // Flow control holds uploads back, so the socket itself is always read. This spans several probes.
            dial::expect_acks_within(&stream, Some(2 * dial::PROBE_AFTER));
            let mut builder = Builder::new(LocalExecutor);
            builder.timer(TokioTimer::new()).max_header_list_size(limits::HEAD_BYTES as u32);
            builder
                .initial_stream_window_size(STREAM_WINDOW)
                .initial_connection_window_size(STREAM_WINDOW * STREAMS as u32);
            let (sender, driver) =
                builder.handshake(TokioIo::new(stream)).await.map_err(|error| Cause::Connect.because(error))?;
            tokio::task::spawn_local(driver);
            Ok(sender)
        };
        let sender = connect.boxed_local().shared();
        // If all who wait for it left, it would stand still until its time was up, and then fail the next request.
        tokio::task::spawn_local(sender.clone());
        Self { sender, used: Rc::new(Instant::now().into()) }
    }

    pub fn is_open(&self) -> bool {
        self.sender.peek().is_none_or(|sender| sender.as_ref().is_ok_and(|sender| !sender.is_closed()))
    }

    pub fn idle_for(&self) -> Duration {
        if Rc::strong_count(&self.used) > 1 { Duration::ZERO } else { self.used.get().elapsed() }
    }

    fn has_room(&self) -> bool {
        Rc::strong_count(&self.used) <= STREAMS
    }
}

struct OpenStream(Rc<Cell<Instant>>);

impl Drop for OpenStream {
    fn drop(&mut self) {
        self.0.set(Instant::now());
    }
}

fn request(head: &Parts, tls: bool, body: Sending) -> Result<Request<Sending>, Failure> {
    let mut headers = head.headers.clone();
    let invalid = || Failure::bad_gateway("the Host for the backend is not valid");
    let mut uri = target::for_http2(head).into_owned().into_parts();
    uri.scheme = Some(if tls { Scheme::HTTPS } else { Scheme::HTTP });
    uri.authority = headers.remove(header::HOST).and_then(|host| Authority::try_from(host.as_bytes()).ok());
    // hyper would not tell of the backend's 100, so none is asked for.
    headers.remove(header::EXPECT);
    let mut request = Request::new(body);
    *request.uri_mut() = Uri::from_parts(uri).map_err(|_| invalid())?;
    (*request.method_mut(), *request.version_mut(), *request.headers_mut()) =
        (head.method.clone(), Version::HTTP_2, headers);
    Ok(request)
}

fn classify(error: &hyper::Error) -> Error {
    match error.source().and_then(|source| source.downcast_ref::<h2::Error>()) {
        // Streams fail with a GOAWAY only if they lie beyond the last one that it promises to process.
        Some(h2) if h2.is_remote() && (h2.is_go_away() || h2.reason() == Some(h2::Reason::REFUSED_STREAM)) => {
            Cause::Unprocessed.because(h2)
        }
        Some(h2) if h2.is_library() => Cause::Response.because(h2),
        Some(h2) => h2.get_io().map_or(Cause::Broken, Cause::of).because(h2),
        None => Cause::Broken.because(error),
    }
}

/// Times out a stream on which nothing moves in either direction.
struct Watch {
    patience: Patience,
    moved: Rc<Cell<Instant>>,
    timer: Timer,
}

impl Watch {
    fn poll_timeout(&mut self, cx: &mut Context<'_>) -> Poll<Error> {
        ready!(self.timer.poll_until(self.patience.until(self.moved.get(), false), cx));
        Poll::Ready(Cause::Timeout.because("while the response was awaited"))
    }
}

/// The request's body, noting when it moves.
struct Sending {
    body: Body,
    moved: Rc<Cell<Instant>>,
}

impl http_body::Body for Sending {
    type Data = Bytes;
    type Error = Failure;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled {
        let frame = ready!(self.body.poll(cx));
        self.moved.set(Instant::now());
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

struct Download {
    body: Incoming,
    watch: Watch,
    /// Time spent waiting for the client to read is not the backend's.
    waiting: bool,
    _held: (OpenStream, Lease),
}

impl http_body::Body for Download {
    type Data = Bytes;
    type Error = Failure;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled {
        if let Poll::Ready(frame) = Pin::new(&mut self.body).poll_frame(cx) {
            self.waiting = false;
            return Poll::Ready(frame.map(|frame| frame.map_err(|error| Cause::Response.because(error).failure)));
        }
        if !std::mem::replace(&mut self.waiting, true) {
            self.watch.moved.set(Instant::now());
        }
        self.watch.poll_timeout(cx).map(|error| Some(Err(error.failure)))
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

/// What nearly every server allows. More would queue behind long streams, so another connection is opened.
const STREAMS: usize = 100;
/// The connection's window is the sum of its streams', so that slow clients cannot stall the others.
const STREAM_WINDOW: u32 = 512 << 10;
