//! One listener, checked on its own.

use std::sync::Arc;

use super::status::{Blame, unsupported};
use super::{Port, error, reference};
use crate::api::gateway::{self as api, ClientValidationMode, FrontendTls, GROUP, Namespaces, TlsMode};
use crate::compile::{Problem, Problems, Reader, Reason, automation, https};
use crate::model::{Automatic, ClientAuth, ClientAuthMode, HostPattern, TlsPolicy};
use crate::source::{Key, Kind};

#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ListenerId {
    pub parent: Key,
    pub name: Arc<str>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Listener {
    pub section: Section,
    pub field: String,
    pub tls: Option<Arc<TlsPolicy>>,
    /// Why it is not accepted.
    pub refusal: Option<Problem>,
    /// The first reference that cannot be followed.
    pub unresolved: Option<Problem>,
    /// Why it cannot serve, whether or not it is accepted.
    pub defect: Option<Problem>,
}

/// The part of a listener that routes depend on.
#[derive(Clone, Debug, PartialEq)]
pub struct Section {
    pub name: Arc<str>,
    pub port: Port,
    /// `None` if Lintel does not speak it.
    pub protocol: Option<Protocol>,
    pub host: HostPattern,
    pub kinds: Vec<Kind>,
    pub namespaces: Namespaces,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Protocol {
    Http,
    Https,
    Terminate,
    Passthrough,
    Tcp,
    Udp,
}

impl Protocol {
    /// Whether listeners of the two protocols can be told apart on one port, given different hostnames.
    pub fn shares_with(self, other: Self) -> bool {
        (self.is_tls() && other.is_tls()) || (self == Self::Http && other == Self::Http)
    }

    pub fn is_tls(self) -> bool {
        matches!(self, Self::Https | Self::Terminate | Self::Passthrough)
    }

    fn kinds(self) -> &'static [Kind] {
        match self {
            Self::Http | Self::Https => &[Kind::HTTPRoute, Kind::GRPCRoute],
            Self::Terminate | Self::Passthrough => &[Kind::TLSRoute],
            Self::Tcp => &[Kind::TCPRoute],
            Self::Udp => &[Kind::UDPRoute],
        }
    }
}

/// The listeners of a Gateway or ListenerSet. `frontend` is the Gateway's.
pub fn translate_all(
    owner: &Key,
    specs: &[api::Listener],
    (gateway, frontend): (&Key, &FrontendTls),
    reader: &mut Reader<'_>,
    problems: &mut Problems,
) -> Vec<Listener> {
    let mut listeners: Vec<Listener> = Vec::with_capacity(specs.len());
    for (index, spec) in specs.iter().enumerate() {
        let field = format!("spec.listeners[{index}]");
        if listeners.iter().any(|earlier| *earlier.section.name == spec.name) {
            problems
                .push(unsupported(format_args!("{field}.name"), "an earlier listener has this name: choose another"));
            continue;
        }
        let mut listener = Listener::new(spec, field);
        listener.read_kinds(spec, problems);
        if matches!(listener.section.protocol, Some(Protocol::Https | Protocol::Terminate)) {
            let mut policy = listener.read_certificates(owner, spec, reader, problems);
            if listener.section.protocol == Some(Protocol::Https) {
                policy.client_auth = listener.read_client_auth(gateway, frontend, reader, problems);
            }
            listener.tls = Some(policy.into());
        }
        listener.refusal.iter().for_each(|refusal| problems.push(refusal.clone()));
        listener.defect = listener.refusal.clone().or(listener.defect);
        listeners.push(listener);
    }
    listeners
}

impl Listener {
    fn new(spec: &api::Listener, field: String) -> Self {
        let read = protocol(spec, &field).and_then(|protocol| Ok((protocol, host(spec, protocol, &field)?)));
        let (protocol, host, refusal) = match read {
            Ok((protocol, host)) => (Some(protocol), host, None),
            Err(problem) => (None, HostPattern::Any, Some(problem)),
        };
        // They are access checks, so the listener must not serve without them.
        let filters = (!spec.filters.requests.is_empty())
            .then(|| unsupported(format_args!("{field}.filters"), "Lintel has no filters for listeners"));
        let section = Section {
            name: spec.name.as_str().into(),
            port: Port { number: spec.port, udp: protocol == Some(Protocol::Udp) },
            protocol,
            host,
            kinds: Vec::new(),
            namespaces: spec.allowed_routes.namespaces.clone(),
        };
        Self { section, field, tls: None, refusal: refusal.or(filters), unresolved: None, defect: None }
    }

