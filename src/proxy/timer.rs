//! A timer for deadlines that keep moving.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use tokio::time::{Instant, Sleep};

/// Moving the deadline later costs nothing: the timer fires at the old one and only then is set again. One lives as
/// long as a connection, so a request does not touch the runtime's timer wheel.
#[derive(Default)]
pub struct Timer(Option<Pin<Box<Sleep>>>);

impl Timer {
    pub fn poll_until(&mut self, deadline: Instant, cx: &mut Context<'_>) -> Poll<()> {
        let sleep = self.0.get_or_insert_with(|| Box::pin(tokio::time::sleep_until(deadline)));
        if sleep.deadline() > deadline {
            sleep.as_mut().reset(deadline);
        }
        loop {
            ready!(sleep.as_mut().poll(cx));
            if sleep.deadline() >= deadline {
                return Poll::Ready(());
            }
            sleep.as_mut().reset(deadline);
        }
    }
}

/// Measures how long something has been waited for.
#[derive(Default)]
pub struct Stall {
    since: Option<Instant>,
    timer: Timer,
}

impl Stall {
    pub fn progress(&mut self) {
        self.since = None;
    }

    /// Ready once `limit` has passed since the first call after the last progress.
    pub fn poll_for(&mut self, limit: std::time::Duration, cx: &mut Context<'_>) -> Poll<()> {
        let since = *self.since.get_or_insert_with(Instant::now);
        match since.checked_add(limit) {
            Some(deadline) => self.timer.poll_until(deadline, cx),
            None => Poll::Pending,
        }
    }
}
