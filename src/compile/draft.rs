//! The config and the report, changed piece by piece so that what is left alone keeps its `Arc`.

use std::collections::BTreeMap;
use std::hash::Hash;
use std::sync::Arc;

use foldhash::HashMap;

use super::{Entry, Report, Settings};
use crate::model::{Bind, CertificateRequest, Config, HostPattern, Server, Subject, VirtualHost};
use crate::source::Key;

#[derive(Default)]
pub struct Draft {
    config: Arc<Config>,
    operator_binds: Vec<Bind>,
    hosts: Layers<(Bind, HostPattern), Arc<VirtualHost>>,
    certificates: Layers<Subject, CertificateRequest>,
    report: Report,
    changed: BTreeMap<Key, Option<Arc<Entry>>>,
}

/// Who sets a host or a certificate. Where several do, the first hides the others.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Layer {
    /// A listener that asked for a certificate before any Ingress or Site had the host.
    OlderGateway,
    /// Ingresses and Sites.
    Hosts,
    Gateway,
    /// Objects that cannot be compiled at all.
    LeftOut,
}

impl Draft {
    /// Opens and closes the operator's ports. One that stays open keeps its hosts.
    pub fn apply_settings(&mut self, before: Option<&Settings>, settings: &Settings) {
        let config = Arc::make_mut(&mut self.config);
        config.trust = settings.trust.clone();
        config.automation = settings.automation.clone();
        config.tracing = settings.tracing.clone();
        let ports = before.iter().flat_map(|before| &before.ports);
        let mut previous: BTreeMap<_, _> = ports.filter_map(|port| config.servers.remove_entry(&port.bind)).collect();
        for port in &settings.ports {
            let server = Server {
                public_port: port.public_port,
                protocol: port.protocol,
                proxy_protocol: port.proxy_protocol.clone(),
                streams: port.streams.clone(),
                hosts: previous.remove(&port.bind).map(|server| server.hosts.clone()).unwrap_or_default(),
            };
            config.servers.insert(port.bind, server.into());
        }
        self.hosts.0[Layer::Hosts as usize].retain(|(bind, _), _| !previous.contains_key(bind));
        self.operator_binds = settings.ports.iter().map(|port| port.bind).collect();
    }

    /// Opens, replaces or closes a port that is not in the settings.
    pub fn set_server(&mut self, bind: Bind, server: Option<Arc<Server>>) {
        let held = self.config.servers.get(&bind);
        if self.operator_binds.contains(&bind) || held.map(Arc::as_ptr) == server.as_ref().map(Arc::as_ptr) {
            return;
        }
        let servers = &mut Arc::make_mut(&mut self.config).servers;
        match server {
            Some(server) => servers.insert(bind, server),
            None => servers.remove(&bind),
        };
    }

    /// Sets or removes a host on one of the ports in the settings.
    pub fn set_host(&mut self, layer: Layer, bind: Bind, pattern: HostPattern, host: Option<Arc<VirtualHost>>) {
        let host = self.hosts.set(layer, (bind, pattern.clone()), host);
        let held = self.config.servers.get(&bind).and_then(|server| server.hosts.get(&pattern));
        if held.map(Arc::as_ptr) == host.as_ref().map(Arc::as_ptr) {
            return;
        }
        let Some(server) = Arc::make_mut(&mut self.config).servers.get_mut(&bind).map(Arc::make_mut) else { return };
        match host {
            Some(host) => server.hosts.insert(pattern, host),
            None => server.hosts.remove(&pattern),
        };
    }

    pub fn set_certificate(&mut self, layer: Layer, subject: Subject, request: Option<CertificateRequest>) {
        let mut request = self.certificates.set(layer, subject.clone(), request);
        if let Some(request) = &mut request {
            request.exact = self.certificates.0.iter().filter_map(|layer| layer.get(&subject)).any(|it| it.exact);
        }
        if self.config.certificates.get(&subject) == request.as_ref() {
            return;
        }
        let certificates = Arc::make_mut(&mut Arc::make_mut(&mut self.config).certificates);
        match request {
            Some(request) => certificates.insert(subject, request),
            None => certificates.remove(&subject),
        };
    }

    pub fn set_entry(&mut self, key: Key, entry: Option<Entry>) {
        if self.report.get(&key).map(|held| &**held) == entry.as_ref() {
            return;
        }
        let entry = entry.map(Arc::new);
        match entry.clone() {
            Some(entry) => self.report.insert(key.clone(), entry),
            None => self.report.remove(&key),
        };
        self.changed.insert(key, entry);
    }

    pub fn report(&self) -> &Report {
        &self.report
    }

    /// The config, and the entries that have changed since the last call.
    pub fn finish(&mut self) -> (Arc<Config>, BTreeMap<Key, Option<Arc<Entry>>>) {
        (self.config.clone(), std::mem::take(&mut self.changed))
    }
}

/// A map for each [`Layer`].
struct Layers<K, V>([HashMap<K, V>; 4]);

impl<K: Clone + Eq + Hash, V: Clone> Layers<K, V> {
    /// Returns the value that now shows.
    fn set(&mut self, layer: Layer, key: K, value: Option<V>) -> Option<V> {
        let map = &mut self.0[layer as usize];
        match value {
            Some(value) => map.insert(key.clone(), value),
            None => map.remove(&key),
        };
        self.0.iter().find_map(|map| map.get(&key)).cloned()
    }
}

impl<K, V> Default for Layers<K, V> {
    fn default() -> Self {
        Self(Default::default())
    }
}
