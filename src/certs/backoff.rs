//! Why work on a certificate failed, and how long to wait before the next try.

use std::fmt::{self, Display};
use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::store::StoreError;

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{message}")]
pub struct Failure {
    pub reason: Reason,
    pub message: String,
    /// From the other side's `Retry-After`.
    pub not_before: Option<Timestamp>,
}

impl Failure {
    /// The message may be partly another server's, and ends up in a status, so it is made one bounded line.
    pub fn new(reason: Reason, message: impl Display) -> Self {
        let mut message = message.to_string().split_whitespace().collect::<Vec<_>>().join(" ");
        message.retain(|c| !c.is_control());
        message.truncate(message.floor_char_boundary(MAX_MESSAGE));
        Self { reason, message, not_before: None }
    }
}

impl From<StoreError> for Failure {
    fn from(error: StoreError) -> Self {
        Self::new(if error == StoreError::Conflict { Reason::Superseded } else { Reason::StorageFailed }, error)
    }
}

impl From<rcgen::Error> for Failure {
    fn from(error: rcgen::Error) -> Self {
        Self::new(Reason::Internal, format_args!("cannot make a key or a certificate: {error}"))
    }
}

/// Stored, and shown as a condition's reason and a metric's label.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Reason {
    IssuerUnreachable,
    InvalidIssuer,
    ValidationFailed,
    OrderRefused,
    RateLimited,
    DnsFailed,
    NoChallenge,
    NotPermitted,
    ManagerFailed,
    StorageFailed,
    /// Another replica has taken the work over, which is no fault.
    Superseded,
    #[serde(other)]
    Internal,
}

impl Reason {
    /// Whether the CA has turned the order down, so that a new one is needed and its limits are nearer.
    pub fn is_refusal(self) -> bool {
        matches!(self, Self::ValidationFailed | Self::OrderRefused | Self::RateLimited)
    }

    /// Whether the CA may still come for the challenge, though we have lost touch with it.
    pub fn may_be_validating(self) -> bool {
        matches!(self, Self::IssuerUnreachable | Self::RateLimited)
    }
}

impl Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self, f)
    }
}

/// After this many failures in a row that cost nothing but a request.
pub fn after_failures(count: u32) -> Duration {
    jittered(FIRST_RETRY.saturating_mul(2_u32.saturating_pow(count.saturating_sub(1))).min(LAST_RETRY))
}

/// After this many refusals. The first retry is quick, since it tries another kind of challenge.
pub fn after_refusals(count: u32) -> Duration {
    let seconds = match count {
        0 | 1 => 10,
        2 => 2 * 60,
        3 => 10 * 60,
        4 => 50 * 60,
        5 => 2 * 3600,
        _ => 6 * 3600,
    };
    jittered(Duration::from_secs(seconds))
}

/// Only ever longer, so that the schedule's guarantees hold.
pub fn jittered(wait: Duration) -> Duration {
    wait.mul_f64(1.0 + fastrand::f64() / 4.0)
}

/// Adds without the overflow that a stored or received time could cause.
pub fn later(time: Timestamp, wait: Duration) -> Timestamp {
    time.checked_add(wait).unwrap_or(Timestamp::MAX)
}

pub fn from_now(wait: Duration) -> Timestamp {
    later(Timestamp::now(), wait)
}

/// Zero if `end` comes first.
pub fn between(start: Timestamp, end: Timestamp) -> Duration {
    end.duration_since(start).try_into().unwrap_or_default()
}

const FIRST_RETRY: Duration = Duration::from_secs(2);
const LAST_RETRY: Duration = Duration::from_secs(10 * 60);
const MAX_MESSAGE: usize = 700;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_hour_holds_five_failed_validations_of_one_name() {
        for _ in 0..100 {
            let waits: Vec<_> = (1..20).map(after_refusals).collect();
            assert!(waits.windows(4).all(|four| four.iter().sum::<Duration>() > Duration::from_secs(3600)));
        }
    }

    #[test]
    fn other_failures_wait_longer_each_time_up_to_a_limit() {
        assert!(after_failures(1) < after_failures(2) && after_failures(5) < after_failures(6));
        assert!((LAST_RETRY..2 * LAST_RETRY).contains(&after_failures(u32::MAX)));
    }

    #[test]
    fn another_servers_words_become_one_bounded_line() {
        let failure = Failure::new(Reason::OrderRefused, format!("no\r\n\u{1b}[2Jway {}", "é".repeat(1000)));
        assert!(failure.message.starts_with("no [2Jway é") && failure.message.len() <= MAX_MESSAGE);
    }
}
