//! The Site kind: hosts, their TLS, and a flat list of routes.
#![allow(clippy::duplicated_attributes, reason = "printer columns may have the same type")]

mod action;
mod guard;
mod matcher;
mod modifier;
mod proxy;
mod tls;

use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use self::action::*;
pub use self::guard::*;
pub use self::matcher::*;
pub use self::modifier::*;
pub use self::proxy::*;
pub use self::tls::*;
use super::layer4::without_namespaces;
use super::rules::{at_most_one, rule};
use super::{HostName, Layer4Route, ObjectName, SiteStatus};

/// The site's hosts, TLS and routes. Modifiers set here apply to every request, before those of its routes.
#[derive(CustomResource, Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[kube(group = "lintel.dev", version = "v1", kind = "Site", namespaced, category = "lintel")]
#[kube(status = "SiteStatus", derive = "PartialEq")]
#[kube(doc = "A web site that Lintel serves, over HTTPS with an automatic certificate unless it says otherwise.")]
#[kube(printcolumn(name = "Hosts", type_ = "string", json_path = ".spec.hosts"))]
#[kube(printcolumn(name = "Ready", type_ = "string", json_path = ".status.conditions[?(@.type==\"Ready\")].status"))]
#[kube(printcolumn(name = "Reason", type_ = "string", json_path = ".status.conditions[?(@.type==\"Ready\")].reason"))]
#[kube(printcolumn(name = "Expires", type_ = "string", json_path = ".status.certificateExpiry"))]
#[kube(printcolumn(name = "Age", type_ = "date", json_path = ".metadata.creationTimestamp"))]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
#[schemars(transform = rule(
    "has(self.hosts) != (has(self.fallback) && self.fallback)",
    "set either hosts or fallback: true",
))]
pub struct SiteSpec {
    /// The names that the site answers for. `*.example.com` covers one label. The namespace that names a host
    /// first owns it.
    #[schemars(length(min = 1, max = 256))]
    pub hosts: Vec<HostName>,
    /// Instead of hosts: take the requests that no other route or redirect took.
    pub fallback: bool,
    /// The IngressClass of the Lintel that serves this site. Default: `lintel`, or where there is no such class,
    /// the cluster's default one.
    pub ingress_class_name: Option<ObjectName>,
    /// Serve only on these listeners: `http`, `https`, or others from the LintelConfig. Default: all of them.
    #[schemars(length(min = 1, max = 64))]
    pub listeners: Vec<ObjectName>,
    /// Certificates and TLS settings. Default: an automatic certificate, and a redirect from HTTP.
    pub tls: Option<Box<SiteTls>>,
    #[serde(flatten)]
    pub modifiers: Modifiers,
    /// Read top-down. The first matching route with an action answers; one without applies its modifiers and goes on.
    /// If none answers, the status is 404.
    #[schemars(length(max = 2048))]
    pub routes: Vec<SiteRoute>,
    /// Routes for whole TLS connections whose server name is one of the hosts. What none takes goes on to HTTP.
    #[schemars(length(max = 64), transform = without_namespaces)]
    pub layer4: Vec<Layer4Route>,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
#[schemars(transform = at_most_one(&["proxy", "respond", "redirect", "files", "php", "fastcgi", "abort"]))]
pub struct SiteRoute {
    /// The requests that this route is for. Every condition must hold. Default: all requests.
    pub r#match: Option<Box<Match>>,
    #[serde(flatten)]
    pub modifiers: Modifiers,
    /// Action: send the request to a Service or a URL.
    pub proxy: Option<Box<ProxyAction>>,
    /// Action: answer with a fixed response.
    pub respond: Option<Box<Respond>>,
    /// Action: answer with a redirect.
    pub redirect: Option<Box<Redirect>>,
    /// Action: serve static files.
    pub files: Option<Box<Files>>,
    /// Action: run a PHP application on php-fpm.
    pub php: Option<Box<Php>>,
    /// Action: send the request to a FastCGI server.
    pub fastcgi: Option<Box<FastCgi>>,
    /// Action: close the connection, or reset the stream, with no response.
    #[schemars(extend("enum" = [true]))]
    pub abort: bool,
}
