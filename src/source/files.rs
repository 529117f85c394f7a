//! Reads objects from files and folders, and again when they change.

mod kind;
mod manifest;
#[cfg(any(test, fuzzing))]
pub mod properties;
mod rough;
mod scan;
#[cfg(test)]
mod tests;
mod text;
mod yaml;

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use serde_json::json;
use tokio::sync::mpsc;

use self::manifest::{Manifest, is_unnamed, mentions_settings};
use self::scan::{Scan, Stamp, scan};
pub use self::text::decode;
pub(super) use self::yaml::documents;
use super::parse::{self, Flaw};
use super::{Denial, Entry, Error, Key, Kind, Update};

/// Something in a file that could not be read.
#[derive(Clone, Debug, PartialEq)]
pub struct Fault {
    pub file: Arc<Path>,
    pub object: Option<Key>,
    pub flaw: Flaw,
    /// It names no object, and its file yielded no LintelConfig, though it mentions one or cannot be searched.
    pub may_hide_settings: bool,
}

impl Fault {
    fn in_file(file: &Arc<Path>, message: String) -> Self {
        Self { file: file.clone(), object: None, flaw: Flaw::new("", message), may_hide_settings: false }
    }

    /// For an object that has no key.
    fn at(file: &Arc<Path>, place: &str, Flaw { field, message, harmless }: Flaw) -> Self {
        let mut fault = Self::in_file(file, format!("{place}: {field}: {message}"));
        fault.flaw.harmless = harmless;
        fault
    }
}

/// Why a file gave no text.
#[derive(Debug)]
struct Unread {
    message: String,
    may_hide_settings: bool,
    /// As much of it as is ASCII, if its encoding is at fault.
    legible: String,
}

impl Unread {
    fn new(message: impl Into<String>, may_hide_settings: bool) -> Self {
        Self { message: message.into(), may_hide_settings, legible: String::new() }
    }
}

pub struct Files {
    /// Those that can be read more than once.
    paths: Vec<PathBuf>,
    /// The state folder, which holds no input even if it lies under one of the paths.
    state: Option<PathBuf>,
    /// Standard input and pipes.
    streams: Vec<Loaded>,
    files: BTreeMap<Arc<Path>, Loaded>,
    scanned: Scan,
    implied: Vec<(Key, Entry)>,
}

/// The last good objects of one file or else their stand-ins, and what is wrong with it now.
#[derive(Clone, Default)]
struct Loaded {
    stamp: Option<Stamp>,
    entries: Arc<Vec<(Key, Entry)>>,
    faults: Vec<Fault>,
    /// The last good text, if it is small.
    text: Arc<str>,
}

impl Files {
    /// Fails only for a path that is not there. The class exists and is the default, unless a file defines it.
    pub fn open(paths: &[PathBuf], state: Option<&Path>, class: &str, controller: &str) -> Result<Self, Error> {
        let implied = implied_classes(class, controller);
        let mut files = Self {
            paths: vec![],
            state: state.map(Path::to_owned),
            streams: vec![],
            files: BTreeMap::new(),
            scanned: Scan::new(),
            implied,
        };
        for path in paths {
            if path.as_os_str() == "-" {
                files.streams.push(Loaded::default().reload(&Path::new("<stdin>").into(), read(io::stdin())));
                continue;
            }
            let metadata = fs::metadata(path).map_err(|source| Error::Path { path: path.clone(), source })?;
            match metadata.is_file() || metadata.is_dir() {
                true => files.paths.push(path.clone()),
                false => files.streams.push(Loaded::default().reload(&path.as_path().into(), read_file(path))),
            }
        }
        files.scanned = files.scan();
        files.files = files.load(&files.scanned);
        Ok(files)
    }

    /// Every object and every fault. Of two objects with one name, the first counts.
    pub(super) fn snapshot(&self) -> Update {
        let mut entries = BTreeMap::<Key, Entry>::new();
        let all = || self.streams.iter().chain(self.files.values());
        let mut faults: Vec<_> = all().flat_map(|loaded| loaded.faults.iter().cloned()).collect();
        let (stand_ins, sound): (Vec<_>, Vec<_>) =
            all().flat_map(|loaded| loaded.entries.iter()).partition(|(_, entry)| is_stand_in(entry));
        for (key, entry) in sound.into_iter().chain(stand_ins) {
            let Some(first) = entries.get(key) else {
                entries.insert(key.clone(), entry.clone());
                continue;
            };
            if let Some(fault) = duplicate(key, first, entry) {
                faults.push(fault);
                entries.extend(displaced(key, first, entry, faults.len()));
            }
        }
        for (key, entry) in &self.implied {
            entries.entry(key.clone()).or_insert_with(|| entry.clone());
        }
        Update::Files { entries, faults }
    }

