//! The operator's settings, as translators see them. A change to them recompiles everything.

use std::sync::Arc;

use super::{Dependencies, Draft, Environment, Fault, World};
use crate::model::{Automation, Bind, HostPattern, ProxyProtocol, ServerProtocol, StreamRoute, Trust};

#[derive(Clone, Debug, PartialEq)]
pub struct Settings {
    pub trust: Arc<Trust>,
    pub automation: Arc<Automation>,
    /// The ports that Ingresses and Sites are served on.
    pub ports: Vec<Port>,
    /// For Gateways' ports.
    pub proxy_protocol: Option<ProxyProtocol>,
    pub shared_hosts: SharedHosts,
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
            ports: vec![
                port("http", Bind::Http, environment.http_port, ServerProtocol::Http),
                port("https", Bind::Https, environment.https_port, https),
            ],
            proxy_protocol: None,
            shared_hosts: SharedHosts::default(),
        }
    }
}

/// Reads the LintelConfig, and reports on it.
pub fn translate(world: &World<'_>, reads: &mut Dependencies<()>, _draft: &mut Draft) -> Settings {
    let (settings, _problems) = reads.run((), world, |reader, _problems| reader.settings().clone());
    settings.unwrap_or_else(|| world.settings.clone())
}

/// The hosts that objects in any namespace may add routes to.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct SharedHosts {
    patterns: Vec<HostPattern>,
    everything: bool,
}

impl SharedHosts {
    /// Adds a name; `*.name`, for that wildcard and the names it covers; `*`, for the fallback; or `**`, for all.
    pub fn add(&mut self, text: &str) -> Result<(), Fault> {
        match text {
            "**" => self.everything = true,
            "*" => self.patterns.push(HostPattern::Any),
            _ => self.patterns.push(HostPattern::parse(text, HostPattern::OneLabel)?),
        }
        Ok(())
    }

    pub fn contains(&self, host: &HostPattern) -> bool {
        let covers = |shared: &HostPattern| match (shared, host) {
            (HostPattern::OneLabel(_), HostPattern::Exact(name)) => shared.matches(name.as_str()),
            _ => shared == host,
        };
        self.everything || self.patterns.iter().any(covers)
    }
}
