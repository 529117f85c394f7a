//! Replaces errors with a route's own pages.

use std::ops::RangeInclusive;

use http::{HeaderName, Method, header};

use super::{Handle, Next, Reply, Steps, build};
use crate::model;
use crate::proxy::body::{Body, Response};
use crate::proxy::builder::Builder;
use crate::proxy::exchange::Exchange;
use crate::proxy::fields;

pub struct ErrorPages(Vec<Page>);

struct Page {
    statuses: Vec<RangeInclusive<u16>>,
    from_backends: bool,
    keep_status: bool,
    steps: Steps,
}

impl ErrorPages {
    pub fn new(pages: &[model::ErrorPage], builder: &Builder<'_>) -> Self {
        let page = |page: &model::ErrorPage| Page {
            statuses: page.statuses.clone(),
            from_backends: page.from_backends,
            keep_status: page.keep_status,
            steps: build(&page.handlers, builder),
        };
        Self(pages.iter().map(page).collect())
    }
}

impl Handle for ErrorPages {
    fn handle<'a>(&'a self, ex: &'a mut Exchange, next: Next<'a>) -> Reply<'a> {
        Box::pin(async move {
            let response = next.run(ex).await;
            let status = response.status().as_u16();
            let page = self.0.iter().find(|page| {
                (ex.failure.is_some() || (page.from_backends && ex.upstream.is_some()))
                    && page.statuses.iter().any(|range| range.contains(&status))
            });
            match page.filter(|_| ex.error_status.is_none()) {
                Some(page) => Box::pin(page.replace(response, ex)).await,
                None => response,
            }
        })
    }
}

impl Page {
    /// The error keeps its other headers, such as a challenge, `Retry-After` and those of CORS.
    async fn replace(&self, error: Response, ex: &mut Exchange) -> Response {
        // The log and the steps further out must still see the request that failed, and why.
        let (failure, upstream, edits) = (ex.failure.take(), ex.upstream, std::mem::take(&mut ex.response_edits));
        let snapshot = ex.snapshot();
        ex.head.method = Method::GET;
        (ex.error_status, ex.body, ex.upgrade) = (Some(error.status()), Body::Empty, None);
        fields::remove_where(&mut ex.head.headers, |name| {
            name.as_str().starts_with("if-")
                || matches!(name.as_str(), "content-length" | "content-type" | "expect" | "range")
        });
        let page = Next::only(&self.steps).run(ex).await;
        let page_failed = std::mem::replace(&mut ex.failure, failure).is_some();
        (ex.upstream, ex.response_edits) = (upstream, edits);
        ex.restore(snapshot);
        if page_failed {
            return error;
        }

        let ((mut head, _), (page, body)) = (error.into_parts(), page.into_parts());
        fields::remove_where(&mut head.headers, describes_content);
        for (name, value) in page.headers.iter().filter(|(name, _)| describes_content(name)) {
            if ![header::ETAG, header::LAST_MODIFIED, header::ACCEPT_RANGES].contains(name) {
                head.headers.append(name, value.clone());
            }
        }
        if !self.keep_status {
            head.status = page.status;
        }
        Response::from_parts(head, body)
    }
}

fn describes_content(name: &HeaderName) -> bool {
    matches!(
        name.as_str(),
        "content-type"
            | "content-length"
            | "content-encoding"
            | "content-language"
            | "content-disposition"
            | "content-range"
            | "accept-ranges"
            | "etag"
            | "last-modified"
            | "location"
    )
}
