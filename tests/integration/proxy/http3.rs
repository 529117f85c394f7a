//! HTTP/3, with ngtcp2's client.

use super::*;

const ON: &str = "listeners: [{name: https, http3: true}]";

/// A port that is free for UDP as well.
async fn start(objects: String) -> Lintel {
    Lintel::with(objects).args(["--https", &loopback(free_port()).to_string()]).start().await
}

/// What the client printed, which includes the response's headers, and the body. Given an address, its SNI is
/// always `localhost`.
fn fetch(lintel: &Lintel, url: &str, arguments: &[&str]) -> (String, String) {
    let folder = Folder::default();
    let mut client = tool("gtlsclient");
    client.args(["--no-quic-dump", "--no-http-dump", "--exit-on-all-streams-close", "--download"]).arg(folder.path(""));
    let ran = client.args(arguments).args(["127.0.0.1", &lintel.https.port().to_string(), url]).run();
    let headers = ran.stderr.lines().filter(|line| line.starts_with("http: stream")).collect::<Vec<_>>().join("\n");
    (headers, std::fs::read_to_string(folder.path("file")).unwrap_or_default())
}

#[tokio::test]
async fn http3_is_advertised_and_served_only_while_it_is_on() {
    let web = Backend::echo();
    let off = yaml![web_site("{}").replace("web.test", "localhost"), web.service("web")];
    let lintel = start(off.clone()).await;
    assert_eq!(lintel.get("https://localhost/").until_status(200).await.header("alt-svc"), None);

    lintel.apply(yaml![off, lintel_config(ON)]).await;
    let advertised = format!("h3=\":{}\"; ma=86400", lintel.https.port());
    assert_eq!(lintel.h2().get("https://localhost/").await.header("alt-svc"), Some(&*advertised));
    let (headers, body) = fetch(&lintel, "https://localhost/a%2Fb/file", &[]);
    assert!(["[:status: 200]", "[server: lintel]", "[date: "].iter().all(|line| headers.contains(line)), "{headers}");
    let seen: Echo = serde_json::from_str(&body).unwrap();
    assert_eq!((&*seen.target, &*seen.host, seen.header("transfer-encoding")), ("/a%2Fb/file", "localhost", None));
    assert_eq!(lintel.access_log("/file").await["protocol"], "HTTP/3.0");

    let (folder, large) = (Folder::default(), "x".repeat(300_000));
    let upload = folder.write("upload", &large).display().to_string();
    let (_, body) = fetch(&lintel, "https://localhost/file", &["--quiet", "--http-method", "POST", "--data", &upload]);
    assert_eq!(serde_json::from_str::<Echo>(&body).unwrap().body, large);

    lintel.apply(off).await;
    eventually("the UDP port to be free", async || std::net::UdpSocket::bind(lintel.https)).await;
}

#[tokio::test]
async fn http3_keeps_to_each_hosts_client_certificate_policy() {
    let (ca, folder) = (Ca::new("clients"), Folder::default());
    let routes = "routes: [{respond: {status: 200, body: 'hello {tls.client.subject}'}}]";
    let sites = |guarded: &str, open: &str| {
        let guarded = format!("{{hosts: [{guarded}], tls: {{clientCertificates: {{ca: {{secret: ca}}}}}}, {routes}}}");
        yaml![
            site("guarded", &guarded),
            site("open", &format!("{{hosts: [{open}], {routes}}}")),
            ca.secret("ca"),
            lintel_config(ON)
        ]
    };
    let lintel = start(sites("guarded.test", "localhost")).await;
    until_certified(&lintel, "localhost").await;
    assert_eq!(fetch(&lintel, "https://localhost/file", &[]).1, "hello ");
    assert!(fetch(&lintel, "https://guarded.test/file", &[]).0.contains("[:status: 421]"));

    lintel.apply(sites("localhost", "open.test")).await;
    let cert = ca.issue(&["me"]);
    let [pem, key] =
        [("pem", &cert.pem), ("key", &cert.key)].map(|(name, text)| folder.write(name, text).display().to_string());
    assert_eq!(fetch(&lintel, "https://localhost/file", &["--cert", &pem, "--key", &key]).1, "hello CN=me");
    assert!(!fetch(&lintel, "https://localhost/file", &[]).0.contains(":status"));
}

