//! Turns a Caddyfile or Caddy JSON into Sites and a LintelConfig.
//!
//! Both inputs become one tree in the shape of Caddy's JSON, in which each value knows its line and whether it was
//! read. Lowering reads what it can carry over. All that is unread afterwards is reported, so nothing goes silently.

mod caddyfile;
mod disk;
mod finding;
mod json;
mod lower;
mod node;
#[cfg(any(test, fuzzing))]
pub mod properties;
#[cfg(test)]
mod tests;
mod yaml;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use serde_json::Value;

use self::disk::{Disk, LocalDisk};
pub use self::finding::{Finding, Severity};
use self::finding::{Outcome, Place};
use crate::source::decode;

pub struct Imported {
    /// Empty if the input could not be parsed.
    pub objects: Vec<Value>,
    pub findings: BTreeSet<Finding>,
}

impl Imported {
    pub fn yaml(&self) -> String {
        self.objects.iter().map(yaml::document).collect::<Vec<_>>().join("---\n")
    }
}

/// `path` names the input in messages, and is where its relative imports start.
pub fn import(path: &Path, bytes: Vec<u8>, environment: &dyn Fn(&str) -> Option<String>) -> Imported {
    import_from(&LocalDisk, path, bytes, environment)
}

fn import_from(disk: &dyn Disk, path: &Path, bytes: Vec<u8>, environment: &dyn Fn(&str) -> Option<String>) -> Imported {
    let folder = path.parent().unwrap_or(path).to_owned();
    let mut session = Session { disk, environment, folder, findings: BTreeSet::new() };
    let config = text(path, bytes).and_then(|text| match json::is_json(path, &text) {
        true => json::parse(path, &text),
        false => caddyfile::adapt(path, &text, &mut session),
    });
    let objects = config.map(|config| lower::objects(&config, &mut session));
    Imported { objects: session.check(objects).unwrap_or_default(), findings: session.findings }
}

/// What every stage of one import shares.
struct Session<'a> {
    disk: &'a dyn Disk,
    environment: &'a dyn Fn(&str) -> Option<String>,
    /// Where the input is.
    folder: PathBuf,
    findings: BTreeSet<Finding>,
}

impl Session<'_> {
    fn report(&mut self, finding: Finding) {
        self.findings.insert(finding);
    }

    fn check<T>(&mut self, outcome: Outcome<T>) -> Option<T> {
        outcome.map_err(|finding| self.report(finding)).ok()
    }
}

fn text(path: &Path, bytes: Vec<u8>) -> Outcome<String> {
    let text = decode(bytes).map_err(|cause| Place::new(path, 0).error(cause))?;
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}
