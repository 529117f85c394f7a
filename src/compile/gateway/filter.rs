//! Turns filters into handlers.

use std::time::Duration;

use http::{StatusCode, header};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use super::error;
use super::rule::Scope;
use super::status::{Blame, unsupported};
use crate::api::gateway::{
    CorsFilter, Filter, HeaderFilter, MirrorFilter, PathModifier, RedirectFilter, RewriteFilter,
};
use crate::compile::cors::{Star, origin};
use crate::compile::{Fault, Problem, Reason, values};
use crate::model::{
    Allowed, Cors, Handler, HeaderAction, HeaderEdit, Host, Mirror, Part, Placeholder, Rewrite, Template, decode_path,
};

impl Scope<'_, '_> {
    /// In the order written, but a filter that answers comes last, so that the others apply to its answer.
    pub fn filters(&mut self, filters: &[Filter], prefix: Option<&str>, field: &str) -> Result<Vec<Handler>, Problem> {
        let has = |name: &str| filters.iter().any(|filter| *filter.r#type == *name);
        if has("RequestRedirect") && has("URLRewrite") {
            let message = "use RequestRedirect or URLRewrite, not both";
            return Err(error(format_args!("{field}.filters"), "IncompatibleFilters", message));
        }
        let (mut handlers, mut answer, mut broken) = (Vec::new(), Vec::new(), false);
        for (index, filter) in filters.iter().enumerate() {
            let field = format!("{field}.filters[{index}]");
            match &*filter.r#type {
                "RequestHeaderModifier" => {
                    let (spec, field) = settings(&filter.request_header_modifier, &field, "requestHeaderModifier")?;
                    handlers.push(Handler::RequestHeaders(self.header_edits(spec, &field)?));
                }
                "ResponseHeaderModifier" => {
                    let (spec, field) = settings(&filter.response_header_modifier, &field, "responseHeaderModifier")?;
                    handlers.push(Handler::ResponseHeaders(self.header_edits(spec, &field)?));
                }
                "RequestMirror" => {
                    let (spec, field) = settings(&filter.request_mirror, &field, "requestMirror")?;
                    handlers.extend(self.mirror(spec, &field)?);
                }
                "URLRewrite" => {
                    let (spec, field) = settings(&filter.url_rewrite, &field, "urlRewrite")?;
                    handlers.extend(rewrite(spec, prefix, &field)?);
                }
                "CORS" => {
                    let (spec, field) = settings(&filter.cors, &field, "cors")?;
                    handlers.push(Handler::Cors(cors(spec, &field)?.into()));
                }
                "RequestRedirect" => {
                    let (spec, field) = settings(&filter.request_redirect, &field, "requestRedirect")?;
                    answer = redirect(spec, prefix, self.context.origin.unwrap_or((false, 80)), &field)?;
                }
                "ExtensionRef" => {
                    let (spec, field) = settings(&filter.extension_ref, &field, "extensionRef")?;
                    let message =
                        format!("Lintel has no filter of the kind {}", spec.kind.as_deref().unwrap_or_default());
                    self.resolved::<()>(Err(error(field, "InvalidKind", message)));
                    broken = true;
                }
                other => {
                    return Err(unsupported(format_args!("{field}.type"), format!("Lintel has no {other} filter")));
                }
            }
        }
        if broken {
            return Ok(vec![Handler::Refuse { status: StatusCode::INTERNAL_SERVER_ERROR, reason: "unknown filter" }]);
        }
        handlers.extend(answer);
        Ok(handlers)
    }

    fn header_edits(&mut self, spec: &HeaderFilter, field: &str) -> Result<Vec<HeaderEdit>, Problem> {
        let mut edits = Vec::new();
        for (index, name) in spec.remove.iter().enumerate() {
            let name = values::header_name(name).at(format_args!("{field}.remove[{index}]"))?;
            edits.push(HeaderEdit::new(name, HeaderAction::Remove));
        }
        type Action = fn(Template) -> HeaderAction;
        let actions: [(_, _, Action); 2] =
            [("set", &spec.set, HeaderAction::Set), ("add", &spec.add, HeaderAction::Add)];
        for (list, headers, action) in actions {
            for (index, header) in headers.iter().enumerate() {
                let field = format_args!("{field}.{list}[{index}]");
                let name = values::header_name(&header.name).at(format_args!("{field}.name"))?;
                let value = values::header_value(&header.value).at(format_args!("{field}.value"))?;
                if !headers[..index].iter().any(|earlier| earlier.name.eq_ignore_ascii_case(&header.name)) {
                    edits.push(HeaderEdit::new(name, action(Template::literal(value))).spelt(&header.name));
                }
            }
        }
        for edit in edits.extract_if(.., |edit| HeaderEdit::is_reserved(&edit.name)) {
            let message = format!("the header {} is the proxy's to set, so this has no effect on it", edit.name);
            self.problems.warning(field, Reason::UNSUPPORTED, message);
        }
        Ok(edits)
    }

    /// `None` if its backend cannot be resolved, which must not fail the request.
    fn mirror(&mut self, spec: &MirrorFilter, field: &str) -> Result<Option<Handler>, Problem> {
        let (part, whole) = match (spec.percent, spec.fraction) {
            (None, None) => (1, 1),
            (Some(percent), None) => (percent, 100),
            (None, Some(fraction)) => (fraction.numerator, fraction.denominator.unwrap_or(100)),
            (Some(_), Some(_)) => return Err(unsupported(field, "give percent or fraction, not both")),
        };
        if whole == 0 || part > whole {
            return Err(unsupported(field, "the share of requests must be between none and all"));
        }
        let upstream = self.upstream(&spec.backend_ref, &format!("{field}.backendRef"));
        let share = f64::from(part) / f64::from(whole);
        Ok(upstream.map(|upstream| Handler::Mirror(Mirror::new(upstream, share).into())))
    }
}

