//! A Site's list of routes, and what becomes of one that has a mistake.

use std::sync::Arc;

use super::matcher::{self, Selection};
use super::scope::{BROKEN_ROUTE, Scope};
use super::{action, modifier};
use crate::api::{Modifiers, SiteRoute, SiteSpec};
use crate::model::{Handler, HeaderEdit, PathMatch, Route};

/// The site's own modifiers become a first route with no action.
pub fn translate(spec: &SiteSpec, scope: &mut Scope<'_, '_>) -> Vec<Arc<Route>> {
    let site = modifier::translate(&spec.modifiers, "spec", scope);
    let mut routes = Vec::new();
    routes.extend((!site.handlers.is_empty()).then(|| scope.route("spec", site.handlers)));
    let mut catch_all = None;
    // Of the routes that every request passes.
    let mut steps: usize = routes.iter().map(|route| route.handlers.len()).sum();
    for (index, route) in spec.routes.iter().enumerate() {
        let field = format!("spec.routes[{index}]");
        if let Some(earlier) = catch_all {
            scope.warn(
                &field,
                format!("it is never reached, since spec.routes[{earlier}] answers every request: move it up"),
            );
        } else if route.r#match.is_none() && action::count(route) > 0 {
            catch_all = Some(index);
        }
        if spec.modifiers.cors.is_some() && route.modifiers.cors.is_some() {
            scope.warn(format_args!("{field}.cors"), "spec.cors comes first and decides: set one or the other");
        }
        let Some(translated) = one(route, &field, &site.for_backend, scope) else { continue };
        if route.r#match.is_none() && catch_all.is_none_or(|earlier| earlier == index) && steps <= Route::MAX_STEPS {
            steps += translated.handlers.len();
            if steps > Route::MAX_STEPS {
                let limit = Route::MAX_STEPS;
                scope.invalid(
                    &field,
                    format!("a request passes over {limit} steps by here, and gets 500: merge routes"),
                );
            }
        }
        routes.push(translated);
    }
    scope.captures = None;
    routes.into_iter().map(Arc::new).collect()
}

fn one(route: &SiteRoute, field: &str, for_backend: &[HeaderEdit], scope: &mut Scope<'_, '_>) -> Option<Route> {
    let selection = route.r#match.as_ref().map(|wanted| matcher::translate(wanted, &format!("{field}.match"), scope));
    let Selection { path, conditions, widened } = selection.unwrap_or_default();
    if widened {
        // Which requests were meant is unknown. Those of a route that keeps any out must not reach the routes below.
        let handlers = vec![BROKEN_ROUTE];
        return (!only_serves(route)).then(|| Route { path, conditions, ..scope.route(field, handlers) });
    }
    scope.captures = if let PathMatch::Regex(pattern) = &path { Some(pattern.clone()) } else { None };
    let modifier::Modified { mut handlers, for_backend: own } = modifier::translate(&route.modifiers, field, scope);
    if route.proxy.is_none() && own.iter().any(modifier::names_upstream) {
        let message = "{upstream_hostport} is only known to a route with proxy, or to the whole site";
        scope.invalid(format_args!("{field}.requestHeaders"), message);
        handlers.push(BROKEN_ROUTE);
    }
    let action = action::translate(route, field, [for_backend, &own].concat(), scope);
    if !matches!(handlers.last(), Some(Handler::Refuse { .. })) {
        handlers.extend(action.unwrap_or_else(|| vec![BROKEN_ROUTE]));
    }
    if handlers.is_empty() {
        scope.warn(field, "it has no action and no modifier, so it does nothing");
        return None;
    }
    handlers.shrink_to_fit();
    Some(Route { path, conditions, ..scope.route(field, handlers) })
}

/// Whether a route answers with content and turns nobody away.
fn only_serves(route: &SiteRoute) -> bool {
    let Modifiers { deny_ips, allow_ips, rate_limits, concurrency_limit, body_limit, basic_auth, forward_auth, .. } =
        &route.modifiers;
    let open = deny_ips.is_empty() && allow_ips.is_none() && basic_auth.is_none() && forward_auth.is_none();
    let unlimited = rate_limits.is_empty() && concurrency_limit.is_none() && body_limit.is_none();
    let refuses = route.abort
        || route.redirect.is_some()
        || route.respond.as_ref().is_some_and(|respond| respond.status.is_some_and(|status| status >= 300));
    open && unlimited && !refuses && action::count(route) > 0
}
