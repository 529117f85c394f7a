//! What one Ingress's annotations do to the other Ingresses on its host, and what theirs do to it.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::annotations::{NO_EFFECT, field};
use super::{Annotations, HeaderNames, client_tls, redirects, snippet, strays};
use crate::compile::hosts::{Bid, Findings};
use crate::compile::ingress::{Paths, unavailable};
use crate::compile::{Problem, Reason, Severity, values};
use crate::model::{ClientAuth, Handler, Route};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct HostWide {
    /// Routes that come before all paths.
    pub lead: Vec<Arc<Route>>,
    pub client_auth: Option<ClientAuth>,
    /// Checks the client's certificate, or denies the host, at the start of every path.
    pub guard: Vec<Handler>,
    /// The request headers that its `server-snippet` lets through.
    pub header_names: Option<HeaderNames>,
    /// Every path of ingress-nginx's class becomes a regular expression.
    pub regex: bool,
    /// It has the host under `spec.tls`.
    pub listed: bool,
    /// What it gains if another Ingress has the host under `spec.tls`.
    pub redirect_if_listed: Option<Arc<Route>>,
    pub hsts_if_listed: Option<Handler>,
    /// Annotations whose effect depends on the other Ingresses.
    pub expects: Vec<(&'static str, Expectation)>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Expectation {
    /// Some Ingress has the host under `spec.tls`.
    Listed,
    NoRegex,
    /// No Ingress checks client certificates in a way that this one does not.
    OwnChecks,
}

/// The part that is the same for all of an Ingress's hosts.
pub fn host_wide(annotations: &mut Annotations<'_, '_>) -> HostWide {
    let (snippet, header_names) = snippet::for_host(annotations);
    // What was not understood may be what protects the other Ingresses on the host.
    let broken = annotations.denied.then(|| unavailable("the host's server-snippet is not understood"));
    refuse_unsupported(annotations);
    strays::refuse(annotations);
    // A value that cannot be read must not leave the routes open to plain HTTP.
    let is_no = |text: &&str| ["", "no", "off"].iter().any(|no| text.eq_ignore_ascii_case(no));
    if let Some(text) = annotations.peek("force-ssl-redirect").filter(|text| !is_no(text)) {
        annotations.or_deny("force-ssl-redirect", values::boolean(text));
    }
    let (client_auth, checks) = client_tls::read(annotations);
    let guard = broken.into_iter().chain(checks).collect();
    let lead = snippet.into_iter().chain(redirects::app_root(annotations));
    HostWide { lead: lead.collect(), client_auth, guard, header_names, ..HostWide::default() }
}

/// `listed` says that the Ingress itself has the host under `spec.tls`.
pub fn expectations(annotations: &Annotations<'_, '_>, listed: bool) -> Vec<(&'static str, Expectation)> {
    let is = |name, wanted| annotations.peek(name).is_some_and(|text| values::boolean(text) == Ok(wanted));
    let waits = !listed && !is("force-ssl-redirect", true) && !is("ssl-redirect", false);
    let checks = annotations.peek("auth-tls-secret").is_some();
    let all = [
        ("ssl-redirect", Expectation::Listed, waits),
        ("preserve-trailing-slash", Expectation::Listed, waits),
        ("use-port-in-redirects", Expectation::Listed, waits && !is("from-to-www-redirect", true)),
        ("use-regex", Expectation::NoRegex, is("use-regex", false)),
        ("auth-tls-verify-client", Expectation::OwnChecks, checks),
        ("auth-tls-error-page", Expectation::OwnChecks, checks),
        ("auth-tls-pass-certificate-to-upstream", Expectation::OwnChecks, checks),
    ];
    let given = all.into_iter().filter(|(name, _, applies)| *applies && annotations.given(name).is_some());
    given.map(|(name, expectation, _)| (name, expectation)).collect()
}

/// Tells each of a host's Ingresses where another overrides it.
pub fn remarks<'a>(ingresses: impl Iterator<Item = (&'a Bid, &'a Paths)> + Clone, findings: &mut Findings) {
    let wide = || ingresses.clone().filter_map(|(bid, paths)| Some((bid, paths.host_wide.as_deref()?)));
    let first = |has: fn(&HostWide) -> bool| wide().find(|(_, wide)| has(wide));
    let (listed, regex) = (first(|wide| wide.listed), first(|wide| wide.regex));
    let (guarded, rooted) = (first(|wide| wide.client_auth.is_some()), first(|wide| app_root(wide).is_some()));
    let (named, denier) = (first(|it| it.header_names.is_some()), first(|it| it.guard.iter().any(Handler::answers)));
    let passer = ingresses.clone().map(|(bid, _)| bid).find(|bid| !bid.claim.streams.is_empty());

    remark_on_canaries(ingresses.clone(), findings);
    for (bid, own) in wide() {
        let host = &bid.claim.host;
        let mut warn = |name: &str, message: String| {
            findings.add(bid, Problem::new(Severity::Warning, field(name), NO_EFFECT, message));
        };
        let loses_to = |other: &Bid| format!("on {host}, which Ingresses share, that of {} holds too", other.key());
        for (name, expectation) in &own.expects {
            let unmet = match expectation {
                Expectation::Listed => {
                    listed.is_none().then(|| format!("it has no effect on {host}, which is not under spec.tls"))
                }
                Expectation::NoRegex => regex.map(|(other, _)| {
                    format!("it has no effect: {} makes every path of {host} an expression", other.key())
                }),
                Expectation::OwnChecks => guarded.filter(|(_, it)| it.guard != own.guard).map(|(it, _)| loses_to(it)),
            };
            unmet.into_iter().for_each(|message| warn(name, message));
        }
        if let (Some(root), Some((other, older))) = (app_root(own), rooted)
            && app_root(older) != Some(root)
        {
            warn("app-root", format!("it has no effect on {host}, where that of the older {} holds", other.key()));
        }
        if let (Some(names), Some((other, older))) = (own.header_names, named)
            && older.header_names != Some(names)
        {
            warn("server-snippet", format!("the older {} decides which headers {host} takes", other.key()));
        }
    }
    for (bid, paths) in ingresses.clone() {
        let host = &bid.claim.host;
        let is_other = |other: &&Bid| other.key() != bid.key() && paths.serves_more_than_challenges();
        if let Some(other) = denier.map(|(other, _)| other).filter(is_other) {
            let message = format!("requests for {host} are denied until a protection of {} is mended", other.key());
            findings.add(bid, Problem::new(Severity::Error, &bid.claim.field, Reason::ROUTE_CONFLICT, message));
        }
        if let Some(other) = passer.filter(is_other) {
            let message = format!(
                "{} passes the TLS connections for {host} through, so these paths hold only for plain HTTP",
                other.key()
            );
            findings.add(bid, Problem::new(Severity::Warning, &bid.claim.field, PASSED_THROUGH, message));
        }
    }
}

