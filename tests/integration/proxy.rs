//! The proxy, on real connections.

mod backends;
mod browser;
mod differential;
mod forwarding;
mod framing;
mod http3;
mod interim;
mod layer4;
mod load_balancers;
mod logins;
mod observing;
mod paths;
mod proxy_protocol;
mod requests;
mod spelling;
mod ssh;
mod streaming;
mod tls;
mod websockets;

use crate::support::*;

/// Serves `web.test` from a Service named `web`, over HTTP and HTTPS.
async fn serving(service: impl ToString) -> Lintel {
    serving_with("{}", service).await
}

/// The same, with options for the `proxy` action.
async fn serving_with(options: &str, service: impl ToString) -> Lintel {
    let lintel = Lintel::start(yaml![web_site(options), service]).await;
    until_certified(&lintel, "web.test").await;
    lintel
}

/// The same, with HTTP/3 too.
async fn serving_http3(service: impl ToString) -> Lintel {
    let objects = yaml![web_site("{}"), service, lintel_config("listeners: [{name: https, http3: true}]")];
    let lintel = Lintel::with(objects).args(["--https", &loopback(free_port()).to_string()]).start().await;
    until_certified(&lintel, "web.test").await;
    lintel
}

/// h2's own client, for what hyper's hides.
async fn http2_client(client: &Client) -> h2::client::SendRequest<bytes::Bytes> {
    let (sender, connection) = h2::client::handshake(client.h2().raw("https://web.test").await.io).await.unwrap();
    tokio::spawn(connection);
    sender
}

fn web_site(options: &str) -> String {
    let mut proxy: serde_json::Value = serde_yaml::from_str(options).unwrap();
    if proxy.get("url").is_none() && proxy.get("backends").is_none() {
        proxy["service"] = "web".into();
    }
    site("web", &format!("{{hosts: [web.test], tls: {{redirect: false}}, routes: [{{proxy: {proxy}}}]}}"))
}

/// Waits for a host's certificate without sending a request.
async fn until_certified(client: &Client, host: &str) {
    eventually("a certificate", async || client.try_raw(&format!("https://{host}")).await).await;
}

/// Sends bytes as they are, and returns the head of the response.
async fn exchange(client: &Client, request: &str) -> String {
    let mut raw = client.raw("http://web.test").await;
    raw.send(request).await;
    raw.read_head().await
}

fn example(name: &str) -> String {
    std::fs::read_to_string(repository("examples").join(name)).unwrap()
}
