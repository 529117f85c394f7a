//! Translates an Ingress into claims on its hosts.

pub mod class;
pub mod nginx;
mod paths;
mod rules;
mod size;
mod table;
mod tls;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use http::StatusCode;
use k8s_openapi::api::networking::v1::{HTTPIngressPath, IngressSpec};

use self::class::Dialect;
pub use self::class::is_default_class;
use self::nginx::{Annotations, HostWide};
pub use self::nginx::{LiveFields, NginxSettings, Remark, Verdict, review};
use self::rules::RouteMaker;
pub use self::table::{Paths, lines};
use self::tls::Https;
use super::{Claim, Problems, Reader, Reason, Routes, denial};
use crate::model::{Handler, HostPattern, Route, TlsPolicy};
use crate::source::{Denial, Key, Kind, Object, meant_hosts};

type Ingress = Object<IngressSpec>;

/// `None` if the Ingress is of another class.
pub fn translate<'a>(ingress: &'a Ingress, reader: &mut Reader<'a>, problems: &mut Problems) -> Option<Vec<Claim>> {
    let dialect = class::dialect(ingress, reader, problems)?;
    let https = Https::read(ingress, dialect, reader, problems);
    let hosts = group_by_host(&ingress.spec, problems);
    let tls_excess = size::tls_excess(ingress, &hosts, &https);
    let excess = tls_excess.clone().or_else(|| size::excess(ingress, &hosts, &https, reader));
    if let Some(excess) = &excess {
        problems.error("spec", Reason::TOO_LARGE, format!("{excess}, so its hosts are denied; split it into several"));
    }
    let denial = reader.denial(&ingress.meta);
    if excess.is_some() || denial != ingress.meta.denial {
        let https = Some(&https).filter(|_| tls_excess.is_none());
        return Some(bare_claims(ingress, dialect, &hosts, https, denial.unwrap_or(Denial::Hosts)));
    }
    let mut annotations = Annotations::new(ingress, dialect, reader, problems);
    let claims = Translator::new(ingress, https, &mut annotations).claims(hosts);
    annotations.finish();
    Some(claims)
}

/// Claims that deny, made without a look at the paths and with hardly one at the annotations.
fn bare_claims(
    ingress: &Ingress,
    dialect: Dialect,
    hosts: &BTreeMap<HostPattern, Rules<'_>>,
    https: Option<&Https>,
    denial: Denial,
) -> Vec<Claim> {
    let annotation = |name| size::annotation(ingress, name).filter(|value| !value.is_empty());
    // A canary has no requests and no protection of its own.
    if annotation("canary") == Some("true") {
        return Vec::new();
    }
    let mut claims: Vec<_> = hosts.iter().map(|(host, rules)| Claim::new(host.clone(), &*rules.field)).collect();
    if hosts.is_empty() && ingress.spec.default_backend.is_some() {
        claims.push(Claim::new(HostPattern::Any, "spec.defaultBackend"));
    }
    let aliases: BTreeSet<_> = size::aliases(ingress).filter(|alias| !hosts.contains_key(alias)).collect();
    let guards_host = ["auth-tls-secret", "server-snippet"].into_iter().any(|name| annotation(name).is_some());
    let listed = https.filter(|_| guards_host).map(|https| https.hosts_beyond(hosts.keys().chain(&aliases)));
    let in_passing = |host, field| Claim { incidental: true, ..Claim::new(host, field) };
    claims.extend(listed.into_iter().flatten().map(|(host, field)| in_passing(host, field)));
    let alias = |alias| Claim { stand_in: true, ..in_passing(alias, "metadata.annotations".into()) };
    claims.extend(aliases.into_iter().map(alias));

    let origin = Key::new(Kind::Ingress, ingress.meta.name.clone()).origin();
    let routes = Routes::Unknown { refusal: denial::route(origin.clone()), guards_host };
    let passes_through = annotation("ssl-passthrough") == Some("true");
    let deny = |mut claim: Claim| {
        let policy = || https.map(|https| https.policy(&claim.host, &mut Problems::default())).unwrap_or_default();
        claim.tls = (!passes_through).then(|| policy().into());
        claim.streams.extend(passes_through.then(|| denial::stream(origin.clone())));
        Claim { nginx: dialect == Dialect::Nginx, ..claim }.denying(denial, routes.clone())
    };
    claims.into_iter().map(deny).collect()
}

/// What an Ingress says about one host.
#[derive(Default)]
struct Rules<'a> {
    /// Of the first rule for it.
    index: usize,
    field: String,
    /// With the field of each.
    paths: Vec<(&'a HTTPIngressPath, String)>,
    incidental: bool,
    /// How many of the last paths are from rules that miswrite the host, and so refuse.
    refused: usize,
    /// No rule writes the host as it should.
    misnamed: bool,
}

