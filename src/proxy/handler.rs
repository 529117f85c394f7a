//! The steps of a route, built from the model's handlers.

pub mod affinity;
pub mod compress;
mod cors;
mod error_page;
pub mod fastcgi;
pub mod files;
mod forward;
pub mod guard;
mod headers;
mod internal;
mod limit;
mod mirror;
mod pace;
mod respond;
mod rewrite;
mod settings;
mod when;

use futures::future::LocalBoxFuture;
use http::StatusCode;

pub use self::headers::{edit_request, edit_response};
pub use self::internal::is_internal;
pub use self::rewrite::rewrite;
use self::settings::{EnforceBodyLimit, Setting};
use super::body::Response;
use super::builder::Builder;
use super::course::review_path;
use super::exchange::Exchange;
use super::failure::Failure;
use super::router::Cursor;
use crate::common::contained;
use crate::model::Handler;

/// A step is shared by all workers, but a request stays on one, so its future need not be `Send`.
pub trait Handle: Send + Sync {
    /// Answers, or calls `next` and may then change its response. Errors are answers too: see [`Exchange::fail`].
    fn handle<'a>(&'a self, ex: &'a mut Exchange, next: Next<'a>) -> Reply<'a>;
}

pub type Reply<'a> = LocalBoxFuture<'a, Response>;
pub type Steps = Box<[Box<dyn Handle>]>;

pub fn build(handlers: &[Handler], builder: &Builder<'_>) -> Steps {
    let mut steps: Vec<Box<dyn Handle>> = Vec::with_capacity(handlers.len() + 1);
    for handler in handlers {
        if matches!(handler, Handler::Proxy(_) | Handler::Respond { .. } | Handler::Files(_) | Handler::FastCgi(_)) {
            steps.push(Box::new(EnforceBodyLimit));
        }
        steps.push(or_refusal(|| step(handler, builder)));
    }
    steps.into()
}

/// Every replica builds the same routes, so a panic here would otherwise stop them all from following changes.
fn or_refusal(build: impl FnOnce() -> Box<dyn Handle>) -> Box<dyn Handle> {
    let refusal = Failure::new(StatusCode::SERVICE_UNAVAILABLE, "a bug in Lintel broke the route");
    contained(build).unwrap_or_else(|| Box::new(refusal))
}

fn step(handler: &Handler, builder: &Builder<'_>) -> Box<dyn Handle> {
    match handler {
        Handler::Proxy(proxy) => forward::build(proxy, builder),
        Handler::Respond { status, body } => Box::new(respond::Respond::new(*status, body)),
        Handler::Redirect { status, location } => {
            Box::new(respond::Redirect { status: *status, location: location.clone() })
        }
        Handler::Refuse { status, reason } => Box::new(Failure::new(*status, reason)),
        Handler::Rewrite(rewrite) => Box::new(rewrite.clone()),
        Handler::RequestHeaders(edits) => Box::new(headers::OnRequest(edits.clone())),
        Handler::ResponseHeaders(edits) => Box::new(headers::OnResponse(edits.as_slice().into())),
        Handler::Mirror(mirror) => Box::new(mirror::Mirror::new(mirror, builder)),
        Handler::Cors(cors) => Box::new(cors::Cors::new(cors)),
        Handler::InternalRedirects => Box::new(internal::Redirects(builder.origin.clone())),
        Handler::KeepHeaders => Box::new(internal::KeepHeaders),
        Handler::Files(files) => Box::new(files::Files::new(files)),
        Handler::FastCgi(settings) => Box::new(fastcgi::FastCgi::new(settings, builder)),
        Handler::Abort => Box::new(respond::Abort),
        Handler::Guard(guard) => Box::new(guard::Guard::new(guard, builder)),
        Handler::RateLimit(limit) => Box::new(limit::RateLimit::new(limit, builder)),
        Handler::ConcurrencyLimit(limit) => Box::new(limit::ConcurrencyLimit::new(limit, builder)),
        Handler::BodyLimit(bytes) => Box::new(Setting::BodyLimit(*bytes)),
        Handler::Timeouts(timeouts) => Box::new(Setting::Timeouts(timeouts.clone())),
        Handler::AccessLog(logged) => Box::new(Setting::AccessLog(*logged)),
        Handler::Tracing(wanted) => Box::new(Setting::Tracing(wanted.clone())),
        Handler::Compress(compress) => compress.clone(),
        Handler::ErrorPages(pages) => Box::new(error_page::ErrorPages::new(pages, builder)),
        Handler::BufferRequest => Box::new(pace::BufferRequest),
        &Handler::Throttle { bytes_per_second, after } => Box::new(pace::Throttle { bytes_per_second, after }),
        Handler::When { matcher, handlers, otherwise } => Box::new(when::When {
            matcher: (**matcher).clone(),
            steps: build(handlers, builder),
            otherwise: build(otherwise, builder),
        }),
    }
}

