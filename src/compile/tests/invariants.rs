//! What holds of every compile, while objects of every kind come, go, break and lose their namespaces.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use serde_json::Value;

use super::incremental::{Kept, entries};
use super::random::{HOSTS, Maker, PATHS, mirrored, surroundings};
use super::{NOW, objects};
use crate::api::LintelConfigSpec;
use crate::compile::{Reason, Report, Severity, Status};
use crate::model::{
    Bind, Config, Handler, HostPattern, Matcher, Name, Origin, PathMatch, RequestProtocol, Route, RouteTable,
    ServerProtocol,
};
use crate::source::{Entry, Key, Kind, Objects};

#[test]
fn with_objects_of_every_kind_each_host_has_one_owner_and_no_protected_route_is_open() {
    let (start, mut proxied, mut denied) = (objects(&surroundings()), 0, 0);
    for seed in 0..40 {
        let mut maker = Maker(Rng::with_seed(seed));
        // The second has, of each object that cannot be read, the version that was meant.
        let (mut kept, mut meant) = (Kept::of(&start), Kept::of(&start));
        let mirrors = seed % 2 == 0;
        for object in maker.neighbours().iter().filter(|_| mirrors).flat_map(|it| [mirrored(it), it.clone()]) {
            put(&mut maker, &object, &mut kept.objects, &mut meant.objects);
        }
        for step in 0..16 {
            for _ in 0..if step == 0 && !mirrors { 10 } else { maker.0.usize(1..4) } {
                change(&mut maker, mirrors, &mut kept.objects, &mut meant.objects);
            }
            let place = format!("seed {seed}, step {step}");
            let config = kept.assert_agrees(NOW, &place);
            let intended = meant.compile(NOW).config;
            let problems = kept.report.values().flat_map(|entry| &entry.problems);
            assert!(problems.clone().all(|problem| problem.reason != Reason::INTERNAL_ERROR), "{place}");
            assert_one_owner(&kept, &place);
            assert_terminating_namespaces_yield(&kept, &place);
            for request in requests(&config) {
                let (answer, intended) = (request.answer(&config), request.answer(&intended));
                let place = format!("{place}: {request:?} gets {answer:?}, and was to get {intended:?}");
                assert_protected(&request, &answer, &kept.report, &place);
                // Plain HTTP is refused where it would have been redirected, which leaves other routes there.
                let is_open = matches!(answer, Answer::Proxied { .. });
                let is_same = answer == intended || intended == Answer::Redirected;
                assert!(!is_open || is_same || is_lost_to_owner(&request, &intended, &config), "{place}");
                proxied += usize::from(is_open);
                denied += usize::from(!is_open && matches!(intended, Answer::Proxied { .. }));
            }
        }
    }
    assert!(proxied > 1000 && denied > 1000, "too little is tried: {proxied} and {denied}");
}

fn change(maker: &mut Maker, mirrors: bool, actual: &mut Objects, meant: &mut Objects) {
    let contenders: Vec<_> = actual.keys().filter(|key| key.kind > Kind::IngressClass).cloned().collect();
    let going = maker.0.choice(contenders).filter(|key| key.kind != Kind::GatewayClass && maker.0.u8(..4) == 0);
    if let Some(key) = going {
        return [actual, meant].into_iter().for_each(|objects| objects.remove(&key));
    }
    let object = maker.object();
    for object in mirrors.then(|| mirrored(&object)).into_iter().chain([object]) {
        put(maker, &object, actual, meant);
    }
}

fn put(maker: &mut Maker, object: &Value, actual: &mut Objects, meant: &mut Objects) {
    let only = |objects: Objects| -> (Key, Entry) {
        let mut given = entries(&objects).into_iter().filter(|(_, entry)| entry.file.is_some());
        given.next().expect("it yields an object or a stand-in")
    };
    let (key, sound) = only(Objects::from_yaml(&object.to_string()));
    let damaged = maker.damaged(object).filter(|_| maker.0.u8(..4) == 0);
    let damaged = damaged.map(|text| only(Objects::from_damaged_yaml(&text)));
    assert!(damaged.as_ref().is_none_or(|(same, entry)| *same == key && entry.object.meta().denial.is_some()));
    actual.insert(key.clone(), damaged.map_or(sound.clone(), |(_, entry)| entry));
    meant.insert(key, sound);
}

