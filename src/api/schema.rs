//! The CustomResourceDefinitions of Lintel's own kinds, made from their types.

use std::sync::LazyLock;

use kube::CustomResourceExt;
use serde_json::{Value, json};

use super::{LintelConfig, Site};

/// A kind that Lintel defines.
pub trait OwnKind {
    fn definition() -> &'static Value;

    fn schema() -> &'static Value {
        Self::definition().pointer(SCHEMA).unwrap_or(&Value::Null)
    }
}

impl OwnKind for Site {
    fn definition() -> &'static Value {
        static DEFINITION: LazyLock<Value> = LazyLock::new(define::<Site>);
        &DEFINITION
    }
}

impl OwnKind for LintelConfig {
    fn definition() -> &'static Value {
        static DEFINITION: LazyLock<Value> = LazyLock::new(define::<LintelConfig>);
        &DEFINITION
    }
}

/// Every definition, as YAML documents.
pub fn crds() -> String {
    [document::<LintelConfig>(), document::<Site>()].concat()
}

fn document<K: OwnKind>() -> String {
    format!("---\n{}", serde_yaml::to_string(K::definition()).expect("JSON can be written as YAML"))
}

fn define<K: CustomResourceExt>() -> Value {
    let mut definition = json!(K::crd());
    if let Some(schema) = definition.pointer_mut(SCHEMA) {
        tidy(schema);
    }
    definition
}

/// Removes what only reflects the Rust types.
///
/// Without `nullable`, the API server drops a null as if the field were absent. Without `default`, it stores objects as
/// short as they were written.
fn tidy(schema: &mut Value) {
    let Value::Object(schema) = schema else { return };
    for keyword in ["nullable", "default", "title"] {
        schema.remove(keyword);
    }
    if schema.get("format").and_then(Value::as_str).is_some_and(|format| format.starts_with("uint")) {
        schema.remove("format");
    }
    if schema.get("additionalProperties") == Some(&Value::Bool(false)) {
        schema.remove("additionalProperties");
    }
    for (keyword, value) in schema {
        match (keyword.as_str(), value) {
            ("description", Value::String(text)) => *text = text.split_whitespace().collect::<Vec<_>>().join(" "),
            ("enum", Value::Array(values)) => values.retain(|value| !value.is_null()),
            ("minimum" | "maximum", bound) => *bound = json!(bound.as_f64().map(|bound| bound as i64)),
            ("properties", Value::Object(properties)) => properties.values_mut().for_each(tidy),
            ("items" | "additionalProperties", inner) => tidy(inner),
            _ => {}
        }
    }
}

const SCHEMA: &str = "/spec/versions/0/schema/openAPIV3Schema";

#[cfg(test)]
pub(super) mod tests {
    use std::path::Path;

    use super::*;

    /// Fails if a committed file is not what the code makes. With `UPDATE_GENERATED=1`, rewrites it instead.
    pub fn assert_generated(file: &str, expected: &str) {
        let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(file);
        if std::env::var_os("UPDATE_GENERATED").is_some() {
            std::fs::write(&path, expected).unwrap();
        }
        let committed = std::fs::read_to_string(&path).unwrap_or_default();
        assert!(committed == expected, "{file} is stale: run UPDATE_GENERATED=1 cargo test --lib generated");
    }

    #[test]
    fn the_generated_crds_are_up_to_date() {
        for folder in ["crds", "charts/lintel/crds"] {
            assert_generated(&format!("{folder}/lintelconfigs.yaml"), &document::<LintelConfig>());
            assert_generated(&format!("{folder}/sites.yaml"), &document::<Site>());
        }
    }

    #[test]
    fn each_crd_fits_the_annotation_that_kubectl_apply_keeps_with_room_to_grow() {
        for definition in [Site::definition(), LintelConfig::definition()] {
            assert!(definition.to_string().len() < 256 * 1024 / 2);
        }
    }

    #[test]
    fn every_field_has_a_description() {
        fn walk(path: &str, schema: &Value) {
            for (name, field) in schema["properties"].as_object().into_iter().flatten() {
                assert!(field["description"].is_string(), "{path}.{name}");
                walk(&format!("{path}.{name}"), field.get("items").unwrap_or(field));
            }
        }
        walk("Site", Site::schema());
        walk("LintelConfig", LintelConfig::schema());
    }
}
