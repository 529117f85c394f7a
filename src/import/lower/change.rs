//! Changes to a request, and what a condition on the changed request says about it as it came.

use serde_json::{Value, json};

use super::condition::{Anchor, Condition, Test, escape};
use super::matchers;
use super::placeholders::Scope;
use crate::import::node::Node;
use crate::import::{Outcome, Place};

#[derive(Clone)]
pub struct Change {
    /// The modifiers that make it.
    pub fields: Value,
    pub kind: Kind,
    /// The path expression whose groups it uses.
    pub capture: Option<String>,
    pub at: Place,
}

#[derive(Clone, PartialEq)]
pub enum Kind {
    StripPrefix(String),
    /// To this template.
    Uri(String),
    /// Any other change to the path.
    Path,
    /// To the header of this name, or with a final star to all that start so.
    Header(String),
}

impl Change {
    pub fn new(fields: Value, kind: Kind, at: &Place) -> Self {
        Self { fields, kind, capture: None, at: at.clone() }
    }

    pub fn is_to_uri(&self) -> bool {
        !matches!(self.kind, Kind::Header(_))
    }

    /// The condition that a request meets before this change, if it meets `after` afterwards.
    pub fn before(&self, after: Condition) -> Condition {
        let unknown =
            || self.at.error("a later matcher tests what this changes, in a way that a Site cannot follow").into();
        after.map(&mut |leaf| match (&self.kind, &leaf) {
            (Kind::Header(changed), Condition::Field(list @ ("headers" | "cookies"), name, _))
                if is_header(changed, if *list == "cookies" { "cookie" } else { name }) =>
            {
                unknown()
            }
            (Kind::Uri(uri), Condition::Field("query", ..)) if uri.contains('?') => unknown(),
            (Kind::Header(_), _) => leaf,
            (kind, Condition::Path(..) | Condition::PathRegex { .. }) => match kind {
                Kind::StripPrefix(prefix) => before_strip(prefix, leaf),
                Kind::Uri(uri) => before_rewrite(uri, leaf),
                _ => None,
            }
            .unwrap_or_else(unknown),
            _ => leaf,
        })
    }
}

pub fn is_header(pattern: &str, name: &str) -> bool {
    pattern.strip_suffix('*').map_or(pattern.eq_ignore_ascii_case(name), |start| Anchor::Start.finds(start, name))
}

/// The paths that `stripPrefix` changes.
pub fn under(prefix: &str) -> Condition {
    Condition::any([
        Condition::Path(Anchor::Whole, prefix.into()),
        Condition::Path(Anchor::Start, format!("{prefix}/")),
    ])
}

/// A `replacePath` that does what `stripPrefix` does, but in any case, as Caddy does.
pub fn strip_any_case(prefix: &str) -> Value {
    json!({"regex": format!("(?i)^{}(/|$)", escape(prefix)), "with": "/"})
}

/// A pattern with the same groups, for a path that still has the prefix.
pub fn with_prefix(prefix: &str, pattern: &str) -> Option<String> {
    let (flags, pattern) = pattern.strip_prefix("(?i)").map_or(("", pattern), |rest| ("i", rest));
    let anchored = pattern.strip_prefix('^').filter(|rest| has_one_branch(rest));
    let (gap, rest) = anchored.map_or((".*?", pattern), |rest| ("", rest));
    let has_anchor = rest.replace("[^", "").contains('^') || rest.contains(r"\A");
    (!has_anchor).then(|| format!("^(?i:{}){gap}(?{flags}:{rest})", escape(prefix)))
}

/// Whether every `|` is inside a group.
fn has_one_branch(pattern: &str) -> bool {
    !pattern.contains('|')
        || regex::Regex::new(pattern).is_ok_and(|_| {
            let mut before_bars = pattern.match_indices('|').map(|(index, _)| pattern.split_at(index).0);
            before_bars.all(|start| regex::Regex::new(start).is_err())
        })
}

