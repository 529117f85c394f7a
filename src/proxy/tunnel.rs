//! Copies bytes both ways between a client and a backend.

#[cfg(target_os = "linux")]
mod splice;

use std::any::Any;
use std::cell::RefCell;
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::{Buf, Bytes};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;

use super::io::Stream;
use super::timer::Stall;
use super::upstream::Lease;

pub struct Tunnel {
    pub backend: Stream,
    pub idle: Duration,
    pub _lease: Lease,
    /// Whatever else must last as long as the tunnel, such as its place under a limit.
    pub held: Vec<Box<dyn Any>>,
}

impl Tunnel {
    /// Runs until both sides have closed, and returns how many bytes the client was sent.
    pub async fn run(mut self, mut client: impl End) -> io::Result<u64> {
        let (mut up, mut down, mut stall) = (Flow::default(), Flow::default(), Stall::default());
        std::future::poll_fn(|cx| {
            let before = up.bytes + down.bytes;
            let up_done = up.poll(&mut client, &mut self.backend, cx)?.is_ready();
            let down_done = down.poll(&mut self.backend, &mut client, cx)?.is_ready();
            if up_done && down_done {
                return Poll::Ready(Ok(down.bytes));
            }
            if up.bytes + down.bytes != before {
                stall.progress();
            }
            stall.poll_for(self.idle, cx).map(|()| Err(io::ErrorKind::TimedOut.into()))
        })
        .await
    }
}

/// One side of a tunnel.
pub trait End: AsyncRead + AsyncWrite + Unpin {
    /// The socket, if the next bytes pass through it unchanged.
    fn bare(&self) -> Option<&TcpStream> {
        None
    }
}

impl End for Stream {
    fn bare(&self) -> Option<&TcpStream> {
        self.is_bare().then(|| self.socket())
    }
}

impl<R: AsyncRead + Unpin, W: AsyncWrite + Unpin> End for tokio::io::Join<R, W> {}

/// One direction. It holds memory only while its reader is ahead of its writer, so idle tunnels are cheap.
#[derive(Default)]
struct Flow {
    unsent: Bytes,
    bytes: u64,
    /// Whether the last read was large. For small ones, splicing costs more than the copies that it saves.
    bulk: bool,
    ended: bool,
    done: bool,
}

struct Moved {
    /// Zero at the end of the stream.
    read: usize,
    unsent: Bytes,
}

impl Flow {
    fn poll(&mut self, from: &mut impl End, to: &mut impl End, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        while !self.ended {
            while !self.unsent.is_empty() {
                let count = ready!(write(Pin::new(&mut *to), &self.unsent, cx))?;
                self.unsent.advance(count);
                self.bytes += count as u64;
            }
            self.unsent = Bytes::new();
            let Poll::Ready(Moved { read, unsent }) = self.poll_move(from, to, cx)? else {
                ready!(Pin::new(to).poll_flush(cx))?;
                return Poll::Pending;
            };
            self.bytes += (read - unsent.len()) as u64;
            (self.unsent, self.bulk, self.ended) = (unsent, read >= BULK, read == 0);
        }
        if !self.done {
            // If the other side is gone already, there is nobody to tell.
            let _ = ready!(Pin::new(to).poll_shutdown(cx));
            self.done = true;
        }
        Poll::Ready(Ok(()))
    }

    fn poll_move(&self, from: &mut impl End, to: &mut impl End, cx: &mut Context<'_>) -> Poll<io::Result<Moved>> {
        #[cfg(target_os = "linux")]
        if self.bulk
            && let (Some(from), Some(to)) = (from.bare(), to.bare())
            && let Some(moved) = ready!(splice::poll(from, to, cx))?
        {
            return Poll::Ready(Ok(moved));
        }
        SPACE.with_borrow_mut(|space| {
            let mut buf = ReadBuf::new(space);
            match ready!(Pin::new(from).poll_read(cx, &mut buf)) {
                // Many TLS peers close without saying so first.
                Err(error) if error.kind() != io::ErrorKind::UnexpectedEof => return Poll::Ready(Err(error)),
                _ if buf.filled().is_empty() => return Poll::Ready(Ok(Moved { read: 0, unsent: Bytes::new() })),
                _ => {}
            }
            let sent = if let Poll::Ready(count) = write(Pin::new(to), buf.filled(), cx)? { count } else { 0 };
            Poll::Ready(Ok(Moved { read: buf.filled().len(), unsent: Bytes::copy_from_slice(&buf.filled()[sent..]) }))
        })
    }
}

fn write(to: Pin<&mut impl AsyncWrite>, bytes: &[u8], cx: &mut Context<'_>) -> Poll<io::Result<usize>> {
    let count = ready!(to.poll_write(cx, bytes))?;
    Poll::Ready(if count == 0 { Err(io::ErrorKind::WriteZero.into()) } else { Ok(count) })
}

thread_local! {
    static SPACE: RefCell<Box<[u8]>> = RefCell::new(vec![0; 64 << 10].into());
}

const BULK: usize = 16 << 10;
