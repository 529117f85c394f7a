//! The operator's settings, as translators see them. A change to them recompiles everything.

use std::path::PathBuf;
use std::sync::Arc;

use super::ingress::NginxSettings;
use super::{Dependencies, Environment, Fault, Problems, Reader, World, site};
use crate::api::{GatewayServiceTypes, LintelConfigSpec};
use crate::model::{Automation, Bind, HostPattern, Name, ProxyProtocol, ServerProtocol, StreamRoute, Tracing, Trust};

#[derive(Clone, Debug, PartialEq)]
pub struct Settings {
    pub trust: Arc<Trust>,
    pub automation: Arc<Automation>,
    pub tracing: Option<Arc<Tracing>>,
    /// The ports that Ingresses and Sites are served on.
    pub ports: Vec<Port>,
    /// For Gateways' ports.
    pub proxy_protocol: Option<ProxyProtocol>,
    pub shared_hosts: SharedHosts,
    pub nginx: NginxSettings,
    pub file_roots: Vec<FileRoot>,
    /// All are allowed, if empty.
    pub gateway_service_types: Vec<GatewayServiceTypes>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Port {
    pub name: Box<str>,
    pub bind: Bind,
    pub public_port: u16,
    pub protocol: ServerProtocol,
    pub proxy_protocol: Option<ProxyProtocol>,
    pub streams: Vec<Arc<StreamRoute>>,
    /// It serves the hosts that name no ports.
    pub default: bool,
}

impl Settings {
    /// What holds without a LintelConfig.
    pub fn new(environment: &Environment) -> Self {
        let port = |name: &str, bind, public_port, protocol| Port {
            name: name.into(),
            bind,
            public_port,
            protocol,
            proxy_protocol: None,
            streams: Vec::new(),
            default: true,
        };
        let https = ServerProtocol::Https { serve_plain: false, http3: false };
        let loopback = ["127.0.0.0/8", "::1/128"].iter().filter_map(|network| network.parse().ok());
        let targets = if environment.files { loopback.collect() } else { Vec::new() };
        Self {
            trust: Trust { targets, ..Trust::default() }.into(),
            automation: Arc::default(),
            tracing: None,
            ports: vec![
                port("http", Bind::Http, environment.http_port, ServerProtocol::Http),
                port("https", Bind::Https, environment.https_port, https),
            ],
            proxy_protocol: None,
            shared_hosts: SharedHosts::default(),
            nginx: NginxSettings::default(),
            file_roots: Vec::new(),
            gateway_service_types: Vec::new(),
        }
    }
}

/// Reads the LintelConfig. Its problems are reported where it claims hosts, like those of other objects.
pub fn translate(world: &World<'_>, reads: &mut Dependencies<()>, last: Option<&Settings>) -> Settings {
    or_last(world, reads, last, |reader, problems| {
        let config = reader.get::<LintelConfigSpec>(&Name::new("", world.environment.class.clone()))?;
        Some(site::config::settings(config, reader, problems))
    })
}

/// After a panic the last settings stay, since the defaults lack the operator's protections.
fn or_last<'a>(
    world: &'a World<'a>,
    reads: &mut Dependencies<()>,
    last: Option<&Settings>,
    translate: impl FnOnce(&mut Reader<'a>, &mut Problems) -> Option<Settings>,
) -> Settings {
    let (settings, _) = reads.run((), world, translate);
    settings.unwrap_or_else(|| last.cloned()).unwrap_or_else(|| world.settings.clone())
}

/// A folder that Sites may serve files from.
#[derive(Clone, Debug, PartialEq)]
pub struct FileRoot {
    pub path: PathBuf,
    /// Every namespace, if empty.
    pub namespaces: Vec<String>,
}

impl FileRoot {
    pub fn admits(&self, namespace: &str) -> bool {
        self.namespaces.is_empty() || self.namespaces.iter().any(|listed| listed == namespace)
    }
}

/// The hosts that other namespaces than their owner's may add routes to.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct SharedHosts(Vec<Share>);

#[derive(Clone, Debug, PartialEq)]
struct Share {
    /// `None` for every host.
    hosts: Option<HostPattern>,
    /// Every namespace, if empty.
    namespaces: Vec<String>,
}

impl SharedHosts {
    /// Adds a name; `*.name`, for that wildcard and the names it covers; `*`, for the fallback; or `**`, for all.
    pub fn add(&mut self, text: &str, namespaces: &[String]) -> Result<(), Fault> {
        let hosts = match text {
            "**" => None,
            "*" => Some(HostPattern::Any),
            _ => Some(HostPattern::parse(text, HostPattern::OneLabel)?),
        };
        self.0.push(Share { hosts, namespaces: namespaces.to_vec() });
        Ok(())
    }

    pub fn admits(&self, host: &HostPattern, namespace: &str) -> bool {
        self.0.iter().any(|share| {
            let covered = match (&share.hosts, host) {
                (Some(wildcard @ HostPattern::OneLabel(_)), HostPattern::Exact(name)) => {
                    wildcard.matches(name.as_str())
                }
                (Some(shared), _) => shared == host,
                (None, _) => true,
            };
            covered && (share.namespaces.is_empty() || share.namespaces.iter().any(|listed| listed == namespace))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_keeps_the_last_settings_and_only_a_removal_brings_back_the_defaults() {
        let (objects, environment, parsed_secrets) =
            (&Default::default(), &Environment::default(), &Default::default());
        let (settings, seniority, now) =
            (&Settings::new(environment), &Default::default(), jiff::Timestamp::UNIX_EPOCH);
        let suspects = &Default::default();
        let world =
            World { objects, environment, settings, seniority, now, everything: true, parsed_secrets, suspects };
        let (last, reads) = (Settings { ports: Vec::new(), ..settings.clone() }, &mut Dependencies::default());
        assert_eq!(or_last(&world, reads, Some(&last), |_, _| panic!("a bug")), last);
        assert_eq!(or_last(&world, reads, Some(&last), |_, _| None), *settings);
    }
}
