//! Obtains, stores and renews certificates.
