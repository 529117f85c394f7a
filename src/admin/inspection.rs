//! Read-only JSON about what is being served, and the page that shows it.

use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;

use http::header::{CONTENT_SECURITY_POLICY, HOST};
use http::request::Parts;
use http::{HeaderValue, Request, StatusCode};
use serde::Serialize;

use super::{Response, parameter, rendered, reply, text};
use crate::app::State;
use crate::model::{Bind, Config, Host};
use crate::proxy;

pub async fn answer(request: Parts, state: Arc<State>) -> Response {
    if !is_addressed_to_us(&request) {
        return text(StatusCode::MISDIRECTED_REQUEST, "reach this port as localhost or by its IP address");
    }
    if let Some((_, content_type, body)) = PAGE.iter().find(|(path, ..)| *path == request.uri.path()) {
        let mut response = reply(StatusCode::OK, content_type, *body);
        response.headers_mut().insert(CONTENT_SECURITY_POLICY, HeaderValue::from_static(POLICY));
        return response;
    }
    let Some(config) = state.config() else {
        return text(StatusCode::SERVICE_UNAVAILABLE, "no config is being served yet");
    };
    match request.uri.path() {
        "/config" => json(move || config).await,
        "/problems" => json(move || state.findings().iter().cloned().collect::<Vec<_>>()).await,
        "/certificates" => json(move || state.certificates.states()).await,
        "/upstreams" => json(move || state.proxy.upstreams()).await,
        "/explain" => match question(&request, &config) {
            Ok((bind, asked)) => json(move || proxy::explain(&config, bind, asked, Ipv4Addr::LOCALHOST.into())).await,
            Err(mistake) => text(StatusCode::BAD_REQUEST, &mistake),
        },
        _ => text(StatusCode::NOT_FOUND, "this port has /, /config, /problems, /certificates, /upstreams and /explain"),
    }
}

/// A web page can point a name of its own at 127.0.0.1 and so read a forwarded port. Its requests carry that name.
fn is_addressed_to_us(request: &Parts) -> bool {
    let host = request.headers.get(HOST).and_then(|host| Host::normalise(host.to_str().ok()?));
    host.is_some_and(|host| host == "localhost" || host.parse::<IpAddr>().is_ok())
}

/// The request to explain, and the port that it would reach.
fn question(request: &Parts, config: &Config) -> Result<(Bind, Request<()>), String> {
    let url = parameter(request, "url").unwrap_or_default();
    let method = parameter(request, "method").unwrap_or_else(|| "GET".into());
    let asked = Request::builder().method(&*method).uri(url.trim()).body(()).ok();
    let asked = asked.filter(|asked| matches!(asked.uri().scheme_str(), Some("http" | "https")));
    let asked = asked.ok_or("give a whole URL, such as https://shop.example.com/cart")?;
    // In file mode the main ports are seldom 80 and 443, and a URL without one means them all the same.
    let main = if asked.uri().scheme_str() == Some("https") { Bind::Https } else { Bind::Http };
    let bind = config.listener(asked.uri()).or_else(|why| asked.uri().port().is_none().then_some(main).ok_or(why))?;
    Ok((bind, asked))
}

async fn json<T: Serialize>(value: impl FnOnce() -> T + Send + 'static) -> Response {
    rendered("application/json", move || serde_json::to_string_pretty(&value()).map(|text| text + "\n")).await
}

const PAGE: [(&str, &str, &str); 3] = [
    ("/", "text/html; charset=utf-8", include_str!("page/index.html")),
    ("/page.css", "text/css; charset=utf-8", include_str!("page/page.css")),
    ("/page.js", "text/javascript; charset=utf-8", include_str!("page/page.js")),
];
const POLICY: &str = "default-src 'self'; img-src data:; base-uri 'none'; form-action 'self'; frame-ancestors 'none'";
