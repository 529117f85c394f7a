//! The client's connection as h3 sees it: h3-quinn's, with a [`Splitter`] on each stream that is read.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::rc::Rc;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use h3::error::Code;
use h3::quic::{self, ConnectionErrorIncoming, StreamErrorIncoming, StreamId, WriteBuf};
use tokio::task::coop;

use super::frames::{Refusal, Splitter};
use super::pseudo::{self, Taken};
use crate::proxy::limits;

pub(super) struct Wire {
    inner: h3_quinn::Connection,
    shared: Rc<Shared>,
}

struct Shared {
    quic: quinn::Connection,
    /// Bytes of unfinished frames, on all streams.
    held: Cell<usize>,
    taken: TakenByStream,
}

/// What was taken out of the heads that h3 is reading.
pub(super) type TakenByStream = Rc<RefCell<HashMap<StreamId, Taken>>>;

pub(super) struct Stream<S> {
    inner: S,
    reader: Reader,
}

struct Reader {
    splitter: Splitter,
    unsplit: Bytes,
    /// Only of a request's stream.
    id: Option<StreamId>,
    awaits_head: bool,
    shared: Rc<Shared>,
}

type Polled<T> = Poll<Result<T, StreamErrorIncoming>>;

impl Wire {
    pub fn new(quic: quinn::Connection, taken: TakenByStream) -> Self {
        Self::sharing(Rc::new(Shared { quic, held: 0.into(), taken }))
    }

    fn sharing(shared: Rc<Shared>) -> Self {
        Self { inner: h3_quinn::Connection::new(shared.quic.clone()), shared }
    }

    fn stream<S>(&self, inner: S, splitter: Splitter, id: Option<StreamId>) -> Stream<S> {
        let (awaits_head, shared) = (id.is_some(), self.shared.clone());
        Stream { inner, reader: Reader { splitter, unsplit: Bytes::new(), id, awaits_head, shared } }
    }

    fn request<S: quic::RecvStream>(&self, inner: S) -> Stream<S> {
        let id = inner.recv_id();
        self.stream(inner, Splitter::for_request(), Some(id))
    }
}

impl Shared {
    fn dismiss(&self, code: Code, reason: &'static str) -> StreamErrorIncoming {
        self.quic.close(code.value().try_into().unwrap_or_default(), reason.as_bytes());
        StreamErrorIncoming::Unknown(reason.into())
    }
}

impl Reader {
    fn next(&mut self) -> Result<Option<Bytes>, StreamErrorIncoming> {
        let Self { splitter, unsplit, shared, .. } = self;
        let others = shared.held.get() - splitter.held();
        let piece = splitter.next(unsplit);
        shared.held.set(others + splitter.held());
        if shared.held.get() > limits::HTTP3_UNFINISHED {
            return Err(shared.dismiss(Code::H3_EXCESSIVE_LOAD, "too many frames are unfinished"));
        }
        piece.map_err(|refusal| match refusal {
            Refusal::TooLarge => shared.dismiss(Code::H3_EXCESSIVE_LOAD, "a frame is too large"),
            Refusal::Malformed => shared.dismiss(Code::H3_FRAME_ERROR, "a frame is malformed"),
            Refusal::Unexpected => shared.dismiss(Code::H3_FRAME_UNEXPECTED, "a client may not send this frame"),
        })
    }

    fn for_h3(&mut self, piece: Bytes) -> Bytes {
        let id = self.id.filter(|_| std::mem::take(&mut self.awaits_head));
        let Some((id, (replacement, taken))) = id.and_then(|id| Some((id, pseudo::take_from(&piece)?))) else {
            return piece;
        };
        self.shared.taken.borrow_mut().insert(id, taken);
        replacement
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        if let Some(id) = self.id {
            self.shared.taken.borrow_mut().remove(&id);
        }
        self.shared.held.update(|held| held - self.splitter.held());
    }
}

