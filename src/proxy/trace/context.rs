//! W3C Trace Context: the `traceparent` and `tracestate` headers.

use std::fmt;

use http::{HeaderMap, HeaderName, HeaderValue};

use super::otlp::Span;
use crate::proxy::fields;
use crate::proxy::forwarding::unique_bits;

#[derive(Clone, Debug, PartialEq)]
pub struct Context {
    pub trace: TraceId,
    /// Of the sender.
    pub span: SpanId,
    pub sampled: bool,
    /// The sender's word that the trace's id is random, which must be passed on as it came.
    pub random: bool,
    pub state: Option<HeaderValue>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct TraceId(u128);

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct SpanId(u64);

impl Context {
    pub fn new(sampled: bool) -> Self {
        Self { trace: TraceId(unique_bits().max(1)), span: SpanId(0), sampled, random: false, state: None }
    }

    /// `None` unless there is exactly one `traceparent`, and that is valid.
    pub fn read(headers: &HeaderMap) -> Option<Self> {
        let mut lines = headers.get_all(PARENT).iter();
        let (Some(line), None) = (lines.next(), lines.next()) else { return None };
        let mut parts = line.to_str().ok()?.trim().split('-');
        let mut number = |digits| parts.next().and_then(|part| hexadecimal(part, digits));
        let (version, trace, span, flags) = (number(2)?, number(32)?, number(16)?, number(2)?);
        // A later version may have more parts.
        if version == 0xff || (version == 0 && parts.next().is_some()) || trace == 0 || span == 0 {
            return None;
        }
        let state = fields::joined(headers, &STATE, ",");
        Some(Self {
            trace: TraceId(trace),
            span: SpanId(span as u64),
            sampled: flags & 1 != 0,
            random: flags & 2 != 0,
            state: (1..=STATE_BYTES).contains(&state.len()).then(|| fields::value(state)),
        })
    }

    pub fn write(&self, parent: SpanId, headers: &mut HeaderMap) {
        headers.insert(PARENT, fields::value(format!("00-{}-{:016x}-{:02x}", self.trace, parent.0, self.flags())));
        match &self.state {
            Some(state) => headers.insert(STATE, state.clone()),
            None => headers.remove(STATE),
        };
    }

    /// Gives a span its place in this trace.
    pub fn place(&self, span: Span, id: SpanId, parent: Option<SpanId>) -> Span {
        let remote = if parent == Some(self.span) { PARENT_IS_REMOTE } else { 0 };
        Span {
            trace_id: self.trace.0.to_be_bytes().into(),
            span_id: id.0.to_be_bytes().into(),
            parent_span_id: parent.map(|parent| parent.0.to_be_bytes().into()).unwrap_or_default(),
            trace_state: self.state.as_ref().and_then(|state| state.to_str().ok()).unwrap_or_default().into(),
            flags: u32::from(self.flags()) | KNOWS_IF_REMOTE | remote,
            ..span
        }
    }

    fn flags(&self) -> u8 {
        u8::from(self.sampled) | u8::from(self.random) << 1
    }
}

impl SpanId {
    pub fn random() -> Self {
        Self((unique_bits() as u64).max(1))
    }
}

impl fmt::Display for TraceId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:032x}", self.0)
    }
}

fn hexadecimal(text: &str, digits: usize) -> Option<u128> {
    let valid = text.len() == digits && text.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'));
    u128::from_str_radix(text, 16).ok().filter(|_| valid)
}

const PARENT: HeaderName = HeaderName::from_static("traceparent");
const STATE: HeaderName = HeaderName::from_static("tracestate");
/// Twice what the standard asks a proxy to carry. A longer one is left out.
const STATE_BYTES: usize = 1024;
const KNOWS_IF_REMOTE: u32 = 0x100;
const PARENT_IS_REMOTE: u32 = 0x200;

#[cfg(test)]
mod tests {
    use super::*;

    const VALID: &str = "00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01";

    fn read(lines: &[&str]) -> Option<Context> {
        Context::read(&lines.iter().map(|line| (PARENT, fields::value(*line))).collect())
    }

    #[test]
    fn only_one_well_formed_traceparent_is_read() {
        let later = VALID.replacen("00", "01", 1);
        for line in [VALID, &later, &format!("{later}-more")] {
            assert_eq!(read(&[line]).unwrap().trace.to_string(), "4bf92f3577b34da6a3ce929d0e0e4736", "{line}");
        }
        let wrong = [
            VALID.replacen("00", "ff", 1),
            VALID.to_uppercase(),
            VALID.replace("4bf92f3577b34da6a3ce929d0e0e4736", &"0".repeat(32)),
            VALID.replace("00f067aa0ba902b7", &"0".repeat(16)),
            VALID.replace("-4b", "-+b"),
            VALID.replace("-01", "-1"),
            format!("{VALID}-more"),
            format!("{later}more"),
            String::new(),
        ];
        for line in wrong {
            assert_eq!(read(&[&line]), None, "{line}");
        }
        assert_eq!(read(&[VALID, VALID]), None);
    }
}
