//! Backends on loopback. They have a runtime of their own, so they answer while a test blocks.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, LazyLock};

use aws_lc_rs::digest::{SHA1_FOR_LEGACY_USE_ONLY, digest};
use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use http::{HeaderMap, Response};
use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper::server::conn::{http1, http2};
use hyper_util::rt::{TokioExecutor, TokioIo};
use rustls::server::WebPkiClientVerifier;
use rustls::{ConfigBuilder, ServerConfig, WantsVerifier};
use tokio::io::AsyncBufReadExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Runtime;
use tokio::task::{JoinHandle, JoinSet};

use super::{Body, Ca, Cert, Echo, Handshake, Raw, Service, crypto, full, loopback, root_store};

/// A server that runs until it is stopped or dropped. HTTP ones speak HTTP/1.1 and HTTP/2 on the same port.
pub struct Backend {
    pub address: SocketAddr,
    counts: Arc<Counts>,
    task: JoinHandle<()>,
}

impl Backend {
    /// Answers with an [`Echo`] of the request, and echoes WebSocket messages.
    pub fn echo() -> Self {
        Self::with().echo()
    }

    /// Answers every request with this text.
    pub fn text(text: &str) -> Self {
        let text = text.to_owned();
        Self::serve(move |_| std::future::ready(respond(200, &[], text.clone())))
    }

