//! Lists one kind and then follows its changes, through outages, expiry and CRDs that come and go.

use std::collections::BTreeMap;
use std::pin::pin;
use std::time::Duration;

use futures::{AsyncBufReadExt, StreamExt};
use kube::api::{ListParams, WatchParams};
use serde_json::Value;
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep, timeout};

use super::api::{Api, ApiError, Backoff, REQUEST_TIMEOUT};
use super::pace::{Target, target};
use super::{Event, Scope, json};
use crate::source::{Entry, GATEWAY_GROUP, Key, Update, parse};

/// Objects are taken as plain JSON and typed one by one, so that a malformed one cannot break the watch.
pub struct Watch {
    pub api: Api,
    pub scope: Scope,
    /// Lintel is confined to some namespaces, and so may lack the right to read cluster-scoped kinds.
    pub confined: bool,
    pub updates: mpsc::Sender<Update>,
}

impl Watch {
    pub async fn run(self) {
        let mut version = None;
        let mut listed = false;
        let mut backoff = Backoff::default();
        loop {
            let started = Instant::now();
            let result = match &mut version {
                Some(version) => self.follow(version).await,
                None => self.list().await.map(|found| (version, listed) = (Some(found), true)).map(drop),
            };
            if started.elapsed() > LONGEST_PAUSE {
                backoff = Backoff::default();
            }
            let Err(error) = result else { continue };
            let info = self.scope.kind.info();
            let optional = info.group == GATEWAY_GROUP || (self.confined && !info.namespaced);
            let absent = error.is(404) && info.is_custom();
            if absent && version.take().is_some() {
                // Another version may have taken this one's place, so the objects stay until that is known.
                self.api.forget_version(self.scope.kind).await;
                sleep(ABSENT_PAUSE).await;
            } else if absent || (error.is(403) && optional && !listed) {
                self.api.forget_version(self.scope.kind).await;
                self.send(Event::Absent(error)).await;
                sleep(ABSENT_PAUSE).await;
            } else {
                // That a watch's version has expired is routine. 504 may say that it is from the future, as it is after
                // etcd was restored.
                let is_routine = error.is(410) && version.is_some();
                version.take_if(|_| error.is(410) || error.is(504));
                if !is_routine {
                    self.send(Event::Failed(error)).await;
                }
                sleep(backoff.next(LONGEST_PAUSE)).await;
            }
        }
    }

    /// Returns the version to follow from. Of a kind held on demand, that is all that is asked for.
    async fn list(&self) -> Result<String, ApiError> {
        let requests = self.api.collection(self.scope.kind, &self.scope.namespace).await?.requests;
        let on_demand = self.scope.kind.info().on_demand;
        let mut params = ListParams::default().limit(if on_demand { 1 } else { PAGE_SIZE });
        let mut entries = BTreeMap::new();
        loop {
            let request = if on_demand { requests.list_metadata(&params)? } else { requests.list(&params)? };
            let mut page = self.api.send(request).await?;
            if let (Some(Value::Array(items)), false) = (page.get_mut("items").map(Value::take), on_demand) {
                entries.extend(items.into_iter().filter_map(|item| self.read(item)));
            }
            params.continue_token = Some(metadata(&page, "continue")).filter(|token| !token.is_empty());
            if on_demand || params.continue_token.is_none() {
                let version = metadata(&page, "resourceVersion");
                self.send(Event::Listed { entries, version: version.clone() }).await;
                return Ok(version);
            }
        }
    }

    /// Returns when the server ends the watch, with `version` at the last change seen.
    async fn follow(&self, version: &mut String) -> Result<(), ApiError> {
        let requests = self.api.collection(self.scope.kind, &self.scope.namespace).await?.requests;
        let params = WatchParams::default().timeout(WATCH_SECONDS + fastrand::u32(..WATCH_SECONDS / 2));
        let request = match self.scope.kind.info().on_demand {
            true => requests.watch_metadata(&params, version)?,
            false => requests.watch(&params, version)?,
        };
        let target = target(&request);
        let stream = self.api.timed(REQUEST_TIMEOUT, request, |request| self.api.client.request_stream(request));
        let mut lines = pin!(stream.await?.lines());
        let opened = Instant::now();
        self.send(Event::Connected).await;
        let silent = |_| ApiError::Failed(format!("the API server sent nothing for {LONGEST_SILENCE:?}"));
        while let Some(line) = timeout(LONGEST_SILENCE, lines.next()).await.map_err(silent)? {
            if let Some(event) = self.event(&line?, version, &target)? {
                self.send(event).await;
            }
        }
        // A server that ends each watch at once must not be asked in a tight loop.
        sleep(SHORTEST_WATCH.saturating_sub(opened.elapsed())).await;
        Ok(())
    }

    fn event(&self, line: &str, version: &mut String, target: &Target) -> Result<Option<Event>, ApiError> {
        let mut event = json::parse(line)?;
        let object = event.get_mut("object").map(Value::take).unwrap_or_default();
        let kind = event["type"].as_str().unwrap_or_default();
        if kind == "ERROR" {
            let code = object["code"].as_u64().and_then(|code| code.try_into().ok()).unwrap_or(500);
            if let Some(seconds) = object["details"]["retryAfterSeconds"].as_u64() {
                self.api.pace.defer(target, Duration::from_secs(seconds));
            }
            return Err(ApiError::Refused { code, message: object["message"].as_str().unwrap_or_default().into() });
        }
        *version = metadata(&object, "resourceVersion");
        Ok(match kind {
            "BOOKMARK" => Some(Event::Reached(version.clone())),
            "DELETED" => self.read(object).map(|(key, _)| Event::Deleted(key, version.clone())),
            _ => self.read(object).map(|(key, entry)| Event::Changed(key, entry)),
        })
    }

    fn read(&self, object: Value) -> Option<(Key, Entry)> {
        parse::object(self.scope.kind, object).ok()
    }

    async fn send(&self, event: Event) {
        // This fails only once the source is dropped, which also ends this task.
        let _ = self.updates.send(Update::Watch(self.scope.clone(), event)).await;
    }
}

fn metadata(object: &Value, field: &str) -> String {
    object["metadata"][field].as_str().unwrap_or_default().to_owned()
}

/// A page is parsed whole, at some twenty times the size of what is kept of it.
const PAGE_SIZE: u32 = 100;
const WATCH_SECONDS: u32 = 60;
/// Longer than any watch, so that only a connection that died without a word reaches it.
const LONGEST_SILENCE: Duration = Duration::from_secs(100);
const SHORTEST_WATCH: Duration = Duration::from_millis(500);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
const ABSENT_PAUSE: Duration = Duration::from_secs(3);
