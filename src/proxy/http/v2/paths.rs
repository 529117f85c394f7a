//! Takes the paths that h2 would refuse out of a client's frames. All else passes untouched, and is h2's to judge.

use std::collections::VecDeque;
use std::ops::Range;

use bytes::{Buf, Bytes, BytesMut};
use smallvec::SmallVec;

use crate::proxy::http::field_block::{Literal, integer, stand_in};

pub struct PathFilter {
    /// What has come but was not yet passed on.
    held: BytesMut,
    /// How many of the next bytes need no further look.
    cleared: usize,
    /// How many fields the client has added to its dynamic table.
    inserted: usize,
    /// The paths among those, by the count that each brought it to.
    in_table: Paths<usize>,
    /// Those of requests that h2 has yet to hand over, by stream.
    of_streams: Paths<u32>,
}

impl Default for PathFilter {
    fn default() -> Self {
        let (in_table, of_streams) = (Paths::of_at_most(TABLE_BYTES), Paths::of_at_most(WAITING_BYTES));
        Self { held: BytesMut::new(), cleared: PREFACE_BYTES, inserted: 0, in_table, of_streams }
    }
}

impl PathFilter {
    /// Takes note of new bytes, and says how many may go to h2 as they are. The others come from [`Self::release`].
    pub fn receive(&mut self, input: &[u8]) -> usize {
        let mut passed = 0;
        while self.held.is_empty() && passed < input.len() {
            let rest = &input[passed..];
            if self.cleared > 0 {
                let count = self.cleared.min(rest.len());
                (passed, self.cleared) = (passed + count, self.cleared - count);
            } else if let Some(replacement) = self.inspect(rest) {
                self.held.extend_from_slice(&replacement.frames);
                self.held.extend_from_slice(&rest[replacement.replaces..]);
                return passed;
            } else if self.cleared == 0 {
                break;
            }
        }
        self.held.extend_from_slice(&input[passed..]);
        passed
    }

    /// Up to `room` of the bytes that were held back, if any may go to h2 now.
    pub fn release(&mut self, room: usize) -> Option<BytesMut> {
        if self.cleared == 0 && !self.held.is_empty() {
            let mut held = std::mem::take(&mut self.held);
            if let Some(replacement) = self.inspect(&held) {
                held.advance(replacement.replaces);
                held = [&replacement.frames[..], &held].concat().as_slice().into();
            }
            self.held = held;
        }
        let count = Some(self.cleared.min(self.held.len()).min(room)).filter(|count| *count > 0)?;
        self.cleared -= count;
        Some(if count == self.held.len() { std::mem::take(&mut self.held) } else { self.held.split_to(count) })
    }

    pub fn path_of(&mut self, stream: u32) -> Option<Bytes> {
        let path = self.of_streams.get(stream);
        self.of_streams.forget_while(|paths| paths.entries[0].0 <= stream);
        path
    }

    /// Looks at the frame that `input` starts with, and sets `cleared` unless more bytes are needed.
    fn inspect(&mut self, input: &[u8]) -> Option<Replacement> {
        let first = FrameHeader::of(input)?;
        if first.kind != HEADERS {
            self.cleared = HEADER_BYTES + first.length;
            return None;
        }
        let (mut fragments, mut end) = (SmallVec::<[&[u8]; 1]>::new(), 0);
        loop {
            let frame = FrameHeader::of(&input[end..])?;
            let follows = end == 0 || (frame.kind == CONTINUATION && frame.stream == first.stream);
            if !follows || frame.length > FRAME_BYTES || fragments.len() == MAX_FRAGMENTS {
                // h2 ends the connection for each of these.
                self.cleared = usize::MAX;
                return None;
            }
            let payload = input.get(end + HEADER_BYTES..end + HEADER_BYTES + frame.length)?;
            fragments.push(if end == 0 { first.fragment(payload).unwrap_or_default() } else { payload });
            end += HEADER_BYTES + frame.length;
            if frame.flags & END_HEADERS != 0 {
                break;
            }
        }
        let joined = (fragments.len() > 1).then(|| fragments.concat());
        let block = joined.as_deref().unwrap_or(fragments[0]);
        let mut found = None;
        self.scan(block, &mut found);
        self.cleared = end;
        let Found { path, literal } = found?;
        self.of_streams.add(first.stream, path.clone());
        let literal = literal?;
        let frames = first.frames(&[&block[..literal.start], &stand_in(&path), &block[literal.end..]].concat());
        self.cleared = frames.len();
        Some(Replacement { frames, replaces: end })
    }

