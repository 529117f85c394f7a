//! An API server with just enough to list, watch, get and write, whose answers a test can spoil.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use http::Response;
use http_body_util::BodyExt;
use hyper::body::Incoming;
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::sync::watch;

use crate::support::*;

pub struct ApiServer {
    backend: Backend,
    pub store: Arc<Store>,
}

#[derive(Clone, Copy)]
pub enum Fault {
    Slow(Duration),
    /// No answer until the faults change.
    Hang,
    /// With a body that is no JSON, as priority and fairness and proxies answer.
    Refuse(u16, &'static [(&'static str, &'static str)]),
}

#[derive(Default)]
pub struct Store {
    objects: Mutex<BTreeMap<Place, Value>>,
    /// Each one's place in the list is its resource version, less one.
    changes: watch::Sender<Vec<(Place, String)>>,
    /// Each is for the requests that start with a text like `WATCH secrets` or `GET secrets/shop/name`.
    faults: watch::Sender<BTreeMap<String, Fault>>,
    requests: Mutex<Vec<(String, Instant)>>,
}

/// The plural, the namespace and the name.
type Place = [String; 3];

impl ApiServer {
    pub fn with(objects: impl ToString) -> Self {
        let store = Arc::<Store>::default();
        let class = "metadata: {name: lintel, annotations: {ingressclass.kubernetes.io/is-default-class: 'true'}}";
        store.apply(format!("kind: IngressClass\n{class}\nspec: {{controller: lintel.dev/controller}}"));
        store.apply(objects);
        let shared = store.clone();
        Self { backend: Backend::serve(move |request| shared.clone().answer(request)), store }
    }

    pub fn address(&self) -> SocketAddr {
        self.backend.address
    }
}

impl std::ops::Deref for ApiServer {
    type Target = Store;

    fn deref(&self) -> &Store {
        &self.store
    }
}

impl Store {
    pub fn apply(&self, yaml: impl ToString) {
        for document in serde_yaml::Deserializer::from_str(&yaml.to_string()) {
            Some(Value::deserialize(document).unwrap())
                .into_iter()
                .filter(Value::is_object)
                .for_each(|it| self.put(it));
        }
    }

    pub fn put(&self, mut object: Value) {
        let kind = object["kind"].as_str().unwrap().to_lowercase();
        if !["ingressclass", "lintelconfig"].contains(&&*kind) && object["metadata"]["namespace"].is_null() {
            object["metadata"]["namespace"] = "default".into();
        }
        let text = |field: &str| object["metadata"][field].as_str().unwrap_or_default().to_owned();
        let plural = if kind.ends_with('s') { kind + "es" } else { kind + "s" };
        self.change([plural, text("namespace"), text("name")], "MODIFIED", object);
    }

    /// Takes a text like `secrets/default/name`, as [`get`](Self::get) does.
    pub fn delete(&self, path: &str) {
        self.change(place(path), "DELETED", self.get(path));
    }

    pub fn get(&self, path: &str) -> Value {
        self.objects.lock().unwrap().get(&place(path)).cloned().unwrap_or_default()
    }

    pub fn spoil(&self, requests: &str, fault: Fault) {
        self.faults.send_modify(|faults| _ = faults.insert(requests.into(), fault));
    }

    pub fn mend(&self) {
        self.faults.send_modify(BTreeMap::clear);
    }

    /// When each of these requests came.
    pub fn requests(&self, start: &str) -> Vec<Instant> {
        self.requests.lock().unwrap().iter().filter(|(line, _)| line.starts_with(start)).map(|(_, at)| *at).collect()
    }

    pub async fn until_requests(&self, start: &str, count: usize) -> Vec<Instant> {
        eventually(start, async || Some(self.requests(start)).filter(|times| times.len() >= count)).await
    }

    fn change(&self, place: Place, kind: &str, mut object: Value) -> Value {
        self.changes.send_modify(|changes| {
            object["metadata"]["resourceVersion"] = (changes.len() + 1).to_string().into();
            changes.push((place.clone(), format!("{}\n", json!({"type": kind, "object": object}))));
            let mut objects = self.objects.lock().unwrap();
            if kind == "DELETED" {
                objects.remove(&place)
            } else {
                objects.insert(place, object.clone())
            };
        });
        object
    }

