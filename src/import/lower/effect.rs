//! What one step does, in a Site's terms.

use serde_json::{Value, json};

use super::change::{self, Change};
use super::condition::Condition;
use super::placeholders::Scope;
use super::routes::Role;
use super::steps::{Step, Work};
use super::{actions, files, guards, headers, proxy};
use crate::import::Outcome;

pub enum Effect {
    /// Each is a route's fields, and leaves the request as it is.
    Modifiers(Vec<Value>),
    Changes(Vec<Change>),
    Variable(String, String),
    TryFiles(Vec<String>),
    Answer(Answer),
}

pub struct Answer {
    pub fields: Value,
    pub role: Role,
    /// The requests that get 404 instead.
    pub hidden: Condition,
}

impl From<Value> for Answer {
    fn from(fields: Value) -> Self {
        Self { fields: super::values::pruned(fields), role: Role::Plain, hidden: Condition::NEVER }
    }
}

/// What the steps around one have made of its requests.
pub struct Surroundings<'a> {
    pub requests: &'a Condition,
    pub pending: Vec<&'a Change>,
    pub rewritten: bool,
    pub try_files: &'a [String],
    /// For PHP: the step that gets the requests that are not for a script, and on what condition.
    pub next: Option<(&'a Step<'a>, Condition)>,
}

pub fn of(step: &Step<'_>, around: &Surroundings<'_>, scope: &mut Scope<'_, '_, '_>) -> Outcome<Effect> {
    let (node, at) = (step.node, &step.node.at);
    let modifier = |fields: Value| Effect::Modifiers(vec![super::values::pruned(fields)]);
    Ok(match &step.work {
        Work::Gap(gap) => return Err(gap.clone()),
        Work::End => Effect::Answer(Answer { role: Role::Ends, ..json!({"respond": {"status": 200}}).into() }),
        Work::RequestHeaders => Effect::Changes(headers::of_request(node, scope)?),
        Work::ResponseHeaders => Effect::Modifiers(headers::of_response(node, scope)?),
        Work::RateLimit => modifier(guards::rate_limit(node, scope)?),
        Work::Variable(name) if name == "vars.log_skip" || name == "vars.skip_log" => {
            modifier(json!({"accessLog": node.as_text() != Some("true")}))
        }
        Work::Variable(name) => {
            let value = scope.template(node.as_text().unwrap_or_default(), at)?;
            if scope.capture.is_some() {
                return Err(at.lacks("a group of an expression in a variable"));
            }
            Effect::Variable(name.clone(), value)
        }
        Work::TryFiles(names) => {
            node.require_all_read()?;
            Effect::TryFiles(files::candidates(names, scope, at)?)
        }
        Work::Php(names) => Effect::Answer(files::php(node, names, around, scope)?),
        Work::Handler("rewrite") => Effect::Changes(change::rewrite(node, scope)?),
        Work::Handler("encode") => modifier(actions::compress(node)?),
        Work::Handler("tracing") => modifier(actions::tracing(node, scope)?),
        Work::Handler("request_body") => modifier(guards::body_limit(node, scope)?),
        Work::Handler("authentication") => modifier(guards::basic_auth(node, scope)?),
        Work::Handler("static_response") => Effect::Answer(actions::respond(node, scope)?.into()),
        Work::Handler("error") => Effect::Answer(Answer { role: Role::Raises, ..actions::error(node)?.into() }),
        Work::Handler("file_server") => Effect::Answer(files::serve(node, around.try_files, scope)?),
        Work::Handler("reverse_proxy") if guards::is_forward_auth(node) => {
            modifier(guards::forward_auth(node, around, scope)?)
        }
        Work::Handler("reverse_proxy") if !around.try_files.is_empty() => {
            return Err(at.lacks("try_files before a proxy"));
        }
        Work::Handler("reverse_proxy") if node.text("transport.protocol") == Some("fastcgi") => {
            Effect::Answer(files::fastcgi(node, scope)?.into())
        }
        Work::Handler("reverse_proxy") => Effect::Answer(proxy::lower(node, scope)?.into()),
        Work::Handler(name) => return Err(at.lacks(name)),
    })
}

/// Whether leaving a step out lets nobody further than they got before. Any plugin that is not known may be a guard.
pub fn only_dresses(step: &Step<'_>) -> bool {
    const HARMLESS: [&str; 7] =
        ["encode", "push", "tracing", "log_append", "log_name", "cache", "copy_response_headers"];
    match &step.work {
        Work::ResponseHeaders | Work::End => true,
        Work::Variable(name) => name == "vars.log_skip",
        Work::Handler(name) => HARMLESS.contains(name),
        _ => false,
    }
}
