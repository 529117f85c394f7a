//! A client's stream, shared between the connection and the body of its current request.

use std::cell::{RefCell, RefMut};
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, Waker, ready};
use std::time::Duration;

use bytes::Bytes;
use http_body::{Frame, SizeHint};
use socket2::SockRef;
use tokio::io::AsyncWrite;
use tokio::task::coop;
use tokio::time::timeout;

use crate::proxy::codec::{Decoded, Decoder, Encoder};
use crate::proxy::io::Stream;
use crate::proxy::limits;
use crate::proxy::timer::Stall;

/// A socket wakes only its last reader, and a body may be read by another task. So the two take turns: the body
/// reads until it ends or is dropped, and only then does the connection.
#[derive(Clone)]
pub(super) struct Link(Rc<RefCell<State>>);

struct State {
    /// `None` once the connection is done with HTTP.
    stream: Option<Stream>,
    /// `None` if there is no body, or all of it was read.
    unread: Option<Box<Unread>>,
    /// What is still to be written of interim responses.
    interim: Option<Box<Encoder>>,
}

struct Unread {
    decoder: Decoder,
    /// Whether the request still has its [`RequestBody`].
    wanted: bool,
    /// Whether the client waits for a `100 Continue` that is yet to be made.
    awaits_invitation: bool,
    invited: bool,
    moved: bool,
    connection: Option<Waker>,
}

impl Link {
    pub fn new(stream: Stream) -> Self {
        Self(Rc::new(State { stream: Some(stream), unread: None, interim: None }.into()))
    }

    pub fn stream(&self) -> Option<RefMut<'_, Stream>> {
        RefMut::filter_map(self.0.borrow_mut(), |state| state.stream.as_mut()).ok()
    }

    pub fn take_stream(&self) -> Option<Stream> {
        self.0.borrow_mut().stream.take()
    }

    /// `waits` is for a client that sends it only when told to.
    pub fn body(&self, decoder: Decoder, waits: bool) -> RequestBody {
        let unread =
            Unread { decoder, wanted: true, awaits_invitation: waits, invited: !waits, moved: false, connection: None };
        self.0.borrow_mut().unread = Some(unread.into());
        RequestBody(Some(self.clone()))
    }

    pub fn has_read_body(&self) -> bool {
        self.0.borrow().unread.is_none()
    }

    /// Ready once the client has closed. It can be known only between the end of the body and the next request.
    pub fn poll_gone(&self, cx: &mut Context<'_>) -> Poll<()> {
        let State { stream: Some(stream), unread, .. } = &mut *self.0.borrow_mut() else { return Poll::Ready(()) };
        if let Some(unread) = unread {
            unread.connection = Some(cx.waker().clone());
            return Poll::Pending;
        }
        while stream.peeked().len() <= STRAY_BYTES {
            if !matches!(ready!(stream.poll_peek(cx)), Ok(1..)) {
                return Poll::Ready(());
            }
        }
        Poll::Pending
    }

    /// Sends what `write` adds, and what is left of earlier interim responses, as far as the client takes it now.
    pub fn send_interim(&self, write: Option<impl FnOnce(&mut Encoder)>, cx: &mut Context<'_>) {
        let state = &mut *self.0.borrow_mut();
        if let Some(write) = write {
            write(state.interim.get_or_insert_default());
        }
        // An error is met again by the response.
        let _ = state.poll_interim(cx);
    }

    /// Ends the time for interim responses, and returns any part of them that is still owed. The flag says whether
    /// the connection can be expected to reach the next request.
    pub fn begin_response(&self) -> (Option<Encoder>, bool) {
        let state = &mut *self.0.borrow_mut();
        let owed = state.interim.take().map(|owed| *owed);
        let Some(unread) = &mut state.unread else { return (owed, true) };
        unread.awaits_invitation = false;
        let is_short = unread.decoder.remaining().is_some_and(|left| left <= SKIPPED_BYTES);
        (owed, unread.invited && (unread.wanted || is_short))
    }

    /// Whether the client gets a reset, and not an orderly end, when the connection is dropped.
    pub fn reset_when_dropped(&self, reset: bool) {
        if let Some(stream) = self.stream() {
            let _ = SockRef::from(stream.socket()).set_linger(reset.then_some(Duration::ZERO));
        }
    }

    /// Gets to the end of a body that outlasted its response, if that is quickly done.
    pub async fn skip_body(&self) -> bool {
        let skip = std::future::poll_fn(|cx| {
            while let Some(Ok(_)) = ready!(self.0.borrow_mut().poll_frame(cx)) {}
            Poll::Ready(())
        });
        self.released().await && timeout(limits::LINGER, skip).await.is_ok() && self.has_read_body()
    }

    /// After the last response, lets a backend that is still reading the body have the rest.
    pub async fn finish_upload(&self) {
        // First, since the client may need this to know that the response has ended.
        let shut = std::future::poll_fn(|cx| match self.stream() {
            Some(mut stream) => Pin::new(&mut *stream).poll_shutdown(cx),
            None => Poll::Ready(Ok(())),
        });
        if let Ok(Ok(())) = timeout(limits::LINGER, shut).await {
            self.released().await;
        }
    }

    /// Waits until the body has ended or been dropped. False if it stood still instead.
    async fn released(&self) -> bool {
        let mut stall = Stall::default();
        std::future::poll_fn(|cx| match &mut self.0.borrow_mut().unread {
            Some(unread) if unread.wanted => {
                unread.connection = Some(cx.waker().clone());
                if std::mem::take(&mut unread.moved) {
                    stall.progress();
                }
                stall.poll_for(limits::CLIENT_STALL, cx).map(|()| false)
            }
            _ => Poll::Ready(true),
        })
        .await
    }
}

