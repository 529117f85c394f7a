//! Reads values, certificates, CAs and passwords from Secrets and ConfigMaps.

use std::any::Any;
use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use bytes::Bytes;
use foldhash::HashMap;

use super::report::it_has;
use super::{Fault, Reader, Reason};
use crate::model::{Authorities, Bundle, KeyPair, Name, PasswordFile, Roots, Users};
use crate::source::{ConfigMap, Key, Kind, Secret};

/// The key under which Kubernetes and cert-manager keep CA certificates.
pub const CA_KEY: &str = "ca.crt";
/// Where ingress-nginx looks for their revocation lists.
const CRL_KEY: &str = "ca.crl";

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

/// Something that can be used, and what is nevertheless wrong with parts of it.
pub type Usable<T> = Result<(T, Vec<Fault>), Fault>;

/// The CAs and revocation lists under their usual keys.
pub fn authorities(reader: &mut Reader<'_>, kind: Kind, name: &Name) -> Usable<Authorities> {
    authorities_under(reader, kind, name, CA_KEY, None)
}

/// Lists are optional unless their key is given. CAs whose lists cannot be read are not used at all.
pub fn authorities_under(
    reader: &mut Reader<'_>,
    kind: Kind,
    name: &Name,
    key: &str,
    lists_key: Option<&str>,
) -> Usable<Authorities> {
    let data = if kind == Kind::Secret { secret(reader, name) } else { config_map(reader, name) }?;
    let certificates = value(data, kind, name, key)?;
    let lists = match lists_key {
        Some(key) => Some(value(data, kind, name, key)?),
        // A chart's template leaves an empty one, which ingress-nginx takes for none.
        None => data.get(CRL_KEY).filter(|lists| !lists.is_empty()),
    };
    let lists_key = lists_key.unwrap_or(CRL_KEY);
    let bundle = once(reader, kind, name, format!("CAs {key:?} {lists_key:?} {}", lists.is_some()), || {
        let roots = Roots::from_pem(certificates).map_err(|error| unusable(kind, name, error))?;
        let bundle = Bundle::new(&roots, lists.map(|lists| &lists[..]));
        bundle.map(Arc::new).map_err(|error| unusable(kind, name, format_args!("in {lists_key:?}, {error}")))
    })?;

    let (lapsed, current): (Vec<_>, Vec<_>) =
        bundle.lists.iter().partition(|list| list.next_update.is_some_and(|end| reader.has_passed(end)));
    let unreplaced = lapsed.iter().filter(|old| current.iter().all(|new| new.issuer() != old.issuer()));
    let expired = unreplaced.filter_map(|list| {
        Some(format!("the revocation list of {:?} expired at {}", list.issuer_name, list.next_update?))
    });
    let missing = bundle.unlisted().map(|name| format!("{name:?} has no revocation list, while other CAs have"));
    let faults = expired.chain(missing).take(MOST_NAMED).map(|cause| {
        let message = format!(
            "in {kind} {:?}, {cause}; that CA's certificates are refused until {lists_key:?} has a current list from it",
            name.name
        );
        Fault::new(Reason::INVALID_CERTIFICATE, message)
    });
    Ok((Authorities { bundles: vec![bundle.clone()], lapsed: lapsed.len() }, faults.collect()))
}

/// The users in the htpasswd file under a key, or with no key, a hash under each user's name.
pub fn users(reader: &mut Reader<'_>, name: &Name, key: Option<&str>, reason: Reason) -> Usable<Users> {
    let data = secret(reader, name)?;
    let file = key.map(|key| value(data, Kind::Secret, name, key)).transpose()?;
    let (users, skipped) = once(reader, Kind::Secret, name, format!("users {key:?}"), || {
        let PasswordFile { users, skipped } = match file {
            Some(file) => PasswordFile::parse(file),
            None => PasswordFile::from_map(data.iter().map(|(user, hash)| (&**user, &hash[..]))),
        };
        let skipped = skipped.iter().map(|(cause, places)| {
            let (noun, plural) = (if key.is_some() { "line" } else { "key" }, if places.len() > 1 { "s" } else { "" });
            let (named, rest) = places.split_at(places.len().min(MOST_NAMED));
            let rest = if rest.is_empty() { String::new() } else { format!(" and {} more", rest.len()) };
            format!("{noun}{plural} {}{rest}: {cause}", named.join(", "))
        });
        (users, Vec::from_iter(skipped))
    });
    let place = key.map(|key| format!("in {key:?}, ")).unwrap_or_default();
    if users.is_empty() {
        let none = "it lists no user: write one NAME:HASH a line, as htpasswd does";
        let cause = if skipped.is_empty() { none.into() } else { skipped.join("; ") };
        return Err(Fault::new(reason, format!("Secret {:?} cannot be used: {place}{cause}", name.name)));
    }
    let warn = |cause| format!("not every user in Secret {:?} can log in: {place}{cause}", name.name);
    Ok((users, skipped.iter().map(|cause| Fault::new(reason, warn(cause))).collect()))
}

/// The certificate and key of a TLS Secret, even if the certificate has expired.
pub fn key_pair(reader: &mut Reader<'_>, name: &Name) -> Result<KeyPair, Fault> {
    let (chain, key) = (secret_value(reader, name, "tls.crt")?, secret_value(reader, name, "tls.key")?);
    let parse = || KeyPair::from_pem(chain, key).map_err(|error| unusable(Kind::Secret, name, error));
    once(reader, Kind::Secret, name, "key pair".into(), parse)
}

/// Like [`key_pair`], but expiry is a fault.
pub fn current_key_pair(reader: &mut Reader<'_>, name: &Name) -> Result<KeyPair, Fault> {
    let pair = key_pair(reader, name)?;
    match reader.has_passed(pair.not_after()) {
        true => Err(unusable(Kind::Secret, name, format_args!("its certificate expired at {}", pair.not_after()))),
        false => Ok(pair),
    }
}

/// What has been parsed from each Secret and ConfigMap, by what it was read as. Thousands of routes may name one, and
/// all then share what it holds.
#[derive(Default)]
pub struct ParsedSecrets(RefCell<HashMap<Key, Readings>>);

type Readings = BTreeMap<String, Box<dyn Any + Send>>;

impl ParsedSecrets {
    pub fn forget(&mut self, changed: &BTreeSet<Key>) {
        changed.iter().for_each(|key| _ = self.0.get_mut().remove(key));
    }
}

/// The caller must have read the object. `reading` names all else that the result depends on.
fn once<T: Any + Clone + Send>(
    reader: &Reader<'_>,
    kind: Kind,
    name: &Name,
    reading: String,
    parse: impl FnOnce() -> T,
) -> T {
    let (parsed, key) = (&reader.parsed_secrets().0, Key::new(kind, name.clone()));
    let known = parsed.borrow().get(&key).and_then(|all| all.get(&reading)?.downcast_ref().cloned());
    known.unwrap_or_else(|| {
        let value = parse();
        parsed.borrow_mut().entry(key).or_default().insert(reading, Box::new(value.clone()));
        value
    })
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

/// Lines or CAs in one message or list of problems.
const MOST_NAMED: usize = 10;
