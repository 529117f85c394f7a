//! What is noted of a request for metrics, the access log and traces.

use std::sync::Arc;

use http::{StatusCode, Version};
use tokio::time::Instant;

use super::Shared;
use super::exchange::Exchange;
use super::failure::Failure;
use super::metrics::RouteStats;

pub struct Record {
    started: Instant,
    /// Of the last route that matched.
    stats: Option<Arc<RouteStats>>,
    pub status: u16,
    /// Of the response's body.
    pub bytes: u64,
    /// Whether all of the response was handed to the connection.
    pub sent: bool,
}

impl Record {
    pub fn start() -> Self {
        Self { started: Instant::now(), stats: None, status: CLIENT_LEFT, bytes: 0, sent: false }
    }

    pub fn attribute(&mut self, stats: &Arc<RouteStats>) {
        self.stats = Some(stats.clone());
    }
}

pub fn finish(ex: &mut Exchange, shared: &Shared) {
    if std::thread::panicking() {
        (ex.record.status, ex.failure) = (PANIC.status.as_u16(), Some(PANIC));
    }
    let record = &ex.record;
    let duration = record.started.elapsed();
    record.stats.as_ref().unwrap_or(&shared.metrics.unrouted).count(record.status, duration, record.bytes);
    if let Some(log) = shared.access_log.as_ref().filter(|_| ex.logged) {
        log.request(ex, record.stats.as_ref().map(|stats| &stats.origin), duration);
    }
    if let Some(trace) = ex.trace.take() {
        shared.tracer.finish(trace, ex);
    }
}

/// Why the request failed, unless that was the backend's answer.
pub fn failure(ex: &Exchange) -> Option<&Failure> {
    static LEFT: Failure = Failure::bad_request("the client left before the response");
    static CUT_OFF: Failure = Failure::bad_request("the client left or stopped reading during the response");
    static CLOSED: Failure = Failure::bad_request("the route closes the connection");
    ex.failure.as_ref().or(match ex.record.status {
        _ if ex.record.sent => None,
        CLIENT_LEFT => Some(&LEFT),
        ABORTED => Some(&CLOSED),
        _ => Some(&CUT_OFF),
    })
}

pub fn version_name(version: Version) -> &'static str {
    match version {
        Version::HTTP_10 => "HTTP/1.0",
        Version::HTTP_2 => "HTTP/2.0",
        Version::HTTP_3 => "HTTP/3.0",
        _ => "HTTP/1.1",
    }
}

const PANIC: Failure = Failure::new(StatusCode::INTERNAL_SERVER_ERROR, "a bug in Lintel caused a panic");
// nginx's statuses for requests that got no response, which dashboards and people know.
pub const CLIENT_LEFT: u16 = 499;
pub const ABORTED: u16 = 444;
