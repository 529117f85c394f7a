//! What the proxy serves, as plain typed data.
