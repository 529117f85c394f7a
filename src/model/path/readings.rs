//! The paths that backends may take one path for.
//!
//! Servers and frameworks each do some of a few things to a path, in an order of their own, before they route it.

use super::decode_path;

/// Whether any backend could read `path` as other segments than those between its slashes.
pub fn has_readings(path: &str) -> bool {
    let bytes = path.as_bytes();
    bytes.iter().enumerate().any(|(at, byte)| match (byte, &bytes[at + 1..]) {
        (b'/', rest) => matches!(rest, [b'/', ..] | [b'.'] | [b'.', b'/', ..] | [b'.', b'.'] | [b'.', b'.', b'/', ..]),
        (b'%', [high, low, ..]) => matches!(&[*high, low.to_ascii_uppercase()], b"2E" | b"2F" | b"3B" | b"5C"),
        (other, _) => matches!(other, b';' | b'\\'),
    })
}

/// Every reading of a path, each spelt so that normalising leaves its segments alone. `None` if one of them leads
/// above the root, or if they are too many to look at.
pub fn readings(path: &str) -> Option<Vec<String>> {
    let (mut found, mut done) = (vec![path.to_owned()], 0);
    while let Some(from) = found.get(done) {
        let others = [
            resolve_dots(from)?,
            merge_slashes(from),
            unescape_dots(from),
            unescape_separators(from),
            from.replace('\\', "/"),
            cut_parameters(from),
            from.split(';').next().unwrap_or_default().to_owned(),
            cut_authority(from),
        ];
        for other in others {
            if !found.contains(&other) {
                found.push(other);
            }
        }
        if found.len() > MAX_READINGS || found.len() * path.len() > MAX_BYTES {
            return None;
        }
        done += 1;
    }
    let mut literal: Vec<_> = found.iter().map(|reading| literal(reading)).collect();
    literal.sort_unstable();
    literal.dedup();
    Some(literal)
}

/// Those of the readings that whole families of servers have: with `%2F` as it is, and a servlet container's.
pub fn common_readings(path: &str) -> [String; 2] {
    [literal(path), literal(&merge_slashes(&cut_parameters(path)))]
}

/// The reading that leaves nothing for a backend to read in another way.
pub fn plainest_reading(path: &str) -> Option<String> {
    resolve_dots(&merge_slashes(&unescape_dots(&cut_parameters(&unescape_separators(path).replace('\\', "/")))))
}

pub fn merge_slashes(path: &str) -> String {
    let mut previous = '\0';
    path.chars().filter(|&next| std::mem::replace(&mut previous, next) != '/' || next != '/').collect()
}

/// As RFC 3986 does it, for which an empty segment is one like any other.
fn resolve_dots(path: &str) -> Option<String> {
    let (mut resolved, mut ends_in_folder) = (String::new(), false);
    for segment in segments(path) {
        ends_in_folder = matches!(segment, "." | "..");
        match segment {
            "." => {}
            ".." => resolved.truncate(resolved.rfind('/')?),
            _ => resolved.extend(["/", segment]),
        }
    }
    Some(resolved + if ends_in_folder { "/" } else { "" })
}

fn unescape_dots(path: &str) -> String {
    segments(path).flat_map(|segment| ["/", dots(segment).unwrap_or(segment)]).collect()
}

fn unescape_separators(path: &str) -> String {
    let escapes = [("%2F", "/"), ("%2f", "/"), ("%5C", "\\"), ("%5c", "\\"), ("%3B", ";"), ("%3b", ";")];
    escapes.iter().fold(path.to_owned(), |path, (escape, plain)| path.replace(escape, plain))
}

/// As servlet containers do.
fn cut_parameters(path: &str) -> String {
    segments(path).flat_map(|segment| ["/", segment.split(';').next().unwrap_or_default()]).collect()
}

/// As a URL parser does, to which `//a/b` and `///a/b` are the path `/b` on the host `a`.
fn cut_authority(path: &str) -> String {
    let Some(rest) = path.strip_prefix("//").map(|rest| rest.trim_start_matches('/')) else { return path.to_owned() };
    rest.find('/').map_or("/", |slash| &rest[slash..]).to_owned()
}

/// Puts a character that no route names in place of the empty segments, dot segments and escaped slashes that are left.
fn literal(path: &str) -> String {
    const OPAQUE: &str = "%7F";
    let last = segments(path).count() - 1;
    let is_opaque = |index, segment: &str| (segment.is_empty() && index < last) || dots(segment).is_some();
    let kept = segments(path).enumerate().flat_map(|(index, it)| ["/", if is_opaque(index, it) { OPAQUE } else { it }]);
    kept.collect::<String>().replace("%2F", OPAQUE).replace("%2f", OPAQUE)
}

fn dots(segment: &str) -> Option<&'static str> {
    let decoded = (segment.len() <= "%2e%2e".len()).then(|| decode_path(segment))?;
    [".", ".."].into_iter().find(|dots| *dots == decoded)
}

fn segments(path: &str) -> impl Iterator<Item = &str> {
    path.strip_prefix('/').unwrap_or(path).split('/')
}

/// Each is matched against the host's routes. A path needs most kinds of oddity at once to have this many.
const MAX_READINGS: usize = 128;
const MAX_BYTES: usize = 128 << 10;

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::model::RequestPath;

    #[test]
    fn a_path_is_read_with_and_without_each_step() {
        for (sent, expected) in [
            ("/a/b.c/", &["/a/b.c/"][..]),
            ("/a//b", &["/a/%7F/b", "/a/b"]),
            ("//a/b", &["/%7F/a/b", "/a/b", "/b"]),
            ("/a;x/b", &["/a", "/a/b", "/a;x/b"]),
            ("/a%2Fb", &["/a%7Fb", "/a/b"]),
            ("/a\\b", &["/a/b", "/a\\b"]),
            ("/a//../b", &["/a/%7F/%7F/b", "/a/%7F/b", "/a/b", "/b"]),
            ("/a/%2e%2E/b", &["/a/%7F/b", "/b"]),
        ] {
            assert_eq!(readings(sent).unwrap(), expected, "{sent}");
        }
    }

    #[test]
    fn a_path_that_any_backend_takes_above_the_root_has_no_readings() {
        for sent in ["/..", "/a/../..", "/a/..;/..;/b", "/a/..%2F..%2Fb", "/a\\..\\..\\b", "/a//../.."] {
            assert_eq!(readings(sent), None, "{sent}");
        }
    }

    proptest! {
        #[test]
        fn the_quick_look_misses_no_reading_and_the_plainest_has_no_other(sent in "/(/|\\.|%2e|%2F|%5c|%3B|a|;|\\\\){0,8}") {
            if !has_readings(&sent) {
                prop_assert_eq!(readings(&sent), Some(vec![sent.clone()]));
            }
            if let Some(plainest) = plainest_reading(&sent) {
                prop_assert_eq!(RequestPath::parse(&plainest).unwrap().into_changes().0, None);
                prop_assert_eq!(readings(&plainest), Some(vec![plainest]));
            }
        }
    }
}
