//! Turns one object's JSON into its slim form, the same way for files and for the cluster.

use std::sync::Arc;

use jiff::Timestamp;
use serde::Deserialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde_json::{Map, Value};

use super::{AnyObject, Entry, Key, Kind, LINTEL_GROUP, Meta, Object, Pairs};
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
        return Err(Flaw { field: "metadata.name".into(), message: format!("a {kind} needs a name, as text") });
    };
    let namespace = if kind.info().namespaced { text("namespace").unwrap_or("default") } else { "" };
    let name = Name::new(namespace, name);

    let object = match typed::<Metadata>(metadata, "metadata", false) {
        Ok(metadata) => kind.read(metadata.into_meta(name.clone()), &value),
        Err(spec) => {
            let meta = Meta { name: name.clone(), ..Meta::default() };
            AnyObject::Unreadable(Arc::new(Object { meta, spec }))
        }
    };
    let resource_version = text("resourceVersion").unwrap_or_default().into();
    Ok((Key::new(kind, name), Entry { object, file: None, resource_version, status }))
}

pub(super) fn spec<S: DeserializeOwned>(kind: Kind, object: &Value) -> Result<S, Vec<Flaw>> {
    let info = kind.info();
    if info.whole {
        return typed(object, "", false);
    }
    let strict = info.group == LINTEL_GROUP;
    let fields = object.as_object().into_iter().flat_map(Map::keys);
    let strays: Vec<_> = fields.filter(|field| strict && !TOP_FIELDS.contains(&field.as_str())).collect();
    if !strays.is_empty() {
        let message = "unknown field: settings belong under spec";
        return Err(strays.into_iter().map(|field| Flaw { field: field.clone(), message: message.into() }).collect());
    }
    typed(object.get("spec").unwrap_or(&Value::Object(Map::new())), "spec", strict)
}

fn typed<T: DeserializeOwned>(value: &Value, root: &str, strict: bool) -> Result<T, Vec<Flaw>> {
    let mut flaws = Vec::new();
    let mut ignored = |path: serde_ignored::Path<'_>| {
        if strict {
            let message = "unknown field: check its spelling and indentation".to_owned();
            flaws.push(Flaw { field: format!("{root}{}", suffix(&path)), message });
        }
    };
    let result = serde_path_to_error::deserialize(serde_ignored::Deserializer::new(value, &mut ignored));
    match result {
        Ok(typed) if flaws.is_empty() => return Ok(typed),
        Ok(_) => {}
        Err(error) => {
            let path = error.path().to_string();
            let parts: Vec<_> = [root, &path].into_iter().filter(|part| !["", "."].contains(part)).collect();
            flaws.push(Flaw { field: parts.join("."), message: error.inner().to_string() });
        }
    }
    Err(flaws)
}

fn suffix(path: &serde_ignored::Path<'_>) -> String {
    use serde_ignored::Path;
    match path {
        Path::Root => String::new(),
        Path::Seq { parent, index } => format!("{}[{index}]", suffix(parent)),
        Path::Map { parent, key } => format!("{}.{key}", suffix(parent)),
        Path::Some { parent } | Path::NewtypeStruct { parent } | Path::NewtypeVariant { parent } => suffix(parent),
    }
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

const TOP_FIELDS: &[&str] = &["apiVersion", "kind", "metadata", "spec", "status"];
