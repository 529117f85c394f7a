//! Tests of the `lintel` binary that need no cluster.
