//! Caddy's request matchers as conditions.

use percent_encoding::percent_decode_str;

use super::condition::{Anchor, Condition, Test, escape};
use super::{expression, values};
use crate::import::node::Node;
use crate::import::{Outcome, Place};

/// One of the sets must match, if there are any.
pub fn any_set(sets: &[Node]) -> Condition {
    if sets.is_empty() { Condition::ALWAYS } else { Condition::any(sets.iter().map(|set| set_without(set, ""))) }
}

pub fn set_without(set: &Node, skipped: &str) -> Condition {
    let parts = set.entries().into_iter().filter(|(kind, _)| *kind != skipped).map(|(kind, node)| {
        let condition = matcher(kind, node).and_then(|condition| node.require_all_read().map(|()| condition));
        node.dismiss();
        condition.unwrap_or_else(Condition::from)
    });
    Condition::all(parts.collect::<Vec<_>>())
}

pub fn matcher(kind: &str, node: &Node) -> Outcome<Condition> {
    let at = &node.at;
    let any = |one: &dyn Fn(&str) -> Outcome<Condition>| {
        node.as_texts().into_iter().map(one).collect::<Outcome<Vec<_>>>().map(Condition::any)
    };
    let each = |one: &dyn Fn(&str, &Node) -> Outcome<Condition>| {
        node.entries().into_iter().map(|(name, node)| one(name, node)).collect::<Outcome<Vec<_>>>()
    };
    match kind {
        "path" => any(&|text| path(text, at)),
        "host" => any(&|text| {
            refuse_placeholders(text, at)?;
            let by_regex = || Test::Regex(format!("(?i)^{}$", escape(text).replace(r"\*", "[^.]+")));
            Ok(host(text).map_or_else(|| Condition::Value("{host}".into(), by_regex(), at.clone()), Condition::Host))
        }),
        "method" => any(&|text| Ok(method(&text.to_uppercase()))),
        "protocol" => any(&|text| protocol(text).ok_or_else(|| at.lacks(format_args!("the protocol {text}")))),
        "remote_ip" | "client_ip" => {
            let list = if kind == "remote_ip" { "remoteIPs" } else { "clientIPs" };
            Ok(Condition::any(values::networks(node, "ranges")?.into_iter().map(|it| Condition::Address(list, it))))
        }
        "path_regexp" => {
            Ok(Condition::PathRegex { name: node.text("name").unwrap_or_default().into(), pattern: pattern(node)? })
        }
        "header" => each(&header).map(Condition::all),
        "header_regexp" => {
            each(&|name, node| field("headers", name, Test::Regex(pattern(node)?), at)).map(Condition::all)
        }
        "query" => each(&|name, values| {
            let test = |value: &str| if value == "*" { Test::Present } else { Test::Equals(value.into()) };
            let options = values.as_texts().into_iter().map(|value| field("query", name, test(value), at));
            options.collect::<Outcome<Vec<_>>>().map(Condition::any)
        })
        .map(Condition::all),
        "vars" => each(&|name, values| {
            let options = values.as_texts().into_iter().map(|value| variable(name, Test::Equals(value.into()), at));
            Ok(Condition::any(options))
        })
        .map(Condition::any),
        "vars_regexp" => each(&|name, node| Ok(variable(name, Test::Regex(pattern(node)?), at))).map(Condition::any),
        "not" => Ok(any_set(node.items()).negated()),
        "expression" => {
            node.dismiss_all(&["name"]);
            expression::parse(node.as_text().or(node.text("expr")).unwrap_or_default(), at)
        }
        "file" => Err(at.lacks("the matcher file, other than as try_files uses it,")),
        _ => Err(at.lacks(format_args!("the matcher {kind}"))),
    }
}

/// `None` for one with a placeholder, or a star that is not its first label.
pub fn host(text: &str) -> Option<String> {
    let name = text.strip_prefix("*.").unwrap_or(text);
    let is_name = !name.is_empty() && name.chars().all(|c| c.is_alphanumeric() || "-._".contains(c));
    (is_name || text.parse::<std::net::Ipv6Addr>().is_ok()).then(|| text.to_lowercase())
}

pub fn method(text: &str) -> Condition {
    let possible = !text.is_empty() && text.chars().all(|c| c.is_ascii_uppercase() || "-_".contains(c));
    if possible { Condition::Method(text.into()) } else { Condition::NEVER }
}