fn before_strip(prefix: &str, leaf: Condition) -> Option<Condition> {
    let moved = match &leaf {
        Condition::Path(Anchor::Whole, path) if path == "/" => {
            Condition::any([prefix.into(), format!("{prefix}/")].map(|path| Condition::Path(Anchor::Whole, path)))
        }
        Condition::Path(Anchor::End, end) if !end.contains('/') && !Anchor::End.finds(end, prefix) => {
            return Some(leaf);
        }
        Condition::Path(Anchor::End, end) => {
            let pattern = with_prefix(prefix, &format!("(?i){}", Anchor::End.regex(end)))?;
            Condition::PathRegex { name: String::new(), pattern }
        }
        Condition::Path(anchor, path) => Condition::Path(*anchor, format!("{prefix}{path}")),
        Condition::PathRegex { name, pattern } => {
            let moved = Condition::PathRegex { name: name.clone(), pattern: with_prefix(prefix, pattern)? };
            let bare = Test::Regex(pattern.clone()).passes("/").then(|| Condition::Path(Anchor::Whole, prefix.into()));
            Condition::any([moved].into_iter().chain(bare))
        }
        _ => return Some(leaf),
    };
    Some(Condition::any([under(prefix).and(&moved), under(prefix).negated().and(&leaf)]))
}

/// Only the text before the first placeholder is known.
fn before_rewrite(uri: &str, leaf: Condition) -> Option<Condition> {
    let path = uri.split('?').next().unwrap_or(uri);
    let known = match (path.split_once('{'), &leaf) {
        _ if path == "{path}" => return Some(leaf),
        (None, Condition::PathRegex { pattern, .. }) => {
            let regex = regex::Regex::new(pattern).ok()?;
            // A match would be known, but not its groups.
            return (!regex.is_match(path) || regex.captures_len() == 1).then(|| regex.is_match(path).into());
        }
        (None, _) => Condition::Path(Anchor::Whole, path.into()),
        (Some((start, _)), _) => Condition::Path(Anchor::Start, start.into()),
    };
    Some(leaf.given(&known)).filter(|left| [Condition::ALWAYS, Condition::NEVER].contains(left))
}

/// The changes of a `rewrite` handler, in the order in which Caddy makes them.
pub fn rewrite(handler: &Node, scope: &mut Scope<'_, '_, '_>) -> Outcome<Vec<Change>> {
    let (at, mut changes) = (&handler.at, Vec::new());
    let to_uri = |uri: String| Change::new(json!({"rewrite": uri}), Kind::Uri(uri), at);
    if let Some(uri) = handler.text("uri") {
        let uri = scope.template(uri, at)?;
        let start = if uri.starts_with('?') {
            "{path}"
        } else if uri.starts_with(['/', '{']) {
            ""
        } else {
            "/"
        };
        changes.push(to_uri(format!("{start}{uri}")));
    }
    if let Some(prefix) = handler.text("strip_path_prefix") {
        let prefix = format!("/{}", plain(prefix, scope, at)?.trim_matches('/'));
        let strip = Change::new(json!({"stripPrefix": prefix}), Kind::StripPrefix(prefix.clone()), at);
        changes.extend((prefix != "/").then_some(strip));
    }
    if let Some(suffix) = handler.text("strip_path_suffix") {
        changes.push(Change::new(json!({"stripSuffix": plain(suffix, scope, at)?}), Kind::Path, at));
    }
    let replace = |regex: String, with: String| {
        Change::new(json!({"replacePath": {"regex": regex, "with": with}}), Kind::Path, at)
    };
    for item in handler.list("uri_substring") {
        item.dismiss_all(&["limit"]);
        let find = scope.literal(item.text("find").unwrap_or_default(), at)?;
        changes.push(replace(escape(&find), scope.template(item.text("replace").unwrap_or_default(), at)?));
        scope.shared.session.report(at.warning("Lintel replaces only the first match, and only in the path"));
    }
    for item in handler.list("path_regexp") {
        let find = matchers::regex(item.text("find").unwrap_or_default(), at)?;
        if !find.starts_with('^') && !find.ends_with('$') {
            scope.shared.session.report(at.warning("Lintel replaces only the first match"));
        }
        changes.push(replace(find, scope.replacement(item.text("replace").unwrap_or_default(), at)?));
    }
    let mut added = String::new();
    for pair in handler.list("query.add") {
        let [key, value] = ["key", "val"].map(|part| pair.text(part).unwrap_or_default());
        added += &scope.template(&format!("&{key}={value}"), at)?;
    }
    changes.extend((!added.is_empty()).then(|| to_uri(format!("{{path}}?{{query}}{added}"))));
    handler.require_all_read()?;
    Ok(changes)
}

fn plain(text: &str, scope: &mut Scope<'_, '_, '_>, at: &Place) -> Outcome<String> {
    Some(scope.literal(text, at)?).filter(|it| !it.contains('*')).ok_or_else(|| at.lacks("stripping text with a star"))
}
