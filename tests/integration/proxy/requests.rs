//! Hosts, paths and headers, as clients really send them.

use super::*;

#[tokio::test]
async fn every_spelling_of_a_host_gets_its_route_and_reaches_the_backend_as_sent() {
    let web = Backend::echo();
    let lintel = serving(web.service("web")).await;
    for client in [lintel.clone(), lintel.h2()] {
        for host in ["web.test", "WEB.Test", "web.test.", "web.test:8443", "Web.Test.:443"] {
            for scheme in ["http", "https"] {
                assert_eq!(client.get(&format!("{scheme}://{host}/")).await.echo().host, host);
            }
        }
    }
    assert_eq!(lintel.get("http://other.test/").await.status, 404);
}

#[tokio::test]
async fn a_request_must_name_exactly_one_well_formed_host() {
    let web = Backend::echo();
    let lintel = serving(web.service("web")).await;
    for lines in
        ["", "Host: web.test\r\nHost: other.test\r\n", "Host: a@web.test\r\n", "Host: web.test/x\r\n", "Host:\r\n"]
    {
        assert!(
            exchange(&lintel, &format!("GET / HTTP/1.1\r\n{lines}\r\n")).await.starts_with("HTTP/1.1 400"),
            "{lines}"
        );
    }
    assert_eq!(lintel.h2().get("http://web.test/").header("host", "other.test").await.status, 400);
    assert!(
        exchange(&lintel, "CONNECT web.test:443 HTTP/1.1\r\nHost: web.test\r\n\r\n").await.starts_with("HTTP/1.1 405")
    );
    assert_eq!(web.requests(), 0);

    let mut raw = lintel.raw("http://web.test").await;
    raw.send("GET http://web.test?q HTTP/1.1\r\nHost: other.test\r\nConnection: close\r\n\r\n").await;
    let reply = raw.read_to_end().await;
    assert!(reply.contains(r#""target":"/?q""#) && !reply.contains("other.test"), "{reply}");
}

#[tokio::test]
async fn an_absolute_target_with_no_path_takes_the_route_of_the_root() {
    let routes = r#"
        hosts: [web.test]
        tls: {enabled: false}
        routes:
          - {match: {path: /}, respond: {status: 403}}
          - respond: {body: open}"#;
    let lintel = Lintel::start(yaml![site("web", routes)]).await;
    for target in ["http://web.test", "http://web.test?a", "http://web.test#a", "http://web.test?#"] {
        let reply = exchange(&lintel, &format!("GET {target} HTTP/1.1\r\nHost: web.test\r\n\r\n")).await;
        assert!(reply.starts_with("HTTP/1.1 403"), "{target}: {reply}");
    }
}

#[tokio::test]
async fn escapes_are_forwarded_as_they_came_also_through_a_rewrite() {
    let web = Backend::echo();
    let routes = r#"
        hosts: [web.test]
        tls: {enabled: false}
        routes:
          - {match: {path: /api/*}, stripPrefix: /api, proxy: {service: web}}
          - {replacePath: {regex: "^/old/(.*)", with: "/new/{re.1}"}, proxy: {service: web}}"#;
    let lintel = Lintel::start(yaml![site("web", routes), web.service("web")]).await;
    for (sent, seen) in [
        ("/a%2Fb/%24x%20y?q=%2F&r=a+b", "/a%2Fb/%24x%20y?q=%2F&r=a+b"),
        ("/api/a%2fb%24?q=%26", "/a%2fb%24?q=%26"),
        ("/%61pi/caf%C3%A9", "/caf%C3%A9"),
        ("/old/a%2Fb%3Fc", "/new/a%2Fb%3Fc"),
    ] {
        assert_eq!(lintel.get(&format!("http://web.test{sent}")).await.echo().target, seen);
    }
}

#[tokio::test]
async fn no_spelling_of_a_path_steps_around_a_protected_route() {
    let web = Backend::echo();
    let routes = "
        hosts: [web.test]
        tls: {enabled: false}
        routes:
          - {match: {path: /admin/*}, respond: {status: 403}}
          - proxy: {service: web}";
    let lintel = Lintel::start(yaml![site("web", routes), web.service("web")]).await;
    let refused = [
        "//admin/x",
        "/./admin/x",
        "/a/../admin/x",
        "/a/%2e%2E/admin/x",
        "/%61dmin/x",
        "/admin%2Fx",
        "/%2Fadmin/x",
        "/admin/%0a",
    ];
    let ambiguous =
        ["/a/..%2Fadmin/x", "/a%2F..%2Fadmin/x", "/a/..;/admin/x", "/a/..%5Cadmin/x", "/admin%00/x", "/%zz"];
    for client in [lintel.clone(), lintel.h2()] {
        for (paths, status) in [(&refused[..], 403), (&ambiguous[..], 400)] {
            for path in paths {
                assert_eq!(client.get(&format!("http://web.test{path}")).await.status, status, "{path}");
            }
        }
    }
    assert_eq!(web.requests(), 0);
    assert_eq!(lintel.get("http://web.test/admin/..//public/./x").await.echo().target, "/public/x");
}

#[tokio::test]
async fn a_long_table_keeps_its_order() {
    let routes = (0..60).map(|n| format!("{{match: {{path: /p{n}/*}}, respond: {{status: 200, body: p{n}}}}}"));
    let first = "{match: {path: /p7/x}, respond: {status: 200, body: first}}";
    let late = "{match: {path: /p8/x}, respond: {status: 200, body: late}}";
    let spec = format!(
        "{{hosts: [web.test], tls: {{enabled: false}}, routes: [{first}, {}, {late}]}}",
        routes.collect::<Vec<_>>().join(", ")
    );
    let lintel = Lintel::start(site("web", &spec)).await;
    for (path, body) in
        [("/p7/x", "first"), ("/p7/y", "p7"), ("/p8/x", "p8"), ("/p59/", "p59"), ("/p60/", "404 Not Found\n")]
    {
        assert_eq!(lintel.get(&format!("http://web.test{path}")).await.text(), body);
    }
}

#[tokio::test]
async fn versions_of_http_are_translated_field_by_field() {
    let web = Backend::echo();
    let lintel = serving(web.service("web")).await;
    let seen = lintel
        .h2()
        .request("POST", "https://web.test/")
        .header("cookie", "a=1")
        .header("cookie", "b=2")
        .body("x")
        .await
        .echo();
    assert_eq!(
        (&*seen.version, seen.header("cookie"), seen.header("host")),
        ("HTTP/1.1", Some("a=1; b=2"), Some("web.test"))
    );
    assert_eq!((seen.header("content-length"), seen.header("transfer-encoding")), (Some("1"), None));
    let seen = lintel.h2().get("https://web.test/").await.echo();
    assert_eq!((seen.header("content-length"), seen.header("transfer-encoding")), (None, None));

    lintel.apply(yaml![web_site("{}"), web.service("web").with("appProtocol", "kubernetes.io/h2c")]).await;
    let request =
        lintel.request("POST", "http://web.test:81/").header("connection", "keep-alive, x-hop").header("x-hop", "1");
    let seen = request.header("keep-alive", "timeout=5").header("te", "gzip, trailers").body("x").await.echo();
    assert_eq!(
        (&*seen.version, &*seen.host, &*seen.body, seen.header("te")),
        ("HTTP/2.0", "web.test:81", "x", Some("trailers"))
    );
    for name in ["host", "connection", "x-hop", "keep-alive"] {
        assert_eq!(seen.header(name), None, "{name}");
    }
}

#[tokio::test]
async fn a_response_loses_its_hop_headers_and_gains_server_and_date() {
    let web = Backend::raw(async |mut peer| {
        peer.read_head().await;
        let hints = "HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n";
        let head = "HTTP/1.1 200 OK\r\nConnection: close, X-Hop\r\nX-Hop: 1\r\nKeep-Alive: 5\r\nSet-Cookie: a\r\nSet-Cookie: b\r\nX-Empty:\r\n\r\n";
        peer.send(format!("{hints}{head}until close")).await;
    });
    let lintel = serving(web.service("web")).await;
    for client in [lintel.clone(), lintel.h2()] {
        let reply = client.get("https://web.test/").await;
        assert_eq!(
            (reply.text(), reply.header("server"), reply.header("x-empty")),
            ("until close", Some("lintel"), Some(""))
        );
        assert_eq!((reply.header("x-hop"), reply.header("keep-alive"), reply.header("connection")), (None, None, None));
        assert!(reply.header("date").is_some() && reply.headers.get_all("set-cookie").iter().count() == 2);
    }
}

#[tokio::test]
async fn head_and_bodiless_statuses_keep_the_connection_usable() {
    let web = Backend::serve(async |request| {
        respond(request.uri().path()[1..].parse().unwrap(), &[("server", "own")], "12345")
    });
    let lintel = serving(web.service("web")).await;
    for client in [lintel.clone(), lintel.h2()] {
        let connection = client.connect("http://web.test").await;
        let reply = connection.request("HEAD", "http://web.test/200").await;
        assert_eq!(
            (reply.header("content-length"), reply.header("server"), reply.text()),
            (Some("5"), Some("own"), "")
        );
        for status in [204, 304, 200] {
            let reply = connection.get(&format!("http://web.test/{status}")).await;
            assert_eq!((reply.status, reply.body.len()), (status, if status == 200 { 5 } else { 0 }));
        }
        assert_eq!(connection.request("HEAD", "http://other.test/").await.status, 404);
    }
    assert!(exchange(&lintel, "GET /200 HTTP/1.0\r\nHost: web.test\r\n\r\n").await.starts_with("HTTP/1.0 200"));
}

#[tokio::test]
async fn large_headers_pass_both_ways() {
    let large = "x".repeat(32 << 10);
    let web = Backend::serve(async |request| {
        respond(200, &[("x-large", request.headers()["x-large"].to_str().unwrap())], "")
    });
    let lintel = serving(web.service("web")).await;
    for service in [web.service("web").with("appProtocol", "kubernetes.io/h2c"), web.service("web")] {
        lintel.apply(yaml![web_site("{}"), service]).await;
        for client in [lintel.clone(), lintel.h2()] {
            assert_eq!(
                client.get("https://web.test/").header("x-large", &large).await.header("x-large"),
                Some(&*large)
            );
        }
    }
}

#[tokio::test]
async fn ipv6_works_on_both_sides() {
    let web = Backend::with().address("[::1]:0".parse().unwrap()).echo();
    let lintel = Lintel::with(yaml![web_site("{}"), web.service("web")]).args(["--http", "[::1]:0"]).start().await;
    assert_eq!(lintel.get("http://web.test/").await.echo().header("x-forwarded-for"), Some("::1"));
}
