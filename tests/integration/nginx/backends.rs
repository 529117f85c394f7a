//! Protocols, TLS, timeouts, retries, error pages and mirrors.

use std::time::Duration;

use super::*;

#[tokio::test]
async fn backend_protocol_picks_tls_and_the_http_version_and_verifies_nothing() {
    let secure = Backend::with().tls(&Ca::new("unknown").issue(&["pod"])).echo();
    let scene = Scene::start(yaml![
        secure.service("secure"),
        with("a", &["backend-protocol: https"]).to("secure"),
        with("b", &["backend-protocol: GRPC"]),
        with("c", &["backend-protocol: GRPCS"]).to("secure"),
        with("d", &["backend-protocol: AUTO_HTTP", "ssl-redirect: false"]).tls(),
        with("e", &["backend-protocol: AUTO_HTTP"]).tls().to("secure"),
    ])
    .await;
    for (url, version) in
        [("a.test/", "HTTP/1.1"), ("b.test/", "HTTP/2.0"), ("c.test/", "HTTP/2.0"), ("d.test/", "HTTP/1.1")]
    {
        let seen = scene.get(url).await.echo();
        assert_eq!((&*seen.version, seen.sni), (version, None), "{url}");
    }
    assert_eq!(scene.secure.get("https://e.test/").await.status, 200);
    assert_eq!(scene.secure.get("https://d.test/").await.status, 502);
}

#[tokio::test]
async fn a_backend_is_verified_by_ca_name_and_depth_and_is_shown_a_client_certificate() {
    let (ca, https) = (Ca::new("backends"), "backend-protocol: HTTPS");
    let deep = ca.intermediate("middle").intermediate("low").issue(&["inner.test", "tls.default.svc"]);
    let (backend, own) = (Backend::with().mutual_tls(&deep, &ca).echo(), ca.issue(&["lintel"]));
    let verified = [https, "proxy-ssl-secret: default/mutual", "proxy-ssl-verify: on"];
    let to = |name, more: &[&str]| with(name, &[&verified[..], more].concat()).to("tls");
    let depth = "proxy-ssl-verify-depth: 2";
    let scene = Scene::start(yaml![
        backend.service("tls"),
        secret("mutual", &[("ca.crt", &ca.pem), ("tls.crt", &own.pem), ("tls.key", &own.key)]),
        to("a", &[depth, "proxy-ssl-name: inner.test", "proxy-ssl-server-name: on"]),
        to("b", &[depth]),
        to("c", &[depth, "proxy-ssl-name: other.test"]),
        to("d", &[]),
        with("e", &[https, "proxy-ssl-secret: missing"]).to("tls"),
    ])
    .await;
    let seen = scene.get("a.test/").await.echo();
    assert_eq!((seen.sni.as_deref(), seen.client.as_deref()), (Some("inner.test"), Some("CN=lintel")));
    assert_eq!(scene.get("b.test/").await.echo().sni, None);
    for (url, status) in [("c.test/", 502), ("d.test/", 502), ("e.test/", 503)] {
        assert_eq!(scene.get(url).await.status, status, "{url}");
    }
}

#[tokio::test]
async fn only_the_listed_tls_versions_are_offered() {
    let (sender, mut offers) = tokio::sync::mpsc::unbounded_channel();
    let backend = Backend::raw(move |mut peer| {
        let sender = sender.clone();
        async move {
            let head = peer.read_exact(5).await;
            sender.send(peer.read_exact(usize::from(head[3]) << 8 | usize::from(head[4])).await).ok();
        }
    });
    let only = |name, version| with(name, &["backend-protocol: HTTPS", version]).to("tls");
    let ingresses = yaml![only("a", "proxy-ssl-protocols: TLSv1.2"), only("b", "proxy-ssl-protocols: TLSv1 TLSv1.3")];
    let scene = Scene::start(yaml![backend.service("tls"), ingresses]).await;
    for (url, minor) in [("a.test/", 3), ("b.test/", 4)] {
        while offers.try_recv().is_ok() {}
        assert_eq!(scene.get(url).await.status, 502);
        let supported_versions = [0, 43, 0, 3, 2, 3, minor];
        assert!(offers.recv().await.unwrap().windows(7).any(|bytes| bytes == supported_versions), "{url}");
    }
}

