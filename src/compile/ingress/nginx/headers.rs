//! The headers that annotations, and ingress-nginx's class, set and change.

use http::{HeaderName, header};

use super::Annotations;
use super::regex::pattern;
use crate::compile::ingress::Dialect;
use crate::compile::{Fault, secrets, values};
use crate::model::{Handler, HeaderAction, HeaderEdit, Part, Pattern, Placeholder, Template};
use crate::source::Kind;

/// What ingress-nginx tells every backend, where that differs from what Lintel does.
pub fn forwarded(annotations: &Annotations<'_, '_>) -> Option<Handler> {
    if annotations.dialect != Dialect::Nginx {
        return None;
    }
    let name = HeaderName::from_static;
    let received = |from| HeaderAction::SetUnlessEmpty(Placeholder::Received(name(from)).into());
    let mut edits = vec![
        HeaderEdit { name: name("x-request-id"), action: received("x-request-id") },
        HeaderEdit { name: name("x-original-forwarded-for"), action: received("x-forwarded-for") },
        set(name("x-forwarded-for"), Placeholder::ClientIp.into()),
        set(name("x-forwarded-scheme"), Placeholder::Scheme.into()),
        set(name("x-scheme"), Placeholder::Scheme.into()),
    ];
    if !annotations.settings().underscores {
        edits.push(HeaderEdit { name: name("_"), action: HeaderAction::RemoveContaining });
    }
    Some(Handler::RequestHeaders(edits))
}

pub fn on_request(annotations: &mut Annotations<'_, '_>, from_snippet: Vec<HeaderEdit>) -> Option<Handler> {
    let variables = annotations.variables.clone();
    let value = |text| variables.expand(values::header_value(text)?);
    let mut edits = Vec::from_iter(annotations.parse("upstream-vhost", value).map(|host| set(header::HOST, host)));
    if annotations.text("rewrite-target").is_some() {
        let prefix = annotations
            .parse("x-forwarded-prefix", |text| variables.with_groups(true).expand(values::header_value(text)?));
        edits.extend(prefix.map(|prefix| set(HeaderName::from_static("x-forwarded-prefix"), prefix)));
    }
    edits.extend(from_snippet);
    (!edits.is_empty()).then_some(Handler::RequestHeaders(edits))
}

pub fn on_response(annotations: &mut Annotations<'_, '_>, from_snippet: Vec<HeaderEdit>) -> Option<Handler> {
    let mut edits = relocate(annotations);
    edits.extend(cookie_attribute(annotations, "proxy-cookie-domain", "domain"));
    edits.extend(cookie_attribute(annotations, "proxy-cookie-path", "path"));
    edits.extend(from_config_map(annotations, "custom-headers"));
    edits.extend(from_snippet);
    (!edits.is_empty()).then_some(Handler::ResponseHeaders(edits))
}

/// Sets a header for each entry of the ConfigMap that an annotation names.
pub fn from_config_map(annotations: &mut Annotations<'_, '_>, annotation: &'static str) -> Vec<HeaderEdit> {
    let Some(name) = annotations.reference(annotation, Kind::ConfigMap) else { return Vec::new() };
    let variables = annotations.variables.clone();
    let edits = name.and_then(|name| secrets::config_map(annotations.reader, &name)).and_then(|entries| {
        let edits = entries.iter().map(|(name, value)| {
            let value = String::from_utf8_lossy(value);
            Ok(set(editable(name)?, variables.expand(values::header_value(value.trim())?)?))
        });
        edits.collect()
    });
    annotations.or_deny(annotation, edits).unwrap_or_default()
}

pub fn editable(name: &str) -> Result<HeaderName, Fault> {
    let name = values::header_name(name)?;
    match HeaderEdit::is_reserved(&name) {
        true => Err(Fault::invalid(format!("the header {name} frames the message, and only Lintel sets it"))),
        false => Ok(name),
    }
}

pub fn set(name: HeaderName, value: Template) -> HeaderEdit {
    HeaderEdit { name, action: HeaderAction::Set(value) }
}

pub fn remove(name: HeaderName) -> HeaderEdit {
    HeaderEdit { name, action: HeaderAction::Remove }
}

/// Replaces the start of the URL in `Location` and `Refresh`.
fn relocate(annotations: &mut Annotations<'_, '_>) -> Vec<HeaderEdit> {
    let is_on = |text: &&str| !["off", "default"].contains(text);
    let variables = annotations.variables.with_groups(true);
    let Some(from) = annotations.text("proxy-redirect-from").filter(is_on) else { return Vec::new() };
    let Some(to) = annotations.parse("proxy-redirect-to", |text| variables.expand(text)) else { return Vec::new() };
    let edits = annotations.parse("proxy-redirect-from", |_| {
        let edit = |name, pattern, with| HeaderEdit { name, action: HeaderAction::Replace { pattern, with } };
        if let Some(expression) = from.strip_prefix('~') {
            let inner = pattern(expression.trim_start_matches('*'), expression.starts_with('*'))?;
            return Ok(vec![edit(header::LOCATION, Pattern::new(&format!("^.*?(?:{inner}).*$"))?, to)]);
        }
        let from = regex::escape(from);
        Ok(vec![
            edit(header::LOCATION, Pattern::new(&format!("^{from}"))?, to.clone()),
            edit(header::REFRESH, Pattern::new(&format!("((?i:url=)){from}"))?, between_groups(&to)),
        ])
    });
    edits.unwrap_or_default()
}

/// Replaces a cookie's whole domain, or the start of its path.
fn cookie_attribute(
    annotations: &mut Annotations<'_, '_>,
    annotation: &'static str,
    attribute: &str,
) -> Option<HeaderEdit> {
    let variables = annotations.variables.clone();
    annotations.text(annotation).filter(|text| *text != "off")?;
    annotations.parse(annotation, |text| {
        let words: Vec<_> = text.split_whitespace().map(|word| word.trim_matches('"')).collect();
        let (from, to) = match words[..] {
            [from, to] if !from.starts_with('~') => (from, variables.expand(to)?),
            _ => {
                return Err(Fault::invalid(format!(
                    "write the {attribute} to replace and the new one, with a space between"
                )));
            }
        };
        let pattern = match attribute {
            "domain" => format!(r"(?i)(;\s*domain=)\.?{}(;|$)", regex::escape(from.trim_start_matches('.'))),
            _ => format!(r"(;\s*(?i:path)=){}", regex::escape(from)),
        };
        let action = HeaderAction::Replace { pattern: Pattern::new(&pattern)?, with: between_groups(&to) };
        Ok(HeaderEdit { name: header::SET_COOKIE, action })
    })
}

fn between_groups(text: &Template) -> Template {
    let group = |number: &str| [Part::Value(Placeholder::Capture(number.into()))];
    [&group("1")[..], text.parts(), &group("2")].concat().into_iter().collect()
}
