//! Writes a condition as a Site's `match`, whose nesting is limited.

use serde_json::{Map, Value, json};

use super::condition::{Anchor, Condition, Test};
use super::values;

/// How paths are written.
#[derive(Clone, Copy, PartialEq)]
pub enum Paths {
    /// As Lintel's globs, which heed case, and in which `/a/*` also takes `/a`.
    Short,
    /// As expressions that take exactly what Caddy does.
    Exact,
}

/// Null for all requests, and `None` if it does not fit. `capture` is an expression whose groups the route uses.
pub fn write(condition: &Condition, capture: Option<&str>, paths: Paths) -> Option<Value> {
    let mut top = Set { paths, fields: Map::new(), exceptions: Vec::new() };
    top.fields.extend(capture.map(|pattern| ("pathRegex".into(), pattern.into())));
    let condition = condition.clone().map(&mut |leaf| match &leaf {
        Condition::PathRegex { pattern, .. } if Some(pattern.as_str()) == capture => Condition::ALWAYS,
        _ => leaf,
    });
    let rest: Vec<_> = condition.into_parts().into_iter().filter(|part| !top.add(part)).collect();
    let mut any_of = Vec::new();
    for parts in alternatives(&Condition::All(rest), paths)?.into_iter().filter(|parts| !parts.is_empty()) {
        let mut set = Set { paths, fields: Map::new(), exceptions: Vec::new() };
        parts.iter().all(|part| set.add(part)).then_some(())?;
        any_of.push(set.finish(8)?);
    }
    let mut selection = top.finish(MAX_LISTED)?;
    selection["anyOf"] = any_of.into();
    Some(values::if_any(selection))
}

/// Conditions that must all hold.
struct Set {
    paths: Paths,
    fields: Map<String, Value>,
    exceptions: Vec<Value>,
}

impl Set {
    /// False if there is no room for it.
    fn add(&mut self, part: &Condition) -> bool {
        if let Condition::Not(inner) = part {
            let options =
                if field(inner, self.paths).is_some() { vec![(**inner).clone()] } else { inner.clone().into_options() };
            let exception = |option: Condition| {
                let mut set = Self { paths: self.paths, fields: Map::new(), exceptions: Vec::new() };
                option.into_parts().iter().all(|part| set.add(part)).then(|| set.finish(0))?
            };
            let exceptions: Option<Vec<_>> = options.into_iter().map(exception).collect();
            return exceptions.map(|exceptions| self.exceptions.extend(exceptions)).is_some();
        }
        let Some((key, value)) = field(part, self.paths) else { return false };
        let is_taken = |known: &String| known == key || (known.starts_with("path") && key.starts_with("path"));
        if let (Some(Value::Array(tests)), "headers" | "query" | "cookies") = (self.fields.get_mut(key), key) {
            tests.extend(value.as_array().into_iter().flatten().cloned());
        } else if self.fields.keys().any(is_taken) {
            return false;
        } else {
            self.fields.insert(key.into(), value);
        }
        true
    }

    fn finish(mut self, most_exceptions: usize) -> Option<Value> {
        (self.exceptions.len() <= most_exceptions).then_some(())?;
        self.fields.extend((!self.exceptions.is_empty()).then(|| ("not".into(), self.exceptions.into())));
        Some(self.fields.into())
    }
}

/// The one field that says it all, if there is one.
fn field(condition: &Condition, paths: Paths) -> Option<(&'static str, Value)> {
    let options = condition.clone().into_options();
    let list = |key, item: &dyn Fn(&Condition) -> Option<&String>| {
        Some((key, json!(options.iter().map(item).collect::<Option<Vec<_>>>()?)))
    };
    match options.first()? {
        Condition::Path(..) => path(&options, paths),
        Condition::Host(_) => list("hosts", &|it| if let Condition::Host(host) = it { Some(host) } else { None }),
        Condition::Method(_) => list("methods", &|it| if let Condition::Method(name) = it { Some(name) } else { None }),
        Condition::Address(key, _) => list(key, &|option| match option {
            Condition::Address(other, range) if other == key => Some(range),
            _ => None,
        }),
        _ if options.len() > 1 => None,
        Condition::PathRegex { pattern, .. } => Some(("pathRegex", json!(pattern))),
        Condition::Protocol(name) => Some(("protocol", json!(name))),
        Condition::Field(key, name, Test::Present) => Some((key, json!([{"name": name}]))),
        Condition::Field(key, name, Test::Equals(value)) => Some((key, json!([{"name": name, "value": value}]))),
        Condition::Field(key, name, Test::Regex(regex)) => Some((key, json!([{"name": name, "regex": regex}]))),
        _ => None,
    }
}

fn path(options: &[Condition], paths: Paths) -> Option<(&'static str, Value)> {
    let parts =
        options.iter().map(|it| if let Condition::Path(anchor, text) = it { Some((*anchor, text)) } else { None });
    let parts: Vec<_> = parts.collect::<Option<_>>()?;
    if paths == Paths::Exact || parts.iter().any(|(_, text)| text.contains(['?', '%'])) {
        let patterns: Vec<_> = parts.iter().map(|(anchor, text)| anchor.regex(text)).collect();
        return Some(("pathRegex", json!(format!("(?i){}", patterns.join("|")))));
    }
    let is_covered = |bare: &str| parts.contains(&(Anchor::Start, &format!("{bare}/")));
    let globs = parts.iter().filter_map(|(anchor, text)| match anchor {
        Anchor::Whole => (!is_covered(text)).then(|| text.to_string()),
        Anchor::Start => Some(format!("{text}*")),
        Anchor::End => Some(format!("*{text}")),
    });
    Some(match <[_; 1]>::try_from(globs.collect::<Vec<_>>()) {
        Ok([only]) => ("path", json!(only)),
        Err(several) => ("paths", json!(several)),
    })
}

/// Lists of simple parts. The condition holds if all of any one list do.
fn alternatives(condition: &Condition, paths: Paths) -> Option<Vec<Vec<Condition>>> {
    let negated = |children: &[Condition]| children.iter().cloned().map(Condition::negated).collect();
    let found = match condition {
        _ if field(condition, paths).is_some() => vec![vec![condition.clone()]],
        Condition::Any(options) => {
            options.iter().map(|option| alternatives(option, paths)).collect::<Option<Vec<_>>>()?.concat()
        }
        Condition::All(parts) => parts.iter().try_fold(vec![Vec::new()], |lists: Vec<Vec<Condition>>, part| {
            let more = alternatives(part, paths)?;
            let product = lists.iter().flat_map(|list| more.iter().map(move |more| [&list[..], more].concat()));
            Some(product.collect::<Vec<_>>()).filter(|lists| lists.len() <= MAX_LISTED)
        })?,
        Condition::Not(inner) => match &**inner {
            _ if field(inner, paths).is_some() => vec![vec![condition.clone()]],
            Condition::All(parts) => alternatives(&Condition::Any(negated(parts)), paths)?,
            Condition::Any(options) => alternatives(&Condition::All(negated(options)), paths)?,
            _ => return None,
        },
        _ => return None,
    };
    (found.len() <= MAX_LISTED).then_some(found)
}

/// Of `not` and of `anyOf`.
const MAX_LISTED: usize = 32;
