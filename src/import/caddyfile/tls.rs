//! The `tls` directive, and the global options that are its defaults.

use serde_json::json;

use super::Options;
use super::line::{Line, Table};
use crate::import::Outcome;
use crate::import::node::Node;

/// Global options, kept as lines until a site says which kind of issuer they are for.
#[derive(Default)]
pub struct Defaults(Vec<Line>);

impl Defaults {
    /// False if the option is not about certificates.
    pub fn add(&mut self, line: &Line) -> bool {
        let own = matches!(line.name(), "local_certs" | "cert_issuer" | "key_type" | "default_sni" | "fallback_sni");
        let known = own || ACME_DEFAULTS.contains(&line.name()) || line.name() == "dns";
        self.0.extend(known.then(|| line.clone()));
        known
    }

    fn named<'a>(&'a self, names: &'a [&str]) -> impl Iterator<Item = &'a Line> {
        self.0.iter().filter(|line| names.contains(&line.name()))
    }

    fn acme(&self, at: &Line, own: &[Line]) -> Outcome<Node> {
        let mut issuer = at.node(json!({"module": "acme"}));
        for line in self.named(&ACME_DEFAULTS).chain(own) {
            match (line.name(), &line.args()[..]) {
                ("dns" | "acme_dns", args) => {
                    let general = self.named(&["dns"]).flat_map(Line::args).next();
                    let name = args.first().copied().or(general).ok_or_else(|| line.misuse("a provider's name"))?;
                    issuer.add("challenges.dns.provider", line.node(json!({"name": name})));
                }
                ("eab" | "acme_eab", _) => issuer.add("external_account", line.node(json!({}))),
                _ => line.set(&mut issuer, ACME)?,
            }
        }
        Ok(issuer)
    }

    fn issuer(&self, line: &Line) -> Outcome<Node> {
        match line.args()[..] {
            ["acme"] => self.acme(line, line.lines()),
            ["acme", directory] => Ok(self.acme(line, line.lines())?.with("ca", line.node(json!(directory)))),
            [module, ..] => line.settings(json!({"module": module}), &[("lifetime", "lifetime")]),
            [] => Err(line.misuse("an issuer's name")),
        }
    }

    /// For a site that names no issuer. With an email address and no CA, Caddy falls back on ZeroSSL.
    fn issuers(&self, at: &Line, acme_settings: &[Line]) -> Outcome<Vec<Node>> {
        if acme_settings.is_empty() {
            if let Some(line) = self.named(&["local_certs"]).next() {
                return Ok(vec![line.node(json!({"module": "internal"}))]);
            }
            if self.named(&["cert_issuer"]).next().is_some() {
                return self.named(&["cert_issuer"]).map(|line| self.issuer(line)).collect();
            }
        }
        let first = self.acme(at, acme_settings)?;
        let second = (first.text("email").is_some() && first.get("ca").is_none())
            .then(|| first.clone().with("ca", at.node(json!("https://acme.zerossl.com/v2/DV90"))));
        Ok([first].into_iter().chain(second).collect())
    }
}

/// What a site's block says about TLS.
pub struct Site {
    connection: Node,
    automation: Node,
}

