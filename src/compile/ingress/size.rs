//! Bounds the work that one Ingress can ask for, which multiplies: every route is made from all the annotations, and
//! every alias gets all the routes.

use std::collections::BTreeMap;

use super::tls::Https;
use super::{Ingress, Rules};
use crate::compile::Reader;
use crate::model::{HostPattern, Name};
use crate::source::ConfigMap;

/// Why the Ingress is too large to be served, if it is.
pub fn excess(
    ingress: &Ingress,
    hosts: &BTreeMap<HostPattern, Rules<'_>>,
    https: &Https,
    reader: &mut Reader<'_>,
) -> Option<String> {
    let has_twins = annotation(ingress, "from-to-www-redirect").is_some_and(|flag| flag != "false");
    let borrowers = aliases(ingress).count() + https.hosts_beyond(hosts.keys()).len();
    let extra = borrowers + if has_twins { hosts.len() } else { 0 };
    if extra > MOST_EXTRA_NAMES {
        return Some(format!(
            "it has {extra} aliases, www redirects and hosts that are only under spec.tls, and the limit is \
             {MOST_EXTRA_NAMES}"
        ));
    }
    let counts = || hosts.values().map(|rules| rules.paths.len() + usize::from(ingress.spec.default_backend.is_some()));
    let routes = counts().sum::<usize>() + borrowers * counts().max().unwrap_or(0).max(1);
    let annotations = ingress.meta.annotations.iter().filter(|(key, _)| key.starts_with(PREFIX));
    // Routes share an address list, and each only looks it up by its text.
    let cost = |(key, value): (&str, &str)| if key.ends_with("-source-range") { value.len() / 16 } else { value.len() };
    let mut bytes: usize = annotations.map(cost).sum();
    for reference in CONFIG_MAPS.iter().filter_map(|name| annotation(ingress, name)).filter(|_| routes > FEW_ROUTES) {
        let name =
            Name::new(ingress.meta.name.namespace.clone(), reference.trim().rsplit('/').next().unwrap_or_default());
        let entries = reader.get::<ConfigMap>(&name).into_iter().flat_map(|map| &map.spec.data);
        bytes += entries.map(|(key, value)| key.len() + value.len()).sum::<usize>();
    }
    (routes.saturating_mul(bytes + ROUTE_BYTES) > MOST_BYTES).then(|| {
        format!(
            "it makes {routes} routes, counting those of its aliases, from {bytes} bytes of annotations and ConfigMaps each, which \
             is over {} MiB in all",
            MOST_BYTES >> 20
        )
    })
}

/// The same for `spec.tls`. Every host looks at each entry that could be for it.
pub fn tls_excess(ingress: &Ingress, hosts: &BTreeMap<HostPattern, Rules<'_>>, https: &Https) -> Option<String> {
    let beyond = https.hosts_beyond(hosts.keys());
    let aliases: Vec<_> = aliases(ingress).take(MOST_EXTRA_NAMES).collect();
    let pairs: usize = hosts.keys().chain(beyond.keys()).chain(&aliases).map(|host| https.candidates(host).len()).sum();
    (pairs > MOST_TLS_PAIRS).then(|| {
        format!("its hosts and the entries of spec.tls that may be for them make {pairs} pairs, and the limit is {MOST_TLS_PAIRS}")
    })
}

pub fn aliases(ingress: &Ingress) -> impl Iterator<Item = HostPattern> {
    let names = annotation(ingress, "server-alias").unwrap_or_default().split(|c: char| c == ',' || c.is_whitespace());
    names.filter_map(|name| HostPattern::parse(name, HostPattern::OneLabel).ok())
}

pub fn annotation<'a>(ingress: &'a Ingress, name: &str) -> Option<&'a str> {
    ingress.meta.annotations.get(&format!("{PREFIX}{name}"))
}

const PREFIX: &str = "nginx.ingress.kubernetes.io/";
/// The annotations that name a ConfigMap of which every route gets a copy.
const CONFIG_MAPS: [&str; 3] = ["custom-headers", "auth-proxy-set-headers", "fastcgi-params-configmap"];
/// Even with the largest ConfigMaps, these stay within the limit.
const FEW_ROUTES: usize = 16;
const MOST_EXTRA_NAMES: usize = 4096;
const MOST_TLS_PAIRS: usize = 1 << 18;
/// About what a route takes by itself.
const ROUTE_BYTES: usize = 512;
const MOST_BYTES: usize = 64 << 20;
