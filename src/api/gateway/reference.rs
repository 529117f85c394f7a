//! References between objects, and the grants that let them cross namespaces.

use serde::{Deserialize, Serialize};

use super::GROUP;

/// A reference to a Secret, ConfigMap or other object. What a missing kind means depends on the field.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
pub struct ObjectRef {
    #[serde(default)]
    pub group: String,
    pub kind: Option<String>,
    pub name: String,
    pub namespace: Option<String>,
}

impl ObjectRef {
    /// The kind, if the group is Kubernetes' core one.
    pub fn core_kind<'a>(&'a self, default: &'a str) -> Option<&'a str> {
        is_core(&self.group).then(|| self.kind.as_deref().unwrap_or(default))
    }
}

/// A reference to a Gateway or ListenerSet, or to some of its listeners. Status repeats it as it was written.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct ParentRef {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub group: Option<Box<str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub kind: Option<Box<str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub namespace: Option<Box<str>>,
    pub name: Box<str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub section_name: Option<Box<str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub port: Option<u16>,
}

impl ParentRef {
    /// The kind, if it is one of Gateway API's.
    pub fn gateway_kind(&self) -> Option<&str> {
        (self.group.as_deref().unwrap_or(GROUP) == GROUP).then(|| self.kind.as_deref().unwrap_or("Gateway"))
    }
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
pub struct BackendRef {
    #[serde(default)]
    pub group: Box<str>,
    pub kind: Option<Box<str>>,
    pub name: Box<str>,
    pub namespace: Option<Box<str>>,
    pub port: Option<u16>,
    pub weight: Option<u32>,
    #[serde(default)]
    pub filters: Box<[super::Filter]>,
}

impl BackendRef {
    pub fn is_service(&self) -> bool {
        is_core(&self.group) && self.kind.as_deref().is_none_or(|kind| kind == "Service")
    }
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
pub struct ReferenceGrantSpec {
    pub from: Vec<GrantFrom>,
    pub to: Vec<GrantTo>,
}

impl ReferenceGrantSpec {
    /// Whether a Gateway API object of this kind and namespace may refer to this core object.
    pub fn allows(&self, (group, kind): (&str, &str), from_namespace: &str, to_kind: &str, to_name: &str) -> bool {
        let from = |from: &GrantFrom| from.group == group && from.kind == kind && from.namespace == from_namespace;
        let to =
            |to: &GrantTo| is_core(&to.group) && to.kind == to_kind && to.name.as_ref().is_none_or(|n| n == to_name);
        self.from.iter().any(from) && self.to.iter().any(to)
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
pub struct GrantFrom {
    pub group: String,
    pub kind: String,
    pub namespace: String,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
pub struct GrantTo {
    #[serde(default)]
    pub group: String,
    pub kind: String,
    pub name: Option<String>,
}

/// Early releases spelled the core group out.
pub(super) fn is_core(group: &str) -> bool {
    matches!(group, "" | "core")
}
