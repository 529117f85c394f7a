//! Turns one object's JSON into its slim form, the same way for files and for the cluster.

use std::sync::Arc;

use jiff::Timestamp;
use serde::Deserialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde_json::{Map, Value};

use super::{AnyObject, Entry, Key, Kind, Meta, Object, Pairs};
use crate::api;
use crate::common::contained;
use crate::model::Name;

/// Why an object could not be read.
#[derive(Clone, Debug, PartialEq)]
pub struct Flaw {
    /// Such as `spec.routes[1].proxy`. Empty for the object as a whole.
    pub field: String,
    pub message: String,
}

/// Fails only if the object cannot even be named. Other faults make it [`AnyObject::Unreadable`].
pub fn object(kind: Kind, mut value: Value) -> Result<(Key, Entry), Flaw> {
    let status = value.get("status").filter(|status| !kind.info().whole && !status.is_null());
    let status = status.map(Value::to_string).unwrap_or_default().into();
    drop_nulls(&mut value);
    let metadata = value.get("metadata").unwrap_or(&Value::Null);
    let text = |field| metadata.get(field).and_then(Value::as_str).filter(|text| !text.is_empty());
    let Some(name) = text("name") else {
        return Err(Flaw { field: "metadata.name".into(), message: format!("this {kind} needs a name, as text") });
    };
    let namespace = if kind.info().namespaced { text("namespace").unwrap_or("default") } else { "" };
    let name = Name::new(namespace, name);
    let resource_version = text("resourceVersion").unwrap_or_default().into();
    let status_writer = status_writer(kind, metadata);

    let object = match typed::<Metadata>(metadata, "metadata") {
        Ok(metadata) => kind.read(metadata.into_meta(name.clone()), value),
        Err(spec) => {
            let meta = Meta { name: name.clone(), ..Meta::default() };
            AnyObject::Unreadable(Arc::new(Object { meta, spec }))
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

pub(super) fn spec<S: DeserializeOwned>(kind: Kind, mut object: Value) -> Result<S, Vec<Flaw>> {
    // serde's message would quote the value.
    let is_not_map = |field: &&str| object.get(*field).is_some_and(|values| !values.is_object());
    if let Some(field) = ["data", "stringData"].into_iter().filter(|_| kind == Kind::Secret).find(is_not_map) {
        let message = "must be a mapping: write each entry as key: value, with a space after the colon".into();
        return Err(vec![Flaw { field: field.into(), message }]);
    }
    let mistakes = match kind {
        Kind::Site => api::check::<api::Site>(&mut object),
        Kind::LintelConfig => api::check::<api::LintelConfig>(&mut object),
        _ => Vec::new(),
    };
    if !mistakes.is_empty() {
        return Err(mistakes
            .into_iter()
            .map(|mistake| Flaw { field: mistake.field, message: mistake.message })
            .collect());
    }
    match kind.info().whole {
        true => typed(&object, ""),
        false => typed(object.get("spec").unwrap_or(&Value::Object(Map::new())), "spec"),
    }
}

/// Every replica reads the same objects, so a panic here would otherwise end the watch on them all.
pub(super) fn or_flaw<S>(read: impl FnOnce() -> Result<S, Vec<Flaw>>) -> Result<S, Vec<Flaw>> {
    contained(read).unwrap_or_else(|| {
        let message = "Lintel has a bug that this object brings out, and cannot read it; please report it".into();
        Err(vec![Flaw { field: String::new(), message }])
    })
}

fn typed<T: DeserializeOwned>(value: &Value, root: &str) -> Result<T, Vec<Flaw>> {
    serde_path_to_error::deserialize(value).map_err(|error| {
        let path = error.path().to_string();
        let parts: Vec<_> = [root, &path].into_iter().filter(|part| !["", "."].contains(part)).collect();
        vec![Flaw { field: parts.join("."), message: error.inner().to_string() }]
    })
}

/// The API server reads a null field as an absent one.
fn drop_nulls(value: &mut Value) {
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
        }
    }
}
