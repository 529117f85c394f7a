//! The handlers that a request would pass, found without serving it, and from them the path that a backend may get.
//!
//! Routes match one reading of a path, but a backend may have another. So a path goes on as it was sent only if all its
//! readings take the same course. Otherwise it goes on normalised, unless a reading of that too avoids a protection.

use super::exchange::Exchange;
use super::failure::Failure;
use super::handler::{edit_request, rewrite};
use super::matcher::matches;
use crate::model::{Guard, Handler, PathError, Route, has_readings, readings};

/// Gives each next route of the host that takes the request as it then stands.
pub trait Routes<'a>: Clone + FnMut(&mut Exchange) -> Result<Option<&'a Route>, Failure> {}

impl<'a, F: Clone + FnMut(&mut Exchange) -> Result<Option<&'a Route>, Failure>> Routes<'a> for F {}

/// Decides what backends get of a path that has several readings. It is called before any route.
#[inline]
pub fn settle_path<'a>(ex: &mut Exchange, routes: impl Routes<'a>) -> Result<(), Failure> {
    let Some(sent) = ex.unsettled.take() else { return Ok(()) };
    let normal = ex.head.uri.path().to_owned();
    let own = Course::of(&normal, ex, routes.clone());
    let mut all_readings = |path: &str, agrees: fn(&Course<'a>, &Course<'a>) -> bool| {
        readings(path).is_some_and(|all| all.iter().all(|other| agrees(&own, &Course::of(other, ex, routes.clone()))))
    };
    if sent.uri.path() != normal {
        let may_pass = !own.asks_another_server() && (!sent.is_ambiguous || own.only_forwards());
        if may_pass && all_readings(sent.uri.path(), Course::is_same_as) {
            ex.keep_spelling(sent.uri);
            return Ok(());
        } else if sent.is_ambiguous {
            return Err(PathError::Ambiguous.into());
        }
    }
    match own.reaches_backend() && has_readings(&normal) && !all_readings(&normal, Course::has_protections_of) {
        true => Err(Failure::bad_request("a backend could read the path as one that is protected or not served")),
        false => Ok(()),
    }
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

    fn is_same_as(&self, other: &Self) -> bool {
        self.answer.is_some() == other.answer.is_some()
            && self.passed.len() == other.passed.len()
            && self.passed.iter().zip(&other.passed).all(|(own, other)| is_same(own, other))
    }

    fn has_protections_of(&self, other: &Self) -> bool {
        let mut missed = other.passed.iter().filter(|other| protects(other));
        other.answer.is_some() && missed.all(|other| self.passed.iter().any(|own| is_same(own, other)))
    }

    fn reaches_backend(&self) -> bool {
        matches!(self.answer, Some(Handler::Proxy(_) | Handler::FastCgi(_)))
    }

    fn only_forwards(&self) -> bool {
        matches!(self.answer, Some(Handler::Proxy(_)))
            && !self.passed.iter().any(|it| matches!(it, Handler::Rewrite(_)))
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
