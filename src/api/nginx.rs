//! The LintelConfig's settings for Ingresses that were written for ingress-nginx.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
pub struct IngressNginx {
    /// Annotations, without their prefix, for each Ingress of ingress-nginx's class that does not have them.
    pub defaults: BTreeMap<String, String>,
    /// The `Strict-Transport-Security` header of that class, or none if empty. Default:
    /// `max-age=31536000; includeSubDomains`.
    pub hsts: Option<String>,
    /// Get automatic certificates for that class too.
    pub automatic_https: bool,
    /// Pass on that class's request headers that have an underscore in their name.
    pub underscores_in_headers: bool,
    /// Annotations, without their prefix, whose unsupported parts are skipped instead of denying the route. This holds
    /// for every class.
    #[schemars(length(max = 64))]
    pub waive: Vec<String>,
}
