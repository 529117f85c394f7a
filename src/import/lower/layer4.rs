//! The layer4 plugin's routes.

use serde_json::{Value, json};

use super::{listeners, proxy, values};
use crate::import::node::Node;
use crate::import::{Finding, Outcome, Session};

/// A listener's `layer4`, and its `proxyProtocol` if a route reads such a header.
pub(super) fn lower(owner: &Node, session: &mut Session<'_>) -> Value {
    let mut lowering = Lowering { session, proxy_protocol: Value::Null };
    let routes = lowering.routes(owner, &json!({}), false);
    json!({"layer4": routes, "proxyProtocol": lowering.proxy_protocol})
}

pub(super) fn refusal(gap: Finding, session: &mut Session<'_>) -> Value {
    session.report(Finding {
        message: format!("{}; its connections are closed until you replace that route", gap.message),
        ..gap
    });
    json!({"close": true})
}

struct Lowering<'a, 'b> {
    session: &'a mut Session<'b>,
    proxy_protocol: Value,
}

impl Lowering<'_, '_> {
    fn routes(&mut self, owner: &Node, outer: &Value, decrypted: bool) -> Vec<Value> {
        self.session.advise(owner.get("matching_timeout"), "Lintel has its own limit for the first bytes");
        self.list(owner.list("routes"), outer, decrypted)
    }

    fn list(&mut self, mut routes: &[Node], outer: &Value, decrypted: bool) -> Vec<Value> {
        let mut lowered = Vec::new();
        while let Some(route) = routes.split_off_first() {
            let mut handlers = route.list("handle");
            if let [first, rest @ ..] = handlers
                && first.text("handler") == Some("proxy_protocol")
                && let Ok(accepted) = listeners::proxy_protocol(first)
            {
                (self.proxy_protocol, handlers) = (accepted, rest);
            }
            let everything = [Node::of(&route.at, json!({}))];
            for set in Some(route.list("match")).filter(|sets| !sets.is_empty()).unwrap_or(&everything) {
                let mut selection = outer.clone();
                // What could be read of a matcher still narrows the refusal.
                let routes = conditions(set, &mut selection)
                    .and_then(|()| self.handlers(handlers, routes, &selection, decrypted));
                lowered.extend(routes.unwrap_or_else(|gap| {
                    route.dismiss();
                    vec![with_match(refusal(gap, self.session), &selection)]
                }));
            }
        }
        lowered
    }

    /// `later` are the routes that go on with a connection that these handlers leave open.
    fn handlers(
        &mut self,
        handlers: &[Node],
        later: &[Node],
        selection: &Value,
        decrypted: bool,
    ) -> Outcome<Vec<Value>> {
        let Some((handler, rest)) = handlers.split_first() else { return Ok(Vec::new()) };
        let action = match handler.text("handler").unwrap_or_default() {
            "subroute" => {
                let inner = self.routes(handler, selection, decrypted);
                return Ok([inner, self.handlers(rest, later, selection, decrypted)?].concat());
            }
            "tls" if !decrypted => {
                let mut routes = self.handlers(rest, &[], &json!({}), true)?;
                if routes.last().is_none_or(|last| last.get("match").is_some()) {
                    let is_about_tls = |route: &&Node| route.list("match").iter().any(|set| set.get("tls").is_some());
                    for route in later.iter().filter(|route| !is_about_tls(route)) {
                        routes.extend(self.list(std::slice::from_ref(route), &json!({}), true));
                    }
                }
                let alpn: Vec<_> = handler.list("connection_policies").iter().flat_map(|it| it.texts("alpn")).collect();
                json!({"terminate": {"alpn": alpn, "routes": routes}})
            }
            "proxy" => {
                let dials: Vec<_> =
                    handler.list("upstreams").iter().flat_map(|upstream| upstream.texts("dial")).collect();
                let [dial] = dials[..] else {
                    return Err(handler.at.lacks("a layer-4 proxy without exactly one upstream"));
                };
                let address = proxy::address(
                    dial.trim_start_matches("tcp/").trim_start_matches("udp/"),
                    &handler.at,
                    self.session,
                )?;
                json!({"proxy": {"address": address, "proxyProtocol": handler.text("proxy_protocol")}})
            }
            "close" => json!({"close": true}),
            name => return Err(handler.at.lacks(format_args!("the layer-4 handler {name}, as it is used here,"))),
        };
        handler.require_all_read()?;
        Ok(vec![with_match(action, selection)])
    }
}

fn with_match(mut action: Value, selection: &Value) -> Value {
    let mut selection = selection.clone();
    // Names and protocols of TLS say that it is TLS.
    if selection.get("serverNames").or(selection.get("alpn")).is_some() {
        values::remove(&mut selection, "protocol");
    }
    action["match"] = values::if_any(selection);
    values::pruned(action)
}

/// Adds a set of matchers to those of the routes around it.
fn conditions(set: &Node, selection: &mut Value) -> Outcome<()> {
    for (kind, matcher) in set.entries() {
        let fields = match kind {
            "tls" => json!({"protocol": kind, "serverNames": matcher.texts("sni"), "alpn": matcher.texts("alpn")}),
            "ssh" | "http" | "postgres" => json!({"protocol": kind}),
            "remote_ip" => json!({"remoteIPs": values::networks(matcher, "ranges")?}),
            "proxy_protocol" => json!({}),
            "not" => json!({"not": matcher.items().iter().map(exception).collect::<Outcome<Value>>()?}),
            _ => return Err(matcher.at.lacks(format_args!("the layer-4 matcher {kind}"))),
        };
        matcher.require_all_read()?;
        for (key, value) in values::pruned(fields).as_object().into_iter().flatten() {
            if selection.get(key).is_some_and(|outer| outer != value) {
                return Err(matcher.at.lacks(format_args!("a second condition on {key}")));
            }
            selection[key] = value.clone();
        }
    }
    Ok(())
}

fn exception(set: &Node) -> Outcome<Value> {
    let mut selection = json!({});
    conditions(set, &mut selection)?;
    let selection = with_match(json!({}), &selection)["match"].take();
    let is_single = selection.as_object().is_some_and(|fields| fields.len() == 1 && !fields.contains_key("not"));
    if is_single { Ok(selection) } else { Err(set.at.lacks("not, with more than one condition,")) }
}
