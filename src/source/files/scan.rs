//! Lists the files under the given paths, with enough about each to see that it changed.

use std::collections::{BTreeMap, HashSet};
use std::fs::{self, Metadata};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// Each file's stamp, or why a file or folder cannot be looked at.
pub type Scan = BTreeMap<Arc<Path>, Result<Stamp, String>>;

/// Taken through symbolic links, so that it changes when a ConfigMap mount swaps its `..data` link.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Stamp {
    identity: (u64, u64),
    size: u64,
    changed: (i64, i64),
}

pub fn scan(paths: &[PathBuf], left_out: Option<&Path>) -> Scan {
    let left_out = left_out.and_then(|folder| fs::metadata(folder).ok()).map(|found| (found.dev(), found.ino()));
    let mut walk = Walk { left_out, ..Walk::default() };
    for path in paths {
        walk.visit(path, fs::metadata(path));
    }
    walk.found
}

#[derive(Default)]
struct Walk {
    found: Scan,
    /// Stops link cycles, and a file being read twice under two names.
    seen: HashSet<(u64, u64)>,
    left_out: Option<(u64, u64)>,
}

impl Walk {
    fn visit(&mut self, path: &Path, metadata: io::Result<Metadata>) {
        if let Err(error) = metadata.and_then(|metadata| self.enter(path, &metadata)) {
            self.found.insert(path.into(), Err(format!("cannot be read: {error}")));
        }
    }

    fn enter(&mut self, path: &Path, metadata: &Metadata) -> io::Result<()> {
        let identity = (metadata.dev(), metadata.ino());
        if !self.seen.insert(identity) {
            return Ok(());
        }
        if !metadata.is_dir() {
            let stamp = Stamp { identity, size: metadata.len(), changed: (metadata.ctime(), metadata.ctime_nsec()) };
            self.found.insert(path.into(), Ok(stamp));
            return Ok(());
        }
        let mut children = fs::read_dir(path)?.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()?;
        children.sort();
        for child in children.iter().filter(|child| !is_hidden(child)) {
            match fs::metadata(child) {
                Ok(found) if self.left_out == Some((found.dev(), found.ino())) => {}
                Ok(found) if found.is_dir() || (found.is_file() && is_manifest(child)) => self.visit(child, Ok(found)),
                Err(error) if is_manifest(child) => self.visit(child, Err(error)),
                _ => {}
            }
        }
        Ok(())
    }
}

/// Editors' swap files, and the real folders behind a ConfigMap mount.
fn is_hidden(path: &Path) -> bool {
    path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."))
}

fn is_manifest(path: &Path) -> bool {
    path.extension().is_some_and(|found| ["yaml", "yml", "json"].iter().any(|known| found.eq_ignore_ascii_case(known)))
}
