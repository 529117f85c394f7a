//! Writes TXT records through a DNS service's API.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use dns_update::providers::azuredns::{AzureDnsConfig, AzureEnvironment};
use dns_update::providers::google_cloud_dns::GoogleCloudDnsConfig;
use dns_update::providers::rfc2136::DnsAddress;
use dns_update::providers::route53::Route53Config;
use dns_update::{DnsRecord, DnsRecordType, DnsUpdater, Error, TsigAlgorithm};

use crate::certs::records::TxtRecord;
use crate::model::DnsSolver;

pub struct Provider<'a> {
    solver: &'a DnsSolver,
    updater: DnsUpdater,
}

impl<'a> Provider<'a> {
    pub async fn new(solver: &'a DnsSolver) -> Result<Self, String> {
        let updater = if solver.provider == "rfc2136" { rfc2136(solver).await } else { web_service(solver) };
        Ok(Self { solver, updater: updater.map_err(|error| describe(solver, "use its settings", &error))? })
    }

    pub async fn add(&self, record: &TxtRecord) -> Result<(), String> {
        let (name, zone, values) = (&record.name, &record.zone, vec![DnsRecord::TXT(record.value.clone())]);
        let ttl = self.solver.ttl.as_secs().try_into().unwrap_or(u32::MAX);
        let change = async {
            match keeps_one_value(self.solver) {
                true => self.updater.set_rrset(name, DnsRecordType::TXT, ttl, values, zone).await,
                false => self.updater.add_to_rrset(name, DnsRecordType::TXT, ttl, values, zone).await,
            }
        };
        self.apply(&format!("add the TXT record {name} to the zone {zone}"), change).await
    }

    pub async fn remove(&self, record: &TxtRecord) -> Result<(), String> {
        let (name, zone, values) = (&record.name, &record.zone, vec![DnsRecord::TXT(record.value.clone())]);
        let change = async {
            match keeps_one_value(self.solver) {
                true => self.updater.set_rrset(name, DnsRecordType::TXT, 0, Vec::new(), zone).await,
                false => self.updater.remove_from_rrset(name, DnsRecordType::TXT, values, zone).await,
            }
        };
        self.apply(&format!("remove the TXT record {name} from the zone {zone}"), change).await
    }

    async fn apply(&self, action: &str, change: impl Future<Output = Result<(), Error>>) -> Result<(), String> {
        let result = tokio::time::timeout(CHANGE_TIMEOUT, Box::pin(change)).await;
        let result = result.unwrap_or_else(|_| Err(Error::Client("no answer in time".into())));
        result.map_err(|error| describe(self.solver, action, &error))
    }
}

pub fn keeps_one_value(solver: &DnsSolver) -> bool {
    solver.provider == "duckdns"
}

async fn rfc2136(solver: &DnsSolver) -> Result<DnsUpdater, Error> {
    let get = |key| setting(solver, key).unwrap_or_default();
    let server = get("server");
    let address = match server.parse::<IpAddr>() {
        Ok(ip) => Some(SocketAddr::new(ip, 53)),
        Err(_) => {
            let with_port = if server.contains(':') { server.into() } else { format!("{server}:53") };
            tokio::net::lookup_host(with_port).await.ok().and_then(|mut found| found.next())
        }
    };
    let address = address.ok_or_else(|| Error::Parse(format!("server: {server:?} has no address")))?;
    let algorithm = match setting(solver, "algorithm").map(|name| name.to_ascii_lowercase().replace(['-', '.'], "")) {
        None => TsigAlgorithm::HmacSha256,
        Some(name) if name == "hmacsha256" => TsigAlgorithm::HmacSha256,
        Some(name) if name == "hmacsha384" => TsigAlgorithm::HmacSha384,
        Some(name) if name == "hmacsha512" => TsigAlgorithm::HmacSha512,
        Some(_) => return Err(Error::Parse("algorithm must be hmac-sha256, hmac-sha384 or hmac-sha512".into())),
    };
    let key = BASE64_STANDARD.decode(get("keySecret")).map_err(|_| Error::Parse("keySecret is not base64".into()))?;
    DnsUpdater::new_rfc2136_tsig(DnsAddress::Tcp(address), get("keyName"), key, algorithm)
}

