//! Checks an object's shape against its schema, as the API server would, for objects that come from files.
//!
//! What a text means, and which fields go together, is left to compile, where a mistake costs only its own route.

use serde_json::{Map, Value};

use super::OwnKind;

#[derive(Clone, Debug, PartialEq)]
pub struct Mistake {
    /// Such as `spec.routes[1].proxy`.
    pub field: String,
    pub message: String,
}

/// Lists unknown and missing fields, wrong types and values out of range. Null fields and the status are dropped.
pub fn check<K: OwnKind>(object: &mut Value) -> Vec<Mistake> {
    let mut checker = Checker::default();
    if let Value::Object(object) = object {
        object.remove("status");
        let envelope = ["apiVersion", "kind", "metadata"].map(|key| object.remove_entry(key));
        checker.fields(K::schema(), object);
        object.extend(envelope.into_iter().flatten());
    }
    checker.mistakes
}

#[derive(Default)]
struct Checker {
    field: String,
    mistakes: Vec<Mistake>,
}

impl Checker {
    fn value(&mut self, schema: &Value, value: &mut Value) {
        let either = schema["x-kubernetes-int-or-string"] == true;
        let wanted = if either { "integer or string" } else { schema["type"].as_str().unwrap_or(type_of(value)) };
        if !(wanted.contains(type_of(value)) || wanted == "number" && value.is_number()) {
            let hint = match (wanted, &*value) {
                ("string", Value::Number(_) | Value::Bool(_)) => ": put it in quotes",
                ("string", Value::Object(_)) => ": put text that starts with a brace in quotes",
                ("array", Value::String(_) | Value::Number(_)) => ": put it in square brackets",
                _ => "",
            };
            return self.report(format!("it must be {}, not {}{hint}", in_words(wanted), in_words(type_of(value))));
        }
        if let Some(choices) = schema["enum"].as_array().filter(|choices| !choices.contains(value)) {
            let choices: Vec<_> = choices.iter().map(Value::to_string).collect();
            return self.report(format!("{value} is not one of {}", choices.join(", ")));
        }
        match value {
            Value::Object(object) => self.fields(schema, object),
            Value::Array(items) => {
                self.bounds("the number of entries", items.len() as f64, &schema["minItems"], &schema["maxItems"]);
                for (index, item) in items.iter_mut().enumerate() {
                    self.within(&format!("[{index}]"), |checker| checker.value(&schema["items"], item));
                }
            }
            Value::Number(number) => {
                self.bounds("it", number.as_f64().unwrap_or(f64::MAX), &schema["minimum"], &schema["maximum"]);
            }
            Value::String(text) => {
                self.bounds("its length", text.chars().count() as f64, &schema["minLength"], &schema["maxLength"]);
            }
            Value::Null | Value::Bool(_) => {}
        }
    }

    fn fields(&mut self, schema: &Value, object: &mut Map<String, Value>) {
        let known = schema["properties"].as_object();
        // A misspelt field stays, to be reported, even if it is empty.
        object.retain(|name, value| !value.is_null() || known.is_some_and(|known| !known.contains_key(name)));
        for (name, value) in object.iter_mut() {
            self.within(&format!(".{name}"), |checker| match known {
                None => checker.value(&schema["additionalProperties"], value),
                Some(known) => match known.get(name) {
                    Some(schema) => checker.value(schema, value),
                    None => checker.report(unknown_field(name, known)),
                },
            });
        }
        let required = schema["required"].as_array().into_iter().flatten().filter_map(Value::as_str);
        for name in required.filter(|name| !object.contains_key(*name)) {
            self.within(&format!(".{name}"), |checker| checker.report("it is required".into()));
        }
        self.bounds("the number of fields", object.len() as f64, &schema["minProperties"], &schema["maxProperties"]);
    }

    fn bounds(&mut self, what: &str, found: f64, min: &Value, max: &Value) {
        if min.as_f64().is_some_and(|min| found < min) {
            self.report(format!("{what} must be at least {min}, not {found}"));
        } else if max.as_f64().is_some_and(|max| found > max) {
            self.report(format!("{what} must be at most {max}, not {found}"));
        }
    }

    fn within(&mut self, step: &str, check: impl FnOnce(&mut Self)) {
        let length = self.field.len();
        self.field.push_str(step);
        check(self);
        self.field.truncate(length);
    }

    fn report(&mut self, message: String) {
        self.mistakes.push(Mistake { field: self.field.trim_start_matches('.').into(), message });
    }
}

fn unknown_field(name: &str, known: &Map<String, Value>) -> String {
    let likeness = |other: &str| strsim::jaro_winkler(&other.to_lowercase(), &name.to_lowercase());
    let nearest = known.keys().max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
    match nearest.filter(|nearest| likeness(nearest) > 0.8) {
        Some(nearest) => format!("unknown field (the nearest is {nearest})"),
        None => format!("unknown field (there are: {})", known.keys().cloned().collect::<Vec<_>>().join(", ")),
    }
}

fn type_of(value: &Value) -> &'static str {
    match value {
        Value::Null => "null",
        Value::Bool(_) => "boolean",
        Value::Number(number) if number.is_f64() => "number",
        Value::Number(_) => "integer",
        Value::String(_) => "string",
        Value::Array(_) => "array",
        Value::Object(_) => "object",
    }
}

fn in_words(json_type: &str) -> &'static str {
    match json_type {
        "boolean" => "true or false",
        "number" => "a decimal number",
        "integer" => "a whole number",
        "integer or string" => "a whole number or text",
        "string" => "text",
        "array" => "a list",
        "object" => "a mapping",
        _ => "empty",
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::api::Site;

    fn mistakes(spec: &str) -> Vec<String> {
        let mut site = serde_yaml::from_str(&format!("{{kind: Site, metadata: {{name: a}}, spec: {spec}}}")).unwrap();
        let mistakes = check::<Site>(&mut site);
        assert!(!mistakes.is_empty() || serde_json::from_value::<Site>(site).is_ok());
        mistakes.into_iter().map(|mistake| format!("{}: {}", mistake.field, mistake.message)).collect()
    }

    #[test]
    fn each_mistake_names_its_field_and_the_remedy() {
        assert_eq!(
            mistakes("{hosts: a.test, routes: [{basicauth: null, match: {protocol: h2}, redirect: {status: 302}}]}"),
            [
                "spec.hosts: it must be a list, not text: put it in square brackets",
                "spec.routes[0].basicauth: unknown field (the nearest is basicAuth)",
                r#"spec.routes[0].match.protocol: "h2" is not one of "http", "https", "http1", "http2", "http3", "grpc", "websocket""#,
                "spec.routes[0].redirect.to: it is required",
            ]
        );
        assert_eq!(
            mistakes("{routes: [{proxy: {port: 70000}}], responseHeaders: {set: {X-Count: 5}}}"),
            [
                "spec.responseHeaders.set.X-Count: it must be text, not a whole number: put it in quotes",
                "spec.routes[0].proxy.port: it must be at most 65535, not 70000",
            ]
        );
    }

    #[test]
    fn null_fields_count_as_absent() {
        assert_eq!(mistakes("{hosts: [a.test], routes: null, tls: null}"), [""; 0]);
    }

    #[test]
    fn serde_alone_refuses_unknown_fields_beside_flattened_ones() {
        for spec in ["{allowIps: []}", "{routes: [{basicauth: {}}]}", "{routes: [{match: {not: [{pth: /}]}}]}"] {
            assert!(serde_yaml::from_str::<crate::api::SiteSpec>(spec).is_err(), "{spec}");
        }
    }
}
