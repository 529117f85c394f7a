//! Certificates from a web service, and from a stand-in for tailscaled that follows its documentation.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use hyper_util::rt::TokioIo;
use serde_json::json;

use super::rig::*;

/// Has the names under `managed.test`, fails for `broken.test`, and declines the rest.
fn http_manager(ca: &Arc<Ca>) -> Backend {
    let ca = ca.clone();
    Backend::serve(move |request| {
        let get = |name| parameter(request.uri().query().unwrap(), name).unwrap();
        assert!(get("signature_schemes").split(',').any(|it| it == "403") && get("cipher_suites").contains("1301"));
        let bundle = |name| Some(ca.issue(&[name])).map(|cert| cert.pem + &cert.key).unwrap();
        std::future::ready(match &*get("server_name") {
            "broken.test" => respond(500, &[], "the vault is sealed"),
            "mixed-up.test" => respond(200, &[], bundle("another.test")),
            name if name.ends_with(".managed.test") => respond(200, &[], bundle(name)),
            _ => respond(204, &[], ""),
        })
    })
}

fn asking(manager: &Backend) -> serde_json::Value {
    json!({"certificateManagers": [{"http": {"url": format!("http://{}/cert", manager.address)}}]})
}

#[tokio::test]
async fn a_manager_is_asked_before_issuers_and_its_answers_are_cached() {
    let ca = Arc::new(Ca::new("manager"));
    let manager = http_manager(&ca);
    let lintel =
        Lintel::start(yaml![settings(asking(&manager)), sites(&["a.managed.test", "own.test"]), fallback()]).await;
    state_when(&lintel, "a.managed.test", |state| state["issuer"] == "http" && state["phase"] == "ready").await;
    verified(&lintel, "own.test").await;
    let asked = manager.requests();
    for host in ["a.managed.test", "b.managed.test"].repeat(3) {
        handshake(&lintel.trust(&ca.pem), host).await.unwrap();
    }
    assert_eq!(manager.requests(), asked + 1);
    assert_eq!(Stored::all(&lintel, "lintel-cert").len(), 1);
}

#[tokio::test]
async fn a_declined_name_reaches_an_issuer_only_with_permission_and_a_failed_one_never() {
    let manager = http_manager(&Arc::new(Ca::new("manager")));
    let lintel = Lintel::start(yaml![settings(asking(&manager)), fallback()]).await;
    assert!(handshake(&lintel, "declined.test").await.is_err());
    lintel
        .apply(yaml![settings(merged(asking(&manager), json!({"onDemand": {"hosts": ["*.test"]}}))), fallback()])
        .await;
    handshake(&lintel, "declined.test").await.unwrap();
    assert!(handshake(&lintel, "broken.test").await.is_err());

    lintel.apply(yaml![settings(asking(&manager)), sites(&["broken.test", "mixed-up.test"])]).await;
    assert_says(
        &failure(&lintel, "broken.test", "ManagerFailed").await,
        "500 Internal Server Error: the vault is sealed",
    );
    assert_says(&failure(&lintel, "mixed-up.test", "ManagerFailed").await, "not valid for mixed-up.test");
    assert_eq!(Stored::all(&lintel, "lintel-cert").len(), 1);
}

#[tokio::test]
async fn a_managers_certificate_is_refreshed_and_outlasts_the_manager() {
    let (ca, is_down) = (Arc::new(Ca::new("manager")), Arc::new(AtomicBool::new(false)));
    let (issuer, down) = (ca.clone(), is_down.clone());
    let manager = Backend::serve(move |_| {
        let soon = time::OffsetDateTime::now_utc() + time::Duration::seconds(21);
        let cert = issuer.issue_with(&["shop.test"], |params| params.not_after = soon);
        std::future::ready(respond(if down.load(SeqCst) { 503 } else { 200 }, &[], cert.key + &cert.pem))
    });
    let lintel = Lintel::start(yaml![settings(asking(&manager)), sites(&["shop.test"])]).await;
    let client = lintel.trust(&ca.pem);
    replaced(&client, "shop.test", &verified(&client, "shop.test").await).await;
    is_down.store(true, SeqCst);
    assert!(!failure(&lintel, "shop.test", "ManagerFailed").await.contains("BEGIN"));
    handshake(&client, "shop.test").await.unwrap();
}

