//! Gives each host of an Ingress its certificate and its redirect.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::{Dialect, Ingress, annotation_field};
use crate::compile::hosts::wildcard_over;
use crate::compile::{Fault, Problem, Problems, Reader, Reason, Severity, automation, https, secrets, values};
use crate::model::{Automatic, HostPattern, KeyPair, Name, TlsPolicy};

/// An Ingress's `spec.tls` and the annotations that bear on it.
pub struct Https {
    sections: Vec<Section>,
    /// The sections that list each host, and under `None` those that can be for a host without listing it.
    index: BTreeMap<Option<HostPattern>, Vec<usize>>,
    automatic: bool,
    issuer: Option<Arc<str>>,
    /// Whether to redirect, if an annotation says.
    pub redirect: Option<bool>,
    /// cert-manager will fill the Secrets.
    cert_manager: bool,
    dialect: Dialect,
}

/// One entry of `spec.tls`.
struct Section {
    index: usize,
    /// With the field of each. `None` if it lists none, and so is for every host.
    hosts: Option<Vec<(HostPattern, String)>>,
    secret: Option<Secret>,
}

struct Secret {
    name: Arc<str>,
    current: Result<KeyPair, Fault>,
    /// Even if it has expired.
    any: Option<KeyPair>,
}

impl Https {
    pub fn read(ingress: &Ingress, dialect: Dialect, reader: &mut Reader<'_>, problems: &mut Problems) -> Self {
        let annotations = &ingress.meta.annotations;
        warn_of_unknown(ingress, problems);
        let mut flag = |key| problems.check(annotation_field(key), values::boolean(annotations.get(key)?));
        let (automatic, redirect) = (flag(AUTOMATIC), flag(REDIRECT));
        let settings = reader.settings();
        let issuer = annotations.get(ISSUER).map(|name| automation::issuer(name, &settings.automation));
        let issuer = issuer.map(|issuer| problems.check(annotation_field(ISSUER), issuer));
        let by_default = dialect == Dialect::Lintel || settings.nginx.automatic_https || issuer.is_some();
        // A mistake must not send a name to a CA, and so to public logs, that its owner meant to keep from it.
        let mistaken = issuer == Some(None) || (automatic.is_none() && annotations.get(AUTOMATIC).is_some());
        let sections = sections(ingress, reader, problems);
        Self {
            index: index(&sections, dialect),
            sections,
            automatic: !mistaken && automatic.unwrap_or(by_default),
            issuer: issuer.flatten(),
            redirect,
            cert_manager: CERT_MANAGER.iter().any(|key| annotations.get(key).is_some())
                || annotations.get("kubernetes.io/tls-acme") == Some("true"),
            dialect,
        }
    }

    /// The hosts under `spec.tls`, with their fields, that are not there for the sake of one of these.
    pub fn hosts_beyond<'a>(&self, ruled: impl Iterator<Item = &'a HostPattern>) -> BTreeMap<HostPattern, String> {
        let listed = self.sections.iter().flat_map(|section| section.hosts.iter().flatten()).rev();
        let used: BTreeSet<_> = ruled.flat_map(|host| [Some(host.clone()), wildcard_over(host)]).flatten().collect();
        listed.filter(|(listed, _)| !used.contains(listed)).cloned().collect()
    }

    /// Whether a host is under `spec.tls`.
    pub fn lists(&self, host: &HostPattern) -> bool {
        *host != HostPattern::Any && !self.sections_for(host).is_empty()
    }

    pub fn policy(&self, host: &HostPattern, problems: &mut Problems) -> TlsPolicy {
        let sections = self.sections_for(host);
        let secrets: Vec<_> =
            sections.iter().filter_map(|section| Some((section.index, section.secret.as_ref()?))).collect();
        let automatic = self.automatic && (!self.cert_manager || secrets.is_empty());
        let checked: Vec<_> = secrets.iter().map(|(index, secret)| (index, secret.usable_for(host))).collect();
        let mut policy = TlsPolicy::default();
        policy.certificates.extend(checked.iter().filter_map(|(_, pair)| pair.clone().ok()));
        let has_own = !policy.certificates.is_empty();
        if !has_own && automatic {
            (policy.automatic, policy.issuer) = (Automatic::Managed, self.issuer.clone());
        } else if !has_own {
            // A client can be told to accept an expired certificate, but can do nothing with a failed handshake.
            let expired = secrets.iter().filter_map(|(_, secret)| secret.any.clone());
            policy.certificates.extend(expired.filter(|pair| fits(pair, host)));
        }
        for (index, fault) in checked.into_iter().filter_map(|(index, pair)| Some((index, pair.err()?))) {
            let meanwhile = match () {
                () if has_own => "",
                () if automatic && *host != HostPattern::Any => "; an automatic certificate is served instead",
                () if self.cert_manager => "; waiting for cert-manager",
                () if self.dialect == Dialect::Nginx => "; the default certificate is served, if there is one",
                () => "",
            };
            let expected = fault.reason == Reason::SECRET_NOT_FOUND && !meanwhile.is_empty();
            let severity = if expected || has_own { Severity::Warning } else { Severity::Error };
            let field = format_args!("spec.tls[{index}].secretName");
            problems.push(Problem::new(severity, field, fault.reason, fault.message + meanwhile));
        }
        policy
    }

    /// The entries that list the host itself, or else a wildcard over it, or else no host at all. ingress-nginx also
    /// takes one whose certificate has the name.
    fn sections_for(&self, host: &HostPattern) -> Vec<&Section> {
        let is_listed = self.listing(host).is_some();
        let has_name = |section: &Section| {
            let pair = section.secret.as_ref().and_then(|secret| secret.any.as_ref());
            pair.is_some_and(|pair| https::covers(pair.names(), host))
        };
        let sections = self.candidates(host).iter().map(|index| &self.sections[*index]);
        sections.filter(|section| is_listed || section.hosts.is_none() || has_name(section)).collect()
    }

    /// The positions of the entries that could be for a host.
    pub fn candidates(&self, host: &HostPattern) -> &[usize] {
        self.listing(host).or_else(|| self.index.get(&None)).map_or(&[], Vec::as_slice)
    }

    fn listing(&self, host: &HostPattern) -> Option<&Vec<usize>> {
        [Some(host.clone()), wildcard_over(host)].iter().filter(|key| key.is_some()).find_map(|key| self.index.get(key))
    }
}

