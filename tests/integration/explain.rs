//! `lintel explain`.

use serde_json::json;

use crate::ingress::{ingress_of, rule};
use crate::support::*;

fn folder() -> Folder {
    let paths = [("Prefix", "/", "web"), ("Prefix", "/api", "api"), ("Exact", "/health", "web")];
    let shop = ingress_of("shop", json!({"tls": [{"hosts": ["shop.test"]}], "rules": [rule("shop.test", &paths)]}));
    let routes = "
        hosts: [site.test]
        routes:
          - {match: {methods: [POST]}, respond: {status: 201}}
          - {match: {path: /a/*}, stripPrefix: /a, proxy: {service: web, port: 80}}";
    let canary =
        [("nginx.ingress.kubernetes.io/canary", "true"), ("nginx.ingress.kubernetes.io/canary-by-header", "x-try")];
    let folder = Folder::default();
    let objects = yaml![
        Service::new("web"),
        Service::new("api"),
        shop,
        site("site", routes),
        ingress("other/thief", "shop.test", "web"),
        ingress("app", "app.test", "web"),
        annotated(&ingress("next", "app.test", "api"), &canary),
    ];
    folder.write("all.yaml", objects);
    folder
}

fn explain(arguments: &[&str]) -> Ran {
    folder().lintel(&[&["explain"], arguments, &["-f", "all.yaml"]].concat())
}

#[test]
fn it_names_the_route_the_backend_the_certificate_and_why_others_lost() {
    let text = explain(&["https://SHOP.test/api/x"]).ok();
    for expected in [
        "certificate: automatic, for shop.test, from the issuer internal\n",
        "lost: Ingress default/shop spec.rules[0].http.paths[2]\n    the path /api/x is not",
        "ANSWERS: Ingress default/shop spec.rules[0].http.paths[1]\n",
        "default/api:http",
        "lost: Ingress default/shop spec.rules[0].http.paths[0]\n    it matches too, but comes later",
        "Ingress other/thief: spec.rules[0].host: the host shop.test belongs to",
    ] {
        assert!(text.contains(expected), "{expected} in {text}");
    }
    assert!(explain(&["http://shop.test/"]).ok().contains("ANSWERS: Ingress default/shop redirect to HTTPS"));
    assert!(explain(&["http://nobody.test/"]).ok().contains("Lintel answers 404"));
}

#[test]
fn the_url_may_follow_the_files() {
    let (folder, url) = (folder(), "https://shop.test/api/x");
    assert_eq!(folder.lintel(&["explain", "-f", "all.yaml", url]).ok(), explain(&[url]).ok());
    for words in [&["all.yaml", "all.yaml"][..], &[url]] {
        let ran = folder.lintel(&[&["explain", "-f"], words].concat());
        assert!(ran.code == 2 && ran.stderr.contains("name a URL and the files"), "{ran:?}");
    }
}

#[test]
fn the_method_and_headers_count_and_rewrites_show() {
    let got = explain(&["site.test/a/b?c", "-o", "json"]).json();
    assert_eq!((&got["uri"], &got["routes"][1]["verdict"]), (&json!("/b?c"), &json!("answers")));
    assert_eq!(explain(&["site.test/a/b", "-X", "POST", "-o", "json"]).json()["routes"][0]["verdict"], "answers");
    let answer = |header| explain(&["app.test", "-H", header, "-o", "json"]).json()["answer"].to_string();
    assert!(answer("X-Try: always").contains("default/api:http") && answer("X-Try: no").contains("default/web:http"));
}

#[test]
fn a_request_that_cannot_be_made_is_a_usage_error() {
    for (arguments, advice) in [
        (&["ftp://shop.test/"][..], "write a URL such as"),
        (&["shop.test", "-H", "no colon"], "Name: value"),
        (&["https://shop.test:8443/"], "--public-https-port"),
    ] {
        let ran = explain(arguments);
        assert!(ran.code == 2 && ran.stderr.contains(advice), "{}", ran.stderr);
    }
}
