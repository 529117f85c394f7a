//! An output that nobody waits for: callers append to a buffer, and a thread of its own writes.

use std::io::{self, ErrorKind, Write};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use prometheus::IntCounter;

use super::lock;

pub struct Spool {
    queue: Arc<Queue>,
    thread: JoinHandle<()>,
}

struct Queue {
    pending: Mutex<Pending>,
    filled: Condvar,
    dropped: IntCounter,
}

#[derive(Default)]
struct Pending {
    bytes: Vec<u8>,
    /// The thread has taken bytes, and is not done with them.
    writing: bool,
}

impl Spool {
    /// Lines `gather` for a while, so that one write takes them all. Those that are lost are counted as `dropped`.
    pub fn start(
        name: &str,
        output: impl Write + Send + 'static,
        gather: Duration,
        dropped: IntCounter,
    ) -> io::Result<Self> {
        let queue = Arc::new(Queue { pending: Mutex::default(), filled: Condvar::new(), dropped });
        let shared = queue.clone();
        let thread = thread::Builder::new().name(name.into()).spawn(move || shared.write_to(output, gather))?;
        Ok(Self { queue, thread })
    }

    /// Drops the line if the output is far behind.
    pub fn add(&self, line: &[u8]) {
        self.queue.add(line, BACKLOG);
    }

    /// Never drops the line, and so is only for the last one.
    pub fn add_last(&self, line: &[u8]) {
        self.queue.add(line, usize::MAX);
    }

    /// Waits for all to be written, up to a limit. An output that nobody reads must not keep the process from ending.
    pub async fn flush(&self, limit: Duration) {
        let started = Instant::now();
        while !self.queue.is_idle() && started.elapsed() < limit {
            tokio::time::sleep(POLL).await;
        }
    }

    pub fn is_alive(&self) -> bool {
        !self.thread.is_finished()
    }
}

impl Queue {
    fn add(&self, line: &[u8], backlog: usize) {
        let pending = &mut lock(&self.pending).bytes;
        if pending.len() >= backlog {
            return self.dropped.inc();
        }
        if pending.is_empty() {
            self.filled.notify_one();
        }
        pending.extend_from_slice(line);
    }

    fn is_idle(&self) -> bool {
        let pending = lock(&self.pending);
        pending.bytes.is_empty() && !pending.writing
    }

    fn write_to(&self, mut output: impl Write, gather: Duration) {
        loop {
            let filled = self.filled.wait_while(lock(&self.pending), |pending| pending.bytes.is_empty());
            filled.unwrap_or_else(PoisonError::into_inner).writing = true;
            thread::sleep(gather);
            let lines = std::mem::take(&mut lock(&self.pending).bytes);
            let lost = write(&mut output, &lines);
            self.dropped.inc_by(lost.iter().filter(|&&byte| byte == b'\n').count() as u64);
            lock(&self.pending).writing = false;
        }
    }
}

/// Returns what a closed pipe or a full disk did not take.
fn write<'a>(output: &mut impl Write, mut lines: &'a [u8]) -> &'a [u8] {
    while !lines.is_empty() {
        match output.write(lines).map_err(|error| error.kind()) {
            Ok(count @ 1..) => lines = &lines[count..],
            // Whoever shares the pipe may have made it non-blocking.
            Err(ErrorKind::WouldBlock | ErrorKind::Interrupted) => thread::sleep(POLL),
            Ok(0) | Err(_) => break,
        }
    }
    let _ = output.flush();
    lines
}

const POLL: Duration = Duration::from_millis(5);
const BACKLOG: usize = 4 << 20;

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
        let dropped = IntCounter::new("dropped", "Lines.").unwrap();
        let spool = Spool::start("test", Panics, Duration::ZERO, dropped.clone()).unwrap();
        assert!(spool.is_alive());
        spool.add(b"line\n");
        crate::common::until(|| !spool.is_alive());
        spool.add(&vec![0; BACKLOG]);
        spool.add(b"line\n");
        spool.add_last(b"line\n");
        assert_eq!(dropped.get(), 1);
    }
}
