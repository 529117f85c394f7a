//! Parses YAML or JSON documents into JSON values, within limits.

use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use serde::Deserialize;
use serde::de::{self, DeserializeSeed, Error, IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde_json::{Map, Value};

/// Hands over each document in turn, so that only one is in memory. Stops at the first syntax error.
pub fn documents(text: &str, each: impl FnMut(Value)) -> Result<(), String> {
    documents_within(text, ALIAS_ALLOWANCE, each)
}

/// Parses what lies between each two `---` lines by itself. A part that is not YAML is handed over as text.
pub fn documents_apart<'a>(text: &'a str, mut each: impl FnMut(Result<Value, &'a str>)) {
    let starts = text.match_indices("\n---").map(|(at, _)| at + 1);
    let bounds: Vec<_> = [0].into_iter().chain(starts).chain([text.len()]).collect();
    for part in bounds.windows(2).map(|bounds| &text[bounds[0]..bounds[1]]) {
        if documents_within(part, ALIAS_ALLOWANCE / bounds.len(), |document| each(Ok(document))).is_err() {
            each(Err(part));
        }
    }
}

fn documents_within(text: &str, allowance: usize, mut each: impl FnMut(Value)) -> Result<(), String> {
    let budget = Cell::new(text.len().saturating_mul(NODE_COST) + allowance);
    let node = Node { budget: &budget, depth: 0 };
    if let Some(count) = count_json(text) {
        let mut parser = serde_json::Deserializer::from_str(text);
        for _ in 0..count {
            each(node.deserialize(&mut parser).map_err(|error| error.to_string())?);
        }
        return Ok(());
    }
    check_brackets(text)?;
    check_anchors(text)?;
    for document in serde_yaml::Deserializer::from_str(text) {
        each(node.deserialize(document).map_err(|error| advise(text, &error))?);
    }
    Ok(())
}

/// How many values the text holds, if it is JSON. YAML parsers refuse surrogate pairs, and several values in a row.
fn count_json(text: &str) -> Option<usize> {
    let mut values = serde_json::Deserializer::from_str(text).into_iter::<IgnoredAny>();
    let is_candidate = text.trim_start().starts_with(['{', '[']);
    is_candidate.then(|| values.try_fold(0, |count, value| value.ok().map(|_| count + 1)))?
}

/// The parser's time grows with the square of the bracket depth, and it reads a whole document before we see any.
fn check_brackets(text: &str) -> Result<(), String> {
    let mut depth = 0_usize;
    for (index, line) in text.lines().enumerate() {
        if line.starts_with("---") {
            depth = 0;
        }
        for byte in line.bytes() {
            match byte {
                b'[' | b'{' => depth += 1,
                b']' | b'}' => depth = depth.saturating_sub(1),
                _ => {}
            }
            if depth > MAX_OPEN_BRACKETS {
                return Err(format!("is nested more than {MAX_DEPTH} levels deep at line {}", index + 1));
            }
        }
    }
    Ok(())
}

/// The parser gives an alias of a redefined anchor the value of whichever anchor comes next, without a word.
fn check_anchors(text: &str) -> Result<(), String> {
    let repeats = repeated_anchors(text);
    if repeats.is_empty() {
        return Ok(());
    }
    // Only the parser knows an anchor from the same letters in a string. It takes @ in a string, but for no token.
    let marked: String = text.char_indices().map(|(at, c)| if repeats.contains_key(&at) { '@' } else { c }).collect();
    let error =
        serde_yaml::Deserializer::from_str(&marked).find_map(|document| IgnoredAny::deserialize(document).err());
    match error.and_then(|error| error.location()).and_then(|at| Some((repeats.get(&at.index())?, at.line()))) {
        Some((name, line)) => Err(format!("line {line} defines the anchor &{name} again: give it another name")),
        None => Ok(()),
    }
}

/// Each `&name` that its document has had before, by its offset.
fn repeated_anchors(text: &str) -> BTreeMap<usize, &str> {
    let (mut repeats, mut seen, mut offset) = (BTreeMap::new(), BTreeSet::new(), 0);
    for line in text.split_inclusive(['\n', '\r']) {
        if line.strip_prefix("---").is_some_and(|rest| rest.starts_with([' ', '\t', '\n', '\r'])) {
            seen.clear();
        }
        let is_comment = line.trim_start().starts_with('#');
        for (at, _) in line.match_indices('&').filter(|_| !is_comment) {
            let (before, after) = line.split_at(at);
            let name =
                after.split(|c: char| !c.is_ascii_alphanumeric() && !"-_".contains(c)).nth(1).unwrap_or_default();
            let starts_token = before.is_empty() || before.ends_with([' ', '\t', '[', '{', ',', ':']);
            if starts_token && !name.is_empty() && !seen.insert(name) {
                repeats.insert(offset + at, name);
            }
        }
        offset += line.len();
    }
    repeats
}

fn advise(text: &str, error: &serde_yaml::Error) -> String {
    let message = error.to_string();
    let line = error.location().and_then(|at| text.lines().nth(at.line().saturating_sub(1))).unwrap_or_default();
    if message.starts_with("repetition limit") {
        TOO_MANY_ALIASES.into()
    } else if line.trim_start_matches(' ').starts_with('\t') {
        format!("{message}: indent with spaces, not tabs")
    } else if let Some(index) = text.lines().position(|line| line.contains('\u{a0}')) {
        format!("{message}: line {} has a no-break space, which YAML does not take for a space", index + 1)
    } else if text.lines().any(|line| line.starts_with("```") || line.starts_with("//")) {
        format!("{message}: remove the lines that start with ``` or //")
    } else if message.contains("alias") || message.contains("unknown anchor") {
        format!("{message}: a value that starts with * needs quotes")
    } else {
        message
    }
}

/// Builds one value, charging what it holds to the file's budget.
#[derive(Clone, Copy)]
struct Node<'a> {
    budget: &'a Cell<usize>,
    depth: usize,
}