impl<S: quic::RecvStream<Buf = Bytes>> quic::RecvStream for Stream<S> {
    type Buf = Bytes;

    fn poll_data(&mut self, cx: &mut Context<'_>) -> Polled<Option<Bytes>> {
        loop {
            // Or a flood of frames would keep other connections waiting.
            ready!(coop::poll_proceed(cx)).made_progress();
            if let Some(piece) = self.reader.next()? {
                return Poll::Ready(Ok(Some(self.reader.for_h3(piece))));
            }
            // An empty slice would keep its datagram too.
            self.reader.unsplit = Bytes::new();
            match ready!(self.inner.poll_data(cx))? {
                Some(bytes) => self.reader.unsplit = bytes,
                None if self.reader.splitter.is_inside_frame() => {
                    return Poll::Ready(Err(self.reader.shared.dismiss(Code::H3_FRAME_ERROR, "a frame is cut short")));
                }
                None => return Poll::Ready(Ok(None)),
            }
        }
    }

    fn stop_sending(&mut self, code: u64) {
        self.inner.stop_sending(code);
    }

    fn recv_id(&self) -> StreamId {
        self.inner.recv_id()
    }
}

impl<S: quic::SendStream<Bytes>> quic::SendStream<Bytes> for Stream<S> {
    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Polled<()> {
        self.inner.poll_ready(cx)
    }

    fn send_data<T: Into<WriteBuf<Bytes>>>(&mut self, data: T) -> Result<(), StreamErrorIncoming> {
        self.inner.send_data(data)
    }

    fn poll_finish(&mut self, cx: &mut Context<'_>) -> Polled<()> {
        self.inner.poll_finish(cx)
    }

    fn reset(&mut self, code: u64) {
        self.inner.reset(code);
    }

    fn send_id(&self) -> StreamId {
        self.inner.send_id()
    }
}

impl quic::BidiStream<Bytes> for Stream<h3_quinn::BidiStream<Bytes>> {
    type SendStream = h3_quinn::SendStream<Bytes>;
    type RecvStream = Stream<h3_quinn::RecvStream>;

    fn split(self) -> (Self::SendStream, Self::RecvStream) {
        let (sender, inner) = self.inner.split();
        (sender, Stream { inner, reader: self.reader })
    }
}

impl quic::OpenStreams<Bytes> for Wire {
    type BidiStream = Stream<h3_quinn::BidiStream<Bytes>>;
    type SendStream = h3_quinn::SendStream<Bytes>;

    fn poll_open_bidi(&mut self, cx: &mut Context<'_>) -> Polled<Self::BidiStream> {
        self.inner.poll_open_bidi(cx).map_ok(|inner| self.request(inner))
    }

    fn poll_open_send(&mut self, cx: &mut Context<'_>) -> Polled<Self::SendStream> {
        self.inner.poll_open_send(cx)
    }

    fn close(&mut self, code: Code, reason: &[u8]) {
        quic::OpenStreams::<Bytes>::close(&mut self.inner, code, reason);
    }
}

impl quic::Connection<Bytes> for Wire {
    type RecvStream = Stream<h3_quinn::RecvStream>;
    type OpenStreams = Self;

    fn poll_accept_recv(&mut self, cx: &mut Context<'_>) -> Poll<Result<Self::RecvStream, ConnectionErrorIncoming>> {
        let accepted = quic::Connection::<Bytes>::poll_accept_recv(&mut self.inner, cx);
        accepted.map_ok(|inner| self.stream(inner, Splitter::for_one_way(), None))
    }

    fn poll_accept_bidi(&mut self, cx: &mut Context<'_>) -> Poll<Result<Self::BidiStream, ConnectionErrorIncoming>> {
        self.inner.poll_accept_bidi(cx).map_ok(|inner| self.request(inner))
    }

    fn opener(&self) -> Self {
        Self::sharing(self.shared.clone())
    }
}
