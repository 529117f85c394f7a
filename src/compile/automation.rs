//! Translates the LintelConfig's settings for automatic certificates.

mod issuers;

use std::sync::Arc;

use super::{Fault, Problem, Problems, Reader, Reason, Severity, secrets, values};
use crate::api::automation as api;
use crate::model::{
    Automation, CertificateManager, CertificatePolicy, DefaultCertificate, Host, HostPattern, KeyType, ManagerSource,
    Name, OnDemand, PlanError, Roots, ServiceUrl, Subject,
};

pub fn translate(spec: &api::Automation, reader: &mut Reader<'_>, problems: &mut Problems) -> Automation {
    let mut automation = Automation { issuers: issuers::all(&spec.issuers, reader, problems), ..Automation::default() };
    for (index, spec) in spec.tls_policies.iter().enumerate() {
        let policy = policy(&format!("spec.tlsPolicies[{index}]"), spec, &automation, problems);
        automation.policies.push(policy);
    }
    for (index, spec) in spec.certificate_managers.iter().enumerate() {
        automation.managers.extend(manager(&format!("spec.certificateManagers[{index}]"), spec, problems));
    }
    automation.on_demand = spec.on_demand.as_ref().and_then(|spec| on_demand(spec, problems));
    let default = spec.default_certificate.as_ref().map(|spec| default_certificate(spec, &automation, reader));
    automation.default_certificate = default.and_then(|default| problems.check("spec.defaultCertificate", default));
    let keep = spec.keep_unused_certificates.as_deref().map(values::duration);
    automation.keep_unused = keep.and_then(|keep| problems.check("spec.keepUnusedCertificates", keep));
    automation
}

/// Checks the issuer that an object picks.
pub fn issuer(name: &str, automation: &Automation) -> Result<Arc<str>, Fault> {
    automation.issuer(name).map(|_| name.into()).map_err(|error| Fault::new(UNKNOWN_ISSUER, error.to_string()))
}

/// The warning for a name that none of its issuers can validate.
pub fn unobtainable(subject: &Subject, pick: Option<&str>, automation: &Automation, field: &str) -> Option<Problem> {
    let error = automation.plan(subject, pick).err().filter(|_| !automation.is_tailscale(subject))?;
    // An unknown issuer is reported where it is named.
    let is_new = !matches!(error, PlanError::UnknownIssuer { .. });
    is_new.then(|| Problem::new(Severity::Warning, field, Reason(error.reason()), error.to_string()))
}

/// An unknown issuer stays in the policy, so that its names fail instead of going to issuers not meant for them.
fn policy(
    field: &str,
    spec: &api::CertificatePolicy,
    automation: &Automation,
    problems: &mut Problems,
) -> CertificatePolicy {
    for (index, name) in spec.issuers.iter().enumerate() {
        problems.check(format_args!("{field}.issuers[{index}]"), issuer(name, automation));
    }
    CertificatePolicy {
        subjects: patterns_or_all(&format!("{field}.subjects"), &spec.subjects, problems),
        issuers: spec.issuers.iter().map(|name| name.as_str().into()).collect(),
        key_type: match spec.key_type {
            None | Some(api::KeyType::P256) => KeyType::P256,
            Some(api::KeyType::P384) => KeyType::P384,
            Some(api::KeyType::Rsa2048) => KeyType::Rsa2048,
            Some(api::KeyType::Rsa3072) => KeyType::Rsa3072,
            Some(api::KeyType::Rsa4096) => KeyType::Rsa4096,
        },
    }
}

fn on_demand(spec: &api::OnDemand, problems: &mut Problems) -> Option<OnDemand> {
    if spec.ask.is_none() && spec.hosts.is_empty() {
        let message = "set ask or hosts, or anyone could make Lintel order certificates for any name";
        problems.error("spec.onDemand", Reason::INVALID_VALUE, message);
        return None;
    }
    if spec.orders_per_hour == Some(0) {
        problems.error("spec.onDemand.ordersPerHour", Reason::INVALID_VALUE, "it must be at least 1");
    }
    Some(OnDemand {
        ask: spec.ask.as_ref().and_then(|ask| problems.check("spec.onDemand.ask", url(ask))),
        hosts: patterns("spec.onDemand.hosts", &spec.hosts, problems),
        orders_per_hour: spec.orders_per_hour.unwrap_or(ORDERS_PER_HOUR),
    })
}

