//! How DNS-01 challenges are answered.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::Duration;

use serde::Serialize;

use super::Credential;
use crate::model::show;

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct DnsSolver {
    pub provider: &'static str,
    /// By the keys that the [`DnsProvider`] lists. All required ones are there.
    pub settings: BTreeMap<&'static str, Credential>,
    /// The system's if empty.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub resolvers: Vec<SocketAddr>,
    #[serde(serialize_with = "show::duration")]
    pub ttl: Duration,
    /// How long the authoritative servers get to show the record. Zero skips the check.
    #[serde(serialize_with = "show::duration")]
    pub propagation_timeout: Duration,
    /// A further wait before the CA is told to look.
    #[serde(serialize_with = "show::duration")]
    pub propagation_delay: Duration,
}

/// A DNS service, and the keys that it reads from its Secret.
#[derive(Clone, Copy, Debug)]
pub struct DnsProvider {
    pub name: &'static str,
    pub required: &'static [&'static str],
    pub optional: &'static [&'static str],
}

impl DnsProvider {
    pub const ALL: &[Self] = &[
        Self::new("alidns", &["accessKeyId", "secretAccessKey"]),
        Self::new("azure", &["tenantId", "clientId", "clientSecret", "subscriptionId", "resourceGroup"]),
        Self::new("bunny", TOKEN),
        Self::new("cloudflare", TOKEN),
        Self::new("desec", TOKEN),
        Self::new("digitalocean", TOKEN),
        Self::new("dnsimple", &["token", "accountId"]),
        Self::new("dnsmadeeasy", KEY_AND_SECRET),
        Self::new("duckdns", TOKEN),
        Self::new("dynu", TOKEN),
        Self::new("exoscale", KEY_AND_SECRET),
        Self::new("gandi", TOKEN),
        Self::new("gcore", TOKEN),
        Self::new("godaddy", KEY_AND_SECRET),
        Self::new("googlecloud", &["serviceAccountJson", "projectId"]).or(&["managedZone"]),
        Self::new("hetzner", TOKEN),
        Self::new("hostinger", TOKEN),
        Self::new("infomaniak", TOKEN),
        Self::new("inwx", &["username", "password"]),
        Self::new("ionos", TOKEN),
        Self::new("linode", TOKEN),
        Self::new("namedotcom", &["username", "token"]),
        Self::new("namesilo", TOKEN),
        Self::new("netcup", &["customerNumber", "apiKey", "password"]),
        Self::new("netlify", TOKEN),
        Self::new("ns1", TOKEN),
        Self::new("ovh", &["endpoint", "applicationKey", "applicationSecret", "consumerKey"]),
        Self::new("porkbun", KEY_AND_SECRET),
        Self::new("powerdns", &["endpoint", "token"]).or(&["serverId"]),
        Self::new("rfc2136", &["server", "keyName", "keySecret"]).or(&["algorithm"]),
        Self::new("route53", &["accessKeyId", "secretAccessKey"]).or(&[
            "sessionToken",
            "hostedZoneId",
            "region",
            "endpoint",
        ]),
        Self::new("scaleway", TOKEN),
        Self::new("spaceship", KEY_AND_SECRET),
        Self::new("tencentcloud", &["secretId", "secretKey"]),
        Self::new("vercel", TOKEN).or(&["teamId"]),
        Self::new("vultr", TOKEN),
    ];

    const fn new(name: &'static str, required: &'static [&'static str]) -> Self {
        Self { name, required, optional: &[] }
    }

    const fn or(self, optional: &'static [&'static str]) -> Self {
        Self { optional, ..self }
    }
}

const TOKEN: &[&str] = &["token"];
const KEY_AND_SECRET: &[&str] = &["apiKey", "apiSecret"];
