//! What a mistake in a Site costs, and how it is reported.

use serde_json::Value;

use super::*;

#[test]
fn check_reports_each_mistake_that_the_api_server_refuses() {
    let folder = Folder::default();
    for case in serde_yaml::from_str::<Vec<Value>>(include_str!("mistakes.yaml")).unwrap() {
        let kind = case["kind"].as_str().unwrap_or("Site");
        folder.write("case.yaml", object("lintel.dev/v1", kind, "lintel", &format!("spec: {}", case["spec"])));
        let ran = folder.lintel(&["check", "-f", "case.yaml"]);
        let said = format!("{}{}", ran.stdout, ran.stderr);
        assert!(ran.code == 1 && said.contains(&format!(": {}", case["field"].as_str().unwrap())), "{case}: {said}");
    }
}

#[tokio::test]
async fn a_broken_protection_denies_its_route_and_no_other() {
    let (lintel, web) = serve(
        "
        routes:
          - {match: {path: /range}, allowIPs: [10.0.0.300/8], proxy: {service: web}}
          - {match: {path: /secret}, basicAuth: {secret: none}}
          - {match: {path: /server}, forwardAuth: {service: none}}
          - {match: {path: /key}, rateLimits: [{requests: 1, key: '{clientip}'}]}
          - {match: {path: /size}, bodyLimit: lots}
          - {match: {path: /identity}, requestHeaders: {set: {X-User: '{usr}'}}}
          - {match: {path: /regex, headers: [{name: X-A, regex: '('}]}, respond: {status: 403}}
          - {match: {path: /expression, expression: 'methd == 1'}, abort: true}
          - {match: {pathRegex: '('}, proxy: {service: web}}
          - {responseHeaders: {set: {X-Bad: '{hots}', X-Good: '{host}'}}, proxy: {service: web}}",
    )
    .await;
    for target in ["/range", "/secret", "/server", "/key", "/size", "/identity", "/regex", "/expression"] {
        assert_eq!(lintel.get(&url(target)).await.status, 503, "{target}");
    }
    assert_eq!(web.requests(), 0);
    let rest = lintel.get(&url("/rest")).await;
    assert_eq!((rest.status, rest.header("x-good"), rest.header("x-bad")), (200, Some("a.test"), None));
    lintel.log("there is no placeholder {hots} (the nearest is {host}").await;
}

#[tokio::test]
async fn a_site_that_an_earlier_one_leaves_no_request_is_told_so() {
    let on_host = |name, route| site(name, &format!("{{hosts: [a.test], tls: {{enabled: false}}, routes: [{route}]}}"));
    let lintel = Lintel::start(yaml![
        on_host("a", "{match: {path: /a}, respond: {body: a}}"),
        on_host("b", "{respond: {body: b}}"),
        on_host("c", "{match: {path: /c}, respond: {body: c}}"),
    ])
    .await;
    assert_eq!([lintel.get(&url("/a")).await.text(), lintel.get(&url("/c")).await.text()], ["a", "b"]);
    let warning = lintel.log("since spec.routes[0] of Site default/b comes first").await;
    assert!(warning.to_string().contains("default/c"), "{warning}");
}
