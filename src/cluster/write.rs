//! One write, and the request that makes it.

use http::Request;
use http::header::CONTENT_TYPE;
use kube::api::{DeleteParams, Patch, PatchParams, PostParams, Preconditions};
use serde_json::{Value, json};

use super::View;
use crate::source::{Api, ApiError, Key};

#[derive(Clone, Debug, PartialEq)]
pub struct Write {
    /// The object that is written, or that an Event is about.
    pub key: Key,
    pub action: Action,
}

/// Bodies are JSON text, because a new leader plans thousands at once.
#[derive(Clone, Debug, PartialEq)]
pub enum Action {
    Status(String),
    Create(String),
    Apply(String),
    /// One operation of a JSON patch.
    Edit(String),
    Delete,
    Event {
        namespace: String,
        name: String,
        body: String,
    },
}

impl Write {
    /// Replaces the whole status. `None` if the object has that status already, or is gone.
    pub fn status(view: &View<'_>, key: &Key, status: Value) -> Option<Self> {
        let differs = view.objects.entry(key).is_some() && view.status(key) != status;
        differs.then(|| Self { key: key.clone(), action: Action::Status(status.to_string()) })
    }

    /// A server-side apply. The object needs no `apiVersion`, `kind`, name or namespace.
    pub fn apply(key: Key, object: Value) -> Self {
        Self { key, action: Action::Apply(object.to_string()) }
    }

    /// Like [`apply`](Self::apply), but refused if the object exists.
    pub fn create(key: Key, object: Value) -> Self {
        Self { key, action: Action::Create(object.to_string()) }
    }

    /// Unlike what is applied, what this adds does not go with a later [`apply`](Self::apply) that lacks it.
    pub fn add(key: Key, path: &str, value: Value) -> Self {
        Self { key, action: Action::Edit(json!({"op": "add", "path": path, "value": value}).to_string()) }
    }

    pub fn delete(key: Key) -> Self {
        Self { key, action: Action::Delete }
    }

    pub fn is_status(&self) -> bool {
        matches!(self.action, Action::Status(_))
    }

    /// With the `version` that it was planned from, the API server refuses a write that has become stale.
    pub async fn request(&self, version: Option<&str>, api: &Api, manager: &str) -> Result<Request<Vec<u8>>, ApiError> {
        let (kind, name) = (self.key.kind, &self.key.name);
        let collection = || api.collection(kind, &name.namespace);
        let edit = async |subresource: &str, operation: Value| {
            let patch = json!([{"op": "replace", "path": "/metadata/resourceVersion", "value": version}, operation]);
            let objects = collection().await?.requests.url_path;
            let request = Request::patch(format!("{objects}/{}{subresource}?fieldManager={manager}", name.name));
            Ok(request.header(CONTENT_TYPE, "application/json-patch+json").body(patch.to_string().into())?)
        };
        match &self.action {
            Action::Status(status) => {
                let status: Value = serde_json::from_str(status)?;
                edit("/status", json!({"op": "add", "path": "/status", "value": status})).await
            }
            Action::Edit(operation) => edit("", serde_json::from_str(operation)?).await,
            Action::Create(object) | Action::Apply(object) => {
                let collection = collection().await?;
                let mut object: Value = serde_json::from_str(object)?;
                object["apiVersion"] = collection.api_version.into();
                object["kind"] = kind.name().into();
                object["metadata"]["name"] = json!(name.name);
                if matches!(self.action, Action::Create(_)) {
                    let params = PostParams { field_manager: Some(manager.into()), ..PostParams::default() };
                    return Ok(collection.requests.create(&params, object.to_string().into())?);
                }
                object["metadata"]["resourceVersion"] = version.into();
                Ok(collection.requests.patch(
                    &name.name,
                    &PatchParams::apply(manager).force(),
                    &Patch::Apply(object),
                )?)
            }
            Action::Delete => {
                let preconditions = Preconditions { resource_version: version.map(str::to_owned), uid: None };
                let params = DeleteParams::default().preconditions(preconditions);
                Ok(collection().await?.requests.delete(&name.name, &params)?)
            }
            Action::Event { namespace, body, .. } => {
                let mut event: Value = serde_json::from_str(body)?;
                event["regarding"]["apiVersion"] = collection().await?.api_version.into();
                let request = Request::post(format!("/apis/events.k8s.io/v1/namespaces/{namespace}/events"));
                Ok(request.header(CONTENT_TYPE, "application/json").body(event.to_string().into())?)
            }
        }
    }
}
