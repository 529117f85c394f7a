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
pub mod limits;
mod redirects;
pub mod regex;
mod review;
mod settings;
pub mod snippet;
mod tracing;
pub mod url;
pub mod variables;

use std::sync::Arc;

pub use self::annotations::Annotations;
pub use self::backend::passthrough;
pub use self::canary::Canary;
pub use self::redirects::{slash_redirect, stand_ins, to_https};
pub use self::regex::path_pattern;
pub use self::review::{Remark, Verdict, review};
pub use self::settings::NginxSettings;
use super::{Dialect, unavailable};
use crate::compile::service::ServicePort;
use crate::model::{ClientAuth, Handler, HostPattern, Route, Template};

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

/// What one Ingress's annotations do to the other Ingresses on its host, and take from them.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct HostWide {
    /// Routes that come before all paths.
    pub lead: Vec<Arc<Route>>,
    pub client_auth: Option<ClientAuth>,
    /// Checks the client's certificate, or denies the host, at the start of every path.
    pub guard: Vec<Handler>,
    /// Every path of ingress-nginx's class becomes a regular expression.
    pub regex: bool,
    /// It has the host under `spec.tls`.
    pub listed: bool,
    /// What it gains if another Ingress has the host under `spec.tls`.
    pub redirect_if_listed: Option<Arc<Route>>,
    pub hsts_if_listed: Option<Handler>,
}

/// The part that is the same for all of an Ingress's hosts.
pub fn host_wide(annotations: &mut Annotations<'_, '_>) -> HostWide {
    let snippet = snippet::for_host(annotations);
    // What was not understood may be what protects the other Ingresses on the host.
    let broken = annotations.denied.then(|| unavailable("the host's server-snippet is not understood"));
    refuse_unsupported(annotations);
    let (client_auth, checks) = client_tls::read(annotations);
    let guard = broken.into_iter().chain(checks).collect();
    let lead = snippet.into_iter().chain(redirects::app_root(annotations));
    HostWide { lead: lead.collect(), client_auth, guard, ..HostWide::default() }
}

/// Whether a path is a regular expression because of its own Ingress's annotations.
pub fn is_regex(annotations: &mut Annotations<'_, '_>, path: &str) -> bool {
    let asked = annotations.flag("use-regex") == Some(true);
    asked | annotations.text("rewrite-target").is_some_and(|target| target != path)
}

pub fn hsts(annotations: &Annotations<'_, '_>) -> Option<Handler> {
    annotations.settings().hsts.clone().filter(|_| annotations.dialect == Dialect::Nginx)
}

/// A route's handlers, in the order of nginx's phases: rewrites and redirects, limits, access checks, content.
pub fn handlers(annotations: &mut Annotations<'_, '_>, place: &Place<'_>) -> Vec<Handler> {
    let denied_before = annotations.denied;
    let port = place.port.as_ref().map(|port| port.number.to_string()).unwrap_or_default();
    annotations.variables.set("service_name", Template::literal(place.service_name));
    annotations.variables.set("service_port", Template::literal(port));
    let rewrite = redirects::rewrite_target(annotations, place);
    let snippet = snippet::for_route(annotations, place, rewrite);
    let keeps_password = snippet.passes_authorization();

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
    handlers.extend((!snippet.input_headers.is_empty()).then_some(Handler::RequestHeaders(snippet.input_headers)));
    handlers.extend(redirects::fixed(annotations));
    handlers.extend(limits::counted(annotations));
    handlers.extend(access::guards(annotations, place, keeps_password));
    handlers.extend(limits::pace(annotations));
    handlers.extend(backend::mirror(annotations));
    handlers.extend(headers::on_request(annotations, snippet.request_headers));
    handlers.extend(affinity::for_old_browsers(annotations));
    handlers.extend(error_pages::for_no_endpoints(annotations, place));
    handlers.push(backend::handler(annotations, place));

    match std::mem::replace(&mut annotations.denied, denied_before) {
        true => vec![unavailable("a protection is broken or unsupported")],
        false => handlers.into_boxed_slice().into(),
    }
}

fn refuse_unsupported(annotations: &mut Annotations<'_, '_>) {
    const NO_FIREWALL: &str = "Lintel has no web application firewall";
    let enabled = annotations.protection_flag("enable-modsecurity");
    let asked = [
        ("enable-modsecurity", enabled == Some(true)),
        ("enable-owasp-core-rules", annotations.protection_flag("enable-owasp-core-rules") == Some(true)),
        ("modsecurity-snippet", annotations.text("modsecurity-snippet").is_some()),
    ];
    for (name, _) in asked.into_iter().filter(|(_, asked)| *asked && enabled != Some(false)) {
        annotations.unsupported(name, NO_FIREWALL);
    }
    if annotations.text("stream-snippet").is_some() {
        annotations.unsupported("stream-snippet", "use a listener in the LintelConfig, or a TCPRoute, instead");
    }
}
