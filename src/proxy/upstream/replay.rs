//! A request body that can be sent again.

use std::cell::RefCell;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use http::HeaderMap;
use http_body::{Body as _, Frame, SizeHint};

use crate::proxy::body::{Body, Polled};
use crate::proxy::failure::Failure;

/// Streams a body as it comes, and keeps a copy for as long as it is small. One that was never read can always be
/// sent again.
pub struct Replay(Option<Rc<RefCell<Recording>>>);

struct Recording {
    source: Body,
    size: SizeHint,
    chunks: Vec<Bytes>,
    trailers: Option<HeaderMap>,
    /// How many more bytes may be kept. `None` once some were not.
    room: Option<usize>,
    ended: bool,
    failure: Option<Failure>,
    /// Only the latest reader may read, since an abandoned try can linger in an HTTP/2 connection's task.
    reader: u32,
}

impl Replay {
    pub fn new(source: Body, keep: bool) -> Self {
        if source.is_end_stream() {
            return Self(None);
        }
        let (size, room) = (source.size_hint(), Some(if keep { KEPT_BYTES } else { 0 }));
        let recording = Recording {
            source,
            size,
            chunks: Vec::new(),
            trailers: None,
            room,
            ended: false,
            failure: None,
            reader: 0,
        };
        Self(Some(Rc::new(recording.into())))
    }

    pub fn can_restart(&self) -> bool {
        self.0.as_ref().is_none_or(|recording| recording.borrow().room.is_some())
    }

    /// The body from its start.
    pub fn start(&self) -> Body {
        let Some(recording) = &self.0 else { return Body::Empty };
        recording.borrow_mut().reader += 1;
        Body::stream(Reader {
            recording: recording.clone(),
            number: recording.borrow().reader,
            position: 0,
            done: false,
        })
    }

    /// Why the body itself failed, if it did.
    pub fn failure(&self) -> Option<Failure> {
        self.0.as_ref()?.borrow().failure.clone()
    }
}

struct Reader {
    recording: Rc<RefCell<Recording>>,
    number: u32,
    position: usize,
    done: bool,
}

impl http_body::Body for Reader {
    type Data = Bytes;
    type Error = Failure;

    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled {
        let this = self.get_mut();
        let recording = &mut *this.recording.borrow_mut();
        if recording.reader != this.number {
            return Poll::Ready(Some(Err(Failure::bad_gateway("the try was abandoned"))));
        }
        if let Some(chunk) = recording.chunks.get(this.position) {
            this.position += 1;
            return Poll::Ready(Some(Ok(Frame::data(chunk.clone()))));
        }
        while !recording.ended {
            match ready!(recording.source.poll(cx)).transpose() {
                Ok(Some(frame)) => match frame.into_data() {
                    Ok(chunk) if chunk.is_empty() => {}
                    Ok(chunk) => {
                        recording.keep(&chunk);
                        this.position += 1;
                        return Poll::Ready(Some(Ok(Frame::data(chunk))));
                    }
                    Err(frame) => (recording.trailers, recording.ended) = (frame.into_trailers().ok(), true),
                },
                Ok(None) => recording.ended = true,
                Err(failure) => {
                    (recording.failure, recording.room) = (Some(failure.clone()), None);
                    return Poll::Ready(Some(Err(failure)));
                }
            }
        }
        let first_time = !std::mem::replace(&mut this.done, true);
        Poll::Ready(recording.trailers.clone().filter(|_| first_time).map(|trailers| Ok(Frame::trailers(trailers))))
    }

    fn is_end_stream(&self) -> bool {
        let recording = self.recording.borrow();
        let caught_up = self.position >= recording.chunks.len() && recording.trailers.is_none();
        self.done || (caught_up && recording.source.is_end_stream())
    }

    fn size_hint(&self) -> SizeHint {
        if self.position == 0 { self.recording.borrow().size } else { SizeHint::default() }
    }
}

impl Recording {
    fn keep(&mut self, chunk: &Bytes) {
        self.room = self.room.and_then(|room| room.checked_sub(chunk.len()));
        match self.room {
            // A copy, since the chunk may be a small slice of a large buffer.
            Some(_) => self.chunks.push(Bytes::copy_from_slice(chunk)),
            None => self.chunks = Vec::new(),
        }
    }
}

const KEPT_BYTES: usize = 64 << 10;
