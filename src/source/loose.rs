//! Reads JSON whose keys may be misspelt and whose values may have the wrong type.

use serde_json::Value;

#[derive(Clone, Copy)]
pub struct Loose<'a>(pub &'a Value);

impl<'a> Loose<'a> {
    /// The field of this name, or else of one that resembles it, here or in one of a list's items.
    pub fn get(self, name: &str) -> Option<Self> {
        let entries = || self.entries().filter(|(_, value)| !value.0.is_null());
        let found = entries().find(|(key, _)| *key == name);
        found.or_else(|| entries().find(|(key, _)| resembles(key, name))).map(|(_, value)| value)
    }

    /// The first text in a field.
    pub fn text(self, name: &str) -> Option<String> {
        self.get(name)?.texts().into_iter().next()
    }

    /// Every text, number and boolean in it.
    pub fn texts(self) -> Vec<String> {
        match self.0 {
            Value::Null => Vec::new(),
            Value::String(text) => vec![text.clone()],
            Value::Array(items) => items.iter().flat_map(|item| Loose(item).texts()).collect(),
            Value::Object(fields) => fields.values().flat_map(|field| Loose(field).texts()).collect(),
            scalar => vec![scalar.to_string()],
        }
    }

    /// A list's items. Anything else counts as a list of one.
    pub fn items(self) -> impl Iterator<Item = Self> {
        self.0.as_array().map_or(std::slice::from_ref(self.0), Vec::as_slice).iter().map(Loose)
    }

    /// The items of a field.
    pub fn each(self, name: &str) -> impl Iterator<Item = Self> + use<'a> {
        self.get(name).into_iter().flat_map(Self::items)
    }

    pub fn entries(self) -> impl Iterator<Item = (&'a str, Self)> {
        self.items().filter_map(|item| item.0.as_object()).flatten().map(|(key, value)| (key.as_str(), Loose(value)))
    }

    /// Whether it is a mapping whose keys all resemble these.
    pub fn has_only(self, names: &[&str]) -> bool {
        self.0.is_object() && self.entries().all(|(key, _)| names.iter().any(|name| resembles(key, name)))
    }

    /// Whether any key, however deep, passes.
    pub fn has_key(self, passes: &impl Fn(&str) -> bool) -> bool {
        self.entries().any(|(key, value)| passes(key) || value.has_key(passes))
    }

    pub fn is_empty(self) -> bool {
        self.0.is_null()
            || self.0.as_array().is_some_and(Vec::is_empty)
            || self.0.as_object().is_some_and(|it| it.is_empty())
    }
}

/// Whether a word is this name, or a slip of the hand away from it.
pub fn resembles(written: &str, name: &str) -> bool {
    written.len() <= 2 * name.len()
        && distance(&written.replace(['-', '_'], ""), name) <= 1 + usize::from(name.len() > 6)
}

pub fn distance(written: &str, known: &str) -> usize {
    strsim::damerau_levenshtein(&written.to_lowercase(), &known.to_lowercase())
}
