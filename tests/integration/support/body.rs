//! Message bodies for test clients and backends.

use std::io;

use bytes::Bytes;
use http::HeaderMap;
use http_body::Frame;
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, Full, StreamBody};
use hyper::body::Incoming;
use tokio::sync::mpsc;

use super::within;

pub type Body = UnsyncBoxBody<Bytes, io::Error>;

pub fn full(bytes: impl Into<Bytes>) -> Body {
    Full::new(bytes.into()).map_err(|never| match never {}).boxed_unsync()
}

/// A body that is written piece by piece, and ends when the writer is dropped.
pub fn streamed() -> (BodyWriter, Body) {
    let (sender, mut receiver) = mpsc::channel(4);
    let frames = futures::stream::poll_fn(move |cx| receiver.poll_recv(cx));
    (BodyWriter(sender), StreamBody::new(frames).boxed_unsync())
}

pub struct BodyWriter(mpsc::Sender<io::Result<Frame<Bytes>>>);

impl BodyWriter {
    /// False once the reader has gone.
    pub async fn send(&self, bytes: impl Into<Bytes>) -> bool {
        self.0.send(Ok(Frame::data(bytes.into()))).await.is_ok()
    }

    pub async fn finish(self, trailers: &[(&'static str, &str)]) {
        let trailers = trailers.iter().map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap()));
        self.0.send(Ok(Frame::trailers(trailers.collect::<HeaderMap>()))).await.ok();
    }

    /// Breaks the message off.
    pub async fn abort(self) {
        self.0.send(Err(io::Error::other("aborted by the test"))).await.ok();
    }
}

/// The next piece of a body that is being streamed; none at its end.
pub async fn next_chunk(body: &mut Incoming) -> Option<Bytes> {
    within("a piece of the body", body.frame()).await?.unwrap().into_data().ok()
}
