//! Tests of Lintel on a real cluster. `e2e/run` runs them, one at a time.
#![allow(clippy::unwrap_used, reason = "a test's helper fails by panicking, as the test does")]

pub mod support;

pub mod certificates;
mod chart;
mod faults;
mod gateway;
mod harness;
mod install;
mod monitoring;
mod nginx;
mod ownership;
mod ports;
mod schema;
mod status;
mod watches;
