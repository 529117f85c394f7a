//! Whether traffic really reaches a Gateway and its listeners.

use std::net::IpAddr;

use super::service::{self, Names};
use super::{View, front, number};
use crate::api::gateway::GatewaySpec;
use crate::compile::Problem;
use crate::compile::gateway::{Exposure, Front, ListenerStatus, ParentStatus, Port, error};
use crate::model::Name;
use crate::source::{Service, ServiceType};

/// The way from clients to one Gateway, as the cluster shows it.
pub struct Reach<'a> {
    view: &'a View<'a>,
    gateway: &'a Name,
    front: &'a Front,
    names: Names,
}

impl<'a> Reach<'a> {
    pub fn new(view: &'a View<'a>, gateway: &'a Name) -> Option<Self> {
        Some(Self { view, gateway, front: front(view, gateway)?, names: Names::new(gateway, view.environment) })
    }

    pub fn addresses(&self) -> &'a [Box<str>] {
        if self.front.exposure == Exposure::Shared {
            return if self.front.frozen { &[] } else { self.view.addresses };
        }
        let service = self.view.objects.get::<Service>(&self.names.service);
        match service.filter(|service| !service.meta.deleting && self.names.taken(self.view, self.gateway).is_none()) {
            Some(service) if service.spec.r#type == ServiceType::LoadBalancer => &service.spec.load_balancer,
            Some(service) => &service.spec.cluster_ips,
            None => &[],
        }
    }

    /// Why a Gateway or ListenerSet is not programmed.
    pub fn parent(&self, parent: &ParentStatus) -> Result<(), Problem> {
        match (&parent.refusal, &parent.front) {
            (Some(refusal), Some(_)) => return Err(error(&refusal.field, "Invalid", &refusal.message)),
            (Some(refusal), None) => return Err(refusal.clone()),
            (None, _) => {}
        }
        let mut ports = parent.listeners.iter().filter_map(|listener| listener.port.as_ref().ok());
        ports.try_for_each(|port| self.port(*port))?;
        match parent.front {
            Some(_) => self.assigned(),
            None => self.assigned().map_err(|problem| pending(problem.message)),
        }
    }

    /// Why a listener is not programmed.
    pub fn listener(&self, listener: &ListenerStatus) -> Result<(), Problem> {
        self.port(listener.port.clone()?).map_err(|problem| pending(problem.message))
    }

    fn port(&self, port: Port) -> Result<(), Problem> {
        let bind = self.front.ports.get(&port).copied().flatten();
        let bind = bind.ok_or_else(|| pending(format!("waiting for a socket to be allocated to port {port}")))?;
        if let Some(cause) = self.view.unbound.get(&bind) {
            return Err(error(
                "",
                NO_RESOURCES,
                format!("the socket behind port {port}, {bind}, cannot be opened: {cause}"),
            ));
        }
        let Some(inner) = number(bind).filter(|_| !self.view.binds.contains(&bind)) else { return Ok(()) };
        let (service, carried) = match (&self.front.exposure, self.view.service) {
            (Exposure::Shared, None) => return Ok(()),
            (Exposure::Shared, Some(name)) => (
                name,
                self.view.objects.get::<Service>(name).is_some_and(|held| service::maps(&held.spec, port, inner)),
            ),
            (Exposure::Own(_), None) => {
                return Err(error("", NO_RESOURCES, "Lintel runs without --service, so it cannot find its own pods"));
            }
            (Exposure::Own(_), Some(_)) => {
                if let Some(taken) = self.names.taken(self.view, self.gateway) {
                    let message = format!("{taken} exists and is not this Gateway's: delete it, or rename the Gateway");
                    return Err(error("", NO_RESOURCES, message));
                }
                (&self.names.service, self.names.carry(self.view, port, inner))
            }
        };
        let waiting =
            || format!("waiting for Service {service} to have port {port}; if this lasts, Lintel's log says why");
        carried.then_some(()).ok_or_else(|| pending(waiting()))
    }

    fn assigned(&self) -> Result<(), Problem> {
        let addresses = self.addresses();
        let gateway = self.view.objects.get::<GatewaySpec>(self.gateway);
        let is_held = |asked: &IpAddr| addresses.iter().any(|held| held.parse() == Ok(*asked));
        if let Some(missing) =
            gateway.and_then(|gateway| service::requested(&gateway.spec).find(|asked| !is_held(asked)))
        {
            let message =
                format!("the Service has not been given {missing}: ask for one address, from the load balancer's pool");
            return Err(error("spec.addresses", "AddressNotUsable", message));
        }
        let message = "the Service has no address yet; in a cluster with no load balancers, annotate the Gateway with \
                       lintel.dev/service-type: NodePort";
        (!addresses.is_empty()).then_some(()).ok_or_else(|| error("", "AddressNotAssigned", message))
    }
}

fn pending(message: String) -> Problem {
    error("", "Pending", message)
}

const NO_RESOURCES: &str = "NoResources";
