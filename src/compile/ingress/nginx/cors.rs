//! `enable-cors` and its settings.

use std::time::Duration;

use super::Annotations;
use super::annotations::list;
use crate::compile::cors::{Star, origin};
use crate::compile::{Fault, Severity, values};
use crate::model::{Allowed, Cors, Handler, Pattern};

pub fn read(annotations: &mut Annotations<'_, '_>) -> Option<Handler> {
    annotations.flag("enable-cors").filter(|enabled| *enabled)?;
    // ingress-nginx takes them in any case.
    let method = |text: &str| values::method(&text.to_ascii_uppercase());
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
        let report = |fault: Fault| {
            annotations.report(Severity::Warning, NAME, fault.reason, format_args!("{fault}; it is left out"));
        };
        origin(text, Star::FirstLabel).map_err(report).ok()
    });
    Allowed::Only(patterns.collect())
}

fn allowed<T>(
    annotations: &mut Annotations<'_, '_>,
    name: &'static str,
    default: &str,
    parse: impl Fn(&str) -> Result<T, Fault>,
) -> Allowed<T> {
    let all = |text: &str| match text {
        "*" => Ok(Allowed::Any),
        _ if text.contains('$') => Err(Fault::invalid("it cannot hold a variable")),
        _ => list(text).map(&parse).collect::<Result<_, _>>().map(Allowed::Only),
    };
    annotations.parse(name, all).or_else(|| all(default).ok()).unwrap_or_default()
}

const METHODS: &str = "GET,PUT,POST,DELETE,PATCH,OPTIONS";
const HEADERS: &str =
    "DNT,Keep-Alive,User-Agent,X-Requested-With,If-Modified-Since,Cache-Control,Content-Type,Range,Authorization";
