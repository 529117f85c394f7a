//! The directives that each stand for a handler or two.

use serde_json::{Value, json};

use super::line::{Line, Table};
use super::matchers;
use super::routes::route;
use crate::import::Outcome;
use crate::import::node::Node;

/// For a line from which the matcher has been taken. A directive that is not known keeps its name, to be reported.
pub fn handlers(line: &Line) -> Outcome<Vec<Node>> {
    let plain = |handler: Value| line.settings(handler, &[]);
    let handler = match (line.name(), &line.args()[..]) {
        ("header", _) => return response_headers(line),
        ("request_header", [_, ..]) => {
            plain(json!({"handler": "headers", "request": header_edit(line, &line.args())?}))
        }
        ("root", [root]) => plain(json!({"handler": "vars", "root": root})),
        ("log_skip" | "skip_log", []) => plain(json!({"handler": "vars", "log_skip": true})),
        ("rewrite", [uri]) => plain(json!({"handler": "rewrite", "uri": uri})),
        ("method", [method]) => plain(json!({"handler": "rewrite", "method": method})),
        ("invoke", [name]) => plain(json!({"handler": "invoke", "name": name})),
        ("abort", []) => plain(json!({"handler": "static_response", "abort": true})),
        ("request_body", []) => line.settings(json!({"handler": "request_body"}), &[("max_size", "max_size")]),
        ("tracing", []) => line.settings(json!({"handler": "tracing"}), &[("span", "span")]),
        ("respond", _) => answer(line, "static_response", &[("body", "body"), ("close", "close")]),
        ("error", _) => answer(line, "error", &[("message", "body")]),
        ("redir", _) => redirect(line),
        ("uri", _) => uri(line),
        ("vars", _) => variables(line),
        ("map", [source, destinations @ ..]) if !destinations.is_empty() => Ok(map(line, source, destinations)),
        ("try_files", [_, ..]) => try_files(line),
        ("encode", _) => encode(line),
        ("basic_auth" | "basicauth", _) => basic_auth(line),
        ("rate_limit", []) => rate_limit(line),
        ("root" | "rewrite" | "method" | "invoke", _) => Err(line.misuse("an optional matcher and one value")),
        ("request_header" | "map" | "try_files", _) => Err(line.misuse("more values")),
        ("abort" | "request_body" | "tracing" | "log_skip" | "skip_log", _) => Err(line.misuse("only a matcher")),
        (name, _) => Ok(line.node(json!({"handler": name}))),
    };
    Ok(vec![handler?])
}

pub fn file_server(block: &Line) -> Outcome<Node> {
    let mut handler = block.node(json!({"handler": "file_server"}));
    match block.args()[..] {
        [] => {}
        ["browse"] => handler.add("browse", block.node(json!({}))),
        _ => return Err(block.misuse("an optional matcher, and browse or nothing")),
    }
    for line in block.lines() {
        match (line.name(), &line.args()[..]) {
            ("precompressed", []) => handler.add("precompressed_order", line.node(json!(["br", "zstd", "gzip"]))),
            _ => line.set(&mut handler, FILE_SERVER)?,
        }
    }
    Ok(handler)
}

/// `[+|-|>|?]FIELD [VALUE | FIND REPLACE]`
pub fn header_edit(line: &Line, words: &[&str]) -> Outcome<Value> {
    let usage = || line.at.error("write a header's name, and a value or two; quote a value that has spaces");
    let (field, values) = words.split_first().ok_or_else(usage)?;
    let name = field.trim_start_matches(['+', '-', '>', '?']).trim_end_matches(':');
    let value = values.first().unwrap_or(&"");
    Ok(match (field.chars().next(), values) {
        (_, [_, _, _, ..]) => return Err(usage()),
        (Some('+'), _) => json!({"add": {name: [value]}}),
        (Some('-'), _) => json!({"delete": [name]}),
        (Some('?'), _) => json!({"set": {name: [value]}, "require": {"headers": {name: null}}}),
        (_, [find, replace]) => json!({"replace": {name: [{"search_regexp": find, "replace": replace}]}}),
        _ => json!({"set": {name: [value]}}),
    })
}

