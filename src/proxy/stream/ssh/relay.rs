//! Carries one forward's bytes, and ends it once its client has left and the target has what that client sent.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use futures::FutureExt;
use futures::future::Shared;
use russh::Channel;
use russh::server::Msg;
use tokio::io::AsyncWrite;
use tokio::sync::{Notify, oneshot};
use tokio::time::{sleep, timeout};
use tokio_util::io::{InspectReader, InspectWriter};

use super::backlog::Backlog;
use crate::proxy::tunnel::Tunnel;

/// A channel that a client has asked for.
pub(super) struct Opened {
    pub channel: Channel<Msg>,
    /// Ready when the client has closed the channel or the connection. russh tells that to no writer that waits.
    pub left: Left,
    /// Of its connection.
    pub is_first: bool,
}

type Left = oneshot::Receiver<()>;

/// Returns how many bytes the client was sent, however the forward ends.
pub(super) async fn relay(tunnel: Tunnel, opened: Opened, backlog: &Backlog) -> u64 {
    let Opened { channel, left, is_first } = opened;
    let (left, delivery, mut sent) = (left.shared(), Delivery::default(), 0);
    let mut channel = channel.into_stream();
    let (from_client, to_client) = tokio::io::split(&mut channel);
    let (from_client, feed) = backlog.read_ahead(from_client);
    let from_client = InspectReader::new(from_client, |read| delivery.note(read));
    let to_client = InspectWriter::new(to_client, |written| sent += written.len() as u64);
    let to_client = ToClient(Some((to_client, left.clone())));
    let both_ended = tokio::select! {
        outcome = tunnel.run(tokio::io::join(from_client, to_client)) => outcome.is_ok(),
        never = feed.then(|()| std::future::pending()) => never,
        () = left.clone().then(|_| delivery.over()) => false,
    };
    // Of a channel that the server closes first, russh keeps the queue for as long as the connection lasts. But
    // `ssh -W`, which opens only one, waits for the server.
    if both_ended && !is_first {
        let _ = timeout(LINGER, left).await;
    }
    sent
}

/// How the client's bytes are getting to the target.
#[derive(Default)]
struct Delivery {
    moved: Notify,
    ended: Notify,
}

impl Delivery {
    /// The tunnel reads on only when it has written all that it read before.
    fn note(&self, read: &[u8]) {
        if read.is_empty() { self.ended.notify_one() } else { self.moved.notify_one() }
    }

    /// Ready when the target has had all and a moment to close, or has stopped taking any.
    async fn over(&self) {
        tokio::select! {
            () = self.ended.notified().then(|()| sleep(LINGER)) => {}
            () = async { while timeout(DELIVERY_STALL, self.moved.notified()).await.is_ok() {} } => {}
        }
    }
}

/// Once the client has left, this drops what it is given, so that a target which answers as it reads can read on.
struct ToClient<W>(Option<(W, Shared<Left>)>);

impl<W: Unpin> ToClient<W> {
    /// `None` if the client has left.
    fn attempt<T>(
        &mut self,
        cx: &mut Context<'_>,
        step: impl FnOnce(Pin<&mut W>, &mut Context<'_>) -> Poll<io::Result<T>>,
    ) -> Poll<Option<T>> {
        if let Some((writer, left)) = &mut self.0
            && left.poll_unpin(cx).is_pending()
            && let Ok(outcome) = ready!(step(Pin::new(writer), cx))
        {
            return Poll::Ready(Some(outcome));
        }
        self.0 = None;
        Poll::Ready(None)
    }
}

impl<W: AsyncWrite + Unpin> AsyncWrite for ToClient<W> {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.attempt(cx, |writer, cx| writer.poll_write(cx, bytes)).map(|count| Ok(count.unwrap_or(bytes.len())))
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.attempt(cx, W::poll_flush).map(|_| Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.attempt(cx, W::poll_shutdown).map(|_| Ok(()))
    }
}

const DELIVERY_STALL: Duration = Duration::from_secs(60);
/// For the other side to close first. A target that writes to a closed socket loses what it had yet to read.
const LINGER: Duration = Duration::from_secs(2);

#[cfg(test)]
mod tests {
    use std::pin::pin;

    use futures::poll;
    use tokio::time::advance;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_target_may_take_any_time_as_long_as_it_takes_something() {
        let delivery = Delivery::default();
        let mut over = pin!(delivery.over());
        for _ in 0..10 {
            delivery.note(b"more");
            assert!(poll!(&mut over).is_pending());
            advance(DELIVERY_STALL / 2).await;
        }
        advance(DELIVERY_STALL).await;
        assert!(poll!(over).is_ready());
    }
}
