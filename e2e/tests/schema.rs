//! What the API server makes of Lintel's CRDs.

use std::fs;
use std::path::Path;

use serde_json::Value;

use crate::support::*;

/// With a client-side apply, which keeps a copy of each definition in an annotation of limited size.
async fn install_crds() {
    kubectl(&format!("apply -f {}", repository("crds").display())).ok();
    established("-f crds/").await;
}

fn manifests(folder: &Path, found: &mut Vec<String>) {
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        if path.is_dir() {
            manifests(&path, found);
        } else if path.extension().is_some_and(|extension| extension == "yaml") {
            found.push(fs::read_to_string(path).unwrap());
        }
    }
}

#[tokio::test]
async fn every_example_and_every_object_in_the_reference_is_accepted() {
    install_crds().await;
    let mut files = Vec::new();
    manifests(&repository("examples"), &mut files);
    manifests(&repository("src/api/reference"), &mut files);
    let own: Vec<_> =
        files.iter().flat_map(|file| file.split("\n---\n")).filter(|text| text.contains("lintel.dev/v1")).collect();
    let accepted = kubectl_with("create --dry-run=server --validate=strict -o name -f -", own.join("\n---\n")).ok();
    assert!(accepted.lines().count() == own.len() && own.len() > 20, "{accepted}");
    assert!(kubectl("explain site.spec.routes.proxy.retries").ok().contains("Tries after the first"));
}

#[tokio::test]
async fn each_mistake_is_refused_with_its_field() {
    install_crds().await;
    for case in serde_yaml::from_str::<Vec<Value>>(include_str!("../../tests/integration/site/mistakes.yaml")).unwrap()
    {
        let object = object(
            "lintel.dev/v1",
            case["kind"].as_str().unwrap_or("Site"),
            "wrong",
            &format!("spec: {}", case["spec"]),
        );
        let said = kubectl_with("create --dry-run=server --validate=strict -f -", object).failure();
        assert!(said.contains(case["field"].as_str().unwrap()), "{case}: {said}");
    }
}
