//! The store in file mode: each Secret is one JSON file that is replaced by renaming. Processes may share the folder.

use std::collections::HashMap;
use std::fs::{self, DirBuilder, File};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};

use k8s_openapi::ByteString;
use k8s_openapi::api::core::v1::Secret;

use super::{Mirror, StoreError, name_of};
use crate::certs::keys::fingerprint;
use crate::common::lock;

/// The internal CA's root, in the state folder.
pub const ROOT_FILE: &str = "ca.crt";

pub struct Folder {
    state: PathBuf,
    secrets: PathBuf,
    /// Held across each write and each scan, so that events come in the order of the changes.
    seen: Mutex<Seen>,
}

struct Seen {
    mirror: Mirror,
    stamps: HashMap<String, Stamp>,
}

/// Tells that a file has changed without reading it: its inode, length and time of modification.
type Stamp = (u64, u64, Option<SystemTime>);

impl Folder {
    pub fn open(state: PathBuf, mirror: Mirror) -> Result<Self, StoreError> {
        let seen = Mutex::new(Seen { mirror, stamps: HashMap::new() });
        let folder = Self { secrets: state.join("secrets"), state, seen };
        folder.exclude_others().map_err(unavailable("use the state folder", &folder.state))?;
        Ok(folder)
    }

    /// Creating, renaming and deleting all change the folder's own time, so an idle poll is one `stat`.
    pub async fn watch(self: Arc<Self>) {
        let mut scanned = None;
        loop {
            let modified = fs::metadata(&self.secrets).and_then(|folder| folder.modified()).ok();
            if scanned != Some(modified) {
                // File times are coarse, so a very recent one may hide a further change.
                let is_recent = modified.and_then(|time| time.elapsed().ok()).is_some_and(|age| age < COARSEST_TIME);
                match self.blocking(Self::scan).await {
                    Ok(()) => scanned = (!is_recent).then_some(modified),
                    Err(error) => {
                        tracing::warn!(%error, "cannot watch the stored certificates");
                        tokio::time::sleep(10 * POLL).await;
                    }
                }
            }
            tokio::time::sleep(POLL).await;
        }
    }

    pub async fn get(self: &Arc<Self>, name: &str) -> Result<Option<Secret>, StoreError> {
        let name = name.to_owned();
        self.blocking(move |folder| folder.load(&name)).await
    }

    pub async fn put(self: &Arc<Self>, mut secret: Secret) -> Result<Secret, StoreError> {
        self.blocking(move |folder| {
            let (name, version) = (name_of(&secret).to_owned(), secret.metadata.resource_version.take());
            let path = folder.path(&name);
            let text = to_text(secret.clone()).map_err(unavailable("encode", &path))?;
            let (mut seen, _exclusive) = folder.begin_change(&name, version.as_deref())?;
            replace(&path, &text, 0o600).map_err(unavailable("write", &path))?;
            secret.metadata.resource_version = Some(fingerprint(&text));
            seen.stamps.extend(stamp(&path).map(|stamp| (name, stamp)));
            seen.mirror.put(secret.clone());
            Ok(secret)
        })
        .await
    }

    pub async fn delete(self: &Arc<Self>, name: &str, version: &str) -> Result<(), StoreError> {
        let (name, version) = (name.to_owned(), version.to_owned());
        self.blocking(move |folder| {
            let (mut seen, _exclusive) = folder.begin_change(&name, Some(&version))?;
            let path = folder.path(&name);
            fs::remove_file(&path).map_err(unavailable("delete", &path))?;
            seen.stamps.remove(&name);
            seen.mirror.remove(&name);
            Ok(())
        })
        .await
    }

    pub async fn publish_root(self: &Arc<Self>, pem: &str) -> Result<(), StoreError> {
        let pem = pem.as_bytes().to_vec();
        self.blocking(move |folder| {
            let path = folder.state.join(ROOT_FILE);
            if fs::read(&path).is_ok_and(|published| published == pem) {
                return Ok(());
            }
            let _exclusive = folder.exclude_others().map_err(unavailable("lock", &folder.secrets))?;
            replace(&path, &pem, 0o644).map_err(unavailable("write", &path))
        })
        .await
    }

