//! What a namespace holds while it is being deleted yields to any other claim.

use crate::stand_ins::nginx;
use crate::support::*;

#[tokio::test]
async fn hosts_aliases_default_backends_and_shared_paths_go_to_whoever_else_names_them() {
    let (old, new) = (Backend::text("old"), Backend::text("new"));
    let fallback =
        |name| object("networking.k8s.io/v1", "Ingress", name, "spec: {defaultBackend: {service: {name: web}}}");
    let of_nginx = |name| ingress(name, "shared.test", "web").replace("spec:\n", "spec:\n  ingressClassName: nginx\n");
    let alias = |ingress: String, names| annotated(&ingress, &[(&nginx("server-alias"), names)]);
    let objects = yaml![
        old.service("a/web"),
        alias(ingress("a/shop", "shop.test", "web"), "alias.test, kept-alias.test"),
        ingress("a/taken", "taken.test", "web"),
        ingress("a/aliased", "aliased.test", "web"),
        ingress("a/wide", "*.w.test", "web"),
        fallback("a/fallback"),
        of_nginx("a/shared"),
        new.service("b/web"),
        ingress("b/taken", "taken.test", "web"),
        alias(ingress("b/own", "own.test", "web"), "alias.test, aliased.test"),
        ingress("b/under", "under.w.test", "web"),
        fallback("b/fallback"),
        of_nginx("b/shared"),
    ];
    let contested = ["taken.test", "alias.test", "aliased.test", "under.w.test", "unknown.test", "shared.test"];
    let lintel = Lintel::with(&objects).args(["--nginx-class", "nginx"]).start().await;
    for (namespace, answer) in [(ACTIVE, "old"), (TERMINATING, "new"), (ACTIVE, "old")] {
        lintel.apply(yaml![objects, namespace]).await;
        for host in contested {
            assert_eq!(lintel.get(&format!("http://{host}/")).await.text(), answer, "{host}");
        }
        for host in ["shop.test", "kept-alias.test", "other.w.test"] {
            assert_eq!(lintel.get(&format!("http://{host}/")).await.text(), "old", "{host}");
        }
    }
}

#[tokio::test]
async fn ports_listeners_and_routes_go_to_whoever_else_asks_for_them() {
    let (old, new) = (Backend::text("old"), Backend::text("new"));
    let [same, clashing, kept, open] = [(); 4].map(|()| free_port());
    let listener = |port, protocol| format!("{{name: l{port}, port: {port}, protocol: {protocol}}}");
    let to_web = "rules: [{backendRefs: [{name: web, port: 80}]}]";
    let routes = |namespace| {
        let spec = format!("parentRefs: [{{name: web}}, {{namespace: edge, name: web}}]\n{to_web}");
        gateway_api("HTTPRoute", &format!("{namespace}/web"), &spec)
    };
    let for_all = listener(open, "HTTP, allowedRoutes: {namespaces: {from: All}}");
    let objects = yaml![
        old.service("a/web"),
        gateway(
            "a/web",
            &format!(
                "listeners: [{}, {}, {}]",
                listener(same, "HTTP"),
                listener(clashing, "TCP"),
                listener(kept, "HTTP")
            )
        ),
        routes("a"),
        gateway_route("TCPRoute", "a/web", to_web),
        new.service("b/web"),
        gateway("b/web", &format!("listeners: [{}, {}]", listener(same, "HTTP"), listener(clashing, "HTTP"))),
        routes("b"),
        gateway("edge/web", &format!("listeners: [{for_all}]")),
    ];
    let lintel = Lintel::start(&objects).await;
    for (namespace, answer) in [(ACTIVE, "old"), (TERMINATING, "new")] {
        lintel.apply(yaml![objects, namespace]).await;
        for (port, answer) in [(same, answer), (clashing, answer), (open, answer), (kept, "old")] {
            assert_eq!(lintel.port(port).get("http://a.test/").await.text(), answer, "{port}");
        }
    }
}

#[tokio::test]
async fn what_rules_a_whole_shared_host_leaves_it_with_the_routes_that_count_on_it() {
    let (old, new, ca) = (Backend::text("old"), Backend::text("new"), Ca::new("clients"));
    let settings = [("ssl-passthrough", "true"), ("auth-tls-secret", "a/ca"), ("server-snippet", "deny all;")];
    let mut objects = yaml![TERMINATING, old.service("a/web"), new.service("b/web"), ca.secret("a/ca")];
    for (name, value) in settings {
        let of_nginx = |object: String| {
            let text = ingress(&object, &format!("{name}.test"), "web");
            annotated(
                &text,
                &[("lintel.dev/automatic-https", "true"), (&nginx(name), value)]
                    [..1 + usize::from(object.ends_with("-rule"))],
            )
            .replace("spec:\n", "spec:\n  ingressClassName: nginx\n")
        };
        let sibling = of_nginx(format!("a/{name}-admin")).replace(r#""path":"/""#, r#""path":"/admin""#);
        objects = yaml![objects, of_nginx(format!("a/{name}-rule")), sibling, of_nginx(format!("b/{name}"))];
    }
    let lintel = Lintel::with(&objects).args(["--nginx-class", "nginx"]).start().await;
    for (name, _) in settings {
        lintel.get(&format!("https://{name}.test/")).until_status(200).await;
        assert_eq!(lintel.get(&format!("https://{name}.test/admin")).await.text(), "new", "{name}");
    }
    assert_eq!(old.connections(), 0);
}

const ACTIVE: &str = "{apiVersion: v1, kind: Namespace, metadata: {name: a}, status: {phase: Active}}";
const TERMINATING: &str = "{apiVersion: v1, kind: Namespace, metadata: {name: a}, status: {phase: Terminating}}";
