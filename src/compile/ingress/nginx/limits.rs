//! Limits on bodies, on requests and on the speed of responses.

use std::num::{NonZeroU32, NonZeroU64};
use std::time::Duration;

use http::StatusCode;

use super::annotations::{ON_OFF, number, one_of};
use super::{Annotations, access};
use crate::compile::Fault;
use crate::compile::ingress::Dialect;
use crate::model::{ConcurrencyLimit, Counter, Handler, Matcher, Placeholder, RateLimit};

pub fn body_size(annotations: &mut Annotations<'_, '_>) -> Option<Handler> {
    annotations.parse("proxy-body-size", size).or(annotations.nginx_default(1 << 20)).map(Handler::BodyLimit)
}

/// For each client address, across the Ingress's routes.
pub fn counted(annotations: &mut Annotations<'_, '_>) -> Vec<Handler> {
    let counter = |zone: &str| Counter {
        zone: zone.into(),
        key: Placeholder::ClientIp.into(),
        status: StatusCode::SERVICE_UNAVAILABLE,
    };
    let mut limit =
        |name| annotations.require(name, number::<u32>).filter(|limit| *limit > 0).map(|limit| (counter(name), limit));
    let (connections, rates) = (limit("limit-connections"), [(limit("limit-rpm"), 60), (limit("limit-rps"), 1)]);

    let mut handlers = Vec::new();
    handlers.extend(
        connections.map(|(counter, requests)| Handler::ConcurrencyLimit(ConcurrencyLimit { counter, requests }.into())),
    );
    for ((counter, requests), seconds) in rates.into_iter().filter_map(|(limit, seconds)| Some((limit?, seconds))) {
        let multiplier = annotations.parse("limit-burst-multiplier", number).map_or(5, NonZeroU32::get);
        // nginx counts a burst beyond the one request that the rate allows.
        let burst = requests.saturating_mul(multiplier).saturating_add(1);
        handlers
            .push(Handler::RateLimit(RateLimit { counter, requests, per: Duration::from_secs(seconds), burst }.into()));
    }
    if handlers.is_empty() {
        return handlers;
    }
    let exempt = annotations.either("limit-allowlist", "limit-whitelist");
    let mut exempt = Vec::from_iter(annotations.parse(exempt, access::ranges).map(Matcher::ClientIp));
    // A request counts once, however often a backend redirects it.
    exempt.extend((annotations.dialect == Dialect::Nginx).then_some(Matcher::Internal));
    if exempt.is_empty() {
        handlers
    } else {
        vec![Handler::when(Matcher::Not(Matcher::AnyOf(exempt).into()), handlers)]
    }
}

/// When the request's body is read, and how fast the response's is sent.
pub fn pace(annotations: &mut Annotations<'_, '_>) -> impl Iterator<Item = Handler> + use<> {
    let buffers = annotations.parse("proxy-request-buffering", one_of(ON_OFF)).or(annotations.nginx_default(true));
    let mut kilobytes = |name| annotations.parse(name, number::<u32>).map_or(0, |count| u64::from(count) << 10);
    let throttle = NonZeroU64::new(kilobytes("limit-rate"));
    let throttle =
        throttle.map(|bytes_per_second| Handler::Throttle { bytes_per_second, after: kilobytes("limit-rate-after") });
    (buffers == Some(true)).then_some(Handler::BufferRequest).into_iter().chain(throttle)
}

/// What the proxy allows the head of a request or a response.
pub const HEAD_BYTES: u64 = 64 << 10;

/// Digits with an optional `k`, `m` or `g`, which count in 1024s.
pub fn size(text: &str) -> Result<u64, Fault> {
    let digits = text.trim_end_matches(|c: char| c.is_ascii_alphabetic());
    let units = [("", 0), ("k", 10), ("m", 20), ("g", 30), ("b", 0)];
    let shift = one_of(&units)(text.strip_prefix(digits).unwrap_or_default()).ok();
    let bytes = digits.parse::<u64>().ok().zip(shift).and_then(|(count, shift)| count.checked_mul(1 << shift));
    bytes.ok_or_else(|| Fault::invalid(format!("{text:?} is not a size such as 512k, 8m or 1g")))
}
