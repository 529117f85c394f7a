//! Static files, PHP and FastCGI.

use std::path::{Path, PathBuf, absolute};

use serde_json::{Value, json};

use super::condition::Condition;
use super::effect::{Answer, Surroundings};
use super::placeholders::Scope;
use super::steps::Work;
use super::{headers, matchers, proxy, values};
use crate::import::node::Node;
use crate::import::{Outcome, Place};

pub fn serve(handler: &Node, try_files: &[String], scope: &mut Scope<'_, '_, '_>) -> Outcome<Answer> {
    let at = &handler.at;
    if handler.flag("pass_thru") {
        return Err(at.lacks("pass_thru in file_server"));
    }
    let root = root(handler, scope)?;
    let hidden = hidden(handler, &root, try_files)?;
    let fixed =
        root.split_once('{').map_or(&*root, |(start, _)| start.rsplit_once('/').map_or("", |(folder, _)| folder));
    if fixed.len() <= "/".len() || root.split('/').any(|part| part == "..") {
        return Err(at.error(format!("Lintel cannot serve from {root}: name a folder below /, without ..")));
    }
    scope.shared.companions.open_folder(fixed);
    scope.shared.session.report(at.warning(format!("in a cluster, mount {fixed} in Lintel's pod")));

    let mut precompressed = handler.texts("precompressed_order");
    let unordered: Vec<_> = handler.map("precompressed").into_iter().map(|(name, _)| name).collect();
    if precompressed.is_empty() {
        precompressed = unordered;
    }
    let mut paths = Vec::new();
    for candidate in try_files.iter().filter(|candidate| *candidate != "=404") {
        if candidate.starts_with('=') {
            return Err(at.lacks(format_args!("{candidate} in try_files")));
        }
        paths.push(candidate.split('?').next().unwrap_or_default());
    }
    // Where no candidate exists, Caddy's file server is left with the request's own path.
    let has_fallback = try_files.iter().any(|it| !it.contains('{')) || paths.is_empty() || paths.contains(&"{path}");
    paths.extend((!has_fallback).then_some("{path}"));
    let files =
        json!({"root": root, "index": handler.texts("index_names"), "tryFiles": paths, "precompressed": precompressed});
    Ok(Answer { hidden, ..json!({"files": files}).into() })
}

/// The entries of `try_files` as templates.
pub fn candidates(names: &[String], scope: &mut Scope<'_, '_, '_>, at: &Place) -> Outcome<Vec<String>> {
    let rooted = |name: String| if name.starts_with(['/', '{', '=']) { name } else { format!("/{name}") };
    let candidate = |name: &String| match name.contains('*') {
        true => Err(at.lacks("a glob in try_files")),
        false => scope.template(name, at).map(rooted),
    };
    names.iter().map(candidate).collect()
}

pub fn php(
    handler: &Node,
    lookup: &[String],
    around: &Surroundings<'_>,
    scope: &mut Scope<'_, '_, '_>,
) -> Outcome<Answer> {
    let at = &handler.at;
    let lookup = [around.try_files, &candidates(lookup, scope, at)?].concat();
    let lookup: Vec<_> = lookup.iter().map(|name| name.trim_end_matches("?{query}")).collect();
    let index = lookup.iter().find_map(|name| name.strip_prefix('/')).unwrap_or_default();
    let usual = ["{path}", "{path}/", &format!("{{path}}/{index}"), &format!("/{index}")].map(String::from);
    if index.is_empty()
        || index.contains(['/', '{', '?'])
        || !lookup.iter().all(|name| usual.iter().any(|it| it == name))
    {
        return Err(at.lacks("this try_files for PHP"));
    }
    let mut answer = Answer::from(fastcgi(handler, scope)?);
    answer.fields["php"]["index"] = json!((index != "index.php").then_some(index));
    match &around.next {
        Some((next, condition))
            if matches!(next.work, Work::Handler("file_server")) && *condition == Condition::ALWAYS =>
        {
            next.reached.set(true);
            let mut files = serve(next.node, &[], scope)?;
            (answer.fields["php"]["files"], answer.hidden) = (files.fields["files"].take(), files.hidden);
        }
        Some((next, _)) if !matches!(next.work, Work::End) => {
            return Err(next.node.at.error("after PHP, only a file_server for all its requests can be imported"));
        }
        _ => {}
    }
    Ok(Answer { fields: values::pruned(answer.fields), ..answer })
}

