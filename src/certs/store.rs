//! Keeps records in Secrets, or in files of the same form, and changes them only by compare-and-swap.

mod folder;
pub mod format;
mod id;
mod mirror;
mod secrets;

use std::path::PathBuf;
use std::sync::Arc;

use futures::FutureExt;
use futures::future::BoxFuture;
use k8s_openapi::api::core::v1::Secret;
use serde::Serialize;
use serde::de::DeserializeOwned;

use self::folder::Folder;
pub use self::folder::ROOT_FILE;
pub use self::format::{decode, file};
pub use self::id::Id;
pub use self::mirror::Event;
use self::mirror::Mirror;
use self::secrets::Secrets;

pub enum Storage {
    Folder(PathBuf),
    Secrets { client: kube::Client, namespace: String },
}

pub struct Store {
    class: Arc<str>,
    backend: Backend,
}

enum Backend {
    Folder(Arc<Folder>),
    Secrets(Box<Secrets>),
}

impl Store {
    /// The returned future never ends. It reports what is stored to `listener`, then every change.
    pub fn open(
        storage: Storage,
        class: &str,
        listener: impl Fn(Event) + Send + 'static,
    ) -> Result<(Self, BoxFuture<'static, ()>), StoreError> {
        let class: Arc<str> = id::class_prefix(class).into();
        let mirror = Mirror::new(class.clone(), Box::new(listener));
        let (backend, watch) = match storage {
            Storage::Folder(path) => {
                let folder = Arc::new(Folder::open(path, mirror)?);
                (Backend::Folder(folder.clone()), folder.watch().boxed())
            }
            Storage::Secrets { client, namespace } => {
                let secrets = Secrets::new(client, &namespace, &class);
                (Backend::Secrets(secrets.clone().into()), secrets.watch(mirror).boxed())
            }
        };
        Ok((Self { class, backend }, watch))
    }

    /// The name of the Secret that holds a record.
    pub fn name(&self, id: &Id) -> String {
        id.name(&self.class)
    }

    /// Reads from the source, never from a cache. What is not ours to change is an error, and since every write needs
    /// an entry from here, such a Secret is never changed.
    pub async fn read<T: DeserializeOwned>(&self, id: Id) -> Result<Entry<T>, StoreError> {
        let name = self.name(&id);
        let stored = match &self.backend {
            Backend::Folder(folder) => folder.get(&name).await?,
            Backend::Secrets(secrets) => secrets.get(&name).await?,
        };
        let Some(secret) = stored else {
            return Ok(Entry { secret: id.blank(&self.class), value: None });
        };
        if Id::of(&secret, &self.class).as_ref() != Some(&id) {
            return Err(StoreError::Foreign(name));
        }
        let value = match decode(&secret) {
            Err(StoreError::Damaged { .. }) if id.is_replaceable() => None,
            decoded => Some(decoded?),
        };
        Ok(Entry { secret, value })
    }

    /// Fails with [`StoreError::Conflict`] if the record has changed since the entry was read or written.
    pub async fn write<T: Serialize>(&self, entry: &mut Entry<T>, value: T) -> Result<(), StoreError> {
        let secret = format::encode(&value, entry.secret.clone())?;
        entry.secret = match &self.backend {
            Backend::Folder(folder) => folder.put(secret).await?,
            Backend::Secrets(secrets) => secrets.put(secret).await?,
        };
        entry.value = Some(value);
        Ok(())
    }

    /// Fails with [`StoreError::Conflict`] if the record has changed since the entry was read or written.
    pub async fn remove<T>(&self, entry: &Entry<T>) -> Result<(), StoreError> {
        let (name, Some(version)) = (name_of(&entry.secret), entry.version()) else { return Ok(()) };
        match &self.backend {
            Backend::Folder(folder) => folder.delete(name, version).await,
            Backend::Secrets(secrets) => secrets.delete(name, version).await,
        }
    }

    /// The stored record. If there is none or `change` gives another, that is stored first, unless a rival's was.
    pub async fn settle<T: Serialize + DeserializeOwned, E: From<StoreError>>(
        &self,
        id: Id,
        change: impl Fn(Option<&T>) -> Result<Option<T>, E>,
    ) -> Result<T, E> {
        for _ in 0..SETTLE_ROUNDS {
            let mut entry = self.read(id.clone()).await?;
            if let Some(changed) = change(entry.value.as_ref())? {
                match self.write(&mut entry, changed).await {
                    Err(StoreError::Conflict) => continue,
                    written => written?,
                }
            }
            if let Some(value) = entry.value {
                return Ok(value);
            }
        }
        Err(StoreError::Conflict.into())
    }

    /// Puts the internal CA's root where anyone may read it.
    pub async fn publish_root(&self, pem: &str) -> Result<(), StoreError> {
        match &self.backend {
            Backend::Folder(folder) => folder.publish_root(pem).await,
            Backend::Secrets(secrets) => secrets.publish_root(&self.name(&Id::Authority), pem).await,
        }
    }
}

/// A record, or its absence, as it was at one moment.
pub struct Entry<T> {
    secret: Secret,
    pub value: Option<T>,
}

impl<T> Entry<T> {
    /// Changes with every write. `None` if nothing is stored.
    pub fn version(&self) -> Option<&str> {
        self.secret.metadata.resource_version.as_deref()
    }
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum StoreError {
    #[error("another replica changed the stored state at the same time")]
    Conflict,
    #[error("{0} exists, but Lintel did not create it and so will not change it: rename or delete it")]
    Foreign(String),
    #[error(
        "{name} has format {format}, which is newer than this Lintel knows, so it is left as it is: upgrade Lintel"
    )]
    Newer { name: String, format: u32 },
    #[error("{name} is damaged ({cause}): restore it from a backup, or delete it to have a new one made")]
    Damaged { name: String, cause: String },
    #[error("cannot {action} {what}: {cause}")]
    Unavailable { action: &'static str, what: String, cause: String },
}

fn name_of(secret: &Secret) -> &str {
    secret.metadata.name.as_deref().unwrap_or_default()
}

/// A conflict means that a rival succeeded, so the second round nearly always finds nothing to change.
const SETTLE_ROUNDS: usize = 5;

#[cfg(test)]
mod tests;