fn group_by_host<'a>(spec: &'a IngressSpec, problems: &mut Problems) -> BTreeMap<HostPattern, Rules<'a>> {
    let (mut named, mut meant) = (Vec::new(), Vec::new());
    for (index, rule) in spec.rules.iter().flatten().enumerate() {
        let (field, host) = match rule.host.as_deref().unwrap_or_default() {
            "" => (format!("spec.rules[{index}]"), Ok(HostPattern::Any)),
            host => (format!("spec.rules[{index}].host"), HostPattern::parse(host, HostPattern::OneLabel)),
        };
        match problems.check(&field, host) {
            Some(host) => named.push((host, index, rule, field, false)),
            None => {
                let hosts = meant_hosts(rule.host.as_deref().unwrap_or_default(), HostPattern::OneLabel);
                meant.extend(hosts.take(MOST_MEANT).map(|host| (host, index, rule, field.clone(), true)));
            }
        }
    }
    let mut hosts = BTreeMap::new();
    for (host, index, rule, field, misnamed) in named.into_iter().chain(meant) {
        let rules = hosts.entry(host).or_insert_with(|| Rules { index, field, misnamed, ..Rules::default() });
        let paths = rule.http.iter().flat_map(|http| &http.paths).enumerate();
        rules.refused += if misnamed { paths.clone().count() } else { 0 };
        rules.paths.extend(paths.map(|(at, path)| (path, format!("spec.rules[{index}].http.paths[{at}]"))));
    }
    hosts
}

struct Translator<'r, 't, 'a> {
    spec: &'a IngressSpec,
    https: Https,
    annotations: &'r mut Annotations<'t, 'a>,
    purpose: Purpose,
    host_wide: HostWide,
    /// Set for a stand-in, whose routes only keep their places.
    denial: Option<Denial>,
}

#[derive(Clone, Copy, PartialEq)]
enum Purpose {
    Ordinary,
    /// cert-manager made it, to answer a challenge on another Ingress's host.
    Solver,
    Canary,
}

impl<'r, 't, 'a> Translator<'r, 't, 'a> {
    fn new(ingress: &'a Ingress, https: Https, annotations: &'r mut Annotations<'t, 'a>) -> Self {
        let purpose = match ingress.meta.labels.get(SOLVER_LABEL) {
            Some("true") => Purpose::Solver,
            _ if nginx::Canary::is_asked(annotations) => Purpose::Canary,
            _ => Purpose::Ordinary,
        };
        let host_wide = if purpose == Purpose::Ordinary { nginx::host_wide(annotations) } else { HostWide::default() };
        Self { spec: &ingress.spec, https, annotations, purpose, host_wide, denial: ingress.meta.denial }
    }

    fn claims(mut self, mut hosts: BTreeMap<HostPattern, Rules<'a>>) -> Vec<Claim> {
        let (has_rules, has_default) =
            (self.spec.rules.iter().flatten().next().is_some(), self.spec.default_backend.is_some());
        let stand_ins = self.stand_ins(&hosts);
        let taken = hosts.keys().chain(stand_ins.iter().map(|claim| &claim.host));
        for (host, field) in self.https.hosts_beyond(taken) {
            hosts.insert(host, Rules { field, incidental: has_rules || !has_default, ..Rules::default() });
        }
        // What is meant for the rules' hosts as a whole must not spread to the fallback, nor be avoided through it.
        let only_for_rules = self.annotations.dialect == Dialect::Nginx || self.host_wide != HostWide::default();
        if has_default && !(has_rules && only_for_rules) {
            let rules = Rules { field: "spec.defaultBackend".into(), incidental: has_rules, ..Rules::default() };
            hosts.entry(HostPattern::Any).or_insert(rules);
        }
        hosts.into_iter().map(|(host, rules)| self.claim(host, &rules)).chain(stand_ins).collect()
    }

