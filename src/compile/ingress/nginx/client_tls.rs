//! `auth-tls-*`: client certificates, for a whole host.

use http::{HeaderName, StatusCode};

use super::Annotations;
use super::annotations::{number, one_of};
use super::headers::{remove, set};
use super::regex::pattern;
use crate::compile::{Severity, secrets};
use crate::model::{ClientAuth, ClientAuthMode, Handler, Matcher, Placeholder, TextMatch};
use crate::source::Kind;

#[derive(Clone, Copy, PartialEq)]
enum Verify {
    On,
    Off,
    Optional,
    OptionalNoCa,
}

/// The handshake accepts any certificate, and the handlers judge it, because nginx answers a bad one over HTTP.
pub fn read(annotations: &mut Annotations<'_, '_>) -> (Option<ClientAuth>, Vec<Handler>) {
    const SECRET: &str = "auth-tls-secret";
    let Some(name) = annotations.reference(SECRET, Kind::Secret) else { return (None, Vec::new()) };
    let choices = [
        ("on", Verify::On),
        ("off", Verify::Off),
        ("optional", Verify::Optional),
        ("optional_no_ca", Verify::OptionalNoCa),
    ];
    let verify = annotations.parse("auth-tls-verify-client", one_of(&choices)).unwrap_or(Verify::On);
    if verify == Verify::Off {
        return (None, Vec::new());
    }
    let max_intermediates = Some(annotations.parse("auth-tls-verify-depth", number).unwrap_or(1));
    let handlers = [checks(annotations, verify), vec![identity(annotations)]].concat();
    match name.and_then(|name| secrets::secret_roots(annotations.reader, &name, secrets::CA_KEY)) {
        Ok(roots) => (Some(ClientAuth { mode: ClientAuthMode::Request, roots, max_intermediates }), handlers),
        Err(fault) => {
            let message = format_args!("{fault}; the host's requests are denied until it is mended");
            annotations.report(Severity::Error, SECRET, fault.reason, message);
            (None, vec![forbid("the client CA cannot be read")])
        }
    }
}

fn checks(annotations: &mut Annotations<'_, '_>, verify: Verify) -> Vec<Handler> {
    let variables = annotations.variables.clone();
    let refusal = match annotations.parse("auth-tls-error-page", |text| variables.expand(text)) {
        Some(location) => Handler::Redirect { status: StatusCode::FOUND, location },
        None => Handler::Refuse { status: StatusCode::BAD_REQUEST, reason: "no valid client certificate" },
    };
    let result =
        |text: &str| Matcher::Value { of: Placeholder::ClientVerified.into(), value: TextMatch::Exact(text.into()) };
    let refused = match verify {
        Verify::On => Some(Matcher::Not(result("SUCCESS").into())),
        Verify::Optional => Some(result("FAILED")),
        Verify::Off | Verify::OptionalNoCa => None,
    };
    let mut checks = Vec::from_iter(refused.map(|refused| Handler::when(refused, vec![refusal])));
    match annotations.text("auth-tls-match-cn").map(|text| pattern(text, false)) {
        Some(Ok(pattern)) => {
            let named = Matcher::Value { of: Placeholder::ClientSubject.into(), value: TextMatch::Regex(pattern) };
            checks.push(Handler::when(
                Matcher::Not(named.into()),
                vec![forbid("the client certificate has another name")],
            ));
        }
        Some(Err(error)) => {
            annotations.or_deny::<()>("auth-tls-match-cn", Err(error.into()));
            checks.push(forbid("the pattern for client certificates is not valid"));
        }
        None => {}
    }
    checks
}

fn identity(annotations: &mut Annotations<'_, '_>) -> Handler {
    let certificate = HeaderName::from_static("ssl-client-cert");
    Handler::RequestHeaders(vec![
        set(HeaderName::from_static("ssl-client-verify"), Placeholder::ClientVerified.into()),
        set(HeaderName::from_static("ssl-client-subject-dn"), Placeholder::ClientSubject.into()),
        set(HeaderName::from_static("ssl-client-issuer-dn"), Placeholder::ClientIssuer.into()),
        match annotations.flag("auth-tls-pass-certificate-to-upstream") {
            Some(true) => set(certificate, Placeholder::ClientCertificate.into()),
            _ => remove(certificate),
        },
    ])
}

fn forbid(reason: &'static str) -> Handler {
    Handler::Refuse { status: StatusCode::FORBIDDEN, reason }
}
