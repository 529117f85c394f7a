//! A row is an annotation, those beside it, the objects, what to look at, and what that is without and with it.

use super::rig::{got, outcome, sent};
use super::*;
use crate::nginx::access::LOGIN;

macro_rules! cases {
    ($subject:ident: $($annotation:expr, [$($beside:expr),*], $objects:expr, $seen:expr => $without:expr, $with:expr;)+) => {
        vec![$(Case {
            annotation: $annotation,
            beside: &[$($beside),*],
            objects: $objects,
            observe: |$subject| Box::pin(async move { $seen.to_string() }),
            without: $without,
            with: $with,
        }),+]
    };
}

pub fn all() -> Vec<Case> {
    [paths_and_redirects(), access(), limits(), backends(), sessions(), headers()].into_iter().flatten().collect()
}

fn paths_and_redirects() -> Vec<Case> {
    cases! { s:
        "use-regex: true", [], |it, _| it.path("ImplementationSpecific", "/a.c").to_string(),
            outcome(s.get("/abc")).await => "404", "200";
        "rewrite-target: /new", [], plain, s.get("/p").await.echo().target => "/p", "/new";
        "x-forwarded-prefix: /old", ["rewrite-target: /new"], plain,
            sent(s.get("/"), "x-forwarded-prefix").await => "", "/old";
        "app-root: /app", [], plain, outcome(s.get("/")).await => "200", "302 http://HOST/app";
        "server-alias: also.{host}", [], plain,
            outcome(s.lintel.get(&format!("http://also.{}/", s.host))).await => "404", "200";
        "ssl-passthrough: true", [HTTPS], |it, _| it.to("tls").tls().to_string(),
            sent(s.https(None), "x-real-ip").await => "127.0.0.1", "";
        "ssl-redirect: false", [], tls, outcome(s.get("/p")).await => "308 https://HOST/p", "200";
        "force-ssl-redirect: true", [], plain, outcome(s.get("/p")).await => "200", "308 https://HOST/p";
        "preserve-trailing-slash: true", [], tls,
            outcome(s.get("/p/")).await => "308 https://HOST/p", "308 https://HOST/p/";
        "use-port-in-redirects: true", [], tls,
            outcome(s.get("/p")).await => "308 https://HOST/p", "308 https://HOST:443/p";
        "from-to-www-redirect: true", [], plain,
            outcome(s.lintel.get(&format!("http://www.{}/p", s.host))).await => "404", "308 http://HOST/p";
        PERMANENT, [], plain, outcome(s.get("/")).await => "200", "301 https://new.test/";
        "permanent-redirect-code: 308", [PERMANENT], plain, s.get("/").await.status => "301", "308";
        TEMPORAL, [], plain, outcome(s.get("/")).await => "200", "302 https://new.test/";
        "temporal-redirect-code: 307", [TEMPORAL], plain, s.get("/").await.status => "302", "307";
        "relative-redirects: true", ["app-root: /app"], plain,
            outcome(s.get("/")).await => "302 http://HOST/app", "302 /app";
    }
}

