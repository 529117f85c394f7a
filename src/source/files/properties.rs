//! What the readers of files, and of another replica's progress, promise for any input.

use std::path::Path;

use serde_json::Value;

use super::manifest::Manifest;
use super::{Fault, decode, implied_classes};
use crate::fuzz::text;
use crate::source::{Objects, Progress};

pub fn encoding(input: &[u8]) {
    let Ok(decoded) = decode(input.into()) else { return };
    assert!(decoded.lines().all(|line| !line.starts_with('\u{feff}')));
    // Zeros at the start are how UTF-16 and UTF-32 are recognised.
    if !decoded.contains('\0') {
        let marked = format!("\u{feff}{decoded}");
        for unit in [u16::to_le_bytes, u16::to_be_bytes] {
            assert_eq!(decode(marked.encode_utf16().flat_map(unit).collect()).as_ref(), Ok(&decoded));
        }
        assert_eq!(decode(marked.into()), Ok(decoded));
    }
}

pub fn yaml(input: &[u8]) {
    let text = text(input);
    let Ok(found) = documents(&text) else { return };
    for document in found.iter().filter(|document| document.is_object() || document.is_array()) {
        assert!(depth(document) <= 64);
        let json = document.to_string();
        assert!(json.len() <= 100 * text.len() + (24 << 20), "its aliases expand without bound");
        let again = documents(&json).expect("its JSON form can be read");
        assert!(matches!(&again[..], [again] if alike(again, document)), "{again:?} is not {document}");
    }
    // Only a merge key makes JSON mean something else here.
    let plain = serde_json::from_str::<Value>(&text).ok().filter(|plain| !plain.to_string().contains("<<"));
    if let Some(plain) = plain.filter(Value::is_object) {
        assert!(matches!(&found[..], [found] if alike(found, &plain)), "{found:?} is not {plain}");
    }
}

pub fn progress(input: &[u8]) {
    let progress = Progress::parse(&text(input));
    let again = Progress::parse(&progress.to_string());
    assert_eq!(again.to_string(), progress.to_string());
    assert!(again.has_reached(&progress) && progress.has_reached(&again));
}

/// The objects of a file with this text, and its faults.
pub fn read(text: &str) -> (Objects, Vec<Fault>) {
    let Manifest { entries, stand_ins, faults, cut_short } = Manifest::parse(text, &Path::new("input.yaml").into());
    assert!(!cut_short || !faults.is_empty(), "objects are lost without a word");
    let mut objects = Objects::default();
    for (key, entry) in implied_classes("lintel", "lintel.dev/controller").into_iter().chain(stand_ins).chain(entries) {
        objects.insert(key, entry);
    }
    (objects, faults)
}

pub fn documents(text: &str) -> Result<Vec<Value>, String> {
    let mut found = Vec::new();
    super::yaml::documents(text, |document| found.push(document)).map(|()| found)
}

fn depth(value: &Value) -> usize {
    match value {
        Value::Array(items) => 1 + items.iter().map(depth).max().unwrap_or(0),
        Value::Object(fields) => 1 + fields.values().map(depth).max().unwrap_or(0),
        _ => 0,
    }
}

/// Equal, except that `80.0` is `80` and that fractions may be rounded.
fn alike(a: &Value, b: &Value) -> bool {
    match (a, b) {
        (Value::Array(a), Value::Array(b)) => a.len() == b.len() && a.iter().zip(b).all(|(a, b)| alike(a, b)),
        (Value::Object(a), Value::Object(b)) => {
            a.keys().eq(b.keys()) && a.values().zip(b.values()).all(|(a, b)| alike(a, b))
        }
        _ => a == b || a.as_f64().zip(b.as_f64()).is_some_and(|(a, b)| (a - b).abs() <= a.abs() * 1e-12 + 1e-300),
    }
}
