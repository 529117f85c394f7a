//! Serves static files.

pub mod conditions;
mod folder;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::SystemTime;

use bytes::Bytes;
use http::{HeaderValue, Method, StatusCode, header};

use self::conditions::Outcome;
use self::folder::Folder;
use super::{Handle, Next, Reply, compress};
use crate::common::hex;
use crate::model::{self, Encoding, FileSource, Placeholder, RequestPath, Template};
use crate::proxy::body::{Body, Response};
use crate::proxy::exchange::Exchange;
use crate::proxy::failure::Failure;
use crate::proxy::fields;

pub struct Files {
    files: Arc<model::Files>,
    /// For files in memory, which have no time or place to make a tag from.
    tags: Arc<BTreeMap<Box<str>, HeaderValue>>,
}

/// The files as one request sees them. Its methods block.
pub struct Tree {
    files: Arc<model::Files>,
    tags: Arc<BTreeMap<Box<str>, HeaderValue>>,
    folder: Option<Folder>,
    encodings: Vec<Encoding>,
}

/// A file that is ready to be sent.
pub struct Found {
    /// Decoded, from the root.
    pub path: String,
    /// It stands for the folder that was asked for.
    pub is_index: bool,
    encoding: Option<Encoding>,
    file: File,
}

struct File {
    content: Content,
    length: u64,
    modified: Option<SystemTime>,
    tag: HeaderValue,
}

enum Content {
    Memory(Bytes),
    Disk(std::fs::File),
}

impl Files {
    pub fn new(files: &model::Files) -> Self {
        let mut tags = BTreeMap::new();
        if let FileSource::Memory(contents) = &files.source {
            for (name, bytes) in contents.iter() {
                let digest = aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, bytes);
                let digits = hex(&digest.as_ref()[..12]);
                tags.insert(name.clone(), fields::value(format!("\"{digits}\"")));
            }
        }
        Self { files: files.clone().into(), tags: tags.into() }
    }

    /// Runs a search, off the worker if it touches the disk. `None` also if the root is not there.
    pub async fn search<T: Send + 'static>(
        &self,
        ex: &Exchange,
        search: impl FnOnce(&Tree) -> Result<Option<T>, Failure> + Send + 'static,
    ) -> Result<Option<T>, Failure> {
        let encodings = compress::acceptable(&self.files.precompressed, &ex.head.headers).collect();
        let tree = Tree { files: self.files.clone(), tags: self.tags.clone(), folder: None, encodings };
        let FileSource::Folder { within, root } = &self.files.source else { return search(&tree) };
        let (within, root) = (within.clone(), ex.render(root));
        let on_disk = move || match Folder::open(&within, &root)? {
            Some(folder) => search(&Tree { folder: Some(folder), ..tree }),
            None => Ok(None),
        };
        tokio::task::spawn_blocking(on_disk).await.map_err(|error| UNREADABLE.because(error))?
    }

    /// The decoded paths to try, each with whether it is simply the request's.
    pub fn candidates(&self, ex: &Exchange) -> Vec<(String, bool)> {
        let candidate = |template: &Template| {
            let uri = ex.render_target(template).ok()?;
            let path = format!("/{}", uri.split('?').next().unwrap_or_default());
            let decoded = RequestPath::parse(&path).ok()?.decoded().to_owned();
            let own = decoded.trim_end_matches('/') == ex.path().trim_end_matches('/');
            Some((decoded, own && template.placeholders().any(|it| matches!(it, Placeholder::Path | Placeholder::Uri))))
        };
        self.files.try_files.iter().filter_map(candidate).collect()
    }

    pub fn respond(&self, found: Found, ex: &mut Exchange) -> Response {
        if ![Method::GET, Method::HEAD].contains(&ex.head.method) {
            let mut response = ex.fail(Failure::new(StatusCode::METHOD_NOT_ALLOWED, "files can only be read"));
            response.headers_mut().insert(header::ALLOW, HeaderValue::from_static("GET, HEAD"));
            return response;
        }
        let Found { path, encoding, file, .. } = found;
        let mut response = Response::default();
        let range = match conditions::judge(&ex.head.headers, &file.tag, file.modified, file.length) {
            Outcome::Whole => Some(0..file.length),
            Outcome::Part(range) => {
                *response.status_mut() = StatusCode::PARTIAL_CONTENT;
                let text = format!("bytes {}-{}/{}", range.start, range.end - 1, file.length);
                response.headers_mut().insert(header::CONTENT_RANGE, fields::value(text));
                Some(range)
            }
            Outcome::Unchanged => {
                *response.status_mut() = StatusCode::NOT_MODIFIED;
                None
            }
            Outcome::Changed => return ex.fail(Failure::new(StatusCode::PRECONDITION_FAILED, "the file has changed")),
            Outcome::Beyond => {
                let mut response =
                    ex.fail(Failure::new(StatusCode::RANGE_NOT_SATISFIABLE, "the range is past the file's end"));
                response.headers_mut().insert(header::CONTENT_RANGE, fields::value(format!("bytes */{}", file.length)));
                return response;
            }
        };
        let headers = response.headers_mut();
        headers.insert(header::ETAG, file.tag);
        headers.extend(file.modified.map(|time| (header::LAST_MODIFIED, fields::value(httpdate::fmt_http_date(time)))));
        if !self.files.precompressed.is_empty() {
            fields::vary(headers, "Accept-Encoding");
        }
        let Some(range) = range else { return response };
        headers.insert(header::CONTENT_TYPE, media_type(&path));
        headers.insert(header::CONTENT_LENGTH, (range.end - range.start).into());
        headers.insert(header::ACCEPT_RANGES, HeaderValue::from_static("bytes"));
        headers.extend(encoding.map(|it| (header::CONTENT_ENCODING, HeaderValue::from_static(compress::name(it)))));
        *response.body_mut() = match file.content {
            _ if ex.head.method == Method::HEAD => Body::Empty,
            Content::Memory(bytes) => bytes.slice(range.start as usize..range.end as usize).into(),
            Content::Disk(file) => folder::stream(file, range),
        };
        response
    }
}

