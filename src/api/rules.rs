//! CEL rules with which the API server refuses fields that do not go together.
//!
//! They only test which fields are present, so their cost stays far inside the API server's budget. Compile makes the
//! same checks, for files and for objects that were stored under an older schema.

use schemars::Schema;
use serde_json::{Value, json};

pub fn rule(rule: &str, message: &str) -> impl FnMut(&mut Schema) + use<> {
    let rule = json!({"rule": rule, "message": message});
    move |schema| {
        if let Value::Array(rules) = schema.ensure_object().entry("x-kubernetes-validations").or_insert(json!([])) {
            rules.push(rule.clone());
        }
    }
}

pub fn exactly_one(fields: &[&str]) -> impl FnMut(&mut Schema) + use<> {
    rule(&format!("{} == 1", count(fields)), &format!("set exactly one of {}", fields.join(", ")))
}

pub fn at_most_one(fields: &[&str]) -> impl FnMut(&mut Schema) + use<> {
    rule(&format!("{} <= 1", count(fields)), &format!("set at most one of {}", fields.join(", ")))
}

pub fn needs(field: &str, other: &str) -> impl FnMut(&mut Schema) + use<> {
    rule(&format!("!has(self.{field}) || has(self.{other})"), &format!("{field} needs {other}"))
}

fn count(fields: &[&str]) -> String {
    fields.iter().map(|field| format!("(has(self.{field}) ? 1 : 0)")).collect::<Vec<_>>().join(" + ")
}