fn web_service(solver: &DnsSolver) -> Result<DnsUpdater, Error> {
    // The library trusts only the system's roots, and panics if there are none.
    if rustls_native_certs::load_native_certs().certs.is_empty() {
        return Err(Error::Client("the system has no CA certificates: install some, or set SSL_CERT_FILE".into()));
    }
    let optional = |key| setting(solver, key).map(String::from);
    let get = |key| optional(key).unwrap_or_default();
    let (token, key, secret, wait) = (get("token"), get("apiKey"), get("apiSecret"), Some(REQUEST_TIMEOUT));
    let none = None::<&str>;
    match solver.provider {
        "alidns" => DnsUpdater::new_alidns(get("accessKeyId"), get("secretAccessKey"), none, none, none, wait),
        "azure" => DnsUpdater::new_azuredns(AzureDnsConfig {
            tenant_id: get("tenantId"),
            client_id: get("clientId"),
            client_secret: get("clientSecret"),
            subscription_id: get("subscriptionId"),
            resource_group: get("resourceGroup"),
            environment: AzureEnvironment::Public,
            request_timeout: wait,
        }),
        "bunny" => DnsUpdater::new_bunny(token, wait),
        "cloudflare" => DnsUpdater::new_cloudflare(token, wait),
        "desec" => DnsUpdater::new_desec(token, wait),
        "digitalocean" => DnsUpdater::new_digitalocean(token, wait),
        "dnsimple" => DnsUpdater::new_dnsimple(token, get("accountId"), wait),
        "dnsmadeeasy" => DnsUpdater::new_dnsmadeeasy(key, secret, wait),
        "duckdns" => DnsUpdater::new_duckdns(token, wait),
        "dynu" => DnsUpdater::new_dynu(token, wait),
        "exoscale" => DnsUpdater::new_exoscale(key, secret, wait),
        "gandi" => DnsUpdater::new_gandiv5(token, wait),
        "gcore" => DnsUpdater::new_gcore(token, wait),
        "godaddy" => DnsUpdater::new_godaddy(key, secret, wait),
        "googlecloud" => DnsUpdater::new_google_cloud_dns(GoogleCloudDnsConfig {
            service_account_json: get("serviceAccountJson"),
            project_id: get("projectId"),
            managed_zone: optional("managedZone"),
            private_zone: false,
            impersonate_service_account: None,
            request_timeout: wait,
        }),
        "hetzner" => DnsUpdater::new_hetzner(token, wait),
        "hostinger" => DnsUpdater::new_hostinger(token, wait),
        "infomaniak" => DnsUpdater::new_infomaniak(token, wait),
        "inwx" => DnsUpdater::new_inwx(get("username"), get("password"), false, wait),
        "ionos" => DnsUpdater::new_ionos(token, wait),
        "linode" => DnsUpdater::new_linode(token, wait),
        "namedotcom" => DnsUpdater::new_namedotcom(get("username"), token, wait),
        "namesilo" => DnsUpdater::new_namesilo(token, wait),
        "netcup" => DnsUpdater::new_netcup(get("customerNumber"), key, get("password"), wait),
        "netlify" => DnsUpdater::new_netlify(token, wait),
        "ns1" => DnsUpdater::new_ns1(token, wait),
        "ovh" => {
            let (key, secret) = (get("applicationKey"), get("applicationSecret"));
            DnsUpdater::new_ovh(key, secret, get("consumerKey"), get("endpoint").parse()?, wait)
        }
        "porkbun" => DnsUpdater::new_porkbun(key, secret, wait),
        "powerdns" => DnsUpdater::new_pdns(token, optional("endpoint"), optional("serverId"), wait),
        "route53" => DnsUpdater::new_route53(Route53Config {
            access_key_id: get("accessKeyId"),
            secret_access_key: get("secretAccessKey"),
            session_token: optional("sessionToken"),
            region: optional("region"),
            hosted_zone_id: optional("hostedZoneId"),
            private_zone_only: None,
            endpoint: optional("endpoint"),
        }),
        "scaleway" => DnsUpdater::new_scaleway(token, wait),
        "spaceship" => DnsUpdater::new_spaceship(key, secret, wait),
        "tencentcloud" => DnsUpdater::new_tencentcloud(get("secretId"), get("secretKey"), none, none, wait),
        "vercel" => DnsUpdater::new_vercel(token, optional("teamId"), wait),
        "vultr" => DnsUpdater::new_vultr(token, wait),
        other => Err(Error::Unsupported(other.into())),
    }
}

fn setting<'a>(solver: &'a DnsSolver, key: &str) -> Option<&'a str> {
    solver.settings.get(key).map(|value| value.0.as_str())
}

/// Tenants read this, and the library's errors quote whole URLs and answers, so queries and credentials are removed.
fn describe(solver: &DnsSolver, action: &str, error: &Error) -> String {
    let mut cause = error.to_string();
    for (_, value) in solver.settings.iter().filter(|(key, value)| !PUBLIC.contains(key) && !value.0.is_empty()) {
        cause = cause.replace(&value.0, "(hidden)");
    }
    let words = cause.split(' ').map(|word| if word.contains("://") { word.split('?').next() } else { Some(word) });
    format!("the DNS provider {} cannot {action}: {}", solver.provider, words.flatten().collect::<Vec<_>>().join(" "))
}

/// Settings that help to make sense of an error, and are no secret.
const PUBLIC: [&str; 5] = ["server", "endpoint", "region", "algorithm", "keyName"];
const REQUEST_TIMEOUT: Duration = Duration::from_secs(30);
const CHANGE_TIMEOUT: Duration = Duration::from_secs(120);

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{Credential, DnsProvider};

    fn solver(provider: &DnsProvider) -> DnsSolver {
        let value = |key| match key {
            "server" => "127.0.0.1",
            "endpoint" => "ovh-eu",
            "keyName" => "lintel",
            _ => "aHVudGVyMg==",
        };
        DnsSolver {
            provider: provider.name,
            settings: provider.required.iter().map(|key| (*key, Credential(value(*key).into()))).collect(),
            resolvers: Vec::new(),
            ttl: Duration::ZERO,
            propagation_timeout: Duration::ZERO,
            propagation_delay: Duration::ZERO,
        }
    }

    #[tokio::test]
    async fn every_provider_that_can_be_named_can_be_set_up_from_its_required_keys() {
        for provider in DnsProvider::ALL {
            assert_eq!(Provider::new(&solver(provider)).await.err(), None);
        }
    }

    #[test]
    fn errors_show_no_credentials() {
        let error =
            Error::Api("bad key aHVudGVyMg== at https://dns.example/set?token=aHVudGVyMg%3D%3D: refused".into());
        let message = describe(&solver(&DnsProvider::ALL[0]), "work", &error);
        assert!(message.ends_with("bad key (hidden) at https://dns.example/set refused"), "{message}");
    }
}
