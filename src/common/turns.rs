//! Paces requests so that neither thousands from one tenant nor a few that hang hold up the others.

use std::collections::{HashMap, VecDeque};
use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::sync::oneshot;
use tokio::time::timeout;

use super::lock;

/// Namespaces take turns. Within one, so do the oldest request and the newest, which thus gets past a long queue.
pub struct Turns(Arc<Mutex<Queue>>);

#[derive(Default)]
struct Queue {
    free: usize,
    /// The namespaces that have a line, the next one first.
    order: VecDeque<Arc<str>>,
    lines: HashMap<Arc<str>, Line>,
}

#[derive(Default)]
struct Line {
    waiting: VecDeque<oneshot::Sender<Turn>>,
    newest_next: bool,
}

/// Goes to the next in line when it is dropped.
struct Turn(Option<Arc<Mutex<Queue>>>);

impl Turns {
    pub fn new(at_once: usize) -> Self {
        Self(Arc::new(Mutex::new(Queue { free: at_once, ..Queue::default() })))
    }

    /// Work that is slow goes on without its turn, so its own time limit is what bounds how much is under way.
    pub async fn run<F: Future>(&self, namespace: &Arc<str>, work: impl FnOnce() -> F) -> F::Output {
        let turn = self.ask(namespace).await;
        // Boxed, since thousands may be waiting.
        let slowly = async move {
            let mut work = pin!(work());
            if let Ok(output) = timeout(LONGEST_TURN, &mut work).await {
                return output;
            }
            drop(turn);
            work.await
        };
        Box::pin(slowly).await
    }

    fn ask(&self, namespace: &Arc<str>) -> oneshot::Receiver<Turn> {
        let (give, turn) = oneshot::channel();
        let mut queue = lock(&self.0);
        if queue.free > 0 {
            queue.free -= 1;
            drop(queue);
            let _ = give.send(Turn(Some(self.0.clone())));
            return turn;
        }
        if !queue.lines.contains_key(namespace) {
            queue.order.push_back(namespace.clone());
        }
        queue.lines.entry(namespace.clone()).or_default().waiting.push_back(give);
        turn
    }
}

impl Queue {
    /// With nobody in line, the turn becomes free.
    fn next(&mut self) -> Option<oneshot::Sender<Turn>> {
        while let Some(namespace) = self.order.pop_front() {
            let Some(mut line) = self.lines.remove(&namespace) else { continue };
            let take = if line.newest_next { VecDeque::pop_back } else { VecDeque::pop_front };
            let next = std::iter::from_fn(|| take(&mut line.waiting)).find(|waiter| !waiter.is_closed());
            line.newest_next ^= true;
            if !line.waiting.is_empty() {
                self.order.push_back(namespace.clone());
                self.lines.insert(namespace, line);
            }
            if next.is_some() {
                return next;
            }
        }
        self.free += 1;
        None
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        let Some(queue) = self.0.take() else { return };
        let next = || lock(&queue).next();
        while let Some(Err(mut unwanted)) = next().map(|waiter| waiter.send(Self(Some(queue.clone())))) {
            unwanted.0 = None;
        }
    }
}

const LONGEST_TURN: Duration = Duration::from_secs(1);

#[cfg(test)]
mod tests {
    use futures::future::join_all;
    use tokio::time::sleep;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_newcomer_gets_past_a_long_queue_and_work_that_hangs() {
        let (turns, started) = (&Turns::new(1), &Mutex::new(Vec::new()));
        let asks = (0..100).map(|number| ("flood", number)).chain([("other", 100), ("flood", 101)]);
        let work = asks.map(async |(namespace, number)| {
            let work = async || {
                lock(started).push(number);
                sleep(3600 * LONGEST_TURN).await;
            };
            turns.run(&namespace.into(), work).await;
        });
        assert!(timeout(200 * LONGEST_TURN, join_all(work)).await.is_err());
        let started = lock(started);
        assert_eq!((started.len(), &started[..5]), (102, &[0, 1, 100, 101, 2][..]));
    }
}
