//! Edits request and response headers.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use http::{HeaderMap, HeaderValue, header};

use super::{Handle, Next, Reply};
use crate::model::{HeaderAction, HeaderEdit, HeaderPart, Part, Pattern, Placeholder, Sought, Substitution, Template};
use crate::proxy::codec::Spelling;
use crate::proxy::exchange::Exchange;
use crate::proxy::fields;

pub struct OnRequest(pub Vec<HeaderEdit>);

impl Handle for OnRequest {
    fn handle<'a>(&'a self, ex: &'a mut Exchange, next: Next<'a>) -> Reply<'a> {
        edit_request(&self.0, ex);
        next.run(ex)
    }
}

/// Responses travel from the last step to the first, but users expect the last edit that they wrote to win. So the
/// first of these steps that a response reaches makes all the edits up to its own, in the order written.
pub struct OnResponse(pub Arc<[HeaderEdit]>);

#[derive(Clone)]
pub(super) struct Edited;

impl Handle for OnResponse {
    fn handle<'a>(&'a self, ex: &'a mut Exchange, next: Next<'a>) -> Reply<'a> {
        Box::pin(async move {
            ex.response_edits.push(self.0.clone());
            let mut response = next.run(ex).await;
            if response.extensions().get::<Edited>().is_none() {
                let hides_server =
                    |edit: &HeaderEdit| edit.name == header::SERVER && edit.action == HeaderAction::Remove;
                ex.anonymous |= ex.response_edits.iter().flat_map(|edits| edits.iter()).any(hides_server);
                edit_response(&mut response, ex);
            }
            ex.response_edits.pop();
            if !ex.response_edits.is_empty() {
                response.extensions_mut().insert(Edited);
            }
            response
        })
    }
}

/// Makes the edits of all steps that the request has passed.
pub fn edit_response<B>(response: &mut http::Response<B>, ex: &Exchange) {
    for edit in ex.response_edits.iter().flat_map(|edits| edits.iter()) {
        let Some(values) = new_values(edit, response.headers(), ex) else { break };
        apply(edit, values, response.headers_mut());
        edit.spelling.iter().for_each(|name| Spelling::add(name, response.extensions_mut()));
    }
}

pub fn edit_request(edits: &[HeaderEdit], ex: &mut Exchange) {
    // A route that could change this could also make a loop that is never noticed.
    let passes: Vec<_> = ex.head.headers.get_all(fields::CDN_LOOP).iter().cloned().collect();
    for edit in edits {
        let Some(values) = new_values(edit, &ex.head.headers, ex) else { break };
        // What a route sets, a client must not be able to set under a name that the backend reads the same.
        if matches!(edit.action, HeaderAction::Set(_) | HeaderAction::Remove) && !HeaderEdit::is_reserved(&edit.name) {
            fields::remove_with_twins(&mut ex.head.headers, &edit.name);
        }
        apply(edit, values, &mut ex.head.headers);
        edit.spelling.iter().for_each(|name| Spelling::add(name, &mut ex.head.extensions));
    }
    if !passes.is_empty() {
        ex.head.headers.remove(fields::CDN_LOOP);
        ex.head.headers.extend(passes.into_iter().map(|line| (fields::CDN_LOOP, line)));
    }
}

/// `None` once the request's budget is spent.
fn new_values(edit: &HeaderEdit, headers: &HeaderMap, ex: &Exchange) -> Option<Vec<HeaderValue>> {
    // An edit may look at every line, and each line that it adds is work for all later ones.
    if !ex.budget.take(LINE_COST + headers.len()) {
        return None;
    }
    let changed = |change: &dyn Fn(&str) -> Option<String>| {
        let new = |line: &HeaderValue| change(str::from_utf8(line.as_bytes()).ok()?).map(fields::value);
        headers.get_all(&edit.name).iter().map(|line| new(line).unwrap_or_else(|| line.clone())).collect()
    };
    Some(match &edit.action {
        HeaderAction::Set(value)
        | HeaderAction::SetUnlessEmpty(value)
        | HeaderAction::Default(value)
        | HeaderAction::Add(value) => {
            vec![ex.render_header(value)]
        }
        HeaderAction::Replace { pattern, with } => changed(&|line| replaced(line, pattern, with, ex)),
        HeaderAction::Substitute(change) => changed(&|line| substituted(line, change, ex)),
        HeaderAction::Remove | HeaderAction::RemovePrefixed | HeaderAction::RemoveUnusual => Vec::new(),
    })
}

