//! What building a route can draw on: state that outlives any one config.

use std::any::{Any, TypeId};
use std::sync::Arc;

use super::Shared;
use super::upstream::Cluster;
pub use crate::common::Interner;
use crate::model::{Origin, Upstream};

pub struct Builder<'a> {
    pub(super) shared: &'a Shared,
    /// The object that the route comes from.
    pub origin: &'a Origin,
}

impl Builder<'_> {
    /// The endpoints, connections and health of an upstream.
    pub fn cluster(&self, upstream: &Upstream) -> Arc<Cluster> {
        self.shared.upstreams.cluster(upstream)
    }

    /// State such as a rate counter. All routes of this object that ask for the same type and key get the same value,
    /// in this config and the following ones.
    pub fn state<T: Any + Send + Sync>(&self, key: &str, make: impl FnOnce() -> T) -> Arc<T> {
        let key = (TypeId::of::<T>(), self.origin.clone(), key.into());
        let state = self.shared.states.intern(&key, || Arc::new(make()));
        state.downcast().unwrap_or_else(|_| unreachable!("the key holds the type"))
    }
}

pub type States = Interner<(TypeId, Origin, Box<str>), dyn Any + Send + Sync>;
