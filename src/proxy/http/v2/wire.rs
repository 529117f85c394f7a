//! The client's stream as h2 sees it. h2 flushes after every large frame, and each flush would be a TLS record and a
//! system call, so writes are gathered here until the connection has nothing more to do.

use std::cell::{RefCell, RefMut};
use std::io::{self, IoSlice};
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::task::coop;

use super::paths::PathFilter;
use crate::proxy::io::Stream;

/// h2 holds one handle, and the code that drives h2 another.
#[derive(Clone)]
pub(super) struct Wire(Rc<RefCell<State>>);

pub(super) struct State {
    stream: Stream,
    pub paths: PathFilter,
    gathered: Vec<u8>,
    sent: usize,
    read: usize,
    /// Set by each write that makes progress.
    pub wrote: bool,
}

impl Wire {
    pub fn new(stream: Stream) -> Self {
        let paths = PathFilter::default();
        Self(Rc::new(State { stream, paths, gathered: Vec::new(), sent: 0, read: 0, wrote: false }.into()))
    }

    pub fn state(&self) -> RefMut<'_, State> {
        self.0.borrow_mut()
    }
}

impl State {
    /// Whether so many bytes have come since this was last true.
    pub fn has_read(&mut self, count: usize) -> bool {
        self.read >= count && std::mem::take(&mut self.read) > 0
    }

    /// Really flushes.
    pub fn poll_send(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        while self.sent < self.gathered.len() {
            match ready!(Pin::new(&mut self.stream).poll_write(cx, &self.gathered[self.sent..]))? {
                0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                count => (self.sent, self.wrote) = (self.sent + count, true),
            }
        }
        (self.gathered, self.sent) = (Vec::new(), 0);
        Pin::new(&mut self.stream).poll_flush(cx)
    }
}

impl AsyncRead for Wire {
    fn poll_read(self: Pin<&mut Self>, cx: &mut Context<'_>, buf: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let (state, before) = (&mut *self.state(), buf.filled().len());
        while buf.filled().len() == before {
            // What was read ahead counts too, or a flood of tiny frames would keep other connections waiting.
            let turn = ready!(coop::poll_proceed(cx));
            if let Some(released) = state.paths.release(buf.remaining()) {
                buf.put_slice(&released);
            } else {
                ready!(Pin::new(&mut state.stream).poll_read(cx, buf))?;
                if buf.filled().len() == before {
                    break;
                }
                let passed = state.paths.receive(&buf.filled()[before..]);
                buf.set_filled(before + passed);
            }
            turn.made_progress();
        }
        state.read += buf.filled().len() - before;
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Wire {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context<'_>, buf: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[IoSlice::new(buf)])
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bufs: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let state = &mut *self.state();
        if state.gathered.len() >= GATHERED {
            ready!(state.poll_send(cx))?;
        }
        let count = bufs.iter().map(|buf| buf.len()).sum();
        state.gathered.reserve(if state.gathered.is_empty() { FIRST_RESERVE.max(count) } else { count });
        bufs.iter().for_each(|buf| state.gathered.extend_from_slice(buf));
        Poll::Ready(Ok(count))
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let mut state = self.state();
        ready!(state.poll_send(cx))?;
        Pin::new(&mut state.stream).poll_shutdown(cx)
    }
}

const GATHERED: usize = 128 << 10;
const FIRST_RESERVE: usize = 16 << 10;
