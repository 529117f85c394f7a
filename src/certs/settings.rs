//! The operator's settings, with the clients and caches that last as long as they do.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::keys;
use super::managers::Managers;
use super::on_demand::Permission;
use crate::model::{Automatic, Automation, Config, HostPattern, Issuer, IssuerKind, Subject};

#[derive(Default)]
pub struct Settings {
    pub automation: Arc<Automation>,
    pub managers: Arc<Managers>,
    pub permission: Option<Arc<Permission>>,
    /// The issuer that each on-demand Site picks. Wildcards sort before the fallback.
    picks: BTreeMap<HostPattern, Option<Arc<str>>>,
}

impl Settings {
    /// `None` if the config changes none of them.
    pub fn changed_to(&self, config: &Config) -> Option<Self> {
        let (automation, picks) = (config.automation.clone(), picks(config));
        if automation == self.automation && picks == self.picks {
            return None;
        }
        let managers = match automation.managers == self.automation.managers {
            true => self.managers.clone(),
            false => Arc::new(Managers::new(&automation.managers)),
        };
        let permission = automation.on_demand.clone().map(|rules| Arc::new(Permission::new(rules)));
        Some(Self { automation, managers, permission, picks })
    }

    /// What the on-demand Site that this name now reaches picks, if there is one.
    pub fn pick_for(&self, subject: &Subject) -> Option<Option<&str>> {
        let (_, pick) = self.picks.iter().find(|(hosts, _)| subject.is_in(hosts))?;
        Some(pick.as_deref())
    }
}

fn picks(config: &Config) -> BTreeMap<HostPattern, Option<Arc<str>>> {
    if config.automation.on_demand.is_none() {
        return BTreeMap::new();
    }
    let hosts = config.servers.values().flat_map(|server| server.hosts.iter());
    let picks = hosts.filter_map(|(pattern, host)| {
        let policy = host.tls.as_ref().filter(|policy| policy.automatic == Automatic::OnDemand)?;
        Some((pattern, policy.issuer.clone()))
    });
    picks.collect()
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