impl Secret {
    fn usable_for(&self, host: &HostPattern) -> Result<KeyPair, Fault> {
        let pair = self.current.clone()?;
        if fits(&pair, host) {
            return Ok(pair);
        }
        let names = crate::compile::report::it_has(pair.names());
        let message = format!("the certificate in Secret {:?} lacks the name {host}{names}", self.name);
        Err(Fault::new(Reason::INVALID_CERTIFICATE, message))
    }
}

fn fits(pair: &KeyPair, host: &HostPattern) -> bool {
    *host == HostPattern::Any || https::covers(pair.names(), host)
}

fn index(sections: &[Section], dialect: Dialect) -> BTreeMap<Option<HostPattern>, Vec<usize>> {
    let mut index = BTreeMap::<_, Vec<_>>::new();
    for section in sections {
        let has_names = dialect == Dialect::Nginx && section.secret.as_ref().is_some_and(|secret| secret.any.is_some());
        let listed = section.hosts.iter().flatten().map(|(host, _)| Some(host.clone()));
        let keys: BTreeSet<_> = listed.chain((section.hosts.is_none() || has_names).then_some(None)).collect();
        keys.into_iter().for_each(|key| index.entry(key).or_default().push(section.index));
    }
    index
}

fn sections(ingress: &Ingress, reader: &mut Reader<'_>, problems: &mut Problems) -> Vec<Section> {
    let sections = ingress.spec.tls.iter().flatten().enumerate().map(|(index, section)| {
        let hosts = section.hosts.as_ref().filter(|hosts| !hosts.is_empty()).map(|hosts| {
            let hosts = hosts.iter().enumerate().filter_map(|(at, host)| {
                let field = format!("spec.tls[{index}].hosts[{at}]");
                Some((problems.check(&field, HostPattern::parse(host, HostPattern::OneLabel))?, field))
            });
            hosts.collect()
        });
        let secret = section.secret_name.as_deref().filter(|name| !name.is_empty()).map(|name| {
            let name = Name::new(ingress.meta.name.namespace.clone(), name);
            let (current, any) = (secrets::current_key_pair(reader, &name), secrets::key_pair(reader, &name).ok());
            Secret { name: name.name, current, any }
        });
        Section { index, hosts, secret }
    });
    sections.collect()
}

fn warn_of_unknown(ingress: &Ingress, problems: &mut Problems) {
    let known = [AUTOMATIC, REDIRECT, ISSUER];
    for (key, _) in
        ingress.meta.annotations.iter().filter(|(key, _)| key.starts_with("lintel.dev/") && !known.contains(key))
    {
        let message = format!("there is no such annotation (there are: {})", known.join(", "));
        problems.warning(annotation_field(key), Reason::UNKNOWN_ANNOTATION, message);
    }
}

const AUTOMATIC: &str = "lintel.dev/automatic-https";
const REDIRECT: &str = "lintel.dev/https-redirect";
const ISSUER: &str = "lintel.dev/issuer";
const CERT_MANAGER: [&str; 2] = ["cert-manager.io/issuer", "cert-manager.io/cluster-issuer"];
