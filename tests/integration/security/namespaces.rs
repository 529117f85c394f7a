//! A reference stays in its namespace.

use super::*;

#[tokio::test]
async fn no_spelling_of_a_reference_reaches_another_namespace() {
    let (theirs, ours) = (Backend::text("theirs"), Backend::text("ours"));
    let mut objects = yaml![
        theirs.service("victim/private"),
        ours.service("web"),
        secret("victim/private", &[("auth", "ann:{PLAIN}a")]),
        config_map("victim/private", &[("index.html", "theirs")]),
    ];
    let mut names = Vec::new();
    for reference in ["private", "victim/private", "private.victim", "../victim/private"] {
        let routes = [
            format!("{{proxy: {{service: '{reference}'}}}}"),
            format!("{{files: {{configMap: '{reference}'}}}}"),
            format!("{{forwardAuth: {{service: '{reference}'}}, respond: {{}}}}"),
            format!("{{basicAuth: {{secret: '{reference}'}}, respond: {{}}}}"),
        ];
        let mut add = |object: &dyn Fn(&str) -> String| {
            names.push(format!("n{}", names.len()));
            objects = yaml![objects, object(names.last().unwrap())];
        };
        routes.iter().for_each(|route| add(&|name| plain(name, route)));
        add(&|name| ingress(name, &format!("{name}.test"), reference));
        add(&|name| with_annotations(name, &[("auth-type", "basic"), ("auth-secret", reference)]));
    }
    let stream = "{hosts: [stream.test], layer4: [{proxy: {service: private, namespace: victim}}]}";
    let lintel = Lintel::start(yaml![objects, site("stream", stream)]).await;
    for name in names {
        let reply = lintel.get(&format!("http://{name}.test/")).header("authorization", "Basic YW5uOmE=").await;
        assert!([404, 503].contains(&reply.status), "{name}: {reply:?}");
    }
    assert!(lintel.try_raw("https://stream.test").await.is_err());
    assert_eq!(theirs.connections(), 0);
}

#[tokio::test]
async fn a_route_reaches_another_namespace_only_while_a_grant_names_both() {
    let (theirs, port) = (Backend::text("theirs"), free_port());
    let objects = |grant_in: &str, from: &str, to: &str| {
        let from = format!("from: [{{group: gateway.networking.k8s.io, kind: HTTPRoute, namespace: {from}}}]");
        let grant = format!("{from}\nto: [{{group: '', kind: Service, name: {to}}}]");
        yaml![
            theirs.service("victim/private"),
            gateway("web", &format!("listeners: [{{name: one, port: {port}, protocol: HTTP}}]")),
            gateway_route("HTTPRoute", "a", "rules: [{backendRefs: [{name: private, namespace: victim, port: 80}]}]"),
            gateway_api("ReferenceGrant", &format!("{grant_in}/grant"), &grant),
        ]
    };
    let lintel = Lintel::start("").await;
    for (objects, status) in [
        (objects("default", "default", "private"), 500),
        (objects("victim", "default", "private"), 200),
        (objects("victim", "third", "private"), 500),
        (objects("victim", "default", "public"), 500),
    ] {
        lintel.apply(objects).await;
        assert_eq!(lintel.port(port).get("http://any.test/").await.status, status);
    }
}

#[tokio::test]
async fn names_that_join_to_the_same_text_share_nothing() {
    let (names, backends) = (["a-b/c", "a/b-c"], [Backend::echo(), Backend::echo()]);
    let tenant = |index: usize| {
        let (name, local) = (names[index], names[index].split_once('/').unwrap().1);
        let guards = format!("rateLimits: [{{requests: 2, per: 1h}}], basicAuth: {{secret: {local}}}");
        let spec = format!(
            "{{hosts: [t{index}.test], tls: {{enabled: false}}, {guards}, routes: [{{proxy: {{service: {local}}}}}]}}"
        );
        let users = format!("ann:{{PLAIN}}{}", ["a", "b"][index]);
        yaml![site(name, &spec), backends[index].service(name), secret(name, &[("auth", &users)])]
    };
    let lintel = Lintel::start(yaml![tenant(0), tenant(1)]).await;
    let logins = ["Basic YW5uOmE=", "Basic YW5uOmI="];
    for (index, backend) in backends.iter().enumerate() {
        let get = |login: usize| lintel.get(&format!("http://t{index}.test/")).header("authorization", logins[login]);
        assert_eq!(get(index).await.echo().port, backend.port());
        assert_eq!([get(1 - index).await.status, get(index).await.status], [401, 429]);
    }
}