fn apply(edit: &HeaderEdit, values: Vec<HeaderValue>, headers: &mut HeaderMap) {
    let name = &edit.name;
    match edit.action {
        HeaderAction::RemovePrefixed => fields::remove_where(headers, |other| {
            other.as_str().starts_with(name.as_str()) && !HeaderEdit::is_reserved(other)
        }),
        HeaderAction::RemoveUnusual => fields::remove_where(headers, |other| {
            let is_usual = |byte: u8| byte.is_ascii_alphanumeric() || name.as_str().as_bytes().contains(&byte);
            !other.as_str().bytes().all(is_usual)
        }),
        _ if HeaderEdit::is_reserved(name) => return,
        HeaderAction::SetUnlessEmpty(_) if values.iter().all(HeaderValue::is_empty) => return,
        HeaderAction::Default(_) if headers.contains_key(name) => return,
        HeaderAction::Add(_) if name != header::HOST => {}
        _ => drop(headers.remove(name)),
    }
    for value in values {
        headers.append(name, value);
    }
}

fn replaced(line: &str, pattern: &Pattern, with: &Template, ex: &Exchange) -> Option<String> {
    let groups = ex.budget.timed(|| pattern.captures(line)).ok()??;
    let whole = groups.first()?.clone()?;
    let group = |name: &str| {
        let number = name.parse().ok().or_else(|| pattern.group_names().iter().position(|it| *it == Some(name)))?;
        line.get(groups.get(number)?.clone()?)
    };
    let mut text = line[..whole.start].to_owned();
    for part in with.parts() {
        let piece = match part {
            Part::Text(literal) => Cow::Borrowed(&**literal),
            Part::Value(Placeholder::Capture(name)) => group(name).unwrap_or_default().into(),
            Part::Value(placeholder) => ex.value(placeholder),
        };
        text += ex.budget.take(piece.len()).then_some(&*piece)?;
    }
    Some(text + &line[whole.end..])
}

fn substituted(line: &str, Substitution { part, from, to }: &Substitution, ex: &Exchange) -> Option<String> {
    let range = find(*part, line)?;
    let old = &line[range.clone()];
    let new = match from {
        Sought::Pattern(pattern) => replaced(old, pattern, to, ex)?,
        Sought::Text(from) if *part == HeaderPart::CookieDomain => {
            let same = old.trim_start_matches('.').eq_ignore_ascii_case(ex.render(from).trim_start_matches('.'));
            same.then(|| ex.render(to))?
        }
        Sought::Text(from) => old.strip_prefix(&ex.render(from)).map(|rest| ex.render(to) + rest)?,
    };
    Some([&line[..range.start], &new, &line[range.end..]].concat())
}

fn find(part: HeaderPart, line: &str) -> Option<Range<usize>> {
    let attribute = match part {
        HeaderPart::Url => return Some(0..line.len()),
        HeaderPart::RefreshUrl => return Some(line.to_ascii_lowercase().find("url=")? + "url=".len()..line.len()),
        HeaderPart::CookieDomain => "domain",
        HeaderPart::CookiePath => "path",
    };
    line.match_indices(';').find_map(|(at, _)| {
        let pair = line[at + 1..].split(';').next()?;
        let (name, value) = pair.split_once('=')?;
        let end = at + 1 + pair.trim_end().len();
        name.trim().eq_ignore_ascii_case(attribute).then(|| end - value.trim().len()..end)
    })
}

/// With this, the budget runs out before a map of headers is full.
const LINE_COST: usize = 256;
