//! Internal redirects: a backend names, in `X-Accel-Redirect`, another path whose response the client is to get.

use std::borrow::Cow;

use http::header::{self, HeaderMap, HeaderName, HeaderValue};
use http::{Method, StatusCode};
use percent_encoding::{AsciiSet, CONTROLS, percent_encode};

use super::headers::Edited;
use super::{Handle, Next, Reply};
use crate::model::{Handler, Origin, PathMatch, Route, climbs, has_readings};
use crate::proxy::body::{Body, Response};
use crate::proxy::course::settle_path;
use crate::proxy::exchange::{Exchange, SentTarget};
use crate::proxy::failure::Failure;
use crate::proxy::router::Cursor;
use crate::proxy::{fields, limits};

/// Comes just before the backend, so that only the backend's own header is obeyed, and none that a route adds.
pub struct Redirects(pub Origin);

/// Among the extensions of a request that has been redirected.
#[derive(Clone)]
struct Redirected {
    /// The object whose routes may answer.
    origin: Origin,
    count: usize,
    /// From the responses that redirected, until the final one has them.
    carried: HeaderMap,
}

impl Handle for Redirects {
    fn handle<'a>(&'a self, ex: &'a mut Exchange, next: Next<'a>) -> Reply<'a> {
        Box::pin(async move {
            let mut response = next.run(ex).await;
            if response.headers().keys().any(|name| name.as_str().starts_with("x-accel-")) {
                if let Some(target) = response.headers().get(REDIRECT).cloned() {
                    let (first, _) = response.into_parts();
                    return Box::pin(self.follow(&target, &first.headers, ex, next)).await;
                }
                fields::remove_where(response.headers_mut(), |name| HIDDEN.contains(&name.as_str()));
            }
            carry_over(ex, &mut response, true);
            response
        })
    }
}

impl Redirects {
    async fn follow(&self, target: &HeaderValue, first: &HeaderMap, ex: &mut Exchange, next: Next<'_>) -> Response {
        (ex.body, ex.tunnel) = (Body::Empty, None);
        let Some(start) = next.start() else { return ex.fail(FOREIGN_ROUTE) };
        if let Some(Kept(headers)) = ex.head.extensions.remove() {
            ex.head.headers = headers;
        }
        fields::remove_where(&mut ex.head.headers, |name| [header::CONTENT_LENGTH, header::EXPECT].contains(name));
        let method = if ex.head.method == Method::HEAD { Method::HEAD } else { Method::GET };
        let method = std::mem::replace(&mut ex.head.method, method);
        // The response is edited by the routes that make it, and not again by those that led to the redirect.
        let edits = std::mem::take(&mut ex.response_edits);
        let mut response = match self.note(first, ex).and_then(|()| aim(target, ex, start)) {
            Ok(()) => Next::routes(start).run(ex).await,
            Err(failure) => ex.fail(failure),
        };
        (ex.head.method, ex.response_edits) = (method, edits);
        carry_over(ex, &mut response, false);
        response.extensions_mut().insert(Edited);
        response
    }

    fn note(&self, first: &HeaderMap, ex: &mut Exchange) -> Result<(), Failure> {
        let fresh = || Redirected { origin: self.0.clone(), count: 0, carried: HeaderMap::new() };
        let redirected = ex.head.extensions.get_or_insert_with(fresh);
        redirected.count += 1;
        for (name, value) in first.iter().filter(|(name, _)| CARRIED.contains(&name.as_str())) {
            if is_list(name) || !redirected.carried.contains_key(name) {
                redirected.carried.append(name, value.clone());
            }
        }
        if redirected.count > limits::INTERNAL_REDIRECTS { Err(TOO_MANY) } else { Ok(()) }
    }
}

pub struct KeepHeaders;

#[derive(Clone)]
struct Kept(HeaderMap);

impl Handle for KeepHeaders {
    fn handle<'a>(&'a self, ex: &'a mut Exchange, next: Next<'a>) -> Reply<'a> {
        ex.head.extensions.insert(Kept(ex.head.headers.clone()));
        next.run(ex)
    }
}