fn access() -> Vec<Case> {
    cases! { s:
        "allowlist-source-range: 127.0.0.2", [], plain, outcome(s.get("/")).await => "200", "403";
        "whitelist-source-range: 127.0.0.2", [], plain, outcome(s.get("/")).await => "200", "403";
        "denylist-source-range: 127.0.0.1", [], plain, outcome(s.get("/")).await => "200", "403";
        "satisfy: any", [BASIC, USERS, "allowlist-source-range: 127.0.0.1"], plain,
            outcome(s.get("/")).await => "401", "200";
        BASIC, [USERS], plain, outcome(s.get("/")).await => "200", "401";
        USERS, [BASIC], plain, outcome(s.get("/").header("authorization", LOGIN)).await => "503", "200";
        "auth-secret-type: auth-map", [BASIC, "auth-secret: map"], plain,
            outcome(s.get("/").header("authorization", LOGIN)).await => "503", "200";
        "auth-realm: Staff", [BASIC, USERS], plain,
            got(s.get("/"), "www-authenticate").await.split('"').nth(1).unwrap() => "", "Staff";
        GATE, [], plain, outcome(s.get("/").header("x-gate", "403")).await => "200", "403";
        "auth-method: POST", [GATE], plain, s.question().await.method => "GET", "POST";
        SIGN_IN, [GATE], plain,
            outcome(s.get("/").header("x-gate", "401")).await => "401", "302 https://id.test/?rd=http://HOST%2F";
        "auth-signin-redirect-param: next", [GATE, SIGN_IN], plain, got(s.get("/").header("x-gate", "401"), "location").await
            => "https://id.test/?rd=http://HOST%2F", "https://id.test/?next=http://HOST%2F";
        "auth-response-headers: X-User", [GATE], plain,
            sent(s.get("/").header("x-user", "eve"), "x-user").await => "eve", "ann";
        "auth-request-redirect: /back", [GATE], plain,
            s.question().await.header("x-auth-request-redirect").unwrap() => "/p", "/back";
        "auth-proxy-set-headers: extra", [GATE], plain, s.question().await.header("x-extra").unwrap_or("") => "", "1";
        "auth-snippet: proxy_set_header X-Extra 1;", [GATE], plain,
            s.question().await.header("x-extra").unwrap_or("") => "", "1";
        "auth-always-set-cookie: true", [GATE], plain,
            got(s.get("/").header("x-gate-cookie", "1").header("x-status", "404"), "set-cookie").await => "", "seen=1";
        KEY, [GATE], plain, (s.admitted(2).await, s.seen("/gate").len()).1 => "2", "1";
        "auth-cache-duration: 401 1h", [GATE, KEY], plain, (s.admitted(2).await, s.seen("/gate").len()).1 => "1", "2";
        "enable-global-auth: false", [], plain, outcome(s.get("/").header("x-gate", "403")).await => "403", "200";
        CLIENTS, [], tls, outcome(s.https(None)).await => "200", "400";
        "auth-tls-verify-client: optional", [CLIENTS], tls, outcome(s.https(None)).await => "400", "200";
        "auth-tls-verify-depth: 2", [CLIENTS], tls,
            outcome(s.https(Some(s.rig.ca.intermediate("a").intermediate("b").issue(&["ann"])))).await => "400", "200";
        "auth-tls-error-page: https://help.test/", [CLIENTS], tls,
            outcome(s.https(None)).await => "400", "302 https://help.test/";
        "auth-tls-match-cn: CN=bob", [CLIENTS], tls,
            outcome(s.https(Some(s.rig.ca.issue(&["ann"])))).await => "200", "403";
        "auth-tls-pass-certificate-to-upstream: true", [CLIENTS], tls,
            sent(s.https(Some(s.rig.ca.issue(&["ann"]))), "ssl-client-cert").await.contains("BEGIN") => "false", "true";
    }
}

fn limits() -> Vec<Case> {
    cases! { s:
        "proxy-body-size: 1k", [], plain, outcome(s.post("/").body(vec![0; 2000])).await => "200", "413";
        "limit-rps: 1", [], plain, (s.admitted(100).await < 100) => "false", "true";
        RPM, [], plain, s.admitted(10).await => "10", "6";
        "limit-burst-multiplier: 2", [RPM], plain, s.admitted(10).await => "6", "3";
        "limit-connections: 1", [], plain,
            (s.lintel.websocket(&s.url("/")).await.unwrap(), outcome(s.get("/")).await).1 => "200", "503";
        "limit-allowlist: 127.0.0.1", [RPM], plain, s.admitted(10).await => "6", "10";
        "limit-whitelist: 127.0.0.1", [RPM], plain, s.admitted(10).await => "6", "10";
        "limit-rate: 1", [], plain, s.trickles().await => "false", "true";
        "limit-rate-after: 512", ["limit-rate: 1"], plain, s.trickles().await => "true", "false";
    }
}

