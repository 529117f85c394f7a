//! A byte stream that may be encrypted, and that can be looked into without being read.

use std::io::{self, IoSlice};
use std::mem::MaybeUninit;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::{Buf, BytesMut};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio_rustls::{client, server};
use tokio_util::io::poll_read_buf;

pub struct Stream {
    /// Read from the transport already, and given out again before anything else.
    peeked: BytesMut,
    read_size: usize,
    transport: Transport,
}

enum Transport {
    Tcp(TcpStream),
    Accepted(Box<server::TlsStream<Stream>>),
    Dialled(Box<client::TlsStream<Stream>>),
}

macro_rules! on_transport {
    ($transport:expr, $io:ident => $body:expr) => {
        match $transport {
            Transport::Tcp($io) => $body,
            Transport::Accepted($io) => $body,
            Transport::Dialled($io) => $body,
        }
    };
}

impl Stream {
    fn new(transport: Transport) -> Self {
        Self { peeked: BytesMut::new(), read_size: FEW_BYTES, transport }
    }

    pub fn peeked(&self) -> &[u8] {
        &self.peeked
    }

    /// What was looked at, for a parser to take from.
    pub fn buffer(&mut self) -> &mut BytesMut {
        &mut self.peeked
    }

    /// Waits for a few more bytes to look at, holding no buffer meanwhile. The end of the stream is an error.
    pub fn peek_more(&mut self) -> impl Future<Output = io::Result<()>> {
        std::future::poll_fn(|cx| match ready!(self.poll_peek_few(cx))? {
            0 => Poll::Ready(Err(io::ErrorKind::UnexpectedEof.into())),
            _ => Poll::Ready(Ok(())),
        })
    }

    /// Adds to the buffer, in reads that grow for as long as they are filled. Zero is the end of the stream.
    pub fn poll_peek(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<usize>> {
        let (room, count) = if self.read_size == FEW_BYTES {
            (FEW_BYTES, ready!(self.poll_peek_few(cx))?)
        } else {
            if self.peeked.capacity() - self.peeked.len() < self.read_size / 2 {
                self.peeked.reserve(self.read_size);
            }
            let (room, into) = (self.peeked.capacity() - self.peeked.len(), &mut self.peeked);
            (room, ready!(on_transport!(&mut self.transport, io => poll_read_buf(Pin::new(io), cx, into)))?)
        };
        if count == room {
            self.read_size = (self.read_size * 4).min(MOST_BYTES);
        }
        Poll::Ready(Ok(count))
    }

    /// Through the stack, so that no more is allocated than came.
    fn poll_peek_few(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<usize>> {
        let mut space = [const { MaybeUninit::uninit() }; FEW_BYTES];
        let mut buf = ReadBuf::uninit(&mut space);
        ready!(on_transport!(&mut self.transport, io => Pin::new(io).poll_read(cx, &mut buf)))?;
        self.peeked.extend_from_slice(buf.filled());
        Poll::Ready(Ok(buf.filled().len()))
    }

    /// Gives up the buffer if it is empty.
    pub fn release(&mut self) {
        if self.peeked.is_empty() {
            (self.peeked, self.read_size) = (BytesMut::new(), FEW_BYTES);
        }
    }

    /// Whether the stream starts with `prefix`, waiting only for as many bytes as it takes to know.
    pub async fn starts_with(&mut self, prefix: &[u8]) -> io::Result<bool> {
        loop {
            match has_prefix(&self.peeked, prefix) {
                Some(answer) => return Ok(answer),
                None => self.peek_more().await?,
            }
        }
    }

    /// Drops bytes that were looked at.
    pub fn consume(&mut self, count: usize) {
        self.peeked.advance(count);
        self.release();
    }

    /// Whether there is neither TLS nor a buffered byte between the caller and the socket.
    pub fn is_bare(&self) -> bool {
        self.peeked.is_empty() && matches!(self.transport, Transport::Tcp(_))
    }

    /// The socket underneath any TLS.
    pub fn socket(&self) -> &TcpStream {
        match &self.transport {
            Transport::Tcp(tcp) => tcp,
            Transport::Accepted(tls) => tls.get_ref().0.socket(),
            Transport::Dialled(tls) => tls.get_ref().0.socket(),
        }
    }
}

/// `None` while `bytes` is too short to tell.
pub fn has_prefix(bytes: &[u8], prefix: &[u8]) -> Option<bool> {
    (bytes.len() >= prefix.len() || !prefix.starts_with(bytes)).then(|| bytes.starts_with(prefix))
}

impl From<TcpStream> for Stream {
    fn from(tcp: TcpStream) -> Self {
        Self::new(Transport::Tcp(tcp))
    }
}

impl From<server::TlsStream<Self>> for Stream {
    fn from(tls: server::TlsStream<Self>) -> Self {
        Self::new(Transport::Accepted(tls.into()))
    }
}

impl From<client::TlsStream<Self>> for Stream {
    fn from(tls: client::TlsStream<Self>) -> Self {
        Self::new(Transport::Dialled(tls.into()))
    }
}

impl AsyncRead for Stream {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buf: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        if self.peeked.is_empty() && self.read_size > FEW_BYTES && self.poll_peek(cx)?.is_pending() {
            self.release();
            return Poll::Pending;
        }
        let room = buf.remaining();
        if self.peeked.is_empty() {
            ready!(on_transport!(&mut self.transport, io => Pin::new(io).poll_read(cx, buf)))?;
            // rustls asks for 4 KiB at a time, so while that is filled, more is read ahead.
            let is_starved = buf.remaining() == 0 && room <= FEW_BYTES && matches!(self.transport, Transport::Tcp(_));
            self.read_size = if is_starved { AHEAD_BYTES } else { FEW_BYTES };
            return Poll::Ready(Ok(()));
        }
        let count = self.peeked.len().min(room);
        buf.put_slice(&self.peeked[..count]);
        self.peeked.advance(count);
        if self.read_size == FEW_BYTES {
            self.release();
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Stream {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buf: &[u8]) -> Poll<io::Result<usize>> {
        on_transport!(&mut self.transport, io => Pin::new(io).poll_write(cx, buf))
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bufs: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        match bufs {
            // rustls writes this way even when it has one record, and `send` is a shorter way into the kernel.
            [only] => self.poll_write(cx, only),
            _ => on_transport!(&mut self.transport, io => Pin::new(io).poll_write_vectored(cx, bufs)),
        }
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        on_transport!(&mut self.transport, io => Pin::new(io).poll_flush(cx))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        on_transport!(&mut self.transport, io => Pin::new(io).poll_shutdown(cx))
    }
}

/// Most heads and small bodies in one read.
const FEW_BYTES: usize = 8 << 10;
const AHEAD_BYTES: usize = 32 << 10;
const MOST_BYTES: usize = 128 << 10;
