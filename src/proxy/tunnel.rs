//! Copies bytes both ways between a client and a backend.

use std::any::Any;
use std::io;
use std::mem::MaybeUninit;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::{Buf, Bytes};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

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
    pub async fn run(mut self, mut client: impl AsyncRead + AsyncWrite + Unpin) -> io::Result<u64> {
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

/// One direction. It holds memory only while its reader is ahead of its writer, so idle tunnels are cheap.
#[derive(Default)]
struct Flow {
    unsent: Bytes,
    bytes: u64,
    ended: bool,
    done: bool,
}

impl Flow {
    fn poll(
        &mut self,
        from: &mut (impl AsyncRead + Unpin),
        to: &mut (impl AsyncWrite + Unpin),
        cx: &mut Context<'_>,
    ) -> Poll<io::Result<()>> {
        let mut to = Pin::new(to);
        while !self.ended {
            while !self.unsent.is_empty() {
                let count = ready!(write(to.as_mut(), &self.unsent, cx))?;
                self.unsent.advance(count);
                self.bytes += count as u64;
            }
            self.unsent = Bytes::new();
            let mut space = [const { MaybeUninit::uninit() }; CHUNK];
            let mut buf = ReadBuf::uninit(&mut space);
            match Pin::new(&mut *from).poll_read(cx, &mut buf) {
                Poll::Pending => {
                    ready!(to.poll_flush(cx))?;
                    return Poll::Pending;
                }
                // Many TLS peers close without saying so first.
                Poll::Ready(Err(error)) if error.kind() != io::ErrorKind::UnexpectedEof => {
                    return Poll::Ready(Err(error));
                }
                Poll::Ready(_) if buf.filled().is_empty() => self.ended = true,
                Poll::Ready(_) => {
                    let count = match write(to.as_mut(), buf.filled(), cx)? {
                        Poll::Ready(count) => count,
                        Poll::Pending => 0,
                    };
                    self.unsent = Bytes::copy_from_slice(&buf.filled()[count..]);
                    self.bytes += count as u64;
                }
            }
        }
        if !self.done {
            // If the other side is gone already, there is nobody to tell.
            let _ = ready!(to.poll_shutdown(cx));
            self.done = true;
        }
        Poll::Ready(Ok(()))
    }
}

fn write(to: Pin<&mut impl AsyncWrite>, bytes: &[u8], cx: &mut Context<'_>) -> Poll<io::Result<usize>> {
    let count = ready!(to.poll_write(cx, bytes))?;
    Poll::Ready(if count == 0 { Err(io::ErrorKind::WriteZero.into()) } else { Ok(count) })
}

const CHUNK: usize = 64 << 10;
