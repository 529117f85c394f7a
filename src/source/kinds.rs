//! The table of kinds that Lintel reads.

use std::fmt;
use std::sync::Arc;

use k8s_openapi::api::networking::v1::{IngressClassSpec, IngressSpec};
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::parse::{self, Unreadable};
use super::{ConfigMap, EndpointSlice, Meta, Namespace, Object, Secret, Service};
use crate::api::{LintelConfigSpec, SiteSpec, gateway};

/// How a kind is served and read.
#[derive(Clone, Copy, Debug)]
pub struct KindInfo {
    pub group: &'static str,
    pub plural: &'static str,
    /// The versions that its type can read, best first.
    pub versions: &'static [&'static str],
    pub namespaced: bool,
    /// Its type reads the whole object instead of `spec`.
    pub whole: bool,
    /// It is only held in memory while something refers to it.
    pub on_demand: bool,
}

/// The type that holds a kind's content.
pub trait Spec: DeserializeOwned + Sized + 'static {
    const KIND: Kind;

    /// Of one that cannot be read, its stand-in.
    fn of(object: &AnyObject) -> Option<&Arc<Object<Self>>>;
}

macro_rules! kinds {
    ($($kind:ident($spec:ty) = $info:expr;)+) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub enum Kind {
            $($kind),+
        }

        impl Kind {
            pub const ALL: &[Self] = &[$(Self::$kind),+];

            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$kind => stringify!($kind)),+
                }
            }

            pub const fn info(self) -> KindInfo {
                match self {
                    $(Self::$kind => $info),+
                }
            }

            pub(super) fn read(self, meta: Meta, mut object: Value) -> AnyObject {
                match self {
                    $(Self::$kind => match parse::or_flaw(|| parse::spec(self, &mut object)) {
                        Ok(spec) => AnyObject::$kind(Arc::new(Object { meta, spec })),
                        Err(flaws) => Unreadable::object(self, meta, flaws, &object),
                    }),+
                }
            }

            /// An object with this `spec`, which only has to fit the kind's type.
            pub(super) fn build(self, meta: Meta, spec: Value) -> Option<AnyObject> {
                Some(match self {
                    $(Self::$kind => AnyObject::$kind(Arc::new(Object { meta, spec: serde_json::from_value(spec).ok()? }))),+
                })
            }
        }

        /// An object of any kind.
        #[derive(Clone, Debug, PartialEq)]
        pub enum AnyObject {
            $($kind(Arc<Object<$spec>>),)+
            /// One that does not fit its kind's type.
            Unreadable(Arc<Object<Unreadable>>),
        }

        impl AnyObject {
            pub fn meta(&self) -> &Meta {
                match self {
                    $(Self::$kind(object) => &object.meta,)+
                    Self::Unreadable(object) => &object.meta,
                }
            }

            pub(super) fn meta_mut(&mut self) -> &mut Meta {
                match self {
                    $(Self::$kind(object) => &mut Arc::make_mut(object).meta,)+
                    Self::Unreadable(object) => &mut Arc::make_mut(object).meta,
                }
            }
        }

        $(impl Spec for $spec {
            const KIND: Kind = Kind::$kind;

            fn of(object: &AnyObject) -> Option<&Arc<Object<Self>>> {
                match object {
                    AnyObject::$kind(object) => Some(object),
                    AnyObject::Unreadable(object) => Self::of(object.spec.stand_in.as_ref()?),
                    _ => None,
                }
            }
        })+
    };
}

kinds! {
    Namespace(Namespace) = served("", "namespaces", &["v1"]).cluster_scoped().whole();
    Service(Service) = served("", "services", &["v1"]).whole();
    Secret(Secret) = served("", "secrets", &["v1"]).whole().on_demand();
    ConfigMap(ConfigMap) = served("", "configmaps", &["v1"]).whole().on_demand();
    EndpointSlice(EndpointSlice) = served("discovery.k8s.io", "endpointslices", &["v1"]).whole();
    IngressClass(IngressClassSpec) = served(NETWORKING_GROUP, "ingressclasses", &["v1"]).cluster_scoped();
    Ingress(IngressSpec) = served(NETWORKING_GROUP, "ingresses", &["v1"]);
    Site(SiteSpec) = served(LINTEL_GROUP, "sites", &["v1"]);
    LintelConfig(LintelConfigSpec) = served(LINTEL_GROUP, "lintelconfigs", &["v1"]).cluster_scoped();
    GatewayClass(gateway::GatewayClassSpec) = served(GATEWAY_GROUP, "gatewayclasses", &["v1", "v1beta1"]).cluster_scoped();
    Gateway(gateway::GatewaySpec) = served(GATEWAY_GROUP, "gateways", &["v1", "v1beta1"]);
    ListenerSet(gateway::ListenerSetSpec) = served(GATEWAY_GROUP, "listenersets", &["v1"]);
    HTTPRoute(gateway::HttpRouteSpec) = served(GATEWAY_GROUP, "httproutes", &["v1", "v1beta1"]);
    GRPCRoute(gateway::GrpcRouteSpec) = served(GATEWAY_GROUP, "grpcroutes", &["v1", "v1alpha2"]);
    TLSRoute(gateway::TlsRouteSpec) = served(GATEWAY_GROUP, "tlsroutes", &["v1", "v1alpha3", "v1alpha2"]);
    TCPRoute(gateway::TcpRouteSpec) = served(GATEWAY_GROUP, "tcproutes", &["v1", "v1alpha2"]);
    UDPRoute(gateway::UdpRouteSpec) = served(GATEWAY_GROUP, "udproutes", &["v1", "v1alpha2"]);
    ReferenceGrant(gateway::ReferenceGrantSpec) = served(GATEWAY_GROUP, "referencegrants", &["v1", "v1beta1"]);
    BackendTLSPolicy(gateway::BackendTlsPolicySpec) = served(GATEWAY_GROUP, "backendtlspolicies", &["v1", "v1alpha3"]);
}

impl Kind {
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|kind| kind.name() == name)
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl KindInfo {
    /// Whether the kind comes from a CRD, which may be missing.
    pub fn is_custom(&self) -> bool {
        [LINTEL_GROUP, GATEWAY_GROUP].contains(&self.group)
    }

    pub fn api_version(&self, version: &str) -> String {
        match self.group {
            "" => version.to_owned(),
            group => format!("{group}/{version}"),
        }
    }

    const fn cluster_scoped(self) -> Self {
        Self { namespaced: false, ..self }
    }

    const fn whole(self) -> Self {
        Self { whole: true, ..self }
    }

    const fn on_demand(self) -> Self {
        Self { on_demand: true, ..self }
    }
}

const fn served(group: &'static str, plural: &'static str, versions: &'static [&'static str]) -> KindInfo {
    KindInfo { group, plural, versions, namespaced: true, whole: false, on_demand: false }
}

pub const LINTEL_GROUP: &str = "lintel.dev";
pub const GATEWAY_GROUP: &str = gateway::GROUP;
const NETWORKING_GROUP: &str = "networking.k8s.io";
