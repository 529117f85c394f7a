//! Conditional requests and ranges, in the order of RFC 9110, section 13.2.2.

use std::ops::Range;
use std::time::SystemTime;

use http::{HeaderMap, HeaderName, HeaderValue, header};
use httpdate::HttpDate;

use crate::proxy::fields;

#[derive(Debug, PartialEq)]
pub enum Outcome {
    Whole,
    /// Never empty.
    Part(Range<u64>),
    Unchanged,
    /// A precondition failed.
    Changed,
    /// The range starts past the end.
    Beyond,
}

pub fn judge(request: &HeaderMap, tag: &HeaderValue, modified: Option<SystemTime>, length: u64) -> Outcome {
    let (tag, modified) = (tag.as_bytes(), modified.map(HttpDate::from));
    let text = |name: &HeaderName| request.get(name).and_then(|value| value.to_str().ok());
    let date = |name| text(&name).and_then(|date| date.parse::<HttpDate>().ok()).zip(modified);
    let lists = |name, weak: bool| {
        let same = |item: &[u8]| item == b"*" || item == tag || (weak && item.strip_prefix(b"W/") == Some(tag));
        request.contains_key(&name).then(|| fields::items(request, &name).any(same))
    };
    let holds = lists(header::IF_MATCH, false)
        .or_else(|| date(header::IF_UNMODIFIED_SINCE).map(|(since, modified)| modified <= since));
    if holds == Some(false) {
        return Outcome::Changed;
    }
    let unchanged = lists(header::IF_NONE_MATCH, true)
        .or_else(|| date(header::IF_MODIFIED_SINCE).map(|(since, modified)| modified <= since));
    if unchanged == Some(true) {
        return Outcome::Unchanged;
    }
    let same = request
        .get(header::IF_RANGE)
        .is_none_or(|value| value == tag || date(header::IF_RANGE).is_some_and(|(a, b)| a == b));
    text(&header::RANGE).filter(|_| same && length > 0).and_then(|text| range(text, length)).unwrap_or(Outcome::Whole)
}

/// `None` for a header that is malformed or has several ranges, which a server may ignore.
fn range(text: &str, length: u64) -> Option<Outcome> {
    let number = |text: &str| {
        (!text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())).then(|| text.parse().unwrap_or(u64::MAX))
    };
    let range = match text.strip_prefix("bytes=")?.trim().split_once('-')? {
        ("", count) => length.saturating_sub(number(count)?)..length,
        (first, "") => number(first)?..length,
        (first, last) => {
            let (first, last) = number(first).zip(number(last)).filter(|(first, last)| first <= last)?;
            first..last.saturating_add(1).min(length)
        }
    };
    Some(if range.is_empty() { Outcome::Beyond } else { Outcome::Part(range) })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn ranges_are_clamped_to_the_file() {
        assert_eq!(range("bytes=2-4", 10), Some(Outcome::Part(2..5)));
        assert_eq!(range("bytes=2-99999999999999999999999", 10), Some(Outcome::Part(2..10)));
        assert_eq!(range("bytes=-30", 10), Some(Outcome::Part(0..10)));
        assert_eq!([range("bytes=10-", 10), range("bytes=-0", 10)], [Some(Outcome::Beyond), Some(Outcome::Beyond)]);
        for ignored in ["bytes=4-2", "bytes=0-1,3-4", "bytes=+1-", "bytes=-", "lines=1-2"] {
            assert_eq!(range(ignored, 10), None, "{ignored}");
        }
    }

    proptest! {
        #[test]
        fn a_part_always_lies_within_the_file(text in "bytes=[0-9]{0,22}-[0-9]{0,22}", length in 1..1000_u64) {
            if let Some(Outcome::Part(part)) = range(&text, length) {
                prop_assert!(part.start < part.end && part.end <= length);
            }
        }
    }
}
