//! Parses the API server's JSON, in which one tenant's object may be nested too deeply for the parser.

use serde_json::Value;

/// What lies too deep becomes a text. That is a fault of its own object at most, and not of the whole list or watch.
pub fn parse(text: &str) -> serde_json::Result<Value> {
    serde_json::from_str(text).or_else(|_| serde_json::from_slice(&clipped(text)))
}

fn clipped(text: &str) -> Vec<u8> {
    let (mut kept, mut depth, mut in_string, mut escaped) = (Vec::new(), 0_usize, false, false);
    for byte in text.bytes() {
        let before = depth;
        match byte {
            _ if escaped => escaped = false,
            b'\\' if in_string => escaped = true,
            b'"' => in_string = !in_string,
            b'{' | b'[' if !in_string => depth += 1,
            b'}' | b']' if !in_string => depth = depth.saturating_sub(1),
            _ => {}
        }
        match (before <= DEEPEST, depth <= DEEPEST) {
            (true, true) => kept.push(byte),
            (true, false) => kept.extend_from_slice(br#""nested too deeply""#),
            (false, _) => {}
        }
    }
    kept
}

/// serde_json stops at 128.
const DEEPEST: usize = 120;
