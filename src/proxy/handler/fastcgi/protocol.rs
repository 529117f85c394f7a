//! One FastCGI request on a connection of its own.
//!
//! This is written here because a client has to stream in constant memory, tell a response that was cut short from a
//! whole one, and keep cookies out of its logs.

use std::io;
use std::pin::pin;
use std::time::Duration;

use bytes::{BufMut, Bytes};
use futures::FutureExt;
use futures::future::LocalBoxFuture;
use http::{HeaderName, HeaderValue, StatusCode, header};
use http_body::Frame;
use http_body_util::{BodyExt, StreamBody};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt, BufReader, ReadHalf, WriteHalf};
use tokio::time::{Instant, timeout_at};

use super::params::Params;
use crate::model::Timeouts;
use crate::proxy::body::{Body, Response};
use crate::proxy::failure::Failure;
use crate::proxy::io::Stream;
use crate::proxy::upstream::Lease;
use crate::proxy::{fields, limits};

/// The response is read while the request is sent, since a script may write any amount before it reads its input.
pub async fn call(
    stream: Stream,
    lease: Lease,
    timeouts: Timeouts,
    params: &Params,
    body: Body,
) -> Result<Response, Failure> {
    let deadline = timeouts.request.and_then(|limit| Instant::now().checked_add(limit));
    let patience = |idle: Option<Duration>, default| Patience { idle: idle.unwrap_or(default), deadline };
    let (reader, writer) = tokio::io::split(stream);
    let upload = upload(writer, begin(params)?, body, patience(timeouts.send, limits::BACKEND_SEND));
    let mut output = Output {
        stream: BufReader::new(reader),
        upload: Some(upload.boxed_local()),
        patience: patience(timeouts.read, limits::BACKEND_READ),
        _lease: lease,
    };
    let mut received = Vec::new();
    let (response, length) = loop {
        received.extend(output.next().await?.ok_or(Failure::bad_gateway("the FastCGI server sent no response"))?);
        match parse_head(&received)? {
            Some(head) => break head,
            None if received.len() > limits::HEAD_BYTES => return Err(MALFORMED.because("its head is too large")),
            None => {}
        }
    };
    let first = Some(Bytes::from(received).split_off(length)).filter(|first| !first.is_empty());
    let frames = futures::stream::try_unfold((output, first), |(mut output, first)| async move {
        let data = if first.is_some() { first } else { output.next().await? };
        Ok(data.map(|data| (Frame::data(data), (output, None))))
    });
    Ok(response.map(|_| Body::stream(StreamBody::new(frames))))
}

async fn upload(
    mut stream: WriteHalf<Stream>,
    mut pending: Vec<u8>,
    mut body: Body,
    patience: Patience,
) -> Result<(), Failure> {
    loop {
        let frame = body.frame().await.transpose()?;
        for piece in frame.iter().filter_map(Frame::data_ref).flat_map(|data| data.chunks(MAX_CONTENT)) {
            put_record(&mut pending, STDIN, piece);
        }
        if frame.is_none() {
            put_record(&mut pending, STDIN, &[]);
        }
        let records = std::mem::take(&mut pending);
        let written = timeout_at(patience.until(), stream.write_all(&records)).await;
        let written = written.map_err(|_| Failure::timeout("the FastCGI server stopped reading"))?;
        // A server may answer without reading the body and then close, so a failed write is not yet an error.
        if written.is_err() || frame.is_none() {
            return Ok(());
        }
    }
}

/// What the script writes.
struct Output {
    stream: BufReader<ReadHalf<Stream>>,
    /// Driven by reading, until it is done.
    upload: Option<LocalBoxFuture<'static, Result<(), Failure>>>,
    patience: Patience,
    _lease: Lease,
}

impl Output {
    /// The next piece, or `None` at the end.
    async fn next(&mut self) -> Result<Option<Bytes>, Failure> {
        loop {
            match self.record().await?.map_err(|error| BROKEN.because(error))? {
                (STDOUT, content) if !content.is_empty() => return Ok(Some(content.into())),
                (END_REQUEST, content) if content.get(4) == Some(&REQUEST_COMPLETE) => return Ok(None),
                (END_REQUEST, _) => return Err(Failure::bad_gateway("the FastCGI server refused the request")),
                // What a script writes to its standard error is the tenant's, and belongs in the server's own log.
                (STDOUT | STDERR, _) => {}
                _ => return Err(MALFORMED.because("it has an unknown record")),
            }
        }
    }

    /// The server's silence is timed only once it has the whole request.
    async fn record(&mut self) -> Result<io::Result<(u8, Vec<u8>)>, Failure> {
        let mut record = pin!(read_record(&mut self.stream));
        if let Some(upload) = &mut self.upload {
            tokio::select! {
                record = &mut record => return Ok(record),
                sent = upload => {
                    self.upload = None;
                    sent?;
                }
            }
        }
        let record = timeout_at(self.patience.until(), record).await;
        record.map_err(|_| Failure::timeout("the FastCGI server did not answer in time"))
    }
}

