//! Small functions that any module may use.

pub mod client;

use std::sync::{Mutex, MutexGuard, PoisonError};

use prometheus::Registry;
use prometheus::core::Collector;

/// In lower case. Names of stored and cluster objects depend on it.
pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// Locks, even after a panic elsewhere: one task's panic must not stop the others. So a holder may not leave its data
/// half-changed across a call that can panic.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Registers a metric that was just made, and hands it back.
pub fn register<M>(registry: &Registry, metric: prometheus::Result<M>) -> prometheus::Result<M>
where
    M: Collector + Clone + 'static,
{
    let metric = metric?;
    registry.register(Box::new(metric.clone())).map(|()| metric)
}
