//! ingress-nginx's annotations and class, on real requests.

mod access;
mod backends;
mod balancing;
mod class;
mod client_tls;
mod effects;
mod headers;
mod internal;
mod protections;
mod redirects;
mod report;
mod snippets;
mod tracing;
mod variables;

use std::fmt;

use serde_json::{Value, json};

use crate::ingress::{ingress_of, rule};
use crate::support::*;

/// An Ingress that sends `/` of `NAME.test` to the Service `web`, until it is told otherwise.
#[derive(Clone)]
struct Ingress {
    name: String,
    host: String,
    service: String,
    paths: Vec<(String, String)>,
    tls: Value,
    class: &'static str,
    annotations: Vec<String>,
}

/// Each annotation is `name: value`, without the prefix.
fn with(name: &str, annotations: &[&str]) -> Ingress {
    Ingress {
        name: name.into(),
        host: format!("{}.test", name.rsplit('/').next().unwrap()),
        service: "web".into(),
        paths: Vec::new(),
        tls: Value::Null,
        class: "lintel",
        annotations: annotations.iter().map(|&annotation| annotation.into()).collect(),
    }
}

impl Ingress {
    fn host(self, host: &str) -> Self {
        Self { host: host.into(), ..self }
    }

    fn to(self, service: &str) -> Self {
        Self { service: service.into(), ..self }
    }

    fn path(mut self, kind: &str, path: &str) -> Self {
        self.paths.push((kind.into(), path.into()));
        self
    }

    /// Lists the host under `spec.tls`, with the Secret `cert`.
    fn tls(self) -> Self {
        Self { tls: json!([{"hosts": [self.host], "secretName": "cert"}]), ..self }
    }

    fn nginx(self) -> Self {
        Self { class: "nginx", ..self }
    }
}

impl fmt::Display for Ingress {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let mut paths: Vec<_> = self.paths.iter().map(|(kind, path)| (&**kind, &**path, &*self.service)).collect();
        paths.extend(self.paths.is_empty().then_some(("Prefix", "/", &*self.service)));
        let spec = json!({"ingressClassName": self.class, "tls": self.tls, "rules": [rule(&self.host, &paths)]});
        let pairs = self.annotations.iter().map(|annotation| annotation.split_once(": ").unwrap());
        let pairs: Vec<_> = pairs.map(|(name, value)| (format!("nginx.ingress.kubernetes.io/{name}"), value)).collect();
        let pairs: Vec<_> = pairs.iter().map(|(name, value)| (&**name, *value)).collect();
        out.write_str(&annotated(&ingress_of(&self.name, spec), &pairs))
    }
}

/// Lintel serving both classes, with an echo as `web` and a certificate for every `NAME.test` in `cert`.
struct Scene {
    lintel: Lintel,
    /// Trusts that certificate.
    secure: Client,
    web: Backend,
    base: String,
}

impl Scene {
    async fn start(objects: String) -> Self {
        let (web, ca) = (Backend::echo(), Ca::new("server"));
        let names = ["a.test", "b.test", "c.test", "d.test", "e.test", "f.test", "www.a.test"];
        let base = yaml![web.service("web"), ca.issue(&names).secret("cert")];
        let lintel = Lintel::with(yaml![base, objects]).args(["--nginx-class", "nginx"]).start().await;
        Self { secure: lintel.trust(&ca.pem), lintel, web, base }
    }

    async fn apply(&self, objects: String) {
        self.lintel.apply(yaml![self.base, objects]).await;
    }

    /// A GET of `http://` and this.
    fn get(&self, rest: &str) -> Request {
        self.lintel.get(&format!("http://{rest}"))
    }

    async fn redirect(&self, rest: &str) -> (u16, String) {
        let reply = self.get(rest).await;
        (reply.status, reply.header("location").unwrap_or_default().into())
    }
}

/// The value of a request's header, for backends.
fn header_of<B>(request: &http::Request<B>, name: &str) -> String {
    request.headers().get(name).map_or("", |value| value.to_str().unwrap()).into()
}

/// The Ingresses, as one file.
fn all(ingresses: impl IntoIterator<Item = Ingress>) -> String {
    ingresses.into_iter().map(|ingress| ingress.to_string()).collect::<Vec<_>>().join("---\n")
}

/// An echo that answers with the status in `x-status`, and with each `x-reply-NAME` as the header `NAME`.
async fn obedient(request: http::Request<hyper::body::Incoming>) -> http::Response<Body> {
    let (status, asked) = (header_of(&request, "x-status").parse().ok(), request.headers().clone());
    let mut response = echo(request).await;
    *response.status_mut() = status.unwrap_or(response.status());
    for (name, value) in &asked {
        if let Some(name) = name.as_str().strip_prefix("x-reply-") {
            response.headers_mut().append(name.parse::<http::HeaderName>().unwrap(), value.clone());
        }
    }
    response
}

/// A backend that hands over each request it gets, and answers 200.
fn recorder() -> (Backend, tokio::sync::mpsc::UnboundedReceiver<Echo>) {
    let (sender, receiver) = tokio::sync::mpsc::unbounded_channel();
    let backend = Backend::serve(move |request| {
        let sender = sender.clone();
        async move {
            sender.send(Echo::of(request).await).ok();
            respond(200, &[], "")
        }
    });
    (backend, receiver)
}
