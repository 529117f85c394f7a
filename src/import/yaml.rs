//! Writes objects as a person would: fields in reading order, and short values on one line.

use serde_json::{Map, Value};

pub fn document(object: &Value) -> String {
    let mut out = String::new();
    block(object, 0, &mut out);
    out
}

fn block(value: &Value, indent: usize, out: &mut String) {
    let margin = " ".repeat(indent);
    for (key, value) in value.as_object().map(ordered).unwrap_or_default() {
        *out += &format!("{margin}{}:", text(key));
        let inline = flow(value);
        let fits = indent + key.len() + inline.len() < WIDTH && !ALWAYS_BLOCKS.contains(&key) && !has_lines(value);
        match value {
            Value::String(text) if has_lines(value) => {
                *out += if text.ends_with('\n') { " |\n" } else { " |-\n" };
                out.extend(text.lines().map(|line| format!("{margin}  {line}").trim_end().to_owned() + "\n"));
            }
            Value::Object(map) if !fits && !map.is_empty() => {
                out.push('\n');
                block(value, indent + 2, out);
            }
            Value::Array(items) if !fits && !items.is_empty() => {
                out.push('\n');
                items.iter().for_each(|value| item(value, indent + 2, out));
            }
            _ => *out += &format!(" {inline}\n"),
        }
    }
}

fn item(value: &Value, indent: usize, out: &mut String) {
    let mut lines = String::new();
    block(value, indent + 2, &mut lines);
    let lines = if lines.is_empty() { flow(value) + "\n" } else { lines.trim_start().into() };
    *out += &format!("{}- {lines}", " ".repeat(indent));
}

fn flow(value: &Value) -> String {
    match value {
        Value::String(value) => text(value),
        Value::Array(items) => format!("[{}]", items.iter().map(flow).collect::<Vec<_>>().join(", ")),
        Value::Object(map) => {
            let fields = ordered(map).into_iter().map(|(key, value)| format!("{}: {}", text(key), flow(value)));
            format!("{{{}}}", fields.collect::<Vec<_>>().join(", "))
        }
        scalar => scalar.to_string(),
    }
}

/// Quotes whatever YAML 1.1, which kubectl reads, or 1.2 could take for anything but this text.
fn text(text: &str) -> String {
    const WORDS: [&str; 9] = ["y", "n", "yes", "no", "on", "off", "true", "false", "null"];
    let plain = text.starts_with(|c: char| c.is_ascii_alphabetic() || c == '/')
        && text.chars().all(|c| c.is_ascii_alphanumeric() || "/._-*+=@ ".contains(c))
        && !text.ends_with(' ')
        && !WORDS.iter().any(|word| word.eq_ignore_ascii_case(text));
    if plain {
        return text.into();
    }
    if text.contains(['\\', '"']) && text.chars().all(is_printable) {
        return format!("'{}'", text.replace('\'', "''"));
    }
    let escaped = text.chars().map(|c| match c {
        '"' | '\\' => format!("\\{c}"),
        '\n' => "\\n".into(),
        '\t' => "\\t".into(),
        _ if is_printable(c) => c.into(),
        _ => format!("\\u{:04x}", u32::from(c)),
    });
    format!("\"{}\"", escaped.collect::<String>())
}

/// Whether there is text in it that a literal block can hold exactly.
fn has_lines(value: &Value) -> bool {
    match value {
        Value::String(text) => {
            text.contains('\n')
                && !text.starts_with(char::is_whitespace)
                && !text.ends_with("\n\n")
                && text.split('\n').all(|line| line == line.trim_end())
                && text.chars().all(|c| is_printable(c) || c == '\n' || c == '\t')
        }
        Value::Object(map) => map.values().any(has_lines),
        Value::Array(items) => items.iter().any(has_lines),
        _ => false,
    }
}

fn is_printable(c: char) -> bool {
    !c.is_control() && !matches!(c, '\u{2028}' | '\u{2029}' | '\u{feff}' | '\u{fffe}' | '\u{ffff}')
}

fn ordered(map: &Map<String, Value>) -> Vec<(&str, &Value)> {
    let mut fields: Vec<_> = map.iter().map(|(key, value)| (key.as_str(), value)).collect();
    let rank = |key: &str| FIRST.split_whitespace().position(|known| known == key).unwrap_or(usize::MAX);
    fields.sort_by_key(|(key, _)| (LAST.contains(key), rank(key), *key));
    fields
}

const WIDTH: usize = 100;
const ALWAYS_BLOCKS: [&str; 5] = ["spec", "routes", "layer4", "stringData", "data"];
/// Modifiers are in the order in which they apply.
const FIRST: &str = "apiVersion kind metadata name match url backends address root to status statuses path paths \
    pathRegex hosts fallback port publicPort protocol listeners tls compress accessLog tracing responseHeaders \
    errorPages timeouts rateLimits bodyLimit basicAuth forwardAuth stripPrefix stripSuffix replacePath rewrite \
    requestHeaders remove set default add replace";
const LAST: [&str; 4] = ["routes", "layer4", "not", "anyOf"];