pub fn regex(pattern: &str, at: &Place) -> Outcome<String> {
    match regex::Regex::new(pattern) {
        Ok(_) => Ok(pattern.into()),
        Err(error) => {
            let cause = error.to_string().lines().last().unwrap_or_default().replace("error: ", "");
            Err(at.error(format!("{pattern} is not a regular expression that Lintel reads: {cause}")))
        }
    }
}

/// A pattern in which `*` and `?` stay within a segment.
pub fn glob(text: &str) -> String {
    let glob = escape(text).replace(r"\*", "[^/]*").replace(r"\?", "[^/]");
    glob.replace(r"\[\^", "[^").replace(r"\[", "[").replace(r"\]", "]")
}

fn pattern(node: &Node) -> Outcome<String> {
    node.dismiss_all(&["name"]);
    regex(node.text("pattern").unwrap_or_default(), &node.at)
}

/// A star is any text if it is the only one and at an end, or one of two at both ends.
fn path(text: &str, at: &Place) -> Outcome<Condition> {
    refuse_placeholders(text, at)?;
    let text = &*percent_decode_str(text).decode_utf8_lossy();
    let (inner, stars) = (text.trim_matches('*'), text.matches('*').count());
    let by_regex =
        |pattern| Ok(Condition::PathRegex { name: String::new(), pattern: regex(&format!("(?i){pattern}"), at)? });
    match (text.starts_with('*'), stars, text.ends_with('*')) {
        _ if text == "*" || text == "/*" => Ok(Condition::ALWAYS),
        (false, ..) if !text.starts_with('/') => Ok(Condition::NEVER),
        (true, 2, true) => by_regex(escape(inner)),
        (true, 1, false) => Ok(Condition::Path(Anchor::End, inner.into())),
        (false, 1, true) => Ok(Condition::Path(Anchor::Start, inner.into())),
        _ if text.contains(['*', '?', '[']) => by_regex(format!("^{}$", glob(text))),
        _ => Ok(Condition::Path(Anchor::Whole, text.into())),
    }
}

fn header(name: &str, values: &Node) -> Outcome<Condition> {
    let present = || field("headers", name, Test::Present, &values.at);
    if values.is_null() {
        return present().map(Condition::negated);
    }
    let option = |value: &str| {
        let test = match (value.strip_prefix('*'), value.strip_suffix('*')) {
            _ if value == "*" => Test::Present,
            (Some(_), Some(_)) => Test::Regex(escape(value.trim_matches('*'))),
            (Some(end), None) => Test::Regex(Anchor::End.regex(end)),
            (None, Some(start)) => Test::Regex(Anchor::Start.regex(start)),
            (None, None) => Test::Equals(value.into()),
        };
        refuse_placeholders(value, &values.at).and_then(|()| field("headers", name, test, &values.at))
    };
    match &values.as_texts()[..] {
        [] => present(),
        options => options.iter().copied().map(option).collect::<Outcome<Vec<_>>>().map(Condition::any),
    }
}

fn field(list: &'static str, name: &str, test: Test, at: &Place) -> Outcome<Condition> {
    if let Test::Equals(value) = &test {
        refuse_placeholders(value, at)?;
    }
    match name.is_empty() || (list == "headers" && name.parse::<http::HeaderName>().is_err()) {
        true => Err(at.error(format!("{name:?} is not a name that Lintel can match on"))),
        false => Ok(Condition::Field(list, name.into(), test)),
    }
}

fn variable(name: &str, test: Test, at: &Place) -> Condition {
    Condition::Value(if name.starts_with('{') { name.into() } else { format!("{{vars.{name}}}") }, test, at.clone())
}

fn protocol(text: &str) -> Option<Condition> {
    let names: &[&'static str] = match text {
        "http" => &["http"],
        "https" => &["https"],
        "grpc" => &["grpc"],
        "http/2" => &["http2"],
        "http/3" | "http/3+" => &["http3"],
        "http/2+" => &["http2", "http3"],
        "http/1.1" => &["http1"],
        _ => return None,
    };
    Some(Condition::any(names.iter().copied().map(Condition::Protocol)))
}

fn refuse_placeholders(text: &str, at: &Place) -> Outcome<()> {
    match text.contains('{') && text.contains('}') {
        true => Err(at.lacks(format_args!("a placeholder in a matcher's value, as in {text},"))),
        false => Ok(()),
    }
}
