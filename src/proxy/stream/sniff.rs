//! Looks at a connection's first bytes, without consuming them, until a route is certain.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use rustls::server::Acceptor;
use tokio::time::{Instant, timeout_at};

use super::LiveStream;
use crate::model::{Host, HostPattern, StreamMatcher};
use crate::proxy::client::Client;
use crate::proxy::http::HTTP2_PREFACE;
use crate::proxy::io::{Stream, has_prefix};
use crate::proxy::limits;
use crate::proxy::tls::hello::Extensions;
use crate::proxy::tls::{HANDSHAKE_RECORD, INVALID_NAME};

pub struct Sniffer<'a> {
    stream: &'a mut Stream,
    client: &'a Client,
    opened: Instant,
    hello: HelloReader,
    /// Set once no more bytes will be waited for.
    exhausted: bool,
}

impl<'a> Sniffer<'a> {
    pub fn new(stream: &'a mut Stream, client: &'a Client, opened: Instant) -> Self {
        Self { stream, client, opened, hello: HelloReader::default(), exhausted: false }
    }

    /// The first route whose conditions hold. A route that cannot be judged yet holds up those after it.
    pub async fn first<'r>(&mut self, routes: &'r [Arc<LiveStream>]) -> io::Result<Option<&'r Arc<LiveStream>>> {
        let mut silences = silences(routes);
        loop {
            if let Some(found) = self.judge(routes, self.exhausted) {
                return Ok(found);
            }
            match silences.pop().filter(|_| self.stream.peeked().is_empty()) {
                None => self.wait().await?,
                Some(silence) => match timeout_at(self.opened + silence, self.stream.peek_more()).await {
                    Ok(peeked) => peeked?,
                    Err(_) => {
                        if let Some(Some(route)) = self.judge(routes, true) {
                            return Ok(Some(route));
                        }
                    }
                },
            }
        }
    }

    /// The route that takes a client before it has said anything. `None` if it speaks first, or no route would.
    pub async fn while_silent<'r>(&mut self, routes: &'r [Arc<LiveStream>]) -> io::Result<Option<&'r Arc<LiveStream>>> {
        if let Some(found) = self.judge(routes, false) {
            return Ok(found);
        }
        for silence in silences(routes).into_iter().rev() {
            if let Ok(peeked) = timeout_at(self.opened + silence, self.stream.peek_more()).await {
                return peeked.map(|()| None);
            }
            if let Some(Some(route)) = self.judge(routes, true) {
                return Ok(Some(route));
            }
        }
        Ok(None)
    }

    /// The route that would have taken this client after so long a silence, whatever it has said since.
    pub fn after_silence<'r>(
        stream: &mut Stream,
        client: &Client,
        silence: Duration,
        routes: &'r [Arc<LiveStream>],
    ) -> Option<&'r Arc<LiveStream>> {
        let said = std::mem::take(stream.buffer());
        let route = Sniffer::new(stream, client, Instant::now() - silence).judge(routes, true).flatten();
        *stream.buffer() = said;
        route
    }

    /// The SNI, which is empty if there is none. `None` if this is not TLS.
    pub async fn server_name(&mut self) -> io::Result<Option<Box<str>>> {
        loop {
            match self.hello.read(self.stream.peeked()) {
                Some(hello) => return Ok(hello.map(|hello| hello.server_name.clone())),
                None if self.exhausted => return Ok(None),
                None => self.wait().await?,
            }
        }
    }

    async fn wait(&mut self) -> io::Result<()> {
        match timeout_at(self.opened + limits::HANDSHAKE_TIME, self.stream.peek_more()).await {
            Ok(Ok(())) => self.exhausted = self.stream.peeked().len() >= limits::SNIFF_BYTES,
            Ok(Err(error)) if self.stream.peeked().is_empty() => return Err(error),
            // A client may send a few bytes, close its side and wait for the answer.
            _ => self.exhausted = true,
        }
        Ok(())
    }

    /// `None` if more bytes are needed. With `finally`, a condition that would need more does not hold.
    fn judge<'r>(&mut self, routes: &'r [Arc<LiveStream>], finally: bool) -> Option<Option<&'r Arc<LiveStream>>> {
        for route in routes {
            let verdicts: Vec<_> =
                route.model.conditions.iter().map(|condition| self.holds(condition, finally)).collect();
            if !verdicts.contains(&Some(false)) {
                return (!verdicts.contains(&None)).then_some(Some(route));
            }
        }
        Some(None)
    }

    fn holds(&mut self, condition: &StreamMatcher, finally: bool) -> Option<bool> {
        let bytes = self.stream.peeked();
        let verdict = match condition {
            StreamMatcher::Tls { server_names, alpn } => match &self.client.tls {
                // Inside TLS, this is about the handshake that was just made.
                Some(tls) => Some(fits(tls.server_name().unwrap_or_default(), tls.alpn.as_slice(), server_names, alpn)),
                None => self
                    .hello
                    .read(bytes)
                    .map(|it| it.is_some_and(|it| fits(&it.server_name, &it.alpn, server_names, alpn))),
            },
            StreamMatcher::Ssh => has_prefix(bytes, b"SSH-"),
            StreamMatcher::Http => is_http(bytes),
            StreamMatcher::Postgres => is_postgres(bytes),
            StreamMatcher::Source(ranges) => Some(ranges.iter().any(|range| range.contains(&self.client.remote.ip()))),
            StreamMatcher::Bytes { offset, bytes: wanted } => {
                bytes.get(*offset..).and_then(|rest| has_prefix(rest, wanted))
            }
            StreamMatcher::Silent(_) if !bytes.is_empty() => Some(false),
            StreamMatcher::Silent(time) => (self.opened.elapsed() >= *time).then_some(true),
            StreamMatcher::Not(condition) => self.holds(condition, finally).map(|holds| !holds),
        };
        verdict.or(finally.then_some(false))
    }
}