impl Site {
    pub fn parse(block: &Line, options: &Options, config: &mut Node) -> Outcome<Self> {
        let defaults = &options.tls;
        let (mut connection, mut automation) = (block.node(json!({})), block.node(json!({})));
        let (mut issuers, mut acme) = (Vec::new(), Vec::new());
        defaults.named(&["default_sni", "fallback_sni"]).try_for_each(|line| line.set(&mut connection, CONNECTION))?;
        defaults.named(&["key_type"]).try_for_each(|line| line.set(&mut automation, AUTOMATION))?;
        for tls in block.lines().iter().filter(|line| line.name() == "tls") {
            match tls.args()[..] {
                [] | ["force_automate"] => {}
                ["internal"] => issuers.push(tls.node(json!({"module": "internal"}))),
                [email] if email.contains('@') => acme.push(Line { block: None, ..tls.clone() }),
                [certificate, key] => {
                    let tags = [certificate];
                    let files = json!([{"certificate": certificate, "key": key, "tags": tags}]);
                    config.add("apps.tls.certificates.load_files", tls.node(files));
                    connection.add("certificate_selection.any_tag", tls.node(json!(tags)));
                }
                _ => return Err(tls.misuse("internal, an email address, or the files of a certificate and its key")),
            }
            for line in tls.lines() {
                match (line.name(), &line.args()[..]) {
                    ("protocols", [min]) => connection.add("protocol_min", line.node(json!(min))),
                    ("protocols", [min, max]) => {
                        connection.merge(line.node(json!({"protocol_min": min, "protocol_max": max})));
                    }
                    ("client_auth", _) => connection.add("client_authentication", client_auth(line)?),
                    ("issuer", _) => issuers.push(defaults.issuer(line)?),
                    ("get_certificate", [via, rest @ ..]) => {
                        automation.push("get_certificate", [line.node(json!({"via": via, "url": rest.first()}))]);
                    }
                    ("on_demand" | "key_type", _) => line.set(&mut automation, AUTOMATION)?,
                    ("dns" | "eab", _) => acme.push(line.clone()),
                    (name, _) if ACME.iter().any(|(known, _)| *known == name) => acme.push(line.clone()),
                    _ => line.set(&mut connection, CONNECTION)?,
                }
            }
        }
        if issuers.is_empty() {
            issuers = defaults.issuers(block, &acme)?;
        } else if let Some(line) = acme.first() {
            return Err(line.at.error(format!("{} cannot stand beside an issuer: put it in the issuer", line.name())));
        }
        Ok(Self { connection, automation: automation.with_all("issuers", issuers) })
    }

    pub fn apply(&self, host: &str, block: &Line, server: &mut Node, config: &mut Node) {
        let hosts = block.node(if host.is_empty() { json!([]) } else { json!([host]) });
        server.push("tls_connection_policies", [self.connection.clone().with("match.sni", hosts.clone())]);
        config.push("apps.tls.automation.policies", [self.automation.clone().with("subjects", hosts)]);
    }
}

/// `file PEM_FILE...`, or another source of roots.
pub fn trust_pool(line: &Line) -> Outcome<Node> {
    let source = line.shifted();
    let table = [("pem_file", "pem_files[]"), ("trust_der", "trusted_ca_certs[]")];
    source.settings(json!({"provider": source.name(), "pem_files": source.args()}), &table)
}

fn client_auth(block: &Line) -> Outcome<Node> {
    let mut auth = block.node(json!({}));
    for line in block.lines() {
        match line.name() {
            "trust_pool" => auth.add("ca", trust_pool(line)?),
            _ => line.set(&mut auth, CLIENT_AUTH)?,
        }
    }
    Ok(auth)
}

const ACME_DEFAULTS: [&str; 5] = ["email", "acme_ca", "acme_ca_root", "acme_dns", "acme_eab"];
const ACME: &Table = &[
    ("email", "email"),
    ("tls", "email"),
    ("acme_ca", "ca"),
    ("ca", "ca"),
    ("dir", "ca"),
    ("acme_ca_root", "trusted_roots_pem_files[]"),
    ("ca_root", "trusted_roots_pem_files[]"),
    ("trusted_roots", "trusted_roots_pem_files[]"),
    ("profile", "profile"),
    ("disable_http_challenge", "challenges.http.disabled"),
    ("disable_tlsalpn_challenge", "challenges.tls-alpn.disabled"),
    ("resolvers", "challenges.dns.resolvers[]"),
    ("dns_ttl", "challenges.dns.ttl"),
    ("propagation_timeout", "challenges.dns.propagation_timeout"),
    ("propagation_delay", "challenges.dns.propagation_delay"),
];
const AUTOMATION: &Table = &[("on_demand", "on_demand"), ("key_type", "key_type")];
const CONNECTION: &Table = &[("alpn", "alpn[]"), ("default_sni", "default_sni"), ("fallback_sni", "fallback_sni")];
const CLIENT_AUTH: &Table = &[
    ("mode", "mode"),
    ("trusted_ca_cert_file", "trusted_ca_certs_pem_files[]"),
    ("trusted_ca_cert", "trusted_ca_certs[]"),
];
