//! Fixed answers, compression and tracing.

use serde_json::{Value, json};

use super::placeholders::Scope;
use super::{headers, values};
use crate::import::node::Node;
use crate::import::{Finding, Outcome, Session};
use crate::model::{SpanName, Template};

pub fn respond(handler: &Node, scope: &mut Scope<'_, '_, '_>) -> Outcome<Value> {
    if handler.flag("abort") {
        return Ok(json!({"abort": true}));
    }
    let at = &handler.at;
    let same_status = handler.text("status_code").is_some_and(super::placeholders::is_error_status);
    let status = if same_status { None } else { status(handler)? };
    let body = handler.text("body").map(|body| scope.template(body, at)).transpose()?;
    let mut set = json!({});
    for (name, lines) in handler.map("headers") {
        set[headers::name(name, at)?] = scope.template(&lines.as_texts().join(", "), at)?.into();
    }
    let is_redirect = matches!(status, Some(301..=303 | 307 | 308)) && body.is_none();
    let mut fields = match is_redirect.then(|| values::remove(&mut set, "Location")).flatten() {
        Some(to) => json!({"redirect": {"to": to, "status": status.filter(|status| *status != 302)}}),
        None => json!({"respond": {"status": status, "body": body}}),
    };
    fields["responseHeaders"] = values::if_any(json!({"set": values::if_any(set)}));
    Ok(fields)
}

/// The message is only for Caddy's log and error routes.
pub fn error(handler: &Node) -> Outcome<Value> {
    handler.dismiss_all(&["error", "body"]);
    Ok(json!({"respond": {"status": status(handler)?.unwrap_or(500)}}))
}

pub fn tracing(handler: &Node, scope: &mut Scope<'_, '_, '_>) -> Outcome<Value> {
    let at = &handler.at;
    let name = handler.text("span").map(|name| scope.template(name, at)).transpose()?;
    if let Some(template) = name.as_deref().and_then(|name| Template::parse(name).ok()) {
        SpanName::new(&template).map_err(|error| at.error(error.to_string()))?;
    }
    scope.shared.session.report(at.warning(
        "Lintel reads no OTEL_* variables: name the collector in the LintelConfig's tracing.endpoint, and set \
         tracing.optIn to trace only what Caddy did",
    ));
    Ok(json!({"tracing": {"spanName": name}}))
}

pub fn compress(handler: &Node) -> Outcome<Value> {
    let offered = handler.map("encodings").into_iter().map(|(name, levels)| {
        levels.dismiss();
        name
    });
    let mut encodings = Vec::new();
    for name in handler.texts("prefer").into_iter().chain(offered) {
        if !["zstd", "br", "gzip"].contains(&name) {
            return Err(handler.at.lacks(format_args!("the encoding {name}")));
        }
        encodings.extend((!encodings.contains(&name)).then_some(name));
    }
    let media_type = |pattern: &str| if pattern.ends_with("/*") { pattern.into() } else { pattern.replace('*', "") };
    let types: Vec<String> = handler.texts("match.headers.Content-Type").into_iter().map(media_type).collect();
    if let Some(odd) =
        types.iter().find(|it| it.split_once('/').is_none_or(|(_, rest)| rest.is_empty() || it.contains(';')))
    {
        return Err(handler.at.lacks(format_args!("compression of the type {odd}")));
    }
    let min_size = values::size(handler, "minimum_length")?;
    Ok(json!({"compress": {"encodings": encodings, "minSize": min_size, "types": types}}))
}

/// Reports what could not be carried over, and gives the action that turns its requests away.
pub(super) fn refusal(gap: Finding, session: &mut Session<'_>) -> Value {
    session.report(Finding {
        message: format!("{}; its requests get 503 until you replace that route", gap.message),
        ..gap.clone()
    });
    json!({"respond": {"status": 503, "body": format!("line {} was not imported", gap.at.line)}})
}

/// Whether a route answers with no backend or file, so that the request matters only through placeholders.
pub fn is_fixed(route: &Value) -> bool {
    ["respond", "redirect", "abort"].iter().any(|action| route.get(action).is_some())
}

pub fn has_action(route: &Value) -> bool {
    is_fixed(route) || ["proxy", "files", "php", "fastcgi"].iter().any(|action| route.get(action).is_some())
}

fn status(handler: &Node) -> Outcome<Option<u16>> {
    let Some(text) = handler.text("status_code") else { return Ok(None) };
    let status = text.parse().ok().filter(|status| (200..600).contains(status));
    status.map(Some).ok_or_else(|| handler.at.lacks(format_args!("the status {text}")))
}
