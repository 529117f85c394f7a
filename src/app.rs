//! Wires sources, the compiler, the proxy and certificates together.
