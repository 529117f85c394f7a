//! Redirects and rewrites.

use std::ops::RangeInclusive;
use std::sync::{Arc, LazyLock};

use http::StatusCode;

use super::annotations::{field, list, number};
use super::{Annotations, Place};
use crate::compile::ingress::{Dialect, Paths};
use crate::compile::{Claim, Fault, Routes, https};
use crate::model::{
    Handler, HostPattern, Matcher, Part, PathMatch, Pattern, Placeholder, Rewrite, Route, Template, TextMatch,
};

/// Whether to redirect always (`true`), never, or (`None`) when the host is under `spec.tls`; and the redirect.
pub fn to_https(annotations: &mut Annotations<'_, '_>) -> (Option<bool>, Arc<Route>) {
    let forced = annotations.flag("force-ssl-redirect").filter(|forced| *forced);
    let wanted = forced.or(annotations.flag("ssl-redirect").filter(|wanted| !wanted));
    let port = annotations.reader.environment().https_port;
    let start = https::origin((uses_port(annotations) || port != 443).then_some(port));
    let strips =
        annotations.flag("preserve-trailing-slash").map_or(annotations.dialect == Dialect::Nginx, |keeps| !keeps);
    let (origin, handlers) = (annotations.origin(), to_same_uri(&start, strips));
    (wanted, Route { origin, field: https::REDIRECT_FIELD.into(), handlers, ..Route::default() }.into())
}

/// Claims on the names that `server-alias` and `from-to-www-redirect` add to these.
pub fn stand_ins(annotations: &mut Annotations<'_, '_>, hosts: &[&HostPattern]) -> Vec<Claim> {
    let named = || hosts.iter().copied().filter(|host| **host != HostPattern::Any);
    let mut claims = Vec::new();
    if let Some(first) = named().next() {
        let parse = |text| {
            list(text)
                .flat_map(str::split_whitespace)
                .map(|name| Ok(HostPattern::parse(name, HostPattern::OneLabel)?))
                .collect()
        };
        for alias in annotations.parse::<Vec<_>>("server-alias", parse).unwrap_or_default() {
            claims.push(Claim { alias_of: Some(first.clone()), ..Claim::new(alias, field("server-alias")) });
        }
    }
    const WWW: &str = "from-to-www-redirect";
    let redirects_twin = annotations.flag(WWW) == Some(true);
    for host in named().filter(|_| redirects_twin) {
        let HostPattern::Exact(name) = host else { continue };
        let twin = name.as_str().strip_prefix("www.").map_or_else(|| format!("www.{name}"), String::from);
        let Ok(twin) = twin.parse() else { continue };
        let mut start = vec![Part::Value(Placeholder::Scheme), Part::Text(format!("://{name}").into())];
        start.extend(
            uses_port(annotations)
                .then(|| [Part::Text(":".into()), Part::Value(Placeholder::Port)])
                .into_iter()
                .flatten(),
        );
        let route = annotations.route(WWW, PathMatch::Any, to_same_uri(&start, annotations.dialect == Dialect::Nginx));
        let routes = Routes::Paths(Paths { default: Some(route), ..Paths::default() });
        claims.push(Claim { routes, ..Claim::new(HostPattern::Exact(twin), field(WWW)) });
    }
    claims.retain(|claim| !hosts.contains(&&claim.host));
    claims.into_iter().map(|claim| Claim { incidental: true, stand_in: true, ..claim }).collect()
}

pub fn app_root(annotations: &mut Annotations<'_, '_>) -> Option<Arc<Route>> {
    let root = annotations.parse("app-root", |text| {
        match text.starts_with('/') && !text.starts_with("//") && text != "/" {
            true => Ok(text),
            false => Err(Fault::invalid(format!("{text:?} is not a path such as /app"))),
        }
    })?;
    let location = on_this_host(annotations, [Part::Text(root.into())]);
    let redirect = Handler::Redirect { status: StatusCode::FOUND, location };
    Some(annotations.route("app-root", PathMatch::Exact("/".into()), vec![redirect]))
}

