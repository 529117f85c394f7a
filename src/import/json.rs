//! Reads Caddy JSON, keeping the line of each value.

use std::cell::Cell;
use std::path::Path;
use std::{fmt, io};

use serde::de::{DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};

use super::node::{Node, Shape};
use super::{Outcome, Place};

/// A Caddyfile can start with a brace too, but no global option's name is quoted.
pub fn is_json(path: &Path, text: &str) -> bool {
    let quoted_key = text.trim_start().strip_prefix('{').is_some_and(|rest| rest.trim_start().starts_with('"'));
    quoted_key || path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("json"))
}

pub fn parse(path: &Path, text: &str) -> Outcome<Node> {
    let (file, line) = (Place::new(path, 0), Cell::new(1));
    let mut reader = serde_json::Deserializer::from_reader(Counter { rest: text.as_bytes(), line: &line });
    let root = Builder { file: &file, line: &line }.deserialize(&mut reader);
    root.and_then(|root| reader.end().map(|()| root))
        .map_err(|error| file.on(error.line()).error(format!("this is not JSON: {error}")))
}

/// Hands out one byte at a time, so that the count is the parser's position.
struct Counter<'a> {
    rest: &'a [u8],
    line: &'a Cell<usize>,
}

impl io::Read for Counter<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Some(((byte, rest), slot)) = self.rest.split_first().zip(buffer.first_mut()) else { return Ok(0) };
        (*slot, self.rest) = (*byte, rest);
        self.line.set(self.line.get() + usize::from(*byte == b'\n'));
        Ok(1)
    }
}

#[derive(Clone, Copy)]
struct Builder<'a> {
    file: &'a Place,
    line: &'a Cell<usize>,
}

impl Builder<'_> {
    fn here(self) -> Place {
        self.file.on(self.line.get())
    }

    fn scalar<E>(self, value: impl ToString) -> Result<Node, E> {
        Ok(Node::new(&self.here(), Shape::Text(value.to_string())))
    }
}

impl<'de> DeserializeSeed<'de> for Builder<'_> {
    type Value = Node;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<Node, D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Builder<'_> {
    type Value = Node;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a JSON value")
    }

    fn visit_unit<E>(self) -> Result<Node, E> {
        Ok(Node::new(&self.here(), Shape::Null))
    }

    fn visit_bool<E>(self, value: bool) -> Result<Node, E> {
        self.scalar(value)
    }

    fn visit_i64<E>(self, value: i64) -> Result<Node, E> {
        self.scalar(value)
    }

    fn visit_u64<E>(self, value: u64) -> Result<Node, E> {
        self.scalar(value)
    }

    fn visit_f64<E>(self, value: f64) -> Result<Node, E> {
        self.scalar(value)
    }

    fn visit_str<E>(self, value: &str) -> Result<Node, E> {
        self.scalar(value)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut source: A) -> Result<Node, A::Error> {
        let at = self.here();
        let items = std::iter::from_fn(|| source.next_element_seed(self).transpose());
        Ok(Node::new(&at, Shape::List(items.collect::<Result<_, _>>()?)))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut source: A) -> Result<Node, A::Error> {
        let (at, mut map) = (self.here(), std::collections::BTreeMap::new());
        while let Some(key) = source.next_key::<String>()? {
            // A number ends only when the next byte is seen, which can be on the next line.
            let key_at = self.here();
            let mut value = source.next_value_seed(self)?;
            value.at = key_at;
            map.insert(key, value);
        }
        Ok(Node::new(&at, Shape::Map(map)))
    }
}
