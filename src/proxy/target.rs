//! A request's target as its client spelt it, kept beside the URI that Lintel works with.

use std::borrow::Cow;

use bytes::Bytes;
use http::request::Parts;
use http::uri::{InvalidUri, PathAndQuery};
use http::{Extensions, Uri};
use percent_encoding::{AsciiSet, percent_encode};

use crate::model::merge_slashes;

/// In a request's extensions, if its URI is not what was sent.
#[derive(Clone, Default)]
struct AsSent {
    path: Option<Spelling>,
    query: Option<Spelling>,
}

#[derive(Clone)]
struct Spelling {
    bytes: Bytes,
    /// The spelling counts only while the URI has this.
    stands_for: Box<str>,
}

/// Also takes what servers commonly do and [`Uri`] does not: quotes, angle brackets, and text that is not UTF-8.
/// The URI has those escaped.
#[inline]
pub fn parse(target: Bytes, extensions: &mut Extensions) -> Result<Uri, InvalidUri> {
    Uri::from_maybe_shared(target.clone()).or_else(|_| parse_escaped(&target, extensions))
}

#[cold]
fn parse_escaped(target: &Bytes, extensions: &mut Extensions) -> Result<Uri, InvalidUri> {
    const ESCAPED: &AsciiSet = &AsciiSet::EMPTY.add(b'"').add(b'<').add(b'>').add(b'`');
    let uri = Uri::try_from(percent_encode(target, ESCAPED).to_string())?;
    let wanted = target.split(|&byte| byte == b'#').next().unwrap_or_default();
    let mut halves = wanted.splitn(2, |&byte| byte == b'?');
    let before_query = halves.next().unwrap_or_default();
    // After `http://`, the third slash begins the path.
    let mut slashes = (0..before_query.len()).filter(|&at| before_query[at] == b'/');
    let path = slashes.nth(if uri.scheme().is_some() { 2 } else { 0 }).map(|start| &before_query[start..]);
    let spelling = |sent, escaped: &str| Spelling { bytes: target.slice_ref(sent), stands_for: escaped.into() };
    extensions.insert(AsSent {
        path: path.map(|sent| spelling(sent, uri.path())),
        query: halves.next().zip(uri.query()).map(|(sent, escaped)| spelling(sent, escaped)),
    });
    Ok(uri)
}

/// Has backends get `sent` for as long as the path stays what it is now.
pub fn spell_path(head: &mut Parts, sent: &str) {
    let kept = &mut head.extensions.get_or_insert_default::<AsSent>().path;
    let bytes = Bytes::copy_from_slice(spelt(kept, sent));
    *kept = Some(Spelling { bytes, stands_for: head.uri.path().into() });
}

/// Has backends get the URI's path, even if a rewrite left that as it was.
pub fn forget_path(head: &mut Parts) {
    if let Some(sent) = head.extensions.get_mut::<AsSent>() {
        sent.path = None;
    }
}

/// The path that backends are to get, if it differs from the URI's by doubled slashes alone.
pub fn with_doubled_slashes(head: &Parts) -> Option<&str> {
    let sent = str::from_utf8(spelt(&head.extensions.get::<AsSent>()?.path, head.uri.path())).ok()?;
    (sent.contains("//") && merge_slashes(sent) == head.uri.path()).then_some(sent)
}

/// The target for an HTTP/1 backend, in parts.
#[inline]
pub fn for_http1(head: &Parts) -> [&[u8]; 3] {
    let Some(sent) = head.extensions.get::<AsSent>() else {
        return [head.uri.path_and_query().map_or("/", PathAndQuery::as_str).as_bytes(), b"", b""];
    };
    let path = spelt(&sent.path, head.uri.path());
    head.uri.query().map_or([path, b"", b""], |query| [path, b"?", spelt(&sent.query, query)])
}

/// The target for an HTTP/2 backend, which can only be given what a [`Uri`] holds.
pub fn for_http2(head: &Parts) -> Cow<'_, Uri> {
    let sent = head.extensions.get::<AsSent>().map(|_| for_http1(head).concat());
    sent.and_then(|sent| parse(sent.into(), &mut Extensions::new()).ok()).map_or(Cow::Borrowed(&head.uri), Cow::Owned)
}

fn spelt<'a>(spelling: &'a Option<Spelling>, part: &'a str) -> &'a [u8] {
    spelling.as_ref().filter(|spelling| &*spelling.stands_for == part).map_or(part.as_bytes(), |it| &it.bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn head(target: &'static [u8]) -> Result<Parts, InvalidUri> {
        let (mut head, ()) = http::Request::new(()).into_parts();
        head.uri = parse(target.into(), &mut head.extensions)?;
        Ok(head)
    }

    #[test]
    fn what_a_uri_cannot_hold_is_escaped_and_sent_on_as_it_came() {
        let sent = head(b"http://a.test/<\xe9>?q=\"1\"#top").unwrap();
        assert_eq!(sent.uri, "http://a.test/%3C%E9%3E?q=%221%22");
        assert_eq!(for_http1(&sent).concat(), b"/<\xe9>?q=\"1\"");
        assert!(head(b"/\"a b").is_err() && head(b"/?\"\r\nX: y").is_err());
    }

    #[test]
    fn a_part_that_was_rewritten_loses_its_spelling_and_the_other_keeps_it() {
        let mut sent = head(b"/<a>?q=\"1\"").unwrap();
        sent.uri = Uri::from_static("/b?q=%221%22");
        assert_eq!(for_http1(&sent).concat(), b"/b?q=\"1\"");
    }
}
