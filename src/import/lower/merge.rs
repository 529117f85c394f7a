//! Joins two routes for the same requests into one, where the fixed order of a route's modifiers allows it.

use serde_json::{Map, Value, json};

use super::actions;
use super::change::{self, is_header};
use super::placeholders::reads_uri;
use super::routes::{Draft, Role};

pub fn drafts(first: &Draft, second: &Draft) -> Option<Draft> {
    let same_capture = first.capture.is_none() || second.capture.is_none() || first.capture == second.capture;
    if first.condition != second.condition || first.role == Role::Upsets || actions::has_action(&first.fields) {
        return None;
    }
    // The groups of a replacement take the place of the route's own.
    if !same_capture || (second.capture.is_some() && first.fields.get("replacePath").is_some()) {
        return None;
    }
    let mut fields = first.fields.as_object()?.clone();
    for (key, value) in second.fields.as_object()? {
        if !first.fields.as_object()?.iter().all(|earlier| earlier.0 == key || can_precede(earlier, (key, value))) {
            return None;
        }
        let joined = match (key.as_str(), fields.get(key)) {
            (_, None) => value.clone(),
            ("requestHeaders" | "responseHeaders", Some(earlier)) => headers(earlier, value)?,
            ("stripPrefix", Some(earlier)) => {
                let both = [earlier.as_str()?, value.as_str()?].concat();
                if !first.condition.implies(&change::under(&both)) {
                    let uses_groups = first.capture.is_some() || second.capture.is_some();
                    (!uses_groups && second.fields.as_object()?.len() == 1).then_some(())?;
                    fields.insert("replacePath".into(), change::strip_any_case(value.as_str()?));
                    continue;
                }
                both.into()
            }
            ("rewrite", Some(earlier)) => rewrites(earlier.as_str()?, value.as_str()?)?.into(),
            _ => return None,
        };
        fields.insert(key.clone(), joined);
    }
    Some(Draft { fields: fields.into(), capture: first.capture.clone().or(second.capture.clone()), ..second.clone() })
}

/// Whether a route's own order gives the same result as this one.
fn can_precede((first, earlier): (&String, &Value), (second, later): (&String, &Value)) -> bool {
    let rank = |key: &str| ORDER.iter().position(|known| *known == key);
    let is_rewrite = |key: &str| rank(key) >= rank("stripPrefix") && key != "requestHeaders";
    match (rank(first), rank(second)) {
        // A guard's refusal would get the headers too.
        (Some(_), None) => second != "responseHeaders" || rank(first) >= rank("stripPrefix"),
        (Some(_), Some(_)) if first == "requestHeaders" && is_rewrite(second) => {
            !reads_uri(&earlier.to_string()) && !later.to_string().contains("{header.")
        }
        (first, second) => first.is_none() || first < second,
    }
}

/// Two rewrites in a row, if the first only sets a path.
fn rewrites(first: &str, second: &str) -> Option<String> {
    let only_path = !first.contains('?') && !first.contains("{uri}") && !first.contains("{original_uri}");
    only_path.then(|| second.replace("{uri}", "{path}{?query}").replace("{path}", first))
}

pub fn headers(first: &Value, second: &Value) -> Option<Value> {
    let (earlier, later) = (edits(first), edits(second));
    for (rank, name, value) in &earlier {
        for (later_rank, later_name, later_value) in &later {
            let reads = |value: &Value, name: &str| {
                value
                    .to_string()
                    .to_lowercase()
                    .contains(&format!("{{header.{}", name.trim_end_matches('*').to_lowercase()))
            };
            let same = is_header(name, later_name) || is_header(later_name, name);
            let in_order =
                rank < later_rank || (rank == later_rank && VERBS.get(*rank) != Some(&"add") && value == later_value);
            if (same && !in_order) || ((reads(value, later_name) || reads(later_value, name)) && rank >= later_rank) {
                return None;
            }
        }
    }
    let mut all = first.as_object()?.clone();
    for (verb, more) in second.as_object()? {
        match (all.entry(verb).or_insert_with(|| if more.is_array() { json!([]) } else { Map::new().into() }), more) {
            (Value::Array(items), Value::Array(more)) => items.extend(more.iter().cloned()),
            (values, more) => super::values::extend(values, more.clone()),
        }
    }
    Some(all.into())
}

/// The rank of each edit's verb, its header and its value.
fn edits(changes: &Value) -> Vec<(usize, &str, &Value)> {
    let mut edits = Vec::new();
    for (rank, verb) in VERBS.iter().enumerate() {
        let named = changes[verb].as_object().into_iter().flatten().map(|(name, value)| (name.as_str(), value));
        let listed = changes[verb].as_array().into_iter().flatten();
        let listed = listed.filter_map(|item| Some((item.as_str().or(item["name"].as_str())?, item)));
        edits.extend(named.chain(listed).map(|(name, value)| (rank, name, value)));
    }
    edits
}

/// The modifiers whose order matters, as a route applies them.
const ORDER: [&str; 9] = [
    "rateLimits",
    "bodyLimit",
    "basicAuth",
    "forwardAuth",
    "stripPrefix",
    "stripSuffix",
    "replacePath",
    "rewrite",
    "requestHeaders",
];
const VERBS: [&str; 5] = ["remove", "set", "default", "add", "replace"];
