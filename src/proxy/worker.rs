//! The threads that serve traffic.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::time::{Duration, Instant};

use tokio::runtime::{Builder, LocalOptions};
use tokio::sync::mpsc;

use super::upstream::sweep_pool;

pub struct Workers {
    all: Box<[Worker]>,
    started: Instant,
    turn: AtomicUsize,
}

struct Worker {
    jobs: mpsc::UnboundedSender<Job>,
    vitals: Arc<Vitals>,
}

#[derive(Default)]
struct Vitals {
    connections: AtomicUsize,
    /// Seconds from the start to the worker's last sign of life.
    beat: AtomicU64,
}

type Job = Box<dyn FnOnce() + Send>;

impl Workers {
    pub fn start(count: usize) -> io::Result<Self> {
        let started = Instant::now();
        let all = (0..count.max(1)).map(|number| {
            let (jobs, queue) = mpsc::unbounded_channel();
            let vitals = Arc::<Vitals>::default();
            let worker = Worker { jobs, vitals: vitals.clone() };
            std::thread::Builder::new().name(format!("worker-{number}")).spawn(move || {
                match Builder::new_current_thread().enable_all().build_local(LocalOptions::default()) {
                    Ok(runtime) => runtime.block_on(work(queue, &vitals, started)),
                    Err(error) => tracing::error!(%error, "a worker could not start"),
                }
            })?;
            Ok(worker)
        });
        Ok(Self { all: all.collect::<io::Result<_>>()?, started, turn: 0.into() })
    }

    /// Runs a background task on the workers in turn.
    pub fn spawn_on_any<F: Future + 'static>(&self, task: impl FnOnce() -> F + Send + 'static) {
        self.all[self.turn.fetch_add(1, Relaxed) % self.all.len()].spawn(task);
    }

    /// Runs a connection on the worker that has the fewest. A kernel's choice, by hash or by who wakes first, leaves
    /// workers unevenly loaded when connections are few and long.
    pub fn spawn_connection<F: Future + 'static>(&self, task: impl FnOnce(Seat) -> F + Send + 'static) {
        if let Some(worker) = self.all.iter().min_by_key(|worker| worker.vitals.connections.load(Relaxed)) {
            worker.vitals.connections.fetch_add(1, Relaxed);
            let seat = Seat(worker.vitals.clone());
            worker.spawn(move || task(seat));
        }
    }

    pub fn connections(&self) -> usize {
        self.all.iter().map(|worker| worker.vitals.connections.load(Relaxed)).sum()
    }

    pub async fn until_idle(&self) {
        while self.connections() > 0 {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    }

    pub fn are_alive(&self) -> bool {
        let now = self.started.elapsed().as_secs();
        self.all.iter().all(|worker| !worker.jobs.is_closed() && now < worker.vitals.beat.load(Relaxed) + STUCK_SECONDS)
    }
}

impl Worker {
    /// A panic ends only the task that it happens in.
    fn spawn<F: Future + 'static>(&self, task: impl FnOnce() -> F + Send + 'static) {
        let _ = self.jobs.send(Box::new(move || drop(tokio::task::spawn_local(task()))));
    }
}

/// Counts as a connection of its worker until it is dropped.
pub struct Seat(Arc<Vitals>);

impl Drop for Seat {
    fn drop(&mut self) {
        self.0.connections.fetch_sub(1, Relaxed);
    }
}

/// Keeps hyper's tasks on the worker that made them.
#[derive(Clone, Copy)]
pub struct LocalExecutor;

impl<F: Future + 'static> hyper::rt::Executor<F> for LocalExecutor {
    fn execute(&self, task: F) {
        tokio::task::spawn_local(task);
    }
}

async fn work(mut queue: mpsc::UnboundedReceiver<Job>, vitals: &Vitals, started: Instant) {
    let mut tick = tokio::time::interval(TICK);
    loop {
        tokio::select! {
            job = queue.recv() => match job {
                Some(job) => job(),
                None => return,
            },
            _ = tick.tick() => {
                vitals.beat.store(started.elapsed().as_secs(), Relaxed);
                sweep_pool();
            }
        }
    }
}

const TICK: Duration = Duration::from_secs(2);
/// Far beyond any pause that load or CPU throttling causes.
const STUCK_SECONDS: u64 = 30;
