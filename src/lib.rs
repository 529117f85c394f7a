//! Lintel, a Kubernetes ingress controller with automatic HTTPS.
//!
//! The product is the `lintel` binary. This library exists for it and for the tests, and is not a stable interface.

mod admin;
mod api;
mod app;
mod certs;
mod cli;
mod cluster;
mod common;
mod compile;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod import;
mod model;
mod proxy;
mod source;

pub use self::cli::main;
