//! Read-only JSON about what is being served.

use std::net::IpAddr;
use std::sync::Arc;

use http::StatusCode;
use http::header::HOST;
use http::request::Parts;
use serde::Serialize;

use super::{Response, rendered, text};
use crate::app::State;
use crate::model::Host;

pub async fn answer(request: Parts, state: Arc<State>) -> Response {
    if !is_addressed_to_us(&request) {
        return text(StatusCode::MISDIRECTED_REQUEST, "reach this port as localhost or by its IP address");
    }
    let Some(config) = state.config() else {
        return text(StatusCode::SERVICE_UNAVAILABLE, "no config is being served yet");
    };
    match request.uri.path() {
        "/config" => json(move || config).await,
        "/problems" => json(move || state.findings().iter().cloned().collect::<Vec<_>>()).await,
        "/certificates" => json(move || state.certificates.states()).await,
        "/upstreams" => json(move || state.proxy.upstreams()).await,
        _ => text(StatusCode::NOT_FOUND, "this port has /config, /problems, /certificates and /upstreams"),
    }
}

/// A web page can point a name of its own at 127.0.0.1 and so read a forwarded port. Its requests carry that name.
fn is_addressed_to_us(request: &Parts) -> bool {
    let host = request.headers.get(HOST).and_then(|host| Host::normalise(host.to_str().ok()?));
    host.is_some_and(|host| host == "localhost" || host.parse::<IpAddr>().is_ok())
}

async fn json<T: Serialize>(value: impl FnOnce() -> T + Send + 'static) -> Response {
    rendered("application/json", move || serde_json::to_string_pretty(&value()).map(|text| text + "\n")).await
}
