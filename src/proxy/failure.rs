//! Errors of Lintel's own: one type gives the response and the reason in the log.

use std::fmt;

use bytes::Bytes;
use http::{HeaderValue, StatusCode, header};

use super::body::{Body, Response};
use crate::model::{PathError, StepLimit};

#[derive(Clone, Debug)]
pub struct Failure {
    pub status: StatusCode,
    /// For the access log. The client is told only the status.
    pub reason: &'static str,
    pub detail: Option<Box<str>>,
}

impl Failure {
    pub const BODY_STALLED: Self = Self::new(StatusCode::REQUEST_TIMEOUT, "the client stopped sending the body");
    pub const URI_TOO_LONG: Self = Self::new(StatusCode::URI_TOO_LONG, "the URI is too long");

    pub const fn new(status: StatusCode, reason: &'static str) -> Self {
        Self { status, reason, detail: None }
    }

    pub const fn bad_request(reason: &'static str) -> Self {
        Self::new(StatusCode::BAD_REQUEST, reason)
    }

    pub const fn bad_gateway(reason: &'static str) -> Self {
        Self::new(StatusCode::BAD_GATEWAY, reason)
    }

    pub const fn timeout(reason: &'static str) -> Self {
        Self::new(StatusCode::GATEWAY_TIMEOUT, reason)
    }

    /// Adds the underlying error, which must hold no secret.
    pub fn because(self, cause: impl fmt::Display) -> Self {
        Self { detail: Some(cause.to_string().into()), ..self }
    }

    pub(super) fn response(&self) -> Response {
        let text = format!("{} {}\n", self.status.as_u16(), self.status.canonical_reason().unwrap_or("Error"));
        let mut response = Response::new(Body::from(Bytes::from(text)));
        *response.status_mut() = self.status;
        response.headers_mut().insert(header::CONTENT_TYPE, HeaderValue::from_static("text/plain; charset=utf-8"));
        response
    }

    /// A trailers-only reply, with the code that gRPC's own mapping gives the status.
    pub(super) fn grpc_response(&self) -> Response {
        let code = match self.status.as_u16() {
            400 => "13",
            401 => "16",
            403 => "7",
            404 => "12",
            408 | 504 => "4",
            413 | 429 => "8",
            421 | 500..=599 => "14",
            _ => "2",
        };
        let mut response = Response::default();
        let headers = response.headers_mut();
        headers.insert(header::CONTENT_TYPE, HeaderValue::from_static("application/grpc"));
        headers.insert("grpc-status", HeaderValue::from_static(code));
        headers.insert("grpc-message", HeaderValue::from_static(self.status.canonical_reason().unwrap_or("Error")));
        response
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.reason)?;
        self.detail.iter().try_for_each(|detail| write!(f, ": {detail}"))
    }
}

impl std::error::Error for Failure {}

impl From<StepLimit> for Failure {
    fn from(cause: StepLimit) -> Self {
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, "matching gave up").because(cause)
    }
}

impl From<PathError> for Failure {
    fn from(cause: PathError) -> Self {
        Self::bad_request("bad path").because(cause)
    }
}
