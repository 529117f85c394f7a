//! Says why clients are turned away, but not so often that they could fill the log.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use super::distrust::Distrust;
use super::names::{Style, distinguished};
use crate::common::{hex, lock};

pub fn distrusted(leaf: &[u8], distrust: Distrust) {
    if !is_due(distrust.summary()) {
        return;
    }
    let read = x509_parser::parse_x509_certificate(leaf).map(|(_, it)| {
        let [subject, issuer] = [it.subject(), it.issuer()].map(|name| distinguished(name, Style::Rfc4514));
        [subject, issuer, hex(&it.serial.to_bytes_be())]
    });
    let [subject, issuer, serial] = read.unwrap_or_default().map(|text| short(&text));
    tracing::info!(subject, issuer, serial, cause = %distrust, "a client certificate is not trusted");
}

pub fn no_certificate(host: &str) {
    if is_due("no certificate") {
        tracing::info!(host, "a handshake failed: the client sent no certificate, and the host requires one");
    }
}

pub fn invalid_name(name: &[u8], peer: SocketAddr) {
    if is_due("invalid name") {
        tracing::info!(
            server_name = short(&name.escape_ascii().to_string()),
            %peer,
            "a handshake failed: the SNI is not a DNS name; the client must send the name alone",
        );
    }
}

/// Each cause has its own allowance, so that a flood of one does not hide another.
fn is_due(cause: &'static str) -> bool {
    static LINES: Mutex<BTreeMap<&str, (Instant, u32)>> = Mutex::new(BTreeMap::new());
    let (mut lines, now) = (lock(&LINES), Instant::now());
    let (since, count) = lines.entry(cause).or_insert((now, 0));
    if now.saturating_duration_since(*since) >= PERIOD {
        (*since, *count) = (now, 0);
    }
    *count = count.saturating_add(1);
    *count <= LINES_PER_PERIOD
}

fn short(text: &str) -> String {
    text.chars().take(256).collect()
}

const PERIOD: Duration = Duration::from_secs(60);
const LINES_PER_PERIOD: u32 = 10;
