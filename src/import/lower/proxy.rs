//! The `reverse_proxy` handler.

use std::net::IpAddr;
use std::time::Duration;

use serde_json::{Value, json};

use super::placeholders::Scope;
use super::{change, headers, values};
use crate::import::node::Node;
use crate::import::{Outcome, Place, Session};

/// The fields of the route that proxies.
pub fn lower(handler: &Node, scope: &mut Scope<'_, '_, '_>) -> Outcome<Value> {
    let at = &handler.at;
    if let Some(key) = ["handle_response", "dynamic_upstreams"].into_iter().find(|key| handler.get(key).is_some()) {
        return Err(at.lacks(format_args!("{key} in reverse_proxy")));
    }
    let urls = urls(handler, scope)?;
    let policy = handler.get("load_balancing.selection_policy");
    let weights = policy.map(|policy| policy.texts("weights")).unwrap_or_default();
    let weight = |index: usize| weights.get(index).and_then(|weight| weight.parse::<u32>().ok());
    let backend = |(index, url)| json!({"url": url, "weight": weight(index)});
    let mut proxy = match &urls[..] {
        [url] => json!({"url": url}),
        _ => json!({"backends": urls.iter().enumerate().map(backend).collect::<Value>()}),
    };
    let versions = handler.texts("transport.versions");
    let protocol = if versions.contains(&"h2c") || versions == ["2"] { "http2" } else { "http1" };
    proxy["protocol"] = json!((protocol == "http2" || versions == ["1.1"]).then_some(protocol));
    proxy["tls"] = tls(handler, scope)?;
    proxy["proxyProtocol"] = json!(handler.text("transport.proxy_protocol"));
    proxy["retries"] = retries(handler)?;
    proxy["healthCheck"] = handler.get("health_checks.active").map(health_check).transpose()?.unwrap_or_default();
    if let Some(policy) = policy {
        let balance = balance(policy, scope);
        values::extend(&mut proxy, scope.shared.session.check(balance).unwrap_or_default());
    }
    tuning(handler, scope.shared.session);

    let mut route = json!({"proxy": proxy, "timeouts": timeouts(handler)?});
    route["requestHeaders"] = values::if_any(request_headers(handler, scope)?);
    if let Some(operations) = handler.get("headers.response") {
        let edits = headers::joined(headers::of_response(operations, scope)?, "responseHeaders", at)?;
        route["responseHeaders"] = values::if_any(edits);
    }
    if let Some(rewrite) = handler.get("rewrite") {
        change::rewrite(rewrite, scope)?.into_iter().for_each(|change| values::extend(&mut route, change.fields));
    }
    // A Caddyfile's block for answers may be what keeps some from the client.
    let unread = handler.unread().into_iter().find(|gap| gap.message.starts_with("handle_response"));
    unread.map_or(Ok(route), Err)
}

/// `url` and `tls`, for where Lintel has room for one server.
pub fn single_target(handler: &Node, scope: &mut Scope<'_, '_, '_>) -> Outcome<Value> {
    let [url] =
        <[_; 1]>::try_from(urls(handler, scope)?).map_err(|_| handler.at.lacks("more than one upstream here"))?;
    Ok(json!({"url": url, "tls": tls(handler, scope)?}))
}

/// Caddy sends the client's `Host` over plain HTTP, and the upstream's over TLS. Lintel's `url` always sends its own.
pub fn request_headers(handler: &Node, scope: &mut Scope<'_, '_, '_>) -> Outcome<Value> {
    let changes = handler.get("headers.request").map(|it| headers::of_request(it, scope)).transpose()?;
    let changes = changes.into_iter().flatten().map(|change| change.fields);
    let mut edits = headers::joined(changes, "requestHeaders", &handler.at)?;
    let kept =
        handler.get("transport.tls").is_none().then(|| scope.template("{header.Host}", &handler.at)).transpose()?;
    let host = edits["set"]["Host"].as_str().map(String::from).or(kept);
    edits["set"]["Host"] = json!(host.filter(|host| host != "{upstream_hostport}"));
    edits["set"] = values::if_any(edits["set"].take());
    Ok(edits)
}

/// Each upstream as `host:port`.
pub fn addresses(handler: &Node, scope: &mut Scope<'_, '_, '_>) -> Outcome<Vec<String>> {
    let mut addresses = Vec::new();
    for upstream in handler.list("upstreams") {
        let dial = scope.literal(upstream.text("dial").unwrap_or_default(), &upstream.at)?;
        addresses.push(address(dial.trim_start_matches("tcp/"), &upstream.at, scope.shared.session)?);
    }
    match addresses.len() {
        0 => Err(handler.at.error("there is no upstream with a fixed address")),
        33.. => Err(handler.at.lacks("a list of more than 32 upstreams")),
        _ => Ok(addresses),
    }
}

pub(super) fn address(dial: &str, at: &Place, session: &mut Session<'_>) -> Outcome<String> {
    let (host, port) = dial.rsplit_once(':').unwrap_or((dial, "80"));
    let host = if host.is_empty() { "localhost" } else { host };
    let name = host.trim_matches(['[', ']']);
    if !port.parse::<u16>().is_ok_and(|port| port > 0) || name.contains('*') || super::matchers::host(name).is_none() {
        return Err(at.lacks(format_args!("the upstream {dial}")));
    }
    if name == "localhost" || name.parse::<IpAddr>().is_ok_and(|address| address.is_loopback()) {
        session.report(at.warning(format!("in a cluster, {host} is Lintel's own pod: name the Service instead")));
    }
    Ok(format!("{host}:{port}"))
}

