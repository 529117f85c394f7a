//! Obtains, stores and renews certificates.

mod lookup;

pub use self::lookup::{Certificates, Hello};
