//! What identifies an object, and the part of its metadata that Lintel uses.

use std::collections::BTreeMap;
use std::fmt;

use jiff::Timestamp;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::Kind;
use crate::model::{Name, Origin};

#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Key {
    pub kind: Kind,
    pub name: Name,
}

impl Key {
    pub fn new(kind: Kind, name: Name) -> Self {
        Self { kind, name }
    }

    pub fn origin(&self) -> Origin {
        Origin { kind: self.kind.name(), name: self.name.clone() }
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.kind, self.name)
    }
}

impl Serialize for Key {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// An object without its status, so that writing status compiles nothing.
#[derive(Clone, Debug, PartialEq)]
pub struct Object<S> {
    pub meta: Meta,
    pub spec: S,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Meta {
    pub name: Name,
    /// Empty in a file that does not give one.
    pub uid: Box<str>,
    pub generation: i64,
    /// `None` in a file that does not give one.
    pub created: Option<Timestamp>,
    /// It has been deleted, and only finalizers keep it.
    pub deleting: bool,
    pub labels: Pairs,
    /// Without the copy of the object that `kubectl apply` keeps here.
    pub annotations: Pairs,
    /// Set if this only stands in for an object that cannot be read or used.
    pub denial: Option<Denial>,
}

/// How much a stand-in refuses.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Denial {
    /// The requests that its routes would have taken.
    Routes,
    /// All requests for its hosts, since it is not known which were its own, or what it asked of the others.
    Hosts,
    /// Those of its hosts that nothing else claims, since another object has its name.
    Unclaimed,
}

/// Labels or annotations, sorted by key. A tree map's smallest node would outweigh most objects.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Pairs(Box<[(Box<str>, Box<str>)]>);

impl Pairs {
    pub fn get(&self, key: &str) -> Option<&str> {
        let index = self.0.binary_search_by(|(candidate, _)| (**candidate).cmp(key)).ok()?;
        self.0.get(index).map(|(_, value)| &**value)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(key, value)| (&**key, &**value))
    }
}

impl<K: Into<Box<str>>, V: Into<Box<str>>> FromIterator<(K, V)> for Pairs {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(pairs: I) -> Self {
        let sorted: BTreeMap<_, _> = pairs.into_iter().map(|(key, value)| (key.into(), value.into())).collect();
        Self(sorted.into_iter().collect())
    }
}

impl<'de> Deserialize<'de> for Pairs {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let pairs = BTreeMap::<String, String>::deserialize(deserializer)?;
        Ok(pairs.into_iter().filter(|(key, _)| key != LAST_APPLIED).collect())
    }
}

/// Whether the text has only the characters, and the length, that objects' names may have.
pub fn is_name(text: &str) -> bool {
    let allowed = |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit() || b"-.".contains(&byte);
    text.len() <= 253 && text.starts_with(|first: char| first.is_ascii_alphanumeric()) && text.bytes().all(allowed)
}

const LAST_APPLIED: &str = "kubectl.kubernetes.io/last-applied-configuration";
