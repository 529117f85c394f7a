//! What cluster tests are written with, on top of the integration tests' support. See `install.rs` for examples.

mod cluster;
mod load;
mod namespace;
mod node;
mod pebble;
mod release;

#[path = "../../tests/integration"]
mod integration {
    pub mod support;
}

pub use cluster::*;
pub use integration::support::*;
pub use load::*;
pub use namespace::*;
pub use node::*;
pub use pebble::*;
pub use release::*;
