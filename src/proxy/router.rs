//! The live form of servers, hosts and routes, and the search for a request's next route.
//!
//! Among thousands of hosts, each pointer that a request follows is a miss in the processor's cache. So what every
//! request needs is kept here, and not read from the model.

mod index;

use std::sync::Arc;

use smallvec::SmallVec;

use self::index::PathIndex;
use super::Shared;
use super::builder::{Builder, Interner};
use super::course::Routes;
use super::exchange::Exchange;
use super::failure::Failure;
use super::handler::{self, Steps};
use super::matcher::{takes, takes_all};
use super::metrics::RouteStats;
use super::stream::LiveStream;
use super::tls::LivePolicy;
use crate::model::{HostMap, Route, RouteTable, Server, VirtualHost};

/// Live parts by the address of their model, which each holds on to. A part that a config shares with the last one,
/// or between hosts and ports, is built once.
#[derive(Default)]
pub struct Built {
    tables: Interner<usize, LiveTable>,
    routes: Interner<usize, LiveRoute>,
}

pub struct LiveServer {
    pub model: Arc<Server>,
    pub streams: Box<[Arc<LiveStream>]>,
    pub hosts: HostMap<Arc<LiveHost>>,
    /// How many hosts have layer-4 routes, and whether there are any at all.
    pub hosts_with_streams: usize,
    pub has_streams: bool,
}

impl LiveServer {
    pub fn build(model: &Arc<Server>, previous: Option<&Arc<Self>>, shared: &Shared) -> Arc<Self> {
        if let Some(previous) = previous.filter(|previous| Arc::ptr_eq(&previous.model, model)) {
            return previous.clone();
        }
        let (mut hosts, mut hosts_with_streams) =
            previous.map(|previous| (previous.hosts.clone(), previous.hosts_with_streams)).unwrap_or_default();
        for (pattern, host) in model.hosts.changes_since(previous.map(|previous| &previous.model.hosts)) {
            let before = hosts.remove(&pattern);
            hosts_with_streams -= usize::from(before.as_ref().is_some_and(|host| host.tables_with_streams > 0));
            if let Some(host) = host.map(|host| LiveHost::build(&host, before.as_ref(), shared)) {
                hosts_with_streams += usize::from(host.tables_with_streams > 0);
                hosts.insert(pattern, host);
            }
        }
        let streams = LiveStream::build_all(&model.streams, shared);
        let has_streams = hosts_with_streams > 0 || !streams.is_empty();
        Arc::new(Self { model: model.clone(), streams, hosts, hosts_with_streams, has_streams })
    }
}

pub struct LiveHost {
    model: Arc<VirtualHost>,
    pub falls_back: bool,
    pub tls: Option<LivePolicy>,
    pub tables: HostMap<Arc<LiveTable>>,
    tables_with_streams: usize,
}

impl LiveHost {
    fn build(model: &Arc<VirtualHost>, previous: Option<&Arc<Self>>, shared: &Shared) -> Arc<Self> {
        let (mut tables, mut tables_with_streams) =
            previous.map(|previous| (previous.tables.clone(), previous.tables_with_streams)).unwrap_or_default();
        for (pattern, table) in model.tables.changes_since(previous.map(|previous| &previous.model.tables)) {
            tables_with_streams -= usize::from(tables.remove(&pattern).is_some_and(|table| !table.streams.is_empty()));
            if let Some(table) = table {
                let table =
                    shared.built.tables.intern(&Arc::as_ptr(&table).addr(), || LiveTable::build(&table, shared));
                tables_with_streams += usize::from(!table.streams.is_empty());
                tables.insert(pattern, table);
            }
        }
        let tls = model.tls.as_ref().map(|policy| shared.tls.policy(policy));
        Arc::new(Self { model: model.clone(), falls_back: model.falls_back, tls, tables, tables_with_streams })
    }
}

pub struct LiveTable {
    /// Keeps the address that it is interned by from being given to another table.
    _model: Arc<RouteTable>,
    routes: SmallVec<[Arc<LiveRoute>; 1]>,
    index: Option<Box<PathIndex>>,
    pub streams: Box<[Arc<LiveStream>]>,
}

impl LiveTable {
    fn build(model: &Arc<RouteTable>, shared: &Shared) -> Arc<Self> {
        let routes = model.routes.iter().map(|route| {
            shared.built.routes.intern(&Arc::as_ptr(route).addr(), || {
                let steps = handler::build(&route.handlers, &Builder { shared, origin: &route.origin });
                let stats = shared.metrics.route(&route.origin);
                Arc::new(LiveRoute { model: route.clone(), takes_all: takes_all(route), steps, stats })
            })
        });
        let index =
            (model.routes.len() > SCANNED).then(|| PathIndex::new(model.routes.iter().map(|route| &route.path)).into());
        Arc::new(Self {
            _model: model.clone(),
            routes: routes.collect(),
            index,
            streams: LiveStream::build_all(&model.streams, shared),
        })
    }

    /// The first route from this position on that takes the request.
    fn find(&self, from: usize, ex: &mut Exchange) -> Result<Option<usize>, Failure> {
        let mut indexed = self.index.as_ref().map(|index| index.candidates(ex.path(), from));
        let mut scanned = from..self.routes.len();
        while let Some(position) = indexed.as_mut().map_or_else(|| scanned.next(), Iterator::next) {
            let route = &self.routes[position];
            if route.takes_all || takes(&route.model, ex)? {
                return Ok(Some(position));
            }
        }
        Ok(None)
    }
}

pub struct LiveRoute {
    pub model: Arc<Route>,
    takes_all: bool,
    pub steps: Steps,
    pub stats: Arc<RouteStats>,
}

/// How far a request has come through its host's routes.
#[derive(Clone, Copy)]
pub struct Cursor<'a> {
    host: &'a LiveHost,
    fallback: Option<&'a LiveHost>,
    /// Among the tables that match the host.
    table: usize,
    route: usize,
}

impl<'a> Cursor<'a> {
    pub fn new(host: &'a LiveHost, fallback: Option<&'a LiveHost>) -> Self {
        Self { host, fallback, table: 0, route: 0 }
    }

    /// Before the first route again.
    pub fn rewound(self) -> Self {
        Self::new(self.host, self.fallback)
    }

    /// The routes from here on, for a rehearsal.
    pub fn remaining(mut self) -> impl Routes<'a> {
        move |ex: &mut Exchange| Ok(self.advance(ex)?.map(|route| &*route.model))
    }

    /// Moves past the next route that takes the request as it now stands.
    pub fn advance(&mut self, ex: &mut Exchange) -> Result<Option<&'a LiveRoute>, Failure> {
        loop {
            let table = self.host.tables.matching(ex.host()).nth(self.table);
            match (table, self.fallback) {
                (Some(table), _) => match table.find(self.route, ex)? {
                    Some(position) => {
                        self.route = position + 1;
                        return Ok(Some(&table.routes[position]));
                    }
                    None => (self.table, self.route) = (self.table + 1, 0),
                },
                (None, Some(fallback)) => *self = Self::new(fallback, None),
                (None, None) => return Ok(None),
            }
        }
    }
}

/// Up to here, comparing each path is quicker than hashing.
const SCANNED: usize = 8;
