//! The operator's settings, with the clients and caches that last as long as they do.

use std::sync::Arc;

use super::keys;
use super::managers::Managers;
use super::on_demand::Permission;
use crate::model::{Automation, Issuer, IssuerKind};

#[derive(Default)]
pub struct Settings {
    pub automation: Arc<Automation>,
    pub managers: Arc<Managers>,
    pub permission: Option<Arc<Permission>>,
}

impl Settings {
    pub fn changed_to(&self, automation: Arc<Automation>) -> Self {
        let managers = match automation.managers == self.automation.managers {
            true => self.managers.clone(),
            false => Arc::new(Managers::new(&automation.managers)),
        };
        let permission = automation.on_demand.clone().map(|rules| Arc::new(Permission::new(rules)));
        Self { automation, managers, permission }
    }
}

/// Changes when anything about the issuer does, its credentials included.
pub fn fingerprint(issuer: &Issuer) -> String {
    let mut content = serde_json::to_vec(issuer).unwrap_or_default();
    if let IssuerKind::Acme(acme) = &issuer.kind {
        content.extend(acme.roots.0.iter().flat_map(|root| root.iter()));
        content.extend(acme.external_account.iter().flat_map(|account| &account.hmac_key.0));
        content.extend(acme.proxy.iter().flat_map(|proxy| proxy.0.to_string().into_bytes()));
        content.extend(acme.dns.iter().flat_map(|dns| dns.settings.values()).flat_map(|value| value.0.bytes()));
    }
    keys::fingerprint(content)
}
