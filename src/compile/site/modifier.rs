//! The modifiers of a Site or a route, in the one order in which they apply.
//!
//! A mistake in one that only dresses the response leaves that one out. A mistake in any other denies the route.

use std::time::Duration;

use http::header;

use super::scope::{BROKEN_PROTECTION, BROKEN_ROUTE, Scope};
use super::{action, guard};
use crate::api::{self, BackendTimeouts, CorsPolicy, HeaderChanges, Hsts, Modifiers, Token};
use crate::compile::cors::{Star, origin};
use crate::compile::{Fault, values};
use crate::model::{
    Allowed, Compress, Cors, Handler, HeaderAction, HeaderEdit, Matcher, Pattern, Placeholder, RequestProtocol,
    Rewrite, RouteTracing, SpanName, Template, Timeouts, decode_path,
};

pub struct Modified {
    pub handlers: Vec<Handler>,
    /// Edits that must wait until a backend is chosen, because they name it or override its `Host`.
    pub for_backend: Vec<HeaderEdit>,
}

pub fn translate(wanted: &Modifiers, field: &str, scope: &mut Scope<'_, '_>) -> Modified {
    let mut handlers = Vec::from_iter(wanted.compress.as_ref().and_then(|wanted| compress(wanted, field, scope)));
    handlers.extend(of_every_response(wanted, field, scope));
    handlers.extend(wanted.hsts.as_ref().and_then(|wanted| hsts(wanted, field, scope)));
    handlers.extend(wanted.cors.as_ref().and_then(|wanted| cors(wanted, &format!("{field}.cors"), scope)));
    let pages = scope.each(format_args!("{field}.errorPages"), &wanted.error_pages, action::error_page);
    let pages: Vec<_> = pages.into_iter().flatten().collect();
    handlers.extend((!pages.is_empty()).then_some(Handler::ErrorPages(pages)));
    handlers.extend(wanted.timeouts.as_ref().and_then(|wanted| timeouts(wanted, field, scope)));

    let guards = guard::translate(wanted, field, scope);
    let rewrites = rewrites(wanted, field, scope);
    let edits = wanted
        .request_headers
        .iter()
        .flat_map(|wanted| header_edits(wanted, &format!("{field}.requestHeaders"), scope));
    let mut for_backend = Vec::new();
    match (guards, rewrites, edits.collect::<Option<Vec<_>>>()) {
        (None, _, _) => handlers.push(BROKEN_PROTECTION),
        (Some(guards), Some(rewrites), Some(mut edits)) => {
            handlers.extend(guards.into_iter().chain(rewrites.into_iter().map(Handler::Rewrite)));
            let sets_host =
                |edit: &HeaderEdit| edit.name == header::HOST && matches!(edit.action, HeaderAction::Set(_));
            for_backend.extend(edits.iter().filter(|edit| sets_host(edit) || names_upstream(edit)).cloned());
            edits.retain(|edit| !names_upstream(edit));
            handlers.extend((!edits.is_empty()).then_some(Handler::RequestHeaders(edits)));
        }
        (Some(guards), _, _) => handlers.extend(guards.into_iter().chain([BROKEN_ROUTE])),
    }
    Modified { handlers, for_backend }
}

/// The modifiers that also apply to the redirect to HTTPS.
pub fn of_every_response(wanted: &Modifiers, field: &str, scope: &mut Scope<'_, '_>) -> Vec<Handler> {
    let edits = wanted
        .response_headers
        .iter()
        .flat_map(|wanted| header_edits(wanted, &format!("{field}.responseHeaders"), scope));
    let edits: Vec<_> = edits.flatten().collect();
    let edits = (!edits.is_empty()).then_some(Handler::ResponseHeaders(edits));
    let tracing = wanted.tracing.as_ref().map(|wanted| tracing(wanted, field, scope));
    wanted.access_log.map(Handler::AccessLog).into_iter().chain(tracing).chain(edits).collect()
}

fn tracing(wanted: &api::RouteTracing, field: &str, scope: &mut Scope<'_, '_>) -> Handler {
    let field = format!("{field}.tracing.spanName");
    let template = wanted.span_name.as_ref().and_then(|name| scope.template(&field, name));
    let span_name = template.and_then(|template| scope.check(&field, SpanName::new(&template)));
    Handler::Tracing(RouteTracing { enabled: wanted.enabled.or(Some(true)), span_name, continues: None }.into())
}

