//! What each stored record is called, and the labels that mark it as ours.

use std::collections::BTreeMap;

use k8s_openapi::api::core::v1::Secret;
use kube::api::ObjectMeta;

use super::name_of;
use crate::certs::keys::fingerprint;
use crate::model::Subject;

#[derive(Clone, Debug, PartialEq)]
pub enum Id {
    Certificate(Subject),
    Order(Subject),
    /// By what tells one account at a CA from another.
    Account(String),
    Authority,
    Tickets,
    Shared(String),
}

impl Id {
    /// `None` for a Secret that we did not create, which includes a copy of ours under another name.
    pub fn of(secret: &Secret, class: &str) -> Option<Self> {
        let labels = secret.metadata.labels.as_ref()?;
        let subject = || secret.metadata.annotations.as_ref()?.get(SUBJECT);
        let id = match labels.get(KIND)?.as_str() {
            "certificate" => Self::Certificate(subject()?.parse().ok()?),
            "order" => Self::Order(subject()?.parse().ok()?),
            "account" => Self::Account(subject()?.clone()),
            "ca" => Self::Authority,
            "tickets" => Self::Tickets,
            "shared" => Self::Shared(subject()?.clone()),
            _ => return None,
        };
        (labels.get(CLASS)? == class && id.name(class) == name_of(secret)).then_some(id)
    }

    /// Readable where Kubernetes allows it. Only a plain name follows a hyphen, so no two records share a name.
    pub fn name(&self, class: &str) -> String {
        let named = |word, text: &str| match is_object_name(text) {
            true => format!("{class}-{word}-{text}"),
            false => format!("{class}-{word}.{}", fingerprint(text)),
        };
        let by_subject = |word, subject: &Subject| match subject {
            Subject::Wildcard(parent) if is_object_name(parent.as_str()) => format!("{class}-{word}.wildcard.{parent}"),
            _ => named(word, &subject.to_string()),
        };
        match self {
            Self::Certificate(subject) => by_subject("cert", subject),
            Self::Order(subject) => by_subject("order", subject),
            Self::Account(account) => format!("{class}-account-{}", fingerprint(account)),
            Self::Authority => format!("{class}-ca"),
            Self::Tickets => format!("{class}-tickets"),
            Self::Shared(name) => named("shared", name),
        }
    }

    /// A Secret that has no content yet.
    pub fn blank(&self, class: &str) -> Secret {
        let (kind, subject) = match self {
            Self::Certificate(subject) => ("certificate", Some(subject.to_string())),
            Self::Order(subject) => ("order", Some(subject.to_string())),
            Self::Account(account) => ("account", Some(account.clone())),
            Self::Authority => ("ca", None),
            Self::Tickets => ("tickets", None),
            Self::Shared(name) => ("shared", Some(name.clone())),
        };
        let mut labels = labels(class);
        labels.insert(KIND.into(), kind.into());
        let metadata = ObjectMeta {
            name: Some(self.name(class)),
            labels: Some(labels),
            annotations: subject.map(|subject| [(SUBJECT.into(), subject)].into()),
            ..ObjectMeta::default()
        };
        let type_ = if matches!(self, Self::Certificate(_)) { "kubernetes.io/tls" } else { "Opaque" };
        Secret { metadata, type_: Some(type_.into()), ..Secret::default() }
    }

    /// Whether nothing is lost by making a damaged one anew.
    pub fn is_replaceable(&self) -> bool {
        matches!(self, Self::Certificate(_) | Self::Order(_) | Self::Tickets)
    }
}

/// The class as it appears in names and labels, where not every class name fits.
pub fn class_prefix(class: &str) -> String {
    match class.len() <= MAX_CLASS && is_object_name(class) {
        true => class.into(),
        false => format!("lintel-{}", fingerprint(class)),
    }
}

pub fn labels(class: &str) -> BTreeMap<String, String> {
    [("app.kubernetes.io/managed-by".into(), "lintel".into()), (CLASS.into(), class.into())].into()
}

pub fn selector(class: &str) -> String {
    format!("{KIND},{CLASS}={class}")
}

fn is_object_name(text: &str) -> bool {
    let is_label = |label: &str| {
        let allowed = label.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-'));
        allowed && !label.is_empty() && !label.starts_with('-') && !label.ends_with('-')
    };
    text.len() <= MAX_READABLE && text.split('.').all(is_label)
}

pub const CLASS: &str = "lintel.dev/class";
const KIND: &str = "lintel.dev/state";
const SUBJECT: &str = "lintel.dev/subject";

/// A label's value has at most 63 characters.
const MAX_CLASS: usize = 63;
/// With the class and the words between, this keeps a name under 253 characters, and a file's name under 255.
const MAX_READABLE: usize = 160;