fn backends() -> Vec<Case> {
    cases! { s:
        "backend-protocol: GRPC", [], plain, s.get("/").await.echo().version => "HTTP/1.1", "HTTP/2.0";
        "service-upstream: true", [], |it, _| it.to("vip").to_string(), s.is_next(s.get("/")).await => "false", "true";
        "upstream-vhost: inner", [], plain, s.get("/").await.echo().host => "HOST", "inner";
        "proxy-connect-timeout: 1", [HTTPS, ONCE], |it, _| it.to("mute").to_string(),
            outcome(s.get("/")).await => "502", "504";
        "proxy-read-timeout: 1", [ONCE], alone, outcome(s.get("/").header("x-pause", "3000")).await => "200", "504";
        "proxy-send-timeout: 1", [ONCE, "proxy-body-size: 0"], alone,
            s.post("/sink").header("x-pause", "4000").body(vec![0; 32 << 20]).try_send().await.is_ok_and(|it| it.status == 200)
            => "true", "false";
        ON_503, [], plain, s.tries("0").await => "1", "3";
        "proxy-next-upstream-tries: 5", [ON_503], plain, s.tries("0").await => "3", "5";
        "proxy-next-upstream-timeout: 1", [ON_503], alone, s.tries("1100").await => "3", "1";
        "proxy-request-buffering: off", [], plain, has_length(s).await => "true", "false";
        "fastcgi-index: start.php", [FCGI, PARAMS], php, (s.get("/").await.text() == "ran") => "false", "true";
        PARAMS, [FCGI], php, (s.get("/start.php").await.text() == "ran") => "false", "true";
        PAGES, [], |it, _| it.to("empty").to_string(), outcome(s.get("/")).await => "503", "200";
        ERRORS, [PAGES], plain, s.is_next(s.get("/").header("x-status", "404")).await => "false", "true";
        "disable-proxy-intercept-errors: true", [PAGES, ERRORS], plain,
            s.is_next(s.get("/").header("x-status", "404")).await => "true", "false";
        MIRROR, [], plain, is_copied(s).await => "false", "true";
        "mirror-host: shadow", [MIRROR], plain, s.copy().await.host.split(':').next().unwrap() => "127.0.0.1", "shadow";
        "mirror-request-body: off", [MIRROR], plain, s.copy().await.body => "text", "";
        KEYS, [HTTPS], |it, _| it.to("mutual").to_string(), outcome(s.get("/")).await => "502", "200";
        VERIFY, [HTTPS, KEYS], to_tls, outcome(s.get("/")).await => "200", "502";
        "proxy-ssl-verify-depth: 2", [HTTPS, KEYS, VERIFY], |it, _| it.to("deep").to_string(),
            outcome(s.get("/")).await => "502", "200";
        NAME, [HTTPS, KEYS, VERIFY], to_tls, outcome(s.get("/")).await => "502", "200";
        SNI, [HTTPS, NAME], to_tls, s.get("/").await.echo().sni.unwrap_or_default() => "", "HOST";
        "proxy-ssl-protocols: TLSv1.2", [HTTPS, NAME, SNI], |it, _| it.to("hello").to_string(),
            offers_only_tls12(s).await => "false", "true";
    }
}

fn sessions() -> Vec<Case> {
    cases! { s:
        "load-balance: ewma", [], pool,
            (s.lintel.websocket(&s.url("/")).await.unwrap(), s.spread("").await).1 => "4", "3";
        HASH, [], pool, s.spread("").await => "4", "1";
        SUBSET, [HASH], pool, s.spread("").await => "1", "3";
        "upstream-hash-by-subset-size: 2", [HASH, SUBSET], pool, s.spread("").await => "3", "2";
        STICKY, [], pool, s.spread(got(s.get("/"), "set-cookie").await.split(';').next().unwrap()).await => "4", "1";
        "affinity-mode: persistent", [STICKY], growing, sessions_move(s).await => "true", "false";
        "session-cookie-name: route", [STICKY], plain,
            s.session().await.0.split('=').next().unwrap() => "INGRESSCOOKIE", "route";
        "session-cookie-path: /app", [STICKY], plain, s.attribute("Path").await => "Path=/", "Path=/app";
        "session-cookie-domain: fx.test", [STICKY], plain, s.attribute("Domain").await => "", "Domain=fx.test";
        "session-cookie-expires: 60", [STICKY], plain, s.attribute("Expires").await.ends_with("GMT") => "false", "true";
        "session-cookie-max-age: 60", [STICKY], plain, s.attribute("Max-Age").await => "", "Max-Age=60";
        "session-cookie-secure: true", [STICKY], plain, s.attribute("Secure").await => "", "Secure";
        SAME_SITE, [STICKY], plain, s.attribute("SameSite").await => "", "SameSite=None";
        "session-cookie-conditional-samesite-none: true", [STICKY, SAME_SITE], plain,
            s.attribute("SameSite").await => "SameSite=None", "";
        "session-cookie-change-on-failure: true", [STICKY, ON_503], pool, repins(s).await => "false", "true";
        CANARY, ["canary-weight: 100"], canary, s.is_next(s.get("/")).await => "false", "true";
        BY_HEADER, [CANARY], canary, s.is_next(s.get("/").header("x-try", "always")).await => "false", "true";
        "canary-by-header-value: yes", [CANARY, BY_HEADER], canary,
            s.is_next(s.get("/").header("x-try", "yes")).await => "false", "true";
        "canary-by-header-pattern: ^eu-", [CANARY, BY_HEADER], canary,
            s.is_next(s.get("/").header("x-try", "eu-west")).await => "false", "true";
        "canary-by-cookie: try", [CANARY], canary,
            s.is_next(s.get("/").header("cookie", "try=always")).await => "false", "true";
        "canary-weight: 100", [CANARY], canary, s.is_next(s.get("/")).await => "false", "true";
        "canary-weight-total: 200", [CANARY, "canary-weight: 100"], canary, s.spread("").await => "1", "2";
        "affinity-canary-behavior: legacy", [CANARY, "canary-weight: 50"], canary,
            s.spread(&s.session().await.0).await => "1", "2";
    }
}

