//! Older and newer releases of Gateway API than the suite's, and CRDs that come and go.

use serde_json::{Value, json};

use super::{Crds, HTTP, TO_APP, accepted, programmed};
use crate::support::*;

#[tokio::test]
async fn crds_are_installed_upgraded_and_removed_while_lintel_runs() {
    let lintel = Release::install("").await;
    let identities = || -> Vec<_> {
        let identity =
            |pod: &Value| (name(pod).to_owned(), pod["status"]["containerStatuses"][0]["restartCount"].clone());
        lintel.pods().iter().map(identity).collect()
    };
    let before = identities();
    let apps = Namespace::new("apps");
    apps.echo("app", 1);
    let web = yaml![gateway("web", HTTP), gateway_route("HTTPRoute", "app", TO_APP)];

    // Four kinds, and no GatewayClass, since the chart could not create one.
    let oldest = Crds::install("v1.0.0", "standard").await;
    apps.apply(&web);
    programmed(&apps, "web").await.get(URL).until_status(200).await;

    // TCPRoute, in a version that is no longer the preferred one.
    let older = Crds::install("v1.2.1", "experimental").await;
    let listeners = "listeners: [{name: http, port: 80, protocol: HTTP}, {name: tcp, port: 9000, protocol: TCP}]";
    apps.apply(yaml![gateway("web", listeners), gateway_route("TCPRoute", "app", TO_APP).replace("/v1", "/v1alpha2")]);
    accepted(&apps, "tcproute/app").await;
    let seen = programmed(&apps, "web").await.port(9000).get(URL).until_status(200).await.json();
    assert!(seen["headers"]["X-Forwarded-For"].is_null(), "{seen}");

    drop((older, oldest));
    apps.apply(plain_site("meanwhile"));
    lintel.get("http://meanwhile.example.com/").until_status(200).await;

    let _current = Crds::install("v1.6.3", "standard").await;
    apps.apply(yaml![web, gateway_api("GatewayClass", "lintel", "controllerName: lintel.dev/controller")]);
    apps.until_condition("gatewayclass/lintel", "Accepted").await;
    programmed(&apps, "web").await.get(URL).until_status(200).await;
    assert_eq!(identities(), before);
}

#[tokio::test]
async fn release_1_7_has_sessions_retries_long_names_and_the_conditions_of_others() {
    let _crds = Crds::install("v1.7.0", "experimental").await;
    let _lintel = Release::install("").await;
    let apps = Namespace::new("apps");
    apps.echo("app", 2);
    let long = ["1".repeat(63), "b".repeat(63), "c".repeat(63), "d".repeat(61)].join(".");
    let spec = format!(
        "parentRefs: [{{name: {long}}}]\nrules:
          - sessionPersistence: {{type: Cookie, absoluteTimeout: 1h, cookie: {{name: cart, path: /cart, lifetimeType: Permanent}}}}
            backendRefs: [{{name: app, port: 80}}]
          - matches: [{{path: {{value: /retry/once}}}}]
            retry: {{codes: [503]}}
            backendRefs: [{{name: single, port: 80}}]
          - matches: [{{path: {{value: /retry/never}}}}]
            retry: {{codes: [503], attempts: 0}}
            backendRefs: [{{name: single, port: 80}}]"
    );
    apps.echo("single", 1);
    apps.apply(yaml![gateway(&long, HTTP), gateway_api("HTTPRoute", "app", &spec)]);
    let client = programmed(&apps, &long).await;
    accepted(&apps, "httproute/app").await;

    let first = client.get(URL).until_status(200).await;
    let cookie = first.header("set-cookie").unwrap();
    assert!(
        cookie.starts_with("cart=") && cookie.contains("Path=/cart") && cookie.contains("Max-Age=3600"),
        "{cookie}"
    );
    client.get(URL).until(|reply| reply.json()["pod"] != first.json()["pod"]).await;
    for _ in 0..20 {
        let reply = client.get(URL).header("cookie", cookie.split(';').next().unwrap()).await;
        assert_eq!(reply.json()["pod"], first.json()["pod"]);
    }
    for (rule, status) in [("once", 200), ("never", 503)] {
        let url = format!("{URL}retry/{rule}?uuid={rule}&responseCode=503&succeedAfter=1");
        assert_eq!(client.get(&url).await.status, status, "{rule}");
    }

    let theirs = json!({
        "type": "example.com/Inspected", "status": "True", "reason": "Fine", "message": "",
        "lastTransitionTime": "2020-01-01T00:00:00Z",
    });
    let parent =
        json!({"parentRef": {"name": "theirs"}, "controllerName": "example.com/other", "conditions": [theirs]});
    let add = |object: &str, path: &str, value: &Value| {
        let patch = json!([{"op": "add", "path": path, "value": value}]);
        apps.kubectl(&format!("patch {object} --subresource status --type json --patch {patch}")).ok();
    };
    let object = format!("gateway/{long}");
    add(&object, "/status/conditions/0", &theirs);
    add(&object, "/status/listeners/0/conditions/0", &theirs);
    add("httproute/app", "/status/parents/0", &parent);
    apps.apply(gateway(&long, &HTTP.replace("port: 80", "port: 81")));
    apps.apply(gateway_api("HTTPRoute", "app", "parentRefs: [{name: theirs}]"));

    let status = apps.until_condition(&object, "Programmed").await["status"].take();
    assert_eq!([&status["conditions"][0], &status["listeners"][0]["conditions"][0]], [&theirs; 2]);
    let route = apps.until("httproute/app", |route| route["status"]["parents"][1].is_null()).await;
    assert_eq!(route["status"]["parents"][0]["conditions"], json!([theirs]));
}

const URL: &str = "http://app.example.com/";
