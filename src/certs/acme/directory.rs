//! The connection to one CA.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures::FutureExt;
use futures::future::BoxFuture;
use http::header::USER_AGENT;
use http::{Request, Response};
use http_body_util::BodyExt;
use instant_acme::{BodyWrapper, BytesResponse, Error, HttpClient};
use reqwest::RequestBuilder;
use serde::Deserialize;

use super::errors;
use crate::certs::backoff::{Failure, Reason};
use crate::certs::http as client;
use crate::certs::memo::Memo;
use crate::model::{Acme, Roots};

#[derive(Default)]
pub struct Directories {
    /// By URL, proxy and roots.
    known: Memo<(String, Option<http::Uri>, Roots), Result<Directory, Failure>>,
}

#[derive(Clone)]
pub struct Directory {
    pub client: reqwest::Client,
    pub new_nonce: Arc<str>,
    pub new_account: Arc<str>,
    /// Where the CA gives renewal advice, if it does.
    pub renewal_info: Option<Arc<str>>,
}

impl Directories {
    pub async fn get(&self, acme: &Acme) -> Result<Directory, Failure> {
        let key = (acme.directory.clone(), acme.proxy.as_ref().map(|proxy| proxy.0.clone()), acme.roots.clone());
        let open = async {
            let directory = Directory::open(acme).await;
            let lifetime = if directory.is_ok() { LIFETIME } else { Duration::ZERO };
            (directory, lifetime)
        };
        self.known.get(key, open).await
    }
}

impl Directory {
    async fn open(acme: &Acme) -> Result<Self, Failure> {
        #[derive(Deserialize)]
        #[serde(rename_all = "camelCase")]
        struct Urls {
            new_nonce: Arc<str>,
            new_account: Arc<str>,
            renewal_info: Option<Arc<str>>,
        }

        let client = connect(acme).map_err(|error| Failure::new(Reason::InvalidIssuer, error))?;
        let response = send(client.get(&acme.directory)).await?;
        let urls: Urls = serde_json::from_slice(response.body()).map_err(|_| {
            Failure::new(Reason::InvalidIssuer, format_args!("{} is not an ACME directory", acme.directory))
        })?;
        Ok(Self { client, new_nonce: urls.new_nonce, new_account: urls.new_account, renewal_info: urls.renewal_info })
    }
}

impl HttpClient for Directory {
    fn request(&self, request: Request<BodyWrapper<Bytes>>) -> BoxFuture<'static, Result<BytesResponse, Error>> {
        let client = self.client.clone();
        let exchange = async move {
            let (mut parts, body) = request.into_parts();
            let Ok(body) = body.collect().await;
            parts.headers.remove(USER_AGENT);
            let request = client.request(parts.method, parts.uri.to_string()).headers(parts.headers);
            let (parts, body) = send(request.body(body.to_bytes())).await?.into_parts();
            Ok(BytesResponse { parts, body: Box::new(body) })
        };
        exchange.boxed()
    }
}

pub async fn send(request: RequestBuilder) -> Result<Response<Bytes>, Failure> {
    let unreachable = |error| Failure::new(Reason::IssuerUnreachable, format_args!("cannot reach the CA: {error}"));
    let response = client::fetch(request).await.map_err(unreachable)?;
    errors::busy(&response).map_or(Ok(response), Err)
}

fn connect(acme: &Acme) -> Result<reqwest::Client, String> {
    let mut builder = client::builder(&acme.roots, TIMEOUT)?.https_only(true);
    if let Some(proxy) = &acme.proxy {
        builder = builder.proxy(reqwest::Proxy::all(proxy.0.to_string()).map_err(client::describe)?);
    }
    builder.build().map_err(client::describe)
}

const TIMEOUT: Duration = Duration::from_secs(30);
const LIFETIME: Duration = Duration::from_secs(3600);
