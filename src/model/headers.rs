//! Changes to a message's headers.

use std::fmt;
use std::sync::Arc;

use http::{HeaderName, header};

use super::{Pattern, Template, show};

#[derive(Clone, Debug, PartialEq)]
pub struct HeaderEdit {
    pub name: HeaderName,
    pub action: HeaderAction,
    /// The name as it was written, if it has a capital inside a word.
    pub spelling: Option<Arc<str>>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum HeaderAction {
    /// Replaces every line.
    Set(Template),
    /// Like `Set`, but does nothing when the value comes out empty.
    SetUnlessEmpty(Template),
    /// Sets it only where it is absent.
    Default(Template),
    /// Adds a line after any others.
    Add(Template),
    Remove,
    /// Removes every header whose name starts with this name.
    RemovePrefixed,
    /// Removes every header whose name has anything but letters, digits and the characters of this name.
    RemoveUnusual,
    /// Replaces the first match in each line.
    Replace {
        pattern: Pattern,
        with: Template,
    },
    Substitute(Box<Substitution>),
}

/// Replaces a URL, or a cookie's attribute, within each line.
#[derive(Clone, Debug, PartialEq)]
pub struct Substitution {
    pub part: HeaderPart,
    pub from: Sought,
    pub to: Template,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum HeaderPart {
    /// All of the line.
    Url,
    /// What follows `url=`.
    RefreshUrl,
    CookieDomain,
    CookiePath,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Sought {
    /// The start of a URL or path, or all of a domain.
    Text(Template),
    /// Its first match is replaced, and the replacement can use its groups.
    Pattern(Pattern),
}

impl HeaderEdit {
    pub fn new(name: HeaderName, action: HeaderAction) -> Self {
        Self { name, action, spelling: None }
    }

    /// Has HTTP/1 peers get the name as it was `written`.
    pub fn spelt(self, written: &str) -> Self {
        let has_inner_capital = written.split('-').any(|word| word.bytes().skip(1).any(|it| it.is_ascii_uppercase()));
        Self { spelling: has_inner_capital.then(|| written.into()), ..self }
    }

    /// Whether a header frames the message or belongs to one connection. Those are the proxy's, and no edit applies to them.
    pub fn is_reserved(name: &HeaderName) -> bool {
        [header::CONTENT_LENGTH, header::TRANSFER_ENCODING, header::CONNECTION, header::UPGRADE, header::TE]
            .contains(name)
    }
}

impl fmt::Display for HeaderEdit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = &self.name;
        let (verb, value) = match &self.action {
            HeaderAction::Set(value) => ("set", value),
            HeaderAction::SetUnlessEmpty(value) => ("set unless empty", value),
            HeaderAction::Default(value) => ("default", value),
            HeaderAction::Add(value) => ("add", value),
            HeaderAction::Remove => return write!(f, "remove {name}"),
            HeaderAction::RemoveUnusual => return write!(f, "remove *[^{name}a-z0-9]*"),
            HeaderAction::RemovePrefixed => return write!(f, "remove {name}*"),
            HeaderAction::Replace { .. } | HeaderAction::Substitute(_) if is_secret(name) => {
                return write!(f, "in {name} replace (hidden)");
            }
            HeaderAction::Substitute(change) => {
                let from: &dyn fmt::Display = match &change.from {
                    Sought::Text(text) => text,
                    Sought::Pattern(pattern) => pattern,
                };
                return write!(f, "in {name} replace {from} with {}", change.to);
            }
            HeaderAction::Replace { pattern, with } => return write!(f, "in {name} replace {pattern} with {with}"),
        };
        match is_secret(name) {
            true => write!(f, "{verb} {name}: (hidden)"),
            false => write!(f, "{verb} {name}: {value}"),
        }
    }
}

show::as_text!(HeaderEdit);

/// Whether the values of a header, parameter or cookie may be credentials, judging by its name.
pub(super) fn is_secret(name: impl AsRef<str>) -> bool {
    let name = name.as_ref().to_ascii_lowercase();
    ["authorization", "cookie", "token", "secret", "key", "password"].iter().any(|word| name.contains(word))
}
