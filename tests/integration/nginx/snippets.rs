//! Snippets, which are parsed and never run.

use super::*;

fn snippet(name: &str, text: &str) -> Ingress {
    with(name, &[&format!("configuration-snippet: {text}")])
}

#[tokio::test]
async fn header_directives_edit_the_request_and_the_response() {
    let text = r#"
        # As charts write it.
        more_set_headers "X-Id: $req_id" 'X-Braces: {host}';
        more_clear_headers Content-Type;
        add_header X-Many one always;
        add_header X-Many two;
        set $greeting "hello $arg_name";
        proxy_set_header X-Greeting $greeting;
        proxy_set_header X-Gone "";
        proxy_set_header l5d-dst-override $service_name.$namespace.svc:$service_port;
        client_max_body_size 1k;
        proxy_set_header Upgrade $http_upgrade;
        proxy_set_header Connection "upgrade";
        proxy_http_version 1.1;"#;
    let scene = Scene::start(yaml![snippet("a", text)]).await;
    let reply = scene.get("a.test/?name=%24host").header("x-gone", "1").await;
    let seen = reply.echo();
    assert_eq!(seen.header("l5d-dst-override"), Some("web.default.svc:80"));
    assert_eq!(scene.lintel.request("POST", "http://a.test/").body(vec![0; 2000]).await.status, 413);
    assert_eq!((seen.header("x-greeting"), seen.header("x-gone")), (Some("hello $host"), None));
    assert_eq!((reply.header("x-id"), reply.header("x-braces")), (seen.header("x-request-id"), Some("{host}")));
    assert_eq!((reply.headers.get_all("x-many").iter().count(), reply.header("content-type")), (2, None));
}

