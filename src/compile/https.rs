//! The automatic redirect, and which hosts need an automatic certificate.

use http::StatusCode;

use crate::model::{Automatic, Handler, HostPattern, Part, Placeholder, Subject, TlsPolicy};

/// What an automatic redirect's route is called, in place of a field.
pub const REDIRECT_FIELD: &str = "redirect to HTTPS";

/// Sends the request to the same URL on this HTTPS port.
pub fn redirect(port: u16) -> Handler {
    redirect_to(&origin((port != 443).then_some(port)), Placeholder::OriginalUri)
}

/// `https://` and the request's host.
pub fn origin(port: Option<u16>) -> [Part; 3] {
    let port = port.map(|port| format!(":{port}")).unwrap_or_default();
    [Part::Text("https://".into()), Part::Value(Placeholder::Host), Part::Text(port.into())]
}

pub fn redirect_to(origin: &[Part], uri: Placeholder) -> Handler {
    let location = origin.iter().cloned().chain([Part::Value(uri)]).collect();
    Handler::Redirect { status: StatusCode::PERMANENT_REDIRECT, location }
}

/// The certificate that Lintel must keep for a host with this policy.
pub fn subject(host: &HostPattern, policy: &TlsPolicy) -> Option<Subject> {
    if policy.automatic != Automatic::Managed || policy.certificates.iter().any(|pair| covers(pair.names(), host)) {
        return None;
    }
    match host {
        HostPattern::Exact(name) => Some(Subject::Host(name.clone())),
        HostPattern::OneLabel(parent) | HostPattern::AnyLabels(parent) => Some(Subject::Wildcard(parent.clone())),
        HostPattern::Any => None,
    }
}

/// Whether a certificate for these names is valid for every host in a set.
pub fn covers(names: &[HostPattern], host: &HostPattern) -> bool {
    match host {
        HostPattern::Exact(host) => names.iter().any(|name| name.matches(host.as_str())),
        _ => names.contains(host),
    }
}
