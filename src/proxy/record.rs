//! What is noted of a request for metrics, the access log and traces.

use std::sync::Arc;

use http::Version;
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
}

impl Record {
    pub fn start() -> Self {
        Self { started: Instant::now(), stats: None, status: CLIENT_LEFT, bytes: 0 }
    }

    pub fn attribute(&mut self, stats: &Arc<RouteStats>) {
        self.stats = Some(stats.clone());
    }
}

pub fn finish(ex: &mut Exchange, shared: &Shared) {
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
    ex.failure.as_ref().or((ex.record.status == CLIENT_LEFT).then_some(&LEFT))
}

pub fn version_name(version: Version) -> &'static str {
    match version {
        Version::HTTP_10 => "HTTP/1.0",
        Version::HTTP_2 => "HTTP/2.0",
        Version::HTTP_3 => "HTTP/3.0",
        _ => "HTTP/1.1",
    }
}

// nginx's statuses for requests that got no response, which dashboards and people know.
pub const CLIENT_LEFT: u16 = 499;
pub const ABORTED: u16 = 444;
