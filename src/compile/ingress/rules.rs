//! Turns an Ingress's rules and backends into routes.

use std::sync::Arc;

use k8s_openapi::api::networking::v1::{HTTPIngressPath, IngressBackend};

use super::nginx::{self, Annotations, Canary, Place};
use super::table::{PathRule, Role};
use super::{Dialect, paths, unavailable};
use crate::compile::service::{self, PortRef, ServicePort, Transport};
use crate::compile::{Fault, Reason, denial};
use crate::model::{Handler, HostPattern, Name, PathMatch, Route, decode_path};

/// Makes the routes of one Ingress on one host.
pub struct RouteMaker<'r, 't, 'a> {
    pub annotations: &'r mut Annotations<'t, 'a>,
    pub host: &'r HostPattern,
    /// The host is under `spec.tls`.
    pub listed: bool,
    pub is_canary: bool,
    /// The Ingress is a stand-in, whose routes only keep their places.
    pub refuses: bool,
}

impl<'r> RouteMaker<'r, '_, '_> {
    /// The rule for a path, and any that ingress-nginx would add for it.
    pub fn path(&mut self, path: &'r HTTPIngressPath, field: &str) -> Vec<PathRule> {
        let (written, dialect) = (paths::written(path), self.annotations.dialect);
        let regex = nginx::is_regex(self.annotations, written);
        let matcher = paths::parse(path, field, (dialect, regex), self.annotations.problems);
        let mut place = self.place(&path.backend, &format!("{field}.backend"));
        (place.path, place.is_regex) = (written, matches!(matcher, Ok(PathMatch::Regex(_))));
        let (role, handlers) = match self.is_canary {
            true if self.refuses => return Vec::new(),
            false if self.refuses => (Role::Serves, vec![denial::REFUSAL]),
            true => (Role::Canary(Canary::read(self.annotations, &place).into()), Vec::new()),
            false => (Role::Serves, nginx::handlers(self.annotations, &place)),
        };
        let mut rules = vec![match matcher {
            Ok(matcher) => PathRule::new(self.route(field, matcher, handlers), written, role),
            Err(_) if self.is_canary => return Vec::new(),
            Err(guess) => {
                let guarded = matches!(handlers[..], [Handler::Refuse { .. }])
                    || handlers.iter().any(|handler| matches!(handler, Handler::Guard(_)));
                let route = self.route(field, guess, vec![unavailable("invalid path")]);
                PathRule::new(route, written, Role::Broken { guarded })
            }
        }];
        let adds_slash = dialect == Dialect::Nginx && !regex && !self.is_canary;
        if let Some(bare) = written.strip_suffix('/').filter(|bare| adds_slash && !bare.is_empty()) {
            let (matcher, redirect) =
                (PathMatch::Exact(decode_path(bare).into()), nginx::slash_redirect(self.annotations));
            rules.push(PathRule::new(self.route(field, matcher, vec![redirect]), bare, Role::AddsSlash));
        }
        rules
    }

    pub fn default_backend(&mut self, backend: &'r IngressBackend) -> Option<Arc<Route>> {
        const FIELD: &str = "spec.defaultBackend";
        if self.is_canary {
            self.annotations.problems.warning(FIELD, Reason::UNSUPPORTED, "only a canary's rules take requests");
            return None;
        }
        let place = self.place(backend, FIELD);
        let handlers = if self.refuses { vec![denial::REFUSAL] } else { nginx::handlers(self.annotations, &place) };
        Some(self.route(FIELD, PathMatch::Any, handlers))
    }

    pub fn resolve(&mut self, backend: &IngressBackend, field: &str) -> Option<ServicePort> {
        let Some(backend) = &backend.service else {
            let message = "only a Service can be a backend: give service.name and service.port";
            self.annotations.problems.error(field, Reason::UNSUPPORTED, message);
            return None;
        };
        let port = match backend.port.as_ref().map(|port| (port.name.as_deref().unwrap_or_default(), port.number)) {
            None | Some(("", None)) => Ok(PortRef::Only),
            Some(("", Some(number))) => u16::try_from(number).map(PortRef::Number).map_err(|_| {
                Fault::new(Reason::PORT_NOT_FOUND, format!("{number} is not a port: use one from 1 to 65535"))
            }),
            Some((name, _)) => Ok(PortRef::Name(name)),
        };
        let name = Name::new(self.annotations.name().namespace.clone(), backend.name.as_str());
        let resolved = port.and_then(|port| service::resolve(self.annotations.reader, &name, port, Transport::Tcp));
        let about_port = resolved.as_ref().is_err_and(|fault| fault.reason == Reason::PORT_NOT_FOUND);
        let field = format_args!("{field}.service.{}", if about_port { "port" } else { "name" });
        self.annotations.problems.check(field, resolved)
    }

    fn place(&mut self, backend: &'r IngressBackend, field: &str) -> Place<'r> {
        let service_name = backend.service.as_ref().map_or("", |service| &service.name);
        let port = self.resolve(backend, field);
        Place { host: self.host, listed: self.listed, path: "/", is_regex: false, service_name, port }
    }

    fn route(&self, field: &str, path: PathMatch, handlers: Vec<Handler>) -> Arc<Route> {
        Route { origin: self.annotations.origin(), field: field.into(), path, conditions: Vec::new(), handlers }.into()
    }
}
