//! CGI needs a body's length first, so one that does not state it is read into memory.

use bytes::Bytes;
use http::StatusCode;
use http_body::{Body as _, Frame};
use http_body_util::{BodyExt, StreamBody};
use tokio::sync::Semaphore;

use crate::proxy::body::{Body, Held};
use crate::proxy::failure::Failure;
use crate::proxy::limits;

pub async fn measured(mut body: Body) -> Result<(Body, u64), Failure> {
    if let Some(length) = body.size_hint().exact() {
        return Ok((body, length));
    }
    let (mut blocks, mut length) = (Vec::new(), 0);
    // Nothing else times an HTTP/2 or HTTP/3 stream of no stated length, and no backend is waiting yet.
    let stalled = |_| Failure::BODY_STALLED;
    while let Some(frame) = tokio::time::timeout(limits::CLIENT_STALL, body.frame()).await.map_err(stalled)? {
        let data = frame?.into_data().unwrap_or_default();
        length += data.len();
        if length > limits::FASTCGI_UNSIZED_BODY {
            return Err(Failure::new(StatusCode::LENGTH_REQUIRED, "FastCGI needs the length of a body this large"));
        }
        append(&mut blocks, &data)?;
    }
    let frames = blocks.into_iter().map(|block| Ok(Frame::data(Bytes::from_owner(block))));
    Ok((Body::stream(StreamBody::new(futures::stream::iter(frames))), length as u64))
}

/// Waiting for room instead of failing could leave every body waiting for the others to end.
fn append(blocks: &mut Vec<Held>, mut data: &[u8]) -> Result<(), Failure> {
    static ROOM: Semaphore = Semaphore::const_new(limits::FASTCGI_UNSIZED_BODIES / BLOCK);
    while !data.is_empty() {
        match blocks.last_mut().filter(|block| block.bytes.len() < BLOCK) {
            Some(block) => {
                let (now, later) = data.split_at(data.len().min(BLOCK - block.bytes.len()));
                block.bytes.extend_from_slice(now);
                data = later;
            }
            None => {
                let room = ROOM.try_acquire().map_err(|_| NO_ROOM)?;
                blocks.push(Held { bytes: Vec::with_capacity(BLOCK), _room: room });
            }
        }
    }
    Ok(())
}

const NO_ROOM: Failure =
    Failure::new(StatusCode::SERVICE_UNAVAILABLE, "too many FastCGI bodies of unstated length are being read");
const BLOCK: usize = 16 << 10;

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_body_that_never_ends_is_given_up_on() {
        let frames = futures::stream::pending::<Result<Frame<Bytes>, Failure>>();
        let failure = measured(Body::stream(StreamBody::new(frames))).await.err();
        assert_eq!(failure.map(|failure| failure.status), Some(StatusCode::REQUEST_TIMEOUT));
    }
}
