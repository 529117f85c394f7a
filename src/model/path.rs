//! The one path normaliser.

mod readings;

use std::borrow::Cow;
use std::ops::Range;

pub use self::readings::{common_readings, has_readings, merge_slashes, plainest_reading, readings};

/// A request's path in two forms that name the same resource.
///
/// In the raw one, which rewrites work on, dot segments are resolved, doubled slashes merged, and escapes are as
/// they came. [`decoded`](Self::decoded) is what routes match, so that no spelling of a path avoids its route.
#[derive(Clone, Debug, PartialEq)]
pub struct RequestPath<'a> {
    raw: Cow<'a, str>,
    /// Only where it differs.
    decoded: Option<String>,
}

impl<'a> RequestPath<'a> {
    pub fn parse(path: &'a str) -> Result<Self, PathError> {
        if !path.starts_with('/') {
            return Err(PathError::Relative);
        }
        if is_plain(path) {
            return Ok(Self { raw: path.into(), decoded: None });
        }
        let mut escapes = path.match_indices('%').map(|(at, _)| escape(path, at));
        if escapes.any(|byte| byte.is_none_or(|byte| byte == 0)) {
            return Err(PathError::Escape);
        }
        let raw = resolve_segments(path);
        let decoded = decode_path(&raw);
        // Backends disagree on whether `..%2F`, `..\` and `..;` climb, so there is no one normal form.
        if decoded.split(['/', '\\']).any(|segment| matches!(segment.split(';').next(), Some("." | ".."))) {
            return Err(PathError::Ambiguous);
        }
        Ok(Self {
            decoded: (decoded != raw).then_some(decoded),
            raw: if raw == path { path.into() } else { raw.into() },
        })
    }

    pub fn decoded(&self) -> &str {
        self.decoded.as_deref().unwrap_or(&self.raw)
    }

