//! Asks another server whether to let a request in.

use std::sync::Arc;
use std::time::Duration;

use http::{HeaderMap, Request, StatusCode, header};
use http_body_util::{BodyExt, Limited};

use super::cache::Cache;
use super::{Refusal, Verdict};
use crate::model::{self, Timeouts};
use crate::proxy::body::{Body, Response};
use crate::proxy::builder::Builder;
use crate::proxy::exchange::Exchange;
use crate::proxy::failure::Failure;
use crate::proxy::fields;
use crate::proxy::handler::edit_request;
use crate::proxy::handler::respond::redirect;
use crate::proxy::upstream::Cluster;

pub struct ForwardAuth {
    pub(super) auth: model::ForwardAuth,
    cluster: Arc<Cluster>,
    cache: Option<Cache>,
}

impl ForwardAuth {
    pub fn new(auth: &model::ForwardAuth, builder: &Builder<'_>) -> Self {
        Self {
            auth: auth.clone(),
            cluster: builder.cluster(&auth.upstream),
            cache: auth.cache.as_ref().map(Cache::new),
        }
    }

    /// A client must not be able to say what only the server may.
    pub(super) fn remove_claims(&self, headers: &mut HeaderMap) {
        // The server needs to see these, even where its answer then replaces them.
        let is_credential = |name: &header::HeaderName| [header::AUTHORIZATION, header::COOKIE].contains(name);
        for name in self.auth.copy_headers.iter().filter(|name| is_copyable(name) && !is_credential(name)) {
            fields::remove_with_twins(headers, name);
        }
    }

    pub(super) async fn check(&self, ex: &mut Exchange) -> Verdict {
        let answer = self.ask(ex).await;
        if !answer.as_ref().is_ok_and(|answer| answer.status().is_success()) {
            return Err(self.refusal(answer, ex).await);
        }
        let (answer, body) = answer?.into_parts();
        for name in self.auth.copy_headers.iter().filter(|name| is_copyable(name)) {
            ex.head.headers.remove(name);
            for value in answer.headers.get_all(name) {
                ex.head.headers.append(name, value.clone());
            }
        }
        discard(body).await;
        Ok(answer.headers.get_all(header::SET_COOKIE).iter().cloned().collect())
    }

    async fn ask(&self, ex: &mut Exchange) -> Result<Response, Failure> {
        let cached = self.cache.as_ref().and_then(|cache| Some((cache, cache.key(ex)?)));
        if let Some(answer) = cached.as_ref().and_then(|(cache, key)| cache.get(key)) {
            return Ok(answer);
        }
        let timeouts = self.auth.timeouts.or(ex.timeouts).or(Timeouts { read: Some(PATIENCE), ..Timeouts::default() });
        let (mut head, body) = self.question(ex)?.into_parts();
        ex.trace.iter_mut().for_each(|trace| trace.begin_try(&mut head, &self.auth.upstream, None));
        let answer = self.cluster.fetch(Request::from_parts(head, body), timeouts).await;
        ex.trace.iter_mut().for_each(|trace| trace.end_try(answer.as_ref().map(Response::status)));
        let answer = answer?;
        if let Some((cache, key)) = cached {
            cache.put(key, &answer, &self.auth.copy_headers);
        }
        Ok(answer)
    }

    fn question(&self, ex: &mut Exchange) -> Result<Request<Body>, Failure> {
        let mut question = Request::new(Body::Empty);
        *question.method_mut() = self.auth.method.clone();
        *question.uri_mut() = ex
            .render_target(&self.auth.uri)?
            .parse()
            .map_err(|_| Failure::bad_request("the URI for forward auth is not valid"))?;
        let own = ex.head.headers.clone();
        edit_request(&self.auth.request_headers, ex);
        *question.headers_mut() = std::mem::replace(&mut ex.head.headers, own);
        // These speak of a body that is not sent, or could turn the answer into a 206 or a 304.
        fields::remove_where(question.headers_mut(), |name| {
            name.as_str().starts_with("if-")
                || matches!(name.as_str(), "content-length" | "expect" | "range" | "te" | "trailer")
        });
        if ex.is_grpc() {
            question.headers_mut().remove(header::CONTENT_TYPE);
        }
        Ok(question)
    }

    async fn refusal(&self, answer: Result<Response, Failure>, ex: &Exchange) -> Refusal {
        let answer = match answer {
            Ok(answer) => answer,
            Err(failure) => {
                let status = if self.auth.relay { failure.status } else { StatusCode::INTERNAL_SERVER_ERROR };
                return Failure::new(status, "forward auth failed").because(failure).into();
            }
        };
        let status = answer.status();
        let sign_in = self.auth.sign_in.as_ref().filter(|_| status == StatusCode::UNAUTHORIZED && !ex.is_grpc());
        if self.auth.relay && sign_in.is_none() && !ex.is_grpc() {
            return Refusal::Answer(answer.into());
        }
        let (answer, body) = answer.into_parts();
        discard(body).await;
        let kept =
            answer.headers.iter().filter(|(name, _)| [header::SET_COOKIE, header::WWW_AUTHENTICATE].contains(name));
        let kept = kept.map(|(name, value)| (name.clone(), value.clone()));
        match (sign_in, status) {
            (Some(location), _) => {
                let mut response = redirect(StatusCode::FOUND, location, ex);
                response.headers_mut().extend(kept.filter(|(name, _)| name == header::SET_COOKIE));
                Refusal::Answer(response.into())
            }
            (None, StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN) => {
                Refusal::Own(Failure::new(status, "forward auth refused"), kept.collect())
            }
            (None, _) => Failure::new(StatusCode::INTERNAL_SERVER_ERROR, "forward auth gave an unexpected status")
                .because(status)
                .into(),
        }
    }
}

fn is_copyable(name: &header::HeaderName) -> bool {
    name != header::HOST && !model::HeaderEdit::is_reserved(name)
}

/// Reads a short body to its end, so that its connection can be used again.
async fn discard(body: Body) {
    let _ = tokio::time::timeout(Duration::from_millis(100), Limited::new(body, 16 << 10).collect()).await;
}

/// A decision takes no time, and every request to the route waits for it.
const PATIENCE: Duration = Duration::from_secs(60);
