//! Generated requests and responses, sent through real nginx and through Lintel. Each difference must have a reason,
//! and `cargo test --test integration proxy::differential -- --nocapture` lists them.

use std::collections::{BTreeMap, BTreeSet};

use base64::prelude::{BASE64_STANDARD, Engine};
use tokio::io::{AsyncBufReadExt, AsyncReadExt};

use super::*;

/// In this file a character stands for a byte, as in Latin-1.
struct Case {
    method: &'static str,
    target: String,
    headers: Vec<String>,
    /// The response's first line and headers.
    response: Vec<String>,
}

/// A line that only one of the two delivered, or a status of its own that only one answered with.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Difference {
    Refused { by_lintel: bool, status: u16 },
    Request { by_lintel: bool, line: String },
    Response { by_lintel: bool, line: String },
}

type Applies = fn(&Case, &Difference) -> bool;

/// `docs/proxy.md` gives users the same list.
const REASONS: [(&str, Applies); 12] = [
    ("Lintel adds CDN-Loop, by which it notices loops", |_, it| it.is_line(true, &["cdn-loop"])),
    ("Lintel removes the headers that belong to one hop", |case, it| {
        let is_named = case.headers.iter().chain(&case.response).any(|line| line.ends_with(", X-Hop"));
        it.is_line(false, &["proxy-connection", "http2-settings"]) || (is_named && it.is_line(false, &["x-hop"]))
    }),
    ("Lintel removes what only a trusted proxy may say", |_, it| it.is_line(false, &["forwarded", "x-original-url"])),
    ("Lintel passes on the request for trailers", |case, it| {
        case.headers.iter().any(|line| line == "TE: trailers") && it.is_line(true, &["te"])
    }),
    ("nginx drops a request header with a dot or the like in its name", |_, it| it.is_line(true, &["x.y", "x!$&*"])),
    ("nginx respells the response headers that it knows", |_, it| {
        [true, false].iter().any(|by_lintel| it.is_line(*by_lintel, &["content-type"]))
    }),
    ("A fragment is no part of a request, so Lintel drops it", |case, it| {
        case.target.contains('#') && it.is_request_line(case)
    }),
    ("Lintel normalises a path that some backend would take above the root", |case, it| {
        case.may_climb() && it.is_request_line(case) && it.is_without_dots_if_lintels()
    }),
    ("Lintel refuses such a path if it has no normal form", |case, it| {
        case.may_climb() && *it == Difference::Refused { by_lintel: true, status: 400 }
    }),
    ("nginx refuses such a path, which Lintel normalises", |case, it| {
        case.may_climb() && *it == Difference::Refused { by_lintel: false, status: 400 }
    }),
    ("Lintel refuses a header whose name is no token (RFC 9110, section 5.1)", |case, it| {
        let has_invalid = |lines: &[String]| lines.iter().any(|line| line.starts_with("X(y)"));
        matches!(it, Difference::Refused { by_lintel: true, status }
            if has_invalid(if *status == 400 { &case.headers } else { &case.response }))
    }),
    ("nginx refuses TRACE", |case, it| {
        case.method == "TRACE" && *it == Difference::Refused { by_lintel: false, status: 405 }
    }),
];

