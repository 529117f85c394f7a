//! The wire format of HTTP/1.1, for clients and backends alike. Syntax is httparse's: only framing is done here.

mod decode;
mod encode;
mod head;
pub mod request;
pub mod response;
mod spelling;

pub use self::decode::{Decoded, Decoder};
pub use self::encode::{Encoder, Framing};
pub use self::head::Scan;
pub use self::spelling::Spelling;
