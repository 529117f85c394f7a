//! Turns listings and notifications into one event for each real change.

use std::collections::HashMap;
use std::sync::Arc;

use k8s_openapi::api::core::v1::Secret;

use super::{Id, name_of};

pub enum Event {
    /// `None` if the record is gone.
    Changed(Id, Option<Box<Secret>>),
    /// Everything that was stored at the start has been reported.
    Loaded,
}

pub struct Mirror {
    class: Arc<str>,
    known: HashMap<String, (Id, Option<String>)>,
    listener: Box<dyn Fn(Event) + Send>,
    loaded: bool,
}

impl Mirror {
    pub fn new(class: Arc<str>, listener: Box<dyn Fn(Event) + Send>) -> Self {
        Self { class, known: HashMap::new(), listener, loaded: false }
    }

    pub fn put(&mut self, secret: Secret) {
        let (name, version) = (name_of(&secret), &secret.metadata.resource_version);
        let Some(id) = Id::of(&secret, &self.class) else { return self.remove(name) };
        if self.known.get(name).is_none_or(|(_, known)| known != version) {
            self.known.insert(name.into(), (id.clone(), version.clone()));
            (self.listener)(Event::Changed(id, Some(secret.into())));
        }
    }

    pub fn remove(&mut self, name: &str) {
        if let Some((id, _)) = self.known.remove(name) {
            (self.listener)(Event::Changed(id, None));
        }
    }

    /// Ends a full listing: what it did not have is gone.
    pub fn listed(&mut self, had: impl Fn(&str) -> bool) {
        for (_, (id, _)) in self.known.extract_if(|name, _| !had(name)) {
            (self.listener)(Event::Changed(id, None));
        }
        if !std::mem::replace(&mut self.loaded, true) {
            (self.listener)(Event::Loaded);
        }
    }
}