fn manager(field: &str, spec: &api::CertificateManager, problems: &mut Problems) -> Option<CertificateManager> {
    match (&spec.http, &spec.tailscale) {
        (Some(http), None) => {
            let hosts = patterns_or_all(&format!("{field}.http.hosts"), &http.hosts, problems);
            let url = problems.check(format_args!("{field}.http.url"), url(&http.url));
            let roots = problems.check(format_args!("{field}.http.caBundle"), ca_bundle(http.ca_bundle.as_deref()));
            Some(CertificateManager { hosts, source: ManagerSource::Http { url: url?, roots: roots? } })
        }
        (None, Some(tailscale)) => {
            let socket = tailscale.socket.as_deref().unwrap_or(TAILSCALE_SOCKET).into();
            let hosts = vec![HostPattern::AnyLabels("ts.net".parse::<Host>().ok()?)];
            Some(CertificateManager { hosts, source: ManagerSource::Tailscale { socket } })
        }
        _ => problems.check(field, Err(Fault::invalid("set exactly one of http, tailscale"))),
    }
}

fn default_certificate(
    spec: &api::DefaultCertificate,
    automation: &Automation,
    reader: &mut Reader<'_>,
) -> Result<DefaultCertificate, Fault> {
    match (&spec.host, &spec.secret) {
        (Some(host), None) => {
            let subject = host.parse()?;
            automation.plan(&subject, None).map_err(|error| Fault::invalid(error.to_string()))?;
            Ok(DefaultCertificate::Automatic(subject))
        }
        (None, Some(secret)) => {
            let name = secret_name(secret, reader);
            secrets::current_key_pair(reader, &name).map(DefaultCertificate::Secret)
        }
        _ => Err(Fault::invalid("set exactly one of host, secret")),
    }
}

fn patterns_or_all(field: &str, texts: &[String], problems: &mut Problems) -> Vec<HostPattern> {
    if texts.is_empty() { vec![HostPattern::Any] } else { patterns(field, texts, problems) }
}

fn patterns(field: &str, texts: &[String], problems: &mut Problems) -> Vec<HostPattern> {
    let parse = |text: &str| match text.strip_prefix('*').filter(|rest| rest.starts_with("*.")) {
        Some(wildcard) => HostPattern::parse(wildcard, HostPattern::AnyLabels),
        None => HostPattern::parse(text, HostPattern::OneLabel),
    };
    let checked = texts.iter().enumerate();
    checked.filter_map(|(index, text)| problems.check(format_args!("{field}[{index}]"), parse(text))).collect()
}

/// The fault does not quote it, since it may hold a password.
pub fn url(text: &str) -> Result<ServiceUrl, Fault> {
    let uri = text.parse::<http::Uri>().ok().filter(|uri| matches!(uri.scheme_str(), Some("http" | "https")));
    let uri = uri.filter(|_| reqwest::Url::parse(text).is_ok());
    uri.map(ServiceUrl).ok_or_else(|| Fault::invalid("it is not a URL: write one such as http://name:8080/path"))
}

pub fn ca_bundle(pem: Option<&str>) -> Result<Roots, Fault> {
    let roots = pem.map(|pem| Roots::from_pem(pem.as_bytes())).transpose();
    Ok(roots.map_err(|error| Fault::new(Reason::INVALID_CERTIFICATE, error.to_string()))?.unwrap_or_default())
}

pub fn secret_name(secret: &api::OperatorSecret, reader: &Reader<'_>) -> Name {
    Name::new(secret.namespace.as_deref().unwrap_or(&reader.environment().namespace), &*secret.name)
}

const UNKNOWN_ISSUER: Reason = Reason("UnknownIssuer");
/// Let's Encrypt allows an account 300 orders in three hours.
const ORDERS_PER_HOUR: u32 = 100;
const TAILSCALE_SOCKET: &str = "/var/run/tailscale/tailscaled.sock";
