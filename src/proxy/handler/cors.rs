//! Cross-origin resource sharing.

use http::header::{self, HeaderMap, HeaderName, HeaderValue};
use http::{Method, StatusCode};

use super::{Handle, Next, Reply, ready};
use crate::model::{self, Allowed, Pattern};
use crate::proxy::body::Response;
use crate::proxy::exchange::Exchange;
use crate::proxy::fields;

pub struct Cors {
    origins: Allowed<Pattern>,
    /// For these three, `None` allows any.
    methods: Option<HeaderValue>,
    headers: Option<HeaderValue>,
    expose: Option<HeaderValue>,
    max_age: Option<HeaderValue>,
    credentials: bool,
    loose: bool,
}

impl Cors {
    pub fn new(cors: &model::Cors) -> Self {
        Self {
            origins: cors.origins.clone(),
            methods: list(&cors.methods),
            headers: list(&cors.headers),
            expose: list(&cors.expose),
            max_age: cors.max_age.map(|age| age.as_secs().into()),
            credentials: cors.credentials,
            loose: cors.loose,
        }
    }

    /// Browsers take a star literally in a request with credentials, so those get their own values back.
    fn stars(&self) -> bool {
        self.loose || !self.credentials
    }

    fn allowed_origin(&self, origin: Option<&HeaderValue>) -> Option<HeaderValue> {
        match &self.origins {
            Allowed::Any if self.stars() => Some(STAR),
            Allowed::Any => origin.cloned(),
            Allowed::Only(patterns) => {
                let text = origin?.to_str().ok()?;
                origin.filter(|_| patterns.iter().any(|pattern| pattern.is_match(text) == Ok(true))).cloned()
            }
        }
    }

    fn grant(&self, origin: Option<HeaderValue>, response: &mut HeaderMap) {
        if !(matches!(self.origins, Allowed::Any) && self.stars()) {
            fields::vary(response, "Origin");
        }
        let Some(origin) = origin else { return };
        let expose = self.expose.clone().unwrap_or_else(|| match self.stars() {
            true => STAR,
            false => fields::value(response.keys().map(HeaderName::as_str).collect::<Vec<_>>().join(", ")),
        });
        set(response, header::ACCESS_CONTROL_EXPOSE_HEADERS, Some(expose));
        set(response, header::ACCESS_CONTROL_ALLOW_ORIGIN, Some(origin));
        set(
            response,
            header::ACCESS_CONTROL_ALLOW_CREDENTIALS,
            self.credentials.then_some(HeaderValue::from_static("true")),
        );
    }

    fn permit(&self, request: &HeaderMap, response: &mut HeaderMap) {
        let asked = |name| if self.loose { STAR } else { fields::value(fields::joined(request, &name, ", ")) };
        let methods = self.methods.clone().unwrap_or_else(|| asked(header::ACCESS_CONTROL_REQUEST_METHOD));
        let headers = self.headers.clone().unwrap_or_else(|| asked(header::ACCESS_CONTROL_REQUEST_HEADERS));
        set(response, header::ACCESS_CONTROL_ALLOW_METHODS, Some(methods));
        set(response, header::ACCESS_CONTROL_ALLOW_HEADERS, Some(headers));
        set(response, header::ACCESS_CONTROL_MAX_AGE, self.max_age.clone());
    }

    fn preflight(&self, origin: Option<HeaderValue>, request: &HeaderMap) -> Response {
        let mut response = Response::default();
        *response.status_mut() = StatusCode::NO_CONTENT;
        let allowed = origin.is_some();
        self.grant(origin, response.headers_mut());
        if allowed {
            self.permit(request, response.headers_mut());
        }
        if self.methods.is_none() || self.headers.is_none() {
            fields::vary(response.headers_mut(), "Access-Control-Request-Method, Access-Control-Request-Headers");
        }
        response
    }
}

impl Handle for Cors {
    fn handle<'a>(&'a self, ex: &'a mut Exchange, next: Next<'a>) -> Reply<'a> {
        let request = &ex.head.headers;
        let origin = self.allowed_origin(request.get(header::ORIGIN));
        let asks = request.contains_key(header::ORIGIN) && request.contains_key(header::ACCESS_CONTROL_REQUEST_METHOD);
        if ex.head.method == Method::OPTIONS && if self.loose { origin.is_some() } else { asks } {
            return ready(self.preflight(origin, request));
        }
        Box::pin(async move {
            let mut response = next.run(ex).await;
            let headers = response.headers_mut();
            if !self.loose {
                // The route's policy is the whole policy: a backend cannot widen it.
                headers.remove(header::ACCESS_CONTROL_ALLOW_ORIGIN);
                headers.remove(header::ACCESS_CONTROL_ALLOW_CREDENTIALS);
            } else if origin.is_some() {
                self.permit(&ex.head.headers, headers);
            }
            self.grant(origin, headers);
            response
        })
    }
}

fn list<T: AsRef<str>>(allowed: &Allowed<T>) -> Option<HeaderValue> {
    let Allowed::Only(items) = allowed else { return None };
    Some(fields::value(items.iter().map(T::as_ref).collect::<Vec<_>>().join(", ")))
}

fn set(headers: &mut HeaderMap, name: HeaderName, value: Option<HeaderValue>) {
    if let Some(value) = value.filter(|value| !value.is_empty()) {
        headers.insert(name, value);
    }
}

const STAR: HeaderValue = HeaderValue::from_static("*");
