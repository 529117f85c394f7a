//! How a try at a backend failed: who is to blame, and whether another try is safe.

use std::io;

use crate::proxy::failure::Failure;

#[derive(Clone)]
pub struct Error {
    pub cause: Cause,
    pub failure: Failure,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cause {
    /// No connection was made, so nothing was sent.
    Connect,
    ConnectTimeout,
    /// The backend said, or it is otherwise certain, that it did not act on the request.
    Unprocessed,
    /// The connection broke before any of the response came. The backend may have acted.
    Broken,
    /// The same, because the backend stopped acknowledging: its pod or node is gone.
    Vanished,
    Timeout,
    /// The response was malformed, or broke off.
    Response,
    /// The request's own body failed.
    Client,
}

impl Cause {
    /// Those that are counted, with their metric labels.
    pub const LABELS: [(Self, &str); 7] = [
        (Self::Connect, "connect"),
        (Self::ConnectTimeout, "connect_timeout"),
        (Self::Unprocessed, "unprocessed"),
        (Self::Broken, "reset"),
        (Self::Vanished, "unreachable"),
        (Self::Timeout, "timeout"),
        (Self::Response, "bad_response"),
    ];

    /// For an error on a connection that a request was sent on.
    pub fn of(error: &io::Error) -> Self {
        use io::ErrorKind::{HostUnreachable, NetworkUnreachable, TimedOut};
        if matches!(error.kind(), TimedOut | HostUnreachable | NetworkUnreachable) {
            Self::Vanished
        } else {
            Self::Broken
        }
    }

    pub fn because(self, detail: impl std::fmt::Display) -> Error {
        let failure = match self {
            Self::Connect => Failure::bad_gateway("could not connect to the backend"),
            Self::ConnectTimeout => Failure::timeout("could not connect to the backend"),
            Self::Unprocessed => Failure::bad_gateway("the backend did not take the request"),
            Self::Broken => Failure::bad_gateway("the backend closed the connection"),
            Self::Vanished => Failure::timeout("the backend became unreachable"),
            Self::Timeout => Failure::timeout("the backend timed out"),
            Self::Response => Failure::bad_gateway("the backend's response is not valid"),
            Self::Client => Failure::bad_request("the request's body is not valid"),
        };
        Error { cause: self, failure: failure.because(detail) }
    }
}

/// A failure of the request's body, which keeps its status.
impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        Self { cause: Cause::Client, failure }
    }
}
