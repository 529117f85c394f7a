//! `custom-http-errors` and `default-backend`: another Service answers in place of an error.

use http::{HeaderName, StatusCode, header};

use super::annotations::{list, number};
use super::headers::set;
use super::{Annotations, Place};
use crate::compile::service::{self, PortRef, Transport};
use crate::compile::{Fault, Severity};
use crate::model::{ErrorPage, Handler, Part, Placeholder, Proxy, Rewrite, Template};
use crate::source::Kind;

pub fn for_statuses(annotations: &mut Annotations<'_, '_>, place: &Place<'_>) -> Option<Handler> {
    let status = |text| match number::<u16>(text)? {
        status @ 300..=599 => Ok(status..=status),
        status => Err(Fault::invalid(format!("{status} is not a status from 300 to 599"))),
    };
    let statuses = annotations.parse("custom-http-errors", |text| list(text).map(status).collect())?;
    let from_backends = annotations.flag("disable-proxy-intercept-errors") != Some(true);
    let (handlers, keep_status) = match default_backend(annotations, place) {
        Some(handlers) => ([vec![Handler::Rewrite(Rewrite::Uri(Template::literal("/")))], handlers].concat(), false),
        None => {
            if annotations.peek("default-backend").is_none() {
                annotations.warn("custom-http-errors", "without default-backend, these errors only get a plain page");
            }
            let body =
                [Part::Value(Placeholder::ErrorStatus), Part::Text(" ".into()), Part::Value(Placeholder::ErrorText)];
            (vec![Handler::Respond { status: StatusCode::OK, body: body.into_iter().collect() }], true)
        }
    };
    Some(Handler::ErrorPages(vec![ErrorPage { statuses, from_backends, keep_status, handlers }]))
}

/// It comes just before the backend, so that the 503 of a limit is not taken for that of a Service with no endpoints.
pub fn for_no_endpoints(annotations: &mut Annotations<'_, '_>, place: &Place<'_>) -> Option<Handler> {
    let handlers = default_backend(annotations, place)?;
    Some(Handler::ErrorPages(vec![ErrorPage {
        statuses: vec![503..=503],
        from_backends: false,
        keep_status: false,
        handlers,
    }]))
}

fn default_backend(annotations: &mut Annotations<'_, '_>, place: &Place<'_>) -> Option<Vec<Handler>> {
    const NAME: &str = "default-backend";
    let name = annotations.reference(NAME, Kind::Service)?;
    let port = name.and_then(|name| service::resolve(annotations.reader, &name, PortRef::First, Transport::Tcp));
    let port = port.map_err(|fault| annotations.report(Severity::Error, NAME, fault.reason, &fault)).ok()?;
    let (ingress, number) = (annotations.name(), place.port.as_ref().map(|port| port.number.to_string()));
    let facts = [
        ("x-code", Placeholder::ErrorStatus.into()),
        ("x-format", Placeholder::Header(header::ACCEPT).into()),
        ("x-original-uri", Placeholder::OriginalUri.into()),
        ("x-namespace", Template::literal(&*ingress.namespace)),
        ("x-ingress-name", Template::literal(&*ingress.name)),
        ("x-service-name", Template::literal(place.service_name)),
        ("x-service-port", Template::literal(number.unwrap_or_default())),
    ];
    let edits = facts.map(|(name, value)| set(HeaderName::from_static(name), value));
    Some(vec![Handler::RequestHeaders(edits.into()), Handler::Proxy(Proxy::to(port.upstream).into())])
}
