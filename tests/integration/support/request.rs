//! One request and its reply.

use std::collections::BTreeMap;
use std::fmt;

use bytes::Bytes;
use futures::future::BoxFuture;
use http::{HeaderMap, HeaderName, Method, Version};
use http_body_util::BodyExt;
use hyper::body::Incoming;
use serde::{Deserialize, Serialize};

use super::{Body, Client, Connection, Error, Handshake, eventually, full, within};

/// Awaiting it gives the reply, and fails the test if there is none.
#[derive(Clone)]
#[must_use = "a request is sent by awaiting it"]
pub struct Request {
    client: Client,
    connection: Option<Connection>,
    method: Method,
    url: String,
    headers: HeaderMap,
    body: Bytes,
}

impl Request {
    pub fn new(client: Client, connection: Option<Connection>, method: &str, url: &str) -> Self {
        let (headers, body) = Default::default();
        Self { client, connection, method: method.parse().unwrap(), url: url.into(), headers, body }
    }

    pub fn header(mut self, name: &str, value: &str) -> Self {
        self.headers.append(name.parse::<HeaderName>().unwrap(), value.parse().unwrap());
        self
    }

    pub fn body(self, body: impl Into<Bytes>) -> Self {
        Self { body: body.into(), ..self }
    }

    pub async fn try_send(&self) -> Result<Reply, Error> {
        Reply::read(self.open(full(self.body.clone())).await?).await
    }

    /// Sends `body` instead, and returns as soon as the reply's head has come.
    pub async fn open(&self, body: Body) -> Result<http::Response<Incoming>, Error> {
        let connection = match &self.connection {
            Some(connection) => connection.clone(),
            None => self.client.try_connect(&self.url).await?,
        };
        let mut request = http::Request::builder().method(&self.method).uri(&self.url).body(body).unwrap();
        *request.headers_mut() = self.headers.clone();
        let mut response = within(&format!("the reply to {self}"), connection.send(request)).await?;
        response.extensions_mut().insert(connection.tls);
        Ok(response)
    }

    /// Repeats the request, through failed connections too, until a reply passes.
    pub async fn until(&self, passes: impl Fn(&Reply) -> bool) -> Reply {
        eventually(&format!("the right reply to {self}"), async || match self.try_send().await {
            Ok(reply) if passes(&reply) => Ok(reply),
            other => Err(other),
        })
        .await
    }

    pub async fn until_status(&self, status: u16) -> Reply {
        self.until(|reply| reply.status == status).await
    }
}

impl IntoFuture for Request {
    type Output = Reply;
    type IntoFuture = BoxFuture<'static, Reply>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(async move { self.try_send().await.unwrap_or_else(|error| panic!("{self} failed: {error:?}")) })
    }
}

impl fmt::Display for Request {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{} {}", self.method, self.url)
    }
}

pub struct Reply {
    pub status: u16,
    pub version: Version,
    pub headers: HeaderMap,
    pub body: Bytes,
    pub trailers: HeaderMap,
    pub tls: Option<Handshake>,
}

impl Reply {
    pub async fn read(response: http::Response<Incoming>) -> Result<Self, Error> {
        let (mut head, body) = response.into_parts();
        let body = within("the reply's body", body.collect()).await?;
        Ok(Self {
            status: head.status.as_u16(),
            version: head.version,
            headers: head.headers,
            trailers: body.trailers().cloned().unwrap_or_default(),
            body: body.to_bytes(),
            tls: head.extensions.remove().flatten(),
        })
    }

    /// A header that is there at most once.
    #[track_caller]
    pub fn header(&self, name: &str) -> Option<&str> {
        only(name, self.headers.get_all(name).iter().map(|value| value.to_str().unwrap()).collect())
    }

    pub fn text(&self) -> &str {
        str::from_utf8(&self.body).unwrap_or("(not UTF-8)")
    }

    #[track_caller]
    pub fn json(&self) -> serde_json::Value {
        serde_json::from_slice(&self.body).unwrap_or_else(|_| panic!("not JSON: {self:?}"))
    }

    /// In a page of metrics, the sum of the series with this name and these labels; none if there is no such series.
    pub fn metric(&self, name: &str, labels: &[(&str, &str)]) -> Option<f64> {
        let series = self.text().lines().filter(|line| {
            line.split(['{', ' ']).next() == Some(name)
                && labels.iter().all(|(label, value)| line.contains(&format!("{label}=\"{value}\"")))
        });
        series.map(|line| line.rsplit(' ').next().unwrap().parse().unwrap()).reduce(|a: f64, b| a + b)
    }

    /// What the echo backend saw.
    #[track_caller]
    pub fn echo(&self) -> Echo {
        serde_json::from_slice(&self.body).unwrap_or_else(|_| panic!("not from the echo backend: {self:?}"))
    }
}

impl fmt::Debug for Reply {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{:?} {} {:?} {:.2000}", self.version, self.status, self.headers, self.text())
    }
}

/// A request as a backend saw it.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Echo {
    /// The port of the backend that answered.
    pub port: u16,
    /// Counts that backend's connections from 1, so equal numbers show reuse.
    pub connection: usize,
    pub method: String,
    /// The path and query.
    pub target: String,
    /// `HTTP/1.1` or `HTTP/2.0`.
    pub version: String,
    /// The Host header, or else `:authority`.
    pub host: String,
    pub headers: BTreeMap<String, Vec<String>>,
    pub body: String,
    pub trailers: BTreeMap<String, Vec<String>>,
    pub sni: Option<String>,
    /// The subject of the client's certificate.
    pub client: Option<String>,
}

impl Echo {
    /// A header, by its name in lower case, that is there at most once.
    #[track_caller]
    pub fn header(&self, name: &str) -> Option<&str> {
        only(name, self.headers.get(name).into_iter().flatten().map(String::as_str).collect())
    }
}

#[track_caller]
fn only<'a>(name: &str, values: Vec<&'a str>) -> Option<&'a str> {
    assert!(values.len() <= 1, "{name} is there several times: {values:?}");
    values.first().copied()
}
