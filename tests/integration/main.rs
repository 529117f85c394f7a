//! Tests of the real `lintel` binary that need no cluster.
#![allow(clippy::unwrap_used, reason = "a test's helper fails by panicking, as the test does")]

pub mod support;
mod unreadable;

mod admin;
mod certificates;
mod chart;
mod explain;
mod gateway;
mod commands;
mod files;
mod harness;
mod ingress;
mod nginx;
mod proxy;
mod site;
mod lifecycle;
mod import;
