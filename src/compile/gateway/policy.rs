//! BackendTLSPolicy: which one covers a backend, what it asks for, and its status.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;

use super::parent::Age;
use super::reference;
use super::status::*;
use crate::api::gateway::{BackendTlsPolicySpec, PolicyTarget, ServerValidation};
use crate::compile::report::it_has;
use crate::compile::{Problem, Problems, Reader};
use crate::model::{AlternativeName, Name, UpstreamTls, Verify};
use crate::source::{Key, Kind, Object, Service};

type Policy = Object<BackendTlsPolicySpec>;

/// For each policy, how many routes of each Gateway use a Service that it targets. Other policies are never read.
#[derive(Default)]
pub struct Ancestors {
    routes: BTreeMap<(Name, Name), usize>,
    changed: BTreeSet<Key>,
}

impl Ancestors {
    pub fn add(&mut self, pairs: &[(Name, Name)]) {
        for pair in pairs {
            *self.routes.entry(pair.clone()).or_default() += 1;
            self.changed.insert(Key::new(Kind::BackendTLSPolicy, pair.0.clone()));
        }
    }

    pub fn remove(&mut self, pairs: &[(Name, Name)]) {
        for pair in pairs {
            let left = self.routes.remove(pair).and_then(|count| count.checked_sub(1)).filter(|left| *left > 0);
            self.routes.extend(left.map(|left| (pair.clone(), left)));
            self.changed.insert(Key::new(Kind::BackendTLSPolicy, pair.0.clone()));
        }
    }

    pub fn of(&self, policy: &Name) -> Vec<Name> {
        let pairs = self.routes.range((policy.clone(), Name::default())..).map(|(pair, _)| pair);
        pairs.take_while(|(of, _)| of == policy).map(|(_, gateway)| gateway.clone()).collect()
    }

    pub fn take_changed(&mut self) -> BTreeSet<Key> {
        mem::take(&mut self.changed)
    }
}

/// The policies that target a Service or one of its ports, the oldest first.
pub fn targeting<'a>(reader: &mut Reader<'a>, service: &Name) -> Vec<&'a Policy> {
    let mut policies = reader.list_in::<BackendTlsPolicySpec>(&service.namespace);
    policies.retain(|policy| {
        let names_it = policy.spec.target_refs.iter().any(|to| to.means_service(&service.name));
        !policy.meta.deleting && (names_it || may_target_any(policy))
    });
    policies.sort_by_key(|policy| Age::new(Kind::BackendTLSPolicy, &policy.meta, reader));
    policies
}

/// One that names the port wins over one for the whole Service.
pub fn choose<'a>(policies: &[&'a Policy], service: &Name, port: &str) -> Option<&'a Policy> {
    oldest(policies, &service.name, Some(port)).or_else(|| oldest(policies, &service.name, None))
}

/// `None` if the policy cannot be kept for this Service.
pub fn tls_for(policy: &Policy, service: &Name, reader: &mut Reader<'_>) -> Option<UpstreamTls> {
    let is_clear = !policy.spec.target_refs.iter().any(|to| is_miswritten(to, &service.name));
    judge(policy, reader).tls.ok().filter(|_| is_clear)
}

fn is_miswritten(to: &PolicyTarget, service: &str) -> bool {
    to.means_service(service) && !to.is_service()
}

struct Verdict {
    tls: Result<UpstreamTls, Problem>,
    unresolved: Vec<Problem>,
}

fn judge(policy: &Policy, reader: &mut Reader<'_>) -> Verdict {
    let (key, validation) = (Key::new(Kind::BackendTLSPolicy, policy.meta.name.clone()), &policy.spec.validation);
    let (roots, unresolved) = reference::roots(reader, &key, &validation.ca_certificate_refs, FIELD, "InvalidKind");
    let verify = match (validation.ca_certificate_refs.is_empty(), validation.well_known_ca_certificates.as_deref()) {
        _ if policy.meta.denial.is_some() => {
            Err(error("spec", INVALID, "it cannot be used, so nothing is sent to its backends"))
        }
        (true, Some("System")) => Ok(Verify::PublicRoots),
        (false, None | Some("")) => roots.map(Verify::Roots).ok_or_else(|| {
            error(FIELD, "NoValidCACertificate", "no CA can be used, so nothing is sent to the backend")
        }),
        _ => Err(error(FIELD, INVALID, "give either caCertificateRefs or wellKnownCACertificates: System")),
    };
    Verdict { tls: verify.and_then(|verify| upstream_tls(validation, verify)), unresolved }
}

