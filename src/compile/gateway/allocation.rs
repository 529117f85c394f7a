//! Which port inside the pods serves each port of each Gateway.
//!
//! The leader records this in a ConfigMap in Lintel's namespace, and every replica listens where it says. Gateways'
//! Services would not do as the record: a tenant could edit one to take another Gateway's port.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::ops::Range;

use aws_lc_rs::digest;

use crate::compile::Environment;
use crate::model::{Bind, Name};
use crate::source::{ConfigMap, Key, Kind, Object};

/// A port as clients know it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Port {
    pub number: u16,
    pub udp: bool,
}

impl Port {
    pub fn protocol(self) -> &'static str {
        if self.udp { "UDP" } else { "TCP" }
    }

    /// The socket of the same protocol with this number.
    pub fn bind(self, number: u16) -> Bind {
        if self.udp { Bind::Udp(number) } else { Bind::Tcp(number) }
    }
}

impl fmt::Display for Port {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.number, self.protocol())
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Allocation(BTreeMap<Lessee, u16>);

/// A port of one Gateway's Service, or of the shared Service.
type Lessee = (Option<Name>, Port);

impl Allocation {
    pub fn key(environment: &Environment) -> Key {
        let name = format!("{}-gateway-ports", environment.class);
        Key::new(Kind::ConfigMap, Name::new(environment.namespace.clone(), name))
    }

    /// `None` for a record in a later format, which must not be overwritten. Lines that make no sense are left out.
    pub fn read(record: Option<&Object<ConfigMap>>) -> Option<Self> {
        let value = |key: &str| record.and_then(|record| str::from_utf8(record.spec.data.get(key)?).ok());
        if value("format").is_some_and(|format| format != FORMAT) {
            return None;
        }
        let mut seen = BTreeSet::new();
        let lines = value("ports").unwrap_or_default().lines().filter_map(parse_line);
        Some(Self(lines.filter(|(_, inner)| RANGE.contains(inner) && seen.insert(*inner)).collect()))
    }

    /// The `data` of the record.
    pub fn data(&self) -> BTreeMap<&'static str, String> {
        let lines = self.0.iter().map(|(lessee, inner)| format!("{} {inner}\n", show(lessee)));
        BTreeMap::from([("format", FORMAT.into()), ("ports", lines.collect())])
    }

    pub fn get(&self, gateway: Option<&Name>, port: Port) -> Option<Bind> {
        self.0.get(&(gateway.cloned(), port)).map(|inner| port.bind(*inner))
    }

    /// An allocation for exactly these ports, as far as the range goes, in which those that have a number keep it.
    pub fn with(&self, wanted: BTreeSet<Lessee>, reserved: &BTreeSet<u16>) -> Self {
        let kept = self.0.iter().filter(|(lessee, inner)| wanted.contains(lessee) && !reserved.contains(inner));
        let mut next: BTreeMap<_, _> = kept.map(|(lessee, inner)| (lessee.clone(), *inner)).collect();
        // Numbers that are being given up count too: a Service may point to them for a moment longer.
        let mut taken: BTreeSet<u16> = self.0.values().chain(reserved).copied().collect();
        for lessee in wanted {
            if next.contains_key(&lessee) {
                continue;
            }
            let first = preferred(&lessee);
            let Some(inner) = (first..RANGE.end).chain(RANGE.start..first).find(|inner| taken.insert(*inner)) else {
                break;
            };
            next.insert(lessee, inner);
        }
        Self(next)
    }
}

/// A hash spreads the numbers, so a freed one is rarely reused soon, and a lost record is made again nearly as it was.
fn preferred(lessee: &Lessee) -> u16 {
    let hash = digest::digest(&digest::SHA256, show(lessee).as_bytes());
    let number = hash.as_ref().first_chunk().copied().map_or(0, u16::from_be_bytes);
    RANGE.start + number % (RANGE.end - RANGE.start)
}

fn show((gateway, port): &Lessee) -> String {
    gateway.as_ref().map_or_else(|| format!("{SHARED} {port}"), |gateway| format!("{gateway} {port}"))
}

/// Reads `shop/web 443/TCP 20417`.
fn parse_line(line: &str) -> Option<(Lessee, u16)> {
    let mut words = line.split(' ');
    let gateway = match words.next()? {
        SHARED => None,
        name if name.starts_with('/') => return None,
        name => Some(name.split_once('/').map(|(namespace, name)| Name::new(namespace, name))?),
    };
    let (number, protocol) = words.next()?.split_once('/')?;
    let port = Port { number: number.parse().ok()?, udp: protocol == "UDP" };
    Some(((gateway, port), words.next()?.parse().ok()?))
}

const FORMAT: &str = "1";
const SHARED: &str = "shared";
/// Below node ports and the kernel's ports for outgoing connections, either of which could be in the way.
const RANGE: Range<u16> = 20_000..30_000;

#[cfg(test)]
mod tests {
    use super::*;
    use crate::source::Meta;

    fn lessee(name: &str, number: u16) -> Lessee {
        (Some(Name::new("default", name)), Port { number, udp: false })
    }

    fn read(data: BTreeMap<&str, String>) -> Option<Allocation> {
        let data = data.into_iter().map(|(key, value)| (key.to_owned(), value.into())).collect();
        Allocation::read(Some(&Object { meta: Meta::default(), spec: ConfigMap { data } }))
    }

    #[test]
    fn a_port_keeps_its_number_while_others_come_and_go() {
        let wanted = |ports: Range<u16>| ports.map(|port| lessee("web", port)).collect();
        let first = Allocation::default().with(wanted(1..500), &BTreeSet::new());
        let second = first.with(wanted(250..750), &BTreeSet::new());
        assert!((250..500).all(|port| first.0[&lessee("web", port)] == second.0[&lessee("web", port)]));
        let before: BTreeSet<_> = first.0.values().collect();
        assert!((500..750).all(|port| !before.contains(&second.0[&lessee("web", port)])));
        assert_eq!(second.0.values().collect::<BTreeSet<_>>().len(), 500);
    }

    #[test]
    fn a_port_moves_when_the_operator_takes_its_number() {
        let wanted = BTreeSet::from([lessee("web", 80)]);
        let first = Allocation::default().with(wanted.clone(), &BTreeSet::new());
        let second = first.with(wanted, &first.0.values().copied().collect());
        assert_eq!(second.0.len(), 1);
        assert_ne!(first, second);
    }

    #[test]
    fn the_record_reads_back_as_it_was_written() {
        let wanted = [lessee("shared", 53), (None, Port { number: 53, udp: true })];
        let allocation = Allocation::default().with(wanted.into(), &BTreeSet::new());
        assert_eq!(read(allocation.data()), Some(allocation));
    }

    #[test]
    fn a_damaged_record_never_gives_one_number_twice_or_one_outside_the_range() {
        let ports = "a/b 80/TCP 20001\nnonsense\na/c 80/TCP 20001\na/d 80/TCP 9091\n";
        let allocation = read([("format", "1".into()), ("ports", ports.into())].into()).unwrap();
        assert_eq!(allocation.data()["ports"], "a/b 80/TCP 20001\n");
    }

    #[test]
    fn a_record_from_a_later_release_is_not_read() {
        assert_eq!(read([("format", "2".into())].into()), None);
    }
}
