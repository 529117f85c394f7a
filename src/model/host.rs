//! The one host normaliser, and the index that finds things by host.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fmt;
use std::net::{IpAddr, Ipv6Addr};
use std::str::FromStr;
use std::sync::Arc;

use serde::{Serialize, Serializer};

use super::{SharedMap, show};

/// A DNS name in lower-case ASCII with no trailing dot, or an IP address in its shortest form with no brackets.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Host(Arc<str>);

impl Host {
    /// The normal form of a `Host` header, `:authority` or SNI value, without its port. `None` if it is malformed.
    pub fn normalise(authority: &str) -> Option<Cow<'_, str>> {
        if let Some(bracketed) = authority.strip_prefix('[') {
            let (address, port) = bracketed.split_once(']')?;
            let address = address.parse::<Ipv6Addr>().ok()?.to_canonical();
            return is_port_suffix(port).then(|| address.to_string().into());
        }
        let (name, port) = authority.split_at(authority.bytes().position(|b| b == b':').unwrap_or(authority.len()));
        let name = name.strip_suffix('.').unwrap_or(name);
        if !is_port_suffix(port) || name.len() > MAX_NAME {
            return None;
        }
        let (mut upper, mut label) = (false, 0);
        for byte in name.bytes() {
            match byte {
                b'a'..=b'z' | b'0'..=b'9' | b'-' | b'_' => label += 1,
                b'A'..=b'Z' => (upper, label) = (true, label + 1),
                b'.' if (1..=MAX_LABEL).contains(&label) => label = 0,
                _ => return None,
            }
        }
        (1..=MAX_LABEL).contains(&label).then(|| if upper { name.to_ascii_lowercase().into() } else { name.into() })
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn ip(&self) -> Option<IpAddr> {
        self.0.parse().ok()
    }
}

/// Parses a host as a user writes it: in any case, with or without a trailing dot, in Unicode or Punycode.
impl FromStr for Host {
    type Err = HostError;

    fn from_str(text: &str) -> Result<Self, HostError> {
        let bare = text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(text);
        if let Ok(ip) = bare.parse::<IpAddr>() {
            return Ok(Self(ip.to_canonical().to_string().into()));
        }
        let error = |reason| HostError { text: text.into(), reason };
        if text.contains([':', '/']) {
            return Err(error("write the name alone, with no scheme, port or path"));
        }
        if text.contains('*') {
            return Err(error("a wildcard can only be the whole first label, as in *.example.com"));
        }
        let invalid = || error("use labels of up to 63 letters, digits and hyphens, joined by dots");
        let ascii = if text.is_ascii() { text.into() } else { idna::domain_to_ascii(text).map_err(|_| invalid())? };
        // Unicode has other colons, which have just become this one.
        Ok(Self(Self::normalise(&ascii).filter(|_| !ascii.contains(':')).ok_or_else(invalid)?.into()))
    }
}

impl fmt::Display for Host {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{text:?} is not a host name: {reason}")]
pub struct HostError {
    text: String,
    reason: &'static str,
}

/// A set of hosts.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum HostPattern {
    Exact(Host),
    /// Exactly one more label before this name, as in Ingress, Site and certificates. Printed as `*.name`.
    OneLabel(Host),
    /// One or more labels before this name, as in Gateway API. Printed as `**.name`.
    AnyLabels(Host),
    Any,
}

impl HostPattern {
    /// Parses a name or `*.name`. `wildcard` is the variant that says how many labels the star stands for.
    pub fn parse(text: &str, wildcard: fn(Host) -> Self) -> Result<Self, HostError> {
        let Some(parent) = text.strip_prefix("*.") else { return text.parse().map(Self::Exact) };
        match parent.parse::<Host>() {
            Ok(parent) if parent.ip().is_none() => Ok(wildcard(parent)),
            Ok(_) => Err(HostError { text: text.into(), reason: "an IP address cannot have a wildcard" }),
            Err(error) => Err(HostError { text: text.into(), ..error }),
        }
    }

    /// The nearest that an Ingress, a Site or a certificate can get to it.
    pub fn as_one_label(&self) -> Self {
        match self {
            Self::AnyLabels(parent) => Self::OneLabel(parent.clone()),
            _ => self.clone(),
        }
    }

    /// Whether a normalised host is in the set.
    pub fn matches(&self, host: &str) -> bool {
        match self {
            Self::Exact(name) => name.as_str() == host,
            Self::OneLabel(name) => parents(host).next() == Some(name.as_str()),
            Self::AnyLabels(name) => parents(host).any(|parent| parent == name.as_str()),
            Self::Any => true,
        }
    }
}

