//! Reads values, certificates and CAs from Secrets and ConfigMaps.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;
use foldhash::HashMap;

use super::report::it_has;
use super::{Fault, Reader, Reason};
use crate::model::{KeyPair, Name, Roots};
use crate::source::{ConfigMap, Key, Kind, Secret};

/// The key under which Kubernetes and cert-manager keep CA certificates.
pub const CA_KEY: &str = "ca.crt";

pub type Data = BTreeMap<String, Bytes>;

pub fn secret<'a>(reader: &mut Reader<'a>, name: &Name) -> Result<&'a Data, Fault> {
    let secret = reader.get::<Secret>(name).map(|secret| &secret.spec.data);
    secret.ok_or_else(|| not_found(Reason::SECRET_NOT_FOUND, Kind::Secret, name))
}

pub fn config_map<'a>(reader: &mut Reader<'a>, name: &Name) -> Result<&'a Data, Fault> {
    let map = reader.get::<ConfigMap>(name).map(|map| &map.spec.data);
    map.ok_or_else(|| not_found(Reason::CONFIG_MAP_NOT_FOUND, Kind::ConfigMap, name))
}

pub fn secret_value<'a>(reader: &mut Reader<'a>, name: &Name, key: &str) -> Result<&'a Bytes, Fault> {
    value(secret(reader, name)?, Kind::Secret, name, key)
}

pub fn config_map_value<'a>(reader: &mut Reader<'a>, name: &Name, key: &str) -> Result<&'a Bytes, Fault> {
    value(config_map(reader, name)?, Kind::ConfigMap, name, key)
}

pub fn secret_roots(reader: &mut Reader<'_>, name: &Name, key: &str) -> Result<Roots, Fault> {
    Roots::from_pem(secret_value(reader, name, key)?).map_err(|error| unusable(Kind::Secret, name, error))
}

pub fn config_map_roots(reader: &mut Reader<'_>, name: &Name, key: &str) -> Result<Roots, Fault> {
    Roots::from_pem(config_map_value(reader, name, key)?).map_err(|error| unusable(Kind::ConfigMap, name, error))
}

/// The certificate and key of a TLS Secret, even if the certificate has expired.
pub fn key_pair(reader: &mut Reader<'_>, name: &Name) -> Result<KeyPair, Fault> {
    let (chain, key) = (secret_value(reader, name, "tls.crt")?, secret_value(reader, name, "tls.key")?);
    let mut parsed = reader.key_pairs().0.borrow_mut();
    let parse = || KeyPair::from_pem(chain, key).map_err(|error| unusable(Kind::Secret, name, error));
    parsed.entry(name.clone()).or_insert_with(parse).clone()
}

/// Like [`key_pair`], but expiry is a fault.
pub fn current_key_pair(reader: &mut Reader<'_>, name: &Name) -> Result<KeyPair, Fault> {
    let pair = key_pair(reader, name)?;
    match reader.has_passed(pair.not_after()) {
        true => Err(unusable(Kind::Secret, name, format_args!("its certificate expired at {}", pair.not_after()))),
        false => Ok(pair),
    }
}

/// Parsed TLS Secrets. Thousands of objects may name one, and checking an RSA key takes a millisecond.
#[derive(Default)]
pub struct KeyPairs(RefCell<HashMap<Name, Result<KeyPair, Fault>>>);

impl KeyPairs {
    pub fn forget(&mut self, changed: &BTreeSet<Key>) {
        for key in changed.iter().filter(|key| key.kind == Kind::Secret) {
            self.0.get_mut().remove(&key.name);
        }
    }
}

fn value<'a>(data: &'a Data, kind: Kind, name: &Name, key: &str) -> Result<&'a Bytes, Fault> {
    data.get(key).ok_or_else(|| {
        Fault::new(Reason::KEY_NOT_FOUND, format!("{kind} {:?} has no key {key:?}{}", name.name, it_has(data.keys())))
    })
}

fn not_found(reason: Reason, kind: Kind, name: &Name) -> Fault {
    Fault::new(reason, format!("there is no {kind} {:?} in the namespace {:?}", name.name, name.namespace))
}

fn unusable(kind: Kind, name: &Name, cause: impl std::fmt::Display) -> Fault {
    Fault::new(Reason::INVALID_CERTIFICATE, format!("{kind} {:?} cannot be used: {cause}", name.name))
}
