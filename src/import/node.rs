//! A tree in the shape of Caddy's JSON, which remembers where each value was written and whether it was read.

use std::cell::Cell;
use std::collections::BTreeMap;

use serde_json::Value;

use super::{Finding, Outcome, Place};

#[derive(Clone, Debug)]
pub struct Node {
    pub at: Place,
    shape: Shape,
    read: Cell<bool>,
}

impl PartialEq for Node {
    fn eq(&self, other: &Self) -> bool {
        self.shape == other.shape
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Shape {
    Null,
    /// Numbers and booleans too, since a Caddyfile does not tell them apart.
    Text(String),
    List(Vec<Node>),
    Map(BTreeMap<String, Node>),
    /// A Caddyfile setting that is not known. No look-up finds it, so it is always reported.
    Foreign,
}

// Building.
impl Node {
    pub fn new(at: &Place, shape: Shape) -> Self {
        Self { at: at.clone(), shape, read: Cell::new(false) }
    }

    pub fn of(at: &Place, value: Value) -> Self {
        let shape = match value {
            Value::Null => Shape::Null,
            Value::String(text) => Shape::Text(text),
            Value::Array(items) => Shape::List(items.into_iter().map(|item| Self::of(at, item)).collect()),
            Value::Object(map) => Shape::Map(map.into_iter().map(|(key, value)| (key, Self::of(at, value))).collect()),
            scalar => Shape::Text(scalar.to_string()),
        };
        Self::new(at, shape)
    }

    /// Merges `child` in under a dotted path: maps are joined, lists are appended to, and the rest is replaced.
    pub fn add(&mut self, path: &str, child: Self) {
        self.merge(path.rsplit('.').fold(child, Self::under));
    }

    pub fn with(mut self, path: &str, child: Self) -> Self {
        self.add(path, child);
        self
    }

    /// Appends to the list at a dotted path.
    pub fn push(&mut self, path: &str, items: impl IntoIterator<Item = Self>) {
        let items: Vec<_> = items.into_iter().collect();
        if let Some(at) = items.first().map(|first| first.at.clone()) {
            self.add(path, Self::new(&at, Shape::List(items)));
        }
    }

    pub fn with_all(mut self, path: &str, items: impl IntoIterator<Item = Self>) -> Self {
        self.push(path, items);
        self
    }

    /// A map with this as its only value.
    pub fn under(self, key: &str) -> Self {
        Self::new(&self.at.clone(), Shape::Map([(key.into(), self)].into()))
    }

    pub fn merge(&mut self, other: Self) {
        match (&mut self.shape, other.shape) {
            (Shape::List(ours), Shape::List(theirs)) => ours.extend(theirs),
            (Shape::Map(ours), Shape::Map(theirs)) => {
                for (key, node) in theirs {
                    match ours.get_mut(&key) {
                        Some(existing) => existing.merge(node),
                        None => drop(ours.insert(key, node)),
                    }
                }
            }
            (_, shape) => *self = Self::new(&other.at, shape),
        }
    }
}

// Reading. A map or list counts as read once it is looked up, and text once it is taken.
impl Node {
    pub fn get(&self, path: &str) -> Option<&Self> {
        path.split('.').try_fold(self, |node, key| {
            let Shape::Map(map) = &node.shape else { return None };
            map.get(key).map(Self::visit).filter(|child| !matches!(child.shape, Shape::Null | Shape::Foreign))
        })
    }

    pub fn as_text(&self) -> Option<&str> {
        let Shape::Text(text) = &self.shape else { return None };
        self.read.set(true);
        Some(text)
    }

    /// Text that is there and not empty, which is what Caddy takes as set.
    pub fn text(&self, path: &str) -> Option<&str> {
        self.get(path)?.as_text().filter(|text| !text.is_empty())
    }

    pub fn flag(&self, path: &str) -> bool {
        self.text(path).is_some_and(|text| text != "false" && text != "0")
    }

    pub fn parse<T: std::str::FromStr>(&self, path: &str) -> Outcome<Option<T>> {
        let Some((node, text)) = self.get(path).zip(self.text(path)) else { return Ok(None) };
        text.parse().map(Some).map_err(|_| node.at.error(format!("{text:?} is not a number that {path} can be")))
    }

    /// One value stands for a list of one.
    pub fn items(&self) -> &[Self] {
        match &self.shape {
            Shape::List(items) => {
                items.iter().for_each(|item| _ = item.visit());
                items
            }
            Shape::Null | Shape::Foreign => &[],
            _ => std::slice::from_ref(self),
        }
    }

    pub fn list(&self, path: &str) -> &[Self] {
        self.get(path).map_or(&[], Self::items)
    }

    pub fn as_texts(&self) -> Vec<&str> {
        self.items().iter().filter_map(Self::as_text).collect()
    }

    pub fn texts(&self, path: &str) -> Vec<&str> {
        self.get(path).map(Self::as_texts).unwrap_or_default()
    }

    pub fn entries(&self) -> Vec<(&str, &Self)> {
        let Shape::Map(map) = &self.shape else { return Vec::new() };
        map.iter().map(|(key, node)| (key.as_str(), node.visit())).collect()
    }

    pub fn map(&self, path: &str) -> Vec<(&str, &Self)> {
        self.get(path).map(Self::entries).unwrap_or_default()
    }

    pub fn is_null(&self) -> bool {
        matches!(self.shape, Shape::Null)
    }

    /// Counts all of it as read, for what needs nothing in Lintel or has been reported as a whole.
    pub fn dismiss(&self) {
        self.read.set(true);
        self.children().for_each(|(_, child)| child.dismiss());
    }

    pub fn dismiss_all(&self, paths: &[&str]) {
        paths.iter().filter_map(|path| self.get(path)).for_each(Self::dismiss);
    }

    /// A finding for each part that nothing has read.
    pub fn unread(&self) -> Vec<Finding> {
        let mut findings = Vec::new();
        self.collect_unread("", &mut findings);
        findings
    }

    /// For a protection, of which a part is as bad as none.
    pub fn require_all_read(&self) -> Outcome<()> {
        self.unread().into_iter().next().map_or(Ok(()), Err)
    }

    fn collect_unread(&self, parent: &str, findings: &mut Vec<Finding>) {
        let module = self.children().find(|(key, _)| *key == "handler").and_then(|(_, name)| name.as_text());
        let parent = module.unwrap_or(parent);
        for (key, child) in self.children() {
            match (child.read.get(), key) {
                (true, "") => child.collect_unread(parent, findings),
                (true, _) => child.collect_unread(key, findings),
                (false, "@id") => {}
                (false, "") => findings.push(child.at.error(format!("{parent} has a value of the wrong kind"))),
                (false, _) if parent.is_empty() => findings.push(child.at.lacks(key)),
                (false, _) => findings.push(child.at.lacks(format_args!("{key} in {parent}"))),
            }
        }
    }

    fn children(&self) -> Box<dyn Iterator<Item = (&str, &Self)> + '_> {
        match &self.shape {
            Shape::List(items) => Box::new(items.iter().map(|item| ("", item))),
            Shape::Map(map) => Box::new(map.iter().map(|(key, node)| (key.as_str(), node))),
            _ => Box::new(std::iter::empty()),
        }
    }

    fn visit(&self) -> &Self {
        if !matches!(self.shape, Shape::Text(_) | Shape::Foreign) {
            self.read.set(true);
        }
        self
    }
}