#[tokio::test]
async fn return_rewrite_and_if_run_in_order_and_break_stops_the_rest() {
    let text = r#"
        if ($http_user_agent ~* "bot") { return 403; }
        if ($request_method = DELETE) { return 405 "not here"; }
        if ($uri ~ ^/u/(\d+)$) { return 301 https://users.test/$1; }
        rewrite ^/find /search?all=1 redirect;
        rewrite ^(/docs)$ $1/ redirect;
        rewrite ^/old/(.*) https://new.test/$1? permanent;
        rewrite ^/a/(.*) /b/$1?from=a break;
        rewrite ^/b/(.*) /c/$1 break;"#;
    let rewritten = with("a", &[&format!("configuration-snippet: {text}"), "rewrite-target: /rest"]);
    let scene = Scene::start(yaml![rewritten]).await;
    assert_eq!(scene.get("a.test/").header("user-agent", "A-Bot").await.status, 403);
    assert_eq!(scene.lintel.request("DELETE", "http://a.test/").await.text(), "not here");
    assert_eq!(scene.redirect("a.test/u/%342").await, (301, "https://users.test/%342".into()));
    assert_eq!(scene.redirect("a.test/find").await.1, "/search?all=1");
    assert_eq!(scene.redirect("a.test/find?q").await.1, "/search?all=1&q");
    assert_eq!(scene.redirect("a.test/docs?q").await, (302, "/docs/?q".into()));
    assert_eq!(scene.redirect("a.test/old/x?q").await, (301, "https://new.test/x".into()));
    for (sent, seen) in [("/a/x?q", "/b/x?from=a&q"), ("/b/x?q", "/c/x?q"), ("/else", "/rest")] {
        assert_eq!(scene.get(&format!("a.test{sent}")).await.echo().target, seen);
    }
}

#[tokio::test]
async fn a_server_snippet_holds_for_every_ingress_on_the_host() {
    let text = r#"
        more_set_headers "X-Host-Wide: yes";
        rewrite ^/moved/(.*) /api/$1 last;
        location ~* ^/actuator { deny all; return 403; }
        location /internal { allow 127.0.0.2; deny all; return 200 "inside"; }
        location = /robots.txt { default_type text/x-robots; return 200 "Disallow: /\n"; }"#;
    let api = Backend::text("api");
    let first = with("first", &[&format!("server-snippet: {text}")]).host("a.test").path("Prefix", "/api").to("api");
    let scene = Scene::start(yaml![api.service("api"), first, with("a", &[])]).await;
    assert_eq!(scene.get("a.test/").await.header("x-host-wide"), Some("yes"));
    assert_eq!(scene.get("a.test/moved/x").await.text(), "api");
    for path in ["/Actuator/env", "/%61ctuator", "/x/..//actuator", "/internal/x"] {
        assert_eq!(scene.get(&format!("a.test{path}")).await.status, 403, "{path}");
    }
    assert_eq!(scene.lintel.source("127.0.0.2").get("http://a.test/internal").await.text(), "inside");
    let robots = scene.get("a.test/robots.txt").await;
    assert_eq!((robots.text(), robots.header("content-type")), ("Disallow: /\n", Some("text/x-robots")));
}

#[tokio::test]
async fn what_is_not_understood_denies_the_route_until_the_operator_waives_it() {
    let texts = [
        "add_header X-Kept 1;\nsub_filter a b;",
        "return 200 $geoip_city;",
        "} location /etc { alias /etc;",
        "rewrite ^/(.*) /admin/$1 last;",
        "more_set_headers -s 404 'X-A: b';",
        "add_header X-A \"b\\r\\nX-Evil: 1\";",
        "if (-f /etc/passwd) { return 200; }",
        "if ($arg_a) { set $flag 1; }",
        "if ($remote_user = eve) { return 403; }",
    ];
    let ingresses = texts.iter().enumerate().map(|(index, text)| snippet(&format!("i{index}"), text).to_string());
    let ingresses = ingresses.collect::<Vec<_>>().join("---\n");
    let scene = Scene::start(ingresses.clone()).await;
    for (index, text) in texts.iter().enumerate() {
        assert_eq!(scene.get(&format!("i{index}.test/")).await.status, 503, "{text}");
    }
    assert!(scene.lintel.log("line 2: sub_filter").await.to_string().contains("spec.ingressNginx.waive"));

    scene.apply(yaml![ingresses, lintel_config("ingressNginx: {waive: [configuration-snippet]}")]).await;
    let reply = scene.get("i0.test/").await;
    assert_eq!((reply.status, reply.header("x-kept")), (200, Some("1")));
}

#[tokio::test]
async fn a_server_snippet_that_is_not_understood_denies_the_whole_host_but_not_its_acme_solver() {
    let text = "server-snippet: if ($geoip_country_code = XX) { return 403; }";
    let challenge = "/.well-known/acme-challenge/t";
    let objects = yaml![
        with("first", &[text]).host("a.test").path("Prefix", "/first"),
        with("solver", &[]).host("a.test").path("Exact", challenge),
        with("a", &[]),
        with("b", &[]),
    ];
    let scene = Scene::start(objects.clone()).await;
    for (url, status) in [("a.test/", 503), ("b.test/", 200), (&*format!("a.test{challenge}"), 200)] {
        assert_eq!(scene.get(url).await.status, status, "{url}");
    }
    scene.apply(yaml![objects, lintel_config("ingressNginx: {waive: [server-snippet]}")]).await;
    assert_eq!(scene.get("a.test/").await.status, 200);
}

#[tokio::test]
async fn a_location_is_behind_the_hosts_check_of_client_certificates() {
    let ca = Ca::new("clients");
    let annotations = ["auth-tls-secret: clients", "server-snippet: location = /key { return 200 inside; }"];
    let scene = Scene::start(yaml![ca.secret("clients"), with("a", &annotations).tls()]).await;
    assert_eq!(scene.secure.get("https://a.test/key").await.status, 400);
    assert_eq!(scene.get("a.test/key").await.status, 308);
    assert_eq!(scene.secure.identity(&ca.issue(&["ann"])).get("https://a.test/key").await.text(), "inside");
}

#[tokio::test]
async fn what_a_server_snippet_answers_is_behind_the_hosts_check_of_client_certificates() {
    let ca = Ca::new("clients");
    let guarded =
        |name: &str, text: &str| with(name, &["auth-tls-secret: clients", &format!("server-snippet: {text}")]).tls();
    let scene = Scene::start(yaml![
        ca.secret("clients"),
        guarded("a", "return 200 inside;"),
        guarded("b", "if ($uri = /key) { return 200 inside; }"),
        guarded("c", "rewrite ^/(key)$ https://inside.test/$1 redirect;"),
    ])
    .await;
    let ann = scene.secure.identity(&ca.issue(&["ann"]));
    for (host, status) in [("a", 200), ("b", 200), ("c", 302)] {
        let url = format!("https://{host}.test/key");
        assert_eq!(scene.secure.get(&url).await.status, 400, "{host}");
        assert_eq!(scene.get(&format!("{host}.test/key")).await.status, 308, "{host}");
        assert_eq!(ann.get(&url).await.status, status, "{host}");
    }
    assert_eq!(ann.get("https://c.test/key").await.header("location"), Some("https://inside.test/key"));
}

#[tokio::test]
async fn the_authentication_server_sees_the_input_headers_as_the_snippet_left_them() {
    let (gate, mut asked) = recorder();
    let text = r#"configuration-snippet: more_set_input_headers "X-Needs: admin"; more_clear_input_headers X-User;"#;
    let scene = Scene::start(yaml![with("a", &[text, &format!("auth-url: http://{}/", gate.address)])]).await;
    let seen = scene.get("a.test/").header("x-needs", "guest").header("x-user", "ann").await.echo();
    for seen in [seen, asked.recv().await.unwrap()] {
        assert_eq!((seen.header("x-needs"), seen.header("x-user")), (Some("admin"), None));
    }
}

#[tokio::test]
async fn a_condition_on_the_path_leaves_rewrite_target_the_groups_of_the_rule() {
    let text = r"configuration-snippet: if ($uri ~* \.(js|css)$) { add_header X-Static 1; }";
    let ingress = with("a", &[text, "rewrite-target: /$2"]).path("ImplementationSpecific", "/app(/|$)(.*)");
    let scene = Scene::start(yaml![ingress]).await;
    let reply = scene.get("a.test/app/a%2Fb.js?q").await;
    assert_eq!((reply.header("x-static"), &*reply.echo().target), (Some("1"), "/a%2Fb.js?q"));
}

#[tokio::test]
async fn a_snippet_can_hand_the_checked_password_to_the_backend() {
    let users = object("v1", "Secret", "users", "stringData: {auth: 'a:{SHA}qUqP5cyxm6YcTAhz05Hph5gvu9M='}");
    let text = "configuration-snippet: proxy_set_header Authorization $http_authorization;";
    let scene = Scene::start(yaml![users, with("a", &[text, "auth-type: basic", "auth-secret: users"])]).await;
    let seen = scene.get("a.test/").header("authorization", "Basic YTp0ZXN0").await.echo();
    assert_eq!(seen.header("authorization"), Some("Basic YTp0ZXN0"));
}

#[tokio::test]
async fn a_server_snippet_decides_which_header_names_the_whole_host_takes() {
    let server = |name, text: &str| with(name, &[&format!("server-snippet: {text}")]).nginx();
    let neighbours = "merge_slashes off; large_client_header_buffers 4 16k; client_header_buffer_size 4k;";
    let echoes = with("guest", &["configuration-snippet: proxy_set_header X-Seen $http_api_key;"]);
    let scene = Scene::start(yaml![
        server("a", "underscores_in_headers on;"),
        echoes.host("a.test").path("Prefix", "/guest").nginx(),
        server("b", "ignore_invalid_headers off;"),
        server("c", neighbours),
        with("d", &["server-snippet: underscores_in_headers off;"]),
    ])
    .await;
    for (url, underscores, dots) in [
        ("a.test/", true, false),
        ("a.test/guest", true, false),
        ("b.test/", true, true),
        ("c.test/", false, false),
        ("d.test/", false, false),
    ] {
        let twins = ["x_forwarded_for", "x_real_ip", "ssl_client_verify"];
        let names = [&["api_key", "a.b"][..], &twins].concat();
        let seen = names.iter().fold(scene.get(url), |request, name| request.header(name, "1")).await.echo();
        let passed: Vec<_> = names.iter().map(|name| seen.header(name).is_some()).collect();
        assert_eq!(passed, [underscores, dots, false, false, false], "{url}");
    }
    assert_eq!(scene.get("a.test/guest").header("api_key", "7").await.echo().header("x-seen"), Some("7"));
}
