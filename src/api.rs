//! The Kubernetes kinds that Lintel reads, as serde types.

pub mod gateway;
