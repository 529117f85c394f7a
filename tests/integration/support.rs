//! What integration tests are written with: `use crate::support::*`, and see `harness.rs` for examples.

mod backend;
mod body;
mod client;
mod collector;
mod gateway;
mod lintel;
mod objects;
mod openssl;
mod pki;
mod ports;
mod process;
mod quic;
mod raw;
mod request;
mod wait;

pub use backend::*;
pub use body::*;
pub use client::*;
pub use collector::*;
pub use gateway::*;
pub use lintel::*;
pub use objects::*;
pub use openssl::*;
pub use pki::*;
pub use ports::*;
pub use process::*;
pub use quic::*;
pub use raw::*;
pub use request::*;
pub use wait::*;
