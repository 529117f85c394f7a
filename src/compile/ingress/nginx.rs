//! Lowers ingress-nginx's annotations to the handlers that Sites use too.

mod access;
mod affinity;
mod annotations;
mod backend;
mod canary;
mod catalog;
mod client_tls;
mod cors;
mod error_pages;
mod external_auth;
mod headers;
mod host;
pub mod limits;
mod redirects;
pub mod regex;
mod review;
mod settings;
pub mod snippet;
mod strays;
mod tracing;
pub mod url;
pub mod variables;

pub use self::annotations::Annotations;
pub use self::backend::passthrough;
pub use self::canary::Canary;
pub use self::headers::HeaderNames;
pub use self::host::{HostWide, expectations, host_wide, remarks};
pub use self::redirects::{slash_redirect, stand_ins, to_https};
pub use self::regex::path_pattern;
pub use self::review::{LiveFields, Remark, Verdict, review};
pub use self::settings::NginxSettings;
use self::variables::Variables;
use super::{Dialect, unavailable};
use crate::compile::service::ServicePort;
use crate::model::{Guard, Handler, HostPattern};

/// The rule that a route is being made for.
pub struct Place<'p> {
    pub host: &'p HostPattern,
    /// The host is under `spec.tls`.
    pub listed: bool,
    /// As it is written.
    pub path: &'p str,
    pub is_regex: bool,
    pub service_name: &'p str,
    /// `None` if the backend is broken.
    pub port: Option<ServicePort>,
}

/// Whether a path is a regular expression because of its own Ingress's annotations.
pub fn is_regex(annotations: &mut Annotations<'_, '_>, path: &str) -> bool {
    let asked = annotations.flag("use-regex") == Some(true);
    asked | annotations.peek("rewrite-target").is_some_and(|target| target != path)
}

pub fn hsts(annotations: &Annotations<'_, '_>) -> Option<Handler> {
    annotations.settings().hsts.clone().filter(|_| annotations.dialect == Dialect::Nginx)
}

/// A route's handlers, in the order of nginx's phases: rewrites and redirects, limits, access checks, content.
pub fn handlers(annotations: &mut Annotations<'_, '_>, place: &Place<'_>) -> Vec<Handler> {
    let denied_before = annotations.denied;
    let variables = Variables::at(annotations, place);
    let outer = std::mem::replace(&mut annotations.variables, variables);
    let rewrite = redirects::rewrite_target(annotations, place);
    let rewrites = rewrite.is_some();
    let snippet = snippet::for_route(annotations, place, rewrite);
    let keeps_password = snippet.passes_authorization();
    let mut edits_request = !snippet.input_headers.is_empty();

    let mut handlers = Vec::new();
    handlers.extend(annotations.flag("enable-access-log").map(Handler::AccessLog));
    handlers.extend(tracing::read(annotations));
    handlers.extend(hsts(annotations).filter(|_| place.listed));
    handlers.extend(headers::on_response(annotations, snippet.response_headers));
    handlers.extend(headers::forwarded(annotations));
    handlers.extend(error_pages::for_statuses(annotations, place));
    handlers.extend(cors::read(annotations));
    handlers.extend(limits::body_size(annotations));
    handlers.extend(snippet.steps);
    let before_edits = handlers.len();
    handlers.extend(edits_request.then_some(Handler::RequestHeaders(snippet.input_headers)));
    let answered = |handlers: &[Handler]| handlers.iter().any(Handler::answers).then_some(ANSWERED);
    handlers.extend(annotations.unless(answered(&handlers), redirects::fixed));
    annotations.unless(answered(&handlers), |annotations| {
        handlers.extend(limits::counted(annotations));
        let guards = access::guards(annotations, place, keeps_password);
        edits_request |= guards.iter().any(|it| matches!(it, Handler::Guard(Guard::ForwardAuth(_) | Guard::AnyOf(_))));
        handlers.extend(guards);
        handlers.extend(limits::pace(annotations));
        handlers.extend(backend::mirror(annotations));
        edits_request |= !snippet.request_headers.is_empty();
        handlers.extend(headers::on_request(annotations, rewrites, snippet.request_headers));
        handlers.extend(error_pages::for_no_endpoints(annotations, place));
        handlers.extend(backend::handlers(annotations, place));
    });
    // A redirected request is checked and edited again, which must start from what the client sent.
    if edits_request && annotations.dialect == Dialect::Nginx {
        handlers.insert(before_edits, Handler::KeepHeaders);
    }

    annotations.variables = outer;
    match std::mem::replace(&mut annotations.denied, denied_before) {
        true => vec![unavailable("a protection is broken or unsupported")],
        false => handlers.into_boxed_slice().into(),
    }
}

const ANSWERED: &str = "a redirect, or a snippet's return, answers every request before it";