/// One entry for each change, which is `None` if it has a mistake.
pub fn header_edits(wanted: &HeaderChanges, field: &str, scope: &mut Scope<'_, '_>) -> Vec<Option<HeaderEdit>> {
    let edit = |scope: &mut Scope<'_, '_>, field: &str, name: &str, action: Option<HeaderAction>| {
        let (written, name) = (name, scope.check(field, values::header_name(name))?);
        match HeaderEdit::is_reserved(&name) {
            true => scope.refuse(field, format!("{name} belongs to the connection, and cannot be changed")),
            false => Some(HeaderEdit::new(name, action?).spelt(written)),
        }
    };
    let mut edits =
        scope.each(format_args!("{field}.remove"), &wanted.remove, |scope, field, name| match name.strip_suffix('*') {
            Some(start) => edit(scope, field, start, Some(HeaderAction::RemovePrefixed)),
            None => edit(scope, field, name, Some(HeaderAction::Remove)),
        });
    let set: fn(Template) -> HeaderAction = HeaderAction::Set;
    for (verb, action, values) in [
        ("set", set, &wanted.set),
        ("default", HeaderAction::Default, &wanted.default),
        ("add", HeaderAction::Add, &wanted.add),
    ] {
        for (name, value) in values {
            let field = format!("{field}.{verb}.{name}");
            // A YAML block ends in a line break that nobody means as part of the value.
            let value =
                scope.check(&field, values::header_value(value.trim())).and_then(|value| scope.template(&field, value));
            edits.push(edit(scope, &field, name, value.map(action)));
        }
    }
    let captures = scope.captures.take();
    edits.extend(scope.each(format_args!("{field}.replace"), &wanted.replace, |scope, field, replace| {
        let (pattern, with) = replacement(&replace.regex, &replace.with, field, scope)?;
        edit(scope, field, &replace.name, Some(HeaderAction::Replace { pattern, with }))
    }));
    scope.captures = captures;
    edits
}

pub fn names_upstream(edit: &HeaderEdit) -> bool {
    match &edit.action {
        HeaderAction::Set(value)
        | HeaderAction::Default(value)
        | HeaderAction::Add(value)
        | HeaderAction::Replace { with: value, .. } => {
            value.placeholders().any(|placeholder| *placeholder == Placeholder::UpstreamHostPort)
        }
        _ => false,
    }
}

/// A path, with or without a query, that may start with a placeholder.
pub fn uri_template(text: &str, field: impl std::fmt::Display, scope: &mut Scope<'_, '_>) -> Option<Template> {
    match text.starts_with(['/', '{']) {
        true => scope.template(field, text),
        false => scope.refuse(field, format!("{text:?} is not a path: start it with a slash")),
    }
}

fn rewrites(wanted: &Modifiers, field: &str, scope: &mut Scope<'_, '_>) -> Option<Vec<Rewrite>> {
    let mut rewrites = Vec::new();
    if let Some(prefix) = &wanted.strip_prefix {
        rewrites.push(match prefix.starts_with('/') && !prefix.contains('*') {
            true => Some(Rewrite::Prefix { from: decode_path(prefix).into(), to: "/".into() }),
            false => {
                scope.refuse(format_args!("{field}.stripPrefix"), "write leading segments such as /api, with no star")
            }
        });
    }
    rewrites.extend(wanted.strip_suffix.as_ref().map(|suffix| Some(Rewrite::StripSuffix(decode_path(suffix).into()))));
    if let Some(replace) = &wanted.replace_path {
        let replacement = replacement(&replace.regex, &replace.with, &format!("{field}.replacePath"), scope);
        rewrites.push(replacement.map(|(pattern, with)| Rewrite::Replace { pattern, with }));
    }
    if let Some(text) = &wanted.rewrite {
        rewrites.push(uri_template(text, format_args!("{field}.rewrite"), scope).map(Rewrite::Uri));
    }
    rewrites.into_iter().collect()
}

/// The pattern's groups become the scope's.
fn replacement(regex: &str, with: &str, field: &str, scope: &mut Scope<'_, '_>) -> Option<(Pattern, Template)> {
    let pattern = scope.check(format_args!("{field}.regex"), Pattern::new(regex))?;
    scope.captures = Some(pattern.clone());
    Some((pattern, scope.template(format_args!("{field}.with"), with)?))
}

