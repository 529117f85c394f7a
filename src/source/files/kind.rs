//! Tells which of Lintel's kinds a document is, or was meant to be.

use serde_json::Value;

use crate::source::loose::{Loose, distance, resembles};
use crate::source::{Flaw, GATEWAY_GROUP, Kind, LINTEL_GROUP};

/// `None` for an empty document or a kind that Lintel does not use. A near miss is an error, not something to skip.
pub fn of(value: &Value) -> Result<Option<Kind>, Flaw> {
    if value.is_null() {
        return Ok(None);
    }
    let text = |field| {
        let missing = || match Loose(value).entries().find(|(key, _)| *key != field && resembles(key, field)) {
            Some((key, _)) => Flaw::new(key, format!("must be written {field}")),
            None => Flaw::new(field, "is missing: each document must be a Kubernetes object"),
        };
        value.get(field).and_then(Value::as_str).ok_or_else(missing)
    };
    let (name, api_version) = (text("kind")?, text("apiVersion")?);
    let (group, version) = split(api_version);
    let Some(kind) = nearest(name, group) else {
        if group == LINTEL_GROUP {
            return Err(Flaw::new("kind", format!("{LINTEL_GROUP} has no kind {name:?} (it has: Site, LintelConfig)")));
        }
        return match name.bytes().all(|byte| byte.is_ascii_alphanumeric()) && distance(name, "List") > 0 {
            true => Ok(None),
            false => Err(Flaw::new("kind", format!("{name:?} is not a kind; a list is written List, and has items"))),
        };
    };
    let info = kind.info();
    if name != kind.name() {
        return Err(Flaw::new("kind", format!("{name:?} must be written {kind}")));
    }
    if group != info.group || !info.versions.contains(&version) {
        let best = info.api_version(info.versions.first().unwrap_or(&"v1"));
        return Err(Flaw::new("apiVersion", format!("{kind} is not served as {api_version:?}: use {best}")));
    }
    Ok(Some(kind))
}

/// For a document that [`of`] refuses: by what it says, or else by its fields.
pub fn guess(value: &Value) -> Option<Kind> {
    let (value, api_version) = (Loose(value), Loose(value).text("apiVersion").unwrap_or_default());
    let (name, (group, _)) = (value.text("kind"), split(&api_version));
    let by_fields = || {
        let spec = value.get("spec").filter(|_| name.is_none() || group == LINTEL_GROUP)?;
        let telling = [
            ("hosts", Kind::Site),
            ("fallback", Kind::Site),
            ("gatewayClassName", Kind::Gateway),
            ("parentRefs", Kind::HTTPRoute),
            ("targetRefs", Kind::BackendTLSPolicy),
            ("rules", Kind::Ingress),
        ];
        let fits = |(field, kind): &(&str, Kind)| spec.0.get(field).is_some() && is_near(group, *kind);
        telling.into_iter().find(fits).map(|(_, kind)| kind)
    };
    name.as_deref().and_then(|name| nearest(name, group)).or_else(by_fields)
}

fn nearest(name: &str, group: &str) -> Option<Kind> {
    let is_meant = |kind: &Kind| {
        // Gateway API has had a BackendLBPolicy.
        let is_alone = group == kind.info().group && kind.name().len() > 6 && *kind != Kind::BackendTLSPolicy;
        is_near(group, *kind) && distance(name, kind.name()) <= 1 + usize::from(is_alone)
    };
    Kind::ALL.iter().copied().filter(is_meant).min_by_key(|kind| distance(name, kind.name()))
}

/// Whether a group cannot be another project's, which may have a kind of the same name.
fn is_near(group: &str, kind: Kind) -> bool {
    let is_kubernetes = !group.contains('.') || group == "k8s.io" || group.ends_with(".k8s.io");
    let is_ours = [LINTEL_GROUP, GATEWAY_GROUP].iter().any(|known| known.starts_with(group));
    is_kubernetes || is_ours || distance(group, kind.info().group) <= 3
}

fn split(api_version: &str) -> (&str, &str) {
    api_version.split_once('/').unwrap_or(("", api_version))
}
