//! A Site's TLS policy.

use std::sync::Arc;

use super::scope::Scope;
use crate::api::{ClientCertificateMode, ClientCertificates, MinVersion, SiteSpec, SiteTls};
use crate::compile::{Reason, automation, https, secrets};
use crate::model::{Automatic, ClientAuth, ClientAuthMode, HostPattern, KeyPair, TlsPolicy, TlsVersion};

#[derive(Default)]
pub struct Tls {
    /// `None` for plain HTTP only.
    pub policy: Option<Arc<TlsPolicy>>,
    pub redirect: bool,
    /// The Site asks for client certificates but has no TLS to check them with.
    pub unprotected: bool,
}

impl Tls {
    /// A name that is known beforehand gets its certificate beforehand.
    pub fn policy_for(&self, host: &HostPattern) -> Option<Arc<TlsPolicy>> {
        let policy = self.policy.as_ref()?;
        Some(match (host, policy.automatic) {
            (HostPattern::Exact(_), Automatic::OnDemand) => {
                TlsPolicy { automatic: Automatic::Managed, ..TlsPolicy::clone(policy) }.into()
            }
            _ => policy.clone(),
        })
    }
}

pub fn translate(spec: &SiteSpec, hosts: &[(HostPattern, String)], scope: &mut Scope<'_, '_>) -> Tls {
    let default = SiteTls::default();
    let tls = spec.tls.as_deref().unwrap_or(&default);
    let guarded = tls.client_certificates.is_some();
    if tls.enabled == Some(false) {
        if *tls != (SiteTls { enabled: Some(false), ..SiteTls::default() }) {
            scope.invalid("spec.tls", "with enabled: false, no other TLS setting can be used");
        }
        return Tls { unprotected: guarded, ..Tls::default() };
    }
    if guarded && tls.redirect == Some(false) {
        scope.invalid(
            "spec.tls.redirect",
            "it cannot be false with clientCertificates, since plain HTTP would avoid the check",
        );
    }
    if tls.secret.is_some() && tls.issuer.is_some() {
        scope.invalid("spec.tls", "set at most one of secret, issuer");
    }
    let issuer = tls.issuer.as_ref().map(|name| automation::issuer(name, &scope.reader.settings().automation));
    let issuer = scope.check("spec.tls.issuer", issuer.transpose());
    let on_demand = tls.on_demand && on_demand(hosts, scope);
    let automatic = match issuer {
        // Another issuer would publish a name that its owner may have meant to keep private.
        None => Automatic::Off,
        Some(_) if on_demand => Automatic::OnDemand,
        Some(_) if tls.secret.is_some() => Automatic::Off,
        Some(_) => Automatic::Managed,
    };
    let policy = TlsPolicy {
        certificates: tls.secret.iter().filter_map(|name| own_certificate(name, hosts, on_demand, scope)).collect(),
        automatic,
        issuer: issuer.flatten(),
        client_auth: tls.client_certificates.as_ref().map(|wanted| client_auth(wanted, scope)),
        min_version: if tls.min_version == Some(MinVersion::Tls13) { TlsVersion::Tls13 } else { TlsVersion::Tls12 },
        alpn: tls.alpn.iter().map(|protocol| protocol.as_str().into()).collect(),
        ..TlsPolicy::default()
    };
    Tls { policy: Some(policy.into()), redirect: guarded || tls.redirect.unwrap_or(!spec.fallback), unprotected: false }
}

fn on_demand(hosts: &[(HostPattern, String)], scope: &mut Scope<'_, '_>) -> bool {
    const FIELD: &str = "spec.tls.onDemand";
    if hosts.iter().all(|(host, _)| matches!(host, HostPattern::Exact(_))) {
        scope.warn(FIELD, "it has no effect, since the site has no wildcard host and is not a fallback");
        return false;
    }
    let allowed = scope.reader.settings().automation.allows_on_demand();
    if !allowed {
        let message =
            "the operator has not said which names may get a certificate: set spec.onDemand in the LintelConfig";
        scope.problems.error(FIELD, Reason("OnDemandNotPermitted"), message);
    }
    allowed
}

/// One that has expired is reported and still served, since clients that pin it or do not verify go on working.
fn own_certificate(
    name: &str,
    hosts: &[(HostPattern, String)],
    on_demand: bool,
    scope: &mut Scope<'_, '_>,
) -> Option<KeyPair> {
    const FIELD: &str = "spec.tls.secret";
    let name = scope.name(name);
    let current = secrets::current_key_pair(scope.reader, &name);
    let pair = scope.check(FIELD, current).or_else(|| secrets::key_pair(scope.reader, &name).ok())?;
    for (host, _) in hosts.iter().filter(|(host, _)| *host != HostPattern::Any && !on_demand) {
        if !https::covers(pair.names(), host) {
            let message = format!("the certificate in Secret {:?} is not valid for {host}", name.name);
            scope.problems.warning(FIELD, Reason::INVALID_CERTIFICATE, message);
        }
    }
    Some(pair)
}

/// A CA that cannot be read leaves no roots, so that no certificate is verified.
fn client_auth(wanted: &ClientCertificates, scope: &mut Scope<'_, '_>) -> ClientAuth {
    const FIELD: &str = "spec.tls.clientCertificates";
    let mode = match wanted.mode {
        Some(ClientCertificateMode::Request) => ClientAuthMode::Request,
        Some(ClientCertificateMode::Require) => ClientAuthMode::Require,
        Some(ClientCertificateMode::VerifyIfGiven) => ClientAuthMode::VerifyIfGiven,
        Some(ClientCertificateMode::RequireAndVerify) | None => ClientAuthMode::RequireAndVerify,
    };
    let roots = match (&wanted.ca, mode) {
        (Some(source), _) => scope.roots(format_args!("{FIELD}.ca"), source),
        (None, ClientAuthMode::Request | ClientAuthMode::Require) => None,
        (None, _) => scope.refuse(FIELD, "ca is needed to verify certificates"),
    };
    ClientAuth { mode, roots: roots.unwrap_or_default(), max_intermediates: None }
}
