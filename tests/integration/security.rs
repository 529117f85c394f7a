//! The rules of `docs/security.md`, where the tests of single features leave a gap.

mod namespaces;
mod secrets;
mod targets;
mod text;

use crate::support::*;

#[test]
fn each_rule_in_the_manual_names_tests_that_exist() {
    let mut grep = tool("grep");
    let sources = grep.args(["-rhoE", r"fn \w+\("]).args(["src", "tests", "e2e/tests"].map(repository)).run().ok();
    let name = regex::Regex::new(r"`([a-z0-9]+(?:_[a-z0-9]+){4,})`").unwrap();
    let manual = std::fs::read_to_string(repository("docs/security.md")).unwrap();
    let rules: Vec<_> = manual.split("\n### ").skip(1).collect();
    assert_eq!(rules.len(), 10);
    for rule in rules {
        assert!(name.is_match(rule), "no test is named: {rule}");
        for test in name.captures_iter(rule) {
            assert!(sources.contains(&format!("fn {}(", &test[1])), "there is no test {}", &test[1]);
        }
    }
}

/// A Site for `NAME.test` over plain HTTP. Its name may start with a namespace.
fn plain(name: &str, routes: &str) -> String {
    let host = name.replace('/', "-");
    site(name, &format!("{{hosts: [{host}.test], tls: {{enabled: false}}, routes: [{routes}]}}"))
}

/// An Ingress that sends `NAME.test` to the Service `web`, with annotations of ingress-nginx.
fn with_annotations(name: &str, annotations: &[(&str, &str)]) -> String {
    let full: Vec<_> =
        annotations.iter().map(|(key, value)| (format!("nginx.ingress.kubernetes.io/{key}"), *value)).collect();
    let full: Vec<_> = full.iter().map(|(key, value)| (&**key, *value)).collect();
    annotated(&ingress(name, &format!("{}.test", name.replace('/', "-")), "web"), &full)
}
