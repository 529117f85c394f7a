//! The modifiers that decide who gets in.

use std::time::Duration;

use http::{HeaderName, Method, StatusCode};

use super::modifier::{header_edits, uri_template};
use super::proxy::Target;
use super::scope::Scope;
use crate::api::{self, Modifiers};
use crate::compile::{Fault, Reader, Reason, secrets, values};
use crate::model::{
    BasicAuth, ConcurrencyLimit, Counter, ForwardAuth, Guard, Handler, HeaderAction, HeaderEdit, Name, PasswordHash,
    Placeholder, RateLimit, Template, Timeouts, Users,
};

/// The cheap checks come first, so that they shield the costly ones. `None` if any is broken.
pub fn translate(wanted: &Modifiers, field: &str, scope: &mut Scope<'_, '_>) -> Option<Vec<Handler>> {
    let mut handlers = Vec::new();
    if !wanted.deny_ips.is_empty() {
        handlers.push(
            scope
                .networks(format_args!("{field}.denyIPs"), &wanted.deny_ips)
                .map(|it| Handler::Guard(Guard::DenyIps(it.into()))),
        );
    }
    if let Some(ranges) = &wanted.allow_ips {
        handlers.push(
            scope
                .networks(format_args!("{field}.allowIPs"), ranges)
                .map(|it| Handler::Guard(Guard::AllowIps(it.into()))),
        );
    }
    handlers.extend(scope.each(format_args!("{field}.rateLimits"), &wanted.rate_limits, |scope, field, limit| {
        let counter = counter(limit.key.as_deref(), field, scope)?;
        let per = scope.period(format_args!("{field}.per"), limit.per.as_ref())?.unwrap_or(Duration::from_secs(1));
        let (requests, burst) = (limit.requests, limit.burst.unwrap_or(limit.requests));
        Some(Handler::RateLimit(RateLimit { counter, requests, per, burst }.into()))
    }));
    if let Some(limit) = &wanted.concurrency_limit {
        let counter = counter(limit.key.as_deref(), &format!("{field}.concurrencyLimit"), scope);
        let limit = counter.map(|counter| ConcurrencyLimit { counter, requests: limit.requests });
        handlers.push(limit.map(|limit| Handler::ConcurrencyLimit(limit.into())));
    }
    if let Some(size) = &wanted.body_limit {
        handlers.push(
            scope.check(format_args!("{field}.bodyLimit"), values::size(&size.0.to_string())).map(Handler::BodyLimit),
        );
    }
    if let Some(auth) = &wanted.basic_auth {
        handlers.push(basic_auth(auth, &format!("{field}.basicAuth"), scope).map(Handler::Guard));
    }
    if let Some(auth) = &wanted.forward_auth {
        handlers.push(forward_auth(auth, &format!("{field}.forwardAuth"), scope).map(Handler::Guard));
    }
    handlers.into_iter().collect()
}

fn counter(key: Option<&str>, field: &str, scope: &mut Scope<'_, '_>) -> Option<Counter> {
    let key = scope.key(format_args!("{field}.key"), key)?;
    Some(Counter { zone: field.into(), key, status: StatusCode::TOO_MANY_REQUESTS })
}

fn basic_auth(wanted: &api::BasicAuth, field: &str, scope: &mut Scope<'_, '_>) -> Option<Guard> {
    let name = scope.name(&wanted.secret);
    let users = users(scope.reader, &name, wanted.key.as_deref());
    let (users, skipped) = scope.check(format_args!("{field}.secret"), users)?;
    skipped.into_iter().for_each(|it| scope.problems.warning(format_args!("{field}.secret"), it.reason, it.message));
    let realm = wanted.realm.as_deref().unwrap_or("restricted");
    let realm = Template::literal(scope.check(format_args!("{field}.realm"), values::header_value(realm))?);
    Some(Guard::BasicAuth(BasicAuth { users, realm, keep_header: wanted.keep_header }.into()))
}

fn users(reader: &mut Reader<'_>, name: &Name, key: Option<&str>) -> secrets::Usable<Users> {
    const INVALID: Reason = Reason("InvalidPasswords");
    let data = secrets::secret(reader, name)?;
    if let (None, Some(user), Some(password)) = (key, data.get("username"), data.get("password")) {
        // `kubectl create secret --from-file` keeps a file's last line break.
        let (user, password) = (String::from_utf8_lossy(user.trim_ascii()), password.trim_ascii_end());
        return match password.is_empty() {
            true => Err(Fault::new(INVALID, format!("Secret {:?} cannot be used: its password is empty", name.name))),
            false => Ok((Users::new([(user.into(), PasswordHash::plain(password))].into()), Vec::new())),
        };
    }
    let only = data.keys().next().filter(|_| data.len() == 1);
    let key = key.or(only.map(String::as_str)).unwrap_or("auth");
    secrets::users(reader, name, Some(key), INVALID)
}

fn forward_auth(wanted: &api::ForwardAuth, field: &str, scope: &mut Scope<'_, '_>) -> Option<Guard> {
    let target = Target::resolve(
        wanted.service.as_ref(),
        wanted.port.as_ref(),
        wanted.url.as_ref(),
        wanted.tls.as_ref(),
        field,
        scope,
    )?;
    let set = |name, placeholder: Placeholder| {
        HeaderEdit::new(HeaderName::from_static(name), HeaderAction::Set(placeholder.into()))
    };
    let mut edits =
        vec![set("x-forwarded-method", Placeholder::Method), set("x-forwarded-uri", Placeholder::OriginalUri)];
    // Servers that also work behind nginx prefer its headers, and would judge whatever a client put in them.
    let nginx = ["x-original-url", "x-original-uri", "x-original-method"];
    edits.extend(nginx.map(|name| HeaderEdit::new(HeaderName::from_static(name), HeaderAction::Remove)));
    edits.extend(target.host_edit());
    for edit in
        wanted.request_headers.iter().flat_map(|wanted| header_edits(wanted, &format!("{field}.requestHeaders"), scope))
    {
        edits.push(edit?);
    }
    let auth = ForwardAuth {
        method: Method::GET,
        uri: match &wanted.path {
            Some(path) => uri_template(path, format_args!("{field}.path"), scope)?,
            None => Template::literal(target.path),
        },
        upstream: target.upstream,
        request_headers: edits,
        cookies_on_success_only: false,
        cache: None,
        copy_headers: scope.all(format_args!("{field}.copyHeaders"), &wanted.copy_headers, |scope, field, name| {
            scope.check(field, values::header_name(name))
        })?,
        sign_in: match &wanted.sign_in {
            Some(url) => Some(scope.template(format_args!("{field}.signIn"), url)?),
            None => None,
        },
        relay: true,
        timeouts: Timeouts::default(),
    };
    Some(Guard::ForwardAuth(auth.into()))
}