#[derive(Clone, Copy)]
struct Patience {
    idle: Duration,
    deadline: Option<Instant>,
}

impl Patience {
    fn until(self) -> Instant {
        let idle = Instant::now() + self.idle;
        self.deadline.map_or(idle, |deadline| deadline.min(idle))
    }
}

pub async fn read_record(stream: &mut (impl AsyncRead + Unpin)) -> io::Result<(u8, Vec<u8>)> {
    let mut head = [0; 8];
    stream.read_exact(&mut head).await?;
    let [VERSION, kind, _, _, high, low, padding, _] = head else {
        return Err(io::Error::other("the server does not speak FastCGI"));
    };
    let length = usize::from(u16::from_be_bytes([high, low]));
    let mut content = vec![0; length + usize::from(padding)];
    stream.read_exact(&mut content).await?;
    content.truncate(length);
    Ok((kind, content))
}

/// The records before the body. php-fpm cannot read a parameter that spans two.
fn begin(params: &Params) -> Result<Vec<u8>, Failure> {
    let (mut records, mut content) = (Vec::new(), Vec::new());
    put_record(&mut records, BEGIN_REQUEST, &[0, RESPONDER, 0, 0, 0, 0, 0, 0]);
    for (name, value) in params {
        let size = name.len() + value.len() + 8;
        if size > MAX_CONTENT {
            return Err(Failure::new(StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE, "a FastCGI parameter is too large"));
        }
        if content.len() + size > MAX_CONTENT {
            put_record(&mut records, PARAMS, &std::mem::take(&mut content));
        }
        for length in [name.len(), value.len()] {
            match length {
                0..128 => content.put_u8(length as u8),
                _ => content.put_u32(length as u32 | 1 << 31),
            }
        }
        content.extend_from_slice(name.as_bytes());
        content.extend_from_slice(value);
    }
    put_record(&mut records, PARAMS, &content);
    put_record(&mut records, PARAMS, &[]);
    Ok(records)
}

pub fn put_record(output: &mut Vec<u8>, kind: u8, content: &[u8]) {
    let [high, low] = (content.len() as u16).to_be_bytes();
    output.extend_from_slice(&[VERSION, kind, 0, 1, high, low, 0, 0]);
    output.extend_from_slice(content);
}

/// The response and the length of its head, once that is whole.
pub fn parse_head(received: &[u8]) -> Result<Option<(Response, usize)>, Failure> {
    let mut lines = vec![httparse::EMPTY_HEADER; limits::HEADER_COUNT];
    let parsed = httparse::parse_headers(received, &mut lines).map_err(|error| MALFORMED.because(error))?;
    let httparse::Status::Complete((length, lines)) = parsed else { return Ok(None) };
    let (mut response, mut status) = (Response::default(), None);
    for line in lines {
        let name = HeaderName::from_bytes(line.name.as_bytes()).map_err(|error| MALFORMED.because(error))?;
        if name == "status" {
            let code = line.value.split(|&byte| byte == b' ').next().and_then(|code| StatusCode::from_bytes(code).ok());
            status = Some(
                code.filter(|code| !code.is_informational())
                    .ok_or_else(|| MALFORMED.because("its status is not valid"))?,
            );
        // A script's own length is often wrong, and would then cut or overrun the message.
        } else if !fields::is_hop_by_hop(&name) && name != header::CONTENT_LENGTH {
            response
                .headers_mut()
                .append(name, HeaderValue::from_bytes(line.value).map_err(|error| MALFORMED.because(error))?);
        }
    }
    let redirects = response.headers().contains_key(header::LOCATION);
    *response.status_mut() = status.unwrap_or(if redirects { StatusCode::FOUND } else { StatusCode::OK });
    Ok(Some((response, length)))
}

const BROKEN: Failure = Failure::bad_gateway("the FastCGI connection broke");
const MALFORMED: Failure = Failure::bad_gateway("the FastCGI response is malformed");
const VERSION: u8 = 1;
const BEGIN_REQUEST: u8 = 1;
const END_REQUEST: u8 = 3;
const PARAMS: u8 = 4;
const STDIN: u8 = 5;
const STDOUT: u8 = 6;
const STDERR: u8 = 7;
const RESPONDER: u8 = 1;
const REQUEST_COMPLETE: u8 = 0;
const MAX_CONTENT: usize = 0xffff;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_status_comes_from_its_header_or_from_a_location() {
        let status = |head: &str| {
            parse_head(head.as_bytes()).map(|head| head.map(|(response, _)| response.status().as_u16())).ok()
        };
        assert_eq!(status("Status: 404 Not Found\r\n\r\nbody"), Some(Some(404)));
        assert_eq!(status("Location: /x\n\n"), Some(Some(302)));
        assert_eq!(status("Content-Type: text/html\r\n"), Some(None));
        assert_eq!([status("Status: 101\n\n"), status("no colon\n\n")], [None, None]);
    }
}