    async fn answer(self: Arc<Self>, request: http::Request<Incoming>) -> Response<Body> {
        let (head, body) = request.into_parts();
        let (words, query) = (head.uri.path().split('/').collect::<Vec<_>>(), head.uri.query().unwrap_or_default());
        let (plural, namespace, name) = match (head.uri.path(), words.get(if words[1] == "api" { 3 } else { 4 }..)) {
            ("/apis/lintel.dev", _) => return reply(&json!({"versions": [{"version": "v1"}]})),
            ("/apis/lintel.dev/v1", _) => {
                return reply(&json!({"resources": [{"name": "sites"}, {"name": "lintelconfigs"}]}));
            }
            (_, Some(["namespaces", namespace, plural, rest @ ..])) => (*plural, *namespace, rest.first().copied()),
            (_, Some([plural, rest @ ..])) => (*plural, "", rest.first().copied()),
            _ => return missing(),
        };
        let verb = match (head.method.as_str(), name) {
            ("GET", None) if query.contains("watch=true") => "WATCH",
            ("GET", None) => "LIST",
            (method, _) => method,
        };
        let mut place = [plural, namespace, name.unwrap_or_default()].map(String::from);
        if let Some(refusal) = self.suffer(format!("{verb} {}", place.join("/"))).await {
            return refusal;
        }
        let is_asked = {
            let asked = place.clone();
            move |other: &Place| other[0] == asked[0] && (asked[1].is_empty() || other[1] == asked[1])
        };
        let Ok(body) = body.collect().await else { return missing() };
        let mut sent: Value = serde_json::from_slice(&body.to_bytes()).unwrap_or_default();
        let held = self.objects.lock().unwrap().get(&place).cloned();
        match (verb, held) {
            ("LIST", _) => {
                let (changes, objects) = (self.changes.borrow(), self.objects.lock().unwrap());
                let most = if query.split('&').any(|pair| pair == "limit=1") { 1 } else { usize::MAX };
                let items: Vec<_> =
                    objects.iter().filter(|(at, _)| is_asked(at)).map(|(_, it)| it).take(most).collect();
                reply(&json!({"metadata": {"resourceVersion": changes.len().to_string()}, "items": items}))
            }
            ("WATCH", _) => {
                let version = query.split('&').find_map(|pair| pair.strip_prefix("resourceVersion=")?.parse().ok());
                let (writer, body) = streamed();
                tokio::spawn(async move { self.follow(version.unwrap(), is_asked, writer).await });
                Response::new(body)
            }
            ("GET", Some(object)) => reply(&object),
            ("PATCH", Some(mut object)) if sent.is_array() => {
                if sent[0]["value"] != object["metadata"]["resourceVersion"] {
                    return respond(409, &[], "the object has changed");
                }
                object["status"] = sent[1]["value"].take();
                reply(&self.change(place, "MODIFIED", object))
            }
            ("POST", _) | ("PUT" | "PATCH", Some(_)) => {
                place[2] = sent["metadata"]["name"].as_str().unwrap().into();
                sent["metadata"]["namespace"] = namespace.into();
                reply(&self.change(place, "MODIFIED", sent))
            }
            _ => missing(),
        }
    }

    async fn suffer(&self, line: String) -> Option<Response<Body>> {
        self.requests.lock().unwrap().push((line.clone(), Instant::now()));
        let mut faults = self.faults.subscribe();
        loop {
            let fault = faults.borrow_and_update().iter().rfind(|(start, _)| line.starts_with(*start)).map(|it| *it.1);
            match fault? {
                Fault::Hang => faults.changed().await.unwrap(),
                Fault::Refuse(status, headers) => return Some(respond(status, headers, "not now")),
                Fault::Slow(time) => {
                    tokio::time::sleep(time).await;
                    return None;
                }
            }
        }
    }

    async fn follow(&self, mut seen: usize, is_asked: impl Fn(&Place) -> bool, writer: BodyWriter) {
        let mut changes = self.changes.subscribe();
        loop {
            let lines: String = {
                let changes = changes.wait_for(|changes| changes.len() > seen).await.unwrap();
                let new = &changes[std::mem::replace(&mut seen, changes.len())..];
                new.iter().filter(|(place, _)| is_asked(place)).map(|(_, line)| line.as_str()).collect()
            };
            if !lines.is_empty() && !writer.send(lines).await {
                return;
            }
        }
    }
}

fn place(path: &str) -> Place {
    path.split('/').map(String::from).collect::<Vec<_>>().try_into().unwrap()
}

fn reply(object: &Value) -> Response<Body> {
    respond(200, &[], object.to_string())
}

fn missing() -> Response<Body> {
    respond(404, &[], json!({"kind": "Status", "status": "Failure", "reason": "NotFound", "code": 404}).to_string())
}
