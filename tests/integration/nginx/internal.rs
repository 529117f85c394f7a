//! `X-Accel-Redirect`. The expected values are what nginx 1.22 answers, except where the manual says otherwise.

use super::*;

/// Redirects to the path in `x-to`, with the headers of a download.
fn app() -> Backend {
    Backend::serve(async |request| {
        let to = request.headers()["x-to"].clone();
        Echo::of(request).await;
        let headers = [
            ("content-type", "application/pdf"),
            ("content-disposition", "attachment"),
            ("cache-control", "private"),
            ("set-cookie", "first=1"),
            ("etag", "\"first\""),
            ("x-first", "1"),
        ];
        let mut response = respond(200, &headers, "not for the client");
        response.headers_mut().insert("x-accel-redirect", to);
        response
    })
}

/// Sends `/app` to the Service `app`, and `/stored` to `store`.
fn downloads(name: &str, annotations: &[&str]) -> String {
    let ingress = with(name, annotations).to("app").nginx().path("Prefix", "/app").to_string();
    let stored = &rule("", &[("Prefix", "/stored", "store")])["http"]["paths"][0];
    ingress.replace(r#""paths":["#, &format!(r#""paths":[{stored},"#))
}

async fn start(objects: String) -> (Scene, [Backend; 2]) {
    let (app, store) = (app(), Backend::serve(obedient));
    (Scene::start(yaml![app.service("app"), store.service("store"), objects]).await, [app, store])
}

#[tokio::test]
async fn the_named_path_is_served_as_a_get_with_the_first_responses_download_headers() {
    let annotations = ["configuration-snippet: add_header X-Route $uri;", "server-snippet: add_header X-Host 1;"];
    let (scene, _backends) = start(yaml![downloads("a", &annotations), with("b", &[]).to("app")]).await;
    let post = scene.lintel.request("POST", "http://a.test/app?own=1").body("text").header("range", "bytes=0-");
    let reply = post.header("x-to", "/stored/a b%3F.pdf?v=%202").header("x-reply-set-cookie", "second=1").await;
    let seen = reply.echo();
    assert_eq!([&*seen.method, &*seen.target, &*seen.body], ["GET", "/stored/a%20b%3F.pdf?v=%202", ""]);
    assert_eq!(seen.header("range"), Some("bytes=0-"));
    assert_eq!(Vec::from_iter(reply.headers.get_all("set-cookie")), ["first=1", "second=1"]);
    for (name, value) in [
        ("content-disposition", Some("attachment")),
        ("cache-control", Some("private")),
        ("content-type", Some("application/json")),
        ("x-route", Some("/stored/a%20b%3F.pdf")),
        ("x-host", Some("1")),
        ("etag", None),
        ("x-first", None),
        ("x-accel-redirect", None),
    ] {
        assert_eq!(reply.header(name), value, "{name}");
    }
    assert_eq!(scene.lintel.access_log("a.test").await["method"], "POST");
    assert_eq!(scene.get("a.test/app?own=1").header("x-to", "/stored/a").await.echo().target, "/stored/a");
    assert_eq!(scene.get("a.test/app").header("x-to", "/stored/a//b?c").await.echo().target, "/stored/a//b?c");
    let head = scene.lintel.request("HEAD", "http://a.test/app").header("x-to", "/stored/a").await;
    assert_eq!((head.status, head.header("content-type")), (200, Some("application/json")));
    assert_eq!(scene.get("b.test/").header("x-to", "/stored/a").await.header("x-accel-redirect"), Some("/stored/a"));
}

#[tokio::test]
async fn no_redirect_leads_to_another_objects_route_an_unsafe_path_or_an_endless_loop() {
    let neighbour = |name, path| with(name, &[]).host("a.test").path("Prefix", path).nginx();
    let inside = with("inside", &["server-snippet: location /key { internal; return 200 key; }"]);
    let (scene, [app, store]) = start(yaml![
        downloads("a", &[]),
        neighbour("own-namespace", "/stored/near"),
        neighbour("rest", "/"),
        inside.host("a.test").path("Prefix", "/inside").nginx(),
    ])
    .await;
    for (to, status) in [
        ("/stored/near/a", 404),
        ("/else", 404),
        ("/key", 404),
        ("/stored/x/../a", 404),
        ("/stored/x/%2e%2e/a", 404),
        ("/stored/a%00", 404),
        ("stored/a", 404),
        ("http://a.test/stored/a", 404),
        ("", 404),
        ("@stored", 500),
    ] {
        assert_eq!(scene.get("a.test/app").header("x-to", to).await.status, status, "{to}");
    }
    assert_eq!((scene.web.requests(), store.requests()), (0, 0));
    scene.lintel.access_log("a named location is not supported").await;
    let before = app.requests();
    assert_eq!(scene.get("a.test/app").header("x-to", "/app").await.status, 500);
    assert_eq!(app.requests() - before, 11);
}

#[tokio::test]
async fn the_target_has_its_protections_and_only_a_redirect_reaches_an_internal_location() {
    let snippet = "server-snippet: location /stored/closed { deny all; } location /key { internal; return 200 key; }";
    let (scene, _backends) = start(downloads("a", &[snippet, "limit-connections: 1", "limit-rpm: 1"])).await;
    assert_eq!(scene.get("a.test/key").await.status, 404);
    let key = scene.get("a.test/app").header("x-to", "/key").await;
    assert_eq!((key.text(), key.header("content-type")), ("key", Some("application/pdf")));
    assert_eq!(scene.get("a.test/app").header("x-to", "/stored/closed").await.status, 403);
    assert_eq!(scene.get("a.test/app").header("x-to", "/stored/;x/closed").await.status, 404);
    // Six are allowed at once, and each counts once.
    for _ in 0..3 {
        assert_eq!(scene.get("a.test/app").header("x-to", "/stored/a").await.status, 200);
    }
}

#[tokio::test]
async fn a_redirected_request_is_checked_again_with_the_headers_that_the_client_sent() {
    let (gate, mut asked) = recorder();
    let url = format!("auth-url: http://{}/", gate.address);
    let snippet = r#"configuration-snippet: proxy_set_header Cookie ""; proxy_set_header X-Via "$http_x_via+";"#;
    let users = secret("users", &[("auth", &format!("ann:{}", access::HASH))]);
    let (scene, _backends) =
        start(yaml![users, downloads("a", &[&url, snippet, "auth-type: basic", "auth-secret: users"])]).await;
    let request = scene.get("a.test/app").header("x-to", "/stored/a").header("authorization", access::LOGIN);
    let seen = request.header("cookie", "s=1").header("x-via", "client").await.echo();
    assert_eq!(["cookie", "authorization", "x-via"].map(|name| seen.header(name)), [None, None, Some("client+")]);
    for _ in 0..2 {
        assert_eq!(asked.recv().await.unwrap().header("cookie"), Some("s=1"));
    }
}

#[tokio::test]
async fn only_a_backend_can_redirect_and_its_other_accel_headers_are_hidden() {
    let snippet = "configuration-snippet: add_header X-Accel-Redirect /stored/b;";
    let (scene, _backends) = start(yaml![downloads("a", &[]), downloads("b", &[snippet])]).await;
    assert_eq!(scene.get("b.test/stored/a").header("x-accel-redirect", "/app").await.echo().target, "/stored/a");
    for (name, shown) in
        [("buffering", false), ("charset", false), ("expires", false), ("limit-rate", false), ("x", true)]
    {
        let reply = scene.get("a.test/stored/a").header(&format!("x-reply-x-accel-{name}"), "1").await;
        assert_eq!(reply.header(&format!("x-accel-{name}")).is_some(), shown, "{name}");
    }
}