/// What nginx answers for `/x` where it only has `/x/`.
pub fn slash_redirect(annotations: &mut Annotations<'_, '_>) -> Handler {
    let uri = [Part::Value(Placeholder::Path), Part::Text("/".into()), Part::Value(Placeholder::QuerySuffix)];
    Handler::Redirect { status: StatusCode::MOVED_PERMANENTLY, location: on_this_host(annotations, uri) }
}

pub fn fixed(annotations: &mut Annotations<'_, '_>) -> Option<Handler> {
    let variables = annotations.variables.clone();
    let mut read = |name, code, default, codes: RangeInclusive<u16>| {
        let location = annotations.parse(name, |text| match is_url(text) {
            true => variables.expand(text),
            false => Err(Fault::invalid(format!("{text:?} is not a URL that starts with http:// or https://"))),
        })?;
        let status = annotations.parse(code, |text| {
            let status = Some(number(text)?)
                .filter(|code| codes.contains(code))
                .and_then(|code| StatusCode::from_u16(code).ok());
            status.ok_or_else(|| Fault::invalid(format!("{text} is not from {} to {}", codes.start(), codes.end())))
        });
        Some(Handler::Redirect { status: status.unwrap_or(default), location })
    };
    read("temporal-redirect", "temporal-redirect-code", StatusCode::FOUND, 300..=307)
        .or_else(|| read("permanent-redirect", "permanent-redirect-code", StatusCode::MOVED_PERMANENTLY, 300..=308))
}

pub fn rewrite_target(annotations: &mut Annotations<'_, '_>, place: &Place<'_>) -> Option<Handler> {
    let variables = annotations.variables.with_groups(true);
    annotations.text("rewrite-target").filter(|target| *target != place.path)?;
    annotations.parse("rewrite-target", |text| match (text.contains('?'), is_url(text)) {
        (true, _) => Err(Fault::invalid("it cannot hold a question mark")),
        (_, true) => Ok(Handler::Redirect {
            status: StatusCode::FOUND,
            location: variables.expand(&format!("{text}$is_args$args"))?,
        }),
        (_, false) => Ok(Handler::Rewrite(Rewrite::Uri(variables.expand(text)?))),
    })
}

pub fn is_url(text: &str) -> bool {
    ["http://", "https://", "$scheme"].iter().any(|start| text.starts_with(start))
}

fn uses_port(annotations: &mut Annotations<'_, '_>) -> bool {
    annotations.flag("use-port-in-redirects") == Some(true)
}

fn on_this_host(annotations: &mut Annotations<'_, '_>, uri: impl IntoIterator<Item = Part>) -> Template {
    let start = [Part::Value(Placeholder::Scheme), Part::Text("://".into()), Part::Value(Placeholder::HostPort)];
    let relative = annotations.flag("relative-redirects") == Some(true);
    start.into_iter().filter(|_| !relative).chain(uri).collect()
}

/// A 308 to the request's path and query after `start`, without a final slash if it `strips`.
fn to_same_uri(start: &[Part], strips: bool) -> Vec<Handler> {
    static ENDS_IN_SLASH: LazyLock<Option<Pattern>> = LazyLock::new(|| Pattern::new("^[^?]+/$").ok());
    let redirect = |uri| https::redirect_to(start, uri);
    let stripping = ENDS_IN_SLASH.clone().filter(|_| strips).map(|pattern| {
        let matcher = Matcher::Value { of: Placeholder::OriginalUri.into(), value: TextMatch::Regex(pattern) };
        let restore = Handler::Rewrite(Rewrite::Uri(Placeholder::OriginalPath.into()));
        Handler::when(
            matcher,
            vec![restore, Handler::Rewrite(Rewrite::StripSuffix("/".into())), redirect(Placeholder::Path)],
        )
    });
    stripping.into_iter().chain([redirect(Placeholder::OriginalUri)]).collect()
}
