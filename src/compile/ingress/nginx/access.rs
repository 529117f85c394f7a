//! Who may use a route: address lists, basic authentication, and how they combine.

use std::sync::{Arc, LazyLock};

use ipnet::IpNet;

use super::annotations::{list, one_of};
use super::{Annotations, Place, external_auth};
use crate::common::Interner;
use crate::compile::ingress::paths::is_challenge;
use crate::compile::{Fault, Reason, Severity, secrets, values};
use crate::model::{BasicAuth, Guard, Handler};
use crate::source::Kind;

type Ranges = Arc<[IpNet]>;

/// An ACME server has no credentials, so the path of a challenge asks for none.
pub fn guards(annotations: &mut Annotations<'_, '_>, place: &Place<'_>, keeps_password: bool) -> Vec<Handler> {
    let (denied, allowed) = address_lists(annotations);
    let any = annotations.parse("satisfy", one_of(&[("all", false), ("any", true)])) == Some(true);
    let exempt = is_challenge(place.path).then_some("the path of an ACME challenge asks for no login");
    let logins = annotations.unless(exempt, |it| [basic_auth(it, keeps_password), external_auth::read(it, place)]);
    let logins = logins.into_iter().flatten().filter(|_| exempt.is_none());
    let mut checks: Vec<_> = allowed.map(Guard::AllowIps).into_iter().chain(logins).collect();
    if any && checks.len() > 1 {
        checks = vec![Guard::AnyOf(checks)];
    } else if any && exempt.is_none() && !annotations.denied {
        annotations.warn("satisfy", "it has no effect without two of an allow list, auth-type and auth-url");
    }
    denied.map(Guard::DenyIps).into_iter().chain(checks).map(Handler::Guard).collect()
}

/// The addresses that are denied, and those that are allowed.
pub fn address_lists(annotations: &mut Annotations<'_, '_>) -> (Option<Ranges>, Option<Ranges>) {
    let allow = annotations.either("allowlist-source-range", "whitelist-source-range");
    // A template that came out empty must not open the route to everyone.
    if annotations.own(allow).is_some_and(|text| list(text).next().is_none()) {
        annotations.or_deny::<()>(allow, Err(Fault::invalid("it lists no address")));
    }
    (annotations.require("denylist-source-range", shared_ranges), annotations.require(allow, shared_ranges))
}

pub fn ranges(text: &str) -> Result<Vec<IpNet>, Fault> {
    values::networks(list(text))
}

/// Every path of an Ingress has its lists, and every Ingress the operator's.
fn shared_ranges(text: &str) -> Result<Ranges, Fault> {
    static IN_USE: LazyLock<Interner<Box<str>, [IpNet]>> = LazyLock::new(Interner::default);
    IN_USE.get(text).map_or_else(|| ranges(text).map(|parsed| IN_USE.intern(&text.into(), || parsed.into())), Ok)
}

fn basic_auth(annotations: &mut Annotations<'_, '_>, keep_header: bool) -> Option<Guard> {
    if !annotations.require("auth-type", one_of(&[("basic", true), ("digest", false)]))? {
        annotations.unsupported("auth-type", "digest authentication is not supported: use basic, over HTTPS");
        return None;
    }
    let variables = annotations.variables.clone();
    let realm =
        annotations.parse("auth-realm", |text| variables.expand(values::header_value(text)?)).unwrap_or_default();
    let is_map = annotations.require("auth-secret-type", one_of(&[("auth-file", false), ("auth-map", true)]));
    let Some(name) = annotations.reference("auth-secret", Kind::Secret) else {
        return annotations.or_deny("auth-type", Err(Fault::invalid("it needs the annotation auth-secret")));
    };
    let key = (is_map != Some(true)).then_some("auth");
    let users = name.and_then(|name| secrets::users(annotations.reader, &name, key, Reason::INVALID_VALUE));
    let (users, skipped) = annotations.or_deny("auth-secret", users)?;
    skipped.iter().for_each(|fault| annotations.report(Severity::Warning, "auth-secret", fault.reason, fault));
    Some(Guard::BasicAuth(BasicAuth { users, realm, keep_header }.into()))
}
