//! Waiting on conditions, with deadlines that only a real fault reaches.

use std::fmt::Debug;
use std::time::{Duration, Instant};

/// Generous, because CI is a busy two-core machine.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Polls until `probe` gives `true`, `Some` or `Ok`: `eventually("the file", async || path.exists()).await`.
pub async fn eventually<O: Outcome>(what: &str, probe: impl AsyncFnMut() -> O) -> O::Value {
    eventually_within(PATIENCE, what, probe).await
}

pub async fn eventually_within<O: Outcome>(limit: Duration, what: &str, mut probe: impl AsyncFnMut() -> O) -> O::Value {
    let start = Instant::now();
    loop {
        match probe().await.value() {
            Ok(value) => return value,
            Err(last) => assert!(start.elapsed() < limit, "gave up waiting for {what} after {limit:?}{last}"),
        }
        tokio::time::sleep((start.elapsed() / 8).clamp(Duration::from_millis(5), Duration::from_millis(500))).await;
    }
}

/// Awaits `future`, and fails the test instead of hanging.
pub async fn within<T>(what: &str, future: impl Future<Output = T>) -> T {
    let outcome = tokio::time::timeout(PATIENCE, future).await;
    outcome.unwrap_or_else(|_| panic!("gave up waiting for {what} after {PATIENCE:?}"))
}

/// The result of one poll.
pub trait Outcome {
    type Value;

    /// The error is appended to the failure message.
    fn value(self) -> Result<Self::Value, String>;
}

impl Outcome for bool {
    type Value = ();

    fn value(self) -> Result<(), String> {
        self.then_some(()).value()
    }
}

impl<T> Outcome for Option<T> {
    type Value = T;

    fn value(self) -> Result<T, String> {
        self.ok_or_else(String::new)
    }
}

impl<T, E: Debug> Outcome for Result<T, E> {
    type Value = T;

    fn value(self) -> Result<T, String> {
        self.map_err(|error| format!("; last seen: {error:?}"))
    }
}
