//! Runs scripts on a FastCGI server such as php-fpm.

mod measure;
mod params;
pub mod protocol;

use std::sync::Arc;

use http::{Method, StatusCode};

use self::measure::measured;
use self::params::Invocation;
use super::files::{self, Files, Found, NOT_FOUND, Tree};
use super::{Handle, Next, Reply};
use crate::model::{self, Script};
use crate::proxy::body::{Body, Response};
use crate::proxy::builder::Builder;
use crate::proxy::exchange::Exchange;
use crate::proxy::failure::Failure;
use crate::proxy::upstream::Cluster;

pub struct FastCgi {
    settings: model::FastCgi,
    files: Option<Files>,
    cluster: Arc<Cluster>,
}

/// What a path under a PHP application is.
enum Resource {
    Script(Invocation),
    /// The index script of the folder that was asked for.
    Index(Invocation),
    File(Found, bool),
}

impl FastCgi {
    pub fn new(settings: &model::FastCgi, builder: &Builder<'_>) -> Self {
        let files = match &settings.script {
            Script::Php { files, .. } => files.as_ref().map(Files::new),
            Script::Path { .. } => None,
        };
        Self { settings: settings.clone(), files, cluster: builder.cluster(&settings.upstream) }
    }

    async fn answer(&self, ex: &mut Exchange) -> Result<Response, Failure> {
        let path = ex.path().to_owned();
        let invocation = match (&self.settings.script, &self.files) {
            (Script::Path { index }, _) => {
                let index = index.as_deref().filter(|_| path.ends_with('/')).unwrap_or_default();
                Invocation::of(path + index)
            }
            (Script::Php { index, .. }, None) => match split(&path) {
                Some(invocation) if files::is_hidden(&invocation.script) => return Err(NOT_FOUND),
                Some(invocation) => invocation,
                None => Invocation::of(format!("/{index}")),
            },
            (Script::Php { index, .. }, Some(files)) => {
                let (index, candidates) = (index.clone(), files.candidates(ex));
                let resource = files.search(ex, move |tree| locate(tree, &path, &index, &candidates)).await?;
                match (resource.ok_or(NOT_FOUND)?, files::add_slash(ex)) {
                    (Resource::Index(_) | Resource::File(Found { is_index: true, .. }, true), Some(redirect)) => {
                        return Ok(redirect);
                    }
                    (Resource::File(found, _), _) => return Ok(files.respond(found, ex)),
                    (Resource::Script(invocation) | Resource::Index(invocation), _) => invocation,
                }
            }
        };
        self.run(&invocation, ex).await
    }

    async fn run(&self, invocation: &Invocation, ex: &mut Exchange) -> Result<Response, Failure> {
        let (body, length) = measured(std::mem::take(&mut ex.body)).await?;
        let (stream, lease) = self.cluster.connect(&ex.client, ex.timeouts.connect).await?;
        ex.upstream = Some(lease.peer().address);
        ex.trace.iter_mut().for_each(|trace| trace.begin_try(&mut ex.head, &self.settings.upstream, ex.upstream));
        let params = params::all(&self.settings, invocation, length, ex);
        let response = protocol::call(stream, lease, ex.timeouts, &params, body).await;
        ex.trace.iter_mut().for_each(|trace| trace.end_try(response.as_ref().map(Response::status)));
        let response = response?;
        let empty = ex.head.method == Method::HEAD
            || [StatusCode::NO_CONTENT, StatusCode::NOT_MODIFIED].contains(&response.status());
        Ok(if empty { response.map(|_| Body::Empty) } else { response })
    }
}

impl Handle for FastCgi {
    fn handle<'a>(&'a self, ex: &'a mut Exchange, _: Next<'a>) -> Reply<'a> {
        Box::pin(async move { self.answer(ex).await.unwrap_or_else(|failure| ex.fail(failure)) })
    }
}

/// A script that exists, a folder's index script, another file, or else the application's index script.
fn locate(tree: &Tree, path: &str, index: &str, candidates: &[(String, bool)]) -> Result<Option<Resource>, Failure> {
    let if_there = |invocation: Invocation| Ok::<_, Failure>(tree.has(&invocation.script)?.then_some(invocation));
    if let Some(invocation) = split(path).map(if_there).transpose()?.flatten() {
        return Ok(Some(Resource::Script(invocation)));
    }
    if let Some(invocation) = if_there(Invocation::of(format!("{}/{index}", path.trim_end_matches('/'))))? {
        return Ok(Some(Resource::Index(invocation)));
    }
    match tree.first(candidates)? {
        Some((found, _)) if found.path.ends_with(".php") => Ok(Some(Resource::Script(Invocation::of(found.path)))),
        // Such as `config.php.bak` and `index.PHP`: source code, which is neither run nor shown.
        Some((found, _)) if is_source(&found.path) => Ok(None),
        Some((found, own)) => Ok(Some(Resource::File(found, own))),
        None => Ok(if_there(Invocation::of(format!("/{index}")))?.map(Resource::Script)),
    }
}

/// The path up to the first segment that ends in `.php`, and the rest.
fn split(path: &str) -> Option<Invocation> {
    let end = path.find(".php/").map(|at| at + ".php".len()).or(path.ends_with(".php").then_some(path.len()))?;
    let (script, rest) = path.split_at(end);
    Some(Invocation { script: script.into(), path_info: rest.into() })
}

fn is_source(path: &str) -> bool {
    let name = path.rsplit('/').next().unwrap_or_default().to_ascii_lowercase();
    name.split('.').skip(1).any(|extension| extension.starts_with("php") || extension == "phtml")
}
