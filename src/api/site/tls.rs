//! A Site's TLS settings.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::api::ObjectName;
use crate::api::rules::{at_most_one, exactly_one, rule};

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
#[schemars(transform = at_most_one(&["secret", "issuer"]))]
#[schemars(transform = rule(
    "!has(self.enabled) || self.enabled || !(has(self.secret) || has(self.issuer) || has(self.onDemand) || \
     has(self.redirect) || has(self.clientCertificates) || has(self.minVersion) || has(self.alpn))",
    "with enabled: false, no other TLS setting can be used",
))]
#[schemars(transform = rule(
    "!has(self.clientCertificates) || !has(self.redirect) || self.redirect",
    "clientCertificates cannot be used with redirect: false, since plain HTTP would avoid the check",
))]
pub struct SiteTls {
    /// False serves the site over plain HTTP only. Default: true.
    pub enabled: Option<bool>,
    /// A `kubernetes.io/tls` Secret with your own certificate, instead of an automatic one.
    pub secret: Option<ObjectName>,
    /// The issuer of the automatic certificate: a name from the LintelConfig, or `internal`.
    #[schemars(length(min = 1, max = 63))]
    pub issuer: Option<String>,
    /// For a fallback or wildcard site: get each name's certificate at its first handshake, if the LintelConfig's
    /// `onDemand` permits the name.
    pub on_demand: bool,
    /// Whether plain HTTP is redirected to HTTPS. False serves the routes on both. Default: true, but false for a
    /// fallback site.
    pub redirect: Option<bool>,
    /// Ask clients for a certificate.
    pub client_certificates: Option<ClientCertificates>,
    /// The oldest version that is accepted. Default: `tls1.2`.
    pub min_version: Option<MinVersion>,
    /// The protocols offered in the handshake, best first. Default: `h2`, `http/1.1`.
    #[schemars(length(min = 1, max = 16), inner(length(min = 1, max = 255)))]
    pub alpn: Vec<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
#[schemars(transform = rule(
    "has(self.ca) || (has(self.mode) && self.mode in ['request', 'require'])",
    "ca is needed to verify certificates",
))]
pub struct ClientCertificates {
    /// `request` accepts any certificate or none; `require` accepts any; `verifyIfGiven` accepts none or one signed by
    /// the CA; `requireAndVerify` accepts only one signed by the CA. Default: `requireAndVerify`.
    pub mode: Option<ClientCertificateMode>,
    /// The CA certificates that clients are verified against.
    pub ca: Option<CaSource>,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum ClientCertificateMode {
    Request,
    Require,
    VerifyIfGiven,
    RequireAndVerify,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
pub enum MinVersion {
    #[serde(rename = "tls1.2")]
    Tls12,
    #[serde(rename = "tls1.3")]
    Tls13,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
#[schemars(transform = exactly_one(&["secret", "configMap"]))]
pub struct CaSource {
    /// A Secret that holds them as PEM.
    pub secret: Option<ObjectName>,
    /// A ConfigMap that holds them as PEM.
    pub config_map: Option<ObjectName>,
    /// The key in it. Default: `ca.crt`.
    pub key: Option<String>,
    /// The key of their revocation lists, as PEM or DER. Default: `ca.crl`, if there is such a key.
    pub crl_key: Option<String>,
}
