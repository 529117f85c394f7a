//! Real Chromium.

use aws_lc_rs::digest::{SHA256, digest};
use base64::prelude::{BASE64_STANDARD, Engine};

use super::*;

#[tokio::test]
async fn chromium_loads_a_page_and_opens_a_websocket_over_http2() {
    assert_eq!(visit(|_| Vec::new()).await, ["HTTP/2.0"; 3]);
}

#[tokio::test]
async fn chromium_loads_a_page_and_opens_a_websocket_over_http3() {
    let flags = |port| {
        vec![format!("--origin-to-force-quic-on=web.test:{port}"), "--enable-features=EnableWebsocketsOverHttp3".into()]
    };
    assert_eq!(visit(flags).await, ["HTTP/3.0"; 3]);
}

/// The versions in which the page, its WebSocket and its report of the echo came.
async fn visit(flags: impl Fn(u16) -> Vec<String>) -> [String; 3] {
    let web = Backend::serve(async |request| match request.uri().path() {
        "/page" => respond(200, &[("content-type", "text/html")], PAGE),
        _ => echo(request).await,
    });
    let lintel = serving_http3(web.service("web")).await;
    let handshake = lintel.raw("https://web.test").await.tls.unwrap();
    let key = BASE64_STANDARD.encode(digest(&SHA256, handshake.leaf().public_key().raw));

    let (profile, port) = (Folder::default(), lintel.https.port());
    let mut chromium = tool("chromium");
    chromium.args(["--headless", "--disable-gpu", "--no-first-run", "--disable-background-networking"]);
    chromium.args(["--disable-component-update", "--disable-sync", "--remote-debugging-port=0"]);
    chromium.args(rustix::process::geteuid().is_root().then_some("--no-sandbox"));
    chromium.arg("--host-resolver-rules=MAP web.test 127.0.0.1, MAP * ~NOTFOUND");
    chromium.arg(format!("--ignore-certificate-errors-spki-list={key}"));
    chromium.arg(format!("--user-data-dir={}", profile.path("").display()));
    let mut browser = Process::spawn(chromium.args(flags(port)).arg(format!("https://web.test:{port}/page")));

    let mut versions = [const { String::new() }; 3];
    for (version, (path, status)) in versions.iter_mut().zip([("/page", 200), ("/chat", 101), ("/heard/hello", 200)]) {
        let line = lintel.access_log(path).await;
        assert_eq!(line["status"], status, "{line}");
        *version = line["protocol"].as_str().unwrap().into();
    }
    browser.signal(Signal::TERM);
    browser.exit().await;
    versions
}

const PAGE: &str = r#"<!doctype html><script>
    const socket = new WebSocket(`wss://${location.host}/chat`);
    socket.onopen = () => socket.send("hello");
    socket.onmessage = (message) => fetch(`/heard/${message.data}`);
</script>"#;
