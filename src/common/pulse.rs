//! Shows other threads that one is not stuck.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use tokio::time::Instant;

pub struct Pulse {
    started: Instant,
    /// Seconds from the start to the last sign of life.
    last: AtomicU64,
}

impl Default for Pulse {
    fn default() -> Self {
        Self { started: Instant::now(), last: 0.into() }
    }
}

impl Pulse {
    pub fn beat(&self) {
        self.last.store(self.started.elapsed().as_secs(), Relaxed);
    }

    pub fn silence(&self) -> Duration {
        self.started.elapsed().saturating_sub(Duration::from_secs(self.last.load(Relaxed)))
    }
}
