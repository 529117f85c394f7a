//! Basic authentication. Passwords are hashed off the workers, a few at a time, and a right one only once.

use std::sync::{Arc, Mutex};

use aws_lc_rs::hmac;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use foldhash::HashMap;
use http::{HeaderMap, HeaderValue, StatusCode, header};
use tokio::sync::Semaphore;

use super::{Refusal, Verdict};
use crate::common::lock;
use crate::model::{self, PasswordHash, Template, Users};
use crate::proxy::builder::Builder;
use crate::proxy::exchange::Exchange;
use crate::proxy::failure::Failure;
use crate::proxy::{fields, limits};

pub struct BasicAuth {
    users: Users,
    realm: Template,
    keep_header: bool,
    checker: Arc<Checker>,
}

impl BasicAuth {
    pub fn new(auth: &model::BasicAuth, builder: &Builder<'_>) -> Self {
        Self {
            users: auth.users.clone(),
            realm: auth.realm.clone(),
            keep_header: auth.keep_header,
            checker: builder.state("", Checker::new),
        }
    }

    pub(super) async fn check(&self, ex: &mut Exchange) -> Verdict {
        let refusal = |ex: &Exchange, reason| {
            let realm = ex.render(&self.realm).replace('\\', r"\\").replace('"', r#"\""#);
            let challenge = fields::value(format!(r#"Basic realm="{realm}", charset="UTF-8""#));
            Refusal::Own(Failure::new(StatusCode::UNAUTHORIZED, reason), vec![(header::WWW_AUTHENTICATE, challenge)])
        };
        let earlier = ex.head.extensions.get::<Shown>().map(|shown| &shown.0);
        let shown = ex.head.headers.get(header::AUTHORIZATION).or(earlier).cloned();
        let shown = shown.ok_or_else(|| refusal(ex, "no credentials"))?;
        let (name, password) = credentials(&shown).ok_or_else(|| refusal(ex, "no credentials"))?;
        let known = self.users.get(&name);
        let right = match known {
            Some(hash) => self.checker.verify(&name, hash, password).await?,
            None => {
                // Takes as long as a wrong password, so that the time does not tell which names exist.
                if let Some(hash) = self.users.values().next() {
                    self.checker.hash(hash, password, || false).await?;
                }
                false
            }
        };
        if !right {
            return Err(refusal(ex, "wrong name or password"));
        }
        ex.user = Some(name);
        if self.keep_header {
            ex.head.headers.insert(header::AUTHORIZATION, shown.clone());
        }
        ex.head.extensions.insert(Shown(shown));
        Ok(Vec::new())
    }

    pub(super) fn remove_credentials(&self, headers: &mut HeaderMap) {
        if !self.keep_header {
            headers.remove(header::AUTHORIZATION);
        }
    }
}

/// The `Authorization` that passed a check, for later checks, since the header itself is then removed.
#[derive(Clone)]
struct Shown(HeaderValue);

/// One for each object, so that guessing at one site's passwords takes no more than its turn from another's.
struct Checker {
    key: hmac::Key,
    /// For each name, the hash that it last passed and a MAC of the password that did.
    passed: Mutex<HashMap<Box<str>, (PasswordHash, hmac::Tag)>>,
    queue: Semaphore,
    turn: Semaphore,
}

impl Checker {
    fn new() -> Self {
        let key = hmac::Key::generate(hmac::HMAC_SHA256, &aws_lc_rs::rand::SystemRandom::new());
        let key = key.expect("the system has random numbers");
        Self { key, passed: Mutex::default(), queue: Semaphore::new(limits::PASSWORD_QUEUE), turn: Semaphore::new(1) }
    }

    async fn verify(&self, name: &str, hash: &PasswordHash, password: Vec<u8>) -> Result<bool, Failure> {
        let tag = hmac::sign(&self.key, &password);
        let has_passed = || {
            lock(&self.passed).get(name).is_some_and(|passed| passed.0 == *hash && passed.1.as_ref() == tag.as_ref())
        };
        if has_passed() {
            return Ok(true);
        }
        let right = self.hash(hash, password, has_passed).await?;
        if right {
            lock(&self.passed).insert(name.into(), (hash.clone(), tag));
        }
        Ok(right)
    }

    /// `has_passed` is asked once it is this request's turn: a browser sends the same password many times at once.
    async fn hash(
        &self,
        hash: &PasswordHash,
        password: Vec<u8>,
        has_passed: impl Fn() -> bool,
    ) -> Result<bool, Failure> {
        let busy = Failure::new(StatusCode::SERVICE_UNAVAILABLE, "too many passwords are waiting to be checked");
        let Ok(_place) = self.queue.try_acquire() else { return Err(busy) };
        let _turn = self.turn.acquire().await;
        if has_passed() {
            return Ok(true);
        }
        // The permit goes with the work, which carries on if the client leaves.
        let (thread, hash) = (THREADS.acquire().await, hash.clone());
        let work = move || {
            let _thread = thread;
            hash.verify(&password)
        };
        tokio::task::spawn_blocking(work).await.map_err(|_| busy)
    }
}

pub fn credentials(value: &HeaderValue) -> Option<(Box<str>, Vec<u8>)> {
    let (scheme, encoded) = value.to_str().ok()?.split_once(' ')?;
    let decoded = STANDARD.decode(encoded.trim()).ok().filter(|_| scheme.eq_ignore_ascii_case("basic"))?;
    let mut parts = decoded.splitn(2, |&byte| byte == b':');
    Some((str::from_utf8(parts.next()?).ok()?.into(), parts.next()?.into()))
}

static THREADS: Semaphore = Semaphore::const_new(limits::PASSWORD_THREADS);
