//! The chart's other shapes, installed for real.

use std::net::IpAddr;

use crate::support::*;

#[tokio::test]
async fn two_releases_keep_to_their_classes_and_one_needs_no_cluster_wide_right() {
    let (team, others) = (Namespace::new("team"), Namespace::new("others"));
    let public = Release::install("replicas: 1").await;
    let values = format!("{{replicas: 1, class: private, watchNamespaces: [{team}], rbac: {{clusterRole: false}}}}");
    let private = Release::install(&values).await;

    let of_class =
        |name: &str, class: &str| plain_site(name).replacen("{", &format!("{{ingressClassName: {class}, "), 1);
    others.apply(of_class("unwatched", "private"));
    team.apply(yaml![of_class("outside", "lintel"), of_class("inside", "private")]);
    team.until_condition("site/outside", "Ready").await;
    team.until_condition("site/inside", "Ready").await;
    for (host, statuses) in [("outside", [200, 404]), ("inside", [404, 200]), ("unwatched", [404, 404])] {
        let url = format!("http://{host}.example.com/");
        assert_eq!([public.get(&url).await.status, private.get(&url).await.status], statuses, "{host}");
    }

    let account = format!("--as system:serviceaccount:{}:lintel", private.namespace);
    let may = |namespace: &Namespace, what: &str| namespace.kubectl(&format!("auth can-i {what} {account}")).code == 0;
    assert!(may(&team, "get secrets") && !may(&team, "update secrets") && !may(&others, "get secrets"));
}

#[tokio::test]
async fn a_daemon_set_serves_on_host_ports_and_an_upgrade_adds_a_listener() {
    let values =
        "kind: DaemonSet\nhostPorts: true\nshutdown: {delaySeconds: 0}\nservice: {externalTrafficPolicy: Local}\n";
    let mut lintel = Release::install_in(Namespace::new("lintel"), values).await;
    let apps = Namespace::new("apps");
    apps.apply(plain_site("shop"));
    let node: IpAddr = lintel.pods()[0]["status"]["hostIP"].as_str().unwrap().parse().unwrap();
    let node = Client::new((node, 80).into(), (node, 443).into());
    node.get("http://shop.example.com/").until_status(200).await;

    lintel
        .upgrade(&format!(
            "{values}config: {{listeners: [{{name: extra, port: 8081, publicPort: 81, protocol: http}}]}}"
        ))
        .await;
    for client in [&node, &lintel] {
        client.port(81).get("http://shop.example.com/").until_status(200).await;
    }
}

#[tokio::test]
async fn an_autoscaler_a_network_policy_and_extra_volumes_are_accepted_at_the_restricted_level() {
    let lintel = Release::install(
        "
        autoscaling: {enabled: true}
        networkPolicy: {enabled: true}
        monitoring: {dashboard: {enabled: true}}
        resources: {limits: {cpu: 1, memory: 256Mi}}
        extraVolumes: [{name: www, emptyDir: {}}]
        extraVolumeMounts: [{name: www, mountPath: /srv}]",
    )
    .await;
    lintel.namespace.until("deployment/lintel", |deployment| deployment["status"]["readyReplicas"] == 2).await;
    assert_eq!(lintel.get("http://unknown.example.com/").await.status, 404);
}
