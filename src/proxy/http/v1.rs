//! HTTP/1.1 towards clients. Between requests, a connection holds no buffer.

mod link;
mod reply;

use std::pin::pin;
use std::rc::Rc;
use std::task::{Context, Poll};
use std::time::Duration;

use http::{Method, Version, header};
use tokio::io::AsyncWriteExt;
use tokio::time::timeout;

use self::link::Link;
use self::reply::{Asked, Reply, write_interim};
use super::request::Serving;
use super::{Conversation, incoming};
use crate::proxy::body::Body;
use crate::proxy::codec::request::{self, Head};
use crate::proxy::codec::{Decoder, Encoder, Scan};
use crate::proxy::io::Stream;
use crate::proxy::timer::Stall;
use crate::proxy::worker::let_others_read;
use crate::proxy::{fields, limits};

pub(super) async fn serve(stream: Stream, conversation: Rc<Conversation>) {
    let link = Link::new(stream);
    // Polled once to be woken by it, and from then on only its flag is read.
    let mut closed = pin!(conversation.listener.closed());
    let _ = futures::poll!(closed.as_mut());

    let mut lobby = Lobby { stall: Stall::default(), scan: Scan::default(), awaited: Awaited::FirstRequest };
    let outcome = loop {
        // Boxed, so that an idle connection keeps no room for a request.
        let begin = |head| Box::pin(exchange(head, &link, &conversation));
        match std::future::poll_fn(|cx| lobby.poll_head(&link, &conversation, cx).map(|head| head.map(begin))).await {
            Some(exchange) => match exchange.await {
                Outcome::KeepAlive => lobby.wait_for(Awaited::NextRequest),
                outcome => break outcome,
            },
            None => break Outcome::Quiet,
        }
    };
    let Some(mut stream) = link.take_stream() else { return };
    match (outcome, conversation.tunnel.take()) {
        (Outcome::Broken, _) => {}
        (Outcome::Quiet, _) => drop(Box::pin(timeout(LAST_CALL, stream.shutdown())).await),
        (_, Some(tunnel)) => drop(Box::pin(tunnel.run(stream)).await),
        (_, None) => Box::pin(linger(stream)).await,
    }
}

#[derive(Clone, Copy)]
enum Outcome {
    KeepAlive,
    /// The last response was sent.
    Finished,
    /// No request came.
    Quiet,
    /// The client is gone or does not read, or the response broke off.
    Broken,
}

/// Waits for a request.
struct Lobby {
    stall: Stall,
    scan: Scan,
    awaited: Awaited,
}

#[derive(Clone, Copy, PartialEq)]
enum Awaited {
    FirstRequest,
    NextRequest,
    /// One may already be on its way when the port closes.
    LastRequest,
    RestOfHead,
}

impl Lobby {
    fn poll_head(&mut self, link: &Link, conversation: &Conversation, cx: &mut Context<'_>) -> Poll<Option<Head>> {
        let Some(mut stream) = link.stream() else { return Poll::Ready(None) };
        loop {
            if let Some(head) = request::parse(stream.buffer(), &mut self.scan) {
                stream.release();
                return Poll::Ready(Some(head));
            }
            match stream.poll_peek(cx) {
                Poll::Ready(Ok(1..)) => {}
                Poll::Ready(_) => return Poll::Ready(None),
                Poll::Pending => break,
            }
        }
        stream.release();
        let awaited = match self.awaited {
            // Half of an empty line is not yet a head.
            _ if !matches!(stream.peeked(), b"" | b"\r") => Awaited::RestOfHead,
            _ if conversation.listener.is_closing() => Awaited::LastRequest,
            same => same,
        };
        if awaited != self.awaited {
            self.wait_for(awaited);
        }
        let limit = match awaited {
            Awaited::FirstRequest | Awaited::RestOfHead => limits::HEAD_TIME,
            Awaited::NextRequest => limits::KEEP_ALIVE,
            Awaited::LastRequest => LAST_CALL,
        };
        self.stall.poll_for(limit, cx).map(|()| None)
    }

    fn wait_for(&mut self, awaited: Awaited) {
        self.awaited = awaited;
        self.stall.progress();
    }
}

async fn exchange(head: Head, link: &Link, conversation: &Rc<Conversation>) -> Outcome {
    let (serving, asked) = begin(head, link, conversation);
    let interim = serving.ex.interim.clone();
    let mut responding = pin!(serving.respond());
    let responded = std::future::poll_fn(|cx| {
        let polled = responding.as_mut().poll(cx);
        let write = interim.as_ref().filter(|interim| !interim.is_empty()).map(|interim| {
            |encoder: &mut Encoder| interim.take().iter().for_each(|response| write_interim(encoder, response))
        });
        link.send_interim(write, cx);
        match polled {
            Poll::Ready(response) => Poll::Ready(response.map(|response| Reply::new(response, asked, link))),
            Poll::Pending => link.poll_gone(cx).map(|()| None),
        }
    });
    let Some(mut reply) = responded.await else { return Outcome::Broken };
    let_others_read().await;
    let outcome = std::future::poll_fn(|cx| reply.poll(link, cx)).await;
    drop(reply);
    match outcome {
        Outcome::KeepAlive if !link.has_read_body() && !Box::pin(link.skip_body()).await => Outcome::Finished,
        Outcome::Finished if !link.has_read_body() => {
            Box::pin(link.finish_upload()).await;
            Outcome::Finished
        }
        outcome => outcome,
    }
}

fn begin(head: Head, link: &Link, conversation: &Rc<Conversation>) -> (Box<Serving>, Asked) {
    let Head { parts, body, keep_alive } = head;
    let is_old = parts.version == Version::HTTP_10;
    let trailers = fields::has_item(&parts.headers, &header::TE, "trailers");
    let asked = Asked { is_old, is_head: parts.method == Method::HEAD, keep_alive, trailers };
    let (body, malformed) = match body {
        Ok(Decoder::Length(0)) => (Body::Empty, None),
        Ok(decoder) => {
            let waits = !is_old && fields::has_item(&parts.headers, &header::EXPECT, "100-continue");
            (incoming::body(link.body(decoder, waits), &parts), None)
        }
        Err(failure) => (Body::Empty, Some(failure)),
    };
    let mut serving = Serving::new(parts, body, conversation);
    if malformed.is_some() {
        serving.ex.malformed = malformed;
    }
    (serving, asked)
}

/// Closing with unread input sends a reset, which can destroy the response before the client has read it.
async fn linger(mut stream: Stream) {
    let discard = async {
        stream.shutdown().await?;
        loop {
            stream.consume(stream.peeked().len());
            stream.peek_more().await?;
            tokio::task::coop::consume_budget().await;
        }
    };
    let _: Result<std::io::Result<()>, _> = timeout(limits::LINGER, discard).await;
}

const LAST_CALL: Duration = Duration::from_millis(500);
