//! A client that sends whatever URL it is given to one server, as if DNS pointed there.

use std::io::Write;
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::sync::Arc;

use http::Uri;
use hyper::body::Incoming;
use hyper::client::conn::{http1, http2};
use hyper_util::rt::{TokioExecutor, TokioIo};
use rustls::ClientConfig;
use tokio::io::AsyncWriteExt;
use tokio::net::TcpSocket;
use tokio::sync::Mutex;

use super::{Body, Cert, Handshake, Ran, Raw, Request, Run, crypto, root_store, tool, within};

pub type Error = Box<dyn std::error::Error + Send + Sync>;

/// A URL's scheme picks the address, and its authority is only the Host and SNI. Each setting gives a changed copy.
#[derive(Clone)]
pub struct Client {
    pub http: SocketAddr,
    pub https: SocketAddr,
    roots: String,
    root_file: Option<PathBuf>,
    h2: bool,
    sni: Option<String>,
    identity: Option<Cert>,
    tls: Option<Arc<ClientConfig>>,
    source: Option<IpAddr>,
    preamble: Vec<u8>,
}

impl Client {
    pub fn new(http: SocketAddr, https: SocketAddr) -> Self {
        let (roots, root_file, h2, sni, identity, tls, source, preamble) = Default::default();
        Self { http, https, roots, root_file, h2, sni, identity, tls, source, preamble }
    }

    /// Speaks HTTP/2: by ALPN over TLS, and with prior knowledge otherwise.
    pub fn h2(&self) -> Self {
        Self { h2: true, ..self.clone() }
    }

    /// Connects to another port, whatever the scheme.
    pub fn port(&self, port: u16) -> Self {
        let address = SocketAddr::new(self.http.ip(), port);
        Self { http: address, https: address, ..self.clone() }
    }

    /// Trusts these roots, and no others.
    pub fn trust(&self, pem: &str) -> Self {
        Self { roots: pem.into(), root_file: None, ..self.clone() }
    }

    /// Trusts the roots that this file holds at the time of each connection, and no others.
    pub fn trust_file(&self, path: PathBuf) -> Self {
        Self { root_file: Some(path), ..self.clone() }
    }

    /// Sends and verifies this name instead of the URL's.
    pub fn sni(&self, name: &str) -> Self {
        Self { sni: Some(name.into()), ..self.clone() }
    }

    pub fn identity(&self, cert: &Cert) -> Self {
        Self { identity: Some(cert.clone()), ..self.clone() }
    }

    /// Fixes the TLS settings after adjusting them. Connections then share sessions, and so may resume.
    pub fn tls(&self, adjust: impl FnOnce(&mut ClientConfig)) -> Self {
        let mut config = Arc::unwrap_or_clone(self.tls_config());
        adjust(&mut config);
        Self { tls: Some(config.into()), ..self.clone() }
    }

    /// Connects from another local address, such as 127.0.0.2.
    pub fn source(&self, address: &str) -> Self {
        Self { source: Some(address.parse().unwrap()), ..self.clone() }
    }

    /// Sends these bytes first on each connection, before TLS: a PROXY header, say.
    pub fn preamble(&self, bytes: impl AsRef<[u8]>) -> Self {
        Self { preamble: bytes.as_ref().into(), ..self.clone() }
    }

    /// A request on a connection of its own.
    pub fn get(&self, url: &str) -> Request {
        self.request("GET", url)
    }

    pub fn request(&self, method: &str, url: &str) -> Request {
        Request::new(self.clone(), None, method, url)
    }

    /// A connection for several requests.
    pub async fn connect(&self, url: &str) -> Connection {
        self.try_connect(url).await.unwrap_or_else(|error| panic!("cannot connect to {url}: {error}"))
    }

    pub async fn try_connect(&self, url: &str) -> Result<Connection, Error> {
        let Raw { io, tls } = self.try_raw(url).await?;
        let sender = if self.h2 {
            let mut builder = http2::Builder::new(TokioExecutor::new());
            let (sender, connection) = builder.max_header_list_size(1 << 20).handshake(TokioIo::new(io)).await?;
            tokio::spawn(connection);
            Sender::Http2(sender)
        } else {
            let (sender, connection) = http1::Builder::new().max_headers(1000).handshake(TokioIo::new(io)).await?;
            tokio::spawn(connection.with_upgrades());
            Sender::Http1(Arc::new(Mutex::new(sender)))
        };
        Ok(Connection { client: self.clone(), sender, tls })
    }

    /// A byte stream: after the TLS handshake if the URL is `https`.
    pub async fn raw(&self, url: &str) -> Raw {
        self.try_raw(url).await.unwrap_or_else(|error| panic!("cannot connect to {url}: {error}"))
    }