fn headers() -> Vec<Case> {
    cases! { s:
        CORS, [], plain, s.cors("allow-origin").await => "", "*";
        "cors-allow-origin: https://app.test", [CORS], plain, s.cors("allow-origin").await => "*", "https://app.test";
        "cors-allow-methods: GET", [CORS], plain,
            s.cors("allow-methods").await => "GET, PUT, POST, DELETE, PATCH, OPTIONS", "GET";
        "cors-allow-headers: x-token", [CORS], plain, (s.cors("allow-headers").await == "x-token") => "false", "true";
        "cors-expose-headers: x-total", [CORS], plain, s.cors("expose-headers").await => "", "x-total";
        "cors-allow-credentials: false", [CORS], plain, s.cors("allow-credentials").await => "true", "";
        "cors-max-age: 60", [CORS], plain, s.cors("max-age").await => "1728000", "60";
        "custom-headers: extra", [], plain, got(s.get("/"), "x-extra").await => "", "1";
        FROM, [TO], plain, outcome(s.get("/").header("x-reply-location", "/in/a")).await => "200 /in/a", "200 /out/a";
        TO, [FROM], plain, outcome(s.get("/").header("x-reply-location", "/in/a")).await => "200 /in/a", "200 /out/a";
        "proxy-cookie-domain: in out", [], plain,
            got(s.get("/").header("x-reply-set-cookie", "a=1; Domain=in"), "set-cookie").await
            => "a=1; Domain=in", "a=1; Domain=out";
        "proxy-cookie-path: /in /out", [], plain,
            got(s.get("/").header("x-reply-set-cookie", "a=1; Path=/in/x"), "set-cookie").await
            => "a=1; Path=/in/x", "a=1; Path=/out/x";
        "enable-access-log: false", [], plain, is_logged(s).await => "true", "false";
        "configuration-snippet: add_header X-A 1;", [], plain, got(s.get("/"), "x-a").await => "", "1";
        "server-snippet: location /a { return 403; }", [], plain, outcome(s.get("/a")).await => "200", "403";
        TRACED, [], plain, is_traced(s).await => "false", "true";
        "opentelemetry-operation-name: shop", [TRACED], plain, s.span().await["name"].as_str().unwrap() => "GET /*", "shop";
        "opentelemetry-trust-incoming-span: false", [TRACED], plain, (s.span().await["trace"] == TRACE) => "true", "false";
    }
}

fn plain(ingress: Ingress, _: &Rig) -> String {
    ingress.to_string()
}

fn tls(ingress: Ingress, _: &Rig) -> String {
    ingress.tls().to_string()
}

fn to_tls(ingress: Ingress, _: &Rig) -> String {
    ingress.to("tls").to_string()
}

fn php(ingress: Ingress, _: &Rig) -> String {
    ingress.to("php").to_string()
}

/// With a Service of its own, whose endpoint's health concerns no other case.
fn alone(ingress: Ingress, rig: &Rig) -> String {
    yaml![rig.pool(&ingress.name, 1), ingress.clone().to(&ingress.name)]
}

fn pool(ingress: Ingress, rig: &Rig) -> String {
    yaml![rig.pool(&ingress.name, 4), ingress.clone().to(&ingress.name)]
}

