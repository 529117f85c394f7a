//! Takes the pseudo-headers that h3 would refuse out of a request's HEADERS frame: a path that a URI cannot hold, and
//! the `:protocol` of a WebSocket.

use bytes::Bytes;
use quinn_proto::VarInt;
use quinn_proto::coding::Codec;

use crate::proxy::http::field_block::{Literal, integer, stand_in};
use crate::proxy::http::websocket;

#[derive(Default)]
pub struct Taken {
    pub path: Option<Bytes>,
    pub is_websocket: bool,
}

/// The frame that h3 gets instead, if this whole frame is HEADERS and has something to take out.
pub fn take_from(mut frame: &[u8]) -> Option<(Bytes, Taken)> {
    let (kind, _length) = (VarInt::decode(&mut frame).ok()?, VarInt::decode(&mut frame).ok()?);
    if kind != HEADERS {
        return None;
    }
    // RFC 9204, section 4.5. Clients are given no dynamic table.
    let (mut rest, mut taken) = (frame, Taken::default());
    integer(&mut rest, 8).and(integer(&mut rest, 7))?;
    let (mut block, mut copied) = (Vec::<u8>::new(), 0);
    while let Some(&first) = rest.first() {
        let line = frame.len() - rest.len();
        let (is_path, is_protocol) = match first {
            0xc0.. => {
                integer(&mut rest, 6)?;
                continue;
            }
            0x50..0x60 | 0x70..0x80 => (integer(&mut rest, 4)? == PATH_INDEX, false),
            0x20..0x40 => Literal::take(&mut rest, 3).map(|name| (name.is(":path"), name.is(":protocol")))?,
            _ => return None,
        };
        let start = frame.len() - rest.len();
        let value = Literal::take(&mut rest, 7)?;
        if is_path && let Some(path) = value.refused_path() {
            block.extend(frame[copied..start].iter().chain(&stand_in(&path)));
            taken.path = Some(path);
        } else if is_protocol && value.is(websocket::PROTOCOL) {
            block.extend(&frame[copied..line]);
            taken.is_websocket = true;
        } else {
            continue;
        }
        copied = frame.len() - rest.len();
    }
    if copied == 0 {
        return None;
    }
    block.extend(&frame[copied..]);
    let mut replacement = Vec::new();
    HEADERS.encode(&mut replacement);
    VarInt::try_from(block.len()).ok()?.encode(&mut replacement);
    replacement.extend(block);
    Some((replacement.into(), taken))
}

const HEADERS: VarInt = VarInt::from_u32(1);
const PATH_INDEX: usize = 1;
