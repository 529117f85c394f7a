//! What is secret is shown nowhere.

use base64::prelude::{BASE64_STANDARD, Engine};

use super::*;

#[tokio::test]
async fn no_key_password_token_or_cookie_reaches_a_log_a_metric_a_problem_or_the_admin_port() {
    let web = Backend::serve(async |_| respond(200, &[("set-cookie", "id=hush-from-backend")], ""));
    let garbled = Backend::raw(async |mut peer| peer.send("HTTP/1.1 200 OK\r\nSet-Cookie: hush\0\r\n\r\n").await);
    let (ca, dead) = (Ca::new("own"), loopback(free_port()));
    let (cert, other) = (ca.issue(&["own.test"]), ca.issue(&["broken.test"]));
    let own = "{hosts: [own.test], tls: {secret: own}, basicAuth: {secret: users}, routes: [{proxy: {service: web}}]}";
    let auth_url = format!("http://{}/", web.address);
    let cached = [("auth-url", &*auth_url), ("auth-cache-key", "$http_authorization")];
    let objects = yaml![
        web.service("web"),
        garbled.service("garbled"),
        cert.secret("own"),
        Cert { key: cert.key.clone(), ..other }.secret("mismatched"),
        secret("users", &[("auth", "ann:{PLAIN}hush-password")]),
        secret("bad-users", &[("auth", "hush-without-a-colon\nann:$9$hush-hash")]),
        object("v1", "Secret", "bad-base64", "data: {auth: 'hush!'}"),
        object("v1", "Secret", "bad-shape", "stringData: hush-in-the-wrong-place"),
        site("own", own),
        site("broken", "{hosts: [broken.test], tls: {secret: mismatched}, routes: [{respond: {}}]}"),
        plain("bad", "{basicAuth: {secret: bad-users}}, {basicAuth: {secret: bad-base64}}, {respond: {}}"),
        plain("garbled", "{proxy: {service: garbled}}"),
        plain("dead", &format!("{{forwardAuth: {{url: 'http://{dead}/'}}, respond: {{}}}}")),
        plain(
            "set",
            "{requestHeaders: {set: {Authorization: Bearer hush-set, Cookie: id=hush-set}}, proxy: {service: web}}"
        ),
        plain("keyed", "{rateLimits: [{requests: 1, per: 1h, key: '{header.Authorization}'}], proxy: {service: web}}"),
        with_annotations("cached", &cached),
    ];
    let mut lintel = Lintel::with(objects).args(["--log-level", "trace"]).start().await;
    let login = BASE64_STANDARD.encode("ann:hush-password");
    let hosts = ["bad", "garbled", "dead", "set", "keyed", "cached", "unknown"];
    let urls: Vec<_> =
        hosts.iter().map(|host| format!("http://{host}.test/")).chain(["https://own.test/".into()]).collect();
    let mut statuses = Vec::new();
    for client in [lintel.trust(&ca.pem), lintel.trust(&ca.pem).h2()] {
        for url in &urls {
            let request = client.get(&format!("{url}?token=hush")).header("authorization", &format!("Basic {login}"));
            let request = request.header("cookie", "id=hush").header("referer", "https://a.test/?token=hush");
            statuses.push(request.header("proxy-authorization", "Bearer hush").await.status);
        }
    }
    assert_eq!(statuses[..urls.len()], [503, 502, 502, 200, 200, 200, 404, 200]);
    let mut malformed = lintel.raw("http://any").await;
    malformed.send("GET / HTTP/1.1\r\nHost: set.test\r\nAuthorization: hush\0\r\n\r\n").await;
    assert!(malformed.read_head().await.contains(" 400 "));

    let mut shown = vec![("metrics".to_owned(), lintel.probe("/metrics").await.text().to_owned())];
    let paths = ["/config", "/problems", "/certificates", "/upstreams"].map(String::from);
    for path in paths.into_iter().chain(urls.iter().map(|url| format!("/explain?url={url}"))) {
        shown.push((path.clone(), lintel.inspect(&path).await.text().into()));
    }
    for command in ["check", "config"] {
        let Ran { stdout, stderr, .. } = lintel.files().lintel(&[command, "-f", "main.yaml"]);
        shown.push((command.into(), stdout + &stderr));
    }
    lintel.stop().await;
    shown.extend([("the log".into(), lintel.process.stderr()), ("the access log".into(), lintel.process.stdout())]);
    let secrets = ["hush", &login, cert.key.lines().nth(2).unwrap()];
    let leaks = |(place, text): &(String, String)| {
        assert!(!text.is_empty(), "{place}");
        let line = text.lines().find(|line| secrets.iter().any(|secret| line.contains(secret)))?;
        Some(format!("{place}: {line}"))
    };
    assert_eq!(shown.iter().filter_map(leaks).collect::<Vec<_>>(), [""; 0]);
}