    /// `Backend::serve(async |request| respond(201, &[("x-a", "b")], "made"))`
    pub fn serve<F>(handler: impl Fn(http::Request<Incoming>) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Response<Body>> + Send + 'static,
    {
        Self::with().serve(handler)
    }

    /// Runs a script on each connection: `Backend::raw(async |mut peer| peer.send("hello").await)`.
    pub fn raw<F>(script: impl Fn(Raw) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = ()> + Send + 'static,
    {
        Self::with().raw(script)
    }

    /// For TLS or another address: `Backend::with().tls(&cert).echo()`.
    pub fn with() -> BackendOptions {
        BackendOptions { address: loopback(0), tls: None }
    }

    /// A Service with this backend as its endpoint.
    pub fn service(&self, name: &str) -> Service {
        Service::new(name).endpoint(self.address)
    }

    pub fn port(&self) -> u16 {
        self.address.port()
    }

    pub fn connections(&self) -> usize {
        self.counts.connections.load(SeqCst)
    }

    pub fn requests(&self) -> usize {
        self.counts.requests.load(SeqCst)
    }

    /// Closes the port and every connection. Listen on a `free_port` if nobody else may get the port afterwards.
    pub async fn stop(mut self) {
        self.task.abort();
        (&mut self.task).await.ok();
    }
}

impl Drop for Backend {
    fn drop(&mut self) {
        self.task.abort();
    }
}

pub struct BackendOptions {
    address: SocketAddr,
    tls: Option<ServerConfig>,
}

impl BackendOptions {
    pub fn address(self, address: SocketAddr) -> Self {
        Self { address, ..self }
    }

    pub fn tls(self, cert: &Cert) -> Self {
        self.secure(server_builder().with_no_client_auth().with_cert_resolver(cert.resolver()))
    }

    /// TLS that requires a client certificate from `clients`.
    pub fn mutual_tls(self, cert: &Cert, clients: &Ca) -> Self {
        let verifier =
            WebPkiClientVerifier::builder_with_provider(root_store(&clients.pem).into(), crypto()).build().unwrap();
        let builder = server_builder().with_client_cert_verifier(verifier);
        self.secure(builder.with_cert_resolver(cert.resolver()))
    }

    /// Replaces the protocols that TLS offers, which are `h2` and `http/1.1`.
    pub fn alpn(mut self, protocols: &[&str]) -> Self {
        self.tls.as_mut().unwrap().alpn_protocols = protocols.iter().map(|&name| name.into()).collect();
        self
    }

    pub fn echo(self) -> Backend {
        self.serve(echo)
    }

    pub fn serve<F>(self, handler: impl Fn(http::Request<Incoming>) -> F + Send + Sync + 'static) -> Backend
    where
        F: Future<Output = Response<Body>> + Send + 'static,
    {
        let handler = Arc::new(handler);
        self.listen(move |Raw { mut io, .. }, peer| {
            let handler = handler.clone();
            let service = hyper::service::service_fn(move |mut request| {
                peer.counts.requests.fetch_add(1, SeqCst);
                request.extensions_mut().insert(peer.clone());
                let response = handler(request);
                async { Ok::<_, Infallible>(response.await) }
            });
            async move {
                if io.fill_buf().await.is_ok_and(|start| start.starts_with(b"PRI *")) {
                    let mut builder = http2::Builder::new(TokioExecutor::new());
                    builder.max_header_list_size(1 << 20).serve_connection(TokioIo::new(io), service).await.ok();
                } else {
                    let mut builder = http1::Builder::new();
                    builder.max_headers(1000).serve_connection(TokioIo::new(io), service).with_upgrades().await.ok();
                }
            }
        })
    }

    pub fn raw<F>(self, script: impl Fn(Raw) -> F + Send + Sync + 'static) -> Backend
    where
        F: Future<Output = ()> + Send + 'static,
    {
        self.listen(move |raw, _| script(raw))
    }

    fn secure(self, config: ServerConfig) -> Self {
        Self { tls: Some(config), ..self }.alpn(&["h2", "http/1.1"])
    }

    fn listen<F>(self, serve: impl Fn(Raw, Peer) -> F + Send + Sync + 'static) -> Backend
    where
        F: Future<Output = ()> + Send + 'static,
    {
        let listener = std::net::TcpListener::bind(self.address).unwrap();
        listener.set_nonblocking(true).unwrap();
        let address = listener.local_addr().unwrap();
        let (serve, tls, counts) = (Arc::new(serve), self.tls.map(Arc::new), Arc::<Counts>::default());
        let shared = counts.clone();
        let task = RUNTIME.spawn(async move {
            let listener = TcpListener::from_std(listener).unwrap();
            let mut connections = JoinSet::new();
            while let Ok((tcp, _)) = listener.accept().await {
                let (serve, tls, counts) = (serve.clone(), tls.clone(), shared.clone());
                let connection = counts.connections.fetch_add(1, SeqCst) + 1;
                connections.spawn(async move {
                    if let Ok(raw) = accept(tcp, tls).await {
                        let peer = Peer { port: address.port(), connection, tls: raw.tls.clone(), counts };
                        serve(raw, peer).await;
                    }
                });
            }
        });
        Backend { address, counts, task }
    }
}

pub fn respond(status: u16, headers: &[(&str, &str)], body: impl Into<Bytes>) -> Response<Body> {
    let builder = headers.iter().fold(Response::builder(), |builder, (name, value)| builder.header(*name, *value));
    builder.status(status).body(full(body)).unwrap()
}

/// The echo backend's handler, for others to fall back on.
pub async fn echo(request: http::Request<Incoming>) -> Response<Body> {
    if request.headers().contains_key("sec-websocket-key") {
        return echo_messages(request);
    }
    respond(200, &[("content-type", "application/json")], serde_json::to_vec(&Echo::of(request).await).unwrap())
}

impl Echo {
    /// Reads a backend's request to its end.
    pub async fn of(request: http::Request<Incoming>) -> Self {
        let (mut head, body) = request.into_parts();
        let Peer { port, connection, tls, .. } = head.extensions.remove().unwrap();
        let body = body.collect().await.expect("the request's body should arrive whole");
        let host = head.headers.get("host").map(|host| host.to_str().unwrap());
        Self {
            port,
            connection,
            method: head.method.to_string(),
            target: head.uri.path_and_query().map(ToString::to_string).unwrap_or_default(),
            version: format!("{:?}", head.version),
            host: host.or(head.uri.authority().map(|authority| authority.as_str())).unwrap_or_default().into(),
            headers: fields(&head.headers),
            trailers: body.trailers().map(fields).unwrap_or_default(),
            body: String::from_utf8_lossy(&body.to_bytes()).into_owned(),
            client: tls.as_ref().filter(|tls| !tls.chain.is_empty()).map(|tls| tls.leaf().subject().to_string()),
            sni: tls.and_then(|tls| tls.sni),
        }
    }
}

fn echo_messages(request: http::Request<Incoming>) -> Response<Body> {
    let proof = [request.headers()["sec-websocket-key"].as_bytes(), WEBSOCKET_GUID].concat();
    let proof = BASE64_STANDARD.encode(digest(&SHA1_FOR_LEGACY_USE_ONLY, &proof));
    tokio::spawn(async {
        let Ok(upgraded) = hyper::upgrade::on(request).await else { return };
        let mut socket = Raw::new(TokioIo::new(upgraded), None);
        while let Ok(message) = socket.ws_read().await {
            socket.try_send(&[&[0x81, message.len() as u8], &message[..]].concat()).await.ok();
        }
    });
    respond(101, &[("connection", "upgrade"), ("upgrade", "websocket"), ("sec-websocket-accept", &proof)], "")
}

async fn accept(tcp: TcpStream, tls: Option<Arc<ServerConfig>>) -> std::io::Result<Raw> {
    tcp.set_nodelay(true)?;
    let Some(config) = tls else { return Ok(Raw::new(tcp, None)) };
    let stream = tokio_rustls::TlsAcceptor::from(config).accept(tcp).await?;
    let handshake = Handshake::new(stream.get_ref().1, stream.get_ref().1.server_name());
    Ok(Raw::new(stream, Some(handshake)))
}

fn server_builder() -> ConfigBuilder<ServerConfig, WantsVerifier> {
    ServerConfig::builder_with_provider(crypto()).with_safe_default_protocol_versions().unwrap()
}

fn fields(headers: &HeaderMap) -> BTreeMap<String, Vec<String>> {
    let values = |name| headers.get_all(name).iter().map(|value| String::from_utf8_lossy(value.as_bytes()).into());
    headers.keys().map(|name| (name.to_string(), values(name).collect())).collect()
}

#[derive(Clone)]
struct Peer {
    port: u16,
    connection: usize,
    tls: Option<Handshake>,
    counts: Arc<Counts>,
}

#[derive(Default)]
struct Counts {
    connections: AtomicUsize,
    requests: AtomicUsize,
}

static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| Runtime::new().unwrap());

/// RFC 6455, section 1.3.
const WEBSOCKET_GUID: &[u8] = b"258EAFA5-E914-47DA-95CA-C5AB0DC85B11";