impl fmt::Display for HostPattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Exact(name) => name.fmt(f),
            Self::OneLabel(name) => write!(f, "*.{name}"),
            Self::AnyLabels(name) => write!(f, "**.{name}"),
            Self::Any => f.write_str("*"),
        }
    }
}

show::as_text!(Host, HostPattern);

/// Values by [`HostPattern`], found in a number of steps that depends on the host's labels and not on the map's size.
#[derive(Clone, Debug, PartialEq)]
pub struct HostMap<T> {
    named: SharedMap<Arc<str>, Slots<T>>,
    any: Option<T>,
}

/// The values for one name's exact, one-label and any-labels patterns.
type Slots<T> = [Option<T>; 3];
const PATTERNS: [fn(Host) -> HostPattern; 3] = [HostPattern::Exact, HostPattern::OneLabel, HostPattern::AnyLabels];

impl<T: Clone> HostMap<T> {
    pub fn insert(&mut self, pattern: HostPattern, value: T) -> Option<T> {
        self.set(&pattern, Some(value))
    }

    pub fn remove(&mut self, pattern: &HostPattern) -> Option<T> {
        self.set(pattern, None)
    }

    fn set(&mut self, pattern: &HostPattern, value: Option<T>) -> Option<T> {
        let Some((name, index)) = slot(pattern) else { return std::mem::replace(&mut self.any, value) };
        let mut slots = self.named.remove(name.as_str()).unwrap_or_default();
        let before = std::mem::replace(&mut slots[index], value);
        if slots.iter().any(Option::is_some) {
            self.named.insert(name.0.clone(), slots);
        }
        before
    }
}

impl<T> HostMap<Arc<T>> {
    /// The patterns that have another `Arc` than in an earlier copy, or have lost theirs.
    pub fn changes_since(&self, before: Option<&Self>) -> Vec<(HostPattern, Option<Arc<T>>)> {
        let empty = Self::default();
        let before = before.unwrap_or(&empty);
        let differ = |old: Option<&Arc<T>>, new: Option<&Arc<T>>| old.map(Arc::as_ptr) != new.map(Arc::as_ptr);
        let mut changes = Vec::new();
        for (name, old, new) in self.named.compare(&before.named) {
            for (index, pattern) in PATTERNS.iter().enumerate() {
                let [old, new] = [old, new].map(|slots| slots?[index].as_ref());
                changes.extend(differ(old, new).then(|| (pattern(Host(name.clone())), new.cloned())));
            }
        }
        changes.extend(differ(before.any.as_ref(), self.any.as_ref()).then(|| (HostPattern::Any, self.any.clone())));
        changes
    }
}

impl<T> HostMap<T> {
    /// The value stored under exactly this pattern.
    pub fn get(&self, pattern: &HostPattern) -> Option<&T> {
        match slot(pattern) {
            Some((name, index)) => self.named.get(name.as_str())?[index].as_ref(),
            None => self.any.as_ref(),
        }
    }

    /// The value of the most specific pattern that matches a normalised host.
    pub fn best(&self, host: &str) -> Option<&T> {
        self.exact(host).or_else(|| self.wildcards(host).next())
    }

    /// The values of all patterns that match a normalised host, the most specific first.
    pub fn matching(&self, host: &str) -> impl Iterator<Item = &T> {
        self.exact(host).into_iter().chain(self.wildcards(host))
    }

    /// The entries, in no particular order.
    pub fn iter(&self) -> impl Iterator<Item = (HostPattern, &T)> {
        let named = self.named.iter().flat_map(|(name, slots)| {
            slots.iter().zip(PATTERNS).filter_map(|(value, pattern)| {
                let value = value.as_ref()?;
                Some((pattern(Host(name.clone())), value))
            })
        });
        named.chain(self.any.iter().map(|value| (HostPattern::Any, value)))
    }

    pub fn values(&self) -> impl Iterator<Item = &T> {
        self.named.iter().flat_map(|(_, slots)| slots).chain([&self.any]).flatten()
    }

    pub fn is_empty(&self) -> bool {
        self.named.is_empty() && self.any.is_none()
    }

    fn exact(&self, host: &str) -> Option<&T> {
        self.named.get(host)?[0].as_ref()
    }

    fn wildcards(&self, host: &str) -> impl Iterator<Item = &T> {
        let host = if self.named.is_empty() { "" } else { host };
        let named = parents(host).enumerate().flat_map(|(depth, parent)| {
            let slots = self.named.get(parent).map_or(&[][..], |slots| &slots[if depth == 0 { 1 } else { 2 }..]);
            slots.iter().flatten()
        });
        named.chain(&self.any)
    }
}

