//! The access log, on standard output. Workers only append to a buffer; a thread of its own writes.

use std::cell::RefCell;
use std::fs::File;
use std::io::{self, Write};
use std::net::{IpAddr, SocketAddr};
use std::os::fd::AsFd;
use std::time::Duration;

use http::header;
use jiff::Timestamp;
use prometheus::IntCounter;
use tokio::time::Instant;

use super::client::Client;
use super::exchange::Exchange;
use super::failure::Failure;
use super::record;
use crate::common::Spool;
use crate::model::Origin;

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum AccessLog {
    Off,
    Text,
    Json,
}

pub struct Writer {
    json: bool,
    pub output: Spool,
}

impl Writer {
    pub fn start(format: AccessLog, dropped: IntCounter) -> io::Result<Option<Self>> {
        if format == AccessLog::Off {
            return Ok(None);
        }
        // Around the buffer of `Stdout`, which would hide lines that were not written.
        let stdout = File::from(io::stdout().as_fd().try_clone_to_owned()?);
        let output = Spool::start("access-log", stdout, GATHER, dropped)?;
        Ok(Some(Self { json: format == AccessLog::Json, output }))
    }

    pub async fn flush(&self) {
        self.output.flush(FLUSH_TIME).await;
    }

    /// The query is left out, since it often holds tokens.
    pub fn request(&self, ex: &Exchange, route: Option<&Origin>, duration: Duration) {
        self.line(ex.client_ip(), |line| {
            line.text("method", ex.head.method.as_str().as_bytes());
            line.text("scheme", if ex.is_secure() { b"https" } else { b"http" });
            line.text("host", ex.host().as_bytes());
            line.text("path", ex.original_uri().path().as_bytes());
            line.text("protocol", record::version_name(ex.head.version).as_bytes());
            line.number("status", ex.record.status.into());
            line.outcome(ex.record.bytes, duration, route, ex.upstream, record::failure(ex));
            line.text("request_id", ex.request_id().as_bytes());
            if let Some(id) = ex.trace.as_ref().and_then(|trace| trace.trace_id()) {
                line.shown("trace_id", id);
            }
            line.text("user", ex.user.as_deref().unwrap_or_default().as_bytes());
            line.text("user_agent", ex.head.headers.get(header::USER_AGENT).map_or(b"", |agent| agent.as_bytes()));
        });
    }

    /// A layer-4 connection or UDP session that has ended.
    pub fn stream(
        &self,
        protocol: &str,
        client: &Client,
        route: &Origin,
        upstream: Option<SocketAddr>,
        started: Instant,
        outcome: &Result<u64, Failure>,
    ) {
        self.line(client.remote.ip(), |line| {
            line.text("protocol", protocol.as_bytes());
            line.number("port", client.public_port.into());
            line.outcome(
                *outcome.as_ref().unwrap_or(&0),
                started.elapsed(),
                Some(route),
                upstream,
                outcome.as_ref().err(),
            );
        });
    }

    fn line(&self, client: IpAddr, fields: impl FnOnce(&mut Line)) {
        thread_local! {
            static LINE: RefCell<Line> = RefCell::default();
        }
        LINE.with_borrow_mut(|line| {
            line.start(self.json);
            line.shown("client", client);
            fields(line);
            line.bytes.extend_from_slice(if self.json { b"}\n" } else { b"\n" });
            self.output.add(&line.bytes);
        });
    }
}

/// One line, as JSON or as `key=value` pairs. Empty values are left out.
#[derive(Default)]
struct Line {
    json: bool,
    bytes: Vec<u8>,
    scratch: Vec<u8>,
    /// The last second that was formatted, and its text.
    second: (i64, String),
}

impl Line {
    fn start(&mut self, json: bool) {
        let now = Timestamp::now();
        if self.second.0 != now.as_second() {
            self.second = (now.as_second(), now.strftime("%Y-%m-%dT%H:%M:%S").to_string());
        }
        let (open, close) = if json { ("{\"time\":\"", "Z\"") } else { ("", "Z") };
        self.json = json;
        self.bytes.clear();
        let _ = write!(self.bytes, "{open}{}.{:03}{close}", self.second.1, now.subsec_millisecond());
    }

    fn outcome(
        &mut self,
        bytes: u64,
        duration: Duration,
        route: Option<&Origin>,
        upstream: Option<SocketAddr>,
        failure: Option<&Failure>,
    ) {
        self.number("bytes", bytes);
        self.key("duration_ms");
        let _ = write!(self.bytes, "{}.{:03}", duration.as_millis(), duration.subsec_micros() % 1000);
        route.into_iter().for_each(|route| self.shown("route", route));
        upstream.into_iter().for_each(|upstream| self.shown("upstream", upstream));
        failure.into_iter().for_each(|failure| self.shown("error", failure));
    }

    fn key(&mut self, key: &str) {
        let parts = if self.json { [",\"", key, "\":"] } else { [" ", key, "="] };
        parts.iter().for_each(|part| self.bytes.extend_from_slice(part.as_bytes()));
    }

    fn number(&mut self, key: &str, number: u64) {
        self.key(key);
        let _ = write!(self.bytes, "{number}");
    }

    fn shown(&mut self, key: &str, value: impl std::fmt::Display) {
        let mut text = std::mem::take(&mut self.scratch);
        text.clear();
        let _ = write!(text, "{value}");
        self.text(key, &text);
        self.scratch = text;
    }

    /// Escaped as in JSON, so that a client can forge neither a field nor a line.
    fn text(&mut self, key: &str, value: &[u8]) {
        if value.is_empty() {
            return;
        }
        self.key(key);
        let value = &value[..value.len().min(FIELD_BYTES)];
        if !value.iter().all(|&byte| (b' '..=b'~').contains(&byte) && byte != b'"' && byte != b'\\') {
            let _ = serde_json::to_writer(&mut self.bytes, &String::from_utf8_lossy(value));
            return;
        }
        let quote: &[u8] = if self.json || value.contains(&b' ') { b"\"" } else { b"" };
        [quote, value, quote].iter().for_each(|part| self.bytes.extend_from_slice(part));
    }
}

const FIELD_BYTES: usize = 2048;
const GATHER: Duration = Duration::from_millis(20);
const FLUSH_TIME: Duration = Duration::from_secs(1);