/// Adds an edit to others. Of two that set one header, the later counts.
pub fn add_header_edit(edits: &mut Node, path: &str, line: &Line, mut edit: Value) {
    for value in edit.get_mut("set").and_then(Value::as_object_mut).into_iter().flat_map(|set| set.values_mut()) {
        *value = value.get(0).cloned().unwrap_or_default();
    }
    edits.add(path, line.node(edit));
}

fn response_headers(block: &Line) -> Outcome<Vec<Node>> {
    let mut handlers = vec![block.node(json!({"handler": "headers"}))];
    for line in block.contents() {
        let words: Vec<_> = line.words.iter().map(|word| word.text.as_str()).collect();
        let Some(first) = handlers.first_mut() else { break };
        if line.name() == "defer" || line.name().starts_with(['-', '>']) {
            first.add("response.deferred", line.node(json!(true)));
        }
        match line.name() {
            "defer" => {}
            "match" => first.add("response.require.match", line.node(json!({}))),
            name if name.starts_with('?') => {
                handlers.push(line.node(json!({"handler": "headers", "response": header_edit(&line, &words)?})));
            }
            _ => add_header_edit(first, "response", &line, header_edit(&line, &words)?),
        }
    }
    Ok(handlers)
}

fn answer(line: &Line, handler: &str, table: &Table) -> Outcome<Node> {
    let (body, status) = match line.args()[..] {
        [] => (None, None),
        [status] if status.len() == 3 && status.parse::<u16>().is_ok() => (None, Some(status)),
        [body] => (Some(body), None),
        [body, status] => (Some(body), Some(status)),
        _ => return Err(line.misuse("a text and a status; quote a text that has spaces")),
    };
    line.settings(json!({"handler": handler, "body": body, "status_code": status}), table)
}

