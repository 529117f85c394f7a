//! Sites on real requests: every matcher, action and modifier.

mod actions;
mod auth;
mod compress;
mod cors;
mod examples;
mod files;
mod limits;
mod matchers;
mod mistakes;
mod modifiers;
pub mod php;
mod proxy;

use crate::support::*;

/// A Site for `a.test` over plain HTTP, with these further fields.
fn plain_site(fields: &str) -> String {
    site("a", &format!("hosts: [a.test]\ntls: {{enabled: false}}\n{}", dedent(fields)))
}

/// Serves a [`plain_site`], and an echo as the Service `web`.
async fn serve(fields: &str) -> (Lintel, Backend) {
    let web = Backend::echo();
    (Lintel::start(yaml![web.service("web"), plain_site(fields)]).await, web)
}

fn url(target: &str) -> String {
    format!("http://a.test{target}")
}
