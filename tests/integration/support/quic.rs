//! An HTTP/3 client that sends whatever it is told to, within the server's limits or not.

use std::sync::Arc;

use bytes::{Buf, Bytes};
use quinn::crypto::rustls::QuicClientConfig;

use super::{Client, loopback, within};

pub struct Http3 {
    /// For streams that are written byte by byte.
    pub quic: quinn::Connection,
    pub sender: h3::client::SendRequest<h3_quinn::OpenStreams, Bytes>,
    /// Never polled, so the server's settings are never learnt.
    _control: h3::client::Connection<h3_quinn::Connection, Bytes>,
}

impl Client {
    /// A connection on which nothing has been sent.
    pub async fn quic(&self, name: &str) -> quinn::Connection {
        let tls = self.tls(|config| config.alpn_protocols = vec!["h3".into()]).tls_config();
        let config = quinn::ClientConfig::new(Arc::new(QuicClientConfig::try_from(tls).unwrap()));
        let connecting = quinn::Endpoint::client(loopback(0)).unwrap().connect_with(config, self.https, name).unwrap();
        within("a QUIC handshake", connecting).await.unwrap()
    }

    pub async fn http3(&self, name: &str) -> Http3 {
        let quic = self.quic(name).await;
        let (_control, sender) = h3::client::new(h3_quinn::Connection::new(quic.clone())).await.unwrap();
        Http3 { quic, sender, _control }
    }
}

impl Http3 {
    /// Starts a request for `https://web.test` with these further QPACK field lines, and leaves its stream open.
    pub async fn open(&self, lines: &[u8]) -> (quinn::SendStream, quinn::RecvStream) {
        let block = [b"\0\0\xd7\x50\x08web.test", lines].concat();
        let (mut sender, receiver) = self.quic.open_bi().await.unwrap();
        let length = (block.len() as u32 | 0x8000_0000).to_be_bytes();
        sender.write_all(&[&[1], &length[..], &block].concat()).await.unwrap();
        (sender, receiver)
    }

    /// Each piece of the body is a frame of its own.
    pub async fn send(&self, head: http::request::Builder, pieces: &[&str]) -> http::Response<String> {
        let exchange = async {
            let mut stream = self.sender.clone().send_request(head.body(()).unwrap()).await.unwrap();
            // The server may have answered and stopped reading.
            for piece in pieces {
                stream.send_data(piece.to_string().into()).await.ok();
            }
            stream.finish().await.ok();
            let (response, mut body) = (stream.recv_response().await.unwrap(), Vec::new());
            while let Some(mut data) = stream.recv_data().await.unwrap() {
                body.extend(data.copy_to_bytes(data.remaining()));
            }
            response.map(|()| String::from_utf8(body).unwrap())
        };
        within("an HTTP/3 response", exchange).await
    }
}
