//! Compresses responses as they stream.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll};

use async_compression::Level;
use async_compression::codecs::brotli::params::EncoderParams;
use async_compression::codecs::zstd::params::CParameter;
use async_compression::codecs::{BrotliEncoder, EncodeV2, GzipEncoder, ZstdEncoder};
use async_compression::core::util::{PartialBuffer, WriteBuffer};
use bytes::Bytes;
use http::{HeaderMap, HeaderValue, Method, StatusCode, header};
use http_body::{Body as _, Frame};

use super::{Handle, Next, Reply};
use crate::model::{Compress, Encoding};
use crate::proxy::body::{Body, Polled, Response};
use crate::proxy::exchange::Exchange;
use crate::proxy::failure::Failure;
use crate::proxy::fields;

/// Tells the steps further out that a later one has decided.
#[derive(Clone)]
struct Decided;

impl Handle for Compress {
    fn handle<'a>(&'a self, ex: &'a mut Exchange, next: Next<'a>) -> Reply<'a> {
        // Chosen now, since a later step may change the header for the backend's sake.
        let encoding = acceptable(&self.encodings, &ex.head.headers).next();
        Box::pin(async move {
            let mut response = next.run(ex).await;
            if response.extensions_mut().insert(Decided).is_some() || !suits(self, &response) {
                return response;
            }
            fields::vary(response.headers_mut(), "Accept-Encoding");
            let Some(encoding) = encoding.filter(|_| ex.head.method != Method::HEAD) else { return response };
            let headers = response.headers_mut();
            headers.insert(header::CONTENT_ENCODING, HeaderValue::from_static(name(encoding)));
            headers.remove(header::CONTENT_LENGTH);
            headers.remove(header::ACCEPT_RANGES);
            if let Some(tag) = headers.get_mut(header::ETAG).filter(|tag| !tag.as_bytes().starts_with(b"W/")) {
                *tag = fields::value([b"W/", tag.as_bytes()].concat());
            }
            response.map(|body| Body::stream(Compressed::new(body, encoding)))
        })
    }
}

/// The offered encodings that a request accepts: by its own weights first, and then in the order offered.
pub fn acceptable(offered: &[Encoding], request: &HeaderMap) -> impl Iterator<Item = Encoding> + use<> {
    let weight = |wanted: &str| {
        fields::items(request, &header::ACCEPT_ENCODING).find_map(|item| {
            let mut parts = str::from_utf8(item).ok()?.split(';').map(str::trim);
            parts.next().filter(|name| name.eq_ignore_ascii_case(wanted))?;
            let weight = parts.find_map(|part| part.strip_prefix(['q', 'Q'])?.strip_prefix('='));
            Some(weight.map_or(1.0, |weight| weight.parse::<f32>().unwrap_or(0.0)))
        })
    };
    let weighted =
        offered.iter().filter_map(|&encoding| Some((encoding, weight(name(encoding)).or_else(|| weight("*"))?)));
    let mut weighted: Vec<_> = weighted.filter(|(_, weight)| *weight > 0.0).collect();
    weighted.sort_by(|a, b| b.1.total_cmp(&a.1));
    weighted.into_iter().map(|(encoding, _)| encoding)
}

pub fn name(encoding: Encoding) -> &'static str {
    match encoding {
        Encoding::Zstd => "zstd",
        Encoding::Brotli => "br",
        Encoding::Gzip => "gzip",
    }
}

fn suits(compress: &Compress, response: &Response) -> bool {
    let (headers, status) = (response.headers(), response.status());
    let text = |name| headers.get(name).and_then(|value: &HeaderValue| value.to_str().ok());
    let length = headers
        .get(header::CONTENT_LENGTH)
        .and_then(|length| fields::number(length.as_bytes()))
        .or(response.body().size_hint().exact());
    let media_type = text(header::CONTENT_TYPE)
        .and_then(|value| value.split(';').next())
        .unwrap_or_default()
        .trim()
        .to_ascii_lowercase();
    let listed = |listed: &str| match listed.strip_suffix('*') {
        // A stream of events would hold an encoder's memory for hours, so it has to be asked for by name.
        Some(start) => media_type.starts_with(start.trim_start_matches("*/")) && media_type != "text/event-stream",
        None => media_type == listed,
    };
    let wanted = match &compress.types[..] {
        [] => USUAL_TYPES.into_iter().any(listed) || media_type.ends_with("+json") || media_type.ends_with("+xml"),
        types => types.iter().any(|it| listed(it)),
    };
    wanted
        && !compress.encodings.is_empty()
        && !status.is_informational()
        && ![StatusCode::NO_CONTENT, StatusCode::PARTIAL_CONTENT, StatusCode::NOT_MODIFIED].contains(&status)
        && length.is_none_or(|length| length >= compress.min_size.max(1))
        && !media_type.starts_with("application/grpc")
        && !headers.contains_key(header::CONTENT_ENCODING)
        && !fields::has_item(headers, &header::CACHE_CONTROL, "no-transform")
}

