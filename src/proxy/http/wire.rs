//! The client's stream as hyper sees it, with a record of what happens on it.

use std::cell::{RefCell, RefMut};
use std::io::{self, IoSlice};
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::Conversation;
use crate::proxy::io::Stream;
use crate::proxy::limits;

/// hyper holds one handle, and the code that drives hyper another.
#[derive(Clone)]
pub(super) struct Wire(Rc<RefCell<State>>);

pub(super) struct State {
    stream: Stream,
    mode: Mode,
    /// Whether bytes are waiting for the client to read.
    pub blocked: bool,
    /// Set by each write that makes progress.
    pub wrote: bool,
}

enum Mode {
    /// Keeps what is read between requests, which is the next one's head.
    Http1 { head: Vec<u8>, conversation: Rc<Conversation> },
    /// Gathers writes. h2 flushes after every large frame, and each flush would be a TLS record and a system call.
    Http2 { gathered: Vec<u8>, sent: usize },
}

impl Wire {
    pub fn http1(stream: Stream, conversation: Rc<Conversation>) -> Self {
        Self::new(stream, Mode::Http1 { head: Vec::new(), conversation })
    }

    pub fn http2(stream: Stream) -> Self {
        Self::new(stream, Mode::Http2 { gathered: Vec::new(), sent: 0 })
    }

    pub fn state(&self) -> RefMut<'_, State> {
        self.0.borrow_mut()
    }

    /// The stream, once this is the last handle.
    pub fn into_stream(self) -> Option<Stream> {
        Rc::into_inner(self.0).map(|state| state.into_inner().stream)
    }

    fn new(stream: Stream, mode: Mode) -> Self {
        Self(Rc::new(State { stream, mode, blocked: false, wrote: false }.into()))
    }
}

impl State {
    pub fn head(&self) -> &[u8] {
        if let Mode::Http1 { head, .. } = &self.mode { head } else { &[] }
    }

    pub fn clear_head(&mut self) {
        if let Mode::Http1 { head, .. } = &mut self.mode {
            head.clear();
        }
    }

    /// Really flushes.
    pub fn poll_send(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.blocked = true;
        if let Mode::Http2 { gathered, sent } = &mut self.mode {
            while *sent < gathered.len() {
                match ready!(Pin::new(&mut self.stream).poll_write(cx, &gathered[*sent..]))? {
                    0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                    count => (*sent, self.wrote) = (*sent + count, true),
                }
            }
            (*gathered, *sent) = (Vec::new(), 0);
        }
        ready!(Pin::new(&mut self.stream).poll_flush(cx))?;
        self.blocked = false;
        Poll::Ready(Ok(()))
    }
}

impl AsyncRead for Wire {
    fn poll_read(self: Pin<&mut Self>, cx: &mut Context<'_>, buf: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let state = &mut *self.state();
        let before = buf.filled().len();
        ready!(Pin::new(&mut state.stream).poll_read(cx, buf))?;
        if let Mode::Http1 { head, conversation } = &mut state.mode
            && conversation.busy.get() == 0
        {
            let read = &buf.filled()[before..];
            head.extend_from_slice(&read[..read.len().min(limits::HEAD_BYTES - head.len())]);
        }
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
        if matches!(&state.mode, Mode::Http2 { gathered, .. } if gathered.len() >= GATHERED) {
            ready!(state.poll_send(cx))?;
        }
        if let Mode::Http2 { gathered, .. } = &mut state.mode {
            let count = bufs.iter().map(|buf| buf.len()).sum();
            gathered.reserve(if gathered.is_empty() { FIRST_RESERVE.max(count) } else { count });
            bufs.iter().for_each(|buf| gathered.extend_from_slice(buf));
            return Poll::Ready(Ok(count));
        }
        let written = Pin::new(&mut state.stream).poll_write_vectored(cx, bufs);
        (state.blocked, state.wrote) = (written.is_pending(), state.wrote || written.is_ready());
        written
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let mut state = self.state();
        if matches!(state.mode, Mode::Http2 { .. }) { Poll::Ready(Ok(())) } else { state.poll_send(cx) }
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let mut state = self.state();
        ready!(state.poll_send(cx))?;
        Pin::new(&mut state.stream).poll_shutdown(cx)
    }
}

const GATHERED: usize = 128 << 10;
const FIRST_RESERVE: usize = 16 << 10;
