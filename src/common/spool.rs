//! An output that nobody waits for: callers append to a buffer, and a thread of its own writes.

use std::io::{self, Write};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::lock;

pub struct Spool {
    queue: Arc<Queue>,
    thread: JoinHandle<()>,
}

#[derive(Default)]
struct Queue {
    pending: Mutex<Pending>,
    filled: Condvar,
}

#[derive(Default)]
struct Pending {
    bytes: Vec<u8>,
    /// The thread has taken bytes, and is not done with them.
    writing: bool,
}

impl Spool {
    pub fn start(name: &str, output: impl Write + Send + 'static) -> io::Result<Self> {
        let queue = Arc::<Queue>::default();
        let shared = queue.clone();
        Ok(Self { queue, thread: thread::Builder::new().name(name.into()).spawn(move || shared.write_to(output))? })
    }

    /// False if the output is so far behind that the line was dropped.
    pub fn add(&self, line: &[u8]) -> bool {
        let pending = &mut lock(&self.queue.pending).bytes;
        if pending.len() >= BACKLOG {
            return false;
        }
        if pending.is_empty() {
            self.queue.filled.notify_one();
        }
        pending.extend_from_slice(line);
        true
    }

    /// Waits a short while for all to be written. An output that nobody reads must not keep the process from ending.
    pub async fn flush(&self) {
        let started = Instant::now();
        while !self.queue.is_idle() && started.elapsed() < FLUSH_TIME {
            tokio::time::sleep(GATHER / 4).await;
        }
    }

    pub fn is_alive(&self) -> bool {
        !self.thread.is_finished()
    }
}

impl Queue {
    fn is_idle(&self) -> bool {
        let pending = lock(&self.pending);
        pending.bytes.is_empty() && !pending.writing
    }

    fn write_to(&self, mut output: impl Write) {
        loop {
            let filled = self.filled.wait_while(lock(&self.pending), |pending| pending.bytes.is_empty());
            filled.unwrap_or_else(PoisonError::into_inner).writing = true;
            thread::sleep(GATHER);
            let lines = std::mem::take(&mut lock(&self.pending).bytes);
            let _ = output.write_all(&lines).and_then(|()| output.flush());
            lock(&self.pending).writing = false;
        }
    }
}

/// How long lines gather before one write takes them all.
const GATHER: Duration = Duration::from_millis(20);
const BACKLOG: usize = 4 << 20;
const FLUSH_TIME: Duration = Duration::from_secs(1);

#[cfg(test)]
mod tests {
    use super::*;

    struct Panics;

    impl Write for Panics {
        fn write(&mut self, _: &[u8]) -> io::Result<usize> {
            panic!("a bug")
        }

        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }

    #[test]
    fn the_death_of_its_thread_is_noticed_and_harms_no_caller() {
        let spool = Spool::start("test", Panics).unwrap();
        assert!(spool.is_alive() && spool.add(b"line\n"));
        crate::common::until(|| !spool.is_alive());
        assert!(spool.add(&vec![0; BACKLOG]) && !spool.add(b"line\n"));
    }
}
