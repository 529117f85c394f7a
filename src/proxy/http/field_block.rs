//! The integers and strings of HPACK and QPACK (RFC 7541, section 5), and the `:path` values that are taken out of a
//! field block before h2 or h3 reads it.
//!
//! Both reset a stream whose path a [`Uri`](http::Uri) cannot hold, such as one with a quote in its query. They get a
//! stand-in, and the request gets its own path back afterwards.

use std::borrow::Cow;

use bytes::Bytes;
use httlib_huffman::DecoderSpeed;
use http::Uri;
use http::request::Parts;
use http::uri::PathAndQuery;

use crate::proxy::target;

/// Takes an integer that starts in the low `bits` of the first byte.
pub fn integer(input: &mut &[u8], bits: u32) -> Option<usize> {
    let full = (1 << bits) - 1;
    let mut number = usize::from(*input.split_off_first()?) & full;
    if number < full {
        return Some(number);
    }
    for shift in [0, 7, 14, 21] {
        let byte = *input.split_off_first()?;
        number += usize::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Some(number);
        }
    }
    None
}

pub struct Literal<'a> {
    bytes: &'a [u8],
    is_huffman: bool,
}

impl<'a> Literal<'a> {
    /// Takes a string whose length starts in the low `bits` of the first byte.
    pub fn take(input: &mut &'a [u8], bits: u32) -> Option<Self> {
        let is_huffman = input.first()? & (1 << bits) != 0;
        let length = integer(input, bits)?;
        Some(Self { bytes: input.split_off(..length)?, is_huffman })
    }

    pub fn is(&self, text: &str) -> bool {
        // Huffman's codes for letters and a colon have 5 to 7 bits, which spares most names their decoding.
        (text.len() * 5 / 8..=text.len()).contains(&self.bytes.len())
            && self.decoded().is_some_and(|decoded| *decoded == *text.as_bytes())
    }

    /// The path that this is, if h2 and h3 would refuse it for one of its characters.
    pub fn refused_path(&self) -> Option<Bytes> {
        // The Huffman code of each such character has a run of seven ones, and those of letters and digits make none.
        let has_run =
            |two: &[u8]| (0..7).fold(u16::MAX, |run, by| run & u16::from_be_bytes([two[0], two[1]]) << by) != 0;
        if self.is_huffman && !self.bytes.windows(2).any(has_run) {
            return None;
        }
        let path = self.decoded().filter(|path| path.starts_with(b"/"))?;
        let is_suspect = |byte: &u8| !byte.is_ascii() || b"\"<>`".contains(byte);
        let is_refused = || str::from_utf8(&path).is_err() || PathAndQuery::try_from(&*path).is_err();
        (path.iter().any(is_suspect) && is_refused()).then(|| Bytes::copy_from_slice(&path))
    }

    fn decoded(&self) -> Option<Cow<'a, [u8]>> {
        if !self.is_huffman {
            return Some(self.bytes.into());
        }
        let mut decoded = Vec::with_capacity(2 * self.bytes.len());
        httlib_huffman::decode(self.bytes, &mut decoded, DecoderSpeed::FourBits).ok()?;
        Some(decoded.into())
    }
}

/// A string to put in the place of a refused path. It is as long, so that the tables of client and server stay in step,
/// and it has a broken escape, so that it can never be served itself.
pub fn stand_in(path: &[u8]) -> Vec<u8> {
    let mut string = vec![path.len().min(0x7f) as u8];
    if let Some(mut rest) = path.len().checked_sub(0x7f) {
        while rest >= 0x80 {
            string.push(rest as u8 | 0x80);
            rest >>= 7;
        }
        string.push(rest as u8);
    }
    string.extend(b"/%".iter().chain(std::iter::repeat(&b'~')).take(path.len()));
    string
}

/// Gives a request its own path for the stand-in, unless nothing can be made of that.
pub fn restore_path(head: &mut Parts, path: Bytes) {
    let Ok(own) = target::parse(path, &mut head.extensions) else { return };
    let mut parts = head.uri.clone().into_parts();
    parts.path_and_query = own.into_parts().path_and_query;
    if let Ok(uri) = Uri::from_parts(parts) {
        head.uri = uri;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_character_that_a_uri_refuses_is_found_at_every_bit_of_a_huffman_string() {
        for byte in b"\"<>`".iter().copied().chain(0x80..=0xff) {
            for before in 0..8 {
                let path = [&b"/"[..], &b"a".repeat(before), &[byte], b"?", &[byte]].concat();
                let mut coded = Vec::new();
                httlib_huffman::encode(&path, &mut coded).unwrap();
                assert_eq!(Literal { bytes: &coded, is_huffman: true }.refused_path(), Some(path.into()));
            }
        }
    }

    #[test]
    fn a_stand_in_is_a_string_of_the_same_length() {
        for length in [2, 126, 127, 128, 254, 255, 20_000] {
            let string = stand_in(&vec![b'"'; length]);
            let mut input = &string[..];
            assert_eq!((Literal::take(&mut input, 7).unwrap().bytes.len(), input.len()), (length, 0));
        }
    }
}
