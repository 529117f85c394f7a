//! Content that is not proxied over HTTP: files, FastCGI and error pages; and how content is compressed.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::sync::Arc;

use bytes::Bytes;
use serde::{Serialize, Serializer};

use super::{Handler, Template, Upstream, show};

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Files {
    pub source: FileSource,
    /// The names that stand for a folder.
    pub index: Vec<Box<str>>,
    /// Paths, of which the first that exists is served.
    pub try_files: Vec<Template>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub precompressed: Vec<Encoding>,
    #[serde(skip_serializing_if = "show::is_default")]
    pub dotfiles: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum FileSource {
    /// Contents by name, with no folders.
    Memory(#[serde(serialize_with = "names")] Arc<BTreeMap<Box<str>, Bytes>>),
    /// `root` is relative to `within`, which the operator allowed. No link leads `root` out of it, or a file out of `root`.
    Folder { within: PathBuf, root: Template },
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct FastCgi {
    pub upstream: Upstream,
    pub script: Script,
    /// Beside the standard parameters of CGI, or in their place. In them, `{re.script}` is the script's name.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub params: BTreeMap<Box<str>, Template>,
}

/// How a request's path names a script.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum Script {
    /// The whole path is `SCRIPT_NAME`, with `index` added after a final slash.
    Path { index: Option<Box<str>> },
    /// The path up to `.php` is a script under `root`, and paths that have none go to `index`. With `files`, only
    /// scripts that exist there are run, and its other files are served.
    Php { root: Template, index: Box<str>, files: Option<Files> },
}

/// Stands in for an error. Its handlers get the request as a GET with no body, and `{error.status}`.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct ErrorPage {
    #[serde(serialize_with = "ranges")]
    pub statuses: Vec<RangeInclusive<u16>>,
    /// Also for a backend's responses, and not only for Lintel's own errors.
    #[serde(skip_serializing_if = "show::is_default")]
    pub from_backends: bool,
    /// Send the page under the error's status instead of its own.
    #[serde(skip_serializing_if = "show::is_default")]
    pub keep_status: bool,
    /// If these fail too, the error is sent as it was.
    pub handlers: Vec<Handler>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Compress {
    /// Best first.
    pub encodings: Vec<Encoding>,
    pub min_size: u64,
    /// Media types in lower case, or `type/*`. If empty, those that are known to shrink.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub types: Vec<Box<str>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum Encoding {
    Zstd,
    Brotli,
    Gzip,
}

fn names<S: Serializer>(files: &BTreeMap<Box<str>, Bytes>, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(files.keys())
}

fn ranges<S: Serializer>(ranges: &[RangeInclusive<u16>], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(ranges.iter().map(|range| match range.start() == range.end() {
        true => range.start().to_string(),
        false => format!("{}-{}", range.start(), range.end()),
    }))
}
