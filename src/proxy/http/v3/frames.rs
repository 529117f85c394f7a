//! Cuts what a client sends on a stream into pieces that h3 can take safely.
//!
//! h3 keeps any frame but DATA in memory until it is whole, however long it claims to be. It also reads once for each
//! frame that it takes, so it falls ever further behind small ones, and it mistakes an empty DATA frame for the end.
//! Where a frame should be one number, it waits for ever for a short one, and reads what follows a long one as frames.

use bytes::{Buf, Bytes};
use quinn_proto::VarInt;
use quinn_proto::coding::Codec;

use crate::proxy::limits;

pub struct Splitter {
    state: State,
    /// The piece so far. It is a copy, since a slice of one byte would keep its whole datagram.
    held: Vec<u8>,
}

#[derive(Clone, Copy)]
enum State {
    StreamType,
    Header,
    /// With what is still to come of the payload.
    Payload(Handling, u64),
    /// A stream that has no frames, and that h3 does not go on to read.
    Opaque,
}

#[derive(Clone, Copy)]
enum Handling {
    Gather,
    /// Gathered, and then checked.
    Number,
    Pass,
    Skip,
}

#[derive(Debug, PartialEq)]
pub enum Refusal {
    TooLarge,
    Malformed,
    Unexpected,
}

impl Splitter {
    pub fn for_request() -> Self {
        Self { state: State::Header, held: Vec::new() }
    }

    pub fn for_one_way() -> Self {
        Self { state: State::StreamType, held: Vec::new() }
    }

    pub fn held(&self) -> usize {
        self.held.len()
    }

    pub fn is_inside_frame(&self) -> bool {
        match self.state {
            State::Header => !self.held.is_empty(),
            State::Payload(..) => true,
            State::StreamType | State::Opaque => false,
        }
    }

    /// The stream's type, a DATA frame's header, part of its payload, or another frame whole. `None` once `input` is
    /// used up.
    pub fn next(&mut self, input: &mut Bytes) -> Result<Option<Bytes>, Refusal> {
        while !input.is_empty() {
            let piece = match self.state {
                State::StreamType => self.stream_type(input.get_u8()),
                State::Header => self.header(input.get_u8())?,
                State::Payload(handling, left) => self.payload(handling, left, input)?,
                State::Opaque => Some(std::mem::take(input)),
            };
            if piece.is_some() {
                return Ok(piece);
            }
        }
        Ok(None)
    }

    fn stream_type(&mut self, byte: u8) -> Option<Bytes> {
        self.held.push(byte);
        let [kind] = numbers(&self.held)?;
        self.state = if kind == CONTROL_STREAM { State::Header } else { State::Opaque };
        self.release()
    }

    fn header(&mut self, byte: u8) -> Result<Option<Bytes>, Refusal> {
        self.held.push(byte);
        let Some([kind, length]) = numbers(&self.held) else { return Ok(None) };
        let handling = match kind {
            DATA if length > 0 => Handling::Pass,
            HEADERS | SETTINGS if length > limits::HTTP3_FRAME => return Err(Refusal::TooLarge),
            HEADERS | SETTINGS => Handling::Gather,
            CANCEL_PUSH | GOAWAY | MAX_PUSH_ID if matches!(length, 1..=8) => Handling::Number,
            CANCEL_PUSH | GOAWAY | MAX_PUSH_ID => return Err(Refusal::Malformed),
            _ if FORBIDDEN.contains(&kind) => return Err(Refusal::Unexpected),
            // Other kinds belong to extensions, and must be ignored (RFC 9114, section 9).
            _ => Handling::Skip,
        };
        self.expect(handling, length);
        Ok(match handling {
            Handling::Gather | Handling::Number if length > 0 => None,
            Handling::Gather | Handling::Number | Handling::Pass => self.release(),
            Handling::Skip => {
                self.held.clear();
                None
            }
        })
    }

    fn payload(&mut self, handling: Handling, left: u64, input: &mut Bytes) -> Result<Option<Bytes>, Refusal> {
        let part = input.split_to(left.min(input.len() as u64) as usize);
        let left = left - part.len() as u64;
        self.expect(handling, left);
        match handling {
            Handling::Gather | Handling::Number => self.held.extend_from_slice(&part),
            Handling::Pass => return Ok(Some(part)),
            Handling::Skip => return Ok(None),
        }
        match handling {
            _ if left > 0 => Ok(None),
            Handling::Number if numbers::<3>(&self.held).is_none() => Err(Refusal::Malformed),
            _ => Ok(self.release()),
        }
    }

    fn expect(&mut self, handling: Handling, left: u64) {
        self.state = if left == 0 { State::Header } else { State::Payload(handling, left) };
    }

    fn release(&mut self) -> Option<Bytes> {
        Some(std::mem::take(&mut self.held).into())
    }
}

/// So many of QUIC's variable-length integers, if `bytes` is exactly that.
fn numbers<const N: usize>(mut bytes: &[u8]) -> Option<[u64; N]> {
    let mut numbers = [0; N];
    for number in &mut numbers {
        *number = VarInt::decode(&mut bytes).ok()?.into();
    }
    bytes.is_empty().then_some(numbers)
}

const CONTROL_STREAM: u64 = 0;

const DATA: u64 = 0;
const HEADERS: u64 = 1;
const CANCEL_PUSH: u64 = 3;
const SETTINGS: u64 = 4;
const GOAWAY: u64 = 7;
const MAX_PUSH_ID: u64 = 0x0d;
/// PUSH_PROMISE, which only a server sends, and the kinds that only HTTP/2 has.
const FORBIDDEN: [u64; 5] = [5, 2, 6, 8, 9];
