//! Reads objects from a cluster or from files.

mod builtin;
mod endpoints;
mod kinds;
mod meta;
mod objects;
mod parse;

pub use self::builtin::*;
pub use self::endpoints::*;
pub use self::kinds::*;
pub use self::meta::*;
pub use self::objects::*;
