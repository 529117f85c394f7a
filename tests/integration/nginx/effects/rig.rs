//! The backends that the cases share, and the ways in which they look at an Ingress.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use http_body_util::BodyExt;

use super::*;
use crate::site::php::PhpFpm;

pub struct Rig {
    pub ca: Ca,
    /// All of them run [`lab`]. The first is the Service `web`.
    pub labs: [Backend; 4],
    pub collector: Collector,
    /// The requests that the labs got, and the first messages of TLS clients of the Service `hello`.
    seen: Arc<Mutex<Vec<Echo>>>,
    pub hellos: Arc<Mutex<Vec<Vec<u8>>>>,
    shared: String,
    _running: ([Backend; 5], PhpFpm, Folder),
}

impl Rig {
    pub async fn start() -> Self {
        let (ca, seen, hellos) = (Ca::new("all"), Arc::<Mutex<Vec<Echo>>>::default(), Arc::<Mutex<Vec<_>>>::default());
        let labs = [(); 4].map(|()| {
            let seen = seen.clone();
            Backend::serve(move |request| lab(request, seen.clone()))
        });
        let (cert, own) = (ca.issue(&["*.fx.test"]), ca.issue(&["lintel"]));
        let deep = ca.intermediate("middle").intermediate("low").issue(&["deep.default.svc"]);
        let (tls, deep) = (Backend::with().tls(&cert).echo(), Backend::with().tls(&deep).echo());
        let mutual = Backend::with().mutual_tls(&cert, &ca).echo();
        let mute = Backend::raw(async |_peer| tokio::time::sleep(Duration::from_secs(3)).await);
        let heard = hellos.clone();
        let hello = Backend::raw(move |mut peer| {
            let heard = heard.clone();
            async move {
                let head = peer.read_exact(5).await;
                let hello = peer.read_exact(usize::from(head[3]) << 8 | usize::from(head[4])).await;
                heard.lock().unwrap().push(hello);
            }
        });
        let (php, scripts, collector) = (PhpFpm::start().await, Folder::default(), Collector::start().await);
        scripts.write("start.php", "<?php echo 'ran';");
        let script = format!("{}$fastcgi_script_name", scripts.path("").display());
        let defaults = format!(r#"{{"ingressNginx":{{"defaults":{{"auth-url":"http://{}/gate"}}}},"#, labs[0].address);
        let by_address = Service::new("vip").port("http", labs[1].port()).endpoint(labs[0].address).to_string();
        let shared = yaml![
            collector.config(json!({"optIn": true})).replacen('{', &defaults, 1),
            labs[0].service("web"),
            labs[1].service("next"),
            by_address.replace("spec: {", "spec: {clusterIPs: [127.0.0.1], "),
            Service::new("empty"),
            Service::new("php").endpoint(loopback(php.port)),
            tls.service("tls"),
            deep.service("deep"),
            mutual.service("mutual"),
            mute.service("mute"),
            hello.service("hello"),
            cert.secret("cert"),
            secret("keys", &[("ca.crt", &ca.pem), ("tls.crt", &own.pem), ("tls.key", &own.key)]),
            secret("file", &[("auth", &format!("ann:{}", access::HASH))]),
            secret("map", &[("ann", access::HASH)]),
            config_map("extra", &[("X-Extra", "1")]),
            config_map("params", &[("SCRIPT_FILENAME", &script)]),
            with("marker", &["enable-opentelemetry: true"]),
        ];
        Self { ca, labs, collector, seen, hellos, shared, _running: ([tls, deep, mutual, mute, hello], php, scripts) }
    }

    pub fn objects(&self, case: &Case, given: bool) -> String {
        let name = case.ingress_name(given);
        let host = format!("{name}.fx.test");
        // The operator's authentication server is there for one case.
        let opts_out = (case.name() != "enable-global-auth").then_some("enable-global-auth: false");
        let annotations = case.beside.iter().copied().chain(opts_out).chain(given.then_some(case.annotation));
        let fill = |text: &str| text.replace("{host}", &host).replace("{lab}", &self.labs[0].address.to_string());
        let ingress = Ingress { annotations: annotations.map(fill).collect(), ..with(&name, &[]) };
        (case.objects)(ingress.host(&host).nginx(), self).replace(r#""number":80"#, r#""name":"http""#)
    }

    pub async fn serve(&self, objects: String) -> Lintel {
        let flags = ["--nginx-class", "nginx", "--public-https-port", "443"];
        Lintel::with(yaml![self.shared, objects]).args(flags).start().await
    }

    /// A Service with this many of the labs as its endpoints.
    pub fn pool(&self, name: &str, size: usize) -> Service {
        self.labs[..size].iter().fold(Service::new(name), |service, lab| service.endpoint(lab.address))
    }
}

/// An [`obedient`] echo, with some paths of its own.
async fn lab(request: http::Request<hyper::body::Incoming>, seen: Arc<Mutex<Vec<Echo>>>) -> http::Response<Body> {
    tokio::time::sleep(Duration::from_millis(header_of(&request, "x-pause").parse().unwrap_or(0))).await;
    let (gate, failing) = (header_of(&request, "x-gate").parse().unwrap_or(200), header_of(&request, "x-failing"));
    let cookie = request.headers().contains_key("x-gate-cookie").then_some(("set-cookie", "seen=1"));
    match request.uri().path() {
        "/large" => respond(200, &[], vec![b'x'; 1 << 20]),
        "/sink" => {
            let mut body = request.into_body();
            while let Some(Ok(_)) = body.frame().await {}
            respond(200, &[], "")
        }
        path @ ("/gate" | "/copy" | "/busy") => {
            let status = if path == "/busy" { 503 } else { gate };
            let echo = Echo::of(request).await;
            seen.lock().unwrap().push(echo);
            respond(status, &Vec::from_iter(cookie.into_iter().chain([("x-user", "ann")])), "")
        }
        _ if !failing.is_empty() => {
            let echo = Echo::of(request).await;
            respond(if echo.port.to_string() == failing { 503 } else { 200 }, &[], "")
        }
        _ => obedient(request).await,
    }
}

/// One of a case's two Ingresses.
pub struct Subject<'s> {
    pub rig: &'s Rig,
    pub lintel: &'s Lintel,
    pub host: String,
    /// Whether it has the annotation. That only says whether there is something to wait for.
    pub given: bool,
}

impl<'s> Subject<'s> {
    pub fn new(rig: &'s Rig, lintel: &'s Lintel, name: &str, given: bool) -> Self {
        Self { rig, lintel, host: format!("{name}.fx.test"), given }
    }

