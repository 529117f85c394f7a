//! Stands between Lintel and Pebble, to record requests and to refuse or stall some.

use std::net::IpAddr;
use std::sync::{Arc, Mutex};

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use http::Response;
use http_body_util::BodyExt;
use hyper::body::Incoming;
use serde_json::Value;

use crate::support::*;

pub struct Gate {
    pub backend: Backend,
    shared: Arc<Mutex<Shared>>,
}

#[derive(Default)]
struct Shared {
    rule: Option<Box<Rule>>,
    passed: Vec<Passed>,
    stalled: usize,
}

type Rule = dyn FnMut(&str) -> Verdict + Send;

pub enum Verdict {
    Pass,
    Answer(Response<Body>),
    /// Pebble never gets the request.
    StallBefore,
    /// Pebble acts on the request, but Lintel never gets the answer.
    StallAfter,
}

/// A request that reached Pebble.
#[derive(Clone)]
pub struct Passed {
    pub path: String,
    pub payload: Value,
    pub status: u16,
    pub answer: Value,
}

impl Gate {
    pub fn new(ip: IpAddr, cert: &Cert, pebble: Client) -> Self {
        let shared = Arc::<Mutex<Shared>>::default();
        let state = shared.clone();
        let options = Backend::with().address((ip, 0).into()).tls(cert).alpn(&["http/1.1"]);
        Self { backend: options.serve(move |request| forward(state.clone(), pebble.clone(), request)), shared }
    }

    /// The rule gets each request's path.
    pub fn rule(&self, rule: impl FnMut(&str) -> Verdict + Send + 'static) {
        self.shared.lock().unwrap().rule = Some(Box::new(rule));
    }

    pub fn close(&self) {
        self.rule(|_| Verdict::Answer(respond(503, &[], "down for maintenance")));
    }

    pub fn open(&self) {
        self.rule(|_| Verdict::Pass);
    }

    /// Stalls one request at each step of an order, before and after the CA acts. Returns how many orders that takes.
    pub fn stall_each_step(&self) -> usize {
        let steps = [NEW_ORDER, "/authZ", "/chalZ", "/my-order", "/finalize-order", "/certZ"];
        let both = |step| [(step, Verdict::StallBefore), (step, Verdict::StallAfter)];
        self.once(steps.into_iter().flat_map(both).collect());
        2 * steps.len()
    }

    /// Each verdict is for one request to a path that starts like this.
    pub fn once(&self, mut verdicts: Vec<(&'static str, Verdict)>) {
        self.rule(move |path| match verdicts.iter().position(|(step, _)| path.starts_with(step)) {
            Some(position) => verdicts.remove(position).1,
            None => Verdict::Pass,
        });
    }

    /// The successful requests to paths that start like this.
    pub fn passed(&self, path: &str) -> Vec<Passed> {
        let shared = self.shared.lock().unwrap();
        shared.passed.iter().filter(|passed| passed.path.starts_with(path) && passed.status < 300).cloned().collect()
    }

    pub async fn has_stalled(&self, count: usize) {
        eventually("requests to stall", async || self.shared.lock().unwrap().stalled == count).await;
    }
}

async fn forward(shared: Arc<Mutex<Shared>>, pebble: Client, request: http::Request<Incoming>) -> Response<Body> {
    let (head, body) = request.into_parts();
    let body = body.collect().await.unwrap().to_bytes();
    // The real CAs have their directories at other paths than Pebble.
    let path = head.uri.path().replace("/v2/DV90", "/dir").replace("/directory", "/dir");
    let verdict = shared.lock().unwrap().rule.as_mut().map_or(Verdict::Pass, |rule| rule(&path));
    if let Verdict::Answer(response) = verdict {
        return response;
    }
    if !matches!(verdict, Verdict::StallBefore) {
        let request = pebble.request(head.method.as_str(), &format!("https://localhost{path}")).body(body.clone());
        let reply =
            head.headers.iter().fold(request, |it, (name, value)| it.header(name.as_str(), value.to_str().unwrap()));
        let reply = reply.await;
        let (status, answer) = (reply.status, serde_json::from_slice(&reply.body).unwrap_or_default());
        shared.lock().unwrap().passed.push(Passed {
            path,
            payload: payload(&body).unwrap_or_default(),
            status,
            answer,
        });
        if matches!(verdict, Verdict::Pass) {
            let mut response = respond(status, &[], reply.body);
            *response.headers_mut() = reply.headers;
            return response;
        }
    }
    shared.lock().unwrap().stalled += 1;
    std::future::pending().await
}

fn payload(jws: &[u8]) -> Option<Value> {
    let jws: Value = serde_json::from_slice(jws).ok()?;
    serde_json::from_slice(&BASE64_URL_SAFE_NO_PAD.decode(jws["payload"].as_str()?).ok()?).ok()
}

pub const NEW_ACCOUNT: &str = "/sign-me-up";
pub const NEW_ORDER: &str = "/order-plz";