impl Handle for Files {
    fn handle<'a>(&'a self, ex: &'a mut Exchange, _: Next<'a>) -> Reply<'a> {
        Box::pin(async move {
            let candidates = self.candidates(ex);
            match self.search(ex, move |tree| tree.first(&candidates)).await {
                Ok(Some((found, own))) => match add_slash(ex).filter(|_| own && found.is_index) {
                    Some(redirect) => redirect,
                    None => self.respond(found, ex),
                },
                Ok(None) => ex.fail(NOT_FOUND),
                Err(failure) => ex.fail(failure),
            }
        })
    }
}

impl Tree {
    /// The first of the candidates that is a file, or a folder with an index; and its flag.
    pub fn first(&self, candidates: &[(String, bool)]) -> Result<Option<(Found, bool)>, Failure> {
        for (path, own) in candidates {
            let indexes = self.files.index.iter().map(|name| (format!("{}/{name}", path.trim_end_matches('/')), true));
            for (path, is_index) in [(path.clone(), false)].into_iter().chain(indexes) {
                let Some(plain) = self.open(&path)? else { continue };
                let smaller = self.encodings.iter().find_map(|&encoding| {
                    Some((Some(encoding), self.open(&format!("{path}.{}", extension(encoding))).ok()??))
                });
                let (encoding, file) = smaller.unwrap_or((None, plain));
                return Ok(Some((Found { path, is_index, encoding, file }, *own)));
            }
        }
        Ok(None)
    }

    pub fn has(&self, path: &str) -> Result<bool, Failure> {
        Ok(self.open(path)?.is_some())
    }

    fn open(&self, path: &str) -> Result<Option<File>, Failure> {
        if path.ends_with('/') || (is_hidden(path) && !self.files.dotfiles) {
            return Ok(None);
        }
        let path = path.trim_start_matches('/');
        match (&self.files.source, &self.folder) {
            (FileSource::Memory(contents), _) => {
                Ok(contents.get(path).zip(self.tags.get(path)).map(|(bytes, tag)| File {
                    content: Content::Memory(bytes.clone()),
                    length: bytes.len() as u64,
                    modified: None,
                    tag: tag.clone(),
                }))
            }
            (FileSource::Folder { .. }, folder) => folder.as_ref().map_or(Ok(None), |folder| folder.file(path)),
        }
    }
}

pub fn is_hidden(path: &str) -> bool {
    path.split('/').any(|segment| segment.starts_with('.') && segment != ".well-known")
}

/// The redirect that a folder needs for its page's relative links to work, unless a rewrite chose the folder.
pub fn add_slash(ex: &Exchange) -> Option<Response> {
    let (asked, now) = (ex.original_uri(), ex.head.uri.path());
    if ex.error_status.is_some() || now.ends_with('/') || !asked.path().ends_with(now) {
        return None;
    }
    let query = asked.query().map(|query| format!("?{query}")).unwrap_or_default();
    let mut response = Response::default();
    *response.status_mut() = StatusCode::PERMANENT_REDIRECT;
    // Browsers read `/\` as `//`, which names another site.
    response
        .headers_mut()
        .insert(header::LOCATION, fields::value(format!("{}/{query}", asked.path().replace('\\', "%5C"))));
    Some(response)
}

fn extension(encoding: Encoding) -> &'static str {
    match encoding {
        Encoding::Zstd => "zst",
        Encoding::Brotli => "br",
        Encoding::Gzip => "gz",
    }
}

fn media_type(path: &str) -> HeaderValue {
    match mime_guess::from_path(path).first_raw().unwrap_or("application/octet-stream") {
        text if text.starts_with("text/") => fields::value(format!("{text}; charset=utf-8")),
        other => HeaderValue::from_static(other),
    }
}

pub const NOT_FOUND: Failure = Failure::new(StatusCode::NOT_FOUND, "no such file");
const UNREADABLE: Failure = Failure::new(StatusCode::INTERNAL_SERVER_ERROR, "a file could not be read");
