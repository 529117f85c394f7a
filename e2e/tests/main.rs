//! Tests of Lintel on a real cluster.
