//! The actions that answer a request, apart from proxying it.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::ContentEncoding;
use crate::api::rules::{exactly_one, needs};
use crate::api::{HostPort, ObjectName, ServicePort, StatusRange, Url};

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
pub struct Respond {
    /// Default: 200, or in an error page the status of the error.
    #[schemars(range(min = 200, max = 599))]
    pub status: Option<u16>,
    /// Takes placeholders, whose values are not escaped for HTML or JSON.
    pub body: Option<String>,
    /// Default: `application/json` if the body is JSON, or else `text/plain; charset=utf-8`.
    pub content_type: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Redirect {
    /// A URL or a path. Takes placeholders: `https://example.com{uri}` keeps the path and query.
    #[schemars(length(min = 1, max = 4096))]
    pub to: String,
    /// Default: 302.
    #[schemars(extend("enum" = [301, 302, 303, 307, 308]))]
    pub status: Option<u16>,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
#[schemars(transform = exactly_one(&["configMap", "root"]))]
pub struct Files {
    /// A ConfigMap whose keys are the files' names.
    pub config_map: Option<ObjectName>,
    /// A folder in Lintel's pod, under one of the LintelConfig's `fileRoots`. It can contain `{host}`.
    #[schemars(length(min = 1, max = 4096))]
    pub root: Option<String>,
    /// The files that stand for a folder. Default: `index.html`.
    #[schemars(length(max = 16), inner(regex(pattern = r"^[^/]+$")))]
    pub index: Option<Vec<String>>,
    /// Paths to try, of which the first that exists is served: `["{path}", /index.html]` suits a single-page
    /// application. Takes placeholders. Default: `{path}`.
    #[schemars(length(min = 1, max = 16))]
    pub try_files: Vec<String>,
    /// Serve `NAME.zst`, `NAME.br` or `NAME.gz` in place of `NAME` to clients that accept it, best first.
    #[schemars(length(max = 3))]
    pub precompressed: Vec<ContentEncoding>,
    /// Also serve names that start with a dot, such as `.git`. Only `.well-known` is served otherwise.
    pub dotfiles: bool,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[schemars(transform = exactly_one(&["service", "address"]), transform = needs("port", "service"))]
pub struct Php {
    /// The Service of php-fpm.
    pub service: Option<ObjectName>,
    /// The Service's port, by number or name. Default: its only port.
    pub port: Option<ServicePort>,
    /// Instead of a Service: `host:port`.
    pub address: Option<HostPort>,
    /// The folder of the scripts, as php-fpm sees it. It can contain `{host}`.
    #[schemars(length(min = 1, max = 4096))]
    pub root: String,
    /// The script for paths that name no script or file, and with `files` for each folder that has one. Default: `index.php`.
    #[schemars(regex(pattern = r"^[^/]+$"))]
    pub index: Option<String>,
    /// The same folder as Lintel sees it. With this, Lintel serves the files that are not scripts, and runs only
    /// scripts that exist.
    pub files: Option<Files>,
    /// More FastCGI parameters by name, which PHP shows in `$_SERVER`. Takes placeholders.
    #[serde(default)]
    pub params: BTreeMap<String, String>,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(transform = exactly_one(&["service", "address"]), transform = needs("port", "service"))]
pub struct FastCgi {
    /// The Service of the FastCGI server.
    pub service: Option<ObjectName>,
    /// The Service's port, by number or name. Default: its only port.
    pub port: Option<ServicePort>,
    /// Instead of a Service: `host:port`.
    pub address: Option<HostPort>,
    /// Parameters by name, such as `SCRIPT_FILENAME`, beside the standard ones of CGI. Takes placeholders.
    pub params: BTreeMap<String, String>,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
#[schemars(transform = exactly_one(&["respond", "redirect", "files", "proxy"]))]
pub struct ErrorPage {
    /// The statuses that this page is for, such as `404` and `5xx`. Default: all from 400.
    #[schemars(length(min = 1, max = 64))]
    pub statuses: Vec<StatusRange>,
    /// Also replace responses that a backend sent. By default only Lintel's own errors are replaced.
    pub from_backends: bool,
    /// The path of the page, for `files` and `proxy`. Takes placeholders, such as `{error.status}`.
    #[schemars(length(max = 4096), regex(pattern = r"^[/{]"))]
    pub rewrite: Option<String>,
    /// Answer with a fixed response.
    pub respond: Option<Respond>,
    /// Answer with a redirect.
    pub redirect: Option<Redirect>,
    /// Answer with a file, under the status of the error.
    pub files: Option<Files>,
    /// Answer with what a GET of another backend gives, under the status of the error.
    pub proxy: Option<PageBackend>,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(transform = exactly_one(&["service", "url"]), transform = needs("port", "service"))]
pub struct PageBackend {
    /// A Service in the Site's namespace.
    pub service: Option<ObjectName>,
    /// The Service's port, by number or name. Default: its only port.
    pub port: Option<ServicePort>,
    /// Instead of a Service: a URL.
    pub url: Option<Url>,
}