    async fn blocking<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> Result<T, StoreError> + Send + 'static,
    ) -> Result<T, StoreError> {
        let folder = self.clone();
        tokio::task::spawn_blocking(move || work(&folder)).await.map_err(unavailable("use", &self.secrets))?
    }

    fn begin_change(
        &self,
        name: &str,
        version: Option<&str>,
    ) -> Result<(std::sync::MutexGuard<'_, Seen>, File), StoreError> {
        let seen = lock(&self.seen);
        let exclusive = self.exclude_others().map_err(unavailable("lock", &self.secrets))?;
        match self.load(name)?.and_then(|secret| secret.metadata.resource_version).as_deref() == version {
            true => Ok((seen, exclusive)),
            false => Err(StoreError::Conflict),
        }
    }

    /// The lock ends when the file is closed, or its process dies.
    fn exclude_others(&self) -> io::Result<File> {
        fs::create_dir_all(&self.state)?;
        DirBuilder::new().recursive(true).mode(0o700).create(&self.secrets)?;
        let file = File::options().append(true).create(true).mode(0o600).open(self.secrets.join(".lock"))?;
        file.lock()?;
        Ok(file)
    }

    fn scan(&self) -> Result<(), StoreError> {
        let mut seen = lock(&self.seen);
        // A listing can miss a file that is being replaced.
        let _exclusive = self.exclude_others().map_err(unavailable("lock", &self.secrets))?;
        let mut stamps = HashMap::with_capacity(seen.stamps.len());
        for entry in fs::read_dir(&self.secrets).map_err(unavailable("list", &self.secrets))? {
            let path = entry.map_err(unavailable("list", &self.secrets))?.path();
            let name = path.file_name().and_then(|name| name.to_str()?.strip_suffix(".json"));
            let (Some(name), Some(stamp)) = (name, stamp(&path)) else { continue };
            if seen.stamps.get(name) != Some(&stamp) {
                match self.load(name) {
                    Ok(Some(secret)) => seen.mirror.put(secret),
                    Ok(None) => continue,
                    Err(error) => tracing::warn!(%error, "cannot read a file in the state folder"),
                }
            }
            stamps.insert(name.to_owned(), stamp);
        }
        seen.mirror.listed(|name| stamps.contains_key(name));
        seen.stamps = stamps;
        Ok(())
    }

    fn load(&self, name: &str) -> Result<Option<Secret>, StoreError> {
        let path = self.path(name);
        let text = match fs::read(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            read => read.map_err(unavailable("read", &path))?,
        };
        let mut secret: Secret = serde_json::from_slice(&text).map_err(|error| StoreError::Damaged {
            name: path.display().to_string(),
            cause: format!("it is not a Secret in JSON, from line {}", error.line()),
        })?;
        let readable = secret.string_data.take().into_iter().flatten();
        secret.data.get_or_insert_default().extend(readable.map(|(key, text)| (key, ByteString(text.into()))));
        secret.metadata.name = Some(name.into());
        secret.metadata.resource_version = Some(fingerprint(&text));
        Ok(Some(secret))
    }

    fn path(&self, name: &str) -> PathBuf {
        self.secrets.join(format!("{name}.json"))
    }
}

/// A manifest that people can read and `kubectl apply` takes.
fn to_text(mut secret: Secret) -> serde_json::Result<Vec<u8>> {
    let readable = |(key, value): (String, ByteString)| (key, String::from_utf8_lossy(&value.0).into());
    secret.string_data = secret.data.take().map(|data| data.into_iter().map(readable).collect());
    let mut text = serde_json::to_vec_pretty(&secret)?;
    text.push(b'\n');
    Ok(text)
}

/// After a crash or a power cut at any point, the file has its old content or the new. Needs the folder's lock.
fn replace(path: &Path, content: &[u8], mode: u32) -> io::Result<()> {
    let draft = path.with_file_name(".draft");
    fs::remove_file(&draft).ok();
    let mut file = File::options().write(true).create_new(true).mode(mode).open(&draft)?;
    file.write_all(content)?;
    file.sync_data()?;
    fs::rename(&draft, path)
}

fn stamp(path: &Path) -> Option<Stamp> {
    fs::metadata(path).ok().map(|file| (file.ino(), file.len(), file.modified().ok()))
}

fn unavailable<E: ToString>(action: &'static str, path: &Path) -> impl FnOnce(E) -> StoreError {
    move |error| StoreError::Unavailable { action, what: path.display().to_string(), cause: error.to_string() }
}

const POLL: Duration = Duration::from_millis(500);
const COARSEST_TIME: Duration = Duration::from_secs(2);