/// Returns the count of the requests that it has answered with `Retry-After`.
fn tailscaled(socket: &std::path::Path, ca: Arc<Ca>) -> Arc<AtomicUsize> {
    let count = Arc::<AtomicUsize>::default();
    let limited = count.clone();
    let listener = tokio::net::UnixListener::bind(socket).unwrap();
    let answer = move |request: http::Request<_>| {
        let name = request.uri().path().strip_prefix("/localapi/v0/cert/").unwrap();
        match (request.headers()["host"].to_str().unwrap(), request.uri().query(), name) {
            ("local-tailscaled.sock", Some("type=pair"), "web.tail1234.ts.net" | "api.tail1234.ts.net") => {
                let cert = ca.issue(&[name]);
                respond(200, &[("content-type", "text/plain")], cert.key + &cert.pem)
            }
            ("local-tailscaled.sock", _, "busy.tail1234.ts.net") => respond(429, &[], "too many certificates\n"),
            ("local-tailscaled.sock", _, "limited.tail1234.ts.net") => {
                limited.fetch_add(1, SeqCst);
                respond(429, &[("retry-after", "3600")], "too many certificates\n")
            }
            ("local-tailscaled.sock", ..) => respond(500, &[], format!("invalid domain {name:?}\n")),
            _ => respond(403, &[], "invalid localapi request\n"),
        }
    };
    tokio::spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            let answer = answer.clone();
            let service =
                hyper::service::service_fn(move |request| std::future::ready(Ok::<_, Error>(answer(request))));
            tokio::spawn(hyper::server::conn::http1::Builder::new().serve_connection(TokioIo::new(stream), service));
        }
    });
    count
}

#[tokio::test]
async fn tailscaled_is_not_asked_for_a_name_again_before_its_retry_after_whoever_connects() {
    let (folder, ca, host) = (Folder::default(), Arc::new(Ca::new("tailscale")), "limited.tail1234.ts.net");
    let socket = folder.path("tailscaled.sock");
    let asked = tailscaled(&socket, ca.clone());
    let config = settings(json!({"certificateManagers": [{"tailscale": {"socket": socket}}]}));
    let lintel = Lintel::start(yaml![config, sites(&[host, "web.tail1234.ts.net"])]).await;
    let state = state_when(&lintel, host, |state| state["error"].is_object()).await;
    let retry_at: jiff::Timestamp = state["error"]["retryAt"].as_str().unwrap().parse().unwrap();
    assert!(retry_at.duration_since(jiff::Timestamp::now()).as_mins() > 50, "{state}");

    // Answers are remembered for each kind of client, and this one is new.
    let mut only_rsa = tool("openssl");
    only_rsa.args(["s_client", "-sigalgs", "rsa_pss_rsae_sha256", "-servername", host, "-connect"]);
    let address = lintel.https.to_string();
    tokio::task::spawn_blocking(move || only_rsa.arg(address).run().failure()).await.unwrap();
    assert_eq!(asked.load(SeqCst), 1);
    verified(&lintel.trust(&ca.pem), "web.tail1234.ts.net").await;
}

#[tokio::test]
async fn tailscale_names_work_on_named_and_fallback_sites_and_never_go_to_acme() {
    let (pebble, folder, ca) = (Pebble::start().await, Folder::default(), Arc::new(Ca::new("tailscale")));
    let socket = folder.path("tailscaled.sock");
    let base = json!({"issuers": [pebble.issuer("pebble", json!({}))], "certificateManagers": [{"tailscale": {"socket": socket}}]});
    let named = sites(&["web.tail1234.ts.net", "busy.tail1234.ts.net"]);
    let lintel =
        pebble.lintel(yaml![settings(base.clone()), named, site_with("rest", json!({"fallback": true}))]).await;
    assert_says(&failure(&lintel, "web.tail1234.ts.net", "ManagerFailed").await, "No such file");

    tailscaled(&socket, ca.clone());
    for host in ["web.tail1234.ts.net", "api.tail1234.ts.net"] {
        verified(&lintel.trust(&ca.pem), host).await;
    }
    let is_busy = |state: &serde_json::Value| state["error"].to_string().contains("429 Too Many Requests: too many");
    state_when(&lintel, "busy.tail1234.ts.net", is_busy).await;

    lintel.apply(yaml![settings(merged(base, json!({"onDemand": {"hosts": ["**.net"]}}))), fallback()]).await;
    assert!(handshake(&pebble.client(&lintel), "other.tail1234.ts.net").await.is_err());
    assert_eq!(pebble.gate.backend.requests(), 0);
}
