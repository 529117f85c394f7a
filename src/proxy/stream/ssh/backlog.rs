//! Holds what an SSH client has sent and its targets have not yet taken.
//!
//! russh reopens a channel's window when data comes, not when it is taken. Once a channel's queue is full, it stops the
//! whole connection in both directions, for good if the target is waiting to be read. So its queues are emptied into an
//! allowance that all forwards share, and that one of them can use up alone.

use std::io;

use bytes::Bytes;
use tokio::io::{AsyncRead, AsyncReadExt};
use tokio::sync::{Semaphore, mpsc};
use tokio_util::io::StreamReader;

pub(super) struct Backlog(Semaphore);

impl Backlog {
    pub fn new() -> Self {
        Self(Semaphore::new(BYTES))
    }

    /// A reader of the same bytes, and the work that feeds it.
    pub fn read_ahead(&self, mut source: impl AsyncRead + Unpin) -> (impl AsyncRead + Unpin, impl Future<Output = ()>) {
        let (sender, mut pieces) = mpsc::unbounded_channel();
        let feed = async move {
            let mut buffer = vec![0; super::PACKET as usize];
            loop {
                let piece = match source.read(&mut buffer).await {
                    Ok(0) => return,
                    Ok(count) => Bytes::copy_from_slice(&buffer[..count]),
                    Err(error) => return drop(sender.send(Err(error))),
                };
                let room = self.0.acquire_many(piece.len() as u32 + PIECE_OVERHEAD).await;
                let _ = sender.send(io::Result::Ok((piece, room)));
            }
        };
        let pieces = futures::stream::poll_fn(move |cx| pieces.poll_recv(cx).map_ok(|(piece, _room)| piece));
        (StreamReader::new(pieces), feed)
    }
}

const BYTES: usize = 16 << 20;
const PIECE_OVERHEAD: u32 = 64;
