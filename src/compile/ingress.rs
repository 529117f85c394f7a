//! Translates an Ingress into claims on its hosts.

mod class;
mod paths;
mod tls;

use std::collections::BTreeMap;
use std::sync::Arc;

use http::StatusCode;
use k8s_openapi::api::networking::v1::{HTTPIngressPath, IngressBackend, IngressSpec};

use self::class::Dialect;
pub use self::class::is_default_class;
pub use self::paths::{PathRule, order};
use self::tls::Https;
use super::service::{self, PortRef, ServicePort, Transport};
use super::{Claim, Fault, Problems, Reader, Reason, Routes};
use crate::model::{Handler, HostPattern, Name, Origin, PathMatch, Proxy, Route};
use crate::source::{Kind, Object};

type Ingress = Object<IngressSpec>;

/// `None` if the Ingress is of another class.
pub fn translate<'a>(ingress: &'a Ingress, reader: &mut Reader<'a>, problems: &mut Problems) -> Option<Vec<Claim>> {
    let dialect = class::dialect(ingress, reader, problems)?;
    let https = Https::read(ingress, dialect, reader, problems);
    let origin = Origin { kind: Kind::Ingress.name(), name: ingress.meta.name.clone() };
    let mut translator = Translator { origin, reader, problems };

    let mut hosts = translator.rules(&ingress.spec);
    let default = ingress.spec.default_backend.as_ref().map(|backend| {
        let handlers = translator.handlers(backend, "spec.defaultBackend");
        translator.route("spec.defaultBackend".into(), PathMatch::Any, handlers)
    });
    let has_rules = !hosts.is_empty();
    for (host, field) in https.hosts_beyond(hosts.keys()) {
        hosts.insert(host, Rules { field, paths: Vec::new(), incidental: has_rules || default.is_none() });
    }
    if default.is_some() && !(has_rules && dialect == Dialect::Nginx) {
        let rules = Rules { field: "spec.defaultBackend".into(), paths: Vec::new(), incidental: has_rules };
        hosts.entry(HostPattern::Any).or_insert(rules);
    }

    let is_solver = ingress.meta.labels.get(SOLVER_LABEL) == Some("true");
    let claims = hosts.into_iter().map(|(host, rules)| {
        let mut claim = Claim {
            routes: Routes::Paths { rules: rules.paths, default: default.clone() },
            incidental: rules.incidental || is_solver,
            nginx: dialect == Dialect::Nginx,
            ..Claim::new(host, rules.field)
        };
        if !is_solver {
            https.secure(&mut claim, &translator.origin, translator.problems);
        }
        claim
    });
    Some(claims.collect())
}

struct Translator<'t, 'a> {
    origin: Origin,
    reader: &'t mut Reader<'a>,
    problems: &'t mut Problems,
}

/// What an Ingress says about one host.
struct Rules {
    field: String,
    paths: Vec<PathRule>,
    incidental: bool,
}

impl Translator<'_, '_> {
    fn rules(&mut self, spec: &IngressSpec) -> BTreeMap<HostPattern, Rules> {
        let mut hosts = BTreeMap::new();
        for (index, rule) in spec.rules.iter().flatten().enumerate() {
            let (field, host) = match rule.host.as_deref().unwrap_or_default() {
                "" => (format!("spec.rules[{index}]"), Ok(HostPattern::Any)),
                host => (format!("spec.rules[{index}].host"), HostPattern::parse(host, HostPattern::OneLabel)),
            };
            let Some(host) = self.problems.check(&field, host) else { continue };
            let rules = hosts.entry(host).or_insert_with(|| Rules { field, paths: Vec::new(), incidental: false });
            let paths = rule.http.iter().flat_map(|http| &http.paths).enumerate();
            rules
                .paths
                .extend(paths.map(|(at, path)| self.path(path, format!("spec.rules[{index}].http.paths[{at}]"))));
            rules.paths.shrink_to_fit();
        }
        hosts
    }

    fn path(&mut self, path: &HTTPIngressPath, field: String) -> PathRule {
        let (matcher, handlers) = match paths::parse(path, &field, self.problems) {
            Ok(matcher) => (matcher, self.handlers(&path.backend, &format!("{field}.backend"))),
            Err(nearest) => (nearest, vec![unavailable("invalid path")]),
        };
        PathRule::new(self.route(field, matcher, handlers))
    }

    fn handlers(&mut self, backend: &IngressBackend, field: &str) -> Vec<Handler> {
        match self.backend(backend, field) {
            Some(port) => vec![Handler::Proxy(Proxy::to(port.upstream).into())],
            None => vec![unavailable("invalid backend")],
        }
    }

    fn backend(&mut self, backend: &IngressBackend, field: &str) -> Option<ServicePort> {
        let Some(backend) = &backend.service else {
            let message = "only a Service can be a backend: give service.name and service.port";
            self.problems.error(field, Reason::UNSUPPORTED, message);
            return None;
        };
        let port = match backend.port.as_ref().map(|port| (port.name.as_deref().unwrap_or_default(), port.number)) {
            None | Some(("", None)) => Ok(PortRef::Only),
            Some(("", Some(number))) => u16::try_from(number).map(PortRef::Number).map_err(|_| {
                Fault::new(Reason::PORT_NOT_FOUND, format!("{number} is not a port: use one from 1 to 65535"))
            }),
            Some((name, _)) => Ok(PortRef::Name(name)),
        };
        let name = Name::new(self.origin.name.namespace.clone(), backend.name.as_str());
        let resolved = port.and_then(|port| service::resolve(self.reader, &name, port, Transport::Tcp));
        let part =
            if resolved.as_ref().is_err_and(|fault| fault.reason == Reason::PORT_NOT_FOUND) { "port" } else { "name" };
        self.problems.check(format_args!("{field}.service.{part}"), resolved)
    }

    fn route(&self, field: String, path: PathMatch, handlers: Vec<Handler>) -> Arc<Route> {
        Route { origin: self.origin.clone(), field: field.into(), path, conditions: Vec::new(), handlers }.into()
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

/// On the Ingresses that cert-manager makes to answer a challenge.
const SOLVER_LABEL: &str = "acme.cert-manager.io/http01-solver";