pub fn is_internal(ex: &Exchange) -> bool {
    ex.head.extensions.get::<Redirected>().is_some()
}

/// Whether a redirect has led to another object's route. One that every request of the host passes still applies.
pub fn is_barred(route: &Route, ex: &Exchange) -> bool {
    ex.head.extensions.get::<Redirected>().is_some_and(|redirected| {
        let answers = || route.handlers.iter().any(|handler| handler.answers() || has_backend(handler));
        redirected.origin != route.origin && (route.path != PathMatch::Any || answers())
    })
}

fn has_backend(handler: &Handler) -> bool {
    match handler {
        Handler::When { handlers, otherwise, .. } => handlers.iter().chain(otherwise).any(has_backend),
        other => matches!(other, Handler::Proxy(_) | Handler::Files(_) | Handler::FastCgi(_)),
    }
}

/// The target's query, or its lack of one, replaces the request's.
fn aim(target: &HeaderValue, ex: &mut Exchange, mut routes: Cursor<'_>) -> Result<(), Failure> {
    let target = Cow::from(percent_encode(target.as_bytes(), NOT_IN_URI));
    let (path, query) = target.split_once('?').unwrap_or((&target, ""));
    if path.starts_with('@') {
        return Err(NAMED_LOCATION);
    }
    if climbs(path) || target.len() > limits::URI_BYTES {
        return Err(UNSAFE_PATH);
    }
    ex.set_target(path, Some(query).filter(|query| !query.is_empty())).map_err(|_| UNSAFE_PATH)?;
    // The second backend may read the path in its own way, as it may a client's.
    let sent = target.parse().ok().filter(|_| has_readings(path)).unwrap_or_else(|| ex.head.uri.clone());
    ex.unsettled = Some(SentTarget { uri: sent, is_ambiguous: false }.into());
    settle_path(ex, move |ex| Ok(routes.advance(ex)?.map(|route| &*route.model))).map_err(|_| UNSAFE_PATH)
}

/// Gives the final response the headers that earlier ones set for it. A backend's own media type stays.
fn carry_over(ex: &mut Exchange, response: &mut Response, from_backend: bool) {
    let Some(redirected) = ex.head.extensions.get_mut::<Redirected>() else { return };
    let (mut carried, headers) = (std::mem::take(&mut redirected.carried), response.headers_mut());
    if ex.failure.is_some() || (from_backend && headers.contains_key(header::CONTENT_TYPE)) {
        carried.remove(header::CONTENT_TYPE);
    }
    for (name, value) in headers.iter().filter(|(name, _)| is_list(name)) {
        carried.append(name, value.clone());
    }
    headers.extend(carried);
}

fn is_list(name: &HeaderName) -> bool {
    [header::SET_COOKIE, header::CACHE_CONTROL].contains(name)
}

pub const FOREIGN_ROUTE: Failure =
    Failure::new(StatusCode::NOT_FOUND, "X-Accel-Redirect names a path of another object");
const UNSAFE_PATH: Failure = Failure::new(StatusCode::NOT_FOUND, "X-Accel-Redirect does not name a safe path");
const NAMED_LOCATION: Failure =
    Failure::new(StatusCode::INTERNAL_SERVER_ERROR, "X-Accel-Redirect to a named location is not supported");
const TOO_MANY: Failure = Failure::new(StatusCode::INTERNAL_SERVER_ERROR, "too many internal redirects");

const REDIRECT: HeaderName = HeaderName::from_static("x-accel-redirect");
const HIDDEN: [&str; 4] = ["x-accel-buffering", "x-accel-charset", "x-accel-expires", "x-accel-limit-rate"];
const CARRIED: [&str; 6] =
    ["accept-ranges", "cache-control", "content-disposition", "content-type", "expires", "set-cookie"];
/// Applications often send a file's name as it is.
const NOT_IN_URI: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'#').add(b'<').add(b'>').add(b'`');
