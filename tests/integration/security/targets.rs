//! What a tenant names cannot be Lintel's own surroundings. Files allow loopback, so this needs an API server.

use serde_json::{Value, json};

use super::*;
use crate::unreadable::against;

#[tokio::test]
async fn no_target_that_a_tenant_names_reaches_loopback_unless_the_operator_allows_it() {
    let local = Backend::text("local");
    let port = local.port();
    let (mut objects, mut hosts) = (Vec::new(), Vec::new());
    for (index, host) in ["localhost", "127.0.0.1", "[::ffff:127.0.0.1]"].into_iter().enumerate() {
        let url = format!("http://{host}:{port}/");
        let routes = [
            format!("{{proxy: {{url: '{url}'}}}}"),
            format!("{{proxy: {{url: '{url}', healthCheck: {{path: /, interval: 100ms}}}}}}"),
            format!("{{forwardAuth: {{url: '{url}'}}, respond: {{}}}}"),
        ];
        for (kind, route) in routes.iter().enumerate() {
            hosts.push(format!("s{index}-{kind}"));
            objects.push(plain(hosts.last().unwrap(), route));
        }
    }
    let external = format!("spec: {{type: ExternalName, externalName: localhost, ports: [{{port: {port}}}]}}");
    objects.extend([object("v1", "Service", "outside", &external), plain("name", "{proxy: {service: outside}}")]);
    hosts.push("name".into());
    objects.push(site(
        "stream",
        &format!("{{hosts: [stream.test], layer4: [{{proxy: {{address: 'localhost:{port}'}}}}]}}"),
    ));

    for (config, is_allowed) in [("{}", false), ("{allowedTargets: [127.0.0.1]}", true)] {
        let (api, folder) = (api_server(&[&objects[..], &[lintel_config(config)]].concat()), Folder::default());
        let [http, https, metrics] = [(); 3].map(|()| loopback(free_port()));
        let mut command = against(&api, &folder);
        command.args(["run", "--admin=127.0.0.1:0", "--access-log=text", &format!("--metrics={metrics}")]);
        let process = Process::spawn(command.args([format!("--http={http}"), format!("--https={https}")]));
        Client::new(metrics, metrics).get("http://localhost/readyz").until_status(200).await;
        let client = Client::new(http, https);
        for host in &hosts {
            let reply = client.get(&format!("http://{host}.test/")).await;
            assert!(if is_allowed { reply.status == 200 } else { reply.status >= 500 }, "{host}: {reply:?}");
        }
        if !is_allowed {
            assert!(client.try_raw("https://stream.test").await.is_err());
            let refusals = async || process.stdout().matches("which the operator has not allowed").count();
            eventually("each refusal to be explained", async || refusals().await == hosts.len() + 1).await;
            assert_eq!(local.connections(), 0);
        }
    }
}

/// Lists these objects, all but the LintelConfig in the namespace `default`. Watches stay silent.
fn api_server(objects: &[String]) -> Backend {
    let mut objects: Vec<Value> = objects.iter().map(|text| serde_yaml::from_str(text).unwrap()).collect();
    for object in objects.iter_mut().filter(|object| object["kind"] != "LintelConfig") {
        object["metadata"]["namespace"] = "default".into();
    }
    Backend::serve(move |request| {
        let (path, query) = (request.uri().path(), request.uri().query().unwrap_or_default());
        let is_listed = |it: &&Value| path.ends_with(&format!("/{}s", it["kind"].as_str().unwrap().to_lowercase()));
        let items: Vec<_> = objects.iter().filter(is_listed).collect();
        let (code, body) = match path {
            "/apis/lintel.dev" => (200, json!({"versions": [{"version": "v1"}]})),
            "/apis/lintel.dev/v1" => (200, json!({"resources": [{"name": "sites"}, {"name": "lintelconfigs"}]})),
            _ if path.ends_with('s') => (200, json!({"metadata": {"resourceVersion": "1"}, "items": items})),
            _ => (404, json!({"kind": "Status", "status": "Failure", "code": 404, "message": "not found"})),
        };
        let is_watch = query.contains("watch=true");
        async move {
            if is_watch {
                std::future::pending::<()>().await;
            }
            respond(code, &[], body.to_string())
        }
    })
}
