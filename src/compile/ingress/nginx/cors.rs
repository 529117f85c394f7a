//! `enable-cors` and its settings.

use std::time::Duration;

use http::Method;

use super::Annotations;
use super::annotations::list;
use crate::compile::{Fault, Reason, Severity, values};
use crate::model::{Allowed, Cors, Handler, Pattern};

pub fn read(annotations: &mut Annotations<'_, '_>) -> Option<Handler> {
    annotations.flag("enable-cors").filter(|enabled| *enabled)?;
    let method =
        |text: &str| text.parse::<Method>().map_err(|_| Fault::invalid(format!("{text:?} is not an HTTP method")));
    let cors = Cors {
        origins: origins(annotations),
        methods: allowed(annotations, "cors-allow-methods", METHODS, method),
        headers: allowed(annotations, "cors-allow-headers", HEADERS, values::header_name),
        expose: allowed(annotations, "cors-expose-headers", "", values::header_name),
        credentials: annotations.flag("cors-allow-credentials").unwrap_or(true),
        max_age: Some(annotations.seconds("cors-max-age").unwrap_or(Duration::from_secs(1_728_000))),
        loose: true,
    };
    Some(Handler::Cors(cors.into()))
}

/// A bad origin is left out. Falling back to the default would allow every origin.
fn origins(annotations: &mut Annotations<'_, '_>) -> Allowed<Pattern> {
    const NAME: &str = "cors-allow-origin";
    let text = annotations.text(NAME).unwrap_or("*");
    if list(text).any(|origin| origin == "*") {
        return Allowed::Any;
    }
    let patterns = list(text).filter_map(|text| {
        let pattern = origin(text);
        if pattern.is_none() {
            let message = format_args!("{text:?} is not an origin such as https://*.example.com:8443; it is left out");
            annotations.report(Severity::Warning, NAME, Reason::INVALID_VALUE, message);
        }
        pattern
    });
    Allowed::Only(patterns.collect())
}

fn origin(text: &str) -> Option<Pattern> {
    let (scheme, rest) = text.split_once("://").unwrap_or(("", text));
    let (label, name) =
        rest.strip_prefix('*').filter(|name| name.starts_with('.')).map_or(("", rest), |name| ("[a-z0-9-]+", name));
    let is_plain =
        |text: &str| !text.is_empty() && text.chars().all(|c| c.is_ascii_alphanumeric() || ".-:[]".contains(c));
    let pattern = match text {
        "null" => text.into(),
        _ if is_plain(scheme) && is_plain(name) => {
            format!("(?i){}://{label}{}", regex::escape(scheme), regex::escape(name))
        }
        _ => return None,
    };
    Pattern::whole(&pattern).ok()
}

fn allowed<T>(
    annotations: &mut Annotations<'_, '_>,
    name: &'static str,
    default: &str,
    parse: impl Fn(&str) -> Result<T, Fault>,
) -> Allowed<T> {
    let all = |text: &str| match text {
        "*" => Ok(Allowed::Any),
        _ => list(text).map(&parse).collect::<Result<_, _>>().map(Allowed::Only),
    };
    annotations.parse(name, all).or_else(|| all(default).ok()).unwrap_or_default()
}

const METHODS: &str = "GET,PUT,POST,DELETE,PATCH,OPTIONS";
const HEADERS: &str =
    "DNT,Keep-Alive,User-Agent,X-Requested-With,If-Modified-Since,Cache-Control,Content-Type,Range,Authorization";
