//! The block of global options.

use serde_json::json;

use super::line::{Line, Table};
use super::{layer4, routes, tls};
use crate::import::Outcome;
use crate::import::node::Node;

pub struct Options {
    /// What the options put into the configuration whatever the sites are.
    pub config: Node,
    pub http_port: u16,
    pub https_port: u16,
    pub default_bind: Vec<String>,
    pub order: Vec<String>,
    pub tls: tls::Defaults,
    every_server: Node,
    /// Each `servers` block, with the address that it is for.
    servers: Vec<(Option<String>, Node)>,
}

impl Options {
    pub fn parse(block: &Line) -> Outcome<Self> {
        let mut options = Self {
            config: block.node(json!({})),
            http_port: 80,
            https_port: 443,
            default_bind: Vec::new(),
            order: routes::ORDER.split_whitespace().map(String::from).collect(),
            tls: tls::Defaults::default(),
            every_server: block.node(json!({})),
            servers: Vec::new(),
        };
        block.lines().iter().try_for_each(|line| options.add(line))?;
        if options.default_bind.is_empty() {
            options.default_bind.push(String::new());
        }
        Ok(options)
    }

    /// Only one `servers` block applies: that of the address, or else the general one.
    pub fn for_server(&self, listen: &[String]) -> Node {
        let own = self.servers.iter().find(|(address, _)| address.as_ref().is_some_and(|it| listen.contains(it)));
        let mut server = self.every_server.clone();
        if let Some((_, settings)) = own.or_else(|| self.servers.iter().find(|(address, _)| address.is_none())) {
            server.merge(settings.clone());
        }
        server
    }

    fn add(&mut self, line: &Line) -> Outcome<()> {
        let config = &mut self.config;
        match line.name() {
            name @ ("http_port" | "https_port") => {
                let port = line.only_arg()?.parse().map_err(|_| line.misuse("a port's number"))?;
                *(if name == "http_port" { &mut self.http_port } else { &mut self.https_port }) = port;
                config.add(&format!("apps.http.{name}"), line.node(json!(port)));
            }
            "default_bind" => self.default_bind.extend(line.args().into_iter().map(String::from)),
            "order" => self.reorder(line)?,
            "servers" => self.servers.push((line.args().first().map(|it| it.to_string()), server(line)?)),
            "auto_https" => {
                for mode in line.args() {
                    let key = match mode {
                        "off" => "disable",
                        "disable_certs" => "disable_certificates",
                        "ignore_loaded_certs" => "ignore_loaded_certificates",
                        other => other,
                    };
                    self.every_server.add("automatic_https", line.node(json!({key: true})));
                }
            }
            "admin" => config.add("admin", line.node(json!({"disabled": line.args() == ["off"]}))),
            "debug" | "log" => config.add("logging", line.node(json!({}))),
            "storage" => config.add("storage", line.node(json!({}))),
            "metrics" => config.add("apps.http.metrics", line.node(json!({}))),
            // Lintel saves no configuration and changes no trust store.
            "persist_config" | "skip_install_trust" => {}
            "on_demand_tls" => config.add("apps.tls.automation.on_demand", line.settings(json!({}), ON_DEMAND)?),
            "layer4" => layer4::servers(line, config)?,
            _ if self.tls.add(line) => {}
            _ => line.set(config, GENERAL)?,
        }
        Ok(())
    }

    fn reorder(&mut self, line: &Line) -> Outcome<()> {
        let usage = || line.misuse("a directive, and first, last, before DIRECTIVE or after DIRECTIVE");
        let args = line.args();
        let (name, place) = args.split_first().ok_or_else(usage)?;
        self.order.retain(|known| known != name);
        let position = |other: &str| self.order.iter().position(|known| known == other).ok_or_else(usage);
        let index = match place {
            ["first"] => 0,
            ["last"] => self.order.len(),
            ["before", other] => position(other)?,
            ["after", other] => position(other)? + 1,
            _ => return Err(usage()),
        };
        self.order.insert(index, name.to_string());
        Ok(())
    }
}

fn server(block: &Line) -> Outcome<Node> {
    let mut server = block.node(json!({}));
    for line in block.lines() {
        match line.name() {
            "listener_wrappers" => {
                server.push("listener_wrappers", line.lines().iter().map(wrapper).collect::<Outcome<Vec<_>>>()?);
            }
            "trusted_proxies" => {
                let source = line.shifted();
                server.add("trusted_proxies", line.node(json!({"source": source.name(), "ranges": source.ranges()})));
            }
            "timeouts" => server.merge(line.settings(json!({}), TIMEOUTS)?),
            "metrics" => server.add("metrics", line.node(json!({}))),
            "name" => {}
            _ => line.set(&mut server, SERVER)?,
        }
    }
    Ok(server)
}

fn wrapper(line: &Line) -> Outcome<Node> {
    match line.name() {
        "layer4" => Ok(layer4::routes(line)?.with("wrapper", line.node(json!("layer4")))),
        name => line.settings(json!({"wrapper": name}), PROXY_PROTOCOL),
    }
}

const GENERAL: &Table = &[("grace_period", "apps.http.grace_period"), ("shutdown_delay", "apps.http.shutdown_delay")];
const ON_DEMAND: &Table = &[("ask", "permission.endpoint")];
const SERVER: &Table = &[
    ("protocols", "protocols[]"),
    ("client_ip_headers", "client_ip_headers[]"),
    ("trusted_proxies_strict", "trusted_proxies_strict"),
    ("strict_sni_host", "strict_sni_host"),
    ("enable_full_duplex", "enable_full_duplex"),
];
const TIMEOUTS: &Table = &[
    ("read_body", "read_timeout"),
    ("read_header", "read_header_timeout"),
    ("write", "write_timeout"),
    ("idle", "idle_timeout"),
];
pub const PROXY_PROTOCOL: &Table =
    &[("allow", "allow[]"), ("timeout", "timeout"), ("fallback_policy", "fallback_policy")];
