//! What a backend gets of a path that can be read in several ways.

use percent_encoding::percent_decode_str;

use super::*;

#[tokio::test]
async fn a_path_whose_readings_all_take_one_route_reaches_the_backend_as_sent() {
    let web = Backend::echo();
    let routes = format!("{{match: {{path: /admin/*}}, {DENY}}}, {{match: {{path: /bucket/*}}, {PROXY}}}");
    for protocol in ["http", "kubernetes.io/h2c"] {
        let lintel = Lintel::start(yaml![host("web", &routes), web.service("web").with("appProtocol", protocol)]).await;
        for target in [
            "/bucket/reports//2026.csv?X-Amz-Signature=abc",
            "/bucket//a///b//",
            "/bucket/https://example.com/a",
            "/bucket/a/./b/../c",
            "/bucket/a/%2e%2E/c",
            "/bucket/a%2F..%2Fb",
            "/bucket/a/..;/b",
            "/bucket/a\\b;jsessionid=1?",
        ] {
            for client in [lintel.clone(), lintel.h2()] {
                assert_eq!(client.get(&format!("http://web.test{target}")).await.echo().target, target);
            }
        }
    }
}

#[tokio::test]
async fn a_path_that_could_take_another_route_is_normalised_or_refused() {
    let (web, other) = (Backend::echo(), Backend::echo());
    let routes = format!(
        "{{match: {{path: /admin/*}}, {DENY}}}, {{match: {{path: /app/*}}, proxy: {{service: other}}}}, {{{PROXY}}}"
    );
    let lintel = Lintel::start(yaml![host("web", &routes), web.service("web"), other.service("other")]).await;
    for (sent, expected) in [
        ("/admin/../a//b", Ok("/a/b")),
        ("//app/a", Ok("/app/a")),
        ("//a/admin", Ok("/a/admin")),
        ("///a/admin", Ok("/a/admin")),
        ("/../../a", Ok("/a")),
        // The other reading is open too.
        ("/app;jsessionid=1", Ok("/app;jsessionid=1")),
        ("/admin;jsessionid=1", Err(400)),
        ("/;/admin", Err(400)),
        ("/admin\\a", Err(400)),
        ("/\\/a/admin", Err(400)),
        ("/app/..%2Fa", Err(400)),
        ("/a/..;/..;/b", Err(400)),
    ] {
        let reply = lintel.get(&format!("http://web.test{sent}")).await;
        let got = if reply.status == 200 { Ok(reply.echo().target) } else { Err(reply.status) };
        assert_eq!(got, expected.map(String::from), "{sent}");
    }
}

#[tokio::test]
async fn doubled_slashes_outlast_a_change_of_prefix_and_a_redirect_but_never_name_another_site() {
    let web = Backend::echo();
    let routes = format!(
        "{{match: {{path: /images/*}}, stripPrefix: /images, {PROXY}}}, {{redirect: {{to: '{{original_uri}}'}}}}"
    );
    let lintel = Lintel::start(yaml![host("web", &routes), web.service("web")]).await;
    let get = async |target: &str| lintel.get(&format!("http://web.test{target}")).await;
    assert_eq!(get("/images/small/https://a.test/b").await.echo().target, "/small/https://a.test/b");
    assert_eq!(get("/images//a.test/b").await.echo().target, "/a.test/b");
    assert_eq!(get("/images/a/b/..;/c").await.status, 400);
    assert_eq!(get("/a//b?c").await.header("location"), Some("/a//b?c"));
    assert_eq!(get("//a.test/b").await.header("location"), Some("/a.test/b"));
}

#[tokio::test]
async fn a_rewrite_decides_the_path_whatever_the_client_sent() {
    let web = Backend::echo();
    let routes = format!("{{match: {{path: /app/*}}, stripPrefix: /app, {PROXY}}}, {{rewrite: /status, {PROXY}}}");
    let lintel = Lintel::start(yaml![host("web", &routes), web.service("web")]).await;
    for (sent, seen) in [("/admin/../status", "/status"), ("/app/\\a/admin", "/%5Ca/admin")] {
        assert_eq!(lintel.get(&format!("http://web.test{sent}")).await.echo().target, seen);
    }
}