impl<T> Default for HostMap<T> {
    fn default() -> Self {
        Self { named: SharedMap::default(), any: None }
    }
}

impl<T: Clone> FromIterator<(HostPattern, T)> for HostMap<T> {
    fn from_iter<I: IntoIterator<Item = (HostPattern, T)>>(entries: I) -> Self {
        let mut map = Self::default();
        for (pattern, value) in entries {
            map.insert(pattern, value);
        }
        map
    }
}

impl<T: Serialize> Serialize for HostMap<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.iter().collect::<BTreeMap<_, _>>().serialize(serializer)
    }
}

fn slot(pattern: &HostPattern) -> Option<(&Host, usize)> {
    match pattern {
        HostPattern::Exact(name) => Some((name, 0)),
        HostPattern::OneLabel(name) => Some((name, 1)),
        HostPattern::AnyLabels(name) => Some((name, 2)),
        HostPattern::Any => None,
    }
}

/// `b.c`, then `c`, for `a.b.c`.
fn parents(host: &str) -> impl Iterator<Item = &str> {
    host.match_indices('.').map(move |(dot, _)| &host[dot + 1..])
}

fn is_port_suffix(text: &str) -> bool {
    text.is_empty()
        || text.strip_prefix(':').is_some_and(|port| port.len() <= 5 && port.bytes().all(|b| b.is_ascii_digit()))
}

/// RFC 1035's limits.
const MAX_NAME: usize = 253;
const MAX_LABEL: usize = 63;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_one_host_have_one_normal_form() {
        for spelling in ["shop.example", "SHOP.Example", "shop.example.", "shop.example:8443", "shop.example.:"] {
            assert_eq!(Host::normalise(spelling).as_deref(), Some("shop.example"), "{spelling}");
        }
        assert_eq!(Host::normalise("[2001:DB8:0::1]:443").as_deref(), Some("2001:db8::1"));
        assert_eq!(Host::normalise("[::ffff:192.0.2.1]").as_deref(), Some("192.0.2.1"));
        assert_eq!("Bücher.example".parse::<Host>().unwrap().as_str(), "xn--bcher-kva.example");
    }

    #[test]
    fn malformed_authorities_are_refused() {
        for bad in ["", ".", "a..b", "a.b..", "a b", "u@a", "a:b", "a:1:2", "a/b", "*.a", "[::1", "[a]", "a%2eb"] {
            assert_eq!(Host::normalise(bad), None, "{bad}");
        }
    }

    #[test]
    fn a_copy_tells_which_patterns_were_added_replaced_or_removed() {
        let pattern = |text: &str| HostPattern::parse(text, HostPattern::OneLabel).unwrap();
        for size in [3, 1000] {
            let before: HostMap<_> =
                (0..size).map(|number| (pattern(&format!("h{number}.test")), Arc::new(0))).collect();
            assert_eq!(before.changes_since(None).len(), size);
            let mut after = before.clone();
            after.insert(pattern("h0.test"), Arc::new(0));
            after.remove(&pattern("h1.test"));
            after.insert(pattern("*.h2.test"), Arc::new(1));
            after.insert(HostPattern::Any, Arc::new(2));
            let changes = after.changes_since(Some(&before));
            let mut changes: Vec<_> = changes.iter().map(|(pattern, value)| format!("{pattern} {value:?}")).collect();
            changes.sort();
            assert_eq!(changes, ["* Some(2)", "*.h2.test Some(1)", "h0.test Some(0)", "h1.test None"]);
        }
    }

    #[test]
    fn the_most_specific_pattern_comes_first() {
        let one = |text| HostPattern::parse(text, HostPattern::OneLabel).unwrap();
        let many = |text| HostPattern::parse(text, HostPattern::AnyLabels).unwrap();
        let patterns = [one("a.b.c"), one("*.b.c"), many("*.b.c"), one("*.c"), many("*.c"), HostPattern::Any];
        let map: HostMap<_> = patterns.iter().map(|pattern| (pattern.clone(), pattern.to_string())).collect();
        let found = |host| map.matching(host).map(String::as_str).collect::<Vec<_>>();
        assert_eq!(found("a.b.c"), ["a.b.c", "*.b.c", "**.b.c", "**.c", "*"]);
        assert_eq!(found("x.a.b.c"), ["**.b.c", "**.c", "*"]);
        assert_eq!(found("b.c"), ["*.c", "**.c", "*"]);
        assert_eq!(found("c"), ["*"]);
    }
}