#[tokio::test]
async fn requests_and_responses_cross_as_through_nginx_but_for_the_listed_reasons() {
    let web = Backend::raw(answer_as_told);
    let lintel = Lintel::start(yaml![ingress("web", "web.test", "web"), web.service("web")]).await;
    let (folder, port) = (Folder::default(), free_port());
    let config = NGINX.replace("PORT", &port.to_string()).replace("BACKEND", &web.address.to_string());
    let mut command = tool("nginx");
    command.args(["-e", "stderr", "-p"]).arg(folder.path("")).arg("-c").arg(folder.write("nginx.conf", config));
    let _nginx = Process::spawn(&mut command).listening(port).await;

    let (mut found, mut unexplained, mut crossed) = (BTreeMap::<_, Vec<_>>::new(), Vec::new(), 0);
    for case in cases() {
        let [ours, theirs] = [case.send(&lintel).await, case.send(&lintel.port(port)).await];
        crossed += usize::from(ours.is_ok() && theirs.is_ok());
        for difference in differences(ours, theirs) {
            let example =
                format!("{} {:?} {:?} {:?}: {difference:?}", case.method, case.target, case.headers, case.response);
            match REASONS.iter().find(|(_, applies)| applies(&case, &difference)) {
                Some((reason, _)) => found.entry(*reason).or_default().push(example),
                None => unexplained.push(example),
            }
        }
    }
    for (reason, examples) in &found {
        println!(
            "{reason}: {} times, as in\n    {}",
            examples.len(),
            examples.iter().min_by_key(|it| it.len()).unwrap()
        );
    }
    assert!(unexplained.is_empty(), "{} have no reason:\n{}", unexplained.len(), tail(&unexplained.join("\n"), 40));
    let unused: Vec<_> = REASONS.iter().map(|(reason, _)| reason).filter(|it| !found.contains_key(**it)).collect();
    assert!(unused.is_empty() && crossed > 1500, "{crossed} crossed both; never seen: {unused:?}");
}

/// Every byte in a path and in a query, and then targets, requests and responses put together at random.
fn cases() -> Vec<Case> {
    let plain = || Case { method: "GET", target: "/".into(), headers: vec![], response: vec![STATUSES[0].into()] };
    let bytes = (1..=255).filter(|byte| !b"\r\n".contains(byte)).map(char::from);
    let targets = bytes.flat_map(|byte| [format!("/a{byte}b"), format!("/?a{byte}b")]);
    let targets = targets.chain(["/a/b%2Fc/../../../d", "/a/..;/..;/b"].map(String::from));
    let mut cases: Vec<_> = targets.map(|target| Case { target, ..plain() }).collect();
    let mut random = fastrand::Rng::with_seed(1);
    let mut some = |items: &'static [&'static str], most: usize| {
        let count = random.usize(1..=most);
        std::iter::repeat_with(|| items[random.usize(..items.len())]).take(count).collect::<Vec<_>>()
    };
    // nginx refuses a second line of some headers, and drops one of others.
    let distinct = |lines: Vec<&str>| {
        let by_name: BTreeMap<_, _> = lines.into_iter().map(|line| (name(line), line)).collect();
        by_name.into_values().flat_map(|lines| lines.split('\n')).map(String::from).collect::<Vec<_>>()
    };
    for _ in 0..500 {
        cases.push(Case { target: format!("/a/{}", some(PIECES, 6).concat()), ..plain() });
        cases.push(Case { method: some(METHODS, 1)[0], headers: distinct(some(REQUEST_LINES, 4)), ..plain() });
        cases.push(Case {
            response: [distinct(some(STATUSES, 1)), distinct(some(RESPONSE_LINES, 4))].concat(),
            ..plain()
        });
    }
    cases
}

const PIECES: &[&str] = &[
    "/",
    "/",
    "//",
    "b",
    "c.d",
    "/.",
    "/..",
    "/../",
    "%2F",
    "%2e",
    "%20",
    "%25",
    "%",
    "%00",
    "%C3%A9",
    "%E9",
    "\u{e9}",
    "\u{c3}\u{a9}",
    ";",
    ";x=1",
    "\\",
    "?",
    "?q=",
    "&",
    "+",
    "{\"a\":1}",
    "<b>",
    "`",
    "|",
    "[0]",
    "^",
    ":",
    "@",
    "*",
    "#",
];
const METHODS: &[&str] =
    &["GET", "GET", "GET", "GET", "POST", "PUT", "DELETE", "PATCH", "OPTIONS", "PROPFIND", "M-SEARCH", "TRACE"];