    pub async fn try_raw(&self, url: &str) -> Result<Raw, Error> {
        let url: Uri = url.parse().unwrap();
        let secure = url.scheme_str() == Some("https");
        let address = if secure { self.https } else { self.http };
        let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        if let Some(source) = self.source {
            socket.bind((source, 0).into())?;
        }
        let mut tcp = within("a connection", socket.connect(address)).await?;
        tcp.set_nodelay(true)?;
        tcp.write_all(&self.preamble).await?;
        if !secure {
            return Ok(Raw::new(tcp, None));
        }
        let name = self.sni.as_deref().or(url.host()).unwrap().trim_matches(['[', ']']);
        let handshake = tokio_rustls::TlsConnector::from(self.tls_config()).connect(name.to_owned().try_into()?, tcp);
        let stream = within("a TLS handshake", handshake).await?;
        let handshake = Handshake::new(stream.get_ref().1, Some(name));
        Ok(Raw::new(stream, Some(handshake)))
    }

    /// An open WebSocket, for [`Raw::ws_exchange`].
    pub async fn websocket(&self, url: &str) -> Result<Raw, Error> {
        let mut raw = self.try_raw(url).await?;
        let url: Uri = url.parse().unwrap();
        let (host, target) = (url.authority().unwrap(), url.path_and_query().unwrap());
        let head = format!(
            "GET {target} HTTP/1.1\r\nHost: {host}\r\nOrigin: http://{host}\r\nConnection: Upgrade\r\n\
             Upgrade: websocket\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: bGludGVsLXRlc3Qtbm9uYw==\r\n\r\n"
        );
        raw.try_send(head.as_bytes()).await?;
        let head = raw.read_head().await;
        if head.starts_with("HTTP/1.1 101") { Ok(raw) } else { Err(format!("no upgrade: {head:?}").into()) }
    }

    /// Runs curl with this client's roots. Port 80 of any host is the HTTP address, and all others the HTTPS one.
    pub fn curl(&self, arguments: &[&str]) -> Ran {
        let mut curl = tool("curl");
        curl.args(["--disable", "--silent", "--show-error", "--max-time", "60"]);
        curl.args(["--connect-to", &format!(":80:{}", self.http), "--connect-to", &format!("::{}", self.https)]);
        let mut roots = tempfile::NamedTempFile::new().unwrap();
        roots.write_all(self.roots().as_bytes()).unwrap();
        curl.arg("--cacert").arg(roots.path()).args(arguments).run()
    }

    pub fn tls_config(&self) -> Arc<ClientConfig> {
        self.tls.clone().unwrap_or_else(|| {
            let builder = ClientConfig::builder_with_provider(crypto()).with_safe_default_protocol_versions().unwrap();
            let builder = builder.with_root_certificates(root_store(&self.roots()));
            let mut config = match &self.identity {
                Some(cert) => builder.with_client_cert_resolver(cert.resolver()),
                None => builder.with_no_client_auth(),
            };
            config.alpn_protocols = vec![if self.h2 { "h2" } else { "http/1.1" }.into()];
            config.into()
        })
    }

    fn roots(&self) -> String {
        self.root_file.as_ref().map_or(self.roots.clone(), |path| std::fs::read_to_string(path).unwrap_or_default())
    }
}

/// One HTTP connection. It is never opened again, so a request on it fails once the server has closed it.
#[derive(Clone)]
pub struct Connection {
    pub tls: Option<Handshake>,
    client: Client,
    sender: Sender,
}

#[derive(Clone)]
enum Sender {
    Http1(Arc<Mutex<http1::SendRequest<Body>>>),
    Http2(http2::SendRequest<Body>),
}

impl Connection {
    pub fn get(&self, url: &str) -> Request {
        self.request("GET", url)
    }

    pub fn request(&self, method: &str, url: &str) -> Request {
        Request::new(self.client.clone(), Some(self.clone()), method, url)
    }

    /// Sends a request whose URI is a whole URL.
    pub async fn send(&self, mut request: http::Request<Body>) -> hyper::Result<http::Response<Incoming>> {
        match &self.sender {
            Sender::Http2(sender) => sender.clone().send_request(request).await,
            Sender::Http1(sender) => {
                let url = request.uri().clone();
                request.headers_mut().entry("host").or_insert(url.authority().unwrap().as_str().parse().unwrap());
                *request.uri_mut() = url.path_and_query().unwrap().clone().into();
                let mut sender = sender.lock().await;
                sender.ready().await?;
                sender.send_request(request).await
            }
        }
    }
}
