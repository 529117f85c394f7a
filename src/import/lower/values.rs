//! Small values as Caddy writes them and as Lintel does.

use std::time::Duration;

use ipnet::IpNet;
use serde_json::{Value, json};

use crate::import::Outcome;
use crate::import::node::Node;

/// Nanoseconds, or text such as `1m30s`. Zero, and less, is how Caddy turns a limit off.
pub fn duration(owner: &Node, path: &str) -> Outcome<Option<Duration>> {
    let Some((node, text)) = owner.get(path).zip(owner.text(path)) else { return Ok(None) };
    let (mut seconds, mut rest) = text.parse::<f64>().map_or((0.0, text), |nanoseconds| (nanoseconds / 1e9, ""));
    while !rest.is_empty() {
        let (number, unit, after) = quantity(rest);
        let units = [("ns", 1e-9), ("us", 1e-6), ("µs", 1e-6), ("ms", 1e-3), ("s", 1.0), ("m", 60.0), ("h", 3600.0)];
        let scale = units.into_iter().chain([("d", 86400.0)]).find(|(name, _)| *name == unit);
        let (number, (_, scale)) =
            number.zip(scale).ok_or_else(|| node.at.error(format!("{text:?} is not a duration such as 30s")))?;
        (seconds, rest) = (seconds + number * scale, after);
    }
    Ok(Duration::try_from_secs_f64(seconds).ok().filter(|duration| !duration.is_zero()))
}

pub fn duration_text(duration: Duration) -> String {
    let milliseconds = duration.as_millis().max(1);
    let units = [("d", 86_400_000), ("h", 3_600_000), ("m", 60_000), ("s", 1000)];
    let (unit, size) = units.into_iter().find(|(_, size)| milliseconds.is_multiple_of(*size)).unwrap_or(("ms", 1));
    format!("{}{unit}", milliseconds / size)
}

pub fn period(owner: &Node, path: &str) -> Outcome<Option<String>> {
    Ok(duration(owner, path)?.map(duration_text))
}

/// Bytes, or text such as `10MB` and `1GiB`.
pub fn size(owner: &Node, path: &str) -> Outcome<Value> {
    let Some((node, text)) = owner.get(path).zip(owner.text(path)) else { return Ok(Value::Null) };
    let units: [(&str, u64); 8] = [
        ("Ti", 1 << 40),
        ("T", 1_000_000_000_000),
        ("Gi", 1 << 30),
        ("G", 1_000_000_000),
        ("Mi", 1 << 20),
        ("M", 1_000_000),
        ("Ki", 1 << 10),
        ("k", 1000),
    ];
    let (number, unit, rest) = quantity(text);
    let unit = unit.trim().trim_end_matches(['b', 'B']);
    let scale = units.into_iter().chain([("", 1)]).find(|(name, _)| name.eq_ignore_ascii_case(unit));
    let parts = number.zip(scale).filter(|_| rest.is_empty());
    let (number, (_, scale)) = parts.ok_or_else(|| node.at.error(format!("{text:?} is not a size such as 10MB")))?;
    let bytes = (number * scale as f64) as u64;
    let whole = units.into_iter().find(|(_, size)| bytes > 0 && bytes.is_multiple_of(*size));
    Ok(whole.map_or(json!(bytes), |(unit, size)| json!(format!("{}{unit}B", bytes / size))))
}

/// A number, its unit, and what follows.
fn quantity(text: &str) -> (Option<f64>, &str, &str) {
    let in_number = |c: char| c.is_ascii_digit() || c == '.' || c == '-';
    let (number, rest) = text.split_at(text.find(|c| !in_number(c)).unwrap_or(text.len()));
    let (unit, rest) = rest.split_at(rest.find(in_number).unwrap_or(rest.len()));
    (number.parse().ok(), unit, rest)
}

pub fn networks(owner: &Node, path: &str) -> Outcome<Vec<String>> {
    let network = |node: &Node| {
        let text = node.as_text().unwrap_or_default();
        let range = text.parse::<IpNet>().map(|range| range.trunc().to_string());
        range
            .or_else(|_| text.parse::<std::net::IpAddr>().map(|address| address.to_string()))
            .map_err(|_| node.at.error(format!("{text:?} is not an IP address or a range of them")))
    };
    owner.list(path).iter().map(network).collect()
}

/// Adds the fields of one object to another.
pub fn extend(object: &mut Value, more: Value) {
    if let (Value::Object(object), Value::Object(more)) = (object, more) {
        object.extend(more);
    }
}

pub fn remove(object: &mut Value, key: &str) -> Option<Value> {
    object.as_object_mut()?.remove(key)
}

/// Without the fields that are null or an empty list.
pub fn pruned(value: Value) -> Value {
    match value {
        Value::Object(map) => {
            let set = map.into_iter().filter(|(_, value)| !value.is_null() && *value != json!([]));
            set.map(|(key, value)| (key, pruned(value))).collect()
        }
        Value::Array(items) => items.into_iter().map(pruned).collect(),
        scalar => scalar,
    }
}

/// Null, unless some field of the object is set.
pub fn if_any(object: Value) -> Value {
    Some(pruned(object)).filter(|object| *object != json!({})).unwrap_or_default()
}

/// `true`, or null.
pub fn switch(on: bool) -> Value {
    json!(on.then_some(true))
}
