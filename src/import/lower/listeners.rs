//! Caddy's servers as listeners, and the settings that Lintel has for them.

use std::collections::BTreeMap;
use std::net::IpAddr;

use serde_json::{Value, json};

use super::{Hosts, actions, layer4, values};
use crate::import::node::Node;
use crate::import::{Outcome, Place, Session};

pub struct Listeners {
    http_port: u16,
    https_port: u16,
    by_name: BTreeMap<String, Value>,
    trusted_proxies: Option<Vec<String>>,
}

/// One of the places where a server listens.
pub struct Binding {
    pub listener: String,
    pub secure: bool,
    /// A first route that turns away those who could not have reached Caddy's address.
    pub fence: Option<Value>,
}

struct Socket {
    udp: bool,
    port: u16,
    /// The addresses that it is bound to. An empty one is all.
    hosts: Vec<String>,
    at: Place,
}

impl Listeners {
    pub fn new(config: &Node) -> Self {
        let port = |key, usual| config.text(key).and_then(|port| port.parse().ok()).unwrap_or(usual);
        let (http_port, https_port) = (port("apps.http.http_port", 80), port("apps.http.https_port", 443));
        Self { http_port, https_port, by_name: BTreeMap::new(), trusted_proxies: None }
    }

    pub(super) fn add_http(&mut self, server: &Node, hosts: &Hosts, session: &mut Session<'_>) -> Vec<Binding> {
        let skipped = server.texts("automatic_https.skip");
        let automatic =
            !server.flag("automatic_https.disable") && hosts.keys().flatten().any(|it| !skipped.contains(&&**it));
        let has_tls = automatic || !server.list("tls_connection_policies").is_empty();
        let (wrappers, closed) = wrappers(server, session);
        let trusted = self.trust(server);
        session.check(trusted);
        other_settings(server, session);
        let mut bindings = Vec::new();
        for socket in sockets(server, session) {
            let secure = socket.port == self.https_port || (has_tls && socket.port != self.http_port);
            let listener = self.open(&socket, if secure { "https" } else { "http" }, wrappers.clone());
            let fence = match socket.audience(session) {
                Ok(ranges) => ranges.map(|ranges| json!({"match": {"not": [{"remoteIPs": ranges}]}, "abort": true})),
                Err(gap) => Some(actions::refusal(gap, session)),
            };
            bindings.push(Binding { listener, secure, fence: closed.clone().or(fence) });
        }
        bindings
    }

    pub(super) fn add_layer4(&mut self, server: &Node, session: &mut Session<'_>) {
        let lowered = layer4::lower(server, session);
        for socket in sockets(server, session) {
            let mut settings = lowered.clone();
            let mut routes = settings["layer4"].as_array().cloned().unwrap_or_default();
            match socket.audience(session) {
                Ok(None) => {}
                Ok(Some(ranges)) => routes.insert(0, json!({"match": {"not": [{"remoteIPs": ranges}]}, "close": true})),
                Err(gap) => routes.insert(0, layer4::refusal(gap, session)),
            }
            let protocol = match socket.port {
                _ if socket.udp => "udp",
                port if port == self.http_port => "http",
                port if port == self.https_port => "https",
                _ => "tcp",
            };
            // What no route takes would go on to the Sites.
            if protocol.starts_with("http") && routes.last().is_none_or(|last| last.get("match").is_some()) {
                routes.push(json!({"close": true}));
            }
            settings["layer4"] = routes.into();
            self.open(&socket, protocol, settings);
        }
    }

    /// The listeners that serve Sites, or only those without TLS.
    pub fn serving(&self, with_tls: bool) -> Vec<&str> {
        let serves = |name: &&str| name.split('-').next() == Some("http") || (with_tls && name.starts_with("https"));
        let mut names: Vec<_> =
            self.by_name.keys().map(String::as_str).chain(["http", "https"]).filter(serves).collect();
        names.sort_unstable();
        names.dedup();
        names
    }

    /// The LintelConfig's fields.
    pub fn settings(&self) -> Value {
        let listeners = self.by_name.values().filter(|listener| listener.as_object().is_some_and(|it| it.len() > 1));
        let trusted = self.trusted_proxies.as_ref().filter(|ranges| !ranges.is_empty());
        json!({"listeners": listeners.cloned().collect::<Value>(), "trustedProxies": trusted})
    }

    fn open(&mut self, socket: &Socket, protocol: &str, settings: Value) -> String {
        let port = socket.port;
        let built_in = !socket.udp && (port == self.http_port || port == self.https_port);
        let name = if built_in { protocol.into() } else { format!("{protocol}-{port}") };
        let listener = self.by_name.entry(name.clone()).or_insert_with(|| json!({"name": name}));
        if !built_in {
            // The pod has its own ports, and is not root.
            let moved = (port < 1024 || POD_PORTS.contains(&port)).then(|| port + 10_000);
            let ports = json!({"port": moved.unwrap_or(port), "publicPort": moved.map(|_| port), "protocol": protocol});
            values::extend(listener, values::pruned(ports));
        }
        values::extend(listener, values::pruned(settings));
        name
    }

    /// Lintel has one list, so a peer is trusted only if every server trusts it.
    fn trust(&mut self, server: &Node) -> Outcome<()> {
        let proxies = server.get("trusted_proxies").inspect(|proxies| proxies.dismiss());
        let at = &proxies.unwrap_or(server).at;
        if let Some(source) = proxies.and_then(|proxies| proxies.text("source")).filter(|source| *source != "static") {
            return Err(at.error(format!("Lintel cannot ask {source} for ranges: list them in trustedProxies")));
        }
        let ranges = proxies.map(|proxies| values::networks(proxies, "ranges")).transpose()?.unwrap_or_default();
        let shared = self.trusted_proxies.get_or_insert_with(|| ranges.clone());
        if *shared == ranges {
            return Ok(());
        }
        shared.retain(|range| ranges.contains(range));
        Err(at.error("Lintel has one list of trusted proxies, so only those that every server trusts are kept"))
    }
}