pub fn timeouts(handler: &Node) -> Outcome<Value> {
    let period = |key: &str| values::period(handler, &format!("transport.{key}"));
    let read = period("read_timeout")?.or(period("response_header_timeout")?);
    Ok(values::if_any(json!({"connect": period("dial_timeout")?, "read": read, "send": period("write_timeout")?})))
}

fn urls(handler: &Node, scope: &mut Scope<'_, '_, '_>) -> Outcome<Vec<String>> {
    if let Some(protocol) = handler.text("transport.protocol").filter(|protocol| *protocol != "http") {
        return Err(handler.at.lacks(format_args!("the transport {protocol}")));
    }
    let (scheme, usual) = if handler.get("transport.tls").is_some() { ("https", ":443") } else { ("http", ":80") };
    let url = |address: String| format!("{scheme}://{}", address.strip_suffix(usual).unwrap_or(&address));
    Ok(addresses(handler, scope)?.into_iter().map(url).collect())
}

fn tls(handler: &Node, scope: &mut Scope<'_, '_, '_>) -> Outcome<Value> {
    let Some(tls) = handler.get("transport.tls") else { return Ok(Value::Null) };
    let own = tls.text("client_certificate_file").zip(tls.text("client_certificate_key_file"));
    let insecure = tls.flag("insecure_skip_verify");
    Ok(values::if_any(json!({
        "serverName": tls.text("server_name").map(|name| scope.literal(name, &tls.at)).transpose()?,
        "ca": Some(scope.shared.ca(tls, "root_ca_pem_files")?).filter(|_| !insecure),
        "insecureSkipVerify": values::switch(insecure),
        "clientSecret": own.map(|(certificate, key)| scope.shared.ask_for_key_pair(certificate, key, &tls.at)),
    })))
}

fn balance(policy: &Node, scope: &mut Scope<'_, '_, '_>) -> Outcome<Value> {
    let hash = |key: String| json!({"balance": "hash", "hashKey": key});
    Ok(match policy.text("policy").unwrap_or_default() {
        "random" | "round_robin" | "weighted_round_robin" => json!({}),
        "least_conn" | "random_choose" => json!({"balance": "leastRequests"}),
        "client_ip_hash" => json!({"balance": "hash"}),
        "ip_hash" => hash("{remote_host}".into()),
        "uri_hash" => hash("{uri}".into()),
        "query" => hash(format!("{{query.{}}}", policy.text("key").unwrap_or_default())),
        "header" => {
            hash(scope.template(&format!("{{header.{}}}", policy.text("field").unwrap_or_default()), &policy.at)?)
        }
        "cookie" => {
            policy.dismiss_all(&["secret"]);
            let max_age = values::period(policy, "max_age")?;
            json!({"stickyCookie": {"name": policy.text("name").unwrap_or("lb"), "maxAge": max_age}})
        }
        other => return Err(policy.at.lacks(format_args!("the policy {other}"))),
    })
}

/// Caddy can try for a time, and Lintel a number of times, so the tries are spread over that time.
fn retries(handler: &Node) -> Outcome<Value> {
    let interval = values::duration(handler, "load_balancing.try_interval")?;
    let count = handler.parse::<u32>("load_balancing.retries")?.filter(|count| *count > 0);
    let (attempts, backoff) = match (count, values::duration(handler, "load_balancing.try_duration")?) {
        (Some(count), _) => (count.min(MAX_RETRIES), interval),
        (None, Some(total)) => {
            let tries = total.div_duration_f64(interval.unwrap_or(Duration::from_millis(250))) as u32;
            (tries.clamp(1, MAX_RETRIES), Some(total / tries.clamp(1, MAX_RETRIES)))
        }
        (None, None) => return Ok(Value::Null),
    };
    Ok(json!({"attempts": attempts, "backoff": backoff.map(values::duration_text)}))
}

fn health_check(active: &Node) -> Outcome<Value> {
    let path = active.text("uri").or(active.text("path")).unwrap_or("/");
    let statuses = match active.text("expect_status") {
        None | Some("2" | "2xx") => None,
        Some(text) => {
            let status = text.parse::<u16>().ok().filter(|status| (200..600).contains(status));
            Some([status.ok_or_else(|| active.at.lacks(format_args!("the class of statuses {text}")))?])
        }
    };
    Ok(json!({
        "path": format!("/{}", path.trim_start_matches('/')),
        "host": active.texts("headers.Host").first(),
        "statuses": statuses,
        "interval": values::period(active, "interval")?.unwrap_or("30s".into()),
        "timeout": values::period(active, "timeout")?,
        "fails": active.parse::<u32>("fails")?.unwrap_or(1),
        "passes": active.parse::<u32>("passes")?,
    }))
}

/// Settings without which a proxy still works, and lets nobody further.
pub(super) fn tuning(handler: &Node, session: &mut Session<'_>) {
    // Lintel flushes at once, closes no stream on a reload, and does not ask backends to compress.
    handler.dismiss_all(&["flush_interval", "stream_close_delay", "transport.compression"]);
    for path in ["transport.keep_alive", "transport.read_buffer_size", "transport.write_buffer_size"] {
        session.advise(handler.get(path), "Lintel sizes its own pools and buffers, so this is left out");
    }
    if let Some(ranges) = handler.get("trusted_proxies") {
        ranges.dismiss();
        session.report(ranges.at.error("Lintel trusts proxies for all routes or none: list these in trustedProxies"));
    }
    let passive = ["fail_duration", "max_fails"].map(|key| handler.get(&format!("health_checks.passive.{key}")));
    for setting in passive {
        session.advise(setting, "Lintel sets aside backends that fail by its own rule, so this is left out");
    }
}

const MAX_RETRIES: u32 = 10;
