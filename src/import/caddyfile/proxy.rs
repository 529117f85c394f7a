//! `reverse_proxy`, and the two directives that are shorthands for it.

use serde_json::json;

use super::directives::{add_header_edit, header_edit};
use super::line::{Line, Table};
use super::routes::route;
use super::{address, tls};
use crate::import::Outcome;
use crate::import::node::Node;

pub fn reverse_proxy(block: &Line) -> Outcome<Node> {
    proxy(block, &[])
}

pub fn forward_auth(block: &Line) -> Outcome<Node> {
    let mut handler = proxy(block, &["uri", "copy_headers"])?;
    let mut on_success = block.node(json!({"match": {"status_code": [2]}}));
    for line in block.lines() {
        if line.name() == "uri" {
            handler.add("rewrite", line.node(json!({"method": "GET", "uri": line.only_arg()?})));
        } else if line.name() == "copy_headers" {
            let in_block = line.lines().iter().flat_map(|line| &line.words).map(|word| word.text.as_str());
            for field in line.args().into_iter().chain(in_block) {
                let (from, to) = field.split_once('>').unwrap_or((field, field));
                let set = json!({to: [format!("{{http.reverse_proxy.header.{from}}}")]});
                on_success
                    .push("routes", [line.node(json!({"handle": [{"handler": "headers", "request": {"set": set}}]}))]);
            }
        }
    }
    if handler.get("rewrite").is_none() {
        return Err(block.misuse("a block with a uri"));
    }
    Ok(handler.with_all("handle_response", [on_success]))
}

/// The lookup of the script, and the proxy. Caddy's third route, which adds a slash to a folder, is part of `php`.
pub fn php(block: &Line) -> Outcome<Node> {
    const OWN: [&str; 5] = ["root", "env", "split", "index", "try_files"];
    let mut transport = block.node(json!({"protocol": "fastcgi"}));
    let (mut index, mut try_files, mut split) = ("index.php", None, vec![".php"]);
    for line in block.lines() {
        match line.name() {
            "index" => index = line.only_arg()?,
            "try_files" => try_files = Some(line.node(json!(line.args()))),
            "split" => split = line.args(),
            "root" | "env" => transport_setting(line, &mut transport)?,
            _ => {}
        }
    }
    let handler = proxy(block, &OWN)?.with("transport", transport.with("split_path", block.node(json!(split))));
    let scripts = block.node(json!({"path": split.iter().map(|end| format!("*{end}")).collect::<Vec<_>>()}));
    let lookup = (index != "off").then(|| {
        let usual = || block.node(json!(["{path}", format!("{{path}}/{index}"), index]));
        let files = block.node(json!({"split_path": split})).with("try_files", try_files.unwrap_or_else(usual));
        let rewrite = block.node(json!({"handler": "rewrite", "uri": "{http.matchers.file.relative}"}));
        route(block, Some(files.under("file")), [rewrite])
    });
    let routes = lookup.into_iter().chain([route(block, Some(scripts), [handler])]);
    Ok(block.node(json!({"handler": "subroute"})).with_all("routes", routes))
}

fn proxy(block: &Line, skipped: &[&str]) -> Outcome<Node> {
    let mut handler = block.node(json!({"handler": "reverse_proxy"}));
    upstreams(block, &mut handler)?;
    for line in block.lines().iter().filter(|line| !skipped.contains(&line.name())) {
        let args = line.args();
        match (line.name(), &args[..]) {
            ("to", _) => upstreams(line, &mut handler)?,
            ("header_up", _) => add_header_edit(&mut handler, "headers.request", line, header_edit(line, &args)?),
            ("header_down", _) => add_header_edit(&mut handler, "headers.response", line, header_edit(line, &args)?),
            ("method" | "rewrite", _) => {
                line.set(&mut handler, &[("method", "rewrite.method"), ("rewrite", "rewrite.uri")])?
            }
            ("lb_policy", [policy, values @ ..]) => {
                let chosen = match (*policy, values.first()) {
                    ("weighted_round_robin", _) => json!({"policy": policy, "weights": values}),
                    ("header", field) => json!({"policy": policy, "field": field}),
                    ("query", key) => json!({"policy": policy, "key": key}),
                    ("cookie", name) => json!({"policy": policy, "name": name}),
                    _ => json!({"policy": policy}),
                };
                handler.add("load_balancing.selection_policy", line.settings(chosen, &[("max_age", "max_age")])?);
            }
            ("health_headers", _) => {
                for header in line.lines() {
                    handler.add("health_checks.active.headers", header.node(json!({header.name(): header.args()})));
                }
            }
            ("transport", [protocol]) => {
                let mut transport = line.node(json!({"protocol": protocol}));
                line.lines().iter().try_for_each(|line| transport_setting(line, &mut transport))?;
                handler.add("transport", transport);
            }
            _ => line.set(&mut handler, PROXY)?,
        }
    }
    Ok(handler)
}

