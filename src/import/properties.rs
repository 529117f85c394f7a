//! What an import promises for any Caddyfile or Caddy JSON.

use std::ffi::OsString;
use std::io;
use std::path::Path;

use super::{Disk, Severity, import_from};
use crate::source::properties::{documents, read};

pub fn caddy_config(input: &[u8]) {
    let environment = |name: &str| (name != "UNSET").then(|| "app.test:8000".into());
    let imported = import_from(&OneFile, Path::new("Caddyfile"), input.into(), &environment);
    let has_error = imported.findings.iter().any(|finding| finding.severity == Severity::Error);
    assert!(has_error || !imported.objects.is_empty(), "it yields nothing, and does not say why");
    let lines = 1 + input.iter().filter(|byte| b"\r\n".contains(byte)).count();
    assert!(imported.findings.iter().all(|finding| finding.at.line <= lines), "a finding is on no line of the file");

    let yaml = imported.yaml();
    let mut written = documents(&yaml).expect("its output is YAML");
    written.retain(|document| !document.is_null());
    assert_eq!(written, imported.objects);
    assert!(has_error || read(&yaml).1.is_empty(), "it calls a success what cannot be read: {:?}", read(&yaml).1);
}

/// Every folder holds one file, and every file has the same line, so that no input reaches the real disk.
struct OneFile;

impl Disk for OneFile {
    fn read(&self, _: &Path) -> io::Result<Vec<u8>> {
        Ok("header X-Imported {args[0]}".into())
    }

    fn names(&self, _: &Path) -> Vec<OsString> {
        vec!["a.caddy".into()]
    }

    fn is_file(&self, _: &Path) -> bool {
        true
    }
}
