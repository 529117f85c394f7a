//! The handlers that a request would pass, found without serving it, and from them the path that a backend may get.
//!
//! Routes match one reading of a path, but a backend may have another. So a path goes on as it was sent only if all its
//! readings take the same course. Otherwise it goes on normalised, unless a reading of that too avoids a protection.

use super::exchange::Exchange;
use super::failure::Failure;
use super::handler::{edit_request, rewrite};
use super::matcher::matches;
use super::target;
use crate::model::{Guard, Handler, PathError, Route, common_readings, has_readings, readings};

/// Gives each next route of the host that takes the request as it then stands.
pub trait Routes<'a>: Clone + FnMut(&mut Exchange) -> Result<Option<&'a Route>, Failure> {}

impl<'a, F: Clone + FnMut(&mut Exchange) -> Result<Option<&'a Route>, Failure>> Routes<'a> for F {}

/// Decides what backends get of a path that has several readings. It is called before any route.
#[inline]
pub fn settle_path<'a>(ex: &mut Exchange, routes: impl Routes<'a>) -> Result<(), Failure> {
    let Some(sent) = ex.unsettled.take() else { return Ok(()) };
    let own = Course::of_request(ex, routes.clone());
    if sent.uri.path() != ex.head.uri.path() {
        if (!sent.is_ambiguous || own.only_forwards()) && own.is_that_of_all(sent.uri.path(), ex, &routes) {
            ex.keep_spelling(sent.uri);
            return Ok(());
        } else if sent.is_ambiguous {
            return Err(PathError::Ambiguous.into());
        }
    }
    own.check_protections(ex, &routes)
}

/// Does the same for the routes that remain after a login, since they may match what it established.
#[inline]
pub fn review_path<'a>(ex: &mut Exchange, routes: impl Routes<'a>) -> Result<(), Failure> {
    if !std::mem::take(&mut ex.just_logged_in) {
        return Ok(());
    }
    let sent = target::for_http2(&ex.head).into_owned();
    if !has_readings(sent.path()) {
        return Ok(());
    }
    let own = Course::of_request(ex, routes.clone());
    if sent.path() != ex.head.uri.path() {
        if own.is_that_of_all(sent.path(), ex, &routes) {
            return Ok(());
        }
        target::forget_path(&mut ex.head);
    }
    own.check_protections(ex, &routes)
}

/// Makes the changes that later matching can see, notes each handler in `passed`, and finds the one that answers.
pub fn follow<'a>(
    handlers: &'a [Handler],
    ex: &mut Exchange,
    passed: &mut Vec<&'a Handler>,
) -> Result<Option<&'a Handler>, Failure> {
    for handler in handlers {
        if let Handler::When { matcher, handlers, otherwise } = handler {
            match follow(if matches(matcher, ex)? { handlers } else { otherwise }, ex, passed)? {
                Some(answer) => return Ok(Some(answer)),
                None => continue,
            }
        }
        passed.push(handler);
        match handler {
            Handler::Rewrite(change) => rewrite(change, ex)?,
            Handler::RequestHeaders(edits) => edit_request(edits, ex),
            _ if handler.answers() => return Ok(Some(handler)),
            _ => {}
        }
    }
    Ok(None)
}

struct Course<'a> {
    passed: Vec<&'a Handler>,
    /// `None` if there is no route, or if one fails.
    answer: Option<&'a Handler>,
}

impl<'a> Course<'a> {
    fn of_request(ex: &mut Exchange, routes: impl Routes<'a>) -> Self {
        let uri = ex.head.uri.clone();
        Self::of(uri.path(), ex, routes)
    }

    fn of(path: &str, ex: &mut Exchange, mut routes: impl Routes<'a>) -> Self {
        let mut passed = Vec::new();
        let answer = ex.with_path(path, |ex| {
            loop {
                if let Some(answer) = follow(&routes(ex).ok()??.handlers, ex, &mut passed).ok()? {
                    return Some(answer);
                }
            }
        });
        Self { passed, answer }
    }

    /// Whether every reading of `path` takes this course.
    fn is_that_of_all(&self, path: &str, ex: &mut Exchange, routes: &impl Routes<'a>) -> bool {
        let is_this = |other: Self| {
            self.answer.is_some() == other.answer.is_some()
                && self.passed.len() == other.passed.len()
                && self.passed.iter().zip(&other.passed).all(|(own, other)| is_same(own, other))
        };
        !self.asks_another_server()
            && readings(path).is_some_and(|all| all.iter().all(|other| is_this(Self::of(other, ex, routes.clone()))))
    }

    /// Fails if a backend could read the request's normalised path as one with a protection that this course lacks.
    fn check_protections(&self, ex: &mut Exchange, routes: &impl Routes<'a>) -> Result<(), Failure> {
        const AVOIDS: Failure =
            Failure::bad_request("a backend could read the path as one that is protected or not served");
        let uri = ex.head.uri.clone();
        if !matches!(self.answer, Some(Handler::Proxy(_) | Handler::FastCgi(_))) || !has_readings(uri.path()) {
            return Ok(());
        }
        let common = common_readings(uri.path());
        for reading in readings(uri.path()).ok_or(AVOIDS)? {
            let other = Self::of(&reading, ex, routes.clone());
            // A redirect from the root leads to an application's first page, and `/;jsessionid=1` is one of its URLs.
            let matters = |handler: &Handler| match handler {
                Handler::Redirect { .. } => reading != "/",
                other => protects(other),
            };
            let is_missed = |other: &&Handler| matters(other) && !self.passed.iter().any(|own| is_same(own, other));
            if other.passed.iter().any(is_missed) || (other.answer.is_none() && common.contains(&reading)) {
                return Err(AVOIDS);
            }
        }
        Ok(())
    }

    fn only_forwards(&self) -> bool {
        let Some(Handler::Proxy(proxy)) = self.answer else { return false };
        let of_backends = proxy.backends.iter().flat_map(|backend| &backend.handlers);
        !self.passed.iter().copied().chain(of_backends).any(|handler| matches!(handler, Handler::Rewrite(_)))
    }

    /// Such a server has rules for paths that Lintel cannot see, so it and the backend get the one plain spelling.
    fn asks_another_server(&self) -> bool {
        fn asks(guard: &Guard) -> bool {
            matches!(guard, Guard::ForwardAuth(_)) || matches!(guard, Guard::AnyOf(guards) if guards.iter().any(asks))
        }
        self.passed.iter().any(|handler| matches!(handler, Handler::Guard(guard) if asks(guard)))
    }
}

fn is_same(one: &Handler, other: &Handler) -> bool {
    std::ptr::eq(one, other) || one == other
}

/// Whether it keeps some or all requests from a backend.
fn protects(handler: &Handler) -> bool {
    use Handler::*;
    matches!(
        handler,
        Guard(_) | RateLimit(_) | ConcurrencyLimit(_) | Refuse { .. } | Respond { .. } | Redirect { .. } | Abort
    )
}