fn upstreams(line: &Line, handler: &mut Node) -> Outcome<()> {
    for text in line.args() {
        let (scheme, rest) = text.split_once("://").unwrap_or(("", text));
        if !scheme.is_empty() && rest.contains('/') {
            return Err(line.at.error(format!("the upstream {text} cannot have a path: use rewrite")));
        }
        match scheme {
            "https" => handler.add("transport.tls", line.node(json!({}))),
            "h2c" => handler.add("transport.versions", line.node(json!(["h2c", "2"]))),
            "http" | "" => {}
            _ => return Err(line.at.error(format!("the upstream {text} must be http, https or h2c"))),
        }
        let (host, port) = address::split(rest);
        let port = port.unwrap_or(if scheme == "https" { "443" } else { "80" });
        let dials = match port.split_once('-').map(|(from, to)| (from.parse::<u16>(), to.parse::<u16>())) {
            Some((Ok(from), Ok(to))) => (from..=to).map(|port| address::join(host, port)).collect(),
            _ if rest.contains(['/', '{']) => vec![rest.into()],
            _ => vec![address::join(host, port)],
        };
        handler.push("upstreams", dials.into_iter().map(|dial| line.node(json!({"dial": dial}))));
    }
    Ok(())
}

fn transport_setting(line: &Line, transport: &mut Node) -> Outcome<()> {
    match (line.name(), &line.args()[..]) {
        ("tls", []) => transport.add("tls", line.node(json!({}))),
        ("tls_trust_pool", _) => transport.add("tls.ca", tls::trust_pool(line)?),
        ("tls_client_auth", [certificate, key]) => {
            let files = json!({"client_certificate_file": certificate, "client_certificate_key_file": key});
            transport.add("tls", line.node(files));
        }
        ("env", &[name, value]) => transport.add("env", line.node(json!({name: value}))),
        _ => line.set(transport, TRANSPORT)?,
    }
    Ok(())
}

const PROXY: &Table = &[
    ("lb_retries", "load_balancing.retries"),
    ("lb_try_duration", "load_balancing.try_duration"),
    ("lb_try_interval", "load_balancing.try_interval"),
    ("health_uri", "health_checks.active.uri"),
    ("health_path", "health_checks.active.path"),
    ("health_interval", "health_checks.active.interval"),
    ("health_timeout", "health_checks.active.timeout"),
    ("health_status", "health_checks.active.expect_status"),
    ("health_passes", "health_checks.active.passes"),
    ("health_fails", "health_checks.active.fails"),
    ("fail_duration", "health_checks.passive.fail_duration"),
    ("max_fails", "health_checks.passive.max_fails"),
    ("flush_interval", "flush_interval"),
    ("stream_close_delay", "stream_close_delay"),
    ("trusted_proxies", "trusted_proxies[]"),
    ("dial_timeout", "transport.dial_timeout"),
    ("read_timeout", "transport.read_timeout"),
    ("write_timeout", "transport.write_timeout"),
];
const TRANSPORT: &Table = &[
    ("tls_insecure_skip_verify", "tls.insecure_skip_verify"),
    ("tls_server_name", "tls.server_name"),
    ("tls_trusted_ca_certs", "tls.root_ca_pem_files[]"),
    ("versions", "versions[]"),
    ("proxy_protocol", "proxy_protocol"),
    ("dial_timeout", "dial_timeout"),
    ("response_header_timeout", "response_header_timeout"),
    ("read_timeout", "read_timeout"),
    ("write_timeout", "write_timeout"),
    ("keepalive", "keep_alive.idle_timeout"),
    ("keepalive_idle_conns", "keep_alive.max_idle_conns"),
    ("keepalive_idle_conns_per_host", "keep_alive.max_idle_conns_per_host"),
    ("read_buffer", "read_buffer_size"),
    ("write_buffer", "write_buffer_size"),
    ("compression", "compression"),
    ("root", "root"),
    ("split", "split_path[]"),
];
