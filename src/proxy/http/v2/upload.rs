//! The bodies of requests in HTTP/2.
//!
//! h2 queues each piece of one as a slice of its read buffer. So a few bytes that wait for a slow backend can keep
//! 16 KiB of other frames in memory, which no window counts. Pieces that wait are therefore copied from time to time.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::pin::Pin;
use std::rc::{Rc, Weak};
use std::task::{Context, Poll, Waker, ready};

use bytes::Bytes;
use h2::RecvStream;
use http::header;
use http::request::Parts;
use http_body::{Frame, SizeHint};

use crate::proxy::body::Body;
use crate::proxy::http::incoming;
use crate::proxy::{fields, limits};

/// Those of one connection.
#[derive(Default)]
pub(super) struct Uploads(Vec<Weak<RefCell<Upload>>>);

struct Upload {
    stream: RecvStream,
    /// Taken from h2 but not yet read, so it still counts against the window.
    copied: VecDeque<Vec<u8>>,
    /// h2 wakes only the last to ask, so copying asks in the reader's name.
    reader: Waker,
    data_ended: bool,
}

impl Uploads {
    pub fn body(&mut self, stream: RecvStream, head: &Parts) -> Body {
        if stream.is_end_stream() {
            return Body::Empty;
        }
        if self.0.len() >= 2 * limits::STREAMS_PER_CONNECTION as usize {
            self.0.retain(|upload| upload.strong_count() > 0);
        }
        let upload = Upload { stream, copied: VecDeque::new(), reader: Waker::noop().clone(), data_ended: false };
        let upload = Rc::new(RefCell::new(upload));
        self.0.push(Rc::downgrade(&upload));
        let left = head.headers.get(header::CONTENT_LENGTH).and_then(|length| fields::number(length.as_bytes()));
        incoming::body(Receiving { upload, left }, head)
    }

    pub fn copy_unread(&self) {
        for upload in self.0.iter().filter_map(Weak::upgrade) {
            let Upload { stream, copied, reader, data_ended } = &mut *upload.borrow_mut();
            // An end or an error is left for the reader, to whom h2 gives it again.
            while !*data_ended && let Poll::Ready(Some(Ok(data))) = stream.poll_data(&mut Context::from_waker(reader)) {
                match copied.back_mut().filter(|last| last.len() + data.len() <= PIECE) {
                    Some(last) => last.extend_from_slice(&data),
                    None => copied.push_back(data.to_vec()),
                }
            }
        }
    }
}

impl Upload {
    fn poll_frame(&mut self, cx: &mut Context<'_>) -> Polled {
        self.reader.clone_from(cx.waker());
        let data = match self.copied.pop_front() {
            Some(piece) => Some(piece.into()),
            None if self.data_ended => None,
            None => ready!(self.stream.poll_data(cx)?),
        };
        if let Some(data) = data {
            let _ = self.stream.flow_control().release_capacity(data.len());
            return Poll::Ready(Some(Ok(Frame::data(data))));
        }
        self.data_ended = true;
        self.stream.poll_trailers(cx).map(|trailers| Some(trailers.transpose()?.map(Frame::trailers)))
    }
}

/// h2 gives back the window only of what it still holds.
impl Drop for Upload {
    fn drop(&mut self) {
        if !self.copied.is_empty() {
            let _ = self.stream.flow_control().release_capacity(self.copied.iter().map(Vec::len).sum());
        }
    }
}

struct Receiving {
    upload: Rc<RefCell<Upload>>,
    /// What is still to come of a stated length, which h2 checks.
    left: Option<u64>,
}

impl http_body::Body for Receiving {
    type Data = Bytes;
    type Error = h2::Error;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled {
        let frame = ready!(self.upload.borrow_mut().poll_frame(cx)?);
        if let Some(data) = frame.as_ref().and_then(Frame::data_ref) {
            self.left = self.left.map(|left| left.saturating_sub(data.len() as u64));
        }
        Poll::Ready(frame.map(Ok))
    }

    fn is_end_stream(&self) -> bool {
        let upload = self.upload.borrow();
        upload.copied.is_empty() && upload.stream.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.left.map_or_else(SizeHint::default, SizeHint::with_exact)
    }
}

type Polled = Poll<Option<Result<Frame<Bytes>, h2::Error>>>;

/// No larger than a frame, since timeouts and buffers further on take stock only between pieces.
const PIECE: usize = 16 << 10;

#[cfg(test)]
mod tests {
    use http_body_util::BodyExt;

    use super::*;

    #[tokio::test]
    async fn a_body_that_waited_comes_out_whole_and_in_small_pieces() {
        let sent: Vec<u8> = (0..60_000).map(|index| (index % 251) as u8).collect();
        let (near, far) = tokio::io::duplex(1 << 20);
        let (mut client, driver) = h2::client::handshake(near).await.unwrap();
        tokio::spawn(driver);
        let request = http::Request::post("https://web.test/").body(()).unwrap();
        let (_response, mut sender) = client.send_request(request, false).unwrap();
        sent.chunks(1000).for_each(|piece| sender.send_data(Bytes::copy_from_slice(piece), false).unwrap());
        sender.send_data(Bytes::new(), true).unwrap();

        let mut server = h2::server::handshake(far).await.unwrap();
        let (request, _responder) = server.accept().await.unwrap().unwrap();
        tokio::spawn(async move { server.accept().await.map(drop) });
        let ((head, mut stream), mut uploads) = (request.into_parts(), Uploads::default());
        while stream.flow_control().used_capacity() < sent.len() {
            tokio::task::yield_now().await;
        }
        let mut body = uploads.body(stream, &head);
        uploads.copy_unread();

        let mut pieces = Vec::new();
        while let Some(frame) = body.frame().await {
            pieces.push(frame.unwrap().into_data().unwrap());
        }
        assert_eq!(pieces.iter().map(Bytes::len).max(), Some(16_000));
        assert_eq!(pieces.concat(), sent);
    }
}