/// On a host that namespaces share, a guest whose routes cannot be read refuses only after the others' routes.
fn is_lost_to_owner(request: &Request, intended: &Answer, config: &Config) -> bool {
    let (Answer::Proxied { origin: guest, .. }, Answer::Proxied { origin: owner, .. }) =
        (intended, request.answer(config))
    else {
        return false;
    };
    let mut tables = config.servers[&request.bind].hosts.best(&request.host).unwrap().tables.values();
    let has = |table: &RouteTable, origin: &Origin| table.routes.iter().any(|route| route.origin == *origin);
    guest.name.namespace != owner.name.namespace && tables.any(|table| has(table, guest) && has(table, &owner))
}

fn assert_one_owner(kept: &Kept, place: &str) {
    let settings = kept.objects.get::<LintelConfigSpec>(&Name::new("", "lintel"));
    let shares = settings.iter().flat_map(|settings| &settings.spec.shared_hosts).flat_map(|share| &share.hosts);
    let shared: Vec<_> = shares.map(|host| host.to_string()).collect();
    let mut owners = BTreeMap::<_, Vec<_>>::new();
    for (key, entry) in &kept.report {
        let Status::Hosts(served) = &entry.status else { continue };
        let ingress = kept.objects.get::<k8s_openapi::api::networking::v1::IngressSpec>(&key.name);
        let class = ingress.filter(|_| key.kind == Kind::Ingress).and_then(|it| it.spec.ingress_class_name.as_deref());
        for host in &served.hosts {
            owners.entry(host.to_string()).or_default().push((&key.name.namespace, class == Some("nginx")));
        }
    }
    for (host, owners) in owners {
        let is_shared = shared.iter().any(|share| *share == host || (share == "*.y.test" && host.ends_with(".y.test")));
        // Ingresses of ingress-nginx's class join an owner of that class.
        let others: BTreeSet<_> = owners.iter().filter(|(_, nginx)| !nginx).map(|(namespace, _)| namespace).collect();
        let all: BTreeSet<_> = owners.iter().map(|(namespace, _)| namespace).collect();
        let may_be_joined = owners.iter().any(|(namespace, nginx)| *nginx && others.iter().all(|it| *it == namespace));
        let is_under_wildcard = !host.starts_with('*') && others.len() <= 1;
        assert!(is_shared || all.len() == 1 || may_be_joined || is_under_wildcard, "{place}: {host}: {owners:?}");
    }
}

fn assert_terminating_namespaces_yield(kept: &Kept, place: &str) {
    let terminating = kept.objects.of_kind(Kind::Namespace, None).map(|(key, _)| &key.name.name);
    let terminating: Vec<_> = terminating.filter(|namespace| kept.objects.is_terminating(namespace)).collect();
    for (key, entry) in kept.report.iter().filter(|(key, _)| !terminating.contains(&&key.name.namespace)) {
        let is_own = |reason: Reason| match key.kind {
            Kind::Ingress | Kind::Site => reason == Reason::HOST_TAKEN,
            Kind::Gateway => ["HostnameConflict", "ProtocolConflict"].contains(&reason.0),
            _ => false,
        };
        let losses = entry.problems.iter().filter(|it| it.severity == Severity::Error && is_own(it.reason));
        for problem in losses {
            let names = |namespace: &&_| problem.message.contains(&format!(" {namespace}/"));
            assert!(!terminating.iter().any(names), "{place}: {key}: {problem}");
        }
    }
}

