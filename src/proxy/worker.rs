//! The threads that serve traffic.

use std::cell::OnceCell;
use std::io;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::task::Poll;
use std::time::Duration;

use futures::FutureExt;
use tokio::runtime::{Builder, LocalOptions};
use tokio::sync::mpsc;

use super::limits;
use super::upstream::sweep_pool;
use crate::common::Pulse;

pub struct Workers {
    all: Box<[Worker]>,
    turn: AtomicUsize,
    port_died: Arc<AtomicBool>,
}

struct Worker {
    jobs: mpsc::UnboundedSender<Job>,
    vitals: Arc<Vitals>,
}

#[derive(Default)]
struct Vitals {
    connections: AtomicUsize,
    pulse: Pulse,
}

type Job = Box<dyn FnOnce() + Send>;

impl Workers {
    pub fn start(count: usize) -> io::Result<Self> {
        let all = (0..count.max(1)).map(|number| {
            let (jobs, queue) = mpsc::unbounded_channel();
            let vitals = Arc::<Vitals>::default();
            let worker = Worker { jobs, vitals: vitals.clone() };
            std::thread::Builder::new().name(format!("worker-{number}")).stack_size(limits::STACK_BYTES).spawn(
                move || {
                    let mut builder = Builder::new_current_thread();
                    match builder.enable_all().event_interval(TASKS_IN_TURN).build_local(LocalOptions::default()) {
                        Ok(runtime) => runtime.block_on(work(queue, &vitals)),
                        Err(error) => tracing::error!(%error, "a worker could not start"),
                    }
                },
            )?;
            Ok(worker)
        });
        Ok(Self { all: all.collect::<io::Result<_>>()?, turn: 0.into(), port_died: Arc::default() })
    }

    /// Runs a background task on the workers in turn.
    pub fn spawn_on_any<F: Future + 'static>(&self, task: impl FnOnce() -> F + Send + 'static) {
        self.all[self.turn.fetch_add(1, Relaxed) % self.all.len()].spawn(task);
    }

    /// Runs what takes in a port's clients. If that fails or panics, so does the health check.
    pub fn spawn_acceptor<F: Future<Output = io::Result<()>> + 'static>(
        &self,
        task: impl FnOnce() -> F + Send + 'static,
    ) {
        let died = self.port_died.clone();
        self.spawn_on_any(async move || {
            if !matches!(AssertUnwindSafe(task()).catch_unwind().await, Ok(Ok(()))) {
                died.store(true, Relaxed);
            }
        });
    }

    /// Runs a connection on the worker that has the fewest. A kernel's choice, by hash or by who wakes first, leaves
    /// workers unevenly loaded when connections are few and long.
    pub fn spawn_connection<F: Future + 'static>(&self, task: impl FnOnce(Seat) -> F + Send + 'static) {
        // A dead worker has the fewest of all.
        let alive = self.all.iter().filter(|worker| !worker.jobs.is_closed());
        if let Some(worker) = alive.min_by_key(|worker| worker.vitals.connections.load(Relaxed)) {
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

    pub fn health(&self) -> Result<(), &'static str> {
        let is_stuck = |worker: &Worker| worker.vitals.pulse.silence() >= STUCK;
        if self.all.iter().any(|worker| worker.jobs.is_closed() || is_stuck(worker)) {
            return Err("a worker has stopped");
        }
        if self.port_died.load(Relaxed) { Err("a port has stopped serving") } else { Ok(()) }
    }
}

/// For work that is slow but ends. Many such tasks in a row keep a worker from its own clock, and it is not stuck.
pub fn show_progress() {
    OWN_VITALS.with(|vitals| vitals.get().map(|vitals| vitals.pulse.beat()));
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

/// Lets the worker's other ready connections go first. Called before a write, it makes a busy worker read from all of
/// them and then write to all. A peer is then woken once and not for each message, which is a tenth of a request's cost.
pub fn let_others_read() -> impl Future<Output = ()> {
    // Not `yield_now`, which would ask the kernel for events first.
    let mut waited = false;
    std::future::poll_fn(move |cx| {
        if std::mem::replace(&mut waited, true) {
            return Poll::Ready(());
        }
        cx.waker().wake_by_ref();
        Poll::Pending
    })
}

/// Keeps hyper's tasks on the worker that made them.
#[derive(Clone, Copy)]
pub struct LocalExecutor;

impl<F: Future + 'static> hyper::rt::Executor<F> for LocalExecutor {
    fn execute(&self, task: F) {
        tokio::task::spawn_local(task);
    }
}

