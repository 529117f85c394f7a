//! The part of Caddy's CEL that is only matchers and comparisons with constants.

use std::sync::LazyLock;

use regex::Regex;
use serde_json::json;

use super::condition::{Anchor, Condition, Test, escape};
use super::{matchers, placeholders};
use crate::import::node::Node;
use crate::import::{Outcome, Place};

pub fn parse(text: &str, at: &Place) -> Outcome<Condition> {
    let tokens: Vec<_> = TOKEN.find_iter(text).map(|token| token.as_str()).collect();
    let mut parser = Parser { rest: &tokens, at };
    let condition = (tokens.len() <= MAX_TOKENS).then(|| parser.either()).flatten().filter(|_| parser.rest.is_empty());
    condition.ok_or_else(|| at.error(format!("the expression {text} cannot be imported: write it as a match by hand")))
}

struct Parser<'a> {
    rest: &'a [&'a str],
    at: &'a Place,
}

impl<'a> Parser<'a> {
    fn either(&mut self) -> Option<Condition> {
        self.separated("||", |parser| parser.separated("&&", Self::term).map(Condition::all)).map(Condition::any)
    }

    fn term(&mut self) -> Option<Condition> {
        match self.next()? {
            "!" => self.term().map(Condition::negated),
            "(" => self.either().filter(|_| self.eat(")")),
            constant @ ("true" | "false") => Some((constant == "true").into()),
            placeholder if placeholder.starts_with('{') => self.comparison(placeholder),
            function => {
                let values = self.constants("(", ")")?;
                let matcher = match (function, &values[..]) {
                    ("path" | "host" | "method" | "protocol", _) => json!(values),
                    ("remote_ip" | "client_ip", _) => json!({"ranges": values}),
                    ("path_regexp", [.., pattern]) => json!({"pattern": pattern, "name": values.iter().rev().nth(1)}),
                    ("header_regexp", [.., field, pattern]) => json!({field: {"pattern": pattern}}),
                    _ => return None,
                };
                matchers::matcher(function, &Node::of(self.at, matcher)).ok()
            }
        }
    }

    fn comparison(&mut self, placeholder: &str) -> Option<Condition> {
        let at = self.at;
        let test = |test| Condition::Value(placeholder.into(), test, at.clone());
        match self.next()? {
            "==" => self.constant().map(Test::Equals).map(test),
            "!=" => self.constant().map(Test::Equals).map(test).map(Condition::negated),
            "in" => Some(Condition::any(self.constants("[", "]")?.into_iter().map(Test::Equals).map(test))),
            "." => {
                let (method, [value]) = (self.next()?, self.constants("(", ")")?.try_into().ok()?);
                Some(test(Test::Regex(match method {
                    "startsWith" => Anchor::Start.regex(&value),
                    "endsWith" => Anchor::End.regex(&value),
                    "contains" => escape(&value),
                    "matches" => matchers::regex(&value, at).ok()?,
                    _ => return None,
                })))
            }
            order if placeholders::is_error_status(placeholder) => {
                let bound = self.constant()?.parse::<u16>().ok().filter(|bound| (1..1000).contains(bound))?;
                Some(Condition::Status(match order {
                    "<" => 0..=bound - 1,
                    "<=" => 0..=bound,
                    ">" => bound + 1..=1000,
                    ">=" => bound..=1000,
                    _ => return None,
                }))
            }
            _ => None,
        }
    }

    fn constants(&mut self, open: &str, close: &str) -> Option<Vec<String>> {
        self.eat(open).then(|| self.separated(",", Self::constant))?.filter(|_| self.eat(close))
    }

    fn constant(&mut self) -> Option<String> {
        let token = self.next()?;
        if token.parse::<u32>().is_ok() || token == "true" || token == "false" {
            return Some(token.into());
        }
        let mut inner = token.strip_prefix(['"', '\''])?.strip_suffix(['"', '\''])?.chars();
        let mut text = String::new();
        while let Some(character) = inner.next() {
            text.push(if character == '\\' { inner.next().filter(|next| "\\\"'".contains(*next))? } else { character });
        }
        Some(text)
    }

    fn separated<T>(&mut self, separator: &str, item: impl Fn(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.eat(separator) {
            items.push(item(self)?);
        }
        Some(items)
    }

    fn eat(&mut self, token: &str) -> bool {
        self.rest.first() == Some(&token) && self.next().is_some()
    }

    fn next(&mut self) -> Option<&'a str> {
        self.rest.split_off_first().copied()
    }
}

static TOKEN: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r#"\{[\w.?-]+\}|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|\w+|\|\||&&|[=!<>]=|\S"#)
        .expect("the pattern is valid")
});

/// This also bounds the parser's depth.
const MAX_TOKENS: usize = 512;
