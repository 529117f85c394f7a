//! Turns objects into a config and a report.