#[tokio::test]
async fn http3_is_closed_to_a_peer_that_a_sites_layer4_route_shuts_out() {
    let objects = |range: &str| {
        let layer4 = format!("layer4: [{{match: {{remoteIPs: [{range}]}}, close: true}}]");
        let spec = format!("{{hosts: [localhost], {layer4}, routes: [{{respond: {{body: hello}}}}]}}");
        yaml![site("web", &spec), lintel_config(ON)]
    };
    let lintel = start(objects("192.0.2.0/24")).await;
    until_certified(&lintel, "localhost").await;
    assert_eq!(fetch(&lintel, "https://localhost/file", &[]).1, "hello");
    lintel.apply(objects("127.0.0.0/8")).await;
    assert!(!fetch(&lintel, "https://localhost/file", &[]).0.contains(":status"));
}

#[tokio::test]
async fn the_stated_length_of_an_http3_body_is_known_before_it_is_read() {
    let spec = "{hosts: [localhost], bodyLimit: 1Ki, routes: [{respond: {}}]}";
    let (lintel, folder) = (start(yaml![site("web", spec), lintel_config(ON)]).await, Folder::default());
    until_certified(&lintel, "localhost").await;
    let upload = folder.write("upload", "x".repeat(2000)).display().to_string();
    let (headers, _) = fetch(&lintel, "https://localhost/file", &["--http-method", "POST", "--data", &upload]);
    assert!(headers.contains("[:status: 413]"), "{headers}");
}

#[tokio::test]
async fn an_http3_body_arrives_whole_however_small_its_frames_and_with_empty_ones_among_them() {
    let web = Backend::echo();
    let lintel = start(yaml![web_site("{}"), web.service("web"), lintel_config(ON)]).await;
    until_certified(&lintel, "web.test").await;
    let client = lintel.http3("web.test").await;
    let response = client.send(http::Request::post("https://web.test/"), &["a", "", "b"].repeat(1000)).await;
    assert_eq!(serde_json::from_str::<Echo>(response.body()).unwrap().body, "ab".repeat(1000));
}

#[tokio::test]
async fn an_http3_request_with_a_doubtful_length_is_refused() {
    let web = Backend::echo();
    let lintel = start(yaml![web_site("{}"), web.service("web"), lintel_config(ON)]).await;
    until_certified(&lintel, "web.test").await;
    let client = lintel.http3("web.test").await;
    let cases: [(&[&str], u16); 6] =
        [(&["+2"], 400), (&["two"], 400), (&[""], 400), (&["2", "3"], 400), (&["2", "2"], 200), (&["02"], 200)];
    for (lengths, status) in cases {
        let post = http::Request::post("https://web.test/");
        let head = lengths.iter().fold(post, |head, length| head.header("content-length", *length));
        assert_eq!(client.send(head, &["ab"]).await.status(), status, "{lengths:?}");
    }
    assert_eq!(web.requests(), 2);
}

#[tokio::test]
async fn an_http3_response_has_no_header_about_the_connection_that_a_route_set() {
    let headers = "responseHeaders: {set: {Keep-Alive: timeout=5, X-Kept: kept}}";
    let spec = format!("{{hosts: [web.test], {headers}, routes: [{{respond: {{body: hello}}}}]}}");
    let lintel = start(yaml![site("web", &spec), lintel_config(ON)]).await;
    until_certified(&lintel, "web.test").await;
    let response = lintel.http3("web.test").await.send(http::Request::get("https://web.test/"), &[]).await;
    let has = |name: &str| response.headers().contains_key(name);
    assert_eq!((&**response.body(), has("x-kept"), has("keep-alive")), ("hello", true, false));
}
