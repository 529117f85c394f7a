//! Translates issuers, with the credentials that they name.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};

use super::{ca_bundle, secret_name, url};
use crate::api::{DurationText, automation as api};
use crate::compile::report::it_has;
use crate::compile::{Fault, Problems, Reader, Reason, secrets, values};
use crate::model::{
    Acme, ChallengeType, Credential, DnsProvider, DnsSolver, ExternalAccount, Issuer, IssuerKind, Name,
};

pub fn all(specs: &[api::Issuer], reader: &mut Reader<'_>, problems: &mut Problems) -> Vec<Arc<Issuer>> {
    let mut issuers: Vec<Arc<Issuer>> = Vec::new();
    for (index, spec) in specs.iter().enumerate() {
        if issuers.iter().any(|earlier| *earlier.name == spec.name) {
            let message = format!("an earlier issuer is also called {:?}: rename one", spec.name);
            problems.error(format_args!("spec.issuers[{index}].name"), Reason::INVALID_VALUE, message);
            continue;
        }
        let kind = kind(spec, reader).unwrap_or_else(|(field, fault)| {
            let field = format!("spec.issuers[{index}]{field}");
            problems.error(&field, fault.reason, &fault.message);
            IssuerKind::Broken(format!("the LintelConfig's {field}: {fault}"))
        });
        issuers.push(Arc::new(Issuer { name: spec.name.as_str().into(), kind }));
    }
    issuers
}