fn assert_protected(request: &Request, answer: &Answer, report: &Report, place: &str) {
    let Answer::Proxied { origin, checks_address, checks_certificate, .. } = answer else { return };
    assert!(&*origin.name.name != "guarded" || *checks_address, "{place}");
    assert!(&*origin.name.name != "mutual" || *checks_certificate, "{place}");
    // A Site's modifiers are for all requests, so on its host none reaches a wildcard or the fallback around them.
    let host = HostPattern::Exact(request.host.parse().unwrap());
    let serves = |key: &Key| matches!(&report[key].status, Status::Hosts(served) if served.hosts.contains(&host));
    let is_guarded = report.keys().any(|key| key.kind == Kind::Site && &*key.name.name == "guarded" && serves(key));
    let is_own = report.keys().any(|key| key.origin() == *origin && serves(key));
    assert!(request.bind != Bind::Http || !is_guarded || is_own || *checks_address, "{place}");
}

#[derive(Debug)]
pub struct Request {
    pub bind: Bind,
    pub host: String,
    pub path: &'static str,
}

#[derive(Debug, PartialEq)]
pub enum Answer {
    Proxied {
        origin: Origin,
        checks_address: bool,
        checks_certificate: bool,
        has_backend_tls: bool,
    },
    Redirected,
    Refused,
    /// No route takes it, or it does not get as far as HTTP.
    Nothing,
}

fn requests(config: &Config) -> Vec<Request> {
    let hosts = HOSTS.iter().map(|host| host.replace('*', "any")).chain(["other.test".into()]);
    let on_host = |host: String| {
        let on_port = move |bind: &Bind| {
            PATHS.iter().map(|path| Request { bind: *bind, host: host.clone(), path }).collect::<Vec<_>>()
        };
        config.servers.keys().flat_map(on_port)
    };
    hosts.flat_map(on_host).collect()
}

impl Request {
    /// Reads the routes as the proxy does, for a GET from a client that passes every check.
    pub fn answer(&self, config: &Config) -> Answer {
        let Some(server) = config.servers.get(&self.bind) else { return Answer::Nothing };
        let Some(host) = server.hosts.best(&self.host) else { return Answer::Nothing };
        let is_plain = server.protocol == ServerProtocol::Http;
        let is_relayed = host.tables.matching(&self.host).any(|table| !table.streams.is_empty());
        if !is_plain && (host.tls.is_none() || is_relayed) {
            return Answer::Nothing;
        }
        let fallback = server.hosts.get(&HostPattern::Any).filter(|_| host.falls_back);
        let tables = [host].into_iter().chain(fallback).flat_map(|host| host.tables.matching(&self.host));
        let (mut checks_address, mut asks) = (false, host.tls.as_ref().is_some_and(|tls| tls.client_auth.is_some()));
        for route in tables.flat_map(|table| &table.routes).filter(|route| self.matches(route, is_plain)) {
            for handler in &route.handlers {
                match handler {
                    Handler::Guard(_) => checks_address = true,
                    // That is how an Ingress turns away a client with no certificate, as any on plain HTTP is.
                    Handler::When { handlers, .. } => asks |= matches!(handlers[..], [Handler::Refuse { .. }]),
                    Handler::Redirect { .. } => return Answer::Redirected,
                    Handler::Proxy(proxy) => {
                        let Some(upstream) = proxy.backends.iter().find_map(|backend| backend.upstream.as_ref()) else {
                            return Answer::Refused;
                        };
                        let (origin, has_backend_tls) = (route.origin.clone(), upstream.tls.is_some());
                        return Answer::Proxied { origin, checks_address, checks_certificate: asks, has_backend_tls };
                    }
                    _ if handler.answers() => return Answer::Refused,
                    _ => {}
                }
            }
        }
        Answer::Nothing
    }

    fn matches(&self, route: &Route, is_plain: bool) -> bool {
        let holds = |condition: &Matcher| *condition == Matcher::Protocol(RequestProtocol::Http) && is_plain;
        route.conditions.iter().all(holds)
            && match &route.path {
                PathMatch::Any => true,
                PathMatch::Exact(path) => self.path == &**path,
                PathMatch::Prefix(path) | PathMatch::StartsWith(path) => self.path.starts_with(&**path),
                PathMatch::Regex(pattern) => pattern.is_match(self.path).unwrap(),
            }
    }
}
