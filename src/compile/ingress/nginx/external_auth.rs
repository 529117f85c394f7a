//! `auth-url`: asks another server whether a request may pass.

use std::time::Duration;

use http::{HeaderName, Method, header};

use super::annotations::{Sources, list, number};
use super::headers::{from_config_map, set};
use super::url::Url;
use super::variables::Variables;
use super::{Annotations, Place, snippet};
use crate::compile::{Fault, values};
use crate::model::{AuthCache, ForwardAuth, Guard, HeaderEdit, Part, Placeholder, Template, Timeouts};

pub fn read(annotations: &mut Annotations<'_, '_>, place: &Place<'_>) -> Option<Guard> {
    // The operator's server is used with the operator's settings, and the Ingress's own with its own.
    const GLOBAL: &str = "enable-global-auth";
    let own = annotations.given("auth-url").is_some();
    let unmet = match annotations.peek(GLOBAL).map(values::boolean) {
        Some(Ok(true)) if own => Some("the Ingress's own auth-url wins"),
        Some(Ok(true)) if annotations.peek("auth-url").is_none() => {
            Some("the LintelConfig's defaults have no auth-url")
        }
        _ => None,
    };
    let global = annotations.unless(unmet, |annotations| annotations.flag(GLOBAL)) != Some(false);
    let sources = annotations.sources;
    annotations.sources = if global && !own && sources == Sources::Both { Sources::Defaults } else { Sources::Own };
    let auth = forward_auth(annotations, place);
    annotations.sources = sources;
    auth.map(|auth| Guard::ForwardAuth(auth.into()))
}

fn forward_auth(annotations: &mut Annotations<'_, '_>, place: &Place<'_>) -> Option<ForwardAuth> {
    let (variables, dialect) = (annotations.variables.clone(), annotations.dialect);
    let url = annotations.require("auth-url", |text| Url::parse(text, Some(place.host), &variables, dialect))?;
    let method = annotations.require("auth-method", |text| values::method(&text.to_ascii_uppercase()));
    let copy_headers =
        annotations.require("auth-response-headers", |text| list(text).map(values::header_name).collect());
    Some(ForwardAuth {
        request_headers: request_headers(annotations, &url, &variables),
        upstream: url.upstream,
        method: method.unwrap_or(Method::GET),
        uri: url.uri.unwrap_or_else(|| Template::literal("/")),
        copy_headers: copy_headers.unwrap_or_default(),
        sign_in: sign_in(annotations, &variables),
        relay: false,
        cookies_on_success_only: annotations.flag("auth-always-set-cookie") != Some(true),
        cache: cache(annotations, &variables),
        timeouts: Timeouts::default(),
    })
}

fn request_headers(annotations: &mut Annotations<'_, '_>, url: &Url, variables: &Variables) -> Vec<HeaderEdit> {
    let back = annotations.parse("auth-request-redirect", |text| variables.expand(text));
    let mut edits = vec![
        set(header::HOST, Template::literal(&*url.authority)),
        set(HeaderName::from_static("x-original-url"), own_url(Placeholder::OriginalUri).collect()),
        set(HeaderName::from_static("x-original-method"), Placeholder::Method.into()),
        set(HeaderName::from_static("x-sent-from"), Template::literal("nginx-ingress-controller")),
        set(HeaderName::from_static("x-auth-request-redirect"), back.unwrap_or(Placeholder::OriginalUri.into())),
    ];
    if annotations.peek("auth-method").is_some() {
        edits.push(set(HeaderName::from_static("x-original-uri"), Placeholder::OriginalUri.into()));
    }
    edits.extend(from_config_map(annotations, "auth-proxy-set-headers", |text| variables.expand(text)));
    edits.extend(snippet::for_auth(annotations));
    edits
}

/// The sign-in page, told where to send the user back to.
fn sign_in(annotations: &mut Annotations<'_, '_>, variables: &Variables) -> Option<Template> {
    let (text, page) = annotations.parse("auth-signin", |text| Ok((text, variables.expand(text)?)))?;
    let parameter = annotations.parse("auth-signin-redirect-param", |name| match name.contains(['$', '&', '=', '#']) {
        true => Err(Fault::invalid(format!("{name:?} is not the name of a query parameter"))),
        false => Ok(name),
    });
    let parameter = parameter.unwrap_or("rd");
    let query = text.split_once('?').map(|(_, query)| query);
    let mut pairs = query.unwrap_or_default().split('&').filter_map(|pair| pair.split_once('='));
    if pairs.any(|(name, value)| name == parameter && !value.is_empty()) {
        return Some(page);
    }
    let start = Part::Text(format!("{}{parameter}=", if query.is_some() { '&' } else { '?' }).into());
    Some(page.parts().iter().cloned().chain([start]).chain(own_url(Placeholder::EscapedOriginalUri)).collect())
}

fn own_url(uri: Placeholder) -> impl Iterator<Item = Part> {
    [Part::Value(Placeholder::Scheme), Part::Text("://".into()), Part::Value(Placeholder::HostPort), Part::Value(uri)]
        .into_iter()
}

fn cache(annotations: &mut Annotations<'_, '_>, variables: &Variables) -> Option<AuthCache> {
    // nginx takes the user from the header before it is checked, so the whole header is the nearest safe key.
    let mut variables = variables.clone();
    variables.set("remote_user", Placeholder::Header(header::AUTHORIZATION).into());
    let key = annotations.parse("auth-cache-key", |text| variables.expand(text))?;
    if annotations.peek(DURATION).is_none() {
        return Some(AuthCache { key, lifetimes: [200, 202, 401].map(|status| (status, DEFAULT_LIFETIME)).into() });
    }
    // The default may be longer than what was meant, and would let in a client whose access has ended.
    let Some(lifetimes) = annotations.parse(DURATION, lifetimes) else {
        annotations.warn("auth-cache-key", "nothing is remembered until auth-cache-duration is valid");
        return None;
    };
    Some(AuthCache { key, lifetimes })
}

/// Such as `200 202 10m, 401 5m`.
fn lifetimes(text: &str) -> Result<Vec<(u16, Duration)>, Fault> {
    let mut lifetimes = Vec::new();
    for item in list(text) {
        let (statuses, times): (Vec<_>, Vec<_>) = item.split_whitespace().partition(|word| word.parse::<u64>().is_ok());
        let lifetime = values::duration(&times.concat())?;
        for status in if statuses.is_empty() { vec!["200"] } else { statuses } {
            lifetimes.push((number(status)?, lifetime));
        }
    }
    Ok(lifetimes)
}

const DURATION: &str = "auth-cache-duration";
const DEFAULT_LIFETIME: Duration = Duration::from_secs(300);
