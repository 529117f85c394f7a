//! What an object gets in place of its routes if it cannot be read, is too large, or brings out a bug.

use std::sync::Arc;

use http::StatusCode;

use crate::model::{Handler, Origin, Route, StreamAction, StreamRoute};

pub const REFUSAL: Handler =
    Handler::Refuse { status: StatusCode::SERVICE_UNAVAILABLE, reason: "the object is broken" };

/// For every request.
pub fn route(origin: Origin) -> Arc<Route> {
    Route { origin, field: FIELD.into(), handlers: vec![REFUSAL], ..Route::default() }.into()
}

/// For every connection.
pub fn stream(origin: Origin) -> Arc<StreamRoute> {
    StreamRoute { origin, field: FIELD.into(), conditions: Vec::new(), action: StreamAction::Close }.into()
}

const FIELD: &str = "spec";