impl Node<'_> {
    fn spend<E: Error>(self, bytes: usize) -> Result<(), E> {
        self.budget.set(self.budget.get().checked_sub(bytes).ok_or_else(|| E::custom(TOO_MANY_ALIASES))?);
        Ok(())
    }

    fn child<E: Error>(self) -> Result<Self, E> {
        match self.depth < MAX_DEPTH {
            true => Ok(Self { depth: self.depth + 1, ..self }),
            false => Err(E::custom(format_args!("is nested more than {MAX_DEPTH} levels deep"))),
        }
    }
}

impl<'de> DeserializeSeed<'de> for Node<'_> {
    type Value = Value;

    fn deserialize<D: de::Deserializer<'de>>(self, deserializer: D) -> Result<Value, D::Error> {
        self.spend(NODE_COST)?;
        deserializer.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Node<'_> {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a value that JSON can hold, without a ! tag")
    }

    fn visit_unit<E: Error>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_none<E: Error>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_bool<E: Error>(self, value: bool) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_i64<E: Error>(self, value: i64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_u64<E: Error>(self, value: u64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_f64<E: Error>(self, value: f64) -> Result<Value, E> {
        // kubectl sends 80.0 as 80.
        match value.is_finite() {
            true if value == value as i64 as f64 => Ok((value as i64).into()),
            true => Ok(value.into()),
            false => Err(E::invalid_value(de::Unexpected::Float(value), &self)),
        }
    }

    fn visit_str<E: Error>(self, value: &str) -> Result<Value, E> {
        self.spend(value.len())?;
        Ok(value.into())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut access: A) -> Result<Value, A::Error> {
        let child = self.child()?;
        let mut items = Vec::new();
        while let Some(item) = access.next_element_seed(child)? {
            items.push(item);
        }
        Ok(items.into())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut access: A) -> Result<Value, A::Error> {
        let child = self.child()?;
        let mut fields = Map::new();
        let mut merged = Vec::new();
        while let Some(key) = access.next_key_seed(child)? {
            let key = match key {
                Value::String(key) => key,
                Value::Array(_) | Value::Object(_) => {
                    return Err(Error::custom("a key must be text: a value that starts with { or [ may need quotes"));
                }
                scalar => scalar.to_string(),
            };
            match (key.as_str(), access.next_value_seed(child)?) {
                ("<<", Value::Array(maps)) => merged.extend(maps),
                ("<<", map) => merged.push(map),
                (_, _) if fields.contains_key(&key) => {
                    return Err(Error::custom(format_args!("{key:?} is given twice{}", remedy(&key))));
                }
                (_, value) => drop(fields.insert(key, value)),
            }
        }
        for map in merged {
            let Value::Object(map) = map else { return Err(Error::custom("<< takes a mapping or a list of them")) };
            for (key, value) in map {
                fields.entry(key).or_insert(value);
            }
        }
        Ok(fields.into())
    }
}

fn remedy(repeated_key: &str) -> &'static str {
    match repeated_key {
        "apiVersion" | "kind" | "metadata" => " (is a --- line missing?)",
        _ => ": merge the two, or start a new item of a list with a dash",
    }
}

const MAX_DEPTH: usize = 64;
/// Far above `MAX_DEPTH`, because brackets inside strings are counted too.
const MAX_OPEN_BRACKETS: usize = 2_000;
/// What a value counts for beside its text. A value takes at least a byte to write, so only aliases can overspend.
const NODE_COST: usize = 16;
const ALIAS_ALLOWANCE: usize = 4 << 20;
const TOO_MANY_ALIASES: &str = "its aliases expand too far: repeat less through them";
