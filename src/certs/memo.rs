//! A bounded cache in which callers that want the same key share one computation.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::time::Instant;

use crate::common::lock;

pub struct Memo<K, V> {
    cells: Mutex<HashMap<K, Arc<Cell<V>>>>,
}

type Cell<V> = tokio::sync::Mutex<Option<(V, Instant)>>;

impl<K: Hash + Eq, V: Clone> Memo<K, V> {
    /// `compute` gives the value and how long it stays good.
    pub async fn get(&self, key: K, compute: impl Future<Output = (V, Duration)>) -> V {
        let asked = Instant::now();
        let cell = self.cell(key);
        let mut cell = cell.lock().await;
        match &*cell {
            Some((value, expiry)) if *expiry >= asked => value.clone(),
            _ => {
                let (value, lifetime) = compute.await;
                cell.insert((value, Instant::now() + lifetime)).0.clone()
            }
        }
    }

    fn cell(&self, key: K) -> Arc<Cell<V>> {
        let mut cells = lock(&self.cells);
        // Keys come from clients. Forgetting everything that is not in use costs only some repeated questions.
        if cells.len() >= CAPACITY {
            cells.retain(|_, cell| Arc::strong_count(cell) > 1);
        }
        cells.entry(key).or_default().clone()
    }
}

impl<K, V> Default for Memo<K, V> {
    fn default() -> Self {
        Self { cells: Mutex::default() }
    }
}

const CAPACITY: usize = 10_000;

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn simultaneous_callers_share_a_value_until_it_expires() {
        let memo = Memo::default();
        let slow = async |value| {
            tokio::time::sleep(Duration::from_secs(1)).await;
            (value, Duration::from_secs(10))
        };
        assert_eq!(
            tokio::join!(biased; memo.get("a", slow(1)), memo.get("a", slow(2)), memo.get("b", slow(3))),
            (1, 1, 3)
        );
        assert_eq!(memo.get("a", slow(4)).await, 1);
        tokio::time::sleep(Duration::from_secs(11)).await;
        assert_eq!(memo.get("a", slow(5)).await, 5);
    }

    #[tokio::test]
    async fn a_flood_of_keys_takes_bounded_room() {
        let memo = Memo::default();
        for key in 0..3 * CAPACITY {
            memo.get(key, async { ((), Duration::from_secs(3600)) }).await;
        }
        assert!(lock(&memo.cells).len() <= CAPACITY);
    }
}
