//! Limits on how often and how many at once, counted by key in tables of bounded size.

use std::hash::{BuildHasher, Hash, Hasher, RandomState};
use std::net::{IpAddr, Ipv6Addr};
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::Context;
use std::time::{Duration, Instant};

use bytes::Bytes;
use foldhash::HashMap;
use http::header;
use http_body::SizeHint;

use super::{Handle, Next, Reply, ready};
use crate::common::lock;
use crate::model::{self, Counter, Part, Placeholder};
use crate::proxy::body::{Body, Polled};
use crate::proxy::builder::Builder;
use crate::proxy::exchange::Exchange;
use crate::proxy::failure::Failure;
use crate::proxy::limits;

pub struct RateLimit {
    counter: Counter,
    pace: Pace,
    table: Arc<Table<Arrivals>>,
}

impl RateLimit {
    pub fn new(limit: &model::RateLimit, builder: &Builder<'_>) -> Self {
        let model::RateLimit { counter, requests, per, burst } = limit;
        let table =
            builder.state(&format!("{} {} {requests} {per:?} {burst}", counter.zone, counter.key), Table::default);
        Self { counter: counter.clone(), pace: Pace::new(*requests, *per, *burst), table }
    }
}

impl Handle for RateLimit {
    fn handle<'a>(&'a self, ex: &'a mut Exchange, next: Next<'a>) -> Reply<'a> {
        let key = self.table.key(&self.counter, ex);
        let Err(wait) = lock(&self.table.counts).admit(key, self.pace, Instant::now()) else { return next.run(ex) };
        let mut response = ex.fail(Failure::new(self.counter.status, "over the rate limit"));
        response.headers_mut().insert(header::RETRY_AFTER, (wait.as_secs_f64().ceil() as u64).into());
        ready(response)
    }
}

pub struct ConcurrencyLimit {
    limit: model::ConcurrencyLimit,
    /// A key is there only while it has requests, so the limit on connections bounds this.
    table: Arc<Table<HashMap<u64, u32>>>,
}

impl ConcurrencyLimit {
    pub fn new(limit: &model::ConcurrencyLimit, builder: &Builder<'_>) -> Self {
        Self { limit: limit.clone(), table: builder.state(&limit.counter.zone, Table::default) }
    }

    fn admit(&self, key: u64) -> Option<Permit> {
        let mut counts = lock(&self.table.counts);
        let count = counts.get(&key).copied().unwrap_or(0);
        (count < self.limit.requests).then(|| {
            counts.insert(key, count + 1);
            Permit { table: self.table.clone(), key }
        })
    }
}

impl Handle for ConcurrencyLimit {
    fn handle<'a>(&'a self, ex: &'a mut Exchange, next: Next<'a>) -> Reply<'a> {
        let Some(permit) = self.admit(self.table.key(&self.limit.counter, ex)) else {
            return ready(ex.fail(Failure::new(self.limit.counter.status, "over the concurrency limit")));
        };
        Box::pin(async move {
            let response = next.run(ex).await;
            match (&mut ex.tunnel, response.body()) {
                (Some(tunnel), _) => tunnel.held.push(Box::new(permit)),
                (None, Body::Stream(_)) => return response.map(|body| Body::stream(Counted { body, _permit: permit })),
                (None, _) => {}
            }
            response
        })
    }
}

/// Keys are kept as hashes, so that a long one costs no more than a short one.
#[derive(Default)]
struct Table<T> {
    hasher: RandomState,
    counts: Mutex<T>,
}

impl<T> Table<T> {
    fn key(&self, counter: &Counter, ex: &Exchange) -> u64 {
        let mut hasher = self.hasher.build_hasher();
        for part in counter.key.parts() {
            match part {
                Part::Text(text) => text.hash(&mut hasher),
                Part::Value(Placeholder::ClientIp) => subscriber(ex.client_ip()).hash(&mut hasher),
                Part::Value(Placeholder::RemoteHost) => subscriber(ex.client.remote.ip()).hash(&mut hasher),
                Part::Value(placeholder) => ex.value(placeholder).hash(&mut hasher),
            }
        }
        hasher.finish()
    }
}

