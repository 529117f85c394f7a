//! A byte stream, plain or TLS, for tests that speak a protocol themselves.

use std::io;

use rustls::pki_types::CertificateDer;
use rustls::{CommonState, HandshakeKind};
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};

use super::within;

/// Reads fail the test when nothing comes. `io` is there for everything else.
pub struct Raw {
    pub io: BufReader<Box<dyn Io>>,
    pub tls: Option<Handshake>,
}

impl Raw {
    pub fn new(io: impl Io + 'static, tls: Option<Handshake>) -> Self {
        Self { io: BufReader::new(Box::new(io)), tls }
    }

    pub async fn send(&mut self, bytes: impl AsRef<[u8]>) {
        self.try_send(bytes.as_ref()).await.expect("the peer should take what is sent");
    }

    pub async fn try_send(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.io.write_all(bytes).await?;
        self.io.flush().await
    }

    /// Reads up to and including `end`, or to the end of the stream if that comes first.
    pub async fn read_until(&mut self, end: &str) -> String {
        let mut bytes = Vec::new();
        let last = *end.as_bytes().last().unwrap();
        while !bytes.ends_with(end.as_bytes()) {
            let what = format!("{end:?} after {:?}", String::from_utf8_lossy(&bytes));
            if within(&what, self.io.read_until(last, &mut bytes)).await.unwrap_or(0) == 0 {
                break;
            }
        }
        String::from_utf8_lossy(&bytes).into_owned()
    }

    /// Reads the head of an HTTP/1 message. It is empty if the peer has closed.
    pub async fn read_head(&mut self) -> String {
        self.read_until("\r\n\r\n").await
    }

    pub async fn read_exact(&mut self, count: usize) -> Vec<u8> {
        let mut bytes = vec![0; count];
        within(&format!("{count} bytes"), self.io.read_exact(&mut bytes)).await.unwrap();
        bytes
    }

    /// Reads until the peer closes or resets.
    pub async fn read_to_end(&mut self) -> String {
        let mut bytes = Vec::new();
        within("the peer to close", self.io.read_to_end(&mut bytes)).await.ok();
        String::from_utf8_lossy(&bytes).into_owned()
    }

    /// On a WebSocket, sends a short text message and returns the answer to it.
    pub async fn ws_exchange(&mut self, text: &str) -> io::Result<String> {
        assert!(text.len() < 126, "longer messages are framed differently");
        let mask = fastrand::u32(..).to_be_bytes();
        let masked = text.bytes().zip(mask.iter().cycle()).map(|(byte, mask)| byte ^ mask);
        let frame: Vec<u8> = [0x81, 0x80 | text.len() as u8].into_iter().chain(mask).chain(masked).collect();
        self.try_send(&frame).await?;
        Ok(String::from_utf8_lossy(&within("a WebSocket message", self.ws_read()).await?).into_owned())
    }

    /// The payload of one short WebSocket frame. A close frame is an error.
    pub async fn ws_read(&mut self) -> io::Result<Vec<u8>> {
        let [opcode, length] = self.io.read_u16().await?.to_be_bytes();
        if opcode & 0x0f == 8 {
            return Err(io::ErrorKind::ConnectionAborted.into());
        }
        let mask = if length & 0x80 == 0 { 0 } else { self.io.read_u32().await? }.to_be_bytes();
        let mut payload = vec![0; usize::from(length & 0x7f)];
        self.io.read_exact(&mut payload).await?;
        Ok(payload.iter().zip(mask.iter().cycle()).map(|(byte, mask)| byte ^ mask).collect())
    }
}

pub trait Io: AsyncRead + AsyncWrite + Unpin + Send {}

impl<T: AsyncRead + AsyncWrite + Unpin + Send> Io for T {}

/// What a TLS handshake settled.
#[derive(Clone, Debug)]
pub struct Handshake {
    /// The peer's certificates, leaf first.
    pub chain: Vec<CertificateDer<'static>>,
    pub sni: Option<String>,
    pub alpn: Option<String>,
    pub resumed: bool,
}

impl Handshake {
    pub fn new(state: &CommonState, sni: Option<&str>) -> Self {
        Self {
            chain: state.peer_certificates().unwrap_or_default().to_vec(),
            sni: sni.map(Into::into),
            alpn: state.alpn_protocol().map(|alpn| String::from_utf8_lossy(alpn).into_owned()),
            resumed: state.handshake_kind() == Some(HandshakeKind::Resumed),
        }
    }

    /// The peer's certificate, parsed.
    pub fn leaf(&self) -> x509_parser::certificate::X509Certificate<'_> {
        x509_parser::parse_x509_certificate(&self.chain[0]).unwrap().1
    }
}
