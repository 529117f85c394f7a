//! The `spec` of each Gateway API kind, as far as Lintel reads it.
//!
//! One type reads every served version of its kind. The API's defaults are applied here, since files get none, and
//! a value from a newer release parses as `Unknown`, so that the object is refused with a status instead of ignored.

mod filter;
mod listener;
mod policy;
mod reference;
mod route;

pub use self::filter::*;
pub use self::listener::*;
pub use self::policy::*;
pub use self::reference::*;
pub use self::route::*;

pub const GROUP: &str = "gateway.networking.k8s.io";
