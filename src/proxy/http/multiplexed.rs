//! What responses in HTTP/2 and HTTP/3 have in common.

use http::{Response, StatusCode, header};
use http_body::Body as _;

use super::date;
use super::request::Outgoing;
use crate::proxy::fields;

/// The head as it is sent, the body, and whether the head is all of the response.
#[inline]
pub(super) fn split(response: Response<Outgoing>) -> (Response<()>, Outgoing, bool) {
    let (mut head, body) = response.into_parts();
    let ended = body.is_end_stream() || matches!(head.status, StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED);
    // A route may have set one that these versions forbid.
    fields::remove_where(&mut head.headers, fields::is_hop_by_hop);
    head.headers.entry(header::DATE).or_insert_with(date::now);
    if let Some(length) = body.size_hint().exact().filter(|_| !ended) {
        head.headers.entry(header::CONTENT_LENGTH).or_insert_with(|| length.into());
    }
    (Response::from_parts(head, ()), body, ended)
}

pub(super) fn interim(mut response: Response<()>) -> Response<()> {
    fields::remove_where(response.headers_mut(), fields::is_hop_by_hop);
    response
}
