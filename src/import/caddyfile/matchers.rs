//! Named request matchers.

use serde_json::{Value, json};

use super::line::Line;
use crate::import::Outcome;
use crate::import::node::Node;

/// The set of matchers that an `@name` line defines.
pub fn define(line: &Line) -> Outcome<Node> {
    let name = line.name().trim_start_matches('@');
    match &line.words[..] {
        [_, expression] if expression.quoted => Ok(line.node(json!({"expression": expression.text}))),
        _ => set(line, name),
    }
}

/// The matchers on a line or in its block, all of which must hold.
pub fn set(owner: &Line, name: &str) -> Outcome<Node> {
    let (mut matchers, lines) = (owner.node(json!({})), owner.contents());
    if lines.is_empty() {
        return Err(owner.misuse("a matcher, or a block of them"));
    }
    for line in &lines {
        let node = match line.name() {
            "not" => line.node(json!({})).with_all("not", [set(line, name)?]),
            "file" => {
                let table = [("try_files", "try_files[]"), ("root", "root"), ("try_policy", "try_policy")];
                line.settings(json!({"try_files": line.args()}), &table)?.under("file")
            }
            kind => line.node(value(line, name)?).under(kind),
        };
        matchers.merge(node);
    }
    Ok(matchers)
}

fn value(line: &Line, matcher_name: &str) -> Outcome<Value> {
    let is_known = KNOWN.split_whitespace().any(|known| known == line.name());
    if is_known && !line.lines().is_empty() {
        return Err(line.misuse("no block"));
    }
    Ok(match (line.name(), &line.args()[..]) {
        ("path" | "host" | "method", values @ [_, ..]) => json!(values),
        ("remote_ip" | "client_ip", [_, ..]) => json!({"ranges": line.ranges()}),
        ("protocol", [protocol]) => json!(protocol),
        ("header", [field]) if field.starts_with('!') => json!({field.trim_start_matches('!'): null}),
        ("header", &[field, value]) => json!({field: [value]}),
        ("path_regexp", [pattern]) => json!({"name": matcher_name, "pattern": pattern}),
        ("path_regexp", [name, pattern]) => json!({"name": name, "pattern": pattern}),
        ("header_regexp" | "vars_regexp", &[.., field, pattern]) => json!({field: {"pattern": pattern}}),
        ("vars", [name, values @ ..]) if !values.is_empty() => json!({*name: values}),
        ("query", pairs @ [_, ..]) => {
            let mut query = std::collections::BTreeMap::<_, Vec<_>>::new();
            for pair in pairs {
                let (key, value) = pair.split_once('=').ok_or_else(|| line.misuse("pairs such as key=value"))?;
                query.entry(key).or_default().push(value);
            }
            json!(query)
        }
        ("expression", [only]) => json!(only),
        ("expression", [_, ..]) => {
            let words = line.words.iter().skip(1);
            let words = words.map(|word| if word.quoted { json!(word.text).to_string() } else { word.text.clone() });
            json!(words.collect::<Vec<_>>().join(" "))
        }
        _ if is_known => {
            return Err(line.at.error(format!("the matcher {} has too few or too many values", line.name())));
        }
        _ => Value::Null,
    })
}

const KNOWN: &str = "path host method remote_ip client_ip protocol header path_regexp header_regexp vars vars_regexp \
    query expression";