pub fn fastcgi(handler: &Node, scope: &mut Scope<'_, '_, '_>) -> Outcome<Value> {
    let at = &handler.at;
    let [address] =
        <[_; 1]>::try_from(proxy::addresses(handler, scope)?).map_err(|_| at.lacks("a second FastCGI server"))?;
    let (root, mut params) = (root(handler.get("transport").unwrap_or(handler), scope)?, json!({}));
    for (name, value) in handler.map("transport.env") {
        params[name] = scope.template(value.as_text().unwrap_or_default(), at)?.into();
    }
    let mut route = match handler.texts("transport.split_path")[..] {
        [".php"] => json!({"php": {"address": address, "root": root, "params": values::if_any(params)}}),
        [] => {
            let mut all = json!({"DOCUMENT_ROOT": root, "SCRIPT_FILENAME": format!("{root}{{path}}")});
            values::extend(&mut all, params);
            json!({"fastcgi": {"address": address, "params": all}})
        }
        _ => return Err(at.lacks("splitting at anything but .php")),
    };
    if let Some(operations) = handler.get("headers.request") {
        let edits = headers::of_request(operations, scope)?.into_iter().map(|change| change.fields);
        route["requestHeaders"] = values::if_any(headers::joined(edits, "requestHeaders", at)?);
    }
    route["timeouts"] = proxy::timeouts(handler)?;
    Ok(route)
}

fn root(owner: &Node, scope: &mut Scope<'_, '_, '_>) -> Outcome<String> {
    let root = scope.template(owner.text("root").unwrap_or("{vars.root}"), &owner.at)?;
    if root.replace("{host}", "").contains('{') {
        return Err(owner.at.lacks("a placeholder other than {host} in a root"));
    }
    // Caddy starts from its working folder. Lintel's is the top of its pod, which has its credentials in it.
    let whole = absolute(if root.is_empty() { "." } else { &root });
    let whole = whole.map_err(|error| owner.at.error(format!("cannot tell where {root} is: {error}")))?;
    Ok(whole.components().collect::<PathBuf>().to_string_lossy().into())
}

/// A name is hidden in every folder, and a path where it is. Lintel hides names that start with a dot anyway.
fn hidden(handler: &Node, root: &str, try_files: &[String]) -> Outcome<Condition> {
    let mut patterns = Vec::new();
    for name in handler.texts("hide") {
        let below = absolute(name).ok().and_then(|path| Some(Path::new("/").join(path.strip_prefix(root).ok()?)));
        let (start, text) = match below {
            _ if name.contains('{') => return Err(handler.at.lacks("a placeholder in hide")),
            _ if !name.contains('/') => ("", format!("/{name}")),
            Some(path) => ("^", path.to_string_lossy().into()),
            None if root.contains('{') && name.starts_with('/') => {
                return Err(handler.at.lacks("hiding a path under this root"));
            }
            None => continue,
        };
        let mut endings = try_files.iter().filter_map(|it| it.strip_prefix("{path}")).filter(|end| end.len() > 1);
        if let Some(end) = endings.find(|end| text.ends_with(end) || text.ends_with('*')) {
            return Err(handler.at.lacks(format_args!("hiding {name} from a try_files that adds {end}")));
        }
        if !text.contains("/.") {
            patterns.push(format!("{start}{}(/|$)", matchers::glob(&text)));
        }
    }
    patterns.sort();
    patterns.dedup();
    Ok(match patterns.is_empty() {
        true => Condition::NEVER,
        false => {
            Condition::any(patterns.into_iter().map(|pattern| Condition::PathRegex { name: String::new(), pattern }))
        }
    })
}
