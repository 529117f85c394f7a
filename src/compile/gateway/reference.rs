//! Follows references, across namespaces only where the other side allows it.

use std::fmt;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::LabelSelector;

use super::error;
use super::status::Blame;
use crate::api::gateway::{FromNamespaces, Namespaces, ObjectRef, ReferenceGrantSpec};
use crate::compile::{Problem, Reader, secrets};
use crate::model::{Authorities, KeyPair, Name};
use crate::source::{Key, Kind, Namespace};

/// The name of the core object that `from` refers to, if it may.
pub fn permit(
    reader: &mut Reader<'_>,
    from: &Key,
    kind: &str,
    namespace: Option<&str>,
    name: &str,
    field: impl fmt::Display,
) -> Result<Name, Problem> {
    let own = &from.name.namespace;
    let Some(namespace) = namespace.filter(|namespace| *namespace != &**own) else {
        return Ok(Name::new(own.clone(), name));
    };
    let grants = reader.list_in::<ReferenceGrantSpec>(namespace);
    if grants.iter().any(|grant| grant.spec.allows((from.kind.info().group, from.kind.name()), own, kind, name)) {
        return Ok(Name::new(namespace, name));
    }
    let from = from.kind;
    let message = format!(
        "{kind} {name:?} is in the namespace {namespace:?}, which needs a ReferenceGrant to it from the kind {from} in {own:?}"
    );
    Err(error(field, "RefNotPermitted", message))
}

/// The certificate and key in a Secret. `reason` is for every fault but a missing grant.
pub fn key_pair(
    reader: &mut Reader<'_>,
    from: &Key,
    to: &ObjectRef,
    field: &str,
    reason: &'static str,
) -> Result<KeyPair, Problem> {
    if to.core_kind("Secret") != Some("Secret") {
        return Err(error(field, reason, format!("a certificate must be in a Secret, not in {}", describe(to))));
    }
    let name = permit(reader, from, "Secret", to.namespace.as_deref(), &to.name, field)?;
    secrets::current_key_pair(reader, &name).blame(field, reason)
}

/// The CAs in the references that can be used, and what is wrong with the others.
pub fn roots(
    reader: &mut Reader<'_>,
    from: &Key,
    references: &[ObjectRef],
    field: &str,
    wrong_kind: &'static str,
) -> (Option<Authorities>, Vec<Problem>) {
    let (mut usable, mut problems) = (Vec::new(), Vec::new());
    for (index, to) in references.iter().enumerate() {
        match bundle(reader, from, to, &format!("{field}.caCertificateRefs[{index}]"), wrong_kind) {
            Ok((roots, faults)) => {
                usable.push(roots);
                problems.extend(faults);
            }
            Err(problem) => problems.push(problem),
        }
    }
    (usable.into_iter().reduce(Authorities::join), problems)
}

/// Whether an object in `own` lets objects in `other` attach to it.
pub fn admits(reader: &mut Reader<'_>, allowed: &Namespaces, default: FromNamespaces, own: &str, other: &str) -> bool {
    match allowed.from.unwrap_or(default) {
        FromNamespaces::All => true,
        FromNamespaces::Same => own == other,
        FromNamespaces::None => false,
        FromNamespaces::Selector => {
            let labels = reader.get::<Namespace>(&Name::new("", other)).map(|namespace| &namespace.meta.labels);
            // The API server gives every namespace this label, but files do not.
            let label = |key: &str| if key == "kubernetes.io/metadata.name" { Some(other) } else { labels?.get(key) };
            allowed.selector.as_ref().is_some_and(|selector| selects(selector, label))
        }
    }
}

/// A kind as `a Widget of example.com`.
pub fn describe_kind(group: &str, kind: &str) -> String {
    if group.is_empty() { format!("a {kind}") } else { format!("a {kind} of {group}") }
}

pub fn describe(to: &ObjectRef) -> String {
    describe_kind(&to.group, to.kind.as_deref().unwrap_or("Secret"))
}

fn bundle(
    reader: &mut Reader<'_>,
    from: &Key,
    to: &ObjectRef,
    field: &str,
    wrong_kind: &'static str,
) -> Result<(Authorities, Vec<Problem>), Problem> {
    let Some(kind @ ("ConfigMap" | "Secret")) = to.core_kind("ConfigMap") else {
        return Err(error(
            field,
            wrong_kind,
            format!("a CA must be in a ConfigMap or Secret, not in {}", describe(to)),
        ));
    };
    let name = permit(reader, from, kind, to.namespace.as_deref(), &to.name, field)?;
    let kind = if kind == "Secret" { Kind::Secret } else { Kind::ConfigMap };
    let (roots, faults) = secrets::authorities(reader, kind, &name).blame(field, INVALID_CA)?;
    Ok((roots, faults.into_iter().map(|fault| error(field, INVALID_CA, fault.message)).collect()))
}

fn selects<'a>(selector: &LabelSelector, label: impl Fn(&str) -> Option<&'a str>) -> bool {
    let labels = selector.match_labels.iter().flatten().all(|(key, value)| label(key) == Some(value));
    labels
        && selector.match_expressions.iter().flatten().all(|requirement| {
            let value = label(&requirement.key);
            let listed = requirement.values.iter().flatten().any(|listed| Some(listed.as_str()) == value);
            match requirement.operator.as_str() {
                "In" => listed,
                "NotIn" => !listed,
                "Exists" => value.is_some(),
                "DoesNotExist" => value.is_none(),
                _ => false,
            }
        })
}

const INVALID_CA: &str = "InvalidCACertificateRef";
