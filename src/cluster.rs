//! Everything that Lintel writes to the cluster.
