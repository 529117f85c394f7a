//! Small functions that any module may use.

pub mod client;
mod interner;
mod pulse;
mod spool;
mod turns;

use std::panic::{self, AssertUnwindSafe};
use std::sync::{Mutex, MutexGuard, PoisonError};

use prometheus::Registry;
use prometheus::core::Collector;

pub use self::interner::Interner;
pub use self::pulse::Pulse;
pub use self::spool::Spool;
pub use self::turns::Turns;

/// In lower case. Names of stored and cluster objects depend on it.
pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// Locks, even after a panic elsewhere: one task's panic must not stop the others. So a holder may not leave its data
/// half-changed across a call that can panic.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// `None` if the work panics, which is logged. It must leave nothing half-changed that outlives it.
pub fn contained<T>(work: impl FnOnce() -> T) -> Option<T> {
    panic::catch_unwind(AssertUnwindSafe(work)).ok()
}

/// Registers a metric that was just made, and hands it back.
pub fn register<M>(registry: &Registry, metric: prometheus::Result<M>) -> prometheus::Result<M>
where
    M: Collector + Clone + 'static,
{
    let metric = metric?;
    registry.register(Box::new(metric.clone())).map(|()| metric)
}

/// Waits for what another thread does.
#[cfg(test)]
#[track_caller]
pub fn until(holds: impl Fn() -> bool) {
    let started = std::time::Instant::now();
    while !holds() {
        assert!(started.elapsed().as_secs() < 60, "gave up waiting");
        std::thread::sleep(std::time::Duration::from_millis(5));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lock_outlives_a_holder_that_panics() {
        let mutex = Mutex::new(1);
        contained(|| {
            let _held = lock(&mutex);
            panic!("a bug")
        });
        assert!(mutex.is_poisoned() && *lock(&mutex) == 1);
    }
}
