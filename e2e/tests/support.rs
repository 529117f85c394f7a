//! What cluster tests are written with, on top of the integration tests' support. See `install.rs` for examples.

mod cluster;
mod namespace;
mod pebble;
mod release;

#[path = "../../tests/integration"]
mod integration {
    pub mod support;
}

pub use cluster::*;
pub use integration::support::*;
pub use namespace::*;
pub use pebble::*;
pub use release::*;