fn redirect(line: &Line) -> Outcome<Node> {
    let (to, status) = match line.args()[..] {
        [to] | [to, "temporary"] => (to, "302"),
        [to, "permanent"] => (to, "301"),
        [to, "html"] => {
            let to = to.replace('&', "&amp;").replace('"', "&quot;").replace('<', "&lt;");
            let body = format!(r#"<meta http-equiv="refresh" content="0; URL={to}"><a href="{to}">{to}</a>"#);
            let headers = json!({"Content-Type": ["text/html; charset=utf-8"]});
            return line.settings(json!({"handler": "static_response", "headers": headers, "body": body}), &[]);
        }
        [to, status] => (to, status),
        _ => return Err(line.misuse("a target and a status; before a target that starts with a slash, write *")),
    };
    line.settings(json!({"handler": "static_response", "headers": {"Location": [to]}, "status_code": status}), &[])
}

fn uri(line: &Line) -> Outcome<Node> {
    let mut handler = line.node(json!({"handler": "rewrite"}));
    let change = match line.args()[..] {
        ["strip_prefix", prefix] => json!({"strip_path_prefix": prefix}),
        ["strip_suffix", suffix] => json!({"strip_path_suffix": suffix}),
        ["replace", find, replace] => json!({"uri_substring": [{"find": find, "replace": replace}]}),
        ["replace", find, replace, limit] => {
            json!({"uri_substring": [{"find": find, "replace": replace, "limit": limit}]})
        }
        ["path_regexp", find, replace] => json!({"path_regexp": [{"find": find, "replace": replace}]}),
        ["query", ..] => {
            for edit in line.shifted().contents() {
                handler.merge(edit.node(match (edit.name().strip_prefix('+'), &edit.args()[..]) {
                    (Some(key), [value]) => json!({"query": {"add": [{"key": key, "val": value}]}}),
                    _ => json!({"query": {edit.name(): null}}),
                }));
            }
            json!({})
        }
        _ => return Err(line.misuse("strip_prefix, strip_suffix, replace, path_regexp or query, with its values")),
    };
    handler.merge(line.node(change));
    Ok(handler)
}

fn variables(block: &Line) -> Outcome<Node> {
    let mut handler = block.node(json!({}));
    for line in block.contents() {
        handler.merge(line.node(json!({line.name(): line.only_arg()?})));
    }
    Ok(handler.with("handler", block.node(json!("vars"))))
}

fn map(block: &Line, source: &str, destinations: &[&str]) -> Node {
    let mut handler = block.node(json!({"handler": "map", "source": source, "destinations": destinations}));
    for line in block.lines() {
        let outputs: Vec<_> = line.args().into_iter().map(|output| Some(output).filter(|it| *it != "-")).collect();
        handler.merge(line.node(match line.name().strip_prefix('~') {
            _ if line.name() == "default" => json!({"defaults": line.args()}),
            Some(pattern) => json!({"mappings": [{"input_regexp": pattern, "outputs": outputs}]}),
            None => json!({"mappings": [{"input": line.name(), "outputs": outputs}]}),
        }));
    }
    handler
}

fn try_files(line: &Line) -> Outcome<Node> {
    let files = line.settings(json!({"try_files": line.args()}), &[("policy", "try_policy")])?;
    let rewrite = line.node(json!({"handler": "rewrite", "uri": "{http.matchers.file.relative}"}));
    let routes = [route(line, Some(files.under("file")), [rewrite])];
    Ok(line.node(json!({"handler": "subroute"})).with_all("routes", routes))
}

fn encode(block: &Line) -> Outcome<Node> {
    let (mut handler, mut formats) = (block.node(json!({"handler": "encode"})), Vec::new());
    for line in block.lines() {
        match line.name() {
            "gzip" | "zstd" | "br" => formats.push(line.name()),
            "match" => {
                for test in line.contents() {
                    handler.merge(test.node(match &test.args()[..] {
                        [field, value] if test.name() == "header" => json!({"match": {"headers": {*field: [value]}}}),
                        _ => json!({"match": {test.name(): null}}),
                    }));
                }
            }
            _ => line.set(&mut handler, &[("minimum_length", "minimum_length")])?,
        }
    }
    formats.extend(block.args());
    Ok(handler.with("prefer", block.node(if formats.is_empty() { json!(["zstd", "gzip"]) } else { json!(formats) })))
}

fn basic_auth(block: &Line) -> Outcome<Node> {
    let args = block.args();
    let mut provider = block.node(json!({"hash": {"algorithm": args.first()}, "realm": args.get(1)}));
    for line in block.lines() {
        let [password] = line.args()[..] else { return Err(line.at.error("write a user's name and a password hash")) };
        provider.push("accounts", [line.node(json!({"username": line.name(), "password": password}))]);
    }
    Ok(block.node(json!({"handler": "authentication"})).with("providers.http_basic", provider))
}

fn rate_limit(block: &Line) -> Outcome<Node> {
    let mut handler = block.node(json!({"handler": "rate_limit"}));
    for line in block.lines() {
        if line.name() != "zone" {
            line.set(&mut handler, &[])?;
            continue;
        }
        let mut zone = line.node(json!({}));
        for setting in line.lines() {
            match setting.name() {
                "match" => zone.push("match", [matchers::set(setting, "")?]),
                _ => setting.set(&mut zone, &[("key", "key"), ("window", "window"), ("events", "max_events")])?,
            }
        }
        handler.add("rate_limits", zone.under(line.only_arg()?));
    }
    Ok(handler)
}

const FILE_SERVER: &Table =
    &[("root", "root"), ("hide", "hide[]"), ("index", "index_names[]"), ("precompressed", "precompressed_order[]")];
