//! HTTP/3, with ngtcp2's client.

use super::*;

const ON: &str = "listeners: [{name: https, http3: true}]";

/// A port that is free for UDP as well.
async fn start(objects: String) -> Lintel {
    Lintel::with(objects).args(["--https", &loopback(free_port()).to_string()]).start().await
}

/// What the client printed, which includes the response's headers, and the body.
fn fetch(lintel: &Lintel, sni: &str, url: &str, arguments: &[&str]) -> (String, String) {
    let folder = Folder::default();
    let mut client = tool("gtlsclient");
    client
        .args(["--no-quic-dump", "--no-http-dump", "--exit-on-all-streams-close", "--sni", sni, "--download"])
        .arg(folder.path(""));
    let ran = client.args(arguments).args(["127.0.0.1", &lintel.https.port().to_string(), url]).run();
    let headers = ran.stderr.lines().filter(|line| line.starts_with("http: stream")).collect::<Vec<_>>().join("\n");
    (headers, std::fs::read_to_string(folder.path("file")).unwrap_or_default())
}

#[tokio::test]
async fn http3_is_advertised_and_served_only_while_it_is_on() {
    let web = Backend::echo();
    let off = yaml![web_site("{}"), web.service("web")];
    let lintel = start(off.clone()).await;
    assert_eq!(lintel.get("https://web.test/").until_status(200).await.header("alt-svc"), None);

    lintel.apply(yaml![off, lintel_config(ON)]).await;
    let advertised = format!("h3=\":{}\"; ma=86400", lintel.https.port());
    assert_eq!(lintel.h2().get("https://web.test/").await.header("alt-svc"), Some(&*advertised));
    let (headers, body) = fetch(&lintel, "web.test", "https://web.test/a%2Fb/file", &[]);
    assert!(["[:status: 200]", "[server: lintel]", "[date: "].iter().all(|line| headers.contains(line)), "{headers}");
    let seen: Echo = serde_json::from_str(&body).unwrap();
    assert_eq!((&*seen.target, &*seen.host, seen.header("transfer-encoding")), ("/a%2Fb/file", "web.test", None));
    assert_eq!(lintel.access_log("/file").await["protocol"], "HTTP/3.0");

    let (folder, large) = (Folder::default(), "x".repeat(300_000));
    let upload = folder.write("upload", &large).display().to_string();
    let (_, body) =
        fetch(&lintel, "web.test", "https://web.test/file", &["--quiet", "--http-method", "POST", "--data", &upload]);
    assert_eq!(serde_json::from_str::<Echo>(&body).unwrap().body, large);

    lintel.apply(off).await;
    eventually("the UDP port to be free", async || std::net::UdpSocket::bind(lintel.https)).await;
}

#[tokio::test]
async fn http3_keeps_to_each_hosts_client_certificate_policy() {
    let (ca, folder) = (Ca::new("clients"), Folder::default());
    let routes = "routes: [{respond: {status: 200, body: 'hello {tls.client.subject}'}}]";
    let guarded = site(
        "guarded",
        &format!("{{hosts: [guarded.test], tls: {{clientCertificates: {{ca: {{secret: ca}}}}}}, {routes}}}"),
    );
    let lintel = start(yaml![
        guarded,
        site("open", &format!("{{hosts: [open.test], {routes}}}")),
        ca.secret("ca"),
        lintel_config(ON)
    ])
    .await;
    let cert = ca.issue(&["me"]);
    until_certified(&lintel, "open.test").await;
    until_certified(&lintel.identity(&cert), "guarded.test").await;

    let (pem, key) =
        (folder.write("pem", &cert.pem).display().to_string(), folder.write("key", &cert.key).display().to_string());
    let url = "https://guarded.test/file";
    assert_eq!(fetch(&lintel, "guarded.test", url, &["--cert", &pem, "--key", &key]).1, "hello CN=me");
    assert!(!fetch(&lintel, "guarded.test", url, &[]).0.contains(":status"));
    assert!(fetch(&lintel, "open.test", url, &[]).0.contains("[:status: 421]"));
}