/// The field that a filter's type names, and its path.
fn settings<'a, T>(value: &'a Option<Box<T>>, field: &str, name: &str) -> Result<(&'a T, String), Problem> {
    let value = value.as_deref().ok_or_else(|| unsupported(field, format!("a filter of this type needs {name}")))?;
    Ok((value, format!("{field}.{name}")))
}

fn rewrite(spec: &RewriteFilter, prefix: Option<&str>, field: &str) -> Result<Vec<Handler>, Problem> {
    let host = hostname(spec.hostname.as_deref(), field)?.map(|host| {
        let action = HeaderAction::Set(Template::literal(host));
        Handler::RequestHeaders(vec![HeaderEdit::new(header::HOST, action)])
    });
    Ok(host.into_iter().chain(new_path(spec.path.as_ref(), prefix, field)?).collect())
}

fn redirect(
    spec: &RedirectFilter,
    prefix: Option<&str>,
    (secure, listener_port): (bool, u16),
    field: &str,
) -> Result<Vec<Handler>, Problem> {
    let (scheme, usual_port) = match (spec.scheme.as_deref(), secure) {
        (Some("http"), _) | (None, false) => ("http://", 80),
        (Some("https"), _) | (None, true) => ("https://", 443),
        (Some(_), _) => return Err(unsupported(format_args!("{field}.scheme"), "use http or https")),
    };
    let port = spec.port.unwrap_or(if spec.scheme.is_some() { usual_port } else { listener_port });
    let code = Some(spec.status_code.unwrap_or(302)).filter(|code| [301, 302, 303, 307, 308].contains(code));
    let status = code.and_then(|code| StatusCode::from_u16(code).ok());
    let status =
        status.ok_or_else(|| unsupported(format_args!("{field}.statusCode"), "use 301, 302, 303, 307 or 308"))?;
    let parts = [
        Part::Text(scheme.into()),
        hostname(spec.hostname.as_deref(), field)?.map_or(Part::Value(Placeholder::Host), Part::Text),
        Part::Text(if port == usual_port { "".into() } else { format!(":{port}").into() }),
        Part::Value(Placeholder::Uri),
    ];
    let redirect = Handler::Redirect { status, location: Template::from_iter(parts) };
    Ok(new_path(spec.path.as_ref(), prefix, field)?.into_iter().chain([redirect]).collect())
}

fn hostname(text: Option<&str>, field: &str) -> Result<Option<Box<str>>, Problem> {
    let host = text.map(str::parse::<Host>).transpose().at(format_args!("{field}.hostname"))?;
    Ok(host.map(|host| if host.as_str().contains(':') { format!("[{host}]").into() } else { host.as_str().into() }))
}

fn new_path(spec: Option<&PathModifier>, prefix: Option<&str>, field: &str) -> Result<Option<Handler>, Problem> {
    let Some(spec) = spec else { return Ok(None) };
    let field = format_args!("{field}.path");
    let rooted = |path: &str| format!("/{}", path.trim_start_matches('/'));
    let rewrite = match (spec.r#type.as_str(), &spec.replace_full_path, &spec.replace_prefix_match) {
        ("ReplaceFullPath", Some(path), _) => {
            Rewrite::Uri(Template::literal(utf8_percent_encode(&rooted(path), NOT_IN_PATHS).to_string()))
        }
        ("ReplacePrefixMatch", _, Some(to)) => {
            let from =
                prefix.ok_or_else(|| unsupported(field, "this needs a rule with one match, of the type PathPrefix"))?;
            Rewrite::Prefix { from: from.into(), to: decode_path(&rooted(to)).into() }
        }
        _ => {
            let message = "use ReplaceFullPath with replaceFullPath, or ReplacePrefixMatch with replacePrefixMatch";
            return Err(unsupported(field, message));
        }
    };
    Ok(Some(Handler::Rewrite(rewrite)))
}

fn cors(spec: &CorsFilter, field: &str) -> Result<Cors, Problem> {
    Ok(Cors {
        origins: allowed(&spec.allow_origins, |text| origin(text, Star::AnyLabels))
            .at(format_args!("{field}.allowOrigins"))?,
        methods: allowed(&spec.allow_methods, values::method).at(format_args!("{field}.allowMethods"))?,
        headers: allowed(&spec.allow_headers, values::header_name).at(format_args!("{field}.allowHeaders"))?,
        expose: allowed(&spec.expose_headers, values::header_name).at(format_args!("{field}.exposeHeaders"))?,
        credentials: spec.allow_credentials,
        max_age: Some(Duration::from_secs(spec.max_age.unwrap_or(5).into())),
        ..Cors::default()
    })
}

fn allowed<T>(texts: &[String], parse: impl Fn(&str) -> Result<T, Fault>) -> Result<Allowed<T>, Fault> {
    match texts.iter().any(|text| text == "*") {
        true => Ok(Allowed::Any),
        false => texts.iter().map(|text| parse(text)).collect::<Result<_, _>>().map(Allowed::Only),
    }
}

/// Percent signs stay, since a replacement may already be escaped.
const NOT_IN_PATHS: &AsciiSet =
    &CONTROLS.add(b' ').add(b'"').add(b'#').add(b'<').add(b'>').add(b'?').add(b'`').add(b'{').add(b'}').add(b'\\');
