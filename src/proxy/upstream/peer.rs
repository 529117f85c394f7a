//! One endpoint of an upstream, and what experience says about its health.

use std::net::SocketAddr;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};
use std::sync::{Arc, LazyLock};

use super::error::Cause;

/// Shared by all workers. Its counters are hints, so races between them are harmless.
pub struct Peer {
    pub address: SocketAddr,
    /// The same on every replica. Affinity tokens and consistent hashing use it.
    pub id: u64,
    active: AtomicU32,
    /// Failures since the last answer.
    failures: AtomicU32,
    /// Tries begun since the last answer, and when the first of them began.
    unanswered: AtomicU32,
    unanswered_since: AtomicU64,
    /// While it is suspect, when it may next be tried.
    next_probe: AtomicU64,
    pub(super) failed_check: AtomicBool,
}

impl Peer {
    pub(super) fn new(address: SocketAddr, id: u64) -> Self {
        Self {
            address,
            id,
            active: 0.into(),
            failures: 0.into(),
            unanswered: 0.into(),
            unanswered_since: 0.into(),
            next_probe: 0.into(),
            failed_check: false.into(),
        }
    }

    pub fn active(&self) -> u32 {
        self.active.load(Relaxed)
    }

    pub fn is_healthy(&self) -> bool {
        !self.failed_check.load(Relaxed) && !self.has_failed() && !self.is_silent()
    }

    /// Whether it is healthy, or due for the try that finds out whether it has recovered.
    pub(super) fn is_usable(&self) -> bool {
        self.is_healthy() || self.is_due()
    }

    /// Whether it is known to be bad. A slow endpoint is not, and keeps the clients that are pinned to it.
    pub(super) fn is_down(&self) -> bool {
        (self.failed_check.load(Relaxed) || self.has_failed()) && !self.is_due()
    }

    pub(super) fn lease(self: &Arc<Self>) -> Lease {
        if !self.is_healthy() {
            self.next_probe.store(now() + self.pause(), Relaxed);
        }
        if self.unanswered.fetch_add(1, Relaxed) == 0 {
            self.unanswered_since.store(now(), Relaxed);
        }
        self.active.fetch_add(1, Relaxed);
        Lease(self.clone())
    }

    pub(super) fn answered(&self) {
        self.failures.store(0, Relaxed);
        self.unanswered.store(0, Relaxed);
    }

    pub(super) fn failed(&self, cause: Cause) {
        let before = self.failures.load(Relaxed);
        let failures = match cause {
            Cause::Connect | Cause::ConnectTimeout | Cause::Vanished => before.saturating_add(1).max(FAILURES),
            Cause::Broken | Cause::Timeout | Cause::Response => before.saturating_add(1),
            Cause::Unprocessed | Cause::Client => return,
        };
        self.failures.store(failures, Relaxed);
        self.next_probe.store(now() + self.pause(), Relaxed);
    }

    fn has_failed(&self) -> bool {
        self.failures.load(Relaxed) >= FAILURES
    }

    /// A frozen process or a black hole gives no error until a timeout, which is long after it should be avoided.
    fn is_silent(&self) -> bool {
        self.unanswered.load(Relaxed) >= FAILURES && now() >= self.unanswered_since.load(Relaxed) + SILENCE_MS
    }

    fn is_due(&self) -> bool {
        !self.failed_check.load(Relaxed) && now() >= self.next_probe.load(Relaxed)
    }

    /// One second, doubling to eight.
    fn pause(&self) -> u64 {
        1000 << self.failures.load(Relaxed).saturating_sub(FAILURES).min(3)
    }
}

/// Counts as load on an endpoint until it is dropped.
pub struct Lease(Arc<Peer>);

impl Lease {
    pub fn peer(&self) -> &Arc<Peer> {
        &self.0
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.0.active.fetch_sub(1, Relaxed);
    }
}

/// FNV-1a with a final mix. Replicas of different versions must agree on it, so it can never change.
pub fn stable_hash(seed: u64, bytes: &[u8]) -> u64 {
    let hash = bytes
        .iter()
        .fold(seed ^ 0xcbf2_9ce4_8422_2325, |hash, &byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3));
    let hash = (hash ^ (hash >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let hash = (hash ^ (hash >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    hash ^ (hash >> 31)
}

/// Milliseconds on a clock of this process.
fn now() -> u64 {
    static START: LazyLock<std::time::Instant> = LazyLock::new(std::time::Instant::now);
    let start = tokio::time::Instant::from_std(*START);
    start.elapsed().as_millis() as u64
}

/// One refused connection is enough. A reset may be the request's fault, so it takes this many in a row.
const FAILURES: u32 = 3;
const SILENCE_MS: u64 = 2000;

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use tokio::time::advance;

    use super::*;

    async fn peer() -> Arc<Peer> {
        now();
        advance(Duration::from_secs(1)).await;
        Arc::new(Peer::new(([192, 0, 2, 1], 80).into(), 1))
    }

    #[tokio::test(start_paused = true)]
    async fn a_refusing_endpoint_gets_one_probe_at_a_time_until_it_answers() {
        let peer = peer().await;
        peer.failed(Cause::Connect);
        assert!(!peer.is_usable());
        advance(Duration::from_secs(1)).await;
        assert!(peer.is_usable());
        let _probe = peer.lease();
        assert!(!peer.is_usable());
        peer.answered();
        assert!(peer.is_healthy());
    }

    #[tokio::test(start_paused = true)]
    async fn one_long_poll_is_no_silence_but_several_unanswered_requests_are() {
        let peer = peer().await;
        let _poll = peer.lease();
        advance(Duration::from_secs(60)).await;
        assert!(peer.is_healthy());
        let _more = [peer.lease(), peer.lease()];
        assert!(!peer.is_healthy() && !peer.is_down());
    }

    #[test]
    fn the_stable_hash_is_stable() {
        assert_eq!(stable_hash(7, b"10.0.0.1:80"), 0xcf0f_3d08_e4ac_0eee);
    }
}
