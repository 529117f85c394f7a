//! When a certificate is renewed.

use std::time::Duration;

use jiff::Timestamp;
use serde::Deserialize;

use super::backoff::{between, later};

#[derive(Clone, Copy, Debug)]
pub struct Life {
    pub issued_at: Timestamp,
    pub not_before: Timestamp,
    pub not_after: Timestamp,
}

/// When the CA would like a certificate renewed (RFC 9773).
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
pub struct Window {
    pub start: Timestamp,
    pub end: Timestamp,
}

impl Life {
    /// `fingerprint` picks the point in the CA's window, so that every replica picks the same without storing it.
    pub fn renew_at(&self, window: Option<Window>, fingerprint: &str) -> Timestamp {
        // CAs backdate certificates, which would make a very short one due at once.
        let start = self.not_before.max(self.issued_at);
        let length = between(start, self.not_after);
        let Some(window) = window else {
            return later(start, if length < SHORT { length / 2 } else { length / 3 * 2 });
        };
        let draw = fingerprint.get(..4).and_then(|digits| u16::from_str_radix(digits, 16).ok()).unwrap_or_default();
        let chosen = later(window.start, between(window.start, window.end).mul_f64(f64::from(draw) / 65536.0));
        // Whatever the CA says, leave time for retries, and do not order in a loop.
        chosen.min(later(start, length / 4 * 3)).max(later(self.issued_at, (length / 10).min(LEAST_USE)))
    }
}

const SHORT: Duration = Duration::from_secs(10 * 24 * 3600);
const LEAST_USE: Duration = Duration::from_secs(3600);

#[cfg(test)]
mod tests {
    use super::*;

    fn hour(count: i64) -> Timestamp {
        Timestamp::from_second(count * 3600).unwrap()
    }

    fn days(count: i64) -> Life {
        Life { issued_at: hour(0), not_before: hour(-1), not_after: hour(24 * count) }
    }

    #[test]
    fn renewal_comes_with_a_third_left_or_half_under_ten_days() {
        assert_eq!(days(90).renew_at(None, "0000"), hour(60 * 24));
        assert_eq!(days(10).renew_at(None, "0000"), hour(160));
        assert_eq!(days(6).renew_at(None, "0000"), hour(72));
    }

    #[test]
    fn the_cas_window_is_followed_within_safe_bounds() {
        let within = |start, end, draw| days(90).renew_at(Some(Window { start: hour(start), end: hour(end) }), draw);
        assert_eq!([within(100, 200, "0000"), within(100, 200, "8000")], [hour(100), hour(150)]);
        assert_eq!(within(-50, -40, "8000"), hour(1));
        assert_eq!(within(2150, 9999, "8000"), hour(1620));
    }
}
