//! The store in a cluster: Secrets in Lintel's own namespace.

use std::collections::HashSet;
use std::pin::pin;
use std::time::Duration;

use futures::StreamExt;
use k8s_openapi::api::core::v1::{ConfigMap, Secret};
use kube::Api;
use kube::api::{DeleteParams, ObjectMeta, PostParams, Preconditions};
use kube::runtime::{WatchStreamExt, watcher};

use super::{Mirror, ROOT_FILE, StoreError, id, name_of};

#[derive(Clone)]
pub struct Secrets {
    secrets: Api<Secret>,
    config_maps: Api<ConfigMap>,
    class: String,
}

impl Secrets {
    pub fn new(client: kube::Client, namespace: &str, class: &str) -> Self {
        let secrets = Api::namespaced(client.clone(), namespace);
        Self { secrets, config_maps: Api::namespaced(client, namespace), class: class.into() }
    }

    pub async fn watch(self, mut mirror: Mirror) {
        let config = watcher::Config::default().labels(&id::selector(&self.class));
        let mut events = pin!(watcher(self.secrets, config).default_backoff());
        let mut listed = HashSet::new();
        while let Some(event) = events.next().await {
            match event {
                Ok(watcher::Event::Init) => listed.clear(),
                Ok(watcher::Event::InitApply(secret)) => {
                    listed.insert(name_of(&secret).to_owned());
                    mirror.put(secret);
                    // Checking a page of keys takes a while, and the control plane has other work.
                    tokio::task::yield_now().await;
                }
                Ok(watcher::Event::InitDone) => {
                    let listed = std::mem::take(&mut listed);
                    mirror.listed(|name| listed.contains(name));
                }
                Ok(watcher::Event::Apply(secret)) => mirror.put(secret),
                Ok(watcher::Event::Delete(secret)) => mirror.remove(name_of(&secret)),
                Err(error) => tracing::warn!(%error, "cannot watch the stored certificates"),
            }
        }
    }

    pub async fn get(&self, name: &str) -> Result<Option<Secret>, StoreError> {
        call("read Secret", name, self.secrets.get_opt(name)).await
    }

    pub async fn put(&self, secret: Secret) -> Result<Secret, StoreError> {
        let (name, params) = (name_of(&secret), PostParams::default());
        match secret.metadata.resource_version {
            Some(_) => call(UPDATE, name, self.secrets.replace(name, &params, &secret)).await,
            None => call("create Secret", name, self.secrets.create(&params, &secret)).await,
        }
    }

    pub async fn delete(&self, name: &str, version: &str) -> Result<(), StoreError> {
        let unchanged = Preconditions { resource_version: Some(version.into()), uid: None };
        let params = DeleteParams::default().preconditions(unchanged);
        call(DELETE, name, self.secrets.delete(name, &params)).await.map(drop)
    }

    pub async fn publish_root(&self, name: &str, pem: &str) -> Result<(), StoreError> {
        let params = PostParams::default();
        let Some(mut map) = call("read ConfigMap", name, self.config_maps.get_opt(name)).await? else {
            let labels = Some(id::labels(&self.class));
            let metadata = ObjectMeta { name: Some(name.into()), labels, ..ObjectMeta::default() };
            let map = ConfigMap { metadata, data: Some([(ROOT_FILE.into(), pem.into())].into()), ..Default::default() };
            return call("create ConfigMap", name, self.config_maps.create(&params, &map)).await.map(drop);
        };
        if map.metadata.labels.as_ref().and_then(|labels| labels.get(id::CLASS)) != Some(&self.class) {
            return Err(StoreError::Foreign(format!("ConfigMap {name}")));
        }
        if map.data.get_or_insert_default().insert(ROOT_FILE.into(), pem.into()).as_deref() != Some(pem) {
            call("update ConfigMap", name, self.config_maps.replace(name, &params, &map)).await?;
        }
        Ok(())
    }
}

async fn call<T>(
    action: &'static str,
    name: &str,
    request: impl Future<Output = kube::Result<T>>,
) -> Result<T, StoreError> {
    let cause = match tokio::time::timeout(TIMEOUT, request).await {
        Ok(Ok(value)) => return Ok(value),
        Ok(Err(kube::Error::Api(status))) => match (status.code, action) {
            (409, _) | (404, UPDATE | DELETE) => return Err(StoreError::Conflict),
            _ => status.message,
        },
        Ok(Err(error)) => error.to_string(),
        Err(_) => "the API server did not answer in time".into(),
    };
    Err(StoreError::Unavailable { action, what: name.into(), cause })
}

const UPDATE: &str = "update Secret";
const DELETE: &str = "delete Secret";
const TIMEOUT: Duration = Duration::from_secs(10);
