//! The status of each Gateway API kind.

use std::net::IpAddr;

use serde_json::{Value, json};

use super::merge::{self, Stamp};
use super::programmed::Reach;
use super::{View, Write};
use crate::api::gateway::GROUP;
use crate::compile;
use crate::compile::gateway::{
    ACCEPTED, Condition, FEATURES, ListenerStatus, PROGRAMMED, ParentStatus, ROUTES, Status, controller_name,
};
use crate::source::{Key, Kind};

pub fn plan(view: &View<'_>, key: &Key, manager: &str) -> Option<Write> {
    let held = view.objects.entry(key).filter(|held| key.kind.info().group == GROUP && !held.object.meta().deleting)?;
    let controller = controller_name(view.environment);
    let wanted = match view.report.get(key).map(|entry| &entry.status) {
        Some(compile::Status::Gateway(status)) => Some(status),
        _ => None,
    };
    let was_ours = match key.kind {
        Kind::Gateway | Kind::ListenerSet => held.status_writer.as_deref() == Some(manager),
        _ => held.status.contains(&format!("{controller:?}")),
    };
    if wanted.is_none() && !was_ours {
        return None;
    }
    let stamp = Stamp { generation: held.object.meta().generation, now: view.now };
    let mut status = view.status(key);
    match wanted {
        Some(Status::Class(accepted)) => {
            status["conditions"] = merge::conditions(&status["conditions"], [accepted], stamp);
            status["supportedFeatures"] = FEATURES.iter().map(|name| json!({"name": name})).collect();
        }
        Some(Status::Parent(parent)) => write_parent(&mut status, parent, &Reach::new(view, &parent.gateway)?, stamp),
        Some(Status::Route(parents)) => {
            let wanted = parents.iter().map(|parent| (json!(parent.reference), &*parent.conditions));
            status["parents"] = merge::entries(&status["parents"], wanted, PARENTS, &controller, stamp);
        }
        Some(Status::Policy { ancestors, conditions }) => {
            let wanted = ancestors.iter().map(|gateway| {
                let to =
                    json!({"group": GROUP, "kind": "Gateway", "namespace": gateway.namespace, "name": gateway.name});
                (to, conditions.as_slice())
            });
            status["ancestors"] = merge::entries(&status["ancestors"], wanted, ANCESTORS, &controller, stamp);
        }
        None if ROUTES.contains(&key.kind) || key.kind == Kind::BackendTLSPolicy => {
            let (field, list) =
                if ROUTES.contains(&key.kind) { ("parents", PARENTS) } else { ("ancestors", ANCESTORS) };
            status[field] = merge::entries(&status[field], std::iter::empty(), list, &controller, stamp);
        }
        None => status = disowned(&status, stamp),
    }
    Write::status(view, key, status)
}

fn write_parent(status: &mut Value, parent: &ParentStatus, reach: &Reach<'_>, stamp: Stamp) {
    let programmed = Condition::unless(PROGRAMMED, reach.parent(parent).err().as_ref());
    status["conditions"] =
        merge::conditions(&status["conditions"], parent.conditions.iter().chain([&programmed]), stamp);
    let listeners =
        parent.listeners.iter().map(|wanted| listener(&status["listeners"], wanted, reach, stamp)).collect();
    set(status, "listeners", listeners);
    if let Some(front) = &parent.front {
        set(status, "addresses", reach.addresses().iter().take(MAX_ADDRESSES).map(|text| address(text)).collect());
        // CRDs without ListenerSet would drop this field, and every plan would then find it missing.
        set(status, "attachedListenerSets", front.accepted_sets.into());
    }
}

fn listener(current: &Value, wanted: &ListenerStatus, reach: &Reach<'_>, stamp: Stamp) -> Value {
    let held = merge::find(current, |listener| listener["name"] == *wanted.name);
    let programmed = Condition::unless(PROGRAMMED, reach.listener(wanted).err().as_ref());
    json!({
        "name": wanted.name,
        "supportedKinds": wanted.kinds.iter().map(|kind| json!({"group": GROUP, "kind": kind.name()})).collect::<Value>(),
        "attachedRoutes": wanted.attached_routes,
        "conditions": merge::conditions(&held["conditions"], wanted.conditions.iter().chain([&programmed]), stamp),
    })
}

/// For a Gateway or ListenerSet that has left Lintel, and whose status no other controller has written since.
fn disowned(status: &Value, stamp: Stamp) -> Value {
    let message = "Lintel no longer serves this object, and no other controller has taken it up";
    let conditions = [ACCEPTED, PROGRAMMED].map(|r#type| Condition::new(r#type, false, "Pending", message));
    json!({"conditions": merge::conditions(&status["conditions"], &conditions, stamp)})
}

fn address(text: &str) -> Value {
    json!({"type": if text.parse::<IpAddr>().is_ok() { "IPAddress" } else { "Hostname" }, "value": text})
}

/// Sets a field, or removes it if the value is null or an empty list.
fn set(status: &mut Value, field: &str, value: Value) {
    match value.is_null() || value.as_array().is_some_and(Vec::is_empty) {
        true => _ = status.as_object_mut().map(|fields| fields.remove(field)),
        false => status[field] = value,
    }
}

/// The field that identifies an entry, and the most entries that the API allows.
const PARENTS: (&str, usize) = ("parentRef", 32);
const ANCESTORS: (&str, usize) = ("ancestorRef", 16);
const MAX_ADDRESSES: usize = 16;
