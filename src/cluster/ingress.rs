//! The addresses in an Ingress's status.

use std::net::IpAddr;

use serde_json::{Value, json};

use super::{Settings, View, Write};
use crate::source::{Key, Kind};

/// Addresses are taken away only if Lintel wrote them, which the API server remembers across restarts.
pub fn plan(view: &View<'_>, key: &Key, settings: &Settings) -> Option<Write> {
    let entry = view.objects.entry(key).filter(|_| key.kind == Kind::Ingress)?;
    let served = view.served(key);
    if served.is_some_and(|served| served.nginx && !settings.nginx_status) {
        return None;
    }
    if view.report.contains_key(key) && !view.addresses.is_empty() {
        let addresses: Vec<_> = view.addresses.iter().map(|text| address(text)).collect();
        return Write::status(view, key, json!({"loadBalancer": {"ingress": addresses}}));
    }
    let ours = entry.status_writer.as_deref().is_some_and(|writer| writer == settings.manager());
    ours.then(|| Write::status(view, key, json!({"loadBalancer": {}})))?
}

fn address(text: &str) -> Value {
    match text.parse::<IpAddr>() {
        Ok(_) => json!({"ip": text}),
        Err(_) => json!({"hostname": text}),
    }
}
