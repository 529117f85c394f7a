//! Whom Lintel trusts: clients and backends with the certificates that people really make, and password files.

mod backends;
mod clients;
mod like_nginx;
mod passwords;
mod revocation;
mod server_names;

use serde_json::json;

use crate::ingress::{ingress_of, rule};
use crate::support::*;

/// Lintel with HTTP/3, an echo as `web`, and a certificate for `*.shop.test` in the Secret `cert`.
struct Scene {
    lintel: Lintel,
    /// Trusts that certificate.
    client: Client,
    base: String,
    _web: Backend,
}

impl Scene {
    async fn start(objects: String) -> Self {
        let (web, ca) = (Backend::echo(), Ca::new("server"));
        let config = lintel_config("listeners: [{name: https, http3: true}]");
        let base = yaml![web.service("web"), ca.issue(&["*.shop.test"]).secret("cert"), config];
        let lintel = Lintel::with(yaml![base, objects]).args(["--https", &loopback(free_port()).to_string()]);
        let lintel = lintel.start().await;
        Self { client: lintel.trust(&ca.pem), lintel, base, _web: web }
    }

    async fn apply(&self, objects: String) {
        self.lintel.apply(yaml![self.base, objects]).await;
    }

    /// Zero if the handshake fails.
    async fn status(&self, name: &str, identity: &Cert) -> u16 {
        status(&self.client.identity(identity), name).await
    }
}

async fn status(client: &Client, name: &str) -> u16 {
    client.get(&url(name)).try_send().await.map_or(0, |reply| reply.status)
}

fn url(name: &str) -> String {
    format!("https://{name}.shop.test/")
}

/// An Ingress for `NAME.shop.test`, with ingress-nginx's annotations.
fn ingress_with(name: &str, service: &str, annotations: &[(&str, &str)]) -> String {
    let host = format!("{name}.shop.test");
    let spec =
        json!({"tls": [{"hosts": [host], "secretName": "cert"}], "rules": [rule(&host, &[("Prefix", "/", service)])]});
    let keys: Vec<_> = annotations.iter().map(|(key, _)| format!("nginx.ingress.kubernetes.io/{key}")).collect();
    let pairs: Vec<_> = keys.iter().zip(annotations).map(|(key, (_, value))| (&**key, *value)).collect();
    annotated(&ingress_of(name, spec), &pairs)
}

/// An Ingress that verifies clients against the Secret `clients`.
fn guarded_ingress(name: &str, mode: &str) -> String {
    ingress_with(name, "web", &[("auth-tls-secret", "clients"), ("auth-tls-verify-client", mode)])
}

/// A Site for `NAME.shop.test` that answers with its verdict on the client.
fn guarded_site(name: &str, settings: &str) -> String {
    let routes = "routes: [{respond: {status: 200, body: '{tls.client.result}'}}]";
    site(
        name,
        &format!("{{hosts: [{name}.shop.test], tls: {{secret: cert, clientCertificates: {settings}}}, {routes}}}"),
    )
}

const BY_SECRET: &str = "{ca: {secret: clients}}";
