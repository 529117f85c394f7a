//! Routes and pods change while requests flow.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::{Duration, Instant};

use super::{Crds, HTTP, TO_APP, is_accepted, programmed};
use crate::support::*;

#[tokio::test]
async fn a_thousand_new_routes_and_a_hundred_flips_give_404_before_a_route_exists_and_200_after() {
    let _crds = Crds::install("v1.6.3", "standard").await;
    let lintel = Release::install("").await;
    let apps = Namespace::new("apps");
    apps.echo("blue", 1);
    apps.echo("green", 1);
    apps.apply(yaml![gateway("web", HTTP), route(0, "blue")]);
    let client = programmed(&apps, "web").await;
    client.get(&url(0)).until_status(200).await;
    apps.until("httproute/r0", is_accepted).await;

    // One client through the load balancer, and one for each replica.
    let port = apps.get("service/web-lintel")["spec"]["ports"][0]["targetPort"].as_u64().unwrap().try_into().unwrap();
    let clients =
        lintel.pods().iter().map(|pod| pod_client(pod).port(port)).chain([client.clone()]).collect::<Vec<_>>();
    let stop = Arc::new(AtomicBool::new(false));
    let probers: Vec<_> = clients.into_iter().map(|client| spawn_prober(client, stop.clone())).collect();

    let routes: Vec<_> = (1..=ROUTES).map(|index| route(index, "blue")).collect();
    kubectl_with(&format!("--namespace {apps} create --validate=false -f -"), routes.join("---\n")).ok();
    apps.until(&format!("httproute/r{ROUTES}"), is_accepted).await;
    for _ in 0..10 {
        assert_eq!(
            client.get(&url(ROUTES)).await.status,
            200,
            "a route that has its status is served by every replica"
        );
    }
    for flip in 0..100 {
        let backend = ["green", "blue"][flip % 2];
        let patch = format!(r#"[{{"op":"replace","path":"/spec/rules/0/backendRefs/0/name","value":"{backend}"}}]"#);
        apps.kubectl(&format!("patch httproute/r0 --type json --patch {patch}")).ok();
        client.get(&url(0)).until(|reply| reply.status != 200 || reply.json()["service"] == backend).await;
    }

    stop.store(true, SeqCst);
    let answers: Vec<_> = probers.into_iter().map(|prober| prober.join().unwrap()).collect();
    println!("answers of each client as (200, 404): {answers:?}");
    assert!(answers.iter().all(|(_, missing)| *missing > 0), "the clients should have run ahead of the routes");
    eventually("every route's status", async || apps.list("httproutes").iter().all(is_accepted)).await;
    apps.until("gateway/web", |gateway| gateway["status"]["listeners"][0]["attachedRoutes"] == ROUTES + 1).await;
}

#[tokio::test]
async fn helm_upgrade_replaces_every_pod_behind_a_gateways_service_and_no_request_fails() {
    let _crds = Crds::install("v1.6.3", "standard").await;
    let values = "shutdown: {drainSeconds: 3}";
    let mut lintel = Release::install(values).await;
    let apps = Namespace::new("apps");
    apps.echo("app", 1);
    let tls = "tls: {options: {lintel.dev/issuer: default}}";
    let listeners = format!("listeners: [{{name: https, port: 443, protocol: HTTPS, hostname: app.test, {tls}}}]");
    apps.apply(yaml![gateway("web", &listeners), gateway_route("HTTPRoute", "app", TO_APP)]);
    let client = programmed(&apps, "web").await.trust(&internal_root(&lintel.namespace).await);
    client.get("https://app.test/").until_status(200).await;
    let (old, load) = (lintel.pods(), Load::start(&client, "app.test", &["GET", "POST"]).await);

    lintel.upgrade(&format!("{values}\npodAnnotations: {{release: second}}")).await;
    for pod in &old {
        lintel.namespace.until(&format!("pod/{}", name(pod)), serde_json::Value::is_null).await;
    }
    load.finish("helm upgrade behind a Gateway").await.assert_no_request_failed();
}

/// On one connection, asks for the next route until it is there, and in between for the flipping one and an old one.
fn spawn_prober(client: Client, stop: Arc<AtomicBool>) -> std::thread::JoinHandle<(usize, usize)> {
    let probe = async move {
        let (connection, began) = (client.connect(&url(0)).await, Instant::now());
        let (mut newest, mut found, mut missing) = (0, 0, 0);
        while !stop.load(SeqCst) || newest < ROUTES {
            assert!(began.elapsed() < LONGEST, "only {newest} routes were found");
            for known in [0, fastrand::usize(..=newest)] {
                assert_eq!(connection.get(&url(known)).await.status, 200, "route {known} of {newest}");
            }
            match connection.get(&url(newest + 1)).await.status {
                200 => (newest, found) = (newest + 1, found + 3),
                404 => {
                    (found, missing) = (found + 2, missing + 1);
                    tokio::time::sleep(PAUSE).await;
                }
                other => panic!("route {} answered {other}", newest + 1),
            }
        }
        (found, missing)
    };
    std::thread::spawn(|| tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(probe))
}

/// Ten hostnames, so that tables are both added and changed.
fn route(index: usize, backend: &str) -> String {
    let rule = format!("{{matches: [{{path: {{value: /r{index}}}}}], backendRefs: [{{name: {backend}, port: 80}}]}}");
    gateway_route(
        "HTTPRoute",
        &format!("r{index}"),
        &format!("hostnames: [h{}.example.com]\nrules: [{rule}]", index % 10),
    )
}

fn url(index: usize) -> String {
    format!("http://h{}.example.com/r{index}", index % 10)
}

const ROUTES: usize = 1000;
const PAUSE: Duration = Duration::from_millis(20);
const LONGEST: Duration = Duration::from_secs(600);
