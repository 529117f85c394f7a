//! Lowers Caddy's configuration to objects: one walk through each server for each of its hosts.

mod actions;
mod certificates;
mod change;
mod companions;
mod condition;
mod effect;
mod error_pages;
mod expression;
mod files;
mod guards;
mod headers;
mod layer4;
mod listeners;
mod matchers;
mod merge;
mod placeholders;
mod proxy;
mod routes;
mod selection;
mod sites;
mod steps;
mod tls;
mod values;
mod walk;

use std::collections::BTreeMap;

use serde_json::{Value, json};

use self::certificates::Certificates;
use self::companions::Companions;
use self::condition::Condition;
use self::listeners::{Binding, Listeners};
use self::sites::Served;
use self::walk::Walk;
use super::Session;
use super::node::Node;

pub(super) fn objects(config: &Node, session: &mut Session<'_>) -> Vec<Value> {
    let mut shared = Shared { session, companions: Companions::default(), body_limits: BTreeMap::new() };
    let mut certificates = Certificates::read(config, &mut shared);
    let mut listeners = Listeners::new(config);
    let mut served = Vec::new();
    for (_, server) in config.map("apps.http.servers") {
        served.extend(serve(server, &mut listeners, &mut certificates, &mut shared));
    }
    for (_, server) in config.map("apps.layer4.servers") {
        listeners.add_layer4(server, shared.session);
    }
    process_settings(config, shared.session);

    let sites = sites::assemble(served, &listeners, shared.session);
    let mut settings = json!({"fileRoots": shared.companions.file_roots()});
    values::extend(&mut settings, listeners.settings());
    values::extend(&mut settings, certificates.settings());
    let settings = values::pruned(settings);
    let settings = (settings != json!({})).then(|| sites::object("LintelConfig", "lintel", settings));
    let objects: Vec<_> = settings.into_iter().chain(sites).chain(shared.companions.objects).collect();
    session.findings.extend(config.unread());
    if objects.is_empty() {
        session.report(config.at.on(0).error("there is no site in it"));
    }
    objects
}

/// What lowering any part may add to.
struct Shared<'a, 'b> {
    session: &'a mut Session<'b>,
    companions: Companions,
    /// The first one of each host.
    body_limits: BTreeMap<Option<String>, Value>,
}

fn serve(
    server: &Node,
    listeners: &mut Listeners,
    certificates: &mut Certificates,
    shared: &mut Shared<'_, '_>,
) -> Vec<Served> {
    let hosts = hosts(server, shared.session);
    let bindings = listeners.add_http(server, &hosts, shared.session);
    let [main, errors] = steps::flatten(server);
    let redirects = !(server.flag("automatic_https.disable_redirects") | server.flag("automatic_https.disable"));
    let manual = server.get("automatic_https.disable").filter(|_| bindings.iter().any(|binding| binding.secure));
    shared.session.advise(manual, "Lintel gets a certificate for each HTTPS site that has no tls.secret");
    let mut served = Vec::new();
    for (host, at) in &hosts {
        let host = host.as_deref();
        shared.companions.site = sites::name(host);
        let facts = facts(host, &hosts);
        let (drafts, variables) = Walk::new(&main, host, shared).requests(facts.clone());
        let pages = Walk::new(&errors, host, shared).errors(facts, variables);
        let spec = routes::spec(drafts, &error_pages::lower(pages, shared.session), shared.session);
        for Binding { listener, secure, fence } in &bindings {
            let mut spec = spec.clone();
            let tls = secure.then(|| tls::lower(server, host, certificates, shared)).map(|tls| {
                tls.unwrap_or_else(|gap| {
                    routes::prepend(&mut spec, actions::refusal(gap, shared.session));
                    json!({})
                })
            });
            fence.iter().for_each(|fence| routes::prepend(&mut spec, fence.clone()));
            let (host, listener, at) = (host.map(String::from), listener.clone(), at.clone());
            served.push(Served { host, listener, tls, redirects, spec, at });
        }
    }
    steps::report_unreached(main.iter().chain(&errors), shared.session);
    served
}

/// The hosts that the outermost routes name, and `None` if any is for all hosts.
fn hosts(server: &Node, session: &mut Session<'_>) -> Hosts {
    let mut hosts = BTreeMap::new();
    for route in server.list("routes") {
        let sets: Vec<_> = route.list("match").iter().map(|set| set.texts("host")).collect();
        let check = |text: &&str| matchers::host(text).ok_or_else(|| route.at.lacks(format_args!("the host {text}")));
        let named = sets.iter().flatten().filter_map(|text| session.check(check(text))).map(Some);
        let for_all = (sets.is_empty() || sets.iter().any(Vec::is_empty)).then_some(None);
        for host in named.chain(for_all) {
            hosts.entry(host).or_insert_with(|| route.at.clone());
        }
    }
    hosts
}

type Hosts = BTreeMap<Option<String>, super::Place>;

/// What is known of a request that gets to this host's Site, and not to a more specific one.
fn facts(host: Option<&str>, hosts: &Hosts) -> Vec<Condition> {
    let own = host.map_or(Condition::ALWAYS, |host| Condition::Host(host.into()));
    let others = hosts.keys().flatten().filter(|other| Some(other.as_str()) != host).cloned().map(Condition::Host);
    let narrower: Vec<_> = others.filter(|other| other.implies(&own)).map(Condition::negated).collect();
    [vec![own], narrower].concat()
}

/// Settings of Caddy's process. Lintel's are flags, so no object can hold them.
fn process_settings(config: &Node, session: &mut Session<'_>) {
    if config.flag("admin.disabled") {
        config.dismiss_all(&["admin"]);
    }
    config.dismiss_all(&["admin.config.persist"]);
    for (_, authority) in config.map("apps.pki.certificate_authorities") {
        authority.dismiss_all(&["install_trust"]);
    }
    let admin = config.get("admin").filter(|admin| admin.get("disabled").is_some() || !admin.unread().is_empty());
    let admin = admin.filter(|admin| !admin.flag("disabled"));
    for (node, advice) in [
        (admin, "Lintel's admin port is read-only, and set with --admin"),
        (config.get("logging"), "Lintel's log is set with --log-level and --log-format"),
        (config.get("storage"), "Lintel keeps certificates in Secrets, or in --state-dir, and gets them anew"),
        (config.get("apps.http.metrics"), "Lintel's metrics are always on, at --metrics"),
        (config.get("apps.http.grace_period"), "set the grace period with --drain-timeout"),
        (config.get("apps.http.shutdown_delay"), "set this delay with --shutdown-delay"),
    ] {
        session.advise(node, advice);
    }
}

impl Session<'_> {
    /// For a setting that Lintel meets in another way.
    fn advise(&mut self, setting: Option<&Node>, advice: &str) {
        if let Some(setting) = setting {
            setting.dismiss();
            self.report(setting.at.warning(advice));
        }
    }
}
