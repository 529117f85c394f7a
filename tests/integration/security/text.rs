//! A tenant's text stays a value.

use serde_json::json;

use super::*;

#[tokio::test]
async fn no_field_of_any_kind_of_object_can_add_a_header() {
    const SPLIT: &str = "a\r\nX-Injected: yes";
    let web = Backend::serve(async |request| {
        respond(200, &[], format!("{:?}", request.headers().keys().collect::<Vec<_>>()))
    });
    let (proxy, path, url) =
        (json!({"service": "web"}), format!("/{SPLIT}"), format!("http://{}/{SPLIT}", web.address));
    let routes = [
        json!({"requestHeaders": {"set": {"X-A": SPLIT}}, "proxy": proxy}),
        json!({"requestHeaders": {"add": {SPLIT: "b"}}, "proxy": proxy}),
        json!({"responseHeaders": {"set": {"X-A": SPLIT}}, "proxy": proxy}),
        json!({"responseHeaders": {"replace": [{"name": "Date", "regex": ".*", "with": SPLIT}]}, "proxy": proxy}),
        json!({"rewrite": path, "proxy": proxy}),
        json!({"redirect": {"to": path}}),
        json!({"proxy": {"url": url}}),
        json!({"basicAuth": {"secret": "users", "realm": SPLIT}, "proxy": proxy}),
        json!({"cors": {"origins": ["*"], "exposeHeaders": [SPLIT]}, "proxy": proxy}),
    ];
    let annotations = [
        vec![("upstream-vhost", SPLIT)],
        vec![("rewrite-target", &*path)],
        vec![("x-forwarded-prefix", &*path), ("rewrite-target", "/")],
        vec![("permanent-redirect", &*url)],
        vec![("app-root", &*path)],
        vec![("affinity", "cookie"), ("session-cookie-name", SPLIT)],
        vec![("affinity", "cookie"), ("session-cookie-path", &*path)],
        vec![("enable-cors", "true"), ("cors-expose-headers", SPLIT)],
        vec![("auth-type", "basic"), ("auth-secret", "users"), ("auth-realm", SPLIT)],
        vec![("configuration-snippet", "more_set_headers \"X-A: a\r\nX-Injected: yes\";")],
        vec![("configuration-snippet", r#"proxy_set_header X-A "a\r\nX-Injected: yes";"#)],
    ];
    let (set, full_path) = (
        json!({"set": [{"name": "X-A", "value": SPLIT}]}),
        json!({"type": "ReplaceFullPath", "replaceFullPath": path}),
    );
    let filters = [
        json!({"type": "RequestHeaderModifier", "requestHeaderModifier": set}),
        json!({"type": "ResponseHeaderModifier", "responseHeaderModifier": set}),
        json!({"type": "URLRewrite", "urlRewrite": {"hostname": SPLIT}}),
        json!({"type": "URLRewrite", "urlRewrite": {"path": full_path}}),
        json!({"type": "RequestRedirect", "requestRedirect": {"path": full_path}}),
    ];
    let port = free_port();
    let mut objects = vec![
        web.service("web").to_string(),
        secret("users", &[("auth", "ann:{PLAIN}a")]),
        gateway("web", &format!("listeners: [{{name: one, port: {port}, protocol: HTTP}}]")),
    ];
    objects.extend(routes.iter().zip(0..).map(|(route, n)| plain(&format!("s{n}"), &route.to_string())));
    objects.extend(annotations.iter().zip(0..).map(|(list, n)| with_annotations(&format!("i{n}"), list)));
    objects.extend(filters.iter().zip(0..).map(|(filter, n)| {
        let rule = json!({"filters": [filter], "backendRefs": [{"name": "web", "port": 80}]});
        gateway_route("HTTPRoute", &format!("g{n}"), &format!("hostnames: [g{n}.test]\nrules: [{rule}]"))
    }));
    let lintel = Lintel::start(objects.iter().map(|object| dedent(object)).collect::<Vec<_>>().join("---\n")).await;

    let kinds = [
        ("s", routes.len(), lintel.clone()),
        ("i", annotations.len(), lintel.clone()),
        ("g", filters.len(), lintel.port(port)),
    ];
    for (kind, count, client) in kinds {
        for n in 0..count {
            let reply = client.get(&format!("http://{kind}{n}.test/")).header("origin", "http://a.test").await;
            assert!(reply.status != 404 && reply.status != 400, "{kind}{n} is not there, or garbled: {reply:?}");
            assert!(
                reply.header("x-injected").is_none() && !reply.text().contains("x-injected"),
                "{kind}{n}: {reply:?}"
            );
        }
    }
}
