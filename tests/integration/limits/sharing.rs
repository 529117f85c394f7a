//! Expressions and large values, which thousands of routes have at little cost each.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::json;

use super::*;
use crate::ingress::{ingress_of, rule};

#[tokio::test]
async fn two_thousand_expressions_with_unicode_classes_fit_and_no_client_makes_them_grow() {
    for (start, count) in [("^", 2000), ("", 1000)] {
        let route =
            |n| json!({"match": {"pathRegex": format!(r"{start}/p{n}/(\w+)/(\w+)$")}, "respond": {"body": "{re.2}"}});
        let lintel = capped(plain_site((0..count).map(route).collect())).start().await;
        for n in (0..count).step_by(97) {
            let reply = lintel.get(&format!("http://web.test/p{n}/caf%C3%A9/%E4%B8%AD1")).await;
            assert_eq!(reply.text(), "%E4%B8%AD1", "{start}");
        }
        assert_eq!(lintel.get("http://web.test/p999/a/%F0%9F%98%80").await.status, 404);
    }
}

#[tokio::test]
async fn queries_conditions_and_lookaround_take_as_little() {
    let route = |n: usize| {
        let conditions = [
            json!({"query": [{"name": "a", "regex": format!(r"^{n}-\w+-\w+-\pL+$")}]}),
            json!({"expression": format!(r"path.matches(r'^/{n}/\w+/\w+/\w+$')")}),
            json!({"pathRegex": format!(r"^/{n}/(?!\d)(\w+)/(\w+)/(\w+)$")}),
        ];
        json!({"match": conditions[n % 3], "respond": {"body": n.to_string()}})
    };
    let lintel = capped(plain_site((0..900).map(route).collect())).start().await;
    assert_eq!(lintel.get("http://web.test/?a=897-%C3%A9-1-%C3%BC").await.text(), "897");
    for n in ["898", "899"] {
        assert_eq!(lintel.get(&format!("http://web.test/{n}/%C3%A9/b/c")).await.text(), n);
    }
    assert_eq!(lintel.get("http://web.test/899/%D9%A3/b/c").await.status, 404);
}

#[tokio::test]
async fn what_searching_leaves_behind_is_bounded_over_all_expressions() {
    // Finding these groups in a long path takes a table of over 200 KiB.
    let route =
        |n| json!({"match": {"pathRegex": format!("^/{n}/(a|(?:bc){{100}})(a*)a")}, "respond": {"status": 204}});
    let lintel = capped(plain_site((0..600).map(route).collect())).start().await;
    let (connection, long) = (lintel.connect("http://web.test").await, "a".repeat(8000));
    for n in 0..600 {
        assert_eq!(connection.get(&format!("http://web.test/{n}/{long}")).await.status, 204);
    }
}

#[tokio::test]
async fn users_addresses_and_cas_are_held_once_for_all_paths_and_objects() {
    let ca = Ca::new("backends");
    let web = Backend::with().tls(&ca.issue(&["web.default.svc"])).echo();
    let users: String = (0..5000).map(|n| format!("user{n}:{{PLAIN}}secret{n}\n")).collect();
    let roots: String = (0..500).map(|n| Ca::new(&format!("ca{n}")).pem).chain([ca.pem]).collect();
    let ranges: String = (0..10_000).map(|n| format!("10.{}.{}.1,", n / 256, n % 256)).collect();
    let paths: Vec<_> = (0..600).map(|n| format!("/p{n}")).collect();
    let paths: Vec<_> = paths.iter().map(|path| ("Prefix", &**path, "web")).collect();
    let ingress = annotated(
        &ingress_of("paths", json!({"rules": [rule("paths.test", &paths)]})),
        &[
            ("lintel.dev/automatic-https", "false"),
            ("nginx.ingress.kubernetes.io/auth-type", "basic"),
            ("nginx.ingress.kubernetes.io/auth-secret", "large"),
            ("nginx.ingress.kubernetes.io/denylist-source-range", &ranges),
            ("nginx.ingress.kubernetes.io/backend-protocol", "HTTPS"),
            ("nginx.ingress.kubernetes.io/proxy-ssl-secret", "large"),
            ("nginx.ingress.kubernetes.io/proxy-ssl-verify", "on"),
        ],
    );
    let route = "{basicAuth: {secret: large}, proxy: {service: web, tls: {ca: {secret: large}}}}";
    let sites = (0..600).map(|n| {
        site(&format!("s{n}"), &format!("{{hosts: [s{n}.test], tls: {{enabled: false}}, routes: [{route}]}}"))
    });
    let large = secret("large", &[("auth", &users), ("ca.crt", &roots)]);
    let lintel = capped(yaml![web.service("web"), large, ingress, Vec::from_iter(sites).join("---\n")]).start().await;
    let login = format!("Basic {}", BASE64_STANDARD.encode("user4999:secret4999"));
    for url in ["http://paths.test/p599", "http://s599.test/"] {
        assert_eq!(
            [lintel.get(url).await.status, lintel.get(url).header("authorization", &login).await.status],
            [401, 200]
        );
    }
}

fn plain_site(routes: serde_json::Value) -> String {
    site("web", &json!({"hosts": ["web.test"], "tls": {"enabled": false}, "routes": routes}).to_string())
}
