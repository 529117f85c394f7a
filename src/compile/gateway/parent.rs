//! Gateways and ListenerSets, each checked on its own.

use std::cmp::Ordering;
use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::sync::Arc;

use jiff::Timestamp;

use super::class::{self, Class};
use super::layout::{fits, operators_port};
use super::listener::{self, Listener, ListenerId};
use super::{error, reference};
use crate::api::GatewayServiceTypes;
use crate::api::gateway::{ClientValidationMode, FromNamespaces, GatewaySpec, ListenerSetSpec};
use crate::compile::hosts::{Rank, Stake};
use crate::compile::{Environment, Problem, Problems, Reader, Reason, Settings};
use crate::model::{KeyPair, Name};
use crate::source::{Key, Kind, Meta, Object};

/// Lintel's Gateways and their ListenerSets.
#[derive(Default)]
pub struct Parents(BTreeMap<Key, Parent>);

impl Parents {
    pub fn get(&self, key: &Key) -> Option<&Parent> {
        self.0.get(key)
    }

    pub fn set(&mut self, key: &Key, parent: Option<Parent>) {
        match parent {
            Some(parent) => self.0.insert(key.clone(), parent),
            None => self.0.remove(key),
        };
    }

    pub fn iter(&self) -> impl Iterator<Item = (&Key, &Parent)> {
        self.0.iter()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The listeners whose ports also serve Ingresses and Sites.
    pub fn beside_hosts(&self) -> impl Iterator<Item = ListenerId> {
        self.0.values().flat_map(|parent| parent.beside_hosts.iter().map(|name| parent.id(name)))
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Parent {
    pub age: Arc<Age>,
    pub generation: i64,
    /// Itself, if it is one.
    pub gateway: Key,
    pub listeners: Vec<Listener>,
    /// The listeners whose ports also serve Ingresses and Sites.
    pub beside_hosts: Vec<Arc<str>>,
    /// Their hostnames.
    pub stakes: Vec<Arc<Stake>>,
    /// Why none of its listeners is served.
    pub refusal: Option<Problem>,
    /// It or its Gateway cannot be read, so its listeners keep their places and refuse all that comes.
    pub denies: bool,
    /// Only for a Gateway.
    pub own: Option<GatewayPart>,
    pub problems: Vec<Problem>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct GatewayPart {
    pub exposure: Exposure,
    /// Shown to backends that a BackendTLSPolicy covers.
    pub client_certificate: Result<Option<KeyPair>, Problem>,
    pub insecure_fallback: bool,
    pub allows_sets: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Exposure {
    /// On the chart's Service or, with files, on the machine's own ports.
    Shared,
    Own(OwnService),
}

#[derive(Clone, Debug, PartialEq)]
pub struct OwnService {
    pub r#type: &'static str,
    pub local_traffic: bool,
    pub load_balancer_class: Option<String>,
}

/// Orders objects as Gateway API breaks ties: the oldest first, then by the text `namespace/name`. Those of
/// terminating namespaces come last.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Age {
    pub key: Key,
    pub created: Option<Timestamp>,
    pub terminating: bool,
}

impl Age {
    pub fn new(kind: Kind, meta: &Meta, reader: &Reader<'_>) -> Self {
        let terminating = reader.is_terminating(&meta.name.namespace);
        Self { key: Key::new(kind, meta.name.clone()), created: meta.created, terminating }
    }

    fn text(&self) -> impl Iterator<Item = u8> {
        self.key.name.namespace.bytes().chain([b'/']).chain(self.key.name.name.bytes())
    }
}

impl Ord for Age {
    fn cmp(&self, other: &Self) -> Ordering {
        let order = (self.terminating, self.created).cmp(&(other.terminating, other.created));
        order.then_with(|| self.text().cmp(other.text())).then(self.key.kind.cmp(&other.key.kind))
    }
}

impl PartialOrd for Age {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Parent {
    /// `None` if it is not Lintel's.
    pub fn translate(key: &Key, reader: &mut Reader<'_>, problems: &mut Problems) -> Option<Self> {
        let parent = match key.kind {
            Kind::Gateway => Self::gateway(key, reader, problems),
            _ => Self::listener_set(key, reader, problems),
        }?;
        parent.refusal.iter().for_each(|refusal| problems.push(refusal.clone()));
        Some(parent)
    }

    pub fn key(&self) -> &Key {
        &self.age.key
    }

    pub fn id(&self, listener: &Arc<str>) -> ListenerId {
        ListenerId { parent: self.key().clone(), name: listener.clone() }
    }

    /// Of a listener that shares its port with Ingresses and Sites.
    pub fn rank(&self, listener: &Listener) -> Option<&Rank> {
        let host = listener.section.host.as_one_label();
        let stake = self.stakes.iter().find(|stake| stake.host == host);
        stake.filter(|_| self.beside_hosts.contains(&listener.section.name)).map(|stake| &stake.rank)
    }

    pub fn client_certificate(&self) -> Option<&KeyPair> {
        self.own.as_ref()?.client_certificate.as_ref().ok()?.as_ref()
    }

    /// Whether routes cannot tell the two apart.
    pub fn looks_like(&self, other: &Self) -> bool {
        let [ours, theirs] = [self, other].map(|parent| parent.listeners.iter().map(|listener| &listener.section));
        ours.eq(theirs)
            && (&self.gateway, &self.beside_hosts) == (&other.gateway, &other.beside_hosts)
            && self.age.terminating == other.age.terminating
            && self.client_certificate() == other.client_certificate()
    }

    fn gateway(key: &Key, reader: &mut Reader<'_>, problems: &mut Problems) -> Option<Self> {
        let gateway = reader.get::<GatewaySpec>(&key.name)?;
        let (spec, frontend) = (&gateway.spec, &gateway.spec.tls.frontend);
        let class = class::find(reader, &spec.gateway_class_name)?;
        let (exposure, misannotated) = exposure(gateway, &class, reader.environment());
        let forbidden = forbidden(&exposure, &key.name.namespace, reader);
        let unknown = gateway.meta.annotations.iter().map(|(name, _)| name).filter(|name| is_unknown(name));
        for name in unknown {
            let message = format!("a Gateway takes only {}", ANNOTATIONS.join(", "));
            problems.warning(format_args!("metadata.annotations[{name}]"), Reason::UNKNOWN_ANNOTATION, message);
        }
        let client_certificate = spec.tls.backend.client_certificate_ref.as_ref().map(|to| {
            let field = "spec.tls.backend.clientCertificateRef";
            let pair = reference::key_pair(reader, key, to, field, "InvalidClientCertificateRef");
            pair.inspect_err(|problem| problems.push(problem.clone()))
        });
        let settings = frontend.per_port.iter().map(|entry| &entry.tls).chain([&frontend.default]);
        let mut modes = settings.filter_map(|settings| settings.validation.as_ref()).map(|validation| validation.mode);
        let is_shared = exposure == Exposure::Shared && forbidden.is_none();
        let listeners = listener::translate_all(key, &spec.listeners, (key, frontend), reader, problems);
        Some(Self {
            age: Age::new(key.kind, &gateway.meta, reader).into(),
            generation: gateway.meta.generation,
            gateway: key.clone(),
            beside_hosts: beside_hosts(&listeners, is_shared, reader.settings()),
            stakes: stakes((key.kind, &gateway.meta), key, &listeners, is_shared, reader),
            listeners,
            refusal: bad_parameters(spec, &class).or(misannotated).or(forbidden).or_else(|| bad_address(spec)),
            denies: reader.denial(&gateway.meta).is_some(),
            own: Some(GatewayPart {
                exposure,
                client_certificate: client_certificate.transpose(),
                insecure_fallback: modes.any(|mode| mode == ClientValidationMode::AllowInsecureFallback),
                allows_sets: spec.allowed_listeners.namespaces.from.is_some_and(|from| from != FromNamespaces::None),
            }),
            problems: Vec::new(),
        })
    }

    fn listener_set(key: &Key, reader: &mut Reader<'_>, problems: &mut Problems) -> Option<Self> {
        let set = reader.get::<ListenerSetSpec>(&key.name)?;
        let to = Some(&set.spec.parent_ref).filter(|to| to.gateway_kind() == Some("Gateway"))?;
        let name = Name::new(to.namespace.as_deref().unwrap_or(&key.name.namespace), &*to.name);
        let gateway = reader.get::<GatewaySpec>(&name).filter(|gateway| !gateway.meta.deleting)?;
        let class = class::find(reader, &gateway.spec.gateway_class_name)?;
        let mut age = Age::new(key.kind, &set.meta, reader);
        age.terminating |= reader.is_terminating(&name.namespace);
        let mut parent = Self {
            age: age.into(),
            generation: set.meta.generation,
            gateway: Key::new(Kind::Gateway, name.clone()),
            listeners: Vec::new(),
            beside_hosts: Vec::new(),
            stakes: Vec::new(),
            refusal: None,
            denies: reader.denial(&set.meta).or(gateway.meta.denial).is_some(),
            own: None,
            problems: Vec::new(),
        };
        let allowed = &gateway.spec.allowed_listeners.namespaces;
        if !reference::admits(reader, allowed, FromNamespaces::None, &name.namespace, &key.name.namespace) {
            let message = format!("the spec.allowedListeners of Gateway {name} leaves this namespace out");
            return Some(Self { refusal: Some(error("spec.parentRef", "NotAllowed", message)), ..parent });
        }
        let frontend = (&parent.gateway, &gateway.spec.tls.frontend);
        parent.listeners = listener::translate_all(key, &set.spec.listeners, frontend, reader, problems);
        let (exposure, _) = exposure(gateway, &class, reader.environment());
        let is_shared = exposure == Exposure::Shared && forbidden(&exposure, &name.namespace, reader).is_none();
        parent.beside_hosts = beside_hosts(&parent.listeners, is_shared, reader.settings());
        parent.stakes = stakes((key.kind, &set.meta), &parent.gateway, &parent.listeners, is_shared, reader);
        Some(parent)
    }
}

/// What the annotations of a Gateway, or else of its class, ask for; and what is wrong with them.
fn exposure(
    gateway: &Object<GatewaySpec>,
    class: &Class<'_>,
    environment: &Environment,
) -> (Exposure, Option<Problem>) {
    let read = |name| gateway.meta.annotations.get(name).or_else(|| class.annotations?.get(name));
    let wrong =
        |name, message: &str| Some(error(format_args!("metadata.annotations[{name}]"), INVALID_PARAMETERS, message));
    let (r#type, wrong_type) = match read(SERVICE_TYPE) {
        _ if environment.files => return (Exposure::Shared, None),
        Some("Shared") => return (Exposure::Shared, None),
        None if !environment.gateway_services => return (Exposure::Shared, None),
        Some(_) if !environment.gateway_services => {
            let message = "Lintel is installed without the right to create Services: use Shared";
            return (Exposure::Shared, wrong(SERVICE_TYPE, message));
        }
        None | Some("LoadBalancer") => ("LoadBalancer", None),
        Some("NodePort") => ("NodePort", None),
        Some("ClusterIP") => ("ClusterIP", None),
        Some(_) => ("LoadBalancer", wrong(SERVICE_TYPE, "use LoadBalancer, NodePort, ClusterIP or Shared")),
    };
    let (local_traffic, wrong_policy) = match read(TRAFFIC_POLICY) {
        None | Some("Cluster") => (false, None),
        Some("Local") => (r#type != "ClusterIP", None),
        Some(_) => (false, wrong(TRAFFIC_POLICY, "use Cluster or Local")),
    };
    let load_balancer_class = read(LOAD_BALANCER_CLASS).filter(|_| r#type == "LoadBalancer").map(str::to_owned);
    (Exposure::Own(OwnService { r#type, local_traffic, load_balancer_class }), wrong_type.or(wrong_policy))
}

/// Why the operator does not let this namespace have such a Gateway.
fn forbidden(exposure: &Exposure, namespace: &str, reader: &Reader<'_>) -> Option<Problem> {
    let rules = &reader.settings().gateway_service_types;
    let wanted = match exposure {
        _ if rules.is_empty() || reader.environment().files => return None,
        Exposure::Shared => "Shared",
        Exposure::Own(service) => service.r#type,
    };
    let applies = |rule: &&GatewayServiceTypes| {
        rule.namespaces.is_empty() || rule.namespaces.iter().any(|listed| listed.0 == namespace)
    };
    let allowed: BTreeSet<_> = rules.iter().filter(applies).flat_map(|rule| &rule.types).map(|it| it.name()).collect();
    if allowed.contains(wanted) {
        return None;
    }
    let advice = match allowed.is_empty() {
        true => "ask the operator to allow it".into(),
        false => format!("use {}", Vec::from_iter(allowed).join(" or ")),
    };
    let message =
        format!("spec.gatewayServiceTypes of the LintelConfig does not allow {wanted} in this namespace: {advice}");
    Some(error(format_args!("metadata.annotations[{SERVICE_TYPE}]"), INVALID_PARAMETERS, message))
}

fn beside_hosts(listeners: &[Listener], is_shared: bool, settings: &Settings) -> Vec<Arc<str>> {
    let sections = listeners.iter().map(|listener| &listener.section).filter(|_| is_shared);
    let beside = sections.filter(|section| operators_port(section.port, settings).is_some());
    beside.map(|section| section.name.clone()).collect()
}

fn stakes(
    (kind, meta): (Kind, &Meta),
    gateway: &Key,
    listeners: &[Listener],
    is_shared: bool,
    reader: &Reader<'_>,
) -> Vec<Arc<Stake>> {
    let settings = reader.settings();
    let sections = listeners.iter().map(|listener| &listener.section).filter(|_| is_shared);
    let fitting =
        sections.filter(|section| operators_port(section.port, settings).is_some_and(|port| fits(section, port)));
    fitting.map(|section| Stake::new(kind, meta, &section.host, gateway, reader)).collect()
}

fn bad_parameters(spec: &GatewaySpec, class: &Class<'_>) -> Option<Problem> {
    if class.refusal.is_some() {
        return Some(error("spec.gatewayClassName", INVALID_PARAMETERS, "the class is not accepted: see its status"));
    }
    let message = format!("Lintel takes no parameters here: set the annotations {}", ANNOTATIONS.join(", "));
    let parameters = spec.infrastructure.parameters_ref.as_ref();
    parameters.map(|_| error("spec.infrastructure.parametersRef", INVALID_PARAMETERS, message))
}

fn bad_address(spec: &GatewaySpec) -> Option<Problem> {
    spec.addresses.iter().enumerate().find_map(|(index, address)| {
        let (field, message) = match address.r#type.as_deref().unwrap_or("IPAddress") {
            "IPAddress" if !address.routability.is_empty() => (
                "routability",
                format!("remove it, and for an address in the cluster annotate {SERVICE_TYPE}: ClusterIP"),
            ),
            "IPAddress" if address.value.is_empty() || address.value.parse::<IpAddr>().is_ok() => return None,
            "IPAddress" => ("value", format!("{:?} is not an IP address", address.value)),
            other => ("type", format!("Lintel can ask for an IPAddress, but not for a {other}")),
        };
        Some(error(format_args!("spec.addresses[{index}].{field}"), "UnsupportedAddress", message))
    })
}

fn is_unknown(annotation: &str) -> bool {
    annotation.starts_with("lintel.dev/") && !ANNOTATIONS.contains(&annotation)
}

const INVALID_PARAMETERS: &str = "InvalidParameters";
const SERVICE_TYPE: &str = "lintel.dev/service-type";
const TRAFFIC_POLICY: &str = "lintel.dev/external-traffic-policy";
const LOAD_BALANCER_CLASS: &str = "lintel.dev/load-balancer-class";
const ANNOTATIONS: [&str; 3] = [SERVICE_TYPE, TRAFFIC_POLICY, LOAD_BALANCER_CLASS];