/// An IPv6 client picks any address in its /64 at will. But where NAT64 translates, each address is an IPv4 client,
/// and a private /64 holds all the pods of a node or all the devices of a tailnet.
fn subscriber(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V6(ip) if !ip.is_unique_local() && !matches!(ip.segments(), [0x64, 0xff9b, ..]) => {
            Ipv6Addr::from_bits(ip.to_bits() >> 64 << 64).into()
        }
        address => address,
    }
}

#[derive(Clone, Copy)]
struct Pace {
    /// What one request uses up.
    interval: Duration,
    /// How far ahead of its pace a key may get.
    slack: Duration,
}

impl Pace {
    fn new(requests: u32, per: Duration, burst: u32) -> Self {
        let interval = per / requests.max(1);
        Self { interval, slack: interval.saturating_mul(burst.saturating_sub(1)).min(CENTURY) }
    }
}

/// For each key, the time until which its requests so far have used up the rate.
///
/// When `recent` is full it becomes `older`, and the keys that were not seen in a whole generation are forgotten.
#[derive(Default)]
struct Arrivals {
    recent: HashMap<u64, Instant>,
    older: HashMap<u64, Instant>,
}

impl Arrivals {
    /// The error is how long to wait.
    fn admit(&mut self, key: u64, pace: Pace, now: Instant) -> Result<(), Duration> {
        if self.recent.len() >= limits::RATE_KEYS && !self.recent.contains_key(&key) {
            self.older = std::mem::take(&mut self.recent);
        }
        let until = self.recent.entry(key).or_insert_with(|| self.older.remove(&key).unwrap_or(now));
        let ahead = until.saturating_duration_since(now);
        if ahead > pace.slack {
            return Err(ahead - pace.slack);
        }
        *until = now + ahead + pace.interval;
        Ok(())
    }
}

struct Permit {
    table: Arc<Table<HashMap<u64, u32>>>,
    key: u64,
}

impl Drop for Permit {
    fn drop(&mut self) {
        let mut counts = lock(&self.table.counts);
        if let Some(count @ 2..) = counts.remove(&self.key) {
            counts.insert(self.key, count - 1);
        }
    }
}

struct Counted {
    body: Body,
    _permit: Permit,
}

impl http_body::Body for Counted {
    type Data = Bytes;
    type Error = Failure;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled {
        self.body.poll(cx)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

/// Can be added to any instant.
const CENTURY: Duration = Duration::from_secs(36_500 * 86_400);

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    #[test]
    fn a_burst_is_admitted_at_once_and_the_rest_at_the_pace() {
        let (mut arrivals, pace, start) = (Arrivals::default(), Pace::new(60, 60 * SECOND, 3), Instant::now());
        let mut at = |seconds: u32| arrivals.admit(1, pace, start + seconds * SECOND);
        assert_eq!([at(0), at(0), at(0), at(0)], [Ok(()), Ok(()), Ok(()), Err(SECOND)]);
        assert_eq!([at(1), at(1)], [Ok(()), Err(SECOND)]);
        assert_eq!([at(100), at(100), at(100), at(100)], [Ok(()), Ok(()), Ok(()), Err(SECOND)]);
    }

    #[test]
    fn a_flood_of_keys_neither_grows_the_table_nor_frees_a_key_that_keeps_coming() {
        let (mut arrivals, pace, now) = (Arrivals::default(), Pace::new(1, SECOND, 1), Instant::now());
        arrivals.admit(0, pace, now).unwrap();
        for key in 1..5 * limits::RATE_KEYS as u64 {
            arrivals.admit(key, pace, now).unwrap();
            assert!(key % 1000 != 0 || arrivals.admit(0, pace, now).is_err());
        }
        assert!(arrivals.recent.len() + arrivals.older.len() <= 2 * limits::RATE_KEYS);
    }
}
