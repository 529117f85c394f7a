//! Address lists, basic authentication and forward authentication.

use base64::prelude::{BASE64_STANDARD, Engine};

use super::*;

fn login(lintel: &Lintel, target: &str, credentials: &str) -> Request {
    lintel.get(&url(target)).header("authorization", &format!("Basic {}", BASE64_STANDARD.encode(credentials)))
}

fn bcrypt_line(name: &str, password: &str, cost: u32) -> String {
    format!("{name}:{}\n", bcrypt::hash(password, cost).unwrap())
}

#[tokio::test]
async fn a_denied_address_loses_to_no_allow_list_and_cannot_be_forged() {
    let (lintel, _web) =
        serve("allowIPs: [127.0.0.0/30]\nroutes: [{denyIPs: [127.0.0.2], allowIPs: [0.0.0.0/0], respond: {}}]").await;
    for (peer, status) in [("127.0.0.1", 200), ("127.0.0.2", 403), ("127.0.0.9", 403)] {
        assert_eq!(
            lintel.source(peer).get(&url("/")).header("x-forwarded-for", "127.0.0.1").await.status,
            status,
            "{peer}"
        );
    }
}

#[tokio::test]
async fn basic_auth_admits_its_users_and_keeps_their_passwords_from_the_backend_and_the_log() {
    let apr1 = tool("openssl").args(["passwd", "-apr1", "b:b"]).run().ok();
    let file = secret("file", &[(".htpasswd", &format!("{}bob:{apr1}", bcrypt_line("ann", "grüße", 4)))]);
    let pair = secret("pair", &[("username", "cy"), ("password", "hunter2\n")]);
    let fields = "
        routes:
          - {match: {path: /pair}, basicAuth: {secret: pair, keepHeader: true}, proxy: {service: web}}
          - basicAuth: {secret: file, realm: 'the \"back\" office'}
            requestHeaders: {set: {X-User: '{user}'}}
            proxy: {service: web}";
    let web = Backend::echo();
    let lintel = Lintel::start(yaml![web.service("web"), file, pair, plain_site(fields)]).await;

    let challenge = lintel.get(&url("/")).await;
    assert_eq!(challenge.header("www-authenticate"), Some(r#"Basic realm="the \"back\" office", charset="UTF-8""#));
    for wrong in ["ann:grüß", "ann:", "ann", "nobody:grüße", "bob:grüße", "cy:hunter2"] {
        assert_eq!(login(&lintel, "/", wrong).await.status, 401, "{wrong}");
    }
    assert_eq!(web.requests(), 0);
    for (right, name) in [("ann:grüße", "ann"), ("ann:grüße", "ann"), ("bob:b:b", "bob")] {
        let seen = login(&lintel, "/", right).await.echo();
        assert_eq!((seen.header("x-user"), seen.header("authorization")), (Some(name), None));
    }
    assert_eq!(login(&lintel, "/", "ann:wrong after right").await.status, 401);
    assert!(login(&lintel, "/pair", "cy:hunter2").await.echo().header("authorization").is_some());
    lintel.access_log("/pair").await;
    let shown = lintel.process.stdout() + &lintel.process.stderr() + lintel.inspect("/config").await.text();
    assert!(!["hunter2", "$2b$", "$apr1$", "Basic "].iter().any(|secret| shown.contains(secret)));
}

#[tokio::test]
async fn a_route_is_denied_until_its_secret_exists_and_a_changed_password_counts_at_once() {
    let site = plain_site("routes: [{match: {path: /in/*}, basicAuth: {secret: users}}, {respond: {}}]");
    let lintel = Lintel::start(&site).await;
    assert_eq!((login(&lintel, "/in/x", "ann:one").await.status, lintel.get(&url("/out")).await.status), (503, 200));
    for (password, statuses) in [("one", [200, 401]), ("two", [401, 200])] {
        lintel.apply(yaml![site, secret("users", &[("auth", &bcrypt_line("ann", password, 4))])]).await;
        assert_eq!(
            [login(&lintel, "/in/x", "ann:one").await.status, login(&lintel, "/in/x", "ann:two").await.status],
            statuses
        );
    }
}

#[tokio::test]
async fn a_worker_serves_others_while_passwords_are_being_hashed() {
    let slow = secret("users", &[("auth", &format!("ann:$2b$14${}", ".".repeat(53)))]);
    let site = plain_site("routes: [{match: {path: /in}, basicAuth: {secret: users}}, {respond: {}}]");
    let lintel = Lintel::with(yaml![slow, site]).args(["--workers", "1"]).start().await;
    // More than may wait: one is turned away while the others, minutes of hashing, are still to be answered.
    let connection = lintel.h2().connect(&url("/")).await;
    let guess = async || connection.get(&url("/in")).header("authorization", "Basic YW5uOng=").await.status;
    let mut guesses: futures::stream::FuturesUnordered<_> = (0..200).map(|_| guess()).collect();
    while futures::StreamExt::next(&mut guesses).await.unwrap() != 503 {}
    assert_eq!(lintel.get(&url("/out")).await.status, 200);
    assert!(guesses.len() > 100);
}

/// Admits the cookie `session=good`, and tells what it was asked in the header `X-Asked`.
fn gatekeeper() -> Backend {
    Backend::serve(async |request| {
        let seen = Echo::of(request).await;
        let said = ["x-forwarded-method", "x-forwarded-uri", "x-original-url", "x-user", "x-key"]
            .map(|name| seen.header(name).unwrap_or("-"));
        let asked = format!("{} {}{} [{}] {}", seen.method, seen.host, seen.target, seen.body, said.join(" "));
        match seen.header("cookie") {
            Some("session=good") => {
                respond(200, &[("x-user", "ann"), ("x-asked", &asked), ("set-cookie", "session=fresh")], "ok")
            }
            Some(_) => respond(403, &[("x-why", "expired")], "go away"),
            None => respond(401, &[("set-cookie", "nonce=1")], "who?"),
        }
    })
}

#[tokio::test]
async fn forward_auth_asks_without_the_body_and_only_its_answer_names_the_user() {
    let (auth, web) = (gatekeeper(), Backend::echo());
    let fields = "
        forwardAuth:
          service: auth
          path: /check?host={host}
          requestHeaders: {set: {X-Key: k}}
          copyHeaders: [X-User, X-Groups, X-Asked, Host]
        routes: [{proxy: {service: web}}]";
    let lintel = Lintel::start(yaml![auth.service("auth"), web.service("web"), plain_site(fields)]).await;
    let forged = ["x-user", "x_user", "x-groups", "x-forwarded-uri", "x-original-url"];
    let request =
        forged.into_iter().fold(lintel.request("POST", &url("/a?b")), |request, name| request.header(name, "forged"));
    let reply = request.header("cookie", "session=good").body("sent").await;
    let seen = reply.echo();
    assert_eq!(seen.header("x-asked"), Some("GET a.test/check?host=a.test [] POST /a?b - - k"));
    assert_eq!(
        ["x-user", "x_user", "x-groups", "x-key"].map(|name| seen.header(name)),
        [Some("ann"), None, None, None]
    );
    assert_eq!(seen.host, "a.test");
    assert_eq!((seen.body.as_str(), reply.header("set-cookie")), ("sent", Some("session=fresh")));

    let refused = lintel.get(&url("/")).header("cookie", "session=old").await;
    assert_eq!((refused.status, refused.header("x-why"), refused.text()), (403, Some("expired"), "go away"));
    assert_eq!(web.requests(), 1);
}

#[tokio::test]
async fn forward_auth_redirects_to_sign_in_and_admits_nobody_while_it_is_down() {
    let auth = gatekeeper();
    let fields = format!(
        "
        routes:
          - {{match: {{path: /down}}, forwardAuth: {{service: down}}, respond: {{}}}}
          - forwardAuth: {{url: 'http://{}/verify', copyHeaders: [X-Asked], signIn: 'https://login.test/?rd={{escaped_original_uri}}'}}
            respond: {{body: '{{header.X-Asked}}'}}",
        auth.address
    );
    let lintel = Lintel::start(yaml![Service::new("down"), plain_site(&fields)]).await;
    let reply = lintel.get(&url("/a?b=c")).await;
    assert_eq!((reply.status, reply.header("location")), (302, Some("https://login.test/?rd=%2Fa%3Fb%3Dc")));
    assert_eq!(reply.header("set-cookie"), Some("nonce=1"));
    let admitted = lintel.get(&url("/")).header("cookie", "session=good").await;
    assert!(admitted.text().starts_with(&format!("GET {}/verify ", auth.address)), "{}", admitted.text());
    assert_eq!(lintel.get(&url("/down")).header("cookie", "session=good").await.status, 503);
}

#[tokio::test]
async fn a_user_who_is_in_both_lists_passes_the_sites_check_and_the_routes() {
    let staff = secret("staff", &[("auth", "ann:{PLAIN}a\nbob:{PLAIN}b")]);
    let admins = secret("admins", &[("auth", "ann:{PLAIN}a")]);
    let fields = "
        basicAuth: {secret: staff}
        routes:
          - {match: {path: /keep}, basicAuth: {secret: admins, keepHeader: true}, proxy: {service: web}}
          - {basicAuth: {secret: admins}, proxy: {service: web}}";
    let web = Backend::echo();
    let lintel = Lintel::start(yaml![web.service("web"), staff, admins, plain_site(fields)]).await;
    assert_eq!(login(&lintel, "/", "bob:b").await.status, 401);
    assert_eq!(login(&lintel, "/", "ann:a").await.echo().header("authorization"), None);
    assert!(login(&lintel, "/keep", "ann:a").await.echo().header("authorization").is_some());
}

#[tokio::test]
async fn a_client_cannot_send_the_question_to_another_path_of_the_auth_server() {
    let (lintel, web) =
        serve("routes: [{forwardAuth: {service: web, path: '/check/{query.team}'}, respond: {}}]").await;
    assert_eq!((lintel.get(&url("/?team=..")).await.status, web.requests()), (400, 0));
    assert_eq!(lintel.get(&url("/?team=a")).await.status, 200);
}
