//! HTTP/1.1 towards backends.
//!
//! This runs in the task that serves the client, with no channel or task between the two sockets. hyper's client
//! cannot do that, nor say how much of a request was sent, nor hold a body back until `100 Continue`.

mod upload;

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, Waker, ready};
use std::time::Duration;

use bytes::Bytes;
use http::{Method, StatusCode};
use http_body::{Body as _, Frame, SizeHint};
use rustix::net::RecvFlags;
use tokio::io::{AsyncRead, ReadBuf};
use tokio::task::coop;
use tokio::time::Instant;

use self::upload::Upload;
use super::call::{Answer, Caller, Patience, Try};
use super::error::{Cause, Error};
use super::peer::Lease;
use super::private::{Owner, logs_in_connection};
use super::{dial, pool};
use crate::proxy::body::{Body, Polled};
use crate::proxy::codec::response::{self, Head};
use crate::proxy::codec::{Decoded, Decoder, Scan};
use crate::proxy::failure::Failure;
use crate::proxy::io::Stream;
use crate::proxy::limits;
use crate::proxy::timer::Timer;
use crate::proxy::tunnel::Tunnel;
use crate::proxy::worker::let_others_read;

pub async fn send(attempt: Try<'_>) -> Result<Answer, Error> {
    let Try { cluster, lease, caller, owner, body, upgrade, dial, patience, reuse } = attempt;
    let head = caller.head();
    let (bodiless, upload) = (body.is_end_stream(), Upload::start(head, body, upgrade));
    let_others_read().await;
    let is_usable = |idle: &mut Connection| idle.is_open() && (head.method.is_idempotent() || !idle.has_just_closed());
    let private = owner.and_then(|owner| owner.check_out(lease.peer()));
    let may_share = cluster.upstream.proxy_protocol.is_none() && head.extensions.get::<OwnConnection>().is_none();
    let home = match private.is_some() || logs_in_connection(&head.headers) {
        true => owner.cloned().map(Home::Client),
        false => may_share.then_some(Home::Pool),
    };
    let idle = private.and_then(|mut idle| (*reuse && is_usable(&mut idle)).then_some(idle));
    let idle = idle.or_else(|| (*reuse && may_share).then(|| check_out(&lease, is_usable)).flatten());
    *reuse = idle.is_some();
    let mut connection = match idle {
        Some(connection) => connection,
        None => Connection::new(Box::pin(cluster.dial(lease.peer(), dial, Some("http/1.1"))).await?),
    };
    connection.expect_prompt_acks(bodiless);
    let mut transfer = Transfer { connection, upload, patience, waiting_since: None, heard: false, home, lease };

    let is_head = head.method == Method::HEAD;
    let mut scan = Scan::default();
    let Head { mut response, decoder, keep_alive } =
        std::future::poll_fn(|cx| transfer.poll_head(&mut scan, is_head, caller, cx)).await?;
    transfer.home.take_if(|_| !keep_alive);
    if response.status() == StatusCode::SWITCHING_PROTOCOLS {
        if !response::agrees_to(upgrade, &response) || !transfer.upload.is_complete() {
            return Err(Cause::Response.because("it switched to a protocol that was not asked for"));
        }
        let mut stream = transfer.connection.stream;
        stream.release();
        dial::expect_acks_within(&stream, None);
        let tunnel = Tunnel { backend: stream, idle: patience.tunnel, _lease: transfer.lease, held: Vec::new() };
        return Ok(Answer { response, tunnel: Some(tunnel.into()) });
    }
    *response.body_mut() = match decoder.remaining() {
        // Most responses arrive whole, and free the connection before the client is even written to.
        Some(length) if length <= transfer.connection.stream.peeked().len() as u64 => {
            let whole = transfer.connection.stream.buffer().split_to(length as usize).freeze();
            transfer.finish();
            Body::from(whole)
        }
        _ => Body::stream(Download { transfer: Some(transfer), decoder }),
    };
    Ok(Answer { response, tunnel: None })
}

/// In a request's extensions: its connection neither comes from the pool nor goes there.
#[derive(Clone)]
pub struct OwnConnection;

pub struct Connection {
    stream: Stream,
    timer: Timer,
    idle_since: Instant,
    prompt_acks: bool,
}

impl Connection {
    fn new(stream: Stream) -> Box<Self> {
        Box::new(Self { stream, timer: Timer::default(), idle_since: Instant::now(), prompt_acks: false })
    }

    pub fn idle_for(&self) -> Duration {
        self.idle_since.elapsed()
    }

    /// Whether an idle connection is still quiet, as far as the runtime has heard. Usually this takes no system call.
    pub fn is_open(&mut self) -> bool {
        let mut cx = Context::from_waker(Waker::noop());
        Pin::new(&mut self.stream).poll_read(&mut cx, &mut ReadBuf::new(&mut [0])).is_pending()
    }

    /// Asks the kernel, which may have heard of a close since the runtime last did. This is for a request that could
    /// not be sent again.
    fn has_just_closed(&self) -> bool {
        let peeked = rustix::net::recv(self.stream.socket(), &mut [0], RecvFlags::PEEK);
        !matches!(peeked, Err(rustix::io::Errno::WOULDBLOCK))
    }

    fn expect_prompt_acks(&mut self, prompt: bool) {
        if std::mem::replace(&mut self.prompt_acks, prompt) != prompt {
            dial::expect_acks_within(&self.stream, prompt.then_some(limits::CONNECT_TIME));
        }
    }
}

