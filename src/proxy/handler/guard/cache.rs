//! Remembers what an authentication server answered.

use std::sync::Mutex;
use std::time::Instant;

use aws_lc_rs::digest;
use foldhash::HashMap;
use http::{HeaderMap, HeaderName, HeaderValue, StatusCode, header};

use crate::common::lock;
use crate::model::AuthCache;
use crate::proxy::body::Response;
use crate::proxy::exchange::Exchange;
use crate::proxy::limits;

pub struct Cache {
    settings: AuthCache,
    answers: Mutex<Answers>,
}

#[derive(Default)]
struct Answers {
    by_key: HashMap<Key, Answer>,
    /// Of the headers of all that were put in, replaced ones included.
    bytes: usize,
}

/// A digest, so that no credential is kept and every key has one size.
#[derive(PartialEq, Eq, Hash)]
pub struct Key(Box<[u8]>);

struct Answer {
    status: StatusCode,
    headers: HeaderMap,
    until: Instant,
}

impl Cache {
    pub fn new(settings: &AuthCache) -> Self {
        Self { settings: settings.clone(), answers: Mutex::default() }
    }

    /// `None` if it comes out empty, or all requests that lack the credential would share one answer.
    pub fn key(&self, ex: &Exchange) -> Option<Key> {
        let text = Some(ex.render(&self.settings.key)).filter(|text| !text.is_empty())?;
        Some(Key(digest::digest(&digest::SHA256, format!("{} {text}", ex.host()).as_bytes()).as_ref().into()))
    }

    pub fn get(&self, key: &Key) -> Option<Response> {
        let answers = lock(&self.answers);
        let answer = answers.by_key.get(key).filter(|answer| answer.until > Instant::now())?;
        let mut response = Response::default();
        (*response.status_mut(), *response.headers_mut()) = (answer.status, answer.headers.clone());
        Some(response)
    }

    /// Keeps the status, the challenge and the headers that are `copied`. A cookie is for one client alone.
    pub fn put(&self, key: Key, response: &Response, copied: &[HeaderName]) {
        let (status, now) = (response.status(), Instant::now());
        let lifetime = self.settings.lifetimes.iter().find(|(listed, _)| *listed == status.as_u16());
        let Some((_, lifetime)) = lifetime.filter(|_| !response.headers().contains_key(header::SET_COOKIE)) else {
            return;
        };
        let kept =
            response.headers().iter().filter(|(name, _)| copied.contains(name) || *name == header::WWW_AUTHENTICATE);
        // Copied, since a value that was parsed holds on to the connection's whole buffer.
        let kept = kept.filter_map(|(name, value)| Some((name.clone(), value.as_bytes().try_into().ok()?)));
        let headers: HeaderMap = kept.collect();
        let size = |(name, value): (&HeaderName, &HeaderValue)| name.as_str().len() + value.len() + FIELD_OVERHEAD;
        let bytes: usize = headers.iter().map(size).sum();
        let mut answers = lock(&self.answers);
        if answers.by_key.len() >= limits::AUTH_ANSWERS || answers.bytes + bytes > limits::AUTH_BYTES {
            *answers = Answers::default();
        }
        answers.bytes += bytes;
        answers.by_key.insert(key, Answer { status, headers, until: now + *lifetime });
    }
}

/// About what a place in a `HeaderMap` takes.
const FIELD_OVERHEAD: usize = 100;
