//! Tests of the real `lintel` binary that need no cluster.
#![allow(clippy::unwrap_used, reason = "a test's helper fails by panicking, as the test does")]

pub mod support;
mod unreadable;

mod admin;
mod api_server;
mod certificates;
mod chart;
mod commands;
mod explain;
mod files;
mod gateway;
mod harness;
mod import;
mod ingress;
mod lifecycle;
mod limits;
mod nginx;
mod outputs;
mod proxy;
mod security;
mod site;
mod stand_ins;
mod stray_keys;
mod terminating;
mod trust;
