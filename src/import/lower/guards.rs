//! The handlers that decide who gets in. Each is carried over whole or not at all.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};

use super::change::{self, Kind};
use super::condition::escape;
use super::effect::Surroundings;
use super::placeholders::{Scope, reads_uri};
use super::{headers, proxy, values};
use crate::import::Outcome;
use crate::import::node::Node;

pub fn body_limit(handler: &Node, scope: &mut Scope<'_, '_, '_>) -> Outcome<Value> {
    let limit = values::size(handler, "max_size")?;
    handler.require_all_read()?;
    let host = scope.host.map(str::to_owned);
    if *scope.shared.body_limits.entry(host).or_insert_with(|| limit.clone()) != limit {
        let advice = "where several request_body limits match, Caddy takes the smallest and Lintel the last";
        scope.shared.session.report(handler.at.warning(advice));
    }
    Ok(json!({"bodyLimit": limit}))
}

pub fn rate_limit(zone: &Node, scope: &mut Scope<'_, '_, '_>) -> Outcome<Value> {
    let (requests, per) = (zone.parse::<std::num::NonZeroU32>("max_events")?, values::period(zone, "window")?);
    let (requests, per) = requests.zip(per).ok_or_else(|| zone.at.error("a zone needs events and a window"))?;
    let key = scope.template(zone.text("key").unwrap_or("all"), &zone.at)?;
    zone.require_all_read()?;
    Ok(json!({"rateLimits": [{"requests": requests, "per": per, "key": key}]}))
}

pub fn basic_auth(handler: &Node, scope: &mut Scope<'_, '_, '_>) -> Outcome<Value> {
    let provider =
        handler.get("providers.http_basic").ok_or_else(|| handler.at.lacks("this kind of authentication"))?;
    provider.dismiss_all(&["hash_cache"]);
    if let Some(algorithm) = provider.text("hash.algorithm").filter(|algorithm| *algorithm != "bcrypt") {
        return Err(handler.at.lacks(format_args!("the password hash {algorithm}")));
    }
    let mut file = String::new();
    for account in provider.list("accounts") {
        let [user, hash] = ["username", "password"].map(|key| account.text(key).unwrap_or_default());
        let (user, hash) = (scope.literal(user, &account.at)?, scope.literal(hash, &account.at)?);
        // Older versions of Caddy wrote the hash in base64.
        let hash = BASE64_STANDARD.decode(&hash).ok().and_then(|bytes| String::from_utf8(bytes).ok()).unwrap_or(hash);
        if !hash.starts_with("$2") || hash.len() != 60 || user.contains([':', '\n']) {
            return Err(account.at.error(format!("{user} needs a bcrypt hash, as caddy hash-password makes")));
        }
        file += &format!("{user}:{hash}\n");
    }
    let realm = provider.text("realm");
    handler.require_all_read()?;
    if file.is_empty() {
        return Err(handler.at.error("there is no account"));
    }
    let secret = scope.shared.companions.add("Secret", "users", "auth", &file);
    Ok(json!({"basicAuth": {"secret": secret, "realm": realm, "keepHeader": true}}))
}

/// A proxy whose 2xx answers only change the request's headers, which then goes on.
pub fn is_forward_auth(proxy: &Node) -> bool {
    copied_headers(proxy).is_some()
}

pub fn forward_auth(handler: &Node, around: &Surroundings<'_>, scope: &mut Scope<'_, '_, '_>) -> Outcome<Value> {
    let at = &handler.at;
    let copies = copied_headers(handler).unwrap_or_default();
    if let Some((from, to)) = copies.iter().find(|(from, to)| !from.eq_ignore_ascii_case(to)) {
        return Err(at.lacks(format_args!("copying {from} under the name {to}")));
    }
    if handler.text("rewrite.method").is_some_and(|method| method != "GET") {
        return Err(at.lacks("asking with another method than GET"));
    }
    handler.dismiss_all(&["handle_response"]);
    proxy::tuning(handler, scope.shared.session);
    let (mut auth, mut edits) = (proxy::single_target(handler, scope)?, proxy::request_headers(handler, scope)?);
    auth["path"] = scope.template(handler.text("rewrite.uri").unwrap_or("/"), at)?.into();
    auth["copyHeaders"] = copies.iter().map(|(name, _)| headers::name(name, at)).collect::<Outcome<_>>()?;
    for (name, usual) in [("X-Forwarded-Method", "{method}"), ("X-Forwarded-Uri", "{uri}")] {
        if edits["set"][name] == usual {
            values::remove(&mut edits["set"], name);
        }
    }
    if !around.pending.is_empty() && reads_uri(&json!([auth, edits]).to_string()) {
        return Err(at.lacks("the changed path in a request to the authentication server"));
    }
    if let Some(path) = auth["path"].as_str().filter(|path| !path.contains('?') && !path.contains("{uri}")) {
        auth["path"] = format!("{path}{{?query}}").into();
    }
    // Lintel tells the server of the URI that the client sent, and Caddy of the URI as it now is.
    let uri = match &around.pending.iter().map(|change| &change.kind).collect::<Vec<_>>()[..] {
        [] => around.rewritten.then_some("{uri}"),
        [Kind::StripPrefix(prefix)] if scope.capture.is_none() && around.requests.implies(&change::under(prefix)) => {
            scope.capture = Some(format!("(?i)^{}/?(.*)$", escape(prefix)));
            Some("/{re.1}{?query}")
        }
        _ => return Err(at.lacks("forward_auth after these changes to the request")),
    };
    if edits["set"].get("X-Forwarded-Uri").is_none() {
        edits["set"]["X-Forwarded-Uri"] = json!(uri);
    }
    edits["set"] = values::if_any(edits["set"].take());
    auth["requestHeaders"] = values::if_any(edits);
    handler.require_all_read()?;
    Ok(json!({"forwardAuth": auth}))
}

/// From which header of the answer to which of the request.
fn copied_headers(proxy: &Node) -> Option<Vec<(&str, &str)>> {
    let [on_success] = proxy.list("handle_response") else { return None };
    (on_success.texts("match.status_code") == ["2"]).then_some(())?;
    let mut copies = Vec::new();
    for handler in on_success.list("routes").iter().flat_map(|route| route.list("handle")) {
        matches!(handler.text("handler")?, "headers" | "vars").then_some(())?;
        for (to, values) in handler.map("request.set") {
            let [value] = values.as_texts()[..] else { return None };
            copies.push((value.strip_prefix("{http.reverse_proxy.header.")?.strip_suffix('}')?, to));
        }
    }
    copies.sort_unstable();
    Some(copies)
}