fn hsts(wanted: &Hsts, field: &str, scope: &mut Scope<'_, '_>) -> Option<Handler> {
    let age = scope.duration(format_args!("{field}.hsts.maxAge"), wanted.max_age.as_ref())?.unwrap_or(YEAR);
    let subdomains = if wanted.include_subdomains { "; includeSubDomains" } else { "" };
    let value = format!("max-age={}{subdomains}{}", age.as_secs(), if wanted.preload { "; preload" } else { "" });
    let edit = HeaderEdit::new(header::STRICT_TRANSPORT_SECURITY, HeaderAction::Set(Template::literal(value)));
    let handlers = vec![Handler::ResponseHeaders(vec![edit])];
    Some(Handler::when(Matcher::Protocol(RequestProtocol::Https), handlers))
}

fn compress(wanted: &api::Compress, field: &str, scope: &mut Scope<'_, '_>) -> Option<Handler> {
    use api::ContentEncoding::{Br, Gzip, Zstd};
    let min_size = wanted.min_size.as_ref().map(|size| values::size(&size.0.to_string())).transpose();
    let compress = Compress {
        encodings: action::encodings(wanted.encodings.as_deref().unwrap_or(&[Zstd, Br, Gzip])),
        min_size: scope.check(format_args!("{field}.compress.minSize"), min_size)?.unwrap_or(512),
        types: scope.all(format_args!("{field}.compress.types"), &wanted.types, |scope, field, text| {
            match text.contains('/') {
                true => Some(text.to_ascii_lowercase().into()),
                false => scope.refuse(field, format!("{text:?} is not a media type such as text/html or text/*")),
            }
        })?,
    };
    Some(Handler::Compress(compress.into()))
}

fn cors(wanted: &CorsPolicy, field: &str, scope: &mut Scope<'_, '_>) -> Option<Handler> {
    fn allowed<T>(
        scope: &mut Scope<'_, '_>,
        field: String,
        names: &[Token],
        parse: fn(&str) -> Result<T, Fault>,
    ) -> Option<Allowed<T>> {
        match names.is_empty() || names.iter().any(|name| &**name == "*") {
            true => Some(Allowed::Any),
            false => scope.all(field, names, |scope, field, name| scope.check(field, parse(name))).map(Allowed::Only),
        }
    }
    let origins = match wanted.origins.iter().any(|origin| origin == "*") {
        true if wanted.credentials => {
            return scope.refuse(field, "credentials cannot be allowed for every origin: list the origins");
        }
        true => Allowed::Any,
        false => {
            let patterns = scope.all(format_args!("{field}.origins"), &wanted.origins, |scope, field, text| {
                let has_form = text.split_once("://").is_some_and(|(_, rest)| !rest.is_empty() && !rest.contains('/'));
                match origin(text, Star::OneLabel) {
                    // No browser sends it, and the others still hold.
                    Err(fault) if has_form => {
                        scope.warn(field, format!("{fault}; it is left out"));
                        Some(None)
                    }
                    parsed => scope.check(field, parsed).map(Some),
                }
            })?;
            Allowed::Only(patterns.into_iter().flatten().collect())
        }
    };
    let cors = Cors {
        origins,
        methods: allowed(scope, format!("{field}.methods"), &wanted.methods, values::method)?,
        headers: allowed(scope, format!("{field}.headers"), &wanted.headers, values::header_name)?,
        expose: match &wanted.expose_headers[..] {
            [] => Allowed::default(),
            names => allowed(scope, format!("{field}.exposeHeaders"), names, values::header_name)?,
        },
        credentials: wanted.credentials,
        max_age: scope.duration(format_args!("{field}.maxAge"), wanted.max_age.as_ref())?,
        loose: false,
    };
    Some(Handler::Cors(cors.into()))
}

fn timeouts(wanted: &BackendTimeouts, field: &str, scope: &mut Scope<'_, '_>) -> Option<Handler> {
    let timeouts = Timeouts {
        connect: scope.period(format_args!("{field}.timeouts.connect"), wanted.connect.as_ref())?,
        read: scope.period(format_args!("{field}.timeouts.read"), wanted.read.as_ref())?,
        send: scope.period(format_args!("{field}.timeouts.send"), wanted.send.as_ref())?,
        request: scope.period(format_args!("{field}.timeouts.request"), wanted.request.as_ref())?,
        attempt: None,
    };
    Some(Handler::Timeouts(timeouts.into()))
}

const YEAR: Duration = Duration::from_secs(365 * 86_400);
