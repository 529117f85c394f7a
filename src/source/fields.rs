//! Finds the misspelt and misplaced keys of an object in a file, which no API server has refused.

use std::sync::LazyLock;

use serde_json::Value;

use super::loose::{Loose, resembles};
use super::{Flaw, Kind, LINTEL_GROUP};

/// One flaw for each key that the kind does not have. It is harmless unless a protection may be lost with the key.
pub fn strays(kind: Kind, object: &Value) -> Vec<Flaw> {
    let outline = &OUTLINES[kind.name()];
    let mut search = Search { kind, outline, object, trail: Vec::new(), flaws: Vec::new() };
    match kind.info().group {
        LINTEL_GROUP => search.visit(outline, &object["metadata"], "metadata"),
        _ => search.visit(outline, object, ""),
    }
    let labels = object["metadata"]["labels"].as_object().filter(|_| kind == Kind::Ingress);
    for (key, value) in labels.into_iter().flatten().filter(|(key, _)| key.starts_with(NGINX)) {
        let message = format!("it means nothing as a label{AN_ANNOTATION}");
        search.flaws.push(Flaw {
            field: format!("metadata.labels[{key}]"),
            message,
            harmless: !search.is_lost(key, value),
        });
    }
    search.flaws
}

struct Search<'a> {
    kind: Kind,
    outline: &'a Value,
    object: &'a Value,
    /// The names of the fields that lead to the one being visited.
    trail: Vec<&'a str>,
    flaws: Vec<Flaw>,
}

/// A field of an outline.
struct Field<'a> {
    name: &'a str,
    guards: bool,
    inner: &'a Value,
}

impl<'a> Search<'a> {
    fn visit(&mut self, outline: &'a Value, value: &Value, place: &str) {
        match value {
            _ if outline.is_null() || self.flaws.len() >= MOST => {}
            Value::Array(items) => {
                for (index, item) in items.iter().enumerate() {
                    self.visit(outline, item, &format!("{place}[{index}]"));
                }
            }
            Value::Object(entries) => {
                for (key, value) in entries {
                    let place = || if place.is_empty() { key.clone() } else { format!("{place}.{key}") };
                    match fields(outline).find(|field| field.name == key) {
                        Some(field) if field.inner.is_null() => {}
                        Some(field) => {
                            self.trail.push(field.name);
                            self.visit(field.inner, value, &place());
                            self.trail.pop();
                        }
                        None => self.report(outline, key, value, place()),
                    }
                }
            }
            _ => {}
        }
    }

    fn report(&mut self, outline: &'a Value, key: &str, value: &Value, field: String) {
        let (advice, guards) = match fields(outline).find(|field| resembles(key, field.name)) {
            Some(meant) => {
                let is_spare =
                    meant.name == "namespace" && field.starts_with("metadata.") && self.keeps_namespace(value);
                (format!(" (the nearest is {})", meant.name), meant.guards && !is_spare)
            }
            None if key.contains('/') => (AN_ANNOTATION.into(), false),
            None => match self.elsewhere(key) {
                Some((path, guards)) => {
                    let is_spare = (key == "namespace" && self.keeps_namespace(value)) || self.is_copied(&path, value);
                    (format!(": it belongs at {}", path.join(".")), guards && !is_spare)
                }
                None => {
                    let names: Vec<_> = fields(outline).map(|field| field.name).collect();
                    (format!(" (there are: {})", names.join(", ")), false)
                }
            },
        };
        let protects = guards || self.is_lost(key, value) || self.holds_lost(Loose(value));
        let harmless = !protects || Loose(value).is_empty();
        // Past the limit, only the first that makes the object unreadable is still of use.
        if self.flaws.len() < MOST - 1 || (!harmless && self.flaws.len() < MOST) {
            self.flaws.push(Flaw { field, message: format!("unknown field{advice}"), harmless });
        }
    }

    /// The nearest other place that has a field of this name, and whether it guards there.
    fn elsewhere(&self, key: &str) -> Option<(Vec<&'a str>, bool)> {
        let (mut found, mut open) = (Vec::new(), vec![(Vec::new(), self.outline)]);
        while let Some((parent, outline)) = open.pop() {
            for field in fields(outline) {
                let path = [&parent[..], &[field.name]].concat();
                found.extend(resembles(key, field.name).then(|| (path.clone(), field.guards)));
                open.push((path, field.inner));
            }
        }
        found.into_iter().min_by_key(|(path, _)| {
            let common = path.iter().zip(&self.trail).take_while(|(one, other)| one == other).count();
            (path.len() + self.trail.len() - 2 * common, path.last() != Some(&key))
        })
    }

    /// Whether a stray `namespace` leaves no doubt about the object's own.
    fn keeps_namespace(&self, value: &Value) -> bool {
        self.object["metadata"]["namespace"].is_string() || value == "default"
    }

