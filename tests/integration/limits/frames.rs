//! HTTP/2 frame by frame, for what a client library refuses to send.

use tokio::io::AsyncReadExt;

use crate::support::*;

pub struct Frames {
    pub raw: Raw,
    /// The payload of the server's first SETTINGS.
    settings: Vec<u8>,
}

#[derive(Debug)]
pub struct Frame {
    pub kind: u8,
    pub stream: u32,
    payload: Vec<u8>,
}

impl Frames {
    pub async fn open(client: &Client) -> Self {
        let mut frames = Self { raw: client.raw("http://web.test").await, settings: Vec::new() };
        frames.raw.send([b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n", &frame(SETTINGS, 0, 0, &[])[..]].concat()).await;
        frames.settings = frames.next_of(&[SETTINGS]).await.unwrap().payload;
        frames.raw.send(frame(SETTINGS, ACK, 0, &[])).await;
        // The server's acknowledgement, and then its answer to a ping, show that all settings are in force.
        frames.raw.send(frame(PING, 0, 0, &[0; 8])).await;
        frames.next_of(&[PING]).await.unwrap();
        frames
    }

    pub fn setting(&self, id: u8) -> Option<u32> {
        self.settings.chunks(6).find(|setting| setting[..2] == [0, id]).map(|setting| number(&setting[2..]))
    }

    /// The next frame of one of these kinds; none if the connection ends first.
    pub async fn next_of(&mut self, kinds: &[u8]) -> Option<Frame> {
        let read = async {
            loop {
                let mut head = [0; 9];
                self.raw.io.read_exact(&mut head).await.ok()?;
                let mut payload = vec![0; number(&head) as usize >> 8];
                self.raw.io.read_exact(&mut payload).await.ok()?;
                if kinds.contains(&head[3]) {
                    return Some(Frame { kind: head[3], stream: number(&head[5..]), payload });
                }
            }
        };
        within(&format!("a frame of the kinds {kinds:?}"), read).await
    }

    /// Sends as much as is taken, and returns the code of the GOAWAY; none if a reset of the connection overtook it.
    pub async fn dismissal(&mut self, bytes: &[u8]) -> Option<u32> {
        within("the frames to be taken", self.raw.try_send(bytes)).await.ok();
        self.next_of(&[GOAWAY]).await.map(|frame| frame.code())
    }
}

impl Frame {
    /// Of RST_STREAM or GOAWAY.
    pub fn code(&self) -> u32 {
        number(&self.payload[if self.kind == GOAWAY { 4 } else { 0 }..])
    }
}

pub fn frame(kind: u8, flags: u8, stream: u32, payload: &[u8]) -> Vec<u8> {
    [&(payload.len() as u32).to_be_bytes()[1..], &[kind, flags], &stream.to_be_bytes(), payload].concat()
}

/// A whole GET.
pub fn get(stream: u32, path: &str) -> Vec<u8> {
    frame(HEADERS, END_HEADERS | END_STREAM, stream, &request("GET", path))
}

/// A header block.
pub fn request(method: &str, path: &str) -> Vec<u8> {
    let fields = [(":method", method), (":scheme", "http"), (":authority", "web.test"), (":path", path)];
    fields.iter().flat_map(|(name, value)| field(NOT_INDEXED, name, value)).collect()
}

/// A literal field, as in RFC 7541, section 6.2.
pub fn field(indexing: u8, name: &str, value: &str) -> Vec<u8> {
    [vec![indexing], string(name.as_bytes()), string(value.as_bytes())].concat()
}

/// The first `count` identifiers of a client's streams.
pub fn streams(count: u32) -> impl Iterator<Item = u32> {
    (0..count).map(|index| 2 * index + 1)
}

/// As HPACK and QPACK write one, without Huffman's code.
pub fn string(text: &[u8]) -> Vec<u8> {
    let mut bytes = vec![text.len().min(127) as u8];
    if let Some(mut rest) = text.len().checked_sub(127) {
        while rest >= 128 {
            bytes.push(rest as u8 | 128);
            rest >>= 7;
        }
        bytes.push(rest as u8);
    }
    [&bytes, text].concat()
}

fn number(bytes: &[u8]) -> u32 {
    u32::from_be_bytes(bytes[..4].try_into().unwrap())
}

pub const DATA: u8 = 0;
pub const HEADERS: u8 = 1;
pub const RST_STREAM: u8 = 3;
pub const SETTINGS: u8 = 4;
pub const PING: u8 = 6;
pub const GOAWAY: u8 = 7;
pub const WINDOW_UPDATE: u8 = 8;
pub const CONTINUATION: u8 = 9;
pub const UNKNOWN: u8 = 0xfa;

pub const END_STREAM: u8 = 1;
pub const END_HEADERS: u8 = 4;
const ACK: u8 = 1;

pub const NOT_INDEXED: u8 = 0;
pub const INDEXED: u8 = 0x40;

pub const MAX_CONCURRENT_STREAMS: u8 = 3;
pub const INITIAL_WINDOW_SIZE: u8 = 4;
pub const MAX_HEADER_LIST_SIZE: u8 = 6;

pub const FLOW_CONTROL_ERROR: u32 = 3;
pub const REFUSED_STREAM: u32 = 7;
pub const CANCEL: u32 = 8;
pub const ENHANCE_YOUR_CALM: u32 = 11;