struct Compressed {
    body: Body,
    /// `None` once it has finished.
    encoder: Option<Box<dyn EncodeV2>>,
    input: Bytes,
    unflushed: bool,
    trailers: Option<HeaderMap>,
}

impl Compressed {
    /// The levels favour speed and the windows are small, since this runs on a worker for every response.
    fn new(body: Body, encoding: Encoding) -> Self {
        let encoder: Box<dyn EncodeV2> = match encoding {
            Encoding::Zstd => Box::new(ZstdEncoder::new_with_params(3, &[CParameter::window_log(18)])),
            Encoding::Brotli => {
                Box::new(BrotliEncoder::new(EncoderParams::default().quality(Level::Precise(4)).window_size(18)))
            }
            Encoding::Gzip => Box::new(GzipEncoder::new(Level::Precise(4).into())),
        };
        Self { body, encoder: Some(encoder), input: Bytes::new(), unflushed: false, trailers: None }
    }

    fn run(
        &mut self,
        mut step: impl FnMut(&mut dyn EncodeV2, &mut WriteBuffer<'_>) -> io::Result<bool>,
    ) -> Result<Vec<u8>, Failure> {
        let (mut output, mut buffer) = (Vec::new(), [0; 8 << 10]);
        while let Some(encoder) = &mut self.encoder {
            let mut buffer = WriteBuffer::new_initialized(&mut buffer);
            let done = step(&mut **encoder, &mut buffer);
            let done = done.map_err(|error| {
                Failure::new(StatusCode::INTERNAL_SERVER_ERROR, "compression failed").because(error)
            })?;
            output.extend_from_slice(buffer.written());
            if done {
                break;
            }
        }
        Ok(output)
    }
}

impl http_body::Body for Compressed {
    type Data = Bytes;
    type Error = Failure;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled {
        let mut budget = STEP_BYTES;
        while self.encoder.is_some() {
            let output = if budget == 0 {
                // Input that shrinks to almost nothing must not keep the worker from its other connections.
                cx.waker().wake_by_ref();
                return Poll::Pending;
            } else if !self.input.is_empty() {
                let length = self.input.len().min(budget);
                let piece = self.input.split_to(length);
                let mut piece = PartialBuffer::new(&piece[..]);
                (budget, self.unflushed) = (budget - length, true);
                self.run(|encoder, output| encoder.encode(&mut piece, output).map(|()| piece.unwritten().is_empty()))?
            } else {
                match self.body.poll(cx)?.map(|frame| frame.map(Frame::into_data)) {
                    Poll::Ready(Some(Ok(data))) => {
                        self.input = data;
                        continue;
                    }
                    Poll::Ready(end) => {
                        self.trailers = end.and_then(|frame| frame.err()?.into_trailers().ok());
                        let output = self.run(|encoder, output| encoder.finish(output))?;
                        self.encoder = None;
                        output
                    }
                    // The backend has paused, as it does between events: the client gets all that there is.
                    Poll::Pending if std::mem::take(&mut self.unflushed) => {
                        self.run(|encoder, output| encoder.flush(output))?
                    }
                    Poll::Pending => return Poll::Pending,
                }
            };
            if !output.is_empty() {
                return Poll::Ready(Some(Ok(Frame::data(output.into()))));
            }
        }
        Poll::Ready(self.trailers.take().map(|trailers| Ok(Frame::trailers(trailers))))
    }
}

const STEP_BYTES: usize = 128 << 10;
const USUAL_TYPES: [&str; 12] = [
    "text/*",
    "application/json",
    "application/x-ndjson",
    "application/javascript",
    "application/x-javascript",
    "application/xml",
    "application/yaml",
    "application/wasm",
    "font/ttf",
    "font/otf",
    "image/x-icon",
    "image/vnd.microsoft.icon",
];
