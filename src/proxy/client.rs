//! What is known about a client's connection.

use std::net::SocketAddr;

use http::HeaderValue;

use super::tls::Session;

pub struct Client {
    /// After any PROXY header.
    pub remote: SocketAddr,
    pub local: SocketAddr,
    /// The listener's port, as clients know it.
    pub public_port: u16,
    pub tls: Option<Session>,
    /// The remote address and the public port as header values, made once for all requests.
    pub(super) remote_text: HeaderValue,
    pub(super) port_text: HeaderValue,
}

impl Client {
    pub(super) fn new(remote: SocketAddr, local: SocketAddr, public_port: u16) -> Self {
        let remote_text = super::fields::ip_value(remote.ip());
        Self { remote, local, public_port, tls: None, remote_text, port_text: public_port.into() }
    }
}