/// `/more` has the endpoint of `/`, and three others.
fn growing(ingress: Ingress, rig: &Rig) -> String {
    let more = Ingress { name: format!("{}-more", ingress.name), ..ingress.clone() };
    yaml![alone(ingress, rig), pool(more.path("Prefix", "/more"), rig)]
}

/// Beside a main Ingress, which by its name wins if both are ordinary.
fn canary(ingress: Ingress, _: &Rig) -> String {
    let main = with(&format!("main-{}", ingress.name), &[STICKY, "enable-global-auth: false"]);
    yaml![main.host(&ingress.host).nginx(), ingress.to("next")]
}

async fn has_length(s: &Subject<'_>) -> bool {
    let (writer, body) = streamed();
    tokio::spawn(async move { (writer.send("a").await, writer.send("b").await) });
    Reply::read(s.post("/").open(body).await.unwrap()).await.unwrap().echo().header("content-length").is_some()
}

async fn is_copied(s: &Subject<'_>) -> bool {
    s.admitted(20).await;
    eventually("a copy", async || !s.given || !s.seen("/copy").is_empty()).await;
    !s.seen("/copy").is_empty()
}

async fn offers_only_tls12(s: &Subject<'_>) -> bool {
    s.get("/").await;
    let has = |hello: &[u8], bytes: &[u8]| hello.windows(bytes.len()).any(|window| window == bytes);
    let ours = || s.rig.hellos.lock().unwrap().iter().find(|hello| has(hello, s.host.as_bytes())).cloned();
    let supported_versions = [0, 43, 0, 3, 2, 3, 3];
    has(&eventually("a handshake", async || ours()).await, &supported_versions)
}

async fn sessions_move(s: &Subject<'_>) -> bool {
    let mut moved = false;
    for _ in 0..15 {
        let (cookie, port) = s.session().await;
        moved |= s.get("/more").header("cookie", &cookie).await.echo().port != port;
    }
    moved
}

async fn repins(s: &Subject<'_>) -> bool {
    let (cookie, port) = s.session().await;
    let reply = s.get("/").header("cookie", &cookie).header("x-failing", &port.to_string()).await;
    assert_eq!(reply.status, 200);
    reply.header("set-cookie").is_some()
}

async fn is_logged(s: &Subject<'_>) -> bool {
    let [own, marker] = s.marked().await;
    s.lintel.access_log(&marker).await;
    s.lintel.process.stdout().contains(&own)
}

async fn is_traced(s: &Subject<'_>) -> bool {
    let [own, marker] = s.marked().await;
    s.rig.collector.request(&marker).await;
    s.rig.collector.paths().contains(&own)
}

const PERMANENT: &str = "permanent-redirect: https://new.test/";
const TEMPORAL: &str = "temporal-redirect: https://new.test/";
const BASIC: &str = "auth-type: basic";
const USERS: &str = "auth-secret: file";
const GATE: &str = "auth-url: http://{lab}/gate";
const SIGN_IN: &str = "auth-signin: https://id.test/";
const KEY: &str = "auth-cache-key: $remote_addr";
const CLIENTS: &str = "auth-tls-secret: keys";
const RPM: &str = "limit-rpm: 1";
const HTTPS: &str = "backend-protocol: HTTPS";
const FCGI: &str = "backend-protocol: FCGI";
const PARAMS: &str = "fastcgi-params-configmap: params";
const ONCE: &str = "proxy-next-upstream: off";
const ON_503: &str = "proxy-next-upstream: http_503";
const PAGES: &str = "default-backend: next";
const ERRORS: &str = "custom-http-errors: 404";
const MIRROR: &str = "mirror-target: http://{lab}/copy";
const KEYS: &str = "proxy-ssl-secret: keys";
const VERIFY: &str = "proxy-ssl-verify: on";
const NAME: &str = "proxy-ssl-name: {host}";
const SNI: &str = "proxy-ssl-server-name: on";
const HASH: &str = "upstream-hash-by: $request_uri";
const SUBSET: &str = "upstream-hash-by-subset: true";
const STICKY: &str = "affinity: cookie";
const SAME_SITE: &str = "session-cookie-samesite: None";
const CANARY: &str = "canary: true";
const BY_HEADER: &str = "canary-by-header: X-Try";
const CORS: &str = "enable-cors: true";
const FROM: &str = "proxy-redirect-from: /in/";
const TO: &str = "proxy-redirect-to: /out/";
const TRACED: &str = "enable-opentelemetry: true";
