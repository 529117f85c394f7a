//! Finds the data and the end of a message's body.

use bytes::{Buf, Bytes, BytesMut};
use http::{HeaderMap, HeaderName, HeaderValue, header};
use httparse::Status;

use crate::proxy::{fields, limits};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Decoder {
    /// This many bytes are left. Every body that is complete ends up as `Length(0)`.
    Length(u64),
    UntilClose,
    ChunkSize,
    ChunkData(u64),
    ChunkEnd,
    Trailers,
}

#[derive(Debug, PartialEq)]
pub enum Decoded {
    Data(Bytes),
    NeedMore,
    /// With any trailers.
    End(Option<HeaderMap>),
}

impl Decoder {
    pub fn remaining(&self) -> Option<u64> {
        if let Self::Length(length) = self { Some(*length) } else { None }
    }

    pub fn ends_at_close(&self) -> bool {
        *self == Self::UntilClose
    }

    pub fn decode(&mut self, input: &mut BytesMut) -> Result<Decoded, &'static str> {
        loop {
            *self = match self {
                Self::Length(0) => return Ok(Decoded::End(None)),
                Self::ChunkData(0) => Self::ChunkEnd,
                _ if input.is_empty() => return Ok(Decoded::NeedMore),
                Self::UntilClose => return Ok(Decoded::Data(input.split().freeze())),
                Self::Length(left) | Self::ChunkData(left) => {
                    let data = input.split_to(usize::try_from(*left).unwrap_or(usize::MAX).min(input.len()));
                    *left -= data.len() as u64;
                    return Ok(Decoded::Data(data.freeze()));
                }
                Self::ChunkSize if !input[0].is_ascii_hexdigit() => return Err("a chunk has no size"),
                Self::ChunkSize => match httparse::parse_chunk_size(&input[..input.len().min(limits::CHUNK_LINE)]) {
                    Ok(Status::Complete((length, size))) if !has_bare_line_feed(&input[..length]) => {
                        input.advance(length);
                        if size == 0 { Self::Trailers } else { Self::ChunkData(size) }
                    }
                    Ok(Status::Partial) if input.len() < limits::CHUNK_LINE => return Ok(Decoded::NeedMore),
                    _ => return Err("a chunk's size is not valid"),
                },
                Self::ChunkEnd => match crate::proxy::io::has_prefix(input, b"\r\n") {
                    Some(true) => {
                        input.advance(2);
                        Self::ChunkSize
                    }
                    Some(false) => return Err("a chunk is longer than its size"),
                    None => return Ok(Decoded::NeedMore),
                },
                Self::Trailers => {
                    let Some(trailers) = take_trailers(input)? else { return Ok(Decoded::NeedMore) };
                    *self = Self::Length(0);
                    return Ok(Decoded::End(Some(trailers).filter(|trailers| !trailers.is_empty())));
                }
            };
        }
    }
}

fn take_trailers(input: &mut BytesMut) -> Result<Option<HeaderMap>, &'static str> {
    const INVALID: &str = "its trailers are not valid";
    let mut trailers = HeaderMap::new();
    if input.starts_with(b"\r\n") {
        input.advance(2);
        return Ok(Some(trailers));
    }
    let mut lines = [httparse::EMPTY_HEADER; limits::HEADER_COUNT];
    let (length, lines) = match httparse::parse_headers(&input[..input.len().min(limits::TRAILER_BYTES)], &mut lines) {
        Ok(Status::Complete(parsed)) if !has_bare_line_feed(&input[..parsed.0]) => parsed,
        Ok(Status::Partial) if input.len() < limits::TRAILER_BYTES => return Ok(None),
        _ => return Err(INVALID),
    };
    for line in lines {
        let name = HeaderName::from_bytes(line.name.as_bytes()).map_err(|_| INVALID)?;
        if !fields::is_hop_by_hop(&name) && name != header::CONTENT_LENGTH {
            trailers.append(name, HeaderValue::from_bytes(line.value).map_err(|_| INVALID)?);
        }
    }
    input.advance(length);
    Ok(Some(trailers))
}

/// Parsers disagree on whether one ends a line here, and so on where the next message starts.
fn has_bare_line_feed(bytes: &[u8]) -> bool {
    bytes.first() == Some(&b'\n') || bytes.windows(2).any(|two| two[1] == b'\n' && two[0] != b'\r')
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// The data, the trailers and the bytes left over, when the wire comes `step` bytes at a time.
    fn run(wire: &[u8], step: usize) -> Result<(Vec<u8>, Option<HeaderMap>, usize), &'static str> {
        let (mut decoder, mut input, mut data, mut pieces) =
            (Decoder::ChunkSize, BytesMut::new(), Vec::new(), wire.chunks(step));
        loop {
            match decoder.decode(&mut input)? {
                Decoded::Data(more) => data.extend(more),
                Decoded::NeedMore => input.extend(pieces.next().ok_or("cut short")?),
                Decoded::End(trailers) => return Ok((data, trailers, input.len() + pieces.flatten().count())),
            }
        }
    }

    #[test]
    fn malformed_chunks_are_errors() {
        let sizes = ["\r\n\r\n", "x\r\n", "1\r\nab\r\n", "-1\r\n", "1\na\n", "fffffffffffffffff\r\n", "1;\na\r\n"];
        for wire in sizes.into_iter().chain(["0\r\nno colon\r\n\r\n", "0\r\n\n", "0\r\na: b\n\r\n"]) {
            assert!(run(wire.as_bytes(), 64).is_err_and(|why| why != "cut short"), "{wire:?}");
        }
    }

    proptest! {
        #[test]
        fn chunks_decode_the_same_however_they_are_split(
            chunks in prop::collection::vec(prop::collection::vec(any::<u8>(), 1..40), 0..5),
            step in 1..50_usize,
        ) {
            let mut wire = Vec::new();
            for chunk in &chunks {
                wire.extend([format!("{:X};x=y\r\n", chunk.len()).as_bytes(), chunk, b"\r\n"].concat());
            }
            wire.extend(b"0\r\nSum: 1\r\nContent-Length: 5\r\n\r\nnext");
            let (data, trailers, left) = run(&wire, step).unwrap();
            prop_assert_eq!((data, trailers.unwrap().len(), left), (chunks.concat(), 1, 4));
        }

        #[test]
        fn any_bytes_give_one_result_however_they_are_split(wire in "[0-2a; :\r\n]{0,24}", step in 1..5_usize) {
            prop_assert_eq!(run(wire.as_bytes(), step).ok(), run(wire.as_bytes(), 64).ok());
        }
    }
}
