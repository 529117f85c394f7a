//! Finds the objects in one file's text.

use std::path::Path;
use std::sync::Arc;

use serde_json::Value;

use super::{kind, rough, yaml};
use crate::source::loose::Loose;
use crate::source::parse;
use crate::source::{AnyObject, Denial, Entry, Fault, Flaw, Key, Kind, Meta, fields, stand_in};

#[derive(Debug, Default)]
pub struct Manifest {
    pub entries: Vec<(Key, Entry)>,
    /// For the objects that cannot be read.
    pub stand_ins: Vec<(Key, Entry)>,
    pub faults: Vec<Fault>,
    /// It has a syntax error, perhaps because it is half-written.
    pub cut_short: bool,
}

impl Manifest {
    pub fn parse(text: &str, file: &Arc<Path>) -> Self {
        let (mut manifest, mut count) = (Self::default(), 0);
        if let Err(message) = yaml::documents(text, |document| manifest.add_next(document, file, &mut count)) {
            (manifest, count) = (Self { cut_short: true, ..Self::default() }, 0);
            yaml::documents_apart(text, |document| match document {
                Ok(document) => manifest.add_next(document, file, &mut count),
                Err(text) => {
                    count += 1;
                    manifest.salvage(text, file, &format!("document {count}"));
                }
            });
            manifest.faults.push(Fault::in_file(file, message));
        }
        for fault in manifest.faults.iter_mut().filter(|fault| fault.object.is_none()).take(1) {
            let yielded = manifest.entries.iter().any(|(key, _)| key.kind == Kind::LintelConfig);
            fault.may_hide_settings |= !yielded && mentions_settings(text);
        }
        manifest
    }

    /// Adds stand-ins for the objects in a text that is not YAML.
    pub fn salvage(&mut self, text: &str, file: &Arc<Path>, place: &str) {
        for (index, object) in rough::objects(text).iter().enumerate() {
            let Some(kind) = kind::guess(object) else { continue };
            let meta = Meta { denial: Some(Denial::Hosts), ..stand_in::meta(kind, object) };
            self.stand_in(kind, meta, object, file, &format!("{place}, part {}", index + 1));
        }
    }

    fn add_next(&mut self, document: Value, file: &Arc<Path>, count: &mut usize) {
        *count += usize::from(!document.is_null());
        self.add(document, file, &format!("document {count}"));
    }

    fn add(&mut self, mut value: Value, file: &Arc<Path>, place: &str) {
        if let Some(items) = take_items(&mut value) {
            for (index, item) in items.into_iter().enumerate() {
                self.add(item, file, &format!("{place}, item {}", index + 1));
            }
            return;
        }
        let is_broken_list = self.salvage_items(&value, file, place);
        match kind::of(&value) {
            Ok(None) if is_broken_list => {
                self.faults.push(Fault::at(file, place, Flaw::new("items", "a list has its objects under this key")));
            }
            Ok(None) => {}
            Ok(Some(kind)) => self.add_object(kind, value, file, place),
            Err(flaw) => {
                let meant = kind::guess(&value);
                let may_hide_settings = meant == Some(Kind::LintelConfig);
                self.faults.push(Fault { may_hide_settings, ..Fault::at(file, place, flaw) });
                parse::drop_nulls(&mut value);
                meant
                    .into_iter()
                    .for_each(|kind| self.stand_in(kind, stand_in::meta(kind, &value), &value, file, place));
            }
        }
    }

    /// Adds stand-ins for the members of a list that is not written as one, and says whether it had any.
    fn salvage_items(&mut self, value: &Value, file: &Arc<Path>, place: &str) -> bool {
        let (list, before) = (Loose(value), self.stand_ins.len());
        if list.text("kind").is_some_and(|kind| !kind.to_lowercase().trim_end_matches('s').ends_with("list")) {
            return false;
        }
        for (index, Loose(item)) in list.each("items").enumerate() {
            let Some(kind) = kind::guess(item) else { continue };
            self.stand_in(kind, stand_in::meta(kind, item), item, file, &format!("{place}, item {}", index + 1));
        }
        self.stand_ins.len() > before
    }

    fn add_object(&mut self, kind: Kind, mut value: Value, file: &Arc<Path>, place: &str) {
        let mut flaws = fields::strays(kind, &value);
        let is_named = value["metadata"]["name"].as_str().is_some_and(|name| !name.is_empty());
        parse::drop_nulls(&mut value);
        let damaged = (!is_named || flaws.iter().any(|flaw| !flaw.harmless)).then(|| value.clone());
        let key = match parse::object(kind, value) {
            Err(flaw) => {
                flaws.push(flaw);
                None
            }
            Ok((key, Entry { object: AnyObject::Unreadable(object), .. })) => {
                flaws.extend(object.spec.flaws.iter().cloned());
                let stand_in = object.spec.stand_in.clone().filter(|_| damaged.is_none());
                self.stand_ins.extend(stand_in.map(|object| (key.clone(), entry(object, file))));
                Some(key)
            }
            Ok((key, entry)) => {
                let entry = Entry { file: Some(file.clone()), ..entry };
                self.entries.extend(damaged.is_none().then(|| (key.clone(), entry)));
                Some(key)
            }
        };
        damaged.iter().for_each(|value| self.stand_in(kind, stand_in::meta(kind, value), value, file, place));
        self.faults.extend(flaws.into_iter().map(|flaw| match &key {
            Some(key) => Fault { file: file.clone(), object: Some(key.clone()), flaw, may_hide_settings: false },
            None => Fault::at(file, place, flaw),
        }));
    }

    fn stand_in(&mut self, kind: Kind, mut meta: Meta, value: &Value, file: &Arc<Path>, place: &str) {
        if meta.name.name.is_empty() {
            meta.name.name = format!("{UNNAMED}{place} of {})", file.display()).into();
        }
        let key = Key::new(kind, meta.name.clone());
        self.stand_ins.extend(stand_in::make(kind, meta, value).map(|object| (key, entry(object, file))));
    }
}

/// Whether this is the key of a stand-in for an object whose name could not be read.
pub fn is_unnamed(key: &Key) -> bool {
    key.name.name.starts_with(UNNAMED)
}

fn entry(object: AnyObject, file: &Arc<Path>) -> Entry {
    Entry { object, file: Some(file.clone()), resource_version: "".into(), status: "".into(), status_writer: None }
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

const UNNAMED: &str = "(the one in ";