    /// The raw form if normalising changed it, and the decoded form if it differs from the raw one.
    pub fn into_changes(self) -> (Option<String>, Option<String>) {
        let raw = match self.raw {
            Cow::Owned(raw) => Some(raw),
            Cow::Borrowed(_) => None,
        };
        (raw, self.decoded)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum PathError {
    #[error("the path does not start with a slash")]
    Relative,
    #[error("the path has an invalid percent escape")]
    Escape,
    #[error("the path has a dot segment beside an escaped slash, a backslash or a semicolon")]
    Ambiguous,
}

/// The form that routes match: escapes decoded, where they are UTF-8, and runs of slashes merged.
pub fn decode_path(raw: &str) -> String {
    characters(raw).map(|(_, character)| character).collect()
}

/// The part of `raw` that a range of its decoded form came from, with its escapes as they were.
pub fn raw_slice(raw: &str, decoded: Range<usize>) -> &str {
    let offset = |wanted: usize| {
        let mut length = 0;
        let found = characters(raw).find(|(_, character)| {
            length += character.len_utf8();
            length > wanted
        });
        found.map_or(raw.len(), |(at, _)| at)
    };
    &raw[offset(decoded.start)..offset(decoded.end)]
}

/// Whether `path` is `prefix` or lies under it. A trailing slash on the prefix makes no difference.
pub fn has_segment_prefix(path: &str, prefix: &str) -> bool {
    path.strip_prefix(prefix.trim_end_matches('/')).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
}

/// Whether a path, with or without a query, has a segment that leads to the parent folder.
pub fn climbs(target: &str) -> bool {
    let path = target.split('?').next().unwrap_or_default();
    path.split('/').any(|segment| segment.len() <= "%2e%2e".len() && decode_path(segment) == "..")
}

fn is_plain(path: &str) -> bool {
    let mut previous = 0;
    path.bytes().all(|byte| {
        let suspect = matches!((previous, byte), (_, b'%' | b'\\') | (b'/', b'/' | b'.'));
        previous = byte;
        !suspect
    })
}

fn resolve_segments(path: &str) -> String {
    let mut resolved = String::with_capacity(path.len());
    let mut ends_in_folder = false;
    for segment in path[1..].split('/') {
        let dots = if segment.len() <= "%2e%2e".len() { decode_path(segment) } else { "long".into() };
        ends_in_folder = matches!(dots.as_str(), "" | "." | "..");
        if dots == ".." {
            resolved.truncate(resolved.rfind('/').unwrap_or(0));
        } else if !ends_in_folder {
            resolved.extend(["/", segment]);
        }
    }
    if ends_in_folder {
        resolved.push('/');
    }
    resolved
}

/// Each decoded character, with its offset in `raw`.
fn characters(raw: &str) -> impl Iterator<Item = (usize, char)> {
    let (mut next, mut previous) = (0, '\0');
    std::iter::from_fn(move || {
        loop {
            let at = next;
            let literal = raw[at..].chars().next()?;
            let (character, length) = escaped_character(raw, at).unwrap_or((literal, literal.len_utf8()));
            next += length;
            if std::mem::replace(&mut previous, character) != '/' || character != '/' {
                return Some((at, character));
            }
        }
    })
}

/// The character that the escapes starting at `at` spell, and their length.
fn escaped_character(raw: &str, at: usize) -> Option<(char, usize)> {
    let mut bytes = [0; 4];
    for count in 1..=bytes.len() {
        bytes[count - 1] = escape(raw, at + 3 * (count - 1))?;
        if let Ok(text) = str::from_utf8(&bytes[..count]) {
            return Some((text.chars().next()?, 3 * count));
        }
    }
    None
}

fn escape(raw: &str, at: usize) -> Option<u8> {
    let &[b'%', high, low] = raw.as_bytes().get(at..at + 3)? else { return None };
    let digit = |byte: u8| char::from(byte).to_digit(16);
    u8::try_from(digit(high)? * 16 + digit(low)?).ok()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn every_spelling_of_a_path_matches_as_that_path() {
        for (sent, raw, decoded) in [
            ("/a/b.c", "/a/b.c", "/a/b.c"),
            ("/.well-known/x", "/.well-known/x", "/.well-known/x"),
            ("//admin//x/", "/admin/x/", "/admin/x/"),
            ("/public/../admin", "/admin", "/admin"),
            ("/public/%2e%2E/admin/.", "/admin/", "/admin/"),
            ("/../..", "/", "/"),
            ("/%61dmin%2Fx", "/%61dmin%2Fx", "/admin/x"),
            ("/%2fadmin", "/%2fadmin", "/admin"),
            ("/caf%C3%A9/%FF%2541", "/caf%C3%A9/%FF%2541", "/café/%FF%41"),
        ] {
            let path = RequestPath::parse(sent).unwrap();
            assert_eq!((&*path.raw, path.decoded()), (raw, decoded), "{sent}");
        }
    }

    #[test]
    fn paths_that_backends_read_differently_are_refused() {
        for sent in ["/a/..%2Fb", "/a%2F..%2Fb", "/a/%2e%2e%2fb", "/a/..;/b", "/a/..\\b", "/a%5C..%5Cb"] {
            assert_eq!(RequestPath::parse(sent), Err(PathError::Ambiguous), "{sent}");
        }
        for sent in ["/%", "/%zz", "/a%00"] {
            assert_eq!(RequestPath::parse(sent), Err(PathError::Escape), "{sent}");
        }
    }

    #[test]
    fn a_decoded_range_maps_back_to_its_escapes() {
        assert_eq!(raw_slice("/%61pi/a%2Fb%24", 4..9), "/a%2Fb%24");
        assert_eq!(raw_slice("/%61pi", 4..4), "");
    }

    proptest! {
        #[test]
        fn normalising_twice_changes_nothing(sent in "/(/|\\.|%2e|%2F|%25|%C3|%A9|a|;|é){0,12}") {
            if let Ok(path) = RequestPath::parse(&sent) {
                prop_assert_eq!(&RequestPath::parse(&path.raw).unwrap(), &path);
                prop_assert!(!path.decoded().contains("//") && !path.decoded().contains("/../"));
                prop_assert_eq!(raw_slice(&path.raw, 0..path.decoded().len()), &*path.raw);
            }
        }
    }
}
