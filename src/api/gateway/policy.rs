//! BackendTLSPolicy.

use std::collections::BTreeMap;

use serde::Deserialize;

use super::ObjectRef;
use super::reference::is_core;

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct BackendTlsPolicySpec {
    pub target_refs: Vec<PolicyTarget>,
    pub validation: ServerValidation,
    #[serde(default)]
    pub options: BTreeMap<String, String>,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct PolicyTarget {
    #[serde(default)]
    pub group: String,
    pub kind: String,
    pub name: String,
    /// The name of one of the Service's ports.
    pub section_name: Option<String>,
}

impl PolicyTarget {
    pub fn is_service(&self) -> bool {
        is_core(&self.group) && self.kind == "Service"
    }

    /// Whether it can only be meant for this Service, however its group and kind are written.
    pub fn means_service(&self, name: &str) -> bool {
        let is_misplaced = self.group.ends_with(".k8s.io") && self.kind.eq_ignore_ascii_case("Service");
        self.name == name && (!self.group.contains('.') || is_misplaced)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct ServerValidation {
    #[serde(default)]
    pub ca_certificate_refs: Vec<ObjectRef>,
    #[serde(rename = "wellKnownCACertificates")]
    pub well_known_ca_certificates: Option<String>,
    pub hostname: String,
    #[serde(default)]
    pub subject_alt_names: Vec<SubjectAltName>,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
pub struct SubjectAltName {
    pub r#type: String,
    pub hostname: Option<String>,
    pub uri: Option<String>,
}
