//! Finds the objects in one file's text.

use std::path::Path;
use std::sync::Arc;

use serde_json::Value;

use super::yaml;
use crate::source::parse::{self, Flaw};
use crate::source::{AnyObject, Entry, Fault, Key, Kind, LINTEL_GROUP};

#[derive(Debug, Default)]
pub struct Manifest {
    pub entries: Vec<(Key, Entry)>,
    pub faults: Vec<Fault>,
    /// A syntax error hid the rest of the text.
    pub cut_short: bool,
}

impl Manifest {
    pub fn parse(text: &str, file: &Arc<Path>) -> Self {
        let mut manifest = Self::default();
        let mut count = 0;
        let parsed = yaml::documents(text, |document| {
            count += usize::from(!document.is_null());
            manifest.add(document, file, &format!("document {count}"));
        });
        if let Err(message) = parsed {
            manifest.faults.push(Fault::in_file(file, message));
            manifest.cut_short = true;
        }
        for fault in manifest.faults.iter_mut().filter(|fault| fault.object.is_none()).take(1) {
            let yielded = manifest.entries.iter().any(|(key, _)| key.kind == Kind::LintelConfig);
            fault.may_hide_settings = !yielded && mentions_settings(text);
        }
        manifest
    }

    fn add(&mut self, mut value: Value, file: &Arc<Path>, place: &str) {
        if let Some(items) = take_items(&mut value) {
            for (index, item) in items.into_iter().enumerate() {
                self.add(item, file, &format!("{place}, item {}", index + 1));
            }
            return;
        }
        match kind_of(&value).and_then(|kind| kind.map(|kind| parse::object(kind, value)).transpose()) {
            Ok(None) => {}
            Ok(Some((key, Entry { object: AnyObject::Unreadable(object), .. }))) => {
                let fault = |flaw: &Flaw| Fault {
                    file: file.clone(),
                    object: Some(key.clone()),
                    flaw: flaw.clone(),
                    may_hide_settings: false,
                };
                self.faults.extend(object.spec.iter().map(fault));
            }
            Ok(Some((key, entry))) => self.entries.push((key, Entry { file: Some(file.clone()), ..entry })),
            Err(Flaw { field, message }) => {
                self.faults.push(Fault::in_file(file, format!("{place}: {field}: {message}")))
            }
        }
    }
}

pub fn mentions_settings(text: &str) -> bool {
    text.lines().any(|line| line.contains(Kind::LintelConfig.name()) && !line.trim_start().starts_with('#'))
}

/// The members of a `List`, of a typed list such as `IngressList`, or of a bare array.
fn take_items(value: &mut Value) -> Option<Vec<Value>> {
    if let Value::Array(items) = value {
        return Some(std::mem::take(items));
    }
    let kind = value.get("kind")?.as_str()?.strip_suffix("List")?.to_owned();
    let version = value.get("apiVersion").cloned().unwrap_or_default();
    let mut items = match value.get_mut("items")? {
        Value::Null => Vec::new(),
        items => std::mem::take(items.as_array_mut()?),
    };
    for item in items.iter_mut().filter_map(Value::as_object_mut).filter(|_| !kind.is_empty()) {
        item.entry("kind").or_insert_with(|| kind.as_str().into());
        item.entry("apiVersion").or_insert_with(|| version.clone());
    }
    Some(items)
}

/// `None` for an empty document or a kind that Lintel does not use. A near miss is an error, not something to skip.
fn kind_of(value: &Value) -> Result<Option<Kind>, Flaw> {
    if value.is_null() {
        return Ok(None);
    }
    let flaw = |field: &str, message: String| Flaw { field: field.into(), message };
    let text = |field| {
        let missing = || flaw(field, "is missing: each document must be a Kubernetes object".into());
        value.get(field).and_then(Value::as_str).ok_or_else(missing)
    };
    let (name, api_version) = (text("kind")?, text("apiVersion")?);
    let (group, version) = api_version.split_once('/').unwrap_or(("", api_version));

    let resembles = |kind: &&Kind| {
        let near_group = ["", "extensions"].contains(&group) || distance(group, kind.info().group) <= 3;
        near_group && distance(name, kind.name()) <= 1
    };
    let Some(&kind) = Kind::ALL.iter().filter(resembles).min_by_key(|kind| distance(name, kind.name())) else {
        if group == LINTEL_GROUP {
            return Err(flaw("kind", format!("{LINTEL_GROUP} has no kind {name:?} (it has: Site, LintelConfig)")));
        }
        return match name.bytes().all(|byte| byte.is_ascii_alphanumeric()) && distance(name, "List") > 0 {
            true => Ok(None),
            false => Err(flaw("kind", format!("{name:?} is not a kind; a list is written List, and has items"))),
        };
    };
    let info = kind.info();
    if name != kind.name() {
        return Err(flaw("kind", format!("{name:?} must be written {kind}")));
    }
    if group != info.group || !info.versions.contains(&version) {
        let best = info.api_version(info.versions.first().unwrap_or(&"v1"));
        return Err(flaw("apiVersion", format!("{kind} is not served as {api_version:?}: use {best}")));
    }
    Ok(Some(kind))
}

fn distance(written: &str, known: &str) -> usize {
    strsim::damerau_levenshtein(&written.to_lowercase(), &known.to_lowercase())
}
