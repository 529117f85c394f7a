//! Health, metrics and read-only inspection.