pub struct Hello {
    pub server_name: Box<str>,
    pub alpn: Vec<Box<[u8]>>,
}

/// Feeds rustls each byte once, however many segments and records a ClientHello comes in.
#[derive(Default)]
pub struct HelloReader {
    acceptor: Option<Box<Acceptor>>,
    fed: usize,
    hello: Option<Hello>,
}

impl HelloReader {
    /// `None` if more bytes are needed, and `Some(None)` if they are not TLS.
    pub fn read(&mut self, bytes: &[u8]) -> Option<Option<&Hello>> {
        if !has_prefix(bytes, &[HANDSHAKE_RECORD, 3])? {
            return Some(None);
        }
        while self.hello.is_none() {
            let mut rest = bytes.get(self.fed..).filter(|rest| !rest.is_empty())?;
            let acceptor = self.acceptor.get_or_insert_default();
            let fed = acceptor.read_tls(&mut rest);
            self.fed = bytes.len() - rest.len();
            let as_sent = || {
                let sent = Extensions::in_record(bytes).unwrap_or_default();
                let alpn = sent.alpn.iter().map(|&name| name.into()).collect();
                Hello { server_name: sent.host().unwrap_or_default(), alpn }
            };
            self.hello = match fed.ok().map(|_| acceptor.accept()) {
                Some(Ok(None)) => None,
                Some(Ok(Some(accepted))) => {
                    let hello = accepted.client_hello();
                    let server_name = hello.server_name().and_then(Host::normalise).map(Into::into);
                    let server_name = server_name.unwrap_or_else(|| as_sent().server_name);
                    Some(Hello { server_name, alpn: hello.alpn().into_iter().flatten().map(Into::into).collect() })
                }
                Some(Err((error, _))) if error == INVALID_NAME => Some(as_sent()),
                // Too old or odd for rustls, but a backend may still know what to do with it.
                _ => Some(Hello { server_name: Box::default(), alpn: Vec::new() }),
            };
        }
        Some(self.hello.as_ref())
    }
}

fn fits(server_name: &str, offered: &[Box<[u8]>], names: &[HostPattern], alpn: &[Box<str>]) -> bool {
    let named = names.is_empty() || names.iter().any(|name| name.matches(server_name));
    named && (alpn.is_empty() || alpn.iter().any(|wanted| offered.iter().any(|it| **it == *wanted.as_bytes())))
}

pub fn is_http(bytes: &[u8]) -> Option<bool> {
    if has_prefix(bytes, HTTP2_PREFACE)? {
        return Some(true);
    }
    // The parser takes any token as a method, and would wait for the end of another protocol's first word.
    if !bytes.iter().take_while(|&&byte| byte != b' ').all(|byte| byte.is_ascii_uppercase() || *byte == b'-') {
        return Some(false);
    }
    let mut request = httparse::Request::new(&mut []);
    let failed = request.parse(bytes).is_err();
    request.version.map(|_| true).or(failed.then_some(false))
}

/// A length, and then the version of protocol 3 or the code that asks for TLS, GSSAPI or a cancellation.
pub fn is_postgres(bytes: &[u8]) -> Option<bool> {
    if !has_prefix(bytes, &[0, 0])? {
        return Some(false);
    }
    Some(matches!(bytes.get(4..8)?, [0, 3, 0, _] | [0x04, 0xd2, 0x16, 0x2e..=0x30]))
}

/// When to stop waiting for a client that has said nothing, and see whether a route takes it as it is. Longest first.
fn silences(routes: &[Arc<LiveStream>]) -> Vec<Duration> {
    let mut silences: Vec<_> = routes.iter().flat_map(|route| &route.model.conditions).filter_map(silence).collect();
    silences.sort_unstable_by(|a, b| b.cmp(a));
    if silences.is_empty() {
        silences.push(SILENCE);
    }
    silences
}

fn silence(condition: &StreamMatcher) -> Option<Duration> {
    match condition {
        StreamMatcher::Silent(time) => Some((*time).min(limits::HANDSHAKE_TIME)),
        StreamMatcher::Not(condition) => silence(condition),
        _ => None,
    }
}

/// Where no route says how long: more than a lost first packet takes to be sent again.
const SILENCE: Duration = Duration::from_secs(2);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn protocols_are_told_apart_as_early_as_possible() {
        assert_eq!(is_http(b"GET /index.html HT"), None);
        assert_eq!(is_http(b"GET /index.html HTTP/1.1\r\nHost: a\r\n"), Some(true));
        assert_eq!(is_http(b"PRI * HTTP/2.0\r\n"), Some(true));
        assert_eq!(is_http(b"SSH-2.0"), Some(false));
        assert_eq!(is_http(b"GET key\r\n"), Some(false));
        assert_eq!(is_postgres(b"\0\0\0\x08\x04\xd2\x16\x2f"), Some(true));
        assert_eq!(is_postgres(b"\0\0\0\x29\0\x03\0\0user"), Some(true));
        assert_eq!(is_postgres(b"\0\0\0\x08"), None);
        assert_eq!(is_postgres(b"G"), Some(false));
    }
}
