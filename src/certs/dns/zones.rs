//! DNS look-ups for challenges. Nothing is cached, and a name is never completed with a search domain.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use hickory_resolver::config::{NameServerConfig, ResolveHosts, ResolverConfig};
use hickory_resolver::net::runtime::TokioRuntimeProvider;
use hickory_resolver::proto::rr::{Name, RData, RecordType};
use hickory_resolver::{ResolverBuilder, TokioResolver};

pub struct Zones<'a> {
    resolver: TokioResolver,
    configured: &'a [SocketAddr],
}

impl<'a> Zones<'a> {
    /// With no resolvers, uses the system's.
    pub fn new(configured: &'a [SocketAddr]) -> Result<Self, String> {
        let builder = match configured {
            [] => {
                TokioResolver::builder_tokio().map_err(|error| format!("cannot use the system's resolvers: {error}"))?
            }
            _ => builder(configured),
        };
        Ok(Self { resolver: build(builder, true)?, configured })
    }

    /// Where a CA that follows CNAMEs will look for a host's TXT record.
    pub async fn challenge_name(&self, host: &str) -> Result<String, String> {
        let mut name = format!("_acme-challenge.{host}");
        let Some(mut target) = self.alias(&name).await? else { return Ok(name) };
        // A wildcard CNAME answers for this name only until it has a record of its own, and is no delegation.
        if self.alias(&format!("_{:016x}.{host}", fastrand::u64(..))).await?.as_ref() == Some(&target) {
            return Ok(name);
        }
        for _ in 0..MAX_ALIASES {
            name = target;
            let Some(next) = self.alias(&name).await? else { return Ok(name) };
            target = next;
        }
        Err(format!("the CNAME records from _acme-challenge.{host} go round in a loop"))
    }

    /// The nearest enclosing name that has an SOA record.
    pub async fn zone_of(&self, name: &str) -> Result<String, String> {
        let mut error = None;
        for zone in std::iter::successors(Some(name), |name| Some(name.split_once('.')?.1)) {
            match lookup(&self.resolver, zone, RecordType::SOA).await {
                Ok(records) if !records.is_empty() => return Ok(zone.into()),
                Ok(_) => {}
                // Some services answer questions about names that they do not have with a failure.
                Err(failure) => drop(error.get_or_insert(failure)),
            }
        }
        Err(error.unwrap_or_else(|| format!("no DNS zone holds {name}")))
    }

    /// The zone's name servers, each with its addresses.
    pub async fn servers(&self, zone: &str) -> Result<Vec<(String, Vec<SocketAddr>)>, String> {
        let mut servers = Vec::new();
        for record in lookup(&self.resolver, zone, RecordType::NS).await? {
            let RData::NS(name) = record else { continue };
            // A server that has no address cannot be asked by the CA either.
            if let Ok(found) = self.resolver.lookup_ip(name.0.clone()).await {
                servers.push((text(&name.0), found.iter().map(|ip| self.with_port(ip)).collect()));
            }
        }
        match servers.is_empty() {
            true => Err(format!("the zone {zone} has no name server with an address")),
            false => Ok(servers),
        }
    }

    /// A name server that is also a configured resolver listens on the port given there.
    fn with_port(&self, ip: IpAddr) -> SocketAddr {
        self.configured.iter().copied().find(|resolver| resolver.ip() == ip).unwrap_or(SocketAddr::new(ip, 53))
    }

    async fn alias(&self, name: &str) -> Result<Option<String>, String> {
        let records = lookup(&self.resolver, name, RecordType::CNAME).await?;
        Ok(records
            .iter()
            .find_map(|record| if let RData::CNAME(target) = record { Some(text(&target.0)) } else { None }))
    }
}

/// A name's TXT values at one server, by whichever of its addresses answers.
pub async fn texts_at(addresses: &[SocketAddr], name: &str) -> Result<Vec<String>, String> {
    let records = lookup(&build(builder(addresses), false)?, name, RecordType::TXT).await?;
    let texts = records.iter().filter_map(|record| match record {
        RData::TXT(txt) => Some(String::from_utf8_lossy(&txt.txt_data.concat()).into()),
        _ => None,
    });
    Ok(texts.collect())
}

/// The records of exactly this name, and not those of what it is an alias for.
async fn lookup(resolver: &TokioResolver, name: &str, kind: RecordType) -> Result<Vec<RData>, String> {
    let failed = |error: &dyn std::error::Error| format!("cannot look up {kind} {name}: {error}");
    let owner = Name::from_ascii(format!("{name}.")).map_err(|error| failed(&error))?;
    match resolver.lookup(owner.clone(), kind).await {
        Ok(found) => {
            let own = found.answers().iter().filter(|record| record.name == owner && record.record_type() == kind);
            Ok(own.map(|record| record.data.clone()).collect())
        }
        Err(error) if error.is_no_records_found() => Ok(Vec::new()),
        Err(error) => Err(failed(&error)),
    }
}

fn builder(servers: &[SocketAddr]) -> ResolverBuilder<TokioRuntimeProvider> {
    let servers = servers.iter().map(|address| {
        let mut server = NameServerConfig::udp_and_tcp(address.ip());
        server.connections.iter_mut().for_each(|connection| connection.port = address.port());
        server
    });
    TokioResolver::builder_with_config(ResolverConfig::from_name_servers(servers.collect()), Default::default())
}

fn build(mut builder: ResolverBuilder<TokioRuntimeProvider>, recursive: bool) -> Result<TokioResolver, String> {
    let options = builder.options_mut();
    (options.cache_size, options.timeout) = (0, TIMEOUT);
    (options.use_hosts_file, options.recursion_desired) = (ResolveHosts::Never, recursive);
    builder.build().map_err(|error| format!("cannot set up a DNS resolver: {error}"))
}

fn text(name: &Name) -> String {
    name.to_lowercase().to_ascii().trim_end_matches('.').into()
}

const MAX_ALIASES: usize = 8;
const TIMEOUT: Duration = Duration::from_secs(4);
