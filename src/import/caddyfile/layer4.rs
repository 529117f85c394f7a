//! The layer4 plugin's blocks: servers of its own, and routes in a listener wrapper.

use serde_json::json;

use super::line::Line;
use super::options::PROXY_PROTOCOL;
use crate::import::Outcome;
use crate::import::node::Node;

pub fn servers(block: &Line, config: &mut Node) -> Outcome<()> {
    for server in block.lines() {
        let listen: Vec<_> = server.words.iter().map(|word| word.text.as_str()).collect();
        let name = format!("{} at {}", server.name(), server.at);
        config.add("apps.layer4.servers", routes(server)?.with("listen", server.node(json!(listen))).under(&name));
    }
    Ok(())
}

pub fn routes(block: &Line) -> Outcome<Node> {
    let mut owner = block.node(json!({}));
    for line in block.lines().iter().filter(|line| !line.name().starts_with('@')) {
        if line.name() != "route" {
            line.set(&mut owner, &[("matching_timeout", "matching_timeout")])?;
            continue;
        }
        let mut route = line.node(json!({}));
        for name in line.args() {
            let definition = block.lines().iter().find(|line| line.name() == name && name.starts_with('@'));
            let undefined = || line.at.error(format!("the matcher {name} is not defined in this block"));
            route.push("match", [matchers(definition.ok_or_else(undefined)?)?]);
        }
        owner
            .push("routes", [route.with_all("handle", line.lines().iter().map(handler).collect::<Outcome<Vec<_>>>()?)]);
    }
    Ok(owner)
}

fn matchers(owner: &Line) -> Outcome<Node> {
    let mut set = owner.node(json!({}));
    for line in owner.contents() {
        match line.name() {
            "not" => set.push("not", [matchers(&line)?]),
            "remote_ip" => set.add("remote_ip.ranges", line.node(json!(line.ranges()))),
            kind => {
                let mut matcher = line.node(json!({}));
                line.contents()
                    .iter()
                    .try_for_each(|it| it.set(&mut matcher, &[("sni", "sni[]"), ("alpn", "alpn[]")]))?;
                set.merge(matcher.under(kind));
            }
        }
    }
    Ok(set)
}

fn handler(block: &Line) -> Outcome<Node> {
    let name = block.name();
    let mut handler = block.node(json!({"handler": name}));
    let upstream = |line: &Line| line.settings(json!({"dial": line.args()}), &[("dial", "dial[]")]);
    match name {
        "subroute" => handler.merge(routes(block)?),
        "proxy_protocol" => handler.merge(block.settings(json!({}), PROXY_PROTOCOL)?),
        _ => {
            let addresses = block.args().into_iter().filter(|_| name == "proxy");
            handler.push("upstreams", addresses.map(|address| block.node(json!({"dial": [address]}))));
            for line in block.lines() {
                match line.name() {
                    "upstream" => handler.push("upstreams", [upstream(line)?]),
                    "connection_policy" => {
                        handler.push("connection_policies", [line.settings(json!({}), &[("alpn", "alpn[]")])?]);
                    }
                    _ => line.set(&mut handler, &[("proxy_protocol", "proxy_protocol")])?,
                }
            }
        }
    }
    Ok(handler)
}
