//! Reads from a ClientHello what rustls withholds: an SNI that is an IP address or has a port.

use smallvec::SmallVec;

use crate::model::Host;

#[derive(Default)]
pub struct Extensions<'a> {
    /// As it was sent.
    pub server_name: &'a [u8],
    pub alpn: Vec<&'a [u8]>,
    /// The groups that it has keys for.
    pub key_shares: SmallVec<[u16; 4]>,
}

impl<'a> Extensions<'a> {
    /// `None` unless the first record is there, and holds the whole message.
    pub fn in_record(bytes: &'a [u8]) -> Option<Self> {
        Self::in_message(field(&mut bytes.get(3..)?, 2)?)
    }

    pub fn in_message(message: &'a [u8]) -> Option<Self> {
        // The version and the random come first, and then the session, the ciphers and the compression methods.
        let mut rest = field(&mut message.get(1..)?, 3)?.get(34..)?;
        for width in [1, 2, 1] {
            field(&mut rest, width)?;
        }
        let (mut rest, mut found) = (field(&mut rest, 2)?, Self::default());
        while let Some(kind) = rest.split_off(..2) {
            let mut content = field(&mut rest, 2)?;
            match kind {
                [0, 0] => found.server_name = field(&mut field(&mut content, 2)?.strip_prefix(&[0])?, 2)?,
                [0, 16] => {
                    let mut list = field(&mut content, 2)?;
                    found.alpn = std::iter::from_fn(|| field(&mut list, 1)).collect();
                }
                [0, 51] => {
                    let mut list = field(&mut content, 2)?;
                    while let Some(&[high, low]) = list.split_off(..2) {
                        found.key_shares.push(u16::from_be_bytes([high, low]));
                        field(&mut list, 2)?;
                    }
                }
                _ => {}
            }
        }
        Some(found)
    }

    /// Whether the first record is there whole, or these bytes are no handshake.
    pub fn has_come(bytes: &[u8]) -> bool {
        match bytes {
            [] => false,
            [super::HANDSHAKE_RECORD, rest @ ..] => rest.get(2..).and_then(|mut rest| field(&mut rest, 2)).is_some(),
            _ => true,
        }
    }

    /// Whether the SNI is a DNS name or an IPv4 address, and a port.
    pub fn has_port(&self) -> bool {
        self.server_name.iter().filter(|&&byte| byte == b':').count() == 1 && self.host().is_some()
    }

    /// Normalised.
    pub fn host(&self) -> Option<Box<str>> {
        let name = str::from_utf8(self.server_name).ok()?;
        let address = name.parse::<std::net::Ipv6Addr>().ok().map(|address| address.to_canonical().to_string().into());
        address.or_else(|| Host::normalise(name).map(Into::into))
    }
}

/// Takes bytes that are preceded by their length, which itself has `width` bytes.
fn field<'a>(bytes: &mut &'a [u8], width: usize) -> Option<&'a [u8]> {
    let length = bytes.split_off(..width)?.iter().fold(0, |length, &byte| length << 8 | usize::from(byte));
    bytes.split_off(..length)
}
