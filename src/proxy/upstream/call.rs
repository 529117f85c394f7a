//! Sends a request to an upstream, and tries again where that is safe or was asked for.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use http::request::Parts;
use http::{HeaderValue, Request, StatusCode};
use tokio::time::Instant;

use super::balance::Choice;
use super::cluster::{Cluster, NO_ENDPOINTS};
use super::dial::{CONNECT_TIMEOUTS, Dial};
use super::error::{Cause, Error};
use super::peer::{Lease, Peer};
use super::private::Owner;
use super::replay::Replay;
use super::{http1, http2};
use crate::model::{Retry, Timeouts, UpstreamProtocol};
use crate::proxy::body::{Body, Response};
use crate::proxy::exchange::is_grpc;
use crate::proxy::failure::Failure;
use crate::proxy::limits;
use crate::proxy::tunnel::Tunnel;

/// How to send one request.
#[derive(Default)]
pub struct Call<'a> {
    pub choice: Choice,
    /// The id of an endpoint to prefer.
    pub pinned: Option<u64>,
    pub retry: Option<&'a Retry>,
    pub timeouts: Timeouts,
    /// The protocol to ask the backend to switch to.
    pub upgrade: Option<HeaderValue>,
    pub client: Option<(SocketAddr, SocketAddr)>,
    pub owner: Option<Owner>,
}

/// Gives the request's head for each try.
pub trait Caller {
    /// The head, with a path and query as its URI and the host in `Host`.
    fn head(&self) -> &Parts;

    /// Called once the endpoint of a try is known.
    fn prepare(&mut self, _peer: &Peer) {}

    /// Called for each interim response but `100 Continue`.
    fn informed(&self, _response: http::Response<()>) {}

    /// Called after each try.
    fn tried(&mut self, _outcome: Result<StatusCode, &Failure>) {}

    /// Called after a try that the backend may have acted on.
    fn delivered(&mut self) {}
}

impl Caller for Parts {
    fn head(&self) -> &Parts {
        self
    }
}

pub struct Answer {
    pub response: Response,
    /// After a 101.
    pub tunnel: Option<Box<Tunnel>>,
}

/// One try at one endpoint.
pub struct Try<'a> {
    pub cluster: &'a Arc<Cluster>,
    pub lease: Lease,
    pub caller: &'a dyn Caller,
    pub owner: Option<&'a Owner>,
    pub body: Body,
    pub upgrade: Option<&'a HeaderValue>,
    pub dial: Dial,
    pub patience: Patience,
    /// Whether a pooled connection may be used. Afterwards, whether one was.
    pub reuse: &'a mut bool,
}

#[derive(Clone, Copy)]
pub struct Patience {
    pub read: Duration,
    pub send: Duration,
    pub tunnel: Duration,
    /// For the end of the response.
    pub deadline: Option<Instant>,
}

impl Cluster {
    /// Sends a request of Lintel's own, with a path and query as its URI and the host in `Host`.
    pub async fn fetch(self: &Arc<Self>, request: Request<Body>, timeouts: Timeouts) -> Result<Response, Failure> {
        let (mut head, body) = request.into_parts();
        Self::break_loops(&mut head.headers)?;
        Ok(self.call(&mut head, body, &Call { timeouts, ..Call::default() }).await?.response)
    }

    pub async fn call(
        self: &Arc<Self>,
        caller: &mut impl Caller,
        body: Body,
        call: &Call<'_>,
    ) -> Result<Answer, Failure> {
        let deadline = call.timeouts.request.and_then(|limit| Instant::now().checked_add(limit));
        self.resolve().await?;
        let mut budget = Budget::new(call.retry, caller.head().method.is_idempotent());
        // An HTTP/2 backend can refuse a stream after some of the body was sent.
        let keep = budget.may_resend || call.retry.is_some() || self.upstream.protocol != UpstreamProtocol::Http1;
        let body = Replay::new(body, keep);
        let owner = call.owner.as_ref();
        let pinned = owner.and_then(|owner| owner.endpoint_in(self)).or(call.pinned);
        let mut lease = self.pick(call.choice, pinned, &[]).ok_or(NO_ENDPOINTS)?;
        let (mut tried, mut reuse) = (Vec::new(), true);
        loop {
            let peer = lease.peer().clone();
            caller.prepare(&peer);
            let patience = Patience::new(&call.timeouts, caller.head(), deadline);
            let dial = Dial { timeout: patience.within(call.timeouts.connect), client: call.client };
            let attempt = Try {
                cluster: self,
                lease,
                caller,
                owner,
                body: body.start(),
                upgrade: call.upgrade.as_ref(),
                dial,
                patience,
                reuse: &mut reuse,
            };
            let outcome = attempt.run().await.map_err(|error| body.failure().map_or(error, Error::from));
            caller.tried(outcome.as_ref().map(|answer| answer.response.status()).map_err(|error| &error.failure));
            let refused =
                matches!(&outcome, Err(error) if matches!(error.cause, Cause::Connect | Cause::ConnectTimeout));
            if !refused {
                caller.delivered();
            }

            // A pooled connection that the backend has just closed says nothing against the backend.
            let stale =
                reuse && matches!(&outcome, Err(error) if matches!(error.cause, Cause::Broken | Cause::Unprocessed));
            match &outcome {
                Ok(_) => peer.answered(),
                Err(_) if stale => {}
                Err(error) => self.note_failure(&peer, error.cause),
            }
            let Some(pause) = budget.spend(&outcome).filter(|_| body.can_restart()) else {
                return outcome.map_err(|error| error.failure);
            };
            if deadline.is_some_and(|deadline| Instant::now() + pause >= deadline) {
                return Err(Cause::Timeout.because("no time is left for another try").failure);
            }
            if !stale && !tried.contains(&peer.address) {
                tried.push(peer.address);
            }
            if !pause.is_zero() {
                Box::pin(tokio::time::sleep(pause)).await;
            }
            // A refusal is not repeated at the same endpoint, unless the user asked for retries.
            let again =
                || (!refused || budget.spend_asked()).then(|| self.pick(call.choice, call.pinned, &[])).flatten();
            lease = match self.pick(call.choice, call.pinned, &tried).or_else(again) {
                Some(lease) => lease,
                None => return outcome.map_err(|error| error.failure),
            };
            reuse = !stale;
        }
    }
}