/// The fault comes with its field, relative to the issuer.
type Checked<T> = Result<T, (&'static str, Fault)>;

fn at(field: &'static str) -> impl Fn(Fault) -> (&'static str, Fault) {
    move |fault| (field, fault)
}

fn invalid<T>(field: &'static str, message: impl Into<String>) -> Checked<T> {
    Err((field, Fault::invalid(message)))
}

fn kind(spec: &api::Issuer, reader: &mut Reader<'_>) -> Checked<IssuerKind> {
    match (&spec.acme, &spec.internal) {
        (Some(_), None) if spec.name == Issuer::INTERNAL => {
            invalid(".name", "\"internal\" means the internal CA: choose another name")
        }
        (Some(spec), None) => Ok(IssuerKind::Acme(acme(spec, reader)?.into())),
        (None, Some(spec)) => match duration(".internal.lifetime", &spec.lifetime, Issuer::INTERNAL_LIFETIME)? {
            lifetime if lifetime < SHORTEST_LIFETIME => invalid(".internal.lifetime", "it must be at least 5s"),
            lifetime => Ok(IssuerKind::Internal { lifetime }),
        },
        _ => invalid("", "set exactly one of acme, internal"),
    }
}

fn acme(spec: &api::AcmeIssuer, reader: &mut Reader<'_>) -> Checked<Acme> {
    let directory = match spec.directory.as_deref() {
        None | Some("letsencrypt") => Acme::LETS_ENCRYPT,
        Some("letsencrypt-staging") => Acme::LETS_ENCRYPT_STAGING,
        Some("zerossl") => Acme::ZERO_SSL,
        Some(text) if text.starts_with("https://") && url(text).is_ok() => text,
        Some(text) => {
            let message = format!("{text:?} is not letsencrypt, letsencrypt-staging, zerossl or an https URL");
            return invalid(".acme.directory", message);
        }
    };
    let email = spec.email.clone().filter(|email| !email.is_empty());
    if let Some(email) = email.as_ref().filter(|email| !email.contains('@') || email.contains([' ', ',', ':', '<'])) {
        return invalid(".acme.email", format!("{email:?} is not one address such as ops@example.com"));
    }
    if directory == Acme::ZERO_SSL && email.is_none() && spec.external_account.is_none() {
        return invalid(".acme", "ZeroSSL needs an email or an externalAccount");
    }
    let external_account = spec.external_account.as_ref().map(|secret| external_account(secret, reader));
    Ok(Acme {
        directory: directory.into(),
        email,
        roots: ca_bundle(spec.ca_bundle.as_deref()).map_err(at(".acme.caBundle"))?,
        external_account: external_account.transpose().map_err(at(".acme.externalAccount"))?,
        profile: spec.profile.clone().filter(|profile| !profile.is_empty()),
        proxy: spec.proxy.as_deref().map(url).transpose().map_err(at(".acme.proxy"))?,
        challenges: challenges(spec)?,
        dns: spec.dns.as_ref().map(|dns| solver(dns, reader)).transpose()?,
    })
}

fn challenges(spec: &api::AcmeIssuer) -> Checked<Vec<ChallengeType>> {
    let listed = spec.challenges.iter().map(|challenge| match challenge {
        api::AcmeChallenge::Http => ChallengeType::Http,
        api::AcmeChallenge::TlsAlpn => ChallengeType::TlsAlpn,
        api::AcmeChallenge::Dns => ChallengeType::Dns,
    });
    match (listed.collect::<Vec<_>>(), &spec.dns) {
        (listed, None) if listed.contains(&ChallengeType::Dns) => invalid(".acme.challenges", "dns-01 needs acme.dns"),
        (listed, _) if !listed.is_empty() => Ok(listed),
        (_, None) => Ok(vec![ChallengeType::Http, ChallengeType::TlsAlpn]),
        (_, Some(_)) => Ok(vec![ChallengeType::Dns, ChallengeType::Http, ChallengeType::TlsAlpn]),
    }
}

fn external_account(secret: &api::OperatorSecret, reader: &mut Reader<'_>) -> Result<ExternalAccount, Fault> {
    let name = secret_name(secret, reader);
    let key_id = text(reader, &name, "keyId")?;
    // CAs give the key in either alphabet, with or without padding.
    let encoded = text(reader, &name, "hmacKey")?.trim_end_matches('=').replace('+', "-").replace('/', "_");
    let not_base64 = |_| Fault::invalid(format!("hmacKey in Secret {:?} is not base64 as the CA gave it", name.name));
    Ok(ExternalAccount { key_id, hmac_key: Credential(BASE64_URL_SAFE_NO_PAD.decode(encoded).map_err(not_base64)?) })
}

fn solver(spec: &api::DnsSolver, reader: &mut Reader<'_>) -> Checked<DnsSolver> {
    let Some(provider) = DnsProvider::ALL.iter().find(|provider| provider.name == spec.provider) else {
        let known = it_has(DnsProvider::ALL.iter().map(|provider| provider.name));
        return invalid(".acme.dns.provider", format!("Lintel has no DNS provider {:?}{known}", spec.provider));
    };
    let name = secret_name(&spec.secret, reader);
    let data = secrets::secret(reader, &name).map_err(at(".acme.dns.secret"))?;
    let keys = provider.required.iter().chain(provider.optional.iter().filter(|key| data.contains_key(**key)));
    let settings = keys.map(|key| Ok((*key, Credential(text(reader, &name, key)?))));
    let resolvers = spec.resolvers.iter().map(|text| {
        let address = text.parse().or_else(|_| text.parse::<IpAddr>().map(|ip| SocketAddr::new(ip, 53)));
        address
            .or_else(|_| invalid(".acme.dns.resolvers", format!("{text:?} is not an IP address with an optional port")))
    });
    Ok(DnsSolver {
        provider: provider.name,
        settings: settings.collect::<Result<_, _>>().map_err(at(".acme.dns.secret"))?,
        resolvers: resolvers.collect::<Result<_, _>>()?,
        ttl: duration(".acme.dns.ttl", &spec.ttl, TTL)?,
        propagation_timeout: duration(".acme.dns.propagationTimeout", &spec.propagation_timeout, PROPAGATION_TIMEOUT)?,
        propagation_delay: duration(".acme.dns.propagationDelay", &spec.propagation_delay, Duration::ZERO)?,
    })
}

/// Without the line end that `echo` and editors add.
fn text(reader: &mut Reader<'_>, name: &Name, key: &str) -> Result<String, Fault> {
    let value = str::from_utf8(secrets::secret_value(reader, name, key)?).unwrap_or_default();
    match value.trim_start_matches('\u{feff}').trim() {
        "" => Err(Fault::invalid(format!("{key} in Secret {:?} is empty or is not UTF-8 text", name.name))),
        value => Ok(value.into()),
    }
}

fn duration(field: &'static str, text: &Option<DurationText>, default: Duration) -> Checked<Duration> {
    text.as_deref().map_or(Ok(default), values::duration).map_err(at(field))
}

/// Certificates count in whole seconds, so a shorter one could expire before it is due for renewal.
const SHORTEST_LIFETIME: Duration = Duration::from_secs(5);
const TTL: Duration = Duration::from_secs(120);
const PROPAGATION_TIMEOUT: Duration = Duration::from_secs(300);
