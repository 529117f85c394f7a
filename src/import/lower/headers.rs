//! Caddy's operations on headers.

use serde_json::{Value, json};

use super::change::{Change, Kind};
use super::condition::escape;
use super::placeholders::Scope;
use super::{matchers, merge};
use crate::import::node::Node;
use crate::import::{Outcome, Place};

pub fn of_request(operations: &Node, scope: &mut Scope<'_, '_, '_>) -> Outcome<Vec<Change>> {
    let change = |(name, edit)| Change::new(json!({"requestHeaders": edit}), Kind::Header(name), &operations.at);
    let edits = edits(operations, scope).into_iter().collect::<Outcome<Vec<_>>>()?;
    operations.require_all_read()?;
    Ok(edits.into_iter().map(change).collect())
}

/// One that cannot be carried over is left out alone.
pub fn of_response(operations: &Node, scope: &mut Scope<'_, '_, '_>) -> Outcome<Vec<Value>> {
    let is_set = |name: &str| operations.map("set").iter().any(|(set, _)| *set == name);
    if let Some((name, required)) = operations.map("require.headers").into_iter().find(|(name, _)| !is_set(name)) {
        return Err(required.at.lacks(format_args!("a condition on the response's {name}")));
    }
    let edits = edits(operations, scope).into_iter().filter_map(|edit| scope.shared.session.check(edit));
    let edits = edits.map(|(_, edit)| json!({"responseHeaders": edit})).collect();
    operations.require_all_read()?;
    Ok(edits)
}

/// Edits as one value, for an action's own route.
pub fn joined(edits: impl IntoIterator<Item = Value>, key: &str, at: &Place) -> Outcome<Value> {
    let join = |all: Value, next: Value| merge::headers(&all, &next[key]);
    let all = edits.into_iter().try_fold(json!({}), join);
    all.ok_or_else(|| at.error("these changes to headers depend on each other's order, which a Site cannot keep"))
}

/// Spelt as Go does, so that equal names are equal text.
pub fn name(written: &str, at: &Place) -> Outcome<String> {
    if written.parse::<http::HeaderName>().is_err() || written.trim_end_matches('*').contains('*') || written == "*" {
        return Err(at.lacks(format_args!("the header name {written}")));
    }
    let capital =
        |word: &str| word.split_at_checked(1).map(|(first, rest)| first.to_uppercase() + &rest.to_lowercase());
    Ok(written.split('-').map(|word| capital(word).unwrap_or_default()).collect::<Vec<_>>().join("-"))
}

/// Each edit with its header's name, in the order in which Caddy makes them.
fn edits(operations: &Node, scope: &mut Scope<'_, '_, '_>) -> Vec<Outcome<(String, Value)>> {
    // Caddy fills these in as the response goes out, which is when Lintel fills in all.
    scope.outlives_uri &= !operations.flag("deferred") && operations.get("require").is_none();
    let set = operations.map("set");
    let only_if_absent = |name: &str| {
        let required = operations.map("require.headers");
        required.iter().any(|(required, value)| *required == name && value.is_null())
    };
    let mut wanted: Vec<(&str, &str, &Node)> = Vec::new();
    for (name, values) in operations.map("add") {
        wanted.extend(values.items().iter().map(|value| ("add", name, value)));
    }
    for (name, values) in set {
        let first = if only_if_absent(name) { "default" } else { "set" };
        wanted.extend(
            values
                .items()
                .iter()
                .zip([first].into_iter().chain(std::iter::repeat("add")))
                .map(|(it, verb)| (verb, name, it)),
        );
    }
    wanted.extend(operations.list("delete").iter().map(|name| ("remove", name.as_text().unwrap_or_default(), name)));
    for (name, replacements) in operations.map("replace") {
        wanted.extend(replacements.items().iter().map(|replacement| ("replace", name, replacement)));
    }
    let mut edits = Vec::new();
    for (verb, written, node) in wanted {
        if OF_THE_CONNECTION.split_whitespace().any(|name| name.eq_ignore_ascii_case(written)) {
            scope.shared.session.advise(Some(node), &format!("Lintel sets {written} itself, so this is left out"));
            continue;
        }
        edits.push(name(written, &node.at).and_then(|name| Ok((name.clone(), edit(verb, &name, node, scope)?))));
        node.dismiss();
    }
    edits
}

fn edit(verb: &str, name: &str, node: &Node, scope: &mut Scope<'_, '_, '_>) -> Outcome<Value> {
    let at = &node.at;
    Ok(match verb {
        "remove" => json!({"remove": [name]}),
        "replace" => {
            let with = node.text("replace").unwrap_or_default();
            let (regex, with) = match node.text("search_regexp") {
                Some(pattern) => (matchers::regex(pattern, at)?, scope.replacement(with, at)?),
                None => (escape(node.text("search").unwrap_or_default()), scope.template(with, at)?),
            };
            json!({"replace": [{"name": name, "regex": regex, "with": with}]})
        }
        _ => {
            // Go sends a line break in a value as a space, so long policies are often written over several lines.
            let value = scope.template(&node.as_text().unwrap_or_default().replace('\n', " "), at)?;
            if value.contains(|c: char| c.is_control() && c != '\t') {
                return Err(at.error(format!("the value of {name} has a control character")));
            }
            json!({verb: {name: value.trim()}})
        }
    })
}

const OF_THE_CONNECTION: &str =
    "connection keep-alive proxy-connection te trailer transfer-encoding upgrade content-length";
