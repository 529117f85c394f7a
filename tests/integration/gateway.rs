//! Gateway API objects served from files. The conformance suite in `e2e/` covers what it tests; these cover the rest.

mod listeners;
mod retries;
mod routes;
mod tls;

use crate::support::*;

/// Lintel with the Gateway `web`, and a client of that Gateway's one HTTP listener.
async fn serve(objects: String) -> (Lintel, Client) {
    let port = free_port();
    let lintel = Lintel::start(yaml![listening(port, "protocol: HTTP"), objects]).await;
    let client = lintel.port(port);
    (lintel, client)
}

/// The Gateway `web` with one listener, whose other fields are in flow style.
fn listening(port: u16, fields: &str) -> String {
    gateway("web", &format!("listeners: [{{name: one, port: {port}, {fields}}}]"))
}

/// A route with one rule, whose fields are in flow style.
fn rule(kind: &str, name: &str, fields: &str) -> String {
    gateway_route(kind, name, &format!("rules: [{{{fields}}}]"))
}

const TO_APP: &str = "backendRefs: [{name: app, port: 80}]";
