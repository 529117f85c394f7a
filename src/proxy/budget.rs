//! Bounds what one request can cost on its way through the routes.
//!
//! Each expression, template and list has a limit of its own, but a request can pass thousands of them, and one step
//! can work on what the last one made. Without a sum, routes could use up a worker's stack, memory or time.

use std::cell::Cell;
use std::time::{Duration, Instant};

use http::StatusCode;

use super::failure::Failure;
use super::limits;
use super::worker::show_progress;
use crate::model::Route;

#[derive(Default)]
pub struct Budget {
    steps: usize,
    bytes: Cell<usize>,
    matching: Cell<Duration>,
}

impl Budget {
    /// Counts a step that is about to run. Each runs inside the one before it, so this bounds the stack.
    pub fn step(&mut self) -> Result<(), Failure> {
        self.steps += 1;
        if self.steps > Route::MAX_STEPS { Err(TOO_MANY_STEPS) } else { self.check() }
    }

    /// Counts text that a route makes from the request. Once this is false, what is made is incomplete, and
    /// [`check`](Self::check) fails: no further step runs, and the response is replaced.
    pub fn take(&self, bytes: usize) -> bool {
        self.bytes.update(|taken| taken.saturating_add(bytes));
        self.check().is_ok()
    }

    pub fn check(&self) -> Result<(), Failure> {
        if self.bytes.get() > limits::RENDERED_BYTES { Err(TOO_MUCH_TEXT) } else { Ok(()) }
    }

    /// Runs an expression, unless those before it took too long.
    pub fn timed<T, E: Into<Failure>>(&self, run: impl FnOnce() -> Result<T, E>) -> Result<T, Failure> {
        if self.matching.get() > limits::MATCHING_TIME {
            return Err(TOO_SLOW);
        }
        let started = Instant::now();
        let result = run();
        self.matching.update(|spent| spent + started.elapsed());
        if self.matching.get() > SLOW {
            show_progress();
        }
        result.map_err(Into::into)
    }
}

/// A whole turn of a worker's tasks that each take less is far from looking stuck.
const SLOW: Duration = Duration::from_millis(5);

const TOO_MANY_STEPS: Failure = overrun("the request passed too many steps");
const TOO_MUCH_TEXT: Failure = overrun("placeholders and header changes made too much text");
const TOO_SLOW: Failure = overrun("the routes' expressions took too long");

const fn overrun(reason: &'static str) -> Failure {
    Failure::new(StatusCode::INTERNAL_SERVER_ERROR, reason)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_expression_runs_once_the_time_is_spent() {
        let budget = Budget::default();
        let run = || budget.timed(|| Ok::<_, Failure>("ran")).map_err(|failure| failure.reason);
        assert_eq!(run(), Ok("ran"));
        budget.matching.set(limits::MATCHING_TIME + Duration::from_nanos(1));
        assert_eq!(run(), Err(TOO_SLOW.reason));
    }
}
