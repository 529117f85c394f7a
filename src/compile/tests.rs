//! Golden cases: each `testdata/NAME.in.yaml` must compile to what `NAME.out` says.
//!
//! `UPDATE_GOLDEN=1 cargo test --lib golden` rewrites the outputs. So that no key is committed, a case writes
//! `stringData: !certificate a.test b.test` for a TLS Secret (valid until 2031, or add `expired`), and `!ca NAME` for a
//! `ca.crt`. The time is the start of 2030.

mod containment;
mod incremental;
mod invariants;
mod outline;
mod owners;
mod random;

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use jiff::Timestamp;
use rcgen::{CertificateParams, DnType, KeyPair, date_time_ymd};
use serde_json::json;

use super::{Compiler, Environment};
use crate::source::Objects;

#[test]
fn every_golden_case_compiles_to_its_output() {
    let mut differing = Vec::new();
    for (path, objects) in cases() {
        let actual = compile_afresh(&objects, NOW);
        if std::env::var_os("UPDATE_GOLDEN").is_some() {
            fs::write(&path, &actual).unwrap();
        }
        if fs::read_to_string(&path).unwrap_or_default() != actual {
            eprintln!("{} should be:\n{actual}", path.display());
            differing.push(path);
        }
    }
    assert!(differing.is_empty(), "{differing:?} differ; if that is intended, run again with UPDATE_GOLDEN=1");
}

/// The path of each case's output, and its objects.
fn cases() -> Vec<(PathBuf, Objects)> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("src/compile/testdata");
    let paths: BTreeSet<_> = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
    let cases = paths.iter().filter_map(|path| {
        let output = format!("{}.out", path.to_str()?.strip_suffix(".in.yaml")?);
        Some((output.into(), objects(&fs::read_to_string(path).unwrap())))
    });
    let cases: Vec<_> = cases.collect();
    assert!(!cases.is_empty());
    cases
}

fn objects(yaml: &str) -> Objects {
    Objects::from_yaml(&yaml.lines().map(|line| with_certificates(line) + "\n").collect::<String>())
}

/// A page of the record of claims.
fn page(number: usize, claims: &str) -> String {
    let metadata = json!({"namespace": "lintel", "name": format!("lintel-claims-{number}")});
    let data = json!({"format": "1", "claims": claims});
    json!({"apiVersion": "v1", "kind": "ConfigMap", "metadata": metadata, "data": data}).to_string()
}

fn compiler() -> Compiler {
    Compiler::new(Environment { nginx_class: Some("nginx".into()), ..Environment::default() })
}

fn compile_afresh(objects: &Objects, now: Timestamp) -> String {
    let mut compiler = compiler();
    let output = compiler.compile(objects, &BTreeSet::new(), now);
    outline::outline(&output.config, compiler.report())
}

fn with_certificates(line: &str) -> String {
    let Some((before, names)) = line.split_once("!certificate ").or_else(|| line.split_once("!ca ")) else {
        return line.into();
    };
    let (expired, names): (Vec<_>, Vec<_>) = names.split(' ').map(String::from).partition(|name| name == "expired");
    let mut params = CertificateParams::new(names.clone()).unwrap();
    params.distinguished_name.push(DnType::CommonName, &names[0]);
    params.not_after = date_time_ymd(if expired.is_empty() { 2031 } else { 2029 }, 1, 1);
    let key = KeyPair::generate().unwrap();
    let pem = params.self_signed(&key).unwrap().pem();
    match line.contains("!ca ") {
        true => format!("{before}{}", json!({"ca.crt": pem})),
        false => format!("{before}{}", json!({"tls.crt": pem, "tls.key": key.serialize_pem()})),
    }
}

const NOW: Timestamp = Timestamp::constant(1_893_456_000, 0);
