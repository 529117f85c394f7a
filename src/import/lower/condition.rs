//! Conditions on a request, with Caddy's meaning, and enough logic to drop the parts that are already decided.

use std::ops::RangeInclusive;

use crate::import::{Finding, Place};

#[derive(Clone, Debug, PartialEq)]
pub enum Condition {
    All(Vec<Self>),
    Any(Vec<Self>),
    Not(Box<Self>),
    /// Without regard to case.
    Path(Anchor, String),
    PathRegex {
        name: String,
        pattern: String,
    },
    Host(String),
    Method(String),
    Protocol(&'static str),
    /// `clientIPs` or `remoteIPs`, and a range.
    Address(&'static str, String),
    /// `headers`, `query` or `cookies`, a name and a test.
    Field(&'static str, String, Test),
    /// Text with placeholders, which becomes another condition once the variables are known.
    Value(String, Test, Place),
    Status(RangeInclusive<u16>),
    /// One that Lintel cannot test.
    Unknown(Box<Finding>),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Anchor {
    Whole,
    Start,
    End,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Test {
    Present,
    Equals(String),
    Regex(String),
}

impl From<Finding> for Condition {
    fn from(gap: Finding) -> Self {
        Self::Unknown(gap.into())
    }
}

impl From<bool> for Condition {
    fn from(holds: bool) -> Self {
        if holds { Self::ALWAYS } else { Self::NEVER }
    }
}

impl Condition {
    pub const ALWAYS: Self = Self::All(Vec::new());
    pub const NEVER: Self = Self::Any(Vec::new());

    pub fn all(parts: impl IntoIterator<Item = Self>) -> Self {
        let mut kept: Vec<Self> = Vec::new();
        for part in parts.into_iter().flat_map(Self::into_parts) {
            let part = kept.iter().fold(part, Self::given);
            if part == Self::NEVER {
                return part;
            }
            kept = kept.into_iter().flat_map(|earlier| earlier.given(&part).into_parts()).collect();
            kept.extend(part.into_parts());
        }
        match kept.contains(&Self::NEVER) {
            true => Self::NEVER,
            false => <[_; 1]>::try_from(kept).map_or_else(Self::All, |[only]| only),
        }
    }

    pub fn any(options: impl IntoIterator<Item = Self>) -> Self {
        let mut kept = Vec::new();
        for option in options.into_iter().flat_map(Self::into_options) {
            if option == Self::ALWAYS {
                return option;
            }
            if !kept.contains(&option) {
                kept.push(option);
            }
        }
        <[_; 1]>::try_from(kept).map_or_else(Self::Any, |[only]| only)
    }

    pub fn negated(self) -> Self {
        match self {
            Self::Not(inner) => *inner,
            _ if self == Self::ALWAYS || self == Self::NEVER => (self == Self::NEVER).into(),
            _ => Self::Not(self.into()),
        }
    }

    pub fn and(&self, other: &Self) -> Self {
        Self::all([self.clone(), other.clone()])
    }

    /// Conditions that must all hold.
    pub fn into_parts(self) -> Vec<Self> {
        if let Self::All(parts) = self { parts } else { vec![self] }
    }

    /// Conditions of which one must hold.
    pub fn into_options(self) -> Vec<Self> {
        if let Self::Any(options) = self { options } else { vec![self] }
    }

    /// What is left to test of a request for which `fact` holds.
    pub fn given(self, fact: &Self) -> Self {
        if fact.implies(&self) {
            Self::ALWAYS
        } else if fact.excludes(&self) {
            Self::NEVER
        } else {
            self.map_children(&mut |child| child.given(fact))
        }
    }

    /// Replaces each condition that is not made of others.
    pub fn map(self, change: &mut impl FnMut(Self) -> Self) -> Self {
        match self {
            Self::All(_) | Self::Any(_) | Self::Not(_) => self.map_children(&mut |child| child.map(change)),
            leaf => change(leaf),
        }
    }

    fn map_children(self, change: &mut dyn FnMut(Self) -> Self) -> Self {
        let mut changed = |children: &[Self]| {
            Some(children.iter().cloned().map(&mut *change).collect::<Vec<_>>()).filter(|new| new != children)
        };
        match self {
            Self::All(parts) => changed(&parts).map_or(Self::All(parts), Self::all),
            Self::Any(options) => changed(&options).map_or(Self::Any(options), Self::any),
            Self::Not(inner) => change(*inner).negated(),
            leaf => leaf,
        }
    }

    pub fn leaves(&self) -> Vec<&Self> {
        match self {
            Self::All(children) | Self::Any(children) => children.iter().flat_map(Self::leaves).collect(),
            Self::Not(inner) => inner.leaves(),
            leaf => vec![leaf],
        }
    }

    pub fn gap(&self) -> Option<Finding> {
        self.leaves()
            .into_iter()
            .find_map(|leaf| if let Self::Unknown(gap) = leaf { Some((**gap).clone()) } else { None })
    }

    /// Holds wherever this might, whatever its unknown parts say.
    pub fn widened(self) -> Self {
        self.assuming(true)
    }

    fn assuming(self, holds: bool) -> Self {
        match self {
            Self::Unknown(_) => holds.into(),
            Self::Not(inner) => inner.assuming(!holds).negated(),
            other => other.map_children(&mut |child| child.assuming(holds)),
        }
    }

    /// False where it cannot tell.
    pub fn implies(&self, other: &Self) -> bool {
        match (self, other) {
            _ if self == other => true,
            (_, Self::All(parts)) => parts.iter().all(|part| self.implies(part)),
            (Self::Any(options), _) => options.iter().all(|option| option.implies(other)),
            (Self::All(parts), _) if parts.iter().any(|part| part.implies(other)) => true,
            (_, Self::Any(options)) => options.iter().any(|option| self.implies(option)),
            (_, Self::Not(inner)) => self.excludes(inner),
            (Self::Path(own, text), Self::Path(anchor, part)) => {
                (*own == Anchor::Whole || own == anchor) && anchor.finds(part, text)
            }
            (Self::Host(host), Self::Host(wildcard)) => covers(wildcard, host),
            (Self::Status(own), Self::Status(range)) => range.contains(own.start()) && range.contains(own.end()),
            _ => false,
        }
    }

    /// Whether no request meets both. False where it cannot tell.
    pub fn excludes(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Any(options), rest) | (rest, Self::Any(options)) if options.iter().all(|it| it.excludes(rest)) => {
                true
            }
            (Self::All(parts), rest) | (rest, Self::All(parts)) if parts.iter().any(|it| it.excludes(rest)) => true,
            (Self::Not(inner), rest) | (rest, Self::Not(inner)) if rest.implies(inner) => true,
            (Self::Path(one, _), Self::Path(two, _))
                if one != two && *one != Anchor::Whole && *two != Anchor::Whole =>
            {
                false
            }
            (Self::Path(..), Self::Path(..)) | (Self::Host(_), Self::Host(_)) | (Self::Method(_), Self::Method(_)) => {
                !self.implies(other) && !other.implies(self)
            }
            (Self::Field(list, name, Test::Equals(one)), Self::Field(other_list, other_name, Test::Equals(two))) => {
                (list, name) == (other_list, other_name) && one != two
            }
            (Self::Status(one), Self::Status(two)) => one.end() < two.start() || two.end() < one.start(),
            _ => false,
        }
    }
}

impl Anchor {
    pub fn finds(self, part: &str, path: &str) -> bool {
        let (part, path) = (part.to_lowercase(), path.to_lowercase());
        match self {
            Self::Whole => path == part,
            Self::Start => path.starts_with(&part),
            Self::End => path.ends_with(&part),
        }
    }

    pub fn regex(self, text: &str) -> String {
        let (start, end) = (if self == Self::End { "" } else { "^" }, if self == Self::Start { "" } else { "$" });
        format!("{start}{}{end}", escape(text))
    }
}

impl Test {
    pub fn passes(&self, text: &str) -> bool {
        match self {
            Self::Present => true,
            Self::Equals(value) => value == text,
            Self::Regex(pattern) => regex::Regex::new(pattern).is_ok_and(|regex| regex.is_match(text)),
        }
    }
}

/// Whether a host's name is this one, or one label under this wildcard.
pub fn covers(pattern: &str, host: &str) -> bool {
    let under = |parent| host.split_once('.').is_some_and(|(_, rest)| rest.eq_ignore_ascii_case(parent));
    pattern.eq_ignore_ascii_case(host) || pattern.strip_prefix("*.").is_some_and(under)
}

/// Leaves hyphens alone, which only a class gives a meaning.
pub fn escape(text: &str) -> String {
    regex::escape(text).replace(r"\-", "-")
}