    fn claim(&mut self, host: HostPattern, rules: &Rules<'a>) -> Claim {
        let (listed, nginx) = (self.https.lists(&host), self.annotations.dialect == Dialect::Nginx);
        let refuses = self.denial.is_some() || rules.misnamed;
        let mut maker = RouteMaker {
            annotations: self.annotations,
            host: &host,
            listed,
            is_canary: self.purpose == Purpose::Canary,
            refuses,
        };
        let paths = rules.paths.iter().enumerate().flat_map(|(at, (path, field))| {
            maker.refuses = refuses || at + rules.refused >= rules.paths.len();
            maker.path(path, field)
        });
        let paths = paths.collect::<Box<[_]>>().into();
        maker.refuses = refuses;
        let default = self.spec.default_backend.as_ref().and_then(|backend| maker.default_backend(backend));
        let mut paths = Paths { rules: paths, default, host_wide: None };
        let mut claim = Claim { incidental: true, nginx, ..Claim::new(host, &*rules.field) };
        if self.purpose == Purpose::Ordinary {
            claim.incidental = rules.incidental;
            let mut wide = HostWide { listed: listed && nginx, ..self.host_wide.clone() };
            wide.regex =
                nginx && rules.paths.iter().any(|(path, _)| nginx::is_regex(self.annotations, paths::written(path)));
            wide.expects = nginx::expectations(self.annotations, listed || self.https.redirect == Some(true));
            claim.redirect = (!refuses).then(|| self.redirect(listed, &mut wide)).flatten();
            if !self.pass_through(&mut claim, rules) {
                let policy = self.https.policy(&claim.host, self.annotations.problems);
                claim.tls = Some(TlsPolicy { client_auth: wide.client_auth.clone(), ..policy }.into());
            }
            wide.client_auth.take_if(|_| claim.tls.is_none());
            paths.host_wide = (wide != HostWide::default()).then(|| wide.into());
        }
        match self.denial.filter(|denial| *denial != Denial::Routes) {
            Some(denial) if !claim.incidental => {
                let guards_host =
                    denial == Denial::Hosts && !(self.host_wide.guard.is_empty() && self.host_wide.lead.is_empty());
                claim
                    .denying(denial, Routes::Unknown { refusal: denial::route(self.annotations.origin()), guards_host })
            }
            Some(denial @ Denial::Unclaimed) => claim.denying(denial, Routes::Paths(paths)),
            _ => Claim { routes: Routes::Paths(paths), ..claim },
        }
    }

    /// In ingress-nginx's class, a host is under `spec.tls` for all its Ingresses once it is for one.
    fn redirect(&mut self, listed: bool, wide: &mut HostWide) -> Option<Arc<Route>> {
        let (annotated, redirect) = nginx::to_https(self.annotations, self.https.redirect);
        let wanted = self.https.redirect.or(annotated);
        if !listed && self.annotations.dialect == Dialect::Nginx {
            wide.redirect_if_listed = wanted.is_none().then(|| redirect.clone());
            wide.hsts_if_listed = nginx::hsts(self.annotations);
        }
        wanted.unwrap_or(listed).then_some(redirect)
    }

    /// Whether the host's TLS connections go to a backend as they are.
    fn pass_through(&mut self, claim: &mut Claim, rules: &Rules<'a>) -> bool {
        if self.annotations.flag("ssl-passthrough") != Some(true) {
            return false;
        }
        if (self.denial.is_some() || rules.misnamed) && claim.host != HostPattern::Any && !rules.incidental {
            claim.streams = vec![denial::stream(self.annotations.origin())];
            return true;
        }
        let served = &rules.paths[..rules.paths.len() - rules.refused];
        let root = served.iter().find(|(path, _)| paths::written(path) == "/").or(served.first());
        let Some((path, field)) = root.filter(|_| claim.host != HostPattern::Any) else {
            let message = "ssl-passthrough needs a rule with a host and a path, so this is served without it";
            self.annotations.problems.warning(&rules.field, Reason::UNSUPPORTED, message);
            return false;
        };
        let mut maker = RouteMaker {
            annotations: self.annotations,
            host: &claim.host,
            listed: false,
            is_canary: false,
            refuses: false,
        };
        let port = maker.resolve(&path.backend, &format!("{field}.backend"));
        claim.streams = nginx::passthrough(self.annotations, port.as_ref());
        true
    }

    fn stand_ins(&mut self, hosts: &BTreeMap<HostPattern, Rules<'a>>) -> Vec<Claim> {
        if self.purpose != Purpose::Ordinary {
            return Vec::new();
        }
        let mut ruled: Vec<_> = hosts.iter().collect();
        ruled.sort_by_key(|(_, rules)| rules.index);
        let ruled: Vec<_> = ruled.into_iter().map(|(host, _)| host).collect();
        let mut claims = nginx::stand_ins(self.annotations, &ruled);
        let mut seen = BTreeSet::new();
        claims.retain(|claim| seen.insert(claim.host.clone()));
        for claim in &mut claims {
            claim.nginx = self.annotations.dialect == Dialect::Nginx;
            claim.tls = Some(self.https.policy(&claim.host, self.annotations.problems).into());
        }
        claims
    }
}

/// A broken route stays in its table, so that its requests do not reach a broader one.
fn unavailable(reason: &'static str) -> Handler {
    Handler::Refuse { status: StatusCode::SERVICE_UNAVAILABLE, reason }
}

/// Where an annotation is written, as the field of a problem.
fn annotation_field(key: &str) -> String {
    format!("metadata.annotations[{key}]")
}

/// Of the hosts in one rule's text, each of which gets a copy of its paths.
const MOST_MEANT: usize = 16;
const SOLVER_LABEL: &str = "acme.cert-manager.io/http01-solver";