#[tokio::test]
async fn parameters_and_escapes_that_applications_use_pass_beside_redirects_and_expressions() {
    let web = Backend::echo();
    let root = format!("{{match: {{path: /}}, redirect: {{to: /start}}}}, {{{PROXY}}}");
    let only = format!("{{match: {{pathRegex: '^/api/[^/]+/items$|[.]css$'}}, {PROXY}}}");
    let lintel = Lintel::start(yaml![host("root", &root), host("only", &only), web.service("web")]).await;
    assert_eq!(lintel.get("http://root.test/;jsessionid=1").await.echo().target, "/;jsessionid=1");
    for path in ["/api/cars;color=red/items", "/api/CORP%5Cann/items", "/api/a%3Bb/items"] {
        assert_eq!(lintel.get(&format!("http://only.test{path}")).await.echo().target, path);
    }
    assert_eq!(lintel.get("http://only.test/admin;.css").await.status, 400);
}

#[tokio::test]
async fn a_protection_that_depends_on_who_logged_in_holds_for_every_reading() {
    let (web, auth) = (Backend::echo(), Backend::serve(async |_| respond(200, &[("x-role", "user")], "")));
    let deny = format!("{{match: {{path: /admin/*, headers: [{{name: X-Role, value: user}}]}}, {DENY}}}");
    let routes = format!("{{forwardAuth: {{service: auth, copyHeaders: [X-Role]}}}}, {deny}, {{{PROXY}}}");
    let lintel = Lintel::start(yaml![host("web", &routes), web.service("web"), auth.service("auth")]).await;
    for (path, status) in [("/admin", 403), ("/admin;a", 400), ("/admin\\a", 400), ("/other;a", 200)] {
        assert_eq!(lintel.get(&format!("http://web.test{path}")).await.status, status, "{path}");
    }
}

#[tokio::test]
async fn an_auth_server_and_the_backend_get_the_same_plain_path() {
    let web = Backend::echo();
    let auth = Backend::serve(async |request| {
        respond(200, &[("x-asked", request.headers()["x-forwarded-uri"].to_str().unwrap())], "")
    });
    let routes = format!("{{forwardAuth: {{service: auth, copyHeaders: [X-Asked]}}, {PROXY}}}");
    let lintel = Lintel::start(yaml![host("web", &routes), web.service("web"), auth.service("auth")]).await;
    let seen = lintel.get("http://web.test/admin/../public//a").await.echo();
    assert_eq!((&*seen.target, seen.header("x-asked")), ("/public/a", Some("/public/a")));
    assert_eq!(lintel.get("http://web.test/public/..%2Fadmin").await.status, 400);
}