    fn read_kinds(&mut self, spec: &api::Listener, problems: &mut Problems) {
        let Some(possible) = self.section.protocol.map(Protocol::kinds) else { return };
        let asked = &spec.allowed_routes.kinds;
        let is = |asked: &api::RouteKind, kind: &Kind| {
            asked.kind == kind.name() && asked.group.as_deref().unwrap_or(GROUP) == GROUP
        };
        let wanted = |kind: &&Kind| asked.is_empty() || asked.iter().any(|asked| is(asked, kind));
        self.section.kinds = possible.iter().filter(wanted).copied().collect();
        for (index, asked) in asked.iter().enumerate().filter(|(_, asked)| !possible.iter().any(|k| is(asked, k))) {
            let takes = possible.iter().map(|kind| kind.name()).collect::<Vec<_>>().join(" and ");
            let message = format!("a listener for {} takes {takes}, not {}", spec.protocol, asked.kind);
            let field = format!("{}.allowedRoutes.kinds[{index}]", self.field);
            self.note_unresolved(error(field, "InvalidRouteKinds", message), problems);
        }
        if self.section.kinds.is_empty() {
            self.defect = self.unresolved.clone();
        }
    }

    fn read_certificates(
        &mut self,
        owner: &Key,
        spec: &api::Listener,
        reader: &mut Reader<'_>,
        problems: &mut Problems,
    ) -> TlsPolicy {
        let tls = spec.tls.clone().unwrap_or_default();
        let field = format!("{}.tls", self.field);
        let mut policy = TlsPolicy { listener: Some(format!("{owner} {}", spec.name).into()), ..TlsPolicy::default() };
        let mut first_failure = None;
        for (index, to) in tls.certificate_refs.iter().enumerate() {
            let field = format!("{field}.certificateRefs[{index}]");
            match reference::key_pair(reader, owner, to, &field, "InvalidCertificateRef") {
                Ok(pair) => policy.certificates.push(pair),
                Err(problem) => {
                    first_failure.get_or_insert_with(|| problem.clone());
                    self.note_unresolved(problem, problems);
                }
            }
        }
        for (option, value) in tls.options.iter().filter(|(option, _)| option.starts_with("lintel.dev/")) {
            let field = format!("{field}.options[{option}]");
            if option != ISSUER {
                problems.warning(field, Reason::UNSUPPORTED, format!("Lintel's only option is {ISSUER}"));
                continue;
            }
            let picked = (value != DEFAULT_ISSUER).then(|| automation::issuer(value, &reader.settings().automation));
            match picked.transpose().at(field) {
                Ok(issuer) => (policy.automatic, policy.issuer) = (Automatic::Managed, issuer),
                Err(problem) => self.refusal = self.refusal.take().or(Some(problem)),
            }
        }
        if policy.certificates.is_empty()
            && let Some(subject) = https::subject(&self.section.host, &policy)
            && let (pick, settings) = (policy.issuer.as_deref(), &reader.settings().automation)
            && let Some(problem) = automation::unobtainable(&subject, pick, settings, &field)
        {
            problems.push(problem);
        }
        if policy.certificates.is_empty() && policy.automatic == Automatic::Off {
            let message = format!("name a Secret in certificateRefs, or set the option {ISSUER}: {DEFAULT_ISSUER}");
            match first_failure {
                Some(failure) => self.defect = Some(failure),
                None => self.refusal = self.refusal.take().or_else(|| Some(unsupported(field, message))),
            }
        }
        policy
    }

