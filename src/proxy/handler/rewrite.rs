//! Changes the path and query.

use super::{Handle, Next, Reply, ready};
use crate::model::{Rewrite, Template, has_segment_prefix, merge_slashes, raw_slice};
use crate::proxy::exchange::Exchange;
use crate::proxy::failure::Failure;
use crate::proxy::matcher::capture;
use crate::proxy::render::confined;
use crate::proxy::target;

impl Handle for Rewrite {
    fn handle<'a>(&'a self, ex: &'a mut Exchange, next: Next<'a>) -> Reply<'a> {
        match rewrite(self, ex) {
            Ok(()) => next.run(ex),
            Err(failure) => ready(ex.fail(failure)),
        }
    }
}

pub fn rewrite(rewrite: &Rewrite, ex: &mut Exchange) -> Result<(), Failure> {
    let uri = ex.head.uri.clone();
    let length = ex.path().len();
    let mut as_sent = None;
    let target = match rewrite {
        Rewrite::Prefix { from, .. } if !has_segment_prefix(ex.path(), from) => return Ok(()),
        Rewrite::Prefix { from, to } => {
            let start = ex.render_uri(&Template::literal(to.trim_end_matches('/')));
            let replaced = |path| start.clone() + raw_slice(path, from.trim_end_matches('/').len()..length);
            as_sent = target::with_doubled_slashes(&ex.head).map(replaced);
            replaced(uri.path())
        }
        Rewrite::StripSuffix(suffix) => match ex.path().strip_suffix(&**suffix) {
            Some(kept) => confined(raw_slice(uri.path(), 0..kept.len()).to_owned())?,
            None => return Ok(()),
        },
        Rewrite::Uri(template) => ex.render_target(template)?,
        Rewrite::Replace { pattern, with } => {
            let Some(groups) = ex.budget.timed(|| pattern.captures(ex.path()))? else { return Ok(()) };
            let whole = groups.first().cloned().flatten().unwrap_or_default();
            capture(pattern, groups, ex);
            let (before, after) = (raw_slice(uri.path(), 0..whole.start), raw_slice(uri.path(), whole.end..length));
            confined([before, &ex.render_uri(with), after].concat())?
        }
    };
    let (path, query) = match target.split_once('?') {
        Some((path, query)) => (path, Some(query.trim_matches('&')).filter(|query| !query.is_empty())),
        None => (target.as_str(), uri.query()),
    };
    match path {
        "" if target.starts_with('?') => ex.set_target(uri.path(), query),
        _ if path.starts_with('/') => ex.set_target(path, query),
        _ => ex.set_target(&format!("/{path}"), query),
    }?;
    // To a URL parser, two slashes at the start would begin a host.
    if let Some(sent) = as_sent.filter(|sent| !sent.starts_with("//") && merge_slashes(sent) == ex.head.uri.path()) {
        target::spell_path(&mut ex.head, &sent);
    }
    Ok(())
}
