//! The token that keeps a client on one endpoint.

use std::fmt::{self, Write};
use std::time::{Duration, SystemTime};

use http::{HeaderMap, header};

use crate::model::{Affinity, AffinityCarrier, AffinityCookie};
use crate::proxy::exchange::Exchange;
use crate::proxy::fields;

/// Any replica can read it. It does not reveal the endpoint's address, and can only select one of the route's own.
#[derive(Clone, Copy)]
pub struct Token {
    pub endpoint: u64,
    /// Set while the endpoint is the one that this key hashes to, and may change as endpoints come.
    pub key: Option<u64>,
    /// In seconds of Unix time.
    issued: u64,
    used: u64,
}

impl Token {
    pub fn new(endpoint: u64, key: Option<u64>) -> Self {
        Self { endpoint, key, issued: now(), used: now() }
    }

    /// The request's token, unless it has expired.
    pub fn read(affinity: &Affinity, ex: &Exchange) -> Option<Self> {
        let text = match &affinity.carrier {
            AffinityCarrier::Cookie(cookie) => ex.cookie(&cookie.name)?,
            AffinityCarrier::Header(name) => ex.head.headers.get(name)?.to_str().ok()?,
        };
        let mut numbers = text.split('.').map(|number| u64::from_str_radix(number, 16).ok());
        let token = Self {
            endpoint: numbers.next()??,
            issued: numbers.next()??,
            used: numbers.next()??,
            key: numbers.next().flatten(),
        };
        let within =
            |limit: Option<Duration>, since| limit.is_none_or(|limit| now().saturating_sub(since) <= limit.as_secs());
        (within(affinity.lifetime, token.issued) && within(affinity.idle, token.used)).then_some(token)
    }

    pub fn used_now(self) -> Self {
        Self { used: now(), ..self }
    }

    pub fn write(self, affinity: &Affinity, ex: &Exchange, headers: &mut HeaderMap) {
        match &affinity.carrier {
            AffinityCarrier::Cookie(cookie) => {
                let mut line = format!("{}={self}", cookie.name);
                let _ = write_attributes(&mut line, cookie, ex.is_secure());
                headers.append(header::SET_COOKIE, fields::value(line));
            }
            AffinityCarrier::Header(name) => drop(headers.insert(name, fields::value(self.to_string()))),
        }
    }
}

impl fmt::Display for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}.{:x}.{:x}", self.endpoint, self.issued, self.used)?;
        self.key.map_or(Ok(()), |key| write!(f, ".{key:x}"))
    }
}

fn write_attributes(line: &mut String, cookie: &AffinityCookie, secure: bool) -> fmt::Result {
    if let Some(expires) = cookie.expires {
        write!(line, "; Expires={}", httpdate::fmt_http_date(SystemTime::now() + expires.min(LONGEST)))?;
    }
    if let Some(max_age) = cookie.max_age {
        write!(line, "; Max-Age={}", max_age.as_secs())?;
    }
    if let Some(domain) = &cookie.domain {
        write!(line, "; Domain={domain}")?;
    }
    write!(line, "; Path={}", cookie.path.as_deref().unwrap_or("/"))?;
    if secure || cookie.always_secure {
        line.push_str("; Secure");
    }
    line.push_str("; HttpOnly");
    cookie.same_site.map_or(Ok(()), |same_site| write!(line, "; SameSite={same_site}"))
}

fn now() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |elapsed| elapsed.as_secs())
}

/// Keeps the date printable.
const LONGEST: Duration = Duration::from_secs(100 * 365 * 24 * 3600);
