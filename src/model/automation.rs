//! Which certificates Lintel keeps, and who issues them.

mod dns;
mod issuer;
mod subject;

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use http::Uri;
use serde::{Serialize, Serializer};

pub use self::dns::*;
pub use self::issuer::*;
pub use self::subject::*;
use super::{HostPattern, KeyPair, Origin, Roots, show};

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct CertificateRequest {
    /// The oldest object that asks for it.
    pub origin: Origin,
    /// The issuer that the object picked, if it did.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub issuer: Option<Arc<str>>,
    /// The wildcard over it is another namespace's, so that certificate must not stand in for this one.
    #[serde(skip_serializing_if = "show::is_default")]
    pub exact: bool,
}

/// The operator's settings for automatic certificates.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Automation {
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub issuers: Vec<Arc<Issuer>>,
    /// The first that matches a subject applies.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub policies: Vec<CertificatePolicy>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub on_demand: Option<OnDemand>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub managers: Vec<CertificateManager>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub default_certificate: Option<DefaultCertificate>,
    #[serde(skip_serializing_if = "Option::is_none", serialize_with = "show::optional_duration")]
    pub keep_unused: Option<Duration>,
}

impl Automation {
    /// Who may issue a subject's certificate, given the issuer that its object picked.
    pub fn plan(&self, subject: &Subject, pick: Option<&str>) -> Result<Plan, PlanError> {
        let policy = self.policies.iter().find(|policy| policy.subjects.iter().any(|set| subject.is_in(set)));
        let key_type = policy.map(|policy| policy.key_type).unwrap_or_default();
        let listed = policy.map(|policy| &policy.issuers).filter(|names| !names.is_empty());
        let mut issuers = match (pick, listed) {
            (Some(name), _) => vec![self.issuer(name)?],
            (None, Some(names)) => names.iter().map(|name| self.issuer(name)).collect::<Result<_, _>>()?,
            (None, None) if subject.is_public() && !self.issuers.is_empty() => self.issuers.clone(),
            (None, None) => return Ok(Plan { issuers: vec![self.internal()], key_type, by_default: true }),
        };
        issuers.retain(|issuer| issuer.can_sign(subject));
        match subject {
            _ if !issuers.is_empty() => Ok(Plan { issuers, key_type, by_default: false }),
            Subject::Wildcard(_) => Err(PlanError::NeedsDns(subject.clone())),
            Subject::Host(_) => Err(PlanError::NeedsConnection(subject.clone())),
        }
    }

    /// The issuer of this name. `internal` always exists.
    pub fn issuer(&self, name: &str) -> Result<Arc<Issuer>, PlanError> {
        match self.issuers.iter().find(|issuer| &*issuer.name == name) {
            Some(issuer) => Ok(issuer.clone()),
            None if name == Issuer::INTERNAL => Ok(self.internal()),
            None => {
                let listed = self.issuers.iter().map(|issuer| &*issuer.name).filter(|name| *name != Issuer::INTERNAL);
                let known = listed.chain([Issuer::INTERNAL]).collect::<Vec<_>>().join(", ");
                Err(PlanError::UnknownIssuer { name: name.into(), known })
            }
        }
    }

    /// Whether anything could give a certificate to a name that is first seen in a handshake.
    pub fn allows_on_demand(&self) -> bool {
        self.on_demand.is_some() || !self.managers.is_empty()
    }

    /// Whether only tailscaled can give this subject a certificate, so that no issuer is ever asked.
    pub fn is_tailscale(&self, subject: &Subject) -> bool {
        subject.host().as_str().ends_with(".ts.net")
            && self.managers.iter().any(|manager| matches!(manager.source, ManagerSource::Tailscale { .. }))
    }

    fn internal(&self) -> Arc<Issuer> {
        let listed = self.issuers.iter().find(|issuer| matches!(issuer.kind, IssuerKind::Internal { .. }));
        listed.cloned().unwrap_or_else(Issuer::built_in)
    }
}

/// How one subject's certificate is obtained.
#[derive(Clone, Debug, PartialEq)]
pub struct Plan {
    /// In the order to try them. Never empty.
    pub issuers: Vec<Arc<Issuer>>,
    pub key_type: KeyType,
    /// Nobody chose an issuer, so the internal CA stands in.
    pub by_default: bool,
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum PlanError {
    #[error("there is no issuer {name:?} in the LintelConfig (it has: {known})")]
    UnknownIssuer { name: String, known: String },
    #[error(
        "{0} is a wildcard, which a CA validates only through DNS: set acme.dns on an issuer in the LintelConfig, \
         pick the issuer \"internal\", or name a TLS Secret"
    )]
    NeedsDns(Subject),
    #[error("{0} is an IP address, which DNS cannot validate: allow http-01 or tls-alpn-01 in the issuer's challenges")]
    NeedsConnection(Subject),
}

