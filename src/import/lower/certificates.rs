//! Where certificates come from: Caddy's TLS app as issuers, policies and Secrets.

use serde_json::{Value, json};

use super::condition::covers;
use super::{Shared, sites, values};
use crate::import::node::Node;
use crate::import::{Outcome, Place};

#[derive(Default)]
pub struct Certificates {
    policies: Vec<Policy>,
    files: Vec<Files>,
    on_demand: Option<String>,
    default: Option<String>,
    /// The issuers that some host uses, by name.
    issuers: Vec<(String, Value)>,
    /// Each choice of issuers and key type, with the hosts that have it. `None` is the fallback.
    choices: Vec<(Value, Vec<Option<String>>)>,
    managers: Vec<Value>,
}

#[derive(Clone, Default)]
struct Policy {
    subjects: Vec<String>,
    issuers: Vec<Value>,
    key_type: Option<String>,
    on_demand: Option<Place>,
    managers: Vec<Value>,
}

struct Files {
    certificate: String,
    key: String,
    tags: Vec<String>,
    at: Place,
}

impl Certificates {
    pub(super) fn read(config: &Node, shared: &mut Shared<'_, '_>) -> Self {
        let owned = |texts: Vec<&str>| texts.into_iter().map(String::from).collect();
        let files = config.list("apps.tls.certificates.load_files").iter().map(|pair| {
            let [certificate, key] = ["certificate", "key"].map(|key| pair.text(key).unwrap_or_default().into());
            Files { certificate, key, tags: owned(pair.texts("tags")), at: pair.at.clone() }
        });
        let mut policies = Vec::new();
        for policy in config.list("apps.tls.automation.policies") {
            let issuers: Vec<_> = policy.list("issuers").iter().map(|it| issuer(it, shared)).collect();
            let key_type = policy.text("key_type").filter(|name| *name != "p256");
            if let Some(name) = key_type.filter(|name| !KEY_TYPES.contains(name)) {
                shared.session.report(policy.at.lacks(format_args!("the key type {name}")));
            }
            let managers = policy.list("get_certificate").iter().map(manager);
            policies.push(Policy {
                subjects: owned(policy.texts("subjects")),
                managers: managers.filter_map(|it| shared.session.check(it)).collect(),
                // Another CA would publish names that may be private.
                issuers: issuers
                    .into_iter()
                    .map(|it| shared.session.check(it).unwrap_or(json!({"internal": {}})))
                    .collect(),
                key_type: key_type.filter(|name| KEY_TYPES.contains(name)).map(String::from),
                on_demand: policy.get("on_demand").filter(|_| policy.flag("on_demand")).map(|flag| flag.at.clone()),
            });
        }
        config.dismiss_all(&["apps.tls.automation.on_demand.permission.module"]);
        let ask =
            ["permission.endpoint", "ask"].map(|key| config.text(&format!("apps.tls.automation.on_demand.{key}")));
        let on_demand = ask.into_iter().flatten().next().map(String::from);
        Self { policies, files: files.collect(), on_demand, ..Self::default() }
    }

    pub fn set_default(&mut self, host: Option<&str>) {
        self.default = self.default.take().or(host.map(String::from));
    }

    /// The part of a Site's `tls` that says where its certificate is from.
    pub(super) fn choose(&mut self, host: Option<&str>, tags: &[&str], shared: &mut Shared<'_, '_>) -> Value {
        if let Some(files) = self.files.iter().find(|files| files.tags.iter().any(|tag| tags.contains(&tag.as_str()))) {
            return json!({"secret": shared.ask_for_key_pair(&files.certificate, &files.key, &files.at)});
        }
        let names = |policy: &&Policy, test: fn(&str, &str) -> bool| {
            policy.subjects.iter().any(|subject| host.is_some_and(|host| test(subject, host)))
        };
        let policy = (self.policies.iter().find(|policy| names(policy, str::eq_ignore_ascii_case)))
            .or_else(|| self.policies.iter().find(|policy| names(policy, covers)))
            .or_else(|| self.policies.iter().find(|policy| policy.subjects.is_empty()));
        let Policy { mut issuers, key_type, on_demand, managers, .. } = policy.cloned().unwrap_or_default();
        self.managers.extend(managers.into_iter().filter(|it| !self.managers.contains(it)).collect::<Vec<_>>());

        let mut on_demand = on_demand.filter(|_| host.is_none_or(|host| host.starts_with('*')));
        if let Some(at) = on_demand.take_if(|_| self.on_demand.is_none()) {
            shared
                .session
                .report(at.error("Lintel needs to know which names are permitted: add on_demand_tls with ask"));
        }
        let mut tls = json!({"onDemand": values::switch(on_demand.is_some())});
        let is_public = |issuer: &Value| issuer["acme"]["directory"].as_str().is_some_and(|it| !it.contains('/'));
        if issuers.is_empty() {
            issuers.push(json!({"acme": {"directory": "letsencrypt"}}));
        }
        let is_local = host.is_some_and(is_local);
        if (host.is_none() && on_demand.is_none()) || (is_local && issuers.iter().all(is_public)) {
            return tls;
        }
        if issuers == [json!({"internal": {}})] && key_type.is_none() {
            tls["issuer"] = json!((!is_local).then_some("internal"));
            return tls;
        }
        let names: Vec<_> = issuers.into_iter().map(|issuer| self.name(issuer)).collect();
        // A local name goes to the internal CA unless a policy says otherwise.
        let choice = json!({"issuers": names, "keyType": key_type, "subjects": is_local.then_some(json!([]))});
        match self.choices.iter_mut().find(|(known, _)| *known == choice) {
            Some((_, hosts)) => hosts.push(host.map(String::from)),
            None => self.choices.push((choice, vec![host.map(String::from)])),
        }
        tls
    }