fn remark_on_canaries<'a>(ingresses: impl Iterator<Item = (&'a Bid, &'a Paths)> + Clone, findings: &mut Findings) {
    let rules = || ingresses.clone().flat_map(|(bid, paths)| paths.written().map(move |rule| (bid, rule)));
    let mut waiting = BTreeMap::new();
    for (bid, (path, route, canary)) in rules() {
        if let Some(canary) = canary {
            waiting.entry(path).or_insert((bid, route, canary));
        }
    }
    for (_, (path, main, _)) in rules().filter(|(_, (.., canary))| canary.is_none()) {
        if let Some((bid, own, canary)) = waiting.remove(path)
            && let Some(problem) = canary.problem(main, &own.field)
        {
            findings.add(bid, problem);
        }
    }
}

fn app_root(wide: &HostWide) -> Option<&[Handler]> {
    wide.lead.last().filter(|route| *route.field == field("app-root")).map(|route| &*route.handlers)
}

fn refuse_unsupported(annotations: &mut Annotations<'_, '_>) {
    const NO_FIREWALL: &str = "Lintel has no web application firewall";
    let enabled = annotations.protection_flag("enable-modsecurity");
    let asked = [
        ("enable-modsecurity", enabled == Some(true)),
        ("enable-owasp-core-rules", annotations.protection_flag("enable-owasp-core-rules") == Some(true)),
        ("modsecurity-snippet", annotations.text("modsecurity-snippet").is_some()),
    ];
    for (name, _) in asked.into_iter().filter(|(_, asked)| *asked && enabled != Some(false)) {
        annotations.unsupported(name, NO_FIREWALL);
    }
    if annotations.text("stream-snippet").is_some() {
        annotations.unsupported("stream-snippet", "use a listener in the LintelConfig, or a TCPRoute, instead");
    }
}

/// Another Ingress hands the host's TLS connections to its own backend.
pub const PASSED_THROUGH: Reason = Reason("PassedThrough");