#[tokio::test]
async fn service_upstream_connects_to_the_cluster_ip() {
    let virtual_ip = Backend::text("through the Service");
    let spec = format!("spec: {{clusterIPs: [127.0.0.1], ports: [{{port: {}}}]}}", virtual_ip.port());
    let ingress = with("a", &["service-upstream: true"]).to("vip").to_string();
    let ingress = ingress.replace(r#""number":80"#, &format!(r#""number":{}"#, virtual_ip.port()));
    let scene = Scene::start(yaml![object("v1", "Service", "vip", &spec), ingress]).await;
    assert_eq!(scene.get("a.test/").await.text(), "through the Service");
}

#[tokio::test]
async fn each_timeout_ends_its_own_kind_of_wait() {
    let silent = Backend::raw(async |_peer| std::future::pending().await);
    let once = "proxy-next-upstream: off";
    let scene = Scene::start(yaml![
        silent.service("silent"),
        with("a", &["proxy-read-timeout: 1", once]).to("silent"),
        with("b", &["proxy-send-timeout: 1", once]).to("silent"),
        with("c", &["proxy-connect-timeout: 1", "backend-protocol: HTTPS", once]).to("silent"),
    ])
    .await;
    // The defaults of the first two are five minutes, which is beyond the deadline of a test.
    assert_eq!(scene.get("a.test/").await.status, 504);
    let (writer, body) = streamed();
    tokio::spawn(async move {
        for _ in 0..1024 {
            writer.send(vec![0; 64 << 10]).await;
        }
    });
    let _ = scene.lintel.request("POST", "http://b.test/stalled").open(body).await;
    assert_eq!(scene.lintel.access_log("/stalled").await["status"], 504);
    assert_eq!(scene.get("c.test/").await.status, 504);
    assert!(scene.lintel.inspect("/config").await.text().replace(' ', "").contains(r#""connect":"1s""#));
}

#[tokio::test]
async fn retries_follow_their_conditions_their_number_and_their_time() {
    let failing = Backend::serve(async |request| {
        let pause = header_of(&request, "x-pause").parse().unwrap_or(0);
        tokio::time::sleep(Duration::from_millis(pause)).await;
        respond(503, &[], "")
    });
    let on_503 = "proxy-next-upstream: error http_503";
    let scene = Scene::start(yaml![
        failing.service("failing"),
        with("a", &[on_503]).to("failing"),
        with("b", &["proxy-next-upstream: http_503 non_idempotent", "proxy-next-upstream-tries: 5"]).to("failing"),
        with("c", &[on_503, "proxy-next-upstream-timeout: 1"]).to("failing"),
        with("d", &[on_503, "proxy-read-timeout: 1"]).to("failing"),
    ])
    .await;
    for (method, host, pause, tries) in [
        ("GET", "a", "0", 3),
        ("POST", "a", "0", 1),
        ("POST", "b", "0", 5),
        ("GET", "c", "1100", 1),
        ("GET", "d", "50000", 1),
    ] {
        let before = failing.requests();
        scene.lintel.request(method, &format!("http://{host}.test/")).header("x-pause", pause).await;
        eventually("the tries", async || failing.requests() >= before + tries).await;
        assert_eq!(failing.requests() - before, tries, "{method} {host}");
    }
}

#[tokio::test]
async fn a_buffered_body_arrives_with_its_length_and_a_larger_one_arrives_whole() {
    let buffered = with("a", &["proxy-request-buffering: on"]);
    let scene =
        Scene::start(yaml![buffered, with("b", &["proxy-request-buffering: off"]).nginx(), with("c", &[]).nginx()])
            .await;
    for (host, size, length) in [("a", 5, Some("10")), ("b", 5, None), ("c", 5, Some("10")), ("a", 1 << 20, None)] {
        let (writer, body) = streamed();
        tokio::spawn(async move { (writer.send(vec![b'x'; size]).await, writer.send(vec![b'y'; size]).await) });
        let response = scene.lintel.request("POST", &format!("http://{host}.test/")).open(body).await.unwrap();
        let seen = Reply::read(response).await.unwrap().echo();
        assert_eq!(seen.header("content-length"), length, "{host}");
        assert!(seen.body == "x".repeat(size) + &"y".repeat(size));
    }
}

#[tokio::test]
async fn the_default_backend_answers_for_listed_errors_and_missing_endpoints() {
    let (pages, missing) = (Backend::echo(), Backend::serve(async |_| respond(404, &[], "the backend's own")));
    let custom = ["default-backend: pages", "custom-http-errors: 403, 404"];
    let own_only =
        [&custom[..], &["disable-proxy-intercept-errors: true", "denylist-source-range: 127.0.0.2"]].concat();
    let scene = Scene::start(yaml![
        pages.service("pages").port("any", 8080),
        missing.service("missing"),
        Service::new("empty"),
        with("a", &custom).to("missing"),
        with("b", &["default-backend: pages"]).to("empty"),
        with("c", &own_only).to("missing"),
        with("d", &["custom-http-errors: 404"]).to("missing"),
    ])
    .await;
    let seen = scene.get("a.test/p?q").header("accept", "text/html").await.echo();
    assert_eq!((seen.port, seen.target.split('?').next()), (pages.port(), Some("/")));
    let facts =
        ["x-code", "x-format", "x-original-uri", "x-namespace", "x-ingress-name", "x-service-name", "x-service-port"];
    assert_eq!(
        facts.map(|name| seen.header(name).unwrap()),
        ["404", "text/html", "/p?q", "default", "a", "missing", "80"]
    );
    assert_eq!(scene.get("b.test/p").await.echo().target, "/p");
    assert_eq!(scene.get("c.test/").await.text(), "the backend's own");
    assert_eq!(scene.lintel.source("127.0.0.2").get("http://c.test/").await.echo().header("x-code"), Some("403"));
    let plain = scene.get("d.test/").await;
    assert_eq!((plain.status, plain.text()), (404, "404 Not Found"));
}

#[tokio::test]
async fn a_mirror_gets_a_copy_at_its_own_url() {
    let (mirror, mut copies) = recorder();
    let target = format!("mirror-target: http://{}/copy$request_uri", mirror.address);
    let bare = with("b", &[&target, "mirror-host: shadow.test", "mirror-request-body: off"]);
    let scene = Scene::start(yaml![with("a", &[&target]), bare]).await;
    for (url, host, body) in
        [("http://a.test/p?q", &*mirror.address.to_string(), "text"), ("http://b.test/p?q", "shadow.test", "")]
    {
        assert_eq!(scene.lintel.request("POST", url).body("text").await.echo().body, "text");
        let copy = within("the copy", copies.recv()).await.unwrap();
        assert_eq!([&*copy.host, &*copy.target, &*copy.body], [host, "/copy/p?q", body]);
    }
}

#[tokio::test]
async fn fastcgi_runs_the_script_that_the_parameters_and_the_index_name() {
    let (php, scripts) = (crate::site::php::PhpFpm::start().await, Folder::default());
    scripts.write("app/start.php", "<?php echo $_SERVER['SCRIPT_NAME'], ' ', $_SERVER['MODE'];");
    let filename = format!("{}$fastcgi_script_name", scripts.path("").display());
    let annotations = ["backend-protocol: FCGI", "fastcgi-index: start.php", "fastcgi-params-configmap: params"];
    let scene = Scene::start(yaml![
        Service::new("php").endpoint(loopback(php.port)),
        config_map("params", &[("SCRIPT_FILENAME", &filename), ("MODE", "live")]),
        with("a", &annotations).to("php"),
    ])
    .await;
    assert_eq!(scene.get("a.test/app/").await.text(), "/app/start.php live");
}
