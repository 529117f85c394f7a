//! Answers that need no backend: fixed responses, redirects and refusals.

use bytes::Bytes;
use http::{HeaderValue, StatusCode, header};

use super::{Handle, Next, Reply, ready};
use crate::model::{Part, Template};
use crate::proxy::body::{Body, Response};
use crate::proxy::exchange::Exchange;
use crate::proxy::failure::Failure;
use crate::proxy::fields;

pub struct Respond {
    status: StatusCode,
    body: Template,
    literal: Option<Bytes>,
    content_type: HeaderValue,
}

impl Respond {
    pub fn new(status: StatusCode, body: &Template) -> Self {
        // Judged by the template and not the result, so that no request can choose how its own text is read.
        let shape = body.parts().iter().map(|part| if let Part::Text(text) = part { &**text } else { "0" });
        let shape: String = shape.collect();
        let is_json =
            shape.trim_start().starts_with(['{', '[']) && serde_json::from_str::<serde::de::IgnoredAny>(&shape).is_ok();
        let content_type =
            HeaderValue::from_static(if is_json { "application/json" } else { "text/plain; charset=utf-8" });
        let literal = body.as_literal().map(|text| Bytes::copy_from_slice(text.as_bytes()));
        Self { status, body: body.clone(), literal, content_type }
    }
}

impl Handle for Respond {
    fn handle<'a>(&'a self, ex: &'a mut Exchange, _: Next<'a>) -> Reply<'a> {
        let body = self.literal.clone().unwrap_or_else(|| ex.render(&self.body).into());
        let mut response = Response::default();
        *response.status_mut() = self.status;
        if !body.is_empty() && ![StatusCode::NO_CONTENT, StatusCode::NOT_MODIFIED].contains(&self.status) {
            response.headers_mut().insert(header::CONTENT_TYPE, self.content_type.clone());
            *response.body_mut() = Body::from(body);
        }
        ready(response)
    }
}

pub struct Redirect {
    pub status: StatusCode,
    pub location: Template,
}

impl Handle for Redirect {
    fn handle<'a>(&'a self, ex: &'a mut Exchange, _: Next<'a>) -> Reply<'a> {
        ready(redirect(self.status, &self.location, ex))
    }
}

pub fn redirect(status: StatusCode, template: &Template, ex: &Exchange) -> Response {
    let mut location = ex.render_uri(template).replace('\\', "%5C");
    // `/{re.1}` must not turn into `//other.example`, which names another site.
    let names_a_site = matches!(template.parts().first(), Some(Part::Text(text)) if text.starts_with("//"));
    if !names_a_site && location.starts_with("//") {
        location = format!("/{}", location.trim_start_matches('/'));
    }
    let mut response = Response::default();
    *response.status_mut() = status;
    response.headers_mut().insert(header::LOCATION, fields::value(location));
    response
}

pub struct Abort;

impl Handle for Abort {
    fn handle<'a>(&'a self, ex: &'a mut Exchange, _: Next<'a>) -> Reply<'a> {
        ready(ex.abort())
    }
}

impl Handle for Failure {
    fn handle<'a>(&'a self, ex: &'a mut Exchange, _: Next<'a>) -> Reply<'a> {
        ready(ex.fail(self.clone()))
    }
}
