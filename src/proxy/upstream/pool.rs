//! Each worker's own connections to backends. Nothing is shared, so nothing is locked.

use std::cell::RefCell;
use std::sync::{Arc, Weak};
use std::time::Duration;

use foldhash::HashMap;

use super::peer::Peer;
use super::{http1, http2};

/// The connections to one endpoint of one upstream. An upstream includes its TLS settings, so they cannot be mixed up.
#[derive(Default)]
pub struct Connections {
    /// The most recently used last, so that a surplus goes unused and expires.
    #[expect(clippy::vec_box, reason = "a connection moves in and out for each request, and its future stays small")]
    pub http1: Vec<Box<http1::Connection>>,
    pub http2: Vec<http2::Connection>,
    /// Also keeps the address that is the key from being given to another endpoint.
    peer: Weak<Peer>,
}

thread_local! {
    static POOL: RefCell<HashMap<*const Peer, Connections>> = RefCell::default();
}

pub fn with<T>(peer: &Arc<Peer>, action: impl FnOnce(&mut Connections) -> T) -> T {
    let new = || Connections { peer: Arc::downgrade(peer), ..Connections::default() };
    POOL.with_borrow_mut(|pool| action(pool.entry(Arc::as_ptr(peer)).or_insert_with(new)))
}

/// Closes this worker's connections that are long idle, that the backend closed, or whose endpoint is gone.
pub fn sweep_pool() {
    POOL.with_borrow_mut(|pool| {
        pool.retain(|_, connections| {
            connections.http1.retain_mut(|connection| connection.idle_for() < IDLE && connection.is_open());
            connections.http2.retain(|connection| connection.idle_for() < IDLE && connection.is_open());
            connections.peer.strong_count() > 0 && !(connections.http1.is_empty() && connections.http2.is_empty())
        });
    });
}

/// For each worker and endpoint.
pub const MAX_IDLE: usize = 512;
/// Under the 60 or 75 seconds after which many servers close, so that Lintel is the side that does.
const IDLE: Duration = Duration::from_secs(50);