    fn read_client_auth(
        &mut self,
        gateway: &Key,
        frontend: &FrontendTls,
        reader: &mut Reader<'_>,
        problems: &mut Problems,
    ) -> Option<ClientAuth> {
        let for_port = frontend.per_port.iter().enumerate().find(|(_, entry)| entry.port == self.section.port.number);
        let (settings, field) = match for_port {
            Some((index, entry)) => (&entry.tls, format!("spec.tls.frontend.perPort[{index}].tls.validation")),
            None => (&frontend.default, "spec.tls.frontend.default.validation".into()),
        };
        let validation = settings.validation.as_ref()?;
        let references = &validation.ca_certificate_refs;
        let (roots, failures) = reference::roots(reader, gateway, references, &field, "InvalidCACertificateKind");
        failures.into_iter().for_each(|problem| self.note_unresolved(problem, problems));
        if roots.is_none() {
            let message = "the Gateway has no usable CA to check clients against, so the listener is closed";
            self.refusal.get_or_insert_with(|| error(&self.field, "NoValidCACertificate", message));
        }
        let mode = match validation.mode {
            ClientValidationMode::AllowValidOnly => ClientAuthMode::RequireAndVerify,
            ClientValidationMode::AllowInsecureFallback => ClientAuthMode::Request,
        };
        Some(ClientAuth { mode, roots: roots.unwrap_or_default(), max_intermediates: None })
    }

    fn note_unresolved(&mut self, problem: Problem, problems: &mut Problems) {
        self.unresolved.get_or_insert_with(|| problem.clone());
        problems.push(problem);
    }
}

fn protocol(spec: &api::Listener, field: &str) -> Result<Protocol, Problem> {
    if spec.port == 0 {
        return Err(error(format_args!("{field}.port"), "PortUnavailable", "use a port from 1 to 65535"));
    }
    match (spec.protocol.as_str(), spec.tls.as_ref().map(|tls| tls.mode)) {
        ("HTTP", None) => Ok(Protocol::Http),
        ("TCP", None) => Ok(Protocol::Tcp),
        ("UDP", None) => Ok(Protocol::Udp),
        ("HTTPS", None | Some(TlsMode::Terminate)) => Ok(Protocol::Https),
        ("TLS", None | Some(TlsMode::Terminate)) => Ok(Protocol::Terminate),
        ("TLS", Some(TlsMode::Passthrough)) => Ok(Protocol::Passthrough),
        ("HTTP" | "TCP" | "UDP", Some(_)) => {
            Err(unsupported(format_args!("{field}.tls"), "only the protocols HTTPS and TLS take this"))
        }
        ("HTTPS" | "TLS", Some(_)) => {
            Err(unsupported(format_args!("{field}.tls.mode"), "use Terminate or, with the protocol TLS, Passthrough"))
        }
        (other, _) => {
            let message = format!("{other:?} is not one of HTTP, HTTPS, TLS, TCP and UDP");
            Err(error(format_args!("{field}.protocol"), "UnsupportedProtocol", message))
        }
    }
}

fn host(spec: &api::Listener, protocol: Protocol, field: &str) -> Result<HostPattern, Problem> {
    let field = format_args!("{field}.hostname");
    match spec.hostname.as_deref().filter(|name| !name.is_empty()) {
        None => Ok(HostPattern::Any),
        Some(_) if matches!(protocol, Protocol::Tcp | Protocol::Udp) => {
            Err(unsupported(field, "TCP and UDP carry no host name: remove it"))
        }
        Some(name) => HostPattern::parse(name, HostPattern::AnyLabels).at(field),
    }
}

/// Whether every host in `inner` is in `outer`.
pub fn contains(outer: &HostPattern, inner: &HostPattern) -> bool {
    match inner {
        HostPattern::Exact(name) => outer.matches(name.as_str()),
        HostPattern::OneLabel(parent) | HostPattern::AnyLabels(parent) => match outer {
            HostPattern::AnyLabels(name) => name == parent || outer.matches(parent.as_str()),
            _ => outer == inner || *outer == HostPattern::Any,
        },
        HostPattern::Any => *outer == HostPattern::Any,
    }
}

pub fn overlap(one: &HostPattern, other: &HostPattern) -> bool {
    contains(one, other) || contains(other, one)
}

const ISSUER: &str = "lintel.dev/issuer";
/// Leaves the choice to the operator's settings, as for a Site.
const DEFAULT_ISSUER: &str = "default";
