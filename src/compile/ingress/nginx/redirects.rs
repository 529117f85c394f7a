//! Redirects and rewrites.

use std::ops::RangeInclusive;
use std::sync::{Arc, LazyLock};

use http::StatusCode;

use super::annotations::{field, list, number};
use super::{Annotations, Place};
use crate::compile::ingress::{Dialect, Paths};
use crate::compile::{Claim, Fault, Routes, https, values};
use crate::model::{
    Handler, HostPattern, Matcher, Part, PathMatch, Pattern, Placeholder, Rewrite, Route, Template, TextMatch,
};

/// Whether to redirect always (`true`), never, or (`None`) when the host is under `spec.tls`; and the redirect.
/// `decided` is what Lintel's own annotation says, which wins.
pub fn to_https(annotations: &mut Annotations<'_, '_>, decided: Option<bool>) -> (Option<bool>, Arc<Route>) {
    let wanted = annotations.unless(decided.map(|_| "lintel.dev/https-redirect wins"), |annotations| {
        let forced = annotations.flag("force-ssl-redirect").filter(|forced| *forced);
        let overruled = forced.and(annotations.peek("ssl-redirect")).filter(|text| values::boolean(text) == Ok(false));
        let allowed = annotations.unless(overruled.map(|_| "force-ssl-redirect wins"), |it| it.flag("ssl-redirect"));
        forced.or(allowed.filter(|allowed| !allowed))
    });
    let never = (decided.or(wanted) == Some(false)).then_some("there is no redirect to HTTPS");
    let (names_port, keeps_slash) = annotations.unless(never, |it| (uses_port(it), it.flag("preserve-trailing-slash")));
    let port = annotations.reader.environment().https_port;
    let start = https::origin((names_port || port != 443).then_some(port));
    let strips = keeps_slash.map_or(annotations.dialect == Dialect::Nginx, |keeps| !keeps);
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
    for own in claims.extract_if(.., |claim| hosts.contains(&&claim.host)) {
        let name = if own.alias_of.is_some() { "server-alias" } else { WWW };
        annotations.warn(name, format_args!("it has no effect on {}, which has rules of its own", own.host));
    }
    if redirects_twin && !hosts.iter().any(|host| matches!(host, HostPattern::Exact(_))) {
        annotations.warn(WWW, "it has no effect without a rule for an exact host");
    }
    claims.into_iter().map(|claim| Claim { incidental: true, stand_in: true, ..claim }).collect()
}

pub fn app_root(annotations: &mut Annotations<'_, '_>) -> Option<Arc<Route>> {
    let variables = annotations.variables.clone();
    let root = annotations.parse("app-root", |text| {
        match text.starts_with('/') && !text.starts_with("//") && text != "/" {
            true => variables.expand(text),
            false => Err(Fault::invalid(format!("{text:?} is not a path such as /app"))),
        }
    })?;
    let location = on_this_host(annotations, root.parts().iter().cloned());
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
    let read = |annotations: &mut Annotations<'_, '_>, name, code, default, codes: RangeInclusive<u16>| {
        let location = annotations.steer(name, |text| match is_url(text) {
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
    let temporal = read(annotations, "temporal-redirect", "temporal-redirect-code", StatusCode::FOUND, 300..=307);
    let permanent = annotations.unless(temporal.as_ref().map(|_| "temporal-redirect wins"), |annotations| {
        read(annotations, "permanent-redirect", "permanent-redirect-code", StatusCode::MOVED_PERMANENTLY, 300..=308)
    });
    temporal.or(permanent)
}

pub fn rewrite_target(annotations: &mut Annotations<'_, '_>, place: &Place<'_>) -> Option<Handler> {
    let variables = annotations.variables.with_groups(true);
    if annotations.peek("rewrite-target")? == place.path {
        annotations.unless(Some("it is the same as the path"), |annotations| annotations.text("rewrite-target"));
        return None;
    }
    annotations.steer("rewrite-target", |text| match (text.contains('?'), is_url(text)) {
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
