//! Reads objects from a cluster or from files.

mod builtin;
mod cluster;
mod endpoints;
mod fields;
mod files;
mod kinds;
mod loose;
mod meta;
mod objects;
mod parse;
mod stand_in;

use std::collections::BTreeMap;
use std::io;
use std::path::PathBuf;

use tokio::sync::mpsc;
use tokio::task::JoinSet;

pub use self::builtin::*;
pub use self::cluster::{Api, ApiError, Backoff, Cluster, Namespaces, Progress, Stage, Wait, in_time};
pub use self::endpoints::*;
#[cfg(any(test, fuzzing))]
pub use self::files::properties;
pub use self::files::{Fault, Files, decode};
pub use self::kinds::*;
pub use self::meta::*;
pub use self::objects::*;
pub use self::parse::Flaw;
pub use self::stand_in::meant_hosts;

/// Objects, and the background work that keeps them current. Dropping it ends that work.
pub struct Source {
    pub objects: Objects,
    /// What could not be read in the files.
    pub faults: Vec<Fault>,
    /// `None` in file mode.
    pub cluster: Option<Cluster>,
    updates: mpsc::Receiver<Update>,
    tasks: JoinSet<()>,
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{}: {source}", path.display())]
    Path { path: PathBuf, source: io::Error },
    #[error("no cluster to read: set KUBECONFIG, or name files with -f ({0})")]
    NoCluster(String),
    #[error("cannot read the cluster's {kind} objects: {reason}")]
    Unlisted { kind: Kind, reason: String },
    #[error("a watch or a writer has stopped for good")]
    Died,
}

enum Update {
    Files { entries: BTreeMap<Key, Entry>, faults: Vec<Fault> },
    Watch(cluster::Scope, cluster::Event),
    Fetch(Key, u64, cluster::News),
}

impl Source {
    /// Holds the files' objects at once. With `follow`, it goes on to read their changes.
    pub fn files(files: Files, follow: bool) -> Self {
        let (sender, mut source) = Self::empty();
        source.take(files.snapshot());
        if follow {
            source.tasks.spawn_blocking(move || files.follow(&sender));
        }
        source
    }

    pub fn cluster(api: &Api, namespaces: &Namespaces) -> Self {
        let (sender, mut source) = Self::empty();
        source.cluster = Some(Cluster::start(api, namespaces, &sender, &mut source.tasks));
        source
    }

    /// Waits for news, and takes all that has come. Nothing is lost if the future is dropped.
    pub async fn changed(&mut self) -> Result<(), Error> {
        let first = tokio::select! {
            update = self.updates.recv() => update.ok_or(Error::Died)?,
            Some(_) = self.tasks.join_next() => return Err(Error::Died),
        };
        self.take(first);
        while let Ok(update) = self.updates.try_recv() {
            self.take(update);
        }
        Ok(())
    }

    /// Starts to fetch and follow a Secret or ConfigMap, or drops it.
    pub fn want(&mut self, key: Key, wanted: bool) {
        if let Some(cluster) = &mut self.cluster {
            cluster.want(key, wanted);
        }
    }

    /// Whether all that a first config needs has come, or is past waiting for.
    pub fn is_complete(&self) -> bool {
        self.cluster.as_ref().is_none_or(Cluster::is_complete)
    }

    fn empty() -> (mpsc::Sender<Update>, Self) {
        let (sender, updates) = mpsc::channel(QUEUE);
        (sender, Self { objects: Objects::default(), faults: vec![], cluster: None, updates, tasks: JoinSet::new() })
    }

    fn take(&mut self, update: Update) {
        match (update, &mut self.cluster) {
            (Update::Files { entries, faults }, _) => {
                self.objects.replace(|_| true, entries);
                self.faults = faults;
            }
            (Update::Watch(scope, event), Some(cluster)) => cluster.take(&scope, event, &mut self.objects),
            (Update::Fetch(key, number, news), Some(cluster)) => cluster.fetched(key, number, news, &mut self.objects),
            (_, None) => {}
        }
    }
}

/// Watches wait while this many updates are untaken.
const QUEUE: usize = 1024;

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn one_watch_that_panics_among_others_is_the_death_of_the_source() {
        let (_others, mut source) = Source::empty();
        source.tasks.spawn(std::future::pending());
        source.tasks.spawn(async { panic!("a bug") });
        assert!(matches!(source.changed().await, Err(Error::Died)));
    }

    #[test]
    fn a_panic_while_an_object_is_read_is_a_flaw_of_that_object() {
        let flaws = parse::or_flaw::<()>(|| panic!("hush")).unwrap_err();
        assert!(flaws[0].message.contains("a bug") && !flaws[0].message.contains("hush"));
    }
}
