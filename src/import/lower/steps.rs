//! Flattens Caddy's nested routes into a list of steps, each with the conditions on the way to it.

use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use super::condition::{Condition, Test};
use super::{matchers, placeholders};
use crate::import::node::Node;
use crate::import::{Finding, Session};

pub struct Step<'a> {
    pub gates: Vec<Rc<Gate>>,
    pub work: Work<'a>,
    /// What it was made from.
    pub node: &'a Node,
    pub reached: Cell<bool>,
}

pub struct Gate {
    pub condition: Condition,
    /// How many steps come before it is tested. Their changes to the request count, and later ones do not.
    pub time: usize,
}

pub enum Work<'a> {
    /// The handler of this name.
    Handler(&'a str),
    RequestHeaders,
    ResponseHeaders,
    RateLimit,
    /// Sets the placeholder of this name to the node's text.
    Variable(String),
    /// A rewrite to the first of these files that exists.
    TryFiles(Vec<String>),
    /// The node is the proxy, and these are the files that are tried to find its script.
    Php(Vec<String>),
    Gap(Finding),
    /// No handler is left.
    End,
}

/// The steps for a server's requests, and those for its errors.
pub fn flatten(server: &Node) -> [Vec<Step<'_>>; 2] {
    let mut flat = Flattener { named: server.map("named_routes"), ..Flattener::default() };
    let steps = ["routes", "errors.routes"].map(|path| {
        flat.routes(server.list(path));
        flat.push(Work::End, server);
        std::mem::take(&mut flat.steps)
    });
    // One that is never invoked does nothing in Caddy either.
    flat.named.iter().filter(|(name, _)| !flat.invoked.contains(name)).for_each(|(_, route)| route.dismiss());
    steps
}

pub(super) fn report_unreached<'a>(steps: impl Iterator<Item = &'a Step<'a>>, session: &mut Session<'_>) {
    let mut reached = BTreeMap::new();
    for step in steps.filter(|step| !matches!(step.work, Work::End)) {
        // A map is expected to have entries for other hosts.
        *reached.entry(&step.node.at).or_default() |= step.reached.get() || matches!(step.work, Work::Variable(_));
        if !step.reached.get() {
            step.node.dismiss();
            session.findings.extend(step.gates.iter().filter_map(|gate| gate.condition.gap()));
        }
    }
    let unreached = reached.into_iter().filter(|(_, reached): &(_, bool)| !reached);
    session.findings.extend(unreached.map(|(at, _)| at.warning("no request gets this far, so it is left out")));
}

#[derive(Default)]
struct Flattener<'a> {
    steps: Vec<Step<'a>>,
    gates: Vec<Rc<Gate>>,
    named: Vec<(&'a str, &'a Node)>,
    invoked: BTreeSet<&'a str>,
    depth: usize,
}

impl<'a> Flattener<'a> {
    fn routes(&mut self, mut routes: &'a [Node]) {
        let mut groups = BTreeMap::<_, Vec<Rc<Gate>>>::new();
        while let Some(route) = routes.split_off_first() {
            let outer = self.gates.len();
            if is_php_redirect(route, routes) {
                route.dismiss();
            } else if let Some((set, files)) = file_lookup(route) {
                self.enter(matchers::set_without(set, "file"));
                match routes.first().and_then(|next| php_proxy(set, next)) {
                    Some(proxy) => {
                        routes.split_off_first().inspect(|next| next.dismiss_all(&["match"]));
                        self.push(Work::Php(files), proxy);
                    }
                    None => self.push(Work::TryFiles(files), route),
                }
            } else {
                // Of the routes in a group, only the first that matches runs.
                let condition = matchers::any_set(route.list("match"));
                if let Some(earlier) = route.text("group").map(|name| groups.entry(name).or_default()) {
                    self.gates.extend(earlier.iter().cloned());
                    earlier.push(Gate { condition: condition.clone().negated(), time: self.steps.len() }.into());
                }
                self.gates.insert(outer, Gate { condition, time: self.steps.len() }.into());
                route.list("handle").iter().for_each(|handler| self.handler(handler));
                if route.flag("terminal") {
                    self.push(Work::End, route);
                }
            }
            self.gates.truncate(outer);
        }
    }

    fn handler(&mut self, handler: &'a Node) {
        match handler.text("handler").unwrap_or_default() {
            "subroute" => self.routes(handler.list("routes")),
            "invoke" => self.invoke(handler),
            "headers" => {
                for (key, work) in [("request", Work::RequestHeaders), ("response", Work::ResponseHeaders)] {
                    handler.get(key).into_iter().zip([work]).for_each(|(edits, work)| self.push(work, edits));
                }
            }
            "vars" => {
                for (name, value) in handler.entries().into_iter().filter(|(name, _)| *name != "handler") {
                    self.push(Work::Variable(format!("vars.{name}")), value);
                }
            }
            "map" => self.map(handler),
            "rate_limit" => {
                for (_, zone) in handler.map("rate_limits") {
                    self.enter(matchers::any_set(zone.list("match")));
                    self.push(Work::RateLimit, zone);
                    self.gates.pop();
                }
            }
            name => self.push(Work::Handler(name), handler),
        }
    }

