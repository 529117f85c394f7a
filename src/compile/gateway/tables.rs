//! Each listener's routes by hostname, in order of precedence.

use std::collections::BTreeSet;
use std::mem;
use std::sync::Arc;

use foldhash::HashMap;

use super::listener::ListenerId;
use super::matches::Precedence;
use super::parent::Age;
use super::route::Attached;
use super::rule::{Action, Ranked};
use crate::compile::denial;
use crate::model::{HostMap, HostPattern, Route, RouteTable};
use crate::source::Key;

#[derive(Default)]
pub struct Tables {
    listeners: HashMap<ListenerId, Listener>,
    changes: Changes,
}

#[derive(Default)]
struct Listener {
    /// The route objects that count in `attachedRoutes`.
    attached: usize,
    /// By the route's own hostname, since that decides precedence even where the listener's is narrower.
    rows: HashMap<HostPattern, Vec<Row>>,
    built: HostMap<Arc<RouteTable>>,
}

struct Row {
    rule: Ranked,
    age: Arc<Age>,
}

#[derive(Default)]
pub struct Changes {
    pub hosts: BTreeSet<(ListenerId, HostPattern)>,
    /// Those whose counts of routes may differ.
    pub parents: BTreeSet<Key>,
}

impl Tables {
    pub fn add(&mut self, route: &Attached) {
        for attachment in &route.attachments {
            let listener = self.listeners.entry(attachment.listener.clone()).or_default();
            listener.attached += usize::from(attachment.accepted);
            self.changes.parents.insert(attachment.listener.parent.clone());
            for host in &attachment.hosts {
                let rules = attachment.rules.iter().map(|rule| Row { rule: rule.clone(), age: route.age.clone() });
                listener.rows.entry(host.clone()).or_insert_with(|| Vec::with_capacity(rules.len())).extend(rules);
                self.changes.hosts.insert((attachment.listener.clone(), host.clone()));
            }
        }
    }

    pub fn remove(&mut self, route: &Attached) {
        for attachment in &route.attachments {
            let Some(listener) = self.listeners.get_mut(&attachment.listener) else { continue };
            listener.attached -= usize::from(attachment.accepted);
            self.changes.parents.insert(attachment.listener.parent.clone());
            for host in &attachment.hosts {
                if let Some(rows) = listener.rows.get_mut(host) {
                    rows.retain(|row| !Arc::ptr_eq(&row.age, &route.age));
                }
                self.changes.hosts.insert((attachment.listener.clone(), host.clone()));
            }
        }
    }

    /// Builds the tables that have changed since the last call.
    pub fn rebuild(&mut self) -> Changes {
        let changes = mem::take(&mut self.changes);
        for (id, host) in &changes.hosts {
            let Some(listener) = self.listeners.get_mut(id) else { continue };
            match listener.rows.get_mut(host).filter(|rows| !rows.is_empty()) {
                Some(rows) => _ = listener.built.insert(host.clone(), build(rows).into()),
                None => _ = (listener.rows.remove(host), listener.built.remove(host)),
            }
            if listener.attached == 0 && listener.rows.is_empty() {
                self.listeners.remove(id);
            }
        }
        changes
    }

    pub fn of(&self, listener: &ListenerId) -> Option<&HostMap<Arc<RouteTable>>> {
        self.listeners.get(listener).map(|listener| &listener.built)
    }

    /// The oldest of a listener's routes that have this hostname.
    pub fn oldest(&self, listener: &ListenerId, host: &HostPattern) -> Option<&Age> {
        self.listeners.get(listener)?.rows.get(host)?.iter().map(|row| &*row.age).min()
    }

    pub fn attached(&self, listener: &ListenerId) -> usize {
        self.listeners.get(listener).map_or(0, |listener| listener.attached)
    }

    /// The routes of a listener that one of these hosts of Ingresses or Sites could hide.
    pub fn routes_under(&self, listener: &ListenerId, hosts: &BTreeSet<HostPattern>) -> Vec<Key> {
        let Some(listener) = self.listeners.get(listener) else { return Vec::new() };
        let rows: Vec<_> = match hosts.iter().all(|host| matches!(host, HostPattern::Exact(_))) {
            true => hosts.iter().filter_map(|host| listener.rows.get(host)).collect(),
            false => listener.rows.values().collect(),
        };
        rows.into_iter().flatten().map(|row| row.age.key.clone()).collect()
    }
}

fn build(rows: &mut [Row]) -> RouteTable {
    // The sort is stable, so the first of two equal rules in one route stays first. It is linear for one new route.
    rows.sort_by(|one, other| other.rule.precedence.cmp(&one.rule.precedence).then_with(|| one.age.cmp(&other.age)));
    let mut table = RouteTable::default();
    // A route whose matches are unknown closes the hostname if its namespace came first. Otherwise it closes only its
    // namespace's rules, and what no rule takes.
    let unknown = rows.iter().take_while(|row| row.rule.precedence == Precedence::UNKNOWN).count();
    let (unknown, known) = rows.split_at(unknown);
    let namespace = |row: &Row| row.age.key.name.namespace.clone();
    let owner = unknown.first().and_then(|_| rows.iter().min_by_key(|row| &row.age)).map(namespace);
    let (first, last): (Vec<_>, Vec<_>) = unknown.iter().partition(|row| Some(namespace(row)) == owner);
    for row in first.into_iter().chain(known).chain(last.iter().copied()) {
        let is_closed = |other: &&Row| other.age.key.kind == row.age.key.kind && namespace(other) == namespace(row);
        match &row.rule.action {
            Action::Http(route) if last.iter().any(is_closed) => {
                table.routes.push(Route { handlers: vec![denial::REFUSAL], ..Route::clone(route) }.into());
            }
            Action::Http(route) => table.routes.push(route.clone()),
            // A stream route has no conditions, so only the oldest could ever be used.
            Action::Stream(route) if table.streams.is_empty() => table.streams = vec![route.clone()],
            Action::Stream(_) => {}
        }
    }
    table.routes.shrink_to_fit();
    table
}
