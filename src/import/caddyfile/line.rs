//! One line of a Caddyfile, with its block.

use serde_json::{Value, json};

use crate::import::node::{Node, Shape};
use crate::import::{Finding, Outcome, Place};

#[derive(Clone, Debug, PartialEq)]
pub struct Line {
    pub at: Place,
    pub words: Vec<Word>,
    pub block: Option<Vec<Line>>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Word {
    pub text: String,
    pub quoted: bool,
}

impl Word {
    pub fn is(&self, bare: &str) -> bool {
        !self.quoted && self.text == bare
    }
}

/// Settings by name, with the dotted path that each has in the JSON. A path that ends in `[]` is a list.
pub type Table = [(&'static str, &'static str)];

impl Line {
    pub fn name(&self) -> &str {
        self.words.first().map_or("", |word| &word.text)
    }

    pub fn args(&self) -> Vec<&str> {
        self.words.iter().skip(1).map(|word| word.text.as_str()).collect()
    }

    pub fn only_arg(&self) -> Outcome<&str> {
        match self.args()[..] {
            [only] => Ok(only),
            _ => Err(self.misuse("one value")),
        }
    }

    /// The arguments, with Caddy's shorthand for private networks spelt out.
    pub fn ranges(&self) -> Vec<&str> {
        let args = self.args().into_iter();
        args.flat_map(|range| if range == "private_ranges" { PRIVATE_RANGES.into() } else { vec![range] }).collect()
    }

    pub fn lines(&self) -> &[Self] {
        self.block.as_deref().unwrap_or_default()
    }

    /// The line without its first word.
    pub fn shifted(&self) -> Self {
        Self { words: self.words.iter().skip(1).cloned().collect(), ..self.clone() }
    }

    /// What the line holds, whether that is written after its name or in its block.
    pub fn contents(&self) -> Vec<Self> {
        if self.words.len() > 1 { vec![self.shifted()] } else { self.lines().into() }
    }

    pub fn node(&self, value: Value) -> Node {
        Node::of(&self.at, value)
    }

    pub fn misuse(&self, usage: &str) -> Finding {
        self.at.error(format!("{} takes {usage}", self.name()))
    }

    /// Puts this line into `target` as a setting. One that the table lacks is kept, to be reported.
    pub fn set(&self, target: &mut Node, table: &Table) -> Outcome<()> {
        match table.iter().find(|(name, _)| *name == self.name()).filter(|_| self.lines().is_empty()) {
            None => target.merge(Node::new(&self.at, Shape::Foreign).under(self.name())),
            Some((_, path)) => match path.strip_suffix("[]") {
                Some(path) => target.add(path, self.node(json!(self.ranges()))),
                None if self.words.len() == 1 => target.add(path, self.node(json!(true))),
                None => target.add(path, self.node(json!(self.only_arg()?))),
            },
        }
        Ok(())
    }

    /// `start`, with the lines of the block as settings.
    pub fn settings(&self, start: Value, table: &Table) -> Outcome<Node> {
        let mut target = self.node(start);
        self.lines().iter().try_for_each(|line| line.set(&mut target, table))?;
        Ok(target)
    }
}

const PRIVATE_RANGES: [&str; 6] = ["192.168.0.0/16", "172.16.0.0/12", "10.0.0.0/8", "127.0.0.1/8", "fd00::/8", "::1"];
