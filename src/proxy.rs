//! Serves traffic.