    pub fn url(&self, target: &str) -> String {
        format!("http://{}{target}", self.host)
    }

    pub fn get(&self, target: &str) -> Request {
        self.lintel.get(&self.url(target))
    }

    pub fn post(&self, target: &str) -> Request {
        self.lintel.request("POST", &self.url(target))
    }

    pub fn https(&self, identity: Option<Cert>) -> Request {
        let client = self.lintel.trust(&self.rig.ca.pem);
        identity.map_or(client.clone(), |cert| client.identity(&cert)).get(&format!("https://{}/", self.host))
    }

    /// What the labs have got for this host at a path that they keep a record of.
    pub fn seen(&self, path: &str) -> Vec<Echo> {
        let is_ours = |echo: &&Echo| echo.target == path && echo.header("x-forwarded-host") == Some(&self.host);
        self.rig.seen.lock().unwrap().iter().filter(is_ours).cloned().collect()
    }

    /// What the authentication server is asked about a GET.
    pub async fn question(&self) -> Echo {
        self.get("/p").await;
        self.seen("/gate").remove(0)
    }

    /// What the mirror gets of a POST.
    pub async fn copy(&self) -> Echo {
        self.post("/").body("text").await;
        eventually("the copy", async || self.seen("/copy").pop()).await
    }

    /// How often a backend that answers 503 is tried.
    pub async fn tries(&self, pause: &str) -> usize {
        self.get("/busy").header("x-pause", pause).await;
        self.seen("/busy").len()
    }

    /// Sends a request and, on the same connection, one that is logged and traced. Returns the two paths.
    pub async fn marked(&self) -> [String; 2] {
        let [own, marker] = ["own", "marker"].map(|name| format!("/{name}/{}/", self.host));
        let connection = self.lintel.connect(&self.url("/")).await;
        connection.get(&self.url(&own)).header("traceparent", &traceparent("01")).await;
        connection.get(&format!("http://marker.test{marker}")).await;
        [own, marker]
    }

    pub async fn span(&self) -> Value {
        self.rig.collector.request(&self.marked().await[0]).await
    }

    /// The replies to this many GETs.
    pub async fn repeat(&self, times: usize, cookie: &str) -> Vec<Reply> {
        let (connection, mut replies) = (self.lintel.connect(&self.url("/")).await, Vec::new());
        for _ in 0..times {
            replies.push(connection.get(&self.url("/")).header("cookie", cookie).await);
        }
        replies
    }

    pub async fn admitted(&self, of: usize) -> usize {
        self.repeat(of, "").await.iter().filter(|reply| reply.status == 200).count()
    }

    /// How many endpoints answer.
    pub async fn spread(&self, cookie: &str) -> usize {
        self.repeat(60, cookie).await.iter().map(|reply| reply.echo().port).collect::<BTreeSet<_>>().len()
    }

    /// A new session's cookie, and its endpoint.
    pub async fn session(&self) -> (String, u16) {
        let reply = self.get("/").until(|reply| reply.header("set-cookie").is_some()).await;
        (reply.header("set-cookie").unwrap().split(';').next().unwrap().into(), reply.echo().port)
    }

    /// The part of the session cookie that starts so.
    pub async fn attribute(&self, start: &str) -> String {
        let reply = self.get("/").header("user-agent", "Chrome/60.0").await;
        reply.header("set-cookie").unwrap().split("; ").find(|part| part.starts_with(start)).unwrap_or_default().into()
    }

    /// Whether the start of a large response comes in small pieces.
    pub async fn trickles(&self) -> bool {
        let (mut body, mut received) = (self.get("/large").open(full("")).await.unwrap().into_body(), 0);
        for _ in 0..3 {
            received += next_chunk(&mut body).await.map_or(0, |chunk| chunk.len());
        }
        received < 8 << 10
    }

    pub async fn cors(&self, name: &str) -> String {
        got(self.get("/").header("origin", "https://app.test"), &format!("access-control-{name}")).await
    }

    /// Whether the Service `next` answers.
    pub async fn is_next(&self, request: Request) -> bool {
        request.await.echo().port == self.rig.labs[1].port()
    }
}

/// A header of the response.
pub async fn got(request: Request, name: &str) -> String {
    request.await.header(name).unwrap_or_default().into()
}

/// A header that the backend gets.
pub async fn sent(request: Request, name: &str) -> String {
    request.await.echo().header(name).unwrap_or_default().into()
}

/// The status, and any `Location`.
pub async fn outcome(request: Request) -> String {
    let reply = request.await;
    format!("{} {}", reply.status, reply.header("location").unwrap_or_default()).trim_end().into()
}
