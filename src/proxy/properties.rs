//! What the parsers of clients' and backends' bytes promise for any input.

mod connections;
mod fastcgi;
mod field_blocks;
mod fields;
mod http1;
mod http3;

pub use self::connections::*;
pub use self::fastcgi::*;
pub use self::field_blocks::*;
pub use self::fields::*;
pub use self::http1::*;
pub use self::http3::*;
