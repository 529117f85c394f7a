//! Turns one object's JSON into its slim form, the same way for files and for the cluster.

use std::sync::Arc;

use jiff::Timestamp;
use serde::Deserialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde_json::{Map, Value};

use super::{AnyObject, Entry, Key, Kind, Meta, Object, Pairs, stand_in};
use crate::api;
use crate::common::contained;
use crate::model::Name;

/// Why an object, or a part of it, could not be read.
#[derive(Clone, Debug, PartialEq)]
pub struct Flaw {
    /// Such as `spec.routes[1].proxy`. Empty for the object as a whole.
    pub field: String,
    pub message: String,
    /// The object is served without that part.
    pub harmless: bool,
}

impl Flaw {
    pub fn new(field: impl Into<String>, message: impl Into<String>) -> Self {
        Self { field: field.into(), message: message.into(), harmless: false }
    }
}

/// What is held of an object that does not fit its kind's type.
#[derive(Clone, Debug, PartialEq)]
pub struct Unreadable {
    pub flaws: Vec<Flaw>,
    pub stand_in: Option<AnyObject>,
}

impl Unreadable {
    pub(super) fn object(kind: Kind, meta: Meta, flaws: Vec<Flaw>, value: &Value) -> AnyObject {
        let stand_in = stand_in::make(kind, Meta { name: meta.name.clone(), ..stand_in::meta(kind, value) }, value);
        AnyObject::Unreadable(Arc::new(Object { meta, spec: Self { flaws, stand_in } }))
    }
}

/// Fails only if the object cannot even be named. Other faults make it [`AnyObject::Unreadable`].
pub fn object(kind: Kind, mut value: Value) -> Result<(Key, Entry), Flaw> {
    let status = value.get("status").filter(|status| !kind.info().whole && !status.is_null());
    let status = status.map(Value::to_string).unwrap_or_default().into();
    drop_nulls(&mut value);
    let metadata = value.get("metadata").unwrap_or(&Value::Null);
    let text = |field| metadata.get(field).and_then(Value::as_str).filter(|text| !text.is_empty());
    let Some(name) = text("name") else {
        return Err(Flaw::new("metadata.name", format!("this {kind} needs a name, as text")));
    };
    let namespace = if kind.info().namespaced { text("namespace").unwrap_or("default") } else { "" };
    let name = Name::new(namespace, name);
    let resource_version = text("resourceVersion").unwrap_or_default().into();
    let status_writer = status_writer(kind, metadata);

    let object = match typed::<Metadata>(metadata, "metadata") {
        Ok(metadata) => kind.read(metadata.into_meta(name.clone()), value),
        Err(flaws) => {
            Unreadable::object(kind, Meta { name: name.clone(), ..stand_in::meta(kind, &value) }, flaws, &value)
        }
    };
    Ok((Key::new(kind, name), Entry { object, file: None, resource_version, status, status_writer }))
}

fn status_writer(kind: Kind, metadata: &Value) -> Option<Box<str>> {
    let field = match kind {
        Kind::Ingress => "/fieldsV1/f:status/f:loadBalancer/f:ingress",
        Kind::Gateway | Kind::ListenerSet => "/fieldsV1/f:status/f:listeners",
        _ => return None,
    };
    let writer = metadata["managedFields"].as_array()?.iter().find(|manager| manager.pointer(field).is_some())?;
    writer["manager"].as_str().map(Box::from)
}

pub(super) fn spec<S: DeserializeOwned>(kind: Kind, object: &mut Value) -> Result<S, Vec<Flaw>> {
    // serde's message would quote the value.
    let is_not_map = |field: &&str| object.get(*field).is_some_and(|values| !values.is_object());
    if let Some(field) = ["data", "stringData"].into_iter().filter(|_| kind == Kind::Secret).find(is_not_map) {
        let message = "must be a mapping: write each entry as key: value, with a space after the colon";
        return Err(vec![Flaw::new(field, message)]);
    }
    let mistakes = match kind {
        Kind::Site => api::check::<api::Site>(object),
        Kind::LintelConfig => api::check::<api::LintelConfig>(object),
        _ => Vec::new(),
    };
    if !mistakes.is_empty() {
        return Err(mistakes.into_iter().map(|mistake| Flaw::new(mistake.field, mistake.message)).collect());
    }
    match kind.info().whole {
        true => typed(object, ""),
        false => typed(object.get("spec").unwrap_or(&Value::Object(Map::new())), "spec"),
    }
}

/// Every replica reads the same objects, so a panic here would otherwise end the watch on them all.
pub(super) fn or_flaw<S>(read: impl FnOnce() -> Result<S, Vec<Flaw>>) -> Result<S, Vec<Flaw>> {
    contained(read).unwrap_or_else(|| {
        let message = "Lintel has a bug that this object brings out, and cannot read it; please report it";
        Err(vec![Flaw::new("", message)])
    })
}

fn typed<T: DeserializeOwned>(value: &Value, root: &str) -> Result<T, Vec<Flaw>> {
    serde_path_to_error::deserialize(value).map_err(|error| {
        let path = error.path().to_string();
        let parts: Vec<_> = [root, &path].into_iter().filter(|part| !["", "."].contains(part)).collect();
        vec![Flaw::new(parts.join("."), error.inner().to_string())]
    })
}

/// The API server reads a null field as an absent one.
pub(super) fn drop_nulls(value: &mut Value) {
    match value {
        Value::Object(fields) => {
            fields.retain(|_, field| !field.is_null());
            fields.values_mut().for_each(drop_nulls);
        }
        Value::Array(items) => items.iter_mut().for_each(drop_nulls),
        _ => {}
    }
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Metadata {
    /// Read only to refuse one that is not text, which would otherwise become `default`.
    #[serde(rename = "namespace")]
    _namespace: String,
    uid: Box<str>,
    generation: i64,
    creation_timestamp: Option<Timestamp>,
    deletion_timestamp: Option<IgnoredAny>,
    labels: Pairs,
    annotations: Pairs,
}

impl Metadata {
    fn into_meta(self, name: Name) -> Meta {
        Meta {
            name,
            uid: self.uid,
            generation: self.generation,
            created: self.creation_timestamp,
            deleting: self.deletion_timestamp.is_some(),
            labels: self.labels,
            annotations: self.annotations,
            denial: None,
        }
    }
}