/// `None` while no Gateway of Lintel's is affected.
pub fn status(key: &Key, ancestors: Vec<Name>, reader: &mut Reader<'_>, problems: &mut Problems) -> Option<Status> {
    let policy = reader.get::<BackendTlsPolicySpec>(&key.name).filter(|_| !ancestors.is_empty())?;
    let Verdict { tls, unresolved } = judge(policy, reader);
    let targets = policy.spec.target_refs.iter().enumerate();
    let lost: Vec<_> = targets.filter_map(|(index, to)| check_target(policy, to, index, reader).err()).collect();
    let refusal = tls.err();
    lost.iter().chain(&refusal).chain(&unresolved).for_each(|problem| problems.push(problem.clone()));
    let refusal = lost.first().filter(|_| lost.len() == policy.spec.target_refs.len()).or(refusal.as_ref());
    let conditions = vec![Condition::unless(ACCEPTED, refusal), Condition::unless(RESOLVED_REFS, unresolved.first())];
    Some(Status::Policy { ancestors, conditions })
}

fn check_target(policy: &Policy, to: &PolicyTarget, index: usize, reader: &mut Reader<'_>) -> Result<(), Problem> {
    let field = format_args!("spec.targetRefs[{index}]");
    let name = Name::new(policy.meta.name.namespace.clone(), to.name.as_str());
    if is_miswritten(to, &to.name) {
        let message = format!("write group: \"\" and kind: Service; until then nothing is sent to {:?}", to.name);
        return Err(error(field, INVALID, message));
    }
    let Some(service) = reader.get::<Service>(&name).filter(|_| to.is_service()) else {
        return Err(error(field, "TargetNotFound", format!("there is no Service {:?}", to.name)));
    };
    let ports = || service.spec.ports.iter().map(|port| &*port.name).filter(|name| !name.is_empty());
    let section = to.section_name.as_deref();
    if let Some(section) = section.filter(|section| ports().all(|port| port != *section)) {
        let message = format!("Service {:?} has no port named {section:?}{}", to.name, it_has(ports()));
        return Err(error(field, "TargetNotFound", message));
    }
    match oldest(&targeting(reader, &name), &to.name, section).filter(|winner| winner.meta.name != policy.meta.name) {
        Some(winner) => {
            Err(error(field, CONFLICTED, format!("the older policy {:?} has the same target", winner.meta.name.name)))
        }
        None => Ok(()),
    }
}

fn oldest<'a>(policies: &[&'a Policy], service: &str, section: Option<&str>) -> Option<&'a Policy> {
    let is_target = |to: &PolicyTarget| to.means_service(service) && to.section_name.as_deref() == section;
    let targets = |policy: &&Policy| {
        policy.spec.target_refs.iter().any(is_target) || (section.is_none() && may_target_any(policy))
    };
    policies.iter().copied().find(targets)
}

/// It stands in for one whose targets cannot be read.
fn may_target_any(policy: &Policy) -> bool {
    policy.meta.denial.is_some() && policy.spec.target_refs.is_empty()
}

fn upstream_tls(validation: &ServerValidation, verify: Verify) -> Result<UpstreamTls, Problem> {
    let server_name = Some(validation.hostname.parse().blame(format_args!("{FIELD}.hostname"), INVALID)?);
    let names = validation.subject_alt_names.iter().enumerate().map(|(index, name)| {
        match (name.r#type.as_str(), &name.hostname, &name.uri) {
            ("Hostname", Some(hostname), _) => Ok(AlternativeName::Dns(hostname.to_ascii_lowercase().into())),
            ("URI", _, Some(uri)) => Ok(AlternativeName::Uri(uri.as_str().into())),
            _ => {
                let message = "use the type Hostname with hostname, or URI with uri";
                Err(error(format_args!("{FIELD}.subjectAltNames[{index}]"), INVALID, message))
            }
        }
    });
    Ok(UpstreamTls { server_name, names: names.collect::<Result<_, _>>()?, ..UpstreamTls::new(verify) })
}

const FIELD: &str = "spec.validation";
const INVALID: &str = "Invalid";