impl PlanError {
    /// For a condition or an Event.
    pub fn reason(&self) -> &'static str {
        match self {
            Self::UnknownIssuer { .. } => "UnknownIssuer",
            Self::NeedsDns(_) => "WildcardNeedsDns",
            Self::NeedsConnection(_) => "NoChallenge",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct CertificatePolicy {
    pub subjects: Vec<HostPattern>,
    /// The usual ones if empty.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub issuers: Vec<Arc<str>>,
    pub key_type: KeyType,
}

/// Which names may get a certificate during a handshake. One that `hosts` lists is not asked about.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct OnDemand {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ask: Option<ServiceUrl>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub hosts: Vec<HostPattern>,
    /// New names per hour, over all replicas.
    pub orders_per_hour: u32,
}

/// A service that holds certificates itself, and is asked before any issuer.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct CertificateManager {
    pub hosts: Vec<HostPattern>,
    #[serde(flatten)]
    pub source: ManagerSource,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum ManagerSource {
    Http {
        url: ServiceUrl,
        #[serde(skip_serializing_if = "show::is_default")]
        roots: Roots,
    },
    Tailscale {
        socket: PathBuf,
    },
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum DefaultCertificate {
    Secret(KeyPair),
    Automatic(Subject),
}

/// An HTTP or HTTPS URL that the operator gave. It prints without its user, password and query, which may be secret.
#[derive(Clone, PartialEq)]
pub struct ServiceUrl(pub Uri);

impl fmt::Display for ServiceUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let authority = self.0.authority().and_then(|authority| authority.as_str().rsplit('@').next());
        write!(f, "{}://{}{}", self.0.scheme_str().unwrap_or_default(), authority.unwrap_or_default(), self.0.path())
    }
}

impl fmt::Debug for ServiceUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

show::as_text!(ServiceUrl);

/// A value from a Secret, which never prints.
#[derive(Clone, PartialEq)]
pub struct Credential<T = String>(pub T);

impl<T> fmt::Debug for Credential<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(HIDDEN)
    }
}

impl<T> Serialize for Credential<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(HIDDEN)
    }
}

const HIDDEN: &str = "(hidden)";

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Host;

    fn acme(name: &str, challenges: &[ChallengeType]) -> Arc<Issuer> {
        let acme = Acme {
            directory: format!("https://{name}.example/directory"),
            email: None,
            roots: Roots::default(),
            external_account: None,
            profile: None,
            proxy: None,
            challenges: challenges.to_vec(),
            dns: None,
        };
        Arc::new(Issuer { name: name.into(), kind: IssuerKind::Acme(acme.into()) })
    }

    fn two_issuers() -> Automation {
        let issuers = vec![acme("web", &[ChallengeType::Http]), acme("zone", &[ChallengeType::Dns])];
        Automation { issuers, ..Automation::default() }
    }

    fn issuers(automation: &Automation, subject: &str, pick: Option<&str>) -> Result<String, PlanError> {
        let plan = automation.plan(&subject.parse().unwrap(), pick)?;
        Ok(plan.issuers.iter().map(|issuer| &*issuer.name).collect::<Vec<_>>().join(" "))
    }

    #[test]
    fn with_no_issuer_every_name_goes_to_the_internal_ca() {
        assert_eq!(issuers(&Automation::default(), "shop.example.com", None).unwrap(), "internal");
    }

    #[test]
    fn names_that_no_public_ca_can_sign_go_to_the_internal_ca_unless_an_issuer_is_picked() {
        let names = "10.1.2.3 192.168.0.1 100.64.0.1 127.0.0.1 169.254.0.1 ::1 fd00::1 fe80::1 localhost intranet \
                     a.localhost a.local a.internal a.home.arpa a.test web.shop.svc *.test *.dev.localhost";
        for name in names.split(' ') {
            assert_eq!(issuers(&two_issuers(), name, None).unwrap(), "internal", "{name}");
        }
        assert_eq!(issuers(&two_issuers(), "a.test", Some("web")).unwrap(), "web");
        assert_eq!(issuers(&two_issuers(), "a.contest", None).unwrap(), "web zone");
    }

    #[test]
    fn issuers_that_cannot_validate_a_subject_are_left_out() {
        assert_eq!(issuers(&two_issuers(), "*.example.com", None).unwrap(), "zone");
        assert_eq!(issuers(&two_issuers(), "203.0.113.7", None).unwrap(), "web");
        assert!(matches!(issuers(&two_issuers(), "*.example.com", Some("web")), Err(PlanError::NeedsDns(_))));
        assert!(matches!(issuers(&two_issuers(), "203.0.113.7", Some("zone")), Err(PlanError::NeedsConnection(_))));
    }

    #[test]
    fn the_first_matching_policy_chooses_issuers_and_key_type() {
        let policy = |pattern, issuer: &str, key_type| CertificatePolicy {
            subjects: vec![pattern],
            issuers: vec![issuer.into()],
            key_type,
        };
        let zone: Host = "corp.test".parse().unwrap();
        let policies = vec![
            policy(HostPattern::OneLabel(zone.clone()), "zone", KeyType::Rsa2048),
            policy(HostPattern::AnyLabels(zone), "web", KeyType::P384),
        ];
        let automation = Automation { policies, ..two_issuers() };
        assert_eq!(issuers(&automation, "a.corp.test", None).unwrap(), "zone");
        assert_eq!(issuers(&automation, "*.corp.test", None).unwrap(), "zone");
        assert_eq!(issuers(&automation, "a.b.corp.test", None).unwrap(), "web");
        let picked = automation.plan(&"a.corp.test".parse().unwrap(), Some("internal")).unwrap();
        assert_eq!((&*picked.issuers[0].name, picked.key_type), ("internal", KeyType::Rsa2048));
    }

    #[test]
    fn an_unknown_issuer_is_reported_with_the_known_ones() {
        let error = issuers(&two_issuers(), "a.example.com", Some("wbe")).unwrap_err().to_string();
        assert_eq!(error, "there is no issuer \"wbe\" in the LintelConfig (it has: web, zone, internal)");
    }

    #[test]
    fn a_url_prints_without_its_secrets() {
        let url = ServiceUrl("http://user:hunter2@ask.example:81/check?token=abc".parse().unwrap());
        assert_eq!(url.to_string(), "http://ask.example:81/check");
    }
}
