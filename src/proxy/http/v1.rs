//! HTTP/1.1 towards clients, on hyper.

use std::rc::Rc;
use std::task::{Context, Poll};
use std::time::Duration;

use http::{Request, header};
use hyper::body::Incoming;
use hyper::server::conn::http1::Builder;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use tokio::io::AsyncWriteExt;
use tokio::time::{sleep, timeout};

use super::request::Serving;
use super::wire::Wire;
use super::{Conversation, incoming};
use crate::proxy::failure::Failure;
use crate::proxy::io::Stream;
use crate::proxy::limits;
use crate::proxy::timer::Stall;

/// hyper and its buffers exist only while requests are coming. In between, a connection is just its stream.
pub(super) async fn serve(mut stream: Stream, conversation: Rc<Conversation>) {
    let mut patience = limits::HEAD_TIME;
    loop {
        if stream.peeked().is_empty() {
            // A request may already be on its way when the port closes.
            let closed = async {
                Box::pin(conversation.listener.closed()).await;
                Box::pin(sleep(LAST_CALL)).await;
            };
            let arrived = tokio::select! {
                peeked = timeout(patience, stream.peek_more()) => matches!(peeked, Ok(Ok(()))),
                () = closed => false,
            };
            if !arrived {
                let _ = Box::pin(timeout(LAST_CALL, stream.shutdown())).await;
                return;
            }
        }
        let Some((rest, outcome)) = Box::pin(converse(stream, &conversation)).await else { return };
        match (outcome, conversation.tunnel.take()) {
            (Outcome::Idle, _) => (stream, patience) = (rest, limits::KEEP_ALIVE),
            (Outcome::Finished, Some(tunnel)) => return Box::pin(tunnel.run(rest)).await.map_or((), drop),
            (Outcome::Finished, None) => return Box::pin(linger(rest)).await,
        }
    }
}

enum Outcome {
    Idle,
    Finished,
}

/// `None` if the client took too long.
async fn converse(stream: Stream, conversation: &Rc<Conversation>) -> Option<(Stream, Outcome)> {
    let wire = Wire::http1(stream, conversation.clone());
    let service = service_fn(|request: Request<Incoming>| {
        let (head, body) = request.into_parts();
        let ambiguous = head.headers.contains_key(header::TRANSFER_ENCODING) && announces_length(wire.state().head());
        wire.state().clear_head();
        let body = incoming::body(body, &head, conversation);
        let mut serving = Serving::new(head, body, conversation);
        if ambiguous {
            serving.ex.malformed = Some(Failure::bad_request("both Content-Length and Transfer-Encoding"));
        }
        Box::pin(serving.respond())
    });
    let mut builder = Builder::new();
    builder.header_read_timeout(None).title_case_headers(true).max_buf_size(BUFFER);
    builder.max_header_size(limits::HEAD_BYTES).max_headers(limits::HEADER_COUNT);
    let mut connection = builder.serve_connection(TokioIo::new(wire.clone()), service);

    let mut clock = Clock::default();
    let outcome = std::future::poll_fn(|cx| match connection.poll_without_shutdown(cx) {
        Poll::Ready(result) => {
            if let Err(error) = result {
                tracing::debug!(peer = %conversation.client.remote, %error, "an HTTP/1 connection failed");
            }
            Poll::Ready(Some(Outcome::Finished))
        }
        Poll::Pending => clock.poll(&wire, conversation, cx),
    });
    let outcome = outcome.await?;
    let unparsed = { connection.into_parts() }.read_buf;
    let mut stream = wire.into_stream()?;
    stream.unread(&unparsed);
    Some((stream, outcome))
}

/// Times whatever the connection is waiting for from the client.
#[derive(Default)]
struct Clock {
    stall: Stall,
    in_head: bool,
}

impl Clock {
    fn poll(&mut self, wire: &Wire, conversation: &Conversation, cx: &mut Context<'_>) -> Poll<Option<Outcome>> {
        let mut wire = wire.state();
        let in_head = !wire.head().is_empty();
        if std::mem::take(&mut wire.wrote)
            | conversation.moved.take()
            | (std::mem::replace(&mut self.in_head, in_head) != in_head)
        {
            self.stall.progress();
        }
        let (limit, outcome) = match () {
            () if wire.blocked => (limits::CLIENT_STALL, None),
            () if conversation.busy.get() > 0 => {
                self.stall.progress();
                return Poll::Pending;
            }
            () if in_head => (limits::HEAD_TIME, None),
            () => (REST_AFTER, Some(Outcome::Idle)),
        };
        self.stall.poll_for(limit, cx).map(|()| outcome)
    }
}

/// Whether a raw head has a `Content-Length`. Beside `Transfer-Encoding`, hyper drops it without a word.
fn announces_length(head: &[u8]) -> bool {
    const NAME: &[u8] = b"content-length:";
    let mut lines =
        head.trim_ascii_start().split(|&byte| byte == b'\n').take_while(|line| !line.trim_ascii().is_empty());
    lines.any(|line| line.get(..NAME.len()).is_some_and(|start| start.eq_ignore_ascii_case(NAME)))
}

/// Closing with unread input sends a reset, which can destroy the response before the client has read it.
async fn linger(mut stream: Stream) {
    let discard = async {
        stream.shutdown().await?;
        loop {
            stream.consume(stream.peeked().len());
            stream.peek_more().await?;
        }
    };
    let _: Result<std::io::Result<()>, _> = timeout(limits::LINGER, discard).await;
}

const REST_AFTER: Duration = Duration::from_secs(1);
const LAST_CALL: Duration = Duration::from_millis(500);
/// The most that hyper buffers in each direction.
const BUFFER: usize = 128 << 10;
