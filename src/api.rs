//! The Kubernetes kinds that Lintel reads, as serde types.
//!
//! The doc comments on the fields of Site and LintelConfig are what `kubectl explain` and the reference show.

pub mod automation;
mod check;
mod config;
pub mod gateway;
mod layer4;
mod nginx;
#[cfg(test)]
mod reference;
mod rules;
mod schema;
mod site;
mod status;
mod tracing;
mod values;

pub use self::check::*;
pub use self::config::*;
pub use self::layer4::*;
pub use self::nginx::*;
#[cfg(test)]
pub use self::schema::tests::assert_generated;
pub use self::schema::*;
pub use self::site::*;
pub use self::status::*;
pub use self::tracing::*;
pub use self::values::*;