fn check_out(lease: &Lease, is_usable: impl Fn(&mut Connection) -> bool) -> Option<Box<Connection>> {
    pool::with(lease.peer(), |idle| {
        let mut newest_first = std::iter::from_fn(|| idle.http1.pop());
        newest_first.find_map(|mut it| is_usable(&mut it).then_some(it))
    })
}

/// Where a connection waits for its next request.
enum Home {
    Pool,
    Client(Owner),
}

/// A request and its response on one connection. Both directions go on at once.
struct Transfer {
    connection: Box<Connection>,
    upload: Upload,
    patience: Patience,
    waiting_since: Option<Instant>,
    /// Whether any of the response has come.
    heard: bool,
    /// `None` if the connection may not be used again.
    home: Option<Home>,
    lease: Lease,
}

impl Transfer {
    fn poll_head(
        &mut self,
        scan: &mut Scan,
        is_head: bool,
        caller: &dyn Caller,
        cx: &mut Context<'_>,
    ) -> Poll<Result<Head, Error>> {
        loop {
            while let Some(head) = response::parse(self.connection.stream.buffer(), scan, is_head)
                .map_err(|why| Cause::Response.because(why))?
            {
                match head.response.status().as_u16() {
                    100 => self.upload.proceed(),
                    102..200 => caller.informed(head.response.map(drop)),
                    status => {
                        // A backend that accepts without a 100 may still be waiting for the body.
                        if status < 300 && head.decoder.remaining() != Some(0) {
                            self.upload.proceed();
                        } else {
                            self.upload.withhold();
                        }
                        return Poll::Ready(Ok(head));
                    }
                }
            }
            if ready!(self.poll_input(cx))? == 0 {
                return Poll::Ready(Err(self.broke(io::ErrorKind::UnexpectedEof.into())));
            }
        }
    }

    /// Sends what can be sent, and reads more of the response.
    fn poll_input(&mut self, cx: &mut Context<'_>) -> Poll<Result<usize, Error>> {
        if self.upload.poll(&mut self.connection.stream, cx)? {
            self.waiting_since = None;
        }
        if let Poll::Ready(read) = self.connection.stream.poll_peek(cx) {
            let count = read.map_err(|error| self.broke(error))?;
            (self.heard, self.waiting_since) = (self.heard || count > 0, None);
            return Poll::Ready(Ok(count));
        }
        let since = *self.waiting_since.get_or_insert_with(Instant::now);
        let sending = self.upload.is_blocked();
        let deadline = self.patience.until(since, sending);
        // By the first keep-alive probe the request has long been acknowledged, and one lost probe must not end it.
        if self.connection.prompt_acks && since + dial::PROBE_AFTER < deadline {
            ready!(self.connection.timer.poll_until(since + dial::PROBE_AFTER, cx));
            self.connection.expect_prompt_acks(false);
        }
        ready!(self.connection.timer.poll_until(deadline, cx));
        Poll::Ready(Err(Cause::Timeout.because(if sending {
            "while the request was sent"
        } else {
            "while the response was awaited"
        })))
    }

    fn broke(&self, error: io::Error) -> Error {
        match (self.heard, self.upload.has_begun()) {
            (true, _) => Cause::Response.because(error),
            (false, true) => Cause::of(&error).because(error),
            (false, false) => Cause::Unprocessed.because(error),
        }
    }

    /// Bytes beyond the response, or a request cut short, would be taken for part of the next exchange.
    fn finish(self) {
        let mut connection = self.connection;
        let Some(home) = self.home.filter(|_| self.upload.is_complete() && connection.stream.peeked().is_empty())
        else {
            return;
        };
        connection.stream.release();
        connection.idle_since = Instant::now();
        match home {
            Home::Client(owner) => owner.check_in(self.lease.peer(), connection),
            Home::Pool => pool::with(self.lease.peer(), |idle| {
                if idle.http1.len() < pool::MAX_IDLE {
                    idle.http1.push(connection);
                }
            }),
        }
    }
}

/// A response's body that is still arriving.
struct Download {
    transfer: Option<Transfer>,
    decoder: Decoder,
}

impl http_body::Body for Download {
    type Data = Bytes;
    type Error = Failure;

    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled {
        let Self { transfer: slot, decoder } = self.get_mut();
        // One read can hold thousands of tiny chunks, so counting only reads would keep other connections waiting.
        ready!(coop::poll_proceed(cx)).made_progress();
        while let Some(transfer) = slot {
            let frame = match decoder
                .decode(transfer.connection.stream.buffer())
                .map_err(|why| Cause::Response.because(why).failure)?
            {
                Decoded::Data(data) => Some(Frame::data(data)),
                Decoded::End(trailers) => trailers.map(Frame::trailers),
                Decoded::NeedMore => match ready!(transfer.poll_input(cx)) {
                    Ok(0) if decoder.ends_at_close() => break,
                    Ok(0) => return Poll::Ready(Some(Err(Cause::Response.because("it broke off").failure))),
                    Ok(_) => continue,
                    Err(error) => return Poll::Ready(Some(Err(error.failure))),
                },
            };
            if let Some(transfer) = slot.take_if(|_| decoder.remaining() == Some(0)) {
                transfer.finish();
            }
            return Poll::Ready(frame.map(Ok));
        }
        *slot = None;
        Poll::Ready(None)
    }

    fn is_end_stream(&self) -> bool {
        self.transfer.is_none()
    }

    fn size_hint(&self) -> SizeHint {
        self.decoder.remaining().map_or_else(SizeHint::default, SizeHint::with_exact)
    }
}
