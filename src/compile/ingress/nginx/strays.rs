//! Keys that Lintel does not read but that were meant to protect: misspelt, or under another prefix.

use super::Annotations;
use super::annotations::list;
use super::catalog::{self, PREFIX};
use super::snippet;

/// Denies the routes for each, unless the Ingress also asks for that protection by its right name.
pub fn refuse(annotations: &mut Annotations<'_, '_>) {
    for (key, value) in annotations.all() {
        let Some(meant) = meant(key) else { continue };
        let Some(family) = PROTECTIONS.iter().find(|family| family.contains(&meant)) else { continue };
        // A snippet can be about anything, so only one that protects stands in for another.
        let is_given = |name: &&str| {
            annotations.given(name).is_some_and(|value| !name.ends_with("-snippet") || restricts(name, value))
        };
        let has_effect = meant != "auth-response-headers" || annotations.given("auth-url").is_some();
        if restricts(meant, value) && has_effect && !family.iter().any(is_given) {
            let why = format_args!("this key is not read, so it protects nothing: use {PREFIX}{meant}, or remove it");
            annotations.unread_protection(key, meant, why);
        }
    }
}

fn restricts(name: &str, value: &str) -> bool {
    match name {
        "configuration-snippet" | "server-snippet" => snippet::may_protect(value),
        "allowlist-source-range" | "whitelist-source-range" if list(value).any(|range| range == "0.0.0.0/0") => false,
        _ => !["", "false", "off", "none", "0"].contains(&&*value.trim().to_ascii_lowercase()),
    }
}

/// An annotation's name, where it follows the older prefix or a slip of the pen.
pub fn name_under_other_prefix(key: &str) -> Option<&'static str> {
    let (prefix, name) = key.split_once('/')?;
    let is_near = prefix == "ingress.kubernetes.io"
        || prefix.contains("nginx")
        || strsim::damerau_levenshtein(prefix, PREFIX.trim_end_matches('/')) <= 2;
    Some(catalog::find(name).filter(|_| is_near)?.name)
}

/// `None` for a key that is right, or has nothing to do with ingress-nginx.
fn meant(key: &str) -> Option<&'static str> {
    match key.strip_prefix(PREFIX) {
        Some(name) if catalog::find(name).is_some() => None,
        Some(name) => catalog::within(2, name),
        None => {
            let translated = OF_F5.iter().find(|(theirs, _)| *theirs == key).map(|(_, ours)| *ours);
            translated.or_else(|| name_under_other_prefix(key))
        }
    }
}

/// Any annotation of a family can stand in for another.
const PROTECTIONS: &[&[&str]] = &[
    &["allowlist-source-range", "whitelist-source-range"],
    &["denylist-source-range"],
    &["auth-type"],
    &["auth-url"],
    &["auth-response-headers"],
    &["auth-tls-secret"],
    &["auth-tls-match-cn"],
    &["proxy-ssl-verify"],
    &["limit-rps", "limit-rpm"],
    &["limit-connections"],
    &["enable-modsecurity", "enable-owasp-core-rules", "modsecurity-snippet"],
    &["configuration-snippet", "server-snippet"],
];

/// The protections of F5's NGINX Ingress Controller, whose class is often named `nginx` too.
const OF_F5: [(&str, &str); 6] = [
    ("nginx.org/basic-auth-secret", "auth-type"),
    ("nginx.com/jwt-key", "auth-url"),
    ("nginx.org/limit-req-rate", "limit-rps"),
    ("nginx.org/location-snippets", "configuration-snippet"),
    ("nginx.org/server-snippets", "server-snippet"),
    ("appprotect.f5.com/app-protect-enable", "enable-modsecurity"),
];
