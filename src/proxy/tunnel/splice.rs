//! Moves bytes from one socket to another inside the kernel.

use std::cell::RefCell;
use std::io::{self, Read};
use std::os::fd::OwnedFd;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use rustix::io::Errno;
use rustix::pipe::{PipeFlags, SpliceFlags, fcntl_setpipe_size, pipe_with, splice};
use tokio::io::Interest;
use tokio::net::TcpStream;

use super::Moved;

thread_local! {
    /// One for each worker and empty between calls, so that a connection needs no descriptors of its own for it.
    static PIPE: RefCell<Option<Pipe>> = const { RefCell::new(None) };
}

struct Pipe {
    outlet: std::fs::File,
    inlet: OwnedFd,
}

/// `None` if nothing was read, for a reason that an ordinary read will find out or get around.
pub(super) fn poll(from: &TcpStream, to: &TcpStream, cx: &mut Context<'_>) -> Poll<io::Result<Option<Moved>>> {
    ready!(from.poll_read_ready(cx))?;
    // A pipe that may still hold one connection's bytes is never put back for the next.
    let Some(mut pipe) = PIPE.take().or_else(Pipe::open) else { return Poll::Ready(Ok(None)) };
    let read = match splice(from, None, &pipe.inlet, None, PIPE_BYTES, SpliceFlags::NONBLOCK) {
        Ok(read) => read,
        Err(Errno::AGAIN | Errno::INVAL | Errno::NOSYS | Errno::PERM) => 0,
        Err(error) => return Poll::Ready(Err(error.into())),
    };
    let moved = if read == 0 { None } else { Some(Moved { read, unsent: pipe.empty_into(to, read)? }) };
    PIPE.set(Some(pipe));
    Poll::Ready(Ok(moved))
}

impl Pipe {
    fn open() -> Option<Self> {
        let (outlet, inlet) = pipe_with(PipeFlags::CLOEXEC | PipeFlags::NONBLOCK).ok()?;
        let _ = fcntl_setpipe_size(&inlet, PIPE_BYTES);
        Some(Self { outlet: outlet.into(), inlet })
    }

    /// Returns what the socket has no room for.
    fn empty_into(&mut self, to: &TcpStream, count: usize) -> io::Result<Bytes> {
        let send = || Ok(splice(&self.outlet, None, to, None, count, SpliceFlags::NONBLOCK)?);
        let sent = match to.try_io(Interest::WRITABLE, send) {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => 0,
            sent => sent?,
        };
        let mut rest = vec![0; count - sent];
        self.outlet.read_exact(&mut rest)?;
        Ok(rest.into())
    }
}

const PIPE_BYTES: usize = 256 << 10;
