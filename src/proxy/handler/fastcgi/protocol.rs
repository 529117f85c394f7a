//! One FastCGI request on a connection of its own.
//!
//! This is written here because a client has to stream in constant memory, tell a response that was cut short from a
//! whole one, and keep cookies out of its logs.

use std::io;
use std::time::Duration;

use bytes::{BufMut, Bytes};
use http::{HeaderName, HeaderValue, StatusCode, header};
use http_body::Frame;
use http_body_util::{BodyExt, StreamBody};
use tokio::io::{AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::time::Instant;

use super::params::Params;
use crate::model::Timeouts;
use crate::proxy::body::{Body, Response};
use crate::proxy::failure::Failure;
use crate::proxy::io::Stream;
use crate::proxy::upstream::Lease;
use crate::proxy::{fields, limits};

pub struct Connection {
    stream: BufReader<Stream>,
    _lease: Lease,
    timeouts: Timeouts,
    deadline: Option<Instant>,
}

impl Connection {
    pub fn new(stream: Stream, lease: Lease, timeouts: Timeouts) -> Self {
        let deadline = timeouts.request.and_then(|limit| Instant::now().checked_add(limit));
        Self { stream: BufReader::new(stream), _lease: lease, timeouts, deadline }
    }

    pub async fn call(mut self, params: &Params, mut body: Body) -> Result<Response, Failure> {
        let mut pending = begin(params)?;
        // A server may answer without reading the body and then close, so a failed write is not yet an error.
        let mut open = true;
        while open && let Some(frame) = body.frame().await {
            for piece in frame?.data_ref().iter().flat_map(|data| data.chunks(MAX_CONTENT)) {
                put_record(&mut pending, STDIN, piece);
            }
            open = self.write(&std::mem::take(&mut pending)).await?;
        }
        put_record(&mut pending, STDIN, &[]);
        self.write(&pending).await?;

        let mut received = Vec::new();
        let (response, length) = loop {
            received.extend(self.read().await?.ok_or(Failure::bad_gateway("the FastCGI server sent no response"))?);
            match parse_head(&received)? {
                Some(head) => break head,
                None if received.len() > limits::HEAD_BYTES => return Err(MALFORMED.because("its head is too large")),
                None => {}
            }
        };
        let first = Some(Bytes::from(received).split_off(length)).filter(|first| !first.is_empty());
        let frames = futures::stream::try_unfold((self, first), |(mut connection, first)| async move {
            let data = if first.is_some() { first } else { connection.read().await? };
            Ok(data.map(|data| (Frame::data(data), (connection, None))))
        });
        Ok(response.map(|_| Body::stream(StreamBody::new(frames))))
    }

    /// False if the server has closed.
    async fn write(&mut self, bytes: &[u8]) -> Result<bool, Failure> {
        let until = self.until(self.timeouts.send.unwrap_or(limits::BACKEND_SEND));
        let written = tokio::time::timeout_at(until, self.stream.write_all(bytes)).await;
        Ok(written.map_err(|_| Failure::timeout("the FastCGI server stopped reading"))?.is_ok())
    }

    /// The next piece of the script's output, or `None` at its end.
    async fn read(&mut self) -> Result<Option<Bytes>, Failure> {
        loop {
            let until = self.until(self.timeouts.read.unwrap_or(limits::BACKEND_READ));
            let record = tokio::time::timeout_at(until, self.record()).await;
            let record = record.map_err(|_| Failure::timeout("the FastCGI server did not answer in time"))?;
            match record.map_err(|error| Failure::bad_gateway("the FastCGI connection broke").because(error))? {
                (STDOUT, content) if !content.is_empty() => return Ok(Some(content.into())),
                (END_REQUEST, content) if content.get(4) == Some(&REQUEST_COMPLETE) => return Ok(None),
                (END_REQUEST, _) => return Err(Failure::bad_gateway("the FastCGI server refused the request")),
                // What a script writes to its standard error is the tenant's, and belongs in the server's own log.
                (STDOUT | STDERR, _) => {}
                _ => return Err(MALFORMED.because("it has an unknown record")),
            }
        }
    }

    async fn record(&mut self) -> io::Result<(u8, Vec<u8>)> {
        let mut head = [0; 8];
        self.stream.read_exact(&mut head).await?;
        let [VERSION, kind, _, _, high, low, padding, _] = head else {
            return Err(io::Error::other("the server does not speak FastCGI"));
        };
        let length = usize::from(u16::from_be_bytes([high, low]));
        let mut content = vec![0; length + usize::from(padding)];
        self.stream.read_exact(&mut content).await?;
        content.truncate(length);
        Ok((kind, content))
    }

    fn until(&self, idle: Duration) -> Instant {
        let idle = Instant::now() + idle;
        self.deadline.map_or(idle, |deadline| deadline.min(idle))
    }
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

fn put_record(output: &mut Vec<u8>, kind: u8, content: &[u8]) {
    let [high, low] = (content.len() as u16).to_be_bytes();
    output.extend_from_slice(&[VERSION, kind, 0, 1, high, low, 0, 0]);
    output.extend_from_slice(content);
}

/// The response and the length of its head, once that is whole.
fn parse_head(received: &[u8]) -> Result<Option<(Response, usize)>, Failure> {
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
    use proptest::prelude::*;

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

    proptest! {
        #[test]
        fn no_head_panics(head in "(Status|Location|[a-z]{1,4}|: |:|[0-9]{1,4}| |\r|\n|é){0,16}") {
            if let Ok(Some((_, length))) = parse_head(head.as_bytes()) {
                prop_assert!(length <= head.len());
            }
        }
    }
}
