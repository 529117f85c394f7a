//! `/healthz`, `/readyz` and `/metrics`.

use std::sync::Arc;
use std::time::Duration;

use http::StatusCode;
use http::request::Parts;
use tokio::time::timeout;

use super::{Response, parameter, rendered, text};
use crate::app::State;
use crate::source::Progress;

pub async fn answer(request: Parts, state: Arc<State>) -> Response {
    let verdict = match (request.uri.path(), parameter(&request, "after")) {
        ("/healthz", _) => state.health(),
        ("/readyz", None) => state.readiness(),
        ("/readyz", Some(needed)) => caught_up(&state, &Progress::parse(&needed)).await,
        ("/metrics", _) => return rendered(prometheus::TEXT_FORMAT, move || state.metrics.render(&state)).await,
        _ => return text(StatusCode::NOT_FOUND, "this port has /healthz, /readyz and /metrics"),
    };
    match verdict {
        Ok(()) => text(StatusCode::OK, "ok"),
        Err(cause) => text(StatusCode::SERVICE_UNAVAILABLE, cause),
    }
}

/// The leader asks this before it writes status. The answer comes as soon as it is yes.
async fn caught_up(state: &State, needed: &Progress) -> Result<(), &'static str> {
    let mut live = state.live.subscribe();
    let reached = live.wait_for(|live| live.as_ref().is_some_and(|live| live.progress.has_reached(needed)));
    timeout(LONGEST_WAIT, reached).await.map(drop).map_err(|_| "those changes are not served yet")
}

const LONGEST_WAIT: Duration = Duration::from_secs(1);