const REQUEST_LINES: &[&str] = &[
    "SOAPAction: \"urn:a#b\"",
    "Sec-WebSocket-Key: a",
    "x-lower: a",
    "X-UPPER: A",
    "X_Under: a",
    "X.Y: a",
    "X!$&*: a",
    "X(y): a",
    "X-Empty:",
    "X-Spaces:   a  b  ",
    "X-Tight:a",
    "X-Tab: a\tb",
    "X-Latin: \u{e9}",
    "X-Control: a\x01b",
    "X-Twice: 1\nx-twice: 2",
    "Cookie: a=1\nCookie: b=\"2\"; c",
    "authorization: Bearer a",
    "Proxy-Authorization: Basic YTpi",
    "Proxy-Connection: keep-alive",
    "Proxy: http://a.test",
    "Keep-Alive: timeout=5",
    "Connection: close, X-Hop\nX-Hop: 1",
    "HTTP2-Settings: AA",
    "TE: trailers",
    "Range: bytes=0-",
    "if-none-match: \"a\"",
    "accept-encoding: gzip, br",
    "Content-Length: 0",
    "Content-Type: text/plain",
    "Via: 1.1 other",
    "Forwarded: for=192.0.2.1",
    "X-Forwarded-For: 192.0.2.1",
    "X-Original-URL: /admin",
];
const STATUSES: &[&str] = &[
    "HTTP/1.1 200 OK",
    "HTTP/1.0 200 OK",
    "HTTP/1.1 200 Fine by me",
    "HTTP/1.1 200 Tr\u{e8}s bien",
    "HTTP/1.1 200",
    "HTTP/1.1  201 Created",
    "HTTP/1.1 207 Multi-Status",
    "HTTP/1.1 302 Moved Temporarily",
    "HTTP/1.1 401 Who",
    "HTTP/1.1 418 I'm a teapot",
    "HTTP/1.1 503 Back Soon",
    "HTTP/1.1 999 Request denied",
];
const RESPONSE_LINES: &[&str] = &[
    "ETag: W/\"a\"",
    "WWW-Authenticate: Basic realm=\"a\"",
    "Proxy-Authenticate: Basic",
    "content-type: text/html; charset=ISO-8859-1",
    "Content-Disposition: attachment; filename=\"\u{e9}.pdf\"",
    "Content-MD5: YQ==",
    "Set-Cookie: a=1\nset-cookie: b=2; Expires=Wed, 21 Oct 2026 07:28:00 GMT",
    "location: http://other.test//a/../b?\"c\"",
    "Cache-Control: no-cache\nCache-Control: private",
    "x-amz-meta-camelCase: a",
    "X_Under: a",
    "X.Z: a",
    "X(y): a",
    "X-Empty:",
    "X-Spaces:   a  b  ",
    "X-Control: a\x01b",
    "Keep-Alive: timeout=5",
    "Connection: close, X-Hop\nX-Hop: 1",
    "Vary: *",
    "Last-Modified: yesterday",
];

/// The heads that the backend and the client got, or the status with which the proxy answered itself.
type Crossed = Result<[BTreeSet<String>; 2], u16>;

impl Case {
    async fn send(&self, proxy: &Client) -> Crossed {
        let told = format!("X-Respond: {}", BASE64_STANDARD.encode(self.response.join("\r\n")));
        let own = [format!("{} {} HTTP/1.1", self.method, self.target), "Host: web.test".into(), told];
        let mut raw = proxy.raw("http://web.test").await;
        raw.send(bytes(&([&own[..], &self.headers].concat().join("\r\n") + "\r\n\r\n"))).await;
        let response = read_head(&mut raw).await;
        if !response.iter().any(|line| line == MARK) {
            return Err(response[0].split(' ').nth(1).unwrap().parse().unwrap());
        }
        Ok([comparable(read_head(&mut raw).await), comparable(response)])
    }

    /// Every target that has a dot segment starts one level down.
    fn may_climb(&self) -> bool {
        self.target.replace("%2e", ".").split('?').next().unwrap().matches("..").count() > 1
    }
}

impl Difference {
    fn is_line(&self, of_lintel: bool, names: &[&str]) -> bool {
        matches!(self, Self::Request { by_lintel, line } | Self::Response { by_lintel, line }
            if *by_lintel == of_lintel && names.contains(&&*name(line)))
    }

