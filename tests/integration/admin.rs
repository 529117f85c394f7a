//! The admin port: its JSON, and its page in a real browser.

use crate::support::*;

#[tokio::test]
async fn the_json_shows_what_is_served_and_no_key() {
    let (lintel, web, own) = shop().await;
    let paths = ["/config", "/problems", "/certificates", "/upstreams", "/explain?url=https://own.test/"];
    let mut replies = Vec::new();
    for path in paths {
        let reply = lintel.inspect(path).await;
        assert!(!reply.text().contains(own.key.lines().nth(1).unwrap()), "{path}");
        replies.push(reply.json());
    }
    let [config, problems, certificates, upstreams, explanation] = replies.try_into().unwrap();
    assert!(config["servers"]["https"]["hosts"]["shop.test"].is_object(), "{config}");
    assert_eq!(problems[0]["object"], "Ingress default/blog");
    assert!(certificates.as_array().unwrap().iter().any(|found| found["subject"] == "shop.test"), "{certificates}");
    assert_eq!(upstreams[0]["endpoints"][0]["address"], web.address.to_string());
    assert_eq!(explanation["routes"][0]["verdict"], "answers");
    for url in ["", "shop.test", "ftp://shop.test/", "https://shop.test:1/"] {
        assert_eq!(lintel.inspect(&format!("/explain?url={url}")).await.status, 400, "{url}");
    }
}

#[tokio::test]
async fn a_credential_that_a_route_compares_is_not_shown() {
    let routes = r#"
        hosts: [shop.test]
        routes:
          - {match: {expression: "header['X-Pass'] == 'hush'"}, respond: {}}
          - {match: {cookies: [{name: session, value: hush}]}, respond: {}}
          - {match: {headers: [{name: Authorization, value: Bearer hush}]}, respond: {}}"#;
    let broken = r#"{hosts: [blog.test], routes: [{match: {expression: "cookie.id 'hush'"}, respond: {}}]}"#;
    let snippet = ("nginx.ingress.kubernetes.io/configuration-snippet", "if ($http_x_pass != hush) { return 403; }");
    let old = annotated(&ingress("old", "old.test", "web"), &[snippet]);
    let web = Backend::echo();
    let lintel = Lintel::start(yaml![site("shop", routes), site("blog", broken), old, web.service("web")]).await;
    for (path, shown) in [
        ("/config", "{header.x-pass}"),
        ("/explain?url=https://shop.test/", "(hidden, since it reads header.x-pass)"),
        ("/problems", "at column"),
    ] {
        let reply = lintel.inspect(path).await;
        assert!(reply.text().contains(shown) && !reply.text().contains("hush"), "{}", reply.text());
    }
    assert!(!lintel.process.stderr().contains("hush"));
}

#[tokio::test]
async fn only_reads_by_address_or_as_localhost_are_answered() {
    let lintel = Lintel::start("").await;
    let admin = lintel.port(lintel.admin.port());
    for (host, status) in [("localhost:1", 200), ("[::1]:9091", 200), ("rebound.test", 421), ("localhost.test", 421)] {
        for path in ["/", "/config"] {
            assert_eq!(admin.get(&format!("http://{host}{path}")).await.status, status, "{host}{path}");
        }
    }
    assert_eq!(admin.request("POST", "http://localhost/config").await.status, 405);
}

#[tokio::test]
async fn the_page_shows_everything_as_text_and_explains_a_url() {
    let (lintel, web, _) = shop().await;
    let profile = Folder::default();
    let mut chromium = tool("chromium");
    chromium.args(["--headless", "--no-sandbox", "--disable-background-networking", "--virtual-time-budget=30000"]);
    chromium.args(["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--dump-dom"]);
    chromium.arg(format!("--user-data-dir={}", profile.path("").display()));
    let page =
        chromium.arg(format!("http://{}/?method=GET&url=https%3A%2F%2Fshop.test%2Fcart", lintel.admin)).run().ok();

    let section = |id: &str| page.split(&format!("id=\"{id}\"")).nth(1).unwrap().split("</section>").next().unwrap();
    let expected = [
        ("explanation", &["misses", "the path /cart is not", "answers", "proxy to default/web:http"][..]),
        ("problems", &["Ingress default/blog", "absent"]),
        ("routes", &["shop.test", "Site default/shop", "&lt;img src=x onerror=alert(1)&gt;"]),
        ("backends", &["1 of 1", &web.address.to_string()]),
        ("certificates", &["shop.test", "internal", "own.test", "from a Secret", " UTC, in "]),
    ];
    for (id, texts) in expected {
        texts.iter().for_each(|text| assert!(section(id).contains(text), "no {text:?} in {}", section(id)));
    }
    assert!(!page.contains("<img"), "{page}");
}

async fn shop() -> (Lintel, Backend, Cert) {
    let (web, own) = (Backend::echo(), Ca::new("root").issue(&["own.test"]));
    let shop = "
        hosts: [shop.test]
        routes:
          - {match: {path: /news}, respond: {status: 200, body: '<img src=x onerror=alert(1)>'}}
          - proxy: {service: web, port: 80}";
    let own_site = site("own", "{hosts: [own.test], tls: {secret: own}, routes: [{respond: {status: 204}}]}");
    let blog = ingress("blog", "blog.test", "absent");
    let lintel = Lintel::start(yaml![web.service("web"), site("shop", shop), own_site, own.secret("own"), blog]).await;
    lintel.get("https://shop.test/").until_status(200).await;
    (lintel, web, own)
}
