//! What an Ingress or a Site asks for on one host.

use std::sync::Arc;

use super::ingress::Paths;
use crate::model::{Bind, HostPattern, Route, StreamRoute, TlsPolicy};
use crate::source::Denial;

#[derive(Clone, Debug, PartialEq)]
pub struct Claim {
    /// [`HostPattern::Any`] is the fallback.
    pub host: HostPattern,
    /// Where the host is written.
    pub field: Box<str>,
    /// The ports that serve it. If empty, those that the settings mark as the default.
    pub binds: Vec<Bind>,
    /// Without one, the routes are only served over plain HTTP. Lintel keeps a certificate for the host if the policy
    /// is `Managed` and has none of its own.
    pub tls: Option<Arc<TlsPolicy>>,
    /// What plain HTTP gets instead of the routes.
    pub redirect: Option<Arc<Route>>,
    pub routes: Routes,
    pub streams: Vec<Arc<StreamRoute>>,
    /// Whether requests that no route answers may go on to the fallback.
    pub falls_back: bool,
    /// The object only mentions the host in passing, so any other claim outranks this one, however new.
    pub incidental: bool,
    /// It is dropped once the host has a claim that is not incidental.
    pub stand_in: bool,
    /// The host serves all the routes of this other one.
    pub alias_of: Option<HostPattern>,
    /// It is from an Ingress of ingress-nginx's class.
    pub nginx: bool,
}

impl Claim {
    /// For an object that is not served as it is written, and whose routes refuse.
    pub fn denying(self, denial: Denial, routes: Routes) -> Self {
        let unclaimed = denial == Denial::Unclaimed;
        let (incidental, stand_in) = (self.incidental || unclaimed, self.stand_in || unclaimed);
        Self { routes, redirect: None, incidental, stand_in, ..self }
    }

    /// A claim with no routes and no TLS.
    pub fn new(host: HostPattern, field: impl Into<Box<str>>) -> Self {
        Self {
            host,
            field: field.into(),
            binds: Vec::new(),
            tls: None,
            redirect: None,
            routes: Routes::Listed(Vec::new()),
            streams: Vec::new(),
            falls_back: true,
            incidental: false,
            stand_in: false,
            alias_of: None,
            nginx: false,
        }
    }
}

/// A host's table has the paths of all its Ingresses, then each Site's list, then a default backend.
#[derive(Clone, Debug, PartialEq)]
pub enum Routes {
    /// In this order.
    Listed(Vec<Arc<Route>>),
    /// In the order of their paths' precedence.
    Paths(Paths),
    /// None is known, and any might have been a protection. So this one refuses in place of the namespace's others too.
    Unknown {
        refusal: Arc<Route>,
        /// The object may have asked for a check of all the host's clients, so no route of any namespace is served.
        guards_host: bool,
    },
}
