//! The `Date` of a response that has none.

use std::cell::RefCell;
use std::time::{SystemTime, UNIX_EPOCH};

use http::HeaderValue;

use crate::proxy::fields;

/// Formatted once a second on each worker.
pub(super) fn now() -> HeaderValue {
    thread_local! {
        static LATEST: RefCell<Option<(u64, HeaderValue)>> = const { RefCell::new(None) };
    }
    let now = SystemTime::now();
    let second = now.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs();
    LATEST.with_borrow_mut(|latest| {
        latest.take_if(|(made, _)| *made != second);
        latest.get_or_insert_with(|| (second, fields::value(httpdate::fmt_http_date(now)))).1.clone()
    })
}
