//! Sorts a CA's errors into those that end an order and those that only delay it, keeping the CA's own words.

use bytes::Bytes;
use http::{Response, StatusCode};
use instant_acme::{Error, Order, Problem};

use crate::certs::backoff::{Failure, Reason};
use crate::certs::http::{retry_after, summary};

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error {
            Error::Api(problem) if problem.status == NOT_FOUND => {
                Self::new(Reason::IssuerUnreachable, describe(&problem))
            }
            Error::Api(problem) => refusal(&problem),
            Error::Timeout(_) => Self::new(Reason::IssuerUnreachable, "the CA has not finished the order yet"),
            Error::Other(error) => match error.downcast::<Self>() {
                Ok(ours) => *ours,
                Err(error) => Self::new(Reason::IssuerUnreachable, error),
            },
            error => Self::new(Reason::IssuerUnreachable, format_args!("the CA's answer is not valid ACME: {error}")),
        }
    }
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        Self::Other(Box::new(failure))
    }
}

/// The failure in an answer that means "not now". The ACME library would drop its `Retry-After`.
pub fn busy(response: &Response<Bytes>) -> Option<Failure> {
    let problem = || serde_json::from_slice::<Problem>(response.body()).ok().filter(|problem| problem.r#type.is_some());
    let is_limit = |problem: &Problem| kind(problem) == "rateLimited";
    let reason = match response.status() {
        StatusCode::TOO_MANY_REQUESTS => Reason::RateLimited,
        status if !status.is_success() && problem().as_ref().is_some_and(is_limit) => Reason::RateLimited,
        status if status.is_server_error() || (!status.is_success() && problem().is_none()) => {
            Reason::IssuerUnreachable
        }
        _ => return None,
    };
    let message = problem().map_or_else(|| format!("the CA answered {}", summary(response)), |it| describe(&it));
    Some(Failure { not_before: retry_after(response), ..Failure::new(reason, message) })
}

/// The reason is in the challenge that failed, if one did.
pub async fn why_invalid(order: &mut Order) -> Failure {
    let general = order.state().error.as_ref().map(refusal);
    let mut authorizations = order.authorizations();
    while let Some(Ok(mut authorization)) = authorizations.next().await {
        let Ok(authorization) = authorization.refresh().await else { continue };
        if let Some(problem) = authorization.challenges.iter().find_map(|challenge| challenge.error.as_ref()) {
            return Failure::new(Reason::ValidationFailed, describe(problem));
        }
    }
    general.unwrap_or_else(|| Failure::new(Reason::OrderRefused, "the CA ended the order and gave no reason"))
}

pub fn is_problem(error: &Error, wanted: &str) -> bool {
    matches!(error, Error::Api(problem) if kind(problem) == wanted)
}

/// Whether the CA understood the request and said no.
pub fn is_refusal(error: &Error) -> bool {
    matches!(error, Error::Api(_)) && !is_problem(error, "badNonce") && !is_missing(error)
}

/// Let's Encrypt reads from database replicas that lag, so it may not find what it has only just made.
pub fn is_missing(error: &Error) -> bool {
    matches!(error, Error::Api(problem) if problem.status == NOT_FOUND)
}

fn refusal(problem: &Problem) -> Failure {
    let reason = if kind(problem) == "badNonce" { Reason::IssuerUnreachable } else { Reason::OrderRefused };
    Failure::new(reason, describe(problem))
}

fn describe(problem: &Problem) -> String {
    let details = problem.detail.iter().chain(problem.subproblems.iter().filter_map(|part| part.detail.as_ref()));
    format!("{} ({})", details.map(String::as_str).collect::<Vec<_>>().join("; "), kind(problem))
}

fn kind(problem: &Problem) -> &str {
    problem.r#type.as_deref().unwrap_or("no type").trim_start_matches("urn:ietf:params:acme:error:")
}

const NOT_FOUND: Option<u16> = Some(404);
