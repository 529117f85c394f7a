//! `auth-tls-*`: client certificates, for a whole host.

use http::{HeaderName, StatusCode};

use super::Annotations;
use super::annotations::{number, one_of};
use super::headers::{remove, set};
use super::regex::pattern;
use crate::compile::{Fault, Reason, Severity, secrets};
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
        // No client has a name then, so one that is required lets nobody in.
        let check = name_check(annotations);
        if check.is_some() {
            let message = "auth-tls-verify-client is off, so no client is asked for a certificate that could match";
            annotations.report(Severity::Warning, MATCH, Reason::INVALID_VALUE, message);
        }
        return (None, Vec::from_iter(check));
    }
    let max_intermediates = Some(annotations.parse("auth-tls-verify-depth", depth).unwrap_or(1));
    let handlers = [checks(annotations, verify), vec![identity(annotations)]].concat();
    match name.and_then(|name| secrets::authorities(annotations.reader, Kind::Secret, &name)) {
        Ok((roots, faults)) => {
            faults.iter().for_each(|fault| annotations.report(Severity::Error, SECRET, fault.reason, fault));
            (Some(ClientAuth { mode: ClientAuthMode::Request, roots, max_intermediates }), handlers)
        }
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
    let is = |text: &str| Matcher::Value { of: Placeholder::ClientResult.into(), value: TextMatch::Exact(text.into()) };
    let admitted = match verify {
        Verify::On => is("SUCCESS"),
        Verify::Optional | Verify::Off => Matcher::AnyOf(["SUCCESS", "NONE"].map(is).into()),
        Verify::OptionalNoCa => Matcher::AnyOf(["SUCCESS", "NONE"].into_iter().chain(STRANGERS).map(is).collect()),
    };
    [Handler::when(Matcher::Not(admitted.into()), vec![refusal])].into_iter().chain(name_check(annotations)).collect()
}

fn name_check(annotations: &mut Annotations<'_, '_>) -> Option<Handler> {
    Some(match pattern(annotations.text(MATCH)?, false) {
        Ok(pattern) => {
            let named = Matcher::Value { of: Placeholder::ClientSubjectDn.into(), value: TextMatch::Regex(pattern) };
            Handler::when(Matcher::Not(named.into()), vec![forbid("the client certificate has another name")])
        }
        Err(error) => {
            annotations.or_deny::<()>(MATCH, Err(error.into()));
            forbid("the pattern for client certificates is not valid")
        }
    })
}

/// No chain is as long as the largest.
pub fn depth(text: &str) -> Result<u8, Fault> {
    number::<u32>(text).map(|depth| depth.try_into().unwrap_or(u8::MAX))
}

fn identity(annotations: &mut Annotations<'_, '_>) -> Handler {
    let certificate = HeaderName::from_static("ssl-client-cert");
    Handler::RequestHeaders(vec![
        set(HeaderName::from_static("ssl-client-verify"), Placeholder::ClientVerified.into()),
        set(HeaderName::from_static("ssl-client-subject-dn"), Placeholder::ClientSubjectDn.into()),
        set(HeaderName::from_static("ssl-client-issuer-dn"), Placeholder::ClientIssuerDn.into()),
        match annotations.flag("auth-tls-pass-certificate-to-upstream") {
            Some(true) => set(certificate, Placeholder::ClientCertificate.into()),
            _ => remove(certificate),
        },
    ])
}

fn forbid(reason: &'static str) -> Handler {
    Handler::Refuse { status: StatusCode::FORBIDDEN, reason }
}

const MATCH: &str = "auth-tls-match-cn";
/// `optional_no_ca` forgives a certificate its CA, but not that it has expired or is revoked.
const STRANGERS: [&str; 4] = [
    "FAILED:certificate chain too long",
    "FAILED:unable to verify the first certificate",
    "FAILED:self-signed certificate",
    "FAILED:certificate signature failure",
];
