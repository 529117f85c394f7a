//! Adapts a Caddyfile to the tree that Caddy's JSON would give.

mod address;
mod directives;
mod imports;
mod layer4;
mod lexer;
mod line;
mod matchers;
mod options;
mod proxy;
mod routes;
#[cfg(test)]
mod tests;
mod tls;

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use serde_json::json;

use self::address::Address;
use self::line::Line;
use self::options::Options;
use self::routes::Scope;
use super::node::Node;
use super::{Outcome, Place, Session};

pub(super) fn adapt(path: &Path, text: &str, session: &mut Session<'_>) -> Outcome<Node> {
    let mut blocks = blocks(imports::expand(path, text, session)?)?;
    let global = match blocks.first() {
        Some(first) if first.words.is_empty() => blocks.remove(0),
        _ => Line { at: Place::new(path, 0), words: Vec::new(), block: None },
    };
    let options = Options::parse(&global)?;
    let mut adapter = Adapter { config: options.config.clone(), options: &options, servers: BTreeMap::new() };
    let mut named_routes = global.node(json!({}));
    for block in &blocks {
        match block.name().strip_prefix("&(").and_then(|name| name.strip_suffix(')')) {
            Some(name) => {
                let handler = Scope::new(&options, block).subroute(block)?;
                named_routes.merge(block.node(json!({})).with_all("handle", [handler]).under(name));
            }
            None => adapter.add_site(block)?,
        }
    }
    Ok(adapter.finish(&named_routes))
}

/// Gives each site one line with all its addresses and its block, however it was laid out.
fn blocks(lines: Vec<Line>) -> Outcome<Vec<Line>> {
    let (mut blocks, mut lines) = (Vec::new(), lines.into_iter().peekable());
    while let Some(mut line) = lines.next() {
        if line.words.is_empty() && !blocks.is_empty() {
            return Err(line.at.error("this block has no address; global options must come first in the file"));
        }
        if routes::is_directive(line.name()) || line.name().starts_with('@') {
            return Err(line.at.error(format!("{} must be inside a site's block, after its address", line.name())));
        }
        while line.block.is_none() {
            let continues = line.words.last().is_some_and(|word| word.text.ends_with(','));
            match lines.next_if(|next| continues || next.words.is_empty()) {
                Some(next) => line = Line { words: [line.words, next.words].concat(), block: next.block, ..line },
                None => line.block = Some(lines.by_ref().collect()),
            }
        }
        blocks.push(line);
    }
    Ok(blocks)
}

struct Adapter<'a> {
    config: Node,
    options: &'a Options,
    /// By the addresses that they listen on.
    servers: BTreeMap<Vec<String>, Vec<Site>>,
}

/// One address of a site's block.
struct Site {
    address: Address,
    route: Node,
    errors: Option<Node>,
    /// What it adds to its server, beside routes.
    settings: Node,
}

impl Adapter<'_> {
    fn add_site(&mut self, block: &Line) -> Outcome<()> {
        let named = |name: &'static str| block.lines().iter().filter(move |line| line.name() == name);
        let scope = Scope::new(self.options, block);
        let (handler, errors) = (scope.subroute(block)?, scope.error_routes(block)?);
        let tls = tls::Site::parse(block, self.options, &mut self.config)?;
        let mut binds: Vec<_> = named("bind").flat_map(Line::args).map(String::from).collect();
        if binds.is_empty() {
            binds = self.options.default_bind.clone();
        }
        let words = block.words.iter().flat_map(|word| word.text.split(','));
        for text in words.filter(|text| !text.is_empty()) {
            let address = Address::parse(text, self.options, named("tls").next().is_some(), &block.at)?;
            let route = |handler: &Node| {
                let route = block.node(json!({"match": address.matchers(), "terminal": true}));
                route.with_all("handle", [handler.clone()])
            };
            let mut settings = block.node(json!({}));
            if address.secure {
                tls.apply(&address.host, block, &mut settings, &mut self.config);
            } else if !address.host.is_empty() {
                settings.add("automatic_https.skip", block.node(json!([address.host])));
            }
            settings.push("logs", named("log").map(|line| line.node(json!({}))));
            let listen = binds.iter().map(|host| address::join(host, address.port)).collect::<BTreeSet<_>>();
            let sites = self.servers.entry(listen.into_iter().collect()).or_default();
            if let Some(other) = sites.iter().find(|other| other.address.clashes_with(&address)) {
                let cause =
                    if other.address == address { "is defined twice" } else { "mixes HTTP and HTTPS on a port" };
                return Err(block.at.error(format!("{text} {cause}: see also {}", other.route.at)));
            }
            sites.push(Site { route: route(&handler), errors: errors.as_ref().map(route), address, settings });
        }
        Ok(())
    }

    fn finish(mut self, named_routes: &Node) -> Node {
        for (index, (listen, mut sites)) in self.servers.into_iter().enumerate() {
            sites.sort_by_key(|site| site.address.precedence());
            let Some(first) = sites.first() else { continue };
            let mut server = Node::of(&first.route.at, json!({"listen": listen}));
            server.merge(self.options.for_server(&listen));
            server.add("named_routes", named_routes.clone());
            for site in sites {
                server.push("routes", [site.route]);
                server.push("errors.routes", site.errors);
                server.merge(site.settings);
            }
            self.config.add(&format!("apps.http.servers.srv{index}"), server);
        }
        self.config
    }
}
