//! Compressed responses.

use std::sync::Mutex;

use super::*;

fn text() -> String {
    (0..60_000).map(|number| format!("line {number}\n")).collect()
}

#[tokio::test]
async fn curl_decodes_each_encoding_and_the_clients_weights_choose_among_them() {
    let web = Backend::serve(async |_| respond(200, &[("content-type", "text/plain"), ("etag", "\"v1\"")], text()));
    let lintel =
        Lintel::start(yaml![web.service("web"), plain_site("compress: {}\nroutes: [{proxy: {service: web}}]")]).await;
    for (accepted, chosen) in
        [("gzip", "gzip"), ("gzip, br", "br"), ("*", "zstd"), ("zstd;q=0, br;q=0.5, gzip", "gzip")]
    {
        let reply = lintel.get(&url("/")).header("accept-encoding", accepted).await;
        let headers = ["content-encoding", "vary", "etag"].map(|name| reply.header(name).unwrap());
        assert_eq!(headers, [chosen, "Accept-Encoding", "W/\"v1\""]);
        assert!(reply.body.len() < text().len() / 3);
        assert!(
            lintel.curl(&["--compressed", "-H", &format!("Accept-Encoding: {accepted}"), &url("/")]).ok() == text()
        );
    }
    let plain = lintel.get(&url("/")).await;
    assert_eq!((plain.header("content-encoding"), plain.header("vary")), (None, Some("Accept-Encoding")));
}

#[tokio::test]
async fn what_is_small_packed_partial_or_exempt_is_left_alone() {
    let web = Backend::serve(async |request: http::Request<_>| {
        let html = ("content-type", "text/html");
        match request.uri().path() {
            "/small" => respond(200, &[html], "short"),
            "/image" => respond(200, &[("content-type", "image/png")], text()),
            "/encoded" => respond(200, &[html, ("content-encoding", "br")], text()),
            "/partial" => respond(206, &[html], text()),
            "/fixed" => respond(200, &[html, ("cache-control", "public, no-transform")], text()),
            _ => respond(200, &[html], text()),
        }
    });
    let fields = "
        compress: {}
        routes:
          - {match: {path: /off}, compress: {encodings: []}}
          - {match: {path: /only-css}, compress: {types: [text/css]}}
          - {match: {path: /only-huge}, compress: {minSize: 10Mi}}
          - proxy: {service: web}";
    let lintel = Lintel::start(yaml![web.service("web"), plain_site(fields)]).await;
    for target in ["/", "/small", "/image", "/encoded", "/partial", "/fixed", "/off", "/only-css", "/only-huge"] {
        let reply = lintel.get(&url(target)).header("accept-encoding", "gzip").await;
        assert_eq!(reply.header("content-encoding") == Some("gzip"), target == "/", "{target}");
    }
}

#[tokio::test]
async fn each_server_sent_event_reaches_the_client_before_the_next_is_written() {
    for (settings, encoding) in [("{}", "gzip"), (EVENTS, "gzip"), (EVENTS, "br"), (EVENTS, "zstd")] {
        let (writer, body) = streamed();
        let body = Mutex::new(Some(body));
        let web = Backend::serve(move |_| {
            std::future::ready(
                respond(200, &[("content-type", "text/event-stream")], "")
                    .map(|_| body.lock().unwrap().take().unwrap()),
            )
        });
        let fields = format!("compress: {settings}\nroutes: [{{proxy: {{service: web}}}}]");
        let lintel = Lintel::start(yaml![web.service("web"), plain_site(&fields)]).await;
        let mut curl = tool("curl");
        curl.args([
            "--silent",
            "--no-buffer",
            "--compressed",
            "--dump-header",
            "-",
            "--noproxy",
            "*",
            "-H",
            "Host: a.test",
            "-H",
        ]);
        let curl =
            Process::spawn(curl.arg(format!("Accept-Encoding: {encoding}")).arg(format!("http://{}/", lintel.http)));
        for event in ["data: one\n\n", "data: two\n\n"] {
            writer.send(event).await;
            eventually(&format!("{event:?} as {encoding}"), async || curl.stdout().ends_with(event)).await;
        }
        assert_eq!(curl.stdout().to_lowercase().contains(&format!("content-encoding: {encoding}")), settings == EVENTS);
    }
}

const EVENTS: &str = "{types: [text/event-stream]}";