async fn work(mut queue: mpsc::UnboundedReceiver<Job>, vitals: &Arc<Vitals>) {
    OWN_VITALS.with(|own| drop(own.set(vitals.clone())));
    let mut tick = tokio::time::interval(TICK);
    loop {
        tokio::select! {
            job = queue.recv() => match job {
                Some(job) => job(),
                None => return,
            },
            _ = tick.tick() => {
                vitals.pulse.beat();
                sweep_pool();
            }
        }
    }
}

thread_local! {
    static OWN_VITALS: OnceCell<Arc<Vitals>> = const { OnceCell::new() };
}

/// How many tasks run before the kernel is asked for events, if they do not run out sooner.
const TASKS_IN_TURN: u32 = 512;
const TICK: Duration = Duration::from_secs(2);
/// Far beyond any pause that load or CPU throttling causes.
const STUCK: Duration = Duration::from_secs(30);

#[cfg(test)]
mod tests {
    use tokio::sync::oneshot;

    use super::*;
    use crate::common::until;

    #[test]
    fn a_panic_in_one_connection_frees_its_seat_and_spares_the_others_on_its_worker() {
        let workers = Workers::start(1).unwrap();
        let ((ask, asked), (answer, answered)) = (oneshot::channel(), oneshot::channel());
        workers.spawn_connection(async move |_seat| answer.send(asked.await));
        workers.spawn_connection(async |_seat| panic!("a bug"));
        until(|| workers.connections() == 1);
        ask.send("still there").unwrap();
        assert_eq!((answered.blocking_recv(), workers.health()), (Ok(Ok("still there")), Ok(())));
    }

    #[test]
    fn a_dead_worker_fails_the_health_check_and_gets_no_more_connections() {
        let workers = Workers::start(2).unwrap();
        workers.all[0].jobs.send(Box::new(|| panic!("a bug"))).unwrap();
        until(|| workers.all[0].jobs.is_closed());
        let (answer, answered) = oneshot::channel();
        workers.spawn_connection(async move |_seat| answer.send(true));
        assert_eq!((answered.blocking_recv(), workers.health()), (Ok(true), Err("a worker has stopped")));
    }

    #[tokio::test(start_paused = true)]
    async fn a_worker_that_shows_no_sign_of_life_fails_the_health_check() {
        let workers = Workers::start(1).unwrap();
        // Only this thread's clock jumps.
        tokio::time::advance(100 * STUCK).await;
        assert_eq!(workers.health(), Err("a worker has stopped"));
    }

    #[tokio::test(start_paused = true)]
    async fn a_worker_that_gets_through_slow_work_stays_healthy() {
        let workers = Workers::start(1).unwrap();
        // This thread takes the worker's part, since only its clock jumps.
        OWN_VITALS.with(|own| drop(own.set(workers.all[0].vitals.clone())));
        let ((done, wait), (busy, is_busy)) = (std::sync::mpsc::channel::<()>(), std::sync::mpsc::channel());
        workers.all[0].jobs.send(Box::new(move || _ = (busy.send(()), wait.recv()))).unwrap();
        is_busy.recv().unwrap();
        tokio::time::advance(100 * STUCK).await;
        show_progress();
        assert_eq!(workers.health(), Ok(()));
        drop(done);
    }

    #[test]
    fn an_acceptor_that_fails_or_panics_fails_the_health_check() {
        let acceptors: [fn() -> io::Result<()>; 2] = [|| Err(io::ErrorKind::Other.into()), || panic!("a bug")];
        for acceptor in acceptors {
            let workers = Workers::start(1).unwrap();
            workers.spawn_acceptor(async move || acceptor());
            until(|| workers.health() == Err("a port has stopped serving"));
        }
    }
}