    /// Polls, since that works on every file system and through any swap of links. Returns when nobody listens.
    pub(super) fn follow(mut self, updates: &mpsc::Sender<Update>) {
        let (mut pause, mut restless_since) = (POLL, None);
        while !updates.is_closed() {
            thread::sleep(pause);
            let started = Instant::now();
            let found = self.scan();
            pause = POLL.max(started.elapsed() * 50);
            if found == self.scanned {
                restless_since = None;
            } else if self.reload(found, &mut restless_since) && updates.blocking_send(self.snapshot()).is_err() {
                return;
            }
        }
    }

    /// Takes the change only if the files then stay still, and waits longer before anything stops being served. Files
    /// that go on changing for long stay as they were, and the others' changes are taken.
    fn reload(&mut self, mut found: Scan, restless_since: &mut Option<Instant>) -> bool {
        let mut files = self.load(&found);
        let loses = self.files.iter().any(|(path, old)| files.get(path).is_none_or(|new| new.lacks_some_of(old)));
        thread::sleep(if loses { SETTLE_BEFORE_LOSS } else { SETTLE });
        let again = self.scan();
        let restless: BTreeSet<_> =
            found.keys().chain(again.keys()).filter(|path| found.get(*path) != again.get(*path)).cloned().collect();
        if restless.is_empty() {
            *restless_since = None;
        } else if restless_since.get_or_insert_with(Instant::now).elapsed() < RESTLESS {
            return false;
        }
        for path in restless {
            found.remove(&path);
            files.remove(&path);
            found.extend(self.scanned.get(&path).map(|stamp| (path.clone(), stamp.clone())));
            files.extend(self.files.get(&path).map(|loaded| (path, loaded.clone())));
        }
        let is_new = found != self.scanned;
        (self.files, self.scanned) = (files, found);
        is_new
    }

    fn scan(&self) -> Scan {
        scan(&self.paths, self.state.as_deref())
    }

    fn load(&self, found: &Scan) -> BTreeMap<Arc<Path>, Loaded> {
        let mut files = BTreeMap::new();
        for (path, stamp) in found {
            let old = self.files.get(path).cloned().unwrap_or_default();
            let loaded = match stamp {
                Ok(stamp) if old.stamp == Some(*stamp) => old,
                Ok(stamp) => Loaded { stamp: Some(*stamp), ..old.reload(path, read_file(path)) },
                Err(message) => {
                    let beneath = self.files.iter().filter(|(file, _)| file.starts_with(path));
                    files.extend(beneath.map(|(file, loaded)| (file.clone(), loaded.clone())));
                    Loaded { stamp: None, ..old.reload(path, Err(Unread::new(message, false))) }
                }
            };
            files.insert(path.clone(), loaded);
        }
        files
    }
}

impl Loaded {
    fn reload(self, path: &Arc<Path>, text: Result<String, Unread>) -> Self {
        let text = text.and_then(|text| self.refuse_truncated(text).map_err(|message| Unread::new(message, false)));
        let (Manifest { mut entries, stand_ins, faults, cut_short }, text) = match text {
            Ok(text) => (Manifest::parse(&text, path), text),
            Err(Unread { message, may_hide_settings, legible }) => {
                let faults = vec![Fault { may_hide_settings, ..Fault::in_file(path, message) }];
                let mut manifest = Manifest { faults, cut_short: true, ..Manifest::default() };
                if !legible.is_empty() {
                    manifest.salvage(&legible, path, "the text");
                }
                (manifest, String::new())
            }
        };
        if faults.iter().all(|fault| fault.flaw.harmless) {
            let text = if text.len() <= MAX_KEPT_TEXT { text.into() } else { Arc::default() };
            return Self { stamp: None, entries: entries.into(), faults, text };
        }
        let (held, good): (Vec<_>, Vec<_>) = self.entries.iter().cloned().partition(|(_, entry)| is_stand_in(entry));
        if cut_short && !good.is_empty() {
            entries.clear();
        }
        // An object that is gone may be the very one that cannot be read, so none is dropped until the file is clean.
        let mut known: BTreeSet<_> = entries.iter().map(|(key, _)| key.clone()).collect();
        let kept: Vec<_> = good.into_iter().filter(|(key, _)| !known.contains(key)).collect();
        let has_version =
            |key: &Key| kept.iter().any(|(good, _)| good == key || (good.kind == key.kind && is_unnamed(key)));
        entries.extend(stand_ins.into_iter().filter(|(key, _)| !has_version(key)));
        entries.extend(kept);
        known.extend(entries.iter().map(|(key, _)| key.clone()));
        entries.extend(held.into_iter().filter(|(key, _)| !known.contains(key)));
        Self { entries: entries.into(), faults, ..self }
    }

    /// A write that stopped early often leaves valid YAML.
    fn refuse_truncated(&self, text: String) -> Result<String, String> {
        if text.trim().is_empty() && !self.entries.is_empty() {
            return Err("is empty, as if half-written: to drop its objects, delete it or leave a comment in it".into());
        }
        let rest = self.text.strip_prefix(&text).filter(|rest| rest.ends_with('\n') && !rest.trim().is_empty());
        match rest.is_some() && !text.is_empty() && !text.ends_with('\n') {
            true => Err("stops in the middle of its earlier text, as if half-written: end it with a newline".into()),
            false => Ok(text),
        }
    }

