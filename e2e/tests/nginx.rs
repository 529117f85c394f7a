//! Moving from ingress-nginx, by the steps of the guide.

use std::process::Command;

use serde_json::json;

use crate::support::*;

#[tokio::test]
async fn the_nginx_class_is_checked_and_served_at_once_but_gets_its_status_only_at_the_cut_over() {
    let apps = Namespace::new("apps");
    apps.echo("web", 1);
    let of_nginx = |name: &str, annotations: &[(&str, &str)]| {
        let plain = ingress(name, &format!("{name}.test"), "web");
        annotated(&plain.replace("spec:", "spec:\n  ingressClassName: nginx"), annotations)
    };
    apps.apply(of_nginx("shop", &[("nginx.ingress.kubernetes.io/service-upstream", "true")]));
    apps.apply(of_nginx("guarded", &[("nginx.ingress.kubernetes.io/enable-modsecurity", "true")]));
    let theirs = json!({"loadBalancer": {"ingress": [{"ip": "192.0.2.1"}]}});
    let patch =
        format!("--namespace {apps} patch ingress/shop --subresource status --type merge --patch-file /dev/stdin");
    kubectl_with(&patch, json!({"status": theirs})).ok();

    let flags = ["check", "--class", "nginx", "--watch-namespaces", &apps.name, "-o", "json"];
    let report = Command::new(BINARY).args(flags).run().json();
    assert_eq!([&report["migration"][0]["verdict"], &report["migration"][1]["verdict"]], ["unsupported", "works"]);

    let mut release = Release::install("shutdown: {delaySeconds: 0}\nnginx: {class: nginx}").await;
    release.get("http://shop.test/").until_status(200).await;
    assert_eq!(release.get("http://guarded.test/").await.status, 503);
    let has_event = async || apps.list("events").iter().any(|event| event["reason"] == "Unsupported");
    eventually("an Event about the firewall", has_event).await;
    assert_eq!(apps.get("ingress/shop")["status"], theirs);

    release.upgrade("shutdown: {delaySeconds: 0}\nnginx: {class: nginx, status: true}").await;
    let ours = json!([{"ip": release.address()}]);
    apps.until("ingress/shop", |shop| shop["status"]["loadBalancer"]["ingress"] == ours).await;
}
