//! Obtains, stores and renews certificates.
//!
//! All state is in the [store], and replicas agree only through its compare-and-swap. In each replica one task, the
//! [keeper], holds what the config asks for beside what is stored, decides what to do for each name, and starts
//! [jobs](job) for it. The proxy reads the result through [`Certificates`].

mod acme;
mod backoff;
mod challenges;
mod claim;
mod dns;
mod http;
mod internal;
mod job;
mod keeper;
mod keys;
mod lookup;
mod managers;
mod memo;
mod metrics;
mod on_demand;
#[cfg(any(test, fuzzing))]
pub mod properties;
mod records;
mod renewal;
mod serving;
mod settings;
mod state;
mod store;
mod tickets;
mod upkeep;

use std::collections::BTreeSet;
use std::sync::Arc;

use arc_swap::ArcSwap;
use prometheus::Registry;
use tokio::sync::{SetOnce, mpsc};
use tokio::task::JoinHandle;

use self::keeper::{Keeper, Message, Stored};
pub use self::lookup::{Certificates, Hello};
use self::serving::Serving;
pub use self::state::{CertificateState, Phase};
pub use self::store::{ROOT_FILE, Storage};
use self::store::{Store, StoreError};
use crate::model::{Config, Subject};

pub struct Options {
    pub storage: Storage,
    /// Begins the name of everything stored, so that two classes can share a namespace.
    pub class: String,
    /// Names this replica in the orders that it works on.
    pub replica: String,
}

/// Keeps the certificates that the config asks for. Cheap to clone.
#[derive(Clone)]
pub struct Manager {
    context: Arc<Context>,
    serving: Arc<Serving>,
    tasks: Arc<[JoinHandle<()>]>,
}

impl Manager {
    /// Spawns its tasks on the current runtime.
    pub fn start(options: Options, registry: &Registry) -> Result<Self, StartError> {
        let (keeper, messages) = mpsc::unbounded_channel();
        let events = keeper.clone();
        let (store, watch) = Store::open(options.storage, &options.class, move |event| {
            if let Some(stored) = Stored::of(event) {
                events.send(Message::Stored(stored)).ok();
            }
        })?;
        let states = Arc::<state::States>::default();
        let context = Arc::new(Context {
            store,
            // A restarted pod has the same name, but is not the process that holds the old one's orders.
            replica: format!("{}/{:08x}", options.replica, fastrand::u32(..)),
            keeper,
            settings: ArcSwap::default(),
            metrics: metrics::Metrics::new(registry, states.clone())?,
            authority: Default::default(),
            directories: Default::default(),
            dns_turns: Default::default(),
            challenges: Default::default(),
            tickets: Arc::default(),
            upkeep: Default::default(),
            held: Default::default(),
            states,
            loaded: SetOnce::new(),
        });
        let tasks = [
            tokio::spawn(watch),
            tokio::spawn(upkeep::run(context.clone())),
            tokio::spawn(Keeper::new(context.clone()).run(messages)),
        ];
        Ok(Self { serving: Arc::new(Serving::new(context.clone())), context, tasks: tasks.into() })
    }

    pub fn certificates(&self) -> Arc<dyn Certificates> {
        self.serving.clone()
    }

    /// Call it before the proxy gets the config, so that a first handshake finds its name known.
    pub fn apply(&self, config: &Arc<Config>) {
        let mut settings = self.context.settings.load_full();
        if let Some(changed) = settings.changed_to(config) {
            settings = Arc::new(changed);
            self.context.settings.store(settings.clone());
        }
        self.context.held.requests.store(config.certificates.clone());
        self.context.tell(Message::Configured(config.certificates.clone(), settings));
    }

    /// Waits until the stored certificates can be served.
    pub async fn loaded(&self) {
        self.context.loaded.wait().await;
        self.context.upkeep.started().await;
    }

    pub fn is_healthy(&self) -> bool {
        !self.tasks.iter().any(JoinHandle::is_finished)
    }

    pub fn state(&self, subject: &Subject) -> Option<CertificateState> {
        self.context.states.get(subject)
    }

    /// Every name that is wanted or stored, in order.
    pub fn states(&self) -> Vec<CertificateState> {
        self.context.states.all()
    }

    /// The configured subjects whose state has changed since the last call. For one consumer, and safe to cancel.
    pub async fn changed(&self) -> BTreeSet<Subject> {
        self.context.states.changed().await
    }
}

#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error("{0}; choose another folder with --state-dir")]
    Store(#[from] StoreError),
    #[error("cannot register the certificate metrics: {0}")]
    Metrics(#[from] prometheus::Error),
}

/// What the keeper, its jobs and the proxy's look-ups share.
struct Context {
    store: Store,
    replica: String,
    keeper: mpsc::UnboundedSender<Message>,
    settings: ArcSwap<settings::Settings>,
    metrics: metrics::Metrics,
    authority: internal::InternalCa,
    directories: acme::Directories,
    dns_turns: dns::Turns,
    challenges: challenges::Challenges,
    tickets: Arc<tickets::Ticketer>,
    upkeep: upkeep::Upkeep,
    held: serving::Table,
    states: Arc<state::States>,
    loaded: SetOnce<()>,
}

impl Context {
    fn tell(&self, message: Message) {
        // The keeper is gone only at shutdown, or after a panic that the health check reports.
        self.keeper.send(message).ok();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn the_end_of_the_watch_the_upkeep_or_the_keeper_fails_the_health_check() {
        let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
        for task in 0..3 {
            let folder = tempfile::tempdir().unwrap();
            let storage = Storage::Folder(folder.path().into());
            let options = Options { storage, class: "lintel".into(), replica: "one".into() };
            let manager = Manager::start(options, &Registry::new()).unwrap();
            assert!(manager.is_healthy());
            manager.tasks[task].abort();
            while !manager.tasks[task].is_finished() {
                tokio::task::yield_now().await;
            }
            assert!(!manager.is_healthy());
        }
    }
}
