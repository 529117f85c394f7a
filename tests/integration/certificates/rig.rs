//! A CA and its surroundings on this machine, and ways to look at what Lintel made of them.

mod bind;
mod gate;
mod pebble;
mod scenarios;
mod tunnel;

use std::fs;
use std::path::PathBuf;

use serde_json::{Value, json};

pub use self::bind::*;
pub use self::gate::*;
pub use self::pebble::Pebble;
pub use self::tunnel::*;
pub use crate::support::*;

/// A Site that answers 200 for these hosts.
pub fn sites(hosts: &[impl AsRef<str>]) -> String {
    let one = |(index, host): (usize, &str)| site_with(&format!("site-{index}"), json!({"hosts": [host]}));
    hosts.iter().map(AsRef::as_ref).enumerate().map(one).collect::<Vec<_>>().join("---\n")
}

pub fn fallback() -> String {
    site_with("fallback", json!({"fallback": true, "tls": {"onDemand": true}}))
}

pub fn site_with(name: &str, mut spec: Value) -> String {
    spec["routes"] = json!([{"respond": {"status": 200}}]);
    site(name, &spec.to_string())
}

pub fn settings(spec: Value) -> String {
    lintel_config(&spec.to_string())
}

/// `base` with the fields of `more`.
pub fn merged(mut base: Value, more: Value) -> Value {
    base.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    base
}

/// A handshake that the client has verified, once one succeeds.
pub async fn verified(client: &Client, host: &str) -> Handshake {
    client.get(&format!("https://{host}/")).until_status(200).await.tls.unwrap()
}

/// One handshake, with no second try.
pub async fn handshake(client: &Client, host: &str) -> Result<Handshake, Error> {
    Ok(client.try_raw(&format!("https://{host}/")).await?.tls.unwrap())
}

/// The first verified handshake whose certificate is not that of `old`.
pub async fn replaced(client: &Client, host: &str, old: &Handshake) -> Handshake {
    let is_new = |reply: &Reply| reply.tls.as_ref().unwrap().chain != old.chain;
    client.get(&format!("https://{host}/")).until(is_new).await.tls.unwrap()
}

pub async fn states(lintel: &Lintel) -> Vec<Value> {
    items(&lintel.inspect("/certificates").await.json()).cloned().collect()
}

/// A subject's state, once it passes.
pub async fn state_when(lintel: &Lintel, subject: &str, passes: impl Fn(&Value) -> bool) -> Value {
    eventually(&format!("the state of {subject}"), async || {
        let state = states(lintel).await.into_iter().find(|state| state["subject"] == subject).unwrap_or_default();
        if passes(&state) { Ok(state) } else { Err(state) }
    })
    .await
}

/// The message of a subject's error, once it has one with this reason.
pub async fn failure(lintel: &Lintel, subject: &str, reason: &str) -> String {
    let state = state_when(lintel, subject, |state| state["error"]["reason"] == reason).await;
    state["error"]["message"].as_str().unwrap().into()
}

#[track_caller]
pub fn assert_says(text: &str, wanted: &str) {
    assert!(text.contains(wanted), "{text:?} does not say {wanted:?}");
}

/// One file of the state folder.
pub struct Stored(pub PathBuf);

impl Stored {
    pub fn new(lintel: &Lintel, name: &str) -> Self {
        Self(lintel.state().join(format!("secrets/{name}.json")))
    }

    /// All whose names start like this.
    pub fn all(lintel: &Lintel, prefix: &str) -> Vec<Self> {
        let files = fs::read_dir(lintel.state().join("secrets")).unwrap().map(Result::unwrap);
        files
            .filter(|file| file.file_name().to_str().unwrap().starts_with(prefix))
            .map(|file| Self(file.path()))
            .collect()
    }

    pub fn read(&self) -> Value {
        serde_json::from_slice(&fs::read(&self.0).unwrap()).unwrap()
    }

    pub fn state(&self) -> Value {
        serde_json::from_str(self.read()["stringData"]["state.json"].as_str().unwrap()).unwrap()
    }

    pub fn write(&self, secret: &Value) {
        let draft = self.0.with_extension("new");
        fs::write(&draft, secret.to_string()).and_then(|()| fs::rename(&draft, &self.0)).unwrap();
    }

    pub fn edit(&self, change: impl FnOnce(&mut Value)) {
        let mut secret = self.read();
        change(&mut secret);
        self.write(&secret);
    }

    pub fn edit_state(&self, change: impl FnOnce(&mut Value)) {
        let mut state = self.state();
        change(&mut state);
        self.edit(|secret| secret["stringData"]["state.json"] = state.to_string().into());
    }

    pub fn delete(&self) {
        fs::remove_file(&self.0).unwrap();
    }
}

pub async fn no_order_is_left(lintel: &Lintel) {
    eventually("the orders to be removed", async || Stored::all(lintel, "lintel-order").is_empty()).await;
}

/// One parameter of a query or a form.
pub fn parameter(query: &str, name: &str) -> Option<String> {
    let (_, value) = query.split('&').filter_map(|pair| pair.split_once('=')).find(|(key, _)| *key == name)?;
    Some(percent_encoding::percent_decode_str(value).decode_utf8_lossy().into())
}