type Polled = Poll<Option<Result<Frame<Bytes>, Box<dyn std::error::Error>>>>;

impl State {
    fn poll_interim(&mut self, cx: &mut Context<'_>) -> Poll<std::io::Result<()>> {
        if let (Some(interim), Some(stream)) = (&mut self.interim, &mut self.stream) {
            ready!(interim.poll_write(stream, &mut false, cx))?;
            self.interim = None;
        }
        Poll::Ready(Ok(()))
    }

    fn poll_frame(&mut self, cx: &mut Context<'_>) -> Polled {
        if let Some(unread) = self.unread.as_mut().filter(|unread| unread.awaits_invitation) {
            (unread.awaits_invitation, unread.invited) = (false, true);
            self.interim.get_or_insert_default().text(&["HTTP/1.1 100 Continue\r\n\r\n"]);
        }
        // A client that does not read yet may be sending all the same.
        let _ = self.poll_interim(cx)?;
        let Some(unread) = &mut self.unread else { return Poll::Ready(None) };
        let stream = self.stream.as_mut().ok_or("the connection is closed")?;
        // One read can hold thousands of tiny chunks, so counting only reads would keep other connections waiting.
        ready!(coop::poll_proceed(cx)).made_progress();
        let frame = loop {
            match unread.decoder.decode(stream.buffer())? {
                Decoded::Data(data) => break Some(Frame::data(data)),
                Decoded::End(trailers) => break trailers.map(Frame::trailers),
                Decoded::NeedMore if ready!(stream.poll_peek(cx))? > 0 => {}
                Decoded::NeedMore => return Poll::Ready(Some(Err("the client closed the connection".into()))),
            }
        };
        unread.moved = true;
        if unread.decoder.remaining() == Some(0) {
            stream.release();
            unread.wake();
            self.unread = None;
        }
        Poll::Ready(frame.map(Ok))
    }
}

impl Unread {
    fn wake(&mut self) {
        self.connection.take().into_iter().for_each(Waker::wake);
    }
}

/// `None` once it has ended, so that it can never read a later request's body.
pub(super) struct RequestBody(Option<Link>);

impl http_body::Body for RequestBody {
    type Data = Bytes;
    type Error = Box<dyn std::error::Error>;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled {
        let Some(link) = &self.0 else { return Poll::Ready(None) };
        let polled = link.0.borrow_mut().poll_frame(cx);
        self.0.take_if(|link| link.has_read_body());
        polled
    }

    fn is_end_stream(&self) -> bool {
        self.0.is_none()
    }

    fn size_hint(&self) -> SizeHint {
        let Some(link) = &self.0 else { return SizeHint::with_exact(0) };
        let left = link.0.borrow().unread.as_ref().and_then(|unread| unread.decoder.remaining());
        left.map_or_else(SizeHint::default, SizeHint::with_exact)
    }
}

impl Drop for RequestBody {
    fn drop(&mut self) {
        if let Some(link) = &self.0
            && let Some(unread) = &mut link.0.borrow_mut().unread
        {
            unread.wanted = false;
            unread.wake();
        }
    }
}

/// A line break after a body is not yet another request.
const STRAY_BYTES: usize = 2;
/// Beyond this, a new connection is cheaper than the rest of a body that nobody wants.
const SKIPPED_BYTES: u64 = 256 << 10;

#[cfg(test)]
mod tests {
    use futures::FutureExt;
    use http_body_util::BodyExt;
    use tokio::net::{TcpListener, TcpStream};

    use super::*;

    #[tokio::test]
    async fn a_body_of_tiny_chunks_lets_other_tasks_run_and_loses_nothing() {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let mut stream = Stream::from(TcpStream::connect(listener.local_addr().unwrap()).await.unwrap());
        stream.buffer().extend(("1\r\nx\r\n".repeat(10_000) + "0\r\n\r\n").bytes());
        let mut body = Link::new(stream).body(Decoder::ChunkSize, false);
        let in_one_turn = std::iter::from_fn(|| body.frame().now_or_never().flatten()).count();
        assert!(in_one_turn < 1000, "{in_one_turn}");
        assert_eq!(in_one_turn + body.collect().await.unwrap().to_bytes().len(), 10_000);
    }
}
