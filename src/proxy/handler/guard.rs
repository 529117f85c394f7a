//! Checks that let a request in or refuse it.

pub mod basic;
mod cache;
mod forward;

use std::sync::Arc;

use futures::future::LocalBoxFuture;
use http::{HeaderName, HeaderValue, StatusCode, header};
use ipnet::IpNet;

use self::basic::BasicAuth;
use self::forward::ForwardAuth;
use super::{Handle, Next, Reply, ready};
use crate::model;
use crate::proxy::body::Response;
use crate::proxy::builder::Builder;
use crate::proxy::exchange::Exchange;
use crate::proxy::failure::Failure;

pub enum Guard {
    Addresses { ranges: Arc<[IpNet]>, allow: bool },
    Basic(Box<BasicAuth>),
    Forward(Box<ForwardAuth>),
    AnyOf(Vec<Guard>),
}

/// Cookies for the response, if the request is let in.
type Verdict = Result<Vec<HeaderValue>, Refusal>;

enum Refusal {
    /// An error of Lintel's own, with these headers.
    Own(Failure, Vec<(HeaderName, HeaderValue)>),
    Answer(Box<Response>),
}

impl Guard {
    pub fn new(guard: &model::Guard, builder: &Builder<'_>) -> Self {
        match guard {
            model::Guard::AllowIps(ranges) => Self::Addresses { ranges: ranges.clone(), allow: true },
            model::Guard::DenyIps(ranges) => Self::Addresses { ranges: ranges.clone(), allow: false },
            model::Guard::BasicAuth(auth) => Self::Basic(BasicAuth::new(auth, builder).into()),
            model::Guard::ForwardAuth(auth) => Self::Forward(ForwardAuth::new(auth, builder).into()),
            model::Guard::AnyOf(guards) => Self::AnyOf(guards.iter().map(|guard| Self::new(guard, builder)).collect()),
        }
    }

    fn check<'a>(&'a self, ex: &'a mut Exchange) -> LocalBoxFuture<'a, Verdict> {
        Box::pin(async move {
            match self {
                Self::Addresses { ranges, allow } => by_address(ranges, *allow, ex),
                Self::Basic(auth) => auth.check(ex).await,
                Self::Forward(auth) => auth.check(ex).await,
                Self::AnyOf(guards) => {
                    let mut refusal = Refusal::from(NOT_ALLOWED);
                    for guard in guards {
                        match guard.check(ex).await {
                            Ok(cookies) => return Ok(cookies),
                            Err(next) if next.help() > refusal.help() => refusal = next,
                            Err(_) => {}
                        }
                    }
                    Err(refusal)
                }
            }
        })
    }

    /// Calls `visit` for each single check, whether or not another makes it needless.
    fn each(&self, visit: &mut impl FnMut(&Self)) {
        match self {
            Self::AnyOf(guards) => guards.iter().for_each(|guard| guard.each(visit)),
            single => visit(single),
        }
    }
}

impl Handle for Guard {
    fn handle<'a>(&'a self, ex: &'a mut Exchange, next: Next<'a>) -> Reply<'a> {
        if let Self::Addresses { ranges, allow } = self {
            return match by_address(ranges, *allow, ex) {
                Ok(_) => next.run(ex),
                Err(refusal) => ready(refusal.into_response(ex)),
            };
        }
        Box::pin(async move {
            let mut on_success_only = false;
            self.each(&mut |guard| {
                if let Self::Forward(auth) = guard {
                    on_success_only |= auth.auth.cookies_on_success_only;
                    auth.remove_claims(&mut ex.head.headers);
                }
            });
            let cookies = match self.check(ex).await {
                Ok(cookies) => cookies,
                Err(refusal) => return refusal.into_response(ex),
            };
            self.each(&mut |guard| {
                if let Self::Basic(auth) = guard {
                    auth.remove_credentials(&mut ex.head.headers);
                }
            });
            ex.just_logged_in = true;
            let mut response = next.run(ex).await;
            let withheld = on_success_only && response.status() >= StatusCode::BAD_REQUEST;
            for cookie in cookies.into_iter().filter(|_| !withheld) {
                response.headers_mut().append(header::SET_COOKIE, cookie);
            }
            response
        })
    }
}

impl Refusal {
    /// How much it tells the client about getting in.
    fn help(&self) -> u8 {
        match self {
            Self::Own(failure, _) if failure.status == StatusCode::FORBIDDEN => 0,
            Self::Own(failure, _) if failure.status != StatusCode::UNAUTHORIZED => 1,
            Self::Own(..) => 2,
            Self::Answer(_) => 3,
        }
    }

    fn into_response(self, ex: &mut Exchange) -> Response {
        match self {
            Self::Own(failure, headers) => {
                let mut response = ex.fail(failure);
                response.headers_mut().extend(headers);
                response
            }
            Self::Answer(response) => *response,
        }
    }
}

impl From<Failure> for Refusal {
    fn from(failure: Failure) -> Self {
        Self::Own(failure, Vec::new())
    }
}

fn by_address(ranges: &[IpNet], allow: bool, ex: &Exchange) -> Verdict {
    let listed = ranges.iter().any(|range| range.contains(&ex.client_ip()));
    if listed == allow { Ok(Vec::new()) } else { Err(NOT_ALLOWED.into()) }
}

const NOT_ALLOWED: Failure = Failure::new(StatusCode::FORBIDDEN, "the client's address is not allowed");
