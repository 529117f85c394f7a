//! The automatic redirect, and which hosts need an automatic certificate.

use http::StatusCode;

use crate::model::{Automatic, Handler, HostPattern, Part, Placeholder, Subject, Template, TlsPolicy};

/// What an automatic redirect's route is called, in place of a field.
pub const REDIRECT_FIELD: &str = "redirect to HTTPS";

/// Sends the request to the same URL on this HTTPS port.
pub fn redirect(port: u16) -> Handler {
    let port = if port == 443 { String::new() } else { format!(":{port}") };
    let parts = [
        Part::Text("https://".into()),
        Part::Value(Placeholder::Host),
        Part::Text(port.into()),
        Part::Value(Placeholder::OriginalUri),
    ];
    Handler::Redirect { status: StatusCode::PERMANENT_REDIRECT, location: Template::from_iter(parts) }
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