    fn lacks_some_of(&self, old: &Self) -> bool {
        if Arc::ptr_eq(&self.entries, &old.entries) {
            return false;
        }
        // A write that pauses at the end of a line can leave an object valid, but without its last routes or guards.
        if self.text.lines().count() < old.text.lines().count() {
            return true;
        }
        let kept: BTreeSet<_> = self.entries.iter().map(|(key, _)| key).collect();
        old.entries.iter().any(|(key, _)| !kept.contains(key))
    }
}

fn duplicate(key: &Key, first: &Entry, second: &Entry) -> Option<Fault> {
    let (earlier, file) = (first.file.as_ref()?, second.file.clone()?);
    let message = format!("is already defined in {}, which is used: rename or remove one", earlier.display());
    let flaw = Flaw::new("metadata.name", message);
    (first.object != second.object).then(|| Fault { file, object: Some(key.clone()), flaw, may_hide_settings: false })
}

fn is_stand_in(entry: &Entry) -> bool {
    entry.object.meta().denial.is_some()
}

/// The second object of one name is not served. Its hosts must not go to a wildcard, nor its backends lose their TLS.
fn displaced(key: &Key, first: &Entry, second: &Entry, number: usize) -> Option<(Key, Entry)> {
    let denial = match key.kind {
        Kind::Site | Kind::Ingress => Denial::Unclaimed,
        Kind::HTTPRoute | Kind::GRPCRoute | Kind::TLSRoute | Kind::BackendTLSPolicy => {
            second.object.meta().denial.unwrap_or(Denial::Routes)
        }
        _ => return None,
    };
    let mut entry = second.clone();
    let meta = entry.object.meta_mut();
    meta.name.name = format!("{} (duplicate {number})", key.name.name).into();
    // Of the same age, it loses every tie with the first by its longer name.
    (meta.denial, meta.created) = (Some(denial), first.object.meta().created);
    Some((Key::new(key.kind, meta.name.clone()), entry))
}

fn implied_classes(class: &str, controller: &str) -> Vec<(Key, Entry)> {
    let metadata = json!({"name": class, "annotations": {"ingressclass.kubernetes.io/is-default-class": "true"}});
    let classes = [(Kind::IngressClass, "controller"), (Kind::GatewayClass, "controllerName")];
    let object = |(kind, field): (Kind, &str)| {
        parse::object(kind, json!({"metadata": metadata, "spec": {field: controller}})).ok()
    };
    classes.into_iter().filter_map(object).collect()
}

fn read_file(path: &Path) -> Result<String, Unread> {
    let file = File::open(path).map_err(unreadable)?;
    if file.metadata().is_ok_and(|found| found.len() > MAX_SIZE) { Err(too_large()) } else { read(file) }
}

fn read(reader: impl Read) -> Result<String, Unread> {
    let mut bytes = Vec::new();
    reader.take(MAX_SIZE + 1).read_to_end(&mut bytes).map_err(unreadable)?;
    if bytes.len() as u64 > MAX_SIZE {
        return Err(too_large());
    }
    // Without its zero bytes, a word in ASCII reads the same in UTF-16, UTF-32 and the 8-bit encodings.
    let is_plain = str::from_utf8(&bytes).is_ok() && !bytes.contains(&0);
    let legible =
        if is_plain { String::new() } else { String::from_utf8_lossy(&bytes).replace(['\0', '\u{fffd}'], "") };
    decode(bytes).map_err(|message| Unread { message, may_hide_settings: mentions_settings(&legible), legible })
}

fn too_large() -> Unread {
    Unread::new(format!("is larger than {} MiB: split it into several files", MAX_SIZE >> 20), true)
}

fn unreadable(error: io::Error) -> Unread {
    Unread::new(format!("cannot be read: {error}"), true)
}

#[cfg(test)]
impl super::Objects {
    /// The objects of a file with this text, or their stand-ins.
    pub fn from_damaged_yaml(text: &str) -> Self {
        properties::read(text).0
    }

    /// The objects of a file with this text, which must have no fault.
    pub fn from_yaml(text: &str) -> Self {
        let manifest = Manifest::parse(text, &Path::new("test.yaml").into());
        assert_eq!(manifest.faults, []);
        let mut objects = Self::default();
        for (key, entry) in implied_classes("lintel", "lintel.dev/controller").into_iter().chain(manifest.entries) {
            objects.insert(key, entry);
        }
        objects
    }
}

const POLL: Duration = Duration::from_millis(100);
const SETTLE: Duration = Duration::from_millis(50);
const SETTLE_BEFORE_LOSS: Duration = Duration::from_millis(500);
/// Long enough for a set of files to be written together.
const RESTLESS: Duration = Duration::from_secs(1);
/// Room for 50,000 routes, each with its Service and EndpointSlice.
const MAX_SIZE: u64 = 64 << 20;
const MAX_KEPT_TEXT: usize = 1 << 20;
