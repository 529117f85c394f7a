//! The parts of a LintelConfig that say where automatic certificates come from.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::rules::{exactly_one, rule};
use super::{DurationText, HostName, ObjectName};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
pub struct Automation {
    /// Who signs automatic certificates, tried in order. Default: the internal CA, which also signs the names that no
    /// public CA can.
    #[schemars(length(max = 64), extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["name"]))]
    pub issuers: Vec<Issuer>,
    /// Issuers and key types for some names. The first policy that matches a name applies.
    #[schemars(length(max = 256))]
    pub tls_policies: Vec<CertificatePolicy>,
    /// Which names may get a certificate at their first handshake, on Sites that set `tls.onDemand`. Default: none.
    pub on_demand: Option<OnDemand>,
    /// Services that hold certificates themselves. They are asked in order, before any issuer.
    #[schemars(length(max = 16))]
    pub certificate_managers: Vec<CertificateManager>,
    /// For clients that send no name, or one that has no certificate. Default: the automatic certificate of an IP
    /// address if there is one; otherwise the handshake fails.
    pub default_certificate: Option<DefaultCertificate>,
    /// How long an automatic certificate is kept after nothing needs it. Default: `30d`.
    pub keep_unused_certificates: Option<DurationText>,
}

/// An authority that signs automatic certificates.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[schemars(transform = exactly_one(&["acme", "internal"]))]
pub struct Issuer {
    /// What policies, Sites, annotations and listeners call it.
    #[schemars(length(min = 1, max = 63), regex(pattern = r"^[a-z0-9]([-a-z0-9]*[a-z0-9])?$"))]
    pub name: String,
    /// An ACME certificate authority. Using one agrees to its terms of service.
    pub acme: Option<AcmeIssuer>,
    /// Lintel's own certificate authority, which only clients that were given its root trust.
    pub internal: Option<InternalIssuer>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct AcmeIssuer {
    /// `letsencrypt` (the default), `letsencrypt-staging`, `zerossl`, or the HTTPS URL of an ACME directory.
    #[schemars(regex(pattern = r"^(letsencrypt|letsencrypt-staging|zerossl|https://.+)$"))]
    pub directory: Option<String>,
    /// The address at which the CA can reach the operator.
    pub email: Option<String>,
    /// PEM certificates that are trusted for the directory's own HTTPS, besides the public roots.
    pub ca_bundle: Option<String>,
    /// A Secret with the keys `keyId` and `hmacKey`, as the CA gave them, for external account binding.
    pub external_account: Option<OperatorSecret>,
    /// A certificate profile that the CA offers, such as `shortlived`.
    pub profile: Option<String>,
    /// The URL of an HTTP proxy through which the CA is reached. Default: the pod's `HTTPS_PROXY`.
    #[schemars(regex(pattern = URL))]
    pub proxy: Option<String>,
    /// The challenges to try, in order. Default: dns-01 if `dns` is set, then http-01, then tls-alpn-01.
    #[serde(default)]
    pub challenges: Vec<AcmeChallenge>,
    /// Answers dns-01 challenges, which wildcards need.
    pub dns: Option<DnsSolver>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub enum AcmeChallenge {
    #[serde(rename = "http-01")]
    Http,
    #[serde(rename = "tls-alpn-01")]
    TlsAlpn,
    #[serde(rename = "dns-01")]
    Dns,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct DnsSolver {
    /// The DNS service, such as `rfc2136`, `cloudflare`, `route53` or `duckdns`.
    pub provider: String,
    /// The Secret with the provider's settings. Most read the key `token`.
    pub secret: OperatorSecret,
    /// The resolvers that find the zone and its servers, each an IP address with an optional port. Default: the
    /// pod's own.
    #[serde(default)]
    pub resolvers: Vec<String>,
    /// The TXT record's time to live. Default: `2m`.
    pub ttl: Option<DurationText>,
    /// How long to wait for the zone's servers to show the record. Default: `5m`; `0s` skips the check.
    pub propagation_timeout: Option<DurationText>,
    /// A further wait before the CA is told to look. Default: none.
    pub propagation_delay: Option<DurationText>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct InternalIssuer {
    /// How long its certificates are valid. Default: `30d`.
    pub lifetime: Option<DurationText>,
}

/// Chooses issuers and a key type for some names.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct CertificatePolicy {
    /// Names, `*.name` for one more label or `**.name` for any number. With none, the policy is for every name.
    #[serde(default)]
    pub subjects: Vec<String>,
    /// The issuers to try, in order. `internal` needs no entry under `issuers`.
    #[serde(default)]
    pub issuers: Vec<String>,
    /// The kind of private key. Default: `p256`.
    pub key_type: Option<KeyType>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum KeyType {
    P256,
    P384,
    Rsa2048,
    Rsa3072,
    Rsa4096,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[schemars(transform = rule("has(self.ask) || (has(self.hosts) && size(self.hosts) > 0)", "set ask or hosts"))]
pub struct OnDemand {
    /// A URL that gets a GET with `?domain=NAME` before each order and renewal. Any 2xx answer permits the name.
    #[schemars(regex(pattern = URL))]
    pub ask: Option<String>,
    /// Names that are permitted without asking: `*.name` for one more label, `**.name` for any number.
    #[serde(default)]
    pub hosts: Vec<String>,
    /// How many new names may be ordered in an hour, over all replicas. Default: 100.
    #[schemars(range(min = 1))]
    pub orders_per_hour: Option<u32>,
}

/// A service that holds certificates itself.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[schemars(transform = exactly_one(&["http", "tailscale"]))]
pub struct CertificateManager {
    /// Asks a web service.
    pub http: Option<HttpManager>,
    /// Asks tailscaled for names under `ts.net`.
    pub tailscale: Option<TailscaleManager>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct HttpManager {
    /// Gets a GET with `server_name`, `signature_schemes` and `cipher_suites`. It answers 200 with a PEM chain and
    /// key, or 204 for a name that is not its own.
    #[schemars(regex(pattern = URL))]
    pub url: String,
    /// PEM certificates that are trusted for the URL, besides the public roots.
    pub ca_bundle: Option<String>,
    /// The names to ask about: `*.name` for one more label, `**.name` for any number. Default: all.
    #[serde(default)]
    pub hosts: Vec<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct TailscaleManager {
    /// The path of tailscaled's socket. Default: `/var/run/tailscale/tailscaled.sock`.
    pub socket: Option<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[schemars(transform = exactly_one(&["host", "secret"]))]
pub struct DefaultCertificate {
    /// A name or IP address for which Lintel keeps an automatic certificate.
    pub host: Option<HostName>,
    /// A Secret with `tls.crt` and `tls.key`.
    pub secret: Option<OperatorSecret>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct OperatorSecret {
    /// The Secret's name.
    pub name: ObjectName,
    /// The Secret's namespace. Default: the one that Lintel runs in.
    pub namespace: Option<ObjectName>,
}

const URL: &str = r"^https?://.+$";
