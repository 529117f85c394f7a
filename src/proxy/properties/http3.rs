//! What a client sends on an HTTP/3 stream.

use bytes::Bytes;
use quinn_proto::VarInt;
use quinn_proto::coding::Codec;

use crate::fuzz::arrivals;
use crate::proxy::http::Splitter;
use crate::proxy::limits;

pub fn http3_frames(input: &[u8]) {
    for start in [Splitter::for_request, Splitter::for_one_way] {
        let (whole, dribbled) = (split(start(), [input]), split(start(), arrivals(input)));
        assert_eq!(
            (whole.0.concat(), whole.1),
            (dribbled.0.concat(), dribbled.1),
            "it depends on how the bytes arrive"
        );
    }

    // Each piece is what h3 takes in one step, and no frame that matters is lost.
    let (pieces, inside_frame) = split(Splitter::for_request(), [input]);
    let (mut rest, mut expected) = (input, Vec::new());
    let verdict = loop {
        let frame = rest;
        let mut number = || VarInt::decode(&mut rest).ok().map(u64::from);
        let Some((kind, length)) = number().and_then(|kind| Some((kind, number()?))) else {
            break Some(!frame.is_empty());
        };
        let header = &frame[..frame.len() - rest.len()];
        let payload = rest.split_off(..length.min(rest.len() as u64) as usize).unwrap_or_default();
        let is_whole = payload.len() as u64 == length;
        match kind {
            0 if length > 0 => expected.extend([header, payload].into_iter().filter(|piece| !piece.is_empty())),
            1 | 4 if length > limits::HTTP3_FRAME => break None,
            2 | 5 | 6 | 8 | 9 => break None,
            3 | 7 | 13 if length == 0 || length > 8 || (is_whole && length != 1 << (payload[0] >> 6)) => break None,
            1 | 3 | 4 | 7 | 13 if is_whole => expected.push(&frame[..header.len() + payload.len()]),
            _ => {}
        }
        if !is_whole {
            break Some(true);
        }
    };
    assert_eq!((pieces.iter().map(|piece| &piece[..]).collect(), inside_frame), (expected, verdict));
}

/// The pieces, and whether the stream ends inside a frame, or `None` if it was refused.
fn split<'a>(mut splitter: Splitter, arrivals: impl IntoIterator<Item = &'a [u8]>) -> (Vec<Bytes>, Option<bool>) {
    let (mut pieces, mut seen) = (Vec::new(), 0);
    for arrived in arrivals {
        let mut new = Bytes::copy_from_slice(&arrived[std::mem::replace(&mut seen, arrived.len())..]);
        while let Some(piece) = splitter.next(&mut new).transpose() {
            let Ok(piece) = piece else { return (pieces, None) };
            pieces.push(piece);
        }
        assert!(new.is_empty() && splitter.held() as u64 <= limits::HTTP3_FRAME + 16);
    }
    (pieces, Some(splitter.is_inside_frame()))
}
