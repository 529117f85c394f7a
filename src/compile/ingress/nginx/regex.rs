//! Rewrites PCRE, as nginx runs it, for an engine that would otherwise match more.

use crate::model::{Pattern, PatternError};

/// A rule's path as ingress-nginx matches it: in any case, and anchored only at the start.
pub fn path_pattern(path: &str) -> Result<Pattern, PatternError> {
    Pattern::around(&translate(path, false), &format!("(?i)^(?:{})", translate(path, true)))
}

pub fn pattern(text: &str, any_case: bool) -> Result<Pattern, PatternError> {
    Pattern::new(&format!("{}{}", if any_case { "(?i)" } else { "" }, translate(text, any_case)))
}

/// nginx matches bytes, so its classes and its case folding know only ASCII.
fn translate(text: &str, any_case: bool) -> String {
    // Not where a flag may turn folding off again, or a letter may be part of a group's name.
    let pins_case = any_case && !text.contains("(?-") && !text.contains("(?<") && !text.contains("(?P");
    let (mut out, mut rest) = (String::new(), text);
    let (mut class_start, mut possessive) = (None, false);
    while let Some(character) = rest.chars().next() {
        let (token, after) = rest.split_at(token_length(rest, character, class_start.is_some()));
        let opens_class = |start: usize| matches!(out.get(start..), Some("[" | "[^"));
        match (token, class_start) {
            (r"\d" | r"\D" | r"\w" | r"\W" | r"\s" | r"\S", _) => out.push_str(ascii_class(token)),
            (r"\<" | r"\>", _) => out.push_str(token.trim_start_matches('\\')),
            ("[", None) => {
                class_start = Some(out.len());
                out.push('[');
            }
            ("]", Some(start)) if !opens_class(start) => {
                class_start = None;
                out.push(']');
            }
            // These nest classes or combine them here, but are plain characters to PCRE.
            ("[" | "]" | "&" | "~", Some(_)) => out.extend(['\\', character]),
            // With the `x` flag PCRE still takes these literally in a class, where they would be skipped here.
            (" " | "\t" | "\n" | "#", Some(_)) => out.push_str(&format!(r"\x{:02x}", u32::from(character))),
            // Unicode folds the Kelvin sign and the long s to these.
            ("k" | "K", None) if pins_case => out.push_str("(?-i:[kK])"),
            ("s" | "S", None) if pins_case => out.push_str("(?-i:[sS])"),
            ("*" | "+" | "?" | "}", None) if after.starts_with('+') => {
                possessive = true;
                out.push(character);
            }
            _ => out.push_str(token),
        }
        rest = after;
    }
    // The faster engine would read `a++` as `(a+)+`. It has no lookahead, so an empty one selects the other.
    if possessive { format!("(?=){out}") } else { out }
}

/// The length of an escape, a group's flags, a POSIX class or one character.
fn token_length(text: &str, first: char, in_class: bool) -> usize {
    let up_to = |end: &str| text.find(end).map(|at| at + end.len());
    let special = match first {
        '\\' if text.starts_with(r"\p{") || text.starts_with(r"\P{") => up_to("}"),
        '\\' => text.chars().nth(1).map(|escaped| 1 + escaped.len_utf8()),
        '[' if in_class && text.starts_with("[:") => up_to(":]"),
        '(' if !in_class => text
            .strip_prefix("(?")
            .map(|flags| text.len() - flags.trim_start_matches(|c: char| c.is_ascii_alphabetic()).len()),
        _ => None,
    };
    special.unwrap_or(first.len_utf8())
}

fn ascii_class(escape: &str) -> &'static str {
    match escape {
        r"\d" => "[0-9]",
        r"\D" => "[^0-9]",
        r"\w" => "[0-9A-Za-z_]",
        r"\W" => "[^0-9A-Za-z_]",
        r"\s" => r"[\t-\r\x20]",
        _ => r"[^\t-\r\x20]",
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_matches_what_it_matches_in_nginx_and_no_more() {
        for (pattern, path, matches) in [
            ("/u[A-Z]", "/uuid", true),
            ("/desk", "/DESKS", true),
            (r"(?x)/a \S", "/a ", false),
            ("(?x)/a [^b #]", "/a ", false),
            ("(?x)/a [b #]", "/a#", true),
            ("/desk", "/de\u{17f}\u{212a}", false),
            ("/a", "/x/a", false),
            (r"/\d+$", "/42", true),
            (r"/\d+$", "/\u{663}", false),
            (r"/[\w-]+$", "/a-b", true),
            (r"/\w", "/é", false),
            ("/(?!admin)", "/Admin", false),
            ("/(?!admin)", "/public", true),
            ("/(?<kind>s+)(?s:.)", "/ssx", true),
            ("/a++a", "/aaa", false),
            ("/[^a&&b]", "/a", false),
            ("/[][]", "/]", true),
            ("/[[:digit:]]s", "/1S", true),
            (r"/\<a", "/a", false),
        ] {
            assert_eq!(path_pattern(pattern).unwrap().is_match(path), Ok(matches), "{pattern} on {path}");
        }
        assert!(path_pattern("/a)|(b").is_err());
    }
}