impl Try<'_> {
    pub async fn run(self) -> Result<Answer, Error> {
        let http2 = match self.cluster.upstream.protocol {
            UpstreamProtocol::Http1 => false,
            UpstreamProtocol::Http2 => self.upgrade.is_none(),
            UpstreamProtocol::ByRequest => is_grpc(&self.caller.head().headers),
        };
        if http2 { Box::pin(http2::send(self)).await } else { http1::send(self).await }
    }
}

impl Patience {
    pub fn new(timeouts: &Timeouts, head: &Parts, deadline: Option<Instant>) -> Self {
        let attempt = timeouts.attempt.and_then(|limit| Instant::now().checked_add(limit));
        let quiet = || if is_grpc(&head.headers) { limits::TUNNEL_IDLE } else { limits::BACKEND_READ };
        Self {
            read: timeouts.read.unwrap_or_else(quiet),
            send: timeouts.send.unwrap_or(limits::BACKEND_SEND),
            tunnel: timeouts.read.unwrap_or(limits::TUNNEL_IDLE),
            deadline: attempt.into_iter().chain(deadline).min(),
        }
    }

    /// When to give up on a wait that began at `since`.
    pub fn until(&self, since: Instant, sending: bool) -> Instant {
        let idle = since + if sending { self.send } else { self.read }.min(FOREVER);
        self.deadline.map_or(idle, |deadline| deadline.min(idle))
    }

    fn within(&self, connect: Option<Duration>) -> Option<Duration> {
        let left = self.deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
        left.map(|left| left.min(connect.unwrap_or(limits::CONNECT_TIME))).or(connect)
    }
}

/// The tries that a request has left.
struct Budget<'a> {
    asked: Option<&'a Retry>,
    /// Whether the request may be repeated after the backend may have acted on it.
    may_resend: bool,
    left: u32,
    connect_timeouts: u32,
    unprocessed: u32,
    /// No try starts after this.
    closes: Option<Instant>,
}

impl<'a> Budget<'a> {
    fn new(asked: Option<&'a Retry>, idempotent: bool) -> Self {
        let left = asked.map_or(SAFE_RETRIES, |retry| retry.attempts);
        let may_resend = left > 0 && (idempotent || asked.is_some_and(|retry| retry.non_idempotent));
        let closes = asked.and_then(|retry| Instant::now().checked_add(retry.within?));
        Self { asked, may_resend, left, connect_timeouts: 0, unprocessed: 0, closes }
    }

    /// If there is to be another try, how long to wait before it.
    fn spend(&mut self, outcome: &Result<Answer, Error>) -> Option<Duration> {
        let allowed = self.asked.is_none_or(|retry| retry.attempts > 0);
        let again = match outcome.as_ref().map_err(|error| error.cause) {
            Ok(answer) => {
                let retry = self.asked.filter(|retry| retry.statuses.contains(&answer.response.status().as_u16()))?;
                if retry.statuses_are_refusals { self.take() } else { self.resend() }
            }
            Err(Cause::Timeout | Cause::ConnectTimeout) if self.asked.is_some_and(|retry| retry.not_after_timeouts) => {
                false
            }
            Err(Cause::Connect) => allowed,
            Err(Cause::ConnectTimeout) => {
                self.connect_timeouts += 1;
                allowed && self.connect_timeouts < CONNECT_TIMEOUTS
            }
            Err(Cause::Unprocessed) => {
                self.unprocessed += 1;
                self.unprocessed <= SAFE_RETRIES
            }
            Err(Cause::Broken | Cause::Vanished) => self.resend(),
            Err(Cause::Timeout | Cause::Response) => self.asked.is_some() && self.resend(),
            Err(Cause::Client) => false,
        };
        let in_time = || self.closes.is_none_or(|closes| Instant::now() < closes);
        (again && in_time()).then(|| self.asked.map_or(Duration::ZERO, |retry| retry.backoff))
    }

    fn resend(&mut self) -> bool {
        self.may_resend && self.take()
    }

    fn spend_asked(&mut self) -> bool {
        self.asked.is_some() && self.take()
    }

    fn take(&mut self) -> bool {
        self.left.checked_sub(1).map(|left| self.left = left).is_some()
    }
}

/// Few, since a request that crashes one pod would crash the next.
const SAFE_RETRIES: u32 = 2;
/// Keeps a deadline from overflowing.
const FOREVER: Duration = Duration::from_secs(365 * 24 * 3600);
