//! The action of a Site's route, and error pages, which are made of the same actions.

use std::collections::BTreeMap;
use std::path::{Component, Path};

use http::{StatusCode, header};

use super::modifier::uri_template;
use super::proxy::{self, Target, plain_target};
use super::scope::Scope;
use crate::api::{self, ContentEncoding, SiteRoute, StatusRange};
use crate::compile::service::Transport;
use crate::compile::{Reason, secrets, values};
use crate::model::{
    Encoding, ErrorPage, FastCgi, FileSource, Files, Handler, HeaderAction, HeaderEdit, Placeholder, Proxy, Rewrite,
    Script, Template,
};

pub fn count(route: &SiteRoute) -> usize {
    let SiteRoute { proxy, respond, redirect, files, php, fastcgi, abort, .. } = route;
    let set = [
        proxy.is_some(),
        respond.is_some(),
        redirect.is_some(),
        files.is_some(),
        php.is_some(),
        fastcgi.is_some(),
        *abort,
    ];
    set.into_iter().filter(|set| *set).count()
}

/// Empty for a route with no action.
pub fn translate(
    route: &SiteRoute,
    field: &str,
    for_backend: Vec<HeaderEdit>,
    scope: &mut Scope<'_, '_>,
) -> Option<Vec<Handler>> {
    let handler = match route {
        _ if count(route) > 1 => {
            return scope.refuse(field, "set at most one of proxy, respond, redirect, files, php, fastcgi, abort");
        }
        SiteRoute { respond: Some(wanted), .. } => return respond(wanted, field, scope),
        SiteRoute { proxy: Some(wanted), .. } => {
            Handler::Proxy(proxy::translate(wanted, &format!("{field}.proxy"), for_backend, scope)?.into())
        }
        SiteRoute { redirect: Some(wanted), .. } => redirect(wanted, field, scope)?,
        SiteRoute { files: Some(wanted), .. } => Handler::Files(files(wanted, field, scope)?.into()),
        SiteRoute { php: Some(wanted), .. } => Handler::FastCgi(php(wanted, &format!("{field}.php"), scope)?.into()),
        SiteRoute { fastcgi: Some(wanted), .. } => {
            Handler::FastCgi(fastcgi(wanted, &format!("{field}.fastcgi"), scope)?.into())
        }
        SiteRoute { abort: true, .. } => Handler::Abort,
        _ => return Some(Vec::new()),
    };
    Some(vec![handler])
}

pub fn error_page(scope: &mut Scope<'_, '_>, field: &str, wanted: &api::ErrorPage) -> Option<ErrorPage> {
    let mut statuses = scope.all(format_args!("{field}.statuses"), &wanted.statuses, status_range)?;
    statuses.extend(statuses.is_empty().then_some(400..=599));
    let mut handlers = Vec::new();
    if let Some(path) = &wanted.rewrite {
        handlers.push(Handler::Rewrite(Rewrite::Uri(uri_template(path, format_args!("{field}.rewrite"), scope)?)));
    }
    match (&wanted.respond, &wanted.redirect, &wanted.files, &wanted.proxy) {
        (Some(wanted), None, None, None) => handlers.extend(respond(wanted, field, scope)?),
        (None, Some(wanted), None, None) => handlers.push(redirect(wanted, field, scope)?),
        (None, None, Some(wanted), None) => handlers.push(Handler::Files(files(wanted, field, scope)?.into())),
        (None, None, None, Some(api::PageBackend { service, port, url })) => {
            let target =
                Target::resolve(service.as_ref(), port.as_ref(), url.as_ref(), None, &format!("{field}.proxy"), scope)?;
            handlers.push(Handler::Proxy(Proxy { backends: vec![target.into_backend(1)], ..Proxy::default() }.into()));
        }
        _ => return scope.refuse(field, "set exactly one of respond, redirect, files, proxy"),
    }
    let keep_status =
        wanted.redirect.is_none() && wanted.respond.as_ref().is_none_or(|respond| respond.status.is_none());
    Some(ErrorPage { statuses, from_backends: wanted.from_backends, keep_status, handlers })
}

pub fn encodings(wanted: &[ContentEncoding]) -> Vec<Encoding> {
    let encoding = |wanted: &ContentEncoding| match wanted {
        ContentEncoding::Zstd => Encoding::Zstd,
        ContentEncoding::Br => Encoding::Brotli,
        ContentEncoding::Gzip => Encoding::Gzip,
    };
    wanted.iter().map(encoding).collect()
}

fn respond(wanted: &api::Respond, field: &str, scope: &mut Scope<'_, '_>) -> Option<Vec<Handler>> {
    let mut handlers = Vec::new();
    if let Some(text) = &wanted.content_type {
        let value =
            Template::literal(scope.check(format_args!("{field}.respond.contentType"), values::header_value(text))?);
        handlers.push(Handler::ResponseHeaders(vec![HeaderEdit::new(header::CONTENT_TYPE, HeaderAction::Set(value))]));
    }
    let body = scope.template(format_args!("{field}.respond.body"), wanted.body.as_deref().unwrap_or_default())?;
    handlers.push(Handler::Respond { status: status(wanted.status, StatusCode::OK), body });
    Some(handlers)
}

fn redirect(wanted: &api::Redirect, field: &str, scope: &mut Scope<'_, '_>) -> Option<Handler> {
    let location = scope.template(format_args!("{field}.redirect.to"), &wanted.to)?;
    Some(Handler::Redirect { status: status(wanted.status, StatusCode::FOUND), location })
}