    /// The LintelConfig's fields.
    pub fn settings(mut self) -> Value {
        let names: Vec<_> = self.issuers.iter().map(|(name, _)| name).collect();
        let usual = json!({"issuers": names, "keyType": null, "subjects": null});
        self.choices.retain(|(choice, _)| *choice != usual);
        self.choices
            .sort_by_key(|(_, hosts)| (hosts.contains(&None), hosts.iter().flatten().any(|it| it.contains('*'))));
        let policies = self.choices.into_iter().map(|(mut choice, hosts)| {
            choice["subjects"] = json!(hosts.into_iter().collect::<Option<std::collections::BTreeSet<_>>>());
            choice
        });
        let issuers = self.issuers.into_iter().map(|(name, mut issuer)| {
            issuer["name"] = name.into();
            issuer
        });
        json!({
            "issuers": issuers.collect::<Value>(),
            "tlsPolicies": policies.collect::<Value>(),
            "onDemand": self.on_demand.map(|ask| json!({"ask": ask})),
            "certificateManagers": self.managers,
            "defaultCertificate": self.default.map(|host| json!({"host": host})),
        })
    }

    fn name(&mut self, issuer: Value) -> String {
        if issuer == json!({"internal": {}}) {
            return "internal".into();
        }
        if let Some((name, _)) = self.issuers.iter().find(|(_, known)| *known == issuer) {
            return name.clone();
        }
        let base =
            issuer["acme"]["directory"].as_str().map_or("local", |it| if it.contains('/') { "acme" } else { it });
        let name = sites::unused(base, |name| self.issuers.iter().any(|(known, _)| known == name));
        self.issuers.push((name.clone(), issuer));
        name
    }
}

fn issuer(issuer: &Node, shared: &mut Shared<'_, '_>) -> Outcome<Value> {
    let fields = match issuer.text("module").unwrap_or_default() {
        "internal" => values::period(issuer, "lifetime").map(|lifetime| json!({"internal": {"lifetime": lifetime}})),
        "acme" => acme(issuer, shared).map(|acme| json!({"acme": acme})),
        other => Err(issuer.at.lacks(format_args!("the issuer {other}"))),
    };
    fields.map(values::pruned).inspect_err(|_| issuer.dismiss())
}

fn acme(issuer: &Node, shared: &mut Shared<'_, '_>) -> Outcome<Value> {
    let directory = match issuer.text("ca") {
        None | Some("https://acme-v02.api.letsencrypt.org/directory") => "letsencrypt",
        Some("https://acme-staging-v02.api.letsencrypt.org/directory") => "letsencrypt-staging",
        Some("https://acme.zerossl.com/v2/DV90") => "zerossl",
        Some(url) if url.starts_with("https://") => url,
        Some(url) => return Err(issuer.at.lacks(format_args!("the directory {url}, which is not HTTPS,"))),
    };
    let mut acme = json!({"directory": directory, "email": issuer.text("email"), "profile": issuer.text("profile")});
    acme["caBundle"] = json!(shared.roots(issuer, &["trusted_roots_pem_files"], &[])?);
    if let Some(account) = issuer.get("external_account") {
        account.dismiss();
        let contents = "-n LINTELS_NAMESPACE --from-literal=keyId=... --from-literal=hmacKey=...";
        acme["externalAccount"] =
            json!({"name": shared.ask_for_secret("acme-account", "generic", contents, &account.at)});
    }
    let on = |kind: &str| !issuer.flag(&format!("challenges.{kind}.disabled"));
    let challenges: Vec<_> =
        ["http", "tls-alpn"].into_iter().filter(|kind| on(kind)).map(|it| format!("{it}-01")).collect();
    acme["challenges"] = json!((challenges.len() < 2).then_some(challenges));
    if let Some((dns, provider)) = issuer.get("challenges.dns").zip(issuer.get("challenges.dns.provider")) {
        provider.dismiss();
        let name = provider.text("name").unwrap_or_default();
        let contents = format!("-n LINTELS_NAMESPACE --from-literal=token=... (or the keys that {name} needs)");
        acme["challenges"] = json!(["dns-01"]);
        acme["dns"] = json!({
            "provider": name,
            "secret": {"name": shared.ask_for_secret(name, "generic", &contents, &provider.at)},
            "resolvers": dns.texts("resolvers"),
            "ttl": values::period(dns, "ttl")?,
            "propagationDelay": values::period(dns, "propagation_delay")?,
            "propagationTimeout": match dns.text("propagation_timeout") {
                Some("-1") => Some("0s".into()),
                _ => values::period(dns, "propagation_timeout")?,
            },
        });
    }
    Ok(acme)
}

fn manager(manager: &Node) -> Outcome<Value> {
    match (manager.text("via").unwrap_or_default(), manager.text("url")) {
        ("tailscale", _) => Ok(json!({"tailscale": {}})),
        ("http", Some(url)) => Ok(json!({"http": {"url": url}})),
        (other, _) => Err(manager.at.lacks(format_args!("getting certificates from {other}"))),
    }
}

/// Whether no public CA would sign it.
fn is_local(host: &str) -> bool {
    let endings = [".localhost", ".local", ".internal", ".home.arpa", ".test", ".svc"];
    !host.contains('.') || host.parse::<std::net::IpAddr>().is_ok() || endings.iter().any(|end| host.ends_with(end))
}

const KEY_TYPES: [&str; 3] = ["p384", "rsa2048", "rsa4096"];
