//! Merges Lintel's part of a status into lists that others also write, without moving what is theirs.

use jiff::Timestamp;
use serde_json::{Value, json};

use crate::cluster::plan;
use crate::compile::gateway::{Condition, OWN_CONDITIONS};

/// What every condition of one write has in common.
#[derive(Clone, Copy)]
pub struct Stamp {
    pub generation: i64,
    pub now: Timestamp,
}

pub fn conditions<'a>(current: &Value, wanted: impl IntoIterator<Item = &'a Condition>, stamp: Stamp) -> Value {
    let written = wanted.into_iter().map(|Condition { r#type, holds, reason, message }| {
        plan::condition(current, r#type, *holds, reason, message, stamp.generation, stamp.now)
    });
    let is_ours = |condition: &Value| OWN_CONDITIONS.iter().any(|own| condition["type"] == *own);
    list(current, written.collect(), "type", is_ours, usize::MAX)
}

/// A route's `parents` or a policy's `ancestors`, in which `field` holds each entry's reference.
pub fn entries<'a>(
    current: &Value,
    wanted: impl Iterator<Item = (Value, &'a [Condition])>,
    (field, most): (&str, usize),
    controller: &str,
    stamp: Stamp,
) -> Value {
    let is_ours = |entry: &Value| entry["controllerName"] == controller;
    let written = wanted.map(|(reference, wanted)| {
        let held = find(current, |entry| is_ours(entry) && entry[field] == reference);
        json!({field: reference, "controllerName": controller, "conditions": conditions(&held["conditions"], wanted, stamp)})
    });
    list(current, written.collect(), field, is_ours, most)
}

/// The first such item of a list, or null.
pub fn find(list: &Value, wanted: impl Fn(&Value) -> bool) -> &Value {
    list.as_array().into_iter().flatten().find(|item| wanted(item)).unwrap_or(&Value::Null)
}

/// Our items are replaced where they stand or removed, and new ones go last as far as there is room.
fn list(current: &Value, mut written: Vec<Value>, key: &str, is_ours: impl Fn(&Value) -> bool, most: usize) -> Value {
    let mut merged = Vec::new();
    for item in current.as_array().into_iter().flatten() {
        match is_ours(item) {
            true => merged.extend(written.iter().position(|new| new[key] == item[key]).map(|at| written.remove(at))),
            false => merged.push(item.clone()),
        }
    }
    written.truncate(most.saturating_sub(merged.len()));
    merged.extend(written);
    merged.into()
}
