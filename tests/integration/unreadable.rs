//! An API server that fails for one Secret alone, which a real one cannot be made to do at will.

use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicU16, Ordering::SeqCst};

use serde_json::json;

use crate::support::*;

#[tokio::test]
async fn a_secret_that_cannot_be_read_holds_up_nothing_else_and_is_picked_up_later() {
    for failure in [500, 403] {
        let status = Arc::new(AtomicU16::new(failure));
        let (api, folder, metrics) = (api_server(status.clone()), Folder::default(), loopback(free_port()));
        let mut command = against(&api, &folder);
        command.args(["run", "--http=127.0.0.1:0", "--https=127.0.0.1:0", "--admin=127.0.0.1:0"]);
        let process = Process::spawn(command.arg(format!("--metrics={metrics}"))).listening(metrics.port()).await;
        Client::new(metrics, metrics).get("http://localhost/readyz").until_status(200).await;
        assert!(process.stderr().contains("cannot decrypt"), "{}", process.stderr());

        status.store(200, SeqCst);
        eventually("the Secret to be read", async || process.stderr().contains("has no key")).await;
    }
}

#[test]
fn check_says_which_secret_it_could_not_read() {
    let (api, folder) = (api_server(Arc::new(AtomicU16::new(403))), Folder::default());
    let ran = against(&api, &folder).arg("check").run();
    assert!(ran.stderr.contains("Secret shop/tls cannot be read"), "{ran:?}");
}

/// Has one Ingress, and answers with `status` for its Secret. Watches stay silent.
fn api_server(status: Arc<AtomicU16>) -> Backend {
    Backend::serve(move |request| {
        let (uri, status) = (request.uri().clone(), status.load(SeqCst));
        async move {
            if uri.query().is_some_and(|query| query.contains("watch=true")) {
                std::future::pending::<()>().await;
            }
            let list = |items| (200, json!({"metadata": {"resourceVersion": "1"}, "items": items}));
            let refusal = |code: u16, message: &str| {
                (code, json!({"kind": "Status", "status": "Failure", "code": code, "message": message}))
            };
            let metadata = json!({"namespace": "shop", "name": "tls"});
            let spec = json!({"ingressClassName": "lintel", "tls": [{"hosts": ["shop.test"], "secretName": "tls"}]});
            let (code, body) = match uri.path() {
                "/api/v1/namespaces/shop/secrets/tls" if status == 200 => (200, json!({"metadata": metadata})),
                "/api/v1/namespaces/shop/secrets/tls" => refusal(status, "cannot decrypt"),
                "/apis/networking.k8s.io/v1/ingresses" => list(json!([{"metadata": metadata, "spec": spec}])),
                path if path.ends_with('s') => list(json!([])),
                _ => refusal(404, "not found"),
            };
            respond(code, &[], body.to_string())
        }
    })
}

/// The binary, with this API server for its cluster.
pub fn against(api: &Backend, folder: &Folder) -> Command {
    let config = json!({
        "current-context": "a",
        "contexts": [{"name": "a", "context": {"cluster": "a"}}],
        "clusters": [{"name": "a", "cluster": {"server": format!("http://{}", api.address)}}],
    });
    let mut command = lintel();
    command.env("KUBECONFIG", folder.write("kubeconfig", config.to_string()));
    command
}