    fn is_request_line(&self, case: &Case) -> bool {
        matches!(self, Self::Request { line, .. } if line.starts_with(&format!("{} /", case.method)))
    }

    fn is_without_dots_if_lintels(&self) -> bool {
        !matches!(self, Self::Request { by_lintel: true, line } if line.split('?').next().unwrap().contains("/../"))
    }
}

fn differences(ours: Crossed, theirs: Crossed) -> Vec<Difference> {
    match (ours, theirs) {
        (Err(_), Err(_)) => Vec::new(),
        (Err(status), Ok(_)) => vec![Difference::Refused { by_lintel: true, status }],
        (Ok(_), Err(status)) => vec![Difference::Refused { by_lintel: false, status }],
        (Ok(ours), Ok(theirs)) => {
            let only_one = |side: usize| {
                let lines = ours[side].symmetric_difference(&theirs[side]);
                lines.map(|line| (ours[side].contains(line), line.clone())).collect::<Vec<_>>()
            };
            let request = only_one(0).into_iter().map(|(by_lintel, line)| Difference::Request { by_lintel, line });
            request
                .chain(only_one(1).into_iter().map(|(by_lintel, line)| Difference::Response { by_lintel, line }))
                .collect()
        }
    }
}

/// Without what frames the message, and without the values that each proxy makes up.
fn comparable(lines: Vec<String>) -> BTreeSet<String> {
    let lines = lines.into_iter().filter_map(|line| match &*name(&line) {
        "connection" | "content-length" => None,
        "date" | "server" | "x-request-id" | "x-forwarded-port" => Some(line.split(':').next().unwrap().to_owned()),
        _ => Some(line.trim_end_matches(' ').to_owned()),
    });
    lines.collect()
}

/// Sends the response that the request names, with the request's head as its body.
async fn answer_as_told(mut peer: Raw) {
    let request = read_head(&mut peer).await;
    let told = request.iter().find_map(|line| line.strip_prefix("X-Respond: ")).unwrap();
    let head = String::from_utf8(BASE64_STANDARD.decode(told).unwrap()).unwrap();
    let body = request.join("\r\n") + "\r\n\r\n";
    let framing = format!("Content-Length: {}\r\nConnection: close", body.chars().count());
    peer.send(bytes(&format!("{head}\r\n{MARK}\r\n{framing}\r\n\r\n{body}"))).await;
    peer.io.read_u8().await.ok();
}

async fn read_head(raw: &mut Raw) -> Vec<String> {
    let mut lines = Vec::new();
    loop {
        let mut line = Vec::new();
        within("a line", raw.io.read_until(b'\n', &mut line)).await.unwrap();
        match line.strip_suffix(b"\r\n").unwrap_or(&line) {
            [] => return lines,
            line => lines.push(line.iter().copied().map(char::from).collect()),
        }
    }
}

fn bytes(text: &str) -> Vec<u8> {
    text.chars().map(|character| u8::try_from(character).unwrap()).collect()
}

fn name(line: &str) -> String {
    line.split(':').next().unwrap().to_ascii_lowercase()
}

const MARK: &str = "X-From: backend";

/// With the headers that ingress-nginx sets.
const NGINX: &str = r#"
daemon off; master_process off; pid nginx.pid; error_log stderr crit;
events {}
http {
    access_log off; underscores_in_headers on;
    client_body_temp_path temp; proxy_temp_path temp; fastcgi_temp_path temp; uwsgi_temp_path temp; scgi_temp_path temp;
    server {
        listen 127.0.0.1:PORT;
        location / {
            proxy_pass http://BACKEND; proxy_http_version 1.1; proxy_buffering off; proxy_redirect off;
            proxy_set_header Host $http_host; proxy_set_header Connection ""; proxy_set_header Proxy "";
            proxy_set_header X-Request-ID $request_id; proxy_set_header X-Real-IP $remote_addr;
            proxy_set_header X-Forwarded-For $remote_addr; proxy_set_header X-Forwarded-Host $http_host;
            proxy_set_header X-Forwarded-Port $server_port; proxy_set_header X-Forwarded-Proto $scheme;
        }
    }
}"#;