/// The schema keeps the number in range.
fn status(number: Option<u16>, default: StatusCode) -> StatusCode {
    number.and_then(|number| StatusCode::from_u16(number).ok()).unwrap_or(default)
}

fn status_range(scope: &mut Scope<'_, '_>, field: &str, wanted: &StatusRange) -> Option<std::ops::RangeInclusive<u16>> {
    let text = wanted.0.to_string();
    match (text.as_str(), text.parse()) {
        ("4xx", _) => Some(400..=499),
        ("5xx", _) => Some(500..=599),
        (_, Ok(status @ 400..=599)) => Some(status..=status),
        _ => scope.refuse(field, format!("{text:?} is not 4xx, 5xx or a status from 400 to 599")),
    }
}

fn files(wanted: &api::Files, field: &str, scope: &mut Scope<'_, '_>) -> Option<Files> {
    let field = format!("{field}.files");
    let source = match (&wanted.config_map, &wanted.root) {
        (Some(name), None) => {
            let name = scope.name(name);
            let data = secrets::config_map(scope.reader, &name);
            let data = scope.check(format_args!("{field}.configMap"), data)?;
            FileSource::Memory(
                data.iter()
                    .map(|(name, bytes)| (name.as_str().into(), bytes.clone()))
                    .collect::<BTreeMap<_, _>>()
                    .into(),
            )
        }
        (None, Some(root)) => folder(root, &format!("{field}.root"), scope)?,
        _ => return scope.refuse(field, "set exactly one of configMap, root"),
    };
    let index = match &wanted.index {
        Some(names) => {
            scope.all(format_args!("{field}.index"), names, |scope, field, name| file_name(name, field, scope))?
        }
        None => vec!["index.html".into()],
    };
    let mut try_files = scope.all(format_args!("{field}.tryFiles"), &wanted.try_files, |scope, field, path| {
        uri_template(path, field, scope)
    })?;
    try_files.extend(try_files.is_empty().then(|| Placeholder::Path.into()));
    Some(Files { source, index, try_files, precompressed: encodings(&wanted.precompressed), dotfiles: wanted.dotfiles })
}

fn folder(text: &str, field: &str, scope: &mut Scope<'_, '_>) -> Option<FileSource> {
    let path = Path::new(text.trim_start_matches("./"));
    if path.components().any(|component| component == Component::ParentDir) {
        return scope.refuse(field, "write the folder without ..");
    }
    let mut roots = scope.reader.settings().file_roots.iter().filter(|root| root.admits(&scope.namespace));
    let Some((within, rest)) = roots
        .find_map(|root| Some((&root.path, path.strip_prefix(&root.path).ok().filter(|rest| rest.is_relative())?)))
    else {
        let message =
            format!("{text:?} is not under a folder that spec.fileRoots of the LintelConfig opens to this namespace");
        scope.problems.error(field, Reason("RootNotPermitted"), message);
        return None;
    };
    Some(FileSource::Folder { within: within.clone(), root: folder_template(&rest.to_string_lossy(), field, scope)? })
}

/// A host is normalised, so it can be neither `..` nor more than one segment. No other value is as safe.
fn folder_template(text: &str, field: &str, scope: &mut Scope<'_, '_>) -> Option<Template> {
    let template = scope.template(field, text)?;
    let only_host = template.placeholders().all(|placeholder| *placeholder == Placeholder::Host);
    if only_host {
        Some(template)
    } else {
        scope.refuse(field, "the only placeholder that a folder can have is {host}")
    }
}

fn file_name(name: &str, field: &str, scope: &mut Scope<'_, '_>) -> Option<Box<str>> {
    match name.contains('/') || ["", ".", ".."].contains(&name) {
        true => scope.refuse(field, format!("{name:?} is not a file's name: write it with no folder")),
        false => Some(name.into()),
    }
}

fn php(wanted: &api::Php, field: &str, scope: &mut Scope<'_, '_>) -> Option<FastCgi> {
    let service = wanted.service.as_ref().map(|name| scope.name(name));
    let upstream = plain_target(service, wanted.port.as_ref(), wanted.address.as_ref(), Transport::Tcp, field, scope)?;
    let script = Script::Php {
        root: folder_template(wanted.root.trim_end_matches('/'), &format!("{field}.root"), scope)?,
        index: file_name(wanted.index.as_deref().unwrap_or("index.php"), &format!("{field}.index"), scope)?,
        files: match &wanted.files {
            Some(wanted) => Some(files(wanted, field, scope)?),
            None => None,
        },
    };
    Some(FastCgi { upstream, script, params: params(&wanted.params, field, scope)? })
}

fn fastcgi(wanted: &api::FastCgi, field: &str, scope: &mut Scope<'_, '_>) -> Option<FastCgi> {
    let service = wanted.service.as_ref().map(|name| scope.name(name));
    let upstream = plain_target(service, wanted.port.as_ref(), wanted.address.as_ref(), Transport::Tcp, field, scope)?;
    Some(FastCgi { upstream, script: Script::Path { index: None }, params: params(&wanted.params, field, scope)? })
}

fn params(
    wanted: &BTreeMap<String, String>,
    field: &str,
    scope: &mut Scope<'_, '_>,
) -> Option<BTreeMap<Box<str>, Template>> {
    let param = |(name, value): (&String, &String)| {
        Some((name.as_str().into(), scope.template(format_args!("{field}.params.{name}"), value)?))
    };
    wanted.iter().map(param).collect()
}
