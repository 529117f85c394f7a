//! Requests to CAs, `ask` endpoints and certificate managers: bounded in time and size, and never redirected.

use std::time::Duration;

use bytes::Bytes;
use http::Response;
use http_body_util::{BodyExt, Limited};
use jiff::Timestamp;
use reqwest::{ClientBuilder, RequestBuilder, Url};

use super::backoff::from_now;
use crate::common::client;
pub use crate::common::client::describe;
use crate::model::{Roots, ServiceUrl};

/// Trusts `roots` besides the public ones.
pub fn builder(roots: &Roots, timeout: Duration) -> Result<ClientBuilder, String> {
    client::builder(&roots.0, false, timeout)
}

/// For the operator's own services, which a proxy meant for the internet could not reach.
pub fn direct(roots: &Roots, timeout: Duration) -> Result<reqwest::Client, String> {
    builder(roots, timeout)?.no_proxy().build().map_err(describe)
}

/// The URL with more query parameters.
pub fn with_query(url: &ServiceUrl, parameters: &[(&str, &str)]) -> Result<Url, String> {
    Url::parse_with_params(&url.0.to_string(), parameters).map_err(|error| error.to_string())
}

pub async fn fetch(request: RequestBuilder) -> Result<Response<Bytes>, String> {
    let (parts, body) = Response::from(request.send().await.map_err(describe)?).into_parts();
    let body = Limited::new(body, MAX_BODY).collect().await;
    Ok(Response::from_parts(parts, body.map_err(|error| format!("reading the answer: {error}"))?.to_bytes()))
}

/// The status of an unexpected answer, with the start of its text unless that holds a key.
pub fn summary(response: &Response<Bytes>) -> String {
    let text = String::from_utf8_lossy(response.body());
    match text.trim() {
        text if text.is_empty() || text.contains("-----BEGIN") => response.status().to_string(),
        text => format!("{}: {}", response.status(), text.chars().take(200).collect::<String>()),
    }
}

pub fn retry_after<B>(response: &Response<B>) -> Option<Timestamp> {
    client::retry_after(response.headers(), LONGEST_RETRY_AFTER).map(from_now)
}

const MAX_BODY: usize = 1 << 20;
/// Let's Encrypt's longest limit spans a week.
const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(7 * 24 * 3600);
