//! HTTP/1.1 messages: their heads, and where their bodies end.

use std::cell::Cell;
use std::fmt::Debug;
use std::pin::pin;
use std::task::{Context, Waker};

use bytes::BytesMut;
use http::{HeaderMap, Method, Request, Response, Uri, header};
use http_body::Frame;
use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper_util::rt::TokioIo;

use crate::fuzz::arrivals;
use crate::proxy::codec::{Decoded, Decoder, Encoder, Framing, Scan, request, response};
use crate::proxy::fields;

pub fn http1_request(input: &[u8]) {
    let message = receive(input, |buffer, scan| {
        let request::Head { parts, body, keep_alive } = request::parse(buffer, scan)?;
        assert!(
            body.is_ok() || !keep_alive,
            "a connection is kept although nobody knows where its next request starts"
        );
        Some(body.map_err(drop).map(|decoder| ((parts.method, parts.uri, parts.headers, keep_alive), decoder)))
    });
    let Some(Message { head: (method, uri, headers, _), body, .. }) = message else { return };
    if headers.contains_key(header::CONTENT_LENGTH) {
        assert_eq!(lengths(&headers), [Some(body.len() as u64)]);
        assert!(!headers.contains_key(header::TRANSFER_ENCODING));
    }
    if let Some(other) = as_hyper_reads(input) {
        assert_eq!(other, (method, uri, body));
    }
}

pub fn http1_response(input: &[u8]) {
    let message = receive(input, |buffer, scan| {
        let head = response::parse(buffer, scan, false).map_err(drop).transpose()?;
        Some(head.map(|it| ((it.response.status(), it.response.headers().clone(), it.keep_alive), it.decoder)))
    });
    let Some(Message { head: (status, headers, _), body, .. }) = message else { return };
    assert!(headers.keys().all(|name| !fields::is_hop_by_hop(name) || (status == 101 && name == header::UPGRADE)));
    // A 304 states the length of the body that it leaves out.
    if headers.contains_key(header::CONTENT_LENGTH) && status != 304 {
        assert_eq!(lengths(&headers), [Some(body.len() as u64)]);
    }
}

pub fn chunked_body(input: &[u8]) {
    let read = |wire: &[u8]| receive(wire, |_, _| Some(Ok(((), Decoder::ChunkSize))));
    let Some(Message { body, mut trailers, .. }) = read(input) else { return };

    let (mut encoder, mut written) = (Encoder::default(), Vec::new());
    encoder.framing = Framing::Chunked { trailers: true };
    let data = body.chunks(1 + body.len() / 3).map(|piece| Frame::data(piece.to_vec().into()));
    for frame in data.chain([Frame::trailers(trailers.clone())]) {
        encoder.frame(Some(frame)).expect("chunks have any length");
        assert!(encoder.poll_write(&mut written, &mut false, &mut Context::from_waker(Waker::noop())).is_ready());
    }
    trailers.remove(header::HOST);
    assert_eq!(read(&written), Some(Message { head: (), body, trailers, length: written.len() }));
}

#[derive(Debug, PartialEq)]
struct Message<H> {
    head: H,
    body: Vec<u8>,
    trailers: HeaderMap,
    /// On the wire.
    length: usize,
}

/// The first message, if it is valid and complete. It must be the same in one read and in many.
fn receive<H: Debug + PartialEq>(
    input: &[u8],
    parse: impl Fn(&mut BytesMut, &mut Scan) -> Option<Result<(H, Decoder), ()>>,
) -> Option<Message<H>> {
    let read = |mut ends: Box<dyn Iterator<Item = usize> + '_>| {
        let (mut buffer, mut scan, mut fed) = (BytesMut::new(), Scan::default(), 0);
        let mut feed = |buffer: &mut BytesMut| {
            let end = ends.next()?;
            buffer.extend_from_slice(&input[std::mem::replace(&mut fed, end)..end]);
            Some(())
        };
        let (head, mut decoder) = loop {
            feed(&mut buffer)?;
            if let Some(head) = parse(&mut buffer, &mut scan) {
                break head.ok()?;
            }
        };
        let mut body = Vec::new();
        let trailers = loop {
            match decoder.decode(&mut buffer).ok()? {
                Decoded::Data(data) => body.extend_from_slice(&data),
                Decoded::End(trailers) => break trailers,
                Decoded::NeedMore if feed(&mut buffer).is_some() => {}
                Decoded::NeedMore => break decoder.ends_at_close().then_some(None)?,
            }
        };
        Some(Message { head, body, trailers: trailers.unwrap_or_default(), length: fed - buffer.len() })
    };
    let whole = read(Box::new([input.len()].into_iter()));
    assert_eq!(read(Box::new(arrivals(input).map(<[u8]>::len))), whole, "how the bytes arrive matters");
    whole
}

fn lengths(headers: &HeaderMap) -> Vec<Option<u64>> {
    headers.get_all(header::CONTENT_LENGTH).iter().map(|value| value.to_str().ok()?.parse().ok()).collect()
}

/// The first request, unless hyper's server refuses it.
fn as_hyper_reads(input: &[u8]) -> Option<(Method, Uri, Vec<u8>)> {
    let seen = &Cell::new(None);
    let service = hyper::service::service_fn(|request: Request<Incoming>| async move {
        let (head, body) = request.into_parts();
        let body = body.collect().await?.to_bytes();
        seen.set(Some((head.method, head.uri, body.to_vec())));
        Ok::<_, hyper::Error>(Response::new(String::new()))
    });
    let mut server = hyper::server::conn::http1::Builder::new();
    server.half_close(true).keep_alive(false).header_read_timeout(None);
    let mut served = pin!(server.serve_connection(TokioIo::new(tokio::io::join(input, Vec::new())), service));
    // Nothing in memory waits, but hyper yields between chunks.
    let mut polls = std::iter::repeat_with(|| served.as_mut().poll(&mut Context::from_waker(Waker::noop())));
    assert!(polls.by_ref().take(input.len() + 100).any(|poll| poll.is_ready()));
    seen.take()
}