#[tokio::test]
async fn no_kind_of_backend_reads_a_path_that_it_gets_as_a_protected_one() {
    let under = |name: &'static str| move |path: &[String]| path[0] == name;
    type IsProtected<'a> = &'a dyn Fn(&[String]) -> bool;
    let tables: [(String, IsProtected); 6] = [
        (format!("{{match: {{path: /admin/*}}, {DENY}}}, {{{PROXY}}}"), &under("admin")),
        (format!("{{match: {{path: /public/admin}}, {DENY}}}, {{{PROXY}}}"), &|path| path == ["public", "admin"]),
        (format!("{{match: {{path: /public/*}}, {PROXY}}}, {{{DENY}}}"), &|path| !under("public")(path)),
        (format!("{{match: {{path: /public/*}}, {PROXY}}}"), &|path| !under("public")(path)),
        (format!("{{stripPrefix: /public}}, {{match: {{path: /admin/*}}, {DENY}}}, {{{PROXY}}}"), &under("admin")),
        (format!("{{match: {{pathRegex: 'public$'}}, {PROXY}}}, {{{DENY}}}"), &|path| {
            !path.last().unwrap().ends_with("public")
        }),
    ];
    let web = Backend::echo();
    let sites: Vec<_> = tables.iter().enumerate().map(|(n, (routes, _))| host(&format!("t{n}"), routes)).collect();
    let lintel = Lintel::start(yaml![sites.join("---\n"), web.service("web")]).await;
    let connection = lintel.h2().connect("http://web.test").await;
    let mut random = fastrand::Rng::with_seed(1);
    for (number, (routes, is_protected)) in tables.iter().enumerate() {
        let (mut odd_as_sent, mut kept_out) = (0, 0);
        for _ in 0..1500 {
            let sent = odd_path(&mut random);
            let reply = connection.get(&format!("http://t{number}.test{sent}")).await;
            if reply.status != 200 {
                assert!(matches!(reply.status, 400 | 403 | 404), "{sent}: {reply:?}");
                kept_out += 1;
                continue;
            }
            let got = reply.echo().target;
            odd_as_sent += usize::from(got == sent && ["//", "..", ";"].iter().any(|odd| got.contains(odd)));
            for habits in 0..1 << HABITS {
                let read = as_backend_reads(&got, habits);
                assert!(!is_protected(&read), "{routes}: {sent} arrived as {got}, which is {read:?} to {habits:#b}");
            }
        }
        assert!(odd_as_sent >= 10 && kept_out >= 100, "{routes}: {odd_as_sent} and {kept_out}");
    }
}

fn odd_path(random: &mut fastrand::Rng) -> String {
    let words = ["admin", "admin", "public", "public", "public", "%61dmin", "a", "", ".", "..", "%2e%2E"];
    let joints = ["/", "/", "/", "/", "/", "//", "///", "%2F", "\\", "%5c", ";", ";x/", "%3B"];
    let mut path = [random.choice(["/", "/", "/", "/", "//", "///"]).unwrap(), random.choice(words).unwrap()].concat();
    for _ in 0..random.usize(..4) {
        path.extend([random.choice(joints).unwrap(), random.choice(words).unwrap()]);
    }
    path
}

/// The segments that a backend routes by. Each bit of `habits` is one thing that some backends do.
fn as_backend_reads(target: &str, habits: u32) -> Vec<String> {
    let [parses_url, ends_at_semicolon, cuts_first, decodes_first, takes_backslash, cuts_later, merges, resolves] =
        std::array::from_fn::<_, { HABITS as usize }, _>(|bit| habits & 1 << bit != 0);
    let decode = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
    let cut = |path: String| path.split('/').map(|it| it.split(';').next().unwrap()).collect::<Vec<_>>().join("/");
    let mut path = target.to_owned();
    if parses_url {
        let url = reqwest::Url::parse("http://a.test").unwrap().join(target);
        path = url.map_or(path, |url| url.path().to_owned());
    }
    path.truncate(path.find(';').filter(|_| ends_at_semicolon).unwrap_or(path.len()));
    path = if cuts_first { cut(path) } else { path };
    path = if decodes_first { decode(&path) } else { path };
    path = if takes_backslash { path.replace('\\', "/") } else { path };
    path = if cuts_later { cut(path) } else { path };
    let (all, mut segments) = (path[1..].split('/').map(decode).collect::<Vec<_>>(), Vec::new());
    for (index, segment) in all.iter().enumerate() {
        let is_dots = resolves && matches!(&**segment, "." | "..");
        if is_dots && segment == ".." {
            segments.pop();
        }
        if !(is_dots || (merges && segment.is_empty())) {
            segments.push(segment.clone());
        } else if index + 1 == all.len() {
            segments.push(String::new());
        }
    }
    segments
}

fn host(name: &str, routes: &str) -> String {
    site(name, &format!("{{hosts: [{name}.test], tls: {{enabled: false}}, routes: [{routes}]}}"))
}

const HABITS: u32 = 8;
const PROXY: &str = "proxy: {service: web}";
const DENY: &str = "allowIPs: [192.0.2.0/24], proxy: {service: web}";