    /// Goes through a field block (RFC 7541, section 6), as far as it is valid.
    fn scan(&mut self, block: &[u8], found: &mut Option<Found>) -> Option<()> {
        let mut rest = block;
        while let Some(&first) = rest.first() {
            if first >= 0x80 {
                let age = integer(&mut rest, 7)?.checked_sub(FIRST_DYNAMIC_INDEX);
                if let Some(path) = age.and_then(|age| self.in_table.get(self.inserted.checked_sub(age)?)) {
                    *found = Some(Found { path, literal: None });
                }
            } else if first & 0xe0 == 0x20 {
                integer(&mut rest, 5)?;
            } else {
                let inserts = first & 0x40 != 0;
                let is_path = match integer(&mut rest, if inserts { 6 } else { 4 })? {
                    0 => Literal::take(&mut rest, 7)?.is(":path"),
                    index => PATH_INDEXES.contains(&index),
                };
                let start = block.len() - rest.len();
                let value = Literal::take(&mut rest, 7)?;
                self.inserted += usize::from(inserts);
                if is_path && let Some(path) = value.refused_path() {
                    if inserts {
                        self.in_table.add(self.inserted, path.clone());
                    }
                    *found = Some(Found { path, literal: Some(start..block.len() - rest.len()) });
                }
            }
        }
        Some(())
    }
}

struct Found {
    path: Bytes,
    /// Where it is in the block, unless it comes from the table, in which h2 has its stand-in already.
    literal: Option<Range<usize>>,
}

struct Replacement {
    frames: Vec<u8>,
    /// So many of the client's bytes.
    replaces: usize,
}

/// The latest paths. A request whose path was forgotten is left with the stand-in, and gets 400.
struct Paths<K> {
    entries: VecDeque<(K, Bytes)>,
    bytes: usize,
    limit: usize,
}

impl<K: PartialEq> Paths<K> {
    fn of_at_most(limit: usize) -> Self {
        Self { entries: VecDeque::new(), bytes: 0, limit }
    }

    fn get(&self, key: K) -> Option<Bytes> {
        self.entries.iter().find(|(other, _)| *other == key).map(|(_, path)| path.clone())
    }

    fn add(&mut self, key: K, path: Bytes) {
        self.bytes += path.len() + ENTRY_COST;
        self.entries.push_back((key, path));
        self.forget_while(|paths| paths.bytes > paths.limit);
    }

    fn forget_while(&mut self, holds: impl Fn(&Self) -> bool) {
        while !self.entries.is_empty() && holds(self) {
            self.bytes -= self.entries.pop_front().map_or(0, |(_, path)| path.len() + ENTRY_COST);
        }
    }
}

struct FrameHeader {
    length: usize,
    kind: u8,
    flags: u8,
    stream: u32,
}

impl FrameHeader {
    fn of(input: &[u8]) -> Option<Self> {
        let mut bytes = input.get(..HEADER_BYTES)?;
        let (length, kind, flags) = (bytes.get_uint(3) as usize, bytes.get_u8(), bytes.get_u8());
        Some(Self { length, kind, flags, stream: bytes.get_u32() & !(1 << 31) })
    }

    /// The payload of a HEADERS frame without its padding and priority.
    fn fragment<'a>(&self, mut payload: &'a [u8]) -> Option<&'a [u8]> {
        let padding = if self.flags & PADDED == 0 { 0 } else { usize::from(*payload.split_off_first()?) };
        payload.get(if self.flags & PRIORITY == 0 { 0 } else { 5 }..payload.len().checked_sub(padding)?)
    }

    /// The frames that carry `block` in the place of this HEADERS frame.
    fn frames(&self, block: &[u8]) -> Vec<u8> {
        let (mut frames, count) = (Vec::new(), block.len().div_ceil(FRAME_BYTES));
        for (index, fragment) in block.chunks(FRAME_BYTES).enumerate() {
            let (kind, flags) = if index == 0 { (HEADERS, self.flags & END_STREAM) } else { (CONTINUATION, 0) };
            frames.extend(&(fragment.len() as u32).to_be_bytes()[1..]);
            frames.extend([kind, flags | if index + 1 == count { END_HEADERS } else { 0 }]);
            frames.extend(self.stream.to_be_bytes().iter().chain(fragment));
        }
        frames
    }
}

const PREFACE_BYTES: usize = 24;
const HEADER_BYTES: usize = 9;
/// The protocol's defaults for the largest frame and for the dynamic table, which Lintel keeps.
const FRAME_BYTES: usize = 16 << 10;
const TABLE_BYTES: usize = 4 << 10;
/// What a table's entry counts beyond its text.
const ENTRY_COST: usize = 32;
const WAITING_BYTES: usize = 256 << 10;
/// More than h2 takes for the largest head.
const MAX_FRAGMENTS: usize = 8;

const HEADERS: u8 = 1;
const CONTINUATION: u8 = 9;
const END_STREAM: u8 = 0x01;
const END_HEADERS: u8 = 0x04;
const PADDED: u8 = 0x08;
const PRIORITY: u8 = 0x20;

const PATH_INDEXES: [usize; 2] = [4, 5];
const FIRST_DYNAMIC_INDEX: usize = 62;
