//! Lays a record out in a Secret: a field with a dot in its name is a key of its own, and the rest is `state.json`.

use std::collections::BTreeMap;

use k8s_openapi::ByteString;
use k8s_openapi::api::core::v1::Secret;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use super::{StoreError, name_of};

pub fn decode<T: DeserializeOwned>(secret: &Secret) -> Result<T, StoreError> {
    let name = || name_of(secret).to_owned();
    let format = secret.metadata.annotations.as_ref().and_then(|annotations| annotations.get(FORMAT));
    match format.and_then(|format| format.parse().ok()) {
        Some(VERSION) => {}
        Some(format) if format > VERSION => return Err(StoreError::Newer { name: name(), format }),
        _ => return Err(StoreError::Foreign(name())),
    }
    // Serde's messages quote values, which here may be keys.
    let damaged = |cause: String| StoreError::Damaged { name: name(), cause };
    let state = serde_json::from_slice(file(secret, STATE).unwrap_or(b"{}"));
    let mut fields: Map<_, _> = state.map_err(|_| damaged(format!("{STATE} is not a JSON object")))?;
    for (key, value) in secret.data.iter().flatten().filter(|(key, _)| *key != STATE) {
        fields.insert(key.clone(), String::from_utf8_lossy(&value.0).into());
    }
    serde_json::from_value(fields.into()).map_err(|error| match error.to_string() {
        missing if missing.starts_with("missing field") => damaged(missing),
        _ => damaged(format!("{STATE} has a value of the wrong type")),
    })
}

/// Replaces the content, and keeps labels and annotations that others have added.
pub fn encode(record: &impl Serialize, mut secret: Secret) -> Result<Secret, StoreError> {
    let Ok(Value::Object(fields)) = serde_json::to_value(record) else {
        let what = name_of(&secret).into();
        return Err(StoreError::Unavailable { action: "encode", what, cause: "it is not a JSON object".into() });
    };
    let (mut data, mut state) = (BTreeMap::new(), Map::new());
    for (key, value) in fields {
        match value {
            Value::Null => {}
            Value::String(text) if key.contains('.') => drop(data.insert(key, ByteString(text.into()))),
            value => drop(state.insert(key, value)),
        }
    }
    if !state.is_empty() {
        data.insert(STATE.into(), ByteString(Value::from(state).to_string().into()));
    }
    secret.data = Some(data);
    secret.metadata.annotations.get_or_insert_default().insert(FORMAT.into(), VERSION.to_string());
    Ok(secret)
}

/// One key's content, whatever the format.
pub fn file<'a>(secret: &'a Secret, key: &str) -> Option<&'a [u8]> {
    Some(&secret.data.as_ref()?.get(key)?.0)
}

const FORMAT: &str = "lintel.dev/format";
/// Adding a field that older versions can do without needs no new version.
const VERSION: u32 = 1;
const STATE: &str = "state.json";
