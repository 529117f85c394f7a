//! Automatic certificates, against Pebble with validation on and BIND. Processes that share a state folder are replicas.

mod acme;
mod dns;
mod dns_services;
mod failures;
mod internal;
mod managers;
mod on_demand;
mod renewal;
mod replicas;
mod rig;
mod settings;
mod storage;