/// The rest of the route, and then the routes after it.
#[derive(Clone, Copy)]
pub struct Next<'a> {
    steps: &'a [Box<dyn Handle>],
    then: Then<'a>,
}

#[derive(Clone, Copy)]
enum Then<'a> {
    Routes(Cursor<'a>),
    Outer(&'a Next<'a>),
    NotFound,
}

impl<'a> Next<'a> {
    pub(super) fn routes(cursor: Cursor<'a>) -> Self {
        Self { steps: &[], then: Then::Routes(cursor) }
    }

    /// These steps and nothing after them.
    pub fn only(steps: &'a [Box<dyn Handle>]) -> Self {
        Self { steps, then: Then::NotFound }
    }

    /// These steps, and then what `self` would run.
    pub fn after(&'a self, steps: &'a [Box<dyn Handle>]) -> Self {
        Self { steps, then: Then::Outer(self) }
    }

    /// The place before the host's first route.
    fn start(&self) -> Option<Cursor<'a>> {
        let mut then = self.then;
        loop {
            match then {
                Then::Routes(cursor) => return Some(cursor.rewound()),
                Then::Outer(outer) => then = outer.then,
                Then::NotFound => return None,
            }
        }
    }

    pub fn run(mut self, ex: &'a mut Exchange) -> Reply<'a> {
        loop {
            if let Some((step, steps)) = self.steps.split_first() {
                return match ex.budget.step() {
                    Ok(()) => step.handle(ex, Self { steps, ..self }),
                    Err(failure) => ready(ex.fail(failure)),
                };
            }
            self = match self.then {
                Then::Outer(outer) => *outer,
                Then::NotFound => return ready(ex.fail(Failure::new(StatusCode::NOT_FOUND, "no route"))),
                Then::Routes(mut cursor) => match review_path(ex, cursor.remaining()).and_then(|()| cursor.advance(ex))
                {
                    Ok(Some(route)) if internal::is_barred(&route.model, ex) => {
                        return ready(ex.fail(internal::FOREIGN_ROUTE));
                    }
                    Ok(Some(route)) => {
                        ex.record.attribute(&route.stats);
                        if let Some(trace) = &mut ex.trace {
                            trace.matched(&route.model);
                        }
                        Self { steps: &route.steps, then: Then::Routes(cursor) }
                    }
                    Ok(None) => Self::only(&[]),
                    Err(failure) => return ready(ex.fail(failure)),
                },
            };
        }
    }
}

/// A reply that needs no waiting.
pub fn ready<'a>(response: Response) -> Reply<'a> {
    Box::pin(std::future::ready(response))
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;
    use std::rc::Rc;

    use super::*;
    use crate::proxy::body::Body;
    use crate::proxy::client::Client;

    #[tokio::test]
    async fn a_step_that_panics_while_it_is_built_lets_no_request_past() {
        let steps: Steps = [or_refusal(|| panic!("a bug")), Box::new(respond::Abort)].into();
        let address = (Ipv4Addr::LOCALHOST, 80).into();
        let (head, ()) = http::Request::get("http://shop.test/").body(()).unwrap().into_parts();
        let mut ex = Exchange::new(head, Body::Empty, Rc::new(Client::new(address, address, 80)), &[]);
        assert_eq!(Next::only(&steps).run(&mut ex).await.status(), StatusCode::SERVICE_UNAVAILABLE);
    }
}