    /// Whether a value is also at this path, as an anchor's is. One inside a rule or listener is that one's own.
    fn is_copied(&self, path: &[&str], value: &Value) -> bool {
        let found = path.iter().fold(vec![self.object], |found, name| {
            found.into_iter().flat_map(|parent| Loose(parent).items()).filter_map(|item| item.0.get(name)).collect()
        });
        self.trail.len() <= 1 && found.contains(&value)
    }

    /// Whether a lost protection is anywhere in a value, be it as a text such as `key: value`.
    fn holds_lost(&self, value: Loose<'_>) -> bool {
        let bare = |text: &str| text.trim_matches([' ', '-', '{', '}', ',', '"', '\'']).to_owned();
        let texts = value.items().filter_map(|item| item.0.as_str()).filter(|_| self.kind == Kind::Ingress);
        let mut written = texts.flat_map(str::lines).filter_map(|line| line.split_once([':', '=']));
        written.any(|(key, value)| self.is_lost(&bare(key), &bare(value).into()))
            || value.entries().any(|(key, value)| self.is_lost(key, value.0) || self.holds_lost(value))
    }

    /// Whether a key that is out of place sets a protection which the object does not also have in the right place.
    fn is_lost(&self, key: &str, value: &Value) -> bool {
        match self.kind {
            Kind::Ingress => {
                let protects = match key.strip_prefix(NGINX) {
                    Some(name) => PROTECTIONS.iter().any(|word| name.contains(word)),
                    None => ["kubernetes.io/ingress.class", "lintel.dev/https-redirect"].contains(&key),
                };
                let text = Loose(value).texts().concat().to_lowercase();
                let is_off = match key.ends_with("/backend-protocol") {
                    true => ["http", "auto_http", "grpc", "fcgi"].contains(&&*text),
                    false => ["false", "off"].contains(&&*text),
                };
                protects && !is_off && self.object["metadata"]["annotations"].get(key).is_none()
            }
            Kind::Secret | Kind::ConfigMap => key.ends_with(".crl"),
            Kind::HTTPRoute | Kind::GRPCRoute => {
                let places = [&["spec", "rules", "filters"][..], &["spec", "rules", "backendRefs", "filters"]];
                key == "filters" && !places.iter().any(|path| self.is_copied(path, value))
            }
            Kind::Gateway | Kind::ListenerSet => key == "caCertificateRefs",
            _ => false,
        }
    }
}

fn fields(outline: &Value) -> impl Iterator<Item = Field<'_>> {
    let entries = outline.as_object().into_iter().flatten();
    entries.map(|(key, inner)| Field { name: key.trim_end_matches('!'), guards: key.ends_with('!'), inner })
}

static OUTLINES: LazyLock<Value> = LazyLock::new(|| {
    let mut outlines = Value::Null;
    super::files::documents(include_str!("fields.yaml"), |document| outlines = document).expect("it is YAML");
    outlines
});

const NGINX: &str = "nginx.ingress.kubernetes.io/";
/// Parts of the names of ingress-nginx's annotations that turn clients away or secure a connection.
const PROTECTIONS: &[&str] =
    &["source-range", "auth-", "limit-", "snippet", "modsecurity", "owasp", "ssl-", "backend-protocol"];
const AN_ANNOTATION: &str = ": it belongs under metadata.annotations";
/// For one object.
const MOST: usize = 100;

#[cfg(test)]
mod tests {
    use k8s_openapi::api::core::v1 as core;
    use k8s_openapi::api::discovery::v1::EndpointSlice;
    use k8s_openapi::api::networking::v1::{Ingress, IngressClass};
    use schemars::{JsonSchema, generate::SchemaSettings};

    use super::*;

    #[test]
    fn every_field_of_kubernetes_own_kinds_is_known() {
        fn with_every_field(schema: &Value) -> Value {
            let fields = schema.get("items").unwrap_or(schema)["properties"].as_object().into_iter().flatten();
            fields.map(|(name, inner)| (name.clone(), with_every_field(inner))).collect()
        }
        fn object<T: JsonSchema>() -> Value {
            let generator = SchemaSettings::draft07().with(|it| it.inline_subschemas = true).into_generator();
            with_every_field(generator.into_root_schema_for::<T>().as_value())
        }
        for (kind, object) in [
            (Kind::Namespace, object::<core::Namespace>()),
            (Kind::Service, object::<core::Service>()),
            (Kind::Secret, object::<core::Secret>()),
            (Kind::ConfigMap, object::<core::ConfigMap>()),
            (Kind::EndpointSlice, object::<EndpointSlice>()),
            (Kind::IngressClass, object::<IngressClass>()),
            (Kind::Ingress, object::<Ingress>()),
        ] {
            assert!(object["metadata"].get("managedFields").is_some(), "{kind}");
            assert_eq!(strays(kind, &object), [], "{kind}");
        }
        assert!(Kind::ALL.iter().all(|kind| OUTLINES[kind.name()].is_object()));
    }
}