impl Socket {
    /// The clients that can reach it, if not all can. Lintel listens on all of its pod's addresses.
    fn audience(&self, session: &mut Session<'_>) -> Outcome<Option<[&'static str; 2]>> {
        let address = |host: &String| host.parse::<IpAddr>().ok();
        if self.hosts.iter().any(|host| host.is_empty() || address(host).is_some_and(|it| it.is_unspecified())) {
            return Ok(None);
        }
        if !self.hosts.iter().all(|host| host == "localhost" || address(host).is_some_and(|it| it.is_loopback())) {
            return Err(self.at.lacks(format_args!("listening only on {}", self.hosts.join(" and "))));
        }
        session.report(self.at.warning("Caddy listens on loopback only, so the first route turns all others away"));
        Ok(Some(["127.0.0.0/8", "::1"]))
    }
}

fn sockets(server: &Node, session: &mut Session<'_>) -> Vec<Socket> {
    let mut sockets: Vec<Socket> = Vec::new();
    for node in server.list("listen") {
        let text = node.as_text().unwrap_or_default();
        let (network, rest) = text.split_once('/').unwrap_or(("tcp", text));
        let parts = rest.rsplit_once(':').filter(|_| network.starts_with("tcp") || network.starts_with("udp"));
        let Some((host, Ok(port @ 1..))) = parts.map(|(host, port)| (host, port.parse::<u16>())) else {
            session.report(node.at.lacks(format_args!("listening on {text}")));
            continue;
        };
        let (udp, host) = (network.starts_with("udp"), host.trim_matches(['[', ']']).into());
        match sockets.iter_mut().find(|known| (known.udp, known.port) == (udp, port)) {
            Some(known) => known.hosts.push(host),
            None => sockets.push(Socket { udp, port, hosts: vec![host], at: node.at.clone() }),
        }
    }
    sockets
}

/// A listener's settings, and a route that refuses everything if a wrapper may be a guard that Lintel lacks.
fn wrappers(server: &Node, session: &mut Session<'_>) -> (Value, Option<Value>) {
    let (mut settings, mut closed, mut after_tls) = (json!({}), None, false);
    for wrapper in server.list("listener_wrappers") {
        let fields = match wrapper.text("wrapper").unwrap_or_default() {
            // A TLS port of Lintel's always redirects plain HTTP.
            "http_redirect" => Ok(json!({})),
            "tls" => Ok(json!({})).inspect(|_| after_tls = true),
            name if after_tls => Err(wrapper.at.lacks(format_args!("the wrapper {name} inside TLS"))),
            "proxy_protocol" => proxy_protocol(wrapper).map(|accepted| json!({"proxyProtocol": accepted})),
            "layer4" => Ok(layer4::lower(wrapper, session)),
            name => Err(wrapper.at.lacks(format_args!("the wrapper {name}"))),
        };
        match fields {
            Ok(fields) => values::extend(&mut settings, values::pruned(fields)),
            Err(gap) => {
                wrapper.dismiss();
                closed = Some(actions::refusal(gap, session));
            }
        }
    }
    (settings, closed)
}

pub fn proxy_protocol(wrapper: &Node) -> Outcome<Value> {
    wrapper.dismiss_all(&["timeout"]);
    let (allow, everyone) = (values::networks(wrapper, "allow")?, ["0.0.0.0/0", "::/0"]);
    let accepted = match wrapper.text("fallback_policy").map(str::to_lowercase).as_deref() {
        None | Some("ignore" | "reject" | "skip") if !allow.is_empty() => json!({"allow": allow}),
        Some("require") => json!({"allow": everyone, "required": true}),
        Some("use") => json!({"allow": everyone}),
        _ => return Err(wrapper.at.error("say with allow which peers may send a PROXY header")),
    };
    wrapper.require_all_read()?;
    Ok(accepted)
}

fn other_settings(server: &Node, session: &mut Session<'_>) {
    // Lintel does these things anyway.
    server.dismiss_all(&["trusted_proxies_strict", "enable_full_duplex"]);
    server.dismiss_all(&["automatic_https.ignore_loaded_certificates", "automatic_https.prefer_wildcard"]);
    let advice = "Lintel serves a Host that differs from the SNI, unless their TLS policies differ";
    session.advise(server.get("strict_sni_host"), advice);
    let logs = server.list("logs");
    logs.iter().for_each(|log| session.advise(Some(log), "Lintel logs no requests until you set --access-log"));
    session.advise(server.get("metrics"), "Lintel's metrics are always on, at --metrics");
    for key in ["read_timeout", "read_header_timeout", "write_timeout", "idle_timeout"] {
        session
            .findings
            .extend(server.get(key).inspect(|it| it.dismiss()).map(|it| it.at.lacks("a timeout for clients")));
    }
    let protocols = server.texts("protocols");
    if !protocols.is_empty() && !["h1", "h2"].iter().all(|usual| protocols.contains(usual)) {
        session.advise(server.get("protocols"), "Lintel's listeners speak HTTP/1.1 and HTTP/2: see a Site's tls.alpn");
    }
    if server.texts("client_ip_headers").iter().any(|name| !name.eq_ignore_ascii_case("x-forwarded-for")) {
        let gap = server.get("client_ip_headers").map(|it| it.at.lacks("a client's address outside X-Forwarded-For"));
        session.findings.extend(gap);
    }
}

/// HTTP, HTTPS, metrics and admin.
const POD_PORTS: [u16; 4] = [8080, 8443, 9090, 9091];
