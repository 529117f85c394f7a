//! The files under `examples/`, with real clients.

use super::php::PhpFpm;
use super::*;

fn example(name: &str) -> String {
    std::fs::read_to_string(repository("examples").join(name)).unwrap()
}

#[tokio::test]
async fn hello_serves_https_with_nothing_else_started() {
    let lintel = Lintel::start(example("hello.yaml")).await;
    lintel.get("https://localhost/").until_status(200).await;
    let greeting = lintel.curl(&["https://localhost/a?b"]).ok();
    assert_eq!(greeting, "Hello, 127.0.0.1. You asked for https://localhost/a?b over HTTP/2.0.\n");
}

#[tokio::test]
async fn a_named_site_redirects_with_its_header_and_unknown_hosts_get_the_fallback() {
    let lintel = Lintel::start(example("fallback.yaml")).await;
    lintel.get("https://shop.localhost/").until_status(200).await;
    let fetch = |url: &str| lintel.curl(&["--write-out", "%{http_code} %header{x-site} %{redirect_url}", url]).ok();
    assert_eq!(fetch("http://shop.localhost/a"), format!("308 shop https://shop.localhost:{}/a", lintel.https.port()));
    assert_eq!(fetch("https://shop.localhost/a"), "the shop\n200 shop ");
    assert_eq!(fetch("http://other.localhost/a"), "there is no site other.localhost\n404  ");
}

#[tokio::test]
async fn an_origin_admits_only_its_cdn_and_proxies_to_an_external_url() {
    let (public, cdn, folder) = (Ca::new("public"), Ca::new("cdn"), Folder::default());
    let api = Backend::with().tls(&public.issue(&["localhost"])).serve(async |request| {
        let seen = Echo::of(request).await;
        let body = format!("{} {}{}\n", seen.sni.unwrap(), seen.host, seen.target).repeat(50);
        respond(200, &[("content-type", "text/plain"), ("cache-control", "no-store")], body)
    });
    let authority = format!("localhost:{}", api.port());
    let objects = yaml![
        example("cdn-origin.yaml").replace("api.example.net", &authority),
        config_map("cdn-ca", &[("ca.crt", &cdn.pem)])
    ];
    let lintel = Lintel::with(objects).env("SSL_CERT_FILE", folder.write("roots.pem", &public.pem)).start().await;
    lintel.identity(&cdn.issue(&["edge"])).get("https://origin.localhost/api/").until_status(200).await;

    let fetch = |issuer: &Ca| {
        let identity = issuer.issue(&["edge"]);
        let identity = folder.write("identity.pem", identity.pem + &identity.key);
        let format = "%header{content-encoding}, %header{cache-control}";
        lintel.curl(&[
            "--cert",
            identity.to_str().unwrap(),
            "--compressed",
            "--write-out",
            format,
            "https://origin.localhost/api/items?a",
        ])
    };
    assert_eq!(fetch(&cdn).ok(), format!("localhost {authority}/items?a\n").repeat(50) + "zstd, public, max-age=60");
    let requests = api.requests();
    fetch(&public).failure();
    lintel.curl(&["--fail", "https://origin.localhost/api/"]).failure();
    assert_eq!((lintel.get("http://origin.localhost/api/").await.status, api.requests()), (404, requests));
}

#[tokio::test]
async fn a_wildcard_development_site_serves_static_files_and_php() {
    let php = PhpFpm::start().await;
    let lintel = Lintel::start(example("dev/site.yaml").replace(":9000", &format!(":{}", php.port))).await;
    lintel.get("https://docs.dev.localhost/").until_status(200).await;
    for (url, text) in [
        ("https://docs.dev.localhost/", "Static documentation"),
        ("https://blog.dev.localhost/style.css", "sans-serif"),
        ("https://blog.dev.localhost/posts/1", "PHP made /posts/1 for blog.dev.localhost"),
        ("https://none.dev.localhost/", "404 Not Found"),
    ] {
        let page = lintel.curl(&[url]).ok();
        assert!(page.contains(text), "{url}: {page}");
    }
}

#[test]
fn the_sites_in_the_manual_lack_only_the_objects_that_they_name() {
    let folder = Folder::default();
    folder.write("config.yaml", lintel_config("{fileRoots: [{path: /srv}], onDemand: {hosts: ['*.example.com']}}"));
    let pages =
        ["site.md", "reference-site.md"].map(|page| std::fs::read_to_string(repository("docs").join(page)).unwrap());
    let blocks = pages.iter().flat_map(|page| page.split("```")).filter_map(|block| block.strip_prefix("yaml\n"));
    let sites: Vec<_> = blocks.filter(|block| block.starts_with("apiVersion")).collect();
    assert!(sites.len() > 10);
    for site in sites {
        folder.write("site.yaml", site);
        let ran = folder.lintel(&["check", "-f", "config.yaml", "-f", "site.yaml"]);
        let said = ran.stdout + &ran.stderr;
        let is_expected = |line: &str| {
            ["Service", "Secret", "ConfigMap"].iter().any(|kind| line.contains(&format!("there is no {kind} ")))
        };
        assert!(
            ran.code < 2 && said.lines().filter(|line| line.contains("site.yaml")).all(is_expected),
            "{site}\n{said}"
        );
    }
}