    fn invoke(&mut self, handler: &'a Node) {
        let name = handler.text("name").unwrap_or_default();
        let cause = match self.named.iter().find(|(known, _)| *known == name) {
            None => "is not defined",
            Some(_) if self.depth >= MAX_INVOCATIONS || self.steps.len() > MAX_STEPS => "is invoked in a circle",
            Some(&(_, route)) => {
                self.invoked.insert(name);
                self.depth += 1;
                self.routes(std::slice::from_ref(route));
                self.depth -= 1;
                return;
            }
        };
        self.push(Work::Gap(handler.at.error(format!("the named route {name} {cause}"))), handler);
    }

    /// Each destination gets its default, and then the output of the first mapping that matches and has one.
    fn map(&mut self, handler: &'a Node) {
        let source = handler.text("source").unwrap_or_default();
        for (index, destination) in handler.texts("destinations").into_iter().enumerate() {
            let name = placeholders::short_name(destination.trim_matches(['{', '}']));
            let outer = self.gates.len();
            self.push(Work::Variable(name.clone()), handler.list("defaults").get(index).unwrap_or(handler));
            for mapping in handler.list("mappings") {
                let test = match mapping.text("input_regexp") {
                    Some(pattern) => matchers::regex(pattern, &mapping.at).map(Test::Regex),
                    None => Ok(Test::Equals(mapping.text("input").unwrap_or_default().into())),
                };
                let Some(output) = mapping.list("outputs").get(index).filter(|output| !output.is_null()) else {
                    continue;
                };
                let uses_groups =
                    matches!(test, Ok(Test::Regex(_))) && output.as_text().is_some_and(|it| it.contains('$'));
                let condition =
                    test.map_or_else(Condition::from, |it| Condition::Value(source.into(), it, mapping.at.clone()));
                self.enter(condition.clone());
                let gap = uses_groups.then(|| Work::Gap(mapping.at.lacks("a group in a map's output")));
                self.push(gap.unwrap_or_else(|| Work::Variable(name.clone())), output);
                self.gates.pop();
                self.enter(condition.negated());
            }
            self.gates.truncate(outer);
        }
    }

    fn enter(&mut self, condition: Condition) {
        self.gates.push(Gate { condition, time: self.steps.len() }.into());
    }

    fn push(&mut self, work: Work<'a>, node: &'a Node) {
        self.steps.push(Step { gates: self.gates.clone(), work, node, reached: Cell::new(false) });
    }
}

/// For a route that only rewrites to the first file that exists: its matchers, and the files with any new query.
fn file_lookup(route: &Node) -> Option<(&Node, Vec<String>)> {
    let ([set], [handler]) = (route.list("match"), route.list("handle")) else { return None };
    let files = set.get("file").filter(|_| handler.text("handler") == Some("rewrite"))?;
    let uri = handler.text("uri")?;
    let query = uri.strip_prefix("{http.matchers.file.relative}").or(uri.strip_prefix("{file_match.relative}"))?;
    files.text("try_policy").is_none_or(|policy| policy.starts_with("first_exist")).then_some(())?;
    route.dismiss_all(&["group"]);
    let names = Some(files.texts("try_files")).filter(|names| !names.is_empty()).unwrap_or(vec!["{path}"]);
    Some((set, names.into_iter().map(|name| format!("{name}{query}")).collect()))
}

/// The proxy of a `php_fastcgi`, which follows a lookup that splits the path.
fn php_proxy<'a>(lookup: &Node, next: &'a Node) -> Option<&'a Node> {
    let [proxy] = next.list("handle") else { return None };
    (lookup.texts("file.split_path") == [".php"] && proxy.text("transport.protocol") == Some("fastcgi"))
        .then_some(proxy)
}

/// The first route of a `php_fastcgi`, which adds a slash to a folder's path.
fn is_php_redirect(route: &Node, rest: &[Node]) -> bool {
    let ([set], [lookup, proxy, ..]) = (route.list("match"), rest) else { return false };
    set.get("file").is_some()
        && route.list("handle").iter().all(|handler| handler.text("status_code") == Some("308"))
        && lookup.list("match").first().is_some_and(|set| php_proxy(set, proxy).is_some())
}

const MAX_INVOCATIONS: usize = 8;
const MAX_STEPS: usize = 100_000;
